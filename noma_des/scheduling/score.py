"""The exact score of one set of users on one subband, in float64. Every policy is this one formula."""

import math

from noma_des.compiled.kernel import Floats, Record, Records, inline, subroutine
from noma_des.link.rates import efficiency, layer_sinr, share_between
from noma_des.scheduling.power import split_power


@inline
def set_rates(rules: Record, link: Record, sinr: Floats, boost: Floats, grant: Record) -> None:
    """Eq. 4, for each member."""
    for member in range(grant.count):
        share = grant.shares[member]
        stronger, weaker = share_between(grant, 0, member), share_between(grant, member + 1, grant.count)
        usable_sinr = layer_sinr(sinr[grant.users[member]], share, stronger, weaker, link.residual)
        if rules.boosted:
            # The outer loop corrects each user's SINR. The stronger members must decode this layer too.
            usable_sinr = math.inf
            for user in grant.users[: member + 1]:
                heard_sinr = layer_sinr(sinr[user], share, stronger, weaker, link.residual)
                usable_sinr = min(usable_sinr, boost[user] * heard_sinr)
        grant.rates_bps[member] = link.subband_hz * efficiency(link, usable_sinr)


@subroutine
def score_set(
    rules: Record, link: Record, users: Records, sinr: Floats, boost: Floats, grant: Record
) -> None:
    """Fill in the shares, rates and score of `grant.users`: sum(c rate) * sum(w), Eqs. 6, 9 and 10."""
    sort_strongest_first(sinr, grant)
    if not split_power(rules, link.residual, users, sinr, grant):
        grant.score = -math.inf
        return
    set_rates(rules, link, sinr, boost, grant)
    metric = weight = 0.0
    for member in range(grant.count):
        user = users[grant.users[member]]
        metric += user.priority * grant.rates_bps[member]
        weight += user.weight
    grant.score = metric * weight if rules.weighted else metric


@inline
def sort_strongest_first(sinr: Floats, grant: Record) -> None:
    """The SIC order. Of two equal users, the lower index is the stronger."""
    for end in range(1, grant.count):
        for place in range(end, 0, -1):
            first, second = grant.users[place - 1], grant.users[place]
            if sinr[first] > sinr[second] or (sinr[first] == sinr[second] and first < second):
                break
            grant.users[place - 1], grant.users[place] = second, first


@inline
def beats(challenger: Record, holder: Record) -> bool:
    """The higher score wins; on a tie the smaller set, then the lower indices."""
    if challenger.score != holder.score:
        return bool(challenger.score > holder.score)
    if challenger.count != holder.count:
        return bool(challenger.count < holder.count)
    return _lowest_not_in(challenger, holder) < _lowest_not_in(holder, challenger)


@inline
def _lowest_not_in(grant: Record, other: Record) -> float:
    lowest = math.inf
    for member in range(grant.count):
        shared = False
        for place in range(other.count):
            shared |= grant.users[member] == other.users[place]
        if not shared:
            lowest = min(lowest, grant.users[member])
    return lowest
