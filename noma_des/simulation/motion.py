"""A user's motion: a process that sleeps until the end of each straight leg."""

import math
from collections.abc import Iterator

from simpy import Interrupt
from simpy.events import Process, Timeout

from noma_des.assembly.plan import Plan
from noma_des.compiled.kernel import Records
from noma_des.core.blame import blaming
from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.streams import stream
from noma_des.radio import mobility
from noma_des.radio.mobility import Leg
from noma_des.scenario import Scenario


class Mover:
    """Keeps the user's track, from which the channel works out where it is at any instant."""

    def __init__(
        self,
        env: Environment,
        tracks: Records,
        user: int,
        start: complex,
        legs: Iterator[Leg],
        speed_kmh: float | None,
    ) -> None:
        self.speed_kmh = speed_kmh  # None when a trace sets the pace
        self._env, self._tracks, self._user = env, tracks, user
        self._since_ns, self._origin, self._velocity, self._travelled_m = 0, start, 0j, 0.0
        self._process = Process(env, self._follow(legs))

    @property
    def position(self) -> complex:
        return self._origin + self._velocity * ((self._env.now_ns - self._since_ns) / NS_PER_S)

    def change_speed(self, speed_kmh: float) -> None:
        self.speed_kmh = speed_kmh
        self._process.interrupt()

    def _follow(self, legs: Iterator[Leg]) -> Steps:
        for leg in legs:
            due_ns = self._env.now_ns + to_ns(leg.duration_s or 0.0)
            while True:
                way = leg.end - self.position
                if leg.duration_s is not None:
                    duration_s = (due_ns - self._env.now_ns) / NS_PER_S
                else:
                    duration_s = abs(way) * 3.6 / self.speed_kmh if self.speed_kmh else math.inf
                self._turn(self.position, way / duration_s if 0 < duration_s < math.inf else 0j)
                try:
                    yield Timeout(self._env, to_ns(duration_s))
                    break
                except Interrupt:  # a new speed: plan the rest of the leg again
                    pass
            self._turn(leg.end, 0j)
        self._turn(self.position, 0j)

    def _turn(self, position: complex, velocity: complex) -> None:
        self._travelled_m += abs(self.position - self._origin)
        self._since_ns, self._origin, self._velocity = self._env.now_ns, position, velocity
        self._tracks[self._user] = self._since_ns, position, velocity, self._travelled_m


def start_movers(env: Environment, plan: Plan, tracks: Records) -> list[Mover]:
    scenario: Scenario = plan.scenario
    movers: list[Mover] = []
    for index, group in enumerate(plan.groups):
        model, parameters, recording = group.mobility
        for member in range(group.settings.count):
            if recording:
                with blaming(f"users.{index}.mobility"):
                    start, legs = model(member, scenario.cell, recording, **parameters)
            else:
                rng = stream(scenario.seed, scenario.drop, "motion", index, member)
                start = mobility.drop(rng, scenario.cell, group.settings.distance_m)
                legs = model(rng, scenario.cell, start, **parameters)
            movers.append(Mover(env, tracks, len(movers), start, legs, parameters.get("speed_kmh")))
    return movers
