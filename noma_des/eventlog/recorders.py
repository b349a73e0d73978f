"""Where a run's events go: to JSON Lines on disk, or straight to arrays in memory."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
import structlog
from numpy.typing import NDArray

from noma_des.core.errors import WriteError
from noma_des.eventlog import USAGE
from noma_des.eventlog.folders import create_log
from noma_des.eventlog.recording import Recording

PLAIN_EVENTS = ("arrivals", "departures", "writes", "joined", "left")  # of numbers, or arrays of them
KEPT_EVENTS = ("grants", "positions")  # likewise, but the recording holds on to the arrays


class Recorder:
    """What the simulation reports to. This one keeps nothing."""

    folder: Path | None = None

    def open(self) -> None:
        """Called once the run is set up, so that a mistake in it leaves no folder behind."""

    def emit(self, event: str, /, **fields: Any) -> None:
        """Any event but a TTI. The caller may reuse its arrays afterwards."""

    def tti(
        self,
        tti: int,
        rate_bps: NDArray[np.float64],
        usage: NDArray[np.float64],
        queued_bytes: NDArray[np.int64] | None,
        link: NDArray[np.int64] | None,
    ) -> None:
        """Delivered rates and bytes held by seat, (cell, USAGE) and (cell, LINK_COUNTS)."""

    def attach(self, name: str, content: bytes) -> None:
        """A file to keep beside the log."""

    def flush(self) -> None:
        """Make what is logged so far survive a kill."""

    def close(self) -> None:
        """However the run ended."""


class ArrayRecorder(Recorder):
    """Fills in the same `recording` as reading a log would, without the text in between."""

    recording: Recording

    def emit(self, event: str, /, **fields: Any) -> None:
        fields["event"] = event
        if event == "start":
            self.recording = Recording(orjson.loads(_render(fields)))
        elif event in KEPT_EVENTS:
            self.recording.take({key: copy.copy(value) for key, value in fields.items()})
        else:  # the few small events pass through JSON, which settles what users' values become
            self.recording.take(fields if event in PLAIN_EVENTS else orjson.loads(_render(fields)))

    def tti(self, tti: int, rate_bps: Any, usage: Any, queued_bytes: Any, link: Any) -> None:
        self.recording.take_tti(rate_bps, usage, queued_bytes, link)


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

    def tti(self, tti: int, rate_bps: Any, usage: Any, queued_bytes: Any, link: Any) -> None:
        is_network = len(usage) > 1
        fields = dict(zip(USAGE, (usage.sum(axis=0) if is_network else usage[0]).tolist(), strict=True))
        fields["subbands_used"] = int(fields["subbands_used"])
        if queued_bytes is not None:
            fields["queued_bytes"] = queued_bytes
        if link is not None:
            fields["link"] = link.sum(axis=0) if is_network else link[0]
        if is_network:
            fields["cells"] = {"usage": usage, "link": link}
        self.emit("tti", tti=tti, rate_bps=rate_bps, **fields)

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


def _render(event: Any) -> bytes:
    return orjson.dumps(event, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
