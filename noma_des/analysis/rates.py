"""Indicators of users' rates, and how fair those are."""

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, Integers, covered, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.timeline import STRIP_VALUES, Strip, strips
from noma_des.core.clock import to_ns
from noma_des.eventlog import QUEUED
from noma_des.eventlog.recording import LogEvent

ALMOST = 1 - 1e-9  # a target is met in spite of rounding errors


class Rates:
    """Its arrays are by user, over the measured TTIs in which each is present."""

    def __init__(self, run: Measurement) -> None:
        self._run = run
        self.target_bps = _target_bps(run)
        self._has_outage = ~np.isnan(self.target_bps) | ("outage_rate_bps" in run.settings)
        self.summed_bps, swing_bps, self._outage_ttis, self._busy_ttis = np.zeros((4, run.roster.users))
        for strip in strips(run):
            rate_bps = strip.read(run.log.rate_bps)
            self.summed_bps[strip.users] = summed_bps = strip.sums(rate_bps)
            if self._has_outage.any():
                self._outage_ttis[strip.users] = _ttis_in_outage(run, strip, rate_bps)
                self._busy_ttis[strip.users] = strip.sums(strip.has_data.astype(np.int64))
            # Delivered so far, less the mean rate times the time. It ends where it began.
            rate_bps -= (summed_bps / strip.lengths).repeat(strip.lengths)
            ahead = rate_bps.cumsum(out=rate_bps)
            peaks = np.maximum.reduceat(ahead, strip.starts), np.minimum.reduceat(ahead, strip.starts)
            swing_bps[strip.users] = peaks[0] - peaks[1]
        self.mean_bps = ratio(self.summed_bps, run.present_ttis)
        self.smoothing_bits = np.where(run.present_ttis, swing_bps * run.tti_s, np.nan)

    def of(self, users: Bins) -> Columns:
        """A row for the cell, or for each group."""
        run, is_present = self._run, self._run.present_ttis > 0
        present, mean_bps = users.at(is_present), self.mean_bps[is_present]
        counts, window_ttis = present.counts(), run.window_ttis
        utility = present.sum(np.log(np.where(mean_bps > 0, mean_bps / 1e6, np.nan)))
        columns = {
            "throughput_bps": users.sum(self.summed_bps) / (run.end_tti - run.first_tti),
            "gini_long": np.array([gini(run, users.of == row, window_ttis) for row in range(users.size)]),
            "gini_short": np.array([gini(run, users.of == row, 1) for row in range(users.size)]),
            "jain": ratio(present.sum(mean_bps) ** 2, counts * present.sum(mean_bps**2)),
            "log_utility": np.where(counts, utility, np.nan),
            "cell_edge_bps": present.quantiles(mean_bps, [0.05])[0],
            "smoothing_buffer_bits": users.mean(self.smoothing_bits),
        }
        if not np.isnan(self.target_bps).all():
            columns["users_at_target"] = users.counts(self.mean_bps >= self.target_bps * ALMOST)
        return columns | self._outage(users)

    def by_user(self, users: Bins) -> Columns:
        return {
            "mean_rate_bps": self.mean_bps,
            "target_rate_bps": self.target_bps,
            "smoothing_buffer_bits": self.smoothing_bits,
        } | self._outage(users)

    def by_flow(self) -> Floats:
        """Mean rates. Where a user has several flows, the log says how its bits were shared."""
        run, roster = self._run, self._run.roster
        bits = np.zeros(roster.flows)
        for event in run.log.events["carried"]:
            if run.log.complete and event["tti"] >= run.first_tti:
                np.add.at(bits, roster.flow_of(event["user"], np.array(event["flow"], int)), event["bits"])
        shared_bps = ratio(bits, run.present_ttis_by_flow * run.tti_s * run.log.complete)
        return np.where(roster.is_alone, self.mean_bps[roster.user], shared_bps)

    def shares_of_promise(self) -> Floats:
        """By user: its rate while it had data, over its service rate. NaN without either."""
        return ratio(self.summed_bps, self._busy_ttis) / self.target_bps

    def _outage(self, users: Bins) -> Columns:
        if not self._has_outage.any():
            return {}
        judged_ttis = self._run.present_ttis * self._has_outage
        return {"rate_outage": ratio(users.sum(self._outage_ttis), users.sum(judged_ttis))}


def _ttis_in_outage(run: Measurement, strip: Strip, rate_bps: Floats) -> Integers:
    """By user: those with data and less than the target, but for any that delivered all the data."""
    roster, busy = run.roster, strip.busy
    if "outage_rate_bps" in run.settings:
        target_bps = run.settings["outage_rate_bps"]
    else:
        target_bps = _first_target_bps(run)[strip.users].repeat(strip.lengths)
        for change in _target_changes(run):
            if strip.holds(user := change["user"]):
                first = strip.entry(user, run.next_tti(to_ns(change["time_s"])))
                target_bps[first : strip.entry(user, run.end_tti)] = change["value"]
    is_short = strip.has_data & (rate_bps < target_bps * ALMOST)
    wants_more = np.zeros(roster.users, bool)
    wants_more[roster.user[run.packets.flow[run.packets.outcome == QUEUED]]] = True
    is_cut_off = (busy.end_tti == run.end_tti) & wants_more[busy.user]
    has_full_buffer = np.isin(busy.user, roster.user[roster.is_full_buffer])
    emptied = ~is_cut_off & ~has_full_buffer & (busy.end_tti > run.first_tti)
    last = strip.entry(busy.user[emptied], busy.end_tti[emptied]) - 1
    is_short[last] &= rate_bps[last] == 0
    return strip.sums(is_short.astype(np.int64))


def _first_target_bps(run: Measurement) -> Floats:
    return np.array([float(group.get("target_rate_bps", 0)) for group in run.roster.groups])[run.roster.group]


def _target_changes(run: Measurement) -> list[LogEvent]:
    return [change for change in run.log.events["change"] if change["key"] == "target_rate_bps"]


def _target_bps(run: Measurement) -> Floats:
    """Each user's service rate; its mean over the user's measured time if a process changed it."""
    now_bps, mean_bps = _first_target_bps(run), _first_target_bps(run)
    for change in _target_changes(run):
        user = change["user"]
        left_ttis = run.measured_stays[1, user] - change["time_s"] / run.tti_s
        share_left = np.clip(left_ttis / max(run.present_ttis[user], 1), 0, 1)
        mean_bps[user] += (change["value"] - now_bps[user]) * share_left
        now_bps[user] = change["value"]
    return np.where(mean_bps > 1e-6, mean_bps, np.nan)


def gini(run: Measurement, is_member: Flags, window_ttis: int) -> float:
    """The paper's Eq. 33 and 35: of the members' mean rates over a window, averaged over the windows.

    A window compares the members who are present throughout it. Those that deliver nothing do not count.
    """
    window_ttis = min(window_ttis, run.end_tti - run.first_tti)
    windows = (run.end_tti - run.first_tti) // window_ttis
    since_start = run.measured_stays - run.first_tti
    first, end = -(-since_start[0] // window_ttis), since_start[1] // window_ttis
    counts = is_member & (first < end)
    came, left = (np.bincount(edge[counts], minlength=windows + 1) for edge in (first, end))
    present = (came - left).cumsum()

    # The others' rates are 0, so they would come first in the sorted order: counting them is enough.
    users = run.ever_busy[counts[run.ever_busy]]
    if not len(users):
        return np.nan
    seat = run.roster.seat[users]
    seats = np.bincount(seat).nonzero()[0]
    first, end, weights = first[users], end[users], np.arange(1.0 - len(seats), len(seats), 2)
    is_everyone = came[0] == left[windows] == present[0] == came.sum()
    found, step = [], max(STRIP_VALUES // (len(seats) * window_ttis), 1)
    for top in range(0, windows, step):
        rows = min(step, windows - top)
        rates = run.log.rate_bps[run.first_tti + top * window_ttis :][: rows * window_ttis]
        rates = rates.take(seats, axis=1)
        if window_ttis > 1:
            rates = rates.reshape(rows, window_ttis, -1).sum(axis=1)
        if not is_everyone:
            edges = seats.searchsorted(seat) * rows + np.clip([first - top, end - top], 0, rows)
            rates *= covered(edges[0], edges[1], rates.size).reshape(-1, rows).T
        rates.sort()  # which turns the equation's double sum into a single one
        total, count = np.einsum("ij->i", rates), present[top : top + rows]
        spread = np.abs(np.einsum("ij,j->i", rates, weights) + (count - len(seats)) * total)
        delivers = total > 0
        found.append(spread[delivers] / (count * total)[delivers])
    indices = np.concatenate(found)
    return float(indices.sum() / (len(indices) or np.nan))
