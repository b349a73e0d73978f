"""Compressed files, which are read as a stream and never unpacked to disk."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

_UNPACKERS: dict[tuple[bytes, ...], Callable[..., Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
PACKED = tuple(signature for signatures in _UNPACKERS for signature in signatures)
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)


def opener(path: Path) -> Callable[..., Any]:
    """What gives the content when called with `(path, "rb")`: `open`, unless the file is compressed."""
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((unpack for signatures, unpack in _UNPACKERS.items() if start.startswith(signatures)), open)
