"""Users who arrive at random, and leave when their traffic ends: FTP model 1 of TR 36.814."""

from collections.abc import Sequence

from simpy.events import Process

from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.errors import InputError
from noma_des.core.streams import stream
from noma_des.scenario import Scenario
from noma_des.simulation.direction import Direction
from noma_des.simulation.population import Population
from noma_des.simulation.traffic import Traffic


class Arrivals:
    """A process for each group that arrives, and one for each user while it is present."""

    def __init__(
        self,
        env: Environment,
        scenario: Scenario,
        population: Population,
        traffic: Traffic,
        directions: Sequence[Direction],
    ) -> None:
        self._env, self._scenario, self._population = env, scenario, population
        self._traffic, self._directions = traffic, directions
        self._first_seat, self._most_waiting = scenario.user_count, limits.WAITING_ARRIVALS * scenario.cells

    def start(self) -> None:
        for index, group in enumerate(self._scenario.users):
            if group.arrivals:
                Process(self._env, self._come(index, group.arrivals.per_s))

    def _come(self, group: int, per_s: float) -> Steps:
        env, scenario = self._env, self._scenario
        rng, end_ns = stream(scenario.seed, scenario.drop, "arrivals", group), scenario.ttis * scenario.tti_ns
        while env.now_ns + (gap_ns := to_ns(rng.exponential(1 / per_s))) < end_ns:
            yield env.after_ns(gap_ns)
            self._check_load(group)
            Process(env, self._stay(self._population.arrive(group)))

    def _check_load(self, group: int) -> None:
        """A crowd that only grows makes each TTI slower, so that the run would seem to hang."""
        if len(self._population.seats) > self._first_seat + self._most_waiting:
            waiting = max(each.buffers.demand.has_data[self._first_seat :].sum() for each in self._directions)
            if waiting > self._most_waiting:
                raise InputError(
                    f"users.{group}.arrivals: at {self._env.now:g} s more than the limit of "
                    f"{self._most_waiting:,} users who arrived wait for data, so they come faster than they "
                    "are served. Lower per_s or their traffic, or shorten the run."
                )

    def _stay(self, seat: int) -> Steps:
        """A user leaves between two TTIs, once nothing is queued or on the air for it."""
        env, tti_ns = self._env, self._scenario.tti_ns
        yield from self._traffic.until_ended(seat)
        if env.now_ns >= self._scenario.ttis * tti_ns:  # it is the run that has ended
            return
        yield env.after_ns(-env.now_ns % tti_ns)
        for direction in self._directions:
            yield from self._drain(direction, seat)
        # What one direction delivers may call for a reply in the other.
        while self._directions[1:] and (busy := [each for each in self._directions if each.is_busy(seat)]):
            yield from self._drain(busy[0], seat)
        self._traffic.forget(seat)
        for direction in self._directions:
            direction.buffers.vacate(seat)
        self._population.leave(seat)

    def _drain(self, direction: Direction, seat: int) -> Steps:
        env, tti_ns = self._env, self._scenario.tti_ns
        yield direction.buffers.emptied(seat)
        if processing_ttis := -(-direction.buffers.ledger.state.receive_ns // tti_ns):
            yield env.after_ns(processing_ttis * tti_ns)
        while direction.link.is_repeating(seat):
            yield env.after_ns(tti_ns)
            yield direction.buffers.emptied(seat)
