"""Motion traces: where each node is, and when."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, open_trace
from noma_des.traces.formats import expect
from noma_des.traces.markup import read_markup
from noma_des.traces.ns2 import read_ns2
from noma_des.traces.options import DateOrder, DecimalMark, PositionUnit, TimeUnit, without_path
from noma_des.traces.position_tables import read_position_table
from noma_des.traces.positions import Paths
from noma_des.traces.table import Table

_LATE_START_S = 10


@dataclass(frozen=True, eq=False)
class MotionTrace:
    """Each node's rows of `time_s, x_m, y_m`, at strictly increasing times.

    A node goes straight and at a constant speed from row to row, and stands still before the first and
    after the last. `notes` say how the file was read; `warnings` are those that need a look.
    """

    nodes: dict[str, NDArray[np.float64]]
    moves: int
    format: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def duration_s(self) -> float:
        """From the earliest row of any node to the latest."""
        paths = self.nodes.values()
        return float(max(path[-1, 0] for path in paths) - min(path[0, 0] for path in paths))


def read_motion(
    path: Path,
    *,
    time_column: str | int | None = None,
    x_column: str | int | None = None,
    y_column: str | int | None = None,
    node_column: str | int | None = None,
    time_unit: TimeUnit | None = None,
    position_unit: PositionUnit | None = None,
    base_station_deg: tuple[float, float] | None = None,
    skip_s: float | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
) -> MotionTrace:
    """Read a table of times and positions, ns-2 movements, SUMO's floating car data, or GPX tracks.

    Relative times are kept; absolute ones are shifted so that the earliest is 0. Then the first `skip_s` are
    cut off. Degrees become metres east and north of `base_station_deg`, which is (latitude, longitude).
    The other options settle what a table leaves open; a column is given by its name, or its number from 1.
    """
    with open_trace(path, without_path(locals()), read_motion) as file:
        if (name := expect(file, "motion")) == "xml":
            name, paths, moves = read_markup(file)
        elif name == "ns-2":
            paths, moves = read_ns2(file)
        else:
            name, (paths, moves) = "csv", read_position_table(Table(file))
        if skip_s:
            paths = _after(file, paths, skip_s)
        if (start_s := min(rows[0, 0] for rows in paths.values())) > _LATE_START_S:
            file.warn(f"Nothing moves for the first {start_s:,.0f} s. Set skip_s to start later in the file.")
        nodes = {node: paths[node] for node in sorted(paths, key=_natural_key)}
        return MotionTrace(nodes, moves, name, tuple(file.notes), tuple(file.warnings))


def _after(file: TraceFile, paths: Paths, skip_s: float) -> Paths:
    """The paths from this time on, counted from it."""
    if not 0 <= skip_s < (end_s := max(rows[-1, 0] for rows in paths.values())):
        raise file.error(f"skip_s must be from 0 to under {end_s:,.9g}, its last time. Correct it.")
    kept = {}
    for node, rows in paths.items():
        later = rows[rows[:, 0] > skip_s] - [skip_s, 0, 0]
        start = [0, *(np.interp(skip_s, rows[:, 0], rows[:, axis]) for axis in (1, 2))]
        kept[node] = later if len(later) == len(rows) else np.vstack([start, later])
    if ended := sum(len(paths[node]) > len(rows) == 1 for node, rows in kept.items()):
        file.warn(
            f"The rows of {counted(ended, 'node')} end before skip_s. They stand at their last position."
        )
    return kept


def _natural_key(name: str) -> tuple[str, str]:
    """Puts car2 before car10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name
