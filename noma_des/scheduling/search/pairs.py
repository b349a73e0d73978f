"""The search's first walk, for sets of one or two in a cell whose users fit in one set of lanes.

Here it is quicker to bound every pair than to wait for the bounds that would skip some. The users meet
like the teams of a league: in each round, everyone is paired with the user that many lanes further on.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Struct, inline
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    first_lane,
    in_lane,
    larger,
    largest,
    load,
    rotated,
    smaller,
    spread,
    where,
)
from noma_des.scheduling.search.bounds import NO_BOUND, NO_SET, optimal_gain, weighted
from noma_des.scheduling.search.screen import (
    BOOST,
    INDEX,
    IS_CANDIDATE,
    PRIORITY,
    WEIGHT,
    Screen,
    most_efficiency,
)
from noma_des.scheduling.state import FIXED, OPTIMAL

ROUNDS = WIDTH // 2


class Side(NamedTuple):
    """One member of sixteen pairs."""

    sinr: Lanes
    claim: Lanes  # under the optimal split, its bit/s/Hz alone
    boosted: Lanes  # its SINR as the outer loop corrects it
    priority: Lanes


@inline
def favourite_pair(screen: Screen, rules: Struct, phy: Struct, subband: int, best: Struct) -> np.float32:
    """Put the set with the highest bound in `best`, and return the second highest bound."""
    lane, alone = load(screen.users, INDEX, 0), load(screen.alone, subband, 0)
    claim = alone if rules.power == OPTIMAL else load(screen.claim, subband, 0)
    sinr = load(screen.sinr, subband, 0)
    own = other = Side(sinr, claim, sinr * load(screen.users, BOOST, 0), load(screen.users, PRIORITY, 0))
    weight = other_weight = load(screen.users, WEIGHT, 0)
    is_candidate = other_is_candidate = load(screen.users, IS_CANDIDATE, 0)
    top = where(is_candidate, weighted(rules, own.priority * alone, weight), NO_SET)
    second, top_round = spread(NO_SET), spread(0)
    for round_ in range(1, ROUNDS + 1 if rules.max_users == 2 else 1):
        other = Side(
            rotated(other.sinr), rotated(other.claim), rotated(other.boosted), rotated(other.priority)
        )
        other_weight, other_is_candidate = rotated(other_weight), rotated(other_is_candidate)
        value = _value(rules, phy, own, other)
        # Where float32 cannot tell who is the stronger, the second walk must.
        bounds = where(own.sinr == other.sinr, NO_BOUND, weighted(rules, value, weight + other_weight))
        allowed = is_candidate * other_is_candidate
        if round_ == ROUNDS:  # in which each pair meets twice
            allowed = where(lane >= ROUNDS, 0, allowed)
        bounds = where(allowed, bounds, NO_SET)
        top_round = where(bounds > top, round_, top_round)
        second, top = larger(smaller(bounds, top), second), larger(bounds, top)

    first = first_lane(top == largest(top))
    partner = int(in_lane(top_round, first))
    best.count, best.users[0], best.users[1] = 1 + (partner > 0), first, (first + partner) % WIDTH
    return np.float32(largest(where(lane == first, second, top)))


@inline
def _value(rules: Struct, phy: Struct, a: Side, b: Side) -> Lanes:
    """At least sum(c rate). A pair that is no candidate gets 0."""
    a_is_stronger = a.sinr > b.sinr
    if rules.power == OPTIMAL:
        c_s, c_w = where(a_is_stronger, a.priority, b.priority), where(a_is_stronger, b.priority, a.priority)
        gain, can_pair = optimal_gain(larger(a.sinr, b.sinr), smaller(a.sinr, b.sinr), c_s, c_w)
        value = c_s * larger(a.claim, b.claim) + gain
        return value if phy.residual else value * can_pair
    a_claim, b_claim = a.claim, b.claim
    if rules.power == FIXED:
        a_claim = where(a_is_stronger, 1, rules.fixed_ratio)
        b_claim = where(a_is_stronger, rules.fixed_ratio, 1)
    # Eq. 4, with its fraction multiplied through by the sum of the claims.
    claims = a_claim + b_claim
    a_sinr = a_claim * a.boosted / (claims + where(a_is_stronger, phy.residual, 1) * b_claim * a.sinr)
    b_sinr = b_claim * b.boosted / (claims + where(a_is_stronger, 1, phy.residual) * a_claim * b.sinr)
    return a.priority * most_efficiency(phy, a_sinr) + b.priority * most_efficiency(phy, b_sinr)
