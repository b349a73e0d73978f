"""Packets come in, and the scheduler learns what waits."""

import math

from noma_des.compiled.kernel import Integers, Struct, call_address, inline, kernel, subroutine
from noma_des.core.seats import Demand
from noma_des.eventlog import EXPIRED, OVERFLOW, QUEUED
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.state import (
    FREE,
    FREE_MESSAGES,
    Queues,
    backlog_bits,
    end_packet,
    join_queue,
    leave_queue,
    return_to_head,
)

NO_FLOW, ENDLESS_BYTES = -1, 2**62


@inline
def new_packet(state: Queues, flow: int, number: int, arrival_ns: int, size_bytes: int) -> Struct:
    slot = pop(state.packets, state.lists[FREE])
    packet = state.packets[slot]
    packet.flow, packet.number, packet.size_bytes = flow, number, size_bytes
    packet.arrival_ns, packet.sent_tti, packet.rest_bytes = arrival_ns + state.unseen_ns, -1, ENDLESS_BYTES
    packet.sending_ttis = packet.repeat_ttis = packet.held_ttis = 0
    packet.outcome, packet.pieces_on_air, packet.message, packet.segment = QUEUED, 0, NO_SLOT, NO_SLOT
    packet.may_be_marked, packet.is_marked, packet.is_duplicate = (
        state.flows[flow].may_be_marked,
        False,
        False,
    )
    push(state.packets, state.flows[flow].coming, slot)
    state.flows[flow].unfinished += 1
    return packet


@inline
def new_message(state: Queues, size_bytes: int) -> int:
    slot = pop(state.messages, state.lists[FREE_MESSAGES])
    message = state.messages[slot]
    message.open_bytes, message.delivered_bytes, message.is_cancelled = size_bytes, 0, False
    return slot


@kernel
def announce(
    state: Queues,
    flow: int,
    number: int,
    messages: Integers,
    mtu_bytes: int,
    is_awaited: bool,
    rows: Integers,
) -> int:
    """Cut `messages` into packets from `number` on. They and `rows` hold times, sizes and messages."""
    slot, count = new_message(state, 0) if is_awaited else NO_SLOT, 0
    for n in range(messages.shape[1]):
        if is_awaited:  # they are then the parts of one
            state.messages[slot].open_bytes += messages[1, n]
        for left_bytes in range(messages[1, n], 0, -mtu_bytes):
            size_bytes = min(left_bytes, mtu_bytes)
            packet = new_packet(state, flow, number + count, messages[0, n], size_bytes)
            packet.message, packet.rest_bytes = slot, left_bytes
            rows[0, count], rows[1, count], rows[2, count] = messages[0, n], size_bytes, messages[2, n]
            count += 1
    return slot


@subroutine
def admit(state: Queues, now_ns: int, seats: int, demand: Demand, held_bytes: Integers) -> None:
    """Take in what has arrived, and drop what could not be delivered in time even by this TTI's end."""
    for seat in range(seats):
        first, end = seat * state.width, (seat + 1) * state.width
        _take_arrivals(state, first, now_ns - 1)
        for index in range(first, end):
            queue = state.queues[index]
            queue.leaving_bytes = queue.leaving_packets = 0
            if _has_overdue(state, queue, now_ns):
                _drop_overdue(state, queue, now_ns)
            if queue.tick:
                call_address(queue.tick, (state, index, now_ns))
        _take_arrivals(state, first, now_ns)
        for index in range(first, end):
            if state.flows[index].has_cancelled:
                state.flows[index].has_cancelled = False
                _drop_cancelled(state, state.queues[state.flows[index].queue], now_ns)
        held_bytes[seat], demand.backlog_bits[seat] = 0, 0.0
        for index in range(first, end):
            held_bytes[seat] += state.queues[index].held_bytes
            demand.backlog_bits[seat] += backlog_bits(state.queues[index])
        demand.has_data[seat] = demand.backlog_bits[seat] > 0
        _show_most_urgent(state, seat, now_ns, demand)


@inline
def _is_overdue(state: Queues, queue: Struct, slot: int, now_ns: int) -> bool:
    return bool(now_ns + state.tti_ns - state.packets[slot].arrival_ns > queue.deadline_ns)


@inline
def _has_overdue(state: Queues, queue: Struct, now_ns: int) -> bool:
    """An order may have put a younger packet, which is then half sent, before the oldest."""
    first, is_reordered = queue.waiting.first, queue.bytes_until_out != 0 and queue.waiting.length > 1
    return bool(queue.waiting.length) and (
        _is_overdue(state, queue, first, now_ns)
        or (is_reordered and _is_overdue(state, queue, state.packets[first].next, now_ns))
    )


@subroutine
def _drop_overdue(state: Queues, queue: Struct, now_ns: int) -> None:
    sent_bits = queue.first_sent_bits
    may_stay = queue.is_acknowledged or not _is_overdue(state, queue, queue.waiting.first, now_ns)
    spared = leave_queue(state, queue) if sent_bits and may_stay else NO_SLOT
    while queue.waiting.length and _is_overdue(state, queue, queue.waiting.first, now_ns):
        end_packet(state, queue, leave_queue(state, queue), EXPIRED, now_ns)
    if spared != NO_SLOT:
        return_to_head(state, queue, spared, sent_bits)


@inline
def _take_arrivals(state: Queues, first_flow: int, until_ns: int) -> None:
    """Those of one user's flows, in the order in which they came."""
    while True:
        earliest, earliest_ns = NO_FLOW, until_ns + 1
        for index in range(first_flow, first_flow + state.width):
            coming = state.flows[index].coming
            if coming.length and state.packets[coming.first].arrival_ns < earliest_ns:
                earliest, earliest_ns = index, state.packets[coming.first].arrival_ns
        if earliest == NO_FLOW:
            return
        queue = state.queues[state.flows[earliest].queue]
        if queue.arrive:
            call_address(queue.arrive, (state, earliest, earliest_ns))
        else:
            enter(state, queue, receive(state, earliest))


@inline
def receive(state: Queues, flow: int) -> int:
    """The slot of the flow's next packet, which from now on takes room in its queue."""
    slot, queue = pop(state.packets, state.flows[flow].coming), state.queues[state.flows[flow].queue]
    queue.held_bytes += state.packets[slot].size_bytes
    queue.held_packets += 1
    state.flows[flow].has_cancelled |= _is_cancelled(state, slot)
    return slot


@inline
def enter(state: Queues, queue: Struct, slot: int) -> bool:
    """Returns whether the packet has joined the queue, and was not too much for it."""
    sent_ns = state.packets[slot].arrival_ns - state.unseen_ns
    if fits(queue, 0, 0) or (queue.drops_oldest and _makes_room(state, queue, sent_ns)):
        join_queue(state, queue, slot)
        return True
    end_packet(state, queue, slot, OVERFLOW, sent_ns)
    return False


@inline
def _is_cancelled(state: Queues, slot: int) -> bool:
    message = state.packets[slot].message
    return bool(message != NO_SLOT and state.messages[message].is_cancelled)


@inline
def fits(queue: Struct, less_bytes: int, less_packets: int) -> bool:
    """Whether all that it holds, the newest packet included, would be within its limits without so much."""
    return bool(
        queue.held_bytes + queue.leaving_bytes - less_bytes <= queue.limit_bytes
        and queue.held_packets + queue.leaving_packets - less_packets <= queue.limit_packets
    )


@subroutine
def _makes_room(state: Queues, queue: Struct, now_ns: int) -> bool:
    """Drop the oldest waiting packets for a new one, if that can help.

    A half-sent one goes only if it must, or in an overload no packet would ever be finished.
    """
    waiting, spared, sent_bits = queue.waiting, NO_SLOT, queue.first_sent_bits
    if not fits(queue, queue.waiting_bytes, waiting.length):
        return False
    if sent_bits and fits(
        queue, queue.waiting_bytes - state.packets[waiting.first].size_bytes, waiting.length - 1
    ):
        spared = leave_queue(state, queue)
    elif sent_bits and queue.is_acknowledged:
        return False
    while not fits(queue, 0, 0):
        end_packet(state, queue, leave_queue(state, queue), OVERFLOW, now_ns)
    if spared != NO_SLOT:
        return_to_head(state, queue, spared, sent_bits)
    return True


@inline
def _drop_cancelled(state: Queues, queue: Struct, now_ns: int) -> None:
    """Every waiting packet leaves, and those that are still wanted join again."""
    first, first_sent_bits = queue.waiting.first, queue.first_sent_bits
    for _ in range(queue.waiting.length):
        slot = leave_queue(state, queue)
        if _is_cancelled(state, slot) and not (queue.is_acknowledged and state.packets[slot].sending_ttis):
            end_packet(state, queue, slot, EXPIRED, now_ns)
        else:
            join_queue(state, queue, slot)
    if queue.waiting.length and queue.waiting.first == first:
        queue.first_sent_bits = first_sent_bits


@inline
def _oldest_to_send(state: Queues, index: int) -> int:
    """The slot of a flow's first waiting packet, or of one that holds up its queue until RLC repeats it."""
    flow, queue = state.flows[index], state.queues[state.flows[index].queue]
    if queue.repeat_bits and queue.sent.length and state.packets[queue.sent.first].flow == index:
        return int(queue.sent.first)
    return int(flow.waiting.first) if flow.waiting.length else NO_SLOT


@inline
def _show_most_urgent(state: Queues, seat: int, now_ns: int, demand: Demand) -> None:
    """That is the flow whose oldest packet has the least time left; without budgets, the oldest of all."""
    first, end = seat * state.width, (seat + 1) * state.width
    urgent, longest_s, least_left_s, least_budget_s = NO_FLOW, 0.0, math.inf, math.inf
    for index in range(first, end):
        flow = state.flows[index]
        least_budget_s = min(least_budget_s, flow.budget_s)
        oldest = _oldest_to_send(state, index)
        # A wait at a cap never ends, and would win the cell for the user's other flows.
        if oldest != NO_SLOT and not (flow.has_siblings and state.queues[flow.queue].is_held_back):
            waited_s = (now_ns - state.packets[oldest].arrival_ns) / 1e9
            left_s = flow.budget_s - waited_s
            if (
                urgent == NO_FLOW
                or left_s < least_left_s
                or (left_s == least_left_s and waited_s > longest_s)
            ):
                urgent, longest_s, least_left_s = index, waited_s, left_s
    demand.head_of_line_s[seat] = longest_s
    if urgent == NO_FLOW:
        demand.delay_budget_s[seat] = math.inf if demand.has_data[seat] else least_budget_s
        demand.urgent_bits[seat] = demand.frame_bits[seat] = demand.backlog_bits[seat]
        return
    flow = state.flows[urgent]
    own = state.queues[flow.queue]
    own_bits = backlog_bits(own) - 8 * (own.joined_bytes - flow.joined_bytes)
    if own.bytes_until_out:
        until_out_bits = 8 * call_address(own.bytes_until_out, (state, urgent)) - own.first_sent_bits
        own_bits = own.repeat_bits + until_out_bits * (flow.waiting.length > 0)
    own_bits = urgent_bits = max(own_bits, own.repeat_bits)
    for index in range(first, end):
        other = state.queues[index]
        if other.priority < own.priority:
            urgent_bits += backlog_bits(other)
        elif other.priority == own.priority and index != flow.queue:
            urgent_bits += min(backlog_bits(other), own_bits)
    demand.delay_budget_s[seat], demand.urgent_bits[seat] = flow.budget_s, urgent_bits
    demand.frame_bits[seat] = urgent_bits - 8 * _later_bytes(state, urgent)


@inline
def _later_bytes(state: Queues, index: int) -> int:
    """Those that wait of a flow's messages after the first that is not all sent."""
    flow = state.flows[index]
    if not flow.waiting.length:
        return 0
    return int(max(flow.waiting_bytes - state.packets[flow.waiting.first].rest_bytes, 0))
