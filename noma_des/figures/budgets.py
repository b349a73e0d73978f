"""What figures show of delay budgets: their lines, and an axis for the shares that met them."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from noma_des.analysis.qoe.real_time import SATISFIED_ABOVE
from noma_des.presentation.indicators import MORE, Indicator

BUDGET, THRESHOLD = "budget", f"{SATISFIED_ABOVE:.0%} in budget"
STRETCHED = " The axis is stretched towards 100%."  # for captions
OF_A_BUDGET: dict[str, Any] = {"linewidth": 0.7, "linestyle": (0, (6, 2)), "zorder": 1.7}
OF_THE_THRESHOLD: dict[str, Any] = {"color": "#555555", "linewidth": 0.8, "linestyle": ":", "zorder": 1.7}
EVEN_BELOW, LEAST_REACH = 0.005, 0.03  # shares that missed
# The shares that missed at which ticks may stand, in the order in which they get their room.
TICKS = 0, 0.01, 0.1, 1, 1e-3, 1e-4, 1e-5, 1e-6, 0.05, 0.5, 0.02, 0.2, 0.005, 0.03


def draw_budgets(ax: Axes, which: Literal["x", "y"], budgets: list[tuple[float, dict[str, Any]]]) -> None:
    """A line at each budget, given in seconds, with the colour and the marker of its owner's look."""
    for rank, (budget_s, look) in enumerate(budgets):
        # Owners of the same budget share a line, so each marker has a place of its own on it.
        along = [0, 0.04 + 0.06 * [each for each, _ in budgets[:rank]].count(budget_s), 1]
        own: dict[str, Any] = (
            look | OF_A_BUDGET | {"markevery": [1], "markerfacecolor": "white", "gid": BUDGET}
        )
        if which == "x":
            ax.plot([1e3 * budget_s] * 3, along, transform=ax.get_xaxis_transform(), **own)
        else:
            ax.plot(along, [1e3 * budget_s] * 3, transform=ax.get_yaxis_transform(), **own)
        ax.update_datalim([[1e3 * budget_s] * 2], updatex=which == "x", updatey=which == "y")


def name_budgets(ax: Axes) -> None:
    """In the legend, once."""
    if drawn_budgets(ax) and BUDGET not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color="black", label=BUDGET, **OF_A_BUDGET)


def drawn_budgets(ax: Axes) -> list[Any]:
    return [line for line in ax.get_lines() if line.get_gid() == BUDGET]


def is_share_in_budget(own: Indicator) -> bool:
    return own.better == MORE and own.share_of in ("packets", "frames")


def stretch_near_all(ax: Axes, which: Literal["x", "y"], values: Any, own: Indicator) -> None:
    """An axis for `values` of such a share, on which each tenfold of misses takes the same room.

    It turns even near 100%, which so has a place. It always reaches past the threshold, so that a few stray
    misses do not fill it.
    """
    whole, axis = 1 / own.scale, ax.xaxis if which == "x" else ax.yaxis
    drawn = ax.dataLim.x0 if which == "x" else ax.dataLim.y0  # also by earlier calls
    missed = 1 - np.nanmin(values, initial=min(whole, drawn)) / whole
    even = missed if 1e-9 < missed < EVEN_BELOW else EVEN_BELOW

    def place_of(value: Any) -> Any:
        return np.arcsinh((value / whole - 1) / even)

    def value_at(place: Any) -> Any:
        return whole * (1 + even * np.sinh(place))

    (ax.set_xscale if which == "x" else ax.set_yscale)("function", functions=(place_of, value_at))
    span = -place_of(whole * (1 - max(missed, LEAST_REACH)))
    ticks: list[float] = []
    for tick in (whole * (1 - each) for each in TICKS):
        if all(abs(place_of(tick) - place_of(other)) > 0.095 * span for other in ticks):
            ticks.append(tick)
    axis.set_ticks(sorted(ticks))
    axis.set_major_formatter("{x:.8g}")
    axis.set_minor_locator(NullLocator())
    ax.set(**{f"{which}lim": (value_at(-1.08 * span), value_at(0.06 * span))})
    draw_threshold(ax, which, whole * SATISFIED_ABOVE)


def draw_threshold(ax: Axes, which: Literal["x", "y"], at: float) -> None:
    if THRESHOLD not in ax.get_legend_handles_labels()[1]:
        (ax.axvline if which == "x" else ax.axhline)(at, label=THRESHOLD, **OF_THE_THRESHOLD)
