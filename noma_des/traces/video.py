"""The three layouts of video frame traces, told apart by where the frame's type stands."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.headers import SIZE, TIME
from noma_des.traces.numbers import floats, is_number, refuse_rows
from noma_des.traces.options import DecimalMark
from noma_des.traces.rows import Column
from noma_des.traces.table import Table

_FRAME_TYPE = re.compile(r"IDR|[IPBH]|S[IP]?|PB", re.IGNORECASE)
_FRAME_GAP_NS = (10**6, 2 * 10**9)  # from 1,000 frames a second to one in two seconds


@dataclass(frozen=True)
class VideoLayout:
    format: str
    widths: range
    frame_type: int
    time: int
    time_unit: str
    size: int
    size_unit: str
    packets: int | None = None


_LAYOUTS = (
    VideoLayout("video-ns3", range(4, 5), frame_type=1, time=2, time_unit="ms", size=3, size_unit="bytes"),
    VideoLayout(
        "video-evalvid",
        range(5, 6),
        frame_type=1,
        time=4,
        time_unit="s",
        size=2,
        size_unit="bytes",
        packets=3,
    ),
    VideoLayout("video-asu", range(4, 99), frame_type=2, time=1, time_unit="ms", size=3, size_unit="bits"),
)


def video_layout(table: Table) -> VideoLayout | None:
    """The layout of the first row, unless a header puts the time or the size elsewhere."""
    row = table.layout.first_row
    for layout in _LAYOUTS:
        if (
            len(row) in layout.widths
            and len(row) == table.width
            and is_number(row[0])
            and _FRAME_TYPE.fullmatch(row[layout.frame_type])
            and table.candidates(TIME) in ([], [layout.time])
            and table.candidates(SIZE) in ([], [layout.size])
        ):
            return layout
    return None


def check_packet_counts(column: Column, size_bytes: NDArray[np.int64], mark: DecimalMark) -> None:
    """An ns-3 trace with one more column looks like EvalVid's, but for this."""
    refuse_rows(
        column,
        floats(column, mark) > np.maximum(size_bytes, 1),
        "is more packets than the frame has bytes, so this is not EvalVid's layout. "
        "Set time_column, size_column and their units.",
    )


def sending_times_ns(layout: VideoLayout, types: Column, time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    """Frames are listed as they are sent, but with the times at which they are shown."""
    if layout.format == "video-asu":
        sent_ns, rule = np.sort(time_ns), "The n-th frame leaves at the n-th smallest time."
    else:
        is_b = np.array([cell in ("B", "b") for cell in types.cells])
        steps_ns = np.diff(time_ns[~is_b])
        if np.count_nonzero(steps_ns < 0) > max(2, len(steps_ns) / 4):
            raise types.file.error(
                f"its times do not rise, so this is not the layout {layout.format}. "
                "Set time_column and size_column."
            )
        reference = np.maximum.accumulate(np.where(is_b, 0, np.arange(len(is_b))))
        sent_ns = np.maximum(time_ns, time_ns[reference])
        rule = "A B frame leaves with the frame before it, if that is shown later."
    if (sent_ns != time_ns).any():
        types.file.note(rule)
    return sent_ns


def check_frame_rate(column: Column, time_ns: NDArray[np.int64], unit: str) -> None:
    """Catch a trace that has a layout's columns but not its unit of time."""
    gaps_ns = np.diff(np.unique(time_ns))
    gap_ns = np.sort(gaps_ns)[(len(gaps_ns) - 1) // 2] if len(gaps_ns) else 0
    if gap_ns and not _FRAME_GAP_NS[0] <= gap_ns <= _FRAME_GAP_NS[1]:
        raise column.file.error(
            f"in {unit}, the times give {1e9 / gap_ns:.3g} frames a second. Set time_unit.", column.title
        )
