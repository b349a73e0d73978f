"""With an uplink, RLC's status reports cross the air the other way, ahead of their user's data.

They take room in grants, and are lost with their blocks. Like padding, they are no packets and no throughput.
Here `other` is the RLC of the opposite direction, whose reports this one carries.
"""

import math

from noma_des.compiled.kernel import Floats, Integers, Struct, inline, subroutine
from noma_des.core.clock import NEVER_NS
from noma_des.core.seats import Demand
from noma_des.link.grants import DECODED, NO_BLOCK
from noma_des.traffic.rlc.state import UNSENT, Entities

ROUNDING_BITS = 1e-6


@subroutine
def show_reports(other: Entities, width: int, made_by_ns: int, waiting_bits: Floats, demand: Demand) -> None:
    """Add those that can be sent to the `demand`."""
    for seat in range(len(waiting_bits)):
        bits = 0.0
        for entity in other.by_queue[seat * width : (seat + 1) * width]:
            slot = entity.reports.first
            for _ in range(entity.reports.length):
                report = other.pdus[slot]
                report.is_wanted = report.number == UNSENT and report.start <= made_by_ns
                bits, slot = bits + report.bits * report.is_wanted, report.next
        waiting_bits[seat] = bits
        if bits:
            if not demand.has_data[seat]:  # or a policy would take them for real-time data in no hurry
                demand.delay_budget_s[seat] = math.inf
            demand.backlog_bits[seat] += bits
            demand.urgent_bits[seat] += bits
            demand.frame_bits[seat] += bits
            demand.has_data[seat] = True


@subroutine
def send_reports(other: Entities, width: int, seat: int, tti: int, room_bits: float) -> tuple[float, float]:
    """Returns the room that they leave, and their bits that are left."""
    waiting_bits = 0.0
    for entity in other.by_queue[seat * width : (seat + 1) * width]:
        slot = entity.reports.first
        for _ in range(entity.reports.length):
            report = other.pdus[slot]
            if report.is_wanted:
                room_bits, report.bits = max(room_bits - report.bits, 0.0), max(report.bits - room_bits, 0.0)
                if report.bits < ROUNDING_BITS:
                    report.number, report.bits = tti, 0.0
                waiting_bits += report.bits
            slot = report.next
    return room_bits if room_bits > ROUNDING_BITS else 0.0, waiting_bits


@subroutine
def settle_reports(
    other: Entities, width: int, seats: int, due_ns: int, verdict: Integers, block_tti: Integers
) -> None:
    """A report shares the fate of the block that had its last bits."""
    for seat in range(seats):
        for entity in other.by_queue[seat * width : (seat + 1) * width]:
            slot = entity.reports.first
            for _ in range(entity.reports.length if verdict[seat] != NO_BLOCK else 0):
                report = other.pdus[slot]
                if report.number == block_tti[seat] and report.due_ns == NEVER_NS:
                    report.due_ns, report.is_lost = due_ns, verdict[seat] != DECODED
                    if not report.is_lost:
                        _overtake(other, entity, slot)
                slot = report.next


@inline
def _overtake(other: Entities, entity: Struct, slot: int) -> None:
    """The earlier ones that HARQ still has could tell nothing new."""
    earlier = entity.reports.first
    while earlier != slot:
        if other.pdus[earlier].due_ns == NEVER_NS:
            other.pdus[earlier].due_ns, other.pdus[earlier].is_lost = 0, True
        earlier = other.pdus[earlier].next
