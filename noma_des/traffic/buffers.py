"""The senders' buffers in one direction: every user's queues, through the phases of a TTI."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from simpy.events import Event

from noma_des.compiled.kernel import Floats, Integers
from noma_des.core.clock import NEVER_NS
from noma_des.core.environment import Environment
from noma_des.core.seats import Demand
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import DECODED
from noma_des.scenario import Scenario
from noma_des.traffic.ledger import Ledger, first_emptied
from noma_des.traffic.management import Managers
from noma_des.traffic.queues.admission import admit
from noma_des.traffic.queues.declaration import Management
from noma_des.traffic.queues.sending import PIECE, send, settle
from noma_des.traffic.queues.state import lay_out, layout_of
from noma_des.traffic.rlc.layer import Rlc
from noma_des.traffic.tcp.transport import Transport

SAMPLE_EVERY_TTIS, LOG_EVERY_TTIS = 20, 100  # TCP's senders, and all else


class Buffers:
    """In each TTI it admits what has arrived and fills in `demand`, and is then the link's `Sender`.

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
        self.demand = Demand(np.zeros(seats), np.zeros(seats, bool), *np.zeros((3, seats)))
        self.queued_bytes, self._sent_bps = np.zeros(seats, np.int64), np.zeros(0)
        self.ledger = Ledger(env, scenario, width, recorder)
        flows = [group.all_flows for group in scenario.users if group.count or group.arrivals]
        self.transport = (
            Transport(self.ledger, scenario.is_uplink)
            if any(flow.transport for own in flows for flow in own)
            else None
        )
        # A lone full buffer needs no queue, so a cell of them skips all this.
        self.has_packets = bool(scenario.uplink) or any(
            len(own) > 1 or own[0].has_packets or own[0].has_promises for own in flows
        )
        self.rlc = (
            Rlc(scenario, self.ledger, recorder)
            if scenario.rlc.mode != "off" and (scenario.has_packets or scenario.uplink)
            else None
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
        self._admit: Callable[..., Any] = admit
        self._send_pieces: Callable[..., int] = send
        if self.has_packets and any(map(any, managements)):
            self._managers = Managers(scenario, self.ledger, self._layouts, managements)
            self._admit, self._send_pieces = self._managers.watching(admit), self._managers.watching(send)
        self._pieces, self._on_air, self._open_tti = np.zeros(0, PIECE), 0, 0
        self._is_leaving, self._emptied = np.zeros(seats, bool), dict[int, Event]()

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self.demand.delay_budget_s[seats] = math.inf
        if seats.stop > len(self._sent_bps):
            self._sent_bps = np.zeros(seats.stop)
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
            self._open_tti, now_ns, seats = tti, tti * self._tti_ns, len(self._sent_bps)
            if self.transport:
                self.transport.send(now_ns)
            is_poll_due = self.rlc and self.rlc.hear(tti, seats)
            self._admit(self.ledger.state, now_ns, seats, self.demand, self.queued_bytes)
            if self.rlc and is_poll_due:  # only now is it known who has nothing to send
                self.rlc.repeat_tails(tti, seats)
                self._admit(self.ledger.state, now_ns, seats, self.demand, self.queued_bytes)

    def deliver(self, rates_bps: Floats) -> Floats:
        if not self.rlc:
            return self._send(rates_bps, True) if self.has_packets else rates_bps
        sent_bps, everyone = self._send(rates_bps, False), np.ones(len(rates_bps), np.int64)
        self.settle(DECODED * everyone, self._open_tti * everyone, sent_bps)
        return sent_bps

    def send(self, rates_bps: Floats) -> Floats:
        return self._send(rates_bps, False) if self.has_packets else rates_bps

    def settle(self, verdict: Integers, block_tti: Integers, delivered_bps: Floats) -> None:
        if self.rlc:
            self.rlc.receive(self._open_tti, len(self._sent_bps), verdict, block_tti, delivered_bps)
        elif self._on_air:
            self._on_air = settle(
                self.ledger.state, self._open_tti, self._pieces, self._on_air, verdict, block_tti
            )

    def _send(self, rates_bps: Floats, surely_decoded: bool) -> Floats:
        state, sent_bps = self.ledger.state, self._sent_bps
        # Each packet may end, and in each round of sharing a queue may send repeats, and a part of one.
        if len(self._pieces) < (
            most := self._on_air + len(state.packets) + 4 * len(sent_bps) * self._width**2
        ):
            self._pieces = np.concatenate([self._pieces[: self._on_air], np.zeros(most, PIECE)])
        count = self._send_pieces(
            state, self._open_tti, rates_bps, sent_bps, self._pieces, self._on_air, surely_decoded
        )
        if self.rlc:
            self.rlc.transmit(self._open_tti, len(sent_bps), self._pieces, count)
        else:
            self._on_air = count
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
