"""What became of each packet of the flows that listen, kept until their senders have read it."""

import functools
import struct
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Integers, Struct, Structs, inline, kernel
from noma_des.core import limits
from noma_des.core.errors import InputError
from noma_des.eventlog import DELIVERED, QUEUED
from noma_des.traffic.queues.lists import LIST, NO_SLOT, grown, pop, push
from noma_des.traffic.queues.state import ENDED, Queues

LOSS_TIMEOUT_NS = 500_000_000  # after which a loss is known, though no later packet has shown the gap


class PacketReport(NamedTuple):
    """What a sender hears of one packet."""

    sent_s: float  # when it left the sender
    size_bytes: int
    delay_s: float  # from then until the receiver had it, or infinite if it is lost
    is_lost: bool
    is_marked: bool
    message: int


TOLD = np.dtype(list(zip(PacketReport._fields, ["f8", "i8", "f8", "?", "?", "i8"], strict=True)), align=True)
_TOLD_BYTES, _as_report = struct.Struct("dqd??q"), functools.partial(tuple.__new__, PacketReport)
FATE = np.dtype(
    [
        ("sent_ns", "i8"),
        ("ended_ns", "i8"),
        ("size_bytes", "i8"),
        ("message", "i8"),
        ("next", "i4"),
        ("outcome", "i1"),
        ("is_marked", "?"),
    ],
    align=True,
)


class Fates(NamedTuple):
    pool: Structs
    free: Structs  # one LIST
    of_packet: Integers  # by a packet's slot: that of its fate until it has ended, or else NO_SLOT


class Feedback:
    """Each listener has a list of `unread` fates, in the order of sending, as an array of one LIST."""

    def __init__(self) -> None:
        self.fates = Fates(np.zeros(0, FATE), np.zeros(1, LIST), np.zeros(0, np.int64))
        self._free_length, self._told = self.fates.free["length"], np.zeros(256, TOLD)
        self._told_bytes = self._told.view(np.uint8)

    def make_room(self, state: Queues, packets: int) -> None:
        pool, free, of_packet = self.fates
        if self._free_length[0] < packets:
            if len(pool) - self._free_length[0] + packets > limits.QUEUED_PACKETS:
                raise InputError(
                    f"has not heard of over {limits.QUEUED_PACKETS:,} packets. "
                    "Call flow.feedback() now and then, or send less."
                )
            self.fates = self.fates._replace(pool=grown(pool, free[0], packets))
        if more := len(state.packets) - len(of_packet):
            self.fates = self.fates._replace(of_packet=np.append(of_packet, np.full(more, NO_SLOT)))

    def read(self, state: Queues, unread: Structs, until_ns: int) -> list[PacketReport]:
        """Take out what the receiver knew at that time."""
        reports: list[PacketReport] = []
        while True:
            count = _tell(state, self.fates, unread, until_ns, self._told)
            packed = self._told_bytes[: count * TOLD.itemsize].tobytes()
            reports += map(_as_report, _TOLD_BYTES.iter_unpack(packed))
            if count < len(self._told):
                return reports

    def note_ended(self, state: Queues) -> None:
        """Before the slots of the packets that have ended are used again."""
        _note(state, self.fates)

    def forget(self, state: Queues, unread: Structs) -> None:
        """Of a flow whose packets have all ended."""
        self.read(state, unread, 2**62)


@inline
def watch(
    fates: Fates, unread: Struct, packet_slot: int, sent_ns: int, size_bytes: int, message: int
) -> None:
    slot = fates.of_packet[packet_slot] = pop(fates.pool, fates.free[0])
    fate = fates.pool[slot]
    fate.sent_ns, fate.size_bytes, fate.message, fate.outcome = sent_ns, size_bytes, message, QUEUED
    push(fates.pool, unread, slot)


@inline
def _copy_fates(state: Queues, fates: Fates) -> None:
    slot = state.lists[ENDED].first
    for _ in range(state.lists[ENDED].length):
        packet = state.packets[slot]
        if slot < len(fates.of_packet) and fates.of_packet[slot] != NO_SLOT:
            fate = fates.pool[fates.of_packet[slot]]
            fate.ended_ns, fate.outcome, fate.is_marked = packet.ended_ns, packet.outcome, packet.is_marked
            fates.of_packet[slot] = NO_SLOT
        slot = packet.next


@kernel
def _note(state: Queues, fates: Fates) -> None:
    _copy_fates(state, fates)


@inline
def _known_by(fates: Fates, unread: Struct, until_ns: int) -> int:
    """How many there are up to the last that has arrived or timed out, with none before it on its way."""
    slot, known = unread.first, 0
    for count in range(1, unread.length + 1):
        fate = fates.pool[slot]
        if fate.outcome == QUEUED or fate.ended_ns > until_ns:
            break
        if fate.outcome == DELIVERED or fate.ended_ns + LOSS_TIMEOUT_NS <= until_ns:
            known = count
        slot = fate.next
    return known


@kernel
def _tell(state: Queues, fates: Fates, unread: Structs, until_ns: int, told: Structs) -> int:
    """Fill in as much of `told` as is known, and return how much that is."""
    _copy_fates(state, fates)
    count = min(_known_by(fates, unread[0], until_ns), len(told))
    for report in told[:count]:
        slot = pop(fates.pool, unread[0])
        fate = fates.pool[slot]
        report.sent_s, report.size_bytes, report.message = fate.sent_ns / 1e9, fate.size_bytes, fate.message
        report.is_lost = fate.outcome != DELIVERED
        report.delay_s = np.inf if report.is_lost else (fate.ended_ns - fate.sent_ns) / 1e9
        report.is_marked = fate.is_marked and not report.is_lost
        push(fates.pool, fates.free[0], slot)
    return count
