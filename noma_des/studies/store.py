"""The runs of one request, kept in memory and, if it has one, in a folder."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from noma_des.core.errors import WriteError
from noma_des.studies import folder as files
from noma_des.studies import is_study
from noma_des.studies.cases import Case
from noma_des.studies.extension import earlier_points, joined
from noma_des.studies.records import Record
from noma_des.studies.study import (
    FORMAT,
    Manifest,
    Point,
    Records,
    Study,
    read_manifest,
    read_records,
)

OLDER = (
    "{} was made by an earlier version, some of whose results have been corrected since. So that none are "
    "mixed, its runs are done again. The earlier study is kept whole in {}."
)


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
        with files.locked(folder):
            if is_study(folder):
                stored, records = Study(read_manifest(folder), {}, folder), read_records(folder)
                self._earlier = earlier_points(stored, records, self._asked, cases)
                if stored.manifest.format < FORMAT:
                    warnings.warn(OLDER.format(folder, files.set_aside(folder)), RuntimeWarning, stacklevel=6)
                self._records |= {point.name: records[point.name] for point in self._earlier}
            self.plan(drops)
            files.write_scenarios(folder, cases)
            try:
                yield
            except BaseException:
                with suppress(WriteError):  # the first fault is the one to report
                    self._write_results(folder)
                raise
            self._write_results(folder)

    def _write_results(self, folder: Path) -> None:
        files.write_results(folder, Study(joined(self._asked, self._earlier), self._records, folder).results)

    def plan(self, drops: int) -> None:
        for point in self._asked.points:
            point.drops = drops
        if self._folder:
            files.write_manifest(self._folder, joined(self._asked, self._earlier))

    def missing(self, point: Point) -> list[int]:
        records = self._records[point.name]
        return [drop for drop in point.planned if drop not in records or records[drop].error is not None]

    def add(self, records: list[Record]) -> None:
        if self._folder:
            files.append(self._folder, records)
        for record in records:
            self._records[record.point][record.drop] = record

    def study(self) -> Study:
        """Just the runs that were asked for, whatever else the folder holds."""
        records = {
            point.name: {
                drop: each for drop, each in self._records[point.name].items() if drop in point.planned
            }
            for point in self._asked.points
        }
        return Study(self._asked, records, self._folder)
