"""A trace file being read: its bytes or lines, its limits, and what we tell the user about it."""

import codecs
import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from noma_des.core import limits
from noma_des.core.errors import InputError
from noma_des.traces.compression import DAMAGE, PACKED, opener
from noma_des.traces.options import check_options, options_of

HEAD_LINES = 200  # a header or the first data must come within this many lines that are not blank
_CHUNK = 1 << 16
_NO_CONTENT = ' \t\xa0,;|"-'  # empty cells, or a rule of dashes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOREIGN = {
    (*PACKED, b"\x28\xb5\x2f\xfd"): "it is compressed twice, or with zstd. Unpack it first.",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "it is a workbook or an archive. Save the table as CSV.",
}
NOT_A_TRACE = "Give a table, a capture, or another format that the manual's page on traces lists."


class TraceFile:
    """`options` are those that the user set. `prose` collects the titles and comments around the data."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path = path
        self.options = options
        self.prose: list[str] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if not path.is_file():
            raise self.error(f"{'not a file' if path.exists() else 'no such file'}. Check the path.")
        if (size := path.stat().st_size) > limits.TRACE_BYTES:
            raise self.error(f"{size:,} bytes is over the limit of {limits.TRACE_BYTES:,}. Use a part of it.")
        self._open = opener(path)
        if self._open is not open:
            self._check_packed()
        with self.open() as stream:
            self.start = stream.read(4096)

    def open(self) -> BinaryIO:
        stream: BinaryIO = self._open(self.path, "rb")
        return stream

    def _check_packed(self) -> None:
        """A small file may unpack to any size, so count before anything is held."""
        size = 0
        try:
            with self.open() as stream:
                while size <= limits.TRACE_BYTES and (chunk := stream.read(16 * _CHUNK)):
                    size += len(chunk)
        except DAMAGE:
            raise self.error("it is compressed, and cut off or damaged. Copy or pack it again.") from None
        if size > limits.TRACE_BYTES:
            raise self.error(
                f"unpacked, it is over the limit of {limits.TRACE_BYTES:,} bytes. Use a part of it."
            )

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.warnings.append(sentence)

    def error(self, problem: str, place: str | None = None) -> InputError:
        return InputError(f"{self.path}, {place}: {problem}" if place else f"{self.path}: {problem}")

    def too_many(self, things: str, limit: int | None = None) -> InputError:
        return self.error(
            f"it has more than the limit of {limit or limits.TRACE_ROWS:,} {things}. Use a part of it."
        )

    def check_node_count(self, count: int) -> None:
        if count > limits.TRACE_NODES:
            raise self.too_many("nodes", limits.TRACE_NODES)

    def refuse_options(self, reason: str, *names: str) -> None:
        for name in names:
            if name in self.options:
                raise self.error(f"{name} does not apply, because {reason}. Remove it.")

    def lines(self) -> Iterator[str]:
        with io.TextIOWrapper(self.open(), self._encoding) as stream:
            for line in stream:
                yield "\n" if line.startswith("```") else line.lstrip("\ufeff")  # pasted with its code fence

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """The first lines that are not blank, with their numbers."""
        numbered = ((number, line.rstrip("\n")) for number, line in enumerate(self.lines(), 1))
        head = list(islice((entry for entry in numbered if entry[1].strip(_NO_CONTENT)), HEAD_LINES))
        if not head:
            raise self.error("it is empty. Save or export it again.")
        return head

    @cached_property
    def _encoding(self) -> str:
        for signatures, problem in _FOREIGN.items():
            if self.start.startswith(signatures):
                raise self.error(problem)
        if self.start[257:263] in (b"ustar\0", b"ustar "):
            raise self.error("it is a tar archive. Extract the trace from it.")
        for encoding in self._likely_encodings():
            try:
                self._check_text(encoding)
            except UnicodeError:
                continue
            if encoding != "utf-8":
                self.note(f"The text is read as {encoding.upper()}.")
            return encoding
        raise self.error("its text is cut off or damaged. Save it again as UTF-8.")

    def _likely_encodings(self) -> list[str]:
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if self.start.startswith(mark):
                return [encoding]
        for parity, encoding in enumerate(["utf-16-be", "utf-16-le"]):
            if self.start[parity::2].count(0) > 0.4 * len(self.start):
                return [encoding]
        return ["utf-8", "cp1252", "latin-1"]

    def _check_text(self, encoding: str) -> None:
        """One fast pass, so that a binary or oversized file is refused before any of it is held."""
        lines = 0
        with io.TextIOWrapper(self.open(), encoding) as stream:
            while chunk := stream.read(_CHUNK):
                if not lines and sum(character < "\t" for character in chunk) > 0.02 * len(chunk) + 1:
                    raise self.error(f"it is neither text nor a known capture. {NOT_A_TRACE}")
                if len(chunk) == _CHUNK and "\n" not in chunk:
                    raise self.error(
                        f"it is over {_CHUNK:,} characters long. {NOT_A_TRACE}", f"line {lines + 1}"
                    )
                lines += chunk.count("\n")
                if lines > limits.TRACE_ROWS + 1:  # and a header
                    raise self.too_many("rows")


@contextmanager
def open_trace(path: Path, given: Mapping[str, Any], *readers: Callable[..., object]) -> Iterator[TraceFile]:
    """The file, with the `given` options checked against the signatures of `readers`."""
    check_options(path, {name: hint for read in readers for name, hint in options_of(read).items()}, given)
    try:
        yield TraceFile(Path(path), {name: value for name, value in given.items() if value is not None})
    except OSError as error:
        raise InputError(
            f"{path}: cannot read it ({error.strerror}). Check the path and its permissions."
        ) from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Use a part of it.") from None


def quote(text: str) -> str:
    """The user's text, short and free of control characters, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
