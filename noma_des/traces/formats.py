"""Telling a file's format from its content."""

from typing import Literal

from noma_des.traces.captures import is_capture
from noma_des.traces.file import TraceFile
from noma_des.traces.mahimahi import is_mahimahi
from noma_des.traces.ns2 import is_ns2
from noma_des.traces.packets import ENDS

Kind = Literal["traffic", "motion", "link"]

# Each format that is no table: its test, its kind, and what it holds. The binary ones come first.
_FORMATS = {
    "capture": (is_capture, "traffic", "captured packets"),
    "ns-2": (is_ns2, "motion", "ns-2 movements"),
    "mahimahi": (is_mahimahi, "link", "one column, like a Mahimahi link"),
}
_USES = {"traffic": "a traffic trace", "motion": "a mobility trace", "link": "a channel_trace"}


def format_of(file: TraceFile) -> tuple[str, str | None]:
    """The format and the kind of trace in it. A "table" may hold any kind."""
    return next(((name, kind) for name, (fits, kind, _) in _FORMATS.items() if fits(file)), ("table", None))


def expect(file: TraceFile, wanted: Kind) -> str:
    """The format, having checked that it can hold the wanted kind and that the options apply to it."""
    name, kind = format_of(file)
    if kind is not None:
        holds = _FORMATS[name][2]
        if kind != wanted:
            raise file.error(
                f"it holds {holds}, not {wanted}. Use it as {_USES[kind]}, or give another file."
            )
        file.refuse_options(
            f"the file holds {holds}", *(option for option in file.options if option not in ENDS)
        )
    return name
