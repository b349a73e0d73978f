"""The compiled packet queues. Their work in a TTI depends on the packets that move, not on those that wait.

Every packet has a slot in one pool, and goes from list to list:
FREE -> its user's `coming` -> its user's `waiting` -> on the air, in no list -> ENDED -> FREE.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel, subroutine
from noma_des.core.seats import Demand
from noma_des.eventlog import CODEL, DELIVERED, EXPIRED, LOST, OVERFLOW, QUEUED
from noma_des.link.grants import DECODED, NO_BLOCK
from noma_des.traffic.codel import codel_drops, codel_rests

PACKET = np.dtype(
    [
        ("number", "i8"),
        ("arrival_ns", "i8"),
        ("size_bytes", "i8"),
        ("ended_ns", "i8"),
        ("next", "i4"),
        ("pieces_on_air", "i2"),
        ("outcome", "i1"),
    ],
    align=True,
)
LIST = np.dtype([("first", "i8"), ("last", "i8"), ("length", "i8")], align=True)
PIECE = np.dtype(
    [("user", "i4"), ("slot", "i4"), ("number", "i8"), ("tti", "i8")], align=True
)  # of a packet, in one TTI
BUFFER = np.dtype(
    [
        ("has_packets", "?"),
        ("has_codel", "?"),
        ("limit_bytes", "i8"),
        ("deadline_ns", "i8"),
        ("waiting_bytes", "i8"),
        ("first_sent_bits", "f8"),  # of the first waiting packet
        ("held_bytes", "i8"),  # waiting or on the air
        ("leaving_bytes", "i8"),  # they keep their room until the TTI's end
    ],
    align=True,
)
FREE, ENDED = range(2)


class Queues(NamedTuple):
    packets: Structs
    pool: Structs  # the lists FREE and ENDED
    coming: Structs  # the rest are by user
    waiting: Structs
    buffers: Structs
    codel: Structs


@inline
def _push(packets: Structs, chain: Struct, slot: int) -> None:
    if chain.length:
        packets[chain.last].next = slot
    else:
        chain.first = slot
    chain.last = slot
    chain.length += 1


@inline
def _pop(packets: Structs, chain: Struct) -> int:
    slot: int = chain.first
    chain.first = packets[slot].next
    chain.length -= 1
    return slot


@inline
def _pop_waiting(queues: Queues, user: int) -> int:
    slot = _pop(queues.packets, queues.waiting[user])
    queues.buffers[user].waiting_bytes -= queues.packets[slot].size_bytes
    queues.buffers[user].first_sent_bits = 0.0
    return slot


@inline
def _end(queues: Queues, user: int, slot: int, outcome: int, time_ns: int) -> None:
    packet = queues.packets[slot]
    packet.outcome, packet.ended_ns = outcome, time_ns
    if outcome != OVERFLOW:
        queues.buffers[user].held_bytes -= packet.size_bytes
    _push(queues.packets, queues.pool[ENDED], slot)


@kernel
def free_slots(queues: Queues, first: int) -> None:
    for slot in range(first, len(queues.packets)):
        _push(queues.packets, queues.pool[FREE], slot)


@kernel
def announce(
    queues: Queues, user: int, first_number: int, arrival_ns: Integers, size_bytes: Integers
) -> None:
    for n in range(len(arrival_ns)):
        slot = _pop(queues.packets, queues.pool[FREE])
        packet = queues.packets[slot]
        packet.number, packet.arrival_ns, packet.size_bytes = first_number + n, arrival_ns[n], size_bytes[n]
        packet.outcome, packet.pieces_on_air = QUEUED, 0
        _push(queues.packets, queues.coming[user], slot)


@kernel
def admit(
    queues: Queues,
    now_ns: int,
    tti_ns: int,
    seats: int,
    demand: Demand,
    held_bytes: Integers,
) -> None:
    """Take in what has arrived, and drop what could not be delivered in time even by this TTI's end."""
    packets = queues.packets
    for user, buffer in enumerate(queues.buffers[:seats]):
        if not buffer.has_packets:
            continue
        waiting = queues.waiting[user]
        _take_arrivals(queues, user, now_ns - 1)
        buffer.leaving_bytes = 0
        while waiting.length and now_ns + tti_ns - packets[waiting.first].arrival_ns > buffer.deadline_ns:
            _end(queues, user, _pop_waiting(queues, user), EXPIRED, now_ns)
        if not waiting.length:
            codel_rests(queues.codel[user])
        _take_arrivals(queues, user, now_ns)
        held_bytes[user] = buffer.held_bytes
        demand.backlog_bits[user] = 8 * buffer.waiting_bytes - buffer.first_sent_bits
        demand.has_data[user] = demand.backlog_bits[user] > 0
        demand.head_of_line_s[user] = (
            (now_ns - packets[waiting.first].arrival_ns) / 1e9 if waiting.length else 0.0
        )


@inline
def _take_arrivals(queues: Queues, user: int, until_ns: int) -> None:
    packets, coming, buffer = queues.packets, queues.coming[user], queues.buffers[user]
    while coming.length and packets[coming.first].arrival_ns <= until_ns:
        slot = _pop(packets, coming)
        size_bytes = packets[slot].size_bytes
        if buffer.held_bytes + buffer.leaving_bytes + size_bytes > buffer.limit_bytes:
            _end(queues, user, slot, OVERFLOW, packets[slot].arrival_ns)
        else:
            _push(packets, queues.waiting[user], slot)
            buffer.waiting_bytes += size_bytes
            buffer.held_bytes += size_bytes


@subroutine
def _send(
    queues: Queues, now_ns: int, tti_ns: int, rates_bps: Floats, sent_bps: Floats, pieces: Structs
) -> int:
    count = 0
    for user, buffer in enumerate(queues.buffers[: len(sent_bps)]):
        sent_bps[user] = rates_bps[user]
        if not buffer.has_packets:
            continue
        waiting = queues.waiting[user]
        bits = rates_bps[user] * (tti_ns / 1e9)
        rounding_bits = 1e-9 * bits + 1e-6
        while waiting.length and bits > rounding_bits:
            packet = queues.packets[waiting.first]
            if buffer.has_codel and buffer.first_sent_bits == 0:
                behind_bytes = buffer.waiting_bytes - packet.size_bytes
                if codel_drops(queues.codel[user], now_ns, now_ns - packet.arrival_ns, behind_bytes):
                    _end(queues, user, _pop_waiting(queues, user), CODEL, now_ns)
                    continue
            piece = pieces[count]
            piece.user, piece.slot, piece.number = user, waiting.first, packet.number
            piece.tti = now_ns // tti_ns
            packet.pieces_on_air += 1
            count += 1
            unsent_bits = 8 * packet.size_bytes - buffer.first_sent_bits
            if unsent_bits <= bits + rounding_bits + 1e-9 * packet.size_bytes:
                _pop_waiting(queues, user)
            else:
                buffer.first_sent_bits += bits
            bits -= unsent_bits
        if bits > rounding_bits:  # CoDel dropped some of what the grant was for
            sent_bps[user] -= bits / (tti_ns / 1e9)
    return count


@subroutine
def _settle(queues: Queues, end_ns: int, pieces: Structs, decoded: bool) -> None:
    for piece in pieces:
        packet = queues.packets[piece.slot]
        waiting, buffer = queues.waiting[piece.user], queues.buffers[piece.user]
        if packet.number != piece.number or packet.outcome != QUEUED:
            continue  # dropped while this piece was on the air
        packet.pieces_on_air -= 1
        is_half_sent = waiting.length > 0 and waiting.first == piece.slot
        if decoded and (is_half_sent or packet.pieces_on_air):
            continue
        if is_half_sent:
            _pop_waiting(queues, piece.user)
        in_time = end_ns - packet.arrival_ns <= buffer.deadline_ns
        buffer.leaving_bytes += packet.size_bytes
        _end(queues, piece.user, piece.slot, (DELIVERED if in_time else EXPIRED) if decoded else LOST, end_ns)


@kernel
def send(
    queues: Queues,
    now_ns: int,
    tti_ns: int,
    rates_bps: Floats,
    sent_bps: Floats,
    pieces: Structs,
    on_air: int,
    surely_decoded: bool,
) -> int:
    """Put each user's bits on the air, in `pieces` after the first `on_air`. Returns their new number."""
    count = _send(queues, now_ns, tti_ns, rates_bps, sent_bps, pieces[on_air:])
    if surely_decoded:
        _settle(queues, now_ns + tti_ns, pieces[:count], True)
        return 0
    return on_air + count


@kernel
def settle(
    queues: Queues, end_ns: int, pieces: Structs, on_air: int, verdict: Integers, block_tti: Integers
) -> int:
    """A packet is delivered with its last piece, and lost with any. Returns how many stay on the air."""
    kept = 0
    for place, piece in enumerate(pieces[:on_air]):
        if verdict[piece.user] != NO_BLOCK and piece.tti == block_tti[piece.user]:
            _settle(queues, end_ns, pieces[place : place + 1], verdict[piece.user] == DECODED)
        else:
            pieces[kept] = piece
            kept += 1
    return kept


@kernel
def collect_ended(queues: Queues, rows: Integers) -> None:
    """Fill in (number, time, outcome, size) of the packets that have ended, and free their slots."""
    for n in range(rows.shape[1]):
        slot = _pop(queues.packets, queues.pool[ENDED])
        packet = queues.packets[slot]
        rows[0, n], rows[1, n] = packet.number, packet.ended_ns
        rows[2, n], rows[3, n] = packet.outcome, packet.size_bytes
        _push(queues.packets, queues.pool[FREE], slot)
