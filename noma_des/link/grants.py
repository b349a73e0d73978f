"""The values that pass between the scheduler and the link."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import Masks

MAX_SET = 4

# Who has one subband of one cell. The last is decoded first: in the downlink that is the weakest.
GRANT = np.dtype(
    [
        ("count", "i8"),
        ("users", "u4", MAX_SET),  # their seats
        ("shares", "f8", MAX_SET),  # of the subband's power; in the uplink, of each one's own on a subband
        ("rates_bps", "f8", MAX_SET),
        ("score", "f8"),
        ("reserved", "?"),  # for a retransmission
        ("is_spare", "?"),  # left over, so that the link may add it to a grant that proves too small
        ("turn", "i1"),  # the slice that may decide it now; 0 without slices
        ("open_member", "i1"),  # the index of a signal that the scheduler may add to a lone retransmission
        ("open_share", "f8"),  # the power that it would take from it; 0 if there is no room
    ],
    align=True,
)
# A device's power, counted in subbands at its own power for one. In the downlink both are infinite.
HEADROOM = np.dtype([("most", "f8"), ("left", "f8")])
ONE_MORE = 1 - 1e-9  # what must be left for another subband


@lasting
class Feedback(NamedTuple):
    """What the link tells the schedulers before a TTI."""

    sinr: Floats  # (seat, padded subbands): linear, as reported
    boost: Floats  # by seat: the outer loop's linear correction to that
    repeats: Structs  # (cell, subband) of GRANT: the `reserved` ones go first
    stalled: Masks  # by seat: the reasons why HARQ lets it have no new data in this TTI
    mean_sinr: Floats  # by seat: without fast fading
    fixed: Structs  # by seat, of FIXED_RATE
    headroom: Structs  # by seat
    corrections: Structs  # by seat, of CORRECTION
    subband_hz: float  # the part of a subband that carries data in this TTI
    barred: int  # the reasons that hold for everyone in this TTI


@lasting
class Grants(NamedTuple):
    """What every cell sends in a TTI."""

    sets: Structs  # (cell, subband) of GRANT
    granted_bps: Floats  # by seat: new data, without padding
    power: Floats  # (cell, subband): 1 is an even share of the cell's power, and 0 is silence
    usage: Floats  # (cell, eventlog.USAGE)


NO_BLOCK, DECODED, GIVEN_UP = range(3)  # what became of a seat's block in a TTI


@inline
def barred(seats: Structs, feedback: Feedback, seat: int) -> int:
    """The mask of all the reasons why a seat cannot be sent new data in this TTI."""
    return int(seats[seat].barred | feedback.barred | feedback.stalled[seat])


@inline
def holds(grant: Struct, user: int) -> bool:
    found = False
    for member in range(grant.count):
        found |= grant.users[member] == user
    return found


@inline
def is_sent(grant: Struct, member: int) -> bool:
    """A repeat goes whatever the reports say."""
    return bool(grant.rates_bps[member] > 0 or grant.reserved)


@inline
def total_rate_bps(grant: Struct) -> float:
    rate_bps = 0.0
    for member in range(grant.count):
        rate_bps += grant.rates_bps[member]
    return rate_bps


@inline
def count_headroom(headroom: Structs, seats: int, sets: Structs) -> None:
    """What each device has left beside these grants."""
    for seat in range(seats):
        headroom[seat].left = headroom[seat].most
    for cell in range(len(sets)):
        for grant in sets[cell]:
            for member in range(grant.count):
                headroom[grant.users[member]].left -= grant.shares[member] * is_sent(grant, member)


@inline
def share_between(grant: Struct, first: int, end: int) -> float:
    """The summed power shares of a set's members from `first` to just before `end`."""
    total = 0.0
    for member in range(first, end):
        total += grant.shares[member]
    return total
