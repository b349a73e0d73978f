"""Writing a run's log as the run goes."""

import io
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import orjson
import structlog

from noma_des.core.errors import InputError, WriteError
from noma_des.eventlog import EVENTS_FILE

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE


def fresh_folder(parent: Path, name: str) -> Path:
    """A path under `parent`, named after `name` and the time, that no other process can be given."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{name[:100]}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if not (isinstance(error, FileExistsError) and parent.is_dir()):
                raise InputError(
                    f"cannot make {folder}: {error.strerror}. Give another folder with --out."
                ) from None
        else:
            break
    return folder


def _claim(folder: Path) -> BinaryIO:
    taken = InputError(f"{folder} is already in use, and a run never overwrites. Give a new or empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise taken
        return (folder / EVENTS_FILE).open("xb", buffering=1 << 16)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Give another folder.") from None


def _render(_logger: Any, _method: str, event: Any) -> bytes:
    return orjson.dumps(event, default=_plain, option=_OPTIONS)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


class EventLog(structlog.BoundLoggerBase):
    """A structlog logger of our own: the host program's logging set-up is neither read nor changed."""

    def __init__(self) -> None:
        super().__init__(None, [_render], {"event": None})  # the context puts "event" first on each line
        self.folder: Path | None = None
        self.file: BinaryIO = io.BytesIO()

    def emit(self, event: str, /, **fields: Any) -> None:
        (line,), _ = self._process_event("info", event, fields)
        try:  # not by `_attempt`: this runs in every TTI
            self.file.write(line)
        except OSError as error:
            raise self._failure(error) from None

    @contextmanager
    def opened(self, folder: Path | None) -> Iterator[None]:
        """Log into `folder`, or into memory. However the run ends, what it logged is kept."""
        if folder is None:
            yield
            return
        self.folder, self.file = folder, _claim(folder)
        try:
            yield
        finally:
            self._attempt(self.file.close)

    def flush(self) -> None:
        self._attempt(self.file.flush)

    def attach(self, path: Path, content: bytes) -> None:
        self._attempt(path.write_bytes, content)

    def _attempt(self, write: Callable[..., object], *content: bytes) -> None:
        try:
            write(*content)
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> WriteError:
        cure = "What is logged so far can be analysed. Free some space, and run again."
        return WriteError(f"cannot write in {self.folder}: {error.strerror}. {cure}")
