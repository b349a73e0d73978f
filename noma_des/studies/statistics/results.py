"""Reading a study's table: which columns tell points apart, and what each point's rows hold."""

import re
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from noma_des.core.errors import InputError, suggest
from noma_des.presentation.absence import in_other_direction, need_of, wrong_part
from noma_des.presentation.indicators import (
    IN_A_SUMMARY,
    INDICATORS,
    PACKETS,
    QUANTITIES,
    VERDICTS,
    pooled_indicator,
    split_direction,
    why_unknown,
)
from noma_des.presentation.labels import UPLINK, column_for, meant
from noma_des.scenario import Scenario
from noma_des.scenario.uplink import UplinkSettings
from noma_des.studies.records import USER_RATES, Point, Record, RunDetails
from noma_des.studies.request.grid import label_of
from noma_des.studies.statistics.portable import portable

PointValues = tuple[Any, ...]  # of the varied keys
ROW_NUMBERS = re.compile(r"index|level_\d+|Unnamed: [\d.]+")  # as reset_index and read_csv name them
OF_A_USER = {"group", "cell", "joined_s", "left_s", "x_m", "y_m", "distance_m"}  # alike in both directions


def varied_keys(results: pd.DataFrame) -> list[str]:
    keys, _ = keys_and_indicators(results)
    if results.empty:
        raise InputError("results: has no rows. Give a study in which a run has finished.")
    return keys


def keys_and_indicators(results: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The keys that tell points apart, and the indicators.

    The keys are the columns before `drop` and those of text. pandas makes it easy to add or move columns,
    so a name that is known counts for more than its place.
    """
    if not isinstance(results, pd.DataFrame) or "drop" not in results:
        raise InputError("results: give a table from sweep, compare or load_study, with its `drop` column.")
    columns = [name for name in results.columns if name not in (USER_RATES, UPLINK + USER_RATES)]
    before, after = columns[: columns.index("drop")], columns[columns.index("drop") + 1 :]
    kinds = dict(results.dtypes.items())
    text = [name for name in columns if not pd.api.types.is_numeric_dtype(kinds[name])]
    placed = before + [name for name in after if name in text]
    strays = _strays([name for name in placed if not _is_setting(name, results)], text, results)
    keys = [name for name in placed if name not in strays]
    if moved := [name for name in after if name not in text and _is_setting(name, results)]:
        keys += moved if _has_twins(results, keys) else []
    if strays and _has_twins(results, keys):  # one's own label can have such a name too
        keys += [name for name in strays if _is_shared_by_drops(results, name)]
    _warn_of_split_points(results, keys, text)
    numbers = [name for name in before if not ROW_NUMBERS.fullmatch(str(name))] + after
    return keys, [name for name in numbers if name not in keys and not _is_bookkeeping(name)]


def own_columns(results: pd.DataFrame) -> list[str]:
    """The metrics, and the columns of numbers that the user has added since."""
    names = keys_and_indicators(results)[1]
    return [name for name in names if not (_is_built_in(name) or ROW_NUMBERS.fullmatch(str(name)))]


def _is_bookkeeping(name: str) -> bool:
    return name in ("complete", f"{UPLINK}complete") or str(name).endswith(".users")


def _is_built_in(name: str) -> bool:
    """Whether it is named as one of the simulator's results for a run or a group."""
    key = str(name).rpartition(".")[2]
    return key in IN_A_SUMMARY or key in VERDICTS or _is_bookkeeping(name)


def _is_setting(name: str, results: pd.DataFrame) -> bool:
    """A group, too, can be called "cell" or "users"."""
    table, group = str(name).partition(".")[0], str(name).rpartition(".")[0]
    if table == "uplink" and name.removeprefix(UPLINK) in UplinkSettings.model_fields and _is_built_in(name):
        return [*results].index(name) < [*results].index("drop")  # it can be set, and is else measured
    return table in Scenario.model_fields and not (
        _is_built_in(name) and f"{group}.throughput_bps" in results
    )


def _strays(names: list[str], text: list[str], results: pd.DataFrame) -> list[str]:
    """Of columns that stand where keys do, those that hold row numbers or the runs' results."""
    if not names:
        return []
    metrics = {name for run in runs_of(results) or () for name in run.record.metrics}
    found = []
    for name in names:
        if _is_built_in(name) or name in metrics:
            if name in text and pd.api.types.infer_dtype(results[name]) == "string":
                raise InputError(
                    f"results: the column {name!r} holds text. Read it as numbers, or rename it."
                )
            found.append(name)
        elif name not in text and ROW_NUMBERS.fullmatch(str(name)):
            found.append(name)
    return found


def _has_twins(results: pd.DataFrame, keys: list[str]) -> bool:
    """Whether these keys leave some point with one drop twice."""
    return bool(results[[*keys, "drop"]].duplicated().any())


def _is_shared_by_drops(results: pd.DataFrame, name: str) -> bool:
    drops = results.groupby(name)["drop"].nunique()
    return len(drops) > 1 and drops.min() >= min(2, results["drop"].nunique())


def _warn_of_split_points(results: pd.DataFrame, keys: list[str], text: list[str]) -> None:
    """A key that is no setting may be a label of one's own, or else a result or a note on each run."""
    if not (others := [key for key in keys if not _is_setting(key, results)]):
        return
    needed = keys
    for key in sorted(others, key=lambda key: -results[key].nunique()):
        if not _has_twins(results, fewer := [other for other in needed if other != key]):
            needed = fewer
    splitting = [
        key for key in others if _count_points(results, [*needed, key]) > _count_points(results, needed)
    ]
    sizes = results.groupby(keys, dropna=False, observed=True).size()
    if not splitting and sizes.max() < results["drop"].nunique():
        splitting = [key for key in others if key not in text or sizes.max() == 1]
    if splitting:
        warnings.warn(
            f"results: the drops are split into {len(sizes):,} points by {', '.join(map(repr, splitting))}, "
            "as by any text or date, and by all that stands before `drop`. If that is not meant, leave it "
            "out, or move a column of numbers behind `drop`.",
            RuntimeWarning,
            stacklevel=2,
        )


def _count_points(results: pd.DataFrame, keys: list[str]) -> int:
    return int((~results.duplicated(keys)).sum()) if keys else 1


def rows_by_point(results: pd.DataFrame, keys: list[str]) -> dict[PointValues, "pd.Series[int]"]:
    """Each point's row numbers, indexed by drop."""
    found: dict[PointValues, dict[int, int]] = {}
    for row, (point, drop) in enumerate(zip(values_of(results, keys), results["drop"], strict=True)):
        if found.setdefault(point, {}).setdefault(drop, row) != row:
            cure = "Keep each run once, and the varied keys as columns before `drop`, not in the index."
            raise InputError(f"results: drop {drop} of one point comes twice. {cure}")
    return {point: pd.Series(rows).sort_index() for point, rows in found.items()}


def values_of(table: pd.DataFrame, keys: list[str]) -> list[PointValues]:
    """Of each row, with None for what is missing."""
    columns = [table[key].astype(object).where(table[key].notna(), None) for key in keys]
    return list(zip(*columns, strict=True)) if keys else [()] * len(table)


def baseline_in(results: pd.DataFrame, baseline: Mapping[str, Any]) -> dict[str, Any]:
    """With its keys and values as `results` have them."""
    if not isinstance(baseline, Mapping):
        raise InputError('baseline: give a dict, such as {"scheduler.policy": "pf-noma"}.')
    keys, found = keys_and_indicators(results)[0], {}
    for typed, value in baseline.items():
        if (key := column_for(results, typed)) not in keys:
            raise InputError(f"baseline: {typed!r} is not varied. {suggest(str(typed), keys)}")
        if key in found:
            raise InputError(f"baseline: names {key} twice. Leave one out.")
        found[key] = _as_in_table(key, value, {each: None for (each,) in values_of(results, [key])})
    return found


def paired(
    points: dict[PointValues, "pd.Series[int]"], keys: list[str], baseline: Mapping[str, Any]
) -> dict[PointValues, list["pd.Series[int]"]]:
    """For each point, its rows and its baseline's, in the drops that both have."""
    pairs = {}
    for point, rows in points.items():
        if (partner := partner_of(point, keys, baseline)) != point:
            pairs[point] = list(rows.align(points.get(partner, rows.iloc[:0]), join="inner"))
    return pairs


def partner_of(point: PointValues, keys: list[str], baseline: Mapping[str, Any]) -> PointValues:
    """The point that it is compared with, which without a baseline is itself."""
    return tuple(baseline.get(key, value) for key, value in zip(keys, point, strict=True))


def _as_in_table(key: str, value: Any, known: dict[Any, None]) -> Any:
    """A value can be given as it was to `sweep`, though the table holds a list, table or function as text."""
    if isinstance(value, str | Real | None) and value in known:
        return value
    by_meaning = {meant(each): each for each in known}
    if meant(label := label_of(key, value)) not in by_meaning:
        raise InputError(f"baseline: no row has {key} = {label!r}. {suggest(str(label), map(str, known))}")
    return by_meaning[meant(label)]


def runs_of(results: pd.DataFrame) -> list[RunDetails] | None:
    """What each row carries beyond its numbers. None for a table that was read from CSV, or made by hand."""
    cells: list[Any] = results[USER_RATES].tolist() if USER_RATES in results else [None]
    return cells if all(isinstance(cell, RunDetails) for cell in cells) else None


def has_uplink(results: pd.DataFrame) -> bool:
    """Whether a name that starts with UPLINK is of that direction, and not of a group that is called so."""
    if runs := runs_of(results):
        return any(run.record.uplink for run in runs)
    return f"{UPLINK}users" not in results and any(UPLINK + key in results for key in IN_A_SUMMARY)


def directions_of(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each as the table of a study that has no other, by what stands before its columns in `results`.

    The uplink's has only the rows of the points that have one.
    """
    if not has_uplink(results):
        return {"": results}
    keys, runs = varied_keys(results), runs_of(results)
    own = [name for name in results.columns if str(name).startswith(UPLINK) and name not in keys]
    own = [name for name in own if _is_built_in(name) or name == UPLINK + USER_RATES]
    if not own:
        return {"": results}
    uplink = results[[*keys, "drop", *own]].rename(columns={name: name[len(UPLINK) :] for name in own})
    if runs:
        uplink = uplink[[bool(run.record.uplink) for run in runs]]
        details = [
            RunDetails.of(run.record.uplink, run.policy, run.study) for run in runs if run.record.uplink
        ]
        uplink = uplink.assign(**{USER_RATES: pd.Series(details, uplink.index, object)})
    return {"": results.drop(columns=own), UPLINK: uplink}


def has_only_replies(direction: pd.DataFrame) -> bool:
    """Whether all of the users' own traffic goes the other way. A file tells only if it carries nothing."""
    if runs := runs_of(direction):
        return all(run.record.only_replies for run in runs)
    signs = direction.filter(["throughput_bps", "offered_bytes", "users_never_served"])
    return "throughput_bps" in signs and not signs.any(axis=None)


def rows_with_beams(direction: pd.DataFrame) -> NDArray[np.bool_]:
    """A table that was read from a file does not tell."""
    runs = runs_of(direction)
    return np.array([run.record.has_beams for run in runs] if runs else [False] * len(direction), bool)


def whole_study(table: pd.DataFrame) -> list[Point]:
    """The points of the studies that these rows were taken from."""
    studies = {id(run.study): run.study for run in runs_of(table) or ()}
    return [point for points in studies.values() for point in points]


def names_beyond(table: pd.DataFrame) -> set[Any]:
    """What labels may name though these rows lack it, since one dict serves all tables and figures."""
    return {
        *INDICATORS,
        *QUANTITIES,
        *(value for point in whole_study(table) for value in point.values.values()),
        *(UPLINK + name for name in QUANTITIES),
        *(name for run in runs_of(table) or () for name in _groups_in(run.record)),
        *(str(name).rpartition(".")[0].removeprefix("users.") for name in table.columns),  # groups and flows
    }


def _groups_in(record: Record) -> tuple[str, ...]:
    return record.user_groups + (record.uplink.user_groups if record.uplink else ())


def required_runs_of(results: pd.DataFrame) -> list[RunDetails]:
    if (runs := runs_of(results)) is None:
        cure = f"Give a table from sweep, compare or load_study, and keep its column {USER_RATES}."
        raise InputError(f"results: holds only the runs' indicators. {cure}")
    return runs


def user_results(results: pd.DataFrame) -> pd.DataFrame:
    """A row per user of each run in a study's `results`.

    The columns are the varied keys, `drop`, `user`, and those of `run.users`: group, position, SINR, rate,
    delay and quality of experience. The uplink's follow, as in `uplink.mean_rate_bps`. A study of format 1
    kept only the group and the mean rate.
    """
    keys = [*varied_keys(results), "drop"]
    tables = [_users_of(run.record) for run in required_runs_of(results)]
    sizes = [len(next(iter(table.values()), ())) for table in tables]
    columns = {"user": [user for size in sizes for user in range(size)]}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = (table.get(name, [None] * size) for table, size in zip(tables, sizes, strict=True))
        columns[name] = [np.nan if value is None else value for part in parts for value in part]  # type: ignore[misc]
    of_runs = results[keys].iloc[np.repeat(np.arange(len(sizes)), sizes)].reset_index(drop=True)
    return portable(pd.concat([of_runs, pd.DataFrame(columns)], axis="columns"))


def _users_of(record: Record) -> dict[str, list[Any]]:
    uplink = record.uplink.unpacked().users if record.uplink else {}
    return record.unpacked().users | {UPLINK + key: uplink[key] for key in uplink if key not in OF_A_USER}


def elsewhere(name: str, results: pd.DataFrame) -> str | None:
    """The cure for an indicator that only the other direction has."""
    if (
        has_uplink(results)
        and (other := in_other_direction(name)) in results
        and results[other].notna().any()
    ):
        return f"The {'down' if split_direction(name)[0] else 'up'}link has it. Give {other!r}."
    return None


def check_held(option: str, names: Iterable[str], results: pd.DataFrame) -> None:
    """After the runs: refuse any of `names` that `results` do not have."""
    known = keys_and_indicators(results)[1]
    for name in names:
        if name not in known and not pooled_indicator(str(name)):
            raise InputError(f"{option}: these runs have no {name!r}. {_why_missing(str(name), results)}")


def _why_missing(name: str, results: pd.DataFrame) -> str:
    if name in results:
        return "That column tells the runs apart or counts their users, and is no indicator."
    if cause := why_unknown(name, [*map(str, own_columns(results))]) or elsewhere(name, results):
        return cause
    columns = [str(each).rpartition(".") for each in results.columns]
    groups = [group for run in runs_of(results) or () for group in _groups_in(run.record)]
    is_up = has_uplink(results)
    groups += [split_direction(part, is_up)[1] for part, _, key in columns if part and key == "users"]
    parts = [part for part, _, key in columns if part and key == "throughput_bps"]
    if cause := wrong_part(name, dict.fromkeys(groups), parts, is_up):
        return cause
    key = name.rpartition(".")[2]
    if (
        split_direction(name, is_up)[0] + key not in results
        and key not in PACKETS
        and (need := need_of(name))
    ):  # every run lists those of packets
        return f"It applies only to a scenario with {need.words}."
    return "It does not apply to them, was removed from the table, or is newer than the study."
