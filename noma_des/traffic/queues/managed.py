"""What a queue with a manager, or with an order other than first in, first out, holds beside its packets."""

import numpy as np

from noma_des.traffic.queues.lists import LIST

ORDERS = ("fifo", "fair", "dual")
FIFO, FAIR, DUAL = range(len(ORDERS))
MOST_NUMBERS = 16  # in a manager's memory, and among the parameters that can change without compiling it anew

# A manager's two arguments. The manual's page on queues says what the fields mean.
PACKET_SHOWN = np.dtype(
    [
        ("wait_s", "f8"),
        ("bytes", "i8"),
        ("bytes_behind", "i8"),
        ("draw", "f8"),
        ("is_scalable", "?"),
        ("may_mark", "?"),
    ],
    align=True,
)
QUEUE_SHOWN = np.dtype(
    [
        ("now_s", "f8"),
        ("bytes", "i8"),
        ("head_wait_s", "f8"),
        ("last_wait_s", "f8"),
        ("average_bps", "f8"),
        ("packets", "i8"),
        ("grant_bytes", "f8"),
        ("was_empty", "?"),
        ("memory", "f8", MOST_NUMBERS),
    ],
    align=True,
)
ASKED = np.dtype(
    [("packet", PACKET_SHOWN), ("queue", QUEUE_SHOWN), ("chance", "f8"), ("parameters", "i8", MOST_NUMBERS)],
    align=True,
)
# A line is what has one memory: a flow under the fair order, and else a whole queue, kept at its first flow.
LINE = np.dtype(
    [
        ("last_wait_ns", "i8"),
        ("was_empty", "?"),
        ("memory", "f8", MOST_NUMBERS),
    ],
    align=True,
)
# Flows and queues share their indices, so each of these is of a queue and of a flow.
MANAGED = np.dtype(
    [
        ("order", "i8"),
        ("ask_on_arrival", "i8"),  # the addresses of its manager's functions, or 0
        ("ask_on_leaving", "i8"),
        ("update", "i8"),
        ("every_ns", "i8"),
        ("update_ns", "i8"),  # when the next is due
        ("memory_size", "i8"),
        ("outcome", "i8"),  # of what its manager drops
        ("breaks_ties", "?"),
        ("random", "u8"),  # the state of its generator
        ("average_bps", "f8"),  # of its user
        ("averaged_ttis", "i8"),
        ("averaged_ns", "i8"),  # until when
        ("averaged_bits", "f8"),
        ("new_flows", LIST),  # under the fair order
        ("old_flows", LIST),
        ("classic_credit", "i8"),  # under the dual order: the scalable bytes that have passed classic ones
        ("joined_bytes", "i8", 2),  # ever: classic and scalable
        ("next", "i8"),  # these four are of the flow
        ("is_listed", "?"),
        ("credit_bytes", "i8"),
        ("line", LINE),
        ("asked", ASKED),
        ("failed_line", "i8"),  # these two are kept in the very first, for all
        ("failed_address", "i8"),
    ],
    align=True,
)
