"""Compiling kernels, and calling them cheaply."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from noma_des.compiled.cache import cached
from noma_des.compiled.linking import HelperCompiler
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
_HELPER = OPTIONS | {"pipeline_class": HelperCompiler}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls, always with the same types."""
    entry = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # Going straight to the machine code skips numba's type dispatch, which costs more than most kernels.
        nonlocal entry
        if entry is None:
            if numba.config.DISABLE_JIT:
                raise InputError(
                    "NUMBA_DISABLE_JIT is set. Unset it; to debug, set scheduler.compiled = false."
                )
            signature = tuple(map(numba.typeof, arguments))
            dispatcher = cached(functools.partial(numba.njit, signature, **OPTIONS), function)
            entry = dispatcher.overloads[signature].entry_point
        return entry(*arguments)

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


def _call_address(_: Any, address: Any, struct: Any) -> Any:
    """Call `void f(struct)`. Reaching a policy by its address lets one cached kernel serve every policy."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), [values[1]])

    return numba.none(address, struct), codegen


call_address = intrinsic(_call_address)
