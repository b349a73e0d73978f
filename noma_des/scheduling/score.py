"""The exact score of one set of users on one subband, in float64. Every policy is this one formula."""

import math

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, keep_loops_short, subroutine
from noma_des.link.rates import efficiency, layer_sinr, set_rates
from noma_des.scheduling.power import split_power
from noma_des.scheduling.state import FTPA, CellState


@subroutine
def score_set(rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Fill in the shares, rates and score of `grant.users`: sum(c rate) * sum(w), Eqs. 6, 9 and 10."""
    keep_loops_short()
    sort_strongest_first(phy, users, sinr, grant)
    score_in_order(rules, phy, users, sinr, boost, grant)


@inline
def score_quickly(
    rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct
) -> None:
    """`score_set` to the last bit, without loops for the usual sets: one user, or a sorted FTPA pair."""
    first, second = grant.users[0], grant.users[1]
    if grant.count == 1:
        rate_bps = phy.subband_hz * efficiency(phy, sinr[first] * boost[first])
        grant.shares[0], grant.rates_bps[0] = 1.0, rate_bps
        metric, weight = users[first].priority * rate_bps, users[first].weight
    elif grant.count == 2 and rules.power == FTPA and _is_stronger(phy, users, sinr, first, second):
        ratio = (sinr[second] / sinr[first]) ** -rules.ftpa_decay
        strong, weak = 1 / (1 + ratio), ratio / (1 + ratio)
        strong_sinr = boost[first] * layer_sinr(sinr[first], strong, 0.0, weak, phy.residual)
        weak_sinr = boost[second] * layer_sinr(sinr[second], weak, strong, 0.0, phy.residual)
        if phy.asks_decoders:
            weak_sinr = min(
                boost[first] * layer_sinr(sinr[first], weak, strong, 0.0, phy.residual), weak_sinr
            )
        strong_bps = phy.subband_hz * efficiency(phy, strong_sinr)
        weak_bps = phy.subband_hz * efficiency(phy, weak_sinr)
        grant.shares[0], grant.shares[1] = strong, weak
        grant.rates_bps[0], grant.rates_bps[1] = strong_bps, weak_bps
        metric = users[first].priority * strong_bps + users[second].priority * weak_bps
        weight = users[first].weight + users[second].weight
    else:
        score_set(rules, phy, users, sinr, boost, grant)
        return
    grant.score = metric * weight if rules.weighted else metric


@inline
def score_in_order(
    rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct
) -> None:
    if not split_power(rules, phy, users, sinr, boost, grant):
        grant.score = -math.inf
        return
    set_rates(phy, sinr, boost, grant)
    metric = weight = 0.0
    for member in range(grant.count):
        user = users[grant.users[member]]
        metric += user.priority * grant.rates_bps[member]
        weight += user.weight
    grant.score = metric * weight if rules.weighted else metric


@inline
def sort_strongest_first(phy: Struct, users: Structs, sinr: Floats, grant: Struct) -> None:
    """The SIC order. Of two equal users, the lower index is the stronger."""
    for end in range(1, grant.count):
        for place in range(end, 0, -1):
            first, second = grant.users[place - 1], grant.users[place]
            if _is_stronger(phy, users, sinr, first, second):
                break
            grant.users[place - 1], grant.users[place] = second, first


@inline
def _is_stronger(phy: Struct, users: Structs, sinr: Floats, first: int, second: int) -> bool:
    lead = users[first].rank - users[second].rank if phy.by_rank else sinr[first] - sinr[second]
    return bool(lead > 0 or (lead == 0 and first < second))


@subroutine
def challenge(state: CellState, sinr: Floats, subband: int) -> None:
    """Score the set in `state.scratch[1]`, and give it the subband if it beats the set that has it."""
    keep_loops_short()
    score_set(state.rules[0], state.phy[0], state.users, sinr, state.boost, state.scratch[1])
    if _beats(state.scratch[1], state.grants[subband]):
        state.grants[subband] = state.scratch[1]


@inline
def _beats(challenger: Struct, holder: Struct) -> bool:
    """The higher score wins; on a tie the smaller set, then the lower indices."""
    if challenger.score != holder.score:
        return bool(challenger.score > holder.score)
    if challenger.count != holder.count:
        return bool(challenger.count < holder.count)
    return _lowest_not_in(challenger, holder) < _lowest_not_in(holder, challenger)


@inline
def _lowest_not_in(grant: Struct, other: Struct) -> float:
    lowest = math.inf
    for member in range(grant.count):
        shared = False
        for place in range(other.count):
            shared |= grant.users[member] == other.users[place]
        if not shared:
            lowest = min(lowest, grant.users[member])
    return lowest
