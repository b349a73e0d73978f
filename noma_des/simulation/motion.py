"""A user's motion: a process that sleeps until the end of each straight leg."""

import math
from collections.abc import Iterator

import numpy as np
from simpy import Interrupt
from simpy.events import Process

from noma_des.assembly.plan import MOBILITY_MODELS, Plan
from noma_des.compiled.kernel import Structs
from noma_des.core.blame import blaming
from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.streams import stream
from noma_des.radio.area import Area, Plane, Ring
from noma_des.radio.channel import TRACK
from noma_des.radio.layout import Layout
from noma_des.radio.mobility import Leg, own_path
from noma_des.radio.urban import surroundings_of


class Mover:
    """Keeps the user's track, from which the channel works out where it is at any instant."""

    def __init__(
        self,
        env: Environment,
        tracks: Structs,
        seat: int,
        start: complex,
        legs: Iterator[Leg],
        speed_kmh: float | None,
    ) -> None:
        self.speed_kmh = speed_kmh  # None when a trace sets the pace
        self._env, self._tracks, self._seat = env, tracks, seat
        track = tracks[seat] = env.now_ns, start, 0j, 0.0
        self._since_ns, self._origin, self._velocity, self._travelled_m = track
        self._has_left = False
        self._process = Process(env, self._follow(legs))

    @property
    def position(self) -> complex:
        return self._origin + self._velocity * ((self._env.now_ns - self._since_ns) / NS_PER_S)

    def change_speed(self, speed_kmh: float) -> None:
        self.speed_kmh = speed_kmh
        self._process.interrupt()

    def stop(self) -> None:
        """Its user has left, and the seat's track is now another's."""
        self._tracks, self._seat = self._tracks[self._seat : self._seat + 1].copy(), 0
        self._has_left = True

    def _follow(self, legs: Iterator[Leg]) -> Steps:
        for leg in legs:
            if self._has_left:
                return
            due_ns = self._env.now_ns + to_ns(leg.duration_s) if leg.duration_s is not None else None
            while True:
                here = self.position
                way = leg.end - here
                if due_ns is not None:
                    duration_s = (due_ns - self._env.now_ns) / NS_PER_S
                else:
                    duration_s = abs(way) * 3.6 / self.speed_kmh if self.speed_kmh else math.inf
                self._turn(here, way / duration_s if 0 < duration_s < math.inf else 0j)
                try:
                    yield (
                        self._env.after_ns(to_ns(duration_s)) if duration_s < math.inf else self._env.event()
                    )
                    break
                except Interrupt:  # a new speed: plan the rest of the leg again
                    pass
            self._turn(leg.end, 0j)
        self._turn(self.position, 0j)

    def _turn(self, position: complex, velocity: complex) -> None:
        self._travelled_m += abs(self.position - self._origin)
        self._since_ns, self._origin, self._velocity = self._env.now_ns, position, velocity
        self._tracks[self._seat] = self._since_ns, position, velocity, self._travelled_m


class Motion:
    """Everyone's `movers` and `tracks`, by seat. With a replayed channel nobody moves."""

    def __init__(self, env: Environment, plan: Plan) -> None:
        self._env, self._plan = env, plan
        self.tracks = np.zeros(plan.scenario.seats, TRACK)
        self.movers: dict[int, Mover] = {}
        self._layout = Layout(plan.scenario.network) if plan.scenario.network else None

    def join(self, seats: slice, group: int, first_member: int) -> None:
        if self._plan.scenario.channel.replay is not None:
            return
        speed_kmh = self._plan.groups[group].mobility.parameters.get("speed_kmh")
        for member, seat in enumerate(range(seats.start, seats.stop), first_member):
            start, legs = self.path(group, member)
            if seat in self.movers:
                self.movers[seat].stop()
            self.movers[seat] = Mover(self._env, self.tracks, seat, start, legs, speed_kmh)

    def path(self, group: int, member: int) -> tuple[complex, Iterator[Leg]]:
        """Where a user starts, and its legs."""
        scenario, (model, parameters, recording) = self._plan.scenario, self._plan.groups[group].mobility
        area, key = self._area(group, member), f"users.{group}.mobility"
        if recording:
            with blaming(key):
                return model(member, area, recording, **parameters)  # type: ignore[no-any-return]
        rng = stream(scenario.seed, scenario.drop, "motion", group, member)
        start = area.drop(rng, scenario.users[group].distance_m)
        legs = model(rng, area, start, **parameters)
        if model in MOBILITY_MODELS.values():
            return start, legs
        return own_path(legs, model, key, area, start, parameters.get("speed_kmh"))

    def place(self, mover: Mover) -> complex:
        """Where it is now. In a network, a track runs on past the edge at which the layout wraps around."""
        place = mover.position
        return complex(self._layout.wrapped(np.array([place]))[0]) if self._layout else place

    def _area(self, group: int, member: int) -> Area:
        scenario, cell = self._plan.scenario, self._plan.scenario.cell
        if self._layout is None:
            return Ring(cell.radius_m, cell.min_distance_m)
        # The least distance counts as far as the user's outer wall.
        return Plane(self._layout, cell.min_distance_m + surroundings_of(scenario, group, member).depth_m)
