"""Discontinuous reception (TS 38.321, 5.7): a user sleeps, but for a part of each cycle and after data."""

import math

import numpy as np

from noma_des.compiled.kernel import Structs, kernel
from noma_des.core.clock import ROUNDING_TTIS, spread_phases
from noma_des.core.seats import ASLEEP, REPEATING, SERVED, UNHEARD, Masks
from noma_des.scenario import Scenario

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
    """It keeps the reason ASLEEP in the seats up to date.

    In `calls`, by seat, the uplink sets SERVED for a TTI after a grant, and UNHEARD while a request is open.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._timers = scenario, np.zeros(scenario.seats, TIMERS)
        self._phases = spread_phases(scenario.drop, 3 if scenario.uplink else 2)  # requests have base 2
        self.calls = np.zeros(scenario.seats, np.uint8)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        scenario, timers = self._scenario, self._timers[seats]
        timers[:] = 0
        if drx := scenario.users[group].drx:
            timers["cycle_ttis"] = drx.cycle_s / scenario.cell.tti_s
            timers["on_ttis"] = scenario.ttis_covering(drx.on_s)
            timers["inactivity_ttis"] = scenario.ttis_covering(drx.inactivity_s)
            offsets_s = (
                [next(self._phases) * drx.cycle_s for _ in timers] if drx.offset_s is None else drx.offset_s
            )
            timers["offset_ttis"] = np.divide(offsets_s, scenario.cell.tti_s)

    def wake(self, tti: int, seats: Structs, activity: Masks) -> None:
        """`activity` is that of the TTI before."""
        wake(self._timers, tti, seats, activity, self.calls)


@kernel
def wake(timers: Structs, tti: int, seats: Structs, activity: Masks, calls: Masks) -> None:
    for seat in range(len(seats)):
        own = timers[seat]
        if not own.cycle_ttis:
            continue
        if activity[seat] & (SERVED | REPEATING) == SERVED or calls[seat] & SERVED:
            own.active_until = tti + own.inactivity_ttis
        cycle = math.floor((tti + 1 - ROUNDING_TTIS - own.offset_ttis) / own.cycle_ttis)
        start = math.floor(own.offset_ttis + cycle * own.cycle_ttis + ROUNDING_TTIS / 2)
        is_awake = tti < start + own.on_ttis or tti < own.active_until or calls[seat] & UNHEARD
        seats[seat].barred = seats[seat].barred & ~ASLEEP if is_awake else seats[seat].barred | ASLEEP
