"""The link's randomness. Each user has its own stream, so that no user disturbs another's."""

import numpy as np

from noma_des.compiled.kernel import Floats
from noma_des.core.streams import stream
from noma_des.scenario import Scenario

BATCH = 256  # numbers that a user draws at a time, since a call costs as much as a hundred of them


class Draws:
    """Standard normal numbers, `width` of them for each seat in each turn."""

    def __init__(self, scenario: Scenario, purpose: str, width: int = 1) -> None:
        self._name, self._turns = (
            (scenario.seed, scenario.drop, scenario.purpose(purpose)),
            -(-BATCH // width),
        )
        self.numbers = np.zeros((scenario.seats, self._turns, width))
        self._streams: dict[int, np.random.Generator] = {}
        self._batch = 0

    def join(self, seats: slice, group: int, first_member: int) -> None:
        for member, seat in enumerate(range(seats.start, seats.stop), first_member):
            self._streams[seat] = stream(*self._name, group, member)
            self._streams[seat].standard_normal(out=self.numbers[seat])

    def take(self, turn: int, seats_in_use: int) -> Floats:
        """In shape (seat, width). Turns count up from 0."""
        return self.numbers[:seats_in_use, self.column(turn)]

    def column(self, turn: int) -> int:
        """Of `numbers`, which are in shape (seat, column, width). A kernel reads them more quickly itself."""
        if turn // self._turns > self._batch:
            self._batch = turn // self._turns
            for seat, rng in self._streams.items():
                rng.standard_normal(out=self.numbers[seat])
        return turn % self._turns
