"""The uplink: a `Direction` whose senders must ask for their grants, and have their own power."""

import numpy as np

from noma_des.assembly.plan import DirectionPlan
from noma_des.compiled.kernel import Floats, Integers, Structs
from noma_des.eventlog.recorders import Recorder
from noma_des.eventlog.recording import Columns
from noma_des.link.devices import new_devices, radiate, renew_headroom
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
        super().__init__(plan, population, channel, recorder, buffers)
        buffers.reply_through(downlink.buffers)
        downlink.buffers.reply_through(buffers)
        calls = downlink.drx.calls if downlink.drx else np.zeros(plan.scenario.seats, np.uint8)
        self._access = AccessLayer(plan.scenario, buffers, calls)
        self.link.demand = self._access.demand
        self._devices = new_devices(plan.scenario, channel, self.link.headroom)
        # A user's own fading model must be asked in every TTI.
        self._may_skip = isinstance(plan.scenario.channel.fading, str)
        self.parts += [channel, self._access]

    def record_places(self, tti: int, seats: Integers, places: Columns) -> None:
        super().record_places(tti, seats, places | {"mean_snr": self._channel.mean_sinr[seats]})

    def _inform(self, tti: int, seats: Structs, for_everyone: bool) -> None:
        if self.link.needs_channel(tti) or not self._may_skip:
            self.sinr = self._channel.update(tti * self._tti_ns, seats, self._population.is_taken)
        self._access.open(tti, seats)
        renew_headroom(self._devices, len(seats))
        self._feedback = self.link.feedback(tti, seats, self.sinr)
        if self._access.has_configured:
            self._access.book(tti, seats, self._feedback)
        self.scheduler.open(tti, seats, self._access.demand, self._feedback)

    def _transmit(self, tti: int, seats: Structs) -> Floats:
        link, grants, devices = self.link, self.scheduler.grants, self._devices
        if self._access.has_configured:
            self._access.fill(seats, self._feedback, grants, devices.senders)
        link.complete(seats, grants)
        radiate(devices, seats, grants)
        if link.share:
            self.sinr = self._channel.sinr(devices.power)
        delivered_bps = link.transmit(tti, seats, grants, self.sinr)
        self._access.close(tti, seats, grants, link)
        return delivered_bps

    def _columns(self, seats: int) -> Columns:
        own = {"power_w": self._devices.power_w[:seats], "senders": self._devices.senders}
        return super()._columns(seats) | own | {"interference": self._channel.interference_over_thermal}

    def _power_shares(self, shares: Floats, seats: Integers) -> Floats:
        """Of each device's maximum."""
        return shares / self.link.headroom["most"][seats]  # type: ignore[no-any-return]
