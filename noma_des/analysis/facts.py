"""The columns that say who a user or a flow is, rather than how it fared."""

import numpy as np

from noma_des.analysis.bins import Columns
from noma_des.analysis.measurement import Measurement
from noma_des.core.clock import NEVER_NS
from noma_des.eventlog import NO_TRAFFIC


def of_users(run: Measurement) -> Columns:
    roster = run.roster
    models: list[list[str]] = [[] for _ in roster.groups]
    for kind in roster.kinds:
        models[kind.group] += [] if kind.model == NO_TRAFFIC else [kind.model]
    columns = {
        "group": np.array(roster.group_names, object)[roster.group],
        "traffic": np.array([" + ".join(each) or NO_TRAFFIC for each in models], object)[roster.group],
        "cell": roster.cell,
    }
    if any("arrivals" in group for group in roster.groups):
        columns["joined_s"] = run.log.users["joined_ns"] / 1e9
        columns["left_s"] = np.where(roster.left_ns < NEVER_NS, roster.left_ns / 1e9, np.nan)
    return columns | _first_places(run)


def _first_places(run: Measurement) -> Columns:
    """A replayed channel has none. In a network, no one base station is at the origin."""
    if not (events := run.log.events["positions"]):
        return {}
    x_m, y_m, mean_snr = places = np.full((3, run.roster.users + 1), np.nan)
    is_seen = np.zeros(run.roster.users + 1, bool)
    for event in events:
        user = np.array(event["user"], int).clip(max=run.roster.users)  # a spare column, for a log cut short
        if (is_new := ~is_seen[user]).any():
            places[:, user[is_new]] = np.array([event["x_m"], event["y_m"], event["mean_snr"]])[:, is_new]
            is_seen[user] = True
    if run.is_uplink and run.log.start["cells"] > 1:  # where nothing has interfered yet in the first TTI
        for event in reversed([each for each in events if each["tti"]]):
            mean_snr[np.array(event["user"], int).clip(max=run.roster.users)] = event["mean_snr"]
    columns = {"x_m": x_m, "y_m": y_m}
    if run.log.start["cells"] == 1:
        columns["distance_m"] = np.hypot(x_m, y_m)
    with np.errstate(divide="ignore"):  # a measured link may start with nothing
        columns["mean_snr_db"] = 10 * np.log10(mean_snr)
    return {key: column[:-1] for key, column in columns.items()}


def of_flows(run: Measurement) -> Columns:
    roster = run.roster
    budget_s = roster.by_flow(lambda kind: np.inf if kind.is_full_buffer else kind.budget_s)
    return {
        "user": roster.user,
        "flow": roster.by_flow(lambda kind: kind.name).astype(object),
        "group": np.array(roster.group_names, object)[roster.group[roster.user]],
        "traffic": roster.by_flow(lambda kind: kind.model).astype(object),
        "delay_budget_s": np.where(np.isinf(budget_s), np.nan, budget_s),
    }
