"""A user's streams: the strongest directions of its channel, as rows over the ports."""

from noma_des.compiled.kernel import Flags, Floats, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, larger, load, root, smaller, store, where
from noma_des.compiled.matrices import (
    MOST_SINR,
    TINY,
    conjugate,
    dot,
    get,
    plus,
    power,
    put,
    row_power,
    scale_row,
    scaled,
    times,
)
from noma_des.radio.antennas.rays import Arrays
from noma_des.radio.channel import MIN_SINR

SWEEPS = 3
MOST_REPORTED = 10 * MOST_SINR  # so that a beam with a tenth of the power can still reach that


@kernel
def find_streams(arrays: Arrays, wanted: Flags, h: Singles, room: Singles, streams: Singles) -> None:
    """Rotate the rows of each H until they are orthogonal, largest first, and keep `rank` of them."""
    for seat in range(len(wanted)):
        if not wanted[seat]:
            continue
        for chunk in range(seat * arrays.chunks, (seat + 1) * arrays.chunks):
            for antenna in range(arrays.receive):
                scale_row(room, antenna, h, chunk * arrays.receive + antenna, arrays.ports, 1.0)
            for _ in range(SWEEPS if arrays.receive > 2 else 1):
                for first in range(arrays.receive):
                    for second in range(first + 1, arrays.receive):
                        _rotate(room, first, second, arrays.ports)
            for stream in range(arrays.rank):
                scale_row(streams, chunk * arrays.rank + stream, room, stream, arrays.ports, 1.0)


@inline
def _rotate(matrix: Singles, first: int, second: int, ports: int) -> None:
    """Jacobi's rotation, by the larger eigenvector of the two rows' products. They are scaled for float32."""
    a, b = row_power(matrix, first, ports), row_power(matrix, second, ports)
    scale = 1 / (a + b + TINY)
    lead, product = 0.5 * (a - b) * scale, scaled(dot(matrix, first, matrix, second, ports), scale)
    large = root(lead * lead + power(product)) + larger(lead, 0 - lead) + 1e-15
    is_first, scale = lead >= 0, 1 / root(large * large + power(product))
    cos = scaled((where(is_first, large, product[0]), where(is_first, 0, 0 - product[1])), scale)
    sin = scaled((where(is_first, product[0], large), where(is_first, product[1], 0)), scale)
    for port in range(ports):
        x, y = get(matrix, first, port), get(matrix, second, port)
        put(matrix, first, port, plus(times(cos, x), sin, y))
        put(matrix, second, port, plus(times(conjugate(cos), y), (0 - sin[0], sin[1]), x))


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
