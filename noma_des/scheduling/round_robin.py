"""Round robin. It ignores the channel, so it is no priority function and needs no search."""

from noma_des.compiled.kernel import Integers, Struct, Structs, inline, kernel
from noma_des.core.seats import NOBODY, Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.link.rates import efficiency
from noma_des.scheduling.allocation import add_rate
from noma_des.scheduling.packing import cell_state, list_members, pack, unpack
from noma_des.scheduling.score import score_in_order, sort_strongest_first
from noma_des.scheduling.state import CellState, Workspace

PLACE, ROUND = range(2)


class RoundRobin:
    """Each subband goes to the next users in turn who still have data, with new partners in each round."""

    noma = True


class RoundRobinOma(RoundRobin):
    """Each subband goes to the next user in turn who still has data."""

    noma = False


@kernel
def take_turns(
    turns: Integers,
    lanes: Integers,
    workspace: Workspace,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> None:
    """Fill in `grants`. `turns` holds each cell's PLACE and ROUND, and `lanes` is room to work in."""
    list_members(workspace, seats, demand, feedback, False)
    for cell in range(len(workspace.rules)):
        state = cell_state(workspace, cell, pack(workspace, cell, demand, feedback, grants.sets), grants.sets)
        members = lane = 0
        for seat in range(len(seats)):
            if seats[seat].cell == cell and seats[seat].user != NOBODY:
                is_packed = lane < len(state.users) and state.users[lane].seat == seat
                grants.granted_bps[seat], lanes[members] = 0.0, lane if is_packed else NOBODY
                members, lane = members + 1, lane + is_packed
        _serve(turns[cell], lanes[:members], state)
        unpack(state, cell, grants)


@inline
def _serve(turn: Integers, lanes: Integers, state: CellState) -> None:
    rules, phy, users = state.rules[0], state.phy[0], state.users
    circle = max(len(lanes) - 1 + len(lanes) % 2, 1)
    place, round_ = turn[PLACE] % max(len(lanes), 1), turn[ROUND] % circle
    for subband, grant in enumerate(state.grants):
        if grant.reserved:
            continue
        grant.count = 0
        while grant.count < min(rules.max_users, rules.candidates):
            lane = lanes[_member_at(place, round_, circle) if rules.max_users > 1 else place]
            if lane != NOBODY and users[lane].is_candidate and not _holds(grant, lane):
                grant.users[grant.count] = lane
                grant.count += 1
            place += 1
            if place == len(lanes):
                place, round_ = 0, round_ + 1 if round_ + 1 < circle else 0
        if grant.count == 1:
            lane = grant.users[0]
            grant.shares[0] = 1.0
            grant.rates_bps[0] = phy.subband_hz * efficiency(
                phy, state.sinr[subband, lane] * state.boost[lane]
            )
        elif grant.count:
            sort_strongest_first(phy, users, state.sinr[subband], grant)
            score_in_order(rules, phy, users, state.sinr[subband], state.boost, grant)
            _break_ties(state, subband, grant)
        for member in range(grant.count):
            add_rate(rules, users[grant.users[member]], grant.rates_bps[member])
    turn[PLACE], turn[ROUND] = place, round_


@inline
def _member_at(place: int, round_: int, circle: int) -> int:
    """The circle method of tournaments: in `circle` rounds everyone stands beside everyone else.

    The places 0, 2, 4, ..., 5, 3, 1 form a circle of odd length, which turns by one step in each round.
    Of an even number of users, the last stays out of it.
    """
    if place == circle:
        return place
    step = (circle - (place + 1) // 2 if place % 2 else place // 2) - round_
    step += circle * (step < 0)
    return 2 * step if 2 * step < circle else 2 * (circle - step) - 1


@inline
def _holds(grant: Struct, lane: int) -> bool:
    found = False
    for member in range(grant.count):
        found |= grant.users[member] == lane
    return found


@inline
def _break_ties(state: CellState, subband: int, grant: Struct) -> None:
    """Either of two equally strong users could be decoded first. The better layer goes to the one behind."""
    rules, phy, users, sinr = state.rules[0], state.phy[0], state.users, state.sinr[subband]
    has_swapped = False
    for later in range(1, grant.count):
        for earlier in range(later):
            a, b = users[grant.users[earlier]], users[grant.users[later]]
            if a.rank == b.rank if phy.by_rank else sinr[a.lane] == sinr[b.lane]:
                lead_bps = a.average_bps - b.average_bps + (a.granted_bps - b.granted_bps) / rules.window_ttis
                if lead_bps * (grant.rates_bps[earlier] - grant.rates_bps[later]) > 0:
                    grant.users[earlier], grant.users[later], has_swapped = b.lane, a.lane, True
    if has_swapped:
        score_in_order(rules, phy, users, sinr, state.boost, grant)
