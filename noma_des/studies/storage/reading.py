"""A study's runs as a table, and reading them from its folder. Nothing here runs code or the simulator."""

import os
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import orjson
import pandas as pd
from pydantic import ValidationError

from noma_des.core.errors import InputError
from noma_des.core.versions import earlier_version_notes
from noma_des.presentation.labels import SPELLINGS, UPLINK
from noma_des.scenario.keys import spellings
from noma_des.studies import MANIFEST_FILE, VARIANT
from noma_des.studies.records import (
    FORMAT,
    USER_RATES,
    Manifest,
    Numbers,
    Point,
    Record,
    Records,
    RunDetails,
    Value,
)
from noma_des.studies.statistics import cautions
from noma_des.studies.statistics.portable import portable

RUNS_FILE, RESULTS_FILE, POINTS_FOLDER = "runs.jsonl", "results.csv", "points"


class Study:
    """The `records` of the points in a `manifest`."""

    def __init__(self, manifest: Manifest, records: Records, folder: Path | None) -> None:
        self.manifest, self.folder = manifest, folder
        self._runs = [
            (point, record)
            for point in manifest.points
            for _, record in sorted(records.get(point.name, {}).items())
            if record.error is None
            or record.drop in point.planned  # not a failure that is no longer asked for
        ]
        self.failures = [(point, record) for point, record in self._runs if record.error is not None]
        self.planned = sum(point.drops for point in manifest.points)
        done = sum(record.error is None and record.drop in point.planned for point, record in self._runs)
        self.missing = self.planned - done  # failed runs included

    @cached_property
    def results(self) -> pd.DataFrame:
        """A row for each run that did not fail: the varied keys, `drop`, the indicators and USER_RATES."""
        runs = [(point, record) for point, record in self._runs if record.error is None]
        points = pd.DataFrame(
            [_with_inf(point.values) | {"drop": record.drop} for point, record in runs],
            columns=[*self.manifest.vary, "drop"],
        )
        summaries = [record.summary | record.metrics for _, record in runs]
        groups = [_of_groups(record) for _, record in runs]
        rates = pd.Series(
            [RunDetails.of(record, point.policy, self.manifest.points) for point, record in runs],
            dtype=object,
            name=USER_RATES,
        )
        uplink = _of_uplink([record.uplink for _, record in runs])
        uplink = uplink.drop(columns=[*self.manifest.vary], errors="ignore")  # a level that was set
        table = pd.concat([points, _numbers(summaries), _numbers(groups), uplink, rates], axis="columns")
        table = portable(table.copy())  # in few blocks, or pandas warns whoever adds a column
        if spelt := _spellings(self.manifest):
            table.attrs[SPELLINGS] = spelt
        return table

    @property
    def warnings(self) -> list[str]:
        return self.setting_warnings + self.run_warnings

    @property
    def setting_warnings(self) -> list[str]:
        return list(dict.fromkeys(note for point in self.manifest.points for note in point.warnings))

    @property
    def run_warnings(self) -> list[str]:
        """What a reader must know of how the runs went, each kind of thing once."""
        firsts: dict[str, str] = {}
        runs: Counter[str] = Counter()
        for point, record in self._runs:
            runs.update({note.kind for note in record.notes})
            for kind, text in record.notes:
                firsts.setdefault(kind, f"first at {point.describe(record.drop)}: {text}")
        notes = earlier_version_notes("This study was computed", self.manifest.versions, self.manifest.format)
        notes += [f"In {runs[kind]:,} of {len(self._runs):,} runs, {first}" for kind, first in firsts.items()]
        if self.missing:
            notes += [f"This study is incomplete: {self.missing:,} of its {self.planned:,} runs are missing."]
        return notes if self.results.empty else notes + cautions.of_results(self.results)

    def scenario_file(self, point: Point) -> Path:
        return (self.folder or Path()) / POINTS_FOLDER / f"{point.name}.toml"


def _spellings(manifest: Manifest) -> dict[str, list[str]]:
    """Those that all points share, since a variant or a varied table can put another group in a place."""
    by_point = [point.spellings for point in manifest.points]
    texts = [key for key, values in manifest.vary.items() if any(isinstance(each, str) for each in values)]
    if not any(by_point) and not any(key == VARIANT or key.startswith("users") for key in texts):
        by_point = [{key: spellings(manifest.scenario, key) for key in manifest.vary}]  # none before 0.2.0
    first, *others = by_point or [{}]
    shared = {key: both for key, both in first.items() if all(each.get(key) == both for each in others)}
    return {key: [*both] for key, both in shared.items() if both != (key, key)}


def _with_inf(values: dict[str, Value]) -> dict[str, Value]:
    """JSON has no such number, so it is stored as text."""
    return {
        key: float(value) if value in ("inf", "-inf") and key != VARIANT else value
        for key, value in values.items()
    }


def _of_groups(record: Record) -> Numbers:
    return {f"{name}.{key}": value for name, group in record.groups.items() for key, value in group.items()}


def _of_uplink(records: list[Record | None]) -> pd.DataFrame:
    """No columns, if no run has one."""
    if not any(records):
        return pd.DataFrame()
    table = _numbers([each.summary | _of_groups(each) if each else {} for each in records])
    rates = pd.Series(
        [each.user_rates_bps if each else () for each in records], dtype=object, name=USER_RATES
    )
    return pd.concat([table, rates], axis="columns").add_prefix(UPLINK)


def _numbers(rows: list[Numbers]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.astype({key: np.float64 for key, kind in table.dtypes.items() if kind == np.object_})


def open_study(folder: str | os.PathLike[str]) -> Study:
    return Study(read_manifest(Path(folder)), read_records(Path(folder)), Path(folder))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_FILE
    try:
        content = orjson.loads(path.read_bytes())
        if content["program"] == "noma_des" and content["format"] > FORMAT:
            raise InputError(f"{path}: this version reads formats up to {FORMAT}. Upgrade noma_des.")
        return Manifest.model_validate(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a folder that sweep or compare wrote.") from None
    except (orjson.JSONDecodeError, ValidationError, TypeError, KeyError):
        raise InputError(f"{path}: is damaged, or not ours. Restore it, or use another folder.") from None


def read_records(folder: Path) -> Records:
    records: Records = defaultdict(dict)
    try:
        with suppress(FileNotFoundError), (folder / RUNS_FILE).open("rb") as file:
            for line in file:
                with suppress(ValidationError):  # cut short by a crash: that run counts as missing
                    record = Record.model_validate_json(line)
                    records[record.point][record.drop] = record  # a run that failed may have been tried again
    except OSError as error:
        raise InputError(f"{folder / RUNS_FILE}: {error.strerror}. Make it readable.") from None
    return records


def load_study(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Every run that a study's folder holds, finished or not. Nothing in it or named in it is run."""
    study = open_study(folder)
    for note in study.run_warnings:
        warnings.warn(f"{folder}: {note}", RuntimeWarning, stacklevel=2)
    return study.results
