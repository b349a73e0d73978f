"""The values that pass between the scheduler and the link. Only `Link.complete` changes another's."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting

MAX_SET = 4

# Who has one subband of one cell, strongest first.
GRANT = np.dtype(
    [
        ("count", "i8"),
        ("users", "u4", MAX_SET),  # their seats
        ("shares", "f8", MAX_SET),  # of the subband's power
        ("rates_bps", "f8", MAX_SET),
        ("score", "f8"),
        ("reserved", "?"),  # for a retransmission
        ("open_place", "i1"),  # in the order, of a layer that the scheduler may add to a lone retransmission
        ("open_share", "f8"),  # the power that it would take from it; 0 if there is no room
    ],
    align=True,
)


@lasting
class Feedback(NamedTuple):
    """What the link tells the schedulers before a TTI."""

    sinr: Floats  # (seat, padded subbands): linear, as reported
    boost: Floats  # by seat: the outer loop's linear correction to that
    repeats: Structs  # (cell, subband) of GRANT: the `reserved` ones go first
    is_repeating: Flags  # by seat: it gets no new data in this TTI
    mean_sinr: Floats  # by seat: without fast fading
    subband_hz: float  # the part of a subband that carries data in this TTI; 0 in an uplink TTI


@lasting
class Grants(NamedTuple):
    """What every cell sends in a TTI."""

    sets: Structs  # (cell, subband) of GRANT
    granted_bps: Floats  # by seat: new data, without padding
    power: Floats  # (cell, subband): 1 is an even share of the cell's power, and 0 is silence
    usage: Floats  # (cell, eventlog.USAGE)


NO_BLOCK, DECODED, GIVEN_UP = range(3)


class Delivery(NamedTuple):
    """What got through in a TTI. Without block errors there are no blocks, and so no verdicts."""

    delivered_bps: Floats  # by seat
    counts: Integers | None  # (cell, eventlog.LINK_COUNTS); None on an ideal link
    verdict: Integers | None = None  # by seat: whether a block of its ended, DECODED or GIVEN_UP
    block_tti: Integers | None = None  # by seat: when that block was first sent


@inline
def share_between(grant: Struct, first: int, end: int) -> float:
    """The summed power shares of a set's members from `first` to just before `end`."""
    total = 0.0
    for member in range(first, end):
        total += grant.shares[member]
    return total
