"""The tail of a distribution over all of a study's drops."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noma_des.core.errors import InputError
from noma_des.figures import style
from noma_des.figures.axes import logarithmic
from noma_des.figures.curves import curves, legend_title, telling_keys
from noma_des.figures.style import FilePath
from noma_des.studies import pooling
from noma_des.studies.naming import QUANTITIES

STEPS = 80
PALE: dict[str, Any] = {"alpha": 0.35, "linewidth": 2.5, "linestyle": "-", "marker": "", "zorder": 1.8}


def pooled_distribution(
    results: pd.DataFrame,
    quantity: str,
    path: FilePath | None = None,
    *,
    group: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The bad tail of what `pooled` takes, on a logarithmic axis: long waits, or low rates.

    Each point has a curve in the band of its 95% interval. Where samples with no value would lengthen the
    tail, a pale line counts them too.
    """
    keys, results = telling_keys(results), results.reset_index(drop=True)
    by_run, is_wait = pooling.distributions(results, quantity, group), quantity.endswith("_s")
    own, samples, left_out = QUANTITIES[quantity]
    with style.drawing(path, ax) as (figure, axes):
        drawn, has_pale = [], False
        for rank, (name, look, rows) in enumerate(curves(results, keys)):
            point = pooling.pool([by_run[row] for row in rows.index])
            if not (count := point.whole.size):
                continue
            shares = np.union1d(np.geomspace(1 / max(count, 2), 1, STEPS), np.linspace(0.05, 1, 20))
            quantiles = 1 - shares if is_wait else shares
            value, low, high = np.array(pooling.estimate(point.known, quantiles)) / own.scale
            axes.plot(value, shares, label=name, markevery=(3 * rank % 14, 14), **look)
            # Few samples say nothing of what lies beyond the worst of them.
            axes.fill_betweenx(shares, low, high, shares * count >= 10, color=look["color"], alpha=0.15, lw=0)
            drawn.append(value)
            if is_wait and pooling.would_rise(point, quantiles[shares <= 0.5]).any():
                drawn.append(point.whole.quantiles(quantiles) / own.scale)
                axes.plot(np.minimum(drawn[-1], 1e9), shares, **look | PALE)  # a lost packet leaves the axes
                has_pale = True
        values = np.concatenate(drawn)
        if not len(values := values[np.isfinite(values)]):
            raise InputError(f"{quantity}: all {samples} were {left_out}. Lighten the load.")
        if has_pale:
            axes.plot([], [], color="black", label=f"with those {left_out}", **PALE)
        _scale(axes, values)
        axes.set(xlabel=own.heading, ylabel=f"Share of {samples} {'above' if is_wait else 'below'}")
        style.legend(axes, legend_title(results, keys))
    return figure


def _scale(ax: Axes, values: Any) -> None:
    ax.set_yscale("log")
    ax.set_ylim(top=1.3)
    ax.tick_params(axis="y", which="minor", left=False, labelleft=False)
    if values.max() > 30 * np.quantile(values, 0.1) > 0:
        logarithmic(ax, "x", values)
    else:
        ax.set_xlim(0, 1.15 * values.max() or 1)
