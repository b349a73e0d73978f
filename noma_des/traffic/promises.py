"""Flows' guaranteed and highest rates. Each is an account that time fills and delivered bits drain."""

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.core.seats import Demand
from noma_des.scenario import Scenario
from noma_des.traffic.buffers import Buffers
from noma_des.traffic.queues.state import Queues, backlog_bits

# These count bits, as so long a time at the flow's own rate.
MARGIN_S = 0.02  # a guaranteed flow is favoured until it is this far ahead
MOST_AHEAD_S, MOST_SAVED_S, MOST_BEHIND_S = 0.1, 0.1, 1.0
BURST_S, CATCH_UP_S = 0.01, 0.04  # what a capped flow can save while it is idle, and while it waits
# Trickles would waste most of a subband as padding, so a cell's caps let data go once in this many subbands.
SUBBANDS_A_LUMP, LONGEST_LUMP_S = 16, 0.03
FEW_PACKETS = 16  # among more than these, it matters little that one is cut in two

ACCOUNT = np.dtype(
    [
        ("guaranteed_bps", "f8"),  # either is 0 if the flow has none
        ("max_bps", "f8"),
        ("counted_bits", "f8"),  # ever delivered, or on the air
        ("is_waiting", "?"),  # data was left after the last TTI
        # Of the guarantee.
        ("debt_bits", "f8"),  # below 0 while the flow is ahead
        ("saved_bits", "f8"),  # the part of that which it did not ask for in its time
        ("dropped_bits", "f8"),  # the part which it asked for, but which was dropped
        ("given_up_bits", "f8"),  # debts that will never be paid
        ("logged_bits", "f8"),
        # Of the cap.
        ("credit_bits", "f8"),
        ("has_bound", "?"),  # it has ever run out of credit
        ("longest_lump_s", "f8"),  # these two allow for its user's sleep
        ("catch_up_s", "f8"),
    ],
    align=True,
)


class Promises:
    """It tells each queue what it may and must send, and the scheduler's `claims` what each user is due."""

    def __init__(self, scenario: Scenario, buffers: Buffers, claims: Structs) -> None:
        self._ledger = ledger = buffers.ledger
        self._waiting, self._claims, self._groups = (
            (buffers.demand, buffers.status_bits),
            claims,
            scenario.users,
        )
        self._accounts, self._tti = np.zeros(len(ledger.users), ACCOUNT), 0
        self._missed_bits, self._held_back = np.zeros(len(self._accounts)), 0
        self._cells, self._subbands = scenario.cells, scenario.cell.subbands

    def join(self, seats: slice, group: int, first_member: int) -> None:
        accounts = self._accounts.reshape(-1, self._ledger.state.width)[seats]
        if accounts["guaranteed_bps"].any():  # of the seat's last user
            self.log()
        accounts[:], self._missed_bits.reshape(-1, accounts.shape[1])[seats] = np.zeros((), ACCOUNT), 0
        for nth, flow in enumerate(self._groups[group].all_flows):
            accounts["guaranteed_bps"][:, nth] = flow.guaranteed_bps or 0
            accounts["max_bps"][:, nth] = flow.max_bps or 0
        drx = self._groups[group].drx
        accounts["longest_lump_s"] = min(LONGEST_LUMP_S, drx.inactivity_s) if drx else LONGEST_LUMP_S
        accounts["catch_up_s"] = CATCH_UP_S + (drx.cycle_s if drx else 0)

    def open(self, seats: int) -> None:
        """Once the TTI's arrivals are in."""
        lump_ttis = SUBBANDS_A_LUMP * max(self._held_back / self._cells, 1) / self._subbands
        self._held_back = _open(
            self._ledger.state, self._accounts, seats, lump_ttis, *self._waiting, self._claims
        )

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
    state: Queues,
    accounts: Structs,
    seats: int,
    lump_ttis: float,
    demand: Demand,
    status_bits: Floats,
    claims: Structs,
) -> int:
    """Returns how many flows their caps hold back."""
    tti_s, held_back = state.tti_ns / 1e9, 0
    for seat in range(seats):
        first, end, claim = seat * state.width, (seat + 1) * state.width, claims[seat]
        claim.due_bps = claim.owed_bps = claim.urgency = 0.0
        before = held_back
        for index in range(first, end):
            account, queue = accounts[index], state.queues[state.flows[index].queue]
            if account.max_bps:
                _allow(state, account, queue, tti_s, lump_ttis * tti_s if lump_ttis > 1 else 0.0)
                held_back += queue.is_held_back
            if account.guaranteed_bps:
                _claim(state, account, queue, tti_s, claim)
        if held_back > before:
            bits = status_bits[seat]
            for queue in state.queues[first:end]:
                bits += min(backlog_bits(queue), queue.allowed_bits)
            demand.backlog_bits[seat], demand.has_data[seat] = bits, bits > 0
            demand.urgent_bits[seat] = min(demand.urgent_bits[seat], bits)
    return held_back


@inline
def _allow(state: Queues, account: Struct, queue: Struct, tti_s: float, lump_s: float) -> None:
    rate_bps, lump_s = account.max_bps, min(lump_s, account.longest_lump_s)
    most_bits = (account.catch_up_s if account.is_waiting else max(BURST_S, lump_s)) * rate_bps
    if account.is_waiting and queue.waiting.length:
        most_bits = max(most_bits, 8.0 * state.packets[queue.waiting.first].size_bytes)
    queue.allowed_bits = account.credit_bits = min(account.credit_bits, most_bits) + tti_s * rate_bps
    queue.is_held_back = account.credit_bits * (1 + 1e-12) < backlog_bits(queue)
    if queue.is_held_back:
        is_enough = account.credit_bits >= lump_s * rate_bps or not account.has_bound
        queue.allowed_bits = _whole_packets(state, queue, account.credit_bits)[0] if is_enough else 0.0


@inline
def _claim(state: Queues, account: Struct, queue: Struct, tti_s: float, claim: Struct) -> None:
    rate_bps, ready_bits = account.guaranteed_bps, min(backlog_bits(queue), queue.allowed_bits)
    account.debt_bits += tti_s * rate_bps
    gap_bits = account.debt_bits + MARGIN_S * rate_bps
    queue.due_bits = min(_whole_packets(state, queue, gap_bits)[1], ready_bits) if gap_bits > 0 else 0.0
    if queue.due_bits:
        claim.due_bps += queue.due_bits / tti_s
        claim.urgency = max(claim.urgency, min(gap_bits / (MARGIN_S * rate_bps), 1.0))
        if account.debt_bits > 0:
            claim.owed_bps += min(_whole_packets(state, queue, account.debt_bits)[1], ready_bits) / tti_s


@inline
def _whole_packets(state: Queues, queue: Struct, bits: float) -> tuple[float, float]:
    """`bits` rounded down and up to a packet's end, since a packet in many blocks is lost with any."""
    if queue.is_endless or bits <= queue.repeat_bits:
        return bits, bits
    down_bits, slot = queue.repeat_bits, queue.waiting.first
    up_bits = down_bits - queue.first_sent_bits
    for _ in range(min(queue.waiting.length, FEW_PACKETS)):
        up_bits, slot = up_bits + 8 * state.packets[slot].size_bytes, state.packets[slot].next
        if up_bits > bits * (1 + 1e-12):
            return down_bits, up_bits
        down_bits = up_bits
    return bits, bits


@kernel
def _close(state: Queues, accounts: Structs, seats: int, missed_bits: Floats) -> None:
    for index, account in enumerate(accounts[: seats * state.width]):
        if not (account.guaranteed_bps or account.max_bps):
            continue
        flow = state.flows[index]
        queue = state.queues[flow.queue]
        bits = queue.served_bits - flow.wasted_bits - account.counted_bits
        account.counted_bits, account.credit_bits = account.counted_bits + bits, account.credit_bits - bits
        account.is_waiting = backlog_bits(queue) > 0
        account.has_bound |= queue.is_held_back and queue.allowed_bits < 1
        if account.guaranteed_bps:
            wants_more = account.is_waiting or flow.is_slowed
            missed_bits[index] = _pay(account, bits, flow.dropped_bits, wants_more, state.tti_ns / 1e9)
            flow.dropped_bits = 0.0


@inline
def _pay(
    account: Struct, delivered_bits: float, dropped_bits: float, wants_more: bool, tti_s: float
) -> float:
    """Returns all that the flow has gone without, of what its guarantee promised while it had data."""
    rate_bps = account.guaranteed_bps
    debt_bits = max(account.debt_bits - delivered_bits, -MOST_AHEAD_S * rate_bps)
    dropped_bits = min(account.dropped_bits + dropped_bits, max(debt_bits, 0.0))
    behind_bits = max(debt_bits - account.saved_bits, dropped_bits)
    if wants_more:
        unpaid_bits = max(behind_bits - MOST_BEHIND_S * rate_bps, 0.0)
    else:  # a short wait that ends in a delivery is forgiven, and the rest will never be paid
        forgiven_s = max(MARGIN_S * (delivered_bits > 0), tti_s)
        behind_bits = unpaid_bits = max(behind_bits - forgiven_s * rate_bps, dropped_bits)
        debt_bits = min(debt_bits, unpaid_bits + MOST_SAVED_S * rate_bps)
    account.debt_bits, account.saved_bits = debt_bits - unpaid_bits, max(debt_bits - behind_bits, 0.0)
    account.dropped_bits = max(dropped_bits - unpaid_bits, 0.0)
    account.given_up_bits += unpaid_bits
    return float(account.given_up_bits + behind_bits - unpaid_bits)
