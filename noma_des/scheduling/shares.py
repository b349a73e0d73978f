"""Dealing each cell's subbands out to its slices, and what their guaranteed flows are owed out of those.

A slice's fair part is `clip(level * weight, min_share, max_share)`, at the level at which the parts of the
slices with data fill the band. Debts to its guaranteed flows raise its `min_share`, as far as the others'
allow. What one of them leaves is dealt again among the others, by the same rule. Subbands are whole, so each
slice keeps an account of what it got above or below its part.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import REPEATING, Demand
from noma_des.link.grants import (
    ONE_MORE,
    Feedback,
    Grants,
    barred,
    count_headroom,
    share_between,
    total_rate_bps,
)
from noma_des.scheduling.domains import COVERED, MOST_FAVOUR, NOBODYS, is_free, note_rates
from noma_des.scheduling.score import expect_rates

MEMORY_TTIS = 8  # a slice's account holds at most so many TTIs of the whole band, either way

# Of one slice in one cell. All but the shares and the weight count subbands.
SHARE = np.dtype(
    [
        ("min_share", "f8"),
        ("max_share", "f8"),
        # These two are weighted by each TTI's airtime.
        ("credit", "f8"),  # what it has had less than its parts
        ("room", "f8"),  # what it has had less than its max_share
        # The rest is of the present TTI.
        ("weight", "f8"),  # the sum of the factors of its users with data
        ("needed", "f8"),  # for its debts
        ("least", "f8"),
        ("part", "f8"),
        ("held", "i8"),
        ("dealt", "i8"),  # in the latest round, and not yet used
        ("wants_more", "?"),
        ("is_in", "?"),  # it takes part in the next round
        ("is_bounded", "?"),  # by one of its shares, while the level is sought
    ],
    align=True,
)
USED, MISSED = range(2)
PAID = math.inf  # in place of the score of a subband that went to a guarantee


@lasting
class Shares(NamedTuple):
    """Slices are numbered from 1, and 0 stands for the whole cell."""

    by_cell: Structs  # (cell, slice) of SHARE
    rules: Structs  # (slice, cell), where row 0 has those of the whole cells
    users: Structs  # the scheduler's, by seat
    claims: Structs  # by seat
    phy: Structs
    totals: Floats  # (USED or MISSED, slice): subbands times airtime, since they were last logged
    most_airtime: float  # of any TTI
    has_guarantees: bool
    can_move_power: bool


@kernel
def deal(
    shares: Shares, is_first: bool, seats: Structs, demand: Demand, feedback: Feedback, grants: Grants
) -> int:
    """Set whose `turn` each free subband is. Returns a mask of the slices that have any."""
    airtime, mask = feedback.subband_hz / shares.rules[0, 0].mean_subband_hz, 0
    if is_first:
        _begin(shares, seats, demand, feedback, grants)
    if shares.phy[0].is_uplink:
        count_headroom(feedback.headroom, len(seats), grants.sets)
    _see_who_wants_more(shares, seats, grants)
    for cell, sets in enumerate(grants.sets):
        slices, rules = shares.by_cell[cell], shares.rules[:, cell]
        if is_first:
            _find_parts(slices, len(sets))
        for number, own in enumerate(slices):
            used = rules[number].subbands_used if own.dealt else 0
            own.held += used
            if own.is_in and (used < own.dealt or not own.wants_more):
                own.is_in, own.part = False, min(own.part, own.held)
            own.dealt = rules[number].subbands_used = 0
        _find_parts(slices, len(sets))
        powered = _spare_power(sets, grants.power[cell]) if shares.can_move_power else len(sets)
        _count_out(slices, len(sets), powered, airtime)
        mask |= _lay_out(slices, rules, sets)
    if mask and shares.has_guarantees:
        _pay_debts(shares, seats, feedback, grants)
    if not mask:
        _sum_up(grants)
    return mask


@inline
def _begin(shares: Shares, seats: Structs, demand: Demand, feedback: Feedback, grants: Grants) -> None:
    shares.phy[0].subband_hz = feedback.subband_hz
    for cell, sets in enumerate(grants.sets):
        slices = shares.by_cell[cell]
        for own in slices:
            own.weight, own.needed, own.part, own.held, own.dealt, own.is_in = 0.0, 0.0, 0.0, 0, 0, False
        for subband, repeat in enumerate(feedback.repeats[cell]):
            grant = sets[subband]
            grant.count, grant.turn, grant.reserved, grant.is_spare = 0, NOBODYS, False, True
            grants.power[cell, subband] = 0.0
            if repeat.reserved:
                sets[subband] = repeat
                grant.turn, grant.is_spare = shares.users[repeat.users[0]].slice, False
                slices[grant.turn].held += 1
                grants.power[cell, subband] = share_between(grant, 0, grant.count)
    for seat in range(len(seats)):
        user, claim, reasons = shares.users[seat], shares.claims[seat], barred(seats, feedback, seat)
        user.due_bps, user.favour = claim.due_bps, MOST_FAVOUR**claim.urgency if claim.urgency else 1.0
        user.demand_bps, grants.granted_bps[seat] = (
            0.0 if reasons else demand.backlog_bits[seat] / user.tti_s,
            0.0,
        )
        if user.demand_bps or reasons & REPEATING:
            own = shares.by_cell[seats[seat].cell, user.slice]
            own.weight, own.is_in = own.weight + user.factor, True
            if claim.owed_bps and user.demand_bps and feedback.subband_hz:
                subband_bps = feedback.subband_hz * math.log2(1 + feedback.mean_sinr[seat])
                own.needed += np.ceil(claim.owed_bps / max(subband_bps, 1e-9))
    for slices in shares.by_cell:
        _raise_least_shares(slices, grants.sets.shape[1])


@inline
def _raise_least_shares(slices: Structs, subbands: int) -> None:
    """Towards what each slice needs. A guess will do for that, since a debt grows until it is paid."""
    unpromised, lack = float(subbands), 0.0
    for own in slices:
        own.least = own.min_share * subbands * own.is_in
        own.needed = max(min(own.needed, own.max_share * subbands), own.least)
        unpromised, lack = unpromised - own.least, lack + own.needed - own.least
    if lack:
        for own in slices:
            own.least += (own.needed - own.least) * min(max(unpromised, 0.0) / lack, 1.0)


@inline
def _spare_power(sets: Structs, power: Floats) -> int:
    """For how many more subbands there is power. A class may have moved some to those that are used."""
    left, empty = len(sets) * (1 + 1e-6), 0
    for each in power:
        left, empty = left - each, empty + (not each)
    if left < empty:
        for grant in sets:
            grant.is_spare = False
    return max(int(left), 0)


@inline
def _see_who_wants_more(shares: Shares, seats: Structs, grants: Grants) -> None:
    for slices in shares.by_cell:
        for own in slices:
            own.wants_more = False
    for seat in range(len(seats)):
        user = shares.users[seat]
        user.earlier_bps = grants.granted_bps[seat]
        if user.earlier_bps < user.demand_bps * COVERED:
            shares.by_cell[seats[seat].cell, user.slice].wants_more = True


@inline
def _is_used(grant: Struct) -> bool:
    return bool(grant.reserved or total_rate_bps(grant) > 0)


@inline
def _find_parts(slices: Structs, subbands: int) -> None:
    """Of those who are in, from what the others leave. Each step settles those furthest out of bounds."""
    for own in slices:
        own.is_bounded = not own.is_in
    while True:
        left, weight, excess, has_changed = float(subbands), 0.0, 0.0, False
        for own in slices:
            left, weight = (left - own.part, weight) if own.is_bounded else (left, weight + own.weight)
        for own in slices:
            if not own.is_bounded:
                wanted = left * own.weight / weight
                own.part = min(max(wanted, own.least), own.max_share * subbands)
                excess += wanted - own.part
        for own in slices:
            if not own.is_bounded and (left * own.weight / weight - own.part) * excess > 0:
                own.is_bounded = has_changed = True
        if not has_changed:
            return


@inline
def _count_out(slices: Structs, subbands: int, powered: int, airtime: float) -> None:
    """Each free subband counts for the slice that is furthest below its part, if its max_share allows."""
    free, whole = subbands, 0
    for own in slices:  # most of them can go at once
        if own.is_in and airtime:
            most = min(own.part + own.credit / airtime, own.max_share * subbands + own.room / airtime)
            own.dealt = max(int(most) - own.held, 0)
        free, whole = free - own.held, whole + own.dealt
    free = min(free, powered)
    if whole > free:
        for own in slices:
            own.dealt = whole = 0
    for _ in range(free - whole):
        best, highest = 0, -math.inf
        for number, own in enumerate(slices):
            taken = own.held + own.dealt
            if own.is_in and (taken + 1 - own.max_share * subbands) * airtime <= own.room + 1e-9:
                lack = own.credit + (own.part - taken) * airtime
                if lack > highest:
                    best, highest = number, lack
        if not best:
            return
        slices[best].dealt += 1


@inline
def _lay_out(slices: Structs, rules: Structs, sets: Structs) -> int:
    """Side by side, in the slices' order. Returns the mask of those that have any."""
    subband = mask = 0
    for number in range(1, len(slices)):
        left, rules[number].first_subband = slices[number].dealt, subband
        mask |= (left > 0) << number
        while left and subband < len(sets):
            grant, subband = sets[subband], subband + 1
            if not _is_used(grant):
                grant.count, grant.turn, left = 0, number, left - 1
            elif not grant.reserved:
                grant.turn = NOBODYS
        rules[number].end_subband = subband
    return mask


@inline
def _sum_up(grants: Grants) -> None:
    """Each slice has added up only what it decided last."""
    for cell, sets in enumerate(grants.sets):
        used = total_power = 0.0
        for subband, grant in enumerate(sets):
            if grant.reserved:
                grants.power[cell, subband] = share_between(grant, 0, grant.count) * (
                    total_rate_bps(grant) > 0
                )
            power = grants.power[cell, subband]
            used, total_power = used + (power > 0), total_power + power
        grants.usage[cell, 0], grants.usage[cell, 1] = used, total_power


@inline
def _pay_debts(shares: Shares, seats: Structs, feedback: Feedback, grants: Grants) -> None:
    """A user who is behind its guarantee gets the best of its slice's subbands, before any policy is asked.

    They go in proportional fair's order, which matters if there are too few subbands for all of them.
    """
    users, subbands = shares.users[: len(seats)], grants.sets.shape[1]
    for user in users:
        user.precedence = 0.0
        if user.earlier_bps < min(shares.claims[user.seat].owed_bps, user.demand_bps) * COVERED:
            mean_sinr = feedback.sinr[user.seat, :subbands].sum() / subbands
            user.precedence = math.log1p(mean_sinr) / max(user.average_bps, 1e-9)
    while True:
        first = users[0]
        for user in users:
            first = user if user.precedence > first.precedence else first
        if not first.precedence:
            return
        first.precedence, seat, rate_bps = 0.0, first.seat, 1.0
        while rate_bps and first.earlier_bps < min(shares.claims[seat].owed_bps, first.demand_bps) * COVERED:
            rate_bps = _take_best_subband(shares, first, seats[seat].cell, feedback, grants)
            grants.granted_bps[seat] = first.earlier_bps = min(first.earlier_bps + rate_bps, first.demand_bps)


@inline
def _take_best_subband(shares: Shares, user: Struct, cell: int, feedback: Feedback, grants: Grants) -> float:
    rules, best, highest = shares.rules[user.slice, cell], 0, -1.0
    for subband in range(rules.first_subband, rules.end_subband):
        if feedback.sinr[user.seat, subband] > highest and is_free(rules, grants.sets[cell, subband]):
            best, highest = subband, feedback.sinr[user.seat, subband]
    if highest < 0 or feedback.headroom[user.seat].left < ONE_MORE:
        return 0.0
    grant = grants.sets[cell, best]
    grant.count, grant.users[0], grant.shares[0] = 1, user.seat, 1.0
    expect_rates(shares.phy[0], feedback.fixed, feedback.sinr[:, best], feedback.boost, grant)
    if grant.rates_bps[0] > 0:
        own, grants.power[cell, best] = shares.by_cell[cell, user.slice], 1.0
        grant.turn, grant.score, grant.is_spare = NOBODYS, PAID, False
        own.held, own.dealt = own.held + 1, own.dealt - 1
        feedback.headroom[user.seat].left -= 1
    else:
        grant.count = 0
    return float(grant.rates_bps[0])


@kernel
def settle(
    shares: Shares,
    was_dealt: bool,
    known_bps: Floats,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> None:
    """After a TTI, charge each slice for the subbands that it really had."""
    airtime, subbands = feedback.subband_hz / shares.rules[0, 0].mean_subband_hz, grants.sets.shape[1]
    if not was_dealt:
        _see_who_wants_more(shares, seats, grants)
    for cell, slices in enumerate(shares.by_cell):
        _count_again(slices, shares.users, grants, cell)
    for user in shares.users[: len(seats)]:
        user.earlier_bps = 0.0
    shares.totals[USED, 0] += grants.sets.size * airtime
    for number in range(1, len(shares.rules)):
        note_rates(shares.rules[number], shares.users, seats, known_bps)
        for own in shares.by_cell[:, number]:
            most = MEMORY_TTIS * subbands
            if own.weight:
                own.credit = min(max(own.credit + (own.part - own.held) * airtime, -most), most)
            room = own.room + (own.max_share * subbands - own.held) * airtime
            own.room = min(room, shares.most_airtime * (1 - 1e-6))
            lack = own.min_share * subbands - own.held if own.held or own.wants_more else 0.0
            shares.totals[USED, number] += own.held * airtime
            shares.totals[MISSED, number] += (lack if own.wants_more else min(lack, 0.0)) * airtime
            own.weight, own.held = 0.0, 0


@inline
def _count_again(slices: Structs, users: Structs, grants: Grants, cell: int) -> None:
    """If the link has added spare subbands to a grant, or a step by shares has dealt none."""
    held = 0
    for own in slices:
        held += own.held
    if held != grants.usage[cell, 0]:
        for own in slices:
            own.held = 0
        for grant in grants.sets[cell]:
            if _is_used(grant):
                slices[users[grant.users[0]].slice].held += 1
