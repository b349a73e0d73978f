"""A mean over drops and its 95% interval, inside the range that the indicator can have."""

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from noma_des.studies.resampling import Floats

TAIL = 0.025


def mean_and_margin(samples: Floats) -> tuple[Floats, Floats]:
    """Student's t, for each column of `samples`, which has a row per drop."""
    unknown = np.full(samples.shape[1], np.nan)
    if len(samples) < 2:
        return (samples[0].copy() if len(samples) else unknown.copy()), unknown
    steps = samples - samples[0]  # so that a constant has its own mean, and no error
    error = steps.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return samples[0] + steps.mean(axis=0), error * stdtrit(len(samples) - 1, 1 - TAIL)


def within(mean: float, margin: float, least: float, most: float) -> tuple[float, float]:
    """In place of an interval that would cross `least` or `most`.

    Such drops are skewed, as when few hold a rare event, so that merely cutting the interval would leave its
    other end too short. This is the exact interval of a count with the same mean and spread.
    """
    variance = (margin / ndtri(TAIL)) ** 2
    if np.isinf(most):
        events = (mean - least) ** 2 / variance
        low, high = gammaincinv([events, events + 1], [TAIL, 1 - TAIL]) * (mean - least) / events
        return least + low, least + high
    share = (mean - least) / (most - least)
    low, high = of_share(share, share * (1 - share) * (most - least) ** 2 / variance)
    return least + low * (most - least), least + high * (most - least)


def of_share(share: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's interval."""
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, TAIL) if hits > 0 else 0.0
    return float(low), float(betaincinv(hits + 1, misses, 1 - TAIL) if misses > 0 else 1.0)
