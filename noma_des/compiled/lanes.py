"""Sixteen float32 values that kernels handle as one number: a lane for each user, ray or subband.

LLVM maps them onto whatever SIMD the processor has. Arithmetic and comparisons work lane by lane, and a
plain number stands for itself in every lane. A comparison gives a mask, with 1.0 where it holds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from noma_des.compiled.kernel import Singles, inline

WIDTH = 16
TAG_BITS = 10
Lanes = Any  # for annotations: the type exists only inside kernels

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)


class _LanesType(types.Type):
    pass


LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def padded(count: int) -> int:
    """`count`, rounded up to whole sets of lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned(rows: int, columns: int, kind: type = np.float32) -> NDArray[Any]:
    """Zeros that start a cache line. Lanes that straddle two lines load at half the speed."""
    memory: NDArray[Any] = np.zeros(rows * columns + WIDTH, kind)
    start = -memory.__array_interface__["data"][0] % 64 // memory.itemsize
    return memory[start : start + rows * columns].reshape(rows, columns)


def _spread(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_INTEGERS, None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit(builder, *vectors)` writes the LLVM code. Plain numbers are spread over the lanes first."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value if kind == LANES else _spread(builder, context.cast(builder, value, kind, types.float32))
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *vectors)

    return codegen


def operation(emit: Callable[..., Any], arity: int, result: Any = LANES) -> Any:
    """A function of `arity` lanes or numbers."""
    codegen = _lowering(emit)
    typers = (
        lambda _, a: (result(a), codegen),
        lambda _, a, b: (result(a, b), codegen),
        lambda _, a, b, c: (result(a, b, c), codegen),
    )
    return intrinsic(typers[arity - 1])


def _operator(python_operator: Any, emit: Callable[..., Any]) -> None:
    type_callable(python_operator)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
    for pair in (_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType):
        lower_builtin(python_operator, *pair)(_lowering(emit))


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda b, x, y: b.select(b.fcmp_ordered(symbol, x, y), _all(1), _all(0))


def _holds(builder: Any, mask: Any) -> Any:
    return builder.fcmp_ordered("!=", mask, _all(0))


def _llvm(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), values, fastmath=flags
    )


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(_holds(builder, mask), ir.IntType(WIDTH)), ir.IntType(64))


_operator(operator.add, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_operator(operator.sub, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_operator(operator.mul, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_operator(operator.truediv, lambda b, x, y: b.fdiv(x, y))
_operator(operator.le, _comparison("<="))
_operator(operator.ge, _comparison(">="))
_operator(operator.gt, _comparison(">"))
_operator(operator.eq, _comparison("=="))

spread = operation(lambda b, x: x, 1)
lane_numbers = operation(lambda b, first: b.fadd(first, ir.Constant(_FLOATS, [*range(WIDTH)])), 1)
where = operation(lambda b, mask, x, y: b.select(_holds(b, mask), x, y), 3)
# These two give their second argument if either is NaN.
larger = operation(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), 2)
smaller = operation(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), 2)
nearest_whole = operation(lambda b, x: _llvm(b, "llvm.rint.v16f32", _FLOATS, x), 1)
root = operation(lambda b, x: _llvm(b, "llvm.sqrt.v16f32", _FLOATS, x), 1)
largest = operation(
    lambda b, x: _llvm(b, "llvm.vector.reduce.fmax.v16f32", ir.FloatType(), x, flags=("nnan",)),
    1,
    types.float32,
)
total = operation(
    lambda b, x: _llvm(
        b, "llvm.vector.reduce.fadd.v16f32", ir.FloatType(), ir.FloatType()(-0.0), x, flags=("reassoc",)
    ),
    1,
    types.float32,
)
holds_anywhere = operation(
    lambda b, mask: b.icmp_unsigned("!=", _bits(b, mask), ir.IntType(64)(0)), 1, types.boolean
)
# The first lane in which a mask holds, or 64 if it holds in none.
first_lane = operation(lambda b, mask: b.cttz(_bits(b, mask), ir.IntType(1)(0)), 1, types.int64)


def _hadamard(builder: Any, x: Any) -> Any:
    """Sixteen sums of the lanes, whose patterns of signs are orthogonal. The first is their total."""
    for step in (8, 4, 2, 1):
        partners = builder.shuffle_vector(x, x, ir.Constant(_INTEGERS, [n ^ step for n in range(WIDTH)]))
        signs = ir.Constant(_FLOATS, [-1 if n & step else 1 for n in range(WIDTH)])
        x = builder.fadd(builder.fmul(x, signs, flags=_FUSE), partners, flags=_FUSE)
    return x


hadamard = operation(_hadamard, 1)
mirrored = operation(lambda b, x: b.shuffle_vector(x, x, ir.Constant(_INTEGERS, [*range(WIDTH)][::-1])), 1)


def _tagged(builder: Any, x: Any, tag: Any) -> Any:
    high = builder.and_(builder.bitcast(x, _INTEGERS), _all(-(2**TAG_BITS), _INTEGERS))
    low = builder.and_(builder.bitcast(tag, _INTEGERS), _all(2**TAG_BITS - 1, _INTEGERS))
    return builder.bitcast(builder.or_(high, low), _FLOATS)


def _tag_of(builder: Any, x: Any) -> Any:
    bits = builder.extract_element(builder.bitcast(x, _INTEGERS), ir.IntType(32)(0))
    return builder.and_(builder.zext(bits, ir.IntType(64)), ir.IntType(64)(2**TAG_BITS - 1))


# A number's tag is its last few bits. `tagged(x, y)` is x with y's tag.
tagged, tag_of = operation(_tagged, 2), operation(_tag_of, 1, types.uint64)

# A positive x is mantissa(x) * 2 ** exponent(x), with the mantissa from 1 to 2.
exponent = operation(
    lambda b, x: b.sitofp(
        b.sub(b.ashr(b.bitcast(x, _INTEGERS), _all(23, _INTEGERS)), _all(127, _INTEGERS)), _FLOATS
    ),
    1,
)
bits_of = operation(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS), 1)  # read as a whole number
from_bits = operation(lambda b, x: b.bitcast(b.fptosi(x, _INTEGERS), _FLOATS), 1)  # and back
mantissa = operation(
    lambda b, x: b.bitcast(
        b.or_(b.and_(b.bitcast(x, _INTEGERS), _all(2**23 - 1, _INTEGERS)), _all(127 << 23, _INTEGERS)),
        _FLOATS,
    ),
    1,
)


def address(context: Any, builder: Any, signature: Any, values: Any, width: int = WIDTH) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, values[0])
    index = [context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2)]
    if context.enable_boundscheck:
        last = [index[0], builder.add(index[1], index[1].type(width - 1))]
        cgutils.get_item_pointer(context, builder, array_type, array, last, boundscheck=True)
    item = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(item, ir.VectorType(context.get_data_type(array_type.dtype), width).as_pointer())


def _load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + WIDTH]`, of float32 or float64."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(address(context, builder, signature, values), align=4)
        return vector if vector.type == _FLOATS else builder.fptrunc(vector, _FLOATS)

    return LANES(array, row, column), codegen


def _store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`array[row, column : column + WIDTH] = lanes`"""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = address(context, builder, signature, values)
        wide = ir.VectorType(ir.DoubleType(), WIDTH)
        builder.store(
            builder.fpext(values[3], wide) if array.dtype == types.float64 else values[3], target, align=4
        )

    return types.none(array, row, column, lanes), codegen


def _turns(_: Any, rates: Any, row: Any, column: Any, amount: Any) -> Any:
    """`rates[row, column : column + WIDTH] * amount`, less the nearest whole number.

    It multiplies in float64, so that a phase is as precise after an hour's drive as at the start.
    """

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factor = builder.load(address(context, builder, signature, values), align=4)
        if factor.type == _FLOATS:
            factor = builder.fpext(factor, ir.VectorType(ir.DoubleType(), WIDTH))
        product = builder.fmul(factor, _spread(builder, values[3]))
        return builder.fptrunc(
            builder.fsub(product, _llvm(builder, "llvm.rint.v16f64", product.type, product)), _FLOATS
        )

    return LANES(rates, row, column, types.float64), codegen


def _prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start to fetch what a later `load` will want."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        line = builder.bitcast(address(context, builder, signature, values), cgutils.voidptr_t)
        _llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, *map(ir.IntType(32), (0, 2, 1)))

    return types.none(array, row, column), codegen


load, store, turns, prefetch = map(intrinsic, (_load, _store, _turns, _prefetch))


@inline
def one(array: Singles, row: int, column: int) -> Lanes:
    """One number in every lane. Unsigned indices spare the tests for negative ones."""
    return spread(array[np.uint64(row), np.uint64(column)])


@inline
def exp2(x: Lanes) -> Lanes:
    """Within 4e-6 of itself, for x from -120 to 120."""
    whole = nearest_whole(x)
    y = (x - whole) * math.log(2)
    rest = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    return rest * from_bits((whole + 127) * 2.0**23)


@inline
def log2(x: Lanes) -> Lanes:
    """Within 1.2e-5, for x from 1e-30 to 1e30."""
    m = mantissa(x) - 1
    square = m * m
    high = (0.14447109570 - 0.03382204597 * m) * square + (0.46865887914 - 0.30163800973 * m)
    return (high * square + (1.44268146807 - 0.72035877268 * m)) * m + exponent(x)


@inline
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of the angle 2 pi `turns`, within 3e-6."""
    x = turns - nearest_whole(turns)
    y = x * x
    cos = -85.2708436269 + y * (58.7869407629 - y * 21.0654294074)
    sin = -76.6141403008 + y * (41.3413653848 - y * 12.4688186174)
    return (
        0.9999991998 + y * (-19.7389781759 + y * (64.9285878399 + y * cos)),
        x * (6.2831849118 + y * (-41.3415883022 + y * (81.5999136194 + y * sin))),
    )
