"""The base stations: the SimPy process that wakes in each TTI, and the TTI's phases."""

from collections.abc import Callable

import numpy as np

from noma_des.assembly.plan import Plan
from noma_des.compiled.kernel import Floats, Structs
from noma_des.core.environment import LAST, Environment, Steps
from noma_des.core.seats import Demand
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import Delivery, Feedback, Grants
from noma_des.link.link import Link
from noma_des.radio.channel import Channel
from noma_des.scheduling.scheduler import Scheduler
from noma_des.simulation.population import Population
from noma_des.traffic.buffers import Buffers

CHECKPOINT_TTIS = 100
Decide = Callable[[Structs, Demand, Feedback], Grants]
Progress = Callable[[int, int], None]


class BaseStations:
    """Every cell finishes one phase of a TTI before the next begins:

    admit packets -> gains and reports -> schedule -> interference -> reception -> learn -> record
    """

    feedback: Feedback  # of the present TTI, once it is open
    grants: Grants  # these three are of the latest TTI that was played
    sinr: Floats  # the true one, (seat, padded subbands), of the seats for which it was needed
    delivered_bps: Floats  # by seat

    def __init__(
        self,
        env: Environment,
        plan: Plan,
        population: Population,
        channel: Channel,
        scheduler: Scheduler,
        link: Link,
        buffers: Buffers,
        recorder: Recorder,
    ) -> None:
        self._env, self._population, self._recorder = env, population, recorder
        self._channel, self._scheduler, self._link, self._buffers = channel, scheduler, link, buffers
        self._scenario, self._tti_ns = plan.scenario, plan.scenario.tti_ns
        # Idle users need no channel, unless a report of theirs is on its way or the policy may look.
        self._needs_everyone = not link.is_ideal or scheduler.sees_idle_users
        self.tti, self.ttis = 0, plan.scenario.ttis
        self.is_open = False
        self.decide: Decide | None = None  # in the policy's place
        self.progress: Progress | None = None
        self.wake = env.after_ns(0, None, LAST)  # so that whatever happens at a TTI's start comes before it

    def run(self) -> Steps:
        population, scheduler, buffers = self._population, self._scheduler, self._buffers
        logs_grants, last = self._scenario.log.grants, self.ttis - 1
        pattern = self._scenario.link.tdd_pattern
        last_downlink = next((tti for tti in range(last, -1, -1) if pattern[tti % len(pattern)] != "U"), last)
        for tti in range(self.ttis):
            yield self.wake
            is_checkpoint = tti % CHECKPOINT_TTIS == 0 or tti == last
            if not self.is_open:
                self.open(is_checkpoint or self._needs_everyone or bool(population.newcomers))
            seats = population.seats
            if self.decide:
                grants = self.grants = self.decide(seats, buffers.demand, self.feedback)
            else:
                grants = self.grants = scheduler.schedule(tti, seats, buffers.demand, self.feedback)
            if self._link.completes_grants:
                self._link.complete(seats, buffers.demand, grants)
            if self._link.downlink_share:  # users measure no interference in an uplink TTI
                self.sinr = self._channel.sinr(grants.power)
            delivery = self._transmit(tti, seats, grants)
            scheduler.learn(seats, delivery.delivered_bps)

            if logs_grants or tti == last_downlink:
                self._record_grants(tti, seats, grants)
            self.delivered_bps = delivery.delivered_bps[: len(seats)]
            queued_bytes = buffers.queued_bytes[: len(seats)] if buffers.has_packets else None
            self._recorder.tti(tti, self.delivered_bps, grants.usage, queued_bytes, delivery.counts)
            buffers.close_tti(tti)
            if is_checkpoint or population.newcomers:
                self._record_positions(tti, is_checkpoint)
            self.tti, self.is_open = tti + 1, False
            self.wake = self._env.after_ns(self._tti_ns, None, LAST)
            if is_checkpoint:
                self._recorder.flush()
                if self.progress:
                    self.progress(tti + 1, self.ttis)
        yield self.wake
        buffers.finish(self.ttis * self._tti_ns)

    def open(self, for_everyone: bool) -> None:
        """The phases before the decision."""
        population, now_ns, demand = self._population, self.tti * self._tti_ns, self._buffers.demand
        self._buffers.admit(now_ns)
        wanted = population.is_taken if for_everyone else demand.has_data
        self.sinr = self._channel.update(now_ns, population.seats, wanted)
        self.feedback = self._link.feedback(self.tti, population.seats, self.sinr, demand)
        if self._scheduler.remembers:
            self._scheduler.remember(self.tti, population.seats, demand, self.feedback)
        self.is_open = True

    def _transmit(self, tti: int, seats: Structs, grants: Grants) -> Delivery:
        link, buffers, now_ns = self._link, self._buffers, tti * self._tti_ns
        if link.has_blocks:
            delivery = link.carry_blocks(
                tti, seats, grants, buffers.send(now_ns, grants.granted_bps), self.sinr
            )
            buffers.settle(now_ns, delivery)
            return delivery
        delivery = link.carry(seats, grants, self.sinr)
        if not buffers.has_packets:
            return delivery
        return Delivery(buffers.deliver(now_ns, delivery.delivered_bps), delivery.counts)

    def _record_grants(self, tti: int, seats: Structs, grants: Grants) -> None:
        sets = grants.sets
        is_member = np.arange(sets["users"].shape[-1]) < sets["count"][..., None]
        cell, subband, _ = np.nonzero(is_member)
        self._recorder.emit(
            "grants",
            tti=tti,
            subband=subband,
            user=seats["user"][sets["users"][is_member]],
            power_share=sets["shares"][is_member],
            rate_bps=sets["rates_bps"][is_member],
            cell=cell if len(sets) > 1 else 0,
        )

    def _record_positions(self, tti: int, of_everyone: bool) -> None:
        population = self._population
        seats = np.flatnonzero(population.is_taken) if of_everyone else np.array(population.newcomers)
        population.newcomers.clear()
        if places := self._channel.places(seats):
            self._recorder.emit("positions", tti=tti, user=population.seats["user"][seats], **places)
