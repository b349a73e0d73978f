"""RLC between the queues and the link, through the phases of a TTI."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Structs, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.clock import NEVER_NS
from noma_des.core.seats import Demand
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import DECODED
from noma_des.scenario import Scenario
from noma_des.traffic.ledger import Ledger
from noma_des.traffic.queues.admission import admit
from noma_des.traffic.queues.lists import NO_SLOT, grown, pop, push
from noma_des.traffic.queues.sending import PIECE, most_pieces, send
from noma_des.traffic.queues.state import Queues
from noma_des.traffic.rlc.receiver import receive
from noma_des.traffic.rlc.reports import send_reports, settle_reports, show_reports
from noma_des.traffic.rlc.sender import hear_reports, repeat_tails, transmit
from noma_des.traffic.rlc.state import ACKNOWLEDGED, COPY, FREE_PDUS, Entities, new_entities

IS_SENT = -1


@lasting
class Air(NamedTuple):
    """What RLC sends. The last three arrays are of the seats in use."""

    pieces: Structs  # of this TTI
    copies: Structs
    on_air: Integers  # one number: how many of those
    carries_reports: bool  # of the other direction
    before_ns: int  # from when such a report is made until it can be sent
    after_ns: int  # from the end of its TTI until the other direction can plan with it
    status_bits: Floats  # of those that wait
    data_bps: Floats  # what they leave of each grant
    sent_bps: Floats


class Rlc:
    """The link's `Sender`, in the buffers' place. It settles each piece once its fate is final."""

    def __init__(
        self,
        scenario: Scenario,
        ledger: Ledger,
        recorder: Recorder,
        demand: Demand,
        watching: Callable[[Any], Any],
    ) -> None:
        """`watching` is for the kernels that may ask a queue manager."""
        self._ledger, self._recorder, self.demand, self._other = ledger, recorder, demand, self
        self.entities = new_entities(scenario, len(ledger.users))
        self._lengths, self._admit, self._send = (
            self.entities.lists["length"],
            watching(_admit),
            watching(_send),
        )
        on_air = np.zeros(0, PIECE), np.zeros(0, COPY), np.zeros(1, np.int64)
        self.air, self._tti = Air(*on_air, False, 0, 0, *np.zeros((3, 0))), 0
        self._fitted_to: Queues | None = None

    def carry_reports_of(self, other: "Rlc") -> None:
        ours, theirs = self._ledger.state, other._ledger.state
        before_ns, after_ns = theirs.receive_ns + ours.unseen_ns, ours.receive_ns + theirs.unseen_ns
        self.air = self.air._replace(carries_reports=True, before_ns=before_ns, after_ns=after_ns)
        self._other = other

    def use_seats(self, status_bits: Floats, sent_bps: Floats) -> None:
        self.air = self.air._replace(status_bits=status_bits, data_bps=sent_bps.copy(), sent_bps=sent_bps)
        self._fitted_to = None

    def admit(self, tti: int, held_bytes: Integers) -> None:
        self._tti = tti
        self._admit(
            self._ledger.state, self.entities, self._other.entities, self.air, tti, self.demand, held_bytes
        )

    def deliver(self, rates_bps: Floats) -> Floats:
        self.send(rates_bps)
        everyone = np.ones(len(rates_bps), np.int64)
        self.settle(DECODED * everyone, self._tti * everyone, self.air.sent_bps)
        return self.air.sent_bps

    def send(self, rates_bps: Floats) -> Floats:
        state, air = self._ledger.state, self.air
        if state is not self._fitted_to:
            self._fitted_to, pieces = state, np.zeros(most_pieces(state, len(air.sent_bps)), PIECE)
            air = self.air = air._replace(pieces=pieces)
        if (
            count := self._send(state, self.entities, self._other.entities, air, self._tti, rates_bps)
        ) != IS_SENT:
            self._make_room(count)
            _transmit(state, self.entities, self.air, self._tti, count)
        return rates_bps if air.carries_reports else air.sent_bps  # a report alone makes a block too

    def settle(self, verdict: Integers, block_tti: Integers, delivered_bps: Floats) -> None:
        state, other = self._ledger.state, self._other.entities
        _settle(state, self.entities, other, self.air, self._tti, verdict, block_tti, delivered_bps)

    def _make_room(self, count: int) -> None:
        rlc, air = self.entities, self.air
        if self._lengths[FREE_PDUS] < (most := count + len(air.sent_bps) * self._ledger.state.width):
            rlc = self.entities = rlc._replace(pdus=grown(rlc.pdus, rlc.lists[FREE_PDUS], most))
        if len(air.copies) < (most := air.on_air[0] + count + len(rlc.pdus)):
            self.air = air._replace(copies=np.concatenate([air.copies, np.zeros(most, COPY)]))

    def forget(self, queues: range) -> None:
        """Their user leaves."""
        _forget(self.entities, queues.start, queues.stop)
        self._ledger.state.queues["repeat_bits"][queues] = 0

    def log(self, tti: int) -> None:
        if self.entities.is_acknowledged:
            packet, time_ns = rows = np.empty((2, self._lengths[ACKNOWLEDGED]), np.int64)
            _collect(self.entities, rows)
            first, repeated = self.entities.sent_bits.tolist()
            self._recorder.emit(
                "acknowledged",
                packet=packet,
                time_ns=time_ns,
                tti=tti,
                first_bits=first,
                repeated_bits=repeated,
            )
            self.entities.sent_bits[:] = 0


@kernel
def _admit(
    state: Queues, rlc: Entities, other: Entities, air: Air, tti: int, demand: Demand, held_bytes: Integers
) -> None:
    seats, now_ns = len(air.sent_bps), tti * state.tti_ns
    is_poll_due = rlc.is_acknowledged and hear_reports(state, rlc, tti, seats)
    for is_again in range(1 + is_poll_due):
        if is_again:  # only now is it known who has nothing to send
            repeat_tails(state, rlc, tti, seats)
        admit(state, now_ns, seats, demand, held_bytes)
    if air.carries_reports:
        show_reports(other, state.width, now_ns - air.before_ns, air.status_bits, demand)


@kernel
def _send(state: Queues, rlc: Entities, other: Entities, air: Air, tti: int, rates_bps: Floats) -> int:
    """Returns IS_SENT, or else the number of pieces for which it lacks room."""
    seats, tti_s = len(air.sent_bps), state.tti_ns / 1e9
    for seat in range(seats):
        air.data_bps[seat] = rates_bps[seat]
        if air.status_bits[seat] and rates_bps[seat] > 0:
            room_bits, air.status_bits[seat] = send_reports(
                other, state.width, seat, tti, rates_bps[seat] * tti_s
            )
            air.data_bps[seat] = room_bits / tti_s
    count = send(state, tti, air.data_bps, air.sent_bps, air.pieces, 0, False)
    has_pdus = rlc.lists[FREE_PDUS].length >= count + seats * state.width  # each queue may also report
    if not has_pdus or len(air.copies) < air.on_air[0] + count + len(rlc.pdus):
        return count
    air.on_air[0] = transmit(state, rlc, tti, air.pieces, count, air.copies, air.on_air[0])
    return IS_SENT


@kernel
def _transmit(state: Queues, rlc: Entities, air: Air, tti: int, count: int) -> None:
    air.on_air[0] = transmit(state, rlc, tti, air.pieces, count, air.copies, air.on_air[0])


@kernel
def _settle(
    state: Queues,
    rlc: Entities,
    other: Entities,
    air: Air,
    tti: int,
    verdict: Integers,
    block_tti: Integers,
    new_bps: Floats,
) -> None:
    seats, due_ns = len(air.sent_bps), (tti + 1) * state.tti_ns + air.after_ns
    air.on_air[0] = receive(state, rlc, tti, seats, air.copies, air.on_air[0], verdict, block_tti, new_bps)
    if air.carries_reports:
        settle_reports(other, state.width, seats, due_ns, verdict, block_tti)


@kernel
def _collect(rlc: Entities, rows: Integers) -> None:
    for n in range(rows.shape[1]):
        slot = pop(rlc.pdus, rlc.lists[ACKNOWLEDGED])
        rows[0, n], rows[1, n] = rlc.pdus[slot].number, rlc.pdus[slot].received_ns
        push(rlc.pdus, rlc.lists[FREE_PDUS], slot)


@kernel
def _forget(rlc: Entities, first: int, end: int) -> None:
    """The numbering goes on, so that the next user of the seat starts with nothing missing."""
    for entity in rlc.by_queue[first:end]:
        while entity.pdus.length:
            push(rlc.pdus, rlc.lists[FREE_PDUS], pop(rlc.pdus, entity.pdus))
        while entity.reports.length:
            push(rlc.pdus, rlc.lists[FREE_PDUS], pop(rlc.pdus, entity.reports))
        entity.awaited = entity.edge = NO_SLOT
        entity.poll_ns = entity.reassembly_ns = NEVER_NS
        entity.wanted_pdus = entity.unpolled_packets = entity.prohibit_ns = 0
        entity.is_report_due = False
