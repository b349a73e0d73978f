"""Blocks, which decode whole or not at all, and HARQ, which repeats one a round trip later.

Each user has a HARQ process for every TTI of the round trip, and they take turns.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline, kernel
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.grants import DECODED, GIVEN_UP, NO_BLOCK, Grants, share_between
from noma_des.link.outer_loop import OuterLoop, adapt, release_the_silenced
from noma_des.link.rates import set_rates
from noma_des.link.reception import ROUNDING, Receivers, receive

NEW_BLOCKS, NEW_BLOCK_ERRORS, LOST_BLOCKS = map(
    LINK_COUNTS.index, ("new_blocks", "new_block_errors", "lost_blocks")
)

# All that was sent to one user in one TTI.
BLOCK = np.dtype(
    [
        ("tti", "i8"),  # of its first transmission
        ("sent_bps", "f8"),
        ("useful_bps", "f8"),  # without padding
        ("heard_bps", "f8"),  # adds up over its transmissions: incremental redundancy
        ("retransmissions", "i8"),
    ],
    align=True,
)


class Harq(NamedTuple):
    most_retransmissions: int
    blocks: Structs  # (process, seat)
    is_repeating: Flags  # (process, seat): that block failed, and is due again
    repeats: Structs  # (process, cell, subband): the grants that will carry those blocks
    verdict: Integers  # by seat, as in Delivery
    block_tti: Integers
    wanted_bps: Floats  # by seat: what its repeat has no subband for yet


@kernel
def release(
    loop: OuterLoop, phy: Structs, known_sinr: Floats, subbands: int, has_data: Flags, seats: int
) -> None:
    release_the_silenced(loop, phy[0], known_sinr, subbands, has_data, seats)


@kernel
def receive_blocks(
    harq: Harq,
    loop: OuterLoop,
    receivers: Receivers,
    tti: int,
    seats: Structs,
    grants: Grants,
    new_bps: Floats,
    known_sinr: Floats,
    sinr: Floats,
) -> None:
    """Decode every block of this TTI, and book subbands for those that must be repeated."""
    process, phy = tti % len(harq.blocks), receivers.phy[0]
    receive(receivers, len(seats), grants.sets, sinr)
    for seat in range(len(seats)):
        block, counts = harq.blocks[process, seat], receivers.counts[seats[seat].cell]
        harq.verdict[seat], harq.wanted_bps[seat], receivers.delivered_bps[seat] = NO_BLOCK, 0.0, 0.0
        if new_bps[seat] > 0:
            block.tti, block.sent_bps, block.useful_bps = tti, receivers.sent_bps[seat], new_bps[seat]
            block.heard_bps, block.retransmissions = 0.0, 0
        elif not harq.is_repeating[process, seat]:
            continue
        block.heard_bps += receivers.heard_bps[seat]
        decoded = block.heard_bps * ROUNDING >= block.sent_bps
        if not block.retransmissions:
            counts[NEW_BLOCKS] += 1
            counts[NEW_BLOCK_ERRORS] += not decoded
            if phy.boosted:
                adapt(loop, seat, decoded)
        repeats = harq.is_repeating[process, seat] = (
            not decoded and block.retransmissions < harq.most_retransmissions
        )
        if repeats:
            block.retransmissions += 1
            harq.wanted_bps[seat] = block.sent_bps
        else:
            harq.verdict[seat], harq.block_tti[seat] = DECODED if decoded else GIVEN_UP, block.tti
            receivers.delivered_bps[seat] = block.useful_bps * decoded
            counts[LOST_BLOCKS] += not decoded
    for cell in range(len(grants.sets)):
        for subband, grant in enumerate(grants.sets[cell]):
            repeat = harq.repeats[process, cell, subband]
            _book(phy, known_sinr[:, subband], loop.boost, harq.wanted_bps, grant, repeat)


@inline
def _book(
    phy: Struct, known_sinr: Floats, boost: Floats, wanted_bps: Floats, grant: Struct, repeat: Struct
) -> None:
    """Keep only the users who repeat. They inherit their partners' power, and so need fewer subbands."""
    kept = 0
    for member in range(grant.count):
        if wanted_bps[grant.users[member]] > 0:
            repeat.users[kept], repeat.shares[kept] = grant.users[member], grant.shares[member]
            repeat.rates_bps[kept] = grant.rates_bps[member]
            kept += 1
    repeat.count, repeat.reserved = kept, kept > 0
    if 0 < kept < grant.count:
        total = share_between(repeat, 0, kept)
        for member in range(kept):
            repeat.shares[member] /= total
        set_rates(phy, known_sinr, boost, repeat)
    for member in range(kept):
        wanted_bps[repeat.users[member]] -= repeat.rates_bps[member]
