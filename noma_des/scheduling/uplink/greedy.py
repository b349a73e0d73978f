"""The search when devices run out of power: keep adding the user and subband with the largest gain.

The gain is that of sum(c rate), times the user's own weight. The set's summed weight would make it pay to
share a subband while others stay empty. An empty subband goes to someone even at a loss, as it does in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, subroutine
from noma_des.link.grants import MAX_SET, holds
from noma_des.scheduling.allocation import NO_FAULT
from noma_des.scheduling.domains import Domain, has_power_left, is_free
from noma_des.scheduling.score import is_stronger
from noma_des.scheduling.uplink.sets import ask_again, copy, give, rate

NO_LANE, NO_OFFER = -1, -math.inf
# A user's best offer. One that `is_stale` has lost some of its gain, so no offer has more than that.
BEST = np.dtype([("subband", "i8"), ("gain", "f8"), ("is_stale", "?"), ("priority", "f8")], align=True)


class Offers(NamedTuple):
    """What would come of adding each user to each subband's set."""

    changes_bps: Floats  # (lane, subband, member): in the set's rates, and last the user's own, or 0 for none
    gains: Floats  # (lane, subband)
    best: Structs  # by lane, with the priority that the gains were worked out for


def new_offers(seats: int, subbands: int) -> Offers:
    return Offers(np.zeros((seats, subbands, MAX_SET)), np.zeros((seats, subbands)), np.zeros(seats, BEST))


@subroutine
def add_greedily(policy: int, domain: Domain, offers: Offers) -> int:
    users, trial, fault = domain.users, domain.scratch[0], NO_FAULT
    for user in users:
        best = offers.best[user.lane]
        best.subband, best.gain, best.is_stale, best.priority = 0, NO_OFFER, False, user.priority
    for subband in range(len(domain.grants)):
        _make_offers(domain, offers, subband)
    while fault == NO_FAULT:
        lane = _next_user(domain, offers)
        if lane == NO_LANE:
            break
        subband = offers.best[lane].subband
        grant = domain.grants[subband]
        _join(domain, subband, lane, trial)
        give(domain, grant, -1.0)
        copy(trial, grant)
        give(domain, grant, +1.0)
        domain.rules[0].below_target = _count_below_target(users)
        fault = ask_again(policy, domain, grant)
        _make_offers(domain, offers, subband)
        for user in users:
            if user.priority != offers.best[user.lane].priority:
                _follow_priority(domain, offers, user)
    return fault


@inline
def _may_grow(user: Struct) -> bool:
    return bool(user.is_candidate & has_power_left(user))


@inline
def _count_below_target(users: Structs) -> int:
    """One who has no power left must not keep the others waiting for its target."""
    count = 0
    for user in users:
        count += _may_grow(user) & (user.granted_bps < user.target_bps)
    return count


@inline
def _next_user(domain: Domain, offers: Offers) -> int:
    """Those without a positive weight come last, by their gains alone."""
    while True:
        chosen, highest = NO_LANE, (0.0, NO_OFFER)
        for user in domain.users:
            gain = offers.best[user.lane].gain
            if _may_grow(user) and gain > NO_OFFER:
                merit = gain * max(user.weight, 0.0), gain
                if merit > highest:
                    chosen, highest = int(user.lane), merit
        if chosen == NO_LANE or not offers.best[chosen].is_stale:
            return chosen
        _find_best(offers.gains[chosen, : len(domain.grants)], offers.best[chosen])


@inline
def _find_best(gains: Floats, best: Struct) -> None:
    found, highest = 0, NO_OFFER
    for subband, gain in enumerate(gains):
        if gain > highest:
            found, highest = subband, gain
    best.subband, best.gain, best.is_stale = found, highest, False


@inline
def _join(domain: Domain, subband: int, lane: int, joined: Struct) -> int:
    """Rate the subband's set with this user in it. Returns its place, or NO_LANE if that is no candidate."""
    grant, phy = domain.grants[subband], domain.phy[0]
    place, joined.count = grant.count, grant.count + 1
    for member in range(grant.count - 1, -1, -1):
        is_passed = is_stronger(phy, domain.users, domain.sinr[subband], lane, grant.users[member])
        joined.users[member + is_passed], place = grant.users[member], place - is_passed
    joined.users[place] = lane
    return place if rate(domain, subband, joined) else NO_LANE


@inline
def _make_offers(domain: Domain, offers: Offers, subband: int) -> None:
    """They hold until the subband's set changes."""
    grant, joined = domain.grants[subband], domain.scratch[0]
    is_open = _is_open(domain.rules[0], grant)
    for lane, user in enumerate(domain.users):
        if not has_power_left(user):
            continue
        changes_bps, gain = offers.changes_bps[lane, subband], NO_OFFER
        if is_open:
            place = NO_LANE if holds(grant, lane) else _join(domain, subband, lane, joined)
            changes_bps[grant.count] = 0.0 if place == NO_LANE else joined.rates_bps[place]
            for member in range(0 if place == NO_LANE else grant.count):
                changes_bps[member] = joined.rates_bps[member + (member >= place)] - grant.rates_bps[member]
            gain = _gain(domain.users, grant, user, changes_bps)
        _note(offers, lane, subband, gain)


@inline
def _is_open(rules: Struct, grant: Struct) -> bool:
    return bool(grant.count < rules.max_users and is_free(rules, grant))


@inline
def _follow_priority(domain: Domain, offers: Offers, changed: Struct) -> None:
    """It bears on its user's offers, and on everyone's for the subbands that its user has."""
    users, own = domain.users, offers.best[changed.lane]
    own.priority = changed.priority
    for subband, grant in enumerate(domain.grants):
        if not _is_open(domain.rules[0], grant):
            continue
        if holds(grant, changed.lane):
            for lane, user in enumerate(users):
                if has_power_left(user):
                    _note(offers, lane, subband, _gain(users, grant, user, offers.changes_bps[lane, subband]))
        elif has_power_left(changed):
            changes_bps = offers.changes_bps[changed.lane, subband]
            offers.gains[changed.lane, subband] = _gain(users, grant, changed, changes_bps)
    _find_best(offers.gains[changed.lane, : len(domain.grants)], own)


@inline
def _gain(users: Structs, grant: Struct, user: Struct, changes_bps: Floats) -> float:
    gain = user.priority * changes_bps[grant.count]
    for member in range(grant.count):
        gain += users[grant.users[member]].priority * changes_bps[member]
    return float(gain) if changes_bps[grant.count] and (gain > 0 or not grant.count) else NO_OFFER


@inline
def _note(offers: Offers, lane: int, subband: int, gain: float) -> None:
    best, offers.gains[lane, subband] = offers.best[lane], gain
    if gain > best.gain:
        best.subband, best.gain, best.is_stale = subband, gain, False
    elif subband == best.subband or (gain == best.gain and subband < best.subband):
        best.is_stale = True
