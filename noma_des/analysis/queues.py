"""Queues: their lengths, the buffer that they need, and whether they grow without end."""

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, Integers
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.timeline import blocks
from noma_des.eventlog import CODEL, DELIVERED, OVERFLOW

OVERLOAD_SHARE = 0.01


def lengths_by_user(run: Measurement) -> Columns:
    mean_bytes, max_bytes = np.where(run.present_ttis, np.zeros((2, 1)), np.nan)
    for block in blocks(run):
        queued_bytes = block.read(run.log.queued_bytes)
        mean_bytes[block.users] = block.sums(queued_bytes.astype(float)) / block.lengths
        max_bytes[block.users] = np.maximum.reduceat(queued_bytes, block.starts)
    return {"queue_mean_bytes": mean_bytes, "queue_max_bytes": max_bytes}


def overloaded_flows(run: Measurement) -> Flags:
    """In the second half of its traffic's time, its queue never emptied and it fell behind its load."""
    roster, packets, tti_ns = run.roster, run.packets, run.log.tti_ns
    if not len(packets.flow):
        return np.zeros(roster.flows, bool)
    end = np.minimum(roster.stop_ns, run.log.end_ns) // tti_ns
    middle = (np.maximum(roster.start_ns, run.start_ns) // tti_ns + end) // 2
    from_ns, until_ns = (middle * tti_ns)[packets.flow], (end * tti_ns)[packets.flow]
    came = (from_ns < packets.arrival_ns + tti_ns) & (packets.arrival_ns + tti_ns <= until_ns)
    left = (from_ns < packets.ended_ns) & (packets.ended_ns <= until_ns) & (packets.outcome == DELIVERED)
    flows = Bins(packets.flow, roster.flows)
    offered_bytes, left_bytes = flows.sum(packets.size_bytes * came), flows.sum(packets.size_bytes * left)
    # A stable queue, too, can end a packet longer than it began.
    margin_bytes = np.maximum(OVERLOAD_SHARE * offered_bytes, flows.max(packets.size_bytes * came))
    is_overloaded: Flags = (offered_bytes - left_bytes > margin_bytes) & (middle < end)
    for flow in np.flatnonzero(is_overloaded).tolist():
        is_overloaded[flow] = _never_emptied(run, flow, max(middle[flow] - 1, 0), end[flow])
    return is_overloaded


def _never_emptied(run: Measurement, flow: int, first_tti: int, end_tti: int) -> bool:
    """Whether each of these TTIs began with a packet in the queue that it did not deliver."""
    packets = run.packets_of(flow)
    gone = run.next_tti(packets.ended_ns + (packets.outcome == CODEL)) - (packets.outcome == DELIVERED)
    ttis = np.clip([run.next_tti(packets.arrival_ns), gone], first_tti, end_tti) - first_tti
    came, left = (np.bincount(row, minlength=end_tti - first_tti + 1) for row in ttis)
    return bool(np.cumsum(came - left)[:-1].all())


def buffer_needed_bytes(run: Measurement, loss_rates: list[float]) -> Floats:
    """In shape (loss rates, users): the size that all but that share of the packets found room in."""
    needed = np.full((len(loss_rates), run.roster.users), np.nan)
    rows = run.first_rows[np.searchsorted(run.roster.user, np.arange(run.roster.users + 1))]
    for user in np.flatnonzero(np.diff(rows)).tolist():
        wanted_bytes = np.sort(_wanted_bytes(run, slice(*rows[user : user + 2])))
        if len(wanted_bytes):
            ranks = np.ceil((1 - np.array(loss_rates)) * len(wanted_bytes)).astype(int) - 1
            needed[:, user] = wanted_bytes[ranks]
    # A buffer that overflowed hides how long its queue would have grown.
    limit_bytes = run.roster.by_flow(lambda kind: kind.buffer.get("limit_bytes", np.inf))
    return np.where(needed <= -run.flows_by_user.max(-limit_bytes), needed, np.nan)


def _wanted_bytes(run: Measurement, rows: slice) -> Integers:
    """The length of one user's queue just after each measured arrival, had it been let in."""
    packets = run.packets.at(rows)
    packets = packets.at(np.argsort(packets.arrival_ns, kind="stable"))
    held_bytes = packets.size_bytes * (packets.outcome != OVERFLOW)
    # CoDel drops at a TTI's start, but after the arrivals of that instant.
    ended_ns = packets.ended_ns + (packets.outcome == CODEL)
    order = np.argsort(ended_ns, kind="stable")
    gone = np.searchsorted(ended_ns[order], packets.arrival_ns, "right")
    ahead_bytes = np.cumsum(held_bytes) - held_bytes - np.append(0, np.cumsum(held_bytes[order]))[gone]
    return (ahead_bytes + packets.size_bytes)[packets.arrival_ns >= run.start_ns]  # type: ignore[no-any-return]
