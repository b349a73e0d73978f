"""What a reader must know of a study that no single run of it shows."""

import numpy as np
import pandas as pd

from noma_des.analysis.bins import Flags
from noma_des.analysis.indicators import IDLE_BELOW_USE, LOSSY_FROM
from noma_des.analysis.load import OVERLOAD_SHARE
from noma_des.analysis.packets import CAUSES
from noma_des.core.words import counted
from noma_des.studies.records import point_text
from noma_des.studies.statistics.means import Floats, mean_and_margin
from noma_des.studies.statistics.results import (
    PointValues,
    directions_of,
    rows_by_point,
    rows_with_beams,
    runs_of,
    varied_keys,
)

EXCESS_LOAD = "excess_load_bps"


def of_results(results: pd.DataFrame) -> list[str]:
    keys, notes = varied_keys(results), []

    def where(points: list[PointValues]) -> str:
        first = point_text(dict(zip(keys, points[0], strict=True)))
        return f"At {counted(len(points), 'point')}, first at {first}" if keys else "In this study"

    for carrier, overloaded in overloaded_by_carrier(results).items():
        notes.append(
            f"{where(overloaded)}: Overload: the offered load exceeds what {carrier} carries. Unless packets "
            "are dropped, queues keep growing, and delays and file throughputs depend on the runs' length."
        )
    for lossy in lossy_by_direction(results):
        notes.append(f"{where(list(lossy))}: {next(iter(lossy.values()))}")
    if alike := points_with_one_outcome(results):
        notes.append(
            f"{where(alike)}: The drops do not differ, as with a replayed channel and no random traffic. An "
            "interval of width 0 then says nothing about other channels, and one drop would do."
        )
    return notes


def overloaded_points(results: pd.DataFrame) -> list[PointValues]:
    """In either direction, since replies tie each to the other."""
    return list(
        dict.fromkeys(point for points in overloaded_by_carrier(results).values() for point in points)
    )


def overloaded_by_carrier(results: pd.DataFrame) -> dict[str, list[PointValues]]:
    """By the words for what is overloaded, if any point is."""
    directions = directions_of(results).values()
    carriers = ["the cell"] if len(directions) == 1 else ["the downlink", "the uplink"]
    found = zip(carriers, map(_overloaded_points, directions), strict=True)
    return {carrier: points for carrier, points in found if points}


def _overloaded_points(results: pd.DataFrame) -> list[PointValues]:
    """Where the drops together show that the cell, or a group, falls behind its load, or each drop does.

    One short run can hardly tell a growing queue from a burst.
    """
    parts = _parts(results)
    offered_bps, behind_bps = _columns(results, parts, "offered_bps"), _behind_bps(results, parts)
    is_flagged = _columns(results, [""], "overloaded")
    points = rows_by_point(results, varied_keys(results)).items()
    return [
        point
        for point, rows in points
        if is_flagged[rows].all() or _is_clear(behind_bps[rows], offered_bps[rows]).any()
    ]


def overload_of(results: pd.DataFrame, names: list[str], must_grow: bool) -> float:
    """At one point, in one direction: 1 if the drops together show one of these groups or flows overloaded.

    Otherwise it is the share of the runs that each say so. No names mean all. If it `must_grow`, a queue that
    drops is fine.
    """
    known = _parts(results)
    parts = [f"{name}." if f"{name}." in known else "" for name in names] or known  # a lone group has none
    if _is_clear(_behind_bps(results, parts, must_grow), _columns(results, parts, "offered_bps")).any():
        return 1
    flagged = [
        any(
            grows or not must_grow
            for name, grows in run.record.overloaded.items()
            if not names or name in names
        )
        for run in runs_of(results) or ()
    ]
    return float(np.mean(flagged or 0))


def lossy_by_direction(results: pd.DataFrame) -> list[dict[PointValues, str]]:
    """Of each direction that has such points."""
    found = (
        _lossy_points(own, "uplink's load" if way else "load") for way, own in directions_of(results).items()
    )
    return [points for points in found if points]


def _lossy_points(results: pd.DataFrame, load: str) -> dict[PointValues, str]:
    """Those that are not overloaded and yet lose a part of their load, each with the cause in words."""
    parts, overloaded, found = _parts(results), _overloaded_points(results), {}
    offered_bps, excess_bps = (_columns(results, parts, key) for key in ("offered_bps", EXCESS_LOAD))
    offered_bytes = _columns(results, parts, "offered_bytes")
    dropped_bytes = np.array([_columns(results, parts, f"{cause}_bytes") for cause in CAUSES])
    may_be_full = rows_with_beams(results) & _lacks_subbands(results, parts).any(axis=1)
    for point, rows in rows_by_point(results, varied_keys(results)).items():
        is_short = _is_clear(excess_bps[rows], offered_bps[rows]) & (point not in overloaded)
        shares = (
            is_short * dropped_bytes[:, rows].sum(axis=1) / np.maximum(offered_bytes[rows].sum(axis=0), 1)
        )
        if shares.any():
            worst = shares.sum(axis=0).argmax()
            whose = f" of {parts[worst][:-1]!r}" if parts[worst] else ""
            loss = (
                f"{100 * shares[:, worst].sum():.3g}% of the {load}{whose} is dropped, chiefly "
                f"{[*CAUSES.values()][shares[:, worst].argmax()]}."
            )
            found[point] = (
                f"Loss: {loss} That may be overload, since with [antennas] cell_use cannot tell a full cell."
                if may_be_full[rows].any()
                else f"Loss without overload: {loss}"
            )
    return found


def _parts(results: pd.DataFrame) -> list[str]:
    """What stands before the names of the cell's columns, of each group's and of each flow's."""
    names = (name.removesuffix(EXCESS_LOAD) for name in results.columns if name.endswith(EXCESS_LOAD))
    return [part for part in names if part[-1:] in ("", ".") and f"{part}offered_bps" in results]


def _columns(results: pd.DataFrame, parts: list[str], key: str) -> Floats:
    """In shape (runs, parts), with 0 for what is undefined."""
    return results.reindex(columns=[part + key for part in parts]).to_numpy(float, na_value=0)


def _shares(results: pd.DataFrame, parts: list[str], key: str) -> Floats:
    return _columns(results, parts, key) / np.maximum(_columns(results, parts, "offered_bytes"), 1)


def _lacks_subbands(results: pd.DataFrame, parts: list[str]) -> Flags:
    """All of the load would take more than all of the cell's time, or full buffers leave too little of it."""
    use, offered_bps, carried_bps = (
        _columns(results, [""], key) for key in ("cell_use", "offered_bps", "throughput_bps")
    )
    dropped, lost = _shares(results, parts, "dropped_bytes"), _shares(results, parts, "lost_bytes")
    is_too_much = use * offered_bps * (1 - _shares(results, [""], "lost_bytes")) > carried_bps
    return is_too_much | ((use >= IDLE_BELOW_USE) & (dropped - lost >= LOSSY_FROM))


def _behind_bps(results: pd.DataFrame, parts: list[str], must_grow: bool = False) -> Floats:
    """The load not carried, less what was lost for another reason than that the cell is known to be full."""
    dropped, lost = _shares(results, parts, "dropped_bytes"), _shares(results, parts, "lost_bytes")
    is_full = _lacks_subbands(results, parts) & ~rows_with_beams(results)[:, None]
    # The excess is that of a run's second half, into which all of its drops may fall.
    excused: Floats = np.where(is_full & (not must_grow), lost, 2 * dropped)
    return _columns(results, parts, EXCESS_LOAD) - excused * _columns(results, parts, "offered_bps")


def _is_clear(excess_bps: Floats, offered_bps: Floats) -> Flags:
    mean, margin = mean_and_margin(excess_bps)
    return mean - margin > OVERLOAD_SHARE * offered_bps.mean(axis=0)  # type: ignore[no-any-return]


def points_with_one_outcome(results: pd.DataFrame) -> list[PointValues]:
    """Several drops, and the same indicators in all."""
    keys = varied_keys(results)
    outcomes = results.drop(columns=[*keys, "drop"]).select_dtypes(["number", "bool"])
    digests = pd.util.hash_pandas_object(outcomes, index=False).to_numpy()
    points = rows_by_point(results, keys).items()
    return [point for point, rows in points if len(rows) > 1 and len(set(digests[rows])) == 1]
