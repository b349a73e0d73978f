"""A table in a text file: choosing its columns, and reading their cells."""

import re
from array import array
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from noma_des.core.errors import InputError, suggest
from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, quote
from noma_des.traces.headers import GAP, LATITUDE, LONGITUDE, SIZE, TIME, Role, X, Y, is_header, words
from noma_des.traces.layout import SEPARATORS, find_layout, split
from noma_des.traces.rows import MISSING, Column, rows_of

_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?", re.ASCII)


class Table:
    """Columns are given by their index from 0; users count them from 1."""

    def __init__(self, file: TraceFile) -> None:
        self.file = file
        self.layout = layout = find_layout(file)
        self.names = layout.names
        self.width = len(layout.names or layout.first_row)
        units = layout.units + [""] * self.width
        self.labels = [
            f"{name} ({unit})" if words(unit) else name for name, unit in zip(self.names, units, strict=False)
        ]
        file.note(f"Cells are separated by {SEPARATORS[layout.separator]}.")
        file.prose += layout.above
        if layout.above:
            file.note(
                f"Skipped {counted(len(layout.above), 'line')} at the top, from {quote(layout.above[0])}."
            )

    def title(self, index: int) -> str:
        return f"column {quote(self.labels[index])}" if self.names else f"column {index + 1}"

    def candidates(self, role: Role) -> list[int]:
        return [index for index, label in enumerate(self.labels) if role.fits(label)]

    def is_bare(self, width: int) -> bool:
        """Whether it has this many columns and nothing like a header, so that their order alone counts."""
        if self.width != width or (self.names and not self.layout.tentative):
            return False
        lines = (split(line, separator) for line in self.layout.above for separator in SEPARATORS)
        return 0 not in self.candidates(SIZE) and not any(
            is_header(cells, (TIME, GAP, SIZE, X, Y, LONGITUDE, LATITUDE)) for cells in lines
        )

    def choose(self, role: Role, default: int | None = None) -> int:
        """The column that the user chose, or else `default`, or else the only one whose name fits."""
        option = f"{role.name}_column"
        if (choice := self.file.options.get(option)) is not None:
            return self._look_up(option, str(choice))
        found = self.candidates(role) if default is None else [default]
        if len(found) == 1:
            return found[0]
        if found:
            rivals = " or ".join(map(self.title, found))
            raise self.file.error(f"{role.name} could be {rivals}. Set {option} to the right name or number.")
        raise self.unknown(role.name, option)

    def unknown(self, quantity: str, option: str) -> InputError:
        if self.names:
            return self.file.error(
                f"no column is known as {quantity} among {', '.join(map(quote, self.labels[:20]))}. "
                f"Set {option} to its name or number, or add the column."
            )
        return self.file.error(
            f"no header names the {counted(self.width, 'column')} here, separated by "
            f"{SEPARATORS[self.layout.separator]}. Add a header, or set {option} to a number from 1.",
            f"line {self.layout.first_line}",
        )

    def preview(self) -> NDArray[np.float64]:
        """The first rows that are all plain numbers, shaped (rows, width), to tell what a table is."""
        rows = [split(line, self.layout.separator) for _, line in self.file.head]
        plain = [row for row in rows if len(row) == self.width and all(map(_PLAIN_NUMBER.fullmatch, row))]
        return np.array([[float(cell.replace(",", ".")) for cell in row] for row in plain]).reshape(
            -1, self.width
        )

    def _look_up(self, option: str, choice: str) -> int:
        numbers = [str(index + 1) for index in range(self.width)]
        if choice in numbers:
            return int(choice) - 1
        found = [index for index, name in enumerate(self.names) if name == choice] or [
            index
            for index, name in enumerate(self.names)
            if words(choice) in (words(name), words(self.labels[index]))
        ]
        if len(found) == 1:
            return found[0]
        cure = f"Give a number from 1 to {self.width}."
        if self.names and not found:
            cure = suggest(choice, [name for name in self.names if name.isprintable()])
        raise self.file.error(f"{option} = {quote(choice)} names {counted(len(found), 'column')}. {cure}")

    def read(self, chosen: Mapping[str, int | None], may_lack: Sequence[str] = ()) -> dict[str, Column]:
        """The cells of the columns chosen for each role; a role with None is left out.

        So is a row that has no value for any of the roles in `may_lack`.
        """
        indices = {role: index for role, index in chosen.items() if index is not None}
        for role, index in indices.items():
            if (first := next(other for other in indices if indices[other] == index)) != role:
                raise self.file.error(
                    f"it cannot be both {first} and {role}. Choose another.", self.title(index)
                )
        lines, labels = array("q"), self.labels or [""] * self.width
        columns = {
            role: Column(self.file, self.title(index), labels[index], [], lines)
            for role, index in indices.items()
        }
        takers = [(columns[role].cells.append, index) for role, index in indices.items()]
        optional, lacking = [indices[role] for role in may_lack], []
        for line, row in rows_of(self.file, self.layout, self.width):
            if optional and all(row[index].strip().lower() in MISSING for index in optional):
                if sum(bool(cell.strip()) for cell in row) > 1 or self.width == 2:  # not only a time
                    lacking.append(line)
                continue
            lines.append(line)
            for take, index in takers:
                take(row[index].strip())
        if lacking:
            titles = " and ".join(map(self.title, optional))
            if not lines:
                raise self.file.error("no row has a value. Choose another column.", titles)
            self.file.warn(
                f"Left out {counted(len(lacking), 'row')} with no value in {titles}, "
                f"first on line {lacking[0]}."
            )
        if not lines:
            raise self.file.error("it has a header but no rows. Export it again with its data.")
        self.file.note(
            f"Read {', '.join(f'{role} from {column.title}' for role, column in columns.items())}."
        )
        if unused := [index for index in range(self.width) if index not in indices.values()]:
            self.file.note(f"Not used: {', '.join(map(self.title, unused[:20]))}.")
        return columns
