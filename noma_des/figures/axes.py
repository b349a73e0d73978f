"""Scales and markers that several figures share."""

import math
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from noma_des.figures.style import wrapped


def from_zero(ax: Axes, which: Literal["x", "y"]) -> None:
    largest = ax.dataLim.x1 if which == "x" else ax.dataLim.y1
    ax.set(**{f"{which}lim": (0, 1.06 * max(largest, 0) or 1)})


def logarithmic(ax: Axes, which: Literal["x", "y"], values: Any) -> None:
    """If zero is among the `values`, the axis starts with a short linear stretch."""
    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    if values.all():
        set_scale("log")
    else:
        set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(values[values > 0].min())), linscale=0.5)
    ax.set(**{f"{which}lim": (values.min() / 1.5, values.max() * 1.5)})
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def short(name: str) -> str:
    """A plain name in lines narrow enough to stand beside an axis."""
    return wrapped(name, 26)


def whole_numbers() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
