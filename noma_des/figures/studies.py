"""Figures of a study's results."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from noma_des.core.errors import InputError, suggest
from noma_des.figures import style
from noma_des.figures.axes import short
from noma_des.figures.curves import Curve, curves, legend_title
from noma_des.figures.style import FilePath, plain
from noma_des.studies import POLICY, VARIANT
from noma_des.studies.cautions import overloaded_points
from noma_des.studies.estimates import intervals
from noma_des.studies.keys import Setting, settings_in
from noma_des.studies.naming import check_held, label
from noma_des.studies.points import rows_by_point, varied_keys

MOST_TICKS, OVERLOADED = 8, "overloaded"


def sweep_curve(
    results: pd.DataFrame,
    indicator: str,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An indicator's mean and 95% interval against the varied key `x`, for each value of the other keys.

    Numbers give curves; names give a row of points for each name. `x` defaults to the numeric key with the
    most values.
    """
    keys = varied_keys(results)
    check_held("indicator", [indicator], results)
    if x is not None and x not in keys:
        raise InputError(f"x: the study does not vary {x!r}. {suggest(str(x), keys)}")
    x = x or default_x(results)
    others, own = [key for key in keys if key != x], label(indicator)
    found = [curve._replace(rows=_estimates(curve.rows, indicator)) for curve in curves(results, others)]
    if all(curve.rows["mean"].isna().all() for curve in found):
        raise InputError(f"indicator: each point has a drop with no {indicator!r}. Choose another indicator.")
    group, _, name = own.heading.rpartition(": ")
    heading = f"{plain(group)}:\n" * bool(group) + plain(name)
    setting = settings_in(results, keys)[x] if x else Setting("")
    with style.drawing(path, ax) as (figure, axes):
        if x and is_numeric(results[x]):
            _draw_curves(axes, found, x)
            _numeric_axis(axes, np.unique(results[x].to_numpy(float)), setting.scale)
            axes.set(xlabel=plain(setting.heading), ylabel=heading)
        else:
            rows = _draw_points(axes, found, x, setting, curves(results, [x]) if x else [])
            axes.set(xlabel=heading, ylabel="" if x in (POLICY, VARIANT) else plain(setting.name))
            if ax is None:
                figure.set_figheight(min(0.8 + 0.2 * rows, 9))
        style.legend(axes, legend_title(results, others))
    return figure


def _estimates(rows: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """A row per point, in the indicator's unit."""
    table, overloaded = intervals(rows, [indicator]), overloaded_points(rows)
    table[["mean", "low", "high"]] /= label(indicator).scale
    return table.assign(
        is_overloaded=[place in overloaded for place in rows_by_point(rows, varied_keys(rows))]
    )


def _ring(ax: Axes, x: Any, y: Any) -> None:
    """Around the marks of overloaded points."""
    if len(x):
        name = "" if OVERLOADED in ax.get_legend_handles_labels()[1] else OVERLOADED
        ax.plot(x, y, "o", ms=9, mfc="none", mec="#555555", mew=0.7, label=name)


def default_x(results: pd.DataFrame) -> str | None:
    def rank(key: str) -> tuple[bool, bool, int]:
        values = results[key].nunique(dropna=False)
        return values > 1, is_numeric(results[key]), values

    return max(varied_keys(results), key=rank, default=None)


def is_numeric(values: "pd.Series[Any]") -> bool:
    return all(
        isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
        for value in values.drop_duplicates()
    )


def _margins(rows: pd.DataFrame) -> Any:
    return np.array([rows["mean"] - rows["low"], rows["high"] - rows["mean"]]).clip(0)


def _draw_curves(ax: Axes, found: list[Curve], x: str) -> None:
    for name, look, unsorted in found:
        rows = unsorted.sort_values(x)
        places = rows[x].to_numpy(float)
        every = -(-len(rows) // 25)  # more markers and bars than this would merge
        look |= {"elinewidth": 0.8, "capsize": 2, "errorevery": every, "markevery": every}
        ax.errorbar(places, rows["mean"].to_numpy(), _margins(rows), label=name, **look)
        _ring(ax, places[rows["is_overloaded"]], rows["mean"][rows["is_overloaded"]])


def _numeric_axis(ax: Axes, values: Any, scale: float) -> None:
    """The axis holds the key's own values, for scripts that draw on it. Its ticks are in the label's unit."""
    is_geometric = 0 < 10 * values[0] <= values[-1] and _evenness(np.log(values)) > _evenness(values)
    if is_geometric:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(values) <= MOST_TICKS and _evenness(np.log(values) if is_geometric else values) >= 0.1:
        ax.set_xticks(values)
    elif not is_geometric:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not (values % 1).any()))
    written = EngFormatter(sep="") if abs(values).max() / scale >= 1e4 else "{:g}".format
    ax.xaxis.set_major_formatter(lambda value, _: written(value / scale))


def _evenness(places: Any) -> float:
    """The narrowest gap, as a share of the whole range."""
    return float(np.diff(places).min() / np.ptp(places)) if len(places) > 1 else 1.0


def _draw_points(ax: Axes, found: list[Curve], x: str | None, setting: Setting, by_x: list[Curve]) -> float:
    """A row for each value of `x`. Returns the height that they need, in lines of text."""
    places: dict[str, int] = {}
    is_by_row = len(found) == 1 and x in (POLICY, VARIANT)
    looks = {setting.text(curve.rows[x].iloc[0]): curve.look for curve in by_x if is_by_row}
    for rank, (name, look, rows) in enumerate(found):
        shift = 0.7 * ((rank + 0.5) / len(found) - 0.5)
        values = [setting.text(value) for value in rows[x]] if x else ["all drops"]
        points = zip(values, rows["mean"], _margins(rows).T, rows["is_overloaded"], strict=True)
        for index, (value, mean, margins, is_overloaded) in enumerate(points):
            own: dict[str, Any] = looks.get(value, look) | {
                "linestyle": "none",
                "elinewidth": 1.0,
                "capsize": 2,
            }
            place = places.setdefault(value, len(places)) + shift
            ax.errorbar([mean], [place], xerr=margins[:, None], label=None if index else name, **own)
            _ring(ax, [mean] * is_overloaded, [place])
    ax.set_yticks(range(len(places)), [short(plain(value)) for value in places])
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    return len(places) * max(1, 0.5 * len(found))
