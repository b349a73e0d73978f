"""The walk's upper bounds on scores, in float32, for sixteen users at once. docs/search.md derives them.

A set is built from its strongest user down. Given the members so far, `bound_sets` bounds the score of
adding each possible next member, and the score of every larger set that would start that way.
The search is exact as long as these are never too low. How tight they are only affects its speed.
"""

from noma_des.compiled.functions import log2
from noma_des.compiled.kernel import Struct, inline
from noma_des.compiled.lanes import Lanes, lane_numbers, larger, load, smaller, spread, store, where
from noma_des.scheduling.search.bands import Band, members_pay
from noma_des.scheduling.search.efficiency import SINR_SLACK, SLACK_BITS, most_efficiency, shannon_bits
from noma_des.scheduling.search.screen import (
    BEYOND,
    BOOST,
    NO_BOUND,
    NO_SET,
    PRIORITY,
    RANK,
    SLACK,
    TINY,
    VALUE,
    WEIGHT,
    Screen,
)
from noma_des.scheduling.state import FTPA, OPTIMAL


@inline
def bound_sets(
    screen: Screen,
    rules: Struct,
    phy: Struct,
    subband: int,
    members: Struct,
    count: int,
    column: int,
    band: Band,
) -> Lanes:
    """Bound the score of the first `count` members plus each user of a column; store VALUE and BEYOND."""
    sinr, priority = load(screen.sinr, subband, column), load(screen.users, PRIORITY, column)
    ceiling, weight = where(priority > 0, NO_BOUND, NO_SET), load(screen.users, WEIGHT, column)
    lowest_priority = priority
    for member in range(count):
        user = members[member]
        ceiling = where(lane_numbers(column) == user, NO_SET, ceiling)
        weight = weight + screen.users[WEIGHT, user]
        lowest_priority = smaller(lowest_priority, screen.users[PRIORITY, user])
    if count:
        last = members[count - 1]
        if phy.by_rank:
            ceiling = where(load(screen.users, RANK, column) > screen.users[RANK, last], NO_SET, ceiling)
        else:
            ceiling = where(sinr > screen.sinr[subband, last], NO_SET, ceiling)

    value = beyond = spread(0)
    room = rules.max_users - count - 1
    for split in range(rules.splits):
        ratio = rules.ratios[split]
        if count == 0:
            alone = most_efficiency(phy, sinr * load(screen.users, BOOST, column))
            now, claims = (
                priority * alone,
                load(screen.claim, subband, column) if rules.power == FTPA else spread(1),
            )
        elif rules.power == OPTIMAL:
            g_s, c_s = spread(screen.sinr[subband, last]), spread(screen.users[PRIORITY, last])
            share, can_pair = optimal_share(g_s, sinr, c_s, priority)
            weak_gains = log2((sinr + 1) / (share * sinr + 1)) + SLACK_BITS
            strong_loses = log2((g_s + 1) / (share * g_s + 1)) - SLACK_BITS
            now = priority * weak_gains - c_s * strong_loses + screen.users[VALUE + count - 1, last]
            ceiling, claims = where(larger(can_pair, phy.residual), ceiling, NO_SET), spread(0)
        else:
            now, claims = _value(screen, rules, phy, subband, members, count, column, ratio, spread(0))
        value = larger(value, now)

        if room:
            least, most = spread(band.low_claim), spread(room * band.high_claim)
            their_sinr = spread(band.high_sinr) if phy.by_rank else smaller(sinr, band.high_sinr)
            if rules.power != FTPA:
                least, most = spread(ratio ** (count + 1)), spread(room * ratio ** (rules.max_users - 1))
            if rules.power != OPTIMAL:
                their_sinr = most * their_sinr / (most + claims + claims * their_sinr)
            if members_pay(rules, phy):
                later = now + larger(band.priority * SLACK - lowest_priority, 0) * shannon_bits(their_sinr)
            else:
                later = _value(screen, rules, phy, subband, members, count, column, ratio, least)[0]
                later = later + most_efficiency(phy, their_sinr * band.boost) * (room * band.priority)
            later = _weighted(rules, later, weight + max(band.weight, room * band.weight))
            beyond = larger(beyond, later)
    if room:
        store(screen.users, VALUE + count, column, value)
        store(screen.users, BEYOND + count, column, smaller(beyond, ceiling))
    return smaller(_weighted(rules, value, weight), ceiling)


@inline
def _weighted(rules: Struct, value: Lanes, weight: Lanes) -> Lanes:
    return value * larger(weight, 0) if rules.weighted else value


@inline
def _value(
    screen: Screen,
    rules: Struct,
    phy: Struct,
    subband: int,
    members: Struct,
    count: int,
    column: int,
    ratio: float,
    left_over: Lanes,
) -> tuple[Lanes, Lanes]:
    """sum(c rate) by Eq. 4, and the sum of the claims, if newcomers take the claim `left_over`.

    A member's share is its claim over the sum of all, which Eq. 4's fraction is multiplied through by.
    """
    is_ftpa = rules.power == FTPA
    new_claim = load(screen.claim, subband, column) if is_ftpa else spread(ratio**count)
    weaker = new_claim
    for member in range(count):
        weaker = weaker + (screen.claim[subband, members[member]] if is_ftpa else ratio**member)
    claims, whole = weaker, weaker + left_over
    value = stronger = spread(0)
    for member in range(count):
        user = members[member]
        claim = spread(screen.claim[subband, user] if is_ftpa else ratio**member)
        interference = stronger
        if phy.residual:
            weaker = new_claim
            for later in range(member + 1, count):
                weaker = weaker + (screen.claim[subband, members[later]] if is_ftpa else ratio**later)
            interference = stronger + weaker * phy.residual
        sinr, boost = screen.sinr[subband, user], screen.users[BOOST, user]
        own_sinr = claim * (sinr * boost) / (whole + interference * sinr)
        value = value + most_efficiency(phy, own_sinr) * screen.users[PRIORITY, user]
        stronger = stronger + claim
    own = load(screen.sinr, subband, column)
    own_sinr = new_claim * own * load(screen.users, BOOST, column) / (whole + stronger * own)
    if count and phy.asks_decoders:  # the member before must decode this layer too
        own_sinr = smaller(new_claim * (sinr * boost) / (whole + stronger * sinr), own_sinr)
    return value + most_efficiency(phy, own_sinr) * load(screen.users, PRIORITY, column), claims


@inline
def optimal_share(g_s: Lanes, g_w: Lanes, c_s: Lanes, c_w: Lanes) -> tuple[Lanes, Lanes]:
    """The strong user's share under the optimal split with perfect SIC, and whether the two share at all."""
    share = smaller(larger((c_s / g_w - c_w / g_s) / larger(c_w - c_s, 0), 0), 1)
    strong_keeps_some = c_s * g_s * SINR_SLACK >= c_w * g_w
    weak_gets_some = c_w * g_w * (1 + 1 / g_s) * SINR_SLACK >= (g_w + 1) * c_s
    # A priority rounded up to TINY no longer tells whether the two can pair.
    return share, larger(strong_keeps_some * weak_gets_some, smaller(c_w, c_s) <= TINY)
