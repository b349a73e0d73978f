"""Paths from a table of times and positions."""

import unicodedata

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.file import counted, quote
from noma_des.traces.headers import NODE, X, Y, words
from noma_des.traces.numbers import floats, refuse_rows, settle_decimal
from noma_des.traces.options import DecimalMark
from noma_des.traces.paths import FARTHEST_M, Paths, check_node_count
from noma_des.traces.rows import Column
from noma_des.traces.table import Table
from noma_des.traces.times import choose_time, numeric, times_ns
from noma_des.traces.units import unit_of

_DEGREES = {"lat", "latitude", "lon", "lng", "longitude"}


def in_degrees(table: Table) -> bool:
    return any(_DEGREES.intersection(words(name)) for name in table.names)


def read_position_table(table: Table) -> tuple[Paths, int]:
    """Each node's path, and the number of steps in which a node moves."""
    file = table.file
    if in_degrees(table) and "x_column" not in file.options and not table.candidates(X):
        raise file.error("its positions are in degrees. Project them to x and y in metres.")
    usual_time, usual_x, usual_y = (0, 1, 2) if table.is_bare(3) else (None, None, None)
    when = choose_time(table, usual_time)
    x, y = table.choose(X, usual_x), table.choose(Y, usual_y)
    node = table.choose(NODE) if "node_column" in file.options or table.candidates(NODE) else None

    columns = table.read({**when, "x": x, "y": y, "node": node})
    time, axes = columns["time"], [columns["x"], columns["y"]]
    for role, axis in zip((X, Y), axes, strict=True):
        unit_of(role, axis, "m")
    mark = settle_decimal([*numeric(time), *axes], table.layout.separator)
    time_ns, absolute = times_ns(columns, mark)
    if absolute:
        file.note("Times are absolute, and are shifted so that the earliest is 0.")
    points = np.column_stack([time_ns / 1e9, *(_metres(axis, mark) for axis in axes)])
    file.note("Positions are in m.")
    names, owners = _nodes(columns["node"]) if "node" in columns else (["0"], np.zeros(len(points), np.int64))

    order = np.lexsort((time_ns, owners))
    if (order != np.argsort(owners, kind="stable")).any():
        file.note("The rows were out of order, and are sorted by time.")
    points, owners = points[order], owners[order]
    same_node = np.diff(owners) == 0
    same_time = same_node & (np.diff(points[:, 0]) == 0)
    moved = same_node & np.diff(points[:, 1:], axis=0).any(axis=1)
    if (clashes := np.flatnonzero(same_time & moved)).size:
        first, second = order[clashes[0] : clashes[0] + 2]
        raise time.error(
            second,
            f"is also the time on line {time.lines[first]}, at another position. "
            "Remove one row, or set node_column if they are different nodes.",
        )
    if same_time.any():
        file.note(f"Left out {counted(int(same_time.sum()), 'repeated row')}.")
    if not same_node.any() and np.ptp(time_ns):
        file.warn(
            f"Each row is a node of its own. If {columns['node'].title} only numbers the rows, remove it."
        )
    keep = np.append(True, ~same_time)
    paths = np.split(points[keep], np.flatnonzero(np.diff(owners[keep])) + 1)
    return dict(zip(names, paths, strict=True)), int(moved.sum())


def _metres(column: Column, mark: DecimalMark) -> NDArray[np.float64]:
    values = floats(column, mark)
    refuse_rows(column, np.abs(values) > FARTHEST_M, "is too far for a position in metres. Correct it.")
    return values


def _nodes(column: Column) -> tuple[list[str], NDArray[np.int64]]:
    """The nodes' names, and each row's index among them."""
    cells = dict.fromkeys(column.cells)
    check_node_count(column.file, len(cells))
    names: dict[str, int] = {}
    spellings: dict[str, str] = {}
    indices = {}
    for cell in cells:
        name = unicodedata.normalize("NFKC", cell)
        if not name:
            raise column.error(column.cells.index(cell), "names no node. Fill it in, or remove the row.")
        if (other := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            raise column.error(
                column.cells.index(cell), f"may be the node {quote(other)}. Spell them alike, or rename one."
            )
        indices[cell] = names.setdefault(name, len(names))
    return list(names), np.array([indices[cell] for cell in column.cells], dtype=np.int64)
