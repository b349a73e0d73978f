"""With an uplink, acknowledgements are packets of the other direction.

One is sent for all that a TTI has delivered. It tells all that the receiver has, with the marks, so a later
one makes up for one that is lost.
"""

from noma_des.compiled.kernel import Integers, Struct, inline, kernel
from noma_des.core.clock import NEVER_NS
from noma_des.traffic.queues.state import FREE, Queues
from noma_des.traffic.replies import REPLY_BYTES, new_reply
from noma_des.traffic.tcp.state import Connections

NEEDS_ROOM = -1


@kernel
def exchange_acks(
    state: Queues,
    tcp: Connections,
    flows: int,
    is_upload: bool,
    back: Queues,
    end_ns: int,
    number: int,
    rows: Integers,
    row: int,
) -> int:
    """At a TTI's end, take those that have crossed, and send new ones. Returns how many it has sent.

    The path outside the cell lies before an upload's acknowledgements, and after a download's.
    """
    if back.lists[FREE].length < flows or row + flows > len(rows):
        return NEEDS_ROOM
    count = 0
    for flow, connection in enumerate(tcp.by_flow[:flows]):
        if not connection.segment_bytes:
            continue
        before_ns, acks = connection.rtt_ns * is_upload, back.flows[flow]
        if acks.newest_delivered_ns > connection.heard_ns:
            connection.heard_ns, sent_ns = acks.newest_delivered_ns, acks.newest_arrival_ns - back.unseen_ns
            _cover(tcp, connection, sent_ns - before_ns, connection.heard_ns + connection.rtt_ns - before_ns)
        delivered_ns = state.flows[flow].newest_delivered_ns
        if connection.answered_ns < delivered_ns < end_ns - before_ns:
            new_reply(back, flow, number + count, delivered_ns + before_ns, REPLY_BYTES, rows[row + count])
            connection.answered_ns, count = delivered_ns, count + 1
    return count


@inline
def _cover(tcp: Connections, connection: Struct, until_ns: int, acked_ns: int) -> None:
    slot = connection.flight.first
    for _ in range(connection.flight.length):
        segment = tcp.segments[slot]
        if segment.received_ns > until_ns and not segment.is_dropped:
            return
        if segment.acked_ns == NEVER_NS and not segment.is_dropped:
            segment.acked_ns = acked_ns
        slot = segment.next
