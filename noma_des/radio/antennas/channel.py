"""The channel of a network with arrays, and what the uplink takes from it."""

import math

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs
from noma_des.compiled.lanes import WIDTH, aligned
from noma_des.compiled.matrices import PAIR, matrices
from noma_des.core.seats import NOBODY
from noma_des.core.streams import stream
from noma_des.radio.antennas.codebooks import new_codebook, quantise
from noma_des.radio.antennas.precoding import Aims, new_precoders, precode
from noma_des.radio.antennas.rays import RayCoupling
from noma_des.radio.antennas.receivers import listen, new_receivers
from noma_des.radio.antennas.responses import INTERFERERS_HELD_NS, new_matrices, new_responses, refresh
from noma_des.radio.antennas.streams import find_streams, room_for_streams, split_report
from noma_des.radio.network import NetworkChannel
from noma_des.radio.uplink import NetworkUplink
from noma_des.scenario import Scenario

FILTER_WEIGHT = 1 / 4  # of the latest disturbance, in a report


class ArrayChannel(NetworkChannel):
    """A report has two parts: the SINR that `update` returns, and the `streams` in units of the first."""

    coupling: RayCoupling

    def __init__(self, scenario: Scenario, tracks: Structs, seats: Structs) -> None:
        super().__init__(scenario, tracks, seats)
        assert scenario.antennas
        antennas, cells, arrays = scenario.antennas, self.powers.faded_cells, self.coupling.arrays
        self._arrays, self._period_ttis = arrays, scenario.report_period_ttis
        self.model = new_responses(scenario, self.coupling, tracks, cells)
        # Off the centre, zero-forcing leaks as it would on average across a group that shares a precoder.
        shift_hz = min(antennas.precoding_group_hz, scenario.cell.subband_hz) / math.sqrt(12)
        holds = [self._period_ttis] + [max(INTERFERERS_HELD_NS // scenario.tti_ns, 1)] * (cells.shape[1] - 1)
        self.held = new_matrices(scenario, arrays, holds, shift_hz)
        self.sounded = new_matrices(scenario, arrays, [1], 0.0)
        self.precoders = new_precoders(arrays, scenario.cells)
        self._receivers = new_receivers(arrays, self.powers, self.held, self.precoders)
        self.streams = matrices(len(seats) * arrays.chunks * arrays.rank, arrays.ports)
        self._room, self._true = (
            room_for_streams(arrays),
            aligned(len(seats), scenario.grant_columns, np.float64),
        )
        self._usual, self._is_new = np.ones_like(self.powers.signal), np.zeros(len(seats), bool)
        self._book = None if antennas.knowledge == "reciprocity" else new_codebook(arrays, antennas.knowledge)
        self._error_db = None if self._book else antennas.sounding_error_db
        self._rngs: dict[int, np.random.Generator] = {}

    def join(self, seats: slice, group: int, first_member: int) -> None:
        super().join(seats, group, first_member)
        self._is_new[seats] = True
        if self._error_db is not None:
            for member, seat in enumerate(range(seats.start, seats.stop), first_member):
                self._rngs[seat] = stream(self._scenario.seed, self._scenario.drop, "sounding", group, member)

    def attach(self, seats: Integers, cells: Integers) -> None:
        super().attach(seats, cells)
        self._usual[seats] = self.powers.disturbance[seats]

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        """All users report once a period, and a newcomer at once."""
        self._now_ns, self._count, tti = now_ns, len(seats), now_ns // self._scenario.tti_ns
        is_due = self._is_new[: len(seats)].copy()
        if tti % self._period_ttis == 0:
            is_due, usual = seats["user"] != NOBODY, self._usual[: len(seats)]
            usual += FILTER_WEIGHT * (self.powers.disturbance[: len(seats)] - usual)
        if is_due.any():
            self._is_new[:] = False
            refresh(self.model, self.sounded, tti, is_due, 1)
            if self._error_db is not None:
                self._add_errors(np.flatnonzero(is_due), self._error_db)
            find_streams(self._arrays, is_due, self.sounded.h, self._room, self.streams)
            if self._book:
                quantise(self._book, is_due, self.sounded.h, self.streams)
            split_report(self._arrays, is_due, self._usual, self.streams, self._measured)
        return self._measured

    def receive(self, aims: Aims, is_before_report: bool) -> Floats:
        """The true SINR of those who are served, in shape (seat, beam x padded subbands)."""
        seats, is_served = self._seats[: self._count], aims.is_served[: self._count]
        wanted = seats["user"] != NOBODY if is_before_report else is_served
        precode(self._arrays, aims, self.precoders)
        refresh(
            self.model, self.held, self._now_ns // self._scenario.tti_ns, wanted, self.held.stamps.shape[1]
        )
        listeners = np.flatnonzero(wanted)
        # A cell's users hear much the same precoders, which then stay in the processor's cache.
        listen(
            self._receivers, listeners[seats["cell"][listeners].argsort(kind="stable")], is_served, self._true
        )
        return self._true

    def _add_errors(self, seats: Integers, error_db: float) -> None:
        arrays = self._arrays
        h = self.sounded.h.reshape(len(self._seats), -1, self.sounded.h.shape[1])[..., : arrays.ports * PAIR]
        deviations = np.sqrt(self.powers.faded_snr[seats, 0] * (10 ** (error_db / 10) / 2))
        for seat, deviation in zip(seats.tolist(), deviations, strict=True):
            h[seat] += deviation * self._rngs[seat].standard_normal(h.shape[1:], np.float32)
        self.sounded.stamps["cell"][seats] = NOBODY  # so that no error stays for the next report


class _CombinedGains:
    """In the place of a fading model: the power that all ports gather from a device's first antenna."""

    def __init__(self, scenario: Scenario, downlink: ArrayChannel) -> None:
        self._downlink, self._tti_ns = downlink, scenario.tti_ns

    def join(self, seats: slice, group: int, first_member: int) -> None:
        pass

    def next_gains(self, now_ns: int, seats: Structs) -> Floats:
        downlink, count = self._downlink, len(seats)
        arrays, held = downlink.model.arrays, downlink.held
        refresh(downlink.model, held, now_ns // self._tti_ns, seats["user"] != NOBODY, 1)
        h = held.h.reshape(*held.stamps.shape, arrays.chunks, arrays.receive, -1)[:count, 0, :, 0, :-WIDTH]
        h = h.reshape(count, arrays.chunks, -1, WIDTH)
        gathered = np.einsum("ucps,ucps->ucs", h, h).reshape(count, -1)[:, : arrays.subbands]
        return gathered / np.maximum(downlink.powers.faded_snr[:count, :1], 1e-30)  # type: ignore[no-any-return]


class ArrayUplink(NetworkUplink):
    """Maximum-ratio combining. Other cells' devices come through it as they would reach one port."""

    def __init__(self, scenario: Scenario, downlink: ArrayChannel) -> None:
        super().__init__(scenario, downlink.powers)
        self._own_fading, self._ports = _CombinedGains(scenario, downlink), downlink.model.arrays.ports

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        sinr = super().update(now_ns, seats, wanted)
        self.mean_sinr[wanted] *= self._ports
        return sinr
