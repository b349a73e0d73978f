"""The ledger of packets: it numbers them, logs how each began and ended, and tells those who wait."""

from typing import Any

import numpy as np
from simpy.events import Event

from noma_des.compiled.kernel import Flags, Integers, kernel
from noma_des.core.clock import to_ns
from noma_des.core.environment import Environment
from noma_des.eventlog import PACKET_SPANS
from noma_des.eventlog.recorders import Recorder
from noma_des.eventlog.recording import WRITE_KEYS
from noma_des.scenario import Scenario
from noma_des.traffic.feedback import Feedback
from noma_des.traffic.queues.admission import announce
from noma_des.traffic.queues.lists import LIST, grown, pop, push
from noma_des.traffic.queues.state import (
    ENDED,
    ENDED_MESSAGES,
    FLOW,
    FREE,
    FREE_MESSAGES,
    MESSAGE,
    PACKET,
    QUEUE,
    SHARED_LISTS,
    Queues,
)

SEGMENTS_AT_ONCE = 4096


class Receipt(Event):
    """Fires once the receiver has processed the TTI in which a message ends, with the bytes delivered."""

    slot: int | None = None  # the message's, until then


class Ledger:
    """`state` is replaced whenever a pool grows. Flows are indexed as in it, and `users` holds each one's."""

    def __init__(self, env: Environment, scenario: Scenario, width: int, recorder: Recorder) -> None:
        seats, times_ns = (
            scenario.seats,
            (scenario.tti_ns, scenario.unseen_ns, to_ns(scenario.link.receive_processing_s)),
        )
        flows = np.zeros(seats * width, FLOW)
        queues = np.zeros(seats * width, QUEUE)
        lists = np.zeros(len(SHARED_LISTS), LIST)
        self.state = Queues(width, *times_ns, flows, queues, np.zeros(0, PACKET), np.zeros(0, MESSAGE), lists)
        self.users = np.zeros(seats * width, np.int64)
        self.announced, self._spans = 0, PACKET_SPANS[: None if scenario.link.block_errors else 1]
        # TCP's and paced packets are logged in bulk: (flow, arrival, size, message) of the last `unlogged`.
        self.segments, self.unlogged = np.empty((SEGMENTS_AT_ONCE, 4), np.int64), 0
        self._env, self._recorder, self._lengths = env, recorder, lists["length"]
        self._receipts: dict[int, Receipt] = {}  # by the message's slot
        self.end_ns = scenario.ttis * scenario.tti_ns
        self.back: Ledger | None = None  # the other direction's, if there is an uplink
        self._feedback: Feedback | None = None
        self._writes: list[tuple[int, ...]] = []  # the WRITE_KEYS of paced messages, not yet logged

    def open_feedback(self) -> Feedback:
        self._feedback = self._feedback or Feedback()
        return self._feedback

    def make_room(self, packets: int, messages: int) -> None:
        state = self.state
        if self._lengths[FREE] < packets:
            self.state = state._replace(packets=grown(state.packets, state.lists[FREE], packets))
        if self._lengths[FREE_MESSAGES] < messages:
            more = grown(state.messages, state.lists[FREE_MESSAGES], messages)
            self.state = self.state._replace(messages=more)

    def make_room_for_segments(self, count: int) -> None:
        if self.unlogged + count > len(self.segments):
            self.log_segments()
            self.segments = np.empty((max(count, SEGMENTS_AT_ONCE), 4), np.int64)

    def note_write(self, flow: int, now_ns: int, size_bytes: int, message: int) -> None:
        """The application has sent a message, whose packets reach the base station later."""
        self._writes.append((now_ns, size_bytes, message, self.users.item(flow), flow % self.state.width))

    def announce(self, flow: int, messages: Integers, mtu_bytes: int, packets: int, is_awaited: bool) -> int:
        """Messages of now or later, as rows of times, sizes and numbers, which make so many packets.

        Returns the slot for a `receipt`, if one message `is_awaited`.
        """
        self.log_segments()  # the log numbers packets by their order
        self.make_room(packets, is_awaited)
        rows = np.empty((3, packets), np.int64)
        slot = announce(self.state, flow, self.announced, messages, mtu_bytes, is_awaited, rows)
        self.announced += packets
        self.log("arrivals", flow, arrival_ns=rows[0], size_bytes=rows[1], message=rows[2])
        return slot

    def receipt(self, slot: int) -> Receipt:
        receipt = self._receipts[slot] = Receipt(self._env)
        receipt.slot = slot
        return receipt

    def cancel(self, flow: int, receipt: Receipt) -> None:
        """Withdraw what has not been sent of a message."""
        if receipt.slot is not None:
            self.state.messages["is_cancelled"][receipt.slot] = self.state.flows["has_cancelled"][flow] = True

    def tell_those_who_wait(self, after_ns: int) -> None:
        while self._lengths[ENDED_MESSAGES]:
            slot, delivered_bytes = collect_message(self.state)
            if receipt := self._receipts.pop(slot, None):
                receipt.slot = None
                self._env.after_ns(after_ns, delivered_bytes).callbacks.append(receipt.trigger)

    def log(self, event: str, flow: int | Integers, **fields: Any) -> None:
        """An event of one flow, or with a row for each of several."""
        user = self.users.item(flow) if isinstance(flow, int) else self.users[flow]
        self._recorder.emit(event, **{"user": user, "flow": flow % self.state.width} | fields)

    def log_segments(self) -> None:
        if self.unlogged:
            flow, arrival_ns, size_bytes, message = self.segments[: self.unlogged].T.copy()
            self.log("arrivals", flow, arrival_ns=arrival_ns, size_bytes=size_bytes, message=message)
            self.unlogged = 0

    def log_departures(self) -> None:
        self.log_segments()
        if self._writes:
            self._recorder.emit(
                "writes", **dict(zip(WRITE_KEYS, np.array(self._writes).T.copy(), strict=True))
            )
            self._writes.clear()
        if self._feedback:
            self._feedback.note_ended(self.state)
        rows = np.empty((5 + len(PACKET_SPANS), self._lengths[ENDED]), np.int64)
        flags = {}
        if collect_packets(self.state, rows):
            flags = {"marked": rows[0, rows[3] > 0], "duplicate": rows[0, rows[4] > 0]}
        spans = dict(zip(self._spans, rows[5:], strict=False))
        self._recorder.emit("departures", packet=rows[0], time_ns=rows[1], outcome=rows[2], **spans, **flags)

    def log_carried(self, tti: int, flows: range) -> None:
        """The bits that these flows were delivered since the last time, where a user's rate cannot tell."""
        own = self.state.flows[flows.start : flows.stop]
        if len(rows := np.flatnonzero(own["has_siblings"] & (own["carried_bits"] > 0))):
            self.log("carried", flows.start + rows, tti=tti, bits=own["carried_bits"][rows])
            own["carried_bits"] = 0


@kernel
def collect_packets(state: Queues, rows: Integers) -> bool:
    """Fill in number, time, outcome, two flags and the PACKET_SPANS. Returns whether a flag is set."""
    has_flags = False
    for n in range(rows.shape[1]):
        slot = pop(state.packets, state.lists[ENDED])
        packet = state.packets[slot]
        rows[0, n], rows[1, n], rows[2, n] = packet.number, packet.ended_ns, packet.outcome
        rows[3, n], rows[4, n] = packet.is_marked, packet.is_duplicate
        rows[5, n], rows[6, n], rows[7, n] = packet.sending_ttis, packet.repeat_ttis, packet.held_ttis
        has_flags |= packet.is_marked or packet.is_duplicate
        push(state.packets, state.lists[FREE], slot)
    return has_flags


@kernel
def collect_message(state: Queues) -> tuple[int, int]:
    """The slot and the delivered bytes of the first message that has ended."""
    slot = pop(state.messages, state.lists[ENDED_MESSAGES])
    push(state.messages, state.lists[FREE_MESSAGES], slot)
    return slot, state.messages[slot].delivered_bytes


@kernel
def first_emptied(state: Queues, is_watched: Flags, seats: int) -> int:
    """The first watched seat for which nothing more is held or coming, or `seats` if there is none."""
    for seat in range(seats):
        if is_watched[seat]:
            unfinished = 0
            for index in range(seat * state.width, (seat + 1) * state.width):
                queue = state.queues[index]
                unfinished += state.flows[index].unfinished + queue.held_packets + queue.is_endless
            if not unfinished:
                return seat
    return seats
