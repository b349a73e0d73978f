"""The outer loop: a correction to each user's SINR that holds first transmissions at a target error rate."""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Struct, inline
from noma_des.compiled.unboxing import lasting

STEP_DB, RELEASE_DB = 0.5, 0.01
LOWEST_DB, HIGHEST_DB = -30.0, 10.0
ABOVE = 1 + 1e-9  # so that rounding does not take the floor below the lowest rate


@lasting
class OuterLoop(NamedTuple):
    """Its settings, and the correction of each seat."""

    target_error_rate: float
    has_floor: bool
    subbands: int
    offset_db: Floats  # by seat
    offset: Floats  # the same, linear
    boost: Floats  # what applies: the offset, or the floor if that is higher


@inline
def adapt(loop: OuterLoop, seat: int, decoded: bool) -> None:
    """The steps up and down balance when first transmissions fail at the target rate."""
    target = loop.target_error_rate
    if decoded or loop.boost[seat] == loop.offset[seat]:  # on the floor, a step down would only pile up
        _shift(loop, seat, STEP_DB * (target / (1 - target) if decoded else -1.0))


@inline
def spare_the_weak(loop: OuterLoop, phy: Struct, known_sinr: Floats, has_data: Flags, seats: int) -> None:
    """Raise the corrections that leave a user below the lowest rate, where no block could raise them."""
    for seat in range(seats):
        if loop.has_floor:
            _hold_up(loop, phy, known_sinr[seat, : loop.subbands], seat)
        elif has_data[seat] and loop.boost[seat] * known_sinr[seat, 0] < phy.lowest_sinr:
            best_sinr = 0.0
            for subband in range(loop.subbands):
                best_sinr = max(best_sinr, known_sinr[seat, subband])
            if loop.boost[seat] * best_sinr < phy.lowest_sinr <= best_sinr:
                _shift(loop, seat, RELEASE_DB)


@inline
def _hold_up(loop: OuterLoop, phy: Struct, sinr: Floats, seat: int) -> None:
    """Never lower a user's mean report below the SINR of the lowest rate."""
    enough, total = ABOVE * phy.lowest_sinr * len(sinr), 0.0
    for subband_sinr in sinr:
        total += subband_sinr
        if total * loop.offset[seat] >= enough:
            break
    loop.boost[seat] = max(loop.offset[seat], min(enough / total, 1.0))


@inline
def _shift(loop: OuterLoop, seat: int, step_db: float) -> None:
    loop.offset_db[seat] = min(max(loop.offset_db[seat] + step_db, LOWEST_DB), HIGHEST_DB)
    loop.boost[seat] = loop.offset[seat] = 10 ** (loop.offset_db[seat] / 10)
