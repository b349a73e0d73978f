"""The sender: it cuts messages into segments, as far as its window and its pace allow.

At a TTI's start it knows all that it will know until the next, so a paced sender then gives times to the
whole TTI's segments. Each reaches the queue only at its time.
"""

import math

from noma_des.compiled.kernel import Integers, Struct, inline, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.traffic.queues.admission import new_message, new_packet
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.state import FREE, Queues
from noma_des.traffic.tcp.congestion import KEPT_SHARE
from noma_des.traffic.tcp.pacing import after_steering, has_own_rate, pacing_rate
from noma_des.traffic.tcp.state import Connections, arm_probe, patience_ns


@kernel
def write(state: Queues, tcp: Connections, flow: int, messages: Integers, delay_ns: int) -> int:
    """Rows of times, sizes and numbers. The sender has each `delay_ns` later. Returns the last one's slot."""
    connection, slot = tcp.by_flow[flow], NO_SLOT
    for n in range(messages.shape[1]):
        slot = new_message(state, messages[1, n])
        message = state.messages[slot]
        message.ready_ns, message.unsent_bytes = messages[0, n] + delay_ns, messages[1, n]
        message.number = messages[2, n]
        push(state.messages, connection.messages, slot)
        if not connection.uncut.length:
            connection.uncut.first = slot
        connection.uncut.length += 1
        state.flows[flow].unfinished += 1
    return slot


@kernel
def send_segments(
    state: Queues, tcp: Connections, now_ns: int, flows: int, number: int, rows: Integers, row: int
) -> tuple[int, bool]:
    """Announce packets from `number` on, and note each one's (flow, time, size, message) from `rows[row]` on.

    Returns their count, and whether it stopped early for want of room.
    """
    count = 0
    for flow in range(flows):
        connection = tcp.by_flow[flow]
        after_steering(connection)
        if connection.has_timed_out or connection.window < 1:
            connection.window = 1
        is_paced = connection.paces_window or (has_own_rate(connection) and connection.rate < math.inf)
        last_ns = now_ns + (state.tti_ns - 1) * is_paced
        while True:
            is_repeat = connection.must_resend or connection.lost.length > 0
            is_new = not is_repeat and _has_new_data(state, connection, last_ns)
            if not (is_repeat or is_new or connection.must_probe):
                state.flows[flow].is_slowed = False
                if connection.flight.length + 1 <= connection.window:
                    connection.short_until = connection.delivered + connection.flight.length + 1
                break
            if not has_own_rate(connection):
                _cut_unused_window(connection, now_ns)
            is_forced = connection.must_resend or connection.must_probe
            if connection.flight.length + 1 > connection.window and not is_forced:
                connection.blocked_ns = max(now_ns, connection.sent_ns)
                break
            sent_ns, paced_ns = now_ns, float(now_ns)
            if is_paced:
                paced_ns = max(paced_ns, _earliest_ns(state, connection, is_new))
                if paced_ns > last_ns:
                    break
                sent_ns = max(math.ceil(paced_ns), now_ns)
            if row + count == len(rows) or not state.lists[FREE].length or not tcp.free[0].length:
                return count, True
            slot = _cut(state, tcp, connection) if is_new else _to_resend(tcp, connection)
            if connection.must_probe:
                ended = connection.delivered + connection.lost_segments
                connection.probed_until = ended + connection.flight.length + is_new
            elif is_new and connection.has_probe:
                arm_probe(connection, sent_ns, state.tti_ns)
            segment, connection.paced_ns = _launch(tcp, connection, slot, sent_ns), paced_ns
            packet = new_packet(state, flow, number + count, sent_ns, segment.size_bytes)
            packet.segment = slot
            packet.may_be_marked &= is_new or connection.is_scalable  # RFC 3168, section 6.1.5
            noted = rows[row + count]
            noted[0], noted[1], noted[2], noted[3] = flow, sent_ns, segment.size_bytes, segment.message_number
            count += 1
    return count, False


@inline
def _earliest_ns(state: Queues, connection: Struct, is_new: bool) -> float:
    """For a paced sender's next segment. What a timer calls for does not wait for the pace."""
    ready_ns = float(state.messages[connection.uncut.first].ready_ns) if is_new else 0.0
    if connection.has_timed_out or connection.must_probe:
        return ready_ns
    gap_ns = min(1e9 / pacing_rate(connection, state.tti_ns), NEVER_NS)
    return max(ready_ns, float(connection.paced_ns + gap_ns))


@inline
def _launch(tcp: Connections, connection: Struct, slot: int, sent_ns: int) -> Struct:
    if not connection.flight.length:
        connection.timeout_ns = sent_ns + patience_ns(connection)
        connection.delivered_ns = connection.delivered_sent_ns = sent_ns
    segment = tcp.segments[slot]
    segment.sent_ns, segment.acked_ns, segment.copy, segment.is_dropped = sent_ns, NEVER_NS, NO_SLOT, False
    segment.received_ns = NEVER_NS
    segment.delivered, segment.delivered_ns = connection.delivered, connection.delivered_ns
    segment.delivered_sent_ns = connection.delivered_sent_ns
    segment.is_app_limited = connection.delivered < connection.short_until
    push(tcp.segments, connection.flight, slot)
    connection.sent_ns = sent_ns
    connection.must_resend = connection.must_probe = connection.has_timed_out = False
    return segment


@inline
def _cut_unused_window(connection: Struct, now_ns: int) -> None:
    """Before a segment is sent. A window that has not been tried says nothing of the path as it is now."""
    window = connection.window
    if not connection.flight.length and now_ns - connection.sent_ns > patience_ns(connection):
        connection.window = min(window, connection.initial_window)  # RFC 5681, section 4.1
    elif 2 * (connection.flight.length + 1) < window:
        if now_ns - connection.used_ns <= patience_ns(connection):
            return
        connection.window = max(window / 2, min(window, connection.initial_window))
    connection.used_ns = now_ns
    if connection.window < window:
        connection.threshold = max(connection.threshold, KEPT_SHARE * window)


@inline
def _has_new_data(state: Queues, connection: Struct, by_ns: int) -> bool:
    while connection.uncut.length:
        message = state.messages[connection.uncut.first]
        if not message.is_cancelled:
            return message.ready_ns <= by_ns  # type: ignore[no-any-return]
        message.open_bytes -= message.unsent_bytes
        pop(state.messages, connection.uncut)
    return False


@inline
def _cut(state: Queues, tcp: Connections, connection: Struct) -> int:
    slot, message = pop(tcp.segments, tcp.free[0]), state.messages[connection.uncut.first]
    segment = tcp.segments[slot]
    segment.message, segment.message_number = connection.uncut.first, message.number
    segment.size_bytes, segment.is_duplicate = min(message.unsent_bytes, connection.segment_bytes), False
    message.unsent_bytes -= segment.size_bytes
    if not message.unsent_bytes:
        pop(state.messages, connection.uncut)
    return slot


@inline
def _to_resend(tcp: Connections, connection: Struct) -> int:
    """The first segment known to be lost, or else a copy of the oldest in flight; for a probe, the newest."""
    if connection.lost.length:
        return pop(tcp.segments, connection.lost)
    original = tcp.segments[connection.flight.last if connection.must_probe else connection.flight.first]
    while original.copy != NO_SLOT:
        original = tcp.segments[original.copy]
    slot = pop(tcp.segments, tcp.free[0])
    tcp.segments[slot] = original
    tcp.segments[slot].is_duplicate |= original.received_ns < NEVER_NS
    original.copy = slot
    return slot


@kernel
def free_segments(tcp: Connections, flow: int) -> None:
    connection = tcp.by_flow[flow]
    while connection.flight.length:
        push(tcp.segments, tcp.free[0], pop(tcp.segments, connection.flight))
    while connection.lost.length:
        push(tcp.segments, tcp.free[0], pop(tcp.segments, connection.lost))
