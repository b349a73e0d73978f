"""Quantiles of many drops' samples together, and their spread when whole drops are drawn again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr, stdtrit

Floats = NDArray[np.float64]
FEWEST_DROPS = 5  # with fewer, the range of the resamples would miss far too often
RESAMPLES = 500


class PooledSamples:
    """For each drop, its `values` and how many samples have each. A value may be infinite.

    `censored` says how many more samples are only known to be at least that value.
    """

    def __init__(
        self, values: Sequence[Floats], counts: Sequence[Floats], censored: Sequence[Floats] | None = None
    ) -> None:
        self.drops = len(values)
        self.values, column = np.unique(np.concatenate(values), return_inverse=True)
        row = np.repeat(np.arange(self.drops), [len(each) for each in values])
        shape = self.drops, len(self.values)
        self._counts = csr_array((np.concatenate(counts), (row, column)), shape)
        self._censored = (
            None if censored is None else csr_array((np.concatenate(censored), (row, column)), shape)
        )
        self.size = float(self._counts.sum() + (0 if self._censored is None else self._censored.sum()))

    def quantiles(self, quantiles: Floats) -> Floats:
        """As `np.quantile` of all the samples. NaN if there are none."""
        return self.weighted(np.ones((1, self.drops)), quantiles)[0]  # type: ignore[no-any-return]

    def resampled(self, quantiles: Floats) -> Floats:
        """Shape (RESAMPLES, quantiles). As many drops always get the same draws, which pairs two points."""
        picks = np.random.default_rng(0).integers(self.drops, size=(RESAMPLES, self.drops))
        return self.weighted(np.array([np.bincount(row, minlength=self.drops) for row in picks]), quantiles)

    def weighted(self, weights: NDArray[Any], quantiles: Floats) -> Floats:
        """Shape (rows of `weights`, quantiles). A row says how many times each drop counts."""
        found = np.full((len(weights), len(quantiles)), np.nan)
        at_once = max(1, 4_000_000 // max(1, len(self.values)))
        for first in range(0, len(weights) if len(self.values) else 0, at_once):
            counts = (part := weights[first : first + at_once]) @ self._counts
            if self._censored is not None:
                self._share_out(counts, part @ self._censored)
            for row, so_far in enumerate(counts.cumsum(axis=1).round(4), first):
                if so_far[-1]:
                    found[row] = self._interpolated(so_far, quantiles * (so_far[-1] - 1))
        return found

    def _share_out(self, counts: Floats, censored: Floats) -> None:
        """Kaplan and Meier's estimate, in place: a censored sample is spread over the longer finite ones.

        One that is longer than all of them counts at the largest value, which is a lower bound.
        """
        if finite := np.isfinite(self.values).sum():
            ended, total = counts[:, :finite], counts[:, :finite] + censored[:, :finite]
            at_risk = total[:, ::-1].cumsum(axis=1)[:, ::-1]
            hazard = np.where(at_risk > total, ended / np.maximum(at_risk, 1), 1)
            counts[:, :finite] = -np.diff(np.cumprod(1 - hazard, axis=1), prepend=1) * at_risk[:, :1]

    def _interpolated(self, so_far: Floats, ranks: Floats) -> Floats:
        below, above = self.values[np.searchsorted(so_far, [np.floor(ranks), np.ceil(ranks)], "right")]
        step = np.subtract(above, below, out=np.zeros(len(ranks)), where=above > below)
        return below + ranks % 1 * step  # type: ignore[no-any-return]


def resampled_range(resampled: Floats, drops: int) -> Floats:
    """The ends of the 95% range along the first axis, widened as Student's t widens a normal range.

    Few drops hold a tail, so resamples spread too little, and unevenly: callers take the longer side.
    """
    tail = ndtr(stdtrit(drops - 1, 0.025) * np.sqrt(drops / (drops - 1)))
    return np.nanquantile(resampled, [tail, 1 - tail], axis=0, method="inverted_cdf")  # type: ignore[no-any-return]
