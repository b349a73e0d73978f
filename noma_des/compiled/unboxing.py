"""Passing the same tuple of arrays to a kernel again and again, at the cost of one comparison.

numba reads the address and shape of every array in every call, which takes a tenth of a quick TTI.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.boxing import unbox_tuple
from numba.extending import NativeValue, unbox

from noma_des.core.seats import Demand

Kind = TypeVar("Kind", bound=type)
MOST_BYTES = 8_000_000
_LASTING: set[type] = {Demand}


def lasting(kind: Kind) -> Kind:
    """Marks a NamedTuple of arrays and numbers, whose two latest instances each kernel keeps, already read.

    They stay in memory until that kernel gets others, so one whose arrays pass MOST_BYTES is not kept.
    """
    _LASTING.add(kind)
    return kind


def _bytes_in(kind: Any, value: Any, call: Any) -> Any:
    builder, size = call.builder, call.context.get_constant(types.intp, 0)
    for index, member in enumerate(kind):
        if isinstance(member, types.Array):
            array = call.context.make_array(member)(
                call.context, builder, builder.extract_value(value, index)
            )
            size = builder.add(size, builder.mul(array.nitems, array.itemsize))
        elif isinstance(member, types.containers.BaseTuple):
            size = builder.add(size, _bytes_in(member, builder.extract_value(value, index), call))
    return size


def _unbox(kind: Any, given: Any, call: Any) -> Any:
    if kind.instance_class not in _LASTING or call.context.enable_nrt:
        return unbox_tuple(kind, given, call)
    builder, module = call.builder, call.builder.module

    def variable(of: Any) -> Any:
        found = cgutils.add_global_variable(module, of, module.get_unique_name("kept"))
        found.linkage, found.initializer = "internal", of(None)
        return found

    latest, value = variable(given.type), variable(call.context.get_value_type(kind))
    earlier, earlier_value = variable(given.type), variable(call.context.get_value_type(kind))
    is_error = cgutils.alloca_once_value(builder, cgutils.false_bit)
    with builder.if_then(builder.icmp_unsigned("!=", given, builder.load(latest)), likely=False):
        for one, other in (latest, earlier), (value, earlier_value):
            first, second = builder.load(one), builder.load(other)
            builder.store(second, one)
            builder.store(first, other)
    previous = builder.load(latest)
    result = cgutils.alloca_once_value(builder, builder.load(value))
    with builder.if_then(builder.icmp_unsigned("!=", given, previous), likely=False):
        read = unbox_tuple(kind, given, call)
        builder.store(read.is_error, is_error)
        builder.store(read.value, result)
        size = _bytes_in(kind, read.value, call)
        is_small = builder.icmp_signed("<=", size, size.type(MOST_BYTES))
        with builder.if_then(builder.and_(builder.not_(read.is_error), is_small)):
            call.pyapi.incref(given)  # or another tuple could come to have its address
            builder.store(given, latest)
            builder.store(read.value, value)
    is_replaced = builder.icmp_unsigned("!=", builder.load(latest), previous)
    with builder.if_then(is_replaced, likely=False):
        call.pyapi.decref(previous)  # last, since that can run any code
    return NativeValue(builder.load(result), is_error=builder.load(is_error))


for _kind in (types.NamedTuple, types.NamedUniTuple):  # type: ignore[attr-defined]
    unbox(_kind)(_unbox)
