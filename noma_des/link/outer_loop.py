"""The outer loop: a correction to each user's SINR that holds first transmissions at a target error rate."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.link.error_targets import caution, wanted_boost
from noma_des.link.grants import share_between
from noma_des.link.rates import signal_sinr, usable_sinr
from noma_des.scenario import Scenario

STEP_DB, RELEASE_DB = 0.5, 0.01
LOWEST_DB, HIGHEST_DB = -30.0, 10.0
HIGHEST_CAPPED_DB = 0.0  # a capped block may undo steps down, but says nothing of any higher rate
NO_ANSWER, FAILURE, SUCCESS, CAPPED_SUCCESS = range(4)
FIRST_SLOPE_DB, STEEPEST_DB = 0.4, 3.0  # the first is that of a SINR which is known to about 1 dB
EVEN_CAUTION = 2.0  # at which the offset and the slope take equal parts of a step
ANSWER = np.dtype([("kind", "i8"), ("error_rate", "f8")])  # with its block's target
ABOVE = 1 + 1e-9  # so that rounding decides nothing at the lowest and the highest rate


@lasting
class OuterLoop(NamedTuple):
    """Its settings, and the correction of each seat."""

    has_floor: bool
    subbands: int
    highest_capped_db: float
    answer_lags: Integers  # by TTI of the period
    answers: Structs  # (TTI, seat), in a ring: those that are on their way
    capped: Integers  # by seat: this TTI's signals that a higher correction would not raise, less the others
    corrections: Structs  # by seat
    boost: Floats  # by seat: the linear correction that applies in this TTI


def new_outer_loop(scenario: Scenario, corrections: Structs, boost: Floats) -> OuterLoop:
    link, seats = scenario.link, scenario.seats
    settings = link.outer_loop_floor, scenario.cell.subbands, HIGHEST_CAPPED_DB
    answers, capped = np.zeros((max(link.answer_lags), seats), ANSWER), np.zeros(seats, np.int64)
    return OuterLoop(*settings, np.array(link.answer_lags), answers, capped, corrections, boost)


def restart(loop: OuterLoop, seats: slice, is_rate_fixed: bool) -> None:
    """For new users. A fixed rate has no correction, whatever its target."""
    own = loop.corrections[seats]
    own["offset_db"], own["offset"], loop.boost[seats] = 0, 1, 1
    own["slope_db"] = 0 if is_rate_fixed else FIRST_SLOPE_DB
    loop.answers["kind"][:, seats] = NO_ANSWER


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
    answer, own = loop.answers[tti % len(loop.answers), seat], loop.corrections[seat]
    answer.error_rate = own.error_rate
    if decoded:
        answer.kind = CAPPED_SUCCESS if has_room or loop.capped[seat] > 0 else SUCCESS
    elif own.least_boost <= wanted_boost(own, own.error_rate):  # on the floor, a step would only pile up
        answer.kind = FAILURE


@inline
def hear_answers(loop: OuterLoop, tti: int, seats: int) -> None:
    """Those that come in time for this TTI, and did not for the one before."""
    lags = loop.answer_lags
    for sent in range(tti - lags[(tti - 1) % len(lags)], tti - lags[tti % len(lags)] + 1):
        answers = loop.answers[sent % len(loop.answers)]
        for seat in range(seats):
            if answers[seat].kind != NO_ANSWER:
                _adapt(loop, seat, answers[seat])
                answers[seat].kind = NO_ANSWER


@inline
def _adapt(loop: OuterLoop, seat: int, answer: Struct) -> None:
    """The steps up and down balance when first transmissions fail at the target rate.

    A step moves the correction for its block's target. The farther that is from the usual one, the more of
    the step the slope takes.
    """
    own, target = loop.corrections[seat], answer.error_rate
    below = caution(own, target)
    step_db = -STEP_DB if answer.kind == FAILURE else STEP_DB * (target / (1 - target))
    if answer.kind == CAPPED_SUCCESS:
        step_db = min(step_db, max(loop.highest_capped_db - (own.offset_db - own.slope_db * below), 0.0))
    if below:
        by_slope_db = step_db * below**2 / (below**2 + EVEN_CAUTION**2)
        own.slope_db = min(max(own.slope_db - by_slope_db / below, 0.0), STEEPEST_DB)
        step_db -= by_slope_db
    _shift(loop, seat, step_db)


@inline
def correct(loop: OuterLoop, phy: Struct, known_sinr: Floats, has_data: Flags, seats: int) -> None:
    """Begin a TTI at the usual targets, and spare the weak, whose correction no block could raise again."""
    for seat in range(seats):
        own = loop.corrections[seat]
        own.error_rate, loop.boost[seat] = own.usual_error_rate, own.offset
        if not loop.has_floor and has_data[seat] and loop.boost[seat] * known_sinr[seat, 0] < phy.lowest_sinr:
            best_sinr = 0.0
            for subband in range(loop.subbands):
                best_sinr = max(best_sinr, known_sinr[seat, subband])
            if loop.boost[seat] * best_sinr < phy.lowest_sinr <= best_sinr:
                _shift(loop, seat, RELEASE_DB)
        if loop.has_floor or phy.has_per_block_targets:
            _hold_up(loop, phy, known_sinr[seat, : loop.subbands], seat)


@inline
def _hold_up(loop: OuterLoop, phy: Struct, sinr: Floats, seat: int) -> None:
    """Never lower a user's mean report below the SINR of the lowest rate.

    Without the floor, that holds only for the margin of a chosen target, which no block could undo.
    """
    own, enough, total = loop.corrections[seat], ABOVE * phy.lowest_sinr * len(sinr), 0.0
    for subband_sinr in sinr:
        total += subband_sinr
        if total * own.offset >= enough and not phy.has_per_block_targets:  # the floor cannot bind
            break
    own.least_boost = min(enough / total, 1.0 if loop.has_floor else own.offset)
    loop.boost[seat] = max(own.offset, own.least_boost)


@inline
def _shift(loop: OuterLoop, seat: int, step_db: float) -> None:
    own = loop.corrections[seat]
    own.offset_db = min(max(own.offset_db + step_db, LOWEST_DB), HIGHEST_DB)
    loop.boost[seat] = own.offset = 10 ** (own.offset_db / 10)
