"""Compiling kernels, caching them on disk, and calling them cheaply."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Records = Any  # a structured array; kernels read its fields as attributes
Record = Any

# Kernels allocate nothing, so they can do without reference counting, which is slow in inner loops.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


@functools.cache
def _build_id() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    package = Path(__file__).parent.parent
    for folder in ("compiled", "radio", "scheduling", "traffic", "eventlog"):
        for source in sorted((package / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def cached(compiler: Callable[..., Any], function: Any) -> Any:
    """`compiler(cache=True)(function)`, safe against stale and mixed-up caches.

    numba misses a change to a callee in another file, and two processes that add different entries to
    one index can swap them. It names cache files after the function, so we give each build its own name.
    """
    function.__qualname__ += f".{_build_id()}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # no folder can be written: compile in each process
        return compiler(cache=False)(function)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls, always with the same types."""
    dispatcher = cached(functools.partial(numba.njit, **OPTIONS), function)
    entry = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # Going straight to the machine code skips numba's type dispatch, which costs more than most kernels.
        nonlocal entry
        if entry is None:
            signature = tuple(map(numba.typeof, arguments))
            try:
                entry = dispatcher.compile(signature)
            except OSError:  # a full disk, while saving the cache
                entry = numba.njit(**OPTIONS)(function).compile(signature)
        return entry(*arguments)

    return cast(Function, call)


def inline(function: Function) -> Function:
    """A small function for kernels to call. From Python it runs as plain Python."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a function too large to copy into each caller."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def _keep_loops_short(_: Any) -> Any:
    """Stops LLVM from unrolling the calling kernel's loops, which slows those that turn once or twice."""
    return numba.none(), lambda context, builder, *_: builder.function.attributes.add("optsize")


keep_loops_short = intrinsic(_keep_loops_short)
