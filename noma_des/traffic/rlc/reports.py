"""With an uplink, RLC's status reports cross the air the other way, ahead of their user's data.

They take room in grants, and are lost with their blocks. Like padding, they are no packets and no throughput.
"""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, inline, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.core.seats import Demand
from noma_des.link.grants import DECODED, NO_BLOCK
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.rlc.state import UNSENT, Entities


class ReportCarrier:
    """The link's `Sender` in one direction. It sends the reports of the `other`, and then from its `own`."""

    def __init__(self, own: Buffers, other: Buffers) -> None:
        assert other.rlc
        self._own, self._rlc, self.demand = own, other.rlc, own.demand
        ours, theirs = own.ledger.state, other.ledger.state
        self._width, self._tti_ns = theirs.width, ours.tti_ns
        self._before_ns, self._after_ns = (
            theirs.receive_ns + ours.unseen_ns,
            ours.receive_ns + theirs.unseen_ns,
        )
        self.waiting_bits, self._rest_bps = np.zeros((2, len(own.queued_bytes)))

    def open(self, tti: int, seats: int) -> None:
        """Add them to the `demand`."""
        self._tti, self._seats, made_by_ns = tti, seats, tti * self._tti_ns - self._before_ns
        self._are_waiting, self._are_open = _show(
            self._rlc.entities, self._width, seats, made_by_ns, self.waiting_bits, self.demand
        )

    def deliver(self, rates_bps: Floats) -> Floats:
        delivered_bps = self._own.deliver(self._rest_of(rates_bps))
        if self._are_waiting:
            everyone = np.ones(self._seats, np.int64)
            self._settle(DECODED * everyone, self._tti * everyone)
        return delivered_bps

    def send(self, rates_bps: Floats) -> Floats:
        """Any grant makes a block, and RLC counts what was of use in it."""
        self._own.send(self._rest_of(rates_bps))
        return rates_bps

    def settle(self, verdict: Integers, block_tti: Integers, delivered_bps: Floats) -> None:
        self._own.settle(verdict, block_tti, delivered_bps)
        if self._are_open:
            self._settle(verdict, block_tti)

    def _rest_of(self, rates_bps: Floats) -> Floats:
        if not self._are_waiting:
            return rates_bps
        sizes = self._width, self._seats, self._tti, self._tti_ns / 1e9
        _send(self._rlc.entities, *sizes, self.waiting_bits, rates_bps, self._rest_bps)
        return self._rest_bps

    def _settle(self, verdict: Integers, block_tti: Integers) -> None:
        due_ns = (self._tti + 1) * self._tti_ns + self._after_ns
        _settle(self._rlc.entities, self._width, self._seats, due_ns, verdict, block_tti)


@kernel
def _show(
    rlc: Entities, width: int, seats: int, made_by_ns: int, waiting_bits: Floats, demand: Demand
) -> tuple[bool, bool]:
    """Returns whether any can be sent, and whether any can or is on the air."""
    are_waiting = are_on_air = False
    for seat in range(seats):
        bits = 0.0
        for entity in rlc.by_queue[seat * width : (seat + 1) * width]:
            slot = entity.reports.first
            for _ in range(entity.reports.length):
                report = rlc.pdus[slot]
                report.is_wanted = report.number == UNSENT and report.start <= made_by_ns
                are_on_air |= report.number != UNSENT and report.due_ns == NEVER_NS
                bits, slot = bits + report.bits * report.is_wanted, report.next
        waiting_bits[seat] = bits
        if bits:
            if not demand.has_data[seat]:  # or a policy would take them for real-time data in no hurry
                demand.delay_budget_s[seat] = math.inf
            demand.backlog_bits[seat] += bits
            demand.urgent_bits[seat] += bits
            demand.has_data[seat] = are_waiting = True
    return are_waiting, are_waiting or are_on_air


@kernel
def _send(
    rlc: Entities,
    width: int,
    seats: int,
    tti: int,
    tti_s: float,
    waiting_bits: Floats,
    rates_bps: Floats,
    rest_bps: Floats,
) -> None:
    for seat in range(seats):
        rest_bps[seat] = rates_bps[seat]
        if not (waiting_bits[seat] and rates_bps[seat] > 0):
            continue
        room_bits, waiting_bits[seat] = rates_bps[seat] * tti_s, 0.0
        for entity in rlc.by_queue[seat * width : (seat + 1) * width]:
            slot = entity.reports.first
            for _ in range(entity.reports.length):
                report = rlc.pdus[slot]
                if report.is_wanted:
                    room_bits, report.bits = (
                        max(room_bits - report.bits, 0.0),
                        max(report.bits - room_bits, 0.0),
                    )
                    if report.bits < 1e-6:
                        report.number, report.bits = tti, 0.0
                    waiting_bits[seat] += report.bits
                slot = report.next
        rest_bps[seat] = room_bits / tti_s if room_bits > 1e-6 else 0.0


@kernel
def _settle(
    rlc: Entities, width: int, seats: int, due_ns: int, verdict: Integers, block_tti: Integers
) -> None:
    """A report shares the fate of the block that had its last bits."""
    for index in range(seats * width):
        entity, seat = rlc.by_queue[index], index // width
        slot = entity.reports.first
        for _ in range(entity.reports.length if verdict[seat] != NO_BLOCK else 0):
            report = rlc.pdus[slot]
            if report.number == block_tti[seat] and report.due_ns == NEVER_NS:
                report.due_ns, report.is_lost = due_ns, verdict[seat] != DECODED
                if not report.is_lost:
                    _overtake(rlc, entity, slot)
            slot = report.next


@inline
def _overtake(rlc: Entities, entity: Struct, slot: int) -> None:
    """The earlier ones that HARQ still has could tell nothing new."""
    earlier = entity.reports.first
    while earlier != slot:
        if rlc.pdus[earlier].due_ns == NEVER_NS:
            rlc.pdus[earlier].due_ns, rlc.pdus[earlier].is_lost = 0, True
        earlier = rlc.pdus[earlier].next
