"""Scales and markers that several figures share."""

import math
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator


def from_zero(ax: Axes, which: Literal["x", "y"]) -> None:
    largest = ax.dataLim.x1 if which == "x" else ax.dataLim.y1
    ax.set(**{f"{which}lim": (0, 1.06 * max(largest, 0) or 1)})


def log_with_zero(ax: Axes, which: Literal["x", "y"], smallest: float) -> None:
    """A logarithmic axis from the decade of `smallest` up, with a short linear stretch down to zero."""
    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(smallest)), linscale=0.5)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
    ax.set(**{f"{which}lim": (0, 1.5 * axis.get_data_interval()[1])})


def whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def marks_along(ax: Axes, points: int) -> Any:
    """A `markevery` that spaces markers evenly, and staggers them from one line to the next."""
    return (0.03 + 0.035 * (len(ax.get_lines()) % 6), 0.22) if points > 12 else None
