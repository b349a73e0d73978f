"""Discontinuous reception (TS 38.321, 5.7): a user sleeps, but for a part of each cycle and after data."""

import math

import numpy as np

from noma_des.compiled.kernel import Structs, kernel
from noma_des.core.seats import ASLEEP, REPEATING, SERVED, Masks
from noma_des.scenario import Scenario

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
ROUNDING_TTIS = 1e-6  # a cycle that starts with a TTI but for rounding does start with it

TIMERS = np.dtype(
    [
        ("cycle_ttis", "f8"),  # 0 for a user who never sleeps
        ("offset_ttis", "f8"),
        ("on_ttis", "i8"),
        ("inactivity_ttis", "i8"),
        ("active_until", "i8"),  # the first TTI after its inactivity timer
    ],
    align=True,
)


class Drx:
    """It keeps the reason ASLEEP in the seats up to date."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._timers, self._spread = scenario, np.zeros(scenario.seats, TIMERS), 0

    def join(self, seats: slice, group: int, first_member: int) -> None:
        scenario, timers = self._scenario, self._timers[seats]
        timers[:] = 0
        if drx := scenario.users[group].drx:
            timers["cycle_ttis"] = drx.cycle_s / scenario.cell.tti_s
            timers["on_ttis"] = scenario.ttis_covering(drx.on_s)
            timers["inactivity_ttis"] = scenario.ttis_covering(drx.inactivity_s)
            offsets_s = (
                [self._next_share() * drx.cycle_s for _ in timers] if drx.offset_s is None else drx.offset_s
            )
            timers["offset_ttis"] = np.divide(offsets_s, scenario.cell.tti_s)

    def wake(self, tti: int, seats: Structs, activity: Masks) -> None:
        """`activity` is that of the TTI before."""
        wake(self._timers, tti, seats, activity)

    def _next_share(self) -> float:
        """0, 1/2, 1/4, 3/4, 1/8 and so on, which is nearly even however many users come.

        Each drop turns them all, or periodic traffic would meet the same phase in every drop.
        """
        digits, self._spread = f"{self._spread:b}", self._spread + 1
        return (int(digits[::-1], 2) / (1 << len(digits)) + self._scenario.drop * GOLDEN_RATIO) % 1


@kernel
def wake(timers: Structs, tti: int, seats: Structs, activity: Masks) -> None:
    for seat in range(len(seats)):
        own = timers[seat]
        if not own.cycle_ttis:
            continue
        if activity[seat] & (SERVED | REPEATING) == SERVED:
            own.active_until = tti + own.inactivity_ttis
        cycle = math.floor((tti + 1 - ROUNDING_TTIS - own.offset_ttis) / own.cycle_ttis)
        start = math.floor(own.offset_ttis + cycle * own.cycle_ttis + ROUNDING_TTIS / 2)
        is_awake = tti < start + own.on_ttis or tti < own.active_until
        seats[seat].barred = seats[seat].barred & ~ASLEEP if is_awake else seats[seat].barred | ASLEEP
