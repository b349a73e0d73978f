"""What a user's antennas make of all that is sent: the linear receiver of the least mean square error.

    C = (1 + the other cells' mean SNR x their power) I + the sum of E E^H over the explicit links

E = H W, with the precoder W that a link's cell really sends in this TTI.
"""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.compiled.matrices import (
    add_products,
    get,
    matrices,
    mmse_sinr,
    plus_conjugate,
    put,
    real,
    set_diagonal,
    whiten,
)
from noma_des.radio.antennas.precoding import Precoders
from noma_des.radio.antennas.rays import Arrays
from noma_des.radio.antennas.responses import Matrices, first_row
from noma_des.radio.channel import within_range
from noma_des.radio.network import Powers


class Receivers(NamedTuple):
    arrays: Arrays
    powers: Powers  # its `disturbance` is the noise and other cells' interference, for one antenna
    held: Matrices
    precoders: Precoders
    covariance: Singles  # room to work in
    heard: Singles


def new_receivers(arrays: Arrays, powers: Powers, held: Matrices, precoders: Precoders) -> Receivers:
    room = matrices(arrays.receive, arrays.receive), matrices(max(arrays.receive, 2), arrays.beams)
    return Receivers(arrays, powers, held, precoders, *room)


@kernel
def listen(receivers: Receivers, seats: Integers, is_served: Flags, sinr: Floats) -> None:
    """Measure these seats' disturbance, and the `sinr` of those served: (seat, beam x padded subbands)."""
    arrays, powers, held, precoders, covariance, heard = receivers
    antennas, links = arrays.receive, powers.faded_cells.shape[1]
    for seat in seats:
        for chunk in range(arrays.chunks):
            noise, column = spread(1), chunk * WIDTH
            for cell in range(len(precoders.power)):
                noise = noise + load(precoders.power, cell, column) * powers.steady_snr[seat, cell]
            set_diagonal(covariance, antennas, noise)
            for link in range(links - 1, -1, -1):
                if not link:
                    summed = spread(0)
                    for antenna in range(antennas):
                        summed = summed + get(covariance, antenna, antenna)[0]
                    store(powers.disturbance, seat, column, summed / antennas)
                    if not is_served[seat]:
                        break
                cell = powers.faded_cells[seat, link]
                beams, first = precoders.beams[cell, chunk], (cell * arrays.chunks + chunk) * arrays.beams
                row = first_row(arrays, held, seat, link, chunk)
                _multiply(arrays, held.h, row, precoders.adjoint, first, beams, heard)
                if link:
                    add_products(covariance, antennas, heard, 0, beams)
                else:
                    whiten(covariance, antennas, heard, beams)
                    for beam in range(beams):
                        at = beam * arrays.chunks * WIDTH + column
                        store(sinr, seat, at, within_range(mmse_sinr(heard, antennas, beam)))


@inline
def _multiply(
    arrays: Arrays, h: Singles, row: int, adjoint: Singles, first: int, beams: int, heard: Singles
) -> None:
    """E = H W, for two antennas at a time. Most of a TTI's arithmetic is here."""
    for beam in range(beams):
        for antenna in range(0, arrays.receive, 2):
            upper, lower = row + antenna, row + min(antenna + 1, arrays.receive - 1)
            one = other = real(0.0)
            for port in range(arrays.ports):
                weight = get(adjoint, first + beam, port)
                one = plus_conjugate(one, get(h, upper, port), weight)
                other = plus_conjugate(other, get(h, lower, port), weight)
            put(heard, antenna, beam, one)
            put(heard, antenna + 1, beam, other)
