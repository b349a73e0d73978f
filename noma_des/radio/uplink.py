"""The uplink's channel: power control (TS 38.213, 7.1.1, open loop), and what other cells' devices add.

A device sends `P0 + alpha * loss` on each 180 kHz, up to its maximum. The slow gains are the downlink's, and
so is the fading under TDD. They come as the downlink's SNR, and a factor turns that into the uplink's.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Singles, Structs, inline, kernel
from noma_des.compiled.lanes import WIDTH, aligned, load, padded, spread, store, total
from noma_des.compiled.unboxing import lasting
from noma_des.radio.channel import MAX_SINR, MIN_SINR, Channel, whereabouts, within_range
from noma_des.radio.fading import Fading, draw_rays, fading, update_gains, update_taps
from noma_des.radio.network import Powers
from noma_des.radio.own_models import own_fading
from noma_des.radio.propagation import Propagation, mean_sinr, noise_dbm, propagation
from noma_des.scenario import Scenario
from noma_des.scenario.uplink import has_given_sinr

RESOURCE_BLOCK_HZ = 180e3
WINDOW_TTIS = 50  # of the uplink, for the running mean of the interference
RING_PLACES = 500


@lasting
class PowerControl(NamedTuple):
    """Powers are in watts on one subband, and `subband_w` and `factor` by seat."""

    nominal_w: float  # P0
    alpha: float
    max_w: float
    downlink_snr: float  # at a gain of 1
    noise_w: float
    subband_w: Floats
    factor: Floats  # from the downlink's SNR to the uplink's


def power_control(scenario: Scenario) -> PowerControl:
    uplink, subband_hz = scenario.uplink, scenario.cell.subband_hz
    assert uplink

    def watts(dbm: float) -> float:
        return float(10 ** (dbm / 10 - 3))

    return PowerControl(
        watts(uplink.p0_dbm) * subband_hz / RESOURCE_BLOCK_HZ,
        uplink.alpha,
        watts(uplink.max_power_dbm),
        10 ** ((scenario.cell.power_dbm - noise_dbm(scenario)) / 10),
        watts(scenario.channel.noise_dbm_per_hz + uplink.noise_figure_db) * subband_hz,
        np.full(scenario.seats, watts(uplink.max_power_dbm)),
        np.ones(scenario.seats),
    )


@inline
def control_power(control: PowerControl, seat: int, downlink_snr: float) -> float:
    """Returns the mean SNR. An `alpha` of 1 makes those exactly equal, so rounding sets no order of SIC."""
    loss = control.downlink_snr / max(downlink_snr, 1e-300)
    received_w = min(control.nominal_w * loss ** (control.alpha - 1), control.max_w / loss)
    control.subband_w[seat] = min(received_w * loss, control.max_w)
    control.factor[seat] = control.subband_w[seat] / (control.downlink_snr * control.noise_w)
    return float(received_w / control.noise_w)


class UplinkChannel(Protocol):
    """As a `Channel`, but SINRs are at the base station, of a user who is alone on a subband in its cell."""

    control: PowerControl
    mean_sinr: Floats
    interference_over_thermal: Floats  # by cell: (I + N) / N in the latest TTI, over all subbands

    def join(self, seats: slice, group: int, first_member: int) -> None: ...

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats: ...

    def sinr(self, power: Singles) -> Floats:
        """`power` is in shape (seat, padded subbands), in units of each seat's `subband_w`."""


class CellUplink:
    """`alone` is the cell's channel without neighbours. A SINR that is given holds in both directions."""

    def __init__(self, scenario: Scenario, alone: Channel) -> None:
        self._scenario, self._alone, self.control = scenario, alone, power_control(scenario)
        self.mean_sinr, self._is_given = np.ones(scenario.seats), np.zeros(scenario.seats, bool)
        self._sinr = np.full((scenario.seats, padded(scenario.cell.subbands)), MIN_SINR)
        self._level = _interference_over_thermal(scenario)
        self.interference_over_thermal = np.array([self._level])

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self._alone.join(seats, group, first_member)
        self._is_given[seats] = has_given_sinr(self._scenario, group)
        self.control.subband_w[seats] = self.control.max_w / self._scenario.cell.subbands

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        downlink = self._alone.update(now_ns, seats, wanted), self._alone.mean_sinr
        _turn_round(
            self.control, self._level, len(seats), self._is_given, *downlink, self._sinr, self.mean_sinr
        )
        return self._sinr

    def sinr(self, power: Singles) -> Floats:
        return self._sinr


@kernel
def _turn_round(
    control: PowerControl,
    level: float,
    seats: int,
    is_given: Flags,
    downlink: Floats,
    mean_downlink: Floats,
    sinr: Floats,
    mean: Floats,
) -> None:
    for seat in range(seats):
        factor, mean_snr = 1.0, mean_downlink[seat]
        if not is_given[seat]:
            mean_snr = control_power(control, seat, mean_snr) / level
            factor = control.factor[seat] / level
        mean[seat] = min(max(mean_snr, MIN_SINR), MAX_SINR)
        for subband in range(sinr.shape[1]):
            sinr[seat, subband] = min(max(factor * downlink[seat, subband], MIN_SINR), MAX_SINR)


def _interference_over_thermal(scenario: Scenario) -> float:
    """The ring's cells are like ours, so their users cause here what ours would cause there.

    That is a mean over the cell's area, with one user on each subband that a neighbour has in use.
    """
    assert scenario.uplink
    cell, channel, given_db = scenario.cell, scenario.channel, scenario.uplink.noise_rise_db
    if given_db is not None or channel.site_distance_m is None or channel.replay is not None:
        return float(10 ** ((given_db or 0) / 10))
    areas, inner = (np.arange(RING_PLACES) + 0.5) / RING_PLACES, cell.min_distance_m**2
    angles = np.arange(RING_PLACES) * math.pi * (3 - math.sqrt(5))  # a sunflower's, which cover it evenly
    places_m = np.sqrt(inner + areas * (cell.radius_m**2 - inner)) * np.exp(1j * angles)
    ring, control = propagation(scenario), power_control(scenario)
    alone, loaded = ring._replace(neighbour_load=0.0), ring._replace(neighbour_load=1.0)
    return 1 + channel.neighbour_load * _caused_in_ring(control, alone, loaded, places_m) / RING_PLACES


@kernel
def _caused_in_ring(
    control: PowerControl, alone: Propagation, loaded: Propagation, places_m: Floats
) -> float:
    caused = 0.0
    for place_m in places_m:
        serving = mean_sinr(alone, place_m.real, place_m.imag)
        control_power(control, 0, serving)
        caused += control.factor[0] * (serving / mean_sinr(loaded, place_m.real, place_m.imag) - 1)
    return caused


class Heard(NamedTuple):
    """What the base stations hear, in units of their noise."""

    signal: Singles  # (seat, padded subbands)
    disturbance: Singles  # (cell, padded subbands): noise and interference in the latest TTI
    usual: Singles  # its running mean, on which rates are chosen
    level: Floats  # by cell: the mean of each of those two over the subbands
    usual_level: Floats


class NetworkUplink:
    """`powers` are the downlink's. So a user's link fades to its own cell and to the strongest others."""

    def __init__(self, scenario: Scenario, powers: Powers) -> None:
        seats, cells, columns = scenario.seats, scenario.cells, padded(scenario.cell.subbands)
        self._scenario, self._powers, self.control = scenario, powers, power_control(scenario)
        self._fading = fading(scenario, powers.faded_cells.shape[1])
        self._own_fading: Any = own_fading(scenario, powers.tracks)  # or an array's gains
        self._ttis = 0
        by_subband = aligned(seats, columns), aligned(cells, columns), aligned(cells, columns)
        self._heard = Heard(*by_subband, np.ones(cells), np.ones(cells))
        self._heard.usual[:] = 1
        self.mean_sinr, self.interference_over_thermal = np.ones(seats), self._heard.level
        self._measured, self._true = (aligned(seats, columns, np.float64) for _ in range(2))

    def join(self, seats: slice, group: int, first_member: int) -> None:
        self._measured[seats] = self._true[seats] = MIN_SINR
        draw_rays(self._fading, self._scenario, seats, group, first_member)
        if self._own_fading:
            self._own_fading.join(seats, group, first_member)

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        self._seats, heard = seats, self._heard
        if self._own_fading:
            heard.signal[: len(seats), : self._fading.subbands] = self._own_fading.next_gains(now_ns, seats)
        model = self.control, self._fading, self._powers, heard
        _sound(*model, now_ns, seats, wanted, bool(self._own_fading), self._measured, self.mean_sinr)
        return self._measured

    def sinr(self, power: Singles) -> Floats:
        self._ttis += 1
        model, weight = (
            (self.control, self._fading, self._powers, self._heard),
            1 / min(self._ttis, WINDOW_TTIS),
        )
        _interfere(*model, self._seats, power, weight, self._true)
        return self._true


@kernel
def _sound(
    control: PowerControl,
    fading: Fading,
    powers: Powers,
    heard: Heard,
    now_ns: int,
    seats: Structs,
    wanted: Flags,
    has_gains: bool,
    sinr: Floats,
    mean: Floats,
) -> None:
    """This TTI's signal, over its cell's usual disturbance. If it `has_gains`, they are in `heard.signal`."""
    for seat in range(len(seats)):
        if not wanted[seat]:
            continue
        cell, snr = seats[seat].cell, control_power(control, seat, powers.faded_snr[seat, 0])
        mean[seat] = min(max(snr / heard.usual_level[cell], MIN_SINR), MAX_SINR)
        if len(fading.taps):
            update_taps(fading, seat, now_ns, whereabouts(powers.tracks[seat], now_ns)[1])
            update_gains(fading, seat, 0)
        for column in range(0, sinr.shape[1], WIDTH):
            gain = load(heard.signal, seat, column) if has_gains else spread(1)
            signal = (load(fading.gains, 0, column) if len(fading.taps) and not has_gains else gain) * snr
            store(heard.signal, seat, column, signal)
            store(sinr, seat, column, within_range(signal / load(heard.usual, cell, column)))


@kernel
def _interfere(
    control: PowerControl,
    fading: Fading,
    powers: Powers,
    heard: Heard,
    seats: Structs,
    power: Singles,
    weight: float,
    sinr: Floats,
) -> None:
    """Each cell hears all who send in the others. `weight` is this TTI's in the running mean."""
    disturbance, columns = heard.disturbance, power.shape[1]
    for cell in range(len(disturbance)):
        for column in range(0, columns, WIDTH):
            store(disturbance, cell, column, spread(1))
    for seat in range(len(seats)):
        is_sending = False
        for column in range(0, columns, WIDTH):
            sent = load(power, seat, column) * control.factor[seat]
            if total(sent) > 0:
                is_sending = True
                for cell in range(len(disturbance)):
                    caused = sent * powers.steady_snr[seat, cell]
                    store(disturbance, cell, column, load(disturbance, cell, column) + caused)
        for transmitter in range(1, fading.transmitters if is_sending else 0):
            cell, snr = powers.faded_cells[seat, transmitter], powers.faded_snr[seat, transmitter]
            update_gains(fading, seat, transmitter)
            for column in range(0, columns, WIDTH):
                caused = (
                    load(fading.gains, 0, column) * load(power, seat, column) * (snr * control.factor[seat])
                )
                store(disturbance, cell, column, load(disturbance, cell, column) + caused)
    for seat in range(len(seats)):
        for column in range(0, columns, WIDTH):
            ratio = load(heard.signal, seat, column) / load(disturbance, seats[seat].cell, column)
            store(sinr, seat, column, within_range(ratio))
    for cell in range(len(disturbance)):
        level = 0.0
        for subband in range(fading.subbands):
            level += disturbance[cell, subband]
            heard.usual[cell, subband] += weight * (disturbance[cell, subband] - heard.usual[cell, subband])
        heard.level[cell] = level = level / fading.subbands
        heard.usual_level[cell] += weight * (level - heard.usual_level[cell])
