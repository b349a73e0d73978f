"""Indicators of users' rates."""

from typing import Any

import numpy as np

from noma_des.analysis.fairness import Floats, gini_long, gini_short, jain
from noma_des.analysis.measurement import Measurement
from noma_des.eventlog import LINK_COUNTS


def by_user(run: Measurement) -> dict[str, Any]:
    mean_bps = run.rate_bps.mean(axis=0)
    target_bps = _target_bps(run)
    was_served = run.log.rate_bps > 0
    latency_s = (was_served.argmax(axis=0) * run.log.tti_ns - run.first_data_ns) / 1e9
    return {
        "mean_rate_bps": mean_bps,
        "target_rate_bps": target_bps,
        "rate_latency_s": np.where(was_served.any(axis=0), latency_s, np.nan),
        "never_served": run.has_data.any(axis=0) & ~was_served.any(axis=0),
        "zero_rate_share": (run.has_data & ~was_served)[run.ttis].mean(axis=0),
        "smoothing_buffer_bits": _smoothing_buffer_bits(run.rate_bps, mean_bps, run.tti_s),
    }


def of_users(run: Measurement, users: dict[str, Any], members: Any) -> dict[str, Any]:
    """The indicators of the cell, or of the `members` of one group."""
    rates, mean_bps = run.rate_bps[:, members], users["mean_rate_bps"][members]
    never_served, latency_s = int(users["never_served"][members].sum()), users["rate_latency_s"][members]
    indicators = {
        "throughput_bps": mean_bps.sum(),
        "gini_long": gini_long(rates, run.scenario["scheduler"]["window_ttis"]),
        "gini_short": gini_short(rates),
        "jain": jain(mean_bps),
        "log_utility": np.log(mean_bps / 1e6).sum() if mean_bps.all() else np.nan,
        "cell_edge_bps": np.percentile(mean_bps, 5),
        "rate_latency_max_s": np.nan if never_served else np.fmax.reduce(latency_s),
        "users_never_served": never_served,
        "zero_rate_share": users["zero_rate_share"][members].mean(),
        "smoothing_buffer_bits": users["smoothing_buffer_bits"][members].mean(),
    }
    if not np.isnan(users["target_rate_bps"]).all():
        indicators["users_at_target"] = int(
            (mean_bps >= users["target_rate_bps"][members] * (1 - 1e-9)).sum()
        )
    return indicators


def of_link(run: Measurement) -> dict[str, Any]:
    indicators = {"cell_use": run.log.subbands_used[run.ttis].mean() / run.scenario["cell"]["subbands"]}
    if len(run.log.link):
        count = dict(zip(LINK_COUNTS, run.log.link[run.ttis].sum(axis=0).tolist(), strict=True))
        indicators["sic_failure_rate"] = count["sic_failures"] / (count["sic_attempts"] or np.nan)
        if run.scenario["link"]["block_errors"]:
            indicators["block_error_rate"] = count["new_block_errors"] / (count["new_blocks"] or np.nan)
            indicators["block_loss_rate"] = count["lost_blocks"] / (count["new_blocks"] or np.nan)
    return indicators


def _smoothing_buffer_bits(rates: Floats, mean_bps: Floats, tti_s: float) -> Floats:
    """Peak to peak of (delivered so far - mean rate x time). That ends at 0, where it starts."""
    ahead = rates - mean_bps
    return np.ptp(np.cumsum(ahead, axis=0, out=ahead), axis=0) * tti_s  # type: ignore[no-any-return]


def _target_bps(run: Measurement) -> Floats:
    """Each user's service rate; its mean over the measured time if a process changed it."""
    now_bps = np.array([settings.get("target_rate_bps", 0.0) for settings in run.settings])
    mean_bps = now_bps.copy()
    for change in run.log.events["change"]:
        if change["key"] == "target_rate_bps":
            share_left = np.clip((run.log.end_ns / 1e9 - change["time_s"]) / run.duration_s, 0, 1)
            mean_bps[change["user"]] += (change["value"] - now_bps[change["user"]]) * share_left
            now_bps[change["user"]] = change["value"]
    return np.where(mean_bps > 1e-6, mean_bps, np.nan)
