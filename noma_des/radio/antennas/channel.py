"""The channel of a network with arrays, and what the uplink takes from it."""

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs
from noma_des.compiled.lanes import WIDTH, aligned
from noma_des.compiled.matrices import PAIR, matrices
from noma_des.compiled.quads import QUAD
from noma_des.core.seats import NOBODY
from noma_des.core.streams import stream
from noma_des.radio.antennas.codebooks import new_codebook, quantise
from noma_des.radio.antennas.holding import refresh
from noma_des.radio.antennas.precoding import Aims, new_precoders, precode
from noma_des.radio.antennas.rays import RayCoupling
from noma_des.radio.antennas.receivers import listen, new_receivers
from noma_des.radio.antennas.responses import OF_SOUNDED, new_responses
from noma_des.radio.antennas.streams import find_streams, room_for_streams, split_report
from noma_des.radio.channel import MIN_SINR
from noma_des.radio.network import Network
from noma_des.radio.uplink import NetworkUplink
from noma_des.scenario import Scenario

FILTER_WEIGHT = 1 / 4  # of the latest disturbance, in a report


class ArrayChannel(Network):
    """A report has two parts: the SINR that `update` returns, and the `streams` in units of the first."""

    coupling: RayCoupling

    def __init__(self, scenario: Scenario, tracks: Structs, seats: Structs) -> None:
        super().__init__(scenario, tracks, seats)
        assert scenario.antennas
        antennas, cells, arrays = scenario.antennas, self.powers.faded_cells, self.coupling.arrays
        self._arrays, self._period_ttis = arrays, scenario.report_period_ttis
        self.model = new_responses(scenario, self.coupling, tracks, cells)
        self.precoders = new_precoders(arrays, scenario.cells)
        self._receivers = new_receivers(self.model, self.powers, self.precoders)
        self.streams = matrices(len(seats) * arrays.chunks * arrays.rank, arrays.ports)
        self._room, self._true = room_for_streams(arrays), np.ones((len(seats), scenario.grant_columns))
        self._measured = aligned(len(seats), self.powers.signal.shape[1], np.float64)
        self._usual, self._is_new = np.ones_like(self.powers.signal), np.zeros(len(seats), bool)
        self._book = None if antennas.knowledge == "reciprocity" else new_codebook(arrays, antennas.knowledge)
        self._error_db = None if self._book else antennas.sounding_error_db
        self._rngs: dict[int, np.random.Generator] = {}

    def join(self, seats: slice, group: int, first_member: int) -> None:
        super().join(seats, group, first_member)
        self._measured[seats] = self._true[seats] = MIN_SINR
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
            is_due[:], usual = seats["user"] != NOBODY, self._usual[: len(seats)]
            usual += FILTER_WEIGHT * (self.powers.disturbance[: len(seats)] - usual)
        if is_due.any():
            self._is_new[:] = False
            refresh(self.model, tti, is_due, 1, True)
            if self._error_db is not None:
                self._add_errors(np.flatnonzero(is_due), self._error_db)
            find_streams(self._arrays, is_due, self.model.sounded, self._room, self.streams)
            if self._book:
                quantise(self._book, is_due, self.model.sounded, self.streams)
            split_report(self._arrays, is_due, self._usual, self.streams, self._measured)
        return self._measured

    def sinr(self, power: Floats) -> Floats:
        """As of the latest `receive`, since it follows the beams and not their power alone."""
        return self._true

    def receive(self, aims: Aims, is_before_report: bool) -> Floats:
        """The true SINR of those who are served, in shape (seat, subband x beam)."""
        seats = self._seats[: self._count]
        wanted = seats["user"] != NOBODY if is_before_report else aims.taken[: self._count].max(axis=1) > 0
        precode(self._arrays, aims, self.precoders)
        refresh(self.model, self._now_ns // self._scenario.tti_ns, wanted, self.model.cells.shape[1], False)
        order = seats["cell"].argsort(kind="stable")
        listen(self._receivers, aims, order[wanted[order]], is_before_report, self._true)
        return self._true

    def _add_errors(self, seats: Integers, error_db: float) -> None:
        sounded = self.model.sounded
        h = sounded.reshape(len(self._seats), -1, sounded.shape[1])[..., : self._arrays.ports * PAIR]
        deviations = np.sqrt(self.powers.faded_snr[seats, 0] * (10 ** (error_db / 10) / 2))
        for seat, deviation in zip(seats.tolist(), deviations, strict=True):
            h[seat] += deviation * self._rngs[seat].standard_normal(h.shape[1:], np.float32)
        self.model.stamps["cell"][seats, OF_SOUNDED] = NOBODY  # so that no error stays for the next report


class _CombinedGains:
    """In the place of a fading model: the power that all ports gather from a device's first antenna."""

    def __init__(self, scenario: Scenario, downlink: ArrayChannel) -> None:
        self._downlink, self._tti_ns = downlink, scenario.tti_ns

    def join(self, seats: slice, group: int, first_member: int) -> None:
        pass

    def next_gains(self, now_ns: int, seats: Structs) -> Floats:
        downlink, count = self._downlink, len(seats)
        model, arrays = downlink.model, downlink.model.arrays
        refresh(model, now_ns // self._tti_ns, seats["user"] != NOBODY, 1, False)
        h = model.held.reshape(len(model.cells), arrays.chunks * WIDTH, -1, WIDTH)
        h = h[:count, : arrays.subbands, : 2 * arrays.quads, :QUAD]
        gathered = np.einsum("usqp,usqp->us", h, h)
        return gathered / np.maximum(downlink.powers.faded_snr[:count, :1], 1e-30)  # type: ignore[no-any-return]


class ArrayUplink(NetworkUplink):
    """Maximum-ratio combining. Other cells' devices come through it as they would reach one port."""

    def __init__(self, scenario: Scenario, downlink: ArrayChannel) -> None:
        super().__init__(scenario, downlink.powers)
        self._own_fading, self._ports = _CombinedGains(scenario, downlink), downlink.model.arrays.ports

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        sinr = super().update(now_ns, seats, wanted)
        self.mean_sinr[: len(seats)][wanted[: len(seats)]] *= self._ports
        return sinr
