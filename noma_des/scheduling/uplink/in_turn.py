"""The search while no device runs out of power: each subband in turn goes to the best of all sets.

A set is built from the user who is decoded last. One who is decoded before it can only add its own rate, so
a bound on that rate in float32 bounds the score, and few sets have to be rated exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Integers, Singles, Struct, Structs, inline, subroutine
from noma_des.compiled.lanes import WIDTH, aligned, load, padded, store
from noma_des.link.grants import MAX_SET
from noma_des.link.rates import SHANNON
from noma_des.scheduling.allocation import NO_FAULT
from noma_des.scheduling.domains import Domain, has_power_left, is_free
from noma_des.scheduling.score import is_stronger
from noma_des.scheduling.search.efficiency import most_expected
from noma_des.scheduling.uplink.sets import ask_again, copy, give, has_one_order, rate

IS_TIED = -2  # in place of a fault
BETTER = 1 + 1e-12  # so that rounding decides nothing
# A contender for a subband, or the sum of those in a set so far.
PART = np.dtype([("lane", "i8"), ("sinr", "f8"), ("value", "f8"), ("weight", "f8")])
# Rows of the table. Then come the bounds in bit/s/Hz, for each place in a set.
BOOSTED_SINR, FIXED_BITS, NEEDED_SINR, BITS = range(4)


class Contest(NamedTuple):
    """Room to decide one subband in."""

    order: Integers  # all lanes, from the one that would be decoded last
    contenders: Structs  # in that order. Their `value` is that of 1 bit/s/Hz
    table: Singles  # (row, contender)
    sums: Structs  # by size of set. Their `value` is a bound on sum(c rate)
    picks: Integers  # by place in the set: its contender


def new_contest(seats: int) -> Contest:
    by_place = np.zeros(MAX_SET + 1, PART), np.zeros(MAX_SET, np.int64)
    table = aligned(BITS + MAX_SET, padded(seats))
    return Contest(np.zeros(seats, np.int64), np.zeros(seats, PART), table, *by_place)


@subroutine
def hand_out(policy: int, domain: Domain, contest: Contest) -> int:
    rules, fault = domain.rules[0], NO_FAULT
    for lane in range(len(domain.users)):
        contest.order[lane] = lane
    for _ in range(rules.passes):
        for subband, grant in enumerate(domain.grants):
            if is_free(rules, grant) and grant.count:
                give(domain, grant, -1.0)
                fault, grant.count = ask_again(policy, domain, grant), 0
            if is_free(rules, grant) and rules.candidates and fault == NO_FAULT:
                _choose(domain, contest, subband)
                for member in range(grant.count):
                    if not has_power_left(domain.users[grant.users[member]]):
                        return IS_TIED
                give(domain, grant, +1.0)
                fault = ask_again(policy, domain, grant)
            if fault != NO_FAULT:
                return fault
    return NO_FAULT


@inline
def _choose(domain: Domain, contest: Contest, subband: int) -> None:
    rules, phy, best = domain.rules[0], domain.phy[0], domain.grants[subband]
    is_free_to_order = not has_one_order(phy)
    # Only then is the order by priority sure to be the best, and a stronger partner sure to do no harm.
    is_plain = is_free_to_order and phy.model == SHANNON and not (phy.residual or phy.has_fixed_rates)
    if rules.max_users > 1:
        _put_in_order(domain, contest.order, is_free_to_order)
    count = _list_contenders(domain, contest, subband, is_plain and rules.max_users > 1)
    best.score = -math.inf
    _try_sets(domain, contest, subband, count, is_free_to_order and not is_plain)
    if best.count == 2 and is_free_to_order:
        _spare_padding(domain, subband)


@inline
def _put_in_order(domain: Domain, order: Integers, by_present_priorities: bool) -> None:
    """By insertion, since few have moved since the last subband."""
    users, phy = domain.users, domain.phy[0]
    if by_present_priorities:
        for user in users:
            user.rank = user.priority
    for end in range(1, len(users)):
        place, lane = end, order[end]
        while place and is_stronger(phy, users, domain.sinr[0], lane, order[place - 1]):
            order[place], place = order[place - 1], place - 1
        order[place] = lane


@inline
def _list_contenders(domain: Domain, contest: Contest, subband: int, discards: bool) -> int:
    phy, sinr, table, count = domain.phy[0], domain.sinr[subband], contest.table, 0
    for place in range(len(domain.users)):
        lane, own = contest.order[place], contest.contenders[count]
        user = domain.users[lane]
        own.lane, own.sinr, own.weight = lane, sinr[lane], user.weight
        own.value, table[BOOSTED_SINR, count] = phy.subband_hz * user.priority, domain.boost[lane] * own.sinr
        if phy.has_fixed_rates:
            table[FIXED_BITS, count], table[NEEDED_SINR, count] = user.fixed_bits_per_hz, user.needed_sinr
        if user.is_candidate and not (discards and _is_beaten(contest, count, domain.rules[0].max_users)):
            count += 1
    return count


@inline
def _is_beaten(contest: Contest, place: int, most: int) -> bool:
    """By as many others as a set holds, in priority, weight and power. One of them would do better."""
    better, own = 0, contest.contenders[place]
    for other in contest.contenders[:place]:
        better += (other.value > 0) & (other.weight >= own.weight) & (other.sinr > own.sinr)
    return better >= most


@inline
def _try_sets(domain: Domain, contest: Contest, subband: int, count: int, tries_both_orders: bool) -> None:
    """Depth first. The `picks` before `size` are the set to which each further contender is added."""
    picks, sums, size = contest.picks, contest.sums, 0
    while True:
        first = picks[size - 1] + 1 if size and not (tries_both_orders and size == 1) else 0
        _try_with_each(domain, contest, subband, size, first, count)
        if size + 1 < domain.rules[0].max_users:
            picks[size] = picks[size - 1] + 1 if size else 0
            size += 1
        elif size:
            picks[size - 1] += 1
        while size and picks[size - 1] >= count:
            size -= 1
            picks[max(size - 1, 0)] += 1
        if not size:
            return
        own, so_far, total = contest.contenders[picks[size - 1]], sums[size - 1], sums[size]
        total.value = so_far.value + max(own.value, 0.0) * contest.table[BITS + size - 1, picks[size - 1]]
        total.sinr, total.weight = so_far.sinr + own.sinr, so_far.weight + own.weight


@inline
def _try_with_each(domain: Domain, contest: Contest, subband: int, size: int, first: int, end: int) -> None:
    rules, phy, best = domain.rules[0], domain.phy[0], domain.grants[subband]
    table, so_far = contest.table, contest.sums[size]
    for column in range(first - first % WIDTH, end, WIDTH):
        sinr = load(table, BOOSTED_SINR, column) * (1 / (1 + so_far.sinr))
        fixed = load(table, FIXED_BITS, column), load(table, NEEDED_SINR, column)
        store(table, BITS + size, column, most_expected(phy, sinr, *fixed))
    value, weight, is_weighted = so_far.value, so_far.weight, rules.weighted > 0
    to_beat = best.score if best.score >= 0 else -math.inf
    for pick in range(first, end):
        own = contest.contenders[pick]
        bound = value + max(own.value, 0.0) * table[BITS + size, pick]
        if (bound * (weight + own.weight) if is_weighted else bound) > to_beat:
            contest.picks[size] = pick
            _try(domain, contest, subband, size + 1)
            to_beat = best.score if best.score >= 0 else -math.inf


@inline
def _try(domain: Domain, contest: Contest, subband: int, size: int) -> None:
    """sum(c rate) * sum(w)."""
    trial, best, metric, weight = domain.scratch[0], domain.grants[subband], 0.0, 0.0
    trial.count = size
    for member in range(size):
        trial.users[member] = contest.contenders[contest.picks[member]].lane
    if (size == 2 and trial.users[0] == trial.users[1]) or not rate(domain, subband, trial):
        return
    for member in range(size):
        user = domain.users[trial.users[member]]
        metric, weight = metric + user.priority * trial.rates_bps[member], weight + user.weight
    trial.score = metric * weight if domain.rules[0].weighted else metric
    if trial.score > max(best.score * BETTER, best.score):
        copy(trial, best)


@inline
def _spare_padding(domain: Domain, subband: int) -> None:
    """If the one of a pair who is decoded last would not fill its rate, the other order may carry more."""
    pair, swapped, users = domain.grants[subband], domain.scratch[0], domain.users
    if _room_bps(users[pair.users[0]]) < pair.rates_bps[0]:
        copy(pair, swapped)
        swapped.users[0], swapped.users[1] = pair.users[1], pair.users[0]
        if rate(domain, subband, swapped) and _useful(users, swapped) > _useful(users, pair) * BETTER:
            copy(swapped, pair)


@inline
def _room_bps(user: Struct) -> float:
    return float(user.demand_bps - user.allocated_bps)


@inline
def _useful(users: Structs, grant: Struct) -> float:
    """sum(c rate), without padding."""
    total = 0.0
    for member in range(grant.count):
        user = users[grant.users[member]]
        total += user.priority * min(grant.rates_bps[member], _room_bps(user))
    return total
