"""The normal numbers behind a line of sight that does not flicker.

Independent ones stand at knots along a user's path. Between two knots the number is a cos(t) + b sin(t),
with t from 0 to a quarter turn. That is standard normal everywhere, so the chance of sight stays exact.
"""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Integers
from noma_des.radio.urban import SIGHT_CORRELATION_M


class SmoothSight:
    def __init__(self, seats: int, sites: int) -> None:
        self._behind, self._ahead = np.zeros((2, seats, sites))
        self._progress = np.zeros(seats)  # from the knot behind, at 0, to the one ahead, at 1
        self._streams: dict[int, np.random.Generator] = {}

    def join(self, seat: int, rng: np.random.Generator, first: Floats) -> None:
        """Start anywhere between two knots, whose numbers are such that the user has `first` there."""
        self._streams[seat], self._progress[seat] = rng, rng.random()
        angle, other = math.pi / 2 * self._progress[seat], rng.standard_normal(len(first))
        self._behind[seat] = first * math.cos(angle) - other * math.sin(angle)
        self._ahead[seat] = first * math.sin(angle) + other * math.cos(angle)

    def advanced(self, seats: Integers, travelled_m: Floats) -> Floats:
        """In shape (seat, site)."""
        knots, self._progress[seats] = np.divmod(self._progress[seats] + travelled_m / SIGHT_CORRELATION_M, 1)
        for seat, passed in zip(seats[knots > 0].tolist(), knots[knots > 0].tolist(), strict=True):
            for _ in range(int(min(passed, 2))):
                self._behind[seat] = self._ahead[seat]
                self._streams[seat].standard_normal(out=self._ahead[seat])
        angle = np.pi / 2 * self._progress[seats, None]
        return self._behind[seats] * np.cos(angle) + self._ahead[seats] * np.sin(angle)
