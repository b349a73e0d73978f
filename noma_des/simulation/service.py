"""Promised rates and slices in one direction, through the phases of a TTI."""

from collections.abc import Iterator, Sequence

from noma_des.compiled.kernel import Floats
from noma_des.scenario import Scenario
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.slices import Rounds
from noma_des.traffic.buffers import LOG_EVERY_TTIS, Buffers
from noma_des.traffic.promises import Promises


def has_service(scenario: Scenario) -> bool:
    return bool(scenario.slices) or any(flow.has_promises for flow in scenario.present_flows)


class Service:
    """The buffers keep the flows' accounts, and the scheduler those of the slices."""

    def __init__(self, scenario: Scenario, buffers: Buffers, scheduler: Scheduler) -> None:
        self._promises = None
        if any(flow.has_promises for flow in scenario.present_flows):
            self._promises = Promises(scenario, buffers, scheduler.claims)
        self._rounds = scheduler.allocator if isinstance(scheduler.allocator, Rounds) else None
        self.schedulers = self._rounds.schedulers if self._rounds else []
        self._ends = scenario.to_ttis(scenario.warmup_s), scenario.ttis

    def join(self, seats: slice, group: int, first_member: int) -> None:
        if self._promises:
            self._promises.join(seats, group, first_member)

    def open(self, seats: int) -> None:
        if self._promises:
            self._promises.open(seats)

    def close(self, tti: int, seats: int, known_bps: Floats) -> None:
        if self._promises:
            self._promises.close(tti, seats)
        if self._rounds:
            self._rounds.learn(known_bps)
        if (tti + 1) % LOG_EVERY_TTIS == 0 or tti + 1 in self._ends:
            for each in self._promises, self._rounds:
                if each:
                    each.log()


def unserved(scenario: Scenario, schedulers: Sequence[Scheduler]) -> Iterator[str]:
    """What power shares have kept from acting. The first of `schedulers` is that of the whole cells."""
    if scenario.has_factors and any(each.was_given_shares for each in schedulers):
        yield "priority_factor has no effect on a decision by power shares, which has no priorities."
    if len(schedulers) > 1 and schedulers[0].was_given_shares:
        yield (
            "A step by power shares decides the whole cell, so slices and guaranteed_bps had no effect on "
            "it. Step by priorities to keep them."
        )
