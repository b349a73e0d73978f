"""Policies that are a class, whose `allocate(tti)` decides a whole TTI of one cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Floats, Structs, inline, kernel
from noma_des.core.errors import InputError
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants, share_between
from noma_des.link.rates import set_rates
from noma_des.scheduling.allocation import add_rate
from noma_des.scheduling.packing import list_members, pack, unpack
from noma_des.scheduling.score import sort_strongest_first
from noma_des.scheduling.state import CellState, Workspace
from noma_des.scheduling.views import User

ROUNDING = 1e-6  # of shares worked out in float32
LEGAL, NEGATIVE, NO_DATA, CROWDED, RESERVED, OVER_SUBBAND, OVER_TOTAL = range(7)
FAULTS = {
    NEGATIVE: "gave user {user} a share of {value} on subband {subband}. Give 0 or more.",
    NO_DATA: "served user {user}, who has no data. Keep to tti.has_data.",
    CROWDED: "put too many users on subband {subband}. Keep to max_users_per_subband, {limit:g}.",
    RESERVED: "used subband {subband}, which a retransmission has. Keep to tti.free.",
    OVER_SUBBAND: "gave out {value:.9g} of subband {subband}'s power. Keep the sum within 1: divide by "
    'np.maximum(shares.sum(axis=0), 1). To move power between subbands, set cell.power_budget = "total".',
    OVER_TOTAL: "gave out shares that add up to {value:.9g} over all subbands. Keep the sum within "
    "tti.free_power, {limit:.9g}: multiply by tti.free_power / shares.sum().",
}


@dataclass(frozen=True)
class Tti:
    """What a class policy's `allocate` is told of one cell, and what `Simulation.observe` returns.

    Its arrays are copies, which the policy may change.
    """

    number: int
    snr: Floats  # linear, as reported: (user, subband)
    users: User  # as a priority function sees them, but each field is an array over the users
    has_data: NDArray[np.bool_]  # by user
    free: NDArray[np.bool_]  # by subband: not taken by a retransmission
    max_users_per_subband: int
    rng: np.random.Generator
    free_power: float  # the most that all shares may add up to: `subbands`, less the retransmissions' power


def as_numbers(result: Any, shape: tuple[int, ...]) -> Floats:
    """A copy of what `allocate` returned: shares in this `shape`, (user, subband), or priorities by user."""
    try:
        numbers = np.array(result, dtype=float, order="C")
    except (TypeError, ValueError):
        numbers = np.zeros(())
    if numbers.shape not in (shape, shape[:1]):
        got = f"shape {numbers.shape}" if numbers.ndim else type(result).__name__
        raise InputError(
            f"returned {got}. Return an array of power shares in shape (users, subbands), {shape}, "
            f"or of priorities in shape (users,), {shape[:1]}."
        )
    return numbers


def check_priorities(priorities: Floats, users: Structs) -> None:
    if (is_missing := np.isnan(priorities) & users["is_candidate"]).any():
        raise InputError(
            f"gave user {users['number'][is_missing][0]} a priority of nan. Give a number (0 / 0 is not one)."
        )


def check_shares(shares: Floats, state: CellState, is_budget_total: bool) -> None:
    """`shares` are in shape (lane, subband)."""
    fault, user, subband, value, limit = _first_fault(shares, state, is_budget_total)
    if fault != LEGAL:
        raise InputError(FAULTS[fault].format(user=user, subband=subband, value=value, limit=limit))


@kernel
def _first_fault(
    shares: Floats, state: CellState, is_budget_total: bool
) -> tuple[int, int, int, float, float]:
    """Which of FAULTS applies, and what its message needs."""
    max_users, total = state.rules[0].max_users, 0.0
    for subband, grant in enumerate(state.grants):
        power, count = 0.0, 0
        for lane, user in enumerate(state.users):
            share = shares[lane, subband]
            if not share >= 0:
                return NEGATIVE, user.number, subband, share, 0.0
            if share > 0 and not user.is_candidate:
                return NO_DATA, user.number, subband, share, 0.0
            power, count = power + share, count + (share > 0)
        if power > 1 + ROUNDING and not is_budget_total:
            return OVER_SUBBAND, 0, subband, power, 1.0
        if count > max_users:
            return CROWDED, 0, subband, float(count), float(max_users)
        if count and grant.reserved:
            return RESERVED, 0, subband, power, 0.0
        total += power
    limit = free_power(state.grants)
    return OVER_TOTAL if is_budget_total and total > limit * (1 + ROUNDING) else LEGAL, 0, 0, total, limit


@inline
def free_power(sets: Structs) -> float:
    left = float(len(sets))
    for grant in sets:
        if grant.reserved:
            left -= share_between(grant, 0, grant.count)
    return max(left, 0.0)


@kernel
def open_cell(
    workspace: Workspace, cell: int, seats: Structs, demand: Demand, feedback: Feedback, grants: Grants
) -> tuple[int, float]:
    """Pack all the users of one cell, with data or not. Returns their number, and the cell's free power."""
    list_members(workspace, seats, demand, feedback, True)
    count = pack(workspace, cell, demand, feedback, grants.sets)
    return count, free_power(grants.sets[cell])


@kernel
def grant_shares(state: CellState, cell: int, shares: Floats, grants: Grants) -> None:
    rules, phy, users, boost, sinr = state.rules[0], state.phy[0], state.users, state.boost, state.sinr
    for subband, grant in enumerate(state.grants):
        if grant.reserved:
            continue
        grant.count = 0
        for user in range(len(users)):
            if shares[user, subband] > 0:
                grant.users[grant.count] = user
                grant.count += 1
        sort_strongest_first(phy, users, sinr[subband], grant)
        for member in range(grant.count):
            grant.shares[member] = shares[grant.users[member], subband]
        set_rates(phy, sinr[subband], boost, grant)
        for member in range(grant.count):
            add_rate(rules, users[grant.users[member]], grant.rates_bps[member])
    unpack(state, cell, grants)
