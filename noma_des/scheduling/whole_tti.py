"""Deciding a whole TTI at once, by priorities or by power shares: a class policy, or a caller of `step`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Floats, Structs, inline, kernel
from noma_des.core.blame import Guard, blaming, described, name_of
from noma_des.core.errors import InputError
from noma_des.core.seats import Demand
from noma_des.core.streams import stream
from noma_des.link.error_targets import choose_target
from noma_des.link.fixed_rates import send_fixed_rates
from noma_des.link.grants import Feedback, Grants, share_between
from noma_des.scheduling.allocation import LARGEST
from noma_des.scheduling.domains import (
    Domain,
    Workspace,
    add_rate,
    domain_of,
    is_free,
    list_members,
    pack,
    unpack,
)
from noma_des.scheduling.scheduler import Allocator, Policy, Scheduler
from noma_des.scheduling.score import expect_rates, sort_strongest_first
from noma_des.scheduling.snapshot import Snapshot
from noma_des.scheduling.views import Tti, user_view

_view = user_view()
ROUNDING = 1e-6  # of shares worked out in float32
LEGAL, WASTED, NEGATIVE, NO_DATA, CROWDED, RESERVED, OVER_SUBBAND, OVER_TOTAL, OVER_OWN = range(9)
FAULTS = {
    NEGATIVE: "gave user {user} a share of {value} on subband {subband}. Give 0 or more.",
    NO_DATA: "served user {user}, who has no data. Keep to tti.has_data.",
    CROWDED: "put too many users on subband {subband}. Keep to max_users_per_subband, {limit:g}.",
    RESERVED: "used subband {subband}, which a retransmission has, or another slice, or a guarantee. "
    "Keep to tti.free.",
    OVER_SUBBAND: "gave out {value:.9g} of subband {subband}'s power. Keep the sum within 1: divide by "
    'np.maximum(shares.sum(axis=0), 1). To move power between subbands, set cell.power_budget = "total".',
    OVER_OWN: "gave user {user} a share of {value:.9g} on subband {subband}. In the uplink that is of the "
    "user's own power on a subband, so keep it within 1.",
    OVER_TOTAL: "gave out shares that add up to {value:.9g} over all subbands. Keep the sum within "
    "tti.free_power, {limit:.9g}: multiply by tti.free_power / shares.sum().",
}


class ClassPolicy(Policy):
    """A user's class, whose `allocate(tti)` gives the priorities or the shares of one cell."""

    sets_power = may_choose_targets = sees_idle_users = True

    def __init__(self, code: type) -> None:
        self.code, self.noma = code, not getattr(code, "_is_without_noma", False)  # as a trained agent may be

    def allocator(self, scheduler: Scheduler, parameters: dict[str, Any]) -> Allocator:
        return _ByObjects(scheduler, self.code, parameters)


class _ByObjects(Allocator):
    """Each cell has an object of its own. One search serves all of them that give priorities."""

    def __init__(self, scheduler: Scheduler, code: type, parameters: dict[str, Any]) -> None:
        self._scheduler, self._guard = scheduler, Guard(f"policy {name_of(code)!r}", code)
        self._who = f"policy {described(code)}"
        with self._guard:
            self._objects = [code(**parameters) for _ in scheduler.workspace.rules]
        self._gave_shares = False  # in the latest TTI
        self._idle_axes = 1 if scheduler.beams else 2  # an empty cell gives no shares, or no priorities

    def allocate(self) -> None:
        scheduler, shares = self._scheduler, {}
        who, priorities = f"TTI {scheduler.tti}: {self._who}", np.zeros(len(scheduler.inputs[0]))
        for number, own in enumerate(self._objects):
            seen = observe(scheduler, number)
            shape, users = seen.snr.shape, scheduler.workspace.packed[: len(seen.snr)]
            with self._guard:
                result = own.allocate(seen) if len(users) else np.zeros(shape[: self._idle_axes])
            with blaming(who):
                if (numbers := _as_numbers(result, shape)).ndim == 2:
                    shares[number] = numbers
                else:
                    _check_priorities(numbers, users)
                    priorities[users["seat"]] = np.where(users["is_candidate"], numbers, 0)
        if not scheduler.slice_number:
            scheduler.grants.granted_bps[: len(priorities)] = 0
        if len(shares) < len(self._objects):
            decide_by_priorities(scheduler, priorities)
        for number, numbers in shares.items():
            with blaming(who):
                _grant(scheduler, _opened(scheduler, number), numbers)
        self._gave_shares, self._priorities = bool(shares), priorities

    def allocate_more(self) -> None:
        """An object is asked once in a TTI, so only its priorities can decide any more."""
        if not self._gave_shares:
            decide_by_priorities(self._scheduler, self._priorities)


def observe(scheduler: Scheduler, number: int) -> Tti:
    """What a class policy is told of one domain. It changes nothing that lasts."""
    workspace, scenario = scheduler.workspace, scheduler.scenario
    count, power = _open(workspace, number, *scheduler.inputs)
    if number not in scheduler.rngs:
        scheduler.rngs[number] = stream(
            scenario.seed, scenario.drop, scenario.purpose("policy"), number, scheduler.slice_number
        )
    snapshot = Snapshot(scheduler, number, count)
    # NumPy copies structs field by field, which takes many times longer than copying their bytes.
    users = np.frombuffer(bytearray(snapshot.users), workspace.packed.dtype)
    snr, free = snapshot.snr.copy(), ~scheduler.is_reserved[number]
    if scheduler.slice_number:
        free &= scheduler.grants.sets["turn"][number] == scheduler.slice_number
    seen, rng = _view(users), scheduler.rngs[number]
    return Tti(
        scheduler.tti,
        snr,
        seen,
        users["is_candidate"],
        free,
        scheduler.max_users,
        rng,
        power,
        _snapshot=snapshot,
    )


@contextmanager
def without_planned_targets(scheduler: Scheduler) -> Iterator[None]:
    """For a decision in the policy's place, which must not profit from the BLER targets of its plan."""
    feedback, planned = scheduler.inputs[2], {}
    if scheduler.policy.may_choose_targets and scheduler.scenario.link.has_per_block_targets:
        for seat in np.flatnonzero(scheduler.targets_given_tti != scheduler.tti).tolist():
            planned[seat] = feedback.corrections["error_rate"][seat]
            choose_target(feedback, seat, feedback.corrections["usual_error_rate"][seat])
    try:
        yield
    except InputError:  # a decision that is refused changes nothing
        for seat, error_rate in planned.items():
            choose_target(feedback, seat, error_rate)
        raise


def decide_by_priorities(scheduler: Scheduler, priorities: Floats) -> None:
    """By the search, with these priorities by seat in the policy's place."""
    if np.isnan(priorities).any():
        for number in range(len(scheduler.workspace.rules)):
            users = _opened(scheduler, number).users
            _check_priorities(priorities[users["seat"]], users)
    given = np.minimum(np.maximum(priorities, -LARGEST), LARGEST)
    scheduler.users["given_priority"][: len(priorities)] = given
    scheduler.allocator.search_by_given(scheduler)


def decide_by_shares(scheduler: Scheduler, shares: Floats) -> None:
    """By these power shares, (seat, subband), in the policy's place. They are checked first."""
    scheduler.grants.granted_bps[: len(shares)] = 0
    for number in range(len(scheduler.workspace.rules)):
        domain = _opened(scheduler, number)
        _grant(scheduler, domain, shares[domain.users["seat"]])


def _opened(scheduler: Scheduler, number: int) -> Domain:
    _open(scheduler.workspace, number, *scheduler.inputs)
    return domain_of(scheduler.workspace, number, scheduler.grants.sets)


def _grant(scheduler: Scheduler, domain: Domain, shares: Floats) -> None:
    """`shares` are in shape (lane, subband)."""
    if scheduler.beams:
        raise InputError(
            "gave power shares, which do not work with [antennas], where a subband has several beams. Give "
            "one priority for each user, by which the beams are then chosen."
        )
    shares, is_budget_total = np.ascontiguousarray(shares), scheduler.scenario.cell.power_budget == "total"
    fault, user, subband, value, limit = _first_fault(shares, domain, is_budget_total)
    if fault in FAULTS:
        raise InputError(FAULTS[fault].format(user=user, subband=subband, value=value, limit=limit))
    if scheduler.scenario.is_uplink:  # a device thins its power over more subbands than it has enough for
        most = np.maximum(scheduler.inputs[2].headroom["left"][domain.users["seat"]], 0)[:, None]
        shares = shares * np.minimum(most / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300), 1)
    _grant_shares(domain, shares, scheduler.grants)
    scheduler.was_given_shares = True
    scheduler.has_wasted_shares |= fault == WASTED


def _as_numbers(result: Any, shape: tuple[int, ...]) -> Floats:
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


def _check_priorities(priorities: Floats, users: Structs) -> None:
    if (is_missing := np.isnan(priorities) & users["is_candidate"]).any():
        raise InputError(
            f"gave user {users['number'][is_missing][0]} a priority of nan. Give a number (0 / 0 is not one)."
        )


@kernel
def _first_fault(shares: Floats, domain: Domain, is_budget_total: bool) -> tuple[int, int, int, float, float]:
    """Which of FAULTS applies, and what its message needs."""
    max_users, total, verdict = domain.rules[0].max_users, 0.0, LEGAL
    is_uplink = domain.phy[0].is_uplink
    for subband, grant in enumerate(domain.grants):
        power, count = 0.0, 0
        for lane, user in enumerate(domain.users):
            share = shares[lane, subband]
            if not share >= 0:
                return NEGATIVE, user.number, subband, share, 0.0
            if share > 1 + ROUNDING and is_uplink:
                return OVER_OWN, user.number, subband, share, 1.0
            if share > 0 and not user.queued_bytes:
                return NO_DATA, user.number, subband, share, 0.0
            if share > 0 and not user.is_candidate and domain.rules[0].airtime:
                verdict = WASTED
            power, count = power + share, count + (share > 0)
        if power > 1 + ROUNDING and not (is_budget_total or is_uplink):
            return OVER_SUBBAND, 0, subband, power, 1.0
        if count > max_users:
            return CROWDED, 0, subband, float(count), float(max_users)
        if count and not is_free(domain.rules[0], grant):
            return RESERVED, 0, subband, power, 0.0
        total += power
    limit = free_power(domain)
    return OVER_TOTAL if is_budget_total and total > limit * (1 + ROUNDING) else verdict, 0, 0, total, limit


@inline
def free_power(domain: Domain) -> float:
    """What the retransmissions leave. A slice has that of the subbands that it was dealt."""
    left, own = float(len(domain.grants)), 0.0
    for grant in domain.grants:
        if grant.reserved:
            left -= 1.0 if domain.phy[0].is_uplink else share_between(grant, 0, grant.count)
        own += is_free(domain.rules[0], grant)
    return own if domain.rules[0].slice else max(left, 0.0)


@kernel
def _open(
    workspace: Workspace, number: int, seats: Structs, demand: Demand, feedback: Feedback, grants: Grants
) -> tuple[int, float]:
    """Pack all the users of one domain, with data or not. Returns their number, and its free power."""
    list_members(workspace, seats, demand, feedback, True)
    domain = pack(workspace, number, demand, feedback, grants.sets)
    return len(domain.users), free_power(domain)


@kernel
def _grant_shares(domain: Domain, shares: Floats, grants: Grants) -> None:
    rules, phy, users, boost, sinr = domain.rules[0], domain.phy[0], domain.users, domain.boost, domain.sinr
    for subband, grant in enumerate(domain.grants):
        if not is_free(rules, grant):
            continue
        grant.count = 0
        for user in range(len(users)):
            if shares[user, subband] > 0 and users[user].can_be_served:
                grant.users[grant.count] = user
                grant.count += 1
        sort_strongest_first(phy, users, sinr[subband], grant)
        for member in range(grant.count):
            grant.shares[member] = shares[grant.users[member], subband]
        expect_rates(phy, users, sinr[subband], boost, grant)
        if phy.has_fixed_rates:
            send_fixed_rates(phy, users, grant)
        for member in range(grant.count):
            add_rate(rules, users[grant.users[member]], grant.rates_bps[member])
    unpack(domain, grants, leaves_spare=False)
