"""Each user's traffic, as a process that runs from its start to its stop."""

import math
from functools import partial

from simpy.events import Process, Timeout

from noma_des.assembly.plan import Plan, is_closed_loop
from noma_des.core.blame import blaming
from noma_des.core.clock import to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.streams import stream
from noma_des.eventlog.writing import EventLog
from noma_des.scenario.users import TrafficSettings
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.flow import Flow, Inlet
from noma_des.traffic.open_loop import pump


def start_traffic(env: Environment, plan: Plan, buffers: Buffers, log: EventLog) -> None:
    scenario, first = plan.scenario, 0
    for index, group in enumerate(plan.groups):
        settings, (model, parameters, recording) = group.settings, group.traffic
        users = slice(first, first := first + settings.count)
        if settings.traffic.is_full_buffer:
            Process(env, _full_buffers(env, settings.traffic, buffers, users))
            continue
        for member in range(settings.count):
            rng = stream(scenario.seed, scenario.drop, "traffic", index, member)
            inlet = Inlet(buffers, users.start + member, settings, scenario.duration_s)
            if is_closed_loop(model):
                steps = env.watch(model(env, Flow(env, inlet, rng, log), **parameters), "model")
            else:
                arguments = (member, recording) if recording else (rng,)
                steps = pump(env, inlet, model, partial(model, *arguments, **parameters))
            Process(env, _packets(env, settings.traffic, steps, f"users.{index}.traffic"))


def _full_buffers(env: Environment, traffic: TrafficSettings, buffers: Buffers, users: slice) -> Steps:
    yield env.timeout(traffic.start_s)
    buffers.backlog_bits[users] = math.inf
    if traffic.stop_s is not None:
        yield Timeout(env, to_ns(traffic.stop_s) - env.now_ns)
        buffers.backlog_bits[users] = 0


def _packets(env: Environment, traffic: TrafficSettings, steps: Steps, table: str) -> Steps:
    yield env.timeout(traffic.start_s)
    with blaming(table):
        yield from steps
