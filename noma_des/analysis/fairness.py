"""Fairness indices. Each is NaN when every rate is zero: nothing is neither fair nor unfair."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def gini(rates: Floats) -> Any:
    """The paper's Eq. 33, along the last axis. Sorting turns its double sum into a single one."""
    users = rates.shape[-1]
    spread = (np.sort(rates, axis=-1) * (2 * np.arange(users) + 1 - users)).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return np.abs(spread) / (users * rates.sum(axis=-1))


def jain(rates: Floats) -> float:
    return float(rates.sum() ** 2 / (len(rates) * (rates**2).sum())) if rates.any() else np.nan


def gini_short(rates: Floats) -> float:
    """Within each TTI (a row), averaged over the TTIs in which anything was delivered."""
    return mean_of_known(
        np.concatenate([gini(rates[first : first + 10_000]) for first in range(0, len(rates), 10_000)])
    )


def gini_long(rates: Floats, window_ttis: int) -> float:
    """Of mean rates over a window (Eq. 35), averaged over whole windows; of the whole run if shorter."""
    window_ttis = min(window_ttis, len(rates))
    windows = rates[: len(rates) // window_ttis * window_ttis].reshape(-1, window_ttis, rates.shape[1])
    return gini_short(windows.mean(axis=1))


def mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
