"""Indicators of users' rates."""

from typing import Any

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Floats, ratio
from noma_des.analysis.fairness import gini
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.timeline import blocks
from noma_des.eventlog import LINK_COUNTS


class Rates:
    """Its arrays are by user, over the measured TTIs in which each is present."""

    def __init__(self, run: Measurement) -> None:
        self._run = run
        self.summed_bps, swing_bps = np.zeros((2, run.roster.users))
        for block in blocks(run):
            rate_bps = block.read(run.log.rate_bps)
            self.summed_bps[block.users] = summed_bps = block.sums(rate_bps)
            # Delivered so far, less the mean rate times the time. It ends where it began.
            rate_bps -= (summed_bps / block.lengths).repeat(block.lengths)
            ahead = np.cumsum(rate_bps, out=rate_bps)
            peaks = np.maximum.reduceat(ahead, block.starts), np.minimum.reduceat(ahead, block.starts)
            swing_bps[block.users] = peaks[0] - peaks[1]
        self.mean_bps = ratio(self.summed_bps, run.present_ttis)
        self.smoothing_bits = np.where(run.present_ttis, swing_bps * run.tti_s, np.nan)
        self.target_bps = _target_bps(run)

    def of(self, users: Bins) -> Columns:
        """A row for the cell, or for each group."""
        run, is_present = self._run, self._run.present_ttis > 0
        present, mean_bps = users.at(is_present), self.mean_bps[is_present]
        counts, window_ttis = present.counts(), run.scenario["scheduler"]["window_ttis"]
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
            columns["users_at_target"] = users.counts(self.mean_bps >= self.target_bps * (1 - 1e-9))
        return columns

    def by_user(self) -> Columns:
        return {
            "mean_rate_bps": self.mean_bps,
            "target_rate_bps": self.target_bps,
            "smoothing_buffer_bits": self.smoothing_bits,
        }


def of_link(run: Measurement) -> dict[str, Any]:
    indicators = {"cell_use": run.log.subbands_used[run.ttis].mean() / run.scenario["cell"]["subbands"]}
    if len(run.log.link):
        count = dict(zip(LINK_COUNTS, run.log.link[run.ttis].sum(axis=0).tolist(), strict=True))
        indicators["sic_failure_rate"] = count["sic_failures"] / (count["sic_attempts"] or np.nan)
        if run.scenario["link"]["block_errors"]:
            indicators["block_error_rate"] = count["new_block_errors"] / (count["new_blocks"] or np.nan)
            indicators["block_loss_rate"] = count["lost_blocks"] / (count["new_blocks"] or np.nan)
    return indicators


def _target_bps(run: Measurement) -> Floats:
    """Each user's service rate; its mean over the user's measured time if a process changed it."""
    now_bps = np.array([group.get("target_rate_bps", 0.0) for group in run.roster.groups])[run.roster.group]
    mean_bps = now_bps.copy()
    for change in run.log.events["change"]:
        if change["key"] == "target_rate_bps":
            user = change["user"]
            left_ttis = run.measured_stays[1, user] - change["time_s"] / run.tti_s
            share_left = np.clip(left_ttis / max(run.present_ttis[user], 1), 0, 1)
            mean_bps[user] += (change["value"] - now_bps[user]) * share_left
            now_bps[user] = change["value"]
    return np.where(mean_bps > 1e-6, mean_bps, np.nan)
