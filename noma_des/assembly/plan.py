"""From a scenario's names to its models, parameters and traces. Mistakes surface here, before a run."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from noma_des.assembly.binding import ModelCall, bind
from noma_des.assembly.flows import FlowPlan, flow_cautions, flows_one_way, plan_flows, queue_cautions
from noma_des.core.blame import blaming
from noma_des.core.errors import InputError, SettingWarning
from noma_des.radio import mobility, traced
from noma_des.radio.mobility import check_mobility
from noma_des.scenario import Scenario, load_scenario, plugins
from noma_des.scenario.directions import downlink_of, uplink_of
from noma_des.scenario.presets import is_the_presets
from noma_des.scenario.uplink import meant_for_the_uplink
from noma_des.scenario.users import GroupSettings, hopeless_deadline
from noma_des.scenario.validation import without_effect
from noma_des.scheduling.scheduler import Policy, Scheduler
from noma_des.scheduling.settings import (
    check_beams,
    check_cancellation,
    check_power,
    decision_warnings,
    find_policy,
    plan_slices,
    policy_parameters,
    policy_warnings,
    uplink_parameters,
)
from noma_des.scheduling.slices import Slice, Sliced

MOBILITY_MODELS: dict[str, Callable[..., Any]] = {
    "static": mobility.static,
    "random-direction": mobility.random_direction,
    "random-waypoint": mobility.random_waypoint,
    "trace": mobility.trace,
}
MOBILITY_ARGUMENTS = 3  # that the engine passes before the parameters


class GroupPlan(NamedTuple):
    mobility: ModelCall
    flows: list[FlowPlan]
    channel_trace: ModelCall | None

    @property
    def traces(self) -> list[ModelCall]:
        models = (self.mobility, self.channel_trace, *(flow.traffic for flow in self.flows))
        return [model for model in models if model and model.recording]

    @property
    def link_origin_ns(self) -> int | None:
        """If one file gives both the place and the link, the link takes its clock from the motion."""
        link, motion = self.channel_trace, self.mobility
        is_one_file = link and motion.recording and link.parameters["path"] == motion.parameters["path"]
        return motion.recording.origin_ns if is_one_file else None


class DirectionPlan(NamedTuple):
    """One direction, with the scenario as it sees it."""

    scenario: Scenario
    flows: list[list[FlowPlan]]  # by group
    policy: Policy
    policy_parameters: dict[str, Any]
    slices: list[Slice]

    def new_scheduler(self) -> Scheduler:
        policy = Sliced(self.policy, self.slices) if self.slices else self.policy
        return Scheduler(self.scenario, policy, self.policy_parameters)


class Plan(NamedTuple):
    """A scenario with its models found and their parameters checked. `warnings` are about its settings."""

    scenario: Scenario
    groups: list[GroupPlan]
    downlink: DirectionPlan
    uplink: DirectionPlan | None
    warnings: list[str]

    @property
    def directions(self) -> list[DirectionPlan]:
        return [self.downlink, self.uplink] if self.uplink else [self.downlink]


def plan(scenario: Scenario, may_be_steered: bool = False) -> Plan:
    """Load users' code and traces, and check every parameter. A flow that goes up brings an uplink."""
    with blaming(scenario.origin):
        policy = find_policy(scenario.scheduler.policy)
        parameters = policy_parameters(policy, scenario.scheduler)
        check_power(policy, scenario.scheduler)
        check_beams(policy, scenario, "scheduler")
        groups = [_plan_group(group, f"users.{index}") for index, group in enumerate(scenario.users)]
    ways = [[flow.direction for flow in group.flows] for group in groups]
    if not scenario.uplink and any("up" in each for each in ways):
        scenario = load_scenario(scenario, {"uplink": {}})
    with blaming(scenario.origin):
        seen = downlink_of(scenario, ways) if scenario.uplink else scenario
        downlink = _plan_direction(seen, groups, policy, parameters)
        uplink = _plan_uplink(scenario, groups, ways) if scenario.uplink else None
    directions, findings = [downlink, uplink] if uplink else [downlink], [*without_effect(scenario)]
    if uplink and not any("down" in each for each in ways):
        findings += meant_for_the_uplink(scenario)
    for each in directions:
        findings += policy_warnings(each.scenario, each.policy, each.slices)
        if not may_be_steered:  # or else the run gives these, once it knows who decides
            findings += decision_warnings(each.scenario, each.policy)
    notes = [f"{key} {text}" for key, text in dict.fromkeys(findings) if not is_the_presets(scenario, key)]
    for group in groups:
        for model in group.traces:
            notes += [f"{model.parameters['path']}: {note}" for note in model.recording.warnings]
        if (trace := group.channel_trace) and scenario.channel.replay is None:
            cautions = *traced.cautions(scenario, trace.recording), *_out_of_step(group, trace)
            notes += [f"{trace.parameters['path']}: {note}" for note in cautions]
    for each in directions:
        for settings, flows in zip(each.scenario.users, each.flows, strict=True):
            own = [flow for flow in flows if not flow.settings.is_reply]
            notes += [note for flow in own for note in flow_cautions(each.scenario, flow, settings)]
            notes += queue_cautions(each.scenario, settings, own)
    for note in notes:
        warnings.warn(f"{scenario.origin}: {note}", SettingWarning, stacklevel=5)
    return Plan(scenario, groups, downlink, uplink, notes)


def _plan_direction(
    scenario: Scenario, groups: list[GroupPlan], policy: Policy, parameters: dict[str, Any]
) -> DirectionPlan:
    flows = [group.flows for group in groups]
    if scenario.uplink:
        flows = [*map(flows_one_way, flows, scenario.users)]
    return DirectionPlan(scenario, flows, policy, parameters, plan_slices(scenario, policy, parameters))


def _plan_uplink(scenario: Scenario, groups: list[GroupPlan], ways: list[list[str]]) -> DirectionPlan:
    seen = uplink_of(scenario, ways)
    policy = find_policy(seen.scheduler.policy, "uplink")
    check_cancellation(policy, seen)
    parameters = uplink_parameters(policy, scenario, seen.scheduler.policy == scenario.scheduler.policy)
    for index, group in enumerate(groups):
        for flow in group.flows:
            if flow.direction == "up" and (problem := hopeless_deadline(seen, flow.buffer)):
                table = flow.table if flow.settings.buffer else f"users.{index}"
                raise InputError(f"{table}.buffer.deadline_s: {problem}")
    return _plan_direction(seen, groups, policy, parameters)


def _plan_group(group: GroupSettings, table: str) -> GroupPlan:
    with blaming(f"{table}.mobility.model"):
        model = plugins.find(group.mobility.model, MOBILITY_MODELS)
        if model not in MOBILITY_MODELS.values():
            check_mobility(model)
    trace = group.channel_trace
    planned = GroupPlan(
        bind(model, MOBILITY_ARGUMENTS, group.mobility, f"{table}.mobility"),
        plan_flows(group, table),
        bind(traced.channel_trace, 2, trace, f"{table}.channel_trace") if trace else None,
    )
    for played in planned.traces:
        if group.staying > (nodes := len(played.recording.series)) > 1:
            path, key = played.parameters["path"], "per_cell" if group.per_cell else "count"
            raise InputError(f"{table}.{key}: {path} holds {nodes} nodes. Lower the group's count to that.")
    return planned


def _out_of_step(group: GroupPlan, link: ModelCall) -> Iterator[str]:
    """Why a user would not have the link that its file gives for its place."""
    if group.link_origin_ns is None:
        return
    motion = group.mobility
    if link.parameters["offset_s"] or motion.parameters["offset_s"]:
        yield "offset_s delays a path but advances a link, so places and links do not match. Remove it."
    if motion.parameters["loop"]:
        yield "A path drives back before it loops, and a link does not, so they match only at first."
    paths, links = list(motion.recording.nodes), list(getattr(link.recording, "nodes", ()))
    if paths != links and max(len(paths), len(links)) > 1:
        yield "Its paths and its links are not of the same nodes. Give both the same node_column and where."
