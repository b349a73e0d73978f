"""One direction of the air: its buffers, link and scheduler, through the phases of a TTI."""

import warnings
from typing import Any

import numpy as np

from noma_des.assembly.plan import DirectionPlan
from noma_des.compiled.kernel import Floats, Integers, Structs
from noma_des.core.environment import Environment
from noma_des.core.errors import SettingWarning
from noma_des.eventlog.recorders import Recorder
from noma_des.eventlog.recording import Columns
from noma_des.link.drx import Drx
from noma_des.link.link import link_of
from noma_des.radio.channel import Channel
from noma_des.radio.uplink import UplinkChannel
from noma_des.scheduling.settings import decision_warnings
from noma_des.simulation.population import Part, Population
from noma_des.simulation.service import Service, has_service, unserved
from noma_des.traffic.buffers import Buffers


def buffers_of(env: Environment, plan: DirectionPlan, recorder: Recorder) -> Buffers:
    budgets_s = [[flow.delay_budget_s for flow in flows] for flows in plan.flows]
    managements = [[flow.management for flow in flows] for flows in plan.flows]
    return Buffers(env, plan.scenario, budgets_s, recorder, managements)


class Direction:
    """Every cell finishes one phase of a TTI before the next begins:

    admit packets -> gains and reports -> schedule -> interference -> reception -> learn -> record
    """

    sinr: Floats  # the true one, (seat, padded subbands), of the seats for which it was needed
    delivered_bps: Floats  # by seat, in the latest TTI that was played

    def __init__(
        self,
        plan: DirectionPlan,
        population: Population,
        channel: Channel | UplinkChannel,
        recorder: Recorder,
        buffers: Buffers,
    ) -> None:
        scenario, self.scheduler, self.buffers = plan.scenario, plan.new_scheduler(), buffers
        self.scheduler.recorder, policy = recorder, self.scheduler.policy
        self.link = link_of(scenario, channel.mean_sinr, buffers.rlc or buffers, policy.has_priorities)
        self.drx = Drx(scenario) if scenario.has_drx and not scenario.is_uplink else None
        self._service = Service(scenario, self.buffers, self.scheduler) if has_service(scenario) else None
        self.parts: list[Part] = [self.scheduler, self.link, self.buffers]
        self.parts += filter(None, [self.drx, self._service])
        self._sent = self.scheduler.grants  # as the link sees them
        self.is_decided = False  # in the policy's place, for the TTI that is open
        self._policy_has_decided = False  # in any TTI so far
        self._population, self._recorder = population, recorder
        self._channel: Any = channel
        self._tti_ns, self._logs_grants = scenario.tti_ns, scenario.log.grants
        self._last_sending = scenario.link.frame.last_sending(scenario.ttis)
        # Idle users need no channel, unless a report of theirs is on its way or the policy may look.
        self._needs_everyone = not self.link.is_ideal or policy.sees_idle_users
        self._seats, self._all_delivered_bps = -1, np.zeros(0)  # for which the log's columns were laid out

    def open(self, tti: int, for_everyone: bool) -> None:
        """The phases before the decision."""
        seats = self._population.seats
        self.buffers.admit(tti)
        if self._service:
            self._service.open(len(seats))
        if self.drx:
            self.drx.wake(tti, seats, self.link.activity)
        self._inform(tti, seats, for_everyone)

    def play(self, tti: int) -> None:
        """The decision, and the phases after it. Its buffers are closed once both directions have played."""
        seats, scheduler = self._population.seats, self.scheduler
        if not self.is_decided:
            scheduler.allocator.allocate()
            self._policy_has_decided = True
        delivered_bps = self._transmit(tti, seats)
        scheduler.learn(self.link.known_bps)
        if self._logs_grants or tti == self._last_sending:
            self._record_grants(tti, seats, self._sent.sets)
        if len(seats) != self._seats or delivered_bps is not self._all_delivered_bps:
            self._seats, self._all_delivered_bps = len(seats), delivered_bps
            self.delivered_bps = delivered_bps[: len(seats)]
            self._logged = self._columns(len(seats))
        self._recorder.tti(tti, self._logged)
        if self._service:
            self._service.close(tti, len(seats), self.link.known_bps)
        self.is_decided = False

    def _inform(self, tti: int, seats: Structs, for_everyone: bool) -> None:
        """Tell the scheduler what it can know."""
        demand = self.buffers.demand
        wanted = self._population.is_taken if for_everyone or self._needs_everyone else demand.has_data
        self.sinr = self._channel.update(tti * self._tti_ns, seats, wanted)
        self.scheduler.open(tti, seats, demand, self.link.feedback(tti, seats, self.sinr))

    def _transmit(self, tti: int, seats: Structs) -> Floats:
        link, grants = self.link, self.scheduler.grants
        link.complete(seats, grants)
        if link.share:  # users measure no interference in a TTI of the other direction
            self.sinr = self._channel.sinr(grants.power)
        return link.transmit(tti, seats, grants, self.sinr)

    def _columns(self, seats: int) -> Columns:
        """Of each TTI in the log."""
        columns: Columns = {"rate_bps": self.delivered_bps, "usage": self.scheduler.grants.usage}
        if not self.link.is_ideal:
            columns["link"] = self.link.counts
        if self.buffers.has_packets:
            columns["queued_bytes"] = self.buffers.queued_bytes[:seats]
        if self.link.has_activity:
            columns["activity"] = self.link.activity[:seats]
        return columns

    def _places(self, columns: Integers) -> Columns:
        """Of some of a cell's grants, for the log."""
        return {"subband": columns}

    def _power_shares(self, shares: Floats, seats: Integers) -> Floats:
        """For the log."""
        return shares

    def record_places(self, tti: int, seats: Integers, places: Columns) -> None:
        self._recorder.emit("positions", tti=tti, user=self._population.seats["user"][seats], **places)

    def is_busy(self, seat: int) -> bool:
        return self.link.is_repeating(seat) or not self.buffers.is_empty(seat)

    def warn_of_decisions(self, has_ttis_left: bool) -> None:
        """Once nobody can step any more, so that it is known who decides."""
        scheduler, policy_decides = self.scheduler, self._policy_has_decided or has_ttis_left
        was_given = scheduler.was_given_shares, bool(scheduler.targets_given_tti.max(initial=-1) >= 0)
        for key, problem in decision_warnings(
            scheduler.scenario, scheduler.policy, policy_decides, *was_given
        ):
            self._warn(f"{key} {problem}")

    def warn_of_waste(self) -> None:
        schedulers = [self.scheduler, *(self._service.schedulers if self._service else ())]
        for text in unserved(self.scheduler.scenario, schedulers):
            self._warn(text)
        if any(each.has_wasted_shares for each in schedulers):
            self._warn(
                "Shares were wasted on users whose data had to wait for a retransmission or a handover, "
                "or who slept or had no HARQ process free. Keep to tti.has_data."
            )

    def _warn(self, text: str) -> None:
        self._recorder.emit("warning", text=text)
        warnings.warn(f"{self.scheduler.scenario.origin}: {text}", SettingWarning, stacklevel=7)

    def _record_grants(self, tti: int, seats: Structs, sets: Structs) -> None:
        is_member = np.arange(sets["users"].shape[-1]) < sets["count"][..., None]
        cell, column, _ = np.nonzero(is_member)
        self._recorder.emit(
            "grants",
            tti=tti,
            **self._places(column),
            user=seats["user"][sets["users"][is_member]],
            power_share=self._power_shares(sets["shares"][is_member], sets["users"][is_member]),
            rate_bps=sets["rates_bps"][is_member],
            cell=cell if len(sets) > 1 else 0,
            **({"blocks": self._blocks(tti, seats)} if self._logs_grants else {}),
        )

    def _blocks(self, tti: int, seats: Structs) -> Columns:
        blocks = self.link.blocks(tti, seats, self._sent, self.sinr)
        sent_to = seats[blocks.pop("seat")]
        return {key: sent_to[key].copy() for key in ("user", "cell")} | blocks
