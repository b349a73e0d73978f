"""The exact score of one set of users on one subband, in float64. Every policy is this one formula.

A set is in order, strongest first, and its members split the subband's power. In the uplink each has its own.
"""

import math

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, keep_loops_short, subroutine
from noma_des.link.fixed_rates import expect_fixed_rates
from noma_des.link.grants import share_between
from noma_des.link.rates import set_rates
from noma_des.scheduling.domains import FTPA, OPTIMAL, UNSPLIT


@subroutine
def score_set(rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Fill in the shares, rates and score of `grant.users`: sum(c rate) * sum(w), Eqs. 6, 9 and 10."""
    keep_loops_short()
    sort_strongest_first(phy, users, sinr, grant)
    score_in_order(rules, phy, users, sinr, boost, grant)


@inline
def score_in_order(
    rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct
) -> None:
    if not split_power(rules, phy, users, sinr, boost, grant):
        grant.score = -math.inf
        return
    expect_rates(phy, users, sinr, boost, grant)
    metric = weight = 0.0
    for member in range(grant.count):
        user = users[grant.users[member]]
        metric += user.priority * grant.rates_bps[member]
        weight += user.weight
    grant.score = metric * weight if rules.weighted else metric


@inline
def expect_rates(phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Fill in what each member would get with `grant.shares`, if the reports were true."""
    set_rates(phy, sinr, boost, grant)
    if phy.has_fixed_rates:
        expect_fixed_rates(phy, users, sinr, boost, grant)


@inline
def sort_strongest_first(phy: Struct, users: Structs, sinr: Floats, grant: Struct) -> None:
    """The SIC order. Of two equal users, the lower index is the stronger."""
    for end in range(1, grant.count):
        for member in range(end, 0, -1):
            first, second = grant.users[member - 1], grant.users[member]
            if is_stronger(phy, users, sinr, first, second):
                break
            grant.users[member - 1], grant.users[member] = second, first


@inline
def is_stronger(phy: Struct, users: Structs, sinr: Floats, first: int, second: int) -> bool:
    if phy.is_uplink:
        return _is_decoded_later(phy, users[first], users[second])
    lead = users[first].mean_sinr - users[second].mean_sinr if phy.by_mean else sinr[first] - sinr[second]
    return bool(lead > 0 or (lead == 0 and first < second))


@inline
def _is_decoded_later(phy: Struct, first: Struct, second: Struct) -> bool:
    """At the base station the lowest priority goes first, and of equals the strongest, or the better off."""
    if first.rank != second.rank and not phy.by_mean:
        return bool(first.rank > second.rank)
    if first.mean_sinr != second.mean_sinr:
        return bool(first.mean_sinr < second.mean_sinr)
    if first.average_bps != second.average_bps:
        return bool(first.average_bps < second.average_bps)
    return bool(first.lane < second.lane)


@inline
def split_power(
    rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct
) -> bool:
    """Fill in `grant.shares`. False if the set is no candidate."""
    if grant.count == 1:
        grant.shares[0] = 1.0
        return True
    if rules.power == UNSPLIT:
        for member in range(grant.count):
            grant.shares[member] = 1.0
        return True
    if rules.power == OPTIMAL:
        return _split_optimally(phy.residual, users, sinr, grant)
    if rules.power == FTPA:
        grant.shares[0] = 1.0
        for member in range(1, grant.count):
            grant.shares[member] = (sinr[grant.users[member]] / sinr[grant.users[0]]) ** -rules.ftpa_decay
        _normalise(grant)
    else:
        best = _best_split(rules, phy, users, sinr, boost, grant) if rules.splits > 1 else 0
        _split_by_ratio(rules.ratios[best], grant)
    return True


@inline
def _split_by_ratio(ratio: float, grant: Struct) -> None:
    grant.shares[0] = 1.0
    for member in range(1, grant.count):
        grant.shares[member] = ratio * grant.shares[member - 1]
    _normalise(grant)


@inline
def _normalise(grant: Struct) -> None:
    total = share_between(grant, 0, grant.count)
    for member in range(grant.count):
        grant.shares[member] /= total


@subroutine
def _best_split(
    rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct
) -> int:
    """Which of `rules.ratios` gives the highest sum(c rate) on this link; the first, on a tie."""
    best, highest = 0, -math.inf
    for split in range(rules.splits):
        _split_by_ratio(rules.ratios[split], grant)
        expect_rates(phy, users, sinr, boost, grant)
        metric = 0.0
        for member in range(grant.count):
            metric += users[grant.users[member]].priority * grant.rates_bps[member]
        if metric > highest:
            best, highest = split, metric
    return best


@inline
def _split_optimally(residual: float, users: Structs, sinr: Floats, grant: Struct) -> bool:
    """Maximise sum(c rate).

    Stack the shares from the strongest user's up. With perfect SIC each boundary in the stack affects only
    the two users beside it, so the pair's answer places it, in a set of any size. A set whose boundaries
    are out of order does best without one of its users, and is no candidate.
    """
    below = 0.0
    for member in range(grant.count - 1):
        strong, weak = grant.users[member], grant.users[member + 1]
        boundary = strong_share(
            sinr[strong], sinr[weak], users[strong].priority, users[weak].priority, residual
        )
        if not below < boundary < 1:
            return False
        grant.shares[member] = boundary - below
        below = boundary
    grant.shares[grant.count - 1] = 1 - below
    return True


@inline
def strong_share(g_s: float, g_w: float, c_s: float, c_w: float, residual: float) -> float:
    """The strong user's best share in a pair. Not strictly between 0 and 1 if one user alone does better."""
    if not c_w > c_s > 0:
        return 0.0
    ratio = c_s / c_w
    if residual == 0:
        return (ratio * g_s - g_w) / (g_s * g_w * (1 - ratio))
    # The strong user's rate is log((1 + up p) / (1 - down p)), so the slope has the sign of a quadratic in p.
    gain = g_s / (1 + residual * g_s)
    up, down = (1 - residual) * gain, residual * gain
    a, b, c = g_w * up * down, g_w * (ratio * gain - (up - down)), ratio * gain - g_w
    if b >= 0 or c <= 0 or b * b <= 4 * a * c:
        return 0.0
    p = 2 * c / (math.sqrt(b * b - 4 * a * c) - b)
    if p >= 1:
        return 1.0
    shared = ratio * math.log((1 + up * p) / (1 - down * p)) + math.log((1 + g_w) / (1 + g_w * p))
    return p if shared > ratio * math.log(1 + g_s) else 1.0
