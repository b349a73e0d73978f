"""The channel of a network: which cell serves each user, and what the others do to its SINR.

With all powers counted in units of the noise, on each subband

    SINR = snr[serving] fading[serving] / (1 + sum over the other cells of snr[cell] fading[cell] power[cell])

Only the serving cell and the strongest interferers fade. The others count at their mean, a fading of 1.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, Structs, inline, kernel
from noma_des.compiled.lanes import WIDTH, aligned, load, padded, spread, store
from noma_des.core.seats import NOBODY
from noma_des.radio.channel import MAX_SINR, MIN_SINR, whereabouts, within_range
from noma_des.radio.coupling import Coupling
from noma_des.radio.fading import Fading, draw_rays, fading, update_gains, update_taps
from noma_des.radio.own_models import own_fading
from noma_des.radio.propagation import noise_dbm
from noma_des.scenario import Scenario


class Powers(NamedTuple):
    """What every seat hears of every cell. All is linear, in units of the noise."""

    tracks: Structs  # by seat
    faded_cells: Integers  # (seat, transmitter): the serving cell, then the interferers that fade
    faded_snr: Singles  # (seat, transmitter): their mean SNR
    steady_snr: Singles  # (padded seats, cell): that of the other cells, and 0 for those
    signal: Singles  # (seat, padded subbands)
    disturbance: Singles  # (padded seats, padded subbands): noise and interference in the latest TTI


@kernel
def measure(now_ns: int, seats: int, wanted: Flags, fading: Fading, powers: Powers, sinr: Floats) -> None:
    """This TTI's signal, over the last one's disturbance."""
    for seat in range(seats):
        if not wanted[seat]:
            continue
        if len(fading.taps):
            update_taps(fading, seat, now_ns, whereabouts(powers.tracks[seat], now_ns)[1])
            update_gains(fading, seat, 0)
        for column in range(0, sinr.shape[1], WIDTH):
            gain = load(fading.gains, 0, column) if len(fading.taps) else spread(1)
            signal = gain * powers.faded_snr[seat, 0]
            store(powers.signal, seat, column, signal)
            store(sinr, seat, column, within_range(signal / load(powers.disturbance, seat, column)))


@kernel
def interfere(
    seats: int, wanted: Flags, fading: Fading, powers: Powers, power: Singles, sinr: Floats
) -> None:
    """This TTI's disturbance and true SINR, when each cell sends `power`, (cell, padded subbands)."""
    disturbance = powers.disturbance
    _add_up_steady(seats, powers.steady_snr, power, disturbance)
    for seat in range(seats):
        if not wanted[seat]:
            continue
        for transmitter in range(1, fading.transmitters):
            cell, snr = powers.faded_cells[seat, transmitter], powers.faded_snr[seat, transmitter]
            update_gains(fading, seat, transmitter)
            for column in range(0, sinr.shape[1], WIDTH):
                heard = load(fading.gains, 0, column) * load(power, cell, column) * snr
                store(disturbance, seat, column, load(disturbance, seat, column) + heard)
        for column in range(0, sinr.shape[1], WIDTH):
            ratio = load(powers.signal, seat, column) / load(disturbance, seat, column)
            store(sinr, seat, column, within_range(ratio))


@inline
def _add_up_steady(seats: int, snr: Singles, power: Singles, disturbance: Singles) -> None:
    """1 + snr @ power, for four seats at a time, so that no sum waits for the one before."""
    for seat in range(0, seats, 4):
        for column in range(0, power.shape[1], WIDTH):
            a = b = c = d = spread(1)
            for cell in range(len(power)):
                sent = load(power, cell, column)
                a, b = a + sent * snr[seat, cell], b + sent * snr[seat + 1, cell]
                c, d = c + sent * snr[seat + 2, cell], d + sent * snr[seat + 3, cell]
            for row, total in enumerate((a, b, c, d)):
                store(disturbance, seat + row, column, total)


RENEWAL_STEP_M = 0.25  # a user keeps its slow gains until it has moved this far


def coupling_of(scenario: Scenario, seats: int) -> Coupling:
    if not scenario.antennas:
        return Coupling(scenario, seats)
    from noma_des.radio.antennas.rays import RayCoupling  # which no other run waits for

    return RayCoupling(scenario, seats)


class Network:
    """All of a network's channel but its fast fading: the slow gains, and which cell serves each user.

    It reads the users' `tracks`, and sets their cells in `seats`.
    """

    def __init__(self, scenario: Scenario, tracks: Structs, seats: Structs) -> None:
        assert scenario.network
        count, columns = len(seats), padded(scenario.cell.subbands)
        self.coupling = coupling_of(scenario, count)
        self.mean_sinr = np.zeros(count)
        self._scenario, self._seats, self._now_ns = scenario, seats, 0
        self._budget_db = scenario.cell.power_dbm - noise_dbm(scenario)
        interferers = 0 if scenario.channel.profile == "none" else scenario.network.faded_interferers
        faded = min(1 + interferers, scenario.cells)
        self.powers = Powers(
            tracks,
            faded_cells=np.zeros((count, faded), np.int64),
            faded_snr=aligned(count, faded),
            steady_snr=aligned(padded(count), scenario.cells),
            signal=aligned(count, columns),
            disturbance=aligned(padded(count), columns),
        )
        # By seat: where it was, and how far it had travelled, when its slow gains were last renewed.
        self._renewed_at_m, self._renewed_after_m = np.zeros(count, complex), np.zeros(count)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        numbers, places_m = np.arange(seats.start, seats.stop), self.powers.tracks["position_m"][seats]
        self.coupling.join(numbers, group, first_member, places_m)
        self._renewed_at_m[seats], self._renewed_after_m[seats] = places_m, 0
        self.attach(numbers, self.coupling.gain_db[seats].argmax(axis=1))

    def attach(self, seats: Integers, cells: Integers) -> None:
        """Serve these seats from these cells. Until they have heard a TTI there, they assume full load."""
        self._seats["cell"][seats] = cells
        self._sort_powers(seats)
        self.powers.disturbance[seats] = 1 + self.mean_powers(seats)[1][:, None]

    def renew(self, now_ns: int) -> None:
        """Bring the slow gains of those who have moved up to date."""
        seats = np.flatnonzero(self._seats["user"] != NOBODY)
        places_m, travelled_m = whereabouts(self.powers.tracks[seats], now_ns)
        # A trace may jump, which adds nothing to the distance travelled.
        moved_m = np.maximum(
            travelled_m - self._renewed_after_m[seats], abs(places_m - self._renewed_at_m[seats])
        )
        if (is_due := moved_m >= RENEWAL_STEP_M).any():
            seats = seats[is_due]
            self._renewed_at_m[seats], self._renewed_after_m[seats] = places_m[is_due], travelled_m[is_due]
            self.coupling.move(seats, places_m[is_due], moved_m[is_due])
            self._sort_powers(seats)

    def places(self, seats: Integers) -> dict[str, Floats]:
        places_m = self.coupling.layout.wrapped(whereabouts(self.powers.tracks[seats], self._now_ns)[0])
        return {
            "x_m": places_m.real.copy(),
            "y_m": places_m.imag.copy(),
            "mean_snr": self.mean_sinr[seats],
            "cell": self._seats["cell"][seats],
        }

    def mean_powers(self, seats: Integers) -> tuple[Floats, Floats]:
        """These seats' signal, and their interference at full load, over the noise and without fading."""
        faded_snr, steady_snr = self.powers.faded_snr[seats].astype(float), self.powers.steady_snr[seats]
        return faded_snr[:, 0], faded_snr[:, 1:].sum(axis=1) + steady_snr.sum(axis=1, dtype=float)

    def _sort_powers(self, seats: Integers) -> None:
        powers, rows = self.powers, np.arange(len(seats))[:, None]
        snr = np.exp((self.coupling.gain_db[seats] + self._budget_db) * (np.log(10) / 10))
        order = -snr
        order[rows, self._seats["cell"][seats, None]] = -np.inf
        cells = np.argsort(order, axis=1)[:, : powers.faded_cells.shape[1]]
        powers.faded_cells[seats], powers.faded_snr[seats] = cells, snr[rows, cells]
        snr[rows, cells] = 0
        powers.steady_snr[seats] = snr
        signal, interference = self.mean_powers(seats)
        self.mean_sinr[seats] = signal / (1 + interference)


class NetworkChannel(Network):
    """A `Channel` between single antennas."""

    def __init__(self, scenario: Scenario, tracks: Structs, seats: Structs) -> None:
        super().__init__(scenario, tracks, seats)
        self._fading = fading(scenario, self.powers.faded_cells.shape[1])
        self._own_fading, columns = own_fading(scenario, tracks), padded(scenario.cell.subbands)
        self._measured, self._true = (aligned(len(seats), columns, np.float64) for _ in range(2))
        self._power = aligned(scenario.cells, columns)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        super().join(seats, group, first_member)
        self._measured[seats] = self._true[seats] = MIN_SINR
        draw_rays(self._fading, self._scenario, seats, group, first_member)
        if self._own_fading:
            self._own_fading.join(seats, group, first_member)

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        powers, count = self.powers, len(seats)
        self._now_ns, self._count, self._wanted = now_ns, count, wanted
        measure(now_ns, count, wanted, self._fading, powers, self._measured)
        if self._own_fading:
            used = np.s_[:count, : self._scenario.cell.subbands]
            powers.signal[used] = self._own_fading.next_gains(now_ns, seats) * powers.faded_snr[:count, :1]
            np.clip(
                powers.signal[used] / powers.disturbance[used], MIN_SINR, MAX_SINR, out=self._measured[used]
            )
        return self._measured

    def sinr(self, power: Floats) -> Floats:
        self._power[:, : power.shape[1]] = power
        interfere(self._count, self._wanted, self._fading, self.powers, self._power, self._true)
        return self._true
