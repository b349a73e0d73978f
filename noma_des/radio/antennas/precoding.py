"""The precoder of each cell and subband: regularised zero-forcing, with equal power on its beams."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Integers, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, aligned, larger, load, root, spread, store
from noma_des.compiled.matrices import (
    TINY,
    add_products,
    factorise,
    matrices,
    put,
    real,
    row_power,
    scale_row,
    set_diagonal,
    solve,
)
from noma_des.radio.antennas.rays import Arrays

NO_BEAM = -1


class Aims(NamedTuple):
    """What the schedulers have made of the reports. A subband's beams are the first so many."""

    streams: Singles  # (seat x chunk x rank, port), by subband: as known, in units of each user's disturbance
    rows: Integers  # (cell, beam, padded subbands): of the stream that a beam is aimed at, or NO_BEAM
    is_sent: Singles  # (cell x beam, padded subbands): 1, or 0 if nobody has taken the beam
    is_served: Flags  # by seat


def new_aims(arrays: Arrays, seats: int, cells: int) -> Aims:
    return Aims(
        matrices(seats * arrays.chunks * arrays.rank, arrays.ports),
        np.full((cells, arrays.beams, arrays.chunks * WIDTH), NO_BEAM),
        aligned(cells * arrays.beams, arrays.chunks * WIDTH),
        np.zeros(seats, bool),
    )


class Precoders(NamedTuple):
    adjoint: Singles  # W^H: (cell x chunk x beam, port), by subband
    beams: Integers  # (cell, chunk): the most that any of its subbands has
    power: Singles  # (cell, padded subbands): the part of a subband's that is sent
    square: Singles  # room to work in
    owners: Singles


def new_precoders(arrays: Arrays, cells: int) -> Precoders:
    return Precoders(
        matrices(cells * arrays.chunks * arrays.beams, arrays.ports),
        np.zeros((cells, arrays.chunks), np.int64),
        aligned(cells, arrays.chunks * WIDTH),
        matrices(arrays.beams, arrays.beams),
        aligned(2, WIDTH),
    )


@kernel
def precode(arrays: Arrays, aims: Aims, precoders: Precoders) -> None:
    """W = h^H inv(h h^H + alpha I), with each column scaled to the power 1 / n."""
    adjoint, square, ports = precoders.adjoint, precoders.square, arrays.ports
    for cell in range(len(aims.rows)):
        for chunk in range(arrays.chunks):
            first = (cell * arrays.chunks + chunk) * arrays.beams
            beams = precoders.beams[cell, chunk] = _gather(arrays, aims, precoders, cell, chunk, first)
            set_diagonal(square, beams, spread(arrays.regularisation))
            add_products(square, beams, adjoint, first, ports)
            factorise(square, beams, arrays.regularisation)
            for is_adjoint in (False, True):
                solve(square, beams, adjoint, first, ports, is_adjoint)
            share, sent = 1 / larger(load(precoders.owners, 1, 0), 1), spread(0)
            for row in range(first, first + beams):
                own = share * load(aims.is_sent, cell * arrays.beams + row - first, chunk * WIDTH)
                scale_row(
                    adjoint, row, adjoint, row, ports, root(own / (row_power(adjoint, row, ports) + TINY))
                )
                sent = sent + own
            store(precoders.power, cell, chunk * WIDTH, sent)


@inline
def _gather(arrays: Arrays, aims: Aims, precoders: Precoders, cell: int, chunk: int, first: int) -> int:
    """Put each subband's streams into its lane, and their number into `owners[1]`. Returns the highest."""
    adjoint, owners, most = precoders.adjoint, precoders.owners, 0
    store(owners, 1, 0, spread(0))
    for beam in range(arrays.beams):
        rows = aims.rows[cell, beam, chunk * WIDTH : (chunk + 1) * WIDTH]
        for lane, row in enumerate(rows):
            if row != NO_BEAM:
                owners[1, lane], most = beam + 1, beam + 1
        if most <= beam:
            break
        for port in range(arrays.ports):
            put(adjoint, first + beam, port, real(0.0))
        for lane, row in enumerate(rows):
            if row != NO_BEAM:
                source, target = aims.streams[row], adjoint[first + beam]
                for column in range(np.uint64(lane), np.uint64(2 * arrays.ports * WIDTH), np.uint64(WIDTH)):
                    target[column] = source[column]
    return most
