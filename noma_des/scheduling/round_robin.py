"""Round robin. It ignores the channel, so it is no priority function and comes in by the second door."""

import numpy as np

from noma_des.compiled.kernel import Floats, kernel
from noma_des.scheduling.allocation import add_rate
from noma_des.scheduling.score import score_set
from noma_des.scheduling.state import CellState
from noma_des.scheduling.whole_tti import Tti


class RoundRobin:
    """Each subband goes to the next users in turn who still have data."""

    noma = True

    def __init__(self) -> None:
        self._next_user = 0

    def allocate(self, tti: Tti) -> Floats:
        # It tries its grants on a copy, to learn whose backlog they cover.
        trial = tti._state._replace(rules=tti._state.rules.copy(), users=tti._state.users.copy())
        shares = np.zeros(tti.snr.shape)
        self._next_user = _take_turns(self._next_user, trial, shares)
        return shares


class RoundRobinOma(RoundRobin):
    """Each subband goes to the next user in turn who still has data."""

    noma = False


@kernel
def _take_turns(turn: int, state: CellState, shares: Floats) -> int:
    rules, phy, users, grant = state.rules[0], state.phy[0], state.users, state.scratch[0]
    sinr, turn = state.sinr, turn % len(users)
    for subband in range(len(sinr)):
        if state.grants[subband].reserved or not rules.candidates:
            continue
        grant.count = 0
        while grant.count < min(rules.max_users, rules.candidates):
            if users[turn].is_candidate:
                grant.users[grant.count] = turn
                grant.count += 1
            turn = (turn + 1) % len(users)
        score_set(rules, phy, users, sinr[subband], state.boost, grant)
        for member in range(grant.count):
            shares[grant.users[member], subband] = grant.shares[member]
            add_rate(rules, users[grant.users[member]], grant.rates_bps[member])
    return turn
