"""The power of a user's modem, in the relative units of TR 38.840 for 100 MHz below 6 GHz."""

import functools

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Flags, Floats, Integers, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.core.seats import ASLEEP, OTHER_DIRECTION, REPEATING, SERVED

LISTENING, RECEIVING = 100, 300
SENDING_DBM, SENDING = (0, 23), (250, 700)  # beyond which it stays as it is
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


def _energy_ms(is_listening: Flags, sent_w: Floats | None, tti_ns: int) -> float:
    """A TTI in which it sends is no pause. With a band of its own for that, it may listen too."""
    if sent_w is None:
        return idle_energy_ms(is_listening, tti_ns)
    is_sending = sent_w > 0
    sending = np.interp(10 * np.log10(sent_w[is_sending]) + 30, SENDING_DBM, SENDING).sum()
    deaf = LISTENING * np.count_nonzero(is_sending & ~is_listening)
    return idle_energy_ms(is_listening | is_sending, tti_ns) + float(sending - deaf) * tti_ns / 1e6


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
        self._has_come = run.present_ttis + (run.uplink.present_ttis if run.uplink else 0) > 0
        self._has_drx = np.array(["drx" in group for group in roster.groups])
        uplink, has_pauses = run.log.uplink, self._has_drx[roster.group]
        if uplink:
            has_pauses = has_pauses | (uplink.power_w.max(axis=0) > 0)[roster.seat]
        for user in np.flatnonzero(has_pauses & (first < end)).tolist():
            stay = np.s_[first[user] : end[user], roster.seat[user]]
            own, sent_w = activity[stay], uplink.power_w[stay] if uplink else None
            is_awake, is_downlink = (own & ASLEEP == 0) | (own & REPEATING > 0), own & OTHER_DIRECTION == 0
            for energy_ms, listens in (
                (self._energy_ms, is_awake & is_downlink),
                (self._without_drx_ms, is_downlink),
            ):
                energy_ms[user] = data_ms[user] + _energy_ms(listens, sent_w, run.log.tti_ns)

    def of(self, users: Bins) -> Columns:
        """Users whose traffic never starts count only in a bin that has no others."""
        counts = self._has_come | (users.counts(self._has_come) == 0)[users.of]
        energy_ms = users.sum(self._energy_ms * counts)
        found = {"device_power": ratio(energy_ms, users.sum(self._present_ms * counts))}
        if self._has_drx.any():
            found["device_power_saving"] = 1 - ratio(energy_ms, users.sum(self._without_drx_ms * counts))
        return found


def near_full_power(run: Measurement, user: int) -> float:
    """The share of its transmissions in the uplink at over half its maximum.

    A device that has no power left for another subband is always above that.
    """
    if not run.is_uplink or run.has_given_sinr(run.roster.group[user]):
        return 0.0
    sent_w = run.log.power_w[slice(*run.seated[:, user]), run.roster.seat[user]]
    max_w = 10 ** (run.scenario["uplink"]["max_power_dbm"] / 10 - 3)
    return float(np.mean(sent_w[sent_w > 0] > max_w / 2)) if sent_w.any() else 0.0


class Radiated:
    """What the devices put on the air in the uplink, with repeats and padding."""

    def __init__(self, run: Measurement) -> None:
        stays = zip(*run.seated.tolist(), run.roster.seat, strict=True)
        self._summed_w = np.array([run.log.power_w[first:end, seat].sum() for first, end, seat in stays])

    def of(self, users: Bins, summed_bps: Floats, ttis: Integers | int) -> Columns:
        summed_w = users.sum(self._summed_w)
        return {
            "mean_power_w": ratio(summed_w, ttis),
            "bits_per_joule": ratio(users.sum(summed_bps), summed_w),
        }
