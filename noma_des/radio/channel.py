"""Each user's SINR on each subband, at any instant: from the model, or replayed."""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Records, kernel
from noma_des.compiled.lanes import WIDTH, larger, load, padded, smaller, store
from noma_des.core.errors import InputError
from noma_des.core.streams import stream
from noma_des.radio.fading import Fading, fading, power_gain, update_taps
from noma_des.radio.propagation import Propagation, mean_sinr, propagation, update_shadowing
from noma_des.scenario import Scenario
from noma_des.scenario.replay import open_replay

# Within these, products of two SINRs fit in float32. The lower one gives a rate of exactly 0.
MIN_SINR, MAX_SINR = 1e-18, 1e18

# The straight line that a user has been on since `since_ns`.
TRACK = np.dtype(
    [("since_ns", "i8"), ("position_m", "c16"), ("velocity_m_per_s", "c16"), ("travelled_m", "f8")],
    align=True,
)


class ModelChannel:
    def __init__(self, scenario: Scenario) -> None:
        users, columns = scenario.user_count, padded(scenario.user_count)
        self.tracks = np.zeros(users, TRACK)
        self.position_m = np.zeros((2, columns))
        self.mean_sinr = np.zeros((1, columns))
        self.sinr = np.zeros((scenario.cell.subbands, columns))
        self._travelled_m = np.zeros((1, columns))
        seats = [
            (index, member) for index, group in enumerate(scenario.users) for member in range(group.count)
        ]
        fixed_db = [scenario.users[index].snr_db for index, _ in seats]
        self._fixed_sinr = np.array([math.nan if db is None else 10 ** (db / 10) for db in fixed_db])
        self._propagation = propagation(scenario, columns)
        self._fading = fading(
            scenario, (stream(scenario.seed, scenario.drop, "fading", *s) for s in seats), columns
        )

    def at(self, now_ns: int) -> Floats:
        """Linear SINR, (subband, user), padded to whole lanes. The next call overwrites it."""
        _update(
            now_ns,
            self.tracks,
            self._propagation,
            self._fading,
            self._fixed_sinr,
            self.position_m,
            self._travelled_m,
            self.mean_sinr,
            self.sinr,
        )
        return self.sinr


@kernel
def _update(
    now_ns: int,
    tracks: Records,
    propagation: Propagation,
    fading: Fading,
    fixed_sinr: Floats,
    position_m: Floats,
    travelled_m: Floats,
    means: Floats,
    sinr: Floats,
) -> None:
    for user, track in enumerate(tracks):
        moved_m = track.velocity_m_per_s * ((now_ns - track.since_ns) / 1e9)
        position_m[0, user] = track.position_m.real + moved_m.real
        position_m[1, user] = track.position_m.imag + moved_m.imag
        travelled_m[0, user] = track.travelled_m + math.sqrt(moved_m.real**2 + moved_m.imag**2)
    update_shadowing(propagation, position_m)
    for user, mean in enumerate(fixed_sinr):
        if math.isnan(mean):
            mean = mean_sinr(propagation, user, position_m[0, user], position_m[1, user])
        means[0, user] = min(mean, MAX_SINR)
    for column in range(0, len(tracks), WIDTH):
        update_taps(fading, column, travelled_m)
        for subband in range(len(sinr)):
            lanes = load(means, 0, column)
            if len(fading.taps):
                store(
                    sinr,
                    subband,
                    column,
                    smaller(larger(lanes * power_gain(fading, column, subband), MIN_SINR), MAX_SINR),
                )
            else:  # in float64, so that a given snr_db yields its rate to the last digit
                for user in range(column, column + WIDTH):
                    sinr[subband, user] = max(means[0, user], MIN_SINR)


class ReplayedChannel:
    def __init__(self, scenario: Scenario) -> None:
        self._recording = open_replay(scenario.channel.replay)[: scenario.ttis]
        self._tti_ns = scenario.tti_ns
        self.sinr = np.full((scenario.cell.subbands, padded(scenario.user_count)), MIN_SINR)
        self._users = self.sinr[:, : scenario.user_count].T
        if not (self._recording.min() >= 0 and float(self._recording.max()) <= MAX_SINR):
            self._refuse()

    def at(self, now_ns: int) -> Floats:
        np.maximum(self._recording[now_ns // self._tti_ns], MIN_SINR, out=self._users, dtype=float)
        return self.sinr

    def _refuse(self) -> None:
        for tti, sinr in enumerate(self._recording):
            for user, subband in np.argwhere(~((sinr >= 0) & (sinr.astype(float) <= MAX_SINR))):
                raise InputError(
                    f"channel.replay: TTI {tti}, user {user}, subband {subband} holds {sinr[user, subband]}. "
                    f"Give linear SINR from 0 to {MAX_SINR:g}; from dB, that is 10 ** (dB / 10)."
                )
