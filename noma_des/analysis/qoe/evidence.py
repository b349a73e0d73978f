"""What the applications of a run sent, received and recorded."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from noma_des.analysis.bins import Floats, Integers
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.messages import Messages, as_received
from noma_des.eventlog.recording import LogEvent


class Evidence:
    """What the figures of experience are made from: messages and records, each worked out on first use."""

    def __init__(self, run: Measurement) -> None:
        self.run = run

    @cached_property
    def messages(self) -> Messages:
        return as_received(self.run)

    def messages_of(self, flow: int) -> Messages:
        return self.messages.at(slice(*np.searchsorted(self.messages.flow, [flow, flow + 1])))

    @cached_property
    def stop_ns(self) -> Integers:
        """By flow: when its traffic stopped, or the run."""
        return np.minimum(self.run.roster.stop_ns, self.run.log.end_ns)

    @cached_property
    def records(self) -> dict[tuple[int, str], list[LogEvent]]:
        """By flow and name."""
        found, log = defaultdict(list), self.run.log
        for record in log.events["record"]:
            if record["time_s"] <= log.end_ns / 1e9:
                found[int(self.run.roster.flow_of(record["user"], record["flow"])), record["name"]].append(
                    record
                )
        return found

    def times_s(self, flow: int, name: str) -> Floats:
        return np.array([record["time_s"] for record in self.records[flow, name]], float)
