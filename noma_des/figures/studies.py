"""Figures of a study's results."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from noma_des.analysis.labels import value_text
from noma_des.core.errors import InputError, suggest
from noma_des.figures import style
from noma_des.figures.axes import short
from noma_des.figures.style import FilePath, line_style, plain
from noma_des.studies import POLICY
from noma_des.studies.estimates import intervals, varied_keys
from noma_des.studies.naming import check_held, label

MOST_TICKS = 8


class Curve(NamedTuple):
    name: str
    look: dict[str, Any]
    rows: pd.DataFrame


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
    table = intervals(results, [indicator])
    if table["mean"].isna().all():
        raise InputError(f"indicator: each point has a drop with no {indicator!r}. Choose another indicator.")
    table[["mean", "low", "high"]] /= label(indicator).scale
    group, _, key = indicator.rpartition(".")
    heading = f"{plain(group)}:\n" * bool(group) + plain(label(key).heading)
    others = [key for key in keys if key != x]
    with style.drawing(path, ax) as (figure, axes):
        if x and is_numeric(table[x]):
            _draw_curves(axes, curves(table, others), x)
            _numeric_axis(axes, np.unique(table[x].to_numpy(float)))
            axes.set(xlabel=plain(x), ylabel=heading)
        else:
            rows = _draw_points(axes, curves(table, others), x)
            axes.set(xlabel=heading, ylabel="" if x in (None, POLICY) else plain(x))
            if ax is None:
                figure.set_figheight(min(0.8 + 0.2 * rows, 9))
        style.legend(axes, legend_title(others))
    return figure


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


def curves(table: pd.DataFrame, keys: list[str]) -> list[Curve]:
    """One for each combination of `keys`. A policy keeps its colour and marker; dashes show the rest."""
    if not keys:
        return [Curve("", line_style(0), table)]
    found: list[Curve] = []
    ranks: dict[tuple[str, ...], int] = {}
    for values, rows in table.groupby(keys, sort=False, dropna=False):
        point = dict(zip(keys, map(value_text, values), strict=True))
        rank = ranks.setdefault(tuple(text for key, text in point.items() if key != POLICY), len(ranks))
        look = line_style(point.get(POLICY, rank))
        found.append(Curve(plain("; ".join(point.values())), look, rows))
        if POLICY in keys and len(keys) > 1:
            look["linestyle"] = line_style(rank)["linestyle"]
    return found


def legend_title(keys: list[str]) -> str | None:
    return None if keys == [POLICY] else plain("; ".join("policy" if key == POLICY else key for key in keys))


def _margins(rows: pd.DataFrame) -> Any:
    return np.array([rows["mean"] - rows["low"], rows["high"] - rows["mean"]])


def _draw_curves(ax: Axes, found: list[Curve], x: str) -> None:
    for name, look, unsorted in found:
        rows = unsorted.sort_values(x)
        places = rows[x].to_numpy(float)
        every = -(-len(rows) // 25)  # more markers and bars than this would merge
        look |= {"elinewidth": 0.8, "capsize": 2, "errorevery": every, "markevery": every}
        ax.errorbar(places, rows["mean"].to_numpy(), _margins(rows), label=name, **look)


def _numeric_axis(ax: Axes, values: Any) -> None:
    is_geometric = 0 < 10 * values[0] <= values[-1] and _evenness(np.log(values)) > _evenness(values)
    if is_geometric:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(values) <= MOST_TICKS and _evenness(np.log(values) if is_geometric else values) >= 0.1:
        ax.set_xticks(values)
    elif not is_geometric:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not (values % 1).any()))
    ax.xaxis.set_major_formatter(EngFormatter(sep="") if abs(values).max() >= 1e4 else "{x:g}")


def _evenness(places: Any) -> float:
    """The narrowest gap, as a share of the whole range."""
    return float(np.diff(places).min() / np.ptp(places)) if len(places) > 1 else 1.0


def _draw_points(ax: Axes, found: list[Curve], x: str | None) -> float:
    """A row for each value of `x`. Returns the height that they need, in lines of text."""
    places: dict[str, int] = {}
    for rank, (name, look, rows) in enumerate(found):
        shift = 0.7 * ((rank + 0.5) / len(found) - 0.5)
        values = [value_text(value) for value in rows[x]] if x else ["all drops"]
        points = zip(values, rows["mean"], _margins(rows).T, strict=True)
        for index, (value, mean, margins) in enumerate(points):
            own = line_style(value) if x == POLICY and len(found) == 1 else look
            own |= {"linestyle": "none", "elinewidth": 1.0, "capsize": 2}
            place = places.setdefault(value, len(places)) + shift
            ax.errorbar([mean], [place], xerr=margins[:, None], label=None if index else name, **own)
    ax.set_yticks(range(len(places)), [short(plain(value)) for value in places])
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    return len(places) * max(1, 0.5 * len(found))
