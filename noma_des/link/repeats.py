"""The subbands that carry HARQ's repeats. A repeat goes where its block went, with as much power or more."""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Struct, Structs, inline, subroutine
from noma_des.link.grants import Feedback, share_between
from noma_des.link.rates import set_rates


class Bookings(NamedTuple):
    keeps_partners: bool  # those who shared a block's subbands send new data beside its first repeat
    keeps_power: bool  # the budget is over all subbands, so the shares of one need not add up to 1
    wanted_bps: Floats  # by seat: what has no subband yet
    is_booked: Flags  # by seat: its repeat is on the air in this TTI


@inline
def book_ahead(
    bookings: Bookings, phy: Struct, seats: Structs, feedback: Feedback, blocks: Structs, sets: Structs
) -> None:
    """Fill in `feedback.repeats`, a round trip ahead, for the blocks that have just failed."""
    for cell in range(len(sets)):
        for subband, grant in enumerate(sets[cell]):
            if not _has_repeat(bookings, seats, feedback, cell, grant):
                feedback.repeats[cell, subband].reserved = False
                continue
            feedback.repeats[cell, subband] = grant
            feedback.repeats[cell, subband].reserved = True
            # Partners stay until it is known who has data. A block that has failed twice needs their power.
            partners_stay = bookings.keeps_partners
            for seat in grant.users[: grant.count]:
                partners_stay &= not feedback.is_repeating[seat] or blocks[seat].retransmissions == 1
            if not partners_stay:
                _trim(bookings, phy, seats, feedback, cell, subband)


@inline
def confirm(
    bookings: Bookings, phy: Struct, seats: Structs, feedback: Feedback, blocks: Structs, backlog_bits: Floats
) -> None:
    """When the repeats are due, leave out whoever is away or has no data, and fill in `booked_bps`."""
    for seat in range(len(seats)):
        bookings.wanted_bps[seat], bookings.is_booked[seat], feedback.booked_bps[seat] = 0.0, False, 0.0
        if seats[seat].is_reachable and feedback.is_repeating[seat]:
            bookings.wanted_bps[seat] = blocks[seat].sent_bps
        elif seats[seat].is_reachable and bookings.keeps_partners:
            bookings.wanted_bps[seat] = backlog_bits[seat] / phy.tti_s
    for cell in range(len(feedback.repeats)):
        for subband, repeat in enumerate(feedback.repeats[cell]):
            repeat.reserved = repeat.reserved and _has_repeat(bookings, seats, feedback, cell, repeat)
            if repeat.reserved:
                _trim(bookings, phy, seats, feedback, cell, subband)
                for member in range(repeat.count):
                    seat = repeat.users[member]
                    bookings.is_booked[seat] = feedback.is_repeating[seat]
                    feedback.booked_bps[seat] += repeat.rates_bps[member] * (not feedback.is_repeating[seat])
    for seat in range(len(seats)):
        if feedback.is_repeating[seat] and seats[seat].is_reachable and not bookings.is_booked[seat]:
            # After a handover, the new cell sends the block from its start.
            blocks[seat].heard_bps, blocks[seat].retransmissions = 0.0, 0
            _book_afresh(bookings, phy, feedback, seats[seat].cell, seat)


@inline
def _wants(bookings: Bookings, seats: Structs, cell: int, seat: int) -> bool:
    return bool(bookings.wanted_bps[seat] > 0 and seats[seat].cell == cell)


@inline
def _has_repeat(bookings: Bookings, seats: Structs, feedback: Feedback, cell: int, grant: Struct) -> bool:
    for member in range(grant.count):
        if feedback.is_repeating[grant.users[member]] and _wants(bookings, seats, cell, grant.users[member]):
            return True
    return False


@subroutine
def _trim(
    bookings: Bookings, phy: Struct, seats: Structs, feedback: Feedback, cell: int, subband: int
) -> None:
    """Keep only the users who want more. They inherit the others' power, and so need fewer subbands."""
    repeat, kept = feedback.repeats[cell, subband], 0
    count, power = repeat.count, share_between(repeat, 0, repeat.count) if bookings.keeps_power else 1.0
    for member in range(count):
        if _wants(bookings, seats, cell, repeat.users[member]):
            repeat.users[kept], repeat.shares[kept] = repeat.users[member], repeat.shares[member]
            repeat.rates_bps[kept] = repeat.rates_bps[member]
            kept += 1
    repeat.count = kept
    if kept < count:
        total = share_between(repeat, 0, kept) / power
        for member in range(kept):
            repeat.shares[member] /= total
    if kept < count or (bookings.keeps_partners and count > 1):
        set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
    for member in range(kept):
        seat = repeat.users[member]
        if feedback.is_repeating[seat]:
            repeat.rates_bps[member] = max(repeat.rates_bps[member], phy.lowest_efficiency * phy.subband_hz)
        bookings.wanted_bps[seat] -= repeat.rates_bps[member]


@subroutine
def _book_afresh(bookings: Bookings, phy: Struct, feedback: Feedback, cell: int, seat: int) -> None:
    """On the first free subbands that have a rate. If there are none, it waits for another round trip."""
    for subband, repeat in enumerate(feedback.repeats[cell]):
        if not repeat.reserved and bookings.wanted_bps[seat] > 0:
            repeat.count, repeat.users[0], repeat.shares[0] = 1, seat, 1.0
            set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
            repeat.reserved = repeat.rates_bps[0] > 0
            bookings.wanted_bps[seat] -= repeat.rates_bps[0]
            bookings.is_booked[seat] |= repeat.reserved
