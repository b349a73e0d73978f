"""Running a scenario up to one decision, and scoring every candidate of that decision."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from simpy.events import Process

from noma_des.assembly.plan import plan
from noma_des.compiled.kernel import Floats, Record, Records, kernel
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.eventlog.writing import EventLog
from noma_des.link.rates import GRANT
from noma_des.scenario import Scenario
from noma_des.scheduling.score import score_set
from noma_des.simulation.cell import Cell


class Decision(NamedTuple):
    candidates: list[dict[str, Any]]  # best first
    delivered_bps: Floats  # in that TTI, to compare with the log


class _Unlogged(EventLog):
    def emit(self, event: str, /, **fields: Any) -> None:
        pass


def inspect_decision(scenario: Scenario, tti: int, subband: int, top: int) -> Decision:
    env = Environment()
    station = Cell(env, plan(scenario), _Unlogged())._station
    scheduler = station.scheduler
    if not scheduler.by_priority:
        raise InputError(
            "its policy returns whole allocations, so it has no scores. See run.grants for what it chose."
        )
    Process(env, station.run(tti + 1, None))
    scheduler.rules["watched_subband"] = subband
    if tti:
        env.run(env.last_after(tti * scenario.tti_ns - 1))
    boost = scheduler.boost.copy()  # the outer loop changes it after the decision
    env.run(env.last_after(tti * scenario.tti_ns + 1 - env.now_ns))
    if scheduler.grants["reserved"][subband]:
        raise InputError(
            f"subband {subband} carried a retransmission in TTI {tti}, so nothing was chosen. Try another."
        )

    users, sinr, rules = scheduler.state.watched, station.known_sinr[subband], scheduler.rules.copy()
    numbers = np.flatnonzero(users["is_candidate"]).tolist()
    rules["weighted"] = (users["weight"][numbers] > 0).sum()

    def scored() -> Iterator[Record]:
        for count in range(1, rules["max_users"] + 1):
            for members in itertools.combinations(numbers, count):
                grant = np.zeros(1, GRANT)[0]
                grant["count"], grant["users"][:count] = count, members
                _score(rules, scheduler.link, users, sinr, boost, grant)
                if grant["score"] > -math.inf:
                    yield grant

    def describe(grant: Record) -> dict[str, Any]:
        members = _members(grant)
        return {
            "users": members,
            "snr_db": (10 * np.log10(sinr[members])).tolist(),
            "power_shares": grant["shares"][: len(members)].tolist(),
            "rates_bps": grant["rates_bps"][: len(members)].tolist(),
            "priorities": users["priority"][members].tolist(),
            "set_weight": users["weight"][members].sum() if rules["weighted"] else 1.0,
            "score": grant["score"],
            "won": members == _members(scheduler.grants[subband]),
        }

    best = heapq.nlargest(top, scored(), key=lambda grant: grant["score"])
    return Decision([describe(grant) for grant in best], station.delivered_bps)


def _members(grant: Record) -> list[int]:
    return grant["users"][: grant["count"]].tolist()  # type: ignore[no-any-return]


@kernel
def _score(rules: Record, link: Record, users: Records, sinr: Floats, boost: Floats, grant: Record) -> None:
    score_set(rules, link, users, sinr, boost, grant)
