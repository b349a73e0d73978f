"""When a queue's manager is asked, and what comes of its answer.

The queues' kernels call `tick`, `arrive` and `prepare_head` by address, so only who needs them compiles them.
"""

import numpy as np

from noma_des.compiled.kernel import Struct, call_address, inline, subroutine
from noma_des.traffic.queues.admission import NO_FLOW, enter, fits, receive
from noma_des.traffic.queues.managed import FAIR
from noma_des.traffic.queues.orders import charge, choose, enlist, flows_beside, not_begun, trim_the_fattest
from noma_des.traffic.queues.state import Queues, end_packet, join_queue, leave_queue

AVERAGE_NS = 100_000_000  # the time constant of a user's average rate
_STEP, _MIX, _MIX_AGAIN = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inline
def tick(state: Queues, index: int, now_ns: int) -> int:
    """At each TTI's start, whether or not the queue's user is served."""
    own, queue = state.managed[index], state.queues[index]
    if now_ns > own.averaged_ns:
        served_bits = 0.0
        for other in flows_beside(state, index):
            served_bits += state.queues[other].served_bits
        if served_bits:  # at first it is the plain mean, so that it need not climb from 0
            own.averaged_ttis += 1
            weight = min(max(1 / own.averaged_ttis, state.tti_ns / AVERAGE_NS), 1.0)
            rate_bps = (served_bits - own.averaged_bits) * 1e9 / state.tti_ns
            own.average_bps += weight * (rate_bps - own.average_bps)
        own.averaged_ns, own.averaged_bits = now_ns, served_bits
    if own.order == FAIR:
        for flow in flows_beside(state, index):
            if state.flows[flow].queue == index and not state.flows[flow].waiting.length:
                state.managed[flow].line.was_empty = True
    elif not queue.waiting.length:
        state.managed[queue.endless_flow].line.was_empty = True
    if own.update_ns <= now_ns:
        _update(state, index, now_ns)
    return 0


@inline
def arrive(state: Queues, flow: int, now_ns: int) -> int:
    """Take in the next packet of this flow, or of another whose packet reaches the queue at this instant."""
    index = state.flows[flow].queue
    own, queue = state.managed[index], state.queues[index]
    if own.update_ns <= now_ns:
        _update(state, index, now_ns)
    slot, sent_ns = receive(state, _among_ties(state, flow, now_ns)), now_ns - state.unseen_ns
    has_room = _can_have_room(state, index)
    if has_room and own.ask_on_arrival and _drops(state, index, slot, own.ask_on_arrival, now_ns, 0, 0.0):
        end_packet(state, queue, slot, own.outcome, sent_ns)
    elif has_room and own.order == FAIR:
        join_queue(state, queue, slot)
        enlist(state, index, slot)
        if not fits(queue, 0, 0):
            trim_the_fattest(state, index, sent_ns)
    elif enter(state, queue, slot):
        enlist(state, index, slot)
    return 0


@inline
def prepare_head(state: Queues, index: int, now_ns: int, grant_bits: float) -> int:
    """Leave at the head of the queue the packet that is to be sent next, if the manager spares any."""
    own, queue = state.managed[index], state.queues[index]
    while queue.waiting.length:
        with_it_bytes = choose(state, index)
        slot, address = queue.waiting.first, own.ask_on_leaving
        packet = state.packets[slot]
        behind_bytes = with_it_bytes - packet.size_bytes
        if not (address and _drops(state, index, slot, address, now_ns, behind_bytes, grant_bits)):
            charge(state, index, slot)
            state.managed[_line_of(state, index, packet.flow)].line.last_wait_ns = now_ns - packet.arrival_ns
            break
        end_packet(state, queue, leave_queue(state, queue), own.outcome, now_ns)
    return 0


@inline
def _can_have_room(state: Queues, index: int) -> bool:
    """For the packet that has just come, if need be in the place of others."""
    queue = state.queues[index]
    if queue.drops_oldest and not queue.is_acknowledged:
        return fits(queue, queue.waiting_bytes, queue.waiting.length)
    if queue.drops_oldest or state.managed[index].order == FAIR:
        _, count, size_bytes = not_begun(state, queue, NO_FLOW)
        return fits(queue, size_bytes, count)
    return fits(queue, 0, 0)


@inline
def _line_of(state: Queues, index: int, flow: int) -> int:
    return int(flow if state.managed[index].order == FAIR else state.queues[index].endless_flow)


@inline
def _among_ties(state: Queues, first: int, now_ns: int) -> int:
    """Each of the flows that tie with the `first` is as likely."""
    index, chosen, ties = state.flows[first].queue, first, 1
    if state.managed[index].breaks_ties:
        for other in flows_beside(state, first):
            coming, is_rival = state.flows[other].coming, other > first and state.flows[other].queue == index
            if is_rival and coming.length and state.packets[coming.first].arrival_ns == now_ns:
                ties += 1
                chosen = other if ties * _draw(state.managed[index]) < 1 else chosen
    return chosen


@inline
def _drops(
    state: Queues, index: int, slot: int, address: int, now_ns: int, behind_bytes: int, grant_bits: float
) -> bool:
    """Ask about one packet, and mark it if that is the answer."""
    own, packet = state.managed[index], state.packets[slot]
    if state.managed[0].failed_address:
        return False
    shown, line = own.asked.packet, _line_of(state, index, packet.flow)
    shown.wait_s, shown.bytes = (now_ns - packet.arrival_ns) / 1e9, packet.size_bytes
    shown.bytes_behind, shown.draw = behind_bytes, _draw(own)
    shown.is_scalable, shown.may_mark = state.flows[packet.flow].is_scalable, packet.may_be_marked
    if not _ask(state, index, line, address, now_ns, grant_bits):
        shown.may_mark = packet.may_be_marked
        return False
    state.managed[line].line.was_empty = False
    if _draw(own) >= own.asked.chance:
        return False
    packet.is_marked = packet.may_be_marked and shown.may_mark
    return not packet.is_marked


@subroutine
def _update(state: Queues, index: int, until_ns: int) -> None:
    own = state.managed[index]
    while own.update_ns <= until_ns:
        for flow in flows_beside(state, index):
            is_line = state.flows[flow].queue == index and _line_of(state, index, flow) == flow
            if is_line and not state.managed[0].failed_address:
                _ask(state, index, flow, own.update, own.update_ns, 0.0)
        own.update_ns += own.every_ns


@inline
def _ask(state: Queues, index: int, flow: int, address: int, now_ns: int, grant_bits: float) -> bool:
    """The function works on a copy of the line's memory, so that after a failure it can be asked again."""
    own, line = state.managed[index], state.managed[flow].line
    shown = own.asked.queue
    first, shown.packets, shown.bytes = not_begun(
        state, state.queues[index], flow if own.order == FAIR else NO_FLOW
    )
    oldest_ns = state.packets[first].arrival_ns if shown.packets else now_ns
    if shown.packets > 1 and own.order != FAIR:  # the order may have put a younger one at the head
        oldest_ns = min(oldest_ns, state.packets[state.packets[first].next].arrival_ns)
    shown.now_s, shown.head_wait_s = now_ns / 1e9, (now_ns - oldest_ns) / 1e9
    shown.last_wait_s, shown.was_empty = line.last_wait_ns / 1e9, line.was_empty
    shown.average_bps, shown.grant_bytes = own.average_bps or grant_bits * 1e9 / state.tti_ns, grant_bits / 8
    for nth in range(own.memory_size):
        shown.memory[nth] = line.memory[nth]
    has_failed = call_address(address, own.asked) != 0
    for nth in range(own.memory_size):
        has_failed |= shown.memory[nth] != shown.memory[nth]
    if has_failed:
        state.managed[0].failed_line, state.managed[0].failed_address = flow, address
        return False
    for nth in range(own.memory_size):
        line.memory[nth] = shown.memory[nth]
    return True


@inline
def _draw(own: Struct) -> float:
    """Uniform from 0 up to 1, by SplitMix64: a kernel cannot know beforehand how many it will need."""
    own.random += _STEP
    bits = (own.random ^ (own.random >> np.uint64(30))) * _MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_AGAIN
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
