"""The settings of a group of users, and how its flows share queues."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field

from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.scenario import flows
from noma_des.scenario.buffers import BufferSettings, buffer_without_effect
from noma_des.scenario.fields import (
    AnyCase,
    ErrorTarget,
    Finding,
    Metres,
    Model,
    ModelSettings,
    Positive,
    Settings,
    Whole,
    defaults_of,
    overruled,
)
from noma_des.scenario.flows import (
    LAST_PRIORITY,
    NO_PACKETS,
    Budget,
    DirectionName,
    FlowSettings,
    JudgedAs,
    TrafficSettings,
    TransportSettings,
)
from noma_des.scenario.stack import DrxSettings
from noma_des.scenario.uplink import ConfiguredGrantSettings

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario


RATES = "guaranteed_bps", "max_bps"
NO_LIMITS = BufferSettings.model_construct()


class MobilitySettings(ModelSettings):
    model: Model = "random-direction"
    """[A built-in model](channel.md#motion), [`"trace"`](traces.md#motion), or [your
    own](channel.md#your-own-models) as `"file.py:name"`."""


class ArrivalSettings(Settings):
    per_s: float = Field(gt=0, le=1e6)
    """The mean number of users who arrive in a second, as a Poisson process over the whole cell or
    network."""


class ChannelTraceSettings(ModelSettings):
    """Its other keys say how to read and play the file."""

    path: Any
    """The file of a measured SINR or throughput, or in Python a DataFrame."""


class Queue(NamedTuple):
    priority: int
    buffer: BufferSettings
    flows: list[int]  # their indices in the group's list


class GroupSettings(Settings):
    name: str | None = Field(None, min_length=1, max_length=200)
    """The group's name in tables and figures. The defaults are `"group 0"`, `"group 1"` and so on."""
    count: Whole = Field(1, ge=0, le=limits.USERS)
    """How many users it has for the whole run. In a network, they are spread over all cells."""
    per_cell: Whole | None = Field(None, ge=0, le=limits.USERS)
    """Instead of a count, how many users it has [in each cell](network.md#equal-numbers-in-each-cell) at the
    start."""
    direction: DirectionName | None = None
    """The direction of those of its flows that have no such key. The default is each traffic model's."""
    target_rate_bps: Positive | None = None
    """[A service rate](model.md#service-rates) for each user, which some policies aim at. Unlike
    `guaranteed_bps`, it is not enforced."""
    delay_budget_s: Budget | None = None
    """As for [a flow](#flows), in a group that lists none."""
    judged_as: JudgedAs | None = None
    """As for [a flow](#flows), in a group that lists none."""
    guaranteed_bps: Positive | None = None
    """As for [a flow](#flows), in a group that has only one."""
    max_bps: Positive | None = None
    """As for [a flow](#flows), in a group that has only one."""
    priority_factor: float = Field(1.0, ge=1e-6, le=1e6)
    """[A factor](service.md#a-factor-on-priority) on the priority that the policy gives its users."""
    slice: str | None = None
    """The name of [its slice](#slices)."""
    distance_m: Metres | None = None
    """The distance from the base station, or from a network's nearest site, at which its users start. By
    default they are placed at random."""
    surroundings: Annotated[Literal["indoors", "outdoors", "car"] | None, AnyCase] = None
    """[Where its users are](network.md#buildings-and-cars) in a network. By default, `network.indoor_share`
    decides."""
    snr_db: float | None = Field(None, ge=-150, le=150)
    """A fixed mean SINR, in place of a lone cell's link budget."""
    fixed_bits_per_hz: float | None = Field(None, ge=1e-6, le=50)
    """[A fixed rate](link.md#fixed-rates) in bit/s/Hz, which a user gets in full or not at all."""
    target_error_rate: ErrorTarget | None = None
    """A BLER target of its own, in place of `link.target_error_rate`."""
    drx: DrxSettings | None = None
    """With this table, its UEs sleep to save power."""
    configured_grant: ConfiguredGrantSettings | None = None
    """Its uplink grants that need no request."""
    mobility: MobilitySettings = defaults_of(MobilitySettings)
    """How its users move."""
    traffic: TrafficSettings = defaults_of(TrafficSettings)
    """Each user's source, in a group that lists no flows. It is a full buffer by default."""
    buffer: BufferSettings = defaults_of(BufferSettings)
    """The limits, AQM and order of each user's queue. By default it drops nothing."""
    transport: TransportSettings | None = None
    """With this table, its `traffic` runs over TCP."""
    flows: list[FlowSettings] | None = Field(None, min_length=1, max_length=limits.FLOWS)
    """Several flows for each user, in place of `traffic` and `transport`."""
    arrivals: ArrivalSettings | None = None
    """With this table in place of a count, its users arrive at random and leave."""
    channel_trace: ChannelTraceSettings | None = None
    """A measured link that its users' mean SINR follows."""

    @property
    def has_users(self) -> bool:
        """Whether it has any, at the start or later."""
        return bool(self.count or self.arrivals)

    @property
    def staying(self) -> int:
        """How many of its users are there for the whole run."""
        return 0 if self.arrivals else self.count

    def among(self, cells: int) -> Self:
        """With the count that `per_cell` makes, as a default and not as a key that was given."""
        if self.per_cell is None:
            return self
        counted = self.model_copy(update={"count": self.per_cell * cells})
        counted.model_fields_set.intersection_update(self.model_fields_set)
        return counted

    @cached_property
    def all_flows(self) -> list[FlowSettings]:
        """Each with a name. A group without a list of flows has one."""
        if self.flows:
            rates = {key: getattr(self, key) for key in self.changed(*RATES)}
            return [
                flow.model_copy(
                    update={"name": flow.name or f"flow {n}", "direction": flow.direction or self.direction}
                    | rates
                )
                for n, flow in enumerate(self.flows)
            ]
        return [
            FlowSettings(
                name="flow 0",
                direction=self.direction,
                traffic=self.traffic,
                transport=self.transport,
                delay_budget_s=self.delay_budget_s,
                judged_as=self.judged_as,
                guaranteed_bps=self.guaranteed_bps,
                max_bps=self.max_bps,
            )
        ]

    @property
    def has_packets(self) -> bool:
        return any(flow.has_packets for flow in self.all_flows)

    @cached_property
    def queues(self) -> list[Queue]:
        """Those of each of its users, by priority. A full buffer without TCP is a queue of its own.

        So is a flow with a promised rate, though it keeps the settings of the buffer that it would share.
        Replies without a priority wait behind whatever else has none.
        """
        shared, own, replies = Queue(LAST_PRIORITY, self.buffer, []), list[Queue](), list[int]()
        for nth, flow in enumerate(self.all_flows):
            if flow.is_reply and flow.priority is None:
                replies.append(nth)
            elif flow.takes_the_shared_buffer and flow.has_packets:
                if flow.has_promises:
                    own.append(shared._replace(flows=[nth]))
                else:
                    shared.flows.append(nth)
            else:
                priority = LAST_PRIORITY if flow.priority is None else flow.priority
                own.append(Queue(priority, flow.buffer or NO_LIMITS, [nth]))
        queues = sorted([*own, shared] if shared.flows else own, key=lambda queue: queue.priority)
        if replies:
            if not (host := next(filter(self._takes_replies, [shared, *own]), None)):
                queues.append(host := Queue(LAST_PRIORITY, NO_LIMITS, []))
            host.flows.extend(replies)
        return queues

    def _takes_replies(self, queue: Queue) -> bool:
        flows = [self.all_flows[nth] for nth in queue.flows]
        return queue.priority == LAST_PRIORITY and any(
            flow.has_packets and not flow.has_promises for flow in flows
        )

    def table_of(self, table: str, nth: int) -> str:
        """Where a flow's keys are, if the group's are in `table`."""
        return f"{table}.flows.{nth}" if self.flows else table


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    names = [group.name or f"group {index}" for index, group in enumerate(scenario.users)]
    for index, group in enumerate(scenario.users):
        if names.index(names[index]) < index:
            yield f"users.{index}.name", f"{names[index]!r} is taken. Give each group a name of its own."
        yield from ((f"users.{index}.{key}", text) for key, text in _group(scenario, group))
        yield from _flow_conflicts(scenario, group, f"users.{index}")


def _group(scenario: "Scenario", group: GroupSettings) -> Iterator[Finding]:
    cell = scenario.cell
    distance_m = None if scenario.network else group.distance_m  # a network has its own range
    if distance_m is not None and not cell.min_distance_m <= distance_m <= cell.radius_m:
        span = f"from cell.min_distance_m ({cell.min_distance_m:g}) to cell.radius_m ({cell.radius_m:g})"
        yield "distance_m", f"lies outside the cell. Keep it {span}, or change those."
    if group.distance_m is not None and group.mobility.model == "trace":
        yield "distance_m", "the motion trace already places these users. Remove one of the two."
    if group.per_cell is not None:
        if "count" in group.model_fields_set:
            yield "per_cell", "gives the number of users, and so does count. Remove one of the two."
        if group.arrivals:
            yield (
                "per_cell",
                "counts users who stay, and arrivals brings them and takes them away. Remove one.",
            )
        if group.mobility.model == "trace" and scenario.cells > 1:
            yield "per_cell", "the motion trace already places these users. Give the group a count instead."
    if group.arrivals and scenario.channel.replay is not None:
        yield "arrivals", "channel.replay holds the channels of a fixed set of users. Remove one of the two."


def _flow_conflicts(scenario: "Scenario", group: GroupSettings, table: str) -> Iterator[Finding]:
    all_flows = group.all_flows
    if group.flows:
        keys = group.changed("transport", "delay_budget_s", "judged_as")
        keys += [key for key in group.changed(*RATES) if group.flows[1:] or group.flows[0].changed(key)]
        for key in keys if group.traffic == TrafficSettings() else [*keys, "traffic"]:
            yield (
                f"{table}.{key}",
                "is a setting of one flow, and this group lists its flows. Move it into one.",
            )
    names = [flow.name for flow in all_flows]
    for queue in group.queues:
        for nth in queue.flows:
            flow, own = all_flows[nth], group.table_of(table, nth)
            if names.index(flow.name) < nth:
                yield f"{own}.name", f"{flow.name!r} is taken. Give each flow a name of its own."
            if flow.direction != "up" and (problem := hopeless_deadline(scenario, queue.buffer)):
                yield f"{own if flow.buffer else table}.buffer.deadline_s", problem
            yield from ((f"{own}.{key}", text) for key, text in flows.conflicts(flow, queue.buffer))


def hopeless_deadline(scenario: "Scenario", buffer: BufferSettings) -> str | None:
    least_ns, lead = scenario.processing_ns + scenario.tti_ns, "" if scenario.is_uplink else "the lead, "
    if not buffer.deadline_s or to_ns(buffer.deadline_s) >= least_ns:
        return None
    needed = f"{lead}the processing times and two TTIs" if scenario.processing_ns else "two TTIs"
    return f"no packet can meet it. Most need {needed}, {least_ns / 1e9 + scenario.cell.tti_s:g} s, or more."


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    if scenario.link.in_order and not any(
        flow.has_packets and not flow.transport for group in scenario.users for flow in group.all_flows
    ):
        yield from overruled(
            "link", ["in_order"], "full buffers have no packets, and TCP's are always in order"
        )
    for index, group in enumerate(scenario.users):
        table = f"users.{index}"
        if group.snr_db is not None:
            yield from overruled(table, group.changed("distance_m"), "snr_db gives the mean SINR")
        if group.arrivals:
            yield from overruled(table, group.changed("count"), "arrivals brings the users")
        yield from _flows_without_effect(scenario, group, table)


def _flows_without_effect(scenario: "Scenario", group: GroupSettings, table: str) -> Iterator[Finding]:
    all_flows = group.all_flows
    sharers = [flow for flow in all_flows if flow.takes_the_shared_buffer]
    is_used = any(flow.has_packets for flow in sharers)
    cause = NO_PACKETS if sharers else "every flow has a buffer or a priority of its own"
    yield from buffer_without_effect(table, group.buffer, None if is_used else cause)
    for queue in group.queues:
        for nth in queue.flows:
            flow, own = all_flows[nth], group.table_of(table, nth)
            yield from flows.without_effect(own, flow)
            if len(all_flows) == 1:
                yield from overruled(
                    own, flow.changed("priority"), "it ranks one user's flows, and there is one"
                )
            if flow.traffic.start_s >= scenario.duration_s:
                yield from overruled(own, ["traffic"], "its start_s is not before the run's end")
