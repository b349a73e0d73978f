"""Each user's SINR on each subband, at any instant: from the model, or replayed."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs, kernel
from noma_des.compiled.lanes import WIDTH, aligned, larger, padded, smaller, store
from noma_des.core.errors import InputError
from noma_des.core.streams import stream
from noma_des.radio.fading import Fading, draw_rays, fading, power_gain, update_taps
from noma_des.radio.propagation import Propagation, mean_sinr, propagation
from noma_des.scenario import Scenario
from noma_des.scenario.replay import open_replay

# Within these, products of two SINRs fit in float32. The lower one gives a rate of exactly 0.
MIN_SINR, MAX_SINR = 1e-18, 1e18

# The straight line that a user has been on since `since_ns`.
TRACK = np.dtype(
    [("since_ns", "i8"), ("position_m", "c16"), ("velocity_m_per_s", "c16"), ("travelled_m", "f8")],
    align=True,
)


class Channel(Protocol):
    """SINRs are linear, in shape (seat, padded subbands). The next TTI may overwrite them."""

    def join(self, seats: slice, group: int, first_member: int) -> None:
        """Set these seats up, whose tracks are known, and give each the cell that serves it."""

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        """Move on to a TTI. Returns the SINR that the `wanted` seats measure before the cells decide."""

    def sinr(self, power: Floats) -> Floats:
        """Their true SINR in this TTI, given what each cell sends: `Grants.power`."""

    def places(self, seats: Integers) -> dict[str, Floats]:
        """`x_m`, `y_m` and the linear `mean_snr` of these wanted seats. Empty if users have no positions."""


def channel_of(scenario: Scenario, tracks: Structs, seats: Structs) -> Channel:
    """The channel reads the users' `tracks`, and sets a newcomer's cell in `seats`."""
    return ModelChannel(scenario, tracks) if scenario.channel.replay is None else ReplayedChannel(scenario)


class _Users(NamedTuple):
    """By seat."""

    tracks: Structs
    fixed_sinr: Floats  # NaN where the link budget applies
    places: Floats  # (seat, [x in m, y in m, mean SINR])
    sinr: Floats


class ModelChannel:
    def __init__(self, scenario: Scenario, tracks: Structs) -> None:
        self._scenario, seats = scenario, scenario.seats
        sinr = aligned(seats, padded(scenario.cell.subbands), np.float64)
        self._users = _Users(tracks, np.zeros(seats), np.zeros((seats, 3)), sinr)
        self._propagation, self._fading = propagation(scenario), fading(scenario)

    def join(self, seats: slice, group: int, first_member: int) -> None:
        scenario, members = self._scenario, range(first_member, first_member + seats.stop - seats.start)
        snr_db = scenario.users[group].snr_db
        self._users.fixed_sinr[seats] = math.nan if snr_db is None else 10 ** (snr_db / 10)
        self._users.sinr[seats] = MIN_SINR
        streams = (stream(scenario.seed, scenario.drop, "fading", group, member) for member in members)
        draw_rays(self._fading, seats, streams, scenario.cell.carrier_hz)

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        _update(now_ns, len(seats), wanted, self._propagation, self._fading, self._users)
        return self._users.sinr

    def sinr(self, power: Floats) -> Floats:
        return self._users.sinr

    def places(self, seats: Integers) -> dict[str, Floats]:
        return dict(zip(("x_m", "y_m", "mean_snr"), self._users.places[seats].T.copy(), strict=True))


@kernel
def _update(
    now_ns: int, seats: int, wanted: Flags, propagation: Propagation, fading: Fading, users: _Users
) -> None:
    for seat in range(seats):
        if not wanted[seat]:
            continue
        track, mean = users.tracks[seat], users.fixed_sinr[seat]
        moved_m = track.velocity_m_per_s * ((now_ns - track.since_ns) / 1e9)
        x_m, y_m = track.position_m.real + moved_m.real, track.position_m.imag + moved_m.imag
        mean = min(mean_sinr(propagation, x_m, y_m) if math.isnan(mean) else mean, MAX_SINR)
        users.places[seat, 0], users.places[seat, 1], users.places[seat, 2] = x_m, y_m, mean
        if len(fading.taps):
            update_taps(fading, seat, track.travelled_m + math.sqrt(moved_m.real**2 + moved_m.imag**2))
            for column in range(0, users.sinr.shape[1], WIDTH):
                store(
                    users.sinr,
                    seat,
                    column,
                    smaller(larger(power_gain(fading, column) * mean, MIN_SINR), MAX_SINR),
                )
        else:  # in float64, so that a given snr_db yields its rate to the last digit
            for subband in range(users.sinr.shape[1]):
                users.sinr[seat, subband] = max(mean, MIN_SINR)


class ReplayedChannel:
    def __init__(self, scenario: Scenario) -> None:
        self._recording = open_replay(scenario.channel.replay)[: scenario.ttis]
        self._tti_ns = scenario.tti_ns
        self._sinr = np.full((scenario.seats, padded(scenario.cell.subbands)), MIN_SINR)
        self._unpadded = self._sinr[:, : scenario.cell.subbands]
        if not (self._recording.min() >= 0 and float(self._recording.max()) <= MAX_SINR):
            self._refuse()

    def join(self, seats: slice, group: int, first_member: int) -> None:
        pass

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        np.maximum(self._recording[now_ns // self._tti_ns], MIN_SINR, out=self._unpadded, dtype=float)
        return self._sinr

    def sinr(self, power: Floats) -> Floats:
        return self._sinr

    def places(self, seats: Integers) -> dict[str, Floats]:
        return {}

    def _refuse(self) -> None:
        for tti, sinr in enumerate(self._recording):
            for user, subband in np.argwhere(~((sinr >= 0) & (sinr.astype(float) <= MAX_SINR))):
                raise InputError(
                    f"channel.replay: TTI {tti}, user {user}, subband {subband} holds {sinr[user, subband]}. "
                    f"Give linear SINR from 0 to {MAX_SINR:g}; from dB, that is 10 ** (dB / 10)."
                )
