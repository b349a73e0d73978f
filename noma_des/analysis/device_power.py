"""The power of a user's modem, in the relative units of TR 38.840 for 100 MHz below 6 GHz."""

import functools

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.core.seats import ASLEEP, OTHER_DIRECTION, REPEATING, SERVED

LISTENING, RECEIVING = 100, 300
# Micro, light and deep sleep: the shortest pause for each, its power, and the energy of its transitions.
SLEEP_FROM_NS, SLEEP_POWER, SLEEP_ENERGY_MS = np.array([[0, 6e6, 20e6], [45, 20, 1], [0, 100, 450]])


def idle_energy_ms(is_listening: Flags, tti_ns: int) -> float:
    """Over these TTIs, without any data. A pause that the end cuts off joins the one at the start."""
    awake = np.flatnonzero(is_listening)
    steps = (
        np.diff(awake, append=awake[0] + len(is_listening))
        if len(awake)
        else np.array([len(is_listening) + 1])
    )
    pauses_ns = (steps[steps > 1] - 1) * tti_ns
    depth = SLEEP_FROM_NS.searchsorted(pauses_ns, "right") - 1
    return float(
        (LISTENING * len(awake) * tti_ns + SLEEP_POWER[depth] @ pauses_ns) / 1e6
        + SLEEP_ENERGY_MS[depth].sum()
    )


@functools.lru_cache(maxsize=16)
def _without_sleep(shares: tuple[float, ...], tti_ns: int) -> float:
    """The power of an idle user who listens in every downlink TTI of this pattern."""
    return idle_energy_ms(np.array(shares) > 0, tti_ns) / (len(shares) * tti_ns / 1e6)


class DevicePower:
    """Over the measured TTIs from each user's arrival until it leaves, whether or not it has traffic."""

    def __init__(self, run: Measurement) -> None:
        roster, activity, tti_ms = run.roster, run.activity, 1e3 * run.tti_s
        first, end = run.seated
        self._present_ms = (end - first) * tti_ms
        data_ms = (RECEIVING - LISTENING) * run.count_activity(SERVED, SERVED) * tti_ms
        idle_power = _without_sleep(tuple(run.frame.shares), run.log.tti_ns)
        self._energy_ms: Floats = data_ms + idle_power * self._present_ms
        self._without_drx_ms = self._energy_ms.copy()
        self._has_come = run.present_ttis > 0
        self._has_drx = np.array(["drx" in group for group in roster.groups])
        for user in np.flatnonzero(self._has_drx[roster.group] & (first < end)).tolist():
            own = activity[first[user] : end[user], roster.seat[user]]
            is_awake, is_downlink = (own & ASLEEP == 0) | (own & REPEATING > 0), own & OTHER_DIRECTION == 0
            self._energy_ms[user] = data_ms[user] + idle_energy_ms(is_awake & is_downlink, run.log.tti_ns)
            self._without_drx_ms[user] = data_ms[user] + idle_energy_ms(is_downlink, run.log.tti_ns)

    def of(self, users: Bins) -> Columns:
        """Users whose traffic never starts count only in a bin that has no others."""
        counts = self._has_come | (users.counts(self._has_come) == 0)[users.of]
        energy_ms = users.sum(self._energy_ms * counts)
        found = {"device_power": ratio(energy_ms, users.sum(self._present_ms * counts))}
        if self._has_drx.any():
            found["device_power_saving"] = 1 - ratio(energy_ms, users.sum(self._without_drx_ms * counts))
        return found
