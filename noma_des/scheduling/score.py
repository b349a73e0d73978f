"""The exact score of one set of users on one subband, in float64. Every policy is this one formula."""

import math

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, keep_loops_short, subroutine
from noma_des.link.rates import set_rates
from noma_des.scheduling.power import split_power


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
            if is_stronger(phy, users, sinr, first, second):
                break
            grant.users[place - 1], grant.users[place] = second, first


@inline
def is_stronger(phy: Struct, users: Structs, sinr: Floats, first: int, second: int) -> bool:
    lead = users[first].rank - users[second].rank if phy.by_rank else sinr[first] - sinr[second]
    return bool(lead > 0 or (lead == 0 and first < second))
