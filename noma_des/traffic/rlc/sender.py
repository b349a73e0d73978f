"""RLC's sender: it numbers what is sent, polls for status reports, and repeats what they miss."""

import math

from noma_des.compiled.kernel import Struct, Structs, inline, kernel, subroutine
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


@kernel
def transmit(
    state: Queues, rlc: Entities, tti: int, pieces: Structs, count: int, copies: Structs, on_air: int
) -> int:
    """Put this TTI's `pieces` on the air, in `copies` after the first `on_air`. Returns their new number."""
    first, now_ns = on_air, tti * state.tti_ns
    for piece in pieces[:count]:
        queue = state.flows[piece.flow].queue
        if piece.slot == REPEATS:
            on_air = _repeat(state, rlc, queue, piece, copies, on_air)
            continue
        copy = copies[on_air]
        copy.seat, copy.flow, copy.tti, copy.bits = piece.seat, piece.flow, tti, piece.bits
        copy.pdu, copy.polls = NO_SLOT, False
        if piece.slot != NO_SLOT:
            _copy(rlc, rlc.by_queue[queue], _new_pdu(rlc, rlc.by_queue[queue], piece), copies, on_air)
            rlc.sent_bits[FIRST_SENT] += piece.bits
            if rlc.is_acknowledged and piece.is_last:
                rlc.by_queue[queue].unpolled_packets += 1
                if rlc.by_queue[queue].unpolled_packets == PACKETS_A_POLL:
                    _poll(rlc, rlc.by_queue[queue], copy, now_ns)
        on_air += 1
    for index in range(first, on_air * rlc.is_acknowledged):
        queue = state.flows[copies[index].flow].queue
        entity = rlc.by_queue[queue]
        is_last = copies[index].pdu != NO_SLOT and entity.last_copy == index
        if is_last and (now_ns >= entity.poll_ns or not backlog_bits(state.queues[queue])):
            _poll(rlc, entity, copies[index], now_ns)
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
    entity.awaited = slot if entity.awaited == NO_SLOT else entity.awaited
    entity.edge = slot if entity.edge == NO_SLOT else entity.edge
    return slot


@inline
def _copy(rlc: Entities, entity: Struct, slot: int, copies: Structs, index: int) -> None:
    copy, pdu, entity.last_copy = copies[index], rlc.pdus[slot], index
    copy.pdu, copy.start, copy.end = slot, pdu.start, pdu.end


@inline
def _poll(rlc: Entities, entity: Struct, copy: Struct, now_ns: int) -> None:
    copy.polls, entity.unpolled_packets = True, 0
    entity.poll_end, entity.poll_ns = entity.sent_end, now_ns + rlc.poll_ns


@subroutine
def _repeat(state: Queues, rlc: Entities, index: int, piece: Struct, copies: Structs, on_air: int) -> int:
    """Fill the room that `piece` has for repeats, in order."""
    entity, queue, room_bits = rlc.by_queue[index], state.queues[index], piece.bits
    queue.repeat_bits += room_bits  # which the queue took for sent
    slot = entity.pdus.first
    while entity.wanted_pdus:
        pdu = rlc.pdus[slot]
        if pdu.is_wanted:
            if pdu.bits > room_bits + 1e-9 * piece.bits + 1e-6:
                if room_bits < 1:
                    break
                _cut(state, rlc, entity, slot, int(room_bits))
            copy = copies[on_air]
            copy.seat, copy.flow, copy.tti, copy.polls = piece.seat, piece.flow, piece.tti, False
            _copy(rlc, entity, slot, copies, on_air)
            _unwant(entity, queue, pdu)
            room_bits, on_air = room_bits - pdu.bits, on_air + 1
            rlc.sent_bits[REPEATED] += pdu.bits
        slot = pdu.next
    queue.repeat_bits *= entity.wanted_pdus > 0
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


@kernel
def hear_reports(state: Queues, rlc: Entities, tti: int, seats: int) -> None:
    """Before a TTI is planned: act on the reports that have come, and on poll timers that have run out."""
    now_ns = tti * state.tti_ns
    for index in range(seats * state.width):
        entity, queue = rlc.by_queue[index], state.queues[index]
        while entity.reports.length and rlc.pdus[entity.reports.first].received_ns + rlc.report_ns <= now_ns:
            slot = pop(rlc.pdus, entity.reports)
            _read(state, rlc, entity, queue, rlc.pdus[slot], tti)
            push(rlc.pdus, rlc.lists[FREE_PDUS], slot)
        if not entity.pdus.length:
            entity.poll_ns = NEVER_NS
        elif not backlog_bits(queue):
            if now_ns >= entity.poll_ns and not _want(state, entity, queue, rlc.pdus[entity.pdus.last], tti):
                entity.is_report_due, entity.poll_ns = True, NEVER_NS
            if entity.poll_ns == NEVER_NS:  # as when the packets that would have carried a poll were dropped
                entity.poll_end, entity.poll_ns = entity.sent_end, now_ns + rlc.poll_ns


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
        queue.leaving_bytes, queue.leaving_packets = (
            queue.leaving_bytes + pdu.held_bytes,
            queue.leaving_packets + 1,
        )
        pdu.received_ns = now_ns
    push(rlc.pdus, rlc.lists[ACKNOWLEDGED if pdu.held_bytes else FREE_PDUS], slot)


@inline
def _want(state: Queues, entity: Struct, queue: Struct, pdu: Struct, tti: int) -> bool:
    """Whether it will be repeated. After the last repeat that is allowed, it is given up."""
    if not pdu.is_wanted and pdu.repeats < MOST_REPEATS:
        pdu.is_wanted, pdu.repeats, entity.wanted_pdus = True, pdu.repeats + 1, entity.wanted_pdus + 1
        queue.repeat_bits += pdu.bits
    elif not pdu.is_wanted and pdu.received_ns == NEVER_NS:
        arrive(state, entity, pdu, tti, False)
    return bool(pdu.is_wanted)
