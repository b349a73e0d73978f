"""Lanes as four quads of four, which SIMD shuffles cheaply: for instance four ports for each of four antennas."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from noma_des.compiled.lanes import LANES, WIDTH, address, operation

QUAD = 4
_QUAD = ir.VectorType(ir.FloatType(), QUAD)


def _shuffled(builder: Any, x: Any, y: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _in_each_quad(builder: Any, x: Any, y: Any, picks: tuple[int, ...]) -> Any:
    """`picks` are from 0 to 3 for x's quad, and from 4 to 7 for y's."""
    lanes = [start + pick % QUAD + pick // QUAD * WIDTH for start in range(0, WIDTH, QUAD) for pick in picks]
    return _shuffled(builder, x, y, lanes)


# In each quad, x0 + x1, x2 + x3, y0 + y1 and y2 + y3.
pair_sums = operation(
    lambda b, x, y: b.fadd(_in_each_quad(b, x, y, (0, 2, 4, 6)), _in_each_quad(b, x, y, (1, 3, 5, 7))), 2
)
# Each quad takes the next one's values, and the last the first's.
next_quads = operation(lambda b, x: _shuffled(b, x, x, [(lane + QUAD) % WIDTH for lane in range(WIDTH)]), 1)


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
