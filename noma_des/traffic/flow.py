"""One user's traffic on its way into the buffer."""

import math
import numbers
from typing import Any

import numpy as np
from simpy.events import Event, Process

from noma_des.compiled.kernel import Integers
from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.core.environment import STANDSTILL, Environment, Pace, Steps
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import Recorder
from noma_des.scenario.users import GroupSettings
from noma_des.traffic.buffers import Buffers, too_many_packets

SIZE_CURE = f"Give a size in bytes above 0, up to {limits.PACKET_BYTES:g}."


class Inlet:
    """Numbers a user's messages, and cuts them into packets of at most the MTU."""

    def __init__(
        self, buffers: Buffers, seat: int, user: int, group: GroupSettings, duration_s: float
    ) -> None:
        self.buffers, self.seat, self.user = buffers, seat, user
        self.stop_ns = to_ns(min(group.traffic.stop_s or math.inf, duration_s))
        self.limit_bytes, self._mtu_bytes = group.buffer.limit_bytes, group.traffic.mtu_bytes
        self._messages = 0

    def number(self, messages: int) -> Integers:
        self._messages += messages
        return np.arange(self._messages - messages, self._messages)

    def announce(self, arrival_ns: Integers, size_bytes: Integers, message: Integers) -> int:
        """Returns the number of packets."""
        if self._mtu_bytes:
            counts = -(-size_bytes // self._mtu_bytes)
            if counts.sum() > limits.QUEUED_PACKETS:
                raise too_many_packets()
            last_bytes = size_bytes - (counts - 1) * self._mtu_bytes
            arrival_ns, message = np.repeat(arrival_ns, counts), np.repeat(message, counts)
            size_bytes = np.full(len(message), self._mtu_bytes)
            size_bytes[np.cumsum(counts) - 1] = last_bytes
        self.buffers.announce(self.seat, self.user, arrival_ns, size_bytes, message)
        return len(message)


class Flow:
    """A closed-loop model's way to its user's buffer."""

    def __init__(self, env: Environment, inlet: Inlet, rng: np.random.Generator, recorder: Recorder) -> None:
        self.user, self.rng = inlet.user, rng
        self._env, self._inlet, self._recorder, self._pace = env, inlet, recorder, Pace()

    def send(self, size_bytes: float) -> Event:
        """Queue a message now. The event fires, with the bytes delivered, once no part of it is queued."""
        self._step()
        return self._send(_whole_bytes(size_bytes), self._inlet.number(1))

    def fetch(self, size_bytes: float) -> Process:
        """A reliable download: at most a buffer's worth at a time, and again whatever was dropped."""
        self._step()
        return Process(self._env, self._fetch(_whole_bytes(size_bytes), self._inlet.number(1)))

    def record(self, name: str, /, **fields: Any) -> None:
        """Add a row to `run.records(name)`."""
        self._step()
        for key in fields.keys() & {"time_s", "user"}:
            raise InputError(f"recorded {key}, which every record has already. Rename it, or leave it out.")
        self._recorder.emit(
            "record", name=str(name), user=self.user, flow=0, time_s=self._env.now, fields=fields
        )

    def _step(self) -> None:
        if self._pace.is_stuck(self._env.now_ns):
            raise InputError(STANDSTILL)

    def _fetch(self, size_bytes: int, message: Integers) -> Steps:
        left_bytes = size_bytes
        while left_bytes:
            left_bytes -= yield self._send(min(left_bytes, self._inlet.limit_bytes or left_bytes), message)
        return size_bytes

    def _send(self, size_bytes: int, message: Integers) -> Event:
        inlet, now_ns = self._inlet, self._env.now_ns
        if now_ns >= inlet.stop_ns:
            return Event(self._env)  # never fires: the source has stopped
        return inlet.buffers.receipt(inlet.announce(np.array([now_ns], int), np.array([size_bytes]), message))


def _whole_bytes(size_bytes: Any) -> int:
    if not (isinstance(size_bytes, numbers.Real) and 0 < float(size_bytes) <= limits.PACKET_BYTES):
        raise InputError(f"sent {size_bytes!r:.80}. {SIZE_CURE}")
    return math.ceil(float(size_bytes))
