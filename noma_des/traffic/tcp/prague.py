"""Prague, the sender of L4S. It uses only public names, so a copy of this file is a start for your own."""

import math
from collections.abc import Generator
from typing import Annotated

from pydantic import Field

from noma_des import Acks, congestion_control

SHORTEST_RTT_S = 0.025  # on a shorter path it acts as on this one, so as not to crowd out far senders


@congestion_control(pacing=True, scalable=True)
def prague(initial_window: Annotated[float, Field(ge=1, le=1e6)] = 10) -> Generator[float, Acks, None]:
    """L4S: paced, and cut in proportion to the share of its segments that are marked. A loss halves it."""
    window, threshold, alpha = initial_window, math.inf, 1.0
    acked = marked = 0  # in this round
    round_s, may_cut = -math.inf, True
    while True:
        acks = yield window
        if acks.window < window:  # after a pause, slow start leads most of the way back
            threshold = max(threshold, 0.75 * window)
        window, acked, marked = acks.window, acked + acks.acked, marked + acks.marked
        if acks.now_s - round_s >= (acks.rtt_s if acks.rtt_s > SHORTEST_RTT_S else SHORTEST_RTT_S) and acked:
            alpha += (marked / acked - alpha) / 16
            round_s, may_cut, acked, marked = acks.now_s, True, 0, 0
        if acks.is_congested or (acks.marked and may_cut):
            if acks.is_congested or window < threshold:  # a deep cut gets a whole round to take effect
                round_s = acks.now_s
            window = threshold = max(window * (0.5 if acks.is_congested else 1 - alpha / 2), 2)
            may_cut = False
        if acks.may_grow and window < threshold:
            window = min(window + acks.acked, threshold)
        elif acks.may_grow:
            slowed = acks.smoothed_rtt_s / SHORTEST_RTT_S
            window += (acks.acked - acks.marked) / window * (slowed * slowed if slowed < 1 else 1)
