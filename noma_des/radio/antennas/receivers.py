"""What a user's antennas make of all that is sent: the linear receiver of the least mean square error.

    C = (1 + the other cells' mean SNR x their power) I + the sum of E E^H over the explicit links

E = H W, with the precoder W that a link's cell really sends in this TTI. Those products take most of a run's
time, so they are made only on the subbands that a user needs. Their lanes are four for each antenna.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, Lanes, aligned, load, prefetch, spread, store, total
from noma_des.compiled.matrices import (
    PAIR,
    Complex,
    get,
    matrices,
    mmse_sinr,
    plus_conjugate,
    power,
    put,
    real,
    set_diagonal,
    whiten,
)
from noma_des.compiled.quads import QUAD, load_quad, next_quads, pair_sums
from noma_des.radio.antennas.precoding import Aims, Precoders
from noma_des.radio.antennas.responses import Responses, held_row
from noma_des.radio.channel import within_range
from noma_des.radio.network import Powers


class Receivers(NamedTuple):
    model: Responses
    powers: Powers  # its `disturbance` is the noise and other cells' interference, for one antenna
    precoders: Precoders
    # Room to work in.
    products: Singles  # the latest link's E: (1, four beams), by antenna x beam
    sums: Singles
    covariance: Singles  # C, by subband
    heard: Singles  # the columns of E that the user has a part of: (antenna, rank), by subband
    results: Singles


def new_receivers(model: Responses, powers: Powers, precoders: Precoders) -> Receivers:
    antennas, rank = model.arrays.receive, model.arrays.rank
    by_subband = matrices(antennas, antennas), matrices(antennas, rank), aligned(rank, WIDTH)
    return Receivers(model, powers, precoders, matrices(1, WIDTH // QUAD), aligned(2, WIDTH), *by_subband)


@kernel
def listen(receivers: Receivers, aims: Aims, seats: Integers, subbands: Integers, sinr: Floats) -> None:
    """Measure the disturbance of each of `seats` on the one of `subbands` beside it. A seat's go together.

    Fill in the `sinr` of the beams that it has taken there, in shape (seat, beam x padded subbands).
    """
    model, powers, covariance = receivers.model, receivers.powers, receivers.covariance
    arrays, start = model.arrays, 0
    for number in range(len(seats)):
        seat, subband, after = seats[number], subbands[number], min(number + 1, len(seats) - 1)
        column = subband - subband % WIDTH
        if number == start:
            noise = spread(1)
            for cell in range(len(receivers.precoders.power)):
                noise = noise + load(receivers.precoders.power, cell, column) * powers.steady_snr[seat, cell]
            store(powers.disturbance, seat, column, noise)
            set_diagonal(covariance, arrays.receive, noise)
            for antenna in range(arrays.receive):
                for rank in range(arrays.rank):
                    put(receivers.heard, antenna, rank, real(0.0))
        _hear(receivers, aims, seat, subband, held_row(model, seats[after], 0, subbands[after]))
        if after == number or seats[after] != seat or subbands[after] >= column + WIDTH:
            whiten(covariance, arrays.receive, receivers.heard, arrays.rank)
            for rank in range(arrays.rank):
                store(
                    receivers.results, rank, 0, within_range(mmse_sinr(receivers.heard, arrays.receive, rank))
                )
            for own in subbands[start : number + 1]:
                rank, taken = 0, aims.taken[seat, own]
                for beam in range(arrays.beams):
                    if taken >> beam & 1:
                        sinr[seat, beam * arrays.chunks * WIDTH + own] = receivers.results[rank, own - column]
                        rank += 1
            start = number + 1


@inline
def _hear(receivers: Receivers, aims: Aims, seat: int, subband: int, ahead: int) -> None:
    """Add one subband's E E^H to its lane of the covariance, and note what the seat hears of its own beams."""
    model, precoders, taken = receivers.model, receivers.precoders, aims.taken[seat, subband]
    arrays, lane = model.arrays, subband % WIDTH
    # The products of each antenna with itself, with the next one, and with the one after that.
    own, near, far = spread(0), real(0.0), real(0.0)
    for link in range(model.cells.shape[1] - 1, -1, -1):
        if not link:
            receivers.powers.disturbance[seat, subband] += total(own) / arrays.receive
            if not taken:
                return
        cell, row = model.cells[seat, link], held_row(model, seat, link, subband)
        first, beams = (
            (cell * arrays.subbands + subband) * (arrays.beams + 1),
            precoders.counts[cell, subband],
        )
        later = ahead + link * arrays.chunks * WIDTH
        for beam in range(0, beams, QUAD):
            one = _two_beams(model, row, later, precoders.adjoint, first + beam, 0)
            other = real(0.0)
            if beam + 2 < beams:
                other = _two_beams(model, row, later, precoders.adjoint, first + beam + 2, WIDTH)
            e = pair_sums(one[0], other[0]), pair_sums(one[1], other[1])
            put(receivers.products, 0, beam // QUAD, e)
            following = next_quads(e[0]), next_quads(e[1])
            own, near = own + power(e), plus_conjugate(near, following, e)
            far = plus_conjugate(far, (next_quads(following[0]), next_quads(following[1])), e)
    _note_covariance(receivers, lane, own, near, far)
    sent, place, rank = aims.sent[model.cells[seat, 0], subband], 0, 0
    for beam in range(arrays.beams):
        if taken >> beam & 1:
            for antenna in range(arrays.receive):
                column = place // QUAD * PAIR + antenna * QUAD + place % QUAD
                for part in (0, WIDTH):
                    receivers.heard[antenna, rank * PAIR + part + lane] = receivers.products[0, column + part]
            rank += 1
        place += sent >> beam & 1


@inline
def _two_beams(model: Responses, row: int, later: int, adjoint: Singles, first: int, part: int) -> Complex:
    """Each antenna's quad gets two halves of each beam's sum. Meanwhile a part of a `later` H is fetched."""
    one = other = real(0.0)
    for quad in range(model.arrays.quads):
        h, at = get(model.held, row, quad), (quad + (quad & -QUAD)) * QUAD
        one = plus_conjugate(one, h, (load_quad(adjoint, first, at), load_quad(adjoint, first, at + WIDTH)))
        other = plus_conjugate(
            other, h, (load_quad(adjoint, first + 1, at), load_quad(adjoint, first + 1, at + WIDTH))
        )
        prefetch(model.held, later, quad * PAIR + part)
    return pair_sums(one[0], other[0]), pair_sums(one[1], other[1])


@inline
def _note_covariance(receivers: Receivers, lane: int, own: Lanes, near: Complex, far: Complex) -> None:
    sums, covariance, antennas = receivers.sums, receivers.covariance, receivers.model.arrays.receive
    store(sums, 0, 0, pair_sums(pair_sums(near[0], near[1]), pair_sums(far[0], far[1])))
    store(sums, 1, 0, pair_sums(pair_sums(own, own), own))
    for row in range(np.uint64(antennas)):
        covariance[row, row * np.uint64(PAIR) + np.uint64(lane)] += sums[1, row * np.uint64(QUAD)]
    for row in range(antennas):
        for entry in range(row):
            # The last antenna's next is the first, which gives the corner's conjugate.
            at, sign = (3 * QUAD, -1) if row - entry == 3 else (entry * QUAD + 2 * (row - entry - 1), 1)
            covariance[row, entry * PAIR + lane] = sums[0, at]
            covariance[row, entry * PAIR + WIDTH + lane] = sign * sums[0, at + 1]
