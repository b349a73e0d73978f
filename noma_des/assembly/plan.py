"""From a scenario's names to its models, parameters and traces. Mistakes surface here, before a run."""

import functools
import inspect
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from noma_des.core.blame import blaming, name_of, source_of
from noma_des.core.errors import InputError, SettingWarning, suggest
from noma_des.radio import mobility, recorded_motion
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.checks import without_effect
from noma_des.scenario.users import GroupSettings, MobilitySettings, TrafficSettings
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.settings import find_policy, policy_parameters, rules_of
from noma_des.traffic import sources
from noma_des.traffic.models import MODELS, TrafficModel

MOBILITY_MODELS: dict[str, Callable[..., Any]] = {
    "static": mobility.static,
    "random-direction": mobility.random_direction,
    "random-waypoint": mobility.random_waypoint,
    "trace": recorded_motion.trace,
}
DEFAULT_BUDGET_S = 0.1
MOBILITY_ARGUMENTS = 3  # that the engine passes before the parameters


class Bound(NamedTuple):
    """A model with its parameters, and with the trace that it plays, if any."""

    function: Callable[..., Any]
    parameters: dict[str, Any]
    recording: Any = None


class GroupPlan(NamedTuple):
    settings: GroupSettings  # with the traffic model's own defaults filled in
    delay_budget_s: float
    mobility: Bound
    traffic: Bound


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
        for model in (group.mobility, group.traffic):
            notes += [
                f"{model.parameters['path']}: {note}" for note in getattr(model.recording, "warnings", ())
            ]
    for note in notes:
        warnings.warn(f"{scenario.origin}: {note}", SettingWarning, stacklevel=3)
    return Plan(scenario, groups, policy, parameters, notes)


def is_closed_loop(model: Callable[..., Any]) -> bool:
    return [parameter.name for parameter in plugins.parameters_of(model, 0)][:1] == ["env"]


def traffic_arguments(model: Callable[..., Any]) -> int:
    return 2 if is_closed_loop(model) or model is sources.trace else 1


def _plan_group(group: GroupSettings, table: str) -> GroupPlan:
    with blaming(f"{table}.mobility.model"):
        if group.mobility.model not in MOBILITY_MODELS:
            name = name_of(group.mobility.model)
            raise InputError(f"{name!r} is unknown. {suggest(name, MOBILITY_MODELS)}")
    with blaming(f"{table}.traffic.model"):
        model = plugins.find(group.traffic.model, MODELS)
        if not isinstance(model, TrafficModel):
            _check_door(model)
            model = TrafficModel(model)
    if model.mtu_bytes and not group.traffic.mtu_bytes:
        group = group.model_copy(
            update={"traffic": group.traffic.model_copy(update={"mtu_bytes": model.mtu_bytes})}
        )
    return GroupPlan(
        group,
        _delay_budget_s(group, model),
        _bind(
            MOBILITY_MODELS[str(group.mobility.model)],
            MOBILITY_ARGUMENTS,
            group.mobility,
            f"{table}.mobility",
        ),
        _bind(model.function, traffic_arguments(model.function), group.traffic, f"{table}.traffic"),
    )


def _delay_budget_s(group: GroupSettings, model: TrafficModel) -> float:
    if group.traffic.is_full_buffer:
        return math.inf
    limits_s = filter(None, (group.buffer.deadline_s, model.delay_budget_s))
    return group.delay_budget_s or min(limits_s, default=DEFAULT_BUDGET_S)


def _check_door(model: Callable[..., Any]) -> None:
    file, line = source_of(model)
    who = f"{name_of(model)!r} ({file}, line {line})"
    names = [parameter.name for parameter in plugins.parameters_of(model, 0)]
    if len(names) < traffic_arguments(model) or (
        is_closed_loop(model) and not inspect.isgeneratorfunction(model)
    ):
        raise InputError(
            f"{who} is no traffic model. Write a generator that takes (rng, ...) or (env, flow, ...)."
        )
    for name in set(names) & set(TrafficSettings.model_fields):
        raise InputError(f"{who} has a parameter {name!r}, which is a key of every traffic table. Rename it.")


def _bind(
    function: Callable[..., Any],
    given_by_engine: int,
    settings: MobilitySettings | TrafficSettings,
    table: str,
) -> Bound:
    values, other_keys = settings.parameters, list(type(settings).model_fields)
    if settings.model != "trace":
        return Bound(function, plugins.bind(function, given_by_engine, values, table, other_keys))

    from noma_des import traces

    read: Callable[..., Any] = (
        traces.read_traffic if isinstance(settings, TrafficSettings) else traces.read_motion
    )
    options = [parameter.name for parameter in plugins.parameters_of(read, 1)]
    how = plugins.bind(read, 1, {key: values.pop(key) for key in options if key in values}, table, ())
    parameters = plugins.bind(function, given_by_engine, values, table, other_keys + options)
    path = parameters["path"]
    with blaming(f"{table}.path"):
        stamp = (
            (path.stat().st_mtime_ns, path.stat().st_ctime_ns, path.stat().st_size)
            if path.is_file()
            else None
        )
        return Bound(function, parameters, _read_once(read, path, stamp, **how))


@functools.lru_cache(maxsize=16)
def _read_once(read: Callable[..., Any], path: Path, _stamp: object, **how: Any) -> Any:
    """A study plays one trace in every drop."""
    return read(path, **how)
