"""Where a flow's messages enter, and what a closed-loop traffic model sends them with."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from simpy import Interrupt
from simpy.events import Event, Process

from noma_des.compiled.kernel import Integers
from noma_des.core import limits
from noma_des.core.blame import Pace
from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.environment import REAL, STUCK, Environment, Steps
from noma_des.core.errors import InputError
from noma_des.eventlog import TURNS
from noma_des.eventlog.recorders import check_record
from noma_des.traffic.feedback import PacketReport
from noma_des.traffic.ledger import Ledger, Receipt
from noma_des.traffic.pacer import Pacer
from noma_des.traffic.replies import REPLY_BYTES, send_reply

SIZE_CURE = f"Give a size in bytes above 0, up to {limits.PACKET_BYTES:g}."
REQUEST_AGAIN_NS = 200_000_000  # after a request was lost: TCP's shortest time-out


class Inlet:
    """Numbers a flow's messages, which are cut into packets of at most `mtu_bytes`.

    `flow` is its index in the ledger. Nothing may enter from `stop_ns` on.
    """

    def __init__(
        self, ledger: Ledger, flow: int, stop_ns: int, mtu_bytes: int | None, is_uplink: bool
    ) -> None:
        self.ledger, self.flow, self.stop_ns, self.is_uplink = ledger, flow, stop_ns, is_uplink
        self.needs_requests = bool(ledger.back) and not is_uplink  # over the air, for its downloads
        self._mtu_bytes, self._messages = mtu_bytes or limits.PACKET_BYTES, 0
        self.pacer: Pacer | None = None  # once there is one, all goes through it and so stays in order

    def open_pacer(self) -> Pacer:
        self.pacer = self.pacer or Pacer(self.ledger, self.flow, self._mtu_bytes)
        return self.pacer

    def allow_marks(self, is_scalable: bool) -> None:
        own = self.ledger.state.flows[self.flow]
        own["may_be_marked"], own["is_scalable"] = True, is_scalable

    def close(self) -> None:
        """Its user leaves."""
        if self.pacer:
            self.pacer.close()

    def number(self, messages: int = 1) -> int:
        """Of the first of so many new messages."""
        self._messages += messages
        return self._messages - messages

    def portion(self, size_bytes: int) -> int:
        """How much of a download to send now: a buffer's worth less what RLC keeps, or 0 for a crumb."""
        state = self.ledger.state
        queue, mtu_bytes = state.queues[state.flows["queue"][self.flow]], self._mtu_bytes
        room_bytes = int(queue["limit_bytes"] - queue["unacknowledged_bytes"])
        room_bytes = min(
            room_bytes, int(queue["limit_packets"] - queue["unacknowledged_packets"]) * mtu_bytes
        )
        is_crumb = queue["unacknowledged_packets"] and room_bytes < min(size_bytes, mtu_bytes)
        return 0 if is_crumb else min(size_bytes, room_bytes)

    def announce(self, time_ns: Integers, size_bytes: Integers) -> None:
        """Messages of now or later, in order, for which nobody waits."""
        packets = -int((-size_bytes // self._mtu_bytes).sum())
        self.ledger.announce(self.flow, self._numbered(time_ns, size_bytes), self._mtu_bytes, packets, False)

    def send(self, now_ns: int, size_bytes: int, number: int, is_requested: bool) -> Receipt:
        """One message, or a part of one. It `is_requested` if the user asks for it, as for a download."""
        if self.pacer:
            return self.pacer.send(now_ns, size_bytes, number, 0)
        message, packets = np.array([[now_ns], [size_bytes], [number]]), -(-size_bytes // self._mtu_bytes)
        return self.ledger.receipt(self.ledger.announce(self.flow, message, self._mtu_bytes, packets, True))

    def note_request(self, now_ns: int, size_bytes: int, number: int) -> None:
        """The user has asked for a message, which is sent once that has crossed the uplink."""

    def _numbered(self, time_ns: Integers, size_bytes: Integers) -> Integers:
        return np.array([time_ns, size_bytes, self.number(len(time_ns)) + np.arange(len(time_ns))])


NewStream = Callable[[], np.random.Generator]


class Flow:
    """What a closed-loop traffic model, `def name(env, flow, ...)`, sends its data with.

    Attributes:
        user (int): the number of the user who receives this flow, or sends it in the uplink.
    """

    def __init__(
        self,
        env: Environment,
        inlet: Inlet,
        own: NewStream,
        shared: NewStream,
        judged_as: str = "none",
        has_transport: bool = False,
    ) -> None:
        self._has_transport = has_transport
        self.user = int(inlet.ledger.users[inlet.flow])
        self._env, self._inlet, self._own, self._shared, self._pace = env, inlet, own, shared, Pace()
        self._turns: tuple[str, ...] = TURNS.get(judged_as, ())  # the next one first
        self._has_replied, self._told_ns = False, 0  # when the latest reply that has arrived was sent

    @cached_property
    def rng(self) -> np.random.Generator:
        """This flow's own random numbers."""
        return self._own()

    @cached_property
    def shared_rng(self) -> np.random.Generator:
        """Random numbers that are the same for every flow of a drop, for traffic that is correlated."""
        return self._shared()

    def send(self, size_bytes: float, rate_bps: float | None = None) -> Event:
        """Queue a message now. The event fires, with the bytes delivered, once no part of it is queued.

        With `rate_bps` its packets are paced: they leave evenly at that rate, after those sent before.
        """
        self._step()
        inlet, now_ns, whole_bytes, span_ns = self._inlet, self._env.now_ns, _whole_bytes(size_bytes), 0
        if rate_bps is not None:
            if not (isinstance(rate_bps, REAL) and float(rate_bps) > 0):
                raise InputError(f"sent at a rate_bps of {rate_bps!r:.80}. Give a rate in bit/s above 0.")
            self._open_pacer("paced a message")
            # Of the size as given, or a sender that fills its rate exactly would fall ever farther behind.
            span_ns = int(min(8 * NS_PER_S * float(size_bytes) / float(rate_bps), 2**61))
        message = inlet.number()
        if not inlet.pacer or now_ns >= inlet.stop_ns:
            return self._send(whole_bytes, message, False)
        inlet.ledger.note_write(inlet.flow, now_ns, whole_bytes, message)
        return inlet.pacer.send(now_ns, whole_bytes, message, span_ns)

    def listen(self, rtt_s: float = 0.0) -> None:
        """Ask for `feedback` on all that is sent from now on. Call it once.

        `rtt_s` is the round trip outside the cell: packets take half of it to the base station, and news of
        them half of it back.
        """
        if not (isinstance(rtt_s, REAL) and 0 <= float(rtt_s) <= 30):
            raise InputError(f"listened with an rtt_s of {rtt_s!r:.80}. Give 0 to 30 seconds.")
        if (pacer := self._open_pacer("asked for feedback")).is_listening:
            raise InputError("called flow.listen() again. Call it once, before the model's loop.")
        pacer.listen(to_ns(float(rtt_s)))

    def feedback(self) -> list[PacketReport]:
        """The packets that the sender has heard of since the last call, in the order in which they left.

        Each has `sent_s`, `size_bytes`, `delay_s`, `is_lost`, `is_marked` and `message`. With an uplink, the
        news comes with each `reply`. For a model that sends none, each call sends one.
        """
        self._step()
        if not ((pacer := self._inlet.pacer) and pacer.is_listening):
            raise InputError("called flow.feedback() without listening. Call flow.listen() before it sends.")
        if not self._inlet.ledger.back:
            return pacer.feedback(self._env.now_ns)
        if not self._has_replied:
            self._reply(REPLY_BYTES)
        return pacer.feedback(self._told_ns)

    def reply(self, size_bytes: float = REPLY_BYTES) -> Event:
        """Have the receiver send a packet back now. The event fires, with the bytes delivered, as it ends.

        Without an uplink, it arrives at once.
        """
        self._step()
        self._refuse_transport("sent a reply")
        self._has_replied = True
        return self._reply(_whole_bytes(size_bytes))

    def fetch(self, size_bytes: float) -> Process:
        """A reliable download, whose value is its size. Interrupt it to cancel it: its value is then None.

        With an uplink, a request must first cross that. In a flow that goes up, it is an upload.
        """
        self._step()
        return Process(self._env, self._fetch(_whole_bytes(size_bytes), self._inlet.number()))

    def record(self, name: str, /, **fields: Any) -> None:
        """Add a row to `run.records(name)`."""
        self._step()
        check_record(fields, ("time_s", "user"))
        if name in self._turns:
            self._take_turn(name, fields)
        self._log("record", name=str(name), time_s=self._env.now, fields=fields)

    def _reply(self, size_bytes: int) -> Event:
        inlet, now_ns = self._inlet, self._env.now_ns
        if not inlet.ledger.back:
            return self._env.after_ns(0, size_bytes)
        if now_ns >= inlet.stop_ns:
            return Receipt(self._env)

        def note(receipt: Event) -> None:
            self._told_ns = max(self._told_ns, now_ns if receipt.value else 0)

        receipt = send_reply(inlet.ledger.back, inlet.flow, now_ns, size_bytes)
        receipt.callbacks.append(note)
        return receipt

    def _open_pacer(self, what: str) -> Pacer:
        self._refuse_transport(what)
        return self._inlet.open_pacer()

    def _refuse_transport(self, what: str) -> None:
        if self._has_transport:
            raise InputError(
                f"{what}, but under a transport only TCP sees packets and times them. "
                "Remove the flow's transport, and give the model any rtt_s in traffic."
            )

    def _take_turn(self, name: str, fields: dict[str, Any]) -> None:
        if name != self._turns[0]:
            raise InputError(f"recorded {name!r} out of turn. Record {self._turns[0]!r} first.")
        if name == "video_requested":
            for key in "bitrate_bps", "length_s":
                if not (isinstance(value := fields.get(key), numbers.Real) and 0 < float(value) < math.inf):
                    raise InputError(f"recorded {name!r} with {key}={value!r:.80}. Give a number above 0.")
        self._turns = self._turns[::-1]

    def _log(self, event: str, **fields: Any) -> None:
        inlet = self._inlet  # whose seat is another's if this user has left
        inlet.ledger.log(event, inlet.flow, user=self.user, **fields)

    def _step(self) -> None:
        if self._pace.is_stuck(self._env.now_ns):
            raise InputError(STUCK)

    def _fetch(self, size_bytes: int, message: int) -> Steps:
        """Without TCP: at most a buffer's worth at a time, and again whatever was dropped."""
        inlet, left_bytes = self._inlet, size_bytes
        if self._env.now_ns < inlet.stop_ns:
            self._log("fetch", message=message, time_ns=self._env.now_ns, size_bytes=size_bytes)
            if inlet.needs_requests:
                inlet.note_request(self._env.now_ns, size_bytes, message)
                if not (yield from self._request(message)):
                    return None
        while left_bytes:
            portion_bytes = inlet.portion(left_bytes) if self._env.now_ns < inlet.stop_ns else left_bytes
            receipt = self._send(portion_bytes, message, True) if portion_bytes else None
            try:
                left_bytes -= yield receipt or self._env.after_ns(inlet.ledger.state.tti_ns, 0)
            except Interrupt:
                if receipt:
                    inlet.ledger.cancel(inlet.flow, receipt)
                self._log("cancel", message=message, time_ns=self._env.now_ns)
                return None
        return size_bytes

    def _request(self, message: int) -> Steps:
        """Returns False if it is interrupted. One that the flow's stop overtakes is never answered."""
        env, stop_ns = self._env, self._inlet.stop_ns
        try:
            while env.now_ns < stop_ns and not (yield self._reply(REPLY_BYTES)):
                yield env.after_ns(REQUEST_AGAIN_NS)
        except Interrupt:
            self._log("cancel", message=message, time_ns=env.now_ns)
            return False
        if env.now_ns >= self._inlet.stop_ns:
            self._log("cancel", message=message, time_ns=env.now_ns)
        return True

    def _send(self, size_bytes: int, message: int, is_requested: bool) -> Receipt:
        if self._env.now_ns >= self._inlet.stop_ns:
            return Receipt(self._env)  # never fires: the source has stopped
        return self._inlet.send(self._env.now_ns, size_bytes, message, is_requested)


def _whole_bytes(size_bytes: Any) -> int:
    if not (isinstance(size_bytes, REAL) and 0 < float(size_bytes) <= limits.PACKET_BYTES):
        raise InputError(f"sent {size_bytes!r:.80}. {SIZE_CURE}")
    return math.ceil(float(size_bytes))
