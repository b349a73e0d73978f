"""A run's indicators: for the whole, and by group, cell, user and flow. Every drop needs them: no pandas."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_des.analysis import facts, qoe, queues
from noma_des.analysis.bins import Bins, Censored, Floats, IndicatorColumns, Integers
from noma_des.analysis.cells import Mobility, block_errors_of, cell_taken, of_rlc, of_stations
from noma_des.analysis.delay_parts import DelayParts
from noma_des.analysis.device_power import DevicePower, Radiated, near_full_power
from noma_des.analysis.load import Load
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.messages import Evidence
from noma_des.analysis.packets import PacketOutcomes, without_packets
from noma_des.analysis.qoe.downloads import Downloads, measured_files, measured_pages
from noma_des.analysis.qoe.pings import Pings
from noma_des.analysis.rates import Rates
from noma_des.analysis.results import OF_USERS, OwnedSamples, Results, Samples
from noma_des.analysis.roster import Split
from noma_des.analysis.service import Service
from noma_des.analysis.waits import Waits
from noma_des.core.seats import ASLEEP, NO_PROCESS, SERVED
from noma_des.eventlog import NO_TRAFFIC

IDLE_BELOW_USE, LOSSY_FROM, MOSTLY = 0.95, 0.05, 0.5


class Indicators:
    """`whole` and its one row, `summary`, are worked out at once, and all else when it is first asked for."""

    def __init__(self, run: Measurement, downlink: "Indicators | None" = None) -> None:
        """Those of an uplink take its `downlink`'s, since a device has one modem for both."""
        self.measured, roster = run, run.roster
        self.opposite = downlink.measured if downlink else run.uplink  # where its flows' replies go
        self.group_names = roster.group_names
        self._rates, self._waits, self.evidence = Rates(run), Waits(run), Evidence(run)
        self.load, self.mobility = Load(self.evidence), Mobility(run)
        self.delay_parts, self._radiated = DelayParts(run), Radiated(run) if downlink else None
        self._power: DevicePower | None = (
            downlink._power if downlink else DevicePower(run) if run.has_activity else None
        )
        self.pings = Pings(self.evidence) if any(kind.judged_as == "pings" for kind in roster.kinds) else None
        self.scores = qoe.by_flow(self.evidence)
        self.service = Service(run)
        self.whole = self._whole()
        (self.summary,) = self.whole.rows

    @cached_property
    def outcomes(self) -> PacketOutcomes:
        return PacketOutcomes(self.evidence)

    @cached_property
    def needed_bytes(self) -> Floats:
        return queues.buffer_needed_bytes(self.measured, self.measured.settings.get("buffer_loss_rate", 0.01))

    @property
    def is_empty(self) -> bool:
        """Whether all flows go the other way, and none has replies."""
        return bool(self.measured.roster.kinds) and not self.measured.roster.sending_kinds

    def shares_of_promise(self) -> Floats:
        """Of their service rates, what those users got who have one and wanted more than they got."""
        roster, shares = self.measured.roster, self._rates.shares_of_promise()
        wants_more = self.load.is_overloaded | roster.by_flow(lambda kind: kind.is_endless)
        wanted: Floats = shares[np.unique(roster.user[wants_more])]
        return np.compress(~np.isnan(wanted), wanted)

    def _whole(self) -> Results:
        run, cells = self.measured, self.measured.log.start["cells"]
        everyone = run.roster.split(np.zeros(run.roster.users, np.int64), 1)
        whole = self._of(everyone) | self.service.of_users(everyone.users)
        whole |= of_stations(run, Bins(np.zeros(cells, np.int64), 1), whole["throughput_bps"])
        whole |= of_rlc(run)
        is_overloaded = bool(self.load.is_overloaded.any() or any(self.load.is_crowding))
        use = whole["cell_use"] if cells == 1 and not run.is_uplink else cell_taken(run, Bins.each(cells))
        has_room = use.max() < IDLE_BELOW_USE and not whole["packet_loss_rate"][0] >= LOSSY_FROM
        has_room = has_room and not self.service.is_near_a_limit(self._rates.by_flow)
        if self.opposite:
            has_room = has_room and not (self.is_empty or _is_short_of_power(run))
        verdicts = {
            "overloaded": is_overloaded,
            "load_limited": has_room
            and not (
                is_overloaded or _is_saturated(run) or _is_throttled(self.evidence, bool(self.opposite))
            ),
            "complete": run.log.complete,
        }
        return whole | {key: np.array([verdict]) for key, verdict in verdicts.items()}

    @cached_property
    def groups(self) -> Results:
        """A row for each group of the scenario, even one without users."""
        groups = self.measured.roster.split(self.measured.roster.group, len(self.group_names))
        found = Results({"users": groups.users.counts()}) | self._of(groups, hides_full_buffers=True)
        return found | block_errors_of(self.measured, groups.users) | self.service.of_users(groups.users)

    @cached_property
    def slices(self) -> Results:
        """A row for each slice of the scenario, with the indicators of its users."""
        count = len(self.service.slice_names)
        split = self.measured.roster.split(self.service.slice_of_user, count + 1)  # the last for all others
        own = Results({"users": split.users.counts()}) | self._of(split, hides_full_buffers=True)
        own = Results({key: column[:count] for key, column in own.columns.items()})
        return Results(self.service.of_slices()) | own

    @cached_property
    def by_group(self) -> dict[str, dict[str, Any]]:
        """The rows of the groups that have users or wait for some to arrive, by name."""
        numbers = dict.fromkeys(kind.group for kind in self.measured.roster.kinds)
        return {self.group_names[number]: self.groups.rows[number] for number in numbers}

    @cached_property
    def cells(self) -> Results:
        """Each cell's own throughput and use, and the other indicators of the users that it first served."""
        run, count = self.measured, self.measured.log.start["cells"]
        cells = run.roster.split(run.roster.cell, count)
        throughput_bps = self.mobility.throughput_bps(self._rates.summed_bps)
        own = {"throughput_bps": throughput_bps, **of_stations(run, Bins.each(count), throughput_bps)}
        return Results({"users": cells.users.counts()}) | self._of(cells, hides_full_buffers=True) | own

    @cached_property
    def users(self) -> Results:
        run, roster = self.measured, self.measured.roster
        users, flows = roster.split(np.arange(roster.users), roster.users)
        found = Results(facts.of_users(run)) | self._rates.by_user(users) | self._waits.by_user(users)
        if run.has_packets:
            of_packets = self._of_queues(flows, run.present_ttis * run.tti_s)
            found |= (of_packets | queues.lengths_by_user(run)).where(self._has_packets(flows))
        of_devices = self._of_devices(users, run.seated[1] - run.seated[0])
        return found | self._of_experience(flows) | of_devices | block_errors_of(run, users)

    @cached_property
    def flows(self) -> Results:
        run, roster = self.measured, self.measured.roster
        found = Results(facts.of_flows(run)) | {"mean_rate_bps": self._rates.by_flow()}
        if run.has_packets:
            of_packets = self._of_queues(run.flows, run.present_ttis_by_flow * run.tti_s)
            found |= of_packets.where(~roster.is_full_buffer)
        return found | self._of_experience(run.flows)

    @cached_property
    def kinds(self) -> Results:
        """A row for each of `roster.kinds`: one flow of all the users of a group."""
        roster, flows = self.measured.roster, self.measured.roster.kinds_of_flows
        flow_ttis = np.nan_to_num(self._rates.by_flow(), nan=0) * self.measured.present_ttis_by_flow
        throughput_bps = flows.sum(flow_ttis) * self.measured.tti_s / self.measured.duration_s
        found = Results({"throughput_bps": np.where(self.measured.log.complete, throughput_bps, np.nan)})
        has_packets = np.array([not kind.is_full_buffer for kind in roster.kinds])
        return found | self._of_packets(flows).where(has_packets) | self._of_experience(flows)

    @cached_property
    def parts(self) -> dict[str, tuple[Results, int]]:
        """The table and row of each of several groups, and of each `group.flow` of a group with several."""
        kinds, parts = self.measured.roster.kinds, {}
        flows = Counter(kind.group for kind in kinds)
        for number, kind in enumerate(kinds):
            name = self.group_names[kind.group]
            if len(self.group_names) > 1:
                parts[name] = self.groups, kind.group
            if flows[kind.group] > 1 and kind.model != NO_TRAFFIC:
                parts[f"{name}.{kind.name}"] = self.kinds, number
        return parts

    def by_user(self) -> dict[str, Any]:
        """The columns of `users`."""
        return dict(self.users.columns)

    @property
    def lower_bounds(self) -> list[str]:
        """The keys of `built_in` that are only lower bounds."""
        of_parts = (
            f"{name}.{key}" for name, (table, row) in self.parts.items() for key in table.lower_bounds_in(row)
        )
        return sorted([*self.whole.lower_bounds_in(0), *of_parts])

    @property
    def trials(self) -> dict[str, int]:
        """For the keys of `built_in` that are shares of packets, frames, downloads or blocks: of how many."""
        return self.whole.trials_in(0) | {
            f"{name}.{key}": count
            for name, (table, row) in self.parts.items()
            for key, count in table.trials_in(row).items()
        }

    @property
    def overloaded_parts(self) -> dict[str, bool]:
        """Each overloaded group and `group.flow`, and whether its queues or its users grow without end."""
        flows, found = self.measured.roster.kinds_of_flows, dict[str, bool]()
        overloaded, growing = flows.counts(self.load.is_overloaded), flows.counts(self.load.is_growing)
        for number, kind in enumerate(self.measured.roster.kinds):
            group, is_crowding = self.group_names[kind.group], self.load.is_crowding[kind.group]
            if overloaded[number] or is_crowding:
                found[f"{group}.{kind.name}"] = grows = bool(growing[number] or is_crowding)
                found[group] = grows or found.get(group, False)
        return found

    @property
    def mean_rates_bps(self) -> Floats:
        """Of the users who were present after the warm-up."""
        return self._rates.mean_bps[self.measured.present_ttis > 0]

    @cached_property
    def files(self) -> Downloads:
        return measured_files(self.evidence, self.measured.roster.judged_as == "files")

    @property
    def pages(self) -> Downloads:
        return measured_pages(self.evidence, self.measured.roster.judged_as == "pages")

    def samples(self, name: str, part: str | None = None) -> Samples:
        """The values of one of `SAMPLED`: all, a group's, or those of one `group.flow`.

        Rates and rate latencies belong to users, so a flow has those of its group.
        """
        roster, names = self.measured.roster, self.group_names
        is_member = roster.by_flow(
            lambda kind: part in (None, names[kind.group], f"{names[kind.group]}.{kind.name}")
        )
        if name in OF_USERS:
            is_member = Bins(roster.user, roster.users).counts(is_member) > 0
        if name == "queue_bytes":
            return Samples(queues.lengths(self.measured, is_member), np.zeros(0))
        return self._samples(name).of(is_member)

    def _samples(self, name: str) -> OwnedSamples:
        if name == "rate_latency_s":
            return self._waits.latencies
        if name == "user_rate_bps":
            return OwnedSamples.exact(np.flatnonzero(self.measured.present_ttis), self.mean_rates_bps)
        if name == "delay_s":
            return self.outcomes.delays
        if name == "message_delay_s":
            return self.outcomes.message_delays
        if name not in self.scores:  # no flow has files
            return OwnedSamples.exact(np.zeros(0, np.int64), np.zeros(0))
        return OwnedSamples.exact(self.files.flow, self.files.throughput_bps)

    def _of(self, split: Split, hides_full_buffers: bool = False) -> Results:
        users, flows = split
        of_packets = self._of_packets(flows)
        if hides_full_buffers:
            of_packets = of_packets.where(self._has_packets(flows))
        of_rates = Results(self._rates.of(users)) | self._waits.of(users)
        of_devices = self._of_devices(users, self.measured.end_tti - self.measured.first_tti)
        return of_rates | of_packets | self._of_experience(flows) | of_devices

    def _of_devices(self, users: Bins, ttis: Integers | int) -> IndicatorColumns:
        found = {**self.mobility.of(users), **(self._power.of(users) if self._power else {})}
        return found | (self._radiated.of(users, self._rates.summed_bps, ttis) if self._radiated else {})

    def _of_packets(self, flows: Bins) -> Results:
        excess = {"excess_load_bps": flows.sum(self.load.excess_bps)}
        if self.measured.has_packets:
            found = self._of_queues(flows, self.measured.duration_s) | excess
            return (
                found | self.delay_parts.of(flows, found["delay_p99_s"])
                if self.delay_parts.are_known
                else found
            )
        return Results(
            without_packets(flows.size) | {"buffer_needed_bytes": np.full(flows.size, np.nan)} | excess
        )

    def _of_queues(self, flows: Bins, duration_s: ArrayLike) -> Results:
        would_grow_on = self.load.is_growing & (self.evidence.stop_ns == self.measured.log.end_ns)
        needed = Censored(queues.largest_need(self.needed_bytes, flows), flows.counts(would_grow_on) > 0)
        return Results(self.outcomes.of(flows, duration_s)) | {"buffer_needed_bytes": needed}

    def _of_experience(self, flows: Bins) -> IndicatorColumns:
        found = {key: scores.mean(flows).known for key, scores in self.scores.items()}
        return {**found, **self.service.of_flows(flows), **(self.pings.of(flows) if self.pings else {})}

    def _has_packets(self, flows: Bins) -> Any:
        """False for a row of full buffers, whose load and queue are anything but 0."""
        roster = self.measured.roster
        has_packets = roster.by_flow(lambda kind: not (kind.is_full_buffer or kind.model == NO_TRAFFIC))
        return (flows.counts(has_packets) > 0) | (flows.counts(roster.is_full_buffer) == 0)


def _is_throttled(evidence: Evidence, has_uplink: bool) -> bool:
    """Whether a user who sleeps, or runs out of processes, still waits for a message of the first half.

    With an uplink, anyone can be held back, by its requests, its replies or its power.
    """
    run = evidence.run
    if not (run.has_packets and (has_uplink or run.log.activity is not None)):
        return False
    is_held_back = (np.bitwise_or.reduce(run.activity[run.ttis]) & (ASLEEP | NO_PROCESS) > 0) | has_uplink
    if not is_held_back.any():
        return False
    messages = evidence.messages
    is_old = ~(messages.is_whole | messages.is_lost) & (2 * messages.sent_ns < run.start_ns + run.log.end_ns)
    return bool(is_held_back[run.roster.seat[run.roster.user[messages.flow[is_old]]]].any())


def _is_short_of_power(run: Measurement) -> bool:
    """Whether a device sent near its full power in most of the uplink's TTIs."""
    if not run.is_uplink:
        return False
    ttis, sent = len(run.own_ttis), run.count_activity(SERVED, SERVED)
    busy = np.flatnonzero(sent > MOSTLY * ttis).tolist()
    return any(sent[user] * near_full_power(run, user) > MOSTLY * ttis for user in busy)


def _is_saturated(run: Measurement) -> bool:
    """Whether some full buffer, over TCP or not, was nearly always on."""
    roster, is_on = run.roster, np.zeros(run.end_tti, bool)
    is_endless = roster.by_flow(lambda kind: kind.is_endless)
    spans = run.next_tti(np.array([roster.start_ns, roster.stop_ns])[:, is_endless])
    for first, end in set(zip(*spans.tolist(), strict=True)):
        is_on[first:end] = True
    return bool(is_on[run.ttis].mean() >= IDLE_BELOW_USE)
