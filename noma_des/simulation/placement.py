"""The users of a group with `per_cell`: candidates are drawn in turn, and each cell keeps its first ones.

Member m of the group is the (m // cells)-th of cell m % cells, so a larger `per_cell` only adds members.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from noma_des.core.errors import InputError
from noma_des.radio.network import coupling_of
from noma_des.scenario import Scenario
from noma_des.simulation.motion import Motion
from noma_des.simulation.population import Part

BATCH = 32
PATIENCE = 50  # candidates for each cell. A cell with its fair share gets none with a chance under exp(-50)


class Placement:
    """Seats users in the motion and the channel, which know such a user by its number as a candidate."""

    def __init__(self, scenario: Scenario, motion: Motion, channel: Part) -> None:
        self._scenario, self._motion, self._parts = scenario, motion, (motion, channel)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        joining = [(seats, first_member)]
        if (per_cell := self._scenario.users[group].per_cell) and self._scenario.cells > 1:
            kept = enumerate(self._kept(group, per_cell), seats.start)
            joining = [(slice(seat, seat + 1), candidate) for seat, candidate in kept]
        for part, (own, number) in itertools.product(self._parts, joining):
            part.join(own, group, number)

    def _kept(self, group: int, per_cell: int) -> list[int]:
        """The candidates' numbers, by member."""
        by_cell: list[list[int]] = [[] for _ in range(self._scenario.cells)]
        candidates = enumerate(self._cells_of_candidates(group))
        for _ in range(per_cell * len(by_cell)):
            for candidate, cell in itertools.islice(candidates, PATIENCE * len(by_cell)):
                if len(by_cell[cell]) < per_cell:
                    by_cell[cell].append(candidate)
                    break
            else:
                raise InputError(
                    f"users.{group}.per_cell: cell {by_cell.index(min(by_cell, key=len))} cannot be filled, "
                    f"since it was the strongest for none of {PATIENCE * len(by_cell):,} users in a row. "
                    "Spread the group over the whole network, or give it a count."
                )
        return [candidate for rank in zip(*by_cell, strict=True) for candidate in rank]

    def _cells_of_candidates(self, group: int) -> Iterator[int]:
        coupling = coupling_of(self._scenario, BATCH)
        for first in itertools.count(0, BATCH):
            places_m = [self._motion.path(group, number)[0] for number in range(first, first + BATCH)]
            coupling.join(np.arange(BATCH), group, first, np.array(places_m))
            yield from coupling.gain_db.argmax(axis=1).tolist()
