"""What a device remembers of asking, and what the base station believes of its buffer."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.core.clock import ROUNDING_TTIS
from noma_des.core.seats import Demand, Masks

# Something that comes round in the first uplink TTI of each period.
OCCASION = np.dtype([("period_ttis", "f8"), ("next_tti", "f8")])
DEVICE = np.dtype(
    [
        ("rank", "i8"),  # of the most important data that waits, or NO_RANK
        ("granted_tti", "i8"),  # of its latest new block
        ("chance", OCCASION),  # to send a request
        ("is_pending", "?"),  # a request
        ("has_asked", "?"),  # and has had no grant since
        ("is_unheard", "?"),  # data waits of which the scheduler knows nothing
        # The base station's side.
        ("estimate_bits", "f8"),
        ("granted_bits", "f8"),  # ever
        ("told_tti", "i8"),  # of the report or request that the estimate goes back to
        ("report_tti", "i8"),  # of the latest report that it has heard
        ("budget_s", "f8"),  # of the kind of data that was most urgent then
        ("occasion", OCCASION),  # of its configured grant
        ("configured_bits", "f8"),  # 0 without one
        ("booked_bits", "f8"),  # of that, in this TTI
    ],
    align=True,
)
# What a device says in a block, or on its control channel. A TTI of 0 or more says that there is one.
WORD = np.dtype(
    [
        ("report_tti", "i8"),
        ("waiting_bits", "f8"),
        ("granted_bits", "f8"),  # ever, up to that block
        ("budget_s", "f8"),
        ("request_tti", "i8"),
    ]
)
SILENCE = -1
CRUMB_BITS = 1e-3  # that rounding leaves of an estimate


@lasting
class Access(NamedTuple):
    """Arrays are by seat, unless they say otherwise."""

    knows_queues: bool
    first_grant_bits: float
    patience_ttis: int
    tti_s: float
    lags: Integers  # by TTI of the period: how far back the latest TTI lies that the scheduler has heard
    waits: Integers  # the same: how far ahead the next uplink TTI lies
    devices: Structs
    sent: Structs  # (TTI, seat) of WORD, in a ring: the reports in the blocks that HARQ may still have
    heard: Structs  # the same, of what has been received, until the scheduler can act on it
    width: int
    queues: Structs  # the devices', `width` for each seat
    status_bits: Floats  # of RLC's reports, which wait ahead of those
    true: Demand
    shown: Demand  # what the scheduler is told
    calls: Masks  # as DRX takes them


@inline
def has_come(occasion: Struct, tti: int) -> bool:
    return bool(occasion.next_tti <= tti + ROUNDING_TTIS)


@inline
def move_past(occasion: Struct, tti: int) -> None:
    periods = np.floor((tti + ROUNDING_TTIS - occasion.next_tti) / occasion.period_ttis) + 1
    occasion.next_tti += periods * occasion.period_ttis


@inline
def count_grant(device: Struct, bits: float) -> None:
    device.granted_bits += bits
    device.estimate_bits = device.estimate_bits - bits if device.estimate_bits > bits + CRUMB_BITS else 0.0


@inline
def show_estimate(access: Access, seat: int, bits: float) -> None:
    access.shown.backlog_bits[seat], access.shown.has_data[seat] = bits, bits > 0
    access.shown.urgent_bits[seat] = min(access.true.urgent_bits[seat], bits) if access.knows_queues else bits
