"""From a flow's settings to its traffic model, its congestion control and its delay budget."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from noma_des.assembly.binding import ModelCall, bind, plays_a_recording, refuse_taken_names, takes_any_key
from noma_des.assembly.controls import bind_control, control_cautions
from noma_des.assembly.managers import manager_cautions, plan_management
from noma_des.core.blame import blaming, described
from noma_des.core.errors import InputError
from noma_des.eventlog import TURNS
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.buffers import BufferSettings
from noma_des.scenario.flows import NO_PACKETS, FlowSettings, TrafficSettings
from noma_des.scenario.users import GroupSettings
from noma_des.traffic.declaration import JUDGES_KEYS, FlowDefaults, defaults_of, of_marks
from noma_des.traffic.models import MODELS
from noma_des.traffic.queues.declaration import Management
from noma_des.traffic.tcp.transport import Control
from noma_des.traffic.video import BITRATE_RULES

DEFAULT_BUDGET_S = 0.1
JUDGED_BY_BUDGET = "frames", "voice", "game"


class FlowPlan(NamedTuple):
    """One flow of each of a group's users."""

    table: str  # its place in the scenario
    settings: FlowSettings  # with the traffic model's own defaults filled in
    queue: int  # among its user's
    buffer: BufferSettings  # of that queue
    delay_budget_s: float
    judged_as: str
    for_its_judge: dict[str, Any]  # keys of its traffic, such as a call's codec
    traffic: ModelCall
    control: Control | None  # under TCP
    ecn: str  # without TCP: "off", "classic" or "scalable"
    direction: str
    management: Management | None = None  # of its queue

    @property
    def needs_replies(self) -> bool:
        return bool(self.control) or is_closed_loop(self.traffic.function)


def plan_flows(group: GroupSettings, table: str) -> list[FlowPlan]:
    queues = {nth: (index, queue.buffer) for index, queue in enumerate(group.queues) for nth in queue.flows}
    flows = [
        _plan_flow(flow, group.table_of(table, nth), *queues[nth]) for nth, flow in enumerate(group.all_flows)
    ]
    return [_with_management(flow, table) for flow in flows]


def flows_one_way(flows: list[FlowPlan], group: GroupSettings) -> list[FlowPlan]:
    """In the queues that one direction's `group` has. Replies get the manager of the queue that they join."""
    found = {}
    for index, queue in enumerate(group.queues):
        host = queue.flows[0]
        management = None if group.all_flows[host].is_reply else flows[host].management
        for nth in queue.flows:
            found[nth] = flow = flows[nth]._replace(queue=index, buffer=queue.buffer, management=management)
            if group.all_flows[nth].is_reply:
                found[nth] = flow._replace(settings=group.all_flows[nth], delay_budget_s=math.inf)
    return [found[nth] for nth in range(len(flows))]


def _with_management(flow: FlowPlan, groups_table: str) -> FlowPlan:
    if not flow.settings.has_packets:
        return flow
    table = flow.table if flow.settings.buffer else groups_table
    return flow._replace(management=plan_management(flow.buffer, f"{table}.buffer"))


def queue_cautions(scenario: Scenario, group: GroupSettings, flows: list[FlowPlan]) -> Iterator[str]:
    """Of a group's `flows` in one direction."""
    sharers = [
        flow for flow in flows if flow.settings.takes_the_shared_buffer and not flow.settings.has_promises
    ]
    if any(flow.settings.has_packets for flow in sharers):
        for table in (flow.table for flow in sharers if not flow.settings.has_packets):
            yield (
                f"{table} is a full buffer without packets, so it cannot fill the shared buffer, and gets a "
                "queue of its own. To make the other flows wait behind it, give it a transport."
            )
    by_table = {flow.management.table: (flow.buffer, flow.management) for flow in flows if flow.management}
    with_ecn = [
        flow.management for flow in flows if flow.ecn != "off" or (flow.control and flow.control.options.ecn)
    ]
    for buffer, management in by_table.values():
        yield from manager_cautions(scenario, group, buffer, management, management in with_ecn)


def flow_cautions(scenario: Scenario, flow: FlowPlan, group: GroupSettings) -> Iterator[str]:
    if flow.settings.reply_priority is not None and not (
        scenario.uplink and flow.needs_replies and group.all_flows[1:]
    ):
        yield (
            f"{flow.table}.reply_priority has no effect. It needs an uplink, a flow that gets replies, as "
            "under TCP, and another flow to go before."
        )
    if flow.control and flow.settings.transport:
        shares_queue = len(group.queues[flow.queue].flows) > 1
        yield from control_cautions(flow.control, flow.settings.transport, flow.management, shares_queue)
    if group.arrivals and _never_ends(flow):
        yield f"{flow.table}.traffic never ends, so the users who arrive never leave. Give it a stop_s."
    if flow.judged_as in JUDGED_BY_BUDGET and flow.delay_budget_s == math.inf:
        yield (
            f"{flow.table} is judged as {flow.judged_as}, against a delay budget, and has none. So it gets "
            'no score. Give it a finite delay_budget_s, or judged_as = "none".'
        )
    if flow.ecn != "off" and (why := _why_never_marked(flow)):
        yield f"{flow.table}.traffic.ecn has no effect, because {why}."


def _why_never_marked(flow: FlowPlan) -> str | None:
    if not flow.settings.has_packets:
        return NO_PACKETS
    if not (manager := flow.buffer.manager_in_charge):
        return "its buffer has no manager to mark packets"
    return (
        "the ramp marks only scalable packets" if (manager.model, flow.ecn) == ("ramp", "classic") else None
    )


def _never_ends(flow: FlowPlan) -> bool:
    """Whether its traffic is known to go on for ever. Of users' own models that cannot be told."""
    traffic, parameters = flow.settings.traffic, flow.traffic.parameters
    may_end = traffic.model == "file" or parameters.get("clip_s") or parameters.get("loop") is False
    return isinstance(traffic.model, str) and traffic.model in MODELS and not (may_end or traffic.stop_s)


def _names(model: Callable[..., Any]) -> list[str]:
    return [parameter.name for parameter in plugins.parameters_of(model, 0)]


def is_closed_loop(model: Callable[..., Any]) -> bool:
    return _names(model)[:1] == ["env"]


def takes_shared_rng(model: Callable[..., Any]) -> bool:
    return _names(model)[1:2] == ["shared_rng"] and not is_closed_loop(model)


def traffic_arguments(model: Callable[..., Any]) -> int:
    """How many the engine passes before the parameters."""
    return 2 if is_closed_loop(model) or takes_shared_rng(model) or plays_a_recording(model) else 1


def _plan_flow(flow: FlowSettings, table: str, queue: int, buffer: BufferSettings) -> FlowPlan:
    with blaming(f"{table}.traffic.model"):
        _check_traffic_model(model := plugins.find(flow.traffic.model, MODELS))
    defaults = defaults_of(model)
    if defaults.mtu_bytes and not flow.traffic.mtu_bytes:
        flow = flow.model_copy(
            update={"traffic": flow.traffic.model_copy(update={"mtu_bytes": defaults.mtu_bytes})}
        )
    judged_as = "none" if flow.traffic.is_full_buffer else flow.judged_as or defaults.judged_as
    if judged_as in TURNS and not is_closed_loop(model):
        raise InputError(
            f"{table}.judged_as: {judged_as!r} is judged by what a closed-loop model records, and this one "
            'is open-loop. Judge it as "files" or "frames".'
        )
    ecn, others = _take_ecn(model, flow, f"{table}.traffic")
    traffic, for_its_judge = _bind_traffic(model, judged_as, others, f"{table}.traffic")
    control = bind_control(flow.transport, f"{table}.transport") if flow.transport else None
    budget_s = _delay_budget_s(flow, buffer, defaults)
    direction = flow.direction or defaults.direction
    return FlowPlan(
        table, flow, queue, buffer, budget_s, judged_as, for_its_judge, traffic, control, ecn, direction
    )


def _take_ecn(model: Callable[..., Any], flow: FlowSettings, table: str) -> tuple[str, TrafficSettings]:
    """How its packets can be marked, and its traffic without that key. A model's own parameter wins."""
    traffic, values = flow.traffic, flow.traffic.parameters
    is_built_in = model in MODELS.values() and values.get("bitrate_rule") in (None, *BITRATE_RULES)
    if "ecn" not in values or "ecn" in _names(model) or (takes_any_key(model) and not is_built_in):
        return "off" if flow.transport else defaults_of(model).ecn, traffic
    ecn = plugins.bind(of_marks, 0, {"ecn": values.pop("ecn")}, table, ())["ecn"]
    if flow.transport and ecn != "off":
        raise InputError(f"{table}.ecn: is for a flow without TCP. Move it to transport.")
    fields = {key: getattr(traffic, key) for key in TrafficSettings.model_fields}
    return ecn, TrafficSettings.model_construct(**fields, **values)


def _delay_budget_s(flow: FlowSettings, buffer: BufferSettings, defaults: FlowDefaults) -> float:
    if flow.traffic.is_full_buffer:
        return (flow.has_packets and flow.delay_budget_s) or math.inf
    limits_s = filter(None, (buffer.deadline_s, defaults.delay_budget_s))
    return flow.delay_budget_s or min(limits_s, default=DEFAULT_BUDGET_S)


def _bind_traffic(
    model: Callable[..., Any], judged_as: str, settings: TrafficSettings, table: str
) -> tuple[ModelCall, dict[str, Any]]:
    """The model with its parameters, and what its judge reads. A key may be for both."""
    _check_place_of_keys(model, judged_as, settings, table)
    judge = JUDGES_KEYS.get(judged_as)
    judges_keys = _names(judge) if judge else []
    only_judges = [key for key in judges_keys if key not in _names(model)]
    if _names(model)[-2:] == ["bitrate_rule", "rule_parameters"]:
        call = _bind_video(model, settings, table, only_judges)
    else:
        call = bind(model, traffic_arguments(model), settings, table, only_judges)
    values = settings.parameters | call.parameters
    values = {key: values[key] for key in judges_keys if values.get(key) is not None}
    return call, plugins.bind(judge, 0, values, table, ()) if judge else {}


def _check_place_of_keys(
    model: Callable[..., Any], judged_as: str, settings: TrafficSettings, table: str
) -> None:
    if takes_any_key(model):
        return
    for key in sorted(settings.parameters.keys() - set(_names(model))):
        if key in FlowDefaults.model_fields:
            raise InputError(f"{table}.{key}: is a key of the flow or its group. Move it out of traffic.")
        for way, judge in JUDGES_KEYS.items():
            if way != judged_as and key in _names(judge):
                raise InputError(f'{table}.{key}: unknown key. It needs a flow with judged_as = "{way}".')


def _bind_video(
    video: Callable[..., Any], settings: TrafficSettings, table: str, not_its_own: list[str]
) -> ModelCall:
    """The keys that are not the player's are its rule's."""
    values = {key: value for key, value in settings.parameters.items() if key not in not_its_own}
    keys = [*_names(video)[2:-1], *TrafficSettings.model_fields]
    own = plugins.bind(video, 2, {key: values.pop(key) for key in keys if key in values}, table, ())
    own.pop("rule_parameters", None)
    with blaming(f"{table}.bitrate_rule"):
        rule = plugins.find(own["bitrate_rule"], BITRATE_RULES)
        if not callable(rule) or inspect.isgeneratorfunction(rule) or not _names(rule):
            raise InputError(
                f"{rule!r:.80} is no rule. Write a function that takes (player, ...) and returns a rate."
            )
        refuse_taken_names(rule, _names(rule)[1:], keys, "the player's")
    if rule not in BITRATE_RULES.values():
        own["bitrate_rule"] = rule
    return ModelCall(video, own | plugins.bind(rule, 1, values, table, keys))


def _check_traffic_model(model: Callable[..., Any]) -> None:
    if len(_names(model)) < traffic_arguments(model) or (
        is_closed_loop(model) and not inspect.isgeneratorfunction(model)
    ):
        raise InputError(
            f"{described(model)} is no traffic model. "
            "Write a generator that takes (rng, ...) or (env, flow, ...)."
        )
    refuse_taken_names(model, _names(model), TrafficSettings.model_fields, "every traffic table")
