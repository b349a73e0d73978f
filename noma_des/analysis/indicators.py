"""A run's indicators, for the cell, its groups and its users. In NumPy, as every drop needs them."""

from functools import cached_property
from typing import Any

import numpy as np

from noma_des.analysis import qoe, queues
from noma_des.analysis.bins import Bins, Columns, Floats
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.packets import Ledger
from noma_des.analysis.qoe.downloads import Downloads, files, measured_files
from noma_des.analysis.qoe.evidence import Evidence
from noma_des.analysis.rates import Rates, of_link
from noma_des.analysis.roster import Split
from noma_des.analysis.samples import Samples, SamplesByUser
from noma_des.analysis.waits import Waits

IDLE_BELOW_USE, LOSSY_FROM = 0.95, 0.05


class Indicators:
    """`of_cell` is worked out at once, and all else when it is first asked for."""

    def __init__(self, run: Measurement) -> None:
        self.measured, roster = run, run.roster
        self.group_names = roster.group_names
        self._cell = roster.split(np.zeros(roster.users, np.int64), 1)
        self._groups = roster.split(roster.group, len(roster.groups))
        self._users = roster.split(np.arange(roster.users), roster.users)
        self._rates, self._waits, self._ledger = Rates(run), Waits(run), Ledger(run)
        self._evidence = Evidence(run)
        self._scores = qoe.by_flow(self._evidence)
        self.overloaded_users = len(set(roster.user[queues.overloaded_flows(run)].tolist()))
        self.of_cell = self._of_cell()

    def _of_cell(self) -> dict[str, Any]:
        run = self.measured
        summary = _rows(self._of(self._cell, self._ledger.of(self._cell.flows, run.duration_s)))[0]
        summary |= {key: _plain(float(value)) for key, value in of_link(run).items()}
        summary["overloaded"] = bool(self.overloaded_users)
        has_room = summary["cell_use"] < IDLE_BELOW_USE and (summary["packet_loss_rate"] or 0) < LOSSY_FROM
        summary["load_limited"] = has_room and not (summary["overloaded"] or _is_saturated(run))
        summary["complete"] = run.log.complete
        return summary

    @cached_property
    def by_group(self) -> dict[str, dict[str, Any]]:
        """The groups that have users, each with the summary's indicators over those alone."""
        groups = self._groups
        of_packets = self._where_packets(
            groups.flows, self._ledger.of(groups.flows, self.measured.duration_s)
        )
        rows = _rows({"users": groups.users.counts()} | self._of(groups, of_packets))
        return {name: row for name, row in zip(self.group_names, rows, strict=True) if row["users"]}

    def by_user(self) -> dict[str, Any]:
        """Columns."""
        run, roster, (users, flows) = self.measured, self.measured.roster, self._users
        columns: dict[str, Any] = {
            "group": [self.group_names[group] for group in roster.group.tolist()],
            "traffic": roster.by_flow(lambda kind: kind.model).tolist(),
        }
        for first in run.log.events["positions"][:1]:
            columns["x_m"], columns["y_m"] = np.array(first["x_m"]), np.array(first["y_m"])
            columns["distance_m"] = np.hypot(first["x_m"], first["y_m"])
            columns["mean_snr_db"] = 10 * np.log10(first["mean_snr"])
        columns |= self._rates.by_user() | self._waits.by_user(users)
        if not roster.is_full_buffer.all():
            of_packets = self._ledger.of(flows, run.present_ttis * run.tti_s) | queues.lengths_by_user(run)
            columns |= self._where_packets(flows, of_packets)
        return columns | self._of_experience(flows)

    @property
    def mean_rates_bps(self) -> Floats:
        """Of the users who were present after the warm-up."""
        return self._rates.mean_bps[self.measured.present_ttis > 0]

    @cached_property
    def files(self) -> Downloads:
        is_judged = self.measured.roster.by_flow(lambda kind: qoe.JUDGES.get(kind.model) is files)
        return measured_files(self._evidence, is_judged)

    def samples(self, name: str, group: str | None = None) -> Samples:
        """The values of one of `SAMPLED`, for all users or those of one of `group_names`."""
        is_member = np.array([group in (None, each) for each in self.group_names])
        return self._samples[name].of(is_member[self.measured.roster.group])

    @cached_property
    def _samples(self) -> dict[str, SamplesByUser]:
        roster, present = self.measured.roster, np.flatnonzero(self.measured.present_ttis)
        return {
            "delay_s": self._ledger.delays,
            "rate_latency_s": self._waits.latencies,
            "file_throughput_bps": SamplesByUser.exact(
                roster.user[self.files.flow], self.files.throughput_bps
            ),
            "user_rate_bps": SamplesByUser.exact(present, self.mean_rates_bps),
        }

    def _of(self, split: Split, of_packets: Columns) -> Columns:
        of_rates = self._rates.of(split.users) | self._waits.of(split.users)
        return of_rates | of_packets | self._of_experience(split.flows)

    def _of_experience(self, flows: Bins) -> Columns:
        return {key: scores.mean(flows).known for key, scores in self._scores.items()}

    def _where_packets(self, flows: Bins, columns: Columns) -> Columns:
        """Undefined for full buffers, whose load and queue are anything but 0."""
        has_packets = flows.counts(~self.measured.roster.is_full_buffer) > 0
        if has_packets.all():
            return columns
        return {key: np.where(has_packets, values, np.nan) for key, values in columns.items()}


def _is_saturated(run: Measurement) -> bool:
    """Whether some full buffer was nearly always on."""
    roster, is_on = run.roster, np.zeros(run.end_tti, bool)
    spans = run.next_tti(np.array([roster.start_ns, roster.stop_ns])[:, roster.is_full_buffer])
    for first, end in set(zip(*spans.tolist(), strict=True)):
        is_on[first:end] = True
    return bool(is_on[run.ttis].mean() >= IDLE_BELOW_USE)


def _rows(columns: Columns) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]


def _plain(value: float) -> float | None:
    """None for what is undefined, as JSON needs."""
    return value if value == value else None
