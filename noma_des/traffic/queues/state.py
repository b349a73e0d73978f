"""What the queues hold, and how a packet joins and leaves one.

Every packet has a slot in one pool, and goes from list to list:
FREE -> its flow's `coming` -> its queue's `waiting` -> on the air -> ENDED -> FREE.
On the air it is in its queue's `sent` if that delivers in order, and else in no list.

The scheduler's lead and the sender's processing are a fixed delay before the queue. So here a packet arrives
that much later than its source sent it, and budgets and deadlines are shorter by all the processing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Struct, Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.eventlog import DELIVERED
from noma_des.scenario import Scenario
from noma_des.scenario.flows import LAST_PRIORITY
from noma_des.scenario.users import GroupSettings
from noma_des.traffic.queues.lists import LIST, NO_SLOT, pop, push, push_front
from noma_des.traffic.queues.managed import MANAGED

PACKET = np.dtype(
    [
        ("number", "i8"),
        ("arrival_ns", "i8"),
        ("size_bytes", "i8"),
        ("rest_bytes", "i8"),  # of its message, from itself on. Infinite in effect where that is not known
        ("ended_ns", "i8"),
        ("place_bytes", "i8"),  # under the dual order: those of its kind that had joined, with it
        ("next", "i4"),
        ("previous", "i4"),  # these two among the waiting
        ("next_of_flow", "i4"),
        ("flow", "i4"),
        ("message", "i4"),  # the slot of the message that waits for it, or NO_SLOT
        ("segment", "i4"),  # the slot of the TCP segment that it carries, or NO_SLOT
        ("pieces_on_air", "i4"),
        ("sent_tti", "i4"),  # the latest that carried a part of it for the first time
        ("sending_ttis", "i4"),  # how many did
        ("repeat_ttis", "i4"),  # from `sent_tti` until the fate of all its pieces was settled
        ("held_ttis", "i4"),  # from then until its turn came
        ("outcome", "i1"),
        ("may_be_marked", "?"),  # ECN
        ("is_marked", "?"),
        ("is_duplicate", "?"),
    ],
    align=True,
)
MESSAGE = np.dtype(  # kept only of those that a process may wait for, or that TCP carries
    [
        ("open_bytes", "i8"),  # whose fate is not settled
        ("delivered_bytes", "i8"),
        ("next", "i4"),
        ("is_cancelled", "?"),
        ("number", "i8"),  # these three are TCP's
        ("ready_ns", "i8"),
        ("unsent_bytes", "i8"),
    ],
    align=True,
)
FLOW = np.dtype(
    [
        ("queue", "i8"),
        ("budget_s", "f8"),
        ("coming", LIST),
        ("waiting", LIST),  # by `next_of_flow`
        ("waiting_bytes", "i8"),
        ("joined_bytes", "i8"),  # its queue's, just after its newest packet joined
        ("unfinished", "i8"),  # packets, and messages over TCP
        ("newest_arrival_ns", "i8"),  # these two of the newest packet that has been delivered
        ("newest_delivered_ns", "i8"),
        ("replies", "i8"),  # how many it has sent, if it is a flow of the other direction
        ("carried_bits", "f8"),  # since they were last logged
        ("wasted_bits", "f8"),  # ever: sent, and not decoded or not new to its user
        ("dropped_bits", "f8"),  # since its guarantee last counted them, if no sender repeats them
        ("is_slowed", "?"),  # its TCP sender has met a drop or a mark since it last ran out of data
        ("may_be_marked", "?"),  # its packets, by ECN
        ("is_scalable", "?"),  # its sender meets each mark with a small cut, as L4S asks
        ("has_siblings", "?"),  # its user has other flows
        ("has_cancelled", "?"),  # a message, whose packets may still wait
    ],
    align=True,
)
QUEUE = np.dtype(
    [
        ("priority", "i8"),  # the lowest goes first
        ("limit_bytes", "i8"),
        ("limit_packets", "i8"),
        ("deadline_ns", "i8"),
        ("drops_oldest", "?"),
        ("in_order", "?"),
        ("is_acknowledged", "?"),  # by RLC, which never drops what it has begun to send
        ("is_endless", "?"),  # while it is the full buffer of `endless_flow`, which has no packets
        ("is_held_back", "?"),  # by its flow's highest rate, in the latest TTI
        ("endless_flow", "i4"),
        ("waiting", LIST),
        ("sent", LIST),
        ("joined_bytes", "i8"),  # ever
        ("waiting_bytes", "i8"),
        ("first_sent_bits", "f8"),  # of the first waiting packet
        ("repeat_bits", "f8"),  # that RLC wants to send again
        ("held_bytes", "i8"),  # waiting, on the air, kept back for order, or not yet acknowledged
        ("leaving_bytes", "i8"),  # they keep their room until the TTI's end
        ("held_packets", "i8"),
        ("leaving_packets", "i8"),
        ("unacknowledged_bytes", "i8"),  # those of the held that are delivered
        ("unacknowledged_packets", "i8"),
        ("allowed_bits", "f8"),  # in this TTI, by its flow's highest rate
        ("due_bits", "f8"),  # that go before all its user's other data, by its flow's guaranteed rate
        ("served_bits", "f8"),  # ever
        ("tick", "i8"),  # the addresses of these parts of a manager or an order, or 0
        ("arrive", "i8"),
        ("prepare_head", "i8"),
        ("bytes_until_out", "i8"),
    ],
    align=True,
)
# An ended packet that carries a segment passes through FOR_TCP on its way to ENDED.
SHARED_LISTS = FREE, FOR_TCP, ENDED, FREE_MESSAGES, ENDED_MESSAGES = range(5)


@lasting
class Queues(NamedTuple):
    """A seat has `width` flows and as many queues, from `seat * width` on. The queues go by priority."""

    width: int
    tti_ns: int
    unseen_ns: int  # the delay before the queue
    receive_ns: int  # the receiver's processing
    flows: Structs
    queues: Structs
    packets: Structs
    messages: Structs
    lists: Structs  # the SHARED_LISTS
    managed: Structs = np.zeros(0, MANAGED)  # as many as queues, if any has a manager or an order


@inline
def join_queue(state: Queues, queue: Struct, slot: int) -> None:
    packet = state.packets[slot]
    flow = state.flows[packet.flow]
    packet.previous = queue.waiting.last
    push(state.packets, queue.waiting, slot)
    queue.waiting_bytes += packet.size_bytes
    flow.waiting_bytes += packet.size_bytes
    queue.joined_bytes += packet.size_bytes
    if flow.waiting.length:
        state.packets[flow.waiting.last].next_of_flow = slot
    else:
        flow.waiting.first = slot
    flow.waiting.last, flow.joined_bytes = slot, queue.joined_bytes
    flow.waiting.length += 1


@inline
def leave_queue(state: Queues, queue: Struct) -> int:
    """Take out the first waiting packet, and return its slot."""
    slot = pop(state.packets, queue.waiting)
    packet = state.packets[slot]
    queue.waiting_bytes -= packet.size_bytes
    queue.first_sent_bits = 0.0
    flow = state.flows[packet.flow]
    flow.waiting.first = packet.next_of_flow
    flow.waiting.length -= 1
    flow.waiting_bytes -= packet.size_bytes
    return slot


@inline
def return_to_head(state: Queues, queue: Struct, slot: int, sent_bits: float) -> None:
    """Undo `leave_queue`, though packets that were behind this one may have left since."""
    packet = state.packets[slot]
    flow = state.flows[packet.flow]
    if not flow.waiting.length:
        flow.waiting.last, flow.joined_bytes = slot, queue.joined_bytes - queue.waiting_bytes
    packet.next_of_flow, flow.waiting.first = flow.waiting.first, slot
    flow.waiting.length += 1
    _put_first(state, queue, slot)
    queue.waiting_bytes += packet.size_bytes
    flow.waiting_bytes += packet.size_bytes
    queue.first_sent_bits = sent_bits


@inline
def move_to_head(state: Queues, queue: Struct, slot: int) -> None:
    """The first waiting packet of a flow, while none is half sent."""
    if slot != queue.waiting.first:
        packet = state.packets[slot]
        state.packets[packet.previous].next = packet.next
        if slot == queue.waiting.last:
            queue.waiting.last = packet.previous
        else:
            state.packets[packet.next].previous = packet.previous
        queue.waiting.length -= 1
        _put_first(state, queue, slot)


@inline
def _put_first(state: Queues, queue: Struct, slot: int) -> None:
    if queue.waiting.length:
        state.packets[queue.waiting.first].previous = slot
    push_front(state.packets, queue.waiting, slot)


@inline
def end_packet(state: Queues, queue: Struct, slot: int, outcome: int, time_ns: int) -> None:
    packet = state.packets[slot]
    packet.outcome, packet.ended_ns = outcome, time_ns
    queue.held_bytes -= packet.size_bytes
    queue.held_packets -= 1
    flow = state.flows[packet.flow]
    flow.unfinished -= 1
    if outcome == DELIVERED and packet.arrival_ns >= flow.newest_arrival_ns:
        flow.newest_arrival_ns, flow.newest_delivered_ns = packet.arrival_ns, time_ns
    if outcome != DELIVERED or packet.is_marked:
        flow.is_slowed |= packet.segment != NO_SLOT
        flow.dropped_bits += 8 * packet.size_bytes * (outcome != DELIVERED and packet.segment == NO_SLOT)
    push(state.packets, state.lists[ENDED if packet.segment == NO_SLOT else FOR_TCP], slot)
    if packet.message != NO_SLOT:
        message = state.messages[packet.message]
        message.open_bytes -= packet.size_bytes
        message.delivered_bytes += packet.size_bytes * (outcome == DELIVERED)
        if not message.open_bytes:
            push(state.messages, state.lists[ENDED_MESSAGES], packet.message)


@inline
def backlog_bits(queue: Struct) -> float:
    return np.inf if queue.is_endless else 8 * queue.waiting_bytes - queue.first_sent_bits + queue.repeat_bits


class EmptyQueues(NamedTuple):
    """The flows and queues of one user, numbered as for the first seat."""

    flows: Structs
    queues: Structs


def layout_of(
    scenario: Scenario, group: GroupSettings, budgets_s: Sequence[float], width: int
) -> EmptyQueues:
    in_order, processing_ns = scenario.link.in_order or scenario.rlc.mode != "off", scenario.processing_ns
    budgets_s = [max(each - processing_ns / 1e9, min(each, scenario.cell.tti_s)) for each in budgets_s]
    flows, queues, settings = np.zeros(width, FLOW), np.zeros(width, QUEUE), group.all_flows
    flows["budget_s"], queues["priority"], queues["allowed_bits"] = math.inf, LAST_PRIORITY, math.inf
    flows["budget_s"][: len(settings)], flows["has_siblings"] = budgets_s, len(settings) > 1
    for index, (priority, buffer, own) in enumerate(group.queues):
        flows["queue"][own], queue = index, queues[index]
        queue["priority"], queue["endless_flow"] = priority, own[0]
        queue["limit_bytes"] = buffer.limit_bytes or 2**62
        queue["limit_packets"] = buffer.limit_packets or 2**62
        queue["drops_oldest"] = buffer.when_full == "drop-oldest"
        queue["deadline_ns"] = to_ns(buffer.deadline_s) - processing_ns if buffer.deadline_s else NEVER_NS
        queue["in_order"] = in_order or any(settings[nth].transport for nth in own)
        queue["is_acknowledged"] = scenario.rlc.mode == "acknowledged"
    return EmptyQueues(flows, queues)


@kernel
def lay_out(state: Queues, layout: EmptyQueues, first_seat: int, end_seat: int) -> None:
    for index in range(first_seat * state.width, end_seat * state.width):
        nth = index % state.width
        state.flows[index], state.queues[index] = layout.flows[nth], layout.queues[nth]
        state.flows[index].queue += index - nth
        state.queues[index].endless_flow += index - nth
