"""Numbers as people write them: a decimal point or comma, with or without groups of thousands."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.options import DecimalMark
from noma_des.traces.rows import Column

_GAPS = " '\u2019\xa0\u2009\u202f"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PLAIN = {
    "point": str.maketrans("\u2212", "-", "," + _GAPS),
    "comma": str.maketrans("\u2212,", "-.", "." + _GAPS),
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def settle_decimal(columns: Sequence[Column], separator: str, counts: Column | None = None) -> DecimalMark:
    """The one decimal mark of these columns, having checked that every cell is a number with it.

    `counts` is the column, if any, in which a fraction is unlikely.
    """
    choice = columns[0].file.options.get("decimal")
    marks: list[DecimalMark] = [choice] if choice else ["point", "comma"]
    fitting = [
        mark for mark in marks if all(all(map(_NUMBER[mark].fullmatch, set(c.cells))) for c in columns)
    ]
    if not fitting:
        _refuse_misfit(columns, marks)
    if len(fitting) > 1:
        for column in columns:
            _refuse_ambiguous(column, separator, column is counts)
    if fitting[0] == "comma":
        columns[0].file.note("The decimal mark is a comma.")
    elif any("," in "".join(column.cells) for column in columns):
        columns[0].file.note("Commas in numbers group thousands.")
    return fitting[0]


def plain(column: Column, mark: DecimalMark) -> list[str]:
    """The cells as Python writes numbers."""
    text = "\n".join(column.cells)
    rewritten = text.translate(_TO_PLAIN[mark])
    return column.cells if rewritten == text else rewritten.split("\n")


def floats(column: Column, mark: DecimalMark) -> NDArray[np.float64]:
    return np.array(plain(column, mark), dtype=np.float64)


def refuse_rows(column: Column, wrong: NDArray[np.bool_], problem: str) -> None:
    if wrong.any():
        raise column.error(int(wrong.argmax()), problem)


def _refuse_misfit(columns: Sequence[Column], marks: list[DecimalMark]) -> None:
    def misfits(column: Column, mark: DecimalMark) -> NDArray[np.bool_]:
        return np.array([not _NUMBER[mark].fullmatch(cell) for cell in column.cells])

    mark = min(marks, key=lambda mark: sum(int(misfits(column, mark).sum()) for column in columns))
    for column in columns:
        wrong = misfits(column, mark)
        problem = "is not a finite number. Correct the cell or remove the row."
        if is_number(column.cells[wrong.argmax()]):
            cure = "Write all numbers the same way." if len(marks) > 1 else "Correct it, or change decimal."
            problem = f"is not a number with a decimal {mark}. {cure}"
        refuse_rows(column, wrong, problem)


def _refuse_ambiguous(column: Column, separator: str, holds_counts: bool) -> None:
    """Every mark here has three digits after it, so it may group thousands just as well."""
    marked = np.array(["." in cell or "," in cell for cell in column.cells])
    cell = column.cells[marked.argmax()]
    # Where the comma is the decimal mark, spreadsheets part cells with semicolons or tabs.
    point_is_safe = separator == "," or (separator != ";" and marked.all() and not holds_counts)
    if "," in cell or not point_is_safe:
        as_point, as_comma = (cell.translate(table) for table in _TO_PLAIN.values())
        refuse_rows(
            column, marked, f'is ambiguous. Set decimal to "point" for {as_point} or "comma" for {as_comma}.'
        )
