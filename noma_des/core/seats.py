"""Seats: the index by which every part of the engine keeps its users' state.

A user who is there from the start has its own number as its seat. One who arrives takes the lowest free seat,
so that time and memory follow the users present, not all who ever came.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NOBODY = -1
# Why a user cannot be sent new data in a TTI. Each reason is one bit of a mask.
VACANT, HANDOVER, OTHER_DIRECTION, REPEATING, ASLEEP, NO_PROCESS = (1 << bit for bit in range(6))
# A seat's activity in a TTI, as it is logged, is that mask and these: it was sent something, and that failed.
SERVED, FAILED = 1 << 6, 1 << 7
# In the uplink's, a seat that is taken has this bit while data waits of which the scheduler knows nothing.
UNHEARD = VACANT
Masks = NDArray[np.uint8]

SEAT = np.dtype(
    [
        ("user", "i8"),  # its number, or NOBODY
        ("cell", "i8"),  # that serves it; a handover changes nothing else
        ("barred", "u1"),  # the reasons that hold for the user itself, in either direction
    ],
    align=True,
)


# What a user's guaranteed flows ask of one TTI.
CLAIM = np.dtype(
    [
        ("owed_bps", "f8"),  # the rate that would make up for all that they are behind
        ("due_bps", "f8"),  # the rate that would put them safely ahead
        ("urgency", "f8"),  # from 0 while they are safely ahead, to 1 once they are behind
    ],
    align=True,
)


class Demand(NamedTuple):
    """What waits for each seat at the start of a TTI."""

    backlog_bits: NDArray[np.float64]  # not yet sent; infinite for a full buffer
    has_data: NDArray[np.bool_]  # the backlog is above 0
    head_of_line_s: NDArray[np.float64]  # how long its most urgent packet has waited in its queue
    delay_budget_s: NDArray[np.float64]  # of that packet, less processing; infinite if it has none
    urgent_bits: NDArray[np.float64]  # to be sent until all that waits of that packet's flow is out
    frame_bits: NDArray[np.float64]  # the same less the flow's later messages, or infinite if not known


def new_demand(seats: int) -> Demand:
    return Demand._make(
        [np.zeros(seats), np.zeros(seats, bool), *np.zeros((3, seats)), np.full(seats, np.inf)]
    )
