"""Lanes as four quads of four, which SIMD shuffles cheaply: four ports for each of four antennas, say."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from noma_des.compiled.kernel import inline
from noma_des.compiled.lanes import LANES, WIDTH, Lanes, address, operation

QUAD = 4
_QUAD = ir.VectorType(ir.FloatType(), QUAD)


def _shuffled(builder: Any, x: Any, y: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _in_each_quad(builder: Any, x: Any, y: Any, picks: tuple[int, ...]) -> Any:
    """`picks` are from 0 to 3 for x's quad, and from 4 to 7 for y's."""
    lanes = [start + pick % QUAD + pick // QUAD * WIDTH for start in range(0, WIDTH, QUAD) for pick in picks]
    return _shuffled(builder, x, y, lanes)


def _added(first: tuple[int, ...], second: tuple[int, ...]) -> Any:
    return operation(lambda b, x, y: b.fadd(_in_each_quad(b, x, y, first), _in_each_quad(b, x, y, second)), 2)


_halves, _wholes = _added((0, 4, 1, 5), (2, 6, 3, 7)), _added((0, 1, 4, 5), (2, 3, 6, 7))
# Each quad takes the next one's values, and the last the first's.
next_quads = operation(lambda b, x: _shuffled(b, x, x, [(lane + QUAD) % WIDTH for lane in range(WIDTH)]), 1)


@inline
def sum_quads(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Each quad gets the four sums of that quad: a's, b's, c's and d's."""
    return _wholes(_halves(a, b), _halves(c, d))


@inline
def totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Each quad gets the four sums of all their lanes."""
    sums = sum_quads(a, b, c, d)
    sums = sums + next_quads(next_quads(sums))
    return sums + next_quads(sums)


def _load_quad(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + 4]`, in every quad."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = builder.load(address(context, builder, signature, values, QUAD), align=4)
        return _shuffled(builder, quad, quad, [*range(QUAD)] * QUAD)

    return LANES(array, row, column), codegen


def _scatter(_: Any, array: Any, row: Any, column: Any, four: Any) -> Any:
    """`array[row + lane, column : column + 4]` becomes that lane of each of `four`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c, d = (builder.extract_value(values[3], n) for n in range(QUAD))
        first = context.cast(builder, values[1], signature.args[1], types.int64)
        for half, halves in enumerate([(0, 4, 1, 5), (2, 6, 3, 7)]):
            ab, cd = _in_each_quad(builder, a, b, halves), _in_each_quad(builder, c, d, halves)
            for odd, picks in enumerate([(0, 1, 4, 5), (2, 3, 6, 7)]):
                quads = _in_each_quad(builder, ab, cd, picks)
                for start in range(0, WIDTH, QUAD):
                    place = values[0], builder.add(first, first.type(start + 2 * half + odd)), values[2]
                    quad = _shuffled(builder, quads, quads, [*range(start, start + QUAD)])
                    builder.store(quad, address(context, builder, signature, place, QUAD), align=4)

    return types.none(array, types.int64, column, four), codegen


load_quad, scatter = map(intrinsic, (_load_quad, _scatter))
