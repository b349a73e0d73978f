"""NR's modulation and coding schemes, and the information that a QAM symbol carries through noise."""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, inline

QAM_BITS = 2, 4, 6, 8
# Code rates times 1,024, for each of those (TS 38.214, tables 5.1.3.1-1 and -2).
CODE_RATES = {
    "nr-64qam": (
        (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        (340, 378, 434, 490, 553, 616, 658),
        (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    ),
    "nr-256qam": (
        (120, 193, 308, 449, 602),
        (378, 434, 490, 553, 616, 658),
        (466, 517, 567, 616, 666, 719, 772, 822, 873),
        (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    ),
}

# The curves have eight rows to each doubling of the SINR, so a float's leading bits name its row.
LOWEST_SINR, HIGHEST_SINR, ROW_BITS = 2.0**-24, 2.0**14, 3
_REST_BITS = 52 - ROW_BITS
_FIRST_ROW, _LAST_ROW = (np.array([LOWEST_SINR, HIGHEST_SINR]).view(np.int64) >> _REST_BITS).tolist()
SINRS = (np.arange(_FIRST_ROW, _LAST_ROW + 2, dtype=np.int64) << _REST_BITS).view(float)
MEAN, VARIANCE = range(2)


class Schemes(NamedTuple):
    """In order of their efficiency. Empty on a link that is not NR's."""

    efficiency: Floats  # bit a symbol: Qm R
    modulation: Integers  # its index in QAM_BITS
    mcs: Integers  # its index in the standard's table
    curves: Floats  # (row, modulation, [MEAN, VARIANCE]): C and V of a symbol's information, in bits
    deviations: float  # how many of them a block keeps in hand, to fail at the target rate


@functools.lru_cache(maxsize=16)
def schemes_of(rate_model: str, target_error_rate: float) -> Schemes:
    table = [
        (QAM_BITS[modulation] * rate / 1024, modulation)
        for modulation, rates in enumerate(CODE_RATES.get(rate_model, ()))
        for rate in rates
    ]
    mcs = np.argsort([efficiency for efficiency, _ in table])
    efficiency, modulation = np.reshape(table, (-1, 2))[mcs].T.copy()
    curves = _curves() if table else np.zeros((0, len(QAM_BITS), 2))
    return Schemes(efficiency, modulation.astype(np.int64), mcs, curves, deviations_for(target_error_rate))


def deviations_for(target_error_rate: float) -> float:
    return -NormalDist().inv_cdf(target_error_rate)


def threshold_sinr(schemes: Schemes, scheme: int, block_bits: float) -> float:
    """At which a block of this length fails at the target rate, before the coding gap."""
    mean, variance = schemes.curves[:, schemes.modulation[scheme]].T
    symbols = block_bits / schemes.efficiency[scheme]
    usable = mean - schemes.deviations * np.sqrt(variance / symbols)
    return float(np.interp(schemes.efficiency[scheme], np.maximum.accumulate(usable), SINRS))


@inline
def locate(sinr: float) -> tuple[int, float]:
    """The row of the curves below this SINR, and how far it is to the next."""
    bits = np.float64(min(max(sinr, LOWEST_SINR), HIGHEST_SINR)).view(np.int64)
    return (bits >> _REST_BITS) - _FIRST_ROW, (bits & (2**_REST_BITS - 1)) / 2**_REST_BITS


@inline
def read(curves: Floats, point: tuple[int, float], modulation: int, moment: int) -> float:
    row, part = np.uint64(point[0]), point[1]  # unsigned, to spare the test for a negative index
    below, above = curves[row, modulation, moment], curves[row + np.uint64(1), modulation, moment]
    return float(below + part * (above - below))


@functools.cache
def _curves() -> Floats:
    """Square QAM is two independent axes, so both moments are twice those of one."""
    return np.stack([2 * _axis_moments(bits // 2) for bits in QAM_BITS], axis=1)


def _axis_moments(bits: int) -> Floats:
    """By row, the mean and variance of sum(1 + log2 P(sent bit | y)) over the bits of Gray-coded PAM."""
    order = np.arange(2**bits)
    levels, labels = 2.0 * order - order[-1], order ^ (order >> 1)
    levels /= np.sqrt(np.mean(levels**2))
    noise, weights = np.polynomial.hermite_e.hermegauss(24)
    weights /= weights.sum() * len(levels)
    distance = np.multiply.outer(np.sqrt(SINRS), np.subtract.outer(levels, levels))  # (row, sent, other)
    likelihood = np.exp(-((distance[:, :, None, :] + noise[:, None]) ** 2) / 2)
    total, information = likelihood.sum(axis=-1), np.zeros(likelihood.shape[:-1])
    for bit in range(bits):
        agrees = np.bitwise_xor.outer(labels, labels) >> bit & 1 == 0
        information += 1 + np.log2(np.einsum("rsno,so->rsn", likelihood, agrees.astype(float)) / total)
    mean = np.einsum("rsn,n->r", information, weights)
    return np.stack([mean, np.einsum("rsn,n->r", (information - mean[:, None, None]) ** 2, weights)], axis=1)
