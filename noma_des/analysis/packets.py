"""Indicators of packets: what became of them, delay and jitter."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from noma_des.analysis.bins import (
    Bins,
    Censored,
    Columns,
    Flags,
    Floats,
    IndicatorColumns,
    Integers,
    Share,
    ratio,
)
from noma_des.analysis.delays import (
    MATERIAL,
    MATERIAL_TTIS,
    OF_MESSAGES,
    OF_PACKETS,
    MessageDelays,
    censored,
    shown_and_least,
    statistics,
    with_losses,
)
from noma_des.analysis.measurement import Measurement, Packets
from noma_des.analysis.messages import Evidence, Held
from noma_des.analysis.results import OwnedSamples
from noma_des.core.limits import SEGMENT_BYTES
from noma_des.eventlog import DELIVERED, OUTCOMES, OVERFLOW, QUEUED

DROPS = OUTCOMES[OVERFLOW:]
CAUSES = {
    "overflow": "by overflow of the buffer",
    "expired": "at their deadline",
    "codel": "by CoDel",
    "lost": "by errors on the air",
    "manager": "by the queue's manager",
}
DELAYS = tuple(OF_PACKETS)


def without_packets(rows: int) -> Columns:
    """What `PacketOutcomes.of` would give for full buffers alone, which are spared the work."""
    zeros, counts, undefined = np.zeros(rows), np.zeros(rows, np.int64), np.full(rows, np.nan)
    return {
        **dict.fromkeys(("offered_bps", "goodput_bps"), zeros),
        **{f"{total}_bytes": counts for total in ("offered", "delivered", "dropped", "queued", *DROPS)},
        **dict.fromkeys(("packet_loss_rate", "packet_mark_rate", "packets_in_budget"), undefined),
        **dict.fromkeys(("marked_packets", "queued_packets"), counts),
        "oldest_queued_s": zeros,
        **dict.fromkeys((*DELAYS, "jitter_s", *OF_MESSAGES), undefined),
    }


class PacketOutcomes:
    """What became of the packets that arrived after the warm-up. Its arrays are by flow, or by packet."""

    def __init__(self, evidence: Evidence) -> None:
        self._run = run = evidence.run
        self._evidence, packets, flows = evidence, run.packets, run.roster.flows
        is_queued, is_delivered = packets.outcome == QUEUED, packets.outcome == DELIVERED
        span_ns = packets.ended_ns - packets.arrival_ns
        self._oldest_s = np.fmax(run.flows.at(packets.flow[is_queued]).max(span_ns[is_queued] / 1e9), 0)
        is_good = is_delivered & (packets.ended_ns > run.start_ns) & ~packets.is_duplicate
        self._good_bytes = np.bincount(packets.flow[is_good], packets.size_bytes[is_good], flows)

        is_measured = packets.arrival_ns >= run.start_ns
        entries = Bins(packets.flow * len(OUTCOMES) + packets.outcome, flows * len(OUTCOMES)).at(is_measured)
        self._counts = entries.counts().reshape(flows, len(OUTCOMES))
        self._bytes = entries.sum(packets.size_bytes[is_measured]).reshape(flows, len(OUTCOMES))
        is_marked = run.log.packets["is_marked"]
        marked = np.flatnonzero(is_marked[run.log_rows] if is_marked.any() else ())
        self._marked = np.bincount(
            packets.flow[marked[is_measured[marked] & is_delivered[marked]]], None, flows
        )
        self._queued_flow, self._is_measured = packets.flow[is_queued], is_measured[is_queued]
        self._least_s = _least_delays_s(run, packets.at(is_queued))
        is_delivered &= is_measured
        self._flow, self._delay_s = flow, delay_s = packets.flow[is_delivered], span_ns[is_delivered] / 1e9
        self._steps_s = np.bincount(flow[1:], np.abs(np.diff(delay_s)) * (flow[1:] == flow[:-1]), flows)

        budget_ns = run.roster.budget_ns[packets.flow]
        is_due = is_measured & (budget_ns <= run.log.end_ns - packets.arrival_ns)
        is_due[evidence.held.rows] = False
        self._due, self._in_time = _held_in_budget(run, evidence.held)
        self._due += run.flows.at(packets.flow).counts(is_due)
        self._in_time += np.bincount(
            packets.flow[is_due & is_delivered & (span_ns <= budget_ns)], None, flows
        )

    def of(self, flows: Bins, duration_s: ArrayLike) -> IndicatorColumns:
        counts, total = flows.sum(self._counts), dict(zip(OUTCOMES, flows.sum(self._bytes).T, strict=True))
        dropped_bytes = np.sum([total[cause] for cause in DROPS], axis=0)
        offered_bytes = total["delivered"] + dropped_bytes + total["queued"]
        steps = np.maximum(self._counts[:, DELIVERED] - 1, 0)
        loss = Share.of(counts[:, OVERFLOW:].sum(axis=1), counts[:, DELIVERED:].sum(axis=1))
        queued = self._queued_flow[self._is_measured], self._least_s[self._is_measured]
        of_packets = censored(flows, (self._flow, self._delay_s), queued, OF_PACKETS)
        return {
            "offered_bps": ratio(8.0 * offered_bytes, duration_s),
            "goodput_bps": ratio(8.0 * flows.sum(self._good_bytes), duration_s),
            "offered_bytes": offered_bytes,
            "delivered_bytes": total["delivered"],
            "dropped_bytes": dropped_bytes,
            "queued_bytes": total["queued"],
            **{f"{cause}_bytes": total[cause] for cause in DROPS},
            "packet_loss_rate": loss,
            "packet_mark_rate": Share.of(flows.sum(self._marked), counts[:, DELIVERED]),
            "packets_in_budget": Share.of(flows.sum(self._in_time), flows.sum(self._due)),
            "marked_packets": flows.sum(self._marked),
            "queued_packets": counts[:, QUEUED],
            "oldest_queued_s": np.fmax(flows.max(self._oldest_s), 0),
            **of_packets,
            "jitter_s": ratio(flows.sum(self._steps_s), flows.sum(steps)),
            **self._of_messages(flows, of_packets, loss.value),
        }

    def counts(self, flows: Bins) -> Columns:
        """Of packets, by outcome."""
        return dict(zip(OUTCOMES, flows.sum(self._counts).T, strict=True))

    def hides_delays(self, flows: Bins) -> bool:
        """Whether queued packets, even the warm-up's, would change the story of any row's delays."""
        if self._least_s.max(initial=0) <= MATERIAL_TTIS * self._run.tti_s:
            return False
        delivered, queued = (self._flow, self._delay_s), (self._queued_flow, self._least_s)
        return bool(self._is_material(*shown_and_least(flows, delivered, queued, OF_PACKETS)).any())

    def hides_waits_at_senders(self, flows: Bins) -> Floats:
        """For each row, the longest such wait if they would change the story of its delays, or else 0."""
        held = self._evidence.held
        counts = held.apart.ended_ns > self._run.start_ns
        messages, waits_s = flows.at(held.apart.flow[counts]), held.waits_s[counts]
        if waits_s.max(initial=0) <= MATERIAL_TTIS * self._run.tti_s:
            return np.zeros(flows.size)
        shown = statistics(flows.at(self._flow), self._delay_s, OF_MESSAGES)
        waits = statistics(messages, waits_s, OF_MESSAGES)
        felt = {key: np.fmax(shown[key], 0) + waits[key] for key in shown}
        return np.where(self._is_material(shown, felt), messages.max(waits_s), 0)

    def _is_material(self, shown: Columns, true: Columns) -> Flags:
        limit_s = MATERIAL * np.fmax([*shown.values()], 0) + MATERIAL_TTIS * self._run.tti_s
        return np.asarray((np.array([*true.values()]) > limit_s).any(axis=0))

    def _of_messages(self, flows: Bins, of_packets: dict[str, Censored], loss: Floats) -> dict[str, Censored]:
        if self._evidence.are_packets:
            return with_losses({key: of_packets[key.removeprefix("message_")] for key in OF_MESSAGES}, loss)
        return self._messages.of(flows)

    @cached_property
    def _messages(self) -> MessageDelays:
        return MessageDelays(self._evidence)

    @property
    def message_delays(self) -> OwnedSamples:
        return self.delays if self._evidence.are_packets else self._messages.samples

    @cached_property
    def delays(self) -> OwnedSamples:
        run = self._run
        packets = run.packets.at(run.packets.arrival_ns >= run.start_ns)
        age_s = np.where(packets.outcome > DELIVERED, np.nan, (packets.ended_ns - packets.arrival_ns) / 1e9)
        return OwnedSamples(packets.flow, age_s, packets.outcome == QUEUED)


def _least_delays_s(run: Measurement, queued: Packets) -> Floats:
    """Had the run gone on at the best rate that each one's user ever had."""
    if not len(queued.flow):
        return np.zeros(0)
    best_bps = run.log.rate_bps.max(axis=0)[run.roster.seat[run.roster.user[queued.flow]]]
    total_bytes = np.cumsum(queued.size_bytes)
    # A flow's first packet may be almost through.
    to_send_bits = 8.0 * (total_bytes - total_bytes[np.searchsorted(queued.flow, queued.flow)])
    return (queued.ended_ns - queued.arrival_ns) / 1e9 + np.fmax(ratio(to_send_bits, best_bps), run.tti_s)


def _held_in_budget(run: Measurement, held: Held) -> tuple[Integers, Integers]:
    """By flow: the packets that fell due, and those in time, of the messages that a sender holds.

    They count from the application's send, once each, and whether or not they ever left the sender.
    """
    own, packets = held.messages, run.packets
    budget_ns = run.roster.budget_ns[own.flow]
    is_due = (own.sent_ns >= run.start_ns) & (budget_ns <= run.log.end_ns - own.sent_ns)
    due_ns = own.sent_ns + budget_ns * is_due
    is_in_time = held.is_new & (packets.ended_ns[held.rows] <= due_ns[held.owner.of])
    in_time_bytes = held.owner.sum(packets.size_bytes[held.rows] * is_in_time) * (held.unblocked_ns <= due_ns)
    mtu_bytes = run.roster.by_flow(
        lambda kind: kind.traffic.get("mtu_bytes") or (SEGMENT_BYTES if kind.has_transport else 0)
    )[own.flow]
    packet_bytes = np.where(mtu_bytes, mtu_bytes, own.size_bytes)
    due, late = (
        -(-size // packet_bytes) * is_due for size in (own.size_bytes, own.size_bytes - in_time_bytes)
    )
    return run.flows.at(own.flow).sum(due), run.flows.at(own.flow).sum(due - late)
