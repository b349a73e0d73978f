"""Rayleigh taps with a Jakes spectrum, as a function of the distance travelled.

A tap is a sum of RAYS rays that arrive from evenly spaced angles, with random phases:

    h(d) = sqrt(power / RAYS) sum_n exp(2 pi j (d cos(angle_n) / wavelength + phase_n))

Its autocorrelation is J0(2 pi d / wavelength). Nothing is carried from one TTI to the next.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from noma_des.compiled.functions import cos_sin
from noma_des.compiled.kernel import Floats, Singles, inline
from noma_des.compiled.lanes import WIDTH, Lanes, aligned, load, padded, spread, total, turns
from noma_des.scenario import Scenario

RAYS = 32
LIGHT_M_PER_S = 299_792_458.0

# Delays in ns, and powers in dB: EPA, EVA and ETU of TS 36.104, and NR's TDL test profiles.
PROFILES: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "none": ((), ()),
    "flat": ((0,), (0,)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": ((0, 30, 150, 310, 370, 710, 1090, 1730, 2510), (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9)),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
    "tdl-a30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
    ),
    "tdl-b100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdl-c300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
    ),
}


class Fading(NamedTuple):
    turns_per_m: Floats  # (seat, tap x ray)
    phases: Singles  # (seat, tap x ray), in turns
    steering: Singles  # (tap x real or imaginary, padded subbands): a tap's part in each subband
    taps: Singles  # (tap, real or imaginary), of one seat at a time


def fading(scenario: Scenario) -> Fading:
    steering = _steering(scenario.channel.fading, scenario.cell.subbands, scenario.cell.bandwidth_hz)
    taps, seats = len(steering) // 2, scenario.seats
    rays = aligned(seats, taps * RAYS, np.float64), aligned(seats, taps * RAYS)
    return Fading(*rays, steering, np.zeros((taps, 2), np.float32))


def draw_rays(model: Fading, seats: slice, streams: Iterable[np.random.Generator], carrier_hz: float) -> None:
    if not len(model.taps):
        return
    draws = np.array([rng.random((len(model.taps), RAYS + 1)) for rng in streams])
    # Turning the rays by about a quarter of their spacing keeps any two from sharing a Doppler shift.
    places = (np.arange(RAYS) + (0.125 + 0.25 * draws[..., RAYS:])).astype(np.float32).reshape(len(draws), -1)
    model.turns_per_m[seats] = np.cos(2 * np.pi / RAYS * places).astype(float) * (carrier_hz / LIGHT_M_PER_S)
    model.phases[seats] = draws[..., :RAYS].reshape(len(draws), -1)


@functools.lru_cache(maxsize=8)
def _steering(profile: str, subbands: int, bandwidth_hz: float) -> Singles:
    delays_ns, powers_db = map(np.array, PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    centres_hz = ((np.arange(padded(subbands)) + 0.5) / subbands - 0.5) * bandwidth_hz
    parts = np.sqrt(powers / powers.sum() / RAYS) * np.exp(
        -2j * np.pi * np.outer(centres_hz, delays_ns * 1e-9)
    )
    steering = aligned(2 * len(powers), len(centres_hz))
    steering[0::2], steering[1::2] = parts.real.T, parts.imag.T
    return steering


@inline
def update_taps(model: Fading, seat: int, travelled_m: float) -> None:
    for tap in range(len(model.taps)):
        real = imaginary = spread(0)
        for ray in range(0, RAYS, WIDTH):
            column = tap * RAYS + ray
            cos, sin = cos_sin(
                turns(model.turns_per_m, seat, column, travelled_m) + load(model.phases, seat, column)
            )
            real, imaginary = real + cos, imaginary + sin
        model.taps[tap, 0], model.taps[tap, 1] = total(real), total(imaginary)


@inline
def power_gain(model: Fading, column: int) -> Lanes:
    """|H|^2 at the centres of sixteen subbands."""
    real = imaginary = spread(0)
    for tap in range(len(model.taps)):
        a, b = model.taps[tap, 0], model.taps[tap, 1]
        c, d = load(model.steering, 2 * tap, column), load(model.steering, 2 * tap + 1, column)
        real, imaginary = real + c * a - d * b, imaginary + d * a + c * b
    return real * real + imaginary * imaginary
