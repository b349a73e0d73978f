"""Each user's traffic, as a process that runs from its start to its stop."""

import math
from collections.abc import Iterable

from simpy.events import Process, Timeout

from noma_des import plugins
from noma_des.clock import to_ns
from noma_des.environment import Environment, Steps
from noma_des.errors import InputError
from noma_des.eventlog.writing import EventLog
from noma_des.scenario.loading import blaming
from noma_des.scenario.schema import Traffic
from noma_des.simulation.plan import GroupPlan, Plan, is_closed_loop
from noma_des.streams import stream
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.flow import Flow, pump


def start_traffic(env: Environment, plan: Plan, buffers: Buffers, log: EventLog) -> None:
    scenario, first = plan.scenario, 0
    for index, group in enumerate(plan.groups):
        settings = group.settings
        if settings.traffic.is_full_buffer:
            Process(env, _full_buffers(env, settings.traffic, buffers, slice(first, first + settings.count)))
        else:
            for member in range(settings.count):
                rng = stream(scenario.seed, scenario.drop, "traffic", index, member)
                flow = Flow(env, scenario, settings, first + member, rng, buffers, log)
                Process(env, _packets(env, group, flow, member, f"users.{index}.traffic"))
        first += settings.count


def _full_buffers(env: Environment, traffic: Traffic, buffers: Buffers, users: slice) -> Steps:
    yield env.timeout(traffic.start_s)
    buffers.backlog_bits[users] = math.inf
    if traffic.stop_s is not None:
        yield Timeout(env, to_ns(traffic.stop_s) - env.now_ns)
        buffers.backlog_bits[users] = 0


def _packets(env: Environment, group: GroupPlan, flow: Flow, member: int, table: str) -> Steps:
    model, parameters, recording = group.traffic
    who, (file, line) = f"model {plugins.name_of(model)!r}", plugins.source_of(model)
    with blaming(table):
        yield env.timeout(group.settings.traffic.start_s)
        if recording:
            yield from pump(flow, model(member, recording, **parameters), who, file)
        elif is_closed_loop(model):
            yield from env.watch(model(env, flow, **parameters), "model")
        else:
            try:
                source = model(flow.rng, **parameters)
            except Exception as error:
                raise plugins.raised_by(who, file, error) from error
            if not isinstance(source, Iterable) or isinstance(source, tuple):
                raise InputError(
                    f"{who} ({file}, line {line}) returned {source!r}. Yield (gap_s, size_bytes)."
                )
            yield from pump(flow, source, who, file)
