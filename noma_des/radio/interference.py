"""The fast part of a network's channel. With all powers counted in units of the noise, on each subband

    SINR = snr[serving] fading[serving] / (1 + sum over the other cells of snr[cell] fading[cell] power[cell])

Only the serving link and the strongest interferers fade. The others count at their mean, a fading of 1.
"""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, Structs, kernel
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.radio.channel import whereabouts, within_range
from noma_des.radio.fading import Fading, fade


class Links(NamedTuple):
    tracks: Structs  # by seat
    faded_cells: Integers  # (seat, link): the serving cell, then the interferers that fade
    faded_snr: Singles  # (seat, link): their mean SNR
    steady_snr: Singles  # (seat, cell): that of the other cells, and 0 for those
    signal: Singles  # (seat, padded subbands)
    disturbance: Singles  # (seat, padded subbands): noise and interference, in the latest TTI that was sent


@kernel
def measure(now_ns: int, seats: int, wanted: Flags, fading: Fading, links: Links, sinr: Floats) -> None:
    """This TTI's signal, over the last one's disturbance."""
    for seat in range(seats):
        if not wanted[seat]:
            continue
        if len(fading.taps):
            fade(fading, seat, links.faded_cells[seat, 0], now_ns, whereabouts(links.tracks[seat], now_ns)[1])
        for column in range(0, sinr.shape[1], WIDTH):
            signal = (load(fading.gains, 0, column) if len(fading.taps) else spread(1)) * links.faded_snr[
                seat, 0
            ]
            store(links.signal, seat, column, signal)
            store(sinr, seat, column, within_range(signal / load(links.disturbance, seat, column)))


@kernel
def interfere(
    now_ns: int,
    seats: int,
    wanted: Flags,
    fading: Fading,
    links: Links,
    power: Singles,
    is_sending: Flags,
    sinr: Floats,
) -> None:
    """This TTI's disturbance and true SINR, when each cell sends `power`, (cell, padded subbands)."""
    disturbance = links.disturbance
    for seat in range(seats):
        if not wanted[seat]:
            continue
        for column in range(0, sinr.shape[1], WIDTH):
            total = spread(1)
            for cell in range(len(power)):
                total = total + load(power, cell, column) * links.steady_snr[seat, cell]
            store(disturbance, seat, column, total)
        _, travelled_m = whereabouts(links.tracks[seat], now_ns)
        for link in range(1, links.faded_cells.shape[1]):
            cell = links.faded_cells[seat, link]
            if is_sending[cell]:
                fade(fading, seat, cell, now_ns, travelled_m)
                for column in range(0, sinr.shape[1], WIDTH):
                    heard = (
                        load(fading.gains, 0, column)
                        * load(power, cell, column)
                        * links.faded_snr[seat, link]
                    )
                    store(disturbance, seat, column, load(disturbance, seat, column) + heard)
        for column in range(0, sinr.shape[1], WIDTH):
            ratio = load(links.signal, seat, column) / load(disturbance, seat, column)
            store(sinr, seat, column, within_range(ratio))
