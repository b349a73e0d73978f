"""The uplink: a `Direction` whose senders must ask for their grants, and have their own power."""

import numpy as np

from noma_des.assembly.plan import DirectionPlan
from noma_des.compiled.kernel import Floats, Integers, Structs
from noma_des.core.seats import Demand
from noma_des.eventlog.recorders import Recorder
from noma_des.link.devices import INTERFERENCE, new_devices, radiate, renew_headroom
from noma_des.link.grants import Feedback
from noma_des.radio.uplink import UplinkChannel
from noma_des.simulation.direction import Direction
from noma_des.simulation.population import Population
from noma_des.traffic.access.layer import AccessLayer
from noma_des.traffic.buffers import Buffers


class Uplink(Direction):
    def __init__(
        self,
        plan: DirectionPlan,
        population: Population,
        channel: UplinkChannel,
        recorder: Recorder,
        buffers: Buffers,
        downlink: Direction,
    ) -> None:
        super().__init__(plan, population, channel, recorder, buffers, downlink.buffers)
        seats = plan.scenario.seats
        status_bits = self._reports.waiting_bits if self._reports else np.zeros(seats)
        calls = downlink.drx.calls if downlink.drx else np.zeros(seats, np.uint8)
        self._access = AccessLayer(plan.scenario, buffers, status_bits, calls)
        self.link.demand = self._access.demand
        self._devices = new_devices(plan.scenario, channel, self.link.headroom)
        self._columns["senders"] = self._devices.senders
        self.parts += [channel, self._access]

    def _as_known(self, tti: int, seats: Structs) -> tuple[Demand, Feedback]:
        self._access.open(tti, seats)
        renew_headroom(self._devices, len(seats))
        self._feedback = self.link.feedback(tti, seats, self.sinr)
        self._access.book(tti, seats, self._feedback)
        return self._access.demand, self._feedback

    def _transmit(self, tti: int, seats: Structs) -> Floats:
        link, grants, devices = self.link, self.scheduler.grants, self._devices
        self._access.fill(seats, self._feedback, grants)
        link.complete(seats, grants)
        radiate(devices, seats, grants)
        if link.share:
            self.sinr = self._channel.sinr(devices.power)
        devices.senders[:, INTERFERENCE] = self._channel.interference_over_thermal
        self._columns["power_w"] = devices.power_w[: len(seats)]
        delivered_bps = link.transmit(tti, seats, grants, self.sinr)
        self._access.close(tti, seats, grants, link)
        return delivered_bps

    def _power_shares(self, shares: Floats, seats: Integers) -> Floats:
        """Of each device's maximum."""
        return shares / self.link.headroom["most"][seats]  # type: ignore[no-any-return]
