"""Compiling kernels, and calling them cheaply."""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from noma_des.compiled.cache import cached
from noma_des.compiled.helpers import HelperCompiler
from noma_des.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Structs = Any  # a structured array; kernels read its fields as attributes
Struct = Any  # one element of it

# Kernels allocate nothing, so they can do without reference counting, which is slow in inner loops.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_HELPER = OPTIONS | {"no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls, always with the same types.

    Those are checked only under NUMBA_BOUNDSCHECK=1, which also checks every index.
    """

    def first_call(*arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise InputError("NUMBA_DISABLE_JIT is set. Unset it; to debug, set scheduler.compiled = false.")
        signature = tuple(map(numba.typeof, arguments))
        dispatcher = cached(
            functools.partial(numba.njit, signature, no_cfunc_wrapper=True, **OPTIONS), function
        )
        # Going straight to the machine code skips numba's type dispatch, which costs more than most kernels.
        entry = dispatcher if numba.config.BOUNDSCHECK else dispatcher.overloads[signature].entry_point
        call.__setstate__((entry, (), None, vars(call)))  # and a partial needs no frame of Python's
        return entry(*arguments)

    call: Any = functools.update_wrapper(functools.partial(first_call), function)
    return cast(Function, call)


def inline(function: Function) -> Function:
    """A small function for kernels to call. From Python it runs as plain Python."""
    return cast(Function, register_jitable(forceinline=True, **_HELPER)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a function too large to copy into each caller."""
    return cast(Function, register_jitable(forceinline=False, **_HELPER)(function))


def _keep_loops_short(_: Any) -> Any:
    """For a kernel whose loops turn once or twice: LLVM must not unroll them, and must align its spills."""

    def codegen(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.alignstack = 64

    return numba.none(), codegen


keep_loops_short = intrinsic(_keep_loops_short)


def _bits_in(_: Any, mask: Any) -> Any:
    """How many bits of a whole number are set."""
    return numba.int64(numba.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


bits_in = intrinsic(_bits_in)


def _call_address(_: Any, address: Any, passed: Any) -> Any:
    """Call `int f(pointer)` with a struct or a tuple. So one cached kernel can serve every policy."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_struct = isinstance(passed, numba.types.Record)  # which is a pointer already
        pointer = values[1] if is_struct else cgutils.alloca_once_value(builder, values[1])
        function = ir.FunctionType(ir.IntType(64), [pointer.type])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), [pointer])

    return numba.int64(address, passed), codegen


call_address = intrinsic(_call_address)


def type_by_address(example: Any) -> Any:
    """What a function gets when `call_address` passes the like of `example`."""
    kind = numba.typeof(example)
    return kind if isinstance(kind, numba.types.Record) else numba.types.CPointer(kind)


def filled_in(template: Any, name: str, **values: Any) -> Any:
    """A copy of a function with other values for some of its globals, which numba takes as constants."""
    copy = types.FunctionType(template.__code__, template.__globals__ | values)
    copy.__name__ = name
    return copy


_part: Any = None
_parts: dict[Any, Any] = {}


def _enter_part(arguments: Any) -> Any:
    return _part(*arguments[0])


def address_of(part: Any, *example: Any) -> int:
    """Of an `inline` function that few scenarios need, so that the others never wait for it to compile.

    A kernel gives `call_address` a tuple of its arguments, which must have the types of the `example`.
    """
    if part not in _parts:
        compiler = functools.partial(numba.cfunc, numba.int64(type_by_address(example)), **OPTIONS)
        _parts[part] = cached(compiler, filled_in(_enter_part, part.__name__, _part=part), part)
    return int(_parts[part].address)
