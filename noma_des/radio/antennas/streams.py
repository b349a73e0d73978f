"""A user's streams: the strongest directions of its channel, as rows over the ports."""

from noma_des.compiled.kernel import Flags, Floats, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, larger, load, root, smaller, spread, store, where
from noma_des.compiled.matrices import (
    MOST_SINR,
    TINY,
    add_products,
    conjugate,
    dot,
    factorise,
    get,
    matrices,
    plus,
    power,
    put,
    real,
    row_power,
    scale_row,
    scaled,
    set_diagonal,
    times,
)
from noma_des.radio.antennas.rays import Arrays
from noma_des.radio.channel import MIN_SINR

SWEEPS = 3
MOST_REPORTED = 10 * MOST_SINR  # so that a beam with a tenth of the power can still reach that


def room_for_streams(arrays: Arrays) -> Singles:
    return matrices(arrays.receive, 2 * arrays.receive)


@kernel
def find_streams(arrays: Arrays, wanted: Flags, h: Singles, room: Singles, streams: Singles) -> None:
    """Rotate the rows of each H until they are orthogonal, largest first, and keep `rank` of them.

    The short rows of L, with L L^H = H H^H, need the same rotations. An identity beside L collects them.
    """
    antennas = arrays.receive
    for seat in range(len(wanted)):
        if not wanted[seat]:
            continue
        for chunk in range(seat * arrays.chunks, (seat + 1) * arrays.chunks):
            _shorten(h, chunk * antennas, antennas, arrays.ports, room)
            for _ in range(SWEEPS if antennas > 2 else 1):
                for first in range(antennas):
                    for second in range(first + 1, antennas):
                        _rotate(room, first, second, antennas)
            for stream in range(arrays.rank):
                for port in range(arrays.ports):
                    summed = real(0.0)
                    for antenna in range(antennas):
                        weight = get(room, stream, antennas + antenna)
                        summed = plus(summed, weight, get(h, chunk * antennas + antenna, port))
                    put(streams, chunk * arrays.rank + stream, port, summed)


@inline
def _shorten(h: Singles, first: int, antennas: int, ports: int, room: Singles) -> None:
    """Fill in [L, I], with L scaled to a power of 1."""
    set_diagonal(room, antennas, spread(0))
    add_products(room, antennas, h, first, ports)
    summed = spread(TINY)
    for row in range(antennas):
        summed = summed + get(room, row, row)[0]
    for row in range(antennas):
        scale_row(room, row, room, row, row + 1, 1 / summed)
    factorise(room, antennas, 1e-7)
    for row in range(antennas):
        put(room, row, row, real(1 / get(room, row, row)[0]))
        for entry in range(row + 1, 2 * antennas):
            put(room, row, entry, real(entry == antennas + row))


@inline
def _rotate(matrix: Singles, first: int, second: int, size: int) -> None:
    """Jacobi's rotation, by the larger eigenvector of the products of the rows' first halves."""
    a, b = row_power(matrix, first, size), row_power(matrix, second, size)
    scale = 1 / (a + b + TINY)
    lead, product = 0.5 * (a - b) * scale, scaled(dot(matrix, first, matrix, second, size), scale)
    large = root(lead * lead + power(product)) + larger(lead, 0 - lead) + 1e-15
    is_first, scale = lead >= 0, 1 / root(large * large + power(product))
    cos = scaled((where(is_first, large, product[0]), where(is_first, 0, 0 - product[1])), scale)
    sin = scaled((where(is_first, product[0], large), where(is_first, product[1], 0)), scale)
    for entry in range(2 * size):
        x, y = get(matrix, first, entry), get(matrix, second, entry)
        put(matrix, first, entry, plus(times(cos, x), sin, y))
        put(matrix, second, entry, plus(times(conjugate(cos), y), (0 - sin[0], sin[1]), x))


@kernel
def split_report(arrays: Arrays, wanted: Flags, disturbance: Singles, streams: Singles, sinr: Floats) -> None:
    """Into the first stream's SINR, which the link reports as usual, and `streams` in units of that one."""
    for seat in range(len(wanted)):
        if not wanted[seat]:
            continue
        for chunk in range(arrays.chunks):
            first = (seat * arrays.chunks + chunk) * arrays.rank
            signal = row_power(streams, first, arrays.ports)
            ratio = signal / load(disturbance, seat, chunk * WIDTH)
            store(sinr, seat, chunk * WIDTH, smaller(larger(ratio, MIN_SINR), MOST_REPORTED))
            for row in range(first, first + arrays.rank):
                scale_row(streams, row, streams, row, arrays.ports, 1 / root(signal + TINY))
