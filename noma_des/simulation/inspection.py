"""Running a scenario up to one decision, and scoring every candidate of that decision."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, kernel
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import Recorder
from noma_des.link.grants import GRANT
from noma_des.scenario import Scenario
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.score import score_set
from noma_des.scheduling.shares import PAID
from noma_des.scheduling.slices import Rounds
from noma_des.simulation.simulation import Simulation

NO_SCORES = "its policy returns whole allocations, so it has no scores. See run.grants for what it chose."


class Decision(NamedTuple):
    candidates: list[dict[str, Any]]  # best first
    users: Integers  # those present in that TTI, and what they got, to compare with the log
    delivered_bps: Floats


def inspect_decision(scenario: Scenario, tti: int, cell: int, subband: int, top: int) -> Decision:
    simulation = Simulation(scenario, Recorder())
    scheduler = simulation._downlink.scheduler
    deciders = scheduler.allocator.schedulers if isinstance(scheduler.allocator, Rounds) else [scheduler]
    if not scheduler.policy.has_priorities:
        raise InputError(NO_SCORES)
    for _ in range(tti):
        simulation.step()
    present, feedback = simulation.users, scheduler.inputs[2]
    known_sinr, boost = feedback.sinr[:, subband].copy(), feedback.boost.copy()
    for each in deciders:
        each.workspace.rules["watched_subband"][cell] = subband
    delivered_bps = simulation.step()
    winner = scheduler.grants.sets[cell, subband]
    if winner["reserved"]:
        raise InputError(
            f"subband {subband} was not free in TTI {tti}, as when it carries a retransmission. Try another."
        )
    workspace = scheduler.workspace
    if isinstance(scheduler.allocator, Rounds):
        workspace = _deciding(deciders, winner).workspace
    users, rules = workspace.watched[workspace.watched["is_candidate"]], workspace.rules[cell].copy()
    sinr, boost, numbers = known_sinr[users["seat"]], boost[users["seat"]], range(len(users))
    rules["weighted"], is_fixed = (users["weight"] > 0).sum(), workspace.phy[0]["has_fixed_rates"]

    def scored() -> Iterator[Struct]:
        for count in range(1, rules["max_users"] + 1):
            for members in itertools.combinations(numbers, count):
                grant = np.zeros(1, GRANT)[0]
                grant["count"], grant["users"][:count] = count, members
                _score(rules, workspace.phy[0], users, sinr, boost, grant)
                if grant["score"] > -math.inf:
                    yield grant

    def describe(grant: Struct) -> dict[str, Any]:
        members = _members(grant)
        return {
            "users": users["number"][members].tolist(),
            "snr_db": (10 * np.log10(sinr[members])).tolist(),
            "power_shares": grant["shares"][: len(members)].tolist(),
            "rates_bps": grant["rates_bps"][: len(members)].tolist(),
            "priorities": users["priority"][members].tolist(),
            "set_weight": users["weight"][members].sum() if rules["weighted"] else 1.0,
            "score": grant["score"],
            "won": users["seat"][members].tolist() == _members(winner),
        }

    def rank(grant: Struct) -> Any:  # other ties are settled by the order of `scored`
        return (grant["score"], -grant["count"], *sinr[_members(grant)]) if is_fixed else grant["score"]

    best = heapq.nlargest(top, scored(), key=rank)
    return Decision([describe(grant) for grant in best], present, delivered_bps)


def _deciding(slices: list[Scheduler], winner: Struct) -> Scheduler:
    """That of the slice which had the subband."""
    if not winner["count"]:
        raise InputError("no slice used that subband in that TTI. Try another.")
    own = slices[int(slices[0].users["slice"][winner["users"][0]]) - 1]
    if winner["score"] == PAID:
        raise InputError("that subband went to a user who was behind its guaranteed_bps. Try another.")
    if not own.policy.has_priorities:
        raise InputError(NO_SCORES)
    return own


def _members(grant: Struct) -> list[int]:
    return grant["users"][: grant["count"]].tolist()  # type: ignore[no-any-return]


@kernel
def _score(rules: Struct, phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct) -> None:
    score_set(rules, phy, users, sinr, boost, grant)
