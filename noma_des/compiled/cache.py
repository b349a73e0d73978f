"""Keeping machine code on disk, so that only the very first run waits for the compiler."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

FOLDERS_WITH_KERNELS = "compiled", "eventlog", "radio", "scheduling", "traffic"


def cached(compiler: Callable[..., Any], function: Any) -> Any:
    """`compiler(cache=True)(function)`, safe against stale and mixed-up caches.

    numba misses a change to a callee in another file, and two processes that add different entries to
    one index can swap them. It names cache files after the function, so we give each build its own name.
    """
    function.__qualname__ = f"{function.__name__}.{_build_id()}"
    try:
        with _loading_quickly():
            return compiler(cache=True)(function)
    except (RuntimeError, OSError):  # no folder can be written, or the disk is full: compile in each process
        return compiler(cache=False)(function)


@functools.cache
def _build_id() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    package = Path(__file__).parent.parent
    for folder in FOLDERS_WITH_KERNELS:
        for source in sorted((package / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@contextmanager
def _loading_quickly() -> Iterator[None]:
    """numba readies its whole compiler before it loads a cached function, which outlasts most runs."""

    def load(cache: Any, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    with global_compiler_lock:
        usual = FunctionCache.load_overload
        FunctionCache.load_overload = load if hasattr(FunctionCache, "_load_overload") else usual
        try:
            yield
        finally:
            FunctionCache.load_overload = usual
