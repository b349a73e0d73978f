"""RLC's sender: it numbers what is sent, polls for status reports, and repeats what they miss."""

import math

from noma_des.compiled.kernel import Struct, Structs, inline, subroutine
from noma_des.core.clock import NEVER_NS
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.sending import REPEATS, is_open
from noma_des.traffic.queues.state import Queues, backlog_bits
from noma_des.traffic.rlc.receiver import arrive
from noma_des.traffic.rlc.state import (
    ACKNOWLEDGED,
    FIRST_SENT,
    FREE_PDUS,
    MOST_REPEATS,
    PACKETS_A_POLL,
    REPEATED,
    Entities,
    after,
    start_of,
)


@subroutine
def transmit(
    state: Queues, rlc: Entities, tti: int, pieces: Structs, count: int, copies: Structs, on_air: int
) -> int:
    """Put this TTI's `pieces` on the air, in `copies` after the first `on_air`. Returns their new number."""
    first, now_ns = on_air, tti * state.tti_ns
    for piece in pieces[:count]:
        index = state.flows[piece.flow].queue
        entity = rlc.by_queue[index]
        if piece.slot == REPEATS:
            on_air = _repeat(state, rlc, index, piece, copies, on_air)
            continue
        slot = NO_SLOT if piece.slot == NO_SLOT else _new_pdu(rlc, entity, piece)
        _copy(rlc, entity, slot, piece, copies, on_air)
        if rlc.is_acknowledged and slot != NO_SLOT and piece.is_last:
            entity.unpolled_packets += 1
            if entity.unpolled_packets == PACKETS_A_POLL:
                _poll(rlc, entity, copies[on_air], now_ns)
        on_air += 1
    if rlc.is_acknowledged:
        for nth in range(first, on_air):
            index = state.flows[copies[nth].flow].queue
            entity = rlc.by_queue[index]
            is_last = copies[nth].pdu != NO_SLOT and entity.last_copy == nth
            if is_last and (now_ns >= entity.poll_ns or not backlog_bits(state.queues[index])):
                _poll(rlc, entity, copies[nth], now_ns)
    return on_air


@inline
def _new_pdu(rlc: Entities, entity: Struct, piece: Struct) -> int:
    slot = pop(rlc.pdus, rlc.lists[FREE_PDUS])
    pdu = rlc.pdus[slot]
    pdu.flow, pdu.slot, pdu.number, pdu.bits = piece.flow, piece.slot, piece.number, piece.bits
    pdu.start, pdu.end = entity.sent_end, entity.sent_end + math.ceil(piece.bits)
    pdu.received_ns, pdu.held_bytes, pdu.repeats = NEVER_NS, 0, 0
    pdu.is_wanted = pdu.is_polled = pdu.is_lost = False
    push(rlc.pdus, entity.pdus, slot)
    entity.sent_end = pdu.end
    rlc.sent_bits[FIRST_SENT] += piece.bits
    entity.awaited = slot if entity.awaited == NO_SLOT else entity.awaited
    entity.edge = slot if entity.edge == NO_SLOT else entity.edge
    return slot


@inline
def _copy(rlc: Entities, entity: Struct, slot: int, piece: Struct, copies: Structs, nth: int) -> None:
    copy = copies[nth]
    copy.seat, copy.flow, copy.tti, copy.bits = piece.seat, piece.flow, piece.tti, piece.bits
    copy.pdu, copy.polls = slot, False
    if slot != NO_SLOT:
        copy.start, copy.end, entity.last_copy = rlc.pdus[slot].start, rlc.pdus[slot].end, nth


@inline
def _poll(rlc: Entities, entity: Struct, copy: Struct, now_ns: int) -> None:
    copy.polls, entity.unpolled_packets = True, 0
    _start_poll_timer(rlc, entity, now_ns)


@inline
def _start_poll_timer(rlc: Entities, entity: Struct, now_ns: int) -> None:
    entity.poll_end, entity.poll_ns = entity.sent_end, now_ns + rlc.poll_ns


@subroutine
def _repeat(state: Queues, rlc: Entities, index: int, piece: Struct, copies: Structs, on_air: int) -> int:
    """Fill the room that `piece` has for repeats, in order."""
    entity, queue = rlc.by_queue[index], state.queues[index]
    # If the queue has made room for all of them, rounding must not leave a crumb behind.
    room_bits = piece.bits * (1 + 1e-9) + 1e-6 if queue.repeat_bits else math.inf
    queue.repeat_bits += piece.bits  # which the queue took for sent
    slot = entity.pdus.first
    while entity.wanted_pdus:
        pdu = rlc.pdus[slot]
        if pdu.is_wanted:
            if pdu.bits > room_bits:
                if room_bits < 1:
                    break
                _cut(state, rlc, entity, slot, int(room_bits))
            _copy(rlc, entity, slot, piece, copies, on_air)
            copies[on_air].bits = pdu.bits
            _unwant(entity, queue, pdu)
            room_bits, on_air = room_bits - pdu.bits, on_air + 1
            rlc.sent_bits[REPEATED] += pdu.bits
        slot = pdu.next
    if not entity.wanted_pdus:
        queue.repeat_bits = 0.0
    return on_air


@inline
def _cut(state: Queues, rlc: Entities, entity: Struct, slot: int, bits: int) -> None:
    """The PDU keeps so many bits, and a new one after it takes the rest."""
    other = pop(rlc.pdus, rlc.lists[FREE_PDUS])
    rlc.pdus[other] = rlc.pdus[slot]
    pdu, rest = rlc.pdus[slot], rlc.pdus[other]
    rest.start, rest.bits = pdu.start + bits, pdu.bits - bits
    pdu.end, pdu.bits, pdu.next, pdu.held_bytes, pdu.is_polled = rest.start, bits, other, 0, False
    entity.pdus.last = other if entity.pdus.last == slot else entity.pdus.last
    entity.pdus.length, entity.wanted_pdus = entity.pdus.length + 1, entity.wanted_pdus + 1
    if is_open(state, pdu) and pdu.start >= start_of(rlc, entity, entity.awaited):
        state.packets[pdu.slot].pieces_on_air += 1


@inline
def _unwant(entity: Struct, queue: Struct, pdu: Struct) -> None:
    if pdu.is_wanted:
        pdu.is_wanted, entity.wanted_pdus = False, entity.wanted_pdus - 1
        queue.repeat_bits = queue.repeat_bits - pdu.bits if entity.wanted_pdus else 0.0


@subroutine
def hear_reports(state: Queues, rlc: Entities, tti: int, seats: int) -> bool:
    """Before a TTI is planned, act on the reports that have come. Returns whether a poll is due."""
    now_ns, has_run_out = tti * state.tti_ns, False
    for index in range(seats * state.width):
        entity, queue = rlc.by_queue[index], state.queues[index]
        while entity.reports.length and rlc.pdus[entity.reports.first].due_ns <= now_ns:
            slot = pop(rlc.pdus, entity.reports)
            if not rlc.pdus[slot].is_lost:
                _read(state, rlc, entity, queue, rlc.pdus[slot], tti)
            push(rlc.pdus, rlc.lists[FREE_PDUS], slot)
        if not entity.pdus.length:
            entity.poll_ns = NEVER_NS
        elif entity.poll_ns == NEVER_NS and not backlog_bits(queue):
            _start_poll_timer(rlc, entity, now_ns)  # the packets that would have carried a poll were dropped
        has_run_out |= now_ns >= entity.poll_ns
    return has_run_out


@subroutine
def repeat_tails(state: Queues, rlc: Entities, tti: int, seats: int) -> None:
    """A poll timer that has run out with nothing to send has the last PDU repeated, to carry a poll."""
    now_ns = tti * state.tti_ns
    for index in range(seats * state.width):
        entity, queue = rlc.by_queue[index], state.queues[index]
        if now_ns >= entity.poll_ns and not backlog_bits(queue):
            _want(state, entity, queue, rlc.pdus[entity.pdus.last], tti)
            if not entity.wanted_pdus:  # it has had its last repeat, and the receiver is told so
                entity.is_report_due = True
                _start_poll_timer(rlc, entity, now_ns)


@subroutine
def _read(state: Queues, rlc: Entities, entity: Struct, queue: Struct, report: Struct, tti: int) -> None:
    slot = entity.pdus.first if entity.pdus.length else NO_SLOT
    while start_of(rlc, entity, slot) < report.end:
        pdu, later = rlc.pdus[slot], after(rlc, entity, slot)
        if pdu.received_ns > report.received_ns:
            _want(state, entity, queue, pdu, tti)
        else:
            _unwant(entity, queue, pdu)
            if slot == entity.pdus.first:
                _acknowledge(rlc, entity, queue, tti * state.tti_ns)
        slot = later
    if report.end >= entity.poll_end:
        entity.poll_ns = NEVER_NS


@inline
def _acknowledge(rlc: Entities, entity: Struct, queue: Struct, now_ns: int) -> None:
    """The first PDU."""
    slot = pop(rlc.pdus, entity.pdus)
    pdu = rlc.pdus[slot]
    if pdu.held_bytes:
        queue.held_bytes, queue.held_packets = queue.held_bytes - pdu.held_bytes, queue.held_packets - 1
        queue.unacknowledged_bytes -= pdu.held_bytes
        queue.unacknowledged_packets -= 1
        queue.leaving_bytes += pdu.held_bytes
        queue.leaving_packets += 1
        pdu.received_ns = now_ns
    push(rlc.pdus, rlc.lists[ACKNOWLEDGED if pdu.held_bytes else FREE_PDUS], slot)


@inline
def _want(state: Queues, entity: Struct, queue: Struct, pdu: Struct, tti: int) -> None:
    """Have it repeated. After the last repeat that is allowed, it is given up."""
    if not pdu.is_wanted and pdu.repeats < MOST_REPEATS:
        pdu.is_wanted, pdu.repeats, entity.wanted_pdus = True, pdu.repeats + 1, entity.wanted_pdus + 1
        queue.repeat_bits += pdu.bits
    elif not pdu.is_wanted and pdu.received_ns == NEVER_NS:
        arrive(state, entity, pdu, tti, False)
