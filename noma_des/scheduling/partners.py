"""New data beside a HARQ repeat: the layer that the block's first partner had goes to the best user now."""

import math

from noma_des.compiled.kernel import Struct, inline, subroutine
from noma_des.link.grants import Feedback
from noma_des.link.rates import set_rates
from noma_des.scheduling.state import CellState


@subroutine
def add_partner(state: CellState, feedback: Feedback, subband: int, partner: Struct) -> None:
    """Join a candidate to this subband's repeat, if one fits its open layer. `partner` names it by lane."""
    rules, phy, repeat = state.rules[0], state.phy[0], state.grants[subband]
    seat, place, power = repeat.users[0], repeat.open_place, repeat.shares[0]
    sinr, repeat_bps = feedback.sinr[:, subband], repeat.rates_bps[0]
    strength = feedback.mean_sinr[:] if phy.by_rank else sinr
    repeat.count, repeat.users[1 - place] = 2, seat
    repeat.shares[place], repeat.shares[1 - place] = repeat.open_share, power - repeat.open_share
    partner.count, highest = 0, -math.inf
    for user in state.users:
        lead = strength[user.seat] - strength[seat]
        if user.is_candidate and (lead <= 0 if place else lead >= 0):
            rate_bps = _try(phy, feedback, subband, repeat, user.seat)
            score = user.priority * rate_bps * (user.weight if rules.weighted else 1.0)
            if rate_bps > 0 and score > highest:
                partner.count, partner.users[0], partner.rates_bps[0], highest = 1, user.lane, rate_bps, score
    if partner.count:
        _try(phy, feedback, subband, repeat, state.users[partner.users[0]].seat)
        repeat.rates_bps[1 - place] = max(repeat.rates_bps[1 - place], phy.lowest_efficiency * phy.subband_hz)
    else:
        repeat.count, repeat.users[0], repeat.shares[0], repeat.rates_bps[0] = 1, seat, power, repeat_bps


@inline
def _try(phy: Struct, feedback: Feedback, subband: int, repeat: Struct, seat: int) -> float:
    repeat.users[repeat.open_place] = seat
    set_rates(phy, feedback.sinr[:, subband], feedback.boost, repeat)
    return float(repeat.rates_bps[repeat.open_place])
