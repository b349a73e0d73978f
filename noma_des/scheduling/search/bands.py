"""A subband's candidates in a few bands of SINR. A band stands in for all its users in a bound."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Struct, inline
from noma_des.compiled.lanes import WIDTH, Lanes, larger, largest, load, spread, where
from noma_des.link.rates import SHANNON
from noma_des.scheduling.search.screen import BANDS, BOOST, NO_BOUND, PRIORITY, WEIGHT, Screen
from noma_des.scheduling.state import OPTIMAL

MOST_BANDS = 8
USERS_IN_BAND = 64  # at least: with fewer, a band costs more time than it saves


class Band(NamedTuple):
    """The extremes of its users."""

    low_sinr: np.float32
    high_sinr: np.float32
    low_claim: np.float32
    high_claim: np.float32
    priority: np.float32  # these three are the highest
    weight: np.float32
    boost: np.float32


@inline
def form_bands(screen: Screen, rules: Struct, subband: int) -> int:
    """Put bands of equal width in dB in the table, and return their number."""
    wanted = min(rules.columns // USERS_IN_BAND, MOST_BANDS)
    count, low, step = 0, np.float32(0), 1.0
    if wanted > 1:
        everyone = band_of(screen, rules, subband, low, NO_BOUND)
        low, step = everyone.low_sinr, (everyone.high_sinr / np.float64(everyone.low_sinr)) ** (1 / wanted)
    for left in range(max(wanted - 1, 0), -1, -1):
        high = np.float32(low * step) if left else NO_BOUND
        band, low = band_of(screen, rules, subband, low, high), high
        _write(screen, count, band)
        count += band.high_sinr > 0
    return count


@inline
def members_pay(rules: Struct, phy: Struct) -> bool:
    """Whether a set's members lose at least the bit/s/Hz that weaker newcomers gain."""
    return bool(rules.power == OPTIMAL or (phy.model == SHANNON and not (phy.residual or phy.boosted)))


@inline
def read_band(screen: Screen, number: int) -> Band:
    row = screen.table[BANDS, number * WIDTH :]
    return Band(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@inline
def _write(screen: Screen, number: int, band: Band) -> None:
    for place, value in enumerate(band):
        screen.table[BANDS, number * WIDTH + place] = value


@inline
def band_of(screen: Screen, rules: Struct, subband: int, low: np.float32, high: np.float32) -> Band:
    """Of the candidates whose SINR is at least `low` and below `high`."""
    minus_sinr = minus_claim = weight = spread(-NO_BOUND)
    high_sinr = high_claim = priority = boost = spread(0)
    for column in range(0, rules.columns, WIDTH):
        sinr, claim = load(screen.sinr, subband, column), load(screen.claim, subband, column)
        own_priority = load(screen.users, PRIORITY, column)
        is_in = where(own_priority > 0, where(sinr >= high, 0, sinr >= low), 0)
        minus_sinr, high_sinr = _higher(is_in, 0 - sinr, minus_sinr), _higher(is_in, sinr, high_sinr)
        minus_claim, high_claim = _higher(is_in, 0 - claim, minus_claim), _higher(is_in, claim, high_claim)
        priority = _higher(is_in, own_priority, priority)
        weight = _higher(is_in, load(screen.users, WEIGHT, column), weight)
        boost = _higher(is_in, load(screen.users, BOOST, column), boost)
    return Band(
        -largest(minus_sinr),
        largest(high_sinr),
        -largest(minus_claim),
        largest(high_claim),
        largest(priority),
        largest(weight),
        largest(boost),
    )


@inline
def _higher(is_in: Lanes, value: Lanes, highest: Lanes) -> Lanes:
    return larger(where(is_in, value, -NO_BOUND), highest)
