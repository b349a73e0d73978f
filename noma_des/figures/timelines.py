"""Figures of a run over time."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Transform

from noma_des.analysis.run import Run
from noma_des.figures import style
from noma_des.figures.axes import from_zero, short
from noma_des.figures.groups import Group, groups_of, groups_with_packets, legend_of_groups
from noma_des.figures.style import FilePath

MOST_STEPS = 200
MOST_ON_ONE_SCALE = 3
LANE_FILL = 0.85


def rates_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean delivered rate per user, in a band from its lowest to its highest user."""
    groups = groups_of(run)
    with style.drawing(path, ax, _height_in(groups)) as (figure, axes):
        _draw(axes, run, groups, run.rates.to_numpy(), 1e6)
        axes.set_ylabel("Rate per user (Mbit/s)")
    return figure


def queue_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean queue per user, in a band from its lowest to its highest user."""
    groups = groups_with_packets(run)
    with style.drawing(path, ax, _height_in(groups)) as (figure, axes):
        _draw(axes, run, groups, run.recording.queued_bytes, 1e3)  # run.queues would copy it
        axes.set_ylabel("Queue per user (kB)")
    return figure


def _height_in(groups: list[Group]) -> float:
    return max(style.HEIGHT_IN, 0.5 + 0.38 * len(groups))


def _draw(ax: Axes, run: Run, groups: list[Group], by_tti: Any, scale: float) -> None:
    ttis, tti_s = len(by_tti), run.scenario["cell"]["tti_s"]
    step = round(_round_up(max(ttis / MOST_STEPS, 1)))
    starts = np.arange(0, ttis, step)
    lengths = np.diff(starts, append=ttis)
    means = np.add.reduceat(by_tti, starts) / lengths[:, None] / scale
    time_s = (starts + lengths / 2) * tti_s
    peaks = [means[:, group.users].max() for group in groups]
    # On one scale, many groups would be a tangle, and voice beside downloads would lie flat on the axis.
    has_lanes = len(groups) > MOST_ON_ONE_SCALE or any(0 < peak < max(peaks) / 30 for peak in peaks)
    places = _lanes(ax, groups, peaks) if has_lanes else [ax.transData] * len(groups)
    for group, place in zip(groups, places, strict=True):
        own, look = means[:, group.users], dict(group.look)
        look |= {"linewidth": 0.9, "transform": place}
        look |= {"linestyle": "-", "marker": ""} if has_lanes else {"markevery": _marks(ax, len(starts))}
        ax.plot(time_s, own.mean(axis=1), label=group.name, **look)
        if len(group.users) > 1:
            lowest, highest = own.min(axis=1), own.max(axis=1)
            ax.fill_between(time_s, lowest, highest, color=look["color"], alpha=0.2, lw=0, transform=place)
    if warmup_s := run.scenario["warmup_s"]:
        ax.axvspan(0, warmup_s, color="black", alpha=0.07, linewidth=0, zorder=0)
    averaged = f", in means over {step * tti_s * 1e3:,.6g} ms" if step > 1 else ""
    ax.set(xlabel=f"Time (s){averaged}", xlim=(0, ttis * tti_s))
    if not has_lanes:
        from_zero(ax, "y")
        legend_of_groups(run, ax)


def _marks(ax: Axes, points: int) -> tuple[int, int]:
    """About five markers, staggered from one line to the next."""
    gap = max(points // 5, 1)
    return gap * (len(ax.get_lines()) % 3 * 2 + 1) // 6, gap


def _lanes(ax: Axes, groups: list[Group], peaks: list[float]) -> list[Transform]:
    """A strip for each group, from the top down, with a scale of its own beside its name."""
    tops, floors = [_round_up(peak or 1) for peak in peaks], np.arange(len(groups))[::-1]
    names = [f"{short(group.name)}\n0 to {top:,.12g}" for group, top in zip(groups, tops, strict=True)]
    ax.set_yticks(floors + LANE_FILL / 2, names)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.set_ylim(-0.05, len(groups))
    for floor in floors:
        ax.axhspan(floor, floor + LANE_FILL, color="#f4f4f4", linewidth=0, zorder=-1)
    return [
        Affine2D().scale(1, LANE_FILL / top).translate(0, floor) + ax.transData
        for top, floor in zip(tops, floors, strict=True)
    ]


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next((size * decade for size in (1, 2, 5) if size * decade >= value), 10 * decade)
