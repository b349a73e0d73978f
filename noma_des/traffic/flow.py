"""One user's traffic on its way into the buffer, by either door: an open-loop generator or a process."""

import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from simpy.events import Event, Process, Timeout

from noma_des import limits
from noma_des.clock import NS_PER_S, to_ns
from noma_des.compiled.kernel import Integers
from noma_des.environment import Environment, Steps, fault_at
from noma_des.errors import InputError
from noma_des.eventlog.writing import EventLog
from noma_des.plugins import raised_by
from noma_des.scenario import Scenario
from noma_des.scenario.schema import Group
from noma_des.traffic.buffers import Buffers, too_many_packets

# Open-loop traffic cannot depend on the cell, so its process draws this far ahead and sleeps between.
LOOK_AHEAD_NS = 100_000_000
SIZE_CURE = f"Give a size in bytes above 0, up to {limits.PACKET_BYTES:g}."


class Flow:
    """A closed-loop model's way to its user's buffer."""

    def __init__(
        self,
        env: Environment,
        scenario: Scenario,
        group: Group,
        user: int,
        rng: np.random.Generator,
        buffers: Buffers,
        log: EventLog,
    ) -> None:
        self.user, self.rng = user, rng
        self._env, self._buffers, self._log = env, buffers, log
        self._mtu_bytes, self._limit_bytes = group.traffic.mtu_bytes, group.buffer.limit_bytes
        self._stop_ns = to_ns(min(group.traffic.stop_s or math.inf, scenario.duration_s))
        self._messages = 0

    def send(self, size_bytes: float) -> Event:
        """Queue a message now. The event fires, with the bytes delivered, once no part of it is queued."""
        self._messages += 1
        return self._send(_whole_bytes(size_bytes), self._messages - 1)

    def fetch(self, size_bytes: float) -> Process:
        """A reliable download: at most a buffer's worth at a time, and again whatever was dropped."""
        self._messages += 1
        return Process(self._env, self._fetch(_whole_bytes(size_bytes), self._messages - 1))

    def record(self, name: str, /, **fields: Any) -> None:
        """Add a row to `run.records(name)`."""
        self._log.emit("record", name=str(name), user=self.user, time_s=self._env.now, fields=fields)

    def _fetch(self, size_bytes: int, message: int) -> Steps:
        while size_bytes:
            size_bytes -= yield self._send(min(size_bytes, self._limit_bytes or size_bytes), message)

    def _send(self, size_bytes: int, message: int) -> Event:
        now_ns = self._env.now_ns
        if now_ns >= self._stop_ns:
            return Event(self._env)  # never fires: the source has stopped
        return self._buffers.receipt(
            self._announce(np.array([now_ns]), np.array([size_bytes]), np.array([message]))
        )

    def _announce(self, arrival_ns: Integers, size_bytes: Integers, message: Integers) -> int:
        """Cut messages into packets of at most the MTU, and return how many those are."""
        if self._mtu_bytes:
            counts = -(-size_bytes // self._mtu_bytes)
            if counts.sum() > limits.QUEUED_PACKETS:
                raise too_many_packets()
            last_bytes = size_bytes - (counts - 1) * self._mtu_bytes
            arrival_ns, message = np.repeat(arrival_ns, counts), np.repeat(message, counts)
            size_bytes = np.full(len(message), self._mtu_bytes)
            size_bytes[np.cumsum(counts) - 1] = last_bytes
        self._buffers.announce(self.user, arrival_ns, size_bytes, message)
        return len(message)


def _whole_bytes(size_bytes: Any) -> int:
    if not (isinstance(size_bytes, numbers.Real) and 0 < float(size_bytes) <= limits.PACKET_BYTES):
        raise InputError(f"sent {size_bytes!r}. {SIZE_CURE}")
    return math.ceil(float(size_bytes))


def pump(flow: Flow, source: Iterable[Any], who: str, file: str) -> Steps:
    """The process behind an open-loop model, which yields (gap in seconds, size in bytes)."""
    env, items = flow._env, iter(source)
    # Times are floats relative to a whole `origin_ns` that follows them, so rounding never adds up.
    origin_ns = env.now_ns
    offsets_ns: list[float] = []
    sizes: list[float] = []
    while True:
        horizon_ns = min(env.now_ns + LOOK_AHEAD_NS, flow._stop_ns) - origin_ns
        has_more = _draw(items, offsets_ns, sizes, horizon_ns, who, file)
        arrival_ns = origin_ns + np.rint(np.minimum(offsets_ns, flow._stop_ns)).astype(np.int64)
        # The last one drawn lies ahead. Keeping it back lets the next round count from it.
        count = int(np.searchsorted(arrival_ns[: len(sizes) - has_more], flow._stop_ns))
        if count:
            messages = np.arange(flow._messages, flow._messages + count)
            flow._messages += count
            try:
                flow._announce(arrival_ns[:count], np.ceil(sizes[:count]).astype(np.int64), messages)
            except InputError as error:
                raise fault_at(who, items, str(error)) from None
        if not has_more or arrival_ns[-1] >= flow._stop_ns:
            return
        next_ns = int(arrival_ns[-1])
        origin_ns, offsets_ns, sizes = next_ns, [offsets_ns[-1] - (next_ns - origin_ns)], sizes[-1:]
        yield Timeout(env, next_ns - env.now_ns)


def _draw(
    items: Any, offsets_ns: list[float], sizes: list[float], horizon_ns: int, who: str, file: str
) -> bool:
    """Append packets up to the first at or past the horizon. False if the model has ended."""
    offset_ns = offsets_ns[-1] if offsets_ns else 0.0
    most_bytes, inf = limits.PACKET_BYTES, math.inf
    try:
        for item in itertools.islice(items, limits.STEPS_AT_ONE_INSTANT):
            try:
                gap_s, size_bytes = item
                is_valid = bool(0 <= gap_s < inf and 0 < size_bytes <= most_bytes)
                offset_ns += float(gap_s) * NS_PER_S
            except (TypeError, ValueError):
                is_valid = False
            if not is_valid:
                break
            offsets_ns.append(offset_ns)
            sizes.append(size_bytes)
            if offset_ns >= horizon_ns:
                return True
        else:
            if len(sizes) < limits.STEPS_AT_ONE_INSTANT:
                return False
            if offset_ns - offsets_ns[0] >= 1_000_000:
                return True
            is_valid = True
    except Exception as error:
        raise raised_by(who, file, error) from error
    if is_valid:
        raise fault_at(
            who, items, f"never lets time advance: {len(sizes):,} packets within 1 ms. Yield longer gaps."
        )
    raise fault_at(
        who,
        items,
        f"yielded {item!r}. Yield (gap_s, size_bytes), with a finite gap of 0 or more. {SIZE_CURE}",
    )
