"""A run's events as arrays: what the analysis reads, whether they come from a log or from memory."""

import operator
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.eventlog import (
    BLOCK_COLUMNS,
    DELIVERED,
    GRANT_COLUMNS,
    LINK_COUNTS,
    OF_BOTH_DIRECTIONS,
    OUTCOMES,
    PACKET_SPANS,
    QUEUED,
    SENDER_COLUMNS,
    SENDERS,
    USAGE,
)

LogEvent = dict[str, Any]
Columns = dict[str, NDArray[Any]]
# The typecode of each column that is gathered, in Python's `array` and in NumPy.
KINDS = defaultdict(lambda: "q", rate_bps="d", usage="d", user="i", flow="h", outcome="b", activity="B")
KINDS |= dict.fromkeys(("power_w", "senders", "interference"), "d")
KINDS |= dict.fromkeys(PACKET_SPANS, "i") | {f"sender_{key}": "d" for key in SENDER_COLUMNS}
PACKET_FLAGS = ("marked", "duplicate")
WRITE_KEYS = ("time_ns", "size_bytes", "message", "user", "flow")
SENDER_KEYS = (*SENDER_COLUMNS, "time_ns", "user", "flow")


class _Gathered(dict[str, "array[Any]"]):
    def __missing__(self, key: str) -> "array[Any]":
        return self.setdefault(key, array(KINDS[key]))


def _as_the_uplink_sees_it(start: LogEvent) -> LogEvent:
    scenario, uplink = start["scenario"], start["scenario"]["uplink"]
    times = {key: uplink[key] for key in ("send_processing_s", "receive_processing_s")}
    own = {
        "link": scenario["link"] | times | {"lead_ttis": 0},  # which delays only its grants
        "scheduler": scenario["scheduler"]
        | {key: uplink[key] for key in ("policy", "max_users_per_subband")},
    }
    if "slices" in scenario:
        own["slices"] = {
            name: each | {"policy": uplink["policy"]} for name, each in scenario["slices"].items()
        }
    return start | {"scenario": scenario | own, "flows": start["uplink_flows"], "warnings": []}


class Recording:
    """All that a run logged, up to the last TTI of which it tells everything.

    Give it the events in order, then `close` it. From then on it holds:

    - `start`, the first event, and `events`: the others by kind, but for those in the arrays below;
    - `users`: columns `group`, `seat`, `cell` (its first), `joined_ns` and `left_ns`, by user number;
    - `rate_bps` and `queued_bytes`, (TTI, seat). A user who stays for the whole run has its number as seat;
    - `activity`: the same, as masks of the bits in `core/seats.py`, or None if it was not logged;
    - `cells`: `subbands_used` and `power`, (TTI, cell), and `link`, (TTI, cell, LINK_COUNTS), which on an
      ideal link has no rows;
    - `packets`: columns `user`, `flow` (its index in `start["flows"][group]`), `arrival_ns`, `size_bytes`,
      `message`, `ended_ns`, `outcome`, `is_marked` (by ECN) and `is_duplicate` (TCP had delivered it before).
      If they were logged, it also has the PACKET_SPANS, and `acknowledged_ns` by RLC. With
      processing at the receiver, `received_ns` is when that began, even if the run ended before it did;
    - `senders`: the SENDER_KEYS of TCP's connections, from time to time;
    - `writes`: columns `user`, `flow`, `message`, `time_ns` and `size_bytes` of what is paced or goes by TCP;
    - `uplink`: a Recording of that direction, or None. It also has `power_w`, (TTI, seat), and the SENDERS
      and `interference_over_thermal` among its `cells`.
      Its `start` has the scenario as the uplink sees it.
    """

    def __init__(self, start: LogEvent, is_uplink: bool = False) -> None:
        self.start, self.is_uplink, self.uplink = start, is_uplink, None
        if "uplink_flows" in start and not is_uplink:
            self.uplink = Recording(_as_the_uplink_sees_it(start), True)
        self.tti_ns = int(start["tti_ns"])
        self.has_beams = "antennas" in start["scenario"] and not is_uplink
        self.events: dict[str, list[LogEvent]] = defaultdict(list)
        self.grant_events: Sequence[LogEvent] = self.events["grants"]  # a reader leaves them on disk
        self._gathered = _Gathered()
        self._seats: list[int] = []  # by TTI
        self._ttis_with_packets_settled = 0
        self._columns: Columns | None = None  # of the latest TTI
        self._appends, self._views = list[Callable[[Any], None]](), list[memoryview]()

    @property
    def ttis_taken(self) -> int:
        return len(self._seats)

    @property
    def gathered_bytes(self) -> int:
        own = sum(len(column) * column.itemsize for column in self._gathered.values())
        return own + (self.uplink.gathered_bytes if self.uplink else 0)

    def take_tti(self, columns: Columns) -> None:
        """Contiguous arrays of the KINDS above. The same dict must hold the same arrays each time."""
        if columns is not self._columns:
            self._columns, self._width = columns, len(columns["rate_bps"])
            self._appends = [self._gathered[key].frombytes for key in columns]
            self._views = [values.reshape(-1).view(np.uint8).data for values in columns.values()]
        self._seats.append(self._width)
        any(map(operator.call, self._appends, self._views))  # in half the time of a loop

    def take(self, event: LogEvent) -> None:
        kind = event["event"]
        if self.uplink:
            if "direction" in event or kind in OF_BOTH_DIRECTIONS or (kind == "record" and "user" in event):
                self.uplink.take(event)
            if "direction" in event and not (kind == "record" and "user" in event):
                return
        if kind == "arrivals":
            self._gather(event, "arrival_ns", "size_bytes", "message", "user", "flow")
        elif kind == "departures":
            self._ttis_with_packets_settled = self.ttis_taken
            self._gather(event, "packet", "time_ns", "outcome", *(event.keys() & PACKET_SPANS))
            for flag in event.keys() & PACKET_FLAGS:
                self._gather(event, flag)
        elif kind == "writes":
            self._gather(event, *WRITE_KEYS, prefix="write_")
        elif kind == "senders":
            self._gather({"pacing_rate": 0} | event, *SENDER_KEYS, prefix="sender_")
        elif kind == "acknowledged":
            self._gather(event, "packet", "time_ns", prefix="acknowledged_")
            self.events[kind].append({key: event[key] for key in ("tti", "first_bits", "repeated_bits")})
        elif kind == "warning":  # about the settings, like those that were known at the start
            self.start["warnings"] = [*self.start["warnings"], event["text"]]
        else:
            self.events[kind].append(event)

    def close(self, check: Callable[[NDArray[Any], float], None] = lambda *_: None) -> None:
        """`check(values, end)` must raise unless all are from 0 to below `end`. Events that do not fit
        together in other ways raise a ValueError, LookupError or TypeError.
        """
        both = [self, self.uplink] if self.uplink else [self]
        ttis = min(each._ttis_told for each in both)
        for each in both:
            each._close(ttis, check)

    def _close(self, ttis: int, check: Callable[[NDArray[Any], float], None]) -> None:
        columns: Columns = defaultdict(lambda: np.zeros(0, np.int64))
        columns |= {key: np.frombuffer(values, values.typecode) for key, values in self._gathered.items()}
        self.complete = "end" in self.events
        taken, cells, has_queues = self.ttis_taken, self.start["cells"], "queued_bytes" in self._gathered
        self.end_ns = ttis * self.tti_ns
        self.users = self._users()
        check(self.users["seat"], len(self.users["seat"]))

        self.rate_bps = self._by_tti_and_seat(columns["rate_bps"])[:ttis]
        self.queued_bytes = np.broadcast_to(np.int64(0), self.rate_bps.shape)
        if has_queues:
            self.queued_bytes = self._by_tti_and_seat(columns["queued_bytes"])[:ttis]
        self.activity = self._by_tti_and_seat(columns["activity"])[:ttis] if "activity" in columns else None
        usage = columns["usage"].reshape(taken, cells, len(USAGE))[:ttis]
        self.cells: Columns = {key: usage[..., index] for index, key in enumerate(USAGE)}
        self.cells["link"] = columns["link"].reshape(-1, cells, len(LINK_COUNTS))[:ttis]
        if self.is_uplink:
            self.power_w = self._by_tti_and_seat(columns["power_w"])[:ttis]
            senders = columns["senders"].reshape(taken, cells, len(SENDERS))[:ttis]
            self.cells |= {key: senders[..., index] for index, key in enumerate(SENDERS)}
            self.cells["interference_over_thermal"] = columns["interference"].reshape(taken, cells)[:ttis]
            check(self.power_w, np.inf)
        self.packets = self._packets(columns)
        is_written = columns["write_time_ns"] < self.end_ns
        self.writes: Columns = {key: columns[f"write_{key}"][is_written] for key in WRITE_KEYS}
        is_logged = columns["sender_time_ns"] <= self.end_ns
        self.senders: Columns = {key: columns[f"sender_{key}"][is_logged] for key in SENDER_KEYS}
        check(self.rate_bps, np.inf)
        check(self.users["cell"], cells)
        check(self.packets["user"], len(self.users["seat"]))
        check(self.packets["flow"], max(map(len, self.start["flows"])))
        check(columns["outcome"], len(OUTCOMES))
        del self._gathered, self._seats, self._columns, self._appends, self._views

    @property
    def _ttis_told(self) -> int:
        """In a log that was cut short, what arrived during a TTI may have been due after it."""
        if "queued_bytes" in self._gathered and "end" not in self.events:
            return max(self._ttis_with_packets_settled - 1, 0)
        return self.ttis_taken

    def grants(self) -> Columns:
        """The GRANT_COLUMNS of every TTI whose grants were logged, less `beam` if there are none."""
        kinds = {key: kind for key, kind in GRANT_COLUMNS.items() if self.has_beams or key != "beam"}
        return self._joined(self.grant_events, kinds)

    def blocks(self) -> Columns:
        """The BLOCK_COLUMNS of every TTI, if `log.grants` was set."""
        events = (event["blocks"] | {"tti": event["tti"]} for event in self.grant_events if "blocks" in event)
        return self._joined(events, BLOCK_COLUMNS)

    def _joined(self, events: Iterable[LogEvent], kinds: Mapping[str, type]) -> Columns:
        parts = [self._grant_columns(event, kinds) for event in events]
        return {
            key: np.concatenate([np.zeros(0, kind), *(part[key] for part in parts if part)])
            for key, kind in kinds.items()
        }

    def grants_of(self, tti: int | None) -> Columns:
        """Those of one TTI, or else of the last that had any. Empty if there are none."""
        events = self.grant_events
        indices = range(len(events))[::-1]
        if tti is not None and len(events) > 1:  # then every TTI has an event
            indices = range(len(events))[tti : tti + 1]
        found = (
            self._grant_columns(event)
            for event in map(events.__getitem__, indices)
            if tti in (None, event["tti"])
        )
        return next(filter(None, found), {})

    def _grant_columns(self, event: LogEvent, kinds: Mapping[str, type] = GRANT_COLUMNS) -> Columns:
        if event["tti"] >= len(self.rate_bps) or not (count := len(event["user"])):
            return {}
        return {
            key: np.broadcast_to(np.asarray(event.get(key, 0), kind), count) for key, kind in kinds.items()
        }

    def _gather(self, event: LogEvent, *keys: str, prefix: str = "") -> None:
        """The first key has a list. Each other has one as long, or one value for all."""
        count = len(event[keys[0]])
        for key in keys:
            column, values = self._gathered[prefix + key], event[key]
            if isinstance(values, np.ndarray):
                column.frombytes(values.astype(column.typecode, copy=False).tobytes())
            elif isinstance(values, list) and len(values) == count:
                column.fromlist(values)
            else:
                column.extend(array(column.typecode, [values]) * count)

    def _by_tti_and_seat(self, values: NDArray[Any]) -> NDArray[Any]:
        """A TTI's row ends at the last seat that anyone had taken by then."""
        width = max(self._seats[-1] if self._seats else 0, int(self.users["seat"].max(initial=-1)) + 1)
        if len(values) == len(self._seats) * width:
            return values.reshape(len(self._seats), width)
        rows = np.zeros((len(self._seats), width), values.dtype)
        rows[np.arange(width) < np.array(self._seats)[:, None]] = values
        return rows

    def _users(self) -> Columns:
        rows = [(user["group"], seat, user["cell"], 0) for seat, user in enumerate(self.start["users"])]
        for event in self.events.pop("joined", ()):
            if event["user"] != len(rows):
                raise ValueError
            if event["time_ns"] < self.end_ns or self.complete:
                rows.append((event["group"], event["seat"], event["cell"], event["time_ns"]))
            else:
                break
        columns = np.array(rows, np.int64).reshape(-1, 4).T
        users = dict(zip(("group", "seat", "cell", "joined_ns"), columns, strict=True))
        users["left_ns"] = np.full(len(rows), NEVER_NS)
        for event in self.events.pop("left", ()):
            if event["time_ns"] <= self.end_ns and event["user"] < len(rows):
                users["left_ns"][event["user"]] = event["time_ns"]
        return users

    def _packets(self, columns: Columns) -> Columns:
        """They are numbered in the order in which their arrivals are logged."""
        packets = {key: columns[key] for key in ("user", "flow", "arrival_ns", "size_bytes", "message")}
        packets["ended_ns"] = np.full(len(packets["user"]), self.end_ns)
        packets["outcome"] = np.zeros(len(packets["user"]), np.int8)
        packets["ended_ns"][columns["packet"]] = columns["time_ns"]
        packets["outcome"][columns["packet"]] = columns["outcome"]
        for flag in PACKET_FLAGS:
            packets[f"is_{flag}"] = np.zeros(len(packets["user"]), bool)
            packets[f"is_{flag}"][columns[flag]] = True
        for key in columns.keys() & PACKET_SPANS:
            packets[key] = np.zeros(len(packets["user"]), np.int32)
            packets[key][columns["packet"]] = columns[key]
        if "acknowledged" in self.events:
            packets["acknowledged_ns"] = np.full(len(packets["user"]), self.end_ns)
            packets["acknowledged_ns"][columns["acknowledged_packet"]] = columns["acknowledged_time_ns"]
        if receive_ns := to_ns(self.start["scenario"]["link"].get("receive_processing_s", 0)):
            received_ns = packets["ended_ns"] - receive_ns * (packets["outcome"] == DELIVERED)
            packets["received_ns"] = np.where(packets["outcome"] == QUEUED, NEVER_NS, received_ns)
        ends_later = packets["ended_ns"] > self.end_ns
        packets["ended_ns"][ends_later], packets["outcome"][ends_later] = self.end_ns, QUEUED
        if not self.complete:
            has_arrived = packets["arrival_ns"] < self.end_ns
            packets = {key: values[has_arrived] for key, values in packets.items()}
        return packets
