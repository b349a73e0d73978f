"""Figures with a mark for each user: what it got, and which subbands it had."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETUPBASE

from noma_des.analysis.labels import label
from noma_des.analysis.run import Run
from noma_des.core.errors import InputError, suggest
from noma_des.figures import style
from noma_des.figures.axes import from_zero, whole_numbers
from noma_des.figures.groups import DrawnGroup, check_drawable, groups_of
from noma_des.figures.style import FilePath

MOST_VECTOR_MARKS = 600  # more are drawn as pixels, to keep files small


def column_of(table: pd.DataFrame, indicator: str, row: str) -> Any:
    """An indicator's values in a run's table by user or by cell."""
    known = list(table.select_dtypes("number").dropna(axis="columns", how="all"))
    if indicator not in known:
        raise InputError(f"indicator: no {row} has {indicator!r}. {suggest(str(indicator), map(str, known))}")
    return table[indicator].to_numpy(float)


def per_user(run: Run, indicator: str, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """A column of `run.users`, such as `voice_mos`. With `mean_rate_bps`, service rates are marked too."""
    check_drawable(run)
    values = column_of(run.users, indicator, "user")
    values = values / (name := label(indicator)).scale
    targets = run.users["target_rate_bps"].to_numpy() / name.scale
    with style.drawing(path, ax, height_in=2.0) as (figure, axes):
        for group in (groups := groups_of(run, ~np.isnan(values))):
            look = dots(group, sum(len(each.users) for each in groups))
            axes.plot(group.users, values[group.users], label=group.name, clip_on=False, **look)
        if len(bounds := np.flatnonzero(run.indicators.users.is_bound.get(indicator, []))):
            look = {
                "marker": CARETUPBASE,
                "linestyle": "none",
                "color": "black",
                "markersize": 5,
                "clip_on": False,
            }
            axes.plot(bounds, values[bounds], label="lower bound", **look)
            style.legend(axes)
        elif indicator == "mean_rate_bps" and len(users := np.flatnonzero(~np.isnan(targets))):
            axes.hlines(targets[users], users - 0.5, users + 0.5, "black", lw=0.8, label="service rate")
            style.legend(axes)
        elif len(groups) > 1:  # a lone entry would pass for a user
            style.legend(axes)
        axes.set(xlabel="User", ylabel=name.heading)
        axes.xaxis.set_major_locator(whole_numbers())
        if np.nanmin(values) >= 0:
            from_zero(axes, "y")
    return figure


def subband_sharing(
    run: Run,
    path: FilePath | None = None,
    *,
    tti: int | None = None,
    cell: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Who had each subband in one TTI, by default the last logged one in which anyone was served.

    In a network it shows one `cell`, by default the first that served anyone.
    """
    check_drawable(run)
    grants = logged_grants(run, tti, cell)
    if grants is None:
        raise InputError(
            f"run: logged no grant in {'any TTI' if tti is None else f'TTI {tti!r}'}"
            f"{'' if cell is None else f' for cell {cell!r}'}. "
            "Set log.grants = true, and choose a TTI in which someone was served."
        )
    subband, subbands = np.array(grants["subband"]), run.scenario["cell"]["subbands"]
    users, row = np.unique(grants["user"], return_inverse=True)
    _, firsts, counts = np.unique(subband, return_index=True, return_counts=True)
    is_first, is_shared = np.isin(np.arange(len(row)), firsts), np.repeat(counts > 1, counts)
    roles: dict[str, tuple[Any, dict[str, Any]]] = {
        "strongest": (is_shared & is_first, style.line_style(0) | {"marker": "^"}),
        "weaker": (is_shared & ~is_first, style.line_style(1) | {"marker": "o", "markerfacecolor": "white"}),
        "alone": (~is_shared, style.line_style(5) | {"marker": "s"}),
    }
    of_cell = f" of cell {grants['cell'][0]}" if "network" in run.scenario else ""
    is_dense = len(row) > MOST_VECTOR_MARKS
    size = {"markersize": 1 if is_dense else 2.2 if subbands > 40 else 4, "markeredgewidth": 0.6}
    with style.drawing(path, ax) as (figure, axes):
        low, high = (extreme.reduceat(row, firsts)[counts > 1] for extreme in (np.minimum, np.maximum))
        axes.vlines(subband[firsts][counts > 1], low, high, "#b0b0b0", lw=0.4, rasterized=is_dense, zorder=1)
        for role, (chosen, look) in roles.items():
            if chosen.any():
                look |= size | {"linestyle": "none", "rasterized": is_dense}
                axes.plot(subband[chosen], row[chosen], label=role, **look)
        ticks = np.arange(0, len(users), -(-len(users) // 16))
        axes.set_yticks(ticks, [str(user) for user in users[ticks]])
        axes.set(
            xlabel=f"Subband{of_cell}, in TTI {grants['tti']}", ylabel="User", ylim=(-0.7, len(users) - 0.3)
        )
        axes.set_xlim(-0.5 - subbands / 100, subbands * 1.01 - 0.5)
        axes.xaxis.set_major_locator(whole_numbers())
        axes.grid(False, axis="x")
        style.legend(axes)
    return figure


def logged_grants(run: Run, tti: int | None = None, cell: int | None = None) -> dict[str, Any] | None:
    """A cell's grants in one TTI, if any. `run.grants` would hold gigabytes for a long run that logs all."""
    if tti is not None and (not isinstance(tti, Integral) or isinstance(tti, bool)):
        raise InputError(f"tti: is {tti!r}. Give a TTI's number, counted from 0.")
    if not (columns := run.recording.grants_of(tti)):
        return None
    is_own = columns["cell"] == (columns["cell"][0] if cell is None else cell)
    own = {key: values[is_own].tolist() for key, values in columns.items()}
    return own | {"tti": int(columns["tti"][0])} if is_own.any() else None


def dots(group: DrawnGroup, users: int) -> dict[str, Any]:
    small = {"markersize": 1.5, "markeredgewidth": 0} if users > 200 else {}
    return group.look | small | {"linestyle": "none", "rasterized": users > MOST_VECTOR_MARKS}
