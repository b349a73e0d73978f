"""Values of one figure of experience, and means that what never finishes cannot improve."""

from typing import NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Flags, Floats


class Scores(NamedTuple):
    """A value for each download, flow or row of a table. NaN where the figure does not apply.

    An *open* value belongs to something unfinished, such as the time so far of a file that is still
    loading. It joins a mean only if it makes that worse, and no table shows it alone.
    """

    value: Floats
    is_open: Flags
    is_bound: Flags  # a mean that an open value has joined: the truth is no better
    worse: int  # +1 if more is worse, or else -1

    @classmethod
    def of(cls, value: Floats, is_open: Flags | None = None, worse: int = 1) -> "Scores":
        never = np.zeros(len(value), bool)
        return cls(value, never if is_open is None else is_open, never, worse)

    def mean(self, bins: Bins) -> "Scores":
        if not (self.is_open.any() or self.is_bound.any()):
            return Scores.of(bins.mean(self.value), worse=self.worse)
        cost = self.worse * self.value
        mean = bins.mean(np.where(self.is_open, np.nan, cost))
        while True:  # each round leaves out the open values that the mean has passed
            counts = ~self.is_open | (cost > mean[bins.of])
            higher = bins.mean(np.where(counts, cost, np.nan))
            if not (higher > mean).any():
                break
            mean = np.maximum(mean, higher)
        is_open = np.isnan(mean) & (bins.counts(self.is_open) > 0)
        is_bound = bins.counts(counts & (self.is_open | self.is_bound)) > 0
        return Scores(self.worse * np.where(is_open, bins.max(cost), mean), is_open, is_bound, self.worse)

    @property
    def known(self) -> Floats:
        """As tables show them. What can never end has no mean time."""
        return np.where(self.is_open | np.isinf(self.value), np.nan, self.value)
