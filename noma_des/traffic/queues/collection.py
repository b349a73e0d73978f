"""What has ended goes back to Python, and its slots become free."""

from noma_des.compiled.kernel import Flags, Integers, kernel
from noma_des.traffic.queues.lists import pop, push
from noma_des.traffic.queues.state import ENDED, ENDED_MESSAGES, FREE, FREE_MESSAGES, Queues


@kernel
def collect_packets(state: Queues, rows: Integers) -> bool:
    """Fill in the rows number, time, outcome, is_marked and is_duplicate. Returns whether any flag is set."""
    has_flags = False
    for n in range(rows.shape[1]):
        slot = pop(state.packets, state.lists[ENDED])
        packet = state.packets[slot]
        rows[0, n], rows[1, n], rows[2, n] = packet.number, packet.ended_ns, packet.outcome
        rows[3, n], rows[4, n] = packet.is_marked, packet.is_duplicate
        has_flags |= packet.is_marked or packet.is_duplicate
        push(state.packets, state.lists[FREE], slot)
    return has_flags


@kernel
def collect_message(state: Queues) -> tuple[int, int]:
    """The slot and the delivered bytes of the first message that has ended."""
    slot = pop(state.messages, state.lists[ENDED_MESSAGES])
    push(state.messages, state.lists[FREE_MESSAGES], slot)
    return slot, state.messages[slot].delivered_bytes


@kernel
def first_emptied(state: Queues, is_watched: Flags, seats: int) -> int:
    """The first watched seat for which nothing more is queued or coming, or `seats` if there is none."""
    for seat in range(seats):
        if is_watched[seat]:
            unfinished = 0
            for index in range(seat * state.width, (seat + 1) * state.width):
                unfinished += state.flows[index].unfinished + state.queues[index].is_endless
            if not unfinished:
                return seat
    return seats
