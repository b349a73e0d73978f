"""What a user's antennas make of all that is sent: the linear receiver of the least mean square error.

    C = (1 + the other cells' mean SNR x their power) I + the sum of E E^H over the explicit links

E = H W, with the precoder W that a link's cell really sends in this TTI. Those products take most of a run's
time, so they are made only on the subbands that a user needs. Their lanes are four for each antenna.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Singles, bits_in, inline, kernel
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
    visits: Integers  # (visit, user or subband), of one cell's users
    products: Singles  # every link's E: (1, four beams), by antenna x beam
    sums: Singles
    covariance: Singles  # C: (user x chunk x antenna, antenna), by subband
    heard: Singles  # the columns of E that a user has a part of: (the same, rank), by subband
    results: Singles


def new_receivers(model: Responses, powers: Powers, precoders: Precoders) -> Receivers:
    arrays, (seats, links) = model.arrays, model.cells.shape
    rows = seats * arrays.chunks * arrays.receive
    return Receivers(
        *(model, powers, precoders),
        visits=np.zeros((seats * arrays.subbands + 1, 2), np.int64),
        products=matrices(1, links * WIDTH // QUAD),
        sums=aligned(2, WIDTH),
        covariance=matrices(rows, arrays.receive),
        heard=matrices(rows, arrays.rank),
        results=aligned(arrays.rank, WIDTH),
    )


@kernel
def listen(receivers: Receivers, aims: Aims, seats: Integers, measures_all: bool, sinr: Floats) -> None:
    """Fill in the `sinr` of the beams that `seats` have taken, in shape (seat, subband x beam).

    If it `measures_all`, it renews their whole disturbance too. They come in order of their cells, since one
    cell's users hear much the same precoders, which then stay in the processor's cache.
    """
    cells, arrays, visits, start = receivers.model.cells, receivers.model.arrays, receivers.visits, 0
    for end in range(1, len(seats) + 1):
        if end < len(seats) and cells[seats[end], 0] == cells[seats[start], 0]:
            continue
        own, start, count = seats[start:end], end, 0
        for user, seat in enumerate(own):
            _begin(receivers, user, seat)
        for subband in range(arrays.subbands):
            for user, seat in enumerate(own):
                visits[count, 0], visits[count, 1] = user, subband
                count += measures_all or aims.taken[seat, subband] > 0
        for visit in range(count):
            user, subband, after = visits[visit, 0], visits[visit, 1], visits[min(visit + 1, count - 1)]
            _hear(receivers, aims, user, own[user], subband, held_row(arrays, own[after[0]], after[1]))
        for user, seat in enumerate(own):
            _decode(receivers, aims, user, seat, sinr)


@inline
def _begin(receivers: Receivers, user: int, seat: int) -> None:
    """With the noise, and the cells that count at their mean."""
    arrays, power = receivers.model.arrays, receivers.precoders.power
    for chunk in range(arrays.chunks):
        noise, first = spread(1), (user * arrays.chunks + chunk) * arrays.receive
        for cell in range(len(power)):
            noise = noise + load(power, cell, chunk * WIDTH) * receivers.powers.steady_snr[seat, cell]
        store(receivers.powers.disturbance, seat, chunk * WIDTH, noise)
        set_diagonal(receivers.covariance[first:], arrays.receive, noise)
        for row in range(first, first + arrays.receive):
            for rank in range(arrays.rank):
                put(receivers.heard, row, rank, real(0.0))


@inline
def _decode(receivers: Receivers, aims: Aims, user: int, seat: int, sinr: Floats) -> None:
    arrays, results = receivers.model.arrays, receivers.results
    for chunk in range(arrays.chunks):
        first = (user * arrays.chunks + chunk) * arrays.receive
        whiten(receivers.covariance[first:], arrays.receive, receivers.heard[first:], arrays.rank)
        for rank in range(arrays.rank):
            store(results, rank, 0, within_range(mmse_sinr(receivers.heard[first:], arrays.receive, rank)))
        for subband in range(chunk * WIDTH, min((chunk + 1) * WIDTH, arrays.subbands)):
            left, rank = np.int64(aims.taken[seat, subband]), 0
            while left:
                beam = bits_in((left & -left) - 1)  # the lowest that is left
                sinr[seat, subband * arrays.beams + beam] = results[rank, subband % WIDTH]
                left, rank = left & left - 1, rank + 1


@inline
def _hear(receivers: Receivers, aims: Aims, user: int, seat: int, subband: int, later: int) -> None:
    """Add one subband's E E^H to its lane of the covariance, and note what the seat hears of its beams."""
    model, precoders, taken = receivers.model, receivers.precoders, np.int64(aims.taken[seat, subband])
    arrays, products, groups, serving = model.arrays, receivers.products, 0, 0
    row = held_row(arrays, seat, subband)
    for link in range(model.cells.shape[1] - 1, -1 if taken else 0, -1):
        cell, serving = model.cells[seat, link], groups
        first = first_column(arrays, cell, subband)
        for beam in range(0, precoders.counts[cell, subband], QUAD):
            put(products, 0, groups, _four_beams(model, row, later, link, precoders.adjoint, first + beam))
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
    first, lane = (user * arrays.chunks + subband // WIDTH) * arrays.receive, subband % WIDTH
    _note_covariance(receivers, receivers.covariance[first:], lane, own, near, far)
    sent, rank = aims.sent[model.cells[seat, 0], subband], 0
    while taken:
        place = QUAD * serving + bits_in(sent & (taken & -taken) - 1)  # silent beams have no column
        for antenna in range(arrays.receive):
            column = place // QUAD * PAIR + antenna * QUAD + place % QUAD
            for part in (0, WIDTH):
                receivers.heard[first + antenna, rank * PAIR + part + lane] = products[0, column + part]
        taken, rank = taken & taken - 1, rank + 1


@inline
def _four_beams(model: Responses, row: int, later: int, link: int, adjoint: Singles, first: int) -> Complex:
    """Columns of E, by antenna x beam: sums of (a + jb)(c - jd), in Gauss's three multiplications."""
    ac = _real_sums(model, row, later, link, adjoint, first, 0)
    bd = _real_sums(model, row, later, link, adjoint, first, 1)
    return ac + bd, _real_sums(model, row, later, link, adjoint, first, 2) - ac + bd


@inline
def _real_sums(
    model: Responses, row: int, later: int, link: int, adjoint: Singles, first: int, plane: int
) -> Lanes:
    """Of a c, b d or (a + b)(c - d). Meanwhile a `later` H is fetched."""
    w = x = y = z = spread(0)
    for quad in range(model.arrays.quads):
        a, b = get(model.held, row, link * model.arrays.quads + quad)
        at = plane * model.arrays.port_sets * WIDTH + quad * QUAD
        h = a if plane == 0 else b if plane == 1 else a + b
        w, x = w + h * load_quad(adjoint, first, at), x + h * load_quad(adjoint, first + 1, at)
        y, z = y + h * load_quad(adjoint, first + 2, at), z + h * load_quad(adjoint, first + 3, at)
        if plane < 2:
            prefetch(model.held, later, (link * model.arrays.quads + quad) * PAIR + plane * WIDTH)
    return sum_quads(w, x, y, z)


@inline
def _note_covariance(
    receivers: Receivers, covariance: Singles, lane: int, own: Lanes, near: Complex, far: Complex
) -> None:
    sums, antennas = receivers.sums, receivers.model.arrays.receive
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
