"""The channel of a lone cell: each user's mean SINR, times its fading."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs, kernel
from noma_des.compiled.lanes import WIDTH, aligned, load, padded, store
from noma_des.compiled.unboxing import lasting
from noma_des.radio.channel import MAX_SINR, MIN_SINR, whereabouts, within_range
from noma_des.radio.fading import Fading, draw_rays, fading, update_gains, update_taps
from noma_des.radio.own_models import own_fading
from noma_des.radio.propagation import Propagation, mean_sinr, propagation
from noma_des.scenario import Scenario


@lasting
class _Users(NamedTuple):
    """By seat."""

    tracks: Structs
    fixed_sinr: Floats  # NaN where the link budget applies
    places: Floats  # ([x in m, y in m, mean SINR], seat)
    sinr: Floats


class CellChannel:
    """A `Channel` in which nobody's SINR depends on what is sent. It reads the users' `tracks`."""

    def __init__(self, scenario: Scenario, tracks: Structs) -> None:
        self._scenario, seats = scenario, scenario.seats
        sinr = aligned(seats, padded(scenario.cell.subbands), np.float64)
        self._users = _Users(tracks, np.zeros(seats), np.zeros((3, seats)), sinr)
        self.mean_sinr = self._users.places[2]
        self._propagation, self._fading = propagation(scenario), fading(scenario)
        self._own_fading = own_fading(scenario, tracks)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        snr_db = self._scenario.users[group].snr_db
        self._users.fixed_sinr[seats] = math.nan if snr_db is None else 10 ** (snr_db / 10)
        self._users.sinr[seats] = MIN_SINR
        draw_rays(self._fading, self._scenario, seats, group, first_member)
        if self._own_fading:
            self._own_fading.join(seats, group, first_member)

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        users = self._users
        _update(now_ns, len(seats), wanted, self._propagation, self._fading, users)
        if self._own_fading:
            sinr = self._own_fading.next_gains(now_ns, seats) * self.mean_sinr[: len(seats), None]
            np.clip(sinr, MIN_SINR, MAX_SINR, out=users.sinr[: len(seats), : sinr.shape[1]])
        return users.sinr

    def sinr(self, power: Floats) -> Floats:
        return self._users.sinr

    def places(self, seats: Integers) -> dict[str, Floats]:
        return dict(zip(("x_m", "y_m", "mean_snr"), self._users.places.take(seats, axis=1), strict=True))


@kernel
def _update(
    now_ns: int, seats: int, wanted: Flags, propagation: Propagation, fading: Fading, users: _Users
) -> None:
    for seat in range(seats):
        if not wanted[seat]:
            continue
        (place_m, travelled_m), mean = whereabouts(users.tracks[seat], now_ns), users.fixed_sinr[seat]
        mean = min(mean_sinr(propagation, place_m.real, place_m.imag) if math.isnan(mean) else mean, MAX_SINR)
        users.places[0, seat], users.places[1, seat], users.places[2, seat] = place_m.real, place_m.imag, mean
        if len(fading.taps):
            update_taps(fading, seat, now_ns, travelled_m)
            update_gains(fading, seat, 0)
            for column in range(0, users.sinr.shape[1], WIDTH):
                store(users.sinr, seat, column, within_range(load(fading.gains, 0, column) * mean))
        else:  # in float64, so that a given snr_db yields its rate to the last digit
            for subband in range(users.sinr.shape[1]):
                users.sinr[seat, subband] = max(mean, MIN_SINR)
