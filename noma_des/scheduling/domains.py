"""Scheduling domains. A domain is what one policy decides at once: its rules, its users and its subbands.

Each cell is one, and so is each slice of a cell. Users are kept by seat, and packed densely for the search,
one domain at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.doubles import TILE, transpose
from noma_des.compiled.kernel import Floats, Struct, Structs, inline, keep_loops_short, kernel, subroutine
from noma_des.compiled.lanes import WIDTH, aligned, load, padded, spread, store
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import NOBODY, Demand
from noma_des.link.grants import GRANT, Feedback, Grants, barred
from noma_des.link.rates import phy_of
from noma_des.scenario import Scenario
from noma_des.scheduling.views import MEMORY_SIZE, User

FULL_BUFFER_BYTES = 1e12  # finite, so that a policy can multiply and divide by it
COVERED = 1 - 1e-12  # grants that cover a backlog but for rounding do cover it
NOBODYS = -1  # the `turn` of a subband that no slice may decide
MOST_FAVOUR = 100.0  # on the priority of a user who has fallen behind its guaranteed rate

USER = np.dtype(
    [
        *User.__annotations__.items(),
        ("remembered", float, MEMORY_SIZE),
        ("seat", int),
        ("next_seat", int),  # of its domain's next user
        ("lane", np.uint32),  # its index among its domain's packed users
        ("mean_sinr", float),  # without fast fading, which sets the SIC order under `phy.by_mean`
        ("fixed_bits_per_hz", float),  # these two as in the link's FIXED_RATE
        ("needed_sinr", float),
        ("demand_bps", float),  # the rate that would empty its buffer in this TTI
        ("allocated_bps", float),  # R, with padding
        ("grants", int),
        ("is_candidate", bool),
        ("priority", float),  # c
        ("weight", float),  # w
        ("value_alone", float),  # c rate, on the subband being decided, if some rates are fixed
        ("rank", float),  # in the uplink, the lowest is decoded first
        ("rank_gain", float),  # with an array: its rate alone on its best number of beams, over that on one
        ("given_priority", float),  # by a class or a step, in place of a function
        # These serve priority factors, slices and guarantees.
        ("factor", float),
        ("favour", float),  # a further factor, which fades as the user is granted its `due_bps`
        ("due_bps", float),
        ("earlier_bps", float),  # granted in this TTI before its policy was asked
        ("precedence", float),  # among those who are behind their guarantees, and else 0
        ("slice", np.int8),
    ],
    align=True,
)

LEAST_STEP_DB = 0.01
FTPA, FIXED, OPTIMAL, UNSPLIT = range(4)  # in the uplink each user has its own power
# What "optimal" tries where it has no closed form, as values of `fixed_strong_share`.
SEARCHED_STRONG_SHARES = 0.3, 0.1, 0.03, 0.006, 0.001

# One for each domain.
RULES = np.dtype(
    [
        ("cell", "i8"),
        ("slice", "i8"),  # from 1, or 0 for the whole cell
        ("has_factors", "?"),
        ("max_users", "i8"),
        ("passes", "i8"),
        ("power", "i8"),
        ("ftpa_decay", "f8"),
        ("ratios", "f8", len(SEARCHED_STRONG_SHARES)),  # of a share to the next stronger one
        ("splits", "i8"),  # FIXED takes the best of this many `ratios`
        ("b", "f8"),
        ("window_ttis", "f8"),
        ("tti_s", "f8"),
        ("mean_subband_hz", "f8"),  # the part of a subband that carries data, over the TDD pattern
        ("ignores_grants", "?"),  # the policy is known to keep its priorities through a TTI
        ("has_stepped_sinr", "?"),  # two users' reports are either equal, or LEAST_STEP_DB apart
        ("watched_subband", "i8"),  # for `explain`
        ("larger_search", "i8"),  # the address of that for a crowd, sets of over two, or fixed rates
        ("repeat_sharing", "i8"),  # the address of `share_repeats`, or 0
        # The rest changes as the run goes.
        ("remembered", "f8", MEMORY_SIZE),
        ("first_tti", "?"),
        ("first_subband", "i8"),  # those that it may decide lie from this to just before the next
        ("end_subband", "i8"),
        ("airtime", "f8"),  # of this TTI, where that of the mean TTI is 1
        ("mean_rate_bps", "f8"),  # Eq. 13
        ("delivered_bps", "f8"),
        ("users_with_data", "i8"),
        ("subbands_used", "i8"),  # by its latest decision
        ("first_seat", "i8"),
        ("columns", "i8"),  # its packed users, rounded up to whole sets of lanes
        ("candidates", "i8"),
        ("below_target", "i8"),  # how many candidates have W > 0
        ("weighted", "i8"),  # how many have w > 0; with none, the set weight is left out
        ("priority_scale", "f8"),
        ("weight_scale", "f8"),
        ("rate_scale", "f8"),
        ("is_chained", "?"),  # a grant may change a priority, or cover a backlog
        ("is_league", "?"),  # or else it is a crowd, or has larger sets
        ("packed_users", "i8"),
        ("rounds", "i8"),  # of the league
        ("again", "i8"),  # the lane from which its users come again; 0 without rounds
        ("bits_width", "i8"),  # of one subband in its table
        ("bounds_width", "i8"),
        ("table_subbands", "i8"),
        ("rated_from", "i8"),  # the subbands whose rates are in the table
        ("rated_until", "i8"),
        ("bounded_until", "i8"),  # how far its bounds hold
        ("ahead", "i8"),  # how many subbands to bound next
        ("top_value", "f8"),  # the highest `value_alone`,
        ("top_weight", "f8"),  # and the highest w,
        ("tops_for_score", "f8"),  # of the users with whom a set could reach this score
    ],
    align=True,
)


@lasting
class Workspace(NamedTuple):
    """All that the scheduler keeps. A lone struct comes in an array of one, which is far quicker to pass."""

    rules: Structs  # by domain
    phy: Structs
    users: Structs  # by seat
    # Room for one domain at a time, as Domain describes it.
    packed: Structs
    sinr: Floats
    boost: Floats
    mean_sinr: Floats
    scratch: Structs
    watched: Structs


class Domain(NamedTuple):
    """One domain while it is scheduled. Its users are packed, and their grants name them by `lane`."""

    rules: Structs  # of one
    phy: Structs  # of one
    users: Structs
    grants: Structs  # by subband
    sinr: Floats  # (subband, lane): linear, as reported
    boost: Floats  # by lane: the outer loop's correction to its SINR
    scratch: Structs  # two grants for the search to work in
    watched: Structs  # the users as they stood at `rules.watched_subband`


def new_rules(scenario: Scenario, noma: bool, passes: int) -> Structs:
    """Those of each domain, at the start of a run."""
    settings, link, rules = scenario.scheduler, scenario.link, np.zeros(scenario.cells, RULES)
    max_users = settings.max_users_per_subband if noma else 1
    rules["cell"], rules["max_users"], rules["passes"] = range(scenario.cells), max_users, passes
    rules["power"] = {"ftpa": FTPA, "fixed": FIXED, "optimal": OPTIMAL}[settings.power]
    rules["ftpa_decay"] = settings.ftpa_decay
    rules["b"], rules["window_ttis"], rules["tti_s"] = settings.b, settings.window_ttis, scenario.tti_ns / 1e9
    rules["first_tti"], rules["watched_subband"] = settings.first_tti_rule, -1
    rules["end_subband"] = scenario.cell.subbands
    rules["has_factors"] = scenario.has_guarantees or scenario.has_factors
    rules["has_stepped_sinr"] = link.report_step_db >= LEAST_STEP_DB and not scenario.has_beams
    phy = phy_of(scenario)[0]
    rules["mean_subband_hz"] = phy["subband_hz"] * np.mean(link.frame.shares)
    rules["ratios"], rules["splits"] = 1 / settings.fixed_strong_share - 1, 1
    # The best split is known for Shannon rates as reported: with perfect SIC, or else for pairs.
    is_known = (
        link.rate_model == "shannon" and not link.outer_loop and (max_users == 2 or not link.sic_residual)
    )
    if settings.power == "optimal" and max_users > 1 and (phy["has_fixed_rates"] or not is_known):
        rules["ratios"] = 1 / np.array(SEARCHED_STRONG_SHARES) - 1
        rules["power"], rules["splits"] = FIXED, len(SEARCHED_STRONG_SHARES)
    if scenario.is_uplink:
        rules["power"] = UNSPLIT
    return rules


def new_workspace(rules: Structs, phy: Structs, seats: int, subbands: int) -> Workspace:
    # It is filled in whole tiles. Rows an odd number of cache lines apart clash least.
    sinr = aligned(padded(subbands), padded(seats) + WIDTH // 2, np.float64)
    sinr[:] = 1
    return Workspace(
        rules=rules,
        phy=phy,
        users=np.zeros(seats, USER),
        packed=np.zeros(seats, USER),
        sinr=sinr[:subbands],
        boost=np.ones(seats),
        mean_sinr=np.zeros((1, padded(seats))),
        scratch=np.zeros(2, GRANT),
        watched=np.zeros(seats, USER),
    )


@inline
def rules_for(rules: Structs, seats: Structs, seat: int) -> Struct:
    """Those of the domain that a seat belongs to."""
    return rules[seats[seat].cell]


@inline
def is_member(rules: Struct, user: Struct) -> bool:
    return bool(not rules.slice or user.slice == rules.slice)


@inline
def is_free(rules: Struct, grant: Struct) -> bool:
    """Whether the domain may decide this subband."""
    return bool(grant.turn == rules.slice and not grant.reserved)


@inline
def forget_grants(workspace: Workspace, seats: int, grants: Grants) -> None:
    """Those of the last TTI. A slice's domain adds to the others' instead."""
    if not workspace.rules[0].slice:
        for seat in range(seats):
            grants.granted_bps[seat] = 0.0


@inline
def add_rate(rules: Struct, user: Struct, rate_bps: float) -> bool:
    """Eq. 14, counting useful bits only. A user whose backlog is covered leaves the candidates.

    Returns whether it has left them, or come back.
    """
    was_candidate, was_below = user.is_candidate, _is_below_target(user)
    user.grants += (rate_bps > 0) - (rate_bps < 0)  # so that taking them all back leaves exactly 0
    user.allocated_bps = max(user.allocated_bps + rate_bps, 0.0) if user.grants else 0.0
    user.is_candidate = user.allocated_bps < user.demand_bps * COVERED
    user.granted_bps = user.allocated_bps if user.is_candidate else user.demand_bps
    rules.candidates += user.is_candidate - was_candidate
    rules.below_target += _is_below_target(user) - was_below
    return bool(user.is_candidate != was_candidate)


@inline
def has_power_left(user: Struct) -> bool:
    """For another subband in the uplink."""
    return bool(user.grants - (user.earlier_bps > 0) < user.max_subbands)


@inline
def _is_below_target(user: Struct) -> bool:
    return bool(user.is_candidate & (user.granted_bps < user.target_bps))


@inline
def list_members(
    workspace: Workspace, seats: Structs, demand: Demand, feedback: Feedback, everyone: bool
) -> None:
    """Chain each domain's seats in order: those that can be served now, or else all that are taken."""
    workspace.phy[0].subband_hz = feedback.subband_hz
    for rules in workspace.rules:
        rules.first_seat, rules.airtime = NOBODY, feedback.subband_hz / rules.mean_subband_hz
    for seat in range(len(seats) - 1, -1, -1):
        user, rules = workspace.users[seat], rules_for(workspace.rules, seats, seat)
        can_be_served = demand.has_data[seat] and not barred(seats, feedback, seat)
        user.demand_bps = demand.backlog_bits[seat] / rules.tti_s if can_be_served else 0.0
        if (can_be_served or (everyone and seats[seat].user != NOBODY)) and is_member(rules, user):
            user.number, user.next_seat, rules.first_seat = seats[seat].user, rules.first_seat, seat


@inline
def domain_of(workspace: Workspace, number: int, sets: Structs) -> Domain:
    """The one that was packed last."""
    rules = workspace.rules[number : number + 1]
    count = rules[0]["packed_users"]
    return Domain(
        rules,
        workspace.phy,
        workspace.packed[:count],
        sets[rules[0]["cell"]],
        workspace.sinr,
        workspace.boost[:count],
        workspace.scratch,
        workspace.watched,
    )


@inline
def narrowed(domain: Domain) -> Domain:
    """To the stretch of subbands that it may decide, so that a slice takes time only for its own."""
    rules, phy, users, sets, sinr, boost, scratch, watched = domain
    first, end = rules[0].first_subband, rules[0].end_subband
    return Domain(rules, phy, users, sets[first:end], sinr[first:end], boost, scratch, watched)


@inline
def pack(workspace: Workspace, number: int, demand: Demand, feedback: Feedback, sets: Structs) -> Domain:
    """Fill in a domain for the start of a TTI, from the members that were listed."""
    rules, count, seat = workspace.rules[number], 0, workspace.rules[number].first_seat
    lateness = real_time_users = 0.0
    rules.candidates = rules.below_target = rules.weighted = 0
    while seat != NOBODY:
        workspace.packed[count] = workspace.users[seat]
        user = workspace.packed[count]
        user.lane, workspace.boost[count] = count, feedback.boost[seat]
        user.max_subbands = np.floor(feedback.headroom[seat].left + 1e-9)
        if user.max_subbands < 1:
            user.demand_bps = min(user.demand_bps, user.earlier_bps)
        user.mean_sinr, user.is_candidate = feedback.mean_sinr[seat], user.demand_bps > 0
        fixed = feedback.fixed[seat]
        user.fixed_bits_per_hz, user.needed_sinr = fixed.fixed_bits_per_hz, fixed.needed_sinr
        user.can_be_served, has_data = user.is_candidate, demand.has_data[seat]
        user.queued_bytes = min(demand.backlog_bits[seat] / 8, FULL_BUFFER_BYTES) if has_data else 0.0
        user.head_of_line_delay_s = demand.head_of_line_s[seat]
        user.delay_budget_s = demand.delay_budget_s[seat]
        user.urgent_bytes = demand.urgent_bits[seat] / 8 if has_data else 0.0
        user.frame_bytes = min(demand.frame_bits[seat] / 8, user.urgent_bytes)
        user.target_error_rate = feedback.corrections[seat].error_rate
        # Eqs. 31 and 12. Under TDD, the TTIs that send make up a service rate for those that do not.
        service_bps = user.service_rate_bps
        user.target_bps = service_bps * rules.airtime if service_bps else rules.b * rules.mean_rate_bps
        user.first_tti = rules.first_tti
        rules.candidates += user.is_candidate
        rules.below_target += user.is_candidate and user.target_bps > 0
        competes = user.is_candidate if rules.airtime else has_data  # or will, once the downlink sends again
        if competes and user.delay_budget_s < math.inf:
            lateness += user.head_of_line_delay_s / user.delay_budget_s
            real_time_users += 1
        if user.earlier_bps:
            add_rate(rules, user, user.earlier_bps)
        count, seat = count + 1, user.next_seat
    rules.packed_users, rules.columns = count, -(-count // WIDTH) * WIDTH
    _pack_sinr(workspace.packed[:count], feedback.sinr, workspace.sinr, workspace.mean_sinr)
    for user in workspace.packed[:count]:
        user.mean_snr = workspace.mean_sinr[0, user.lane]
        user.mean_lateness = lateness / max(real_time_users, 1)
        user.targets_met = rules.below_target == 0
    domain = domain_of(workspace, number, sets)
    if not rules.slice:
        for subband, repeat in enumerate(feedback.repeats[rules.cell]):
            domain.grants[subband].reserved, domain.grants[subband].turn = repeat.reserved, 0
            if repeat.reserved:
                domain.grants[subband] = repeat
    return domain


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
def unpack(domain: Domain, grants: Grants, leaves_spare: bool) -> None:
    """Name the domain's users by their seats again, and add up what it sends.

    Unless it `leaves_spare`, its empty subbands were left so on purpose.
    """
    rules = domain.rules[0]
    if domain.phy[0].has_fixed_rates:
        _send_in_vain(rules, domain.phy[0], domain.users, narrowed(domain).grants)
    for user in domain.users:
        grants.granted_bps[user.seat] = user.granted_bps
    cell, subbands_used, total_power = rules.cell, 0, 0.0
    for subband in range(rules.first_subband, rules.end_subband):
        grant, power, rate_bps = domain.grants[subband], 0.0, 0.0
        if rules.slice and not is_free(rules, grant):
            continue
        for member in range(grant.count):
            power, rate_bps = power + grant.shares[member], rate_bps + grant.rates_bps[member]
            if not grant.reserved:
                grant.users[member] = domain.users[grant.users[member]].seat
        grant.is_spare = leaves_spare and not (rate_bps > 0 or grant.reserved)
        grants.power[cell, subband] = power = power if rate_bps > 0 else 0.0
        subbands_used, total_power = subbands_used + (rate_bps > 0), total_power + power
    rules.subbands_used = subbands_used
    grants.usage[cell, 0], grants.usage[cell, 1] = subbands_used, total_power


@subroutine
def _send_in_vain(rules: Struct, phy: Struct, users: Structs, sets: Structs) -> None:
    """A fixed rate that the search expects to fail is sent if its user has nothing better, and else left out.

    Beside good subbands it would only waste power, and spoil their block.
    """
    keep_loops_short()
    for user in users:
        user.is_candidate = not user.granted_bps
    for grant in sets:
        if not is_free(rules, grant):
            continue
        count, grant.count = grant.count, 0
        for member in range(count):
            user, rate_bps = users[grant.users[member]], grant.rates_bps[member]
            if user.fixed_bits_per_hz and not rate_bps:
                if not user.is_candidate:
                    continue
                rate_bps = phy.subband_hz * user.fixed_bits_per_hz
                user.granted_bps = min(user.granted_bps + rate_bps, user.demand_bps)
                user.is_candidate = user.granted_bps < user.demand_bps
            grant.users[grant.count], grant.shares[grant.count] = grant.users[member], grant.shares[member]
            grant.rates_bps[grant.count] = rate_bps
            grant.count += 1


@kernel
def update_averages(rules: Structs, users: Structs, seats: Structs, delivered_bps: Floats) -> None:
    """What the scheduler learns from a TTI. `rules` are by domain, and the rest by seat."""
    for seat in range(len(seats)):
        user, own = users[seat], rules_for(rules, seats, seat)
        user.delivered_bps = delivered_bps[seat]
        user.average_bps += (delivered_bps[seat] - user.average_bps) / own.window_ttis  # Eq. 8
    note_rates(rules, users, seats, delivered_bps)


@inline
def note_rates(rules: Structs, users: Structs, seats: Structs, delivered_bps: Floats) -> None:
    for own in rules:
        own.delivered_bps = own.users_with_data = 0
    for seat in range(len(seats)):
        user, own = users[seat], rules_for(rules, seats, seat)
        if (user.demand_bps > 0 or delivered_bps[seat] > 0) and is_member(own, user):
            own.delivered_bps += delivered_bps[seat]
            own.users_with_data += 1
    for own in rules:
        if own.users_with_data:
            own.mean_rate_bps, own.first_tti = own.delivered_bps / own.users_with_data, False  # Eq. 13
