"""Reading a log of any released format. Nothing in it is ever run."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson

from noma_des.core.errors import InputError
from noma_des.core.versions import earlier_version_notes
from noma_des.eventlog import FORMAT, LINK_COUNTS, SENDERS, USAGE
from noma_des.eventlog.recording import LogEvent, Recording

MAX_LINE_BYTES = 1 << 28
JUDGED_BEFORE_0_2 = {  # when a log did not say so, the built-in model's name decided
    **dict.fromkeys(("xr", "cloud-gaming"), "frames"),
    **dict.fromkeys(("file", "ftp2", "ftp3"), "files"),
    **{"voip": "voice", "gaming": "game", "web": "pages", "video": "video"},
}
GRANTS = b'{"event":"grants"'
UPLINKS_GRANTS = GRANTS + b',"direction"'


def read_log(path: Path) -> Recording:
    """The closed Recording of an `events.jsonl`, whether or not its run finished."""
    try:
        with path.open("rb") as file:
            return _read(file, path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a folder that a run wrote.") from None


def _read(file: BinaryIO, path: Path) -> Recording:
    start, number = _header(file.readline(MAX_LINE_BYTES), path), 1
    try:
        recording = Recording(_with_later_fields(start))
        grants, uplinks_grants = _GrantLines(path.absolute(), []), _GrantLines(path.absolute(), [])
        seats = len(start["users"])
        notes = earlier_version_notes("This run was simulated", start["versions"], start["format"])
        start["warnings"] = [*notes, *start.get("warnings", ())]
        for number, line in enumerate(_whole_lines(file), 2):  # noqa: B007 - the message below uses it
            if line.startswith(GRANTS):
                own = uplinks_grants if line.startswith(UPLINKS_GRANTS) else grants
                own.lines.append((file.tell() - len(line), zlib.crc32(line)))
            elif (event := orjson.loads(line))["event"] == "tti":
                _take_tti(recording.uplink or recording if "direction" in event else recording, event, seats)
            else:
                seats = max(seats, event["seat"] + 1) if event["event"] == "joined" else seats
                recording.take(_with_later_fields(event))
        recording.grant_events = grants
        if recording.uplink:
            recording.uplink.grant_events = uplinks_grants
        recording.close(_check_range)
    except (ValueError, TypeError, LookupError, OverflowError, AttributeError):
        cure = "Restore the file, or run the scenario again."
        raise InputError(f"{path}: line {number} is damaged. {cure}") from None
    return recording


def _check_range(values: Any, end: float) -> None:
    if values.size and not 0 <= values.min() <= values.max() < end:
        raise ValueError


def _take_tti(recording: Recording, event: LogEvent, seats: int) -> None:
    if event["tti"] != recording.ttis_taken:
        raise ValueError
    cells = event.get("cells") or {"usage": [event["subbands_used"], event.get("power", np.nan)]} | event
    count = recording.start["cells"]
    columns = {
        "rate_bps": np.array(event["rate_bps"], float).reshape(seats),
        "usage": np.array(cells["usage"], float).reshape(count, len(USAGE)),
    }
    if event.get("queued_bytes") is not None:
        columns["queued_bytes"] = np.array(event["queued_bytes"], np.int64).reshape(seats)
    if "activity" in event:
        columns["activity"] = np.array(event["activity"], np.uint8).reshape(seats)
    if cells.get("link") is not None:
        columns["link"] = np.array(cells["link"], np.int64).reshape(count, len(LINK_COUNTS))
    if recording.is_uplink:
        columns["power_w"] = np.array(event["power_w"], float).reshape(seats)
        columns["senders"] = np.array(event["senders"], float).reshape(count, len(SENDERS))
        columns["interference"] = np.array(event["interference"], float).reshape(count)
    recording.take_tti(columns)


def _with_later_fields(event: LogEvent) -> LogEvent:
    """Format 1 had one cell, whose users all stayed and had one flow each."""
    if event["event"] in ("arrivals", "record"):
        event.setdefault("flow", 0)
    elif event["event"] == "positions":
        event.setdefault("user", list(range(len(event["x_m"]))))
    elif event["event"] == "start" and event["format"] == 1:
        budgets_s = {user["group"]: user["delay_budget_s"] for user in event["users"]}
        event["cells"], event["users"] = 1, [user | {"cell": 0} for user in event["users"]]
        event["flows"] = [
            [{"name": "flow 0", "traffic": group["traffic"]["model"], "delay_budget_s": budgets_s.get(index)}]
            for index, group in enumerate(event["scenario"]["users"])
        ]
    if event["event"] == "start":
        for flow in (flow for flows in event["flows"] for flow in flows):
            flow.setdefault("judged_as", JUDGED_BEFORE_0_2.get(flow["traffic"], "none"))
            flow.setdefault("is_trace", flow["traffic"] == "trace")
    return event


@dataclass
class _GrantLines(Sequence[LogEvent]):
    """Grants are large, so they are read on demand, and must then still be those of this run."""

    path: Path
    lines: list[tuple[int, int]]  # offset and checksum

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        offset, checksum = self.lines[index]
        with self.path.open("rb") as file:
            file.seek(offset)
            line = file.readline(MAX_LINE_BYTES)
        if zlib.crc32(line) != checksum:
            raise InputError(
                f"{self.path}: has changed since this run was opened, so its grants are gone. "
                "Give each run a folder of its own, or open this one again with load_run."
            )
        return orjson.loads(line)


def _whole_lines(file: BinaryIO) -> Iterator[bytes]:
    """All but a last line that a kill or a full disk cut short."""
    while (line := file.readline(MAX_LINE_BYTES)).endswith(b"\n"):
        yield line
    if len(line) == MAX_LINE_BYTES:
        raise ValueError


def _header(line: bytes, path: Path) -> LogEvent:
    try:
        start: LogEvent = orjson.loads(line)
        is_ours = start["event"] == "start" and start["program"] == "noma_des" and start["format"] >= 1
    except (ValueError, TypeError, KeyError):
        is_ours = False
    if not is_ours:
        raise InputError(
            f"{path}: line 1 is not the start of a noma_des log. Give a folder that a run wrote."
        )
    if start["format"] > FORMAT:
        raise InputError(
            f"{path}: has format {start['format']}, and this version reads up to {FORMAT}. Upgrade noma_des."
        )
    return start
