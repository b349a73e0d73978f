"""From a scenario's names to its models, parameters and traces. Mistakes surface here, before a run."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from noma_des.assembly.binding import Bound, bind
from noma_des.assembly.flows import FlowPlan, plan_flows
from noma_des.core.blame import blaming, name_of
from noma_des.core.errors import InputError, SettingWarning, suggest
from noma_des.radio import mobility, recorded_motion
from noma_des.scenario import Scenario
from noma_des.scenario.checks import without_effect
from noma_des.scenario.users import GroupSettings
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.settings import find_policy, policy_parameters, rules_of

MOBILITY_MODELS: dict[str, Callable[..., Any]] = {
    "static": mobility.static,
    "random-direction": mobility.random_direction,
    "random-waypoint": mobility.random_waypoint,
    "trace": recorded_motion.trace,
}
MOBILITY_ARGUMENTS = 3  # that the engine passes before the parameters


class GroupPlan(NamedTuple):
    mobility: Bound
    flows: list[FlowPlan]


class Plan(NamedTuple):
    scenario: Scenario
    groups: list[GroupPlan]
    policy: Any
    policy_parameters: dict[str, Any]
    warnings: list[str]

    def new_scheduler(self) -> Scheduler:
        return Scheduler(self.scenario, self.policy, self.policy_parameters)


def plan(scenario: Scenario) -> Plan:
    """Load users' code and traces, and check every parameter."""
    with blaming(scenario.origin):
        policy = find_policy(scenario.scheduler.policy)
        parameters = policy_parameters(policy, scenario.scheduler)
        rules_of(scenario, policy)
        groups = [_plan_group(group, f"users.{index}") for index, group in enumerate(scenario.users)]
    notes = [f"{key} {problem}" for key, problem in without_effect(scenario)]
    for group in groups:
        for model in (group.mobility, *(flow.traffic for flow in group.flows)):
            notes += [
                f"{model.parameters['path']}: {note}" for note in getattr(model.recording, "warnings", ())
            ]
    for note in notes:
        warnings.warn(f"{scenario.origin}: {note}", SettingWarning, stacklevel=3)
    return Plan(scenario, groups, policy, parameters, notes)


def _plan_group(group: GroupSettings, table: str) -> GroupPlan:
    with blaming(f"{table}.mobility.model"):
        if group.mobility.model not in MOBILITY_MODELS:
            name = name_of(group.mobility.model)
            raise InputError(f"{name!r} is unknown. {suggest(name, MOBILITY_MODELS)}")
    model = MOBILITY_MODELS[str(group.mobility.model)]
    return GroupPlan(
        bind(model, MOBILITY_ARGUMENTS, group.mobility, f"{table}.mobility"), plan_flows(group, table)
    )
