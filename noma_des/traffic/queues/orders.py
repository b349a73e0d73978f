"""The fair and the dual order, which choose among the first waiting packets of a queue's flows.

The chosen packet moves to the head of its queue's `waiting`. All behind it stay in the order of arrival.
"""

from noma_des.compiled.kernel import Struct, inline, subroutine
from noma_des.eventlog import OVERFLOW
from noma_des.traffic.queues.admission import NO_FLOW, fits
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.managed import DUAL, FAIR
from noma_des.traffic.queues.state import Queues, end_packet, leave_queue, move_to_head, return_to_head

QUANTUM_BYTES, MOST_DROPS = 1500, 64  # RFC 8290
SCALABLE_PER_CLASSIC = 9  # bytes, while both wait


@inline
def flows_beside(state: Queues, index: int) -> range:
    """All flows, or all queues, of the user who has this one."""
    first = index - index % state.width
    return range(first, first + state.width)


@inline
def not_begun(state: Queues, queue: Struct, flow: int) -> tuple[int, int, int]:
    """The first slot, the number and the bytes of the waiting packets of which nothing is sent.

    They are those of one flow, or with NO_FLOW of all.
    """
    waiting, size_bytes = queue.waiting, queue.waiting_bytes
    if flow != NO_FLOW:
        waiting, size_bytes = state.flows[flow].waiting, state.flows[flow].waiting_bytes
    first, count = waiting.first, waiting.length
    if count and queue.first_sent_bits and first == queue.waiting.first:
        begun = state.packets[first]
        first = begun.next if flow == NO_FLOW else begun.next_of_flow
        count, size_bytes = count - 1, size_bytes - begun.size_bytes
    return first if count else NO_SLOT, count, size_bytes


@inline
def enlist(state: Queues, index: int, slot: int) -> None:
    """This packet has joined the queue."""
    own, packet = state.managed[index], state.packets[slot]
    if own.order == DUAL:
        kind = int(state.flows[packet.flow].is_scalable)
        own.joined_bytes[kind] += packet.size_bytes
        packet.place_bytes = own.joined_bytes[kind]
    elif own.order == FAIR:
        if state.queues[index].waiting.length == 1:  # an idle link has looked at every flow, and found none
            own.new_flows.length = own.old_flows.length = 0
            for flow in flows_beside(state, index):
                state.managed[flow].is_listed &= state.flows[flow].queue != index
        turn = state.managed[packet.flow]
        if not turn.is_listed:
            turn.is_listed, turn.credit_bytes = True, QUANTUM_BYTES
            push(state.managed, own.new_flows, packet.flow)


@inline
def choose(state: Queues, index: int) -> int:
    """Bring the next packet to the head of a queue in which none is half sent.

    Returns the bytes that wait with it: of the queue, of its flow, or of its kind, as the order has it.
    """
    own, queue = state.managed[index], state.queues[index]
    if own.order == FAIR:
        flow = state.flows[_fair_flow(state, own)]
        move_to_head(state, queue, flow.waiting.first)
        return int(flow.waiting_bytes)
    if own.order == DUAL:
        classic, classic_bytes = _of_kind(state, index, False)
        scalable, scalable_bytes = _of_kind(state, index, True)
        if not classic_bytes:
            own.classic_credit = 0
        elif not scalable_bytes or own.classic_credit >= _price(state, classic):
            move_to_head(state, queue, classic)
            return classic_bytes
        move_to_head(state, queue, scalable)
        return scalable_bytes
    return int(queue.waiting_bytes)


@inline
def charge(state: Queues, index: int, slot: int) -> None:
    """The chosen packet is sent. One that is dropped costs its flow nothing."""
    own, packet = state.managed[index], state.packets[slot]
    if own.order == FAIR:
        state.managed[packet.flow].credit_bytes -= packet.size_bytes
    elif own.order == DUAL:
        if not state.flows[packet.flow].is_scalable:
            own.classic_credit = max(own.classic_credit - _price(state, slot), 0)
        elif _of_kind(state, index, False)[1]:
            own.classic_credit += packet.size_bytes


@inline
def _fair_flow(state: Queues, own: Struct) -> int:
    while True:
        is_new = own.new_flows.length > 0
        turns = own.new_flows if is_new else own.old_flows
        flow: int = turns.first
        turn = state.managed[flow]
        if turn.credit_bytes > 0 and state.flows[flow].waiting.length:
            return flow
        pop(state.managed, turns)
        turn.is_listed = is_new or turn.credit_bytes <= 0
        if turn.credit_bytes <= 0:
            turn.credit_bytes += QUANTUM_BYTES
        if turn.is_listed:
            push(state.managed, own.old_flows, flow)


@subroutine
def _of_kind(state: Queues, index: int, is_scalable: bool) -> tuple[int, int]:
    """The first slot and the bytes of the scalable or the classic packets that are not begun."""
    first, total_bytes = NO_SLOT, 0
    for flow in flows_beside(state, index):
        if state.flows[flow].queue == index and state.flows[flow].is_scalable == is_scalable:
            slot, count, size_bytes = not_begun(state, state.queues[index], flow)
            total_bytes += size_bytes
            if count and (
                first == NO_SLOT or state.packets[slot].place_bytes < state.packets[first].place_bytes
            ):
                first = slot
    return first, total_bytes


@inline
def _price(state: Queues, classic_slot: int) -> int:
    return int(SCALABLE_PER_CLASSIC * state.packets[classic_slot].size_bytes)


@subroutine
def trim_the_fattest(state: Queues, index: int, now_ns: int) -> None:
    """Until the queue is within its limits, the flow with most bytes loses the older half of its packets."""
    queue = state.queues[index]
    sent_bits = queue.first_sent_bits
    spared = leave_queue(state, queue) if sent_bits else NO_SLOT
    while not fits(queue, 0, 0):
        fattest, most_bytes = NO_FLOW, 0
        for flow in flows_beside(state, index):
            if state.flows[flow].queue == index and state.flows[flow].waiting_bytes > most_bytes:
                fattest, most_bytes = flow, state.flows[flow].waiting_bytes
        waiting = state.flows[fattest].waiting
        for _ in range(min((waiting.length + 1) // 2, MOST_DROPS)):
            move_to_head(state, queue, waiting.first)
            end_packet(state, queue, leave_queue(state, queue), OVERFLOW, now_ns)
    if spared != NO_SLOT:
        return_to_head(state, queue, spared, sent_bits)


@inline
def bytes_until_out(state: Queues, flow: int) -> int:
    """Those that are sent until all that waits of this flow is out, the whole of a half-sent packet included.

    It takes another flow's packets to be as large as its first.
    """
    index = state.flows[flow].queue
    queue = state.queues[index]
    total_bytes: int = state.packets[queue.waiting.first].size_bytes if queue.first_sent_bits else 0
    if not not_begun(state, queue, flow)[1]:
        return total_bytes
    if state.managed[index].order == FAIR:
        return total_bytes + _fair_bytes(state, index, flow)
    return total_bytes + _dual_bytes(state, index, flow)


@inline
def _fair_bytes(state: Queues, index: int, flow: int) -> int:
    own, queue = state.managed[index], state.queues[index]
    total_bytes = not_begun(state, queue, flow)[2]
    before_last_bytes = total_bytes - state.packets[state.flows[flow].waiting.last].size_bytes
    refills = max((before_last_bytes - state.managed[flow].credit_bytes) // QUANTUM_BYTES + 1, 0)
    other = own.new_flows.first
    for nth in range(own.new_flows.length + own.old_flows.length):
        other = own.old_flows.first if nth == own.new_flows.length else other
        first, count, size_bytes = not_begun(state, queue, other)
        if other == flow:
            refills -= 1  # those behind it miss its last round
        elif count and refills >= 0:
            credit_bytes = max(state.managed[other].credit_bytes + refills * QUANTUM_BYTES, 0)
            each_bytes = state.packets[first].size_bytes
            total_bytes += min(-(-credit_bytes // each_bytes) * each_bytes, size_bytes)
        other = state.managed[other].next
    return total_bytes


@inline
def _dual_bytes(state: Queues, index: int, flow: int) -> int:
    is_scalable, credit = state.flows[flow].is_scalable, state.managed[index].classic_credit
    first, kind_bytes = _of_kind(state, index, is_scalable)
    other, other_bytes = _of_kind(state, index, not is_scalable)
    last, head = state.packets[state.flows[flow].waiting.last], state.packets[first]
    own_bytes: int = min(last.place_bytes - head.place_bytes + head.size_bytes, kind_bytes)
    if not other_bytes:
        return own_bytes
    each_bytes = state.packets[other].size_bytes
    if is_scalable:
        count = (credit + own_bytes - last.size_bytes) // _price(state, other)
    else:
        count = -(-max(SCALABLE_PER_CLASSIC * own_bytes - credit, 0) // each_bytes)
    return int(own_bytes + min(count * each_bytes, other_bytes))
