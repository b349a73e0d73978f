"""Means with their 95% intervals, printed as Markdown."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import noma_des


class Column(NamedTuple):
    heading: str
    scale: float = 1.0
    decimals: int = 3


COLUMNS = {
    "throughput_bps": Column("Mbit/s", 1e6, 1),
    "gini_long": Column("`gini_long`", decimals=4),
    "gini_short": Column("`gini_short`", decimals=4),
    "cell_edge_bps": Column("Edge Mbit/s", 1e6, 2),
    "log_utility": Column("Log utility", decimals=2),
    "zero_rate_share": Column("Zero-rate share"),
    "rate_latency_max_s": Column("Worst rate latency, ms", 1e-3, 2),
    "smoothing_buffer_bits": Column("Smoothing buffer, kbit", 1e3, 1),
    "users_at_target": Column("Users at their rate", decimals=2),
}


def estimates(
    results: pd.DataFrame, indicators: list[str], baseline: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """A row per point. `table[indicator]` has its mean, and the wider side of its interval as `margin`."""
    keys = list(results.columns[: list(results.columns).index("drop")])
    found = noma_des.intervals(results, indicators, baseline=baseline).set_index(keys)
    found["margin"] = np.maximum(found["high"] - found["mean"], found["mean"] - found["low"])
    parts = {name: found.loc[found["indicator"] == name, ["mean", "margin"]] for name in indicators}
    return pd.concat(parts, axis="columns")


def relative(results: pd.DataFrame, indicators: list[str], baseline: Mapping[str, Any]) -> pd.DataFrame:
    """As `estimates`: the paired differences from one `baseline` point, as shares of its mean."""
    own = estimates(results[results[[*baseline]].eq(baseline).all(axis="columns")], indicators)
    means = own.xs("mean", axis="columns", level=1).iloc[0]
    return estimates(results, indicators, baseline).div(means.where(means > 0), level=0)


def texts(estimate: Any, column: Column, sign: str = "") -> "pd.Series[str]":
    """Each row of `estimate` as "mean ± margin"."""

    def text(mean: float, margin: float) -> str:
        if np.isnan(mean):
            return "undefined"
        if mean == margin == 0:
            return "0"
        interval = "" if np.isnan(margin) else f" ± {margin:.{column.decimals}f}"  # the edge needs five drops
        return f"{mean:{sign}.{column.decimals}f}{interval}"

    return pd.Series(map(text, *(estimate[key] / column.scale for key in ("mean", "margin"))), estimate.index)


def summary(
    results: pd.DataFrame, indicators: list[str], baseline: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """With a `baseline`, the paired differences from it."""
    table, sign = estimates(results, indicators, baseline), "+" if baseline else ""
    return pd.DataFrame({COLUMNS[key].heading: texts(table[key], COLUMNS[key], sign) for key in indicators})


def show(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index()
    headings = [str(name).removeprefix("scheduler.").replace("users.0.count", "users") for name in table]
    print(f"### {title}\n")
    for row in (headings, ["---"] * len(headings), *table.itertuples(index=False)):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def ranges(
    results: pd.DataFrame, columns: Mapping[str, Column], baseline: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """A row per point, as "value (low to high)". Pooled quantiles count what was dropped or is unfinished."""
    keys = list(results.columns[: list(results.columns).index("drop")])
    found = noma_des.intervals(results, columns, baseline=baseline, include_left_out=True).set_index(keys)
    table = {}
    for indicator, (heading, scale, decimals) in columns.items():
        rows = found.loc[found["indicator"] == indicator, ["mean", "low", "high"]] / scale
        numbers = rows.map(f"{{:.{decimals}f}}".format)
        table[heading] = numbers["mean"] + " (" + numbers["low"] + " to " + numbers["high"] + ")"
    return pd.DataFrame(table)
