"""The yardstick: WNOPF by a plain, scalar, exhaustive search in numba. No channel, no SimPy, no log."""

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit
def scalar_wnopf(snr: NDArray[np.float64], subband_hz: float) -> NDArray[np.float64]:
    ttis, users, subbands = snr.shape
    rates, average = np.zeros((ttis, users)), np.zeros(users)
    for tti in range(ttis):
        granted = rates[tti]
        target = 1.5 * rates[tti - 1].mean()
        for subband in range(subbands):
            g = snr[tti, :, subband]
            factor = g**-0.4
            c = 1 / np.maximum(average if tti else granted, 1.0)
            w = target - granted
            is_weighted = tti > 0 and w.max() > 0
            best = (-np.inf, 0, 0, 0.0, 0.0)
            for i in range(users):
                alone = subband_hz * np.log2(1 + g[i])
                score = c[i] * alone * (w[i] if is_weighted else 1)
                if score > best[0]:
                    best = (score, i, i, alone, 0.0)
                for j in range(i):
                    s, k = (i, j) if g[i] > g[j] else (j, i)
                    p = factor[s] / (factor[s] + factor[k])
                    strong = subband_hz * np.log2(1 + p * g[s])
                    weak = subband_hz * np.log2(1 + (1 - p) * g[k] / (1 + p * g[k]))
                    score = (c[s] * strong + c[k] * weak) * (w[s] + w[k] if is_weighted else 1)
                    if score > best[0]:
                        best = (score, s, k, strong, weak)
            granted[best[1]] += best[3]
            granted[best[2]] += best[4]
        average += (granted - average) / 100
    return rates
