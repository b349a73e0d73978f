"""The fast part of a network's channel. With all powers counted in units of the noise, on each subband

    SINR = snr[serving] fading[serving] / (1 + sum over the other cells of snr[cell] fading[cell] power[cell])

Only the serving link and the strongest interferers fade. The others count at their mean, a fading of 1.
"""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Integers, Singles, Structs, inline, kernel
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.radio.channel import whereabouts, within_range
from noma_des.radio.fading import Fading, update_gains, update_taps


class Links(NamedTuple):
    """The radio links from every cell to every seat. Powers are linear, in units of the noise."""

    tracks: Structs  # by seat
    faded_cells: Integers  # (seat, link): the serving cell, then the interferers that fade
    faded_snr: Singles  # (seat, link): their mean SNR
    steady_snr: Singles  # (padded seats, cell): that of the other cells, and 0 for those
    signal: Singles  # (seat, padded subbands)
    disturbance: Singles  # (padded seats, padded subbands): noise and interference in the latest TTI


@kernel
def measure(now_ns: int, seats: int, wanted: Flags, fading: Fading, links: Links, sinr: Floats) -> None:
    """This TTI's signal, over the last one's disturbance."""
    for seat in range(seats):
        if not wanted[seat]:
            continue
        if len(fading.taps):
            update_taps(fading, seat, now_ns, whereabouts(links.tracks[seat], now_ns)[1])
            update_gains(fading, seat, 0)
        for column in range(0, sinr.shape[1], WIDTH):
            gain = load(fading.gains, 0, column) if len(fading.taps) else spread(1)
            signal = gain * links.faded_snr[seat, 0]
            store(links.signal, seat, column, signal)
            store(sinr, seat, column, within_range(signal / load(links.disturbance, seat, column)))


@kernel
def interfere(seats: int, wanted: Flags, fading: Fading, links: Links, power: Singles, sinr: Floats) -> None:
    """This TTI's disturbance and true SINR, when each cell sends `power`, (cell, padded subbands)."""
    disturbance = links.disturbance
    _add_up_steady(seats, links.steady_snr, power, disturbance)
    for seat in range(seats):
        if not wanted[seat]:
            continue
        for link in range(1, fading.links):
            cell, snr = links.faded_cells[seat, link], links.faded_snr[seat, link]
            update_gains(fading, seat, link)
            for column in range(0, sinr.shape[1], WIDTH):
                heard = load(fading.gains, 0, column) * load(power, cell, column) * snr
                store(disturbance, seat, column, load(disturbance, seat, column) + heard)
        for column in range(0, sinr.shape[1], WIDTH):
            ratio = load(links.signal, seat, column) / load(disturbance, seat, column)
            store(sinr, seat, column, within_range(ratio))


@inline
def _add_up_steady(seats: int, snr: Singles, power: Singles, disturbance: Singles) -> None:
    """1 + snr @ power, for four seats at a time, so that no sum waits for the one before."""
    for seat in range(0, seats, 4):
        for column in range(0, power.shape[1], WIDTH):
            a = b = c = d = spread(1)
            for cell in range(len(power)):
                sent = load(power, cell, column)
                a, b = a + sent * snr[seat, cell], b + sent * snr[seat + 1, cell]
                c, d = c + sent * snr[seat + 2, cell], d + sent * snr[seat + 3, cell]
            for row, total in enumerate((a, b, c, d)):
                store(disturbance, seat + row, column, total)
