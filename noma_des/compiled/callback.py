"""Calling a user's function from a kernel, compiled or not, and saying why it failed."""

import bdb
import ctypes
import functools
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from noma_des.compiled.cache import cached, compile_safely
from noma_des.compiled.kernel import filled_in, type_by_address
from noma_des.core.blame import Guard, source_of
from noma_des.core.contents import Contents
from noma_des.core.errors import InputError

_CANNOT_COMPILE = NumbaError, UnsupportedBytecodeError, TypeError, ValueError, KeyError, NotImplementedError


class Door(NamedTuple):
    """How kernels call one kind of function. Its own two are `inline`, and get what the kernel passes."""

    name: str  # which tells its machine code from that of the same function behind another door
    show: Callable[[Any], Any]  # gives the function's first argument
    take: Callable[[Any, Any], bool]  # stores the function's result, and says whether that is usable
    must_return: str
    switch: str = "scheduler.compiled = false"  # which runs the function as plain Python
    spreads: bool = False  # `show` gives a tuple of several first arguments
    error_model: str = "numpy"  # by which a division by zero gives infinity. By "python" it raises.


class Callback:
    """A function with its parameters. `call_address` on its `address` gives 1 if it fails, and else 0.

    `example` gives the like of what the kernel passes, and `find` gives the very thing from its address.
    """

    def __init__(
        self,
        who: str,
        function: Callable[..., Any],
        parameters: dict[str, Any],
        door: Door,
        example: Callable[[], Any],
        find: Callable[[int], Any],
        compiled: bool,
    ) -> None:
        self._guard, self._function, self._door, self._find = Guard(who, function), function, door, find
        self._parameters = {
            key: tuple(item) if isinstance(item, list) else item for key, item in parameters.items()
        }
        if compiled:
            self.address: int = self._compile(example).address
        else:
            self._code = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self._interpret)
            self.address = ctypes.cast(self._code, ctypes.c_void_p).value or 0

    def _compile(self, example: Callable[[], Any]) -> Any:
        try:
            return _machine_code(self._function, tuple(self._parameters.values()), self._door, example)
        except _CANNOT_COMPILE as error:
            file, line = source_of(self._function)
            text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            reason = f"it must return {self._door.must_return}"
            if isinstance(error, KeyError):  # which is all that numba says of it
                reason = f"it uses {error}, which is neither a field nor a memory"
            elif isinstance(error, NotImplementedError):
                reason = "it puts users in a list, or replaces a whole field. Index them instead"
            elif found := re.search(rf'File "[^"]*{re.escape(Path(file).name)}", line (\d+)', text):
                reasons = (part for part in text.splitlines() if part.strip() and "nopython mode" not in part)
                line, reason = int(found[1]), min(reasons, key=lambda part: "Unknown attr" not in part)[:200]
            raise InputError(
                f"{self._guard.who} ({file}, line {line}) cannot be compiled: {reason}\nKeep to numbers, "
                f"math and @numba.njit helpers, or set {self._door.switch} to run it as plain Python."
            ) from None

    def _ask(self, passed: Any) -> Any:
        shown = self._door.show(passed)
        with np.errstate(all="ignore"):
            return self._function(*(shown if self._door.spreads else [shown]), **self._parameters)

    def _interpret(self, address: int) -> int:
        try:
            return int(not self._door.take(passed := self._find(address), self._ask(passed)))
        except bdb.BdbQuit:
            raise KeyboardInterrupt from None
        except (Exception, SystemExit):
            return 1  # `fault` meets it again

    def fault(self, passed: Any, complaint: Callable[[Any], str]) -> InputError:
        """Why it failed on `passed`, found by asking it again in Python. `complaint` is told its result."""
        file, line = source_of(self._function)

        def note_the_return(frame: types.FrameType, event: str, _: Any) -> None:
            nonlocal line
            if event == "return" and frame.f_code is self._function.__code__:
                line = frame.f_lineno

        profiler = sys.getprofile()
        sys.setprofile(note_the_return)
        try:
            with self._guard:
                result = self._ask(passed)
        finally:
            sys.setprofile(profiler)
        return InputError(f"{self._guard.who} ({file}, line {line}) {complaint(result)}")


def interruptible(kernel: Callable[..., int], *arguments: Any) -> int:
    """Run a kernel that calls plain Python. ctypes would print a Ctrl-C in there, and carry on."""
    unraised: list[Any] = []
    usual, sys.unraisablehook = sys.unraisablehook, unraised.append
    try:
        result = kernel(*arguments)
    finally:
        sys.unraisablehook = usual
    for each in unraised:
        if isinstance(each.exc_value, KeyboardInterrupt):
            raise each.exc_value
        usual(each)  # a fault in some finaliser, which is not this run's
    return result


# Each copy of `_enter` has its own.
_function: Any = None
_arguments: Any = None
_show: Any = None
_take: Any = None
_compiled: dict[Any, Any] = {}


def _enter(passed: Any) -> int:
    arguments = (_show(passed), *_arguments)
    try:
        return 0 if _take(passed, _function(*arguments)) else 1
    except Exception:
        return 1


def _enter_spread(passed: Any) -> int:
    arguments = _show(passed) + _arguments
    try:
        return 0 if _take(passed, _function(*arguments)) else 1
    except Exception:
        return 1


def _machine_code(function: Any, arguments: tuple[Any, ...], door: Door, example: Callable[[], Any]) -> Any:
    is_built_in = str(function.__module__).startswith("noma_des.")
    is_kept = is_built_in and arguments in ((), function.__defaults__)  # users' code never goes on disk
    # numba freezes the outside values that a function reads into its code, which must then be made anew.
    key = function, door.name, is_kept or Contents((arguments, function), to_compile=function).digest
    if key not in _compiled:
        compiled = numba.njit(function, error_model=door.error_model, boundscheck=True, forceinline=True)
        values = {"_function": compiled, "_arguments": arguments, "_show": door.show, "_take": door.take}
        enter = filled_in(
            _enter_spread if door.spreads else _enter, f"{function.__name__}_{door.name}", **values
        )
        compiler = functools.partial(
            numba.cfunc, numba.int64(type_by_address(example())), error_model="numpy"
        )
        _compiled[key] = (
            cached(compiler, enter, function, door.take) if is_kept else compile_safely(compiler(), enter)
        )
    return _compiled[key]
