"""Reading a log into arrays. Nothing in it is ever run."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from noma_des.core.errors import InputError
from noma_des.eventlog import FORMAT, LINK_COUNTS, OUTCOMES, QUEUED

Event = dict[str, Any]
MAX_LINE_BYTES = 1 << 28
GRANTS = b'{"event":"grants"'


class Recording:
    """A log's contents, up to the last TTI of which it tells everything."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.events: dict[str, list[Event]] = defaultdict(list)  # all but the kinds held as arrays
        self._columns: dict[str, array[Any]] = defaultdict(lambda: array("q"), rate_bps=array("d"))
        self._ttis = self._ttis_with_packets_settled = 0
        self.start = _header(file.readline(MAX_LINE_BYTES), name)
        number = 1
        try:
            self._users = len(self.start["users"])
            self._has_packets = any(user["traffic"] != "full-buffer" for user in self.start["users"])
            for number, line in enumerate(whole_lines(file), 2):  # noqa: B007 - the message below uses it
                if not line.startswith(GRANTS):  # large, and read only on demand
                    self._take(orjson.loads(line))
            self._to_arrays()
        except (ValueError, TypeError, KeyError, IndexError, OverflowError):
            raise InputError(
                f"{name}: line {number} is damaged. Restore the file, or run the scenario again."
            ) from None

    def _take(self, event: Event) -> None:
        kind, columns = event["event"], self._columns
        if kind == "tti":
            if event["tti"] != self._ttis or len(event["rate_bps"]) != self._users:
                raise ValueError
            self._ttis += 1
            columns["rate_bps"].fromlist(event["rate_bps"])
            columns["subbands_used"].append(event["subbands_used"])
            if self._has_packets:
                columns["queued_bytes"].fromlist(event["queued_bytes"])
            if "link" in event:
                columns["link"].fromlist(event["link"])
        elif kind == "arrivals":
            columns["user"].fromlist([event["user"]] * len(event["arrival_ns"]))
            for key in ("arrival_ns", "size_bytes", "message"):
                columns[key].fromlist(event[key])
        elif kind == "departures":
            self._ttis_with_packets_settled = self._ttis
            for key in ("packet", "time_ns", "outcome"):
                columns[key].fromlist(event[key])
        else:
            self.events[kind].append(event)

    def _to_arrays(self) -> None:
        columns = {key: np.frombuffer(values, values.typecode) for key, values in self._columns.items()}
        del self._columns

        def column(key: str) -> NDArray[Any]:
            return columns.get(key, np.zeros(0, np.int64))

        self.complete = "end" in self.events
        ttis = self._ttis
        if self._has_packets and not self.complete:  # what arrives during a TTI may be logged after it
            ttis = max(self._ttis_with_packets_settled - 1, 0)
        self.tti_ns: int = int(self.start["tti_ns"])
        self.end_ns = ttis * self.tti_ns
        self.rate_bps = column("rate_bps").reshape(self._ttis, self._users)[:ttis]
        self.subbands_used = column("subbands_used")[:ttis]
        self.link = column("link").reshape(-1, len(LINK_COUNTS))[:ttis]
        self.queued_bytes = np.broadcast_to(np.int64(0), self.rate_bps.shape)
        if self._has_packets:
            self.queued_bytes = column("queued_bytes").reshape(self._ttis, self._users)[:ttis]

        # Packets are numbered in the order in which their arrivals are logged.
        self.packets = {key: column(key) for key in ("user", "arrival_ns", "size_bytes", "message")}
        self.packets["ended_ns"] = np.full(len(column("user")), self.end_ns)
        self.packets["outcome"] = np.zeros(len(column("user")), np.int8)
        self.packets["ended_ns"][column("packet")] = column("time_ns")
        self.packets["outcome"][column("packet")] = column("outcome")
        in_range = [
            (column("user"), self._users),
            (column("outcome"), len(OUTCOMES)),
            (self.rate_bps, np.inf),
        ]
        if any(values.size and not 0 <= values.min() <= values.max() < top for values, top in in_range):
            raise ValueError
        ends_later = self.packets["ended_ns"] > self.end_ns
        self.packets["ended_ns"][ends_later], self.packets["outcome"][ends_later] = self.end_ns, QUEUED
        has_arrived = self.packets["arrival_ns"] < self.end_ns
        if not self.complete or any(len(values) != len(has_arrived) for values in self.packets.values()):
            self.packets = {key: values[has_arrived] for key, values in self.packets.items()}


def whole_lines(file: BinaryIO) -> Iterator[bytes]:
    """All but a last line that a kill or a full disk cut short."""
    while (line := file.readline(MAX_LINE_BYTES)).endswith(b"\n"):
        yield line
    if len(line) == MAX_LINE_BYTES:
        raise ValueError


def _header(line: bytes, name: str) -> Event:
    try:
        start: Event = orjson.loads(line)
        is_ours = start["event"] == "start" and start["program"] == "noma_des" and start["format"] >= 1
    except (ValueError, TypeError, KeyError):
        is_ours = False
    if not is_ours:
        raise InputError(
            f"{name}: line 1 is not the start of a noma_des log. Give a folder that a run wrote."
        )
    if start["format"] > FORMAT:
        raise InputError(
            f"{name}: has format {start['format']}, and this version reads up to {FORMAT}. Upgrade noma_des."
        )
    return start
