"""The search for sets of one or two in a small cell, where it is quickest to bound them all.

The users meet like the teams of a league: in each round, everyone is paired with the user that many lanes
further on. Unless the power split goes by priorities, the pairs' rates need not wait for an earlier grant.
A bound's last bits are a tag that names its set, so the highest bound tells who has it.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Struct, inline, keep_loops_short, subroutine
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    first_lane,
    holds_anywhere,
    lane_numbers,
    larger,
    largest,
    load,
    smaller,
    spread,
    store,
    tag_of,
    tagged,
    where,
)
from noma_des.scheduling.domains import FIXED, OPTIMAL, Domain
from noma_des.scheduling.search.efficiency import SINR_SLACK, to_efficiencies
from noma_des.scheduling.search.exact import challenge
from noma_des.scheduling.search.screen import (
    BITS,
    BOOST,
    BOUNDS,
    FAVOURITE,
    LANE,
    MOST_IN_LEAGUE,
    NO_SET,
    PRIORITY,
    RANK,
    RIVALS,
    TINY,
    WEIGHT,
    Screen,
    to_screen_units,
)

LEAST = 1e-35  # keeps a bound of 0 from becoming a subnormal number, which a processor may flush


@inline
def bound_league(screen: Screen, rules: Struct, first: int, end: int) -> None:
    """Bound every set's score on these subbands of the table, and note each one's favourite and rivals."""
    columns, rounds, splits, users = rules.columns, rules.rounds, rules.splits, rules.packed_users
    has_weights = spread(rules.weighted > 0)
    bits, bounds = first * rules.bits_width, first * rules.bounds_width
    for row in range(first, end):
        top = second = spread(NO_SET)
        for column in range(0, columns, WIDTH):
            priority = where(lane_numbers(column) >= users, np.nan, load(screen.users, PRIORITY, column))
            weight = where(has_weights, load(screen.users, WEIGHT, column), 1)
            value = priority * load(screen.table, BITS, bits)
            top, second = _enter(screen, bounds, value, weight, top, second)
            bits, bounds = bits + WIDTH, bounds + WIDTH
            for _ in range(splits):
                for across in range(column + 1, column + 1 + rounds):
                    value = priority * load(screen.table, BITS, bits)
                    value = value + load(screen.users, PRIORITY, across) * load(
                        screen.table, BITS, bits + WIDTH
                    )
                    set_weight = load(screen.users, WEIGHT, across) * has_weights + weight
                    top, second = _enter(screen, bounds, value, set_weight, top, second)
                    bits, bounds = bits + 2 * WIDTH, bounds + WIDTH
        favourite = largest(top)
        screen.table[FAVOURITE, row] = favourite
        store(screen.table, RIVALS, row * WIDTH, where(top == favourite, second, top))


@inline
def _enter(
    screen: Screen, start: int, value: Lanes, weight: Lanes, top: Lanes, second: Lanes
) -> tuple[Lanes, Lanes]:
    """Note a round's bounds, and keep each lane's two highest. NaN, for one who is no candidate, is lost."""
    bounds = tagged(value * larger(weight, 0) + LEAST, load(screen.table, BOUNDS, start))
    store(screen.table, BOUNDS, start, bounds)
    return larger(bounds, top), larger(smaller(top, bounds), second)


@inline
def name_members(bound: np.float32, grant: Struct) -> None:
    strong, weak = divmod(tag_of(bound), np.uint64(MOST_IN_LEAGUE))
    grant.count, grant.users[0], grant.users[1] = 1 + (strong != weak), strong, weak


@subroutine
def settle_league(domain: Domain, screen: Screen, subband: int, row: int) -> None:
    """Score exactly every other set whose bound reaches the score of the subband's grant."""
    keep_loops_short()
    rules, best = domain.rules[0], domain.grants[subband]
    bar = to_screen_units(rules, best.score)
    for start in range(row * rules.bounds_width, (row + 1) * rules.bounds_width, WIDTH):
        bounds = load(screen.table, BOUNDS, start)
        bounds = where(bounds == screen.table[FAVOURITE, row], NO_SET, bounds)
        while holds_anywhere(bounds >= bar):
            lane = first_lane(bounds >= bar)
            name_members(screen.table[BOUNDS, start + lane], domain.scratch[1])
            challenge(domain, screen, subband)
            bar = to_screen_units(rules, best.score)
            bounds = where(lane_numbers(0) == lane, NO_SET, bounds)


ANY_SINR = 1e30
WHOLE = 2.0**23  # added to a whole number, it leaves that number in a float32's last bits


class Side(NamedTuple):
    """One member of sixteen pairs."""

    sinr: Lanes
    factor: Lanes  # its share of the power is its factor over the sum of both
    boost: Lanes
    lane: Lanes


@subroutine
def rate_pairs(screen: Screen, rules: Struct, phy: Struct, first: int, end: int) -> None:
    """Fill in the table for these subbands: the members' bit/s/Hz, and the tags that name them.

    For each column of users there come the users alone, and then the rounds under each power split.
    """
    power, rounds, splits, residual = rules.power, rules.rounds, rules.splits, spread(phy.residual)
    by_mean, asks_decoders, columns = phy.by_mean, phy.asks_decoders, rules.columns
    bits, bounds, has_steps = 0, 0, rules.has_stepped_sinr
    for subband in range(first, end):
        for column in range(0, columns, WIDTH):
            own = side_of(screen, subband, column)
            store(screen.table, BITS, bits, own.sinr * own.boost)
            store(screen.table, BOUNDS, bounds, _tag(own, own))
            bits, bounds = bits + WIDTH, bounds + WIDTH
            for split in range(splits):
                ratio = spread(rules.ratios[split])
                for across in range(column + 1, column + 1 + rounds):
                    other = side_of(screen, subband, across)
                    rank, other_rank = own.sinr, other.sinr
                    if by_mean:
                        rank, other_rank = load(screen.users, RANK, column), load(screen.users, RANK, across)
                    elif has_steps:
                        rank, other_rank = _untied(own), _untied(other)
                    is_first = rank > other_rank
                    strong, weak = _either(is_first, own, other), _either(is_first, other, own)
                    if power == OPTIMAL:
                        a, b = load(screen.users, PRIORITY, column), load(screen.users, PRIORITY, across)
                        c_s, c_w = where(is_first, a, b), where(is_first, b, a)
                        first_sinr, second_sinr = optimal_sinrs(strong, weak, c_s, c_w, residual)
                    else:
                        if power == FIXED:
                            strong, weak = fixed_factors(strong, weak, ratio)
                        first_sinr, second_sinr = pair_sinrs(strong, weak, residual, asks_decoders)
                    own_sinr = where(is_first, first_sinr, second_sinr)
                    other_sinr = where(is_first, second_sinr, first_sinr)
                    # Where float32 cannot tell who is the stronger, the exact score must.
                    store(screen.table, BITS, bits, where(rank == other_rank, ANY_SINR, own_sinr))
                    store(screen.table, BITS, bits + WIDTH, where(rank == other_rank, ANY_SINR, other_sinr))
                    store(screen.table, BOUNDS, bounds, _tag(strong, weak))
                    bits, bounds = bits + 2 * WIDTH, bounds + WIDTH
    to_efficiencies(phy, screen.table, 0, bits)


@inline
def side_of(screen: Screen, subband: int, column: int) -> Side:
    sinr, factor = load(screen.sinr, subband, column), load(screen.factor, subband, column)
    return Side(sinr, factor, load(screen.users, BOOST, column), load(screen.users, LANE, column))


@inline
def _untied(side: Side) -> Lanes:
    """A rank in which the lower lane wins a tie, by far less than a report's step."""
    return side.sinr - side.sinr * (side.lane * 2.0**-20)


@inline
def _either(mask: Lanes, a: Side, b: Side) -> Side:
    sinr, factor = where(mask, a.sinr, b.sinr), where(mask, a.factor, b.factor)
    return Side(sinr, factor, where(mask, a.boost, b.boost), where(mask, a.lane, b.lane))


@inline
def fixed_factors(strong: Side, weak: Side, ratio: Lanes) -> tuple[Side, Side]:
    strong = Side(strong.sinr, spread(1), strong.boost, strong.lane)
    return strong, Side(weak.sinr, ratio, weak.boost, weak.lane)


@inline
def _tag(strong: Side, weak: Side) -> Lanes:
    return strong.lane * MOST_IN_LEAGUE + (weak.lane + WHOLE)


@inline
def pair_sinrs(strong: Side, weak: Side, residual: Lanes, asks_decoders: bool) -> tuple[Lanes, Lanes]:
    """Eq. 4, with its fraction multiplied through by the sum of the factors."""
    factor_sum, strong_gain = strong.factor + weak.factor, strong.sinr * strong.boost
    strong_sinr = strong.factor * strong_gain / (factor_sum + weak.factor * residual * strong.sinr)
    weak_sinr = weak.factor * (weak.sinr * weak.boost) / (factor_sum + strong.factor * weak.sinr)
    if asks_decoders:  # the strong user must decode the weak one's signal too
        weak_sinr = smaller(weak.factor * strong_gain / (factor_sum + strong.factor * strong.sinr), weak_sinr)
    return strong_sinr, weak_sinr


@inline
def optimal_sinrs(strong: Side, weak: Side, c_s: Lanes, c_w: Lanes, residual: Lanes) -> tuple[Lanes, Lanes]:
    """With perfect SIC, which no residual betters. A pair that is no candidate gets 0."""
    share, can_pair = optimal_share(strong.sinr, weak.sinr, c_s, c_w)
    can_pair = where(residual, 1, can_pair)
    weak_sinr = (1 - share) * weak.sinr / (share * weak.sinr + 1)
    return where(can_pair, share * strong.sinr, 0), where(can_pair, weak_sinr, 0)


@inline
def optimal_share(g_s: Lanes, g_w: Lanes, c_s: Lanes, c_w: Lanes) -> tuple[Lanes, Lanes]:
    """The strong user's share under the optimal split with perfect SIC, and whether the two share at all."""
    share = smaller(larger((c_s / g_w - c_w / g_s) / larger(c_w - c_s, 0), 0), 1)
    strong_keeps_some = c_s * g_s * SINR_SLACK >= c_w * g_w
    weak_gets_some = c_w * g_w * (1 + 1 / g_s) * SINR_SLACK >= (g_w + 1) * c_s
    # A priority rounded up to TINY no longer tells whether the two can pair.
    return share, larger(strong_keeps_some * weak_gets_some, smaller(c_w, c_s) <= TINY)
