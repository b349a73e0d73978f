"""The tails of what a study pools over its drops."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noma_des.core.errors import InputError
from noma_des.figures import marks, style
from noma_des.figures.looks import Look, looks_of
from noma_des.figures.panels import Frame, key_in, names_in, panels_of, share
from noma_des.figures.style import PALE, FilePath
from noma_des.figures.words import Words
from noma_des.presentation.indicators import LESS, QUANTITIES, Indicator, of_part
from noma_des.presentation.labels import Labels
from noma_des.studies.statistics import pooling
from noma_des.studies.statistics.cautions import overloaded_points
from noma_des.studies.statistics.results import PointValues, has_uplink, values_of, varied_keys

STEPS = 80


class Series(NamedTuple):
    """One point of a study, as a distribution."""

    name: str
    look: Look
    rows: list[int]


def pooled_distribution(
    results: pd.DataFrame,
    quantity: str | Iterable[str],
    path: FilePath | None = None,
    *,
    group: str | None = None,
    labels: Labels = None,
    panels: str | None = None,
    columns: int | None = None,
    width_in: float | None = None,
    height_in: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The bad tail of what `pooled` takes, on a logarithmic axis: long waits, or low rates.

    Each point has a curve in the band of its 95% interval. Where samples with no value would lengthen the
    tail, a pale line counts them too. A list of quantities gives a panel each. The arguments from `labels`
    on are those of `sweep_curve`.
    """
    frame, keys = Frame(path, ax, columns, width_in, height_in), varied_keys(results)
    by_run = {name: pooling.distributions(results, name, group) for name in names_in("quantity", quantity)}
    panels = key_in(results, "panels", panels)
    shown, telling = panels_of(results, keys, list(by_run), panels), telling_keys(results, panels)
    located, is_up = {name: pooling.located(name, group) for name in by_run}, has_uplink(results)
    own = {name: of_part(QUANTITIES[bare].each, part or "", is_up) for name, (bare, part) in located.items()}
    words = Words(results, keys, own, labels)
    with frame.drawing(shown, words, telling) as (figure, axes):
        share(axes, shown, "x", by_name=True)
        share(axes, shown, "y", by_name=True)
        drawn: dict[str, list[Any]] = {name: [] for name in by_run}
        for each, (name, fixed) in zip(axes, shown, strict=True):
            for rank, series in enumerate(series_of(results, telling, words, fixed)):
                point = pooling.pool([by_run[name][row] for row in series.rows])
                if point.whole.size:
                    # Each row is a drop of its own, also where two studies have used the same numbers.
                    rows = results.iloc[series.rows].assign(drop=range(len(series.rows)))
                    is_overloaded = bool(overloaded_points(rows))
                    drawn[name] += _draw_tail(
                        each, point, series, rank, located[name][0], words.indicators[name], is_overloaded
                    )
        for each, (name, _) in zip(axes, shown, strict=True):
            _finish(
                each,
                located[name][0],
                np.concatenate(drawn[name] or [[]]),
                words.shown(words.indicators[name].heading),
            )
    return figure


def _draw_tail(
    ax: Axes,
    point: pooling.PooledPoint,
    series: Series,
    rank: int,
    name: str,
    own: Indicator,
    is_overloaded: bool,
) -> list[Any]:
    """Returns the values that the axis must hold."""
    count, is_high_bad, look = point.whole.size, own.better == LESS, series.look
    shares = np.union1d(np.geomspace(1 / max(count, 2), 1, STEPS), np.linspace(0.05, 1, 20))
    quantiles = 1 - shares if is_high_bad else shares
    value, low, high = np.array(pooling.estimate(point.known, quantiles, name)) / own.scale
    # Where most are 0, as queues are, the curve starts at the share that is above 0.
    end = int(np.count_nonzero(value)) + 1 if is_high_bad and value.any() else len(value)
    first_mark = 3 * rank % 14 % end
    ax.plot(value[:end], shares[:end], label=series.name, markevery=(first_mark, 14), **look)
    # Few samples say nothing of what lies beyond the worst of them.
    is_known = (shares * count >= 10) & np.isfinite(high)
    ax.fill_betweenx(shares, low, high, is_known, color=look["color"], alpha=0.15, lw=0)
    if is_overloaded:
        marks.ring(ax, value[[first_mark]], shares[[first_mark]], is_named=False)
    if not (is_high_bad and point.is_lower_bound(quantiles[shares <= 0.5]).any()):
        return [value]
    whole = point.whole.quantiles(quantiles) / own.scale
    ax.plot(np.minimum(whole, 1e9), shares, **look | PALE)  # a lost packet leaves the axes
    return [value, whole]


def _finish(ax: Axes, quantity: str, values: Any, heading: str) -> None:
    own, samples, left_out = QUANTITIES[quantity]
    if not len(values := values[np.isfinite(values)]):
        raise InputError(f"{quantity}: all {samples} were {left_out}. Lighten the load.")
    if any(line.get_alpha() == PALE["alpha"] for line in ax.get_lines()):
        ax.plot([], [], color="black", label=marks.once(ax, f"with those {left_out}"), **PALE)
    if any(line.get_markerfacecolor() == "none" for line in ax.get_lines()):
        marks.ring(ax, [np.nan], [np.nan])  # for the legend, after the curves
    style.share_axis(ax)
    if values.any() and values.max() > 30 * np.quantile(values[values > 0], 0.1):
        style.logarithmic(ax, "x", values)
    else:
        ax.set_xlim(0, 1.15 * values.max() or 1)
    ax.set(xlabel=heading, ylabel=f"Share of {samples} {'above' if own.better == LESS else 'below'}")


def telling_keys(results: pd.DataFrame, panels: str | None = None) -> list[str]:
    """The varied keys that differ within these rows, or else all. That of the `panels` is not among them."""
    keys = [key for key in varied_keys(results) if key != panels]
    return [key for key in keys if results[key].nunique(dropna=False) > 1] or keys


def series_of(results: pd.DataFrame, telling: list[str], words: Words, fixed: dict[str, Any]) -> list[Series]:
    """The points with these `fixed` values, each named by its values of the `telling` keys."""
    looks, found = looks_of(results, telling), defaultdict[PointValues, list[int]](list)
    for row, values in enumerate(values_of(results, [*fixed, *telling])):
        if values[: len(fixed)] == (*fixed.values(),):
            found[values[len(fixed) :]].append(row)
    return [
        Series(words.values(dict(zip(telling, values, strict=True))), looks[values], rows)
        for values, rows in found.items()
    ]
