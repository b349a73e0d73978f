"""How long users with data wait for a rate."""

import numpy as np

from noma_des.analysis.measurement import Measurement
from noma_des.analysis.samples import SamplesByUser
from noma_des.eventlog import OVERFLOW


def rate_latencies(run: Measurement) -> SamplesByUser:
    """The wait for a first rate, each time that data reaches an empty buffer."""
    log, found = run.log, []
    for user, rows in enumerate(run.rows_by_user):
        rows = rows[log.packets["outcome"][rows] != OVERFLOW]
        arrival_ns, ended_ns = log.packets["arrival_ns"][rows], log.packets["ended_ns"][rows]
        if run.is_full_buffer[user]:
            arrival_ns, ended_ns = np.minimum(run.active_ns[:, [user]], log.end_ns)
        first_tti, empty_ns = -(-arrival_ns // log.tti_ns), np.maximum.accumulate(ended_ns)
        firsts = np.flatnonzero(np.append(0, empty_ns[:-1]) <= first_tti * log.tti_ns)
        until_ns = empty_ns[np.append(firsts[1:], len(empty_ns))[: len(firsts)] - 1]
        served = np.append(np.flatnonzero(log.rate_bps[:, user]), len(log.rate_bps))
        served_ns = served[np.searchsorted(served, first_tti[firsts])] * log.tti_ns
        wait_s = (np.minimum(served_ns, until_ns) - arrival_ns[firsts]) / 1e9
        counts = (run.start_ns <= arrival_ns[firsts]) & (arrival_ns[firsts] < log.end_ns)
        found.append((np.full(counts.sum(), user), wait_s[counts], (served_ns >= until_ns)[counts]))
    return SamplesByUser(*map(np.concatenate, zip(*found, strict=True)))
