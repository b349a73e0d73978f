"""How a trace file is read, without running a scenario."""

from pathlib import Path
from typing import Any

from noma_des.traces.captures import is_capture
from noma_des.traces.file import open_trace
from noma_des.traces.headers import SIZE, X, Y
from noma_des.traces.motion import read_motion
from noma_des.traces.ns2 import is_ns2
from noma_des.traces.options import check_options, options_of
from noma_des.traces.position_tables import in_degrees
from noma_des.traces.table import Table
from noma_des.traces.traffic import read_traffic


def describe_trace(path: Path, /, **options: object) -> dict[str, object]:
    """The kind, format and totals of a traffic or motion trace, with notes on how it was read.

    The options are those of `read_traffic` or `read_motion`. `mean_rate_bps` is None if all the packets
    arrive at one instant.
    """
    of_traffic, of_motion = options_of(read_traffic), options_of(read_motion)
    check_options(path, of_traffic | of_motion, options)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    traffic_only = {name: value for name, value in given.items() if name not in of_motion}
    motion_only = {name: value for name, value in given.items() if name not in of_traffic}
    if _holds_motion(path, traffic_only, motion_only):
        motion = read_motion(path, **given)
        return {
            "kind": "motion",
            "format": motion.format,
            "nodes": len(motion.nodes),
            "moves": motion.moves,
            "duration_s": motion.duration_s,
            "notes": list(motion.notes),
        }
    traffic = read_traffic(path, **given)
    total_bytes = int(traffic.size_bytes.sum())
    return {
        "kind": "traffic",
        "format": traffic.format,
        "packets": len(traffic.time_ns),
        "bytes": total_bytes,
        "duration_s": traffic.duration_s,
        "mean_rate_bps": 8 * total_bytes / traffic.duration_s if traffic.duration_s else None,
        "notes": list(traffic.notes),
    }


def _holds_motion(path: Path, traffic_only: dict[str, Any], motion_only: dict[str, Any]) -> bool:
    """What the file says, or for a table that could be either, what the options say."""
    with open_trace(path) as file:
        if is_capture(file):
            motion = False
        elif is_ns2(file):
            motion = True
        else:
            table = Table(file)
            if "size_column" in traffic_only or motion_only.keys() & {"x_column", "y_column"}:
                motion = "size_column" not in traffic_only
            elif table.is_bare(3):
                raise file.error(
                    "three columns with no header could be motion or traffic. Add a header, or set "
                    "x_column = 2 for motion, or time_column and size_column for traffic. "
                    "Decimal commas need semicolons between the cells."
                )
            else:
                has_positions = bool(table.candidates(X) or table.candidates(Y)) or in_degrees(table)
                motion = has_positions and (bool(motion_only) or not table.candidates(SIZE))
        file.refuse_options(
            f"the file is read as {'motion' if motion else 'traffic'}",
            **(traffic_only if motion else motion_only),
        )
        return motion
