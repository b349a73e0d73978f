"""Motion traces: where each node is, and when."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.file import open_trace
from noma_des.traces.formats import expect
from noma_des.traces.ns2 import read_ns2
from noma_des.traces.options import DateOrder, DecimalMark, TimeUnit, without_path
from noma_des.traces.position_tables import read_position_table
from noma_des.traces.table import Table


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
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
) -> MotionTrace:
    """Read a CSV table of times and positions in metres, or an ns-2 movement file.

    Relative times are kept; absolute ones are shifted so that the earliest is 0. The options settle what a
    table leaves open; a column is given by its name, or its number from 1.
    """
    with open_trace(path, without_path(locals()), read_motion) as file:
        if expect(file, "motion") == "ns-2":
            name, (paths, moves) = "ns-2", read_ns2(file)
        else:
            name, (paths, moves) = "csv", read_position_table(Table(file))
        nodes = {node: paths[node] for node in sorted(paths, key=_natural_key)}
        return MotionTrace(nodes, moves, name, tuple(file.notes), tuple(file.warnings))


def _natural_key(name: str) -> tuple[str, str]:
    """Puts car2 before car10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name
