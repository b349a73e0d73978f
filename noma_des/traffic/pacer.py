"""A sender without TCP that spreads its packets over time, and may listen for what becomes of them."""

import numpy as np

from noma_des.compiled.kernel import Integers, Structs, kernel
from noma_des.traffic.feedback import Fates, PacketReport, watch
from noma_des.traffic.ledger import Ledger, Receipt
from noma_des.traffic.queues.admission import new_message, new_packet
from noma_des.traffic.queues.lists import LIST
from noma_des.traffic.queues.state import Queues


class Pacer:
    """One flow's messages leave one after another."""

    def __init__(self, ledger: Ledger, flow: int, mtu_bytes: int) -> None:
        self.is_listening = False
        self._ledger, self._flow, self._mtu_bytes = ledger, flow, mtu_bytes
        self._feedback, self._unread = ledger.open_feedback(), np.zeros(1, LIST)
        self._one_way_ns = self._free_ns = 0

    def listen(self, rtt_ns: int) -> None:
        self.is_listening, self._one_way_ns = True, rtt_ns // 2

    def send(self, now_ns: int, size_bytes: int, message: int, span_ns: int) -> Receipt:
        """It takes `span_ns` to leave."""
        ledger, packets = self._ledger, -(-size_bytes // self._mtu_bytes)
        first_ns = max(now_ns, self._free_ns)
        self._free_ns = min(first_ns + span_ns, ledger.end_ns)
        ledger.make_room(packets, 1)
        ledger.make_room_for_segments(packets)
        if self.is_listening:
            self._feedback.make_room(ledger.state, packets)
        slot, count = _pace(
            ledger.state,
            self._feedback.fates,
            self._unread,
            self.is_listening,
            (self._flow, message, size_bytes, self._mtu_bytes, ledger.announced),
            (first_ns, span_ns, self._one_way_ns, ledger.end_ns),
            ledger.segments,
            ledger.unlogged,
        )
        ledger.announced, ledger.unlogged = ledger.announced + count, ledger.unlogged + count
        return ledger.receipt(slot)

    def feedback(self, now_ns: int) -> list[PacketReport]:
        return self._feedback.read(self._ledger.state, self._unread, now_ns - self._one_way_ns)

    def close(self) -> None:
        self._ledger.log_segments()  # while the seat is still its user's
        self._feedback.forget(self._ledger.state, self._unread)


@kernel
def _pace(
    state: Queues,
    fates: Fates,
    unread: Structs,
    is_listening: bool,
    what: tuple[int, int, int, int, int],
    when: tuple[int, int, int, int],
    segments: Integers,
    unlogged: int,
) -> tuple[int, int]:
    """Returns the message's slot, and how many of its packets reach the base station within the run."""
    flow, message, size_bytes, mtu_bytes, number = what
    first_ns, span_ns, one_way_ns, end_ns = when
    slot, packets = new_message(state, size_bytes), -(-size_bytes // mtu_bytes)
    for n in range(packets):
        sent_ns = first_ns + int(span_ns * (n * mtu_bytes / size_bytes))
        if sent_ns + one_way_ns >= end_ns:
            state.flows[flow].unfinished += 1  # so that its user stays
            return slot, n
        own_bytes, row = min(size_bytes - n * mtu_bytes, mtu_bytes), segments[unlogged + n]
        packet = new_packet(state, flow, number + n, sent_ns + one_way_ns, own_bytes)
        packet.message, packet.rest_bytes = slot, size_bytes - n * mtu_bytes
        row[0], row[1], row[2], row[3] = flow, sent_ns + one_way_ns, own_bytes, message
        if is_listening:
            watch(fates, unread[0], state.flows[flow].coming.last, sent_ns, own_bytes, message)
    return slot, packets
