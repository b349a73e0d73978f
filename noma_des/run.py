"""A run's results. pandas is imported with the first table, since that takes longer than a short run."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noma_des.analysis import cautions, queues
from noma_des.analysis.bins import Bins
from noma_des.analysis.delay_parts import NO_PARTS
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.measurement import Measurement
from noma_des.core.errors import ABOUT_SETTINGS, InputError, Note, suggest
from noma_des.core.interrupts import watched
from noma_des.eventlog import EVENTS_FILE, NO_TRAFFIC
from noma_des.eventlog.reading import read_log
from noma_des.eventlog.recording import Recording
from noma_des.presentation import overview
from noma_des.presentation.indicators import IN_A_SUMMARY

if TYPE_CHECKING:
    import pandas as pd

    from noma_des.analysis import tables
else:

    class _OnFirstUse:
        @watched  # or Ctrl-C could leave pandas half imported for good
        def __getattr__(self, name: str) -> Any:
            return watched(getattr(importlib.import_module("noma_des.analysis.tables"), name))

    tables = _OnFirstUse()


NO_UPLINK = 'has no uplink. Give a flow direction = "up", or add an [uplink] table to the scenario.'


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, finished or not. Only its log is read, and nothing in it or named in it is run."""
    path = Path(folder)
    return Run(path.parent if path.name == EVENTS_FILE and path.is_file() else path)


def built_in(run: Run) -> dict[str, Any]:
    """The built-in indicators as a metric like any user's: the summary, `group.key` and `group.flow.key`.

    The uplink's follow, each after `uplink.`.
    """
    parts = run.indicators.parts.items()
    found = run.summary | {
        f"{name}.{key}": value for name, (table, row) in parts for key, value in table.rows[row].items()
    }
    return (
        found | {f"uplink.{key}": value for key, value in built_in(run.uplink).items()}
        if run.uplink
        else found
    )


def notes_on_results(run: Run) -> list[Note]:
    """Its warnings, less those about its settings, which were given before it began."""
    return [note for note in run._notes if note.kind != ABOUT_SETTINGS]


def _index(noun: str, given: Any, count: int) -> int:
    if not count:
        raise InputError(f"There is no {noun} {given!r}: this run has no {noun}s.")
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) < count:
        raise InputError(
            f"There is no {noun} {given!r}. Give an index of run.{noun}s, from 0 to {count - 1}."
        )
    return int(given)


class Summary(dict[str, Any]):
    """It lists only the indicators that apply to its run. The others are undefined, too."""

    def __missing__(self, key: str) -> None:
        if key not in IN_A_SUMMARY:
            raise KeyError(f"{key!r} is no indicator. {suggest(str(key), IN_A_SUMMARY)}")


class Run:
    """The results of one run. Make one with `simulate` or `load_run`.

    The indicators (`summary`, `groups`, `slices`, `cells`, `users` and `flows`) leave the warm-up out. The
    other tables hold the whole run. All are the downlink's.

    Attributes:
        summary (dict): the indicators of the whole cell or network, in SI units. An undefined one is None.
        scenario (dict): every setting, with the defaults that applied.
        versions (dict): those of Python, noma_des and the libraries that made the run.
        folder (Path): where its log is, or None for a run in memory.
        uplink (Run): the uplink's results under the same names, or None if the scenario has no uplink.
    """

    def __init__(
        self, source: Path | Recording, scenario: Any = None, *, _downlink: Run | None = None
    ) -> None:
        # `simulated`, `recording`, `indicators` and `policy_name` are not public.
        self.simulated = scenario  # the Scenario, if this process ran it
        self.folder: Path | None = source if isinstance(source, Path) else getattr(_downlink, "folder", None)
        self._name = str(self.folder / EVENTS_FILE) if self.folder else "the log"
        self.recording = read_log(source / EVENTS_FILE) if isinstance(source, Path) else source
        with self._checked():
            known = _downlink._measured.uplink if _downlink else None
            self._measured: Measurement = known or Measurement(self.recording, self._name)
            self.indicators: Indicators = Indicators(
                self._measured, _downlink.indicators if _downlink else None
            )
            self.scenario: dict[str, Any] = (_downlink or self._measured).scenario
            self.policy_name = " and ".join(Path(each).name for each in self.indicators.service.policies)
            self.versions: dict[str, str] = self.recording.start["versions"]
            self.summary: dict[str, Any] = Summary(self.indicators.summary)
        self.uplink = Run(self.recording.uplink, scenario, _downlink=self) if self.recording.uplink else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"simulated": None}  # which may hold users' functions

    def __repr__(self) -> str:
        users, ttis = self._measured.roster.users, self._measured.end_tti
        kind = "Uplink" if self.recording.is_uplink else "Run"
        return f"<{kind} of {self.policy_name}: {users} users, {ttis} TTIs>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return overview.as_html(self)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the indicators."""
        return [note.text for note in self._notes]

    @cached_property
    @watched  # here and below, since NumPy can swallow a Ctrl-C while it compares names
    def _notes(self) -> list[Note]:
        with self._checked():
            own = list(cautions.notes(self.indicators))
        of_uplink = self.uplink._notes if self.uplink else []
        return own + [
            Note(kind if kind == ABOUT_SETTINGS else f"uplink: {kind}", f"In the uplink: {text}")
            for kind, text in of_uplink
        ]

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Delivered bit/s: a row per TTI, a column per user."""
        return tables.by_tti_and_user(self._measured, self.recording.rate_bps)

    @cached_property
    def queues(self) -> pd.DataFrame:
        """Bytes in the buffer during each TTI's scheduling: a row per TTI, a column per user."""
        return tables.by_tti_and_user(self._measured, self.recording.queued_bytes)

    @cached_property
    @watched
    def users(self) -> pd.DataFrame:
        """A row per user: its group, its first position and cell, and its own indicators."""
        with self._checked():
            return tables.of_columns(self.indicators.users.columns, "user")

    @cached_property
    @watched
    def flows(self) -> pd.DataFrame:
        """A row per flow, with its `user`, its name under `flow`, and its rate, packets and experience."""
        with self._checked():
            table = tables.of_columns(self.indicators.flows.columns)
            return table[table["traffic"] != NO_TRAFFIC].reset_index(drop=True)

    @cached_property
    @watched
    def cells(self) -> pd.DataFrame:
        """A row per cell: its own throughput and use, and the indicators of the users it first served."""
        with self._checked():
            return tables.of_columns(self.indicators.cells.columns, "cell")

    @cached_property
    @watched
    def handovers(self) -> pd.DataFrame:
        """A row per handover, with the worst delay of the packets that waited in its interruption."""
        with self._checked():
            return tables.handovers(self.indicators.mobility)

    @cached_property
    @watched
    def groups(self) -> pd.DataFrame:
        """A row per group, with the summary's indicators over that group's users alone."""
        return tables.of_groups(self.indicators.by_group)

    @cached_property
    @watched
    def slices(self) -> pd.DataFrame:
        """A row per slice: its policy, the shares that it was promised and had, and its users' indicators."""
        with self._checked():
            table = tables.of_columns(self.indicators.slices.columns)
        return table.set_axis(self.indicators.service.slice_names).rename_axis(index="slice")

    @cached_property
    @watched
    def packets(self) -> pd.DataFrame:
        """A row per packet, in order of arrival. Those cut from one file or frame share a `message`."""
        return tables.packets(self._measured)

    @cached_property
    @watched
    def delays(self) -> pd.DataFrame:
        """A row per delivered packet, with the index of `packets`. The columns add up to its `delay_s`."""
        self._needs_parts()
        with self._checked():
            return tables.delays(self._measured, self.indicators.delay_parts)

    @cached_property
    @watched
    def messages(self) -> pd.DataFrame:
        """A row per frame, file or write, with its delay from the application's send, also under TCP."""
        with self._checked():
            return tables.messages(self._measured, self.indicators.evidence.messages)

    @cached_property
    def grants(self) -> pd.DataFrame:
        """A row per user, subband and TTI, strongest user first: the last TTI's, or all with `log.grants`.

        With `[antennas]` the downlink has a row per `beam`, and `power_share` is of that beam's power.
        """
        with self._checked():
            return tables.grants(self.recording)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """With `log.grants`, a row per transmission: its scheme, SINR, attempt and outcome."""
        self._needs_parts()
        with self._checked():
            return tables.blocks(self.recording)

    @cached_property
    def senders(self) -> pd.DataFrame:
        """Each TCP sender's window in segments, and its round trip, in every 20th TTI while it is busy."""
        self._needs_parts()
        with self._checked():
            return tables.senders(self._measured)

    @cached_property
    def positions(self) -> pd.DataFrame:
        """Where each user is when it arrives, in every 100th TTI and in the last. Empty for a replay."""
        with self._checked():
            return tables.positions(self.recording)

    def records(self, name: str) -> pd.DataFrame:
        """What traffic models noted with `flow.record(name, ...)`, and policies with `tti.record`."""
        with self._checked():
            return tables.records(self._measured, name)

    @watched
    def why(self, user: int | None = None, packet: int | None = None) -> str:
        """Who missed their delay budgets and the chief cause, in a few sentences.

        It tells of the whole run, of one `user`, or of the `packet` with this index in `packets`. The
        first two cover both directions, whereas `uplink.why` tells of the uplink alone.
        """
        from noma_des.presentation import one_packet, why

        self._needs_parts()
        if user is not None:
            user = _index("user", user, self._measured.roster.users)
        with self._checked():
            if packet is None:
                return "\n\n".join(why.paragraphs(self, user)) or why.of_nothing(self, user)
            rows = tables.order_of_packets(self._measured)
            if self.uplink and not len(rows):
                raise InputError("The downlink has no packets. Ask run.uplink.why, or add --uplink.")
            row = int(rows[_index("packet", packet, len(rows))])
            if user not in (None, owner := self.recording.packets["user"][row]):
                raise InputError(
                    f"Packet {packet} is of user {owner}, and not of user {user}. Leave the user out."
                )
            return " ".join(one_packet.sentences(self.indicators, row, packet))

    def buffer_needed_bytes(self, loss_rate: float = 0.01) -> pd.Series[float]:
        """For each user, a `limit_bytes` at which at most this share of its packets would have overflowed.

        It is read from the queue that each arrival met, so it errs on the safe side: drops shorten a queue.
        """
        if not 0 <= loss_rate < 1:
            raise InputError(f"loss_rate is {loss_rate!r}. Give a share from 0 to below 1.")
        with self._checked():
            roster, by_flow = self._measured.roster, queues.buffer_needed_bytes(self._measured, loss_rate)
        known = queues.largest_need(by_flow, Bins(roster.user, roster.users))
        return tables.of_columns({"buffer_needed_bytes": known}, "user")["buffer_needed_bytes"]

    def _needs_parts(self) -> None:
        if len(self.recording.packets["outcome"]) and not self.indicators.delay_parts.are_known:
            raise InputError(f"{self._name}: {NO_PARTS}")

    @contextmanager
    def _checked(self) -> Iterator[None]:
        """Whatever is wrong with the log becomes an InputError."""
        try:
            yield
        except OSError as error:
            raise InputError(f"{self._name}: {error.strerror}. Give a folder that a run wrote.") from None
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            cure = "Restore it, or run the scenario again."
            raise InputError(f"{self._name}: is damaged ({error!r}). {cure}") from error
