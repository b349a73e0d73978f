"""Round robin. It ignores the channel, so it is no priority function and needs no search."""

from typing import Any

import numpy as np

from noma_des.compiled.kernel import Integers, Struct, Structs, inline, kernel
from noma_des.core.seats import Demand
from noma_des.link.fixed_rates import send_fixed_rates
from noma_des.link.grants import Feedback, Grants, holds
from noma_des.link.rates import efficiency
from noma_des.scheduling.domains import (
    Domain,
    Workspace,
    add_rate,
    forget_grants,
    has_power_left,
    is_free,
    list_members,
    pack,
    unpack,
)
from noma_des.scheduling.scheduler import Allocator, Policy, Scheduler
from noma_des.scheduling.score import score_in_order, sort_strongest_first

TURN = np.dtype([("round", "i8"), ("next_seat", "i8")])  # one for each domain


class RoundRobin(Policy):
    engine_arguments = 1

    def __init__(self, noma: bool) -> None:
        self.code, self.noma = _Turns, noma

    def allocator(self, scheduler: Scheduler, parameters: dict[str, Any]) -> Allocator:
        return _Turns(scheduler)


class _Turns(Allocator):
    """Each subband goes to whoever is next in turn and has data. Under NOMA, partners change each round."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._lanes = scheduler, np.zeros(len(scheduler.users), np.int64)
        self._turns = np.zeros(len(scheduler.workspace.rules), TURN)
        self._last_round = np.full(len(scheduler.users), -1, np.int64)

    def allocate(self) -> None:
        scheduler = self._scheduler
        take_turns(self._turns, self._last_round, self._lanes, scheduler.workspace, *scheduler.inputs)


@kernel
def take_turns(
    turns: Structs,
    last_round: Integers,
    lanes: Integers,
    workspace: Workspace,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> None:
    """Fill in `grants`. `last_round` is that of each seat's latest turn, and `lanes` is room to work in."""
    list_members(workspace, seats, demand, feedback, False)
    forget_grants(workspace, len(seats), grants)
    for number in range(len(workspace.rules)):
        domain = pack(workspace, number, demand, feedback, grants.sets)
        _serve(turns[number], last_round, lanes, domain)
        unpack(domain, grants, leaves_spare=True)


@inline
def _serve(turn: Struct, last_round: Integers, lanes: Integers, domain: Domain) -> None:
    rules, phy, users = domain.rules[0], domain.phy[0], domain.users
    position, count = 0, _line_up(lanes, users)
    for subband in range(rules.first_subband, rules.end_subband):
        grant = domain.grants[subband]
        if not is_free(rules, grant):
            continue
        grant.count = 0
        while grant.count < min(rules.max_users, rules.candidates):
            if position == count:
                turn.round, turn.next_seat = turn.round + 1, 0
                position, count = 0, _line_up(lanes, users)
            if rules.max_users > 1:
                user = users[lanes[_member_at(position, turn.round, count)]]
                is_due = last_round[user.seat] != turn.round
            else:
                user = users[lanes[position]]
                is_due = user.seat >= turn.next_seat
            position += 1
            if is_due:
                last_round[user.seat], turn.next_seat = turn.round, user.seat + 1
                if user.is_candidate and not holds(grant, user.lane):
                    grant.users[grant.count] = user.lane
                    grant.count += 1
        if grant.count == 1:
            lane = grant.users[0]
            grant.shares[0] = 1.0
            grant.rates_bps[0] = phy.subband_hz * efficiency(
                phy, domain.sinr[subband, lane] * domain.boost[lane]
            )
        elif grant.count:
            sort_strongest_first(phy, users, domain.sinr[subband], grant)
            score_in_order(rules, phy, users, domain.sinr[subband], domain.boost, grant)
            if not phy.is_uplink:
                _break_ties(domain, subband, grant)
        if phy.has_fixed_rates:  # a turn counts in full, whatever comes of it
            send_fixed_rates(phy, users, grant)
        for member in range(grant.count):
            user = users[grant.users[member]]
            add_rate(rules, user, grant.rates_bps[member])
            if not has_power_left(user):
                user.demand_bps = user.granted_bps
                add_rate(rules, user, 0.0)


@inline
def _line_up(lanes: Integers, users: Structs) -> int:
    """List the candidates, and return their number. Anyone else would skew who meets whom."""
    count = 0
    for user in users:
        lanes[count], count = user.lane, count + user.is_candidate
    return count


@inline
def _member_at(position: int, round_: int, users: int) -> int:
    """The circle method of tournaments: round by round, everyone comes to stand beside everyone else.

    The positions 0, 2, 4, ..., 5, 3, 1 form a circle of odd length, which turns by one step in each round.
    Of an even number of users, the last stays out of it.
    """
    circle = max(users - 1 + users % 2, 1)
    if position == circle:
        return position
    step = (circle - (position + 1) // 2 if position % 2 else position // 2) - round_ % circle
    step += circle * (step < 0)
    return 2 * step if 2 * step < circle else 2 * (circle - step) - 1


@inline
def _break_ties(domain: Domain, subband: int, grant: Struct) -> None:
    """Either of two equally strong users could be decoded first. The better signal goes to the one behind."""
    rules, phy, users, sinr = domain.rules[0], domain.phy[0], domain.users, domain.sinr[subband]
    has_swapped = False
    for later in range(1, grant.count):
        for earlier in range(later):
            a, b = users[grant.users[earlier]], users[grant.users[later]]
            is_tie = a.mean_sinr == b.mean_sinr if phy.by_mean else sinr[a.lane] == sinr[b.lane]
            if is_tie and not (a.fixed_bits_per_hz or b.fixed_bits_per_hz):
                lead_bps = a.average_bps - b.average_bps + (a.granted_bps - b.granted_bps) / rules.window_ttis
                if lead_bps * (grant.rates_bps[earlier] - grant.rates_bps[later]) > 0:
                    grant.users[earlier], grant.users[later], has_swapped = b.lane, a.lane, True
    if has_swapped:
        score_in_order(rules, phy, users, sinr, domain.boost, grant)
