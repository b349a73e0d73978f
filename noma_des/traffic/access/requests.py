"""Requests and buffer reports, and the estimate that the base station makes of them.

The estimate is the last report that was heard, less the grants for later TTIs than that report's. A request
has no size, so it only raises the estimate to `first_grant_bits`.
"""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel
from noma_des.core.seats import ASLEEP, HANDOVER, NOBODY, SERVED, UNHEARD, Masks
from noma_des.link.grants import DECODED, GIVEN_UP
from noma_des.traffic.access.state import (
    CRUMB_BITS,
    SILENCE,
    Access,
    count_grant,
    has_come,
    move_past,
    show_estimate,
)
from noma_des.traffic.queues.sending import NO_RANK
from noma_des.traffic.queues.state import backlog_bits

STATUS_RANK = -1  # before every priority


@kernel
def estimate(access: Access, tti: int, seats: Structs) -> None:
    """Before a TTI is planned: the devices notice their new data, and the scheduler what it has heard."""
    lags, true, shown = access.lags, access.true, access.shown
    for seat in range(len(seats)):
        device = access.devices[seat]
        if access.knows_queues:
            shown.head_of_line_s[seat] = true.head_of_line_s[seat]
            shown.delay_budget_s[seat] = true.delay_budget_s[seat]
            show_estimate(access, seat, true.backlog_bits[seat])
            device.is_pending = device.has_asked = true.backlog_bits[seat] > 0  # which keeps it awake
            continue
        rank, _, is_capped = _look_inside(access, seat)
        is_news = rank < device.rank or tti - device.granted_tti >= access.patience_ttis
        device.rank, device.is_pending = rank, rank < NO_RANK and (device.is_pending or is_news)
        device.has_asked &= device.is_pending
        for earlier in range(tti - lags[(tti - 1) % len(lags)], tti - lags[tti % len(lags)] + 1):
            _hear(access, device, access.heard[earlier % len(access.heard), seat])
        bits = device.estimate_bits if seats[seat].user != NOBODY else 0.0
        # It is the base station that holds a flow to its max_bps.
        show_estimate(access, seat, min(bits, true.backlog_bits[seat]) if is_capped else bits)
        shown.head_of_line_s[seat] = (tti - device.told_tti) * access.tti_s if bits else 0.0
        shown.delay_budget_s[seat] = device.budget_s
        is_expected = device.configured_bits and has_come(
            device.occasion, tti + access.waits[tti % len(access.waits)]
        )
        device.is_unheard = rank < NO_RANK and not (bits or is_expected)


@inline
def _look_inside(access: Access, seat: int) -> tuple[int, float, bool]:
    """The rank of the most important data in a device, all its bits, and whether a cap holds any back."""
    bits, is_capped = access.status_bits[seat], False
    rank = STATUS_RANK if bits else NO_RANK
    for queue in access.queues[seat * access.width : (seat + 1) * access.width]:
        if backlog_bits(queue) > 0:
            rank, bits = min(rank, queue.priority), bits + backlog_bits(queue)
            is_capped |= queue.is_held_back
    return rank, bits, is_capped


@inline
def _hear(access: Access, device: Struct, word: Struct) -> None:
    if word.report_tti > device.report_tti:  # or else HARQ has let a newer one overtake it
        bits = word.waiting_bits - (device.granted_bits - word.granted_bits)
        device.estimate_bits, device.budget_s = bits if bits > CRUMB_BITS else 0.0, word.budget_s
        device.told_tti = device.report_tti = word.report_tti
    if word.request_tti != SILENCE:
        if not device.estimate_bits:
            device.told_tti, device.budget_s = word.request_tti, word.budget_s
        device.estimate_bits = max(device.estimate_bits, access.first_grant_bits)
    word.report_tti = word.request_tti = SILENCE


@kernel
def tell(
    access: Access,
    tti: int,
    seats: Structs,
    granted_bps: Floats,
    verdict: Integers,
    block_tti: Integers,
    activity: Masks,
) -> None:
    """Once a TTI has been sent: each new block reports what still waits, and others may send a request."""
    is_uplink = not access.waits[tti % len(access.waits)]
    for seat in range(len(seats)):
        device, heard = access.devices[seat], access.heard[tti % len(access.heard), seat]
        dynamic_bits = max(granted_bps[seat] * access.tti_s - device.booked_bits, 0.0)
        access.calls[seat], device.booked_bits = SERVED if dynamic_bits > CRUMB_BITS else 0, 0.0
        if activity[seat] & SERVED:  # which a configured grant does not need DRX's leave for
            activity[seat] &= ~ASLEEP
        elif device.is_unheard:
            activity[seat] |= UNHEARD
        if is_uplink and not access.knows_queues:
            if granted_bps[seat] > 0:
                count_grant(device, dynamic_bits)
                _report(access, device, tti, seat)
            if verdict[seat] == DECODED:
                report = access.sent[block_tti[seat] % len(access.sent), seat]
                if report.report_tti == block_tti[seat]:
                    access.heard[tti % len(access.heard), seat] = report
            elif (
                verdict[seat] == GIVEN_UP
            ):  # and with it the rest of its last packet, so the next may be news
                device.rank = _look_inside(access, seat)[0]
            if has_come(device.chance, tti):
                move_past(device.chance, tti)
                if device.is_pending and not seats[seat].barred & HANDOVER:
                    heard.request_tti, heard.budget_s = tti, access.true.delay_budget_s[seat]
                    device.has_asked = True
        access.calls[seat] |= UNHEARD * device.has_asked


@inline
def _report(access: Access, device: Struct, tti: int, seat: int) -> None:
    device.rank, bits, _ = _look_inside(access, seat)
    device.granted_tti, device.is_pending, device.has_asked = tti, False, False
    word = access.sent[tti % len(access.sent), seat]
    word.report_tti, word.request_tti, word.granted_bits = tti, SILENCE, device.granted_bits
    word.waiting_bits = 8 * np.ceil(bits / 8 - 1e-6) if bits < math.inf else bits
    word.budget_s = access.true.delay_budget_s[seat]
