"""The channel of a network: which cell serves each user, and what the others do to its SINR."""

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs
from noma_des.compiled.lanes import aligned, padded
from noma_des.core.seats import NOBODY
from noma_des.radio.channel import MAX_SINR, MIN_SINR, whereabouts
from noma_des.radio.coupling import Coupling
from noma_des.radio.fading import draw_rays, fading
from noma_des.radio.interference import Links, interfere, measure
from noma_des.radio.own_models import own_fading
from noma_des.radio.propagation import noise_dbm
from noma_des.scenario import Scenario

RENEWAL_STEP_M = 0.25  # a user keeps its slow gains until it has moved this far


class NetworkChannel:
    """A `Channel` that reads the users' `tracks`, and sets the cell that serves each in `seats`."""

    def __init__(self, scenario: Scenario, tracks: Structs, seats: Structs) -> None:
        assert scenario.network
        count, columns = len(seats), padded(scenario.cell.subbands)
        self.coupling = Coupling(scenario, count)
        self.mean_sinr = np.zeros(count)
        self._scenario, self._seats, self._now_ns = scenario, seats, 0
        self._budget_db = scenario.cell.power_dbm - noise_dbm(scenario)
        interferers = 0 if scenario.channel.profile == "none" else scenario.network.faded_interferers
        faded = min(1 + interferers, scenario.cells)
        self._fading, self._own_fading = fading(scenario, faded), own_fading(scenario, tracks)
        self._links = Links(
            tracks,
            faded_cells=np.zeros((count, faded), np.int64),
            faded_snr=aligned(count, faded),
            steady_snr=aligned(padded(count), scenario.cells),
            signal=aligned(count, columns),
            disturbance=aligned(padded(count), columns),
        )
        self._measured, self._true = (aligned(count, columns, np.float64) for _ in range(2))
        self._power = aligned(scenario.cells, columns)
        # By seat: where it was, and how far it had travelled, when its slow gains were last renewed.
        self._renewed_at_m, self._renewed_after_m = np.zeros(count, complex), np.zeros(count)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        numbers, places_m = np.arange(seats.start, seats.stop), self._links.tracks["position_m"][seats]
        self.coupling.join(numbers, group, first_member, places_m)
        self._renewed_at_m[seats], self._renewed_after_m[seats] = places_m, 0
        self._measured[seats] = self._true[seats] = MIN_SINR
        draw_rays(self._fading, self._scenario, seats, group, first_member)
        if self._own_fading:
            self._own_fading.join(seats, group, first_member)
        self.attach(numbers, self.coupling.gain_db[seats].argmax(axis=1))

    def attach(self, seats: Integers, cells: Integers) -> None:
        """Serve these seats from these cells. Until they have heard a TTI there, they assume full load."""
        self._seats["cell"][seats] = cells
        self._sort_links(seats)
        self._links.disturbance[seats] = 1 + self.mean_powers(seats)[1][:, None]

    def renew(self, now_ns: int) -> None:
        """Bring the slow gains of those who have moved up to date."""
        seats = np.flatnonzero(self._seats["user"] != NOBODY)
        places_m, travelled_m = whereabouts(self._links.tracks[seats], now_ns)
        # A trace may jump, which adds nothing to the distance travelled.
        moved_m = np.maximum(
            travelled_m - self._renewed_after_m[seats], abs(places_m - self._renewed_at_m[seats])
        )
        if (is_due := moved_m >= RENEWAL_STEP_M).any():
            seats = seats[is_due]
            self._renewed_at_m[seats], self._renewed_after_m[seats] = places_m[is_due], travelled_m[is_due]
            self.coupling.move(seats, places_m[is_due], moved_m[is_due])
            self._sort_links(seats)

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        links, count = self._links, len(seats)
        self._now_ns, self._count, self._wanted = now_ns, count, wanted
        measure(now_ns, count, wanted, self._fading, links, self._measured)
        if self._own_fading:
            used = np.s_[:count, : self._scenario.cell.subbands]
            links.signal[used] = self._own_fading.next_gains(now_ns, seats) * links.faded_snr[:count, :1]
            np.clip(
                links.signal[used] / links.disturbance[used], MIN_SINR, MAX_SINR, out=self._measured[used]
            )
        return self._measured

    def sinr(self, power: Floats) -> Floats:
        self._power[:, : power.shape[1]] = power
        interfere(self._count, self._wanted, self._fading, self._links, self._power, self._true)
        return self._true

    def places(self, seats: Integers) -> dict[str, Floats]:
        places_m = self.coupling.layout.wrapped(whereabouts(self._links.tracks[seats], self._now_ns)[0])
        return {
            "x_m": places_m.real.copy(),
            "y_m": places_m.imag.copy(),
            "mean_snr": self.mean_sinr[seats],
            "cell": self._seats["cell"][seats],
        }

    def mean_powers(self, seats: Integers) -> tuple[Floats, Floats]:
        """These seats' signal, and their interference at full load, over the noise and without fading."""
        faded_snr, steady_snr = self._links.faded_snr[seats].astype(float), self._links.steady_snr[seats]
        return faded_snr[:, 0], faded_snr[:, 1:].sum(axis=1) + steady_snr.sum(axis=1, dtype=float)

    def _sort_links(self, seats: Integers) -> None:
        links, rows = self._links, np.arange(len(seats))[:, None]
        snr = np.exp((self.coupling.gain_db[seats] + self._budget_db) * (np.log(10) / 10))
        order = -snr
        order[rows, self._seats["cell"][seats, None]] = -np.inf
        cells = np.argsort(order, axis=1)[:, : links.faded_cells.shape[1]]
        links.faded_cells[seats], links.faded_snr[seats] = cells, snr[rows, cells]
        snr[rows, cells] = 0
        links.steady_snr[seats] = snr
        signal, interference = self.mean_powers(seats)
        self.mean_sinr[seats] = signal / (1 + interference)
