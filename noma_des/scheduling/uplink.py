"""The uplink's search. Each user has its own power, so there is no split to find, but an order to decode in.

The lowest priority is decoded first, which maximises sum(c rate). Subbands are handed out in turn, as in the
downlink, each to the best of all sets. If that gives a device more subbands than it has power for, they are
tied together, and the TTI is decided again: greedily, by adding the user and subband with the largest gain.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel, subroutine
from noma_des.core.seats import Demand
from noma_des.link.fixed_rates import expected_efficiency
from noma_des.link.grants import GRANT, Feedback, Grants, holds
from noma_des.link.rates import SHANNON
from noma_des.scheduling.allocation import NO_FAULT, ask
from noma_des.scheduling.domains import (
    Domain,
    Workspace,
    add_rate,
    forget_grants,
    has_power_left,
    is_free,
    list_members,
    narrowed,
    pack,
    unpack,
)
from noma_des.scheduling.score import expect_rates, sort_strongest_first

IS_TIED = -2  # in place of a fault
NO_LANE = -1
BETTER = 1 + 1e-12  # so that rounding decides nothing
CONTENDER = np.dtype([("lane", "i8"), ("value_alone", "f8")])
STANDING = np.dtype([("priority", "f8"), ("weight", "f8"), ("may_grow", "?")], align=True)
BEST = np.dtype([("lane", "i8"), ("gain", "f8"), ("is_open", "?")], align=True)


class Offers(NamedTuple):
    """Room for the search to work in."""

    contenders: Structs  # for one subband
    sets: Structs  # of GRANT, by subband and then by lane: the subband's set, if that user joined it
    best: Structs  # by subband: the best of those
    standings: Structs  # by lane: as the gains were last worked out with
    changed: Integers  # the lanes whose standing has changed since


def new_offers(seats: int, subbands: int) -> Offers:
    by_lane = np.zeros(seats, STANDING), np.zeros(seats, np.int64)
    return Offers(
        np.zeros(seats, CONTENDER), np.zeros(seats * subbands, GRANT), np.zeros(subbands, BEST), *by_lane
    )


@kernel
def allocate_uplink(
    policy: int,
    workspace: Workspace,
    offers: Offers,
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
            fault = _begin(policy, own)
            if fault == NO_FAULT and own.rules[0].candidates:
                fault = _add_greedily(policy, own, offers) if is_tied else _hand_out(policy, own, offers)
            if fault != IS_TIED:
                break
        if fault != NO_FAULT:
            return fault
        unpack(domain, grants, leaves_spare=True)
    return NO_FAULT


@inline
def _begin(policy: int, domain: Domain) -> int:
    rules = domain.rules[0]
    for grant in domain.grants:
        if is_free(rules, grant):
            grant.count, grant.score = 0, 0.0
    fault = _ask_all(policy, domain)
    _rank(domain)
    return fault


@inline
def _rank(domain: Domain) -> None:
    for user in domain.users:
        user.rank = user.priority


@subroutine
def _ask_all(policy: int, domain: Domain) -> int:
    rules = domain.rules[0]
    for user in domain.users:
        user.targets_met = rules.below_target == 0
        if not ask(policy, rules, user):
            return int(user.lane)
    return NO_FAULT


@inline
def _give(domain: Domain, grant: Struct, sign: float) -> None:
    for member in range(grant.count):
        add_rate(domain.rules[0], domain.users[grant.users[member]], sign * grant.rates_bps[member])


@subroutine
def _ask_again(policy: int, domain: Domain, grant: Struct) -> int:
    """About the users whom this grant affects."""
    rules = domain.rules[0]
    if domain.users[0].targets_met != (rules.below_target == 0):
        return _ask_all(policy, domain)
    for member in range(grant.count):
        if not ask(policy, rules, domain.users[grant.users[member]]):
            return int(grant.users[member])
    return NO_FAULT


@inline
def _has_one_order(phy: Struct) -> bool:
    """Whole blocks can be removed only if all subbands agree, so the TTI's first priorities set the order."""
    return bool(phy.has_block_errors or phy.is_nr or phy.by_mean)


@subroutine
def _hand_out(policy: int, domain: Domain, offers: Offers) -> int:
    rules, fault = domain.rules[0], NO_FAULT
    for _ in range(rules.passes):
        for subband, grant in enumerate(domain.grants):
            if is_free(rules, grant) and grant.count:
                _give(domain, grant, -1.0)
                fault, grant.count = _ask_again(policy, domain, grant), 0
            if is_free(rules, grant) and rules.candidates and fault == NO_FAULT:
                _choose(domain, offers.contenders, subband)
                for member in range(grant.count):
                    if not has_power_left(domain.users[grant.users[member]]):
                        return IS_TIED
                _give(domain, grant, +1.0)
                fault = _ask_again(policy, domain, grant)
            if fault != NO_FAULT:
                return fault
    return NO_FAULT


@inline
def _choose(domain: Domain, contenders: Structs, subband: int) -> None:
    """The best of all sets. One is passed over if it would lose even if its members did not interfere."""
    rules, phy, users, best = domain.rules[0], domain.phy[0], domain.users, domain.grants[subband]
    trial, picks = domain.scratch[0], domain.scratch[1].users
    is_free_to_order = not _has_one_order(phy)
    if is_free_to_order and rules.max_users > 1:
        _rank(domain)
    # Only then is the order by priority sure to be the best, and a stronger partner sure to do no harm.
    is_plain = is_free_to_order and phy.model == SHANNON and not (phy.residual or phy.has_fixed_rates)
    count = _list_contenders(domain, contenders, subband, is_plain)
    size, picks[0] = 2 if rules.max_users > 1 and count > 1 else 0, 0
    picks[1] = 1
    while size:
        value = weight = 0.0
        for member in range(size):
            value += max(contenders[picks[member]].value_alone, 0.0)
            weight += users[contenders[picks[member]].lane].weight
        if value * (weight if rules.weighted else 1.0) > best.score or best.score < 0:
            trial.count = size
            for member in range(size):
                trial.users[member] = contenders[picks[member]].lane
            _rate(domain, subband, trial)
            _keep_if_better(domain, trial, best)
            if size == 2 and is_free_to_order and not is_plain:
                _swap(domain, subband, trial)
                _keep_if_better(domain, trial, best)
        size = _next_set(picks, size, rules.max_users, count)
    if best.count == 2 and is_free_to_order and _has_short_queue(users, best):
        _copy(best, trial)
        _swap(domain, subband, trial)
        if _score(rules, users, trial) > -math.inf and _useful(users, trial) > _useful(users, best) * BETTER:
            _copy(trial, best)


@inline
def _list_contenders(domain: Domain, contenders: Structs, subband: int, is_plain: bool) -> int:
    """Those who have a rate there, and of whom the best alone becomes the subband's grant so far."""
    rules, trial, best, count = domain.rules[0], domain.scratch[0], domain.grants[subband], 0
    best.score = -math.inf
    for user in domain.users:
        if user.is_candidate and not (is_plain and _is_beaten(domain, domain.sinr[subband], user)):
            _rate_alone(domain, subband, user, trial)
            if trial.rates_bps[0] > 0:
                _keep_if_better(domain, trial, best)
                contenders[count].lane = user.lane
                contenders[count].value_alone = user.priority * trial.rates_bps[0]
                count += 1
    return count if rules.max_users > 1 else 0


@inline
def _is_beaten(domain: Domain, sinr: Floats, user: Struct) -> bool:
    """By as many others as a set holds, in priority, weight and power. One of them would do better."""
    better, own = 0, sinr[user.lane]
    for other in domain.users:
        better += (
            other.is_candidate
            & (other.priority > 0)
            & (other.priority >= user.priority)
            & (other.weight >= user.weight)
            & (sinr[other.lane] > own)
        )
        if better == domain.rules[0].max_users:
            return True
    return False


@inline
def _next_set(picks: Integers, size: int, most: int, count: int) -> int:
    """Of two or more of so many, in lexical order. Returns its size, or 0 after the last."""
    if size < most and picks[size - 1] + 1 < count:
        picks[size] = picks[size - 1] + 1
        return size + 1
    while size and picks[size - 1] + 1 == count:
        size -= 1
    if size:
        picks[size - 1] += 1
    if size != 1:
        return size
    picks[1] = picks[0] + 1
    return 2 if picks[1] < count else 0


@inline
def _rate_alone(domain: Domain, subband: int, user: Struct, grant: Struct) -> None:
    phy = domain.phy[0]
    bits = expected_efficiency(phy, user, domain.boost[user.lane] * domain.sinr[subband, user.lane])
    grant.count, grant.users[0], grant.shares[0], grant.rates_bps[0] = (
        1,
        user.lane,
        1.0,
        bits * phy.subband_hz,
    )


@subroutine
def _rate(domain: Domain, subband: int, grant: Struct) -> None:
    sort_strongest_first(domain.phy[0], domain.users, domain.sinr[subband], grant)
    for member in range(grant.count):
        grant.shares[member] = 1.0
    expect_rates(domain.phy[0], domain.users, domain.sinr[subband], domain.boost, grant)


@subroutine
def _swap(domain: Domain, subband: int, pair: Struct) -> None:
    pair.users[0], pair.users[1] = pair.users[1], pair.users[0]
    expect_rates(domain.phy[0], domain.users, domain.sinr[subband], domain.boost, pair)


@inline
def _score(rules: Struct, users: Structs, grant: Struct) -> float:
    """sum(c rate) * sum(w). A set in which someone has no rate is no candidate."""
    metric = weight = 0.0
    for member in range(grant.count):
        if not grant.rates_bps[member]:
            return -math.inf
        user = users[grant.users[member]]
        metric, weight = metric + user.priority * grant.rates_bps[member], weight + user.weight
    return metric * weight if rules.weighted else metric


@inline
def _keep_if_better(domain: Domain, trial: Struct, best: Struct) -> None:
    trial.score = _score(domain.rules[0], domain.users, trial)
    if trial.score > best.score:
        _copy(trial, best)


@inline
def _copy(grant: Struct, to: Struct) -> None:
    to.count, to.score = grant.count, grant.score
    for member in range(grant.count):
        to.users[member], to.shares[member] = grant.users[member], grant.shares[member]
        to.rates_bps[member] = grant.rates_bps[member]


@inline
def _has_short_queue(users: Structs, pair: Struct) -> bool:
    """The one who is decoded last would not fill its rate."""
    user = users[pair.users[0]]
    return bool(user.demand_bps - user.allocated_bps < pair.rates_bps[0])


@inline
def _useful(users: Structs, grant: Struct) -> float:
    """sum(c rate), without padding."""
    total = 0.0
    for member in range(grant.count):
        user = users[grant.users[member]]
        total += user.priority * min(grant.rates_bps[member], user.demand_bps - user.allocated_bps)
    return total


@subroutine
def _add_greedily(policy: int, domain: Domain, offers: Offers) -> int:
    """An empty subband goes to someone even at a loss, as it does when they are handed out in turn."""
    rules, users, fault = domain.rules[0], domain.users, NO_FAULT
    _note_changes(users, offers)
    for subband in range(len(domain.grants)):
        _make_offers(domain, offers, subband)
    while fault == NO_FAULT:
        chosen, highest = 0, -math.inf
        for subband in range(len(domain.grants)):
            if offers.best[subband].gain > highest:
                chosen, highest = subband, offers.best[subband].gain
        if highest == -math.inf:
            break
        grant, was_weighted = domain.grants[chosen], rules.weighted > 0
        _give(domain, grant, -1.0)
        _copy(offers.sets[chosen * len(users) + offers.best[chosen].lane], grant)
        _give(domain, grant, +1.0)
        fault = _ask_again(policy, domain, grant)
        changes = _note_changes(users, offers)
        _make_offers(domain, offers, chosen)
        if changes:
            _follow_changes(domain, offers, changes, was_weighted != (rules.weighted > 0))
    return fault


@inline
def _note_changes(users: Structs, offers: Offers) -> int:
    count = 0
    for user in users:
        own, may_grow = offers.standings[user.lane], user.is_candidate and has_power_left(user)
        if own.priority != user.priority or own.weight != user.weight or own.may_grow != may_grow:
            own.priority, own.weight, own.may_grow = user.priority, user.weight, may_grow
            offers.changed[count], count = user.lane, count + 1
    return count


@inline
def _follow_changes(domain: Domain, offers: Offers, changes: int, affects_all: bool) -> None:
    for subband, grant in enumerate(domain.grants):
        best, is_stale = offers.best[subband], affects_all
        if not best.is_open:
            continue
        for lane in offers.changed[:changes]:
            is_stale |= lane == best.lane or holds(grant, lane)
        if is_stale:
            _find_best(domain, offers, subband)
        else:
            for lane in offers.changed[:changes]:
                _weigh(domain, offers, subband, lane)


@subroutine
def _make_offers(domain: Domain, offers: Offers, subband: int) -> None:
    """The rates of the subband's set with each other user in it. They hold until that set changes."""
    rules, grant, best = domain.rules[0], domain.grants[subband], offers.best[subband]
    best.is_open, best.gain = is_free(rules, grant) and grant.count < rules.max_users, -math.inf
    if not best.is_open:
        return
    for user in domain.users:
        offer = offers.sets[subband * len(domain.users) + user.lane]
        if holds(grant, user.lane) or not has_power_left(user):
            offer.count = 0
        elif grant.count:
            _copy(grant, offer)
            offer.users[grant.count], offer.count = user.lane, grant.count + 1
            _rate(domain, subband, offer)
        else:
            _rate_alone(domain, subband, user, offer)
    _find_best(domain, offers, subband)


@inline
def _find_best(domain: Domain, offers: Offers, subband: int) -> None:
    grant, best = domain.grants[subband], offers.best[subband]
    best.lane, best.gain, grant.score = NO_LANE, -math.inf, _score(domain.rules[0], domain.users, grant)
    for lane in range(len(domain.users)):
        _weigh(domain, offers, subband, lane)


@inline
def _weigh(domain: Domain, offers: Offers, subband: int, lane: int) -> None:
    grant, best = domain.grants[subband], offers.best[subband]
    offer = offers.sets[subband * len(domain.users) + lane]
    if offer.count and offers.standings[lane].may_grow:
        offer.score = _score(domain.rules[0], domain.users, offer)
        gain = offer.score - grant.score
        if (gain > 0 or not grant.count) and (gain > best.gain or (gain == best.gain and lane < best.lane)):
            best.lane, best.gain = lane, gain
