"""A table's times in nanoseconds: relative ones as they are given, absolute ones from the earliest."""

from dataclasses import replace
from decimal import Context, Decimal

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.clock import is_moment, is_time_of_day, moments_ns
from noma_des.traces.headers import DATE, TIME, Role
from noma_des.traces.numbers import floats, plain, refuse_rows
from noma_des.traces.options import DecimalMark
from noma_des.traces.rows import Column
from noma_des.traces.table import Table
from noma_des.traces.units import unit_of

LONGEST_S = 10**8  # three years: no trace lasts so long, so a later time is a date
ENOUGH_ROWS = 8  # fewer may show a pattern by chance, or by hand
NS_DIGITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
_EXACT_FLOAT_NS = 1e15  # below this, a float's error is far under a nanosecond
_UNIX_S = (9e8, 4e9)  # the years 1998 to 2096
_SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050


def choose_time(table: Table, default: int | None, stand_in: Role = DATE) -> dict[str, int]:
    """The time column, with the date column if it holds times of day. `stand_in` serves if no time fits."""
    dates = table.candidates(DATE)
    others = dates or table.candidates(stand_in)
    if default is None and not table.candidates(TIME) and len(others) == 1:
        default = others[0]
    time = table.choose(TIME, default)
    first = "".join(table.layout.first_row[time : time + 1])
    return (
        {"time": time, "date": dates[0]}
        if dates and dates != [time] and is_time_of_day(first)
        else {"time": time}
    )


def numeric(time: Column) -> list[Column]:
    """The time column if it holds numbers, to settle the decimal mark with the others."""
    return [] if is_moment(time.cells[0]) else [time]


def times_ns(
    columns: dict[str, Column], mark: DecimalMark, usual_unit: str | None = None
) -> tuple[NDArray[np.int64], bool]:
    """The times, and whether they were absolute. `usual_unit` is the one that the format has, if any."""
    column = columns["time"]
    if not numeric(column):
        column.file.refuse_options("the times are clock times", "time_unit")
        if "date" in columns:
            cells = [f"{date} {time}" for date, time in zip(columns["date"].cells, column.cells, strict=True)]
            column = replace(column, cells=cells)
        column.file.note("Times are dates or times of day.")
        return _from_earliest(column, moments_ns(column)), True

    column.file.refuse_options("the times are numbers, not dates", "date_order")
    values = floats(column, mark)
    if values[0] >= 0:  # loggers write -1 for a missing time
        refuse_rows(
            column, values < 0, "is negative, though the first time is not. Correct or remove the row."
        )
    refuse_rows(column, np.abs(values) > 1e20, "is too large for a time. Correct the cell or remove the row.")
    stated = unit_of(TIME, column, usual_unit or "s") or usual_unit
    unit = stated or _unstated_unit(column, values)
    column.file.note(f"Times are in {unit}." if stated else f"Times have no unit, and are read as {unit}.")
    digits = NS_DIGITS[unit]
    values *= 10**digits
    if (earliest := values.min()) < 0:
        column.file.warn(f"The times start at {earliest / 1e9:g} s, and are shifted to start at 0.")
    elif values.max() < _EXACT_FLOAT_NS:
        return np.rint(values).astype(np.int64), False
    context = Context(prec=40)  # not the caller's, which may be coarse
    exact = [round(Decimal(cell).scaleb(digits, context)) for cell in plain(column, mark)]
    if earliest >= 0 and max(exact) <= LONGEST_S * 10**9:
        return np.array(exact, dtype=np.int64), False
    return _from_earliest(column, exact), True


def _from_earliest(column: Column, times: list[int]) -> NDArray[np.int64]:
    earliest, latest = min(times), max(times)
    if latest - earliest > LONGEST_S * 10**9:
        raise column.error(
            times.index(latest),
            f"is years after the time on line {column.lines[times.index(earliest)]}. "
            "Correct the wrong one, or set time_unit if they are numbers in another unit.",
        )
    return np.fromiter((time - earliest for time in times), np.int64, len(times))


def _unstated_unit(column: Column, values: NDArray[np.float64]) -> str:
    earliest, latest = values.min(), values.max()
    for unit, digits in NS_DIGITS.items():
        per_second = 10 ** (9 - digits)
        if _UNIX_S[0] * per_second <= earliest and latest <= _UNIX_S[1] * per_second:
            if unit != "s":
                column.file.warn(
                    f"Times have no unit, and look like Unix time in {unit}. Set time_unit to be sure."
                )
            return unit
    if earliest > LONGEST_S:
        raise column.error(0, "has no unit, and is no Unix time. Set time_unit.")
    if _SPREADSHEET_DAYS[0] <= earliest and latest <= _SPREADSHEET_DAYS[1]:
        raise column.error(0, "may be a spreadsheet's date, in days. Save dates as text, or set time_unit.")
    typical_step = np.median(np.diff(np.sort(values))) if len(values) > 1 else 0
    if typical_step >= 10 and (len(values) >= ENOUGH_ROWS or (values % 1 == 0).all()):
        column.file.warn(
            f"Times have no unit, and are read as seconds, about {typical_step:,.3g} apart. "
            "Set time_unit to be sure."
        )
    return "s"
