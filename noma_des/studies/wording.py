"""A study's estimates in words and digits: what the terminal and the report both show."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from noma_des.analysis.labels import LINK, QOE, counted, shown_with_margin, value_text
from noma_des.studies import POLICY
from noma_des.studies.estimates import EDGE, intervals, varied_keys

OF_RATES = (
    "throughput_bps",
    "gini_long",
    "gini_short",
    "cell_edge_bps",
    "rate_latency_max_s",
    "zero_rate_share",
    "smoothing_buffer_bits",
    "users_at_target",
)
OF_PACKETS = "offered_bps", "cell_use", "packet_loss_rate", "delay_mean_s", "delay_p99_s", "queued_packets"
OF_GROUPS = "throughput_bps", "delay_p99_s"
MOST_GROUPS = 8


class Estimates(NamedTuple):
    title: str
    keys: list[str]  # as headings
    indicators: list[str]
    rows: list[list[str]]  # a point each: its values of the keys, then of the indicators


def topics(results: pd.DataFrame) -> dict[str, list[str]]:
    """The indicators that are worth showing, by topic."""

    def known(names: Iterable[str]) -> list[str]:
        return [name for name in names if name in results and results[name].notna().any()]

    groups = [name.removesuffix("users") for name in results.columns if name.endswith(".users")]
    of_groups = [group + name for name in OF_GROUPS for group in groups]
    found = {
        "Rates and fairness": [name for name in OF_RATES if name in results],
        "Delay, loss and load": [name for name in OF_PACKETS if results["offered_bytes"].any()],
        "Link": known(LINK),
        "Quality of experience": known(QOE),
        "Groups": known(of_groups) if len(groups) <= MOST_GROUPS else [],
    }
    return {topic: names for topic, names in found.items() if names}


def baseline_of(results: pd.DataFrame) -> dict[str, Any] | None:
    """Where policies are compared, the first is the yardstick."""
    return {POLICY: results[POLICY].iloc[0]} if POLICY in results and results[POLICY].nunique() > 1 else None


def estimates(results: pd.DataFrame, indicators: list[str]) -> list[Estimates]:
    """The means and, where policies are compared, the differences."""
    keys = varied_keys(results)
    counts = results.value_counts(keys).tolist() if keys else [len(results)]
    drops = ("" if min(counts) == max(counts) else f"{min(counts):,} to ") + counted(max(counts), "drop")
    baselines: dict[str, Any] = {f"Means over {drops}{', with 95% intervals' * (max(counts) > 1)}": None}
    if baseline := baseline_of(results):
        baselines[f"Differences from {baseline[POLICY]}, on the same drops"] = baseline
    headings = ["Policy" if key == POLICY else key for key in keys]
    return [
        Estimates(title, headings, indicators, _rows(results, indicators, baseline))
        for title, baseline in baselines.items()
    ]


def _rows(results: pd.DataFrame, indicators: list[str], baseline: dict[str, Any] | None) -> list[list[str]]:
    keys = varied_keys(results)
    rows: dict[tuple[Any, ...], list[str]] = {}
    for row in intervals(results, indicators, baseline=baseline).to_dict("records"):
        point = tuple(row[key] for key in keys)
        cell = shown_with_margin(row["indicator"], row["mean"], row["high"] - row["mean"], bool(baseline))
        rows.setdefault(point, [value_text(value) for value in point]).append(cell)
    return list(rows.values())


def notes(results: pd.DataFrame, indicators: list[str]) -> list[str]:
    """What a reader of these indicators' estimates must know."""
    found = ["The cell edge is the 5th percentile of all drops' users together."] * (EDGE in indicators)
    if results[indicators].isna().any(axis=None):
        found.append("A dash: undefined in some drop, as when a user is never served or no packet arrives.")
    if "throughput_bps" in indicators and (limited := int(results["load_limited"].sum())):
        found.append(f"In {counted(limited, 'run')} the offered load, not the cell, limits the throughput.")
    return found
