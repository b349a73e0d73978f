"""Figures with a mark for each user: where it is, and which subbands it had."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import Formatter

from noma_des.core.errors import InputError
from noma_des.figures import style
from noma_des.figures.groups import (
    MOST_VECTOR_MARKS,
    check_drawable,
    column_of,
    dots,
    groups_of,
    shows_groups,
)
from noma_des.figures.style import FilePath, whole_numbers
from noma_des.presentation.beams import declared_for
from noma_des.radio.layout import Layout
from noma_des.run import Run
from noma_des.scenario.network import NetworkSettings

MOST_NUMBERED_USERS = 30
MOST_TRACK_POINTS = 4_000
BEAMS_WIDTH = 0.8  # of a subband's place on an axis
SHADES = "viridis"  # which keeps its order in grey, and for colour-blind readers


def cell_map(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Where each user starts, and its track. For a network, this is `network_map`."""
    groups, users = groups_of(run, either_way=True), len(run.users)
    if "network" in run.scenario:
        return network_map(run, None, path, ax=ax)
    if run.positions.empty:
        raise InputError("run: has no positions to draw. A replayed channel has none.")
    starts_m, tracks_m = run.users[["x_m", "y_m"]].to_numpy(), _tracks_m(run)
    with style.drawing(path, ax, height_in=3.2) as (figure, axes):
        axes.add_patch(Circle((0, 0), run.scenario["cell"]["radius_m"], fill=False, color="grey", lw=0.6))
        axes.plot(0, 0, marker="1", color="black", markersize=9, linestyle="none", label="base station")
        for group in groups:
            tracks = [tracks_m[user] for user in group.users.tolist() if user in tracks_m]
            axes.add_collection(LineCollection(tracks, color=group.look["color"], lw=0.6, alpha=0.6))
            name = group.name if shows_groups(run) else "users"
            axes.plot(*starts_m[group.users].T, label=name, **dots(group, users))
        if users <= MOST_NUMBERED_USERS:
            for user in range(users):
                axes.annotate(str(user), starts_m[user], (2.5, 2.5), textcoords="offset points", fontsize=7)
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
        style.legend(axes)
    return figure


def _tracks_m(run: Run) -> dict[Any, Any]:
    """By user. None if there is room for their two ends only, which would pass for straight tracks."""
    if (most := MOST_TRACK_POINTS // len(run.users)) <= 2:
        return {}
    positions_m = run.positions[["x_m", "y_m"]].to_numpy()
    return {
        user: positions_m[rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]]
        for user, rows in run.positions.groupby("user").indices.items()
    }


def network_map(
    run: Run, indicator: str | None = None, path: FilePath | None = None, *, ax: Axes | None = None
) -> Figure:
    """Where each user starts, with its mean SINR under full load, and where handovers happened.

    With an `indicator`, which is a column of `run.cells`, each cell is shaded by its value instead.
    """
    check_drawable(run, either_way=indicator is None)
    if "network" not in run.scenario:
        raise InputError("run: has one cell, and no [network]. Draw it with cell_map.")
    layout = Layout(NetworkSettings(**run.scenario["network"]))
    name = declared_for(run.recording, indicator or "mean_snr_db")
    values = column_of(run.cells if indicator else run.users, indicator or "mean_snr_db", "cell") / name.scale
    with style.drawing(path, ax, height_in=2.7) as (figure, axes):
        cells = PolyCollection(
            _outlines_m(layout), facecolor="none", edgecolor="#b0b0b0", lw=0.4, cmap=SHADES
        )
        axes.add_collection(cells)
        shaded = _shade_cells(axes, cells, values) if indicator else _draw_users(axes, run, layout, values)
        axes.set(xlabel="x (km)", ylabel="y (km)", aspect="equal", adjustable="datalim")
        for axis in axes.xaxis, axes.yaxis:  # shorter numbers leave more room for the map
            axis.set_major_formatter(lambda metres, _: Formatter.fix_minus(f"{metres / 1000:g}"))
        axes.margins(0.02)
        axes.autoscale_view()
        axes.locator_params(nbins=5)
        axes.grid(False)
        bar = figure.colorbar(shaded, ax=axes, fraction=0.04, pad=0.01, aspect=28)
        bar.set_label(style.wrapped(name.heading, 36))
        style.legend(axes)
    return figure


def _outlines_m(layout: Layout) -> Any:
    """By cell: the part of its site's hexagon that it is aimed at, in shape (cell, corner, 2)."""
    corners = np.exp(1j * np.radians(np.arange(-30, 330, 60))) / np.sqrt(3)
    if len(layout.boresights_deg) > 1:
        edge = np.exp(1j * np.radians(60)) / 2
        corners = np.array([0, edge.conjugate(), *corners[:2], edge])
    turned_m = layout.spacing_m * np.outer(np.exp(1j * np.radians(layout.boresights_deg)), corners)
    outlines_m = (layout.sites_m[:, None, None] + turned_m).reshape(-1, len(corners))
    return np.stack([outlines_m.real, outlines_m.imag], axis=-1)


def _shade_cells(ax: Axes, cells: PolyCollection, values: Any) -> PolyCollection:
    """A cell with no value stays white."""
    cells.set(array=values, facecolor=None)
    cells.autoscale()
    for cell, outline in enumerate(cells.get_paths()):
        x_m, y_m = np.asarray(outline.vertices)[:-1].mean(axis=0)
        colour = "white" if np.less(cells.norm(values[cell]), 0.55) else "black"
        ax.text(x_m, y_m, str(cell), color=colour, fontsize=5.5, ha="center", va="center")
    return cells


def _draw_users(ax: Axes, run: Run, layout: Layout, sinr_db: Any) -> Any:
    is_dense = len(sinr_db) > MOST_VECTOR_MARKS
    size = float(np.clip(3000 / len(sinr_db), 1, 12))
    users = ax.scatter(run.users["x_m"], run.users["y_m"], size, sinr_db, cmap=SHADES, lw=0, zorder=2)
    users.set_rasterized(is_dense)
    sites_m = layout.sites_m
    ax.plot(sites_m.real, sites_m.imag, "k1", markersize=5, markeredgewidth=0.7, label="site")
    handovers = _handovers_with_positions(run)
    for name, marker, is_ping_pong in ("handover", "o", False), ("ping-pong", "s", True):
        own = handovers[handovers["is_ping_pong"] == is_ping_pong]
        if len(own):
            look = {"mec": style.COLOURS[3 if is_ping_pong else 1], "mfc": "none", "mew": 0.6, "ms": 4}
            look |= {"ms": 2, "mew": 0.3, "rasterized": True} if len(handovers) > MOST_VECTOR_MARKS else {}
            ax.plot(own["x_m"], own["y_m"], marker, label=name, **look)  # type: ignore[arg-type]
    return users


def _handovers_with_positions(run: Run) -> Any:
    """Each at the user's logged position that is nearest in time."""
    if run.handovers.empty:
        return run.handovers
    handovers, positions = (
        table.sort_values("time_s", kind="stable") for table in (run.handovers, run.positions)
    )
    return pd.merge_asof(handovers, positions, on="time_s", by="user", direction="nearest")


def subband_sharing(
    run: Run,
    path: FilePath | None = None,
    *,
    tti: int | None = None,
    cell: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Who had each subband in one TTI, by default the last logged one in which anyone was served.

    In a network it shows one `cell`, by default the first that served anyone. With `[antennas]`, a
    subband's beams stand side by side, and only those who share a beam are joined.
    """
    check_drawable(run)
    grants = logged_grants(run, tti, cell)
    if grants is None:
        raise InputError(
            f"run: logged no grant in {'any TTI' if tti is None else f'TTI {tti!r}'}"
            f"{'' if cell is None else f' for cell {cell!r}'}. "
            "Set log.grants = true, and choose a TTI in which someone was served."
        )
    subbands, has_beams = run.scenario["cell"]["subbands"], run.recording.has_beams
    beams = max(grants["beam"]) + 1
    place = np.array(grants["subband"]) + BEAMS_WIDTH * ((np.array(grants["beam"]) + 0.5) / beams - 0.5)
    users, row = np.unique(grants["user"], return_inverse=True)
    _, firsts, counts = np.unique(place, return_index=True, return_counts=True)
    is_first, is_shared = np.isin(np.arange(len(row)), firsts), np.repeat(counts > 1, counts)
    first, others = ("decoded last", "decoded before") if run.recording.is_uplink else ("strongest", "weaker")
    roles: dict[str, tuple[Any, dict[str, Any]]] = {
        first: (is_shared & is_first, style.line_style(0) | {"marker": "^"}),
        others: (is_shared & ~is_first, style.line_style(1) | {"marker": "o", "markerfacecolor": "white"}),
        "alone on a beam" if has_beams else "alone": (~is_shared, style.line_style(5) | {"marker": "s"}),
    }
    of_cell = f" of cell {grants['cell'][0]}" if "network" in run.scenario else ""
    is_dense = len(row) > MOST_VECTOR_MARKS
    size = {"markersize": 1 if is_dense else 2.2 if subbands * beams > 40 else 4, "markeredgewidth": 0.6}
    with style.drawing(path, ax) as (figure, axes):
        low, high = (extreme.reduceat(row, firsts)[counts > 1] for extreme in (np.minimum, np.maximum))
        axes.vlines(place[firsts][counts > 1], low, high, "#b0b0b0", lw=0.4, rasterized=is_dense, zorder=1)
        for role, (chosen, look) in roles.items():
            if chosen.any():
                look |= size | {"linestyle": "none", "rasterized": is_dense}
                axes.plot(place[chosen], row[chosen], label=role, **look)
        if has_beams:
            for shaded in range(1, subbands, 2):
                axes.axvspan(shaded - 0.5, shaded + 0.5, color="#f0f0f0", lw=0, zorder=0)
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
