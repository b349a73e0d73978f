"""A channel that plays a recorded array."""

from functools import cached_property

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Structs
from noma_des.compiled.lanes import padded
from noma_des.core.errors import InputError
from noma_des.radio.channel import MAX_SINR, MIN_SINR
from noma_des.scenario import Scenario
from noma_des.scenario.replay import open_replay


class ReplayedChannel:
    """A `Channel` that gives each TTI its row of `channel.replay`, (TTI, user, subband)."""

    def __init__(self, scenario: Scenario) -> None:
        self._recording = open_replay(scenario.channel.replay)[: scenario.ttis]
        self._tti_ns = scenario.tti_ns
        self._sinr = np.full((scenario.seats, padded(scenario.cell.subbands)), MIN_SINR)
        self._unpadded = self._sinr[:, : scenario.cell.subbands]
        if not (self._recording.min() >= 0 and float(self._recording.max()) <= MAX_SINR):
            self._refuse()

    @cached_property
    def mean_sinr(self) -> Floats:
        return np.maximum(self._recording.mean(axis=(0, 2), dtype=float), MIN_SINR)  # type: ignore[no-any-return]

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
