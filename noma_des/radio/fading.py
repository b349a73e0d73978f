"""Fast fading: the power gain from a transmitter to a user in each subband, with a mean of 1.

A tap is a sum of RAYS rays that arrive from evenly spaced angles, with random phases:

    h(d) = sqrt(power / RAYS) sum_n exp(2 pi j (d cos(angle_n) / wavelength + phase_n))

It is a function of the distance travelled, with the autocorrelation J0(2 pi d / wavelength). Under block
fading it is a new Gaussian number in each TTI. Either way nothing is carried from one TTI to the next.

In a network, sixteen transmitters share a user's rays, and add them up with orthogonal patterns of signs.
That makes them uncorrelated, and costs no more than one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Floats, Integers, Singles, inline
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned,
    cos_sin,
    hadamard,
    larger,
    load,
    log2,
    mirrored,
    padded,
    smaller,
    spread,
    store,
    turns,
)
from noma_des.compiled.unboxing import lasting
from noma_des.core.streams import stream
from noma_des.radio.channel import fading_purpose
from noma_des.radio.profiles import LIGHT_M_PER_S, PROFILES, subband_offsets_hz
from noma_des.scenario import Scenario

RAYS = 32
FAR_M = 1e6  # any further transmitters read the rays this far on, where the phases are unrelated


@lasting
class Fading(NamedTuple):
    """The settings and rays of every seat's fading, and room for its taps and gains."""

    subbands: int
    transmitters: int  # that fade, for each seat
    scattered_taps: int  # all but the direct ray of Rician fading, which comes last
    is_block: bool
    mends_tails: bool
    turns_per_m: Floats  # (seat, tap x ray)
    phases: Singles  # (seat, tap x ray), in turns
    keys: NDArray[np.uint64]  # by seat: the seed of its block fading
    steering: Singles  # (tap x real or imaginary, padded subbands): a tap's part in each subband
    nakagami: Singles  # the gain that is as likely as each Rayleigh gain; empty under the other laws
    taps: Singles  # (seat x tap x real or imaginary, padded transmitters)
    gains: Singles  # (1, padded subbands), of one transmitter at a time


def fading(scenario: Scenario, transmitters: int = 1) -> Fading:
    channel, cell, seats = scenario.channel, scenario.cell, scenario.seats
    steering = _steering(channel.profile, channel.rician_k_db, cell.subbands, cell.bandwidth_hz)
    taps = len(steering) // 2
    return Fading(
        subbands=cell.subbands,
        transmitters=transmitters,
        scattered_taps=len(PROFILES[channel.profile][0]),
        is_block=channel.independent_ttis,
        mends_tails=channel.profile == "flat" or bool(channel.changed("rician_k_db", "nakagami_m")),
        turns_per_m=aligned(seats, taps * RAYS, np.float64),
        phases=aligned(seats, taps * RAYS),
        keys=np.zeros(seats, np.uint64),
        steering=steering,
        nakagami=nakagami_table(channel.nakagami_m),
        taps=aligned(seats * 2 * taps, padded(transmitters)),
        gains=aligned(1, steering.shape[1]),
    )


def draw_rays(model: Fading, scenario: Scenario, seats: slice, group: int, first_member: int) -> None:
    if not len(model.taps):
        return
    members = range(first_member, first_member + seats.stop - seats.start)
    streams = (
        stream(scenario.seed, scenario.drop, fading_purpose(scenario), group, member) for member in members
    )
    if model.is_block:
        model.keys[seats] = [rng.bit_generator.random_raw() for rng in streams]
        return
    draws = np.array([rng.random((len(model.steering) // 2, RAYS + 1)) for rng in streams])
    # Turning the rays by about a quarter of their spacing keeps any two from sharing a Doppler shift.
    angles, phases = np.arange(RAYS) + (0.125 + 0.25 * draws[..., RAYS:]), draws[..., :RAYS]
    # Direct rays come from anywhere. Each of them needs only one of the phases that were drawn.
    angles[:, model.scattered_taps :] = RAYS * phases[:, model.scattered_taps :, ::-1]
    if scenario.network:  # signs that followed the angles would tie one gain's present to another's past
        angles = np.take_along_axis(angles, _shuffles(scenario.seed, scenario.drop, angles.shape[1]), axis=2)
    cosines = np.cos(2 * np.pi / RAYS * angles.astype(np.float32).reshape(len(draws), -1))
    model.turns_per_m[seats] = cosines.astype(float) * (scenario.cell.carrier_hz / LIGHT_M_PER_S)
    model.phases[seats] = phases.reshape(len(draws), -1)


@functools.lru_cache(maxsize=8)
def _shuffles(seed: int, drop: int, taps: int) -> Integers:
    return stream(seed, drop, "rays").random((1, taps, RAYS)).argsort(axis=2)


@functools.lru_cache(maxsize=8)
def _steering(profile: str, rician_k_db: float | None, subbands: int, bandwidth_hz: float) -> Singles:
    delays_ns, powers_db = map(np.array, PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    powers = powers / powers.sum()
    if rician_k_db is not None and len(powers):
        k = 10 ** (rician_k_db / 10)
        delays_ns, powers = np.append(delays_ns, 0), np.append(powers, k * RAYS) / (1 + k)
    centres_hz = subband_offsets_hz(subbands, bandwidth_hz, padded(subbands))
    parts = np.sqrt(powers / RAYS) * np.exp(-2j * np.pi * np.outer(centres_hz, delays_ns * 1e-9))
    steering = aligned(2 * len(powers), len(centres_hz))
    steering[0::2], steering[1::2] = parts.real.T, parts.imag.T
    return steering


@inline
def update_taps(model: Fading, seat: int, now_ns: int, travelled_m: float) -> None:
    if model.is_block:
        _draw_taps(model, seat, mixed(model.keys[seat] + np.uint64(now_ns)))
        return
    for transmitter in range(0, model.transmitters, WIDTH):
        for tap in range(len(model.steering) // 2):
            real, imaginary = _rays(model, seat, tap * RAYS, travelled_m + transmitter * FAR_M)
            if tap < model.scattered_taps:
                for ray in range(WIDTH, RAYS, WIDTH):
                    cos, sin = _rays(model, seat, tap * RAYS + ray, travelled_m + transmitter * FAR_M)
                    real, imaginary = real + cos, imaginary + sin
                real, imaginary = hadamard(real), hadamard(imaginary)
                if model.mends_tails:
                    scale = _tail_correction(_power(real, imaginary) / RAYS)
                    real, imaginary = real * scale, imaginary * scale
            row = seat * len(model.steering) + 2 * tap
            store(model.taps, row, transmitter, real)
            store(model.taps, row + 1, transmitter, imaginary)


@inline
def update_gains(model: Fading, seat: int, transmitter: int) -> None:
    """Fill `model.gains` with |H|^2 of one transmitter, from its taps."""
    first = seat * len(model.steering)
    for column in range(0, (model.subbands + 1) // 2, WIDTH):
        ac = bd = ad = bc = spread(0)  # of (a + jb)(c + jd)
        for row in range(0, len(model.steering), 2):
            a, b = model.taps[first + row, transmitter], model.taps[first + row + 1, transmitter]
            c, d = load(model.steering, row, column), load(model.steering, row + 1, column)
            ac, bd, ad, bc = ac + c * a, bd + d * b, ad + d * a, bc + c * b
        store(model.gains, 0, column, _power(ac - bd, bc + ad))
        if model.subbands > WIDTH:  # as far on the carrier's other side, only the sign of d differs
            store(model.gains, 0, model.subbands - WIDTH - column, mirrored(_power(ac + bd, bc - ad)))
    if len(model.nakagami):
        to_nakagami(model.nakagami, model.gains)


@inline
def _power(real: Lanes, imaginary: Lanes) -> Lanes:
    return real * real + imaginary * imaginary


@inline
def _rays(model: Fading, seat: int, column: int, travelled_m: float) -> tuple[Lanes, Lanes]:
    return cos_sin(turns(model.turns_per_m, seat, column, travelled_m) + load(model.phases, seat, column))


@inline
def _tail_correction(power: Lanes) -> Lanes:
    """So few rays seldom reach a high power. This factor, a series in 1 / RAYS, makes their sum Gaussian."""
    return 1 + (power - 2) / (8 * RAYS) + ((71 * power - 156) * power + 12) / (1152 * RAYS**2)


@inline
def _draw_taps(model: Fading, seat: int, bits: np.uint64) -> None:
    """By Box and Muller's method, on the scale of the rays."""
    for transmitter in range(model.transmitters):
        for tap in range(len(model.steering) // 2):
            bits = mixed(bits)
            uniform, turn = ((bits >> np.uint64(24)) + 0.5) / 2**40, (bits & np.uint64(2**24 - 1)) / 2**24
            size = math.sqrt(-RAYS * math.log(uniform)) if tap < model.scattered_taps else 1.0
            row = seat * len(model.steering) + 2 * tap
            model.taps[row, transmitter] = size * math.cos(2 * math.pi * turn)
            model.taps[row + 1, transmitter] = size * math.sin(2 * math.pi * turn)


@inline
def mixed(bits: np.uint64) -> np.uint64:
    """SplitMix64. A hash, unlike a stream, gives the same draws whichever users and TTIs are skipped."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


# The table covers Rayleigh gains from 2 ** -40 to 2 ** 6.
LOWEST_OCTAVE, HIGHEST_OCTAVE, POINTS_PER_OCTAVE = -40, 6, 64


@functools.lru_cache(maxsize=8)
def nakagami_table(m: float | None) -> Singles:
    if m is None:
        return np.zeros(0, np.float32)
    from scipy.special import gammainccinv

    points = np.arange(LOWEST_OCTAVE * POINTS_PER_OCTAVE, HIGHEST_OCTAVE * POINTS_PER_OCTAVE + 2)
    return np.asarray(gammainccinv(m, np.exp(-(2 ** (points / POINTS_PER_OCTAVE)))) / m, np.float32)


@inline
def to_nakagami(table: Singles, gains: Singles) -> None:
    """Replace each Rayleigh gain by the Nakagami gain of the same quantile."""
    for column in range(0, gains.shape[1], WIDTH):
        octave = smaller(larger(log2(load(gains, 0, column)), LOWEST_OCTAVE), HIGHEST_OCTAVE)
        store(gains, 0, column, (octave - LOWEST_OCTAVE) * POINTS_PER_OCTAVE)
    for subband in range(gains.shape[1]):
        point = int(gains[0, subband])
        gains[0, subband] = table[point] + (gains[0, subband] - point) * (table[point + 1] - table[point])
