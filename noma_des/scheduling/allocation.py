"""One TTI of a priority policy: hand the subbands out in order, and update priorities as users are served."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from noma_des.compiled.kernel import Floats, Record, Records, inline, keep_loops_short, kernel, subroutine
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.scheduling.search.screen import BOOST, Screen, copy_channel, copy_user, rescale
from noma_des.scheduling.search.walks import choose
from noma_des.scheduling.state import FULL_BUFFER_BYTES, State

NO_FAULT = -1
COVERED = 1 - 1e-12  # grants that cover a backlog but for rounding do cover it


@kernel
def open_tti(state: State, sinr: Floats, backlog_bits: Floats, head_of_line_s: Floats) -> None:
    rules, users, mean_sinr = state.rules[0], state.users, state.mean_sinr
    for column in range(0, sinr.shape[1], WIDTH):
        total = spread(0)
        for subband in range(len(sinr)):
            total = total + load(sinr, subband, column)
        store(mean_sinr, 0, column, total / len(sinr))
    lateness = real_time_users = 0.0
    rules.candidates = 0
    for number, user in enumerate(users):
        user.demand_bps = backlog_bits[number] / rules.tti_s
        user.queued_bytes = min(backlog_bits[number] / 8, FULL_BUFFER_BYTES)
        user.head_of_line_delay_s = head_of_line_s[number]
        user.mean_snr = mean_sinr[0, number]
        user.allocated_bps = user.granted_bps = user.priority = user.weight = 0.0
        user.grants = 0
        user.target_bps = user.service_rate_bps or rules.b * rules.mean_rate_bps  # Eqs. 31 and 12
        user.first_tti = rules.first_tti
        user.is_candidate = user.demand_bps > 0
        rules.candidates += user.is_candidate
        if user.is_candidate and user.delay_budget_s < math.inf:
            lateness += user.head_of_line_delay_s / user.delay_budget_s
            real_time_users += 1
    rules.below_target = rules.weighted = 0
    for user in users:
        user.mean_lateness = lateness / max(real_time_users, 1)
        rules.below_target += user.is_candidate and user.target_bps > 0
    for user in users:
        user.targets_met = rules.below_target == 0


@inline
def add_rate(rules: Record, user: Record, rate_bps: float) -> None:
    """Eq. 14, counting useful bits only. A user whose backlog is covered leaves the candidates."""
    _count(rules, user, -1)
    user.grants += (rate_bps > 0) - (rate_bps < 0)  # so that taking them all back leaves exactly 0
    user.allocated_bps = max(user.allocated_bps + rate_bps, 0.0) if user.grants else 0.0
    user.is_candidate = user.allocated_bps < user.demand_bps * COVERED
    user.granted_bps = user.allocated_bps if user.is_candidate else user.demand_bps
    user.weight = 0.0
    _count(rules, user, +1)


@inline
def _count(rules: Record, user: Record, sign: int) -> None:
    if user.is_candidate:
        rules.candidates += sign
        rules.below_target += sign * (user.granted_bps < user.target_bps)
        rules.weighted += sign * (user.weight > 0)


@kernel
def allocate(policy: int, state: State, screen: Screen, sinr: Floats) -> int:
    """Fill in `grants` and `granted_bps`. Returns the user for whom the policy failed, or NO_FAULT."""
    keep_loops_short()
    rules, link, users, boost = state.rules[0], state.link[0], state.users, state.boost
    rules.max_boost = 0.0
    for number, factor in enumerate(boost):
        screen.users[BOOST, number] = factor
        rules.max_boost = max(rules.max_boost, factor)
    if rules.candidates:
        copy_channel(screen, rules, link, sinr)
    fault = _ask_all(policy, rules, users, screen)

    for sweep in range(rules.passes):
        for subband, grant in enumerate(state.grants):
            if grant.reserved:
                continue
            if sweep and fault == NO_FAULT:
                fault = _apply(policy, rules, users, screen, grant, -1.0)
            grant.count = 0
            if subband == rules.watched_subband:
                for number, user in enumerate(users):
                    state.watched[number] = user
            if rules.candidates and fault == NO_FAULT:
                choose(state, screen, sinr[subband], subband, grant)
                fault = _apply(policy, rules, users, screen, grant, +1.0)
    for number, user in enumerate(users):
        state.granted_bps[number] = user.granted_bps
    return fault


@inline
def _apply(policy: int, rules: Record, users: Records, screen: Screen, grant: Record, sign: float) -> int:
    """Give a grant, or take it back, and ask the policy again about the users whom that affects."""
    for member in range(grant.count):
        add_rate(rules, users[grant.users[member]], sign * grant.rates_bps[member])
    if users[0].targets_met != (rules.below_target == 0):
        return _ask_all(policy, rules, users, screen)
    fits = True
    for member in range(grant.count):
        user = users[grant.users[member]]
        if not _ask(policy, rules, user):
            return int(user.number)
        fits &= copy_user(screen, rules, user)
    if not fits:
        rescale(screen, rules, users)
    return NO_FAULT


@subroutine
def _ask_all(policy: int, rules: Record, users: Records, screen: Screen) -> int:
    rules.weighted = 0
    for user in users:
        user.targets_met = rules.below_target == 0
        if not _ask(policy, rules, user):
            return int(user.number)
    rescale(screen, rules, users)
    return NO_FAULT


@inline
def _ask(policy: int, rules: Record, user: Record) -> bool:
    if not user.is_candidate:
        return True
    _call(policy, user)
    rules.weighted += user.weight > 0
    return not math.isnan(user.priority)


def _call_through_pointer(_: Any, address: Any, user: Any) -> Any:
    """Reaching the policy by its address lets one cached search serve every policy."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), [values[1]])

    return types.none(address, user), codegen


_call = intrinsic(_call_through_pointer)


@kernel
def close_tti(state: State, delivered_bps: Floats) -> int:
    """Update the averages. Returns the number of subbands in use."""
    rules, users, grants = state.rules[0], state.users, state.grants
    total_bps = with_data = 0.0
    for number, user in enumerate(users):
        user.average_bps += (delivered_bps[number] - user.average_bps) / rules.window_ttis  # Eq. 8
        if user.demand_bps > 0 or delivered_bps[number] > 0:
            total_bps += delivered_bps[number]
            with_data += 1
    if with_data:
        rules.mean_rate_bps = total_bps / with_data  # Eq. 13
        rules.first_tti = False
    used = 0
    for grant in grants:
        rate_bps = 0.0
        for member in range(grant.count):
            rate_bps += grant.rates_bps[member]
        used += rate_bps > 0
    return used
