"""Figures of a run over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noma_des.analysis.run import Run
from noma_des.figures import style
from noma_des.figures.axes import from_zero, log_with_zero, marks_along
from noma_des.figures.groups import Group, groups_of, groups_with_packets, legend_of_groups
from noma_des.figures.style import FilePath

MOST_STEPS = 200
MOST_BANDS = 3


def rates_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean rate per user. With up to three groups, a band spans its lowest and highest user."""
    groups = groups_of(run)
    with style.drawing(path, ax) as (figure, axes):
        _draw(axes, run, groups, run.rates.to_numpy(), 1e6)
        axes.set_ylabel("Rate per user (Mbit/s)")
    return figure


def queue_over_time(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """Each group's mean queue per user. With up to three groups, a band spans its lowest and highest user."""
    groups = groups_with_packets(run)
    with style.drawing(path, ax) as (figure, axes):
        _draw(axes, run, groups, run._log.queued_bytes, 1e3)  # run.queues would copy it
        axes.set_ylabel("Queue per user (kB)")
    return figure


def _draw(ax: Axes, run: Run, groups: list[Group], by_tti: Any, scale: float) -> None:
    ttis, tti_s = len(by_tti), run.scenario["cell"]["tti_s"]
    most = MOST_STEPS if len(groups) <= MOST_BANDS else MOST_STEPS // 4
    step = next(
        size * 10**power for power in range(10) for size in (1, 2, 5) if size * 10**power * most >= ttis
    )
    starts = np.arange(0, ttis, step)
    lengths = np.diff(starts, append=ttis)
    means = np.add.reduceat(by_tti, starts) / lengths[:, None] / scale
    time_s = (starts + lengths / 2) * tti_s
    for group in groups:
        own = means[:, group.users]
        marks = marks_along(ax, len(starts))
        ax.plot(time_s, own.mean(axis=1), label=group.name, markevery=marks, **group.look | {"linewidth": 1})
        if len(groups) <= MOST_BANDS and len(group.users) > 1:
            ax.fill_between(
                time_s, own.min(axis=1), own.max(axis=1), color=group.look["color"], alpha=0.18, lw=0
            )
    if warmup_s := run.scenario["warmup_s"]:
        ax.axvline(warmup_s, color="black", linewidth=0.6, linestyle=":")
        ax.text(warmup_s, 1, " warm-up ends", transform=ax.get_xaxis_transform(), va="top", fontsize=7)
    averaged = f", in means over {step * tti_s * 1e3:,.6g} ms" if step > 1 else ""
    ax.set(xlabel=f"Time (s){averaged}", xlim=(0, ttis * tti_s))
    levels = [level for group in groups if (level := means[:, group.users].mean()) > 0]
    if levels and max(levels) > 50 * min(levels):  # voice beside downloads would lie flat on the axis
        log_with_zero(ax, "y", min(levels))
    else:
        from_zero(ax, "y")
    legend_of_groups(run, ax)
