"""Blocks, which decode whole or not at all, and HARQ, which repeats one when it has heard of its failure.

Blocks are kept in a ring with a row for each TTI. One that is sent again moves to the present row. Where the
blocks of several rows are due at once, the oldest go first and the others wait, and a user has one in a TTI.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, call_address, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import ASLEEP, FAILED, REPEATING, SERVED, Demand, Masks
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.bookings import Bookings, book_afresh, book_ahead, claim, new_bookings
from noma_des.link.grants import DECODED, GIVEN_UP, GRANT, NO_BLOCK, Feedback, Grants, barred
from noma_des.link.outer_loop import OuterLoop, correct, count_capped, hear_answers, note_answer
from noma_des.link.reception import ROUNDING, Receivers, receive, take_draws
from noma_des.scenario import Scenario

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
        ("retransmissions", "i4"),
        ("attempt", "i4"),  # of its latest transmission, from 1
        ("mcs", "i4"),  # of its first, on NR's link
        ("cell", "i4"),  # in which subbands are booked for its repeat, or NOWHERE
        ("has_failed", "?"),  # and is to be sent again
    ],
    align=True,
)
NOWHERE = -1
ROW = np.dtype([("failed_blocks", "i8"), ("subband_hz", "f8")])


@lasting
class Harq(NamedTuple):
    """The blocks of every seat. TTI n has the row `n % len(rows)`."""

    most_retransmissions: int
    fails_below: float  # the decoder's draw, with a fixed error rate; NaN without
    repeat_lags: Integers  # by TTI of the period
    draws: Floats  # the decoders', of which each TTI names a column
    rows: Structs
    blocks: Structs  # (row, seat)
    booked: Structs  # (row, cell, subband): the grants that will carry the repeats of that row's blocks
    verdict: Integers  # by seat: NO_BLOCK, or its block has just ended, DECODED or GIVEN_UP
    block_tti: Integers  # by seat: when that block was first sent
    bookings: Bookings


def new_harq(scenario: Scenario, leaves_room: bool, draws: Floats) -> Harq:
    link, seats, chance = scenario.link, scenario.seats, scenario.link.fixed_error_rate
    # Each downlink TTI empties the oldest row that is due, so none waits for more than this.
    rows = link.frame.round_trip_ttis(max(link.repeat_lags)) + 1 if link.harq_retransmissions else 1
    return Harq(
        link.harq_retransmissions,
        math.nan if chance is None else NormalDist().inv_cdf(min(max(chance, 1e-300), 1 - 1e-16)),
        np.array(link.repeat_lags),
        draws,
        np.zeros(rows, ROW),
        np.zeros((rows, seats), BLOCK),
        np.zeros((rows, scenario.cells, scenario.grant_columns), GRANT),
        verdict=np.zeros(seats, np.int64),
        block_tti=np.zeros(seats, np.int64),
        bookings=new_bookings(scenario, leaves_room),
    )


@kernel
def prepare_blocks(
    harq: Harq, loop: OuterLoop, phy: Structs, tti: int, seats: Structs, demand: Demand, feedback: Feedback
) -> None:
    """Complete this TTI's `feedback`: the outer loop's corrections, and the repeats that are due."""
    if phy[0].boosted:
        correct(loop, phy[0], feedback.sinr, demand.has_data, len(seats))
    if not harq.most_retransmissions:
        return
    for seat in range(len(seats)):
        harq.bookings.is_booked[seat] = False
        feedback.stalled[seat] &= ~REPEATING
    for cell in range(len(feedback.repeats)):
        for repeat in feedback.repeats[cell]:
            repeat.reserved = False
    if feedback.subband_hz:
        for sent in range(tti - len(harq.rows) + 1, tti - harq.repeat_lags[tti % len(harq.repeat_lags)] + 1):
            if harq.rows[sent % len(harq.rows)].failed_blocks:
                _repeat_row(harq, phy[0], seats, feedback, sent % len(harq.rows), tti % len(harq.rows))


@inline
def _repeat_row(harq: Harq, phy: Struct, seats: Structs, feedback: Feedback, row: int, now: int) -> None:
    """A block whose user is in a handover waits for another round trip, and then leaves from the new cell."""
    bookings, blocks = harq.bookings, harq.blocks[row]
    for seat in range(len(seats)):
        is_due = blocks[seat].has_failed and not feedback.stalled[seat] & REPEATING
        bookings.is_claiming[seat] = (
            is_due and _listens(seats, seat) and blocks[seat].cell == seats[seat].cell
        )
    airtime = feedback.subband_hz / harq.rows[row].subband_hz
    for cell in range(len(feedback.repeats)):
        booked = harq.booked[row, cell]
        if bookings.beam_claim:
            call_address(
                bookings.beam_claim, (bookings, seats, feedback.repeats[cell], cell, booked, airtime)
            )
        else:
            claim(bookings, seats, feedback, cell, booked, airtime)
    for seat in range(len(seats)):
        if blocks[seat].has_failed and not feedback.stalled[seat] & REPEATING:
            feedback.stalled[seat] |= REPEATING
            if bookings.is_claiming[seat] and not bookings.is_booked[seat]:
                continue  # older repeats have taken its room
            if _listens(seats, seat) and not bookings.is_booked[seat]:
                book_afresh(bookings, phy, feedback, blocks[seat], seats[seat].cell, seat)
            harq.blocks[now, seat] = blocks[seat]
            harq.blocks[now, seat].cell, blocks[seat].has_failed = NOWHERE, False
            harq.rows[row].failed_blocks -= 1


@inline
def _listens(seats: Structs, seat: int) -> bool:
    """A user who sleeps wakes for a repeat."""
    return not seats[seat].barred & ~ASLEEP


@inline
def decodes(harq: Harq, heard_bps: float, sent_bps: float, draw: float) -> bool:
    return heard_bps * ROUNDING >= sent_bps if math.isnan(harq.fails_below) else draw >= harq.fails_below


@kernel
def receive_blocks(
    harq: Harq,
    loop: OuterLoop,
    receivers: Receivers,
    tti: int,
    draw: int,
    seats: Structs,
    feedback: Feedback,
    grants: Grants,
    new_bps: Floats,
    sinr: Floats,
    activity: Masks,
) -> None:
    """Decode every block of this TTI, and book subbands for those that must be repeated.

    In the uplink, `receivers` have listened already, and a grant makes a block even if that is all padding.
    """
    now, phy, wanted_bps = tti % len(harq.rows), receivers.phy[0], harq.bookings.wanted_bps
    sets = grants.sets
    if not phy.is_uplink:
        take_draws(receivers, len(seats), harq.draws, draw)
        receive(receivers, len(seats), sets, sinr)
    if phy.boosted:
        count_capped(loop, phy, feedback.sinr, sets, len(seats))
    harq.rows[now].failed_blocks, harq.rows[now].subband_hz = 0, feedback.subband_hz
    for seat in range(len(seats)):
        block, counts = harq.blocks[now, seat], receivers.counts[seats[seat].cell]
        harq.verdict[seat], wanted_bps[seat], receivers.delivered_bps[seat] = NO_BLOCK, 0.0, 0.0
        activity[seat] = barred(seats, feedback, seat)
        if new_bps[seat] > 0 or (phy.is_uplink and grants.granted_bps[seat] > 0):
            block.tti, block.sent_bps, block.useful_bps = tti, receivers.sent_bps[seat], new_bps[seat]
            block.heard_bps, block.retransmissions, block.attempt = 0.0, 0, 0
            block.mcs = receivers.coding.codes[seat].mcs
        elif not harq.bookings.is_booked[seat]:
            harq.rows[now].failed_blocks += block.has_failed
            continue
        block.heard_bps, block.attempt = block.heard_bps + receivers.heard_bps[seat], block.attempt + 1
        decoded = decodes(harq, block.heard_bps, block.sent_bps, receivers.draws[seat])
        activity[seat] |= SERVED if decoded else SERVED | FAILED
        if not block.retransmissions:
            counts[NEW_BLOCKS] += 1
            counts[NEW_BLOCK_ERRORS] += not decoded
            if phy.boosted and not feedback.fixed[seat].fixed_bits_per_hz:
                note_answer(loop, tti, seat, decoded, receivers.coding.codes[seat].has_room)
        block.has_failed = not decoded and block.retransmissions < harq.most_retransmissions
        if block.has_failed:
            block.retransmissions, block.cell = block.retransmissions + 1, seats[seat].cell
            wanted_bps[seat] = block.sent_bps
            harq.rows[now].failed_blocks += 1
        else:
            harq.verdict[seat], harq.block_tti[seat] = DECODED if decoded else GIVEN_UP, block.tti
            receivers.delivered_bps[seat] = block.useful_bps * decoded
            counts[LOST_BLOCKS] += not decoded
    if phy.boosted:
        hear_answers(loop, tti + 1, len(seats))
    if harq.rows[now].failed_blocks:
        book_ahead(harq.bookings, phy, feedback, harq.blocks[now], sets, harq.booked[now])
