"""Packing one cell's users densely for the search, and unpacking its grants."""

import math

from noma_des.compiled.doubles import TILE, transpose
from noma_des.compiled.kernel import Floats, Structs, inline, subroutine
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.core.seats import NOBODY, Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.scheduling.state import FULL_BUFFER_BYTES, CellState, Workspace


@inline
def list_members(
    workspace: Workspace, seats: Structs, demand: Demand, feedback: Feedback, everyone: bool
) -> None:
    """Chain each cell's seats in order: those that can be served now, or else all that are taken."""
    workspace.phy[0].subband_hz = feedback.subband_hz
    for rules in workspace.rules:
        rules.first_seat = NOBODY
    for seat in range(len(seats) - 1, -1, -1):
        user, rules = workspace.users[seat], workspace.rules[seats[seat].cell]
        can_be_served = demand.has_data[seat] and seats[seat].is_reachable and not feedback.is_repeating[seat]
        can_be_served &= feedback.subband_hz > 0
        user.demand_bps = demand.backlog_bits[seat] / rules.tti_s if can_be_served else 0.0
        if can_be_served or (everyone and seats[seat].user != NOBODY):
            user.number, user.next_seat, rules.first_seat = seats[seat].user, rules.first_seat, seat


@inline
def cell_state(workspace: Workspace, cell: int, count: int, sets: Structs) -> CellState:
    return CellState(
        workspace.rules[cell : cell + 1],
        workspace.phy,
        workspace.packed[:count],
        sets[cell],
        workspace.sinr,
        workspace.boost[:count],
        workspace.scratch,
        workspace.watched,
    )


@inline
def pack(workspace: Workspace, cell: int, demand: Demand, feedback: Feedback, sets: Structs) -> int:
    """Fill in the cell's state for the start of a TTI. Returns the number of its users."""
    rules, count, seat = workspace.rules[cell], 0, workspace.rules[cell].first_seat
    lateness = real_time_users = 0.0
    rules.candidates = rules.below_target = rules.weighted = 0
    while seat != NOBODY:
        workspace.packed[count] = workspace.users[seat]
        user = workspace.packed[count]
        user.lane, workspace.boost[count] = count, feedback.boost[seat]
        user.rank, user.is_candidate = feedback.mean_sinr[seat], user.demand_bps > 0
        user.queued_bytes = min(demand.backlog_bits[seat] / 8, FULL_BUFFER_BYTES) * user.is_candidate
        user.head_of_line_delay_s, user.delay_budget_s = (
            demand.head_of_line_s[seat],
            demand.delay_budget_s[seat],
        )
        user.target_bps = user.service_rate_bps or rules.b * rules.mean_rate_bps  # Eqs. 31 and 12
        user.first_tti = rules.first_tti
        rules.candidates += user.is_candidate
        rules.below_target += user.is_candidate and user.target_bps > 0
        if user.is_candidate and user.delay_budget_s < math.inf:
            lateness += user.head_of_line_delay_s / user.delay_budget_s
            real_time_users += 1
        count, seat = count + 1, user.next_seat
    rules.columns = -(-count // WIDTH) * WIDTH
    _pack_sinr(workspace.packed[:count], feedback.sinr, workspace.sinr, workspace.mean_sinr)
    for user in workspace.packed[:count]:
        user.mean_snr, user.mean_lateness = (
            workspace.mean_sinr[0, user.lane],
            lateness / max(real_time_users, 1),
        )
        user.targets_met = rules.below_target == 0
    for subband, repeat in enumerate(feedback.repeats[cell]):
        sets[cell, subband].reserved = repeat.reserved
        if repeat.reserved:
            sets[cell, subband] = repeat
    return count


@subroutine
def _pack_sinr(users: Structs, by_seat: Floats, by_lane: Floats, mean: Floats) -> None:
    """From (seat, subband) to (subband, lane), and each lane's mean."""
    last, subbands = len(users) - 1, len(by_lane)
    for lane in range(0, len(users), TILE):
        a, b, c, d = lane, min(lane + 1, last), min(lane + 2, last), min(lane + 3, last)
        seats = users[a].seat, users[b].seat, users[c].seat, users[d].seat
        for subband in range(0, subbands, TILE):
            transpose(by_lane, by_seat, seats, subband, lane)
    for column in range(0, len(users), WIDTH):
        total = spread(0)
        for subband in range(subbands):
            total = total + load(by_lane, subband, column)
        store(mean, 0, column, total / subbands)


@inline
def unpack(state: CellState, cell: int, grants: Grants) -> None:
    """Name the cell's users by their seats again, and add up what it sends."""
    for user in state.users:
        grants.granted_bps[user.seat] = user.granted_bps
    subbands_used = total_power = 0.0
    for subband, grant in enumerate(state.grants):
        power = rate_bps = 0.0
        for member in range(grant.count):
            power, rate_bps = power + grant.shares[member], rate_bps + grant.rates_bps[member]
            if not grant.reserved:
                grant.users[member] = state.users[grant.users[member]].seat
        grants.power[cell, subband] = power = power if rate_bps > 0 else 0.0
        subbands_used, total_power = subbands_used + (rate_bps > 0), total_power + power
    grants.usage[cell, 0], grants.usage[cell, 1] = subbands_used, total_power
