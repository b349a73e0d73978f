"""Where each packet's time went. The parts are whole nanoseconds, and add up to its delay."""

from functools import cached_property
from typing import Any

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, Integers, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.core.clock import NEVER_NS
from noma_des.core.seats import ASLEEP, HANDOVER, NO_PROCESS, OTHER_DIRECTION, REPEATING, SERVED, UNHEARD
from noma_des.eventlog import DELIVERED, PACKET_SPANS, QUEUED

PARTS = (
    "processing_s",
    "slot_wait_s",
    "asleep_s",
    "handover_s",
    "request_s",
    "scheduler_s",
    "queue_s",
    "sending_s",
    "repeats_s",
    "reordering_s",
)
OF_THE_MEAN, OF_THE_TAIL = ({part: f"delay_{of}_{part}" for part in PARTS} for of in ("mean", "tail"))
NO_PARTS = "is from before version 0.2.0, and does not tell of blocks, senders or where the time went. "
NO_PARTS += "Run its scenario.toml again."
# A TTI in which a packet waits goes to the first of these that holds for its user, or else to the scheduler.
# HARQ keeps a user from new data because of its earlier data, so that is a wait in its queue.
REASONS = {
    "handover_s": HANDOVER,
    "request_s": UNHEARD,
    "asleep_s": ASLEEP,
    "slot_wait_s": OTHER_DIRECTION,
    "queue_s": SERVED | REPEATING | NO_PROCESS,
}


class DelayParts:
    """Packets go by their rows in the log. A log from before version 0.2.0 does not tell their parts."""

    def __init__(self, run: Measurement) -> None:
        self._run = run
        self.are_known = PACKET_SPANS[0] in run.log.packets

    def of_packets(self, rows: Any) -> dict[str, Integers]:
        """In nanoseconds, without the parts that cannot occur in this run.

        A packet that was dropped, or is still queued, has those of its time so far.
        """
        run, tti_ns, columns, parts = self._run, self._run.log.tti_ns, self._run.log.packets, {}
        arrival_ns, ended_ns = columns["arrival_ns"][rows], columns["ended_ns"][rows]
        is_logged = columns["outcome"][rows] != QUEUED
        if run.unseen_ns or run.receive_ns:
            received_ns = columns["received_ns"][rows] if run.receive_ns else NEVER_NS
            is_logged |= received_ns <= ended_ns
            seen_ns, left_air_ns = (
                np.minimum(arrival_ns + run.unseen_ns, ended_ns),
                np.minimum(received_ns, ended_ns),
            )
            parts["processing_s"] = seen_ns - arrival_ns + ended_ns - left_air_ns
            arrival_ns, ended_ns = seen_ns, left_air_ns
        spans = {
            key: columns[key][rows] * is_logged.astype(np.int64) for key in columns.keys() & PACKET_SPANS
        }
        first, end = run.next_tti(arrival_ns), ended_ns // tti_ns
        if "repeat_ttis" in spans:
            parts["repeats_s"] = spans["repeat_ttis"] * tti_ns
            parts["reordering_s"] = spans["held_ttis"] * tti_ns
            end = end - spans["repeat_ttis"] - spans["held_ttis"]
        waited = np.maximum(end - first, 0)
        first += run.roster.seat[columns["user"][rows]] * run.end_tti
        end, left_ns = first + waited, waited * tti_ns
        ends_ns = ended_ns - arrival_ns - left_ns - parts.get("repeats_s", 0) - parts.get("reordering_s", 0)
        for part, is_reason in self._reasons():
            so_far = np.zeros(is_reason.size + 1, np.int32)  # with the seats laid end to end
            np.cumsum(is_reason.T, dtype=np.int32, out=so_far[1:])
            parts[part] = (so_far[end] - so_far[first]).astype(np.int64) * tti_ns
            left_ns -= parts[part]
        # One that is pushed out during a TTI that sends it does not last for all of that.
        parts["sending_s"] = np.minimum(spans["sending_ttis"] * tti_ns, parts.get("queue_s", 0))
        parts["slot_wait_s"] = parts.get("slot_wait_s", 0) + ends_ns
        parts["queue_s"] = parts.get("queue_s", 0) - parts["sending_s"]
        return parts | {"scheduler_s": left_ns}

    def _reasons(self) -> list[tuple[str, Flags]]:
        activity, found, earlier = self._run.activity, [], 0
        occurring = int(np.bitwise_or.reduce(activity, axis=None))
        for part, bits in REASONS.items():
            if occurring & bits:
                is_reason = activity & bits > 0
                found.append(
                    (part, is_reason & (activity & earlier == 0) if occurring & earlier else is_reason)
                )
            earlier |= bits
        return found

    def of(self, flows: Bins, p99_s: Floats) -> Columns:
        """Means over the delivered packets of each bin, and over their worst 1%, from `p99_s` on."""
        flow, delay_s, parts, sums_ns = self._measured
        counts = flows.sum(np.bincount(flow, minlength=len(flows.of)))
        rows = np.flatnonzero(delay_s >= p99_s[flows.of][flow])
        tail = flows.at(flow[rows])
        # Delays come in steps, so many can tie at the percentile. Those share what is left of the 1%.
        is_tie = delay_s[rows] == p99_s[tail.of]
        left = np.maximum(-(-counts // 100) - tail.counts(~is_tie), 0)
        weights = np.where(is_tie, ratio(left, tail.counts(is_tie))[tail.of], 1)
        means_ns, tails_ns = np.zeros((2, len(PARTS), flows.size))
        for part, each in parts.items():
            means_ns[PARTS.index(part)] = np.bincount(flows.of, sums_ns[part], flows.size)
            tails_ns[PARTS.index(part)] = np.bincount(tail.of, weights * each[rows], flows.size)
        means_s, tails_s = (
            ratio(means_ns / 1e9, counts),
            ratio(tails_ns / 1e9, np.bincount(tail.of, weights, flows.size)),
        )
        return dict(zip([*OF_THE_MEAN.values(), *OF_THE_TAIL.values()], [*means_s, *tails_s], strict=True))

    @cached_property
    def _measured(self) -> tuple[Integers, Floats, dict[str, Integers], dict[str, Floats]]:
        """Of those delivered after the warm-up: the flow, the delay and the parts, and their sums by flow."""
        run, packets = self._run, self._run.packets
        is_measured = (packets.outcome == DELIVERED) & (packets.arrival_ns >= run.start_ns)
        flow, parts = packets.flow[is_measured], self.of_packets(run.log_rows[is_measured])
        firsts = flow.searchsorted(present := np.flatnonzero(np.bincount(flow)))
        sums_ns = {part: np.zeros(run.roster.flows) for part in parts}
        for part, each in parts.items():
            sums_ns[part][present] = np.add.reduceat(each, firsts, dtype=float) if len(flow) else 0
        return flow, (packets.ended_ns - packets.arrival_ns)[is_measured] / 1e9, parts, sums_ns
