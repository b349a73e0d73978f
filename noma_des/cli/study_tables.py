"""A study's means and intervals, as tables that fit a terminal."""

import math
import textwrap
from typing import Any

import pandas as pd

from noma_des.analysis.labels import LINK, QOE, label
from noma_des.cli import terminal
from noma_des.studies.estimates import intervals
from noma_des.studies.study import USER_RATES, Study

WIDTH = 100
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


def print_study(study: Study, as_json: bool) -> None:
    results, keys = study.results, list(study.manifest.vary)
    if not as_json:
        results = results[[*keys, "drop", *_worth_showing(results), USER_RATES]]
    means, baseline = intervals(results), None
    if keys == ["scheduler.policy"] and results[keys[0]].nunique() > 1:
        baseline = {keys[0]: results[keys[0]].iloc[0]}
    differences = intervals(results, baseline=baseline) if baseline else means.iloc[:0]
    if as_json:
        return terminal.print_json(
            {
                "folder": str(study.folder).encode(errors="backslashreplace").decode(),
                "complete": not study.missing,
                "intervals": means.to_dict("records"),
                "baseline": baseline,
                "differences": differences.to_dict("records"),
                "failures": [
                    point.values | {"drop": record.drop, "error": record.error}
                    for point, record in study.failures
                ],
            }
        )
    if results.empty:
        return print("No run has finished.")
    counts = means.loc[means["indicator"] == "throughput_bps", "drops"]
    drops = f"{counts.min():,}" + (f" to {counts.max():,}" if counts.max() > counts.min() else "")
    print(f"Means over {drops} drop{'s' * (drops != '1')}, with 95% intervals")
    _print_tables(means, keys, "")
    if baseline:
        print(f"\nDifferences from {terminal.harmless(baseline[keys[0]])}, on the same drops")
        _print_tables(differences, keys, "+")
    if means["mean"].isna().any():
        print(
            "\nA dash: undefined in at least one drop, as when a user is never served or no packet arrives."
        )
    if "load_limited" in study.results and (limited := study.results["load_limited"].sum()):
        print(f"\nThe offered load limits the throughput in {limited:,} of the runs: subbands are to spare.")


def _worth_showing(results: pd.DataFrame) -> list[str]:
    def applies(key: str) -> bool:
        return key in results and bool(results[key].notna().any())

    has_packets = applies("offered_bytes") and results["offered_bytes"].any()
    groups = [name.removesuffix("users") for name in results.columns if name.endswith(".users")]
    of_groups = [f"{group}{key}" for key in ("throughput_bps", "delay_p99_s") for group in groups]
    always = [key for key in (*OF_RATES, *(OF_PACKETS if has_packets else ())) if key in results]
    return always + [key for key in (*LINK, *QOE, *of_groups) if applies(key)]


def _print_tables(estimates: pd.DataFrame, keys: list[str], sign: str) -> None:
    """A row per point. The indicators' columns fill as many tables as they need."""
    by_indicator = dict(iter(estimates.groupby("indicator", sort=False)))
    points = next(iter(by_indicator.values()))
    left = [
        [key, *(f"{value:.9g}" if isinstance(value, float) else str(value) for value in points[key])]
        for key in keys
    ]
    tables = [list(left)]
    for name, rows in by_indicator.items():
        group, _, key = str(name).rpartition(".")
        cells = [_cell(row, label(key).scale, sign) for row in rows.to_dict("records")]
        words = textwrap.wrap(label(key).name, max(8, *map(len, cells)), break_long_words=False)
        column = [
            "\n".join(filter(None, [group, *words, label(key).unit and f"({label(key).unit})"])),
            *cells,
        ]
        if len(tables[-1]) > len(left) and sum(map(_width, [*tables[-1], column])) > WIDTH + 2:
            tables.append(list(left))
        tables[-1].append(column)
    for table in tables:
        headings, *body = zip(*table, strict=True)
        print()
        terminal.print_table(headings, body, len(keys))


def _width(column: list[str]) -> int:
    return 2 + max(len(line) for cell in column for line in cell.split("\n"))


def _cell(row: dict[Any, Any], scale: float, sign: str) -> str:
    """The mean, to the digits that its interval supports."""
    mean, half_width = row["mean"] / scale, (row["high"] - row["low"]) / 2 / scale
    if math.isnan(mean):
        return "-"
    if not half_width > 1e-9 * abs(mean):
        plain = f"{mean:{sign},.0f}" if abs(mean) >= 1000 else f"{mean:{sign}.4g}" if mean else "0"
        return plain if math.isnan(half_width) else f"{plain} ±0"
    digits = min(max(0, -math.floor(math.log10(half_width / 3))), 6)
    return f"{mean:{sign},.{digits}f} ±{half_width:,.{digits}f}"
