"""One TTI of a priority policy in the uplink.

The lowest priority is decoded first, which maximises sum(c rate). Subbands are handed out in turn, as in the
downlink, each to the best of all sets. If that gives a device more subbands than it has power for, they are
tied together, and the TTI is decided again, greedily.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.scheduling.allocation import NO_FAULT
from noma_des.scheduling.domains import (
    Domain,
    Workspace,
    forget_grants,
    is_free,
    list_members,
    narrowed,
    pack,
    unpack,
)
from noma_des.scheduling.uplink.greedy import Offers, add_greedily, new_offers
from noma_des.scheduling.uplink.in_turn import IS_TIED, Contest, hand_out, new_contest
from noma_des.scheduling.uplink.sets import ask_all

RANK = np.dtype([("tti", "i8"), ("priority", "f8")])


@lasting
class Searches(NamedTuple):
    """Room for them to work in."""

    ranks: Structs  # by seat: its first priority in a TTI, which a slice's later rounds keep to
    contest: Contest
    offers: Offers


def new_searches(seats: int, subbands: int) -> Searches:
    return Searches(np.full(seats, -1, RANK), new_contest(seats), new_offers(seats, subbands))


@kernel
def allocate_uplink(
    policy: int,
    tti: int,
    workspace: Workspace,
    searches: Searches,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> int:
    """Fill in `grants`. Returns the lane of a user for whom the policy failed, or NO_FAULT."""
    list_members(workspace, seats, demand, feedback, False)
    forget_grants(workspace, len(seats), grants)
    for number in range(len(workspace.rules)):
        for is_tied in (False, True):
            domain = pack(workspace, number, demand, feedback, grants.sets)
            own = narrowed(domain)
            fault = _begin(policy, tti, own, searches.ranks)
            if fault == NO_FAULT and own.rules[0].candidates and is_tied:
                fault = add_greedily(policy, own, searches.offers)
            elif fault == NO_FAULT and own.rules[0].candidates:
                fault = hand_out(policy, own, searches.contest)
            if fault != IS_TIED:
                break
        if fault != NO_FAULT:
            return fault
        unpack(domain, grants, leaves_spare=True)
    return NO_FAULT


@inline
def _begin(policy: int, tti: int, domain: Domain, ranks: Structs) -> int:
    for grant in domain.grants:
        if is_free(domain.rules[0], grant):
            grant.count, grant.score = 0, 0.0
    fault = ask_all(policy, domain)
    for user in domain.users:
        first = ranks[user.seat]
        if first.tti != tti or not user.earlier_bps:
            first.tti, first.priority = tti, user.priority
        user.rank = first.priority
    return fault
