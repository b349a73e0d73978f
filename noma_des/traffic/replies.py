"""What a flow's receiver sends back: small packets of that flow, in the other direction's ledger."""

from noma_des.compiled.kernel import Integers, Struct, inline, kernel
from noma_des.traffic.ledger import Ledger, Receipt
from noma_des.traffic.queues.admission import new_message, new_packet
from noma_des.traffic.queues.state import Queues

REPLY_BYTES = 60  # of an acknowledgement, a request or a receiver's report, with its headers


def send_reply(ledger: Ledger, flow: int, now_ns: int, size_bytes: int) -> Receipt:
    ledger.make_room(1, 1)
    ledger.make_room_for_segments(1)
    slot = _send(ledger.state, flow, ledger.announced, now_ns, size_bytes, ledger.segments, ledger.unlogged)
    ledger.announced, ledger.unlogged = ledger.announced + 1, ledger.unlogged + 1
    return ledger.receipt(slot)


@kernel
def _send(
    state: Queues, flow: int, number: int, now_ns: int, size_bytes: int, rows: Integers, row: int
) -> int:
    slot = new_message(state, size_bytes)
    new_reply(state, flow, number, now_ns, size_bytes, rows[row]).message = slot
    return slot


@inline
def new_reply(state: Queues, flow: int, number: int, time_ns: int, size_bytes: int, row: Integers) -> Struct:
    """It leaves after those of its flow that are on their way. `row` is for the ledger's `segments`."""
    own = state.flows[flow]
    if own.coming.length:
        time_ns = max(time_ns, state.packets[own.coming.last].arrival_ns - state.unseen_ns)
    row[0], row[1], row[2], row[3] = flow, time_ns, size_bytes, own.replies
    own.replies += 1
    return new_packet(state, flow, number, time_ns, size_bytes)
