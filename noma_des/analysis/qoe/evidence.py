"""What the applications of a run sent, received and recorded."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from noma_des.analysis.bins import Flags, Floats, Integers, starts_of_runs
from noma_des.analysis.measurement import Measurement
from noma_des.eventlog import DELIVERED, QUEUED
from noma_des.eventlog.recording import Event


class Messages(NamedTuple):
    """Frames, files, objects of a page or segments of a video, ordered by flow and then by time."""

    flow: Integers
    number: Integers  # within its flow
    arrival_ns: Integers
    ended_ns: Integers  # when its last packet ended, or the run did
    delivered_bytes: Integers
    is_queued: Flags  # whether a part of it still is
    lost_a_packet: Flags

    def at(self, rows: Any) -> "Messages":
        return Messages(*(column[rows] for column in self))


class Evidence:
    def __init__(self, run: Measurement) -> None:
        self.run = run

    @cached_property
    def messages(self) -> Messages:
        """The warm-up's included. Built-in models send one message after another."""
        packets = self.run.packets
        firsts = starts_of_runs(packets.flow, packets.message)
        return Messages(
            packets.flow[firsts],
            packets.message[firsts],
            packets.arrival_ns[firsts],
            np.maximum.reduceat(packets.ended_ns, firsts),
            np.add.reduceat(packets.size_bytes * (packets.outcome == DELIVERED), firsts),
            np.logical_or.reduceat(packets.outcome == QUEUED, firsts),
            np.logical_or.reduceat(packets.outcome > DELIVERED, firsts),
        )

    def messages_of(self, flow: int) -> Messages:
        return self.messages.at(slice(*np.searchsorted(self.messages.flow, [flow, flow + 1])))

    @cached_property
    def stop_ns(self) -> Integers:
        """By flow: when its traffic stopped, or the run."""
        return np.minimum(self.run.roster.stop_ns, self.run.log.end_ns)

    @cached_property
    def records(self) -> dict[tuple[int, str], list[Event]]:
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
