"""Paths from columns of times, positions and nodes, be they a table's or an XML file's."""

import unicodedata

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, quote
from noma_des.traces.headers import LATITUDE, LONGITUDE, NODE, X, Y, words
from noma_des.traces.numbers import settle_decimal
from noma_des.traces.options import DecimalMark
from noma_des.traces.positions import Paths, doubt_metres, positions_m, speeds_m_per_s
from noma_des.traces.rows import Column
from noma_des.traces.table import Table
from noma_des.traces.times import choose_time, numeric, times_ns
from noma_des.traces.units import unit_of

_FASTEST_M_PER_S = 100  # past a fast train


def read_position_table(table: Table) -> tuple[Paths, int]:
    """Each node's path, and the number of steps in which a node moves."""
    file = table.file
    has_x = table.candidates(X) and file.options.get("position_unit") != "deg"
    roles = (LONGITUDE, LATITUDE) if table.candidates(LONGITUDE) and not has_x else (X, Y)
    usual_time, usual_x, usual_y = (0, 1, 2) if table.is_bare(3) else (None, None, None)
    when = choose_time(table, usual_time)
    x, y = table.choose(roles[0], usual_x), table.choose(roles[1], usual_y)
    node = table.choose(NODE) if "node_column" in file.options or table.candidates(NODE) else None
    columns = table.read({**when, "x": x, "y": y, "node": node}, may_lack=["x", "y"])

    units = {unit_of(X, columns["x"], "m"), unit_of(Y, columns["y"], "m")}
    if len(units) > 1 and units != {"m", None}:
        raise file.error("its x and y differ in their unit. Name both alike, or set position_unit.")
    if LATITUDE.is_named_in(words(columns["x"].label)) or LONGITUDE.is_named_in(words(columns["y"].label)):
        raise file.error("x is the longitude, and y the latitude. Swap x_column and y_column.")
    if units == {"deg"} and not table.names and "x_column" not in file.options:
        file.warn("The longitude is taken to come before the latitude. Set x_column and y_column to be sure.")
    mark = settle_decimal([*numeric(columns["time"]), columns["x"], columns["y"]], table.layout.separator)
    return paths_of(columns, mark, units.pop() if len(units) == 1 else "m")


def paths_of(columns: dict[str, Column], mark: DecimalMark, unit: str | None) -> tuple[Paths, int]:
    """From the columns `time`, `x`, `y` and perhaps `node`. With no `unit`, metres must be plausible."""
    time = columns["time"]
    file = time.file
    time_ns, absolute = times_ns(columns, mark)
    if absolute:
        file.note("Times are absolute, and are shifted so that the earliest is 0.")
    points = np.column_stack([time_ns / 1e9, positions_m(columns["x"], columns["y"], mark, unit or "m")])
    names, owners = _nodes(columns["node"]) if "node" in columns else (["0"], np.zeros(len(points), np.int64))

    order = np.lexsort((time_ns, owners))
    if (order != np.argsort(owners, kind="stable")).any():
        file.note("The rows were out of order, and are sorted by time.")
    points, owners = points[order], owners[order]
    same_node = np.diff(owners) == 0
    same_time = same_node & (np.diff(points[:, 0]) == 0)
    step_m = np.hypot(*np.diff(points[:, 1:], axis=0).T)
    # A satellite receiver may log two fixes in one whole second.
    is_coarse_clock = unit == "deg" and not (time_ns % 10**9).any() and 2 * same_time.sum() < same_node.sum()
    if (clashes := np.flatnonzero(same_time & (step_m > (500 if is_coarse_clock else 0)))).size:
        first, second = order[clashes[0] : clashes[0] + 2]
        raise time.error(
            second,
            f"is also the time on line {time.lines[first]}, at another position. "
            "Remove one row, or set node_column if they are different nodes.",
        )
    if same_time.any():
        file.note(f"Left out {counted(int(same_time.sum()), 'row')} with the time of the row before.")
    if not same_node.any() and np.ptp(time_ns):
        file.warn(
            f"Each row is a node of its own. If {columns['node'].title} only numbers the rows, remove it."
        )
    keep = np.append(True, ~same_time)
    paths = dict(zip(names, np.split(points[keep], np.flatnonzero(np.diff(owners[keep])) + 1), strict=True))
    if unit is None:
        doubt_metres(file, paths, 'Set position_unit to "deg" (x is the longitude), "km" or "m".')
    _warn_of_odd_paths(file, paths, np.ptp(points[:, 0]))
    return paths, sum(int(np.count_nonzero(speeds_m_per_s(path))) for path in paths.values())


def _warn_of_odd_paths(file: TraceFile, paths: Paths, duration_s: float) -> None:
    fastest, name = max((speeds_m_per_s(path).max(initial=0), name) for name, path in paths.items())
    if fastest > _FASTEST_M_PER_S:
        file.warn(
            f"Node {quote(name)} reaches {3.6 * fastest:,.0f} km/h. Check the units, and look for "
            "a stray row, or a position that is repeated until it jumps."
        )
    if partial := sum(0 < np.ptp(path[:, 0]) < 0.9 * duration_s for path in paths.values()):
        file.warn(
            f"The rows of {counted(int(partial), 'node')} of {len(paths):,} cover only a part of the time. "
            "Before and after them, a user stands still and is still served."
        )


def _nodes(column: Column) -> tuple[list[str], NDArray[np.int64]]:
    """The nodes' names, and each row's index among them."""
    cells = dict.fromkeys(column.cells)
    column.file.check_node_count(len(cells))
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
