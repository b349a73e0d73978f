"""The subbands of HARQ's repeats. A repeat goes on those that its block had, with as much power or more."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Struct, Structs, address_of, inline, subroutine
from noma_des.core.seats import SEAT
from noma_des.link.fixed_rates import send_fixed_rates
from noma_des.link.grants import GRANT, Feedback, share_between
from noma_des.link.rates import set_rates
from noma_des.scenario import Scenario


class Bookings(NamedTuple):
    """The settings and the working arrays with which subbands are reserved for repeats."""

    leaves_room: bool  # for new data beside a block's first repeat
    keeps_power: bool  # the budget is over all subbands, so the shares of one need not add up to 1
    is_uplink: bool  # where each user has its own power, and so takes none from another
    wanted_bps: Floats  # by seat: what its repeat has no subband for yet
    is_claiming: Flags  # by seat: it asks for the subbands that were booked for it
    is_booked: Flags  # by seat: its repeat is on the air in this TTI
    beam_claim: int = 0  # the address of `claim_beams`, where it takes the place of `claim`
    beams: int = 1
    most_owners: int = 1  # of one subband's beams


def new_bookings(scenario: Scenario, leaves_room: bool) -> Bookings:
    seats, keeps_power, antennas = scenario.seats, scenario.cell.power_budget == "total", scenario.antennas
    bookings = Bookings(
        leaves_room, keeps_power, scenario.is_uplink, np.zeros(seats), *np.zeros((2, seats), bool)
    )
    if not (antennas and scenario.has_beams and scenario.link.harq_retransmissions):
        return bookings
    grants = np.zeros(1, GRANT)
    return bookings._replace(
        leaves_room=False,
        beam_claim=address_of(claim_beams, bookings, np.zeros(1, SEAT), grants, 0, grants, 1.0),
        beams=antennas.beams,
        most_owners=antennas.beam_owners,
    )


@inline
def book_ahead(
    bookings: Bookings, phy: Struct, feedback: Feedback, blocks: Structs, sets: Structs, booked: Structs
) -> None:
    """Fill in `booked`, by cell and subband, for the blocks that have just failed on `sets`."""
    for cell in range(len(sets)):
        for subband, grant in enumerate(sets[cell]):
            repeat, has_repeat = booked[cell, subband], False
            for member in range(grant.count):
                has_repeat |= bookings.wanted_bps[grant.users[member]] > 0
            repeat.reserved = has_repeat
            if has_repeat:
                _book(bookings, phy, feedback, blocks, subband, grant, repeat)


@subroutine
def _book(
    bookings: Bookings,
    phy: Struct,
    feedback: Feedback,
    blocks: Structs,
    subband: int,
    grant: Struct,
    repeat: Struct,
) -> None:
    """Keep only the users who repeat. They inherit their partners' power, and so need fewer subbands."""
    kept = last = 0
    for member in range(grant.count):
        if bookings.wanted_bps[grant.users[member]] > 0:
            repeat.users[kept], repeat.shares[kept] = grant.users[member], grant.shares[member]
            repeat.rates_bps[kept] = grant.rates_bps[member]
            kept, last = kept + 1, member
    repeat.count, repeat.open_share = kept, 0.0
    if kept < grant.count and bookings.is_uplink:
        set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
    elif kept < grant.count:
        power = share_between(grant, 0, grant.count) if bookings.keeps_power else 1.0
        total = share_between(repeat, 0, kept) / power
        for member in range(kept):
            repeat.shares[member] /= total
        # A block that has failed twice needs its partners' power more than the cell needs their data.
        if bookings.leaves_room and kept == 1 and blocks[repeat.users[0]].retransmissions == 1:
            repeat.open_member = last == 0
            repeat.open_share = share_between(grant, 0, last) if last else power - grant.shares[0]
        else:
            set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
    for member in range(kept):
        repeat.rates_bps[member] = max(repeat.rates_bps[member], phy.lowest_efficiency * phy.subband_hz)
    send_fixed_rates(phy, feedback.fixed, repeat)
    for member in range(kept):
        bookings.wanted_bps[repeat.users[member]] -= repeat.rates_bps[member]


@subroutine
def claim(
    bookings: Bookings, seats: Structs, feedback: Feedback, cell: int, booked: Structs, airtime: float
) -> None:
    """Reserve all that was `booked` in one TTI and cell, or nothing if older repeats leave too little room.

    `airtime` is the present TTI's, where that TTI's was 1.
    """
    repeats, count, power, others = feedback.repeats[cell], 0, 0.0, 0
    for subband, grant in enumerate(booked):
        if grant.reserved and _is_claimed(bookings, seats, cell, grant):
            count, power = count + 1, power + _power_of(bookings, grant)
        if repeats[subband].reserved:
            others, power = others + 1, power + _power_of(bookings, repeats[subband])
    if not count or (others and max(count + others, power - 1e-6) > len(repeats)):
        return
    for subband, grant in enumerate(booked):
        if grant.reserved and _is_claimed(bookings, seats, cell, grant):
            free = _best_free(feedback, cell, grant, booked) if repeats[subband].reserved else subband
            repeats[free] = grant
            _keep_claimants(bookings, seats, cell, repeats[free], airtime)


@inline
def claim_beams(
    bookings: Bookings, seats: Structs, repeats: Structs, cell: int, booked: Structs, airtime: float
) -> int:
    """As `claim`, with an array. The repeats take the first beams of their old subbands, or else all wait.

    It returns a number only because `call_address` needs one.
    """
    for is_sure in (False, True):
        for first in range(0, len(booked), bookings.beams):
            older, own = repeats[first : first + bookings.beams], booked[first : first + bookings.beams]
            beams = owners = 0
            while beams < len(older) and older[beams].reserved:
                beams, owners = beams + 1, owners + is_first_beam(older, beams)
            has_older = beams > 0
            for beam, grant in enumerate(own):
                if grant.reserved and _is_claimed(bookings, seats, cell, grant):
                    if is_sure:
                        older[beams] = grant
                        _keep_claimants(bookings, seats, cell, older[beams], airtime)
                    beams, owners = beams + 1, owners + is_first_beam(own, beam)
                    if not is_sure and has_older and (beams > len(own) or owners > bookings.most_owners):
                        return 0
    return 0


@inline
def is_first_beam(grants: Structs, beam: int) -> bool:
    """Of those of one subband that are reserved for its user."""
    is_first = True
    for earlier in grants[:beam]:
        is_first &= not (earlier.reserved and earlier.users[0] == grants[beam].users[0])
    return is_first


@inline
def _power_of(bookings: Bookings, grant: Struct) -> float:
    """What it takes of the cell's."""
    return 0.0 if bookings.is_uplink else share_between(grant, 0, grant.count)


@inline
def _claims(bookings: Bookings, seats: Structs, cell: int, seat: int) -> bool:
    return bool(bookings.is_claiming[seat] and seats[seat].cell == cell)


@inline
def _is_claimed(bookings: Bookings, seats: Structs, cell: int, grant: Struct) -> bool:
    found = False
    for member in range(grant.count):
        found |= _claims(bookings, seats, cell, grant.users[member])
    return found


@inline
def _best_free(feedback: Feedback, cell: int, grant: Struct, booked: Structs) -> int:
    """For the weakest member, among those that no other of `booked` has, if there are any."""
    best, highest = 0, (False, -1.0)
    for subband, repeat in enumerate(feedback.repeats[cell]):
        merit = not booked[subband].reserved, feedback.sinr[grant.users[grant.count - 1], subband]
        if not repeat.reserved and merit > highest:
            best, highest = subband, merit
    return best


@inline
def _keep_claimants(bookings: Bookings, seats: Structs, cell: int, repeat: Struct, airtime: float) -> None:
    kept = 0
    for member in range(repeat.count):
        seat = repeat.users[member]
        if _claims(bookings, seats, cell, seat):
            repeat.users[kept], repeat.shares[kept] = seat, repeat.shares[member]
            repeat.rates_bps[kept], bookings.is_booked[seat] = airtime * repeat.rates_bps[member], True
            kept += 1
    repeat.count = kept


@subroutine
def book_afresh(
    bookings: Bookings, phy: Struct, feedback: Feedback, block: Struct, cell: int, seat: int
) -> None:
    """As a new block, on the first free subbands that have a rate. With none, it waits another round trip."""
    wanted_bps, block.heard_bps, block.retransmissions = block.sent_bps, 0.0, 0
    free_power = len(feedback.repeats[cell]) + 1e-6  # under a total budget, other repeats may hold it all
    for repeat in feedback.repeats[cell]:
        free_power -= _power_of(bookings, repeat) if repeat.reserved else 0.0
    for subband in range(len(feedback.repeats[cell]) // bookings.beams):
        repeat = feedback.repeats[cell, subband * bookings.beams]
        if not repeat.reserved and wanted_bps > 0 and free_power >= 1:
            repeat.count, repeat.users[0], repeat.shares[0], repeat.open_share = 1, seat, 1.0, 0.0
            set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
            send_fixed_rates(phy, feedback.fixed, repeat)
            repeat.reserved = repeat.rates_bps[0] > 0
            wanted_bps, free_power = wanted_bps - repeat.rates_bps[0], free_power - repeat.reserved
            bookings.is_booked[seat] |= repeat.reserved
