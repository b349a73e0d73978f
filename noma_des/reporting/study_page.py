"""What the report of a study shows."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_des import figures
from noma_des.core.words import counted
from noma_des.figures.budgets import STRETCHED, is_share_in_budget
from noma_des.figures.parts import groups_with_parts
from noma_des.figures.studies import default_x, is_numeric, rank_of
from noma_des.presentation.beams import USE_WITH_BEAMS
from noma_des.presentation.labels import SPELLINGS, Label, settings_in
from noma_des.reporting.page import MOST_ROWS, Page, PageTable, Picture, Section, picture, settings_section
from noma_des.studies import POLICY, UPLINK_POLICY, tables
from noma_des.studies.records import USER_RATE, USER_RATES
from noma_des.studies.statistics import cautions
from noma_des.studies.statistics.pooling import KEPT_WITH
from noma_des.studies.statistics.results import (
    directions_of,
    has_only_replies,
    required_runs_of,
    rows_by_point,
    rows_with_beams,
    varied_keys,
)
from noma_des.studies.storage.reading import Study

TAILS = {
    "delay_s": "Delays of all drops' delivered packets together",
    "queue_bytes": "The queues of all drops' users, in all their TTIs together",
}
LATENCIES = {"rate_latency_s": "The waits of all drops for a first grant, when data reached an empty buffer"}
MOST_VALUES_NAMED, MOST_COLUMNS, MOST_GROUPS_DRAWN = 12, 8, 4
MOST_NUMBERS, MOST_NAMES, MOST_CURVES, MOST_PANELS = 50, 20, 9, 3


class Panel(NamedTuple):
    """The rows for one figure. The keys that are fixed in it have no column."""

    fixed: str
    results: pd.DataFrame


def study_page(study: Study, name: str) -> Page:
    manifest, results = study.manifest, study.results
    sections = [overview := Section("The study", "No run has finished.")]
    if not results.empty:
        shown = panels(results)
        overview.text = _how_to_read(results, shown)
        for (way, title), names in _topics(results).items():
            sections.append(_topic(_titled(way, title), names, results, shown))
            if way + tables.POOLED_DELAY in names:
                sections[-1].pictures[:0] = _tails(shown, way, TAILS, "delay_p99_s") + _delay_parts(
                    shown, way
                )
            if way + tables.POOLED_LATENCY in names:
                sections[-1].pictures[:0] = _tails(shown, way, LATENCIES, "rate_latency_p99_s")
            if f"{way}cell_edge_bps" in names:
                sections.append(Section(_titled(way, "Users' rates"), pictures=_user_rates(shown, way)))
    values = pd.DataFrame({key: pd.Series(each, dtype=object) for key, each in manifest.vary.items()})
    values = values.join(results.iloc[:0].filter(regex=r"\.users$"))
    values.attrs = results.attrs
    named = {key: spellings[-1] for key, spellings in results.attrs.get(SPELLINGS, {}).items()}
    if varied := [
        [each.heading, named.get(key, key), _listed(each, manifest.vary[key])]
        for key, each in settings_in(values, list(manifest.vary)).items()
    ]:
        overview.tables.append(PageTable(["Varied", "Key", "Values"], varied, text_columns=3))
    notes = study.warnings
    for key, with_names in named.items():
        notes = [note.replace(f"{key}=", f"{with_names}=") for note in notes]
    text = "Every setting of one point. Each point has its own file in points/."
    sections.append(settings_section(text, manifest.scenario, manifest.versions))
    subtitle = f"A study of {counted(len(manifest.points), 'point')}, with {counted(len(results), 'run')}."
    return Page(name, subtitle, notes, sections)


def _topics(results: pd.DataFrame) -> dict[tuple[str, str], list[str]]:
    """A page has room for more than a terminal."""
    topics, directions = tables.topics(results), directions_of(results)
    for way, own in directions.items():
        if len(directions) > 1 and has_only_replies(own):
            continue
        power_w = own.get("mean_power_w")
        if power_w is not None and power_w.min() < 0.999 * power_w.max():  # full buffers always take all
            if f"{way}mean_power_w" in topics.get((way, "Link"), ()):  # where a terminal has the uplink's
                topics[way, "Link"].remove(f"{way}mean_power_w")
            topics[way, "Power"] = [f"{way}mean_power_w", f"{way}bits_per_joule"]
        if "packets_in_budget" in own and (own["packets_in_budget"] < 1).any():
            topics.setdefault((way, tables.TRAFFIC), []).append(f"{way}packets_in_budget")
    first = [way for way, title in topics if title != tables.METRICS][:1]
    return dict(
        sorted(topics.items(), key=lambda each: each[0][1] != tables.METRICS and each[0][0] not in first)
    )


def _titled(way: str, title: str) -> str:
    if title == tables.REPLIES:
        return f"Replies in the {'up' if way else 'down'}link"
    return f"Uplink: {title[0].lower()}{title[1:]}" if way else title


def _listed(setting: Label, values: list[Any]) -> str:
    texts = [setting.number(value) for value in values]
    if len(texts) > MOST_VALUES_NAMED:
        texts[MOST_VALUES_NAMED // 2 : -1] = [f"… ({len(texts):,} in all) …"]
    return "; ".join(texts)


def _how_to_read(results: pd.DataFrame, shown: list[Panel]) -> str:
    notes = ["Bars and ± give 95% intervals, which take two drops or more, and five for the cell edge."]
    if tables.baseline_of(results):
        notes.append(
            "All points meet the same drops, so judge them by the tables of differences: "
            "two can differ clearly though their bars overlap."
        )
    if cautions.overloaded_points(results):
        notes.append("A ring marks an overloaded point, whose delays depend on the length of the runs.")
    if (drawn := sum(len(panel.results) for panel in shown)) < len(results):
        notes.append(f"The figures have room for the points of {drawn:,} runs only; results.csv holds all.")
    return " ".join(notes)


def _topic(title: str, indicators: list[str], results: pd.DataFrame, shown: list[Panel]) -> Section:
    keys, section, own = varied_keys(results), Section(title), tables.declared_in(results, indicators)
    for indicator, panel in itertools.product(indicators, shown):
        if keys and _is_worth_drawing(panel.results, indicator):
            caption = own[indicator].caption + (f" At {panel.fixed}." if panel.fixed else "")
            if indicator == "cell_use" and rows_with_beams(panel.results).any():
                caption += f" {USE_WITH_BEAMS}"
            caption += STRETCHED if is_share_in_budget(own[indicator]) else ""
            section.pictures.append(picture(figures.sweep_curve(panel.results, indicator), caption.strip()))
    listed = results[results.groupby(keys, sort=False).ngroup() < MOST_ROWS] if keys else results
    found = [tables.estimates(listed, indicators, baseline) for baseline in tables.baselines(listed)]
    for estimates in found:
        section.tables += _tables(estimates)
    notes = [f"These are the first {MOST_ROWS} points."] if len(listed) < len(results) else []
    section.tables[-1].note = " ".join(notes + found[0].notes)
    return section


def _tables(estimates: tables.Estimates) -> list[PageTable]:
    """As many as the page's width calls for."""
    title, keys, indicators, rows, _ = estimates
    headings, left = estimates.headings, len(keys)
    tables: list[PageTable] = []
    for columns in np.array_split(range(left, len(headings)), math.ceil(len(indicators) / MOST_COLUMNS)):
        top, *body = ([row[index] for index in (*range(left), *columns)] for row in (headings, *rows))
        tables.append(PageTable(top, body, text_columns=left, title="" if tables else title))
    return tables


def _is_worth_drawing(results: pd.DataFrame, indicator: str) -> bool:
    """It varies, and is defined in every drop of some point."""
    indicator = tables.own_percentile(indicator)
    return _is_known(results, indicator) and results[indicator].nunique() > 1


def _is_known(results: pd.DataFrame, indicator: str) -> bool:
    """In every drop of some point."""
    points = rows_by_point(results, varied_keys(results)).values()
    return any(results[indicator].iloc[rows].notna().all() for rows in points)


def _one_way(shown: list[Panel], way: str) -> Iterator[tuple[pd.DataFrame, str]]:
    """As `_few_curves`, of the panels that have this direction."""
    for results, where in map(_few_curves, shown):
        if (own := directions_of(results).get(way)) is not None:
            yield own, where


def _user_rates(shown: list[Panel], way: str) -> list[Picture]:
    labels = {USER_RATE: "Mean uplink rate of a user"} if way else None
    return [
        picture(figures.rate_distribution(results, labels=labels), f"Users' mean rates in all drops{where}.")
        for results, where in _one_way(shown, way)
        if any(results[USER_RATES])
    ]


def _tails(shown: list[Panel], way: str, captions: dict[str, str], sign: str) -> list[Picture]:
    """Of the panels in which the indicator `sign` is known."""
    return [
        picture(figures.pooled_distribution(results, way + quantity), f"{caption}{where}.")
        for quantity, caption in captions.items()
        for results, where in map(_few_curves, shown)
        if results[way + sign].notna().any() and _is_kept(results, quantity)
    ]


def _delay_parts(shown: list[Panel], way: str) -> list[Picture]:
    """By group or flow if they are few, since a download's many packets would hide a call's."""
    pictures = []
    for results, where in _one_way(shown, way):
        known = groups_with_parts(results)
        finest = [name for name in known if name and not any(each.startswith(f"{name}.") for each in known)]
        for name in finest if 1 < len(finest) <= MOST_GROUPS_DRAWN else known[:1]:
            if _is_known(results, f"{name}.delay_mean_s".removeprefix(".")):
                caption = f"Where the time of delivered packets{name and f' of {name}'} went{where}."
                figure = figures.delay_parts(results, group=name)
                pictures.append(picture(figure, f"{caption} Each bar is a mean over the drops."))
    return pictures


def _is_kept(results: pd.DataFrame, quantity: str) -> bool:
    """An earlier version's study lacks the later quantities."""
    return quantity not in KEPT_WITH or KEPT_WITH[quantity] in required_runs_of(results)[0].record.summary


def _few_curves(panel: Panel) -> tuple[pd.DataFrame, str]:
    """As many points as a distribution has room for, and the words that say which."""
    results, fixed, x = panel.results, [panel.fixed], default_x(panel.results)
    if x and len(results.value_counts(varied_keys(results))) > MOST_CURVES:
        if len(varied_keys(results)) == 1:
            results = _thinned(results, x, 5)
        else:
            last = results[x].unique()[-1]
            results, fixed = results[results[x] == last], [*fixed, _settings_text(results, {x: last})]
    where = "; ".join(filter(None, fixed))
    return results, f", at {where}" if where else ""


def _thinned(results: pd.DataFrame, key: str, most: int) -> pd.DataFrame:
    """The rows with at most `most` values of `key`, from the first to the last."""
    values = results[key].drop_duplicates().tolist()
    if is_numeric(results[key]):
        values.sort(key=rank_of)
    kept = np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)
    return results[results[key].isin([values[nth] for nth in kept])]


def panels(results: pd.DataFrame) -> list[Panel]:
    x = default_x(results)
    if x is None:
        return [Panel("", results)]
    results = _thinned(results, x, MOST_NUMBERS if is_numeric(results[x]) else MOST_NAMES)
    sizes = {key: results[key].nunique() for key in varied_keys(results) if key != x}
    fixed = [key for key, size in sizes.items() if size == 1]
    if math.prod(sizes.values()) > MOST_CURVES:
        by_curve = max(sizes, key=lambda key: (key in (POLICY, UPLINK_POLICY) and sizes[key] > 1, sizes[key]))
        results = _thinned(results, by_curve, MOST_CURVES)
        fixed = [key for key in sizes if key != by_curve]
    if not fixed:
        return [Panel("", results)]
    return [
        Panel(_settings_text(results, dict(zip(fixed, values, strict=True))), rows.drop(columns=fixed))
        for values, rows in itertools.islice(results.groupby(fixed, sort=False), MOST_PANELS)
    ]


def _settings_text(results: pd.DataFrame, values: dict[str, Any]) -> str:
    settings = settings_in(results, list(values))
    return "; ".join(f"{settings[key].name} = {settings[key].text(value)}" for key, value in values.items())
