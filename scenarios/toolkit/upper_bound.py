"""The most throughput that any scheduler could have at a given mean `gini_long`.

Relaxed: a subband may be shared in time and by any number of superposed users, and the scheduler knows the
whole window's channel in advance. Kept: equal power on each subband, Shannon rates and perfect SIC.

Rates r with sum T and Gini index G have T G = sum(|r_i - r_j|) / K over the pairs of users. That is at
least sum(s_ij (r_i - r_j)) / K for any s_ij from -1 to 1. So T (1 - price G) is at most a weighted sum of the
rates, whose maximum is known exactly. This holds for every price and every s: the search only tightens it.
"""

import math
from typing import Any

import numba
import numpy as np
from scipy.optimize import minimize

PRICES = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.26, 0.33, 0.42, 0.55, 0.75, 1.1])
SEARCH_SUBBANDS = 1000
GINIS = np.linspace(0, 1, 4001)
SLOPES = np.r_[0, np.geomspace(0.5, 200, 120)]  # bit/s/Hz per unit of Gini


def intercepts(snr: Any) -> Any:
    """For each of SLOPES, a ceiling on T - slope G in one window, whose channel is snr[TTI, user, subband].

    Their means over drops bound the mean of T - slope G, even if fairness differs from drop to drop.
    """
    noise = np.ascontiguousarray(1 / snr.transpose(0, 2, 1).reshape(-1, snr.shape[1]))
    sample = np.random.default_rng(0).permutation(noise)[:SEARCH_SUBBANDS]
    best_sums = np.array([priorities @ best_rates(noise, priorities) for priorities in _search(sample)])
    with np.errstate(divide="ignore"):
        most = (best_sums / np.maximum(1 - np.outer(GINIS, PRICES), 0)).min(axis=1)
    # Between two of GINIS, T is at most the upper one's ceiling, and G is at least the lower one.
    return (most[1:] - np.outer(SLOPES, GINIS[:-1])).max(axis=1)


def ceiling(mean_intercepts: Any, gini: Any) -> Any:
    """The bound on the mean throughput, in bit/s/Hz, at each mean Gini index."""
    return (mean_intercepts + np.multiply.outer(gini, SLOPES)).min(axis=-1)


def _search(noise: Any) -> list[Any]:
    """For each of PRICES, the users' priorities whose best weighted sum is about the lowest."""
    users = noise.shape[1]
    first, second = np.triu_indices(users, 1)
    gaps = (np.eye(users)[first] - np.eye(users)[second]) / users

    def best_sum_and_slope(priced_signs: Any) -> tuple[float, Any]:
        priorities = 1 - priced_signs @ gaps
        rates = best_rates(noise, priorities)
        return priorities @ rates, -gaps @ rates

    found, priced_signs = [], np.zeros(len(gaps))
    for price in PRICES:
        bounds = [(-price, price)] * len(gaps)
        priced_signs = minimize(best_sum_and_slope, priced_signs, jac=True, bounds=bounds).x
        found.append(1 - priced_signs @ gaps)
    return found


@numba.njit  # type: ignore[untyped-decorator]
def best_rates(noise: Any, c: Any) -> Any:
    """The users' rates in bit/s/Hz, averaged over the rows of `noise`, that maximise sum(c rate).

    The sliver of power at height z of a subband's stack goes to the user with the largest c / (noise + z).
    """
    rates = np.zeros(len(c))
    for n in noise:
        owner, height = 0, 0.0
        for k in range(len(c)):
            if c[k] * n[owner] > c[owner] * n[k]:
                owner = k
        while height < 1:
            heir, top = owner, 1.0
            for k in range(len(c)):
                if c[k] > c[owner] and c[owner] * (n[k] + top) < c[k] * (n[owner] + top):
                    heir, top = k, (c[owner] * n[k] - c[k] * n[owner]) / (c[k] - c[owner])
            rates[owner] += math.log2((n[owner] + top) / (n[owner] + height))
            owner, height = heir, top
    return rates / len(noise)
