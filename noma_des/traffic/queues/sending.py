"""Packets go on the air in pieces, and end when the fate of those is known."""

import numpy as np

from noma_des.compiled.kernel import (
    Floats,
    Integers,
    Struct,
    Structs,
    call_address,
    inline,
    kernel,
    subroutine,
)
from noma_des.eventlog import DELIVERED, EXPIRED, LOST, QUEUED
from noma_des.link.grants import DECODED, NO_BLOCK
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.state import Queues, end_packet, leave_queue

# Of one packet, in one TTI. A full buffer's has no slot.
PIECE = np.dtype(
    [
        ("seat", "i4"),
        ("flow", "i4"),
        ("slot", "i4"),
        ("is_last", "?"),
        ("number", "i8"),
        ("tti", "i8"),
        ("bits", "f8"),
    ],
    align=True,
)
REPEATS = -2  # in place of a slot: room that RLC fills with its repeats
GUARANTEED, NO_RANK = -1, 2**62  # before and after every priority


def most_pieces(state: Queues, seats: int) -> int:
    """Each packet may end, and in each round of sharing a queue may send repeats, and a part of one."""
    return len(state.packets) + 4 * seats * state.width**2


@subroutine
def send(
    state: Queues,
    tti: int,
    rates_bps: Floats,
    sent_bps: Floats,
    pieces: Structs,
    on_air: int,
    surely_decoded: bool,
) -> int:
    """Put each seat's bits on the air, in `pieces` after the first `on_air`. Returns their new number."""
    tti_s = state.tti_ns / 1e9
    for seat in range(len(sent_bps)):
        sent_bps[seat], first = rates_bps[seat], on_air
        if rates_bps[seat] > 0:
            on_air, left_bits = _serve_user(state, seat, tti, rates_bps[seat] * tti_s, pieces, on_air)
            sent_bps[seat] -= left_bits / tti_s  # a manager dropped some of what the grant was for
            if on_air == first:  # or rounding would leave a crumb
                sent_bps[seat] = 0.0
        for piece in pieces[first:on_air]:
            piece.seat, piece.tti = seat, tti
    if surely_decoded:
        for piece in pieces[:on_air]:
            _settle(state, tti, piece, True)
        return 0
    return on_air


@inline
def _serve_user(
    state: Queues, seat: int, tti: int, bits: float, pieces: Structs, count: int
) -> tuple[int, float]:
    """Priorities in turn. Queues of one priority get equal shares, and share again what any leaves over."""
    queues, rounding_bits = state.queues[seat * state.width : (seat + 1) * state.width], 1e-9 * bits + 1e-6
    while bits:
        rivals, rank = 0, NO_RANK
        for queue in queues:
            if _rank(queue) < rank:
                rivals, rank = 0, _rank(queue)
            rivals += _rank(queue) == rank < NO_RANK
        if not rivals:
            break
        share_bits, bits = bits / rivals, 0.0
        for queue in queues:
            if _rank(queue) == rank:
                own_bits = min(share_bits, queue.due_bits or queue.allowed_bits)
                count, left_bits = _serve_queue(state, queue, tti, own_bits, rounding_bits, pieces, count)
                queue.served_bits += own_bits - left_bits
                queue.allowed_bits -= own_bits - left_bits
                queue.due_bits = max(queue.due_bits - (own_bits - left_bits), 0.0)
                bits += share_bits - own_bits + left_bits
    return count, bits if bits > rounding_bits else 0.0


@inline
def _rank(queue: Struct) -> int:
    if queue.allowed_bits > 0 and (queue.is_endless or queue.waiting.length > 0 or queue.repeat_bits > 0):
        return GUARANTEED if queue.due_bits else int(queue.priority)
    return NO_RANK


@inline
def _serve_queue(
    state: Queues, queue: Struct, tti: int, bits: float, rounding_bits: float, pieces: Structs, count: int
) -> tuple[int, float]:
    """Returns the new number of pieces, and the bits left over."""
    if queue.is_endless:
        pieces[count].flow, pieces[count].slot, pieces[count].bits = queue.endless_flow, NO_SLOT, bits
        return count + 1, 0.0
    if queue.repeat_bits:
        piece, now_bits = pieces[count], min(bits, queue.repeat_bits)
        piece.flow, piece.slot, piece.bits = queue.endless_flow, REPEATS, now_bits
        queue.repeat_bits, bits, count = queue.repeat_bits - now_bits, bits - now_bits, count + 1
    now_ns = tti * state.tti_ns
    while queue.waiting.length and bits > rounding_bits:
        if queue.prepare_head and queue.first_sent_bits == 0:
            call_address(queue.prepare_head, (state, state.flows[queue.endless_flow].queue, now_ns, bits))
            if not queue.waiting.length:
                break
        slot = queue.waiting.first
        packet = state.packets[slot]
        piece, unsent_bits = pieces[count], 8 * packet.size_bytes - queue.first_sent_bits
        piece.flow, piece.slot, piece.number = packet.flow, slot, packet.number
        piece.bits, count = min(bits, unsent_bits), count + 1
        packet.pieces_on_air += 1
        packet.sending_ttis += packet.sent_tti < tti
        packet.sent_tti, packet.repeat_ttis = tti, 0
        piece.is_last = unsent_bits <= bits + rounding_bits + 1e-9 * packet.size_bytes
        if piece.is_last:
            _stop_sending_first(state, queue)
        else:
            queue.first_sent_bits += bits
        bits -= unsent_bits
    return count, bits if bits > rounding_bits else 0.0


@inline
def _stop_sending_first(state: Queues, queue: Struct) -> None:
    slot = leave_queue(state, queue)
    if queue.in_order:
        push(state.packets, queue.sent, slot)


@kernel
def settle(
    state: Queues, tti: int, pieces: Structs, on_air: int, verdict: Integers, block_tti: Integers
) -> int:
    """Settle the pieces whose blocks have a verdict. Returns how many stay on the air."""
    kept = 0
    for piece in pieces[:on_air]:
        if verdict[piece.seat] != NO_BLOCK and piece.tti == block_tti[piece.seat]:
            _settle(state, tti, piece, verdict[piece.seat] == DECODED)
        else:
            pieces[kept] = piece
            kept += 1
    return kept


@inline
def _settle(state: Queues, tti: int, piece: Struct, decoded: bool) -> None:
    state.flows[piece.flow].wasted_bits += piece.bits * (not decoded)
    note_verdict(state, tti, piece, decoded)
    settle_piece(state, tti, piece, decoded)


@inline
def is_open(state: Queues, piece: Struct) -> bool:
    """Whether it is of a packet, and that was not dropped while this piece was on the air."""
    if piece.slot == NO_SLOT:
        return False
    return bool(
        state.packets[piece.slot].number == piece.number and state.packets[piece.slot].outcome == QUEUED
    )


@inline
def note_verdict(state: Queues, tti: int, piece: Struct, decoded: bool) -> None:
    state.flows[piece.flow].carried_bits += piece.bits * decoded
    if is_open(state, piece):
        state.packets[piece.slot].repeat_ttis = tti - state.packets[piece.slot].sent_tti


@inline
def settle_piece(state: Queues, tti: int, piece: Struct, decoded: bool) -> None:
    """At this TTI's end. A packet is received with its last piece, and lost with any."""
    if not is_open(state, piece):
        return
    packet, queue = state.packets[piece.slot], state.queues[state.flows[piece.flow].queue]
    packet.pieces_on_air -= 1
    is_half_sent = queue.waiting.length > 0 and queue.waiting.first == piece.slot
    if decoded and (is_half_sent or packet.pieces_on_air):
        return
    if is_half_sent:
        _stop_sending_first(state, queue)
    packet.outcome = DELIVERED if decoded else LOST
    if not queue.in_order:
        _hand_over(state, queue, piece.slot, tti)
    while queue.sent.length and state.packets[queue.sent.first].outcome != QUEUED:
        _hand_over(state, queue, pop(state.packets, queue.sent), tti)


@inline
def _hand_over(state: Queues, queue: Struct, slot: int, tti: int) -> None:
    packet, end_ns = state.packets[slot], (tti + 1) * state.tti_ns
    packet.held_ttis, outcome = tti - packet.sent_tti - packet.repeat_ttis, packet.outcome
    if outcome == DELIVERED and queue.is_acknowledged:  # it keeps its room until RLC hears of it
        queue.held_bytes, queue.held_packets = queue.held_bytes + packet.size_bytes, queue.held_packets + 1
        queue.unacknowledged_bytes += packet.size_bytes
        queue.unacknowledged_packets += 1
    else:
        queue.leaving_bytes += packet.size_bytes
        queue.leaving_packets += 1
        if outcome == DELIVERED and end_ns - packet.arrival_ns > queue.deadline_ns:
            outcome = EXPIRED
    end_packet(state, queue, slot, outcome, end_ns + state.receive_ns * (outcome == DELIVERED))
