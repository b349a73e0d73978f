"""What a congestion control is told."""

import math
from typing import NamedTuple


class Acks(NamedTuple):
    """What one TCP sender learned in one TTI. Windows and counts are in segments."""

    now_s: float
    window: float  # in force: the last one yielded, unless a time-out or disuse has cut it since
    acked: int
    lost: int
    marked: int  # by ECN
    in_flight: int
    rtt_s: float  # the mean round trip of the acknowledged segments; the smoothed one if there are none
    smoothed_rtt_s: float
    min_rtt_s: float
    is_congested: bool  # by a loss, a time-out or, unless it is scalable, a mark; at most once a round trip
    timed_out: bool  # the window then becomes 1, whatever is yielded
    may_grow: bool  # the window held the sender back, and no loss is being repaired
    is_app_limited: bool = False  # the sender ran short of data, so the path may be faster than delivery_rate
    starts_round: bool = False  # a segment is acknowledged that was sent since the last round began
    delivery_rate: float = 0.0  # segments a second, over the round trip of the latest acknowledged one
    lowest_rtt_s: float = math.inf  # of the acknowledged segments
