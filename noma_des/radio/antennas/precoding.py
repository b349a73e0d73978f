"""The precoder of each cell and subband: regularised zero-forcing, with equal power on its beams."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Integers, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, aligned, one, padded, store, total
from noma_des.compiled.matrices import TINY, get, matrices, plus, put, real, row_power, scaled
from noma_des.compiled.quads import QUAD
from noma_des.radio.antennas.rays import Arrays


class Aims(NamedTuple):
    """What the schedulers have made of the reports."""

    streams: Singles  # h, as known: (seat x rank x padded subbands, sixteen ports), by port
    counts: Integers  # (cell, subband): its beams
    rows: Integers  # (cell, subband, beam): of the stream that it is aimed at
    inverse: Singles  # inv(h h^H + alpha I): (cell x subband, beam), by beam
    sent: Integers  # (cell, subband): a bit for each beam that somebody has taken
    taken: NDArray[np.uint16]  # (seat, subband): a bit for each beam that it has a part of


def new_aims(arrays: Arrays, seats: int, cells: int) -> Aims:
    shape = cells, arrays.subbands
    return Aims(
        matrices(seats * arrays.rank * arrays.chunks * WIDTH, arrays.port_sets),
        np.zeros(shape, np.int64),
        np.zeros((*shape, arrays.beams), np.int64),
        matrices(cells * arrays.subbands, arrays.beams),
        np.zeros(shape, np.int64),
        np.zeros((seats, arrays.subbands), np.uint16),
    )


@inline
def stream_row(arrays: Arrays, seat: int, rank: int, subband: int) -> int:
    return int((seat * arrays.rank + rank) * arrays.chunks * WIDTH + subband)


class Precoders(NamedTuple):
    """Of the beams that are sent. Rows of zeros fill their last quad."""

    adjoint: Singles  # W^H = c + jd: (cell x subband x beam, c or d or c - d x padded ports)
    column: Singles  # room to work in
    counts: Integers  # (cell, subband)
    power: Singles  # (cell, padded subbands): the part of a subband's that is sent


@inline
def first_column(arrays: Arrays, cell: int, subband: int) -> int:
    """Of a W, as its row of `Precoders.adjoint`."""
    return int((cell * arrays.subbands + subband) * -(-arrays.beams // QUAD) * QUAD)


def new_precoders(arrays: Arrays, cells: int) -> Precoders:
    return Precoders(
        aligned(first_column(arrays, cells, 0), 3 * padded(arrays.ports)),
        matrices(1, arrays.port_sets),
        np.zeros((cells, arrays.subbands), np.int64),
        aligned(cells, arrays.chunks * WIDTH),
    )


@kernel
def precode(arrays: Arrays, aims: Aims, precoders: Precoders) -> None:
    """W = h^H inv(h h^H + alpha I), with each of its n columns scaled to the power 1 / n."""
    adjoint, entries = precoders.adjoint, arrays.port_sets
    for cell in range(len(aims.counts)):
        for subband, count in enumerate(aims.counts[cell]):
            own, rows, sent = cell * arrays.subbands + subband, aims.rows[cell, subband], 0
            for beam in range(count):
                if not aims.sent[cell, subband] >> beam & 1:
                    continue
                row, sent = first_column(arrays, cell, subband) + sent, sent + 1
                for entry in range(0, entries, 2):
                    this, other, second = real(0.0), real(0.0), min(entry + 1, entries - 1)
                    for stream in range(count):
                        column = 2 * WIDTH * beam + stream
                        weight = one(aims.inverse, own, column), one(aims.inverse, own, column + WIDTH)
                        this = plus(this, weight, get(aims.streams, rows[stream], entry))
                        other = plus(other, weight, get(aims.streams, rows[stream], second))
                    put(precoders.column, 0, entry, this)
                    put(precoders.column, 0, second, other)
                length = total(row_power(precoders.column, 0, entries)) + TINY
                _store_column(adjoint, row, precoders.column, entries, 1 / np.sqrt(count * length))
            for beam in range(sent, -(-sent // QUAD) * QUAD):
                _store_column(
                    adjoint, first_column(arrays, cell, subband) + beam, precoders.column, entries, 0.0
                )
            precoders.counts[cell, subband], precoders.power[cell, subband] = sent, sent / max(count, 1)


@inline
def _store_column(adjoint: Singles, row: int, column: Singles, entries: int, scale: float) -> None:
    for entry in range(entries):
        c, d = scaled(get(column, 0, entry), scale)
        for plane, value in enumerate((c, d, c - d)):
            store(adjoint, row, (plane * entries + entry) * WIDTH, value)
