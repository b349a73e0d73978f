"""The outer loop: a correction to each user's SINR that holds first transmissions at a target error rate."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.link.grants import share_between
from noma_des.link.rates import signal_sinr, usable_sinr
from noma_des.scenario import Scenario

STEP_DB, RELEASE_DB = 0.5, 0.01
LOWEST_DB, HIGHEST_DB = -30.0, 10.0
HIGHEST_CAPPED_DB = 0.0  # a capped block may undo steps down, but says nothing of any higher rate
NO_ANSWER, FAILURE, SUCCESS, CAPPED_SUCCESS = range(4)
ABOVE = 1 + 1e-9  # so that rounding decides nothing at the lowest and the highest rate


@lasting
class OuterLoop(NamedTuple):
    """Its settings, and the correction of each seat."""

    has_floor: bool
    subbands: int
    highest_capped_db: float
    answer_lags: Integers  # by TTI of the period
    answers: Integers  # (TTI, seat), in a ring: those that are on their way
    target_error_rate: Floats  # by seat
    capped: Integers  # by seat: this TTI's signals that a higher correction would not raise, less the others
    offset_db: Floats  # by seat
    offset: Floats  # the same, linear
    boost: Floats  # what applies: the offset, or the floor if that is higher


def new_outer_loop(scenario: Scenario, boost: Floats) -> OuterLoop:
    link, seats = scenario.link, scenario.seats
    settings = link.outer_loop_floor, scenario.cell.subbands, HIGHEST_CAPPED_DB, np.array(link.answer_lags)
    answers, capped = np.zeros((max(link.answer_lags), seats), np.int64), np.zeros(seats, np.int64)
    return OuterLoop(*settings, answers, np.zeros(seats), capped, np.zeros(seats), np.ones(seats), boost)


@inline
def count_capped(loop: OuterLoop, phy: Struct, known_sinr: Floats, sets: Structs, seats: int) -> None:
    """A signal is capped at the highest rate, or by the SINR of a partner who must decode it."""
    for seat in range(seats):
        loop.capped[seat] = 0
    for cell in range(len(sets)):
        for subband, grant in enumerate(sets[cell]):
            for member in range(grant.count):
                if grant.rates_bps[member] > 0:
                    is_capped = ABOVE * grant.rates_bps[member] >= phy.top_efficiency * phy.subband_hz
                    if member and not (is_capped or phy.is_uplink):
                        is_capped = _follows_a_partner(loop, phy, known_sinr[:, subband], grant, member)
                    loop.capped[grant.users[member]] += 1 if is_capped else -1


@inline
def _follows_a_partner(loop: OuterLoop, phy: Struct, sinr: Floats, grant: Struct, member: int) -> bool:
    seat, share = grant.users[member], grant.shares[member]
    stronger, weaker = share_between(grant, 0, member), share_between(grant, member + 1, grant.count)
    own_sinr = loop.boost[seat] * signal_sinr(sinr[seat], share, stronger, weaker, phy.residual)
    return bool(ABOVE * usable_sinr(phy, sinr, loop.boost, grant, member) < own_sinr)


@inline
def note_answer(loop: OuterLoop, tti: int, seat: int, decoded: bool, has_room: bool) -> None:
    """To a first transmission. One that `has_room` to spare needs no higher rate, so counts as capped."""
    answers = loop.answers[tti % len(loop.answers)]
    if decoded:
        answers[seat] = CAPPED_SUCCESS if has_room or loop.capped[seat] > 0 else SUCCESS
    elif loop.boost[seat] == loop.offset[seat]:  # on the floor, a step down would only pile up
        answers[seat] = FAILURE


@inline
def hear_answers(loop: OuterLoop, tti: int, seats: int) -> None:
    """Those that come in time for this TTI, and did not for the one before."""
    lags = loop.answer_lags
    for sent in range(tti - lags[(tti - 1) % len(lags)], tti - lags[tti % len(lags)] + 1):
        answers = loop.answers[sent % len(loop.answers)]
        for seat in range(seats):
            if answers[seat] != NO_ANSWER:
                _adapt(loop, seat, answers[seat])
                answers[seat] = NO_ANSWER


@inline
def _adapt(loop: OuterLoop, seat: int, answer: int) -> None:
    """The steps up and down balance when first transmissions fail at the target rate."""
    target = loop.target_error_rate[seat]
    step_db = -STEP_DB if answer == FAILURE else STEP_DB * (target / (1 - target))
    if answer == CAPPED_SUCCESS:
        step_db = min(step_db, max(loop.highest_capped_db - loop.offset_db[seat], 0.0))
    _shift(loop, seat, step_db)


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
