"""A study's indicators against a varied key, or against each other."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator, NullFormatter, NullLocator

from noma_des.core.errors import InputError, suggest
from noma_des.core.words import counted
from noma_des.figures import marks, points, style
from noma_des.figures.looks import Look, looks_of
from noma_des.figures.marks import Curve, Scale, Which
from noma_des.figures.panels import Frame, Panel, key_in, names_in, panels_of, share
from noma_des.figures.points import Point
from noma_des.figures.style import FilePath
from noma_des.figures.words import SELF_EXPLAINING, Words
from noma_des.presentation.indicators import pooled_indicator
from noma_des.presentation.labels import DEFAULT, UPLINK, Labels, column_for, is_finite, meant
from noma_des.presentation.units import split_unit
from noma_des.scenario import Scenario
from noma_des.studies.capacity import SEARCHED
from noma_des.studies.statistics.results import (
    PointValues,
    baseline_in,
    check_held,
    keys_and_indicators,
    varied_keys,
)
from noma_des.studies.tables import declared_in

MOST_TICKS = 8
AROUND = np.array([(-0.7, 0.7), (0.7, -0.7), (0.7, 0.7), (-0.7, -0.7), (-1, 0), (1, 0), (0, 1), (0, -1)])
NO_LINE: Look = {"linestyle": "none"}
BEYOND = math.inf, DEFAULT  # values of a numeric key that have no place on its scale, and stand at its end


def sweep_curve(
    results: pd.DataFrame,
    indicator: str | Iterable[str],
    path: FilePath | None = None,
    *,
    x: str | None = None,
    along: str | None = None,
    baseline: Mapping[str, Any] | None = None,
    relative: bool = False,
    include_left_out: bool = False,
    log: bool | str | Iterable[str] = False,
    labels: Labels = None,
    panels: str | None = None,
    columns: int | None = None,
    width_in: float | None = None,
    height_in: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An indicator's mean and 95% interval against `x`, with a curve for each value of the other varied keys.

    Args:
        results: what `sweep`, `compare`, `load_study` or `capacity` returns.
        indicator: its name, or a list of names for a panel each. That of a capacity is "value", or
            the key that was searched.
        path: a PDF, SVG or PNG file to write.
        x: a varied key, by default the numeric one with the most values. A key whose values are names gives
            a row of points for each. It can also be another indicator, which has intervals too.
        along: if `x` is an indicator, the varied key whose points a curve joins. The default is as for `x`.
        baseline: draw paired differences from it. This and the next two are as for `intervals`.
        relative: draw those as a share of the baseline's value.
        include_left_out: pooled quantiles also count what was dropped or is still waiting.
        log: True for logarithmic axes of all indicators, or the indicators and the key that get one.
        labels: texts for indicators, varied keys and values, as for `table`. `$...$` in them is mathematics.
        panels: a varied key, of which each value gets a panel.
        columns: how many panels stand in a row.
        width_in: by default a column's 3.5 inches, or for many panels a page's 7.16.
        height_in: by default what the panels and the legend need.
        ax: axes of your own to draw on.
    """
    frame, names = Frame(path, ax, columns, width_in, height_in), names_in("indicator", indicator)
    if is_capacity := points.is_capacity(results):
        keys = [key for key in results.columns if key not in points.OF_A_CAPACITY]
        results, names, labels = _as_searched(results, names, labels)
        if baseline or relative or include_left_out:
            raise InputError(
                "results: a capacity has no drops. Leave out baseline, relative and include_left_out."
            )
    else:
        keys = varied_keys(results)
        check_held("indicator", names, results)
        baseline = baseline and baseline_in(results, baseline)
    x, along, panels = (
        key_in(results, "x", x),
        key_in(results, "along", along),
        key_in(results, "panels", panels),
    )
    shown = panels_of(results, keys, names, panels)
    against, along = _across(results, keys, x, along, panels)
    names = list(dict.fromkeys([*names, *filter(None, [against])]))
    if is_capacity:
        found = points.capacity_points(results, keys, names[0])
        own = {names[0]: points.capacity_label(results, names[0])}
    else:
        found = points.study_points(results, keys, names, baseline or {}, relative, include_left_out)
        own = declared_in(results, names)
    words, logs = Words(results, keys, own, labels), _logs(log, names, None if against else along, results)
    scales = {name: _scale(name, found, words, name in logs, bool(baseline), relative) for name in names}
    others = [key for key in keys if key not in (along, panels)]
    versus = words.values(baseline or {})
    plot = Plot(results, found, words, scales, along, others, versus)
    shown = [panel for panel in shown if any(map(panel.holds, found))]  # and not only the baseline
    has_rows = not (against or (along and is_numeric(results[along])))
    with frame.drawing(shown, words, others, plot.height_of_rows_in if has_rows else None) as (figure, axes):
        share(axes, shown, "x", by_name=has_rows)
        share(axes, shown, "y", by_name=not has_rows)
        for each, panel in zip(axes, shown, strict=True):
            if against:
                plot.trade_off(each, panel, against)
            elif has_rows:
                plot.rows(each, panel)
            else:
                plot.curves(each, panel, along in logs)
    return figure


def _as_searched(
    table: pd.DataFrame, names: list[str], labels: Labels
) -> tuple[pd.DataFrame, list[str], Labels]:
    """The `value` of a capacity also goes by the key that was searched, which gives its words and unit."""
    # A CSV file, or `concat` of unlike searches, loses that key, which the user can then name.
    named = names[0] if names[0].partition(".")[0] in Scenario.model_fields else "value"
    key = table.attrs.get(SEARCHED, "value" if named in table else named)
    table = table.assign(**{key: table["value"]})
    if not {column_for(table, name) for name in names} <= {key, "value"}:
        cure = "For indicators, give the search a folder as `out`, and draw its load_study."
        raise InputError(f'indicator: the table of a capacity has only "value". {cure}')
    if isinstance(labels, Mapping) and "value" in labels:
        if key == "value" and (unit := split_unit(str(labels["value"]))[1]):
            raise InputError(
                f"labels: this table no longer says which key was searched, so it cannot be shown in {unit}. "
                'Give that key as the indicator, in place of "value".'
            )
        labels = {**labels, key: labels["value"]}
    return table, [key], labels


def _across(
    results: pd.DataFrame, keys: list[str], x: str | None, along: str | None, panels: str | None
) -> tuple[str | None, str | None]:
    """The indicator on the horizontal axis, if any, and the key whose values a curve runs through."""
    for name, key in ("x", x), ("along", along):
        if key is not None and key == panels:
            raise InputError(f"{name}: {key!r} has one value in each panel. Give another key.")
    default = default_x(results, [key for key in keys if key != panels])
    if x is None or x in keys:
        if along is not None:
            raise InputError("along: is for an `x` that is an indicator. Give this key as `x`.")
        return None, x or default
    known = keys_and_indicators(results)[1] if "drop" in results else None
    if known is None or not (x in known or pooled_indicator(str(x))):
        cure = suggest(str(x), [*keys, *(known or ())])
        raise InputError(f"x: the study does not vary {x!r}, and has no such indicator. {cure}")
    if along is not None and along not in keys:
        raise InputError(f"along: the study does not vary {along!r}. {suggest(str(along), keys)}")
    return x, along or (default if default and is_numeric(results[default]) else None)


def default_x(results: pd.DataFrame, keys: list[str] | None = None) -> str | None:
    def rank(key: str) -> tuple[bool, bool, int]:
        values = results[key].nunique(dropna=False)
        return values > 1, is_numeric(results[key]), values

    return max(varied_keys(results) if keys is None else keys, key=rank, default=None)


def is_numeric(values: "pd.Series[Any]") -> bool:
    """Numbers, or several of them beside values that lie BEYOND all."""
    own = values.drop_duplicates().tolist()
    rest = [meant(value) for value in own if value is None or meant(value) not in {*BEYOND}]
    if len(rest) == len(own) or values.name in SELF_EXPLAINING:
        return all(map(is_finite, own))
    return len(rest) > 1 and all(map(is_finite, rest))


def rank_of(value: Any) -> tuple[int, float]:
    """To sort the values of a numeric key by."""
    return (1, BEYOND.index(number)) if (number := meant(value)) in BEYOND else (0, number)


def _logs(log: Any, names: list[str], x: str | None, results: pd.DataFrame) -> list[str]:
    if isinstance(log, bool):
        return names if log else []
    is_positive = x and is_numeric(results[x]) and min(map(rank_of, results[x])) > (0, 0)
    possible = [*names, x] if x and is_positive else names
    for name in (logs := [column_for(results, name) for name in names_in("log", log)]):
        if name not in possible:
            raise InputError(f"log: {name!r} is on no axis of positive numbers. {suggest(name, possible)}")
    return logs


def _scale(
    name: str, found: list[Point], words: Words, is_log: bool, is_difference: bool, relative: bool
) -> Scale:
    estimates, own = [point.estimates[name] for point in found], words.indicators[name]
    if all(np.isnan(each.mean) for each in estimates):
        cause = f"a drop with no {name!r}{', or a baseline of 0 or less' if relative else ''}"
        raise InputError(f"indicator: each point has {cause}. Choose another indicator.")
    return Scale(
        points.as_difference(own, relative) if is_difference else own, estimates, is_log, is_difference
    )


@dataclass
class Plot:
    """What all panels have in common, and the three ways to draw one."""

    results: pd.DataFrame
    points: list[Point]
    words: Words
    scales: dict[str, Scale]
    along: str | None  # the key whose values a curve runs through
    others: list[str]  # those that tell curves apart
    baseline: str  # in words, if there is one

    def curves(self, ax: Axes, panel: Panel, is_log: bool) -> None:
        """Against a numeric key."""
        along = self.along
        assert along
        places = _numeric_axis(ax, {each.values[along] for each in self.points}, self.words, along, is_log)
        self._indicator_axis(ax, "y", panel.name)

        def curve(name: str, look: Look, own: list[Point]) -> Curve:
            return Curve(
                name, look, np.array([places[each.values[along]] for each in own]), *self._ends(own, panel)
            )

        found = self._split(panel)
        step_pt = marks.step_pt(ax, [curve(*each) for each in found])
        for rank, (name, look, own) in enumerate(found):
            shift_pt, on_scale = (
                step_pt * (rank - (len(found) - 1) / 2),
                sum(is_finite(meant(each.values[along])) for each in own),
            )
            # A line to what lies beyond the scale would show a slope that means nothing.
            parts = (name, look, own[:on_scale]), ("" if on_scale else name, look | NO_LINE, own[on_scale:])
            for part in (each for each in parts if each[2]):
                marks.draw(ax, curve(*part), bool(self.baseline), shift_pt, 0.42 * step_pt or 2)

    def trade_off(self, ax: Axes, panel: Panel, against: str) -> None:
        """Against another indicator."""
        self._indicator_axis(ax, "x", against)
        self._indicator_axis(ax, "y", panel.name)
        drawn = []
        for name, look, own in self._split(panel):
            across = self.scales[against].bars([each.estimates[against] for each in own])
            curve = Curve(name, look if self.along else look | NO_LINE, across, *self._ends(own, panel))
            marks.draw(ax, curve, bool(self.baseline))
            drawn.append((own, curve.places.T))
        if self.along and drawn:
            self._name_points(ax, *max(drawn, key=lambda each: np.isfinite(each[1]).sum()))
        if missing := sum(np.isnan(places).any(axis=1).sum() for _, places in drawn):
            note = f"Not shown: {counted(missing, 'point')}, undefined or infinite"
            ax.text(0.02, 1, note, transform=ax.transAxes, va="top", fontsize=6.5, color=marks.GREY)

    def rows(self, ax: Axes, panel: Panel) -> None:
        """A row for each name that the key takes."""
        self._indicator_axis(ax, "x", panel.name)
        key, heights, found = self.along, self._heights, self._split(panel)
        by_row = looks_of(self.results, [key]) if key in SELF_EXPLAINING and len(self._looks) == 1 else {}
        for rank, (name, look, own) in enumerate(found):
            shift = 0.7 * ((rank + 0.5) / len(found) - 0.5)
            for nth, point in enumerate(own):
                row = tuple(point.values[each] for each in filter(None, [key]))
                bars, is_overloaded = self._ends([point], panel)
                y, style_of_row = np.array([heights[row] + shift]), by_row.get(row, look) | NO_LINE
                curve = Curve("" if nth else name, style_of_row, bars, y, is_overloaded)
                marks.draw(ax, curve, bool(self.baseline))
        names = [self.words.values({key: row[0]}) if key else "all drops" for row in heights]
        ax.set_yticks(range(len(heights)), map(style.short, names))
        ax.set(ylim=(len(heights) - 0.5, -0.5), ylabel=self.words.names([key]) if key else None)
        if panel.name.startswith(UPLINK):  # whose long label is centred beside the rows' names
            style.fit(ax.xaxis.label, ax.figure.bbox.width - 1.1 * ax.figure.dpi)

    @property
    def height_of_rows_in(self) -> float:
        return min(0.8 + 0.2 * len(self._heights) * max(1, 0.5 * len(self._looks)), 9)

    @cached_property
    def _looks(self) -> dict[PointValues, Look]:
        return looks_of(self.results, self.others)

    @property
    def _heights(self) -> dict[PointValues, int]:
        rows = dict.fromkeys((each.values[self.along],) if self.along else () for each in self.points)
        return {row: height for height, row in enumerate(rows)}

    def _split(self, panel: Panel) -> list[tuple[str, Look, list[Point]]]:
        """The name, the look and the points of each curve."""
        looks = self._looks
        if panel.fixed.keys() & SELF_EXPLAINING and not self.others:  # a variant, alone in its panel
            looks = {(): looks_of(self.results, [*panel.fixed])[(*panel.fixed.values(),)]}
        found: dict[PointValues, list[Point]] = {values: [] for values in looks}
        for point in filter(panel.holds, self.points):
            found[tuple(point.values[key] for key in self.others)].append(point)
        if (along := self.along) and is_numeric(self.results[along]):
            found = {
                values: sorted(own, key=lambda each: rank_of(each.values[along]))
                for values, own in found.items()
            }
        return [
            (self.words.values(dict(zip(self.others, values, strict=True))), looks[values], own)
            for values, own in found.items()
            if own
        ]

    def _ends(self, own: list[Point], panel: Panel) -> tuple[marks.Bars, Any]:
        bars = self.scales[panel.name].bars([each.estimates[panel.name] for each in own])
        return bars, np.array([each.is_overloaded for each in own])

    def _indicator_axis(self, ax: Axes, which: Which, name: str) -> None:
        self.scales[name].apply(ax, which)
        ax.set(**{f"{which}label": self.words.shown(self.scales[name].label.heading)})
        if self.baseline:
            label = marks.once(ax, f"baseline: {self.baseline}")
            (ax.axvline if which == "x" else ax.axhline)(0, color=marks.GREY, lw=0.6, zorder=1.6, label=label)

    def _name_points(self, ax: Axes, own: list[Point], places: Any) -> None:
        """The key's values, beside those marks of one curve that leave room for them."""
        assert self.along
        setting = self.words.settings[self.along]
        named: list[Any] = []
        ax.autoscale_view()
        ink_pt = marks.ink_pt(ax)
        for nth in dict.fromkeys([0, len(own) - 1, *range(len(own))]):
            at_pt = ax.transData.transform(places[nth]) * 72 / ax.figure.dpi
            if np.isfinite(places[nth]).all() and all((abs(at_pt - each) > (18, 9)).any() for each in named):
                named.append(at_pt)
                text = self.words.shown(setting.number(own[nth].values[self.along]))
                aside = AROUND * (8 + 2 * len(text), 11)  # where its middle can stand
                room = np.linalg.norm((at_pt + aside)[:, None] - ink_pt, axis=2).min(axis=1, initial=9)
                best = aside[room.argmax()]
                ax.annotate(
                    text,
                    places[nth],
                    best,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=6.5,
                )
        look: Look = {"marker": "$123$", "markersize": 12, "markeredgewidth": 0, "color": "black"} | NO_LINE
        ax.plot([], [], label=self.words.shown(setting.heading), **look)


def _numeric_axis(ax: Axes, drawn: set[Any], words: Words, key: str, is_log: bool) -> dict[Any, float]:
    """Returns where each value stands.

    The axis holds the key's own values, for scripts that draw on it. Its ticks are in the label's unit.
    """
    setting = words.settings[key]
    places = {each: float(meant(each)) for each in drawn if is_finite(meant(each))}
    values: Any = np.unique([*places.values()])
    is_log |= 0 < 10 * values[0] <= values[-1] and _evenness(np.log(values)) > _evenness(values)
    if is_log:
        ax.set_xscale("log")
    ax.xaxis.set_minor_locator(NullLocator())
    if len(values) <= MOST_TICKS and _evenness(np.log(values) if is_log else values) >= 0.1:
        ax.set_xticks(values)
    else:  # small ticks then show which value each bar belongs to
        ax.xaxis.set_minor_locator(FixedLocator(values))
        ax.xaxis.set_minor_formatter(NullFormatter())
        if not is_log:
            ax.xaxis.set_major_locator(
                MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not (values % 1).any())
            )
    first, last = np.log(values[[0, -1]]) if is_log else values[[0, -1]]
    step, back = 0.25 * (last - first or abs(last) or 1), np.exp if is_log else float
    for nth, value in enumerate(sorted(drawn - places.keys(), key=rank_of), 1):
        places[value] = back(last + nth * step)
        ax.axvline(back(last + (nth - 0.5) * step), color=marks.GREY, lw=0.6, ls=":")
    named = {
        place: words.shown(setting.number(meant(value) if value not in setting.texts else value))
        for value, place in places.items()
        if value in setting.texts or place > values[-1]
    }
    if named:
        ticks = ax.xaxis.get_major_locator().tick_values(values[0], values[-1])
        ax.set_xticks(sorted({*(each for each in ticks if values[0] <= each <= values[-1]), *named}))
    written = EngFormatter(sep="") if abs(values).max() / setting.scale >= 1e4 else "{:g}".format
    ax.xaxis.set_major_formatter(lambda value, _: named.get(value) or written(value / setting.scale))
    ax.margins(x=0.07)
    ax.set_xlabel(words.shown(setting.heading))
    return places


def _evenness(values: Any) -> float:
    """The narrowest gap, as a share of the whole range."""
    return float(np.diff(values).min() / np.ptp(values)) if len(values) > 1 else 1.0
