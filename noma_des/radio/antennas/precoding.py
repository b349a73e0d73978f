"""The precoder of each cell and subband: regularised zero-forcing, with equal power on its beams."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Integers, Singles, kernel
from noma_des.compiled.lanes import WIDTH, aligned, one, padded, total
from noma_des.compiled.matrices import TINY, get, matrices, plus, put, real, row_power, scale_row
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
        matrices(seats * arrays.rank * arrays.chunks * WIDTH, padded(arrays.ports) // WIDTH),
        np.zeros(shape, np.int64),
        np.zeros((*shape, arrays.beams), np.int64),
        matrices(cells * arrays.subbands, arrays.beams),
        np.zeros(shape, np.int64),
        np.zeros((seats, arrays.subbands), np.uint16),
    )


class Precoders(NamedTuple):
    """Of the beams that are sent. A row of zeros follows them."""

    adjoint: Singles  # W^H: (cell x subband x (beam + 1), sixteen ports), by port
    counts: Integers  # (cell, subband)
    power: Singles  # (cell, padded subbands): the part of a subband's that is sent


def new_precoders(arrays: Arrays, cells: int) -> Precoders:
    return Precoders(
        matrices(cells * arrays.subbands * (arrays.beams + 1), padded(arrays.ports) // WIDTH),
        np.zeros((cells, arrays.subbands), np.int64),
        aligned(cells, arrays.chunks * WIDTH),
    )


@kernel
def precode(arrays: Arrays, aims: Aims, precoders: Precoders) -> None:
    """W = h^H inv(h h^H + alpha I), with each of its n columns scaled to the power 1 / n."""
    adjoint, entries = precoders.adjoint, -(-arrays.ports // WIDTH)
    for cell in range(len(aims.counts)):
        for subband, count in enumerate(aims.counts[cell]):
            own, rows, sent = cell * arrays.subbands + subband, aims.rows[cell, subband], 0
            for beam in range(count):
                if not aims.sent[cell, subband] >> beam & 1:
                    continue
                row, sent = own * (arrays.beams + 1) + sent, sent + 1
                for entry in range(0, entries, 2):
                    this, other, second = real(0.0), real(0.0), min(entry + 1, entries - 1)
                    for stream in range(count):
                        column = 2 * WIDTH * beam + stream
                        weight = one(aims.inverse, own, column), one(aims.inverse, own, column + WIDTH)
                        this = plus(this, weight, get(aims.streams, rows[stream], entry))
                        other = plus(other, weight, get(aims.streams, rows[stream], second))
                    put(adjoint, row, entry, this)
                    put(adjoint, row, second, other)
                scale = 1 / np.sqrt(count * (total(row_power(adjoint, row, entries)) + TINY))
                scale_row(adjoint, row, adjoint, row, entries, scale)
            for entry in range(entries):
                put(adjoint, own * (arrays.beams + 1) + sent, entry, real(0.0))
            precoders.counts[cell, subband], precoders.power[cell, subband] = sent, sent / max(count, 1)
