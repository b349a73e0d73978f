"""Round robin. It ignores the channel, so it is no priority function and comes in by the second door."""

import numpy as np

from noma_des.compiled.kernel import Floats, Record, Records, kernel
from noma_des.radio.link import GRANT
from noma_des.scheduling.allocation import add_rate
from noma_des.scheduling.score import score_set
from noma_des.scheduling.whole_tti import Tti


class RoundRobin:
    """Each subband goes to the next users in turn who still have data."""

    noma = True

    def __init__(self) -> None:
        self._next_user = 0
        self._grant = np.zeros(1, GRANT)[0]

    def allocate(self, tti: Tti) -> Floats:
        rules, link, users, boost = tti._engine
        shares, sinr = np.zeros(tti.snr.shape), np.ascontiguousarray(tti.snr.T)
        self._next_user = _take_turns(
            self._next_user, rules.copy(), link, users.copy(), sinr, boost, tti.free, self._grant, shares
        )
        return shares


class RoundRobinOma(RoundRobin):
    """Each subband goes to the next user in turn who still has data."""

    noma = False


@kernel
def _take_turns(
    turn: int,
    rules: Record,
    link: Record,
    users: Records,
    sinr: Floats,
    boost: Floats,
    free: Records,
    grant: Record,
    shares: Floats,
) -> int:
    for subband in range(len(sinr)):
        if not (free[subband] and rules.candidates):
            continue
        grant.count = 0
        while grant.count < min(rules.max_users, rules.candidates):
            if users[turn].is_candidate:
                grant.users[grant.count] = turn
                grant.count += 1
            turn = (turn + 1) % len(users)
        score_set(rules, link, users, sinr[subband], boost, grant)
        for member in range(grant.count):
            shares[grant.users[member], subband] = grant.shares[member]
            add_rate(rules, users[grant.users[member]], grant.rates_bps[member])
    return turn
