"""What a TCP connection remembers.

The path outside the cell is a fixed delay, so all of it can be put on the way back: a segment reaches the
base station as it is sent, and its acknowledgement reaches the sender `rtt_ns` after its delivery. With an
uplink it must also cross the air: see crossing.py.
"""

import struct
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.core.clock import NEVER_NS
from noma_des.traffic.queues.lists import LIST
from noma_des.traffic.tcp.acks import Acks

MIN_MARGIN_NS, MAX_TIMEOUT_NS = 200_000_000, 120_000_000_000  # both as in Linux

SEGMENT = np.dtype(
    [
        ("sent_ns", "i8"),
        ("received_ns", "i8"),  # NEVER_NS until it is delivered
        ("acked_ns", "i8"),  # the same, until it is known when its acknowledgement will reach the sender
        ("size_bytes", "i8"),
        ("message_number", "i8"),
        ("delivered", "i8"),  # these three are its connection's, when it was sent
        ("delivered_ns", "i8"),
        ("delivered_sent_ns", "i8"),
        ("message", "i4"),  # its slot
        ("copy", "i4"),  # the slot of the copy that a time-out sent after it, or NO_SLOT
        ("next", "i4"),
        ("is_dropped", "?"),  # which the sender has yet to find out
        ("is_marked", "?"),
        ("is_duplicate", "?"),  # an earlier copy was delivered
        ("is_app_limited", "?"),
    ],
    align=True,
)
CONNECTION = np.dtype(
    [
        ("rtt_ns", "i8"),
        ("segment_bytes", "i8"),  # 0 for a flow without TCP
        ("answered_ns", "i8"),  # the latest delivery for which an acknowledgement was sent over the air
        ("heard_ns", "i8"),  # when the latest of those came off it
        ("acks_cross", "?"),
        ("is_scalable", "?"),
        ("heeds_rate", "?"),  # that its control yields
        ("paces_window", "?"),  # when its control yields no rate
        ("has_probe", "?"),  # for a lost tail
        ("is_recovering", "?"),
        ("is_repairing", "?"),  # the recovery is from a loss or a time-out, and not from a mark
        ("must_probe", "?"),
        ("is_app_limited", "?"),  # the latest delivery rate
        ("must_resend", "?"),  # one segment, whatever the window
        ("has_timed_out", "?"),  # since it last sent
        ("has_news", "?"),  # since it was last logged
        ("window", "f8"),
        ("initial_window", "f8"),
        ("messages", LIST),  # that the user does not have in full
        ("uncut", LIST),  # the tail of `messages`, of which some bytes were never sent
        ("flight", LIST),  # segments, in the order of sending
        ("lost", LIST),  # segments to send again
        ("sent_ns", "i8"),  # the latest time of each
        ("blocked_ns", "i8"),
        ("used_ns", "i8"),  # half of the window was in flight, or it was cut for want of that
        ("congested_ns", "i8"),
        ("timeout_ns", "i8"),  # when the timer runs out, if anything is in flight
        ("timeouts", "i8"),  # in a row
        ("all_timeouts", "i8"),
        ("lost_segments", "i8"),  # that it has learnt of
        ("latest_rtt_ns", "f8"),
        ("smoothed_rtt_ns", "f8"),
        ("rtt_variation_ns", "f8"),
        ("min_rtt_ns", "f8"),
        ("rate", "f8"),  # segments a second, as last yielded; 0 for none
        ("paced_ns", "f8"),  # `sent_ns`, not rounded
        ("threshold", "f8"),  # of slow start, as far as the control's windows show it
        ("doubled_window", "f8"),  # the least that the control yields next if it is in slow start
        ("delivered", "i8"),  # segments that it has had acknowledged
        ("delivered_ns", "i8"),  # when the latest of them was
        ("delivered_sent_ns", "i8"),  # and when that was sent
        ("delivery_rate", "f8"),
        ("round_delivered", "i8"),  # `delivered`, when this round began
        ("short_until", "i8"),  # the `delivered` that will end the latest lack of data
        ("probe_ns", "i8"),  # or NEVER_NS
        ("probed_until", "i8"),  # the segments, delivered or lost, up to the tail that was last probed
    ],
    align=True,
)
BATCH = np.dtype([*Acks.__annotations__.items()], align=True)
BATCH_BYTES = struct.Struct("".join(BATCH[field].char for field in Acks._fields) + "0d")  # with its padding


@lasting
class Connections(NamedTuple):
    """Each flow's CONNECTION, and the pool of SEGMENT structs that they share."""

    by_flow: Structs
    segments: Structs
    free: Structs  # one LIST, of the segments


@inline
def patience_ns(connection: Struct) -> int:
    """The time-out of RFC 6298, which doubles each time that it runs out."""
    wait_ns = connection.smoothed_rtt_ns + max(4 * connection.rtt_variation_ns, MIN_MARGIN_NS)
    return int(min(wait_ns * (1 << min(connection.timeouts, 16)), MAX_TIMEOUT_NS))


@inline
def arm_probe(connection: Struct, now_ns: int, tti_ns: int) -> None:
    """RFC 8985, section 7.2. No acknowledgement is delayed here, so a lone segment gets no longer wait."""
    is_answered = connection.delivered + connection.lost_segments >= connection.probed_until
    if connection.has_probe and is_answered and not connection.is_repairing:
        connection.probe_ns = now_ns + int(2 * max(connection.smoothed_rtt_ns, tti_ns))
    else:
        connection.probe_ns = NEVER_NS
