"""The second door for policies: a class whose `allocate(tti)` returns a whole TTI's power shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Floats, Structs, kernel
from noma_des.core.errors import InputError
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.link.rates import set_rates
from noma_des.scheduling.allocation import add_rate
from noma_des.scheduling.packing import list_members, pack, unpack
from noma_des.scheduling.score import sort_strongest_first
from noma_des.scheduling.state import CellState, Memory
from noma_des.scheduling.views import User


@dataclass(frozen=True)
class Tti:
    """What `allocate` is told. The arrays are its own to change."""

    number: int
    snr: Floats  # linear, as reported: (user, subband)
    users: User  # as a priority function sees them, but each field is an array over the users
    has_data: NDArray[np.bool_]  # by user
    free: NDArray[np.bool_]  # by subband: not taken by a retransmission
    max_users_per_subband: int
    rng: np.random.Generator


def checked(result: Any, state: CellState) -> Floats:
    """`result` as power shares, (user, subband), if it is a legal allocation."""
    has_data, free, numbers = state.users["is_candidate"], ~state.grants["reserved"], state.users["number"]
    shape, max_users = (len(has_data), len(free)), state.rules["max_users"][0]
    try:
        shares = np.array(result, dtype=float, order="C")
    except (TypeError, ValueError):
        shares = np.zeros(())
    if shares.shape != shape:
        got = f"shape {shares.shape}" if shares.ndim else type(result).__name__
        raise InputError(
            f"returned {got}. Return an array of power shares in shape (users, subbands), {shape}."
        )
    for user, subband in np.argwhere(~(shares >= 0)):
        raise InputError(
            f"gave user {numbers[user]} a share of {shares[user, subband]} on subband {subband}. Give 0 to 1."
        )
    served, totals = shares > 0, shares.sum(axis=0)
    for subband in np.flatnonzero(totals > 1 + 1e-6):
        raise InputError(f"gave out {totals[subband]:g} of subband {subband}'s power. Keep the sum within 1.")
    for subband in np.flatnonzero(served.sum(axis=0) > max_users):
        raise InputError(
            f"put too many users on subband {subband}. Keep to max_users_per_subband, {max_users}."
        )
    for user in np.flatnonzero(served.any(axis=1) & ~has_data):
        raise InputError(f"served user {numbers[user]}, who has no data. Keep to tti.has_data.")
    for subband in np.flatnonzero((totals > 0) & ~free):
        raise InputError(f"used subband {subband}, which a retransmission has. Keep to tti.free.")
    return shares


@kernel
def open_cell(
    memory: Memory, cell: int, seats: Structs, demand: Demand, feedback: Feedback, grants: Grants
) -> int:
    """Pack all the users of one cell, with data or not. Returns their number."""
    list_members(memory, seats, demand, feedback, True)
    return pack(memory, cell, demand, feedback, grants.sets)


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
