"""Upper bounds on scores, in float32, for sixteen users at once. docs/performance.md derives them.

A set is built from its strongest user down. Given the members so far, `bound_sets` bounds the score of
adding each possible next member, and the score of every larger set that would start that way.
The search is exact as long as these are never too low. How tight they are only affects its speed.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.functions import log2
from noma_des.compiled.kernel import Struct, inline
from noma_des.compiled.lanes import WIDTH, Lanes, larger, largest, load, smaller, spread, store, where
from noma_des.link.rates import SHANNON
from noma_des.scheduling.search.screen import (
    BOOST,
    INDEX,
    IS_CANDIDATE,
    PRIORITY,
    SINR_SLACK,
    SLACK,
    SLACK_BITS,
    TINY,
    WEIGHT,
    Screen,
    most_efficiency,
)
from noma_des.scheduling.state import FIXED, FTPA, OPTIMAL

NO_SET, NO_BOUND = np.float32(-1), np.float32(3e38)  # below and above every bound


class Extremes(NamedTuple):
    """The most that any further member could bring."""

    priority: np.float32
    weight: np.float32
    claim: np.float32


@inline
def extremes(screen: Screen, rules: Struct, subband: int) -> Extremes:
    if rules.max_users == 1:
        return Extremes(np.float32(0), np.float32(0), np.float32(0))
    priority = weight = claim = spread(0)
    for column in range(0, rules.columns, WIDTH):
        priority = larger(load(screen.users, PRIORITY, column), priority)
        weight = larger(load(screen.users, WEIGHT, column), weight)
        claim = larger(load(screen.claim, subband, column) * load(screen.users, IS_CANDIDATE, column), claim)
    return Extremes(largest(priority), largest(weight), largest(claim))


@inline
def bound_sets(
    screen: Screen,
    rules: Struct,
    phy: Struct,
    subband: int,
    members: Struct,
    count: int,
    column: int,
    most: Extremes,
) -> Lanes:
    """Bound the score of the first `count` members plus each user of a column; store `value` and `beyond`."""
    sinr, priority = load(screen.sinr, subband, column), load(screen.users, PRIORITY, column)
    claim = load(screen.claim, subband, column) if rules.power == FTPA else spread(rules.fixed_ratio**count)
    allowed, weight = load(screen.users, IS_CANDIDATE, column), load(screen.users, WEIGHT, column)
    lowest_priority, claims = priority, claim
    for member in range(count):
        user = members[member]
        allowed = where(load(screen.users, INDEX, column) == user, 0, allowed)
        weight = weight + screen.users[WEIGHT, user]
        lowest_priority = smaller(lowest_priority, screen.users[PRIORITY, user])
        claims = claims + _claim(screen, rules, subband, user, member)

    if count == 0:
        value = priority * load(screen.alone, subband, column)
    else:
        last = members[count - 1]
        allowed = allowed * (sinr <= screen.sinr[subband, last])
        if rules.power == OPTIMAL:
            last_sinr, last_priority = (
                spread(screen.sinr[subband, last]),
                spread(screen.users[PRIORITY, last]),
            )
            gain, can_pair = optimal_gain(last_sinr, sinr, last_priority, priority)
            value = gain + screen.value[count - 1, last]
            allowed = allowed * can_pair if phy.residual == 0 else allowed
        else:
            value = _value_by_claims(screen, rules, phy, subband, members, count, column, claim, claims)

    room = rules.max_users - count - 1
    if room:
        newcomers = (
            room * most.claim if rules.power == FTPA else room * rules.fixed_ratio ** (rules.max_users - 1)
        )
        their_sinr = sinr if rules.power == OPTIMAL else smaller(sinr, newcomers / claims)
        if rules.power == OPTIMAL or (phy.model == SHANNON and phy.residual == 0 and not phy.boosted):
            # What newcomers gain, the members lose.
            extra = (most.priority * SLACK - lowest_priority) * most_efficiency(phy, their_sinr)
        else:
            extra = room * most.priority * most_efficiency(phy, their_sinr * rules.max_boost)
        beyond = weighted(rules, value + extra, weight + room * most.weight)
        store(screen.value, count, column, value)
        store(screen.beyond, count, column, where(allowed, beyond, NO_SET))
    return where(allowed, weighted(rules, value, weight), NO_SET)


@inline
def weighted(rules: Struct, value: Lanes, weight: Lanes) -> Lanes:
    """Bounds on scores. One that float32 has made NaN rules nothing out."""
    return smaller(value * larger(weight, 0) if rules.weighted else value, NO_BOUND)


@inline
def _claim(screen: Screen, rules: Struct, subband: int, user: int, place: int) -> Lanes:
    """A member's share is its claim over the sum of the set's claims."""
    return spread(rules.fixed_ratio**place) if rules.power == FIXED else spread(screen.claim[subband, user])


@inline
def _value_by_claims(
    screen: Screen,
    rules: Struct,
    phy: Struct,
    subband: int,
    members: Struct,
    count: int,
    column: int,
    new_claim: Lanes,
    claims: Lanes,
) -> Lanes:
    """sum(c rate) by Eq. 4, with its fraction multiplied through by the sum of the claims."""
    value = stronger = spread(0)
    for member in range(count):
        user = members[member]
        sinr, claim = screen.sinr[subband, user], _claim(screen, rules, subband, user, member)
        interference = stronger
        if phy.residual:
            weaker = new_claim
            for later in range(member + 1, count):
                weaker = weaker + _claim(screen, rules, subband, members[later], later)
            interference = stronger + weaker * phy.residual
        own_sinr = claim * sinr / (claims + interference * sinr) * screen.users[BOOST, user]
        value = value + most_efficiency(phy, own_sinr) * screen.users[PRIORITY, user]
        stronger = stronger + claim
    sinr = load(screen.sinr, subband, column)
    own_sinr = new_claim * sinr / (claims + stronger * sinr) * load(screen.users, BOOST, column)
    return value + most_efficiency(phy, own_sinr) * load(screen.users, PRIORITY, column)


@inline
def optimal_gain(g_s: Lanes, g_w: Lanes, c_s: Lanes, c_w: Lanes) -> tuple[Lanes, Lanes]:
    """What a weaker user adds under the optimal split with perfect SIC, and whether the two share at all."""
    share = smaller(larger((c_s / g_w - c_w / g_s) / larger(c_w - c_s, 0), 0), 1)
    weak_gains = log2((g_w + 1) / (share * g_w + 1)) + SLACK_BITS
    strong_loses = log2((g_s + 1) / (share * g_s + 1)) - SLACK_BITS
    strong_keeps_some = c_s * g_s * SINR_SLACK >= c_w * g_w
    weak_gets_some = c_w * g_w * (1 + 1 / g_s) * SINR_SLACK >= (g_w + 1) * c_s
    # A priority rounded up to TINY no longer tells whether the two can pair.
    can_pair = larger(strong_keeps_some * weak_gets_some, smaller(c_w, c_s) <= TINY)
    return c_w * weak_gains - strong_loses * c_s, can_pair
