"""Values of one figure of experience, and their means."""

from typing import NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Floats


class Scores(NamedTuple):
    """A value for each download, flow or row of a table. NaN where the figure does not apply."""

    value: Floats

    def mean(self, bins: Bins) -> "Scores":
        return Scores(bins.mean(self.value))

    @property
    def known(self) -> Floats:
        """As tables show them. What never ends has no mean time."""
        return np.where(np.isinf(self.value), np.nan, self.value)
