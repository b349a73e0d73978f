"""Drawing a sample as a staircase: its cumulative distribution, or its tail."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from noma_des.figures.axes import from_zero, logarithmic

MOST_STEPS = 300


def _steps(sample: Any, shares: Any) -> tuple[Any, Any]:
    """The sample's values near these cumulative `shares`, each with its exact share. Sorts it in place."""
    ordered = sample.reshape(-1)
    ordered.sort()
    if len(ordered) > MOST_STEPS:
        values = np.unique(ordered[np.rint(shares * (len(ordered) - 1)).astype(int)])
    else:
        values = np.unique(ordered)
    return values, np.searchsorted(ordered, values, "right") / len(ordered)


def draw_cumulative(ax: Axes, sample: Any, name: str, look: dict[str, Any], scale: float = 1e6) -> None:
    values, shares = _steps(sample, np.linspace(0, 1, MOST_STEPS))
    _draw_steps(ax, np.append(values[0], values) / scale, np.append(0, shares), name, look)


def draw_tail(ax: Axes, sample: Any, scale: float, name: str, look: dict[str, Any]) -> None:
    if sample.size:
        tail = np.geomspace(1 / sample.size, 1, MOST_STEPS // 2)
        values, shares = _steps(sample, np.append(np.linspace(0, 1, MOST_STEPS // 2), 1 - tail))
        _draw_steps(ax, np.append(values[0], values) / scale, np.append(1, 1 - shares), name, look)


def _draw_steps(ax: Axes, values: Any, shares: Any, name: str, look: dict[str, Any]) -> None:
    # Markers are evenly spaced along the line, and staggered from one line to the next.
    marks = (0.03 + 0.035 * (len(ax.get_lines()) % 6), 0.22) if len(values) > 12 else None
    ax.plot(values, shares, drawstyle="steps-post", label=name, markevery=marks, **look)


def drawn(ax: Axes) -> list[Any]:
    """The points of every distribution on these axes, those of earlier calls too."""
    return [np.asarray(line.get_xydata()) for line in ax.get_lines() if line.get_drawstyle() == "steps-post"]


def finish_tails(ax: Axes) -> None:
    """Each curve ends in a drop to zero, which a logarithmic axis draws as a line down to its edge."""
    shares = np.concatenate(drawn(ax))[:, 1]
    ax.set_yscale("log")
    ax.set_ylim(min(shares[shares > 0].min() / 2, 0.09), 1.3)
    ax.tick_params(axis="y", which="minor", left=False, labelleft=False)
    scale_values(ax, 10)


def scale_values(ax: Axes, widest_ratio: float) -> None:
    tops = [top for points in drawn(ax) if (top := points[:, 0].max()) > 0]
    if tops and max(tops) > widest_ratio * min(tops):
        logarithmic(ax, "x", np.concatenate(drawn(ax))[:, 0])
    else:
        from_zero(ax, "x")
