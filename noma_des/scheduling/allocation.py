"""One TTI of a priority policy: hand the subbands out in order, and update priorities as users are served."""

import math
from typing import Any

from noma_des.compiled.kernel import (
    Floats,
    Struct,
    Structs,
    call_address,
    inline,
    keep_loops_short,
    kernel,
    subroutine,
)
from noma_des.core.seats import Demand
from noma_des.link.fixed_rates import send_fixed_rates
from noma_des.link.grants import Feedback, Grants
from noma_des.scheduling.domains import (
    Domain,
    Workspace,
    add_rate,
    forget_grants,
    is_free,
    list_members,
    narrowed,
    pack,
    unpack,
)
from noma_des.scheduling.score import expect_rates
from noma_des.scheduling.search.choice import (
    choose_fixed,
    choose_in_crowd,
    choose_in_league,
    choose_larger_set,
)
from noma_des.scheduling.search.screen import Screen, copy_domain, copy_user, forget_bounds, rescale

NO_FAULT = -1
GIVEN_PRIORITIES = 0  # in place of a policy's address: each user has a `given_priority`
# What infinity counts as, so that scores stay finite: as a priority, and in a pair of priority and weight.
LARGEST, LARGEST_IN_PAIR = 1e290, 1e145


@kernel
def allocate_domains(
    policy: int,
    workspace: Workspace,
    screen: Screen,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> int:
    """Fill in `grants`. Returns the lane of a user for whom the policy failed, or NO_FAULT."""
    keep_loops_short()
    list_members(workspace, seats, demand, feedback, False)
    forget_grants(workspace, len(seats), grants)
    for number, rules in enumerate(workspace.rules):
        domain = pack(workspace, number, demand, feedback, grants.sets)
        own = narrowed(domain)
        fault = begin(policy, own, screen)
        if fault == NO_FAULT and (rules.is_league or not rules.candidates):
            fault = _hand_out(policy, own, screen, choose_in_league)
        elif fault == NO_FAULT:
            fault = call_address(rules.larger_search, (policy, own, screen))
        if fault == NO_FAULT and rules.repeat_sharing:
            fault = call_address(rules.repeat_sharing, (policy, domain, screen, feedback))
        if fault != NO_FAULT:
            return fault
        unpack(domain, grants, leaves_spare=True)
    return NO_FAULT


@inline
def begin(policy: int, domain: Domain, screen: Screen) -> int:
    rules, users = domain.rules[0], domain.users
    if not rules.candidates:
        return NO_FAULT
    rules.is_chained = rules.passes > 1 or not (rules.ignores_grants or policy == GIVEN_PRIORITIES)
    for user in users:
        rules.is_chained |= user.demand_bps < math.inf or user.due_bps > 0
    for spare in domain.scratch:  # which the search copies over a subband's grant
        spare.turn = rules.slice
    copy_domain(screen, rules, domain.phy[0], users, domain.sinr, domain.boost)
    return _ask_all(policy, rules, users, screen)


@inline
def hand_out_in_crowd(policy: int, domain: Domain, screen: Screen) -> int:
    keep_loops_short()
    return _hand_out(policy, domain, screen, choose_in_crowd)


@inline
def hand_out_larger_sets(policy: int, domain: Domain, screen: Screen) -> int:
    keep_loops_short()
    return _hand_out(policy, domain, screen, choose_larger_set)


@inline
def hand_out_fixed_rates(policy: int, domain: Domain, screen: Screen) -> int:
    keep_loops_short()
    return _hand_out(policy, domain, screen, choose_fixed)


@inline
def _hand_out(policy: int, domain: Domain, screen: Screen, choose: Any) -> int:
    rules, users, fault = domain.rules[0], domain.users, NO_FAULT
    for sweep in range(rules.passes):
        forget_bounds(rules)
        for subband, grant in enumerate(domain.grants):
            if not is_free(rules, grant):
                continue
            if sweep and grant.count and fault == NO_FAULT:
                fault = apply_grant(policy, rules, users, screen, grant, -1.0)
            grant.count = 0
            if rules.first_subband + subband == rules.watched_subband:
                for number, user in enumerate(domain.watched):
                    if number < len(users):
                        domain.watched[number] = users[number]
                    else:
                        user.is_candidate = False
            if rules.candidates and fault == NO_FAULT:
                choose(domain, screen, subband)
                fault = apply_grant(policy, rules, users, screen, grant, +1.0)
    return fault


@inline
def share_repeats(policy: int, domain: Domain, screen: Screen, feedback: Feedback) -> int:
    """Lay new data beside HARQ's repeats, where a block's first partner has left its power to it.

    This comes after the free subbands, so that a repeat keeps all the power if they have covered every
    backlog. It goes by seats, since a user who repeats is not among the domain's candidates.
    """
    rules, partner, fault = domain.rules[0], domain.scratch[0], NO_FAULT
    for subband, grant in enumerate(domain.grants):
        is_open = grant.reserved and grant.open_share > 0 and grant.count == 1
        if is_open and grant.turn == rules.slice and rules.candidates and fault == NO_FAULT:
            _add_partner(domain, grant, feedback, subband, partner)
            fault = apply_grant(policy, rules, domain.users, screen, partner, +1.0)
    return fault


@inline
def apply_grant(
    policy: int, rules: Struct, users: Structs, screen: Screen, grant: Struct, sign: float
) -> int:
    """Give a grant, or take it back, and ask the policy again about the users whom that affects."""
    if not rules.is_chained:
        for member in range(grant.count):
            users[grant.users[member]].granted_bps += grant.rates_bps[member]
        return NO_FAULT
    has_changed = False
    for member in range(grant.count):
        has_changed |= add_rate(rules, users[grant.users[member]], sign * grant.rates_bps[member])
    if users[0].targets_met != (rules.below_target == 0):
        return _ask_all(policy, rules, users, screen)
    fits = True
    for member in range(grant.count):
        user = users[grant.users[member]]
        priority, weight = user.priority, user.weight
        if not ask(policy, rules, user):
            return int(user.lane)
        if has_changed or user.weight != weight or user.priority != priority:
            fits &= copy_user(screen, rules, user)
    if not fits:
        rescale(screen, rules, users)
    return NO_FAULT


@subroutine
def _ask_all(policy: int, rules: Struct, users: Structs, screen: Screen) -> int:
    keep_loops_short()
    for user in users:
        user.targets_met = rules.below_target == 0
        if not ask(policy, rules, user):
            return int(user.lane)
    rescale(screen, rules, users)
    return NO_FAULT


@inline
def ask(policy: int, rules: Struct, user: Struct) -> bool:
    """False if the policy failed."""
    rules.weighted -= user.weight > 0
    user.weight = 0.0
    if not user.is_candidate:
        return True
    if policy == GIVEN_PRIORITIES:
        user.priority = user.given_priority
    elif call_address(policy, user):
        return False
    if rules.has_factors:
        _apply_factors(user)
    rules.weighted += user.weight > 0
    return True


@inline
def _apply_factors(user: Struct) -> None:
    priority, largest = user.priority * user.factor, LARGEST_IN_PAIR if user.weight else LARGEST
    if user.granted_bps < user.due_bps and priority > 0:
        priority *= user.favour ** (1 - user.granted_bps / user.due_bps)
    user.priority = max(-largest, min(priority, largest))


@inline
def _add_partner(domain: Domain, repeat: Struct, feedback: Feedback, subband: int, partner: Struct) -> None:
    """Give a repeat's open power to the candidate with the highest score, if one keeps the order of SIC.

    `partner` becomes a grant of the new data alone, which names that candidate by its lane.
    """
    rules, phy, sinr = domain.rules[0], domain.phy[0], feedback.sinr[:, subband]
    seat, new, power, repeat_bps = repeat.users[0], repeat.open_member, repeat.shares[0], repeat.rates_bps[0]
    strength = feedback.mean_sinr[:] if phy.by_mean else sinr
    repeat.count, repeat.users[1 - new] = 2, seat
    repeat.shares[new], repeat.shares[1 - new] = repeat.open_share, power - repeat.open_share
    partner.count, highest = 0, -math.inf
    for user in domain.users:
        lead = strength[user.seat] - strength[seat]
        if user.is_candidate and (lead <= 0 if new else lead >= 0):
            rate_bps = _try(phy, feedback, sinr, repeat, user.seat)
            score = user.priority * rate_bps * (user.weight if rules.weighted else 1.0)
            if rate_bps > 0 and score > highest:
                partner.count, partner.users[0], partner.rates_bps[0], highest = 1, user.lane, rate_bps, score
    if partner.count:
        _try(phy, feedback, sinr, repeat, domain.users[partner.users[0]].seat)
        repeat.rates_bps[1 - new] = max(repeat.rates_bps[1 - new], phy.lowest_efficiency * phy.subband_hz)
        send_fixed_rates(phy, feedback.fixed, repeat)
    else:
        repeat.count, repeat.users[0], repeat.shares[0], repeat.rates_bps[0] = 1, seat, power, repeat_bps


@inline
def _try(phy: Struct, feedback: Feedback, sinr: Floats, repeat: Struct, seat: int) -> float:
    repeat.users[repeat.open_member] = seat
    expect_rates(phy, feedback.fixed, sinr, feedback.boost, repeat)
    return float(repeat.rates_bps[repeat.open_member])
