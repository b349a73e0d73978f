"""How a priority function becomes machine code that the search can call."""

import bdb
import ctypes
import functools
import math
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from noma_des.compiled.cache import cached
from noma_des.compiled.kernel import Struct, Structs, inline
from noma_des.core.blame import raised_by, source_of
from noma_des.core.errors import InputError
from noma_des.scheduling.allocation import allocate_cells
from noma_des.scheduling.policy import Policy
from noma_des.scheduling.state import USER
from noma_des.scheduling.views import view

LARGEST = 1e130  # what infinity counts as, so that scores stay finite


def _answer(user: Struct, result: Any) -> None:
    """Store a policy's result. A priority of NaN tells the search that it is unusable."""
    if isinstance(result, tuple):
        priority, weight = result
        priority, weight = float(priority), float(weight)
    else:
        priority, weight = float(result), 0.0
    is_usable = priority == priority and weight == weight and (priority >= 0 or weight == 0)
    user["priority"] = max(-LARGEST, min(priority, LARGEST)) if is_usable else math.nan
    user["weight"] = max(-LARGEST, min(weight, LARGEST))


answer = inline(_answer)
_function: Any = None  # these two are replaced in each copy of `_entry`
_arguments: Any = ()


def _entry(user: Struct) -> None:
    arguments = (view(user), *_arguments)
    try:
        answer(user, _function(*arguments))
    except Exception:
        user["priority"] = math.nan


class Callback:
    """A policy with its parameters, and `allocate`, which is `allocate_cells` for this policy."""

    def __init__(self, policy: Policy, parameters: dict[str, Any], users: Structs, compiled: bool) -> None:
        self._function, self._users = policy.function, users
        self._parameters = {
            key: tuple(item) if isinstance(item, list) else item for key, item in parameters.items()
        }
        self._who = f"policy {self._function.__name__!r}"
        self._interrupts: list[BaseException] = []
        if compiled:
            self._code = self._compile()
            self.allocate: Callable[..., int] = functools.partial(allocate_cells, self._code.address)
        else:
            self._code = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._interpret)
            self.allocate = self._allocate_in_python

    def _compile(self) -> Any:
        function = self._function
        try:
            constants = [] if _is_built_in(function) else _constants_of(function)
            return _machine_code(function, _Frozen(tuple(self._parameters.values())), _Frozen(constants))
        except (NumbaError, UnsupportedBytecodeError, TypeError, ValueError) as error:
            file, line = source_of(function)
            text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            if found := re.search(rf'File "[^"]*{re.escape(Path(file).name)}", line (\d+)', text):
                line = int(found[1])
                reasons = (part for part in text.splitlines() if part.strip() and "nopython mode" not in part)
                reason = next(reasons)[:200]
            else:
                reason = "it must return a number, or a pair of numbers, on every path"
            raise InputError(
                f"{self._who} ({file}, line {line}) cannot be compiled: {reason}\nKeep to numbers, math and "
                "@numba.njit helpers, or set scheduler.compiled = false to run it as plain Python."
            ) from None

    def _allocate_in_python(self, *arguments: Any) -> int:
        """Nothing can be raised through the search. ctypes would print a Ctrl-C and carry on."""
        usual, sys.unraisablehook = sys.unraisablehook, self._keep_interrupt
        try:
            fault = allocate_cells(ctypes.cast(self._code, ctypes.c_void_p).value or 0, *arguments)
        finally:
            sys.unraisablehook = usual
        for interrupt in self._interrupts:
            raise interrupt
        return fault

    def _keep_interrupt(self, unraisable: Any) -> None:
        self._interrupts.append(unraisable.exc_value)

    def _interpret(self, address: int) -> None:
        user = self._users[(address - self._users.ctypes.data) // USER.itemsize]
        user["priority"] = math.nan  # which stops the search
        try:
            with np.errstate(all="ignore"):
                if not self._interrupts:
                    _answer(user, self._function(view(user), **self._parameters))
        except bdb.BdbQuit:
            raise KeyboardInterrupt from None
        except Exception:
            pass  # `fault` meets it again

    def fault(self, lane: int) -> InputError:
        """Why the policy gave no usable answer for that user, found by asking it again in Python."""
        file, line = source_of(self._function)

        def note_the_return(frame: types.FrameType, event: str, _: Any) -> None:
            nonlocal line
            if event == "return" and frame.f_code is self._function.__code__:
                line = frame.f_lineno

        user, profiler = view(self._users[lane]), sys.getprofile()
        sys.setprofile(note_the_return)
        try:
            with np.errstate(all="ignore"):
                result = self._function(user, **self._parameters)
        except Exception as error:
            return raised_by(self._who, file, error)
        finally:
            sys.setprofile(profiler)
        return InputError(
            f"{self._who} ({file}, line {line}) returned {result} for user {user.number}, whose "
            f"average_bps is {user.average_bps:g} and granted_bps {user.granted_bps:g}. "
            "Return a number that is not NaN (0 / 0 is), or a priority of at least 0 with a weight."
        )


class _Frozen:
    """Any value as a cache key, by its contents."""

    def __init__(self, value: Any) -> None:
        self.value, self._key = value, _contents(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Frozen) and self._key == other._key


def _contents(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_contents, value))
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


def _is_built_in(function: Any) -> bool:
    return bool(function.__module__ == "noma_des.scheduling.policies")


def _constants_of(function: Any) -> list[Any]:
    """The outside values that numba freezes into the code. If one changes, the code must be made anew."""
    names = _names_in(function.__code__)
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [vars(value) for value in values if isinstance(value, types.ModuleType)]
    return values + [module.get(name) for module in modules for name in names]


def _names_in(code: types.CodeType) -> list[str]:
    inner = (part for part in code.co_consts if isinstance(part, types.CodeType))
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


@functools.lru_cache(maxsize=256)
def _machine_code(function: Any, arguments: _Frozen, _constants: _Frozen) -> Any:
    compiled = numba.njit(function, error_model="numpy", boundscheck=True, forceinline=True)
    entry = types.FunctionType(
        _entry.__code__, globals() | {"_function": compiled, "_arguments": arguments.value}
    )
    compiler = functools.partial(numba.cfunc, numba.void(numba.from_dtype(USER)), error_model="numpy")
    if _is_built_in(function) and arguments.value == (function.__defaults__ or ()):
        entry.__name__ = function.__name__
        return cached(compiler, entry, function)
    return compiler()(entry)  # users' code is never cached on disk
