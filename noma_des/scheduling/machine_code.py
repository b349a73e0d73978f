"""How a function of one user becomes machine code that kernels can call."""

import functools
import math
import types
from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from noma_des.compiled.cache import cached
from noma_des.compiled.kernel import Struct, inline
from noma_des.scheduling.state import USER
from noma_des.scheduling.views import User, user_with, view

LARGEST = 1e130  # what infinity counts as, so that scores stay finite


@inline
def answer(user: Struct, result: Any) -> None:
    """Store a policy's result. A priority of NaN tells the search that it is unusable."""
    if isinstance(result, tuple):
        priority, weight = result
        priority, weight = float(priority), float(weight)
    else:
        priority, weight = float(result), 0.0
    is_usable = priority == priority and weight == weight and (priority >= 0 or weight == 0)
    user["priority"] = max(-LARGEST, min(priority, LARGEST)) if is_usable else math.nan
    user["weight"] = max(-LARGEST, min(weight, LARGEST))


# These are replaced in each copy of `_entry`.
_function: Any = None
_arguments: Any = ()
_User: Any = User
_remembered = 0


def _entry(user: Struct) -> None:
    fields = view(user)[:] + to_fixed_tuple(user["remembered"], _remembered)
    arguments = (_User(*fields), *_arguments)
    try:
        answer(user, _function(*arguments))
    except Exception:
        user["priority"] = math.nan


def machine_code(function: Any, arguments: tuple[Any, ...], memory: tuple[str, ...]) -> Any:
    """A C function of a USER struct, which it answers with `function(user, *arguments)`."""
    constants = [] if _is_built_in(function) else _constants_of(function)
    return _compile(function, _Frozen(arguments), memory, _Frozen(constants))


@functools.lru_cache(maxsize=256)
def _compile(function: Any, arguments: "_Frozen", memory: tuple[str, ...], _constants: "_Frozen") -> Any:
    own = {
        "_function": numba.njit(function, error_model="numpy", boundscheck=True, forceinline=True),
        "_arguments": arguments.value,
        "_User": user_with(memory),
        "_remembered": len(memory),
    }
    entry = types.FunctionType(_entry.__code__, globals() | own)
    compiler = functools.partial(numba.cfunc, numba.void(numba.from_dtype(USER)), error_model="numpy")
    if _is_built_in(function) and arguments.value == (function.__defaults__ or ()):
        entry.__name__ = "_".join((function.__name__, *memory))
        return cached(compiler, entry, function)
    return compiler()(entry)  # users' code is never cached on disk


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
    return bool(str(function.__module__).startswith("noma_des.scheduling."))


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
