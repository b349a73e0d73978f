"""Codebooks in the manner of NR's Type I and Type II: a stream as a few Fourier beams, coarsely weighted."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, inline, kernel
from noma_des.compiled.lanes import (
    WIDTH,
    aligned,
    first_lane,
    larger,
    largest,
    load,
    root,
    smaller,
    spread,
    store,
    total,
    where,
)
from noma_des.compiled.matrices import (
    TINY,
    Complex,
    dot,
    get,
    matrices,
    plus,
    plus_conjugate,
    power,
    put,
    real,
    row_power,
    scale_row,
    scaled,
)
from noma_des.radio.antennas.rays import Arrays

SHIFTS = 4  # of a set of orthogonal beams, in each direction. So there is one set for each lane
TYPE_2_BEAMS, FINE_COEFFICIENTS, LOWEST_STEP = 4, 6, -6  # a step of amplitude is 3 dB
PHASES = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)


class Codebook(NamedTuple):
    arrays: Arrays
    is_type_1: bool
    beams: np.ndarray  # (beam x set, position), complex: as rows over the ports, like a stream
    lags: Integers  # (position, position): the number of the step from one to a later one
    lag_gains: Singles  # (lag, beam), by set: what the correlation at a lag adds to a beam's power
    # Room to work in.
    correlations: Singles  # (1, lag), by subband
    caught: Singles  # (beam, set)
    top: Singles  # (place, set)
    chosen: Integers
    coefficients: Singles  # (chunk, polarisation x chosen beam), by subband
    powers: Floats  # of those over the band


def new_codebook(arrays: Arrays, knowledge: str) -> Codebook:
    columns, positions = arrays.columns, arrays.positions
    rows, (row, column) = positions // columns, np.divmod(np.arange(positions), columns)
    row_shift, column_shift = np.divmod(np.arange(SHIFTS**2), SHIFTS)
    per_row = np.add.outer(row, row_shift / SHIFTS) / rows
    per_column = np.add.outer(column, column_shift / SHIFTS) / columns
    beams = np.exp(2j * np.pi * (np.outer(per_row, row) + np.outer(per_column, column)))
    # A beam's power depends on the ports only through their correlation at each step across the array.
    steps = np.abs(np.subtract.outer(*2 * [row * (2 * columns - 1) + column]))
    _, examples, lags = np.unique(steps, return_index=True, return_inverse=True)
    earlier, later = np.divmod(examples, positions)
    turns = (beams[:, later].conj() * beams[:, earlier]).T.reshape(len(examples), positions, WIDTH)
    gains = matrices(len(examples), positions)
    gains[:, :-WIDTH] = np.stack([turns.real, turns.imag], axis=2).reshape(len(examples), -1)
    count = 1 if knowledge == "type-1" else min(TYPE_2_BEAMS, positions)
    return Codebook(
        arrays,
        knowledge == "type-1",
        beams.astype(np.complex64),
        lags.reshape(steps.shape).astype(np.int64),
        gains,
        matrices(1, len(examples)),
        aligned(positions, WIDTH),
        aligned(count, WIDTH),
        np.zeros(count, np.int64),
        matrices(arrays.chunks, 2 * count),
        np.zeros(2 * count),
    )


@kernel
def quantise(book: Codebook, wanted: Flags, h: Singles, streams: Singles) -> None:
    """Replace the `streams` by those of the codebook. Each is as long as H w, for its unit beam w."""
    arrays = book.arrays
    for seat in range(len(wanted)):
        if not wanted[seat]:
            continue
        first = seat * arrays.chunks
        _choose_beams(book, streams, first * arrays.rank)
        for stream in range(arrays.rank):
            row = first * arrays.rank + stream
            if book.is_type_1 and stream:
                for chunk in range(arrays.chunks):
                    put(book.coefficients, chunk, 1, scaled(get(book.coefficients, chunk, 1), -1.0))
            else:
                _project(book, streams, row)
                _round(book)
            for chunk in range(arrays.chunks):
                own, signal = row + chunk * arrays.rank, spread(0)
                _combine(book, chunk, streams, own)
                for antenna in range(arrays.receive):
                    heard = dot(h, (first + chunk) * arrays.receive + antenna, streams, own, arrays.ports)
                    signal = signal + power(heard)
                length = root(signal) / (row_power(streams, own, arrays.ports) + TINY)
                scale_row(streams, own, streams, own, arrays.ports, length)


@inline
def _choose_beams(book: Codebook, streams: Singles, first: int) -> None:
    """The beams of one orthogonal set that catch the most of the streams' power over the band."""
    arrays, positions, lags = book.arrays, book.arrays.positions, len(book.lag_gains)
    for lag in range(lags):
        put(book.correlations, 0, lag, real(0.0))
    for earlier in range(positions):
        for row in range(first, first + arrays.chunks * arrays.rank):
            this, other = get(streams, row, earlier), get(streams, row, positions + earlier)
            for later in range(earlier + 1, positions):
                lag = book.lags[np.uint64(earlier), np.uint64(later)]
                summed = plus_conjugate(get(book.correlations, 0, lag), this, get(streams, row, later))
                put(
                    book.correlations,
                    0,
                    lag,
                    plus_conjugate(summed, other, get(streams, row, positions + later)),
                )
    for beam in range(positions):
        store(book.caught, beam, 0, spread(0))
    for lag in range(1, lags):  # the first adds the same to every beam
        correlation = get(book.correlations, 0, lag)
        x, y = total(correlation[0]), total(correlation[1])
        for beam in range(positions):
            a, b = get(book.lag_gains, lag, beam)
            store(book.caught, beam, 0, load(book.caught, beam, 0) + a * x + b * y)
    for place in range(len(book.chosen)):
        store(book.top, place, 0, spread(-math.inf))
    for beam in range(positions):  # keep each set's highest in order
        caught = load(book.caught, beam, 0)
        for place in range(len(book.chosen)):
            holder = load(book.top, place, 0)
            store(book.top, place, 0, larger(caught, holder))
            caught = smaller(caught, holder)
    summed_top = spread(0)
    for place in range(len(book.chosen)):
        summed_top = summed_top + load(book.top, place, 0)
    best = first_lane(summed_top == largest(summed_top)) % WIDTH
    for place in range(len(book.chosen)):
        beam = int(book.caught[:, best].argmax())
        book.chosen[place], book.caught[beam, best] = beam * SHIFTS**2 + best, -math.inf


@inline
def _weight(book: Codebook, number: int, position: int) -> Complex:
    weight = book.beams[np.uint64(book.chosen[number]), np.uint64(position)]
    return spread(weight.real), spread(weight.imag)


@inline
def _project(book: Codebook, streams: Singles, row: int) -> None:
    """A stream of unit length on each chosen beam, in both polarisations."""
    arrays, count = book.arrays, len(book.chosen)
    for number in range(2 * count):
        book.powers[number] = 0.0
    for chunk in range(arrays.chunks):
        own = row + chunk * arrays.rank
        scale = 1 / root(row_power(streams, own, arrays.ports) + TINY)
        for number in range(count):
            one = other = real(0.0)
            for position in range(arrays.positions):
                weight = _weight(book, number, position)
                one = plus_conjugate(one, get(streams, own, position), weight)
                other = plus_conjugate(other, get(streams, own, arrays.positions + position), weight)
            for side, coefficient in enumerate((scaled(one, scale), scaled(other, scale))):
                put(book.coefficients, chunk, side * count + number, coefficient)
                book.powers[side * count + number] += total(power(coefficient))


@inline
def _round(book: Codebook) -> None:
    """The coefficients, relative to the one that is largest over the band."""
    powers, top = book.powers, 0
    for number in range(len(powers)):
        top = number if powers[number] > powers[top] else top
    for number in range(len(powers)):
        if number == top:
            continue
        stronger, steps = 0, np.rint(math.log2(powers[number] / powers[top] + TINY))
        for other in powers:
            stronger += other > powers[number]
        is_fine = stronger < FINE_COEFFICIENTS and not book.is_type_1
        wideband = 1.0 if book.is_type_1 else 2.0**steps if steps >= LOWEST_STEP else 0.0  # as a power
        for chunk in range(book.arrays.chunks):
            own, reference = get(book.coefficients, chunk, number), get(book.coefficients, chunk, top)
            amplitude = spread(math.sqrt(wideband))
            if is_fine:
                is_lower = power(reference) * (wideband * 2**-0.5) > power(own)
                amplitude = amplitude * where(is_lower, 2**-0.5, 1)
            phase = _nearest_phase(plus_conjugate(real(0.0), own, reference), 1 if is_fine else 2)
            put(book.coefficients, chunk, number, scaled(phase, amplitude))
    for chunk in range(book.arrays.chunks):
        put(book.coefficients, chunk, top, real(1.0))


@inline
def _nearest_phase(z: Complex, step: int) -> Complex:
    best, highest = real(1.0), z[0]
    for number in range(step, len(PHASES), step):
        cos, sin = PHASES[number].real, PHASES[number].imag
        along = z[0] * cos + z[1] * sin
        is_nearer = along > highest
        best = where(is_nearer, cos, best[0]), where(is_nearer, sin, best[1])
        highest = where(is_nearer, along, highest)
    return best


@inline
def _combine(book: Codebook, chunk: int, streams: Singles, row: int) -> None:
    positions, count = book.arrays.positions, len(book.chosen)
    for position in range(positions):
        one = other = real(0.0)
        for number in range(count):
            weight = _weight(book, number, position)
            one = plus(one, get(book.coefficients, chunk, number), weight)
            other = plus(other, get(book.coefficients, chunk, count + number), weight)
        put(streams, row, position, one)
        put(streams, row, positions + position, other)
