"""Where a run's events go: to JSON Lines on disk, or straight to arrays in memory."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
import structlog

from noma_des.core import limits
from noma_des.core.errors import InputError, WriteError
from noma_des.eventlog.folders import create_log
from noma_des.eventlog.recording import Columns, Recording

GATHERED_EVENTS = (
    "arrivals",
    "departures",
    "writes",
    "acknowledged",
    "senders",
)  # which the recording copies into its columns
PLAIN_EVENTS = ("grants", "positions", "joined", "left")  # of numbers, or arrays of them


class Recorder:
    """What the simulation reports to. This one keeps nothing."""

    folder: Path | None = None

    def open(self) -> None:
        """Called once the run is set up, so that a mistake in it leaves no folder behind."""

    def emit(self, event: str, /, **fields: Any) -> None:
        """Any event but a TTI. The caller may reuse its arrays afterwards."""

    def tti(self, tti: int, columns: Columns, is_uplink: bool = False) -> None:
        """The contiguous arrays of one TTI, by their names in the log. Other arrays come in another dict."""

    def attach(self, name: str, content: bytes) -> None:
        """A file to keep beside the log."""

    def flush(self) -> None:
        """Make what is logged so far survive a kill."""

    def close(self) -> None:
        """However the run ended."""


class UplinkRecorder(Recorder):
    """Marks what the uplink's parts report as theirs."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder

    def emit(self, event: str, /, **fields: Any) -> None:
        self._recorder.emit(event, direction="up", **fields)

    def tti(self, tti: int, columns: Columns, is_uplink: bool = True) -> None:
        self._recorder.tti(tti, columns, is_uplink)


class ArrayRecorder(Recorder):
    """Fills in the same `recording` as reading a log would, without the text in between."""

    recording: Recording
    _event_bytes = 0  # roughly, of the events that it keeps one by one

    def emit(self, event: str, /, **fields: Any) -> None:
        fields["event"] = event
        if event == "start":
            self.recording = Recording(orjson.loads(_render(fields)))
        elif event in GATHERED_EVENTS:
            self.recording.take(fields)
        else:
            if event in PLAIN_EVENTS:
                fields = {
                    key: one.copy() if isinstance(one, np.ndarray) else one for key, one in fields.items()
                }
            else:  # the others pass through JSON, which settles what users' values become
                fields = orjson.loads(text := _render(fields))
                self._event_bytes += len(text)
            kept = fields, *fields.values(), *fields.get("blocks", {}).values()
            self._event_bytes += sum(map(sys.getsizeof, kept))
            self.recording.take(fields)
        if event == "end":
            self.recording.close()

    def tti(self, tti: int, columns: Columns, is_uplink: bool = False) -> None:
        ((is_uplink and self.recording.uplink) or self.recording).take_tti(columns)

    def flush(self) -> None:
        """How many packets, records or grants a run will have cannot be told before it."""
        if self.recording.gathered_bytes + self._event_bytes > limits.LOG_BYTES_IN_MEMORY:
            raise InputError(
                f"duration_s: after {self.recording.ttis_taken:,} TTIs the log is over the limit of "
                f"{limits.LOG_BYTES_IN_MEMORY:,} bytes for a run in memory. Shorten it, or let it have fewer "
                "packets, records or logged grants."
            )


class _Logger(structlog.BoundLoggerBase):
    """A structlog logger of our own: the host program's logging set-up is neither read nor changed."""

    def __init__(self) -> None:
        # The context puts "event" first on each line.
        super().__init__(None, [lambda _logger, _method, event: _render(event)], {"event": None})

    def line(self, event: str, fields: dict[str, Any]) -> bytes:
        (line,), _ = self._process_event("info", event, fields)
        return line  # type: ignore[no-any-return]


class LogRecorder(Recorder):
    """Writes a run's folder as the run goes."""

    folder: Path
    _file: BinaryIO

    def __init__(self, folder: Path) -> None:
        self.folder, self._logger = folder, _Logger()

    def open(self) -> None:
        self._file = create_log(self.folder)

    def emit(self, event: str, /, **fields: Any) -> None:
        self._attempt(self._file.write, self._logger.line(event, fields))

    def tti(self, tti: int, columns: Columns, is_uplink: bool = False) -> None:
        """What is counted by cell is written as its total, and in a network also under `cells`."""
        fields: dict[str, Any] = dict(columns)
        usage, link = fields.pop("usage"), fields.get("link")
        if len(usage) > 1:
            fields["cells"] = {"usage": usage, "link": link}
        if link is not None:
            fields["link"] = link.sum(axis=0) if len(usage) > 1 else link[0]
        used, power = (usage.sum(axis=0) if len(usage) > 1 else usage[0]).tolist()
        direction = {"direction": "up"} if is_uplink else {}
        self.emit("tti", **direction, tti=tti, **fields, subbands_used=int(used), power=power)

    def attach(self, name: str, content: bytes) -> None:
        self._attempt((self.folder / name).write_bytes, content)

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def close(self) -> None:
        self._attempt(self._file.close)

    def _attempt(self, write: Callable[..., object], *content: bytes) -> None:
        try:
            write(*content)
        except OSError as error:
            cure = "What is logged so far can be analysed. Free some space, and run again."
            raise WriteError(f"cannot write in {self.folder}: {error.strerror}. {cure}") from None


def check_record(fields: dict[str, Any], columns: Iterable[str]) -> None:
    """The `fields` that a user's code records must leave room for the `columns` that say when and where."""
    if taken := fields.keys() & columns:
        raise InputError(
            f"recorded {min(taken)}, which every record has already. Rename it, or leave it out."
        )


def _render(event: Any) -> bytes:
    try:
        return orjson.dumps(event, _plain, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
    except TypeError as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # a step is too short to be `watched`
            raise error.__cause__ from None
        raise


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
