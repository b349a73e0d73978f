"""Each flow's traffic, as a process that runs from its start to its stop."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from simpy.events import Event, Process

from noma_des.assembly.flows import FlowPlan, is_closed_loop, takes_shared_rng
from noma_des.assembly.plan import Plan
from noma_des.core.blame import blaming
from noma_des.core.clock import to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.streams import stream
from noma_des.simulation.population import Population
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.flow import Flow, Inlet
from noma_des.traffic.open_loop import pump
from noma_des.traffic.tcp.transport import TcpInlet


class Traffic:
    """A flow's `start_s` and `stop_s` count from the moment at which its user joins."""

    def __init__(
        self, env: Environment, plan: Plan, population: Population, buffers: Mapping[str, Buffers]
    ) -> None:
        """`buffers` are by direction."""
        self._env, self._plan, self._population, self._buffers = env, plan, population, buffers
        self._stream = partial(stream, plan.scenario.seed, plan.scenario.drop)
        self._end_ns = to_ns(plan.scenario.duration_s)
        self._sources: dict[int, list[tuple[Inlet | None, Steps, Event]]] = {}  # by the first seat to join

    def join(self, seats: slice, group: int, first_member: int) -> None:
        env, now_ns, own = self._env, self._env.now_ns, range(seats.start, seats.stop)
        width = self._buffers["down"].ledger.state.width
        for buffers in self._buffers.values():
            buffers.ledger.users.reshape(-1, width)[seats] = self._population.seats["user"][seats, None]
        sources = self._sources[seats.start] = []
        for nth, flow in enumerate(self._plan.groups[group].flows):
            stop_ns = min(now_ns + to_ns(flow.settings.traffic.stop_s or math.inf), self._end_ns)
            if not flow.settings.has_packets:  # one process serves all these seats
                steps = self._from_its_start(flow, self._full_buffers(flow, seats, nth, stop_ns))
                sources.append((None, steps, Process(env, steps)))
                continue
            for member, seat in enumerate(own, first_member):
                inlet = self._inlet(flow, seat * width + nth, stop_ns, (f"transport {nth}", group, member))
                name = (f"traffic {nth}" if nth else "traffic", group, member)
                steps = self._from_its_start(flow, self._model(flow, inlet, name))
                sources.append((inlet, steps, Process(env, steps)))

    def until_ended(self, seat: int) -> Steps:
        """Wait until each of this seat's models has returned, or has reached its stop."""
        for inlet, _, process in self._sources[seat]:
            if inlet and inlet.stop_ns < self._end_ns and not process.triggered:
                yield process | self._until(inlet.stop_ns)
            else:
                yield process
            if inlet:  # closed to any process that the model left behind
                inlet.stop_ns = min(inlet.stop_ns, self._env.now_ns)

    def forget(self, seat: int) -> None:
        """Its user leaves, so that a model that runs on past its stop must end."""
        for inlet, steps, _ in self._sources.pop(seat):
            steps.close()
            if inlet:
                inlet.close()

    def _inlet(self, flow: FlowPlan, index: int, stop_ns: int, name: tuple[str, int, int]) -> Inlet:
        buffers = self._buffers[flow.direction]
        mtu_bytes, transport = flow.settings.traffic.mtu_bytes, buffers.transport
        if not (transport and flow.control):
            return Inlet(buffers.ledger, index, stop_ns, mtu_bytes, flow.direction == "up")
        transport.open(index, flow.control, mtu_bytes, partial(self._stream, *name))
        return TcpInlet(transport, index, stop_ns, flow.control.rtt_s)

    def _model(self, flow: FlowPlan, inlet: Inlet, name: tuple[str, int, int]) -> Steps:
        env, (model, parameters, recording) = self._env, flow.traffic
        if isinstance(inlet, TcpInlet) and flow.settings.traffic.is_full_buffer:
            return self._endless_download(inlet)
        if flow.ecn != "off":
            inlet.allow_marks(flow.ecn == "scalable")
        own, shared = partial(self._stream, *name), partial(self._stream, "shared traffic")
        if is_closed_loop(model):
            given = Flow(env, inlet, own, shared, flow.judged_as, isinstance(inlet, TcpInlet))
            return env.watch(model(env, given, **parameters), "model")
        arguments: Any = (name[-1], recording) if recording else (own(),)
        arguments += (shared(),) if takes_shared_rng(model) else ()
        return pump(env, inlet, model, partial(model, *arguments, **parameters))

    def _full_buffers(self, flow: FlowPlan, seats: slice, nth: int, stop_ns: int) -> Steps:
        self._buffers[flow.direction].set_endless(seats, nth, True)
        yield self._until(stop_ns)
        self._buffers[flow.direction].set_endless(seats, nth, False)

    def _endless_download(self, inlet: TcpInlet) -> Steps:
        receipt = inlet.send_endlessly(self._env.now_ns)
        yield self._until(inlet.stop_ns)
        inlet.ledger.cancel(inlet.flow, receipt)

    def _until(self, time_ns: int) -> Event:
        return self._env.after_ns(max(time_ns - self._env.now_ns, 0))

    def _from_its_start(self, flow: FlowPlan, steps: Steps) -> Steps:
        yield self._env.after_ns(to_ns(flow.settings.traffic.start_s))
        with blaming(f"{flow.table}.traffic"):
            yield from steps
