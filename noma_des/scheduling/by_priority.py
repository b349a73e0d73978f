"""Running a policy that is a priority function."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Structs
from noma_des.core.blame import name_of
from noma_des.core.errors import InputError
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.scenario import Scenario
from noma_des.scheduling.allocation import NO_FAULT, allocate_cells
from noma_des.scheduling.callback import Callback, interruptible
from noma_des.scheduling.frame_plans import PLAN, FramePlans, new_plans, plan_frames
from noma_des.scheduling.policy import Function, PlannedPolicy, Policy, parameters_after_user
from noma_des.scheduling.remembering import remember
from noma_des.scheduling.views import MEMORY_SIZE


class ByPriority:
    """`allocate` is the search, bound to one policy. `remember` updates what it keeps in `remembered`."""

    def __init__(
        self, policy: Policy, parameters: dict[str, Any], users: Structs, scenario: Scenario
    ) -> None:
        compiled, is_planned = scenario.scheduler.compiled, isinstance(policy, PlannedPolicy)
        self.remembered = PLAN if is_planned else tuple(policy.memory)

        def callback(who: str, function: Function, values: dict[str, Any]) -> Callback:
            return Callback(who, function, values, self.remembered, users, compiled)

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
        addresses = np.array([update.address for update in self._updates], np.int64)
        self.remember = (
            functools.partial(_plan, new_plans(scenario)) if is_planned else bound(remember, addresses)
        )

    def priority_fault(self, lane: int) -> InputError:
        cure = "Return a number that is not NaN (0 / 0 is), or a priority of at least 0 with a weight."
        return self._priority.fault(lane, cure)

    def memory_fault(self, fault: int) -> InputError:
        lane, place = divmod(fault, MEMORY_SIZE)
        return self._updates[place].fault(
            lane, "Return its next value: one number that is not NaN (0 / 0 is)."
        )


def _plan(
    plans: FramePlans, workspace: Any, seats: Structs, demand: Demand, feedback: Feedback, _: Grants
) -> int:
    plan_frames(plans, workspace, seats, demand, feedback)
    return NO_FAULT
