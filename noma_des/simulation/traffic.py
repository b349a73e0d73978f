"""Each user's traffic, as a process that runs from its start to its stop."""

import math
from functools import partial

from simpy.events import Process

from noma_des.assembly.plan import Plan, is_closed_loop
from noma_des.core.blame import blaming
from noma_des.core.clock import to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.streams import stream
from noma_des.eventlog.recorders import Recorder
from noma_des.scenario.users import TrafficSettings
from noma_des.simulation.population import Population
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.flow import Flow, Inlet
from noma_des.traffic.open_loop import pump


class Traffic:
    def __init__(
        self, env: Environment, plan: Plan, population: Population, buffers: Buffers, recorder: Recorder
    ) -> None:
        self._env, self._plan, self._population = env, plan, population
        self._buffers, self._recorder = buffers, recorder

    def join(self, seats: slice, group: int, first_member: int) -> None:
        env, scenario, buffers = self._env, self._plan.scenario, self._buffers
        settings, (model, parameters, recording) = (
            self._plan.groups[group].settings,
            self._plan.groups[group].traffic,
        )
        if settings.traffic.is_full_buffer:
            Process(env, self._full_buffers(settings.traffic, seats))
            return
        for member, seat in enumerate(range(seats.start, seats.stop), first_member):
            rng = stream(scenario.seed, scenario.drop, "traffic", group, member)
            inlet = Inlet(
                buffers, seat, int(self._population.seats["user"][seat]), settings, scenario.duration_s
            )
            if is_closed_loop(model):
                steps = env.watch(model(env, Flow(env, inlet, rng, self._recorder), **parameters), "model")
            else:
                arguments = (member, recording) if recording else (rng,)
                steps = pump(env, inlet, model, partial(model, *arguments, **parameters))
            Process(env, self._packets(settings.traffic, steps, f"users.{group}.traffic"))

    def _full_buffers(self, traffic: TrafficSettings, seats: slice) -> Steps:
        yield self._env.timeout(traffic.start_s)
        self._buffers.set_backlog(seats, math.inf)
        if traffic.stop_s is not None:
            yield self._env.after_ns(to_ns(traffic.stop_s) - self._env.now_ns)
            self._buffers.set_backlog(seats, 0)

    def _packets(self, traffic: TrafficSettings, steps: Steps, table: str) -> Steps:
        yield self._env.timeout(traffic.start_s)
        with blaming(table):
            yield from steps
