"""What a user's antennas make of all that is sent: the linear receiver of the least mean square error.

    C = (1 + the other cells' mean SNR x their power) I + the sum of E E^H over the explicit links

E = H W, with the precoder W that a link's cell really sends in this TTI.
"""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, inline, kernel
from noma_des.compiled.lanes import WIDTH, load, prefetch, spread, store
from noma_des.compiled.matrices import (
    PAIR,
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
    room = matrices(arrays.receive, arrays.receive), matrices(arrays.receive, arrays.beams + 2)
    return Receivers(arrays, powers, held, precoders, *room)


@kernel
def listen(receivers: Receivers, seats: Integers, is_served: Flags, sinr: Floats) -> None:
    """Measure these seats' disturbance, and the `sinr` of those served: (seat, beam x padded subbands)."""
    arrays, powers, held, precoders, covariance, heard = receivers
    antennas, links = arrays.receive, powers.faded_cells.shape[1]
    for number, seat in enumerate(seats):
        following = first_row(arrays, held, seats[min(number + 1, len(seats) - 1)], links - 1, 0)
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
                ahead = row - arrays.chunks * antennas if link else following
                _multiply(arrays, held.h, row, ahead, precoders.adjoint, first, beams, heard)
                if link:
                    add_products(covariance, antennas, heard, 0, beams)
                else:
                    whiten(covariance, antennas, heard, beams)
                    for beam in range(beams):
                        at = beam * arrays.chunks * WIDTH + column
                        store(sinr, seat, at, within_range(mmse_sinr(heard, antennas, beam)))


@inline
def _multiply(
    arrays: Arrays, h: Singles, row: int, ahead: int, adjoint: Singles, first: int, beams: int, heard: Singles
) -> None:
    """E = H W, for three beams at a time. Most of a TTI's time goes here, so it also fetches the H `ahead`."""
    for beam in range(0, beams, 3):
        second, third = first + min(beam + 1, beams - 1), first + min(beam + 2, beams - 1)
        for antenna in range(arrays.receive):
            a = b = c = real(0.0)
            for port in range(arrays.ports):
                gain = get(h, row + antenna, port)
                a = plus_conjugate(a, gain, get(adjoint, first + beam, port))
                b = plus_conjugate(b, gain, get(adjoint, second, port))
                c = plus_conjugate(c, gain, get(adjoint, third, port))
                prefetch(h, ahead + antenna, port * PAIR + beam % 2 * WIDTH)
            for later, value in enumerate((a, b, c)):
                put(heard, antenna, beam + later, value)
