"""Figures of a run over time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Transform

from noma_des.core.errors import InputError
from noma_des.figures import style
from noma_des.figures.groups import (
    DrawnGroup,
    dots,
    groups_of,
    groups_with_packets,
    legend_of_groups,
    shows_groups,
)
from noma_des.figures.style import FilePath, from_zero, short, whole_numbers
from noma_des.run import Run

MOST_STEPS = 200
MOST_ON_ONE_SCALE = 3
STRIP_FILL = 0.85
MOST_JOINED = 4  # flows of pings. Of more, only the first has a line


def rates_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean delivered rate per user present, in a band from its lowest to its highest user."""
    groups = groups_of(run)
    with style.drawing(path, ax, _height_in(groups)) as (figure, axes):
        _draw(axes, run, groups, run.recording.rate_bps, 1e6)
        axes.set_ylabel("Rate per user (Mbit/s)")
    return figure


def queue_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean queue per user present, in a band from its lowest to its highest user."""
    groups = groups_with_packets(run)
    with style.drawing(path, ax, _height_in(groups)) as (figure, axes):
        _draw(axes, run, groups, run.recording.queued_bytes, 1e3)
        axes.set_ylabel("Queue per user (kB)")
    return figure


def users_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """How many users of each group are present. A count that keeps rising is more than the cell can serve."""
    groups, stays, edges = groups_of(run), run.indicators.measured.stays, _edges(run)
    with style.drawing(path, ax) as (figure, axes):
        for group in groups:
            arrived, left = (np.bincount(ttis, minlength=edges[-1] + 1) for ttis in stays[:, group.users])
            present = np.add.reduceat(np.cumsum(arrived - left)[:-1], edges[:-1]) / np.diff(edges)
            look: dict[str, Any] = group.look | {"linewidth": 0.9, "markevery": _marks(axes, len(present))}
            axes.plot(_middles_s(run, edges), present, label=group.name, **look)
        _finish_time(axes, run, edges)
        from_zero(axes, "y")
        axes.set_ylabel("Users present")
        axes.yaxis.set_major_locator(whole_numbers())
        legend_of_groups(run, axes)
    return figure


def pings_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each ping's round trip at the time of its sending, with a line through each of a few users' own.

    Lost pings stand at the top, and those still out at the age that they reached.
    """
    groups, pings = groups_of(run, either_way=True), run.indicators.pings
    if not (pings and len(pings.flow)):
        raise InputError('run: has no pings to draw. Give some users the traffic model "ping".')
    user, rtt_ms = run.indicators.measured.roster.user[pings.flow], 1e3 * pings.rtt_s
    flows = np.unique(pings.flow)
    with style.drawing(path, ax) as (figure, axes):
        for group in groups:
            if not (is_own := np.isin(user, group.users) & pings.is_back).any():
                continue
            look: dict[str, Any] = dots(group, int(is_own.sum())) | {
                "markersize": 2.5 if is_own.sum() < 600 else 1.5
            }
            axes.plot(pings.sent_s[is_own], rtt_ms[is_own], label=group.name, **look)
            for flow in flows[: MOST_JOINED if len(flows) <= MOST_JOINED else 1]:
                rows = is_own & (pings.flow == flow)
                axes.plot(pings.sent_s[rows], rtt_ms[rows], color=look["color"], lw=0.5)
        if pings.is_open.any():
            axes.plot(pings.sent_s[pings.is_open], rtt_ms[pings.is_open], "k^", ms=3, label="still out")
        if len(lost_s := pings.sent_s[pings.is_lost]):
            top = axes.get_xaxis_transform()
            axes.plot(lost_s, np.ones(len(lost_s)), "kx", ms=4, transform=top, clip_on=False, label="lost")
        _finish_time(axes, run, np.array([0, 1, len(run.recording.rate_bps)]))
        from_zero(axes, "y")
        axes.set_ylabel("Round trip of a ping (ms)")
        if shows_groups(run) or not pings.is_back.all():
            style.legend(axes)
    return figure


def _height_in(groups: list[DrawnGroup]) -> float:
    return max(style.HEIGHT_IN, 0.5 + 0.38 * len(groups))


def _edges(run: Run) -> Any:
    """The TTIs at which the steps of a timeline begin, and lastly the run's end."""
    ttis = len(run.recording.rate_bps)
    return np.append(np.arange(0, ttis, round(round_up(max(ttis / MOST_STEPS, 1)))), ttis)


def _middles_s(run: Run, edges: Any) -> Any:
    return (edges[:-1] + edges[1:]) / 2 * run.scenario["cell"]["tti_s"]


def _pieces(run: Run, by_tti_and_seat: Any, edges: Any) -> pd.DataFrame:
    """A row for each user and each step in which it is present, so that its size follows those present."""
    measured = run.indicators.measured
    first, end = measured.stays
    first_step = np.searchsorted(edges, first, "right") - 1
    steps = np.where(first < end, np.searchsorted(edges, end) - first_step, 0)
    user = np.repeat(np.arange(len(steps)), steps)
    step = np.arange(len(user)) + (first_step - np.cumsum(steps) + steps)[user]
    begins, ends = np.maximum(edges[step], first[user]), np.minimum(edges[step + 1], end[user])
    total = np.zeros(len(user))
    for seat, rows in pd.Series(total).groupby(measured.roster.seat[user]).indices.items():
        running = np.append(0, np.cumsum(by_tti_and_seat[:, seat], dtype=float))
        total[rows] = running[ends[rows]] - running[begins[rows]]
    ttis = ends - begins
    return pd.DataFrame({"user": user, "step": step, "total": total, "ttis": ttis, "mean": total / ttis})


def _draw(ax: Axes, run: Run, groups: list[DrawnGroup], by_tti_and_seat: Any, scale: float) -> None:
    edges = _edges(run)
    pieces, time_s, lines = _pieces(run, by_tti_and_seat, edges), _middles_s(run, edges), []
    for group in groups:
        own = pieces[pieces["user"].isin(group.users)].groupby("step")
        line = [own["total"].sum() / own["ttis"].sum(), own["mean"].min(), own["mean"].max()]
        lines.append(pd.concat(line, axis=1).reindex(range(len(time_s))).to_numpy().T / scale)
    peaks = [np.nan_to_num(highest).max() for *_, highest in lines]
    # On one scale, many groups would be a tangle, and voice beside downloads would lie flat on the axis.
    has_strips = len(groups) > MOST_ON_ONE_SCALE or any(0 < peak < max(peaks) / 30 for peak in peaks)
    transforms = _strips(ax, groups, peaks) if has_strips else [ax.transData] * len(groups)
    for group, (mean, lowest, highest), to_y in zip(groups, lines, transforms, strict=True):
        look: dict[str, Any] = group.look | {"linewidth": 0.9, "transform": to_y}
        look |= {"linestyle": "-", "marker": ""} if has_strips else {"markevery": _marks(ax, len(mean))}
        ax.plot(time_s, mean, label=group.name, **look)
        if len(group.users) > 1:
            ax.fill_between(time_s, lowest, highest, color=look["color"], alpha=0.2, lw=0, transform=to_y)
    _finish_time(ax, run, edges)
    if not has_strips:
        from_zero(ax, "y")
        legend_of_groups(run, ax)


def _finish_time(ax: Axes, run: Run, edges: Any) -> None:
    tti_s = run.scenario["cell"]["tti_s"]
    if warmup_s := run.scenario["warmup_s"]:
        ax.axvspan(0, warmup_s, color="black", alpha=0.07, linewidth=0, zorder=0)
    averaged = f", in means over {edges[1] * tti_s * 1e3:,.6g} ms" if edges[1] > 1 else ""
    ax.set(xlabel=f"Time (s){averaged}", xlim=(0, edges[-1] * tti_s))


def _marks(ax: Axes, points: int) -> tuple[int, int]:
    """About five markers, staggered from one line to the next."""
    gap = max(points // 5, 1)
    return gap * (len(ax.get_lines()) % 3 * 2 + 1) // 6, gap


def _strips(ax: Axes, groups: list[DrawnGroup], peaks: list[float]) -> list[Transform]:
    """A strip for each group, from the top down, with a scale of its own beside its name."""
    tops, floors = [round_up(peak or 1) for peak in peaks], np.arange(len(groups))[::-1]
    names = [f"{short(group.name)}\n0 to {top:,.12g}" for group, top in zip(groups, tops, strict=True)]
    ax.set_yticks(floors + STRIP_FILL / 2, names)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.set_ylim(-0.05, len(groups))
    for floor in floors:
        ax.axhspan(floor, floor + STRIP_FILL, color="#f4f4f4", linewidth=0, zorder=-1)
    return [
        Affine2D().scale(1, STRIP_FILL / top).translate(0, floor) + ax.transData
        for top, floor in zip(tops, floors, strict=True)
    ]


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next((size * decade for size in (1, 2, 5) if size * decade >= value), 10 * decade)
