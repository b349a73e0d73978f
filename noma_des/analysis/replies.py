"""What crosses the air twice: the time of a flow's replies, and the two legs of its pings."""

from typing import NamedTuple

import numpy as np

from noma_des.analysis.bins import Flags, Integers
from noma_des.analysis.causes import BACKLOG, Times
from noma_des.analysis.delay_parts import DelayParts
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.measurement import Measurement
from noma_des.eventlog import DELIVERED

MATERIAL = 0.25  # of the rest of a round trip


class Replies(NamedTuple):
    """Of one flow, in the other direction. Those still queued count with their time so far."""

    times: Times
    behind: int | None  # the user's flow whose backlog holds them up, if any


def replies_to(found: Indicators, is_asked: Flags) -> dict[int, Replies]:
    """For those of these flows that had any after the warm-up."""
    if not (back := found.opposite):
        return {}
    roster, packets = back.roster, back.packets
    counts = (packets.ended_ns > back.start_ns) & (packets.outcome <= DELIVERED)
    rows = np.flatnonzero(counts & (is_asked & roster.is_reply)[packets.flow])
    flows, result = back.flows.at(packets.flow[rows]), {}
    parts_ns = DelayParts(back).of_packets(back.log_rows[rows]) if len(rows) else {}
    means_s = {part: flows.mean(each / 1e9) for part, each in parts_ns.items()}
    sent_bytes = np.where(roster.is_full_buffer, np.inf, back.flows.at(packets.flow).sum(packets.size_bytes))
    for flow in np.unique(flows.of).tolist():
        times = Times.of({part: float(each[flow]) for part, each in means_s.items()}, back.is_uplink)
        own = np.arange(*roster.first_flow[roster.user[flow] :][:2])
        largest = int(own[np.where(roster.is_reply[own], 0, sent_bytes[own]).argmax()])
        is_behind = not roster.is_reply[largest] and sent_bytes[largest] > sent_bytes[flow]
        is_behind &= times.spent_s["queue_s"] > BACKLOG * max(times.spent_s["sending_s"], back.tti_s)
        is_behind = is_behind and times.total_s > MATERIAL * _way_there_s(found, flow)
        result[flow] = Replies(times, largest if is_behind else None)
    return result


def _way_there_s(found: Indicators, flow: int) -> float:
    roster = found.measured.roster
    delay_s = np.nan_to_num(found.flows["delay_mean_s"][flow]) if found.measured.has_packets else 0
    return float(roster.kinds[roster.kind[flow]].rtt_s + delay_s)


class Legs(NamedTuple):
    """Means over the pings that came back."""

    there: Times
    outside_s: float
    back: Times


def legs_of_pings(found: Indicators, chosen: Flags) -> Legs | None:
    """Of those `chosen` of its pings. None unless a packet began as each did, and a reply ended as it did."""
    pings, run, back = found.pings, found.measured, found.opposite
    if not (pings and back and chosen.any()):
        return None
    flows, sent_s, rtt_s = pings.flow[chosen], pings.sent_s[chosen], pings.rtt_s[chosen]
    there = _last_at(run, run.packets.arrival_ns, flows, sent_s)
    echoes = _last_at(back, back.packets.ended_ns, flows, sent_s + rtt_s)
    if there is None or echoes is None:
        return None
    first, last = _mean_times(run, there), _mean_times(back, echoes)
    return Legs(first, max(0.0, round(rtt_s.mean() - first.total_s - last.total_s, 8)), last)


def _last_at(run: Measurement, times_ns: Integers, flows: Integers, times_s: np.ndarray) -> Integers | None:
    """For each of these flows and times, a packet's row. Several that end together each get their own."""
    rows: dict[tuple[int, int], list[int]] = {}
    own = np.flatnonzero(np.isin(run.packets.flow, flows) & (run.packets.outcome == DELIVERED))
    for row, flow, time_ns in zip(own.tolist(), run.packets.flow[own], times_ns[own], strict=True):
        rows.setdefault((flow, time_ns), []).append(row)
    keys = zip(flows.tolist(), np.rint(times_s * 1e9).astype(np.int64).tolist(), strict=True)
    found = [rows[key].pop() if rows.get(key) else -1 for key in keys]
    return None if -1 in found else np.array(found)


def _mean_times(run: Measurement, rows: Integers) -> Times:
    parts_ns = DelayParts(run).of_packets(run.log_rows[rows])
    spent_s = {part: float(each.mean()) / 1e9 for part, each in parts_ns.items()}
    return Times.of(spent_s, run.is_uplink)
