"""Whether the cell keeps up with its load. A run starts empty, so only its second half can tell."""

import numpy as np

from noma_des.analysis.bins import Bins, Flags, Floats, Integers, coverage, merged_by_flow
from noma_des.analysis.measurement import Measurement, Packets
from noma_des.analysis.messages import Evidence
from noma_des.eventlog import CODEL, DELIVERED, LOST, MANAGER, QUEUED

OVERLOAD_SHARE = 0.01
LIMITS = ("limit_bytes", "limit_packets", "deadline_s", "codel")


class Load:
    """`is_overloaded`, `is_growing` and `excess_bps` are by flow, and `is_crowding` by group.

    An overloaded queue either grows, or drops what is too much.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._run = run = evidence.run
        self._packets, roster = _offered(evidence), run.roster
        if processing_ns := run.unseen_ns + run.receive_ns:  # what is being processed is no backlog
            came_ns, ended_ns = self._packets.arrival_ns + processing_ns, self._packets.ended_ns
            self._packets = self._packets._replace(arrival_ns=came_ns, gone_ns=np.maximum(ended_ns, came_ns))
        self.is_overloaded: Flags = np.zeros(roster.flows, bool)
        self.is_growing: Flags = np.zeros(roster.flows, bool)
        self.excess_bps: Floats = np.zeros(roster.flows)
        self._middle_tti = (run.first_tti + run.end_tti) // 2
        self.is_crowding = [
            "arrivals" in group and self._is_crowding(number) for number, group in enumerate(roster.groups)
        ]
        if len(self._packets.flow):
            span_ttis = self._spans_ttis()
            came, left = self._crossings(
                self._packets, (run.end_tti - span_ttis)[self._packets.flow], run.end_tti
            )
            left &= self._packets.outcome == DELIVERED
            excess_bytes = np.bincount(
                self._packets.flow, self._packets.size_bytes * (1.0 * came - left), roster.flows
            )
            self.excess_bps = 8 * excess_bytes / (np.maximum(span_ttis, 1) * run.tti_s)
            self._find_overload()

    def _spans_ttis(self) -> Integers:
        """By flow: the second half. A sleeping user's backlog swings, so it has whole cycles, or none."""
        run, half = self._run, self._run.end_tti - self._middle_tti
        groups = run.roster.groups
        cycle = (
            run.roster.by_flow(lambda kind: groups[kind.group].get("drx", {}).get("cycle_s", run.tti_s))
            / run.tti_s
        )
        cycles = np.minimum(np.maximum(np.rint(half / cycle), 1), (run.end_tti - 1) // cycle)
        return np.where(cycle > 1, np.rint(cycles * cycle), half).astype(np.int64)

    def _crossings(self, packets: Packets, first_tti: Integers | int, end_tti: Integers | int) -> list[Flags]:
        """Which packets could first be sent in these TTIs, and which the link carried, intact or not."""
        tti_ns = self._run.log.tti_ns
        from_ns, until_ns = first_tti * tti_ns, end_tti * tti_ns
        came = (from_ns - tti_ns < packets.arrival_ns) & (packets.arrival_ns <= until_ns - tti_ns)
        left = (from_ns < packets.ended_ns) & (packets.ended_ns <= until_ns)
        return [came, left & ((packets.outcome == DELIVERED) | (packets.outcome == LOST))]

    def _find_overload(self) -> None:
        """In the second half of its traffic's time, its queue never emptied and it fell behind its load."""
        run, roster, packets = self._run, self._run.roster, self._packets
        end = np.minimum(roster.stop_ns, run.log.end_ns) // run.log.tti_ns
        middle = (np.maximum(roster.start_ns, run.start_ns) // run.log.tti_ns + end) // 2
        came, left = self._crossings(packets, middle[packets.flow], end[packets.flow])
        flows, came_bytes = Bins(packets.flow, roster.flows), packets.size_bytes * came
        offered_bytes, left_bytes = flows.sum(came_bytes), flows.sum(packets.size_bytes * left)
        # A stable queue, too, can end a packet longer than it began.
        margin_bytes = np.maximum(OVERLOAD_SHARE * offered_bytes, flows.max(came_bytes))
        is_behind: Flags = (offered_bytes - left_bytes > margin_bytes) & (middle < end)
        is_behind &= ~_is_kept_full(run)
        for flow in np.flatnonzero(is_behind).tolist():
            own = packets.at(rows := slice(*np.searchsorted(packets.flow, [flow, flow + 1])))
            gone = run.next_tti(own.gone_ns) - (own.outcome == DELIVERED)
            queued = coverage(run.next_tti(own.arrival_ns), gone, 0, end[flow])
            half = max(middle[flow] - 1, 0)
            dropped_bytes = came_bytes[rows][(own.outcome > DELIVERED) & (own.outcome != LOST)].sum()
            # With data always on its way, as under TCP or HARQ, a stable queue never empties either.
            is_longest, is_busy = queued[-1] > queued[: half + 1].max(), queued[half:].all()
            is_dropping = dropped_bytes > OVERLOAD_SHARE * offered_bytes[flow]
            self.is_overloaded[flow] = is_busy and (is_longest or is_dropping)
            grown_bytes = offered_bytes[flow] - left_bytes[flow] - dropped_bytes
            self.is_growing[flow] = is_busy and is_longest and grown_bytes > margin_bytes[flow]

    def _is_crowding(self, group: int) -> bool:
        """Whether ever more of its users have data: more than chance gives a cell that just keeps up."""
        run, busy = self._run, self._run.busy
        is_own = run.roster.group[busy.user] == group
        waiting = coverage(busy.first_tti[is_own], busy.end_tti[is_own], self._middle_tti, run.end_tti)
        arrivals = np.count_nonzero(run.stays[0, run.roster.group == group] >= self._middle_tti)
        return bool(waiting.all() and waiting[-1] - waiting[0] > np.sqrt(2 * arrivals))


def _offered(evidence: Evidence) -> Packets:
    """Under TCP the backlog grows at the sender, so there messages take the place of packets."""
    roster, packets = evidence.run.roster, evidence.run.packets
    if not roster.has_transport.any():
        return packets
    sent = evidence.held.apart
    sent = sent.at(roster.has_transport[sent.flow] & ~sent.is_lost)
    last_whole = np.full(roster.flows, -1)
    np.maximum.at(last_whole, sent.flow[~sent.is_queued], sent.number[~sent.is_queued])
    sent = sent.at(~sent.is_queued | (sent.number > last_whole[sent.flow]))  # a hole is no backlog
    outcome, never = np.where(sent.is_queued, QUEUED, DELIVERED), sent.lost_a_packet
    as_packets = Packets(
        sent.flow, sent.sent_ns, sent.ended_ns, sent.size_bytes, sent.number, outcome, never, sent.ended_ns
    )
    # An endless download writes no messages, and in an unbounded queue its packets pile up.
    piles_up = roster.by_flow(lambda kind: kind.is_endless) & ~_is_kept_full(evidence.run)
    return merged_by_flow(packets.at((~roster.has_transport | piles_up)[packets.flow]), as_packets)


def _is_kept_full(run: Measurement) -> Flags:
    """By flow: whether an endless TCP sender fills its bounded queue on purpose, which is no overload."""
    roster, is_bounded = run.roster, dict[tuple[int, int], bool]()
    for number, kind in enumerate(roster.kinds):
        if kind.is_endless and kind.has_transport:
            is_held = any(map(kind.buffer.get, LIMITS)) or (bool(kind.manager) and _is_signalled(run, number))
            is_bounded[kind.group, kind.queue] = is_held and is_bounded.get((kind.group, kind.queue), True)
    return roster.by_flow(lambda kind: is_bounded.get((kind.group, kind.queue), False))


def _is_signalled(run: Measurement, kind: int) -> bool:
    """A manager bounds only the flows that it heeds: the ramp lets a classic one pile up."""
    is_signal = np.isin(run.packets.outcome, (CODEL, MANAGER)) | run.log.packets["is_marked"][run.log_rows]
    return bool((run.roster.kind[run.packets.flow[is_signal]] == kind).any())
