"""Keeping runs in a study's folder, so that no crash loses any and no other study's join them."""

import errno
import io
import itertools
import os
import re
import shutil
import sys
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import tomli_w

from noma_des.core import limits
from noma_des.core.contents import Contents
from noma_des.core.errors import InputError, WriteError
from noma_des.presentation.labels import UPLINK
from noma_des.scenario.keys import numbered_if_known, spellings
from noma_des.scenario.paths import frames_of
from noma_des.studies import MANIFEST_FILE, is_study
from noma_des.studies.records import PLAIN_FORMAT, USER_RATES, Manifest, Point, Record, Records
from noma_des.studies.request.bundle import OTHER_VERSION, flatten
from noma_des.studies.request.cases import Case
from noma_des.studies.request.grid import any_covers
from noma_des.studies.storage.reading import (
    POINTS_FOLDER,
    RESULTS_FILE,
    RUNS_FILE,
    Study,
    read_manifest,
    read_records,
)

OLDER = (
    "{} was made by an earlier version, some of whose results have been corrected since. So that none are "
    "mixed, its runs are done again. The earlier study is kept whole in {}."
)
OTHER_CHANGE = "a Python object, array or file in the scenario has changed, or the metrics or processes have"
LOCK_FILE, SOFT_LOCK_FILE, PARTIAL_FILE = ".lock", ".in-use", ".partial"
NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Store:
    """It knows which runs are missing, takes their records, and keeps the folder's files in step."""

    def __init__(self, asked: Manifest, folder: Path | None) -> None:
        self._asked, self._folder = asked, folder
        self._records: Records = defaultdict(dict)
        self._earlier: list[Point] = []

    @contextmanager
    def opened(self, cases: list[Case], drops: int) -> Iterator[None]:
        """Take up what the folder holds. However the study ends, leave a table of all that it then holds."""
        if (folder := self._folder) is None:
            self.plan(drops)
            yield
            return
        with locked(folder):
            if is_study(folder):
                stored, records = Study(read_manifest(folder), {}, folder), read_records(folder)
                _respell(stored.manifest, self._asked)
                self._earlier = earlier_points(stored, records, self._asked, cases)
                if self._earlier:  # of which some may have an uplink or antennas
                    self._asked.format = max(self._asked.format, stored.manifest.format)
                if _is_outdated(stored):
                    warnings.warn(OLDER.format(folder, set_aside(folder)), RuntimeWarning, stacklevel=5)
                self._records |= {point.name: records[point.name] for point in self._earlier}
            self.plan(drops)
            write_scenarios(folder, cases)
            try:
                yield
            except BaseException:
                with suppress(WriteError):  # the first fault is the one to report
                    self._write_results(folder)
                raise
            self._write_results(folder)

    def _write_results(self, folder: Path) -> None:
        results = Study(joined(self._asked, self._earlier), self._records, folder).results
        table = results.drop(columns=[USER_RATES, UPLINK + USER_RATES], errors="ignore")
        for key in self._asked.vary:
            table[key] = table[key].map(_as_text)
        text = table.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
        _replace(folder, folder / RESULTS_FILE, text.encode())

    def plan(self, drops: int) -> None:
        for point in self._asked.points:
            point.drops = drops
        if self._folder:
            text = joined(self._asked, self._earlier).model_dump_json(indent=1)
            _replace(self._folder, self._folder / MANIFEST_FILE, text.encode())

    def missing(self, point: Point) -> list[int]:
        records = self._records[point.name]
        return [drop for drop in point.planned if drop not in records or records[drop].error is not None]

    def add(self, records: list[Record]) -> None:
        if self._folder:
            append(self._folder, records)
        for record in records:
            self._records[record.point][record.drop] = record

    def study(self) -> Study:
        """Just the runs that were asked for, whatever else the folder holds."""
        records: Records = {}
        for point in self._asked.points:
            kept = self._records[point.name]
            records[point.name] = {drop: kept[drop] for drop in point.planned if drop in kept}
        return Study(self._asked, records, self._folder)


def _respell(stored: Manifest, asked: Manifest) -> None:
    """Give the stored keys the spelling that is now asked for, with a group's name or with its number."""
    typed = {spellings(asked.scenario, key)[0]: key for key in asked.vary}
    new = {
        key: typed.get(spellings(stored.scenario, key)[0], key)
        for key in stored.vary
        if key not in asked.vary
    }
    stored.vary = {new.get(key, key): values for key, values in stored.vary.items()}
    for point in stored.points:
        point.values = {new.get(key, key): value for key, value in point.values.items()}
        point.spellings = {new.get(key, key): both for key, both in point.spellings.items()}


def earlier_points(stored: Study, records: Records, asked: Manifest, cases: list[Case]) -> list[Point]:
    """The stored points that have results. Raises if those must not stand beside the ones now asked for."""
    points = [
        point
        for point in stored.manifest.points
        if any(record.error is None for record in records.get(point.name, {}).values())
    ]
    if points and (change := _change(stored, points, asked, cases)):
        raise InputError(
            f"{stored.folder} holds another study: {change}. Results are never mixed, so give a new folder, "
            "or undo the change."
        )
    return [] if _is_outdated(stored) else points


def _is_outdated(stored: Study) -> bool:
    return stored.manifest.format < PLAIN_FORMAT


def _change(stored: Study, points: list[Point], asked: Manifest, cases: list[Case]) -> str | None:
    if stored.manifest.vary.keys() != asked.vary.keys():
        return f"it varies {', '.join(stored.manifest.vary) or 'nothing'}"
    by_name = {point.name: point for point in points}
    shared = [(by_name[case.point.name], case) for case in cases if case.point.name in by_name]
    if _is_outdated(stored):  # whose runs are done again, so that only its settings count
        return next(filter(None, (_changed_setting(stored, point, case, []) for point, case in shared)), None)
    if stored.manifest.simulator != asked.simulator:
        return f"it was made by {OTHER_VERSION}"
    files = {name: digest for point in asked.points for name, digest in point.files.items()}
    for point in points:
        for name, digest in point.files.items():
            if files.get(name, digest) != digest:
                return f"{name} has changed"
    for point, case in shared:
        if point.digest != case.point.digest:
            return _changed_setting(stored, point, case, []) or OTHER_CHANGE
    if not shared and not {point.context for point in points} & {point.context for point in asked.points}:
        varied = [each for key in asked.vary for each in numbered_if_known(asked.scenario, key)]
        return _changed_setting(stored, points[0], cases[0], varied) or OTHER_CHANGE
    if len(by_name.keys() | {point.name for point in asked.points}) > limits.SWEEP_POINTS:
        return f"the two together are over the limit of {limits.SWEEP_POINTS:,} points"
    return None


def _changed_setting(stored: Study, point: Point, case: Case, varied: list[str]) -> str | None:
    try:
        old = dict(flatten(tomllib.loads(stored.scenario_file(point).read_text("utf-8"))))
    except (OSError, ValueError):
        return "its scenario differs"
    new = dict(flatten(case.resolved))
    for key in [key for key in old if key in new] if _is_outdated(stored) else old | new:
        if old.get(key) != new.get(key) and not any_covers(varied, key):
            return f"its {key} is {old.get(key, 'not set')}, and this one's is {new.get(key, 'not set')}"
    return None


def joined(asked: Manifest, earlier: list[Point]) -> Manifest:
    """Values keep the order asked for, unless earlier ones are not among them: then numbers ascend."""
    vary = {}
    for key, values in asked.vary.items():
        old = list(dict.fromkeys(point.values[key] for point in earlier))
        vary[key] = values if set(old) <= set(values) else list(dict.fromkeys(old + values))
        if vary[key] is not values and not any(isinstance(value, str) for value in vary[key]):
            vary[key].sort()
    ranks = {key: {value: rank for rank, value in enumerate(values)} for key, values in vary.items()}
    points = {point.name: point for point in earlier + asked.points}.values()
    ordered = sorted(points, key=lambda point: [ranks[key][point.values[key]] for key in vary])
    return asked.model_copy(update={"vary": vary, "points": ordered})


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The system frees the lock however this one ends, if the disk has locks."""
    cure = "Let it end, or give another folder."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = {path.name for path in folder.iterdir()} - {LOCK_FILE, SOFT_LOCK_FILE, PARTIAL_FILE}
        if others and not is_study(folder):
            raise InputError(f"{folder} holds something other than a study. Give a new or empty folder.")
        lock: filelock.BaseFileLock = filelock.FileLock(folder / LOCK_FILE)
        if not _has_locks(folder):
            lock = filelock.SoftFileLock(folder / SOFT_LOCK_FILE)
            cure += f" If that study was killed, delete {folder / SOFT_LOCK_FILE}."
        lock.acquire(timeout=0.1)  # a second try, after the mark of a dead process is cleared
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by a running study. {cure}") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Give another folder.") from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Many clusters' shared disks refuse `flock`, each with an error of its own."""
    if sys.platform != "win32":
        import fcntl

        with (folder / LOCK_FILE).open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return isinstance(error, BlockingIOError)  # which only says that another process has it
    return True


def set_aside(folder: Path) -> Path:
    """Empty a study of its runs, once a whole copy of it stands in a folder inside it."""
    copies = (folder / f"earlier-{number}" for number in itertools.count(1))
    with _writing(folder):
        (copy := next(path for path in copies if not path.exists())).mkdir()
        if (folder / POINTS_FOLDER).is_dir():
            shutil.copytree(folder / POINTS_FOLDER, copy / POINTS_FOLDER)
        shutil.copy(folder / MANIFEST_FILE, copy)
        for path in (folder / RUNS_FILE, folder / RESULTS_FILE):
            if path.exists():
                path.replace(copy / path.name)
    return copy


def write_scenarios(folder: Path, cases: list[Case]) -> None:
    """A file for each point, from which any of its drops can be run alone."""
    for frame in {frame for case in cases for frame in frames_of(case.scenario.given)}:
        _replace(folder, folder / POINTS_FOLDER / frame.name, frame.csv)
    arrays: dict[int, str] = {}
    for case in cases:
        settings, replay = case.resolved, case.scenario.channel.replay
        if isinstance(replay, np.ndarray):
            if id(replay) not in arrays:
                arrays[id(replay)] = f"replay-{Contents(replay).digest}.npy"
                np.save(array := io.BytesIO(), replay)
                _replace(folder, folder / POINTS_FOLDER / arrays[id(replay)], array.getvalue())
            settings = settings | {"channel": settings["channel"] | {"replay": arrays[id(replay)]}}
        text = tomli_w.dumps(settings)
        if case.packed.hooks["processes"]:
            text = (
                f"# Processes changed these runs as they went. This file alone does not repeat them.\n{text}"
            )
        _replace(folder, folder / POINTS_FOLDER / f"{case.point.name}.toml", text.encode())


def append(folder: Path, records: list[Record]) -> None:
    lines = "".join(f"{record.model_dump_json(exclude_defaults=True)}\n" for record in records)
    with _writing(folder), (folder / RUNS_FILE).open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # a crash cut the last line short
                lines = f"\n{lines}"
        file.write(lines.encode())


def _as_text(value: Any) -> Any:
    """A spreadsheet would take these for formulas, but not after an apostrophe."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) else value


def _replace(folder: Path, path: Path, content: bytes) -> None:
    """All of the new content, or all of the old."""
    with _writing(folder):
        if path.is_file() and path.read_bytes() == content:
            return
        path.parent.mkdir(exist_ok=True)
        try:
            with (folder / PARTIAL_FILE).open("wb") as file:
                file.write(content)
                if path.name == MANIFEST_FILE:  # the one file that cannot be made again
                    file.flush()
                    os.fsync(file.fileno())
            (folder / PARTIAL_FILE).replace(path)
        finally:
            (folder / PARTIAL_FILE).unlink(missing_ok=True)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        mend = "Make room" if error.errno in NO_ROOM else "Mend that"
        cure = f"The finished runs are kept. {mend}, and give the same command with this folder to go on."
        raise WriteError(f"cannot write in {folder}: {error.strerror}. {cure}") from None
