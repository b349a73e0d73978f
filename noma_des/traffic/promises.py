"""Flows' guaranteed and highest rates. Each is an account that time fills and delivered bits drain."""

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.core.seats import Demand
from noma_des.scenario import Scenario
from noma_des.traffic.ledger import Ledger
from noma_des.traffic.queues.state import Queues, backlog_bits

# These count bits, as so long a time at the flow's own rate.
MARGIN_S = 0.02  # a guaranteed flow is favoured until it is this far ahead
MOST_AHEAD_S, MOST_BEHIND_S = 0.1, 1.0
BURST_S, CATCH_UP_S = 0.01, 0.1  # what a capped flow can save while it is idle, and while it waits
# Trickles would waste most of a subband as padding, so a cap lets data go once in this many subbands.
SUBBANDS_A_LUMP = 16

ACCOUNT = np.dtype(
    [
        ("guaranteed_bps", "f8"),  # either is 0 if the flow has none
        ("max_bps", "f8"),
        ("debt_bits", "f8"),  # by the guarantee: below 0 while the flow is ahead
        ("credit_bits", "f8"),  # by the cap
        ("counted_bits", "f8"),  # ever delivered, or on the air
        ("given_up_bits", "f8"),  # debts that will never be paid
        ("logged_bits", "f8"),
        ("is_waiting", "?"),  # data was left after the last TTI
    ],
    align=True,
)


class Promises:
    """It tells each queue what it may and must send, and the scheduler's `claims` what each user is due."""

    def __init__(self, scenario: Scenario, ledger: Ledger, demand: Demand, claims: Structs) -> None:
        self._ledger, self._demand, self._claims, self._groups = ledger, demand, claims, scenario.users
        self._accounts, self._tti = np.zeros(len(ledger.users), ACCOUNT), 0
        self._missed_bits = np.zeros(len(self._accounts))
        ttis = SUBBANDS_A_LUMP / scenario.cell.subbands
        self._lump_s = min(ttis * scenario.cell.tti_s, MARGIN_S) if ttis > 1 else 0.0

    def join(self, seats: slice, group: int, first_member: int) -> None:
        accounts = self._accounts.reshape(-1, self._ledger.state.width)[seats]
        if accounts["guaranteed_bps"].any():  # of the seat's last user
            self.log()
        accounts[:], self._missed_bits.reshape(-1, accounts.shape[1])[seats] = np.zeros((), ACCOUNT), 0
        for nth, flow in enumerate(self._groups[group].all_flows):
            accounts["guaranteed_bps"][:, nth] = flow.guaranteed_bps or 0
            accounts["max_bps"][:, nth] = flow.max_bps or 0

    def open(self, seats: int) -> None:
        """Once the TTI's arrivals are in."""
        _open(self._ledger.state, self._accounts, seats, self._lump_s, self._demand, self._claims)

    def close(self, tti: int, seats: int) -> None:
        self._tti = tti
        _close(self._ledger.state, self._accounts, seats, self._missed_bits)

    def log(self) -> None:
        """By how much more each flow is behind than at the last time. It is less if it has caught up."""
        change_bits = self._missed_bits - self._accounts["logged_bits"]
        if len(flows := np.flatnonzero(change_bits)):
            self._ledger.log("guarantees", flows, tti=self._tti, missed_bits=change_bits[flows])
            self._accounts["logged_bits"] = self._missed_bits


@kernel
def _open(
    state: Queues, accounts: Structs, seats: int, lump_s: float, demand: Demand, claims: Structs
) -> None:
    tti_s = state.tti_ns / 1e9
    for seat in range(seats):
        first, end, claim = seat * state.width, (seat + 1) * state.width, claims[seat]
        claim.due_bps = claim.owed_bps = claim.urgency = 0.0
        is_held_back = False
        for index in range(first, end):
            account, queue = accounts[index], state.queues[state.flows[index].queue]
            if account.max_bps:
                _allow(account, queue, tti_s, lump_s)
                is_held_back |= queue.allowed_bits < backlog_bits(queue)
            if account.guaranteed_bps:
                _claim(account, queue, tti_s, claim)
        if is_held_back:
            bits = 0.0
            for queue in state.queues[first:end]:
                bits += min(backlog_bits(queue), queue.allowed_bits)
            demand.backlog_bits[seat], demand.has_data[seat] = bits, bits > 0
            demand.urgent_bits[seat] = min(demand.urgent_bits[seat], bits)


@inline
def _allow(account: Struct, queue: Struct, tti_s: float, lump_s: float) -> None:
    saved_s = CATCH_UP_S if account.is_waiting else max(BURST_S, lump_s)
    account.credit_bits = min(account.credit_bits, saved_s * account.max_bps) + tti_s * account.max_bps
    is_enough = account.credit_bits >= min(lump_s * account.max_bps, backlog_bits(queue))
    queue.allowed_bits = account.credit_bits if is_enough else 0.0


@inline
def _claim(account: Struct, queue: Struct, tti_s: float, claim: Struct) -> None:
    rate_bps, waiting_bits = account.guaranteed_bps, backlog_bits(queue)
    if account.is_waiting and not waiting_bits:  # what it was owed has been dropped
        _give_up(account, 0.0)
    account.debt_bits += tti_s * rate_bps
    if not waiting_bits:
        account.debt_bits = min(account.debt_bits, 0.0)
    ready_bits, gap_bits = min(waiting_bits, queue.allowed_bits), account.debt_bits + MARGIN_S * rate_bps
    queue.due_bits = max(min(gap_bits, ready_bits), 0.0)
    if queue.due_bits:
        claim.due_bps += queue.due_bits / tti_s
        claim.owed_bps += max(min(account.debt_bits, ready_bits), 0.0) / tti_s
        claim.urgency = max(claim.urgency, min(gap_bits / (MARGIN_S * rate_bps), 1.0))


@kernel
def _close(state: Queues, accounts: Structs, seats: int, missed_bits: Floats) -> None:
    for index, account in enumerate(accounts[: seats * state.width]):
        if not (account.guaranteed_bps or account.max_bps):
            continue
        flow, rate_bps = state.flows[index], account.guaranteed_bps
        queue = state.queues[flow.queue]
        bits = queue.served_bits - flow.wasted_bits - account.counted_bits
        account.counted_bits, account.credit_bits = account.counted_bits + bits, account.credit_bits - bits
        account.is_waiting = backlog_bits(queue) > 0
        if rate_bps:
            account.debt_bits = max(account.debt_bits - bits, -MOST_AHEAD_S * rate_bps)
            _give_up(account, (MOST_BEHIND_S if account.is_waiting else MARGIN_S) * rate_bps)
            if not account.is_waiting:  # it has had all that it asked for, and nearly in time
                account.debt_bits = min(account.debt_bits, 0.0)
            missed_bits[index] = account.given_up_bits + max(account.debt_bits, 0.0)


@inline
def _give_up(account: Struct, kept_bits: float) -> None:
    account.given_up_bits += max(account.debt_bits - kept_bits, 0.0)
    account.debt_bits = min(account.debt_bits, kept_bits)
