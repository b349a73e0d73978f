"""The single values behind a run's distributions, which studies pool over their drops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import Floats

SAMPLED = ("delay_s", "rate_latency_s", "file_throughput_bps", "user_rate_bps")
OF_USERS = ("rate_latency_s", "user_rate_bps")  # the others belong to flows


class Samples(NamedTuple):
    """One quantity's values after the warm-up, in SI units and in no particular order."""

    values: Floats  # those that are known
    censored: Floats  # lower bounds: how long each wait had lasted when the run stopped seeing it
    lost: int = 0  # packets that were dropped, and so have no delay


class OwnedSamples(NamedTuple):
    """Arrays with an entry for each sample. The value of a lost one is NaN."""

    owner: NDArray[np.integer]  # its user or its flow
    value: Floats
    is_censored: NDArray[np.bool_]

    @classmethod
    def exact(cls, owner: NDArray[np.integer], value: Floats) -> "OwnedSamples":
        return cls(owner, value, np.zeros(len(owner), bool))

    def of(self, is_member: NDArray[np.bool_]) -> Samples:
        is_own = is_member[self.owner]
        value, is_censored = self.value[is_own], self.is_censored[is_own]
        is_lost = np.isnan(value)
        return Samples(value[~is_censored & ~is_lost], value[is_censored], int(is_lost.sum()))
