"""Means that what never finishes cannot improve."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import NOTICEABLE, Bins, Bounded, Flags, Floats


class Scores(NamedTuple):
    """A value for each wait, download, flow or row of a table. NaN where the figure does not apply.

    An *open* value belongs to something unfinished, such as the time so far of a file that is still
    loading. It joins a mean only if it makes that worse, and no table shows it alone.
    """

    value: Floats
    is_open: Flags
    is_bound: Flags  # a mean that an open value has raised: the truth is higher still
    worse: int  # +1 if more is worse, or else -1

    @classmethod
    def of(cls, value: NDArray[Any], is_open: Flags | None = None, worse: int = 1) -> "Scores":
        never = np.zeros(len(value), bool)
        return cls(value, never if is_open is None else is_open, never, worse)

    def mean(self, bins: Bins) -> "Scores":
        if not (self.is_open.any() or self.is_bound.any()):
            return Scores.of(bins.mean(self.value), worse=self.worse)
        cost = self.worse * self.value
        mean = of_finished = bins.mean(np.where(self.is_open, np.nan, cost))
        while True:  # each round leaves out the open values that the mean has passed
            higher = bins.mean(np.where(~self.is_open | (cost > mean[bins.of]), cost, np.nan))
            if not (higher > mean).any():
                break
            mean = np.maximum(mean, higher)
        is_open = np.isnan(mean) & (bins.counts(self.is_open) > 0)
        is_raised = (mean > NOTICEABLE * of_finished) & (self.worse > 0)
        is_bound = is_raised | (bins.counts(self.is_bound) > 0)
        return Scores(self.worse * np.where(is_open, bins.max(cost), mean), is_open, is_bound, self.worse)

    @property
    def known(self) -> Bounded:
        """As tables show them. What can never end has no mean time."""
        return Bounded(np.where(self.is_open | np.isinf(self.value), np.nan, self.value), self.is_bound)
