"""A run's results as pandas tables."""

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
import pandas as pd

from noma_des.analysis import packets, qoe, rates
from noma_des.analysis.fairness import mean_of_known
from noma_des.analysis.measurement import Measurement
from noma_des.errors import InputError
from noma_des.eventlog import DELIVERED, EVENTS_FILE, OUTCOMES, QUEUED
from noma_des.eventlog.reading import GRANTS, Recording, whole_lines

IDLE_BELOW_USE = 0.95


def load_run(folder: str | os.PathLike[str]) -> "Run":
    """Open a run's folder, finished or not. Only its log is read, and nothing in it or named in it is run."""
    path = Path(folder)
    return Run(path.parent if path.name == EVENTS_FILE and path.is_file() else path)


class Run:
    """The results of one run. Make one with `simulate` or `load_run`.

    Indicators (`summary`, `users`, `groups`) leave the warm-up out; the other tables hold the whole run.
    """

    def __init__(self, source: Path | bytes) -> None:
        self._source = source
        self.folder = source if isinstance(source, Path) else None
        self._name = str(self.folder / EVENTS_FILE) if self.folder else "the log"
        with self._open() as file:
            self._log = Recording(file, self._name)
            self._measured = Measurement(self._log, self._name)
            self.scenario: dict[str, Any] = self._measured.scenario
            self.versions: dict[str, str] = self._log.start["versions"]
            self.summary: dict[str, Any] = self._summarise()

    def __repr__(self) -> str:
        ttis, users = self._log.rate_bps.shape
        return f"<Run of {self.scenario['scheduler']['policy']}: {users} users, {ttis} TTIs>"

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            with (
                io.BytesIO(self._source)
                if isinstance(self._source, bytes)
                else Path(self._name).open("rb") as file
            ):
                yield file
        except OSError as error:
            raise InputError(f"{self._name}: {error.strerror}. Give a folder that a run wrote.") from None
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise InputError(
                f"{self._name}: is damaged ({error!r}). Restore it, or run the scenario again."
            ) from error

    def _summarise(self) -> dict[str, Any]:
        run = self._measured
        self._by_user, self._qoe = rates.by_user(run), qoe.by_user(run)
        self._overloaded = packets.overloaded_users(run)
        summary = self._indicators(slice(None)) | rates.of_link(run)
        summary["overloaded"] = bool(self._overloaded)
        is_saturated = run.has_data[run.ttis, run.is_full_buffer].any(axis=1).mean() >= IDLE_BELOW_USE
        summary["load_limited"] = bool(
            summary["cell_use"] < IDLE_BELOW_USE and not (self._overloaded or is_saturated)
        )
        summary["complete"] = self._log.complete
        plain = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in summary.items()
        }
        return {
            key: None if isinstance(value, float) and math.isnan(value) else value
            for key, value in plain.items()
        }

    def _indicators(self, members: Any) -> dict[str, Any]:
        run = self._measured
        return (
            rates.of_users(run, self._by_user, members)
            | packets.of_users(run, [self._packet_rows[user] for user in np.arange(run.users)[members]])
            | {key: mean_of_known(values[members]) for key, values in self._qoe.items()}
        )

    @cached_property
    def _packet_rows(self) -> list[Any]:
        return packets.split_by_user(self._measured.packets, self._measured.users)

    @cached_property
    def _group_names(self) -> list[str]:
        return [group.get("name", f"group {index}") for index, group in enumerate(self.scenario["users"])]

    @property
    def warnings(self) -> list[str]:
        """What a reader of these results must know."""
        notes = [str(note) for note in self._log.start.get("warnings", ())]
        if not self._log.complete:
            done, planned = len(self._log.rate_bps), self._log.start.get("ttis")
            notes.append(f"This run is incomplete: its log holds {done} of {planned} TTIs.")
        if self._overloaded:
            notes.append(
                f"Overload: more traffic arrives than leaves for {len(self._overloaded)} of the users, and "
                f"{self.summary['queued_packets']:,} packets are still queued. Delays count delivered packets only, "
                "and in a growing queue they depend on the run's length."
            )
        if never := self.summary["users_never_served"]:
            notes.append(
                f"{never} of the users had data but were never served: the worst rate latency is unknown."
            )
        return notes

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Delivered bit/s: a row per TTI, a column per user."""
        return pd.DataFrame(self._log.rate_bps).rename_axis(index="tti", columns="user")

    @cached_property
    def queues(self) -> pd.DataFrame:
        """Bytes in the buffer during each TTI's scheduling: a row per TTI, a column per user."""
        return pd.DataFrame(self._log.queued_bytes.copy()).rename_axis(index="tti", columns="user")

    @cached_property
    def users(self) -> pd.DataFrame:
        """A row per user."""
        run = self._measured
        columns: dict[str, Any] = {
            "group": [self._group_names[group] for group in run.group_of],
            "traffic": [user["traffic"] for user in self._log.start["users"]],
        }
        for first in self._log.events["positions"][:1]:
            columns["distance_m"] = np.hypot(first["x_m"], first["y_m"])
            columns["mean_snr_db"] = 10 * np.log10(first["mean_snr"])
        columns |= self._by_user
        if not run.is_full_buffer.all():
            each = [packets.of_users(run, [rows]) for rows in self._packet_rows]
            columns |= {key: [user[key] for user in each] for key in each[0]}
            columns["queue_mean_bytes"] = self._log.queued_bytes[run.ttis].mean(axis=0)
            columns["queue_max_bytes"] = self._log.queued_bytes[run.ttis].max(axis=0)
        return pd.DataFrame(columns | self._qoe).rename_axis(index="user")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row per group, with the summary's indicators over that group's users alone."""
        members = {name: self._measured.group_of == index for index, name in enumerate(self._group_names)}
        rows = {
            name: {"users": mask.sum()} | self._indicators(mask)
            for name, mask in members.items()
            if mask.any()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(index="group")

    @cached_property
    def packets(self) -> pd.DataFrame:
        """A row per packet, in order of arrival. Those cut from one file or frame share a `message`."""
        columns = self._log.packets
        order = np.lexsort((columns["user"], columns["arrival_ns"]))
        arrival_ns, ended_ns, outcome = (columns[key][order] for key in ("arrival_ns", "ended_ns", "outcome"))
        table = {
            "user": columns["user"][order],
            "arrival_s": arrival_ns / 1e9,
            "size_bytes": columns["size_bytes"][order],
            "delivered_s": np.where(outcome == DELIVERED, ended_ns / 1e9, np.nan),
            "outcome": pd.Categorical.from_codes(outcome, pd.Index(OUTCOMES)),
            "delay_s": np.where(outcome == DELIVERED, (ended_ns - arrival_ns) / 1e9, np.nan),
            "ended_s": np.where(outcome == QUEUED, np.nan, ended_ns / 1e9),
            "message": columns["message"][order],
        }
        return pd.DataFrame(table, copy=False)

    @cached_property
    def grants(self) -> pd.DataFrame:
        """A row per user, subband and TTI, strongest user first: the last TTI's, or all with `log.grants`."""
        kinds = {"tti": int, "subband": int, "user": int, "power_share": float, "rate_bps": float}
        parts: dict[str, list[Any]] = {key: [np.zeros(0, kind)] for key, kind in kinds.items()}
        with self._open() as file:
            for event in (orjson.loads(line) for line in whole_lines(file) if line.startswith(GRANTS)):
                if event["tti"] < len(self._log.rate_bps):
                    for key, kind in kinds.items():
                        parts[key].append(np.broadcast_to(np.array(event[key], kind), len(event["user"])))
        return pd.DataFrame({key: np.concatenate(arrays) for key, arrays in parts.items()}, copy=False)

    @cached_property
    def positions(self) -> pd.DataFrame:
        """A row per user for every 100th TTI and the last. Empty for a replayed channel."""
        events, users = self._log.events["positions"], self._measured.users
        table = {"time_s": np.repeat([event["tti"] * self._measured.tti_s for event in events], users)}
        table["user"] = np.tile(np.arange(users), len(events))
        table |= {key: np.ravel([event[key] for event in events]) for key in ("x_m", "y_m", "mean_snr")}
        table["mean_snr_db"] = 10 * np.log10(table.pop("mean_snr"))
        return pd.DataFrame(table)

    def records(self, name: str) -> pd.DataFrame:
        """What traffic models noted with `flow.record(name, ...)`, such as "video_segment"."""
        events = (event for event in self._log.events["record"] if event["name"] == name)
        rows = [{"time_s": event["time_s"], "user": event["user"]} | event["fields"] for event in events]
        return pd.DataFrame(rows, columns=None if rows else ["time_s", "user"])

    def buffer_needed_bytes(self, loss_rate: float = 0.01) -> "pd.Series[float]":
        """For each user, a `limit_bytes` at which at most this share of its packets would have overflowed.

        It is read from the queue that each arrival met, so it errs on the safe side: drops shorten a queue.
        """
        if not 0 <= loss_rate < 1:
            raise InputError(f"loss_rate is {loss_rate!r}. Give a share from 0 to below 1.")
        needed = pd.Series(packets.buffer_needed_bytes(self._measured, loss_rate), name="buffer_needed_bytes")
        # A buffer that overflowed hides how long its queue would have grown.
        limits = [settings["buffer"].get("limit_bytes", math.inf) for settings in self._measured.settings]
        return needed.where(needed <= np.array(limits)).rename_axis("user")
