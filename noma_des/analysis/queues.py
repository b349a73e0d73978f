"""Queues: their lengths, and the buffer that they need."""

import math
from collections import defaultdict

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, Integers, coverage
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.timeline import strips, values_of
from noma_des.eventlog import OVERFLOW


def lengths_by_user(run: Measurement) -> Columns:
    mean_bytes, max_bytes = np.where(run.present_ttis, np.zeros((2, 1)), np.nan)
    for strip in strips(run):
        queued_bytes = strip.read(run.log.queued_bytes)
        mean_bytes[strip.users] = strip.sums(queued_bytes.astype(float)) / strip.lengths
        max_bytes[strip.users] = np.maximum.reduceat(queued_bytes, strip.starts)
    return {"queue_mean_bytes": mean_bytes, "queue_max_bytes": max_bytes}


def lengths(run: Measurement, is_member: Flags) -> Floats:
    """The bytes of these flows that each user holds, in each measured TTI in which it is present."""
    roster, flows = run.roster, Bins(run.roster.user, run.roster.users)
    is_member = is_member & ~roster.is_full_buffer  # which has no length
    users = np.flatnonzero(flows.counts(is_member))
    if not flows.counts(~is_member & ~roster.is_full_buffer)[users].any():  # the log has all of them together
        return values_of(run, run.log.queued_bytes, users).astype(float) if len(users) else np.zeros(0)
    return np.concatenate([_lengths_of(run, flow) for flow in np.flatnonzero(is_member).tolist()])


def _lengths_of(run: Measurement, flow: int) -> Floats:
    rows = slice(*run.first_rows[flow : flow + 2])
    first, end = run.measured_stays[:, run.roster.user[flow]]
    came, gone = (run.next_tti(times_ns[rows]) for times_ns in run.times_in_buffer)
    return coverage(came, gone, first, end, run.packets.size_bytes[rows]).astype(float)


def buffer_needed_bytes(run: Measurement, loss_rate: float) -> Floats:
    """By flow: the size of its queue that all but that share of the queue's packets found room in.

    It is NaN without packets, and infinite if the queue's own limit hides how long it would have grown.
    """
    roster, packets, by_queue = run.roster, run.packets, defaultdict(list)
    for flow in np.flatnonzero(np.diff(run.first_rows)).tolist():
        by_queue[int(roster.user[flow]), roster.kinds[roster.kind[flow]].queue].append(flow)
    needed, has_overflowed = np.full(roster.flows, np.nan), packets.outcome == OVERFLOW
    held_bytes = packets.size_bytes * ~packets.was_refused
    columns, first_rows = (*run.times_in_buffer, held_bytes), run.first_rows.tolist()
    for flows in by_queue.values():
        rows: slice | Integers = slice(first_rows[flows[0]], first_rows[flows[0] + 1])
        if len(flows) > 1:
            rows = np.concatenate([np.arange(first_rows[flow], first_rows[flow + 1]) for flow in flows])
            rows = rows[packets.arrival_ns[rows].argsort(kind="stable")]
        wanted_bytes = np.where(has_overflowed[rows], np.inf, _met_bytes(*(each[rows] for each in columns)))
        first, end = packets.arrival_ns[rows].searchsorted([run.start_ns, run.log.end_ns - run.unseen_ns])
        if len(wanted_bytes := wanted_bytes[first:end]):
            wanted_bytes.partition(rank := math.ceil((1 - loss_rate) * len(wanted_bytes)) - 1)
            needed[flows] = wanted_bytes[rank]
    return needed


def _met_bytes(arrival_ns: Integers, gone_ns: Integers, size_bytes: Integers) -> Integers:
    """The length of one queue just after each arrival. They are in order."""
    order, left_bytes = gone_ns.argsort(kind="stable"), np.zeros(len(gone_ns) + 1, np.int64)
    size_bytes[order].cumsum(out=left_bytes[1:])
    return size_bytes.cumsum() - left_bytes[gone_ns[order].searchsorted(arrival_ns, "right")]  # type: ignore[no-any-return]


def largest_need(needed_bytes: Floats, flows: Bins) -> Floats:
    """For each bin of flows. It is unknown if that of any of them is."""
    largest = flows.max(needed_bytes)
    return np.where(np.isinf(largest), np.nan, largest)
