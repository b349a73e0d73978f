"""How rare an event one point's drops can speak of: they hold only so many packets, and those in bursts."""

from functools import cached_property
from typing import NamedTuple

import pandas as pd

from noma_des.presentation.indicators import declared, pooled_indicator
from noma_des.presentation.labels import UPLINK
from noma_des.studies.records import Details, Distribution, Record
from noma_des.studies.statistics.pooling import distributions_in, pool
from noma_des.studies.statistics.results import directions_of, runs_of

MOST_UNPACKED = 200  # drops, which tell a burst's size well enough


class Resolution(NamedTuple):
    trials: float  # the packets, frames, blocks or users behind a share or a quantile
    step: float  # the share of them that one burst of events would be


class Sample:
    """One point's `rows` of a study's `results`, or all. Without the runs' details, a drop is one trial."""

    def __init__(self, results: pd.DataFrame, rows: "pd.Series[int] | None" = None) -> None:
        self._results, self._rows = results, pd.Series(range(len(results))) if rows is None else rows
        self.drops = len(self._rows)

    def resolution(self, name: str) -> Resolution:
        """Of a share, or of a pooled quantile."""
        if name.startswith(UPLINK) and self._uplink:
            return self._uplink.resolution(name.removeprefix(UPLINK))
        pooled = pooled_indicator(name)
        quantity = pooled.quantity if pooled else declared(name).bursts_like
        part = pooled.group if pooled else name.rpartition(".")[0] or None
        samples = pool(self._distributions(quantity, part)).whole if quantity and self._details else None
        if pooled:
            trials = self._scaled(samples.size if samples else 0)
        else:
            trials = sum(record.trials.get(name, 0) for record in self._records) or self._users_judged(name)
        trials = max(trials, self.drops)
        # Events that never came are taken to bunch as the worst delays do.
        burst = samples.burst() * samples.drops / self.drops if samples and samples.size else 0
        return Resolution(trials, max(1 / trials, burst))

    def _users_judged(self, name: str) -> float:
        group, _, own = name.rpartition(".")
        tables = [details.users for details in self._details]
        pairs = (
            pair for each in tables for pair in zip(each.get("group", ()), each.get(own, ()), strict=False)
        )
        return self._scaled(sum(value is not None and group in ("", its) for its, value in pairs))

    def _distributions(self, quantity: str, part: str | None) -> list[list[Distribution]]:
        pairs = zip(self._records, self._details, strict=False)
        by_run = (distributions_in(record, details, quantity, part is not None) for record, details in pairs)
        return [[each for name, each in parts.items() if part in (None, name)] for parts in by_run]

    def _scaled(self, count: float) -> float:
        return count * self.drops / max(len(self._details), 1)

    @cached_property
    def _uplink(self) -> "Sample | None":
        own = directions_of(self._results.iloc[self._rows]).get(UPLINK)
        return None if own is None else Sample(own)

    @cached_property
    def _records(self) -> list[Record]:
        return [run.record for run in runs_of(self._results.iloc[self._rows]) or ()]

    @cached_property
    def _details(self) -> list[Details]:
        return [record.unpacked() for record in self._records[:MOST_UNPACKED]]
