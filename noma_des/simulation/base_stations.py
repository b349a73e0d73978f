"""The base stations: the SimPy process that wakes in each TTI, and plays it."""

from collections.abc import Callable, Sequence

import numpy as np

from noma_des.core.environment import LAST, Environment, Steps
from noma_des.core.interrupts import stop_if_pressed
from noma_des.eventlog.recorders import Recorder
from noma_des.radio.channel import Channel
from noma_des.scenario import Scenario
from noma_des.simulation.direction import Direction
from noma_des.simulation.population import Population

CHECKPOINT_TTIS = 100
Progress = Callable[[int, int], None]


class BaseStations:
    """`tti` is the next to be played. Whoever looks at it first, or decides it, has to `open` it."""

    def __init__(
        self,
        env: Environment,
        scenario: Scenario,
        population: Population,
        channel: Channel,
        directions: Sequence[Direction],
        recorder: Recorder,
    ) -> None:
        self._env, self._population, self._recorder = env, population, recorder
        self._channel, self._directions, self._tti_ns = channel, directions, scenario.tti_ns
        self.tti, self.ttis, self.is_open = 0, scenario.ttis, False
        self._with_packets = [each.buffers for each in directions if each.buffers.has_packets]
        self.runs_to_the_end = False  # or else its caller may step
        self.progress: Progress | None = None
        self.wake = env.after_ns(0, None, LAST)  # so that whatever happens at a TTI's start comes before it

    def run(self) -> Steps:
        newcomers, directions, last = self._population.newcomers, self._directions, self.ttis - 1
        is_awake = False
        for tti in range(self.ttis):
            if not is_awake:
                yield self.wake
            is_checkpoint = tti % CHECKPOINT_TTIS == 0 or tti == last
            if not self.is_open:
                for direction in directions:
                    direction.open(tti, is_checkpoint or bool(newcomers))
            for direction in directions:
                direction.play(tti)
            for buffers in self._with_packets:
                buffers.close_tti(tti)
            if is_checkpoint or newcomers:
                self._record_positions(tti, is_checkpoint)
            self.tti, self.is_open = tti + 1, False
            if not (
                is_awake := self.runs_to_the_end and not is_checkpoint and self._env.skip_ns(self._tti_ns)
            ):
                self.wake = self._env.after_ns(self._tti_ns, None, LAST)
            if is_checkpoint:
                self._recorder.flush()
                stop_if_pressed()
                if self.progress:
                    self.progress(tti + 1, self.ttis)
        yield self.wake
        for buffers in self._with_packets:
            buffers.finish(self.ttis * self._tti_ns)

    def open(self) -> None:
        for direction in self._directions:
            direction.open(self.tti, True)
        self.is_open = True

    def _record_positions(self, tti: int, of_everyone: bool) -> None:
        population = self._population
        seats = np.flatnonzero(population.is_taken) if of_everyone else np.array(population.newcomers)
        population.newcomers.clear()
        if places := self._channel.places(seats):
            for direction in self._directions:
                direction.record_places(tti, seats, places)
