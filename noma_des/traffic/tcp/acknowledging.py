"""Segments reach the user, and their acknowledgements tell the sender what was lost.

The path keeps segments in order, so one is lost as soon as a later one is acknowledged. That is RACK
(RFC 8985) with no allowance for reordering.
"""

import math

from noma_des.compiled.kernel import Integers, Struct, Structs, inline, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.eventlog import DELIVERED
from noma_des.traffic.queues.lists import NO_SLOT, pop, push
from noma_des.traffic.queues.state import ENDED, ENDED_MESSAGES, FOR_TCP, Queues
from noma_des.traffic.tcp.pacing import before_steering
from noma_des.traffic.tcp.state import Connections, arm_probe, patience_ns


@kernel
def acknowledge(
    state: Queues, tcp: Connections, now_ns: int, flows: int, batches: Structs, whose: Integers
) -> int:
    """At a TTI's end. Fills in a BATCH for each sender that has learned anything, and returns their count."""
    while state.lists[FOR_TCP].length:
        slot = pop(state.packets, state.lists[FOR_TCP])
        _receive(state, tcp, state.packets[slot])
        push(state.packets, state.lists[ENDED], slot)
    count = 0
    for flow in range(flows):
        connection = tcp.by_flow[flow]
        while connection.messages.length and not state.messages[connection.messages.first].open_bytes:
            push(state.messages, state.lists[ENDED_MESSAGES], pop(state.messages, connection.messages))
            state.flows[flow].unfinished -= 1
        if connection.flight.length and _learn(tcp, connection, now_ns, batches[count]):
            arm_probe(connection, now_ns, state.tti_ns)
            before_steering(connection, batches[count])
            whose[count] = flow
            count += 1
    return count


@inline
def _receive(state: Queues, tcp: Connections, packet: Struct) -> None:
    segment = tcp.segments[packet.segment]
    if packet.outcome != DELIVERED:
        segment.is_dropped = True
        return
    segment.received_ns, segment.is_marked = packet.ended_ns, packet.is_marked
    if not tcp.by_flow[packet.flow].acks_cross:
        segment.acked_ns = packet.ended_ns + tcp.by_flow[packet.flow].rtt_ns
    packet.is_duplicate = segment.is_duplicate
    if not segment.is_duplicate:
        state.messages[segment.message].open_bytes -= segment.size_bytes
        state.messages[segment.message].delivered_bytes += segment.size_bytes
    while segment.copy != NO_SLOT:
        segment = tcp.segments[segment.copy]
        segment.is_duplicate = True


@inline
def _learn(tcp: Connections, connection: Struct, now_ns: int, batch: Struct) -> bool:
    batch.acked = batch.lost = batch.marked = 0
    batch.is_congested = batch.may_grow = batch.timed_out = batch.starts_round = False
    total_rtt_ns, lowest_rtt_ns, slot = 0.0, math.inf, NO_SLOT
    for _ in range(_known_by(tcp, connection.flight, now_ns)):
        slot = pop(tcp.segments, connection.flight)
        segment = tcp.segments[slot]
        is_news = segment.sent_ns >= connection.congested_ns
        batch.is_congested |= is_news and (
            segment.is_dropped or (segment.is_marked and not connection.is_scalable)
        )
        if segment.is_dropped:
            batch.lost += 1
            is_needed = segment.copy == NO_SLOT and not segment.is_duplicate
            push(tcp.segments, connection.lost if is_needed else tcp.free[0], slot)
            continue
        batch.acked, batch.marked = batch.acked + 1, batch.marked + segment.is_marked
        batch.may_grow |= connection.blocked_ns >= segment.sent_ns
        connection.is_recovering &= not is_news
        connection.is_repairing &= not is_news
        total_rtt_ns += segment.acked_ns - segment.sent_ns
        lowest_rtt_ns = min(lowest_rtt_ns, segment.acked_ns - segment.sent_ns)
        push(tcp.segments, tcp.free[0], slot)
    if batch.acked:
        _sample_rate(connection, tcp.segments[slot], batch)
        connection.min_rtt_ns = min(connection.min_rtt_ns, lowest_rtt_ns)
        connection.latest_rtt_ns = total_rtt_ns / batch.acked
        error_ns = connection.latest_rtt_ns - connection.smoothed_rtt_ns
        connection.rtt_variation_ns += (abs(error_ns) - connection.rtt_variation_ns) / 4
        connection.smoothed_rtt_ns += error_ns / 8
        connection.timeouts = 0
        if batch.is_congested:
            connection.congested_ns, connection.is_recovering = now_ns, True
            connection.must_resend = connection.lost.length > 0
        connection.is_repairing |= connection.is_recovering and batch.lost > 0
    elif connection.probe_ns < NEVER_NS and now_ns >= min(connection.probe_ns, connection.timeout_ns):
        connection.must_probe, connection.probe_ns = True, NEVER_NS
        connection.timeout_ns = now_ns + patience_ns(connection)
        return False
    elif now_ns >= connection.timeout_ns:
        batch.timed_out, batch.is_congested = True, connection.timeouts == 0
        connection.congested_ns, connection.is_recovering, connection.must_resend = now_ns, False, True
        connection.timeouts, connection.has_timed_out = connection.timeouts + 1, True
        connection.is_repairing = True
    else:
        return False
    connection.timeout_ns = now_ns + patience_ns(connection)
    connection.all_timeouts, connection.has_news = connection.all_timeouts + batch.timed_out, True
    connection.lost_segments += batch.lost
    batch.may_grow &= not connection.is_recovering
    batch.now_s, batch.window, batch.in_flight = now_ns / 1e9, connection.window, connection.flight.length
    batch.smoothed_rtt_s, batch.min_rtt_s = connection.smoothed_rtt_ns / 1e9, connection.min_rtt_ns / 1e9
    batch.rtt_s = total_rtt_ns / batch.acked / 1e9 if batch.acked else batch.smoothed_rtt_s
    batch.delivery_rate, batch.is_app_limited = connection.delivery_rate, connection.is_app_limited
    batch.lowest_rtt_s = lowest_rtt_ns / 1e9
    return True


@inline
def _sample_rate(connection: Struct, latest: Struct, batch: Struct) -> None:
    """As in Linux: the longer of the two spans counts, so that bunched acknowledgements do not flatter."""
    connection.delivered += batch.acked
    span_ns = max(latest.sent_ns - latest.delivered_sent_ns, latest.acked_ns - latest.delivered_ns)
    connection.delivery_rate = (connection.delivered - latest.delivered) * 1e9 / span_ns
    connection.delivered_ns, connection.delivered_sent_ns = latest.acked_ns, latest.sent_ns
    connection.is_app_limited = latest.is_app_limited
    if latest.delivered >= connection.round_delivered:
        batch.starts_round, connection.round_delivered = True, connection.delivered


@inline
def _known_by(tcp: Connections, flight: Struct, now_ns: int) -> int:
    """How many segments in flight there are up to the last that is acknowledged by now."""
    slot, known = flight.first, 0
    for count in range(1, flight.length + 1):
        segment = tcp.segments[slot]
        if segment.acked_ns <= now_ns:
            known = count
        elif not segment.is_dropped:
            break
        slot = segment.next
    return known
