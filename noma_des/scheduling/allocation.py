"""One TTI of a priority policy: hand the subbands out in order, and update priorities as users are served."""

import math

from noma_des.compiled.kernel import (
    Struct,
    Structs,
    call_address,
    inline,
    keep_loops_short,
    kernel,
    subroutine,
)
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.scheduling.packing import cell_state, list_members, pack, unpack
from noma_des.scheduling.partners import add_partner
from noma_des.scheduling.search.choice import choose
from noma_des.scheduling.search.screen import Screen, copy_cell, copy_user, forget_bounds, rescale
from noma_des.scheduling.state import CellState, Workspace

NO_FAULT = -1
GIVEN_PRIORITIES = 0  # in place of a policy's address: the users' priorities are set already
COVERED = 1 - 1e-12  # grants that cover a backlog but for rounding do cover it


@kernel
def allocate_cells(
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
    for seat in range(len(seats)):
        grants.granted_bps[seat] = 0.0
    for cell in range(len(workspace.rules)):
        state = cell_state(workspace, cell, pack(workspace, cell, demand, feedback, grants.sets), grants.sets)
        fault = _allocate(policy, state, screen)
        if fault == NO_FAULT and workspace.phy[0].shares_repeats:
            fault = _share_repeats(policy, state, screen, feedback)
        if fault != NO_FAULT:
            return fault
        unpack(state, cell, grants)
    return NO_FAULT


@inline
def add_rate(rules: Struct, user: Struct, rate_bps: float) -> bool:
    """Eq. 14, counting useful bits only. A user whose backlog is covered leaves the candidates.

    Returns whether it has left them, or come back.
    """
    was_candidate, was_below = user.is_candidate, _is_below_target(user)
    user.grants += (rate_bps > 0) - (rate_bps < 0)  # so that taking them all back leaves exactly 0
    user.allocated_bps = max(user.allocated_bps + rate_bps, 0.0) if user.grants else 0.0
    user.is_candidate = user.allocated_bps < user.demand_bps * COVERED
    user.granted_bps = user.allocated_bps if user.is_candidate else user.demand_bps
    rules.candidates += user.is_candidate - was_candidate
    rules.below_target += _is_below_target(user) - was_below
    return bool(user.is_candidate != was_candidate)


@inline
def _is_below_target(user: Struct) -> bool:
    return bool(user.is_candidate & (user.granted_bps < user.target_bps))


@inline
def _allocate(policy: int, state: CellState, screen: Screen) -> int:
    rules, users = state.rules[0], state.users
    fault = NO_FAULT
    if rules.candidates:
        rules.is_chained = rules.passes > 1 or not (rules.ignores_grants or policy == GIVEN_PRIORITIES)
        for user in users:
            rules.is_chained |= user.demand_bps < math.inf
        copy_cell(screen, rules, state.phy[0], users, state.sinr, state.boost)
        fault = _ask_all(policy, rules, users, screen)
    for sweep in range(rules.passes):
        forget_bounds(rules)
        for subband, grant in enumerate(state.grants):
            if grant.reserved:
                continue
            if sweep and grant.count and fault == NO_FAULT:
                fault = _apply(policy, rules, users, screen, grant, -1.0)
            grant.count = 0
            if subband == rules.watched_subband:
                for number, user in enumerate(users):
                    state.watched[number] = user
            if rules.candidates and fault == NO_FAULT:
                choose(state, screen, subband)
                fault = _apply(policy, rules, users, screen, grant, +1.0)
    return fault


@subroutine
def _share_repeats(policy: int, state: CellState, screen: Screen, feedback: Feedback) -> int:
    """After the free subbands, so that a repeat keeps all the power if they have covered every backlog."""
    rules, partner, fault = state.rules[0], state.scratch[0], NO_FAULT
    for subband, grant in enumerate(state.grants):
        if grant.reserved and grant.open_share > 0 and rules.candidates and fault == NO_FAULT:
            add_partner(state, feedback, subband, partner)
            fault = _apply(policy, rules, state.users, screen, partner, +1.0)
    return fault


@inline
def _apply(policy: int, rules: Struct, users: Structs, screen: Screen, grant: Struct, sign: float) -> int:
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
        if not _ask(policy, rules, user):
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
        if not _ask(policy, rules, user):
            return int(user.lane)
    rescale(screen, rules, users)
    return NO_FAULT


@inline
def _ask(policy: int, rules: Struct, user: Struct) -> bool:
    """False if the policy failed."""
    rules.weighted -= user.weight > 0
    user.weight = 0.0
    if not user.is_candidate:
        return True
    if policy != GIVEN_PRIORITIES:
        call_address(policy, user)
    rules.weighted += user.weight > 0
    return not math.isnan(user.priority)
