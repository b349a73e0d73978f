"""What the report of a study shows."""

import math
from typing import Any

import pandas as pd

from noma_des import figures
from noma_des.analysis.labels import LINK, QOE
from noma_des.figures.groups import MOST_GROUPS
from noma_des.figures.studies import POLICY, default_x, estimates, indicator_label, value_text, varied_keys
from noma_des.reporting.page import (
    MOST_ROWS,
    Page,
    Picture,
    Section,
    Table,
    counted,
    picture,
    settings_section,
)
from noma_des.reporting.selection import MOST_CURVES, Panel, panels, settings_text, thinned
from noma_des.studies.study import Study

OF_RATES = (
    "throughput_bps",
    "cell_edge_bps",
    "gini_long",
    "gini_short",
    "rate_latency_max_s",
    "zero_rate_share",
    "smoothing_buffer_bits",
    "users_at_target",
)
OF_PACKETS = "delay_mean_s", "delay_p99_s", "queued_packets", "packet_loss_rate", "offered_bps", "cell_use"
MOST_VALUES_NAMED = 12


def study_page(study: Study, name: str) -> Page:
    manifest, results = study.manifest, study.results
    varied = [[key, _listed(values)] for key, values in manifest.vary.items()]
    overview = Section(
        "The study", tables=[Table(["Varied", "Values"], varied, text_columns=2)] * bool(varied)
    )
    sections = [overview]
    if results.empty:
        overview.text = "No run has finished."
    else:
        shown = panels(results)
        overview.text = _how_to_read(results, shown)
        sections += [_topic(title, keys, results, shown) for title, keys in _topics(results).items() if keys]
        sections.insert(2, Section("Users' rates", pictures=[_user_rates(panel) for panel in shown]))
    text = (
        "Every setting of one point. The others differ in the varied keys, and have their files in points/."
    )
    sections.append(settings_section(text, manifest.scenario, manifest.versions))
    subtitle = f"A study of {counted(len(manifest.points), 'point')}, with {counted(len(results), 'run')}."
    return Page(name, subtitle, study.warnings, sections)


def _listed(values: list[Any]) -> str:
    texts = [value_text(value) for value in values]
    if len(texts) > MOST_VALUES_NAMED:
        texts[MOST_VALUES_NAMED // 2 : -1] = [f"… ({len(texts):,} in all) …"]
    return "; ".join(texts)


def _how_to_read(results: pd.DataFrame, shown: list[Panel]) -> str:
    keys = varied_keys(results)
    counts = list(results.value_counts(keys)) if keys else [len(results)]
    fewest, most = min(counts), max(counts)
    drops = counted(most, "drop") if fewest == most else f"{fewest:,} to {most:,} drops"
    notes = [f"Each value is a mean over {drops}; bars and ± give its 95% interval."]
    if fewest == 1:
        notes.append("A single drop gives no interval.")
    notes.append("A dash, or a missing point, is undefined in at least one drop.")
    if limited := int(results["load_limited"].sum()):
        notes.append(f"In {counted(limited, 'run')} the offered load limits the throughput.")
    if (drawn := sum(len(panel.results) for panel in shown)) < len(results):
        notes.append(f"The figures have room for the points of {drawn:,} runs only; results.csv holds all.")
    return " ".join(notes)


def _topics(results: pd.DataFrame) -> dict[str, list[str]]:
    def known(keys: Any) -> list[str]:
        return [key for key in keys if key in results and results[key].notna().any()]

    groups = [str(key).removesuffix("users") for key in results if str(key).endswith(".users")]
    groups = [group for group in groups if f"{group}throughput_bps" in results]
    of_groups = [f"{group}{key}" for key in ("throughput_bps", "delay_p99_s") for group in groups]
    return {
        "Rates and fairness": known(OF_RATES),
        "Delay, loss and load": known(OF_PACKETS) if results["offered_bytes"].any() else [],
        "Link": known(LINK),
        "Quality of experience": known(QOE),
        "Groups": known(of_groups) if len(groups) <= MOST_GROUPS else [],
    }


def _topic(title: str, indicators: list[str], results: pd.DataFrame, shown: list[Panel]) -> Section:
    keys, section = varied_keys(results), Section(title)
    for indicator in indicators if keys else ():
        for panel in shown:
            if _is_worth_drawing(panel.results, indicator):
                caption = indicator_label(indicator).name + (f", at {panel.fixed}." if panel.fixed else ".")
                section.pictures.append(picture(figures.sweep_curve(panel.results, indicator), caption))
    listed = results[results.groupby(keys, sort=False).ngroup() < MOST_ROWS] if keys else results
    note = f"These are the first {MOST_ROWS} points." if len(listed) < len(results) else ""
    section.tables.append(_table(estimates(listed, indicators), keys, "", "Means", note))
    if POLICY in keys and listed[POLICY].nunique() > 1:
        baseline = listed[POLICY].iloc[0]
        differences = estimates(listed, indicators, {POLICY: baseline})
        heading = f"Differences from {baseline}, on the same drops"
        section.tables.append(_table(differences, keys, "+", heading, note))
    return section


def _is_worth_drawing(results: pd.DataFrame, indicator: str) -> bool:
    """It varies, and is defined in every drop of some point."""
    is_known = results[indicator].notna().groupby([results[key] for key in varied_keys(results)]).all()
    return bool(is_known.any()) and results[indicator].nunique() > 1


def _user_rates(panel: Panel) -> Picture:
    results, fixed, x = panel.results, [panel.fixed], default_x(panel.results)
    if x and len(results.value_counts(varied_keys(results))) > MOST_CURVES:
        if len(varied_keys(results)) == 1:
            results = thinned(results, x, 5)
        else:
            last = results[x].unique()[-1]
            results, fixed = results[results[x] == last], [*fixed, settings_text({x: last})]
    where = "; ".join(filter(None, fixed))
    caption = f"The distribution of users' mean rates over all drops{f', at {where}' if where else ''}."
    return picture(figures.rate_distribution(results), caption)


def _table(table: pd.DataFrame, keys: list[str], sign: str, title: str, note: str) -> Table:
    rows: dict[tuple[Any, ...], list[str]] = {}
    for row in table.to_dict("records"):
        point = tuple(row[key] for key in keys)
        scale = indicator_label(row["indicator"]).scale
        cell = _with_margin(row["mean"] / scale, (row["high"] - row["low"]) / 2 / scale, sign)
        rows.setdefault(point, [value_text(value) for value in point] or ["all drops"]).append(cell)
    headings = [*(keys or [""]), *(indicator_label(key).heading for key in table["indicator"].unique())]
    return Table(headings, list(rows.values()), note, len(keys) or 1, title)


def _with_margin(mean: float, margin: float, sign: str) -> str:
    """The margin to two digits, and the mean to the same place."""
    if math.isnan(mean):
        return "-"
    if margin > 1e-9 * abs(mean):
        places = min(max(1 - math.floor(math.log10(margin)), 0), 6)
        return f"{mean:{sign}z,.{places}f} ± {margin:,.{places}f}"
    alone = f"{mean:{sign},.0f}" if abs(mean) >= 1000 else f"{mean:{sign}z.4g}"
    return alone if math.isnan(margin) else f"{alone} ± 0"
