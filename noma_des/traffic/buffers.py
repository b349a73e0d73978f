"""The senders' buffers in one direction: every user's queues, through the phases of a TTI."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from simpy.events import Event

from noma_des.compiled.kernel import Floats, Integers, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.core.environment import Environment
from noma_des.core.seats import new_demand
from noma_des.eventlog.recorders import Recorder
from noma_des.scenario import Scenario
from noma_des.traffic.ledger import Ledger, first_emptied
from noma_des.traffic.management import Managers
from noma_des.traffic.queues.admission import admit
from noma_des.traffic.queues.declaration import Management
from noma_des.traffic.queues.sending import PIECE, most_pieces, send, settle
from noma_des.traffic.queues.state import lay_out, layout_of
from noma_des.traffic.rlc.layer import Rlc
from noma_des.traffic.tcp.transport import Transport

SAMPLE_EVERY_TTIS, LOG_EVERY_TTIS = 20, 100  # TCP's senders, and all else
_admit, _send = kernel(admit), kernel(send)


class Buffers:
    """In each TTI it admits what has arrived and fills in `demand`, and is then the link's `Sender`.

    With RLC, that is the sender. `status_bits` are of its reports, which wait in no queue.

    If it `has_packets`, each TTI must be closed, and the run finished.
    Arrays are by seat, and rates in bit/s. `queued_bytes` counts what waits or is on the air.
    `budgets_s` are the delay budgets by group and flow, and `managements` those of each flow's queue.
    """

    def __init__(
        self,
        env: Environment,
        scenario: Scenario,
        budgets_s: Sequence[Sequence[float]],
        recorder: Recorder,
        managements: Sequence[Sequence[Management | None]] = (),
    ) -> None:
        seats, width = scenario.seats, max(map(len, budgets_s))
        self.demand = new_demand(seats)
        self.queued_bytes, self._sent_bps = np.zeros(seats, np.int64), np.zeros(0)
        self.status_bits = np.zeros(seats)
        self.ledger = Ledger(env, scenario, width, recorder)
        flows = [group.all_flows for group in scenario.users if group.has_users]
        self.transport = (
            Transport(self.ledger, scenario.is_uplink)
            if any(flow.transport for own in flows for flow in own)
            else None
        )
        # A lone full buffer needs no queue, so a cell of them skips all this.
        self.has_packets = bool(scenario.uplink) or any(
            len(own) > 1 or own[0].has_packets or own[0].has_promises for own in flows
        )
        self._env, self._tti_ns, self._width = env, scenario.tti_ns, width
        self._warmup_ttis, self._tti = scenario.to_ttis(scenario.warmup_s), -1
        self._log_ttis = LOG_EVERY_TTIS if scenario.uplink else SAMPLE_EVERY_TTIS
        self._layouts = [
            layout_of(scenario, group, budgets, width)
            for group, budgets in zip(scenario.users, budgets_s, strict=True)
            if self.has_packets
        ]
        self._managers = None
        if self.has_packets and any(map(any, managements)):
            self._managers = Managers(scenario, self.ledger, self._layouts, managements)
        watching: Callable[[Any], Any] = self._managers.watching if self._managers else lambda kernel: kernel
        self._admit, self._send_pieces, self.rlc = watching(_admit), watching(_send), None
        if scenario.rlc.mode != "off" and (scenario.has_packets or scenario.uplink):
            self.rlc = Rlc(scenario, self.ledger, recorder, self.demand, watching)
        self._pieces, self._on_air, self._open_tti = np.zeros(0, PIECE), 0, 0
        self._is_leaving, self._emptied = np.zeros(seats, bool), dict[int, Event]()

    def reply_through(self, other: "Buffers") -> None:
        """Those of the opposite direction."""
        self.ledger.back = other.ledger
        if self.rlc and other.rlc and self.rlc.entities.is_acknowledged:
            other.rlc.carry_reports_of(self.rlc)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self.demand.delay_budget_s[seats] = math.inf
        if seats.stop > len(self._sent_bps):
            self._sent_bps = np.zeros(seats.stop)
            if self.rlc:
                self.rlc.use_seats(self.status_bits[: seats.stop], self._sent_bps)
        if self.has_packets:
            lay_out(self.ledger.state, self._layouts[group], seats.start, seats.stop)
        if self._managers:
            self._managers.join(seats, group, first_member, self._env.now_ns)

    def set_endless(self, seats: slice, nth: int, is_endless: bool) -> None:
        """Start or stop a full buffer, which is the nth flow of each of these seats."""
        state, demand = self.ledger.state, self.demand
        if self.has_packets:
            state.queues["is_endless"][state.flows["queue"][nth :: self._width][seats]] = is_endless
        else:
            demand.has_data[seats] = is_endless
            demand.backlog_bits[seats] = demand.urgent_bits[seats] = math.inf if is_endless else 0

    def emptied(self, seat: int) -> Event:
        """Fires once nothing is queued or coming for this seat, whose sources have all ended."""
        event = self._emptied[seat] = Event(self._env)
        self._is_leaving[seat] = True
        self._tell_the_emptied(0)
        return event

    def is_empty(self, seat: int) -> bool:
        is_watched = np.arange(seat + 1) == seat
        return first_emptied(self.ledger.state, is_watched, seat + 1) == seat

    def vacate(self, seat: int) -> None:
        """Its user is about to leave."""
        flows = range(seat * self._width, (seat + 1) * self._width)
        if self._width > 1:
            self.ledger.log_carried(self._tti, flows)
        if self.rlc:
            self.rlc.forget(flows)
        if self._managers:
            self._managers.vacate(flows)
        self.ledger.log_segments()
        if self.transport:
            for flow in flows:
                self.transport.close(flow)

    def admit(self, tti: int) -> None:
        """Queue what has arrived by the TTI's start, and bring `demand` and `queued_bytes` up to date."""
        if self.has_packets:
            self._open_tti = tti
            if self.transport:
                self.transport.send(tti * self._tti_ns)
            if self.rlc:
                self.rlc.admit(tti, self.queued_bytes)
            else:
                self._admit(
                    self.ledger.state, tti * self._tti_ns, len(self._sent_bps), self.demand, self.queued_bytes
                )

    def deliver(self, rates_bps: Floats) -> Floats:
        return self._send(rates_bps, True) if self.has_packets else rates_bps

    def send(self, rates_bps: Floats) -> Floats:
        return self._send(rates_bps, False) if self.has_packets else rates_bps

    def settle(self, verdict: Integers, block_tti: Integers, delivered_bps: Floats) -> None:
        if self._on_air:
            self._on_air = settle(
                self.ledger.state, self._open_tti, self._pieces, self._on_air, verdict, block_tti
            )

    def _send(self, rates_bps: Floats, surely_decoded: bool) -> Floats:
        state, sent_bps = self.ledger.state, self._sent_bps
        if len(self._pieces) < (most := self._on_air + most_pieces(state, len(sent_bps))):
            self._pieces = np.concatenate([self._pieces[: self._on_air], np.zeros(most, PIECE)])
        self._on_air = self._send_pieces(
            state, self._open_tti, rates_bps, sent_bps, self._pieces, self._on_air, surely_decoded
        )
        return sent_bps

    def close_tti(self, tti: int) -> None:
        """Tell the processes that wait for what this TTI has settled, and log it now and then."""
        self._tti = tti
        if self.transport:
            self.transport.hear((tti + 1) * self._tti_ns)
        self.ledger.tell_those_who_wait(self._tti_ns + self.ledger.state.receive_ns)
        if self._emptied:
            self._tell_the_emptied(self._tti_ns)
        if (tti + 1) % self._log_ttis == 0 or tti + 1 == self._warmup_ttis:
            self._log()
        elif self.transport and (tti + 1) % SAMPLE_EVERY_TTIS == 0:
            self.transport.log_senders((tti + 1) * self._tti_ns)

    def finish(self, end_ns: int) -> None:
        """Account for what arrived during the last TTI."""
        self.ledger.state.queues["deadline_ns"] = NEVER_NS  # no TTI starts now, so nothing expires
        self._admit(self.ledger.state, end_ns, len(self._sent_bps), self.demand, self.queued_bytes)
        self._log()

    def _tell_the_emptied(self, after_ns: int) -> None:
        seats = len(self._sent_bps)
        while (seat := first_emptied(self.ledger.state, self._is_leaving, seats)) < seats:
            self._is_leaving[seat] = False
            self._env.after_ns(after_ns).callbacks.append(self._emptied.pop(seat).trigger)

    def _log(self) -> None:
        self.ledger.log_departures()
        if self.rlc:
            self.rlc.log(self._tti)
        if self.transport:
            self.transport.log_senders((self._tti + 1) * self._tti_ns)
        if self._width > 1:
            self.ledger.log_carried(self._tti, range(len(self._sent_bps) * self._width))
