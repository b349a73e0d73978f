"""The outer loop: a correction to each user's SINR that holds first transmissions at a target error rate."""

from typing import NamedTuple

from noma_des.compiled.kernel import Flags, Floats, Struct, inline

STEP_DB, RELEASE_DB = 0.5, 0.01
LOWEST_DB, HIGHEST_DB = -30.0, 10.0


class OuterLoop(NamedTuple):
    target_error_rate: float
    offset_db: Floats  # by seat
    boost: Floats  # the same, linear


@inline
def adapt(loop: OuterLoop, seat: int, decoded: bool) -> None:
    """The steps up and down balance when first transmissions fail at the target rate."""
    target = loop.target_error_rate
    _shift(loop, seat, STEP_DB * (target / (1 - target) if decoded else -1.0))


@inline
def release_the_silenced(
    loop: OuterLoop, phy: Struct, known_sinr: Floats, subbands: int, has_data: Flags, seats: int
) -> None:
    """A user whom the outer loop has taken below the lowest rate gets no block to raise it again."""
    for seat in range(seats):
        if has_data[seat] and loop.boost[seat] * known_sinr[seat, 0] < phy.lowest_sinr:
            best_sinr = 0.0
            for subband in range(subbands):
                best_sinr = max(best_sinr, known_sinr[seat, subband])
            if loop.boost[seat] * best_sinr < phy.lowest_sinr <= best_sinr:
                _shift(loop, seat, RELEASE_DB)


@inline
def _shift(loop: OuterLoop, seat: int, step_db: float) -> None:
    loop.offset_db[seat] = min(max(loop.offset_db[seat] + step_db, LOWEST_DB), HIGHEST_DB)
    loop.boost[seat] = 10 ** (loop.offset_db[seat] / 10)
