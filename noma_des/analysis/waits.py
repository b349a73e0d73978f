"""How long users with data wait for a rate. A *gap* is a stretch of TTIs with data and no rate."""

import numpy as np

from noma_des.analysis.bins import NOTICEABLE, Bins, Censored, IndicatorColumns, Integers, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.results import OwnedSamples, Scores
from noma_des.analysis.timeline import Strip, strips
from noma_des.core.clock import NEVER_NS


class Waits:
    """Its arrays are by user."""

    def __init__(self, run: Measurement) -> None:
        self._run, users = run, run.roster.users
        self._first_served_tti = np.full(users, np.nan)
        self._gap_ttis = np.zeros(users, np.int64)
        self._longest_gap, self._open_gap = np.zeros((2, users), np.int64)
        nothing = OwnedSamples(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))
        found = [nothing, *map(self._read, strips(run, with_warmup=True))]
        # The wait for a first rate, each time that data reaches an empty buffer after the warm-up.
        self.latencies = OwnedSamples(*map(np.concatenate, zip(*found, strict=True)))
        self._first_latency_s = (self._first_served_tti * run.log.tti_ns - _first_data_ns(run)) / 1e9
        self._never_served = np.zeros(users, bool)
        self._never_served[run.ever_busy] = np.isnan(self._first_served_tti[run.ever_busy])

    def _read(self, strip: Strip) -> OwnedSamples:
        run, busy = self._run, strip.busy
        is_served = strip.read(run.log.rate_bps, as_flags=True)
        is_waiting = strip.has_data & ~is_served
        # Whether an entry continues the gap of the entry before it.
        goes_on = np.zeros(strip.size + 1, bool)
        np.logical_and(is_waiting[1:], is_waiting[:-1], out=goes_on[1:-1])
        goes_on[strip.starts] = False
        firsts = np.flatnonzero(is_waiting & ~goes_on[:-1])
        ends = np.flatnonzero(is_waiting & ~goes_on[1:]) + 1
        if len(firsts):
            self._measure_gaps(strip, firsts, ends)

        served = np.append(np.flatnonzero(is_served), strip.size)
        entry = served[served.searchsorted(strip.starts)]
        first_tti = run.stays[0, strip.users] + entry - strip.starts
        self._first_served_tti[strip.users] = np.where(entry < strip.ends, first_tti, np.nan)

        # Data that joins a gap, because what came before it was dropped, begins no wait of its own.
        entry = strip.entry(busy.user, busy.first_tti)
        begins = ~goes_on[entry]
        user, entry, arrival_ns = busy.user[begins], entry[begins], busy.arrival_ns[begins]
        until = np.where(is_waiting[entry], np.append(ends, 0)[firsts.searchsorted(entry)], entry)
        until_tti = busy.first_tti[begins] + until - entry
        got_rate = (until < strip.entry(user, run.end_tti)) & is_served.take(until, mode="clip")
        counts = (arrival_ns >= run.start_ns) | (until_tti == run.end_tti)
        wait_s = (until_tti * run.log.tti_ns - arrival_ns) / 1e9
        return OwnedSamples(user[counts], wait_s[counts], ~got_rate[counts])

    def _measure_gaps(self, strip: Strip, firsts: Integers, ends: Integers) -> None:
        """From each gap's first entry in the strip, and the first after it."""
        run = self._run
        gaps = firsts.searchsorted(strip.starts), firsts.searchsorted(strip.ends)
        has_gaps, measured = gaps[0] < gaps[1], strip.entry(strip.users, run.first_tti)
        lengths = np.maximum(ends - np.maximum(firsts, measured.repeat(gaps[1] - gaps[0])), 0)
        users, own_first, own_last = strip.users[has_gaps], gaps[0][has_gaps], gaps[1][has_gaps] - 1
        self._gap_ttis[users] = np.add.reduceat(lengths, own_first)
        self._longest_gap[users] = np.maximum.reduceat(lengths, own_first)
        is_open = (ends[own_last] == strip.ends[has_gaps]) & (run.stays[1, users] == run.end_tti)
        self._open_gap[users] = lengths[own_last] * is_open

    def of(self, users: Bins) -> IndicatorColumns:
        """A row for the cell, or for each group."""
        never_served = users.counts(self._never_served)
        return {
            "rate_latency_max_s": np.where(never_served, np.nan, users.max(self._first_latency_s)),
            "users_never_served": never_served,
            **self._recurring(users),
        }

    def by_user(self, users: Bins) -> IndicatorColumns:
        return {
            "rate_latency_s": self._first_latency_s,
            "never_served": self._never_served,
            **self._recurring(users),
        }

    def _recurring(self, users: Bins) -> IndicatorColumns:
        """A wait that never got its rate counts, with its length so far, wherever that is worse."""
        user, wait_s, is_open = self.latencies
        waits, present_ttis = users.at(user), users.sum(self._run.present_ttis)
        (p99_s,) = (ended_s,) = waits.at(~is_open).quantiles(wait_s[~is_open], [0.99])
        if is_open.any():
            p99_s = np.maximum(ended_s, waits.quantiles(wait_s, [0.99])[0])
        longest = np.where(present_ttis, users.max(self._longest_gap), np.nan)
        is_unfinished = (users.max(self._open_gap) == longest) & (longest > 0)
        return {
            "zero_rate_share": ratio(users.sum(self._gap_ttis), present_ttis),
            "rate_latency_mean_s": Scores.of(wait_s, is_open).mean(waits).known,
            "rate_latency_p99_s": Censored(p99_s, p99_s > NOTICEABLE * ended_s),
            "service_gap_max_s": Censored(longest * self._run.tti_s, is_unfinished),
        }


def _first_data_ns(run: Measurement) -> np.ndarray:
    roster, packets = run.roster, run.packets
    first_ns, is_admitted = np.full(roster.users, NEVER_NS), ~packets.was_refused
    np.minimum.at(first_ns, roster.user[roster.is_full_buffer], roster.start_ns[roster.is_full_buffer])
    np.minimum.at(first_ns, roster.user[packets.flow[is_admitted]], packets.arrival_ns[is_admitted])
    return first_ns
