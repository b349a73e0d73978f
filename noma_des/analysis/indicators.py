"""A run's indicators, for the cell, its groups and its users. In NumPy, since every drop needs them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from noma_des.analysis import packets, qoe, rates, waits
from noma_des.analysis.fairness import mean_of_known
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.samples import Samples, SamplesByUser
from noma_des.eventlog import DELIVERED, QUEUED

IDLE_BELOW_USE, LOSSY_FROM = 0.95, 0.05


class Indicators:
    def __init__(self, run: Measurement) -> None:
        self.measured = run
        self._rates, self._qoe = rates.by_user(run), qoe.by_user(run)
        self._overloaded = packets.overloaded_users(run)
        self.mean_rates_bps = self._rates["mean_rate_bps"]
        self.group_names = [group.get("name", f"group {n}") for n, group in enumerate(run.scenario["users"])]
        self.of_cell = self._of_cell()

    def _of_cell(self) -> dict[str, Any]:
        run = self.measured
        summary = self._of(slice(None), packets.of_users(run, slice(None))) | rates.of_link(run)
        is_saturated = run.has_data[run.ttis, run.is_full_buffer].any(axis=1).mean() >= IDLE_BELOW_USE
        summary["overloaded"] = bool(self._overloaded)
        is_lossy = summary["packet_loss_rate"] >= LOSSY_FROM
        has_room = summary["cell_use"] < IDLE_BELOW_USE
        summary["load_limited"] = has_room and not (self._overloaded or is_saturated or is_lossy)
        summary["complete"] = run.log.complete
        return _plain(summary)

    @cached_property
    def by_group(self) -> dict[str, dict[str, Any]]:
        members = {name: self.measured.group_of == index for index, name in enumerate(self.group_names)}
        return {
            name: {"users": int(mask.sum())} | _plain(self._of(mask, self._of_packets(mask)))
            for name, mask in members.items()
            if mask.any()
        }

    def by_user(self) -> dict[str, Any]:
        """Columns."""
        run, log = self.measured, self.measured.log
        columns: dict[str, Any] = {
            "group": [self.group_names[group] for group in run.group_of],
            "traffic": [user["traffic"] for user in log.start["users"]],
        }
        for first in log.events["positions"][:1]:
            columns["x_m"], columns["y_m"] = np.array(first["x_m"]), np.array(first["y_m"])
            columns["distance_m"] = np.hypot(first["x_m"], first["y_m"])
            columns["mean_snr_db"] = 10 * np.log10(first["mean_snr"])
        columns |= self._rates
        if not run.is_full_buffer.all():
            each = [self._of_packets([user]) for user in range(run.users)]
            columns |= {key: [user[key] for user in each] for key in each[0]}
            for key, over_time in (("queue_mean_bytes", np.mean), ("queue_max_bytes", np.max)):
                columns[key] = np.where(run.is_full_buffer, np.nan, over_time(log.queued_bytes[run.ttis], 0))
        return columns | self._qoe

    def samples(self, name: str, group: str | None = None) -> Samples:
        """The values of one of `SAMPLED`, for all users or those of one of `group_names`."""
        run, log = self.measured, self.measured.log.packets
        if name == "delay_s":
            rows = log["arrival_ns"] >= run.start_ns
            outcome, age_s = log["outcome"][rows], (log["ended_ns"] - log["arrival_ns"])[rows] / 1e9
            age_s[outcome > DELIVERED] = np.nan
            found = SamplesByUser(log["user"][rows], age_s, outcome == QUEUED)
        elif name == "user_rate_bps":
            found = SamplesByUser(np.arange(run.users), self.mean_rates_bps, np.zeros(run.users, bool))
        else:
            found = {"rate_latency_s": waits.rate_latencies, "file_throughput_bps": qoe.file_throughputs}[
                name
            ](run)
        is_member = np.array([group in (None, name) for name in self.group_names])[run.group_of]
        return found.of(is_member)

    def warnings(self) -> list[str]:
        log = self.measured.log
        notes = [str(note) for note in log.start.get("warnings", ())]
        if not log.complete:
            notes.append(
                f"This run is incomplete: its log holds {len(log.rate_bps)} of {log.start['ttis']} TTIs."
            )
        if self._overloaded:
            notes.append(
                f"Overload: more traffic arrives than leaves for {len(self._overloaded)} of the users, and "
                f"{self.of_cell['queued_packets']:,} packets are still queued. Delays count delivered "
                "packets only, and in a growing queue they depend on the run's length."
            )
        if never := self.of_cell["users_never_served"]:
            notes.append(
                f"{never} of the users had data but were never served: no worst rate latency is known."
            )
        return notes

    def _of(self, members: Any, of_packets: dict[str, Any]) -> dict[str, Any]:
        of_experience = {key: mean_of_known(values[members]) for key, values in self._qoe.items()}
        return rates.of_users(self.measured, self._rates, members) | of_packets | of_experience

    def _of_packets(self, members: Any) -> dict[str, Any]:
        """Undefined for full buffers, whose load and queue are anything but 0."""
        run = self.measured
        found = packets.of_users(run, members)
        return dict.fromkeys(found, np.nan) if run.is_full_buffer[members].all() else found


def _plain(indicators: dict[str, Any]) -> dict[str, Any]:
    """In Python's own types, with None for what is undefined, as JSON needs."""
    plain = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in indicators.items()
    }
    return {key: None if math.isnan(value) else value for key, value in plain.items()}
