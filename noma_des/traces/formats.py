"""Telling a file's format from its content."""

import re
from itertools import pairwise
from typing import Literal

from noma_des.traces.captures import is_capture
from noma_des.traces.file import TraceFile
from noma_des.traces.mahimahi import is_mahimahi
from noma_des.traces.markup import is_markup
from noma_des.traces.ns2 import is_ns2
from noma_des.traces.packets import ENDS

Kind = Literal["traffic", "motion", "link"]

# Each format that is no table: its test, its kind, what it holds, and the options that apply.
# Those that are not read as lines come first.
_FORMATS = {
    "capture": (is_capture, "traffic", "captured packets", ENDS),
    "xml": (is_markup, "motion", "XML", ("position_unit", "base_station_deg", "skip_s")),
    "ns-2": (is_ns2, "motion", "ns-2 movements", ("position_unit", "skip_s")),
    "mahimahi": (is_mahimahi, "link", "one column, like a Mahimahi link", ()),
}
_USES = {"traffic": "a traffic trace", "motion": "a mobility trace", "link": "a channel_trace"}
_JSON = re.compile(rb'[^\w{[]*(?:\{\s*"|\[\s*(?:[\[{]|[\d.]+\s*,))')


def format_of(file: TraceFile) -> tuple[str, str | None]:
    """The format and the kind of trace in it. A "table" may hold any kind."""
    if _JSON.match(file.start.replace(b"\0", b"")):
        raise file.error(
            "it is JSON, such as a video's manifest, and no table. Save its times and values as CSV. "
            "A manifest has no times: give its bit rates to the video model, as ladder_bps."
        )
    for name, (fits, kind, *_) in _FORMATS.items():
        if fits(file):
            return name, kind
    if "time_column" not in file.options and _is_bonnmotion(file):
        raise file.error(
            "it has BonnMotion's own layout, with all of a node's waypoints on one line. "
            "Convert it to ns-2 movements with `bm NSFile`, or set time_column if it is a table."
        )
    return "table", None


def _is_bonnmotion(file: TraceFile) -> bool:
    """Whether each line is a run of time, x, y (and perhaps z) from time 0."""
    try:
        nodes = [list(map(float, line.split())) for _, line in file.head if not line.startswith("#")]
    except ValueError:
        return False
    return any(
        max(map(len, nodes), default=0) > width
        and all(len(row) % width == 0 and row[:1] == [0] for row in nodes)
        and all(before <= after for row in nodes for before, after in pairwise(row[::width]))
        for width in (3, 4)
    )


def expect(file: TraceFile, wanted: Kind) -> str:
    """The format, having checked that it can hold the wanted kind and that the options apply to it."""
    name, kind = format_of(file)
    if kind is not None:
        *_, holds, options = _FORMATS[name]
        if kind != wanted:
            raise file.error(
                f"it holds {holds}, not {wanted}. Use it as {_USES[kind]}, or give another file."
            )
        file.refuse_options(
            f"the file holds {holds}", *(each for each in file.options if each not in options)
        )
    return name
