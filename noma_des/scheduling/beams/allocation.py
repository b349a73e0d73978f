"""One TTI of a priority policy with an array. Subbands go in order, and the policy is asked after each beam.

A cell has two sets of grants. The link's are by beam. The scheduler's are by subband, as without an array:
they say whose turn a subband is and whether it was used, which is all that slices need to know.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import (
    Floats,
    Integers,
    Singles,
    Struct,
    Structs,
    call_address,
    inline,
    kernel,
)
from noma_des.compiled.matrices import get, put
from noma_des.core.seats import NOBODY, Demand
from noma_des.link.grants import Feedback, Grants, total_rate_bps
from noma_des.link.rates import efficiency
from noma_des.radio.antennas.precoding import Aims
from noma_des.scheduling.allocation import NO_FAULT, apply_grant, begin
from noma_des.scheduling.beams.choice import (
    BITS,
    BOOST,
    IS_OPEN,
    PRIORITY,
    TAKEN,
    WEIGHT,
    Choice,
    add_stream,
    begin_subband,
    best_owner,
    expect_sinr,
    reckon_members,
)
from noma_des.scheduling.domains import (
    COVERED,
    Domain,
    Workspace,
    domain_of,
    forget_grants,
    is_free,
    list_members,
    narrowed,
    pack,
    unpack,
)
from noma_des.scheduling.search.choice import choose_in_crowd, choose_in_league, choose_larger_set
from noma_des.scheduling.search.screen import HUGE, TINY, Screen, copy_domain, copy_user, rescale

THE_REST = -1  # in place of a policy: the subbands that have no new data, but may have repeats


class Beams(NamedTuple):
    """All that the choice of beams keeps, for every cell and slice."""

    choice: Choice
    aims: Aims
    most_owners: int
    claims: Structs  # by seat
    repeats: Structs  # (cell, subband, beam): the link's, which take the first beams of their subbands
    sets: Structs  # (cell, subband, beam): the link's grants
    planned_sinr: Floats  # (seat, subband, beam), of those who have a grant there
    priorities: Floats  # by seat: at its latest grant
    own_streams: Singles  # room for one user's
    searches: Integers  # the addresses of the search for NOMA: in a league, in a crowd and for larger sets
    # Room for one domain, whose lanes go on after its users to those who repeat in its cell.
    lanes: Integers  # by seat
    held: Integers  # by lane: beams of the present subband
    grants: Structs  # by beam
    sinr: Floats  # (beam, lane)


@kernel
def allocate_beams(
    policy: int,
    workspace: Workspace,
    screen: Screen,
    beams: Beams,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> int:
    """Decide the free subbands, or THE_REST. Returns the lane where the policy failed, or NO_FAULT."""
    is_rest = policy == THE_REST
    if not is_rest:
        list_members(workspace, seats, demand, feedback, False)
        forget_grants(workspace, len(seats), grants)
    for number, rules in enumerate(workspace.rules):
        if is_rest:
            rules.packed_users = rules.candidates = 0
            domain = domain_of(workspace, number, grants.sets)
        else:
            domain = pack(workspace, number, demand, feedback, grants.sets)
        fault, beams.choice.users[0] = begin(policy, narrowed(domain), screen), 0
        for sweep in range(1 if is_rest else rules.passes):
            for subband in range(rules.first_subband, rules.end_subband):
                whole = domain.grants[subband]
                is_due = (whole.reserved or not whole.count) if is_rest else is_free(rules, whole)
                if is_due and sweep and whole.count and fault == NO_FAULT:
                    fault = _take_back(policy, domain, screen, beams, subband)
                if is_due and fault == NO_FAULT:
                    fault = _decide(policy, domain, screen, beams, feedback.boost, subband)
        if fault != NO_FAULT:
            return fault
        if not is_rest:
            unpack(domain, grants, leaves_spare=True)
    return NO_FAULT


@inline
def _take_back(policy: int, domain: Domain, screen: Screen, beams: Beams, subband: int) -> int:
    rules, fault = domain.rules[0], NO_FAULT
    for grant in beams.sets[rules.cell, subband]:
        if not grant.reserved and fault == NO_FAULT:
            for member in range(grant.count):
                grant.users[member] = beams.lanes[grant.users[member]]
            fault = apply_grant(policy, rules, domain.users, screen, grant, -1.0)
    return fault


@inline
def _decide(policy: int, domain: Domain, screen: Screen, beams: Beams, boost: Floats, subband: int) -> int:
    """Choose a subband's beams, and give out each. The policy leaves one without new data for THE_REST."""
    rules, choice, aims = domain.rules[0], beams.choice, beams.aims
    repeats = beams.repeats[rules.cell, subband]
    domain.grants[subband].count = aims.counts[rules.cell, subband] = 0
    for grant in beams.sets[rules.cell, subband]:
        grant.count, grant.reserved, grant.is_spare = 0, False, False
    if not (repeats[0].reserved if policy == THE_REST else rules.candidates):
        return NO_FAULT
    if not choice.users[0]:
        _give_lanes(beams, domain)
    pays_debts = _open_users(domain, beams, boost, subband)
    repeated, count = _choose(domain, beams, repeats)
    if count == repeated and policy != THE_REST:
        return NO_FAULT
    aims.counts[rules.cell, subband] = count
    for beam in range(count):
        aims.rows[rules.cell, subband, beam] = choice.rows[choice.chosen[beam]]
        put(aims.inverse, rules.cell * len(domain.grants) + subband, beam, get(choice.inverse, 0, beam))
    expect_sinr(choice, count, beams.sinr)
    may_share = rules.max_users > 1 and count > repeated and not pays_debts
    return _give_out(policy, domain, screen, beams, subband, count, may_share)


@inline
def _give_lanes(beams: Beams, domain: Domain) -> None:
    seats, lanes, count = beams.choice.seats, beams.lanes, len(domain.users)
    for lane, user in enumerate(domain.users):
        seats[lane], lanes[user.seat] = user.seat, lane
    for repeats in beams.repeats[domain.rules[0].cell]:
        for repeat in repeats:
            if not repeat.reserved:
                break
            for member in range(repeat.count):
                seat = repeat.users[member]
                if lanes[seat] >= count or seats[lanes[seat]] != seat:
                    seats[count], lanes[seat], count = seat, count, count + 1
    beams.choice.users[0] = count


@inline
def _owes(domain: Domain, beams: Beams, user: Struct, subband: int) -> bool:
    """Whether its guarantees are behind by more than it has been granted, and this subband could help."""
    if not (user.is_candidate and user.granted_bps < beams.claims[user.seat].owed_bps * COVERED):
        return False
    return efficiency(domain.phy[0], domain.sinr[subband, user.lane] * domain.boost[user.lane]) > 0


@inline
def _open_users(domain: Domain, beams: Beams, boost: Floats, subband: int) -> bool:
    """The candidates, or if any are behind their guarantees then only those. Returns whether so.

    Those go by proportional fair. A repeat counts with the priority that its block was granted by.
    """
    choice, state, pays_debts = beams.choice, beams.choice.streams, False
    begin_subband(choice, subband)
    for user in domain.users:
        pays_debts |= _owes(domain, beams, user, subband)
    top, top_weight = -np.inf, 1e-150
    for lane, user in enumerate(domain.users):
        if _owes(domain, beams, user, subband) if pays_debts else user.is_candidate:
            state[IS_OPEN, lane] = 1
            top, top_weight = max(top, _priority(user, pays_debts)), max(top_weight, user.weight)
    scale = 1 / max(abs(top), 1e-150)  # a policy may use any unit, and float32 cannot
    for lane in range(choice.users[0]):
        seat, beams.held[lane] = choice.seats[lane], 0
        priority = min(max(beams.priorities[seat] * scale, 0.0), 1.0)
        if state[IS_OPEN, lane]:
            priority = _priority(domain.users[lane], pays_debts) * scale
            if domain.rules[0].weighted and not pays_debts:
                state[WEIGHT, lane] = max(domain.users[lane].weight / top_weight, -HUGE)
        state[PRIORITY, lane] = max(priority, TINY if priority >= 0 else -HUGE)
        state[BOOST, lane] = boost[seat]
    return pays_debts


@inline
def _priority(user: Struct, pays_debts: bool) -> float:
    return float(1 / max(user.average_bps, 1e-9) if pays_debts else user.priority)


@inline
def _choose(domain: Domain, beams: Beams, repeats: Structs) -> tuple[int, int]:
    """The repeats' beams and then the others. Returns how many the first are, and all."""
    choice, state, phy, lanes = beams.choice, beams.choice.streams, domain.phy[0], beams.choice.users[0]
    first = count = owners = 0
    weight = 0.0
    while count < choice.arrays.beams:
        if repeats[count].reserved:
            lane, first = beams.lanes[repeats[count].users[0]], first + 1
            for member in range(1, repeats[count].count):
                beams.held[beams.lanes[repeats[count].users[member]]] += 1
        else:
            lane = best_owner(choice, phy, count, weight)
        if lane == NOBODY:
            break
        if not state[TAKEN, lane]:
            owners, weight = owners + 1, weight + state[WEIGHT, lane]
        add_stream(choice, count, lane)
        count, beams.held[lane] = count + 1, beams.held[lane] + 1
        if state[PRIORITY, lane] < 0:
            break  # it was the least bad, and a further beam could raise the score only by harming it
        reckon_members(choice, phy, count)
        if owners >= beams.most_owners:
            for other in range(lanes):
                state[IS_OPEN, other] *= state[TAKEN, other] > 0
        if state[IS_OPEN, lane]:
            has_more = beams.held[lane] < choice.arrays.rank
            state[IS_OPEN, lane] = has_more and _wants_more(domain.users[lane], choice, count, phy.subband_hz)
    return first, count


@inline
def _wants_more(user: Struct, choice: Choice, beams: int, subband_hz: float) -> bool:
    """Whether the beams that are aimed at it so far leave some of its backlog."""
    if user.demand_bps == np.inf:
        return True
    rate_bps = user.allocated_bps
    for beam in range(beams):
        if choice.owners[beam] == user.lane:
            rate_bps += subband_hz * choice.members[BITS, beam]
    return bool(rate_bps < user.demand_bps)


@inline
def _give_out(
    policy: int, domain: Domain, screen: Screen, beams: Beams, subband: int, count: int, may_share: bool
) -> int:
    """Each beam plays the part of a subband. A beam that nobody has a rate on stays silent."""
    rules, users, whole, fault = domain.rules[0], domain.users, domain.grants[subband], NO_FAULT
    sets = beams.sets[rules.cell, subband]
    repeats = beams.repeats[rules.cell, subband]
    sinr = beams.sinr[:count]
    by_beam = Domain(
        domain.rules,
        domain.phy,
        users,
        beams.grants[:count],
        sinr,
        domain.boost,
        domain.scratch,
        domain.watched,
    )
    if may_share:
        copy_domain(screen, rules, domain.phy[0], users, sinr, domain.boost)
        rescale(screen, rules, users)
    for beam, grant in enumerate(by_beam.grants):
        sent = sets[beam]
        if repeats[beam].reserved:
            sets[beam] = repeats[beam]
        elif fault == NO_FAULT and (
            _share(by_beam, screen, beams, beam) if may_share else _keep(by_beam, beams, beam)
        ):
            sent.count, whole.count, whole.users[0], whole.shares[0] = grant.count, 1, grant.users[0], 1.0
            for member in range(grant.count):
                user = users[grant.users[member]]
                sent.users[member], beams.priorities[user.seat] = user.seat, user.priority
                sent.shares[member], sent.rates_bps[member] = grant.shares[member], grant.rates_bps[member]
            whole.rates_bps[0] = total_rate_bps(grant)
            fault = apply_grant(policy, rules, users, screen, grant, +1.0)
        for member in range(sent.count):
            seat = sent.users[member]
            beams.planned_sinr[seat, subband, beam] = sinr[beam, beams.lanes[seat]]
    return fault


@inline
def _keep(domain: Domain, beams: Beams, beam: int) -> bool:
    """Grant a beam to its owner. Returns whether that is of use."""
    phy, grant, owner = domain.phy[0], domain.grants[beam], beams.choice.owners[beam]
    grant.count, grant.users[0], grant.shares[0] = 1, owner, 1.0
    grant.rates_bps[0] = phy.subband_hz * efficiency(phy, domain.sinr[beam, owner] * domain.boost[owner])
    return bool(grant.rates_bps[0] > 0 and domain.users[owner].is_candidate)


@inline
def _share(domain: Domain, screen: Screen, beams: Beams, beam: int) -> bool:
    """Or else to the best set of those who can receive another beam, by NOMA's exact search."""
    rules, grant, rank = domain.rules[0], domain.grants[beam], beams.choice.arrays.rank
    beams.held[beams.choice.owners[beam]] -= 1  # it has counted as its owner's until now
    grant.count = eligible = 0
    for lane, user in enumerate(domain.users):
        if user.is_candidate and beams.held[lane] >= rank:
            _sit_out(screen, rules, user, True)
            beams.held[lane] = -1  # to be called back
        eligible += user.is_candidate
    if eligible:
        kind = 0 if rules.is_league else 1 if rules.max_users == 2 else 2
        call_address(beams.searches[kind], (domain, screen, beam))
    fits = True
    for lane, user in enumerate(domain.users):
        if beams.held[lane] < 0:
            fits &= _sit_out(screen, rules, user, False)
            beams.held[lane] = rank
    if not fits:
        rescale(screen, rules, domain.users)
    is_used = total_rate_bps(grant) > 0
    for member in range(grant.count):
        beams.held[grant.users[member]] += is_used
    return is_used


@inline
def _sit_out(screen: Screen, rules: Struct, user: Struct, is_out: bool) -> bool:
    """For one beam, since the user has as many as it can receive. Returns what `copy_user` does."""
    user.is_candidate = not is_out
    rules.weighted += (user.weight > 0) * (-1 if is_out else 1)
    return copy_user(screen, rules, user)


@inline
def search_league(domain: Domain, screen: Screen, beam: int) -> int:
    choose_in_league(domain, screen, beam)
    return NO_FAULT


@inline
def search_crowd(domain: Domain, screen: Screen, beam: int) -> int:
    choose_in_crowd(domain, screen, beam)
    return NO_FAULT


@inline
def search_larger_sets(domain: Domain, screen: Screen, beam: int) -> int:
    choose_larger_set(domain, screen, beam)
    return NO_FAULT
