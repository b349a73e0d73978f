"""When packets arrive, from a column that holds either their times or the gaps between them."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.headers import GAP, TIME, words
from noma_des.traces.numbers import floats, refuse_rows
from noma_des.traces.options import DecimalMark
from noma_des.traces.rows import MISSING, Column
from noma_des.traces.times import ENOUGH_ROWS, LONGEST_S, NS_DIGITS, numeric, times_ns
from noma_des.traces.units import unit_of

_GAPS_IN_PROSE = re.compile(
    r"inter.?(?:arrival|packet|frame)|\b(?:gap|delta|interval|iat)s?\b"
    r"|(?:since|until|to) (?:the )?(?:next|prev|last)",
    re.IGNORECASE,
)
_CURE = 'Set time_kind to "gap-before" or "gap-after" if they are gaps between packets, or else to "instant".'


def kind_of(column: Column) -> str:
    """The user's `time_kind`, or else what the column's name says."""
    if "time_kind" in column.file.options:
        return str(column.file.options["time_kind"])
    found = words(column.label)
    if not (GAP.is_named_in(found) and numeric(column)):
        return "instant"
    return "gap-after" if "next" in found else "gap-before"


def with_open_end_filled(column: Column) -> Column:
    """The first packet has no gap before it, and the last none after it, so that cell may be empty."""
    end = {"gap-before": 0, "gap-after": -1}.get(kind_of(column))
    if end is not None and column.cells[end].lower() in MISSING:
        cells = column.cells.copy()
        cells[end] = "0"
        return replace(column, cells=cells)
    return column


def arrivals_ns(columns: dict[str, Column], mark: DecimalMark) -> tuple[NDArray[np.int64], bool]:
    """The packets' times in the file's order, and whether they were absolute."""
    column = columns["time"]
    if (kind := kind_of(column)) != "instant":
        return _add_up(column, mark, kind), False
    time_ns, absolute = times_ns(columns, mark)
    if "time_kind" not in column.file.options:
        _doubt_instants(column, time_ns, absolute)
    return time_ns, absolute


def _add_up(column: Column, mark: DecimalMark, kind: str) -> NDArray[np.int64]:
    file = column.file
    if not numeric(column):
        file.refuse_options("the times are clock times", "time_kind")
    file.refuse_options("the times are numbers, not dates", "date_order")
    gaps = floats(column, mark)
    refuse_rows(column, (gaps < 0) | (gaps > 1e20), "is no possible gap. Correct the cell or remove the row.")
    if (
        "time_kind" not in file.options
        and len(np.unique(gaps)) >= 4 * ENOUGH_ROWS
        and (np.diff(gaps) >= 0).all()
    ):
        raise file.error(f"its name suggests gaps, but its values only rise. {_CURE}", column.title)
    unit = unit_of(TIME, column, "s")
    if unit is None and gaps.mean() >= 1:
        raise file.error("its gaps have no unit, and are long for seconds. Set time_unit.", column.title)
    gaps_ns = gaps * 10 ** NS_DIGITS[unit or "s"]
    sums_ns = np.cumsum(gaps_ns if kind == "gap-before" else np.append(0, gaps_ns[:-1]))
    refuse_rows(
        column, sums_ns > LONGEST_S * 1e9, "brings the sum of the gaps to years. Correct it, or time_unit."
    )
    file.note(f"Times are gaps {kind.removeprefix('gap-')} each packet, in {unit or 's'}.")
    return np.asarray(np.rint(sums_ns), dtype=np.int64)


def _doubt_instants(column: Column, time_ns: NDArray[np.int64], absolute: bool) -> None:
    """Times advance down a file, or through each flow in it. Gaps stay about one value."""
    file, rows, steps = column.file, len(time_ns), np.diff(time_ns)
    typical = np.median(time_ns)
    distances = np.abs(time_ns - typical)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    is_mentioned = bool(_GAPS_IN_PROSE.search(" ".join(file.prose)))
    if rows > 2 and (typical or absolute) and np.mean(distances == 0) >= 0.9:
        sign, is_sure = "nearly all its values are equal", rows >= ENOUGH_ROWS
    elif absolute:
        return
    elif 4 * min(rises, falls) >= max(rises, falls, 1) and 2 * np.abs(steps).mean() > distances.mean():
        sign = "its values rise and fall as gaps do"
        is_bunched = rows > 3 and float(np.mean(distances <= 0.2 * typical)) >= 0.75
        is_sure = is_mentioned or is_bunched or (rows >= ENOUGH_ROWS and not _could_be_shuffled(time_ns))
    elif (not steps.all() or falls or rows < 4) and is_mentioned:
        sign, is_sure = "a title or comment mentions gaps", 4 * falls >= rises
    else:
        return
    if is_sure:
        raise file.error(f"{sign}. {_CURE}", column.title)
    file.warn(f"The times in {column.title} are read as instants, though {sign}. {_CURE}")


def _could_be_shuffled(time_ns: NDArray[np.int64]) -> bool:
    """Whether they spread evenly over more than a second, by Kolmogorov's test at 0.1%."""
    shares = np.sort(time_ns) / time_ns.max()
    distance = np.abs(shares - np.linspace(0, 1, len(shares))).max()
    return bool(np.ptp(time_ns) > 1e9 and distance < 1.95 / np.sqrt(len(shares)))
