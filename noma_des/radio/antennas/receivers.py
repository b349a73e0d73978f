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
from noma_des.compiled.quads import QUAD, load_quad, next_quads, sum_quads
from noma_des.radio.antennas.precoding import Aims, Precoders, first_column
from noma_des.radio.antennas.responses import Responses, held_row
from noma_des.radio.channel import within_range
from noma_des.radio.network import Powers


class Receivers(NamedTuple):
    model: Responses
    powers: Powers  # its `disturbance` is the noise and other cells' interference, for one antenna
    precoders: Precoders
    # Room to work in.
    products: Singles  # every link's E: (1, four beams), by antenna x beam
    sums: Singles
    covariance: Singles  # C, by subband
    heard: Singles  # the columns of E that the user has a part of: (antenna, rank), by subband
    results: Singles


def new_receivers(model: Responses, powers: Powers, precoders: Precoders) -> Receivers:
    antennas, rank = model.arrays.receive, model.arrays.rank
    by_subband = matrices(antennas, antennas), matrices(antennas, rank), aligned(rank, WIDTH)
    return Receivers(
        model,
        powers,
        precoders,
        matrices(1, model.cells.shape[1] * WIDTH // QUAD),
        aligned(2, WIDTH),
        *by_subband,
    )


@kernel
def listen(receivers: Receivers, aims: Aims, seats: Integers, subbands: Integers, sinr: Floats) -> None:
    """Measure the disturbance of each of `seats` on the one of `subbands` beside it. A seat's go together.

    Fill in the `sinr` of the beams that it has taken there, in shape (seat, subband x beam).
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
                        sinr[seat, own * arrays.beams + beam] = receivers.results[rank, own - column]
                        rank += 1
            start = number + 1


@inline
def _hear(receivers: Receivers, aims: Aims, seat: int, subband: int, ahead: int) -> None:
    """Add one subband's E E^H to its lane of the covariance, and note what the seat hears of its own beams."""
    model, precoders, taken = receivers.model, receivers.precoders, aims.taken[seat, subband]
    arrays, lane, products = model.arrays, subband % WIDTH, receivers.products
    groups = serving = 0
    for link in range(model.cells.shape[1] - 1, -1 if taken else 0, -1):
        cell, row, later = (
            model.cells[seat, link],
            held_row(model, seat, link, subband),
            ahead + link * arrays.chunks * WIDTH,
        )
        first, serving = first_column(arrays, cell, subband), groups
        for beam in range(0, precoders.counts[cell, subband], QUAD):
            put(products, 0, groups, _four_beams(model, row, later, precoders.adjoint, first + beam))
            groups += 1

    # The products of each antenna with itself, with the next one, and with the one after that.
    own, near, far, others = spread(0), real(0.0), real(0.0), spread(0)
    for group in range(groups):
        e = get(products, 0, group)
        following = next_quads(e[0]), next_quads(e[1])
        own, near = own + power(e), plus_conjugate(near, following, e)
        far = plus_conjugate(far, (next_quads(following[0]), next_quads(following[1])), e)
    for group in range(serving if taken else groups):
        others = others + power(get(products, 0, group))
    receivers.powers.disturbance[seat, subband] += total(others) / arrays.receive
    if not taken:
        return
    _note_covariance(receivers, lane, own, near, far)
    sent, place, rank = aims.sent[model.cells[seat, 0], subband], QUAD * serving, 0
    for beam in range(arrays.beams):
        if taken >> beam & 1:
            for antenna in range(arrays.receive):
                column = place // QUAD * PAIR + antenna * QUAD + place % QUAD
                for part in (0, WIDTH):
                    receivers.heard[antenna, rank * PAIR + part + lane] = products[0, column + part]
            rank += 1
        place += sent >> beam & 1


@inline
def _four_beams(model: Responses, row: int, later: int, adjoint: Singles, first: int) -> Complex:
    """Columns of E, by antenna x beam: sums of (a + jb)(c - jd), in Gauss's three multiplications."""
    ac = _real_sums(model, row, later, adjoint, first, 0)
    bd = _real_sums(model, row, later, adjoint, first, 1)
    return ac + bd, _real_sums(model, row, later, adjoint, first, 2) - ac + bd


@inline
def _real_sums(model: Responses, row: int, later: int, adjoint: Singles, first: int, plane: int) -> Lanes:
    """Of a c, b d or (a + b)(c - d). Meanwhile a `later` H is fetched."""
    w = x = y = z = spread(0)
    for quad in range(model.arrays.quads):
        (a, b), at = get(model.held, row, quad), plane * model.arrays.port_sets * WIDTH + quad * QUAD
        h = a if plane == 0 else b if plane == 1 else a + b
        w, x = w + h * load_quad(adjoint, first, at), x + h * load_quad(adjoint, first + 1, at)
        y, z = y + h * load_quad(adjoint, first + 2, at), z + h * load_quad(adjoint, first + 3, at)
        if plane < 2:
            prefetch(model.held, later, quad * PAIR + plane * WIDTH)
    return sum_quads(w, x, y, z)


@inline
def _note_covariance(receivers: Receivers, lane: int, own: Lanes, near: Complex, far: Complex) -> None:
    sums, covariance, antennas = receivers.sums, receivers.covariance, receivers.model.arrays.receive
    store(sums, 0, 0, sum_quads(near[0], near[1], far[0], far[1]))
    store(sums, 1, 0, sum_quads(own, own, own, own))
    for row in range(np.uint64(antennas)):
        covariance[row, row * np.uint64(PAIR) + np.uint64(lane)] += sums[1, row * np.uint64(QUAD)]
    for row in range(antennas):
        for entry in range(row):
            # The last antenna's next is the first, which gives the corner's conjugate.
            at, sign = (3 * QUAD, -1) if row - entry == 3 else (entry * QUAD + 2 * (row - entry - 1), 1)
            covariance[row, entry * PAIR + lane] = sums[0, at]
            covariance[row, entry * PAIR + WIDTH + lane] = sign * sums[0, at + 1]
