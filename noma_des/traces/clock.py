"""Dates and times of day, to the nanosecond."""

import re
from datetime import datetime
from itertools import pairwise

from noma_des.traces.options import DateOrder
from noma_des.traces.rows import Column

_DAY_NS = 86_400 * 10**9
_MOMENT = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +))??"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[AaPp])[Mm])? ?(?P<zone>[-+]\d\d(?::?\d\d)?|[A-Z]{1,5})?",
    re.ASCII,
)
_LOGGER_STAMP = re.compile(r"(\d{4}[-.]\d\d[-.]\d\d)[_ T](\d\d)[-.:](\d\d)[-.:](?=\d\d)", re.ASCII)
_DATE_ALONE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}", re.ASCII)
# Dates are tried with their punctuation turned into spaces.
_CLEAR_DATES = ("%Y %m %d", "%Y %j", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_ORDERED_DATES = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}


def _with_colons(cell: str) -> str:
    """Drive-test tools write 2019.11.24_12.19.13, which suits a file's name."""
    stamp = _LOGGER_STAMP.match(cell)
    return "{} {}:{}:".format(*stamp.groups()) + cell[stamp.end() :] if stamp else cell


def is_moment(cell: str) -> bool:
    return bool(_MOMENT.fullmatch(_with_colons(cell)) or _DATE_ALONE.fullmatch(cell))


def is_time_of_day(cell: str) -> bool:
    moment = _MOMENT.fullmatch(cell)
    return moment is not None and not moment["date"]


def moments_ns(column: Column) -> list[int]:
    """Each cell in nanoseconds from one arbitrary origin."""
    times, dates, first_form = [], [], None
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        moment = _MOMENT.fullmatch(_with_colons(cell)) or (
            _DATE_ALONE.fullmatch(cell) and _MOMENT.fullmatch(f"{cell} 0:00")
        )
        if not moment:
            raise column.error(row, "is not a date or time of day. Write it as 2024-01-31 14:05:09.25.")
        date, hour, minute, second, fraction, half, zone = moment.groups("")
        if fraction == second == "" and not date:
            raise column.error(row, "could be hours or minutes. Write it as 14:05:09, or in seconds.")
        offset_s = _offset_s(zone)
        form = (bool(date), zone if offset_s is None else "offset")
        if form != (first_form := first_form or form):
            raise column.error(
                row, "differs from the first row in its date or time zone. Write them all in UTC."
            )
        hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
        seconds = hours * 3600 + int(minute) * 60 + int(second or 0) - (offset_s or 0)
        times.append(seconds * 10**9 + int(fraction[:9].ljust(9, "0")))
        dates.append(first_rows.setdefault(date, row))
    if "" in first_rows:
        column.file.refuse_options("the times have no dates", "date_order")
        return _across_midnight(column, times)
    days = _day_numbers(column, first_rows, column.file.options.get("date_order"))
    return [days[date] * _DAY_NS + time for date, time in zip(dates, times, strict=True)]


def _offset_s(zone: str) -> int | None:
    if zone in ("Z", "UTC", "GMT"):
        return 0
    if not zone.startswith(("+", "-")):
        return None
    digits = zone[1:].replace(":", "")
    return int(f"{zone[0]}1") * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)


def _across_midnight(column: Column, times: list[int]) -> list[int]:
    ordered = sorted(times)
    for early, late in pairwise(ordered):
        if late - early > _DAY_NS // 2:
            column.file.warn(
                "The times of day are taken to run past midnight. If they do not, add their dates."
            )
            return [time + _DAY_NS if time <= early else time for time in times]
    if any(before - after > _DAY_NS // 2 for before, after in pairwise(times)):
        raise column.file.error("the times of day may span several days. Add their dates.", column.title)
    return times


def _day_numbers(column: Column, first_rows: dict[str, int], order: DateOrder | None) -> dict[int, int]:
    """The day of each distinct date, by the first row that has it."""
    readings: dict[str, dict[int, int]] = {name: {} for name in ([order] if order else _ORDERED_DATES)}
    if order is None and all(re.fullmatch(r"\d\d?\.\d\d?\.\d+", date) for date in first_rows):
        del readings["month-first"]  # nobody writes that order with dots
    has_order = False
    for date, row in first_rows.items():
        clear = _day_number(date, _CLEAR_DATES)
        has_order |= clear is None
        for name in list(readings):
            if day := clear or _day_number(date, _ORDERED_DATES[name]):
                readings[name][row] = day
            else:
                del readings[name]
        if not readings:
            cure = "Write it as 2024-01-31" + (", or change date_order." if order else ".")
            raise column.error(row, f"has no valid date in the same order as the rest. {cure}")
    if not has_order:
        column.file.refuse_options("the dates can be read in one way only", "date_order")
    days, *rivals = readings.values()
    for rival in rivals:
        for row in days:
            if days[row] - days[0] != rival[row] - rival[0]:
                raise column.error(
                    row, 'has an ambiguous date. Set date_order to "day-first" or "month-first".'
                )
    if has_order and not rivals:
        column.file.note(f"Dates are {next(iter(readings))}.")
    return days


def _day_number(date: str, formats: tuple[str, ...]) -> int | None:
    for form in formats:
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", date), form).toordinal()
        except ValueError:
            continue
    return None
