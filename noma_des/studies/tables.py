"""A study's estimates in words and digits: what the terminal, tables for a paper and the report all show."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_des.analysis.delays import OF_MESSAGES
from noma_des.core.errors import InputError, suggest
from noma_des.core.words import counted, four_digits
from noma_des.presentation.absence import OF_BOTH_DIRECTIONS
from noma_des.presentation.beams import USE_WITH_BEAMS
from noma_des.presentation.indicators import (
    AT_LEAST,
    LINK,
    QOE,
    Indicator,
    declared,
    is_metric,
    listed,
    pooled_indicator,
)
from noma_des.presentation.labels import UPLINK, Label, Labels, labels_in
from noma_des.presentation.markup import FORMATS
from noma_des.studies import SCHEMES
from noma_des.studies.statistics import pooling
from noma_des.studies.statistics.cautions import lossy_by_direction, overloaded_by_carrier, overloaded_points
from noma_des.studies.statistics.estimates import intervals, open_ends
from noma_des.studies.statistics.results import (
    PointValues,
    baseline_in,
    directions_of,
    has_only_replies,
    has_uplink,
    names_beyond,
    own_columns,
    partner_of,
    rows_by_point,
    rows_with_beams,
    runs_of,
    varied_keys,
)

POOLED_DELAY, BUFFER = "delay_s@0.99", "buffer_needed_bytes"
POOLED_LATENCY = "rate_latency_s@0.99"
# A sender has to ask before it is served, each time that its buffer has been empty.
OF_SENDERS = ["rate_latency_mean_s", POOLED_LATENCY, "delay_mean_request_s"]
OF_REPLIES = ["delay_mean_s", "delay_p99_s", "throughput_bps", "cell_use"]
METRICS, TRAFFIC, REPLIES = "Your metrics", "Delay, loss and load", "Replies"
MOST_GROUPS = 8
OVERLOADED = "*"


class Estimates(NamedTuple):
    title: str
    keys: list[str]  # as headings
    indicators: list[Indicator]
    rows: list[list[str]]  # a point each: its values of the keys, then of the indicators
    notes: list[str]  # what a reader must know of them

    @property
    def headings(self) -> list[str]:
        return [*self.keys, *(each.heading for each in self.indicators)]


def table(
    results: pd.DataFrame,
    indicators: Iterable[str] | None = None,
    *,
    baseline: Mapping[str, Any] | None = None,
    relative: bool = False,
    include_left_out: bool = False,
    decimals: int | Mapping[str, int] | None = None,
    ends: bool = False,
    labels: Labels = None,
    format: str = "markdown",
) -> str:
    """What `intervals` gives, with names, units and notes, as "markdown" or "latex" (which uses booktabs).

    It has a row per point and a column per indicator. `indicators` defaults to those that commands print.
    Numbers have the digits that their intervals support, unless `decimals` fixes them: for all indicators, or
    as a dict for some. With `ends`, every interval is shown by its ends, and not only an uneven one.

    `labels` gives the text to show for any indicator, metric, varied key or value. The unit is added to it,
    unless it ends in one, as "Latency (s)" does: then the numbers are converted to that.
    """
    if not isinstance(format, str) or format not in FORMATS:
        raise InputError(f"format: {format!r} is unknown. {suggest(str(format), FORMATS)}")
    varied_keys(results)  # which checks them
    if indicators is None:
        indicators = usual_indicators(results)
    names = [indicators] if isinstance(indicators, str) else list(dict.fromkeys(indicators))
    if not names:
        raise InputError('indicators: name at least one, such as ["throughput_bps"].')
    digits = decimals if isinstance(decimals, Mapping) else dict.fromkeys(names, decimals)
    for name, count in digits.items():
        if name not in names:
            raise InputError(f"decimals: {name!r} is not in this table. {suggest(str(name), names)}")
        if count is not None and not (isinstance(count, Integral) and count in range(16)):
            raise InputError(f"decimals: {count!r} is no number of digits. Give 0 to 15.")
    found = estimates(results, names, baseline, relative, include_left_out, digits, ends, labels)
    rows = [found.headings, *found.rows]
    return FORMATS[format](found.title, rows, len(found.keys), found.notes, (labels or {}).values())


def topics(results: pd.DataFrame) -> dict[tuple[str, str], list[str]]:
    """The indicators that are worth showing, by direction and topic. What has only replies comes last."""
    directions, keys = directions_of(results), varied_keys(results)
    metrics = [name for run in runs_of(results) or () for name in run.record.metrics] + own_columns(results)
    found, of_replies = {("", METRICS): _known(results, dict.fromkeys(metrics))}, {}
    for way, own in directions.items():
        if len(directions) > 1 and has_only_replies(own):
            is_used = own.filter(["offered_bytes"]).any(axis=None)
            of_replies[way, REPLIES] = [way + name for name in _known(own, OF_REPLIES) if is_used]
        else:
            shown = {name for names in found.values() for name in names} & OF_BOTH_DIRECTIONS
            for topic, names in _topics(own, is_uplink=bool(way)).items():
                found[way, topic] = [
                    way + each for each in names if each not in shown and way + each not in keys
                ]
    return {topic: names for topic, names in (found | of_replies).items() if names}


def _known(results: pd.DataFrame, names: Iterable[str]) -> list[str]:
    return [name for name in names if name in results and results[name].notna().any()]


def _topics(results: pd.DataFrame, is_uplink: bool) -> dict[str, list[str]]:
    """Of one direction. With traffic, delay and experience come first."""
    known = partial(_known, results)
    runs, has_packets = runs_of(results) or [], "offered_bytes" in results and results["offered_bytes"].any()
    groups = [name.rpartition(".")[0] for name in results.columns if name.endswith(".throughput_bps")]
    of_groups = [f"{group}.{name}" for name in listed(lambda each: each.study_groups) for group in groups]
    of_traffic = [name for name in listed(lambda each: each.study_traffic) if name in results]
    for name in OF_MESSAGES:  # which only repeat the packets' where each message is one
        if name in of_traffic and results[name].equals(results.get(name.removeprefix("message_"))):  # type: ignore[arg-type]
            of_traffic.remove(name)
    if runs and all(run.record.details for run in runs) and known(["delay_p99_s"]):
        of_traffic.insert(of_traffic.index("delay_p99_s") + 1, POOLED_DELAY)
    waits = [
        name for name in OF_SENDERS if known([own_percentile(name)]) and (runs or not pooled_indicator(name))
    ]
    of_rates = listed(
        lambda each: each.study_rates * (each.printed != "in a network" or "handovers" in results)
    )
    return {
        TRAFFIC: of_traffic if has_packets else [],
        "Wait for a first grant": waits if has_packets and is_uplink else [],
        "Quality of experience": known(QOE),
        "Rates and fairness": [name for name in of_rates if name in results],
        "Link": known([*LINK, "mean_power_w"] if is_uplink else LINK),
        "Groups": known(of_groups) if len(groups) <= MOST_GROUPS else [],
    }


def own_percentile(name: str) -> str:
    """Of a pooled 99th percentile, the column that has each drop's own. Any other name stays."""
    return name.replace("_s@0.99", "_p99_s")


def usual_indicators(results: pd.DataFrame) -> list[str]:
    return [name for names in topics(results).values() for name in names]


def baseline_of(results: pd.DataFrame) -> dict[str, Any] | None:
    """Where policies or variants are compared, the first is the yardstick."""
    for key in SCHEMES:
        if key in results and results[key].nunique() > 1:
            return {key: results[key].iloc[0]}
    return None


def estimates(
    results: pd.DataFrame,
    names: list[str],
    baseline: Mapping[str, Any] | None = None,
    relative: bool = False,
    include_left_out: bool = False,
    decimals: Mapping[str, int | None] | None = None,
    ends: bool = False,
    labels: Labels = None,
    keys_as_typed: bool = False,
) -> Estimates:
    """The means, or the differences from a `baseline`."""
    keys = varied_keys(results)
    found = intervals(results, names, baseline=baseline, relative=relative, include_left_out=include_left_out)
    settings, columns = labels_in(results, keys, declared_in(results, names), labels, names_beyond(results))
    if keys_as_typed:
        settings |= {key: Label(key) for key in keys if key not in SCHEMES}
    if relative:
        columns = {name: Indicator(f"{own.name}, change", "%", 0.01) for name, own in columns.items()}
    lower_bounds, overloaded = lower_bounds_in(results, names, include_left_out), overloaded_points(results)
    versus = baseline_in(results, baseline or {})
    rows: dict[PointValues, list[str]] = {}
    for *values, name, mean, low, high, _ in found.itertuples(index=False):
        if (point := tuple(values)) not in rows:
            rows[point] = [settings[key].number(value) for key, value in zip(keys, point, strict=True)]
            if keys and (point in overloaded or partner_of(point, keys, versus) in overloaded):
                rows[point][-1] += OVERLOADED
        text = cell(columns[name], mean, low, high, bool(baseline), (decimals or {}).get(name), ends)
        is_marked = (point, name) in lower_bounds and not (baseline or math.isnan(mean))
        rows[point].append(AT_LEAST + text if is_marked else text)
    cells = [text for row in rows.values() for text in row[len(keys) :]]
    notes = [*_notes(results, settings, names, cells, bool(lower_bounds), include_left_out, bool(baseline))]
    notes += _on_dashes(results, [*found.loc[found["mean"].isna(), "indicator"].unique()])
    if np.any(open_ends(found, relative)):
        least = "-100%" if relative else "0"
        notes.append(
            f"An interval without an end, or one down to {least}, has too few samples under it. Add drops."
        )
    if relative and "-" in cells:
        notes.append("A change from a baseline of 0 or less is undefined too.")
    headings = [own.heading for own in settings.values()]
    title = _title(results, settings, names, versus, relative)
    return Estimates(title, headings, [*columns.values()], [*rows.values()], notes)


def declared_in(results: pd.DataFrame, names: Iterable[str]) -> dict[str, Indicator]:
    is_up = has_uplink(results)
    return {name: declared(name, is_up) for name in names}


def _title(
    results: pd.DataFrame,
    settings: dict[str, Label],
    names: list[str],
    baseline: Mapping[str, Any],
    relative: bool,
) -> str:
    if baseline:
        other = ", ".join(settings[key].text(value) for key, value in baseline.items())
        return f"{'Relative differences' if relative else 'Differences'} from {other}, on the same drops"
    sizes = [*map(len, rows_by_point(results, varied_keys(results)).values())]
    drops = ("" if min(sizes) == max(sizes) else f"{min(sizes):,} to ") + counted(max(sizes), "drop")
    title = f"Means over {drops}, with 95% intervals" if max(sizes) > 1 else f"Means over {drops}"
    return f"{title}; pooled where a heading says so" if any(map(pooled_indicator, names)) else title


def _notes(
    results: pd.DataFrame,
    settings: dict[str, Label],
    names: list[str],
    cells: list[str],
    has_lower_bounds: bool,
    include_left_out: bool,
    has_baseline: bool,
) -> Iterator[str]:
    has_pooled = any(map(pooled_indicator, names))
    if has_pooled or any(name.endswith(("_p50_s", "_p95_s", "_p99_s", "_p999_s")) for name in names):
        yield "A pooled percentile is of all drops' samples together. Any other is a mean over the drops."
    if has_pooled and include_left_out:
        yield "Pooled percentiles count what is still waiting too, and a dropped packet as infinitely late."
    if any(declared(name).rate_quantile for name in names):
        yield "The cell edge is pooled: the 5th percentile of all drops' users together."
    if any(text.startswith(AT_LEAST) for text in cells):
        yield f"{AT_LEAST} marks a lower bound: what was dropped or is still waiting would raise it."
    elif has_lower_bounds:
        yield "Some figures behind these leave out what was dropped or is still waiting."
    elif _may_hide_lower_bounds(results, names):
        yield "This table was read from a file, so lower bounds are not marked. load_study keeps the marks."
    if any(re.fullmatch(r"\+?0(\.0*)? ±0", text) for text in cells):
        yield "0 ±0 says only that no drop had any. It does not rule out what is rare."
    if UPLINK + "interference_over_thermal_db" in names:
        yield "A lone cell assumes its interference. Only in a network does NOMA's extra power raise it."
    if "cell_use" in names and rows_with_beams(results).any():
        yield USE_WITH_BEAMS
    for lossy in lossy_by_direction(results):
        point, note = next(iter(lossy.items()))
        yield f"At {', '.join(map(Label.text, settings.values(), point))}: {note}" if point else note
    if carriers := " or ".join(overloaded_by_carrier(results)):
        mark = f"{OVERLOADED} " if varied_keys(results) else ""
        both = " A difference is marked if either side is." if has_baseline or baseline_of(results) else ""
        yield f"{mark}Overloaded: the offered load exceeds what {carriers} carries.{both}"
    for way, own in directions_of(results).items():
        limited = int(own.get("load_limited", np.array(0)).sum())
        if f"{way}throughput_bps" in names and limited:
            what = "uplink's throughput" if way else "throughput"
            yield f"In {counted(limited, 'run')} the offered load, not the cell, limits the {what}."


def _on_dashes(results: pd.DataFrame, undefined: list[str]) -> Iterator[str]:
    """Why these indicators have no mean at some point."""
    hidden = [
        name
        for name in undefined
        if name.endswith(BUFFER)
        and (results[name].isna() & (results.get(name.replace(BUFFER, "overflow_bytes"), 0) > 0)).any()
    ]
    if hidden:
        yield "A dash for the buffer needed: a buffer overflowed too often to tell. Raise its limit."
    if len(hidden) < len(undefined):
        yield (
            "A dash: undefined in some drop, as when it does not apply, a user is never served "
            "or no packet arrives."
        )
    if upward := _known(results, [UPLINK + name for name in undefined]):
        yield f"The uplink has columns of its own, such as {upward[0]}."


def _may_hide_lower_bounds(results: pd.DataFrame, names: list[str]) -> bool:
    """Only the runs' details say which waits would be longer with what never ended."""
    has_waits = any(name.endswith("_s") and not is_metric(name) for name in names)
    signs = "dropped_bytes", "queued_packets", "users_never_served"
    unfinished = results.filter([way + name for way in directions_of(results) for name in signs])
    return has_waits and bool(unfinished.any(axis=None)) and not runs_of(results)


def baselines(results: pd.DataFrame) -> list[dict[str, Any] | None]:
    """Of the usual tables: none for the means, and then one for the differences."""
    return [None, baseline] if (baseline := baseline_of(results)) else [None]


def lower_bounds_in(
    results: pd.DataFrame, names: list[str], with_left_out: bool
) -> set[tuple[PointValues, str]]:
    """The figures that what was dropped or is still waiting would raise."""
    if not (runs := runs_of(results)):
        return set()
    points = rows_by_point(results, varied_keys(results)).items()
    found = {
        (point, name)
        for point, rows in points
        for name in names
        if any(runs[row].record.is_lower_bound(name) for row in rows)
    }
    for name in names:
        if pooled := pooled_indicator(name):
            for point, pool in pooling.pooled_points(results, pooled.quantity, pooled.group).items():
                if pool.is_lower_bound(np.array([pooled.quantile]), with_left_out)[0]:
                    found.add((point, name))
    return found


def cell(
    own: Indicator, mean: float, low: float, high: float, signed: bool, decimals: int | None, ends: bool
) -> str:
    """In the indicator's unit, and to the digits that the interval supports. An uneven one shows its ends."""
    if math.isnan(mean):
        return "-"
    margin = max(high - mean, mean - low)
    is_possible = signed or own.least <= mean - margin <= mean + margin <= own.most
    is_even = min(high - mean, mean - low) > 0.8 * margin and is_possible and not ends
    mean, low, high, margin = (value / own.scale for value in (mean, low, high, margin))
    text, style = ("+" if signed and mean > 0 else "") + four_digits(mean + 0.0), ".3g"
    is_exact = margin <= 1e-9 * abs(mean)  # but for rounding errors
    if decimals is None and math.isfinite(margin) and not is_exact:
        decimals = max(
            0, -math.floor(math.log10((margin if is_even else min(margin, abs(mean) or margin)) / 3))
        )
        if decimals > 8:
            return f"{text} ±{margin:.0e}" if is_even else f"{text} ({low:.2g} to {high:.2g})"
    if decimals is not None:
        text, style = f"{mean:{'+' if signed else ''}z,.{decimals}f}", f"z,.{decimals}f"
    if math.isnan(margin) or math.isinf(mean):
        return text
    if is_exact:
        return f"{text} ±0"
    return f"{text} ±{margin:{style}}" if is_even else f"{text} ({low:{style}} to {high:{style}})"
