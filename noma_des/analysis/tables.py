"""The log's events as pandas tables."""

from typing import Any

import numpy as np
import pandas as pd

from noma_des.eventlog import DELIVERED, OUTCOMES, QUEUED
from noma_des.eventlog.recording import Recording


def by_tti_and_user(values: Any) -> pd.DataFrame:
    return pd.DataFrame(values, copy=True).rename_axis(index="tti", columns="user")


def of_users(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns).rename_axis(index="user")


def of_groups(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    known = {
        name: {key: np.nan if value is None else value for key, value in row.items()}
        for name, row in rows.items()
    }
    return pd.DataFrame.from_dict(known, orient="index").rename_axis(index="group")


def packets(log: Recording) -> pd.DataFrame:
    """Built a column at a time, with few copies: a long run has millions of packets."""
    columns = log.packets
    order = np.lexsort((columns["user"], columns["arrival_ns"]))
    outcome = columns["outcome"][order]

    def seconds(time_ns: Any, is_known: Any) -> Any:
        return np.divide(time_ns[order], 1e9, out=np.full(len(order), np.nan), where=is_known)

    table = {
        "user": columns["user"][order].astype(np.int64),
        "arrival_s": seconds(columns["arrival_ns"], True),
        "size_bytes": columns["size_bytes"][order],
        "delivered_s": seconds(columns["ended_ns"], outcome == DELIVERED),
        "outcome": pd.Categorical.from_codes(outcome, pd.Index(OUTCOMES)),
        "delay_s": seconds(columns["ended_ns"] - columns["arrival_ns"], outcome == DELIVERED),
        "ended_s": seconds(columns["ended_ns"], outcome != QUEUED),
        "message": columns["message"][order],
    }
    return pd.DataFrame(table, copy=False)


def grants(log: Recording) -> pd.DataFrame:
    columns = log.grants()
    cell = columns.pop("cell")
    return pd.DataFrame(columns | ({"cell": cell} if log.start["cells"] > 1 else {}), copy=False)


def positions(log: Recording) -> pd.DataFrame:
    events, users = log.events["positions"], len(log.start["users"])
    table = {"time_s": np.repeat([event["tti"] * log.tti_ns / 1e9 for event in events], users)}
    table["user"] = np.tile(np.arange(users), len(events))
    table |= {key: np.ravel([event[key] for event in events]) for key in ("x_m", "y_m", "mean_snr")}
    table["mean_snr_db"] = 10 * np.log10(table.pop("mean_snr"))
    return pd.DataFrame(table)


def records(log: Recording, name: str) -> pd.DataFrame:
    events = (event for event in log.events["record"] if event["name"] == name)
    rows = [{"time_s": event["time_s"], "user": event["user"]} | event["fields"] for event in events]
    return pd.DataFrame(rows, columns=None if rows else ["time_s", "user"])
