"""Running a policy that is a priority function."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Structs
from noma_des.core.blame import name_of
from noma_des.core.errors import InputError
from noma_des.scheduling.allocation import allocate_cells
from noma_des.scheduling.callback import Callback, interruptible
from noma_des.scheduling.policy import Function, Policy, parameters_after_user
from noma_des.scheduling.remembering import remember
from noma_des.scheduling.views import MEMORY_SIZE


class ByPriority:
    """`allocate` and `remember` are the kernels `allocate_cells` and `remember`, bound to one policy."""

    def __init__(self, policy: Policy, parameters: dict[str, Any], users: Structs, compiled: bool) -> None:
        def callback(who: str, function: Function, values: dict[str, Any]) -> Callback:
            return Callback(who, function, values, tuple(policy.memory), users, compiled)

        def bound(kernel: Callable[..., int], addresses: Any) -> Callable[..., int]:
            run = kernel if compiled else functools.partial(interruptible, kernel)
            return functools.partial(run, addresses)

        who = f"policy {name_of(policy)!r}"
        self._priority = callback(who, policy.function, parameters)
        self._updates = [
            callback(
                f"memory {name!r} of {who}",
                update,
                {key: parameters[key] for key in parameters_after_user(update)},
            )
            for name, update in policy.memory.items()
        ]
        self.allocate = bound(allocate_cells, self._priority.address)
        self.remember = bound(remember, np.array([update.address for update in self._updates], np.int64))

    def priority_fault(self, lane: int) -> InputError:
        cure = "Return a number that is not NaN (0 / 0 is), or a priority of at least 0 with a weight."
        return self._priority.fault(lane, cure)

    def memory_fault(self, fault: int) -> InputError:
        lane, place = divmod(fault, MEMORY_SIZE)
        return self._updates[place].fault(
            lane, "Return its next value: one number that is not NaN (0 / 0 is)."
        )
