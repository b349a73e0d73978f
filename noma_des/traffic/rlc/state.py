"""What RLC remembers. Each queue has one entity, with its sender's side and its receiver's.

A piece of a packet becomes a protocol data unit (PDU) when it is first sent. A queue's PDUs are numbered by
the bits before them, rounded up for each, so that one can be cut anew and keep its place in the order.
"""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline
from noma_des.compiled.unboxing import lasting
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.scenario import Scenario
from noma_des.scenario.stack import poll_s
from noma_des.traffic.queues.lists import LIST, NO_SLOT

MOST_REPEATS, PACKETS_A_POLL = 32, 16
REPORT_BITS, UNSENT = 64.0, -1

# A status report takes a slot too: its `end` is its edge, and its `received_ns` when it was last written.
# If it crosses the air, `start` is when it was made, `bits` are those to send, and `number` the TTI that did.
PDU = np.dtype(
    [
        ("start", "i8"),
        ("end", "i8"),
        ("received_ns", "i8"),  # or given up. NEVER_NS until then
        ("due_ns", "i8"),  # of a report: the start of the first TTI that can be planned with it, or NEVER_NS
        ("bits", "f8"),  # these four as in its PIECE
        ("number", "i8"),
        ("flow", "i4"),
        ("slot", "i4"),
        ("held_bytes", "i8"),  # of the packet that it completed, which keeps its room until acknowledged
        ("next", "i4"),
        ("repeats", "i1"),
        ("is_wanted", "?"),  # by the sender, to be repeated
        ("is_polled", "?"),  # a report is due once the edge has passed it
        ("is_lost", "?"),
    ],
    align=True,
)
# One transmission of a PDU, while HARQ has it. A full buffer's piece has no PDU.
COPY = np.dtype(
    [
        ("seat", "i4"),
        ("flow", "i4"),
        ("pdu", "i4"),
        ("polls", "?"),
        ("tti", "i8"),
        ("start", "i8"),
        ("end", "i8"),
        ("bits", "f8"),  # read only of a full buffer's
    ],
    align=True,
)
ENTITY = np.dtype(
    [
        ("pdus", LIST),  # in order, from the first that the sender or the receiver still needs
        ("sent_end", "i8"),
        ("wanted_pdus", "i8"),
        ("unpolled_packets", "i8"),
        ("poll_end", "i8"),  # `sent_end` at the latest poll
        ("poll_ns", "i8"),  # when that timer runs out, or NEVER_NS
        ("last_copy", "i8"),  # its index among those on the air
        ("reports", LIST),  # on their way
        # The receiver's side. A slot is NO_SLOT when it would lie beyond the last PDU.
        ("awaited", "i8"),  # the slot of the first PDU that is not delivered
        ("edge", "i8"),  # the slot of the first that a report does not cover
        ("highest_end", "i8"),  # of those received
        ("noted_end", "i8"),  # what that was when the reassembly timer started
        ("reassembly_ns", "i8"),  # when that runs out, or NEVER_NS
        ("prohibit_ns", "i8"),  # until when no report may be sent
        ("has_news", "?"),  # a PDU has arrived in this TTI
        ("is_report_due", "?"),
    ],
    align=True,
)
POOL_LISTS = FREE_PDUS, ACKNOWLEDGED = range(2)
FIRST_SENT, REPEATED = range(2)


@lasting
class Entities(NamedTuple):
    """The settings, each queue's ENTITY, and the pool of PDU structs that they share."""

    is_acknowledged: bool
    reassembly_ns: int
    prohibit_ns: int
    report_ns: int  # from its sending to the first TTI that can be planned with it; NEVER_NS on the air
    poll_ns: int
    by_queue: Structs
    pdus: Structs
    lists: Structs  # the POOL_LISTS
    sent_bits: Floats  # FIRST_SENT and REPEATED, since they were last logged


def new_entities(scenario: Scenario, queues: int) -> Entities:
    rlc, by_queue = scenario.rlc, np.zeros(queues, ENTITY)
    by_queue["poll_ns"] = by_queue["reassembly_ns"] = NEVER_NS
    by_queue["awaited"] = by_queue["edge"] = NO_SLOT
    return Entities(
        rlc.mode == "acknowledged",
        to_ns(rlc.reassembly_s),
        to_ns(rlc.status_prohibit_s),
        NEVER_NS
        if scenario.uplink
        else to_ns(rlc.status_delay_s) + scenario.link.lead_ttis * scenario.tti_ns,
        to_ns(poll_s(scenario)),
        by_queue,
        np.zeros(0, PDU),
        np.zeros(len(POOL_LISTS), LIST),
        np.zeros(2),
    )


@inline
def start_of(rlc: Entities, entity: Struct, slot: int) -> int:
    return int(entity.sent_end if slot == NO_SLOT else rlc.pdus[slot].start)


@inline
def after(rlc: Entities, entity: Struct, slot: int) -> int:
    return NO_SLOT if slot == entity.pdus.last else int(rlc.pdus[slot].next)
