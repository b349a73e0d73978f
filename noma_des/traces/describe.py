"""How a trace file is read, without running a scenario."""

from collections.abc import Callable
from pathlib import Path

from noma_des.traces.file import open_trace
from noma_des.traces.formats import format_of
from noma_des.traces.headers import LONGITUDE, RATE, SINR, SIZE, X, Y
from noma_des.traces.link import LinkTrace, read_link
from noma_des.traces.motion import MotionTrace, read_motion
from noma_des.traces.options import options_of
from noma_des.traces.table import Table
from noma_des.traces.traffic import TrafficTrace, read_traffic

Trace = TrafficTrace | MotionTrace | LinkTrace

_READERS: dict[str, Callable[..., Trace]] = {
    "traffic": read_traffic,
    "motion": read_motion,
    "link": read_link,
}
_CHOOSERS = {"size_column", "x_column", "y_column", "position_unit", "rate_column", "sinr_column"}


def describe_trace(path: Path, /, **options: object) -> dict[str, object]:
    """The kind, format and totals of a trace, with notes on how it was read.

    The options are those of `read_traffic`, `read_motion` or `read_link`. Traffic's `mean_rate_bps` is None
    if all the packets arrive at one instant.
    """
    known = {kind: options_of(read) for kind, read in _READERS.items()}
    with open_trace(path, options, *_READERS.values()) as file:
        given = file.options
        allowed = [kind for kind in known if given.keys() <= known[kind].keys()]
        kind = format_of(file)[1] or _kind_of(Table(file), allowed)
        file.refuse_options(
            f"the file is read as {kind}", *(name for name in given if name not in known[kind])
        )
    trace = _READERS[kind](path, **given)
    return {"kind": kind, "format": trace.format, **_totals(trace), "notes": list(trace.notes)}


def _kind_of(table: Table, allowed: list[str]) -> str:
    """What the names of the columns say. Where they say nothing, or several things, the options decide."""
    if len(allowed) == 1 and table.file.options.keys() & _CHOOSERS:
        return allowed[0]
    signs: list[tuple[str, object]] = [
        ("traffic", table.candidates(SIZE)),
        ("motion", table.candidates(X) or table.candidates(Y)),
        ("link", table.candidates(SINR)),
        ("motion", table.candidates(LONGITUDE)),
        ("link", table.candidates(RATE)),
    ]
    if table.is_bare(2):
        rows = table.preview()
        is_pensieve = (rows[:, 1] % 1 > 0).any() and (rows[1:, 0] >= rows[:-1, 0]).all()
        signs = [("link", bool(is_pensieve)), ("traffic", True), ("link", True)]
    elif table.is_bare(3):
        raise table.file.error(
            "three columns with no header could be motion or traffic. Add a header, or set "
            "x_column = 2 for motion, or time_column and size_column for traffic. "
            "Decimal commas need semicolons between the cells."
        )
    kinds = [kind for kind, sign in signs if sign]
    return next((kind for kind in kinds if kind in allowed), [*kinds, *allowed, "traffic"][0])


def _totals(trace: Trace) -> dict[str, object]:
    if isinstance(trace, MotionTrace):
        points = sum(map(len, trace.nodes.values()))
        return {
            "nodes": len(trace.nodes),
            "points": points,
            "moves": trace.moves,
            "duration_s": trace.duration_s,
        }
    if isinstance(trace, LinkTrace):
        totals: dict[str, object] = {"samples": trace.samples, "duration_s": trace.period_s}
        if trace.sinr_db is None:
            return totals | {"mean_rate_bps": trace.mean, "sample_mean_rate_bps": trace.sample_mean}
        extremes = {"min_sinr_db": float(trace.sinr_db.min()), "max_sinr_db": float(trace.sinr_db.max())}
        return totals | {"mean_sinr_db": trace.mean, "sample_mean_sinr_db": trace.sample_mean} | extremes
    total_bytes = int(trace.size_bytes.sum())
    return {
        "packets": len(trace.time_ns),
        "bytes": total_bytes,
        "duration_s": trace.duration_s,
        "mean_rate_bps": 8 * total_bytes / trace.duration_s if trace.duration_s else None,
    }
