"""The rows of a table, and a column of their cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from noma_des.core.errors import InputError
from noma_des.core.words import counted
from noma_des.traces.file import HEAD_LINES, TraceFile, quote
from noma_des.traces.layout import TableLayout, split

MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_TOTALS = {"total", "totals", "total:", "sum", "grand total", "mean", "average"}
_PLAIN_LINE = re.compile(r"[\w \t.,+-]*\n?", re.ASCII)  # which str.split reads as `split` does, faster


@dataclass(frozen=True)
class Column:
    """The cells' text and lines. `label` is the header's name and unit, if any; `title` is for messages."""

    file: TraceFile
    title: str
    label: str
    cells: list[str]
    lines: Sequence[int]

    def error(self, row: int, problem: str) -> InputError:
        cell = quote(self.cells[row]) if self.cells[row] else "an empty cell"
        return self.file.error(f"{cell} {problem}", f"line {self.lines[row]}, {self.title}")


def rows_of(file: TraceFile, layout: TableLayout, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with its line, at least `width` cells long."""
    comments, short = 0, []
    for line, row in _records(file, layout):
        first = row[0].strip() if row else ""
        if not first and not "".join(row).strip():
            continue
        # A spreadsheet's #N/A is a cell of a full row, and no comment.
        if first[:1] in ("#", "%") and (first[1:2] in ("", " ", "#", "%") or len(row) != width):
            comments += 1
            if comments <= HEAD_LINES:
                file.prose.append(f"{layout.separator} ".join(row))
            continue
        if first.lower() in _TOTALS:
            raise file.error(f"the row {quote(first)} is a summary, not data. Remove it.", f"line {line}")
        if len(row) != width:
            if "".join(row[width:]).strip() or (len(row) < width and layout.separator == " "):
                commas = " Decimal commas need semicolons between the cells." * (layout.separator == ",")
                raise file.error(
                    f"it has {counted(len(row), 'cell')} instead of {width}. Correct it.{commas}",
                    f"line {line}",
                )
            if len(row) < width:
                short.append(line)
                row += [""] * (width - len(row))
        yield line, row
    if comments:
        file.note(f"Skipped {counted(comments, 'comment line')} among the rows.")
    if short:
        file.warn(f"Cells are missing at the end of {counted(len(short), 'row')}, first on line {short[0]}.")


def _records(file: TraceFile, layout: TableLayout) -> Iterator[tuple[int, list[str]]]:
    line, separator = layout.first_line, layout.separator
    lines = islice(file.lines(), line - 1, None)
    if separator == " ":
        for number, text in enumerate(lines, line):
            yield number, text.split() if _PLAIN_LINE.fullmatch(text) else split(text, separator)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    spanning = 0
    try:
        for row in reader:
            yield line, row
            start, line = line, layout.first_line + reader.line_num
            if line > start + 1 and not spanning:
                spanning = start
    except csv.Error:
        raise file.error(
            'a quotation mark is unpaired, or the file is cut off. Write " inside a cell as "".',
            f"line {line}",
        ) from None
    if spanning:
        file.warn(f"A quoted cell on line {spanning} runs over several lines, which count as one row.")
