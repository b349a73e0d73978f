"""`@policy`, for policies that are a function of one user: its priority."""

import collections
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from noma_des.core.errors import InputError
from noma_des.scenario.plugins import parameters_of
from noma_des.scheduling.by_priority import ByPriority
from noma_des.scheduling.scheduler import Allocator, Policy, Scheduler
from noma_des.scheduling.views import MEMORY_SIZE, User

Function = Callable[..., Any]
Memory = Mapping[str, Function | None] | Sequence[str] | None


class PriorityPolicy(Policy):
    """A priority function, with how the search is to use it, what it remembers and how it plans."""

    engine_arguments, has_priorities = 1, True

    def __init__(
        self, function: Function, noma: bool, passes: int, memory: Memory, plan: Any, cell_memory: Memory
    ) -> None:
        if not isinstance(passes, int) or not 1 <= passes <= 100:
            raise InputError(f"gave @policy passes={passes!r}. Give a whole number from 1 to 100.")
        self.code = self.function = _plain(function)
        functools.update_wrapper(self, self.function)
        self.noma, self.passes, self.plan = noma, passes, plan and self._checked_step("a plan", plan)
        self.memory = self._checked_memory("memory", memory)
        self.cell_memory = tuple(self._checked_memory("cell_memory", cell_memory))
        self.sees_idle_users, self.may_choose_targets = any(self.memory.values()), bool(plan)
        if cell_memory and (not plan or isinstance(cell_memory, Mapping)):
            raise InputError("gave @policy a cell_memory, which only a plan can use. Give a plan, and names.")

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)

    def allocator(self, scheduler: Scheduler, parameters: dict[str, Any]) -> Allocator:
        return ByPriority(scheduler, self, parameters)

    def _checked_memory(self, key: str, given: Any) -> dict[str, Function | None]:
        memory = dict.fromkeys(given or ()) if isinstance(given, list | tuple | None) else given
        if not (
            isinstance(memory, Mapping)
            and len(memory) <= MEMORY_SIZE
            and all(
                callable(each) or (each is None and (self.plan or key != "memory"))
                for each in memory.values()
            )
        ):
            raise InputError(
                f"gave @policy {key}={given!r}. Give up to {MEMORY_SIZE} names, each with the function that "
                'returns its next value: memory={"tokens": count_tokens}. For a plan to set, a list will do.'
            )
        taken = [name for name in User._fields if name not in User._field_defaults]
        for name in memory:
            try:
                collections.namedtuple("User", [*taken, name])
                if self.plan and (name in ("row", "target_error_rate") or hasattr(np.record, name)):
                    raise ValueError
            except ValueError:
                cure = "Choose a Python name that `user` does not have yet."
                raise InputError(f"gave @policy a memory called {name!r}. {cure}") from None
        return {
            name: each and self._checked_step(f"a memory {name!r}", each) for name, each in memory.items()
        }

    def _checked_step(self, what: str, step: Any) -> Function:
        known = [parameter.name for parameter in parameters_of(self.function, 1)]
        for parameter in parameters_of(step := _plain(step), 1):
            if parameter.name not in known:
                raise InputError(
                    f"gave @policy {what} whose function takes {parameter.name!r}. "
                    f"Make that a parameter of {self.function.__name__} too, which passes its value on."
                )
        return step  # type: ignore[no-any-return]


def _plain(function: Any) -> Function:
    function = getattr(function, "py_func", function)  # the search compiles it in its own way
    if not inspect.isfunction(function):
        raise InputError(
            f"gave @policy {function!r}. Give a plain function; [scheduler] sets its parameters."
        )
    return function


@overload
def policy(function: Function, /) -> PriorityPolicy: ...
@overload
def policy(
    *,
    noma: bool = ...,
    passes: int = ...,
    memory: Memory = ...,
    plan: Function | None = ...,
    cell_memory: Sequence[str] = ...,
) -> Callable[[Function], PriorityPolicy]: ...
def policy(
    function: Function | None = None,
    /,
    *,
    noma: bool = True,
    passes: int = 1,
    memory: Memory = None,
    plan: Function | None = None,
    cell_memory: Sequence[str] = (),
) -> Any:
    """Make a scheduling policy of `function(user, **parameters)`.

    It returns the user's priority `c`, or `(c, w)` with its part `w` in the set's weight. Each subband goes
    to the set with the highest `sum(c * rate) * sum(w)`; while no candidate has a positive `w`, the weight
    is left out. `noma=False` keeps sets to one user. Each of the `passes` after the first takes every
    subband back in turn and grants it again.

    `memory={"tokens": count_tokens}` gives every user a number, `user.tokens`, which starts at 0. Before each
    TTI it becomes `count_tokens(user)`, whether or not the user has data.

    `plan(cell)` runs after that, once for each `Cell`. It sees all the cell's users, and can set their
    memory, which then needs only a list of names. `cell_memory` names what it keeps for each cell.
    """
    options = noma, passes, memory, plan, cell_memory
    return (
        PriorityPolicy(function, *options)
        if function is not None
        else lambda each: PriorityPolicy(each, *options)
    )
