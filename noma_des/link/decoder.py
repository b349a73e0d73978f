"""A real decoder's threshold is not sharp. It is drawn anew for each user and TTI."""

from noma_des.compiled.kernel import Floats
from noma_des.core.streams import stream
from noma_des.scenario import Scenario

# The threshold is spread normally in dB, and placed so that a block sent for exactly the true SINR fails
# one time in ten, which is how a CQI is defined.
SPREAD_DB = 0.5
MARGIN_DB = 1.2815515655 * SPREAD_DB


class Decoders:
    def __init__(self, scenario: Scenario) -> None:
        self._rng = stream(scenario.seed, scenario.drop, "decoding")

    def join(self, seats: slice, group: int, first_member: int) -> None:
        pass

    def draw(self, tti: int, seats_in_use: int, gain: Floats) -> None:
        """Fill in the linear `gain` that each seat's decoder has over its SINR."""
        gain[:seats_in_use] = 10 ** (self._rng.normal(MARGIN_DB, SPREAD_DB, seats_in_use) / 10)
