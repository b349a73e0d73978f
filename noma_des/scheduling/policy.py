"""`@policy`, for policies that are a function of one user: its priority."""

import dis
import functools
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any, overload

from noma_des.core.errors import InputError
from noma_des.scheduling.views import MEMORY_SIZE, user_with

Function = Callable[..., Any]


class Policy:
    """A priority function, with how the search is to use it and what it remembers."""

    def __init__(
        self, function: Function, noma: bool, passes: int, memory: Mapping[str, Function] | None
    ) -> None:
        if not isinstance(passes, int) or not 1 <= passes <= 100:
            raise InputError(f"gave @policy passes={passes!r}. Give a whole number from 1 to 100.")
        functools.update_wrapper(self, _plain(function))
        self.function, self.noma, self.passes = _plain(function), noma, passes
        self.memory = _checked_memory({} if memory is None else memory, self.function)

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)


class PlannedPolicy(Policy):
    """A built-in priority function that reads a plan for the whole cell, which frame_plans.py makes."""


def _plain(function: Any) -> Function:
    function = getattr(function, "py_func", function)  # the search compiles it in its own way
    if not inspect.isfunction(function):
        raise InputError(
            f"gave @policy {function!r}. Give a plain function; [scheduler] sets its parameters."
        )
    return function


def _checked_memory(memory: Any, function: Function) -> dict[str, Function]:
    if (
        not isinstance(memory, Mapping)
        or len(memory) > MEMORY_SIZE
        or not all(map(callable, memory.values()))
    ):
        raise InputError(
            f"gave @policy memory={memory!r}. Give up to {MEMORY_SIZE} names, each with the function that "
            'returns its next value: memory={"tokens": count_tokens}.'
        )
    for name, update in memory.items():
        try:
            user_with((name,))
        except ValueError:
            raise InputError(
                f"gave @policy a memory called {name!r}. Choose a Python name that `user` does not have yet."
            ) from None
        for parameter in parameters_after_user(update):
            if parameter not in parameters_after_user(function):
                raise InputError(
                    f"gave @policy a memory {name!r} whose function takes {parameter!r}. "
                    f"Make that a parameter of {function.__name__} too, which passes its value on."
                )
    return {name: _plain(update) for name, update in memory.items()}


def parameters_after_user(function: Function) -> list[str]:
    return list(inspect.signature(function).parameters)[1:]


@overload
def policy(function: Function, /) -> Policy: ...
@overload
def policy(
    *, noma: bool = True, passes: int = 1, memory: Mapping[str, Function] | None = None
) -> Callable[[Function], Policy]: ...
def policy(
    function: Function | None = None,
    /,
    *,
    noma: bool = True,
    passes: int = 1,
    memory: Mapping[str, Function] | None = None,
) -> Any:
    """Make a scheduling policy of `function(user, **parameters)`.

    It returns the user's priority `c`, or `(c, w)` with its part `w` in the set's weight. Each subband goes
    to the set with the highest `sum(c * rate) * sum(w)`; while no candidate has a positive `w`, the weight
    is left out. `noma=False` keeps sets to one user. Each of the `passes` after the first takes every
    subband back in turn and grants it again.

    `memory={"tokens": count_tokens}` gives every user a number, `user.tokens`, which starts at 0. Before each
    TTI it becomes `count_tokens(user)`, whether or not the user has data.
    """
    if function is None:
        return lambda function: Policy(function, noma, passes, memory)
    return Policy(function, noma, passes, memory)


@functools.lru_cache(maxsize=256)
def ignores_grants(function: Function) -> bool:
    """Whether it uses `user` only to read fields that no grant changes, so that one answer a TTI will do."""
    code = function.__code__
    if not code.co_argcount or code.co_varnames[0] in code.co_cellvars:
        return False
    outside = [function.__globals__.get(name) for name in code.co_names]
    outside += [cell.cell_contents for cell in function.__closure__ or ()]
    if "random" in code.co_names or any(hasattr(each, "py_func") for each in outside):
        return False  # it, or a compiled helper, may draw a new number each time
    user = code.co_varnames[0]
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        if step.opcode in dis.haslocal:
            *others, last = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            field = following.argval if following.opname == "LOAD_ATTR" else "_"
            is_steady = field not in ("granted_bps", "targets_met", *dir(tuple)) and not field.startswith("_")
            if user in others or (last == user and not is_steady):
                return False
    return True
