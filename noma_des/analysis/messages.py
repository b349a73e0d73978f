"""What applications sent, received and recorded: frames, files, objects of a page or segments of a video."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Flags, Floats, Integers, merged_by_flow, starts_of_runs
from noma_des.analysis.measurement import Measurement, Packets
from noma_des.eventlog import DELIVERED, QUEUED
from noma_des.eventlog.recording import Columns, LogEvent

FETCH_KEYS = ("user", "flow", "message", "time_ns", "size_bytes")
FETCHING = ("file", "ftp2", "web", "video")  # the built-in models that wait for downloads


class Messages(NamedTuple):
    """Columns, ordered by flow and then by time, the warm-up's included."""

    flow: Integers
    number: Integers  # within its flow
    sent_ns: Integers  # when the application sent it, or asked for it
    ended_ns: Integers  # when its last packet ended, or the run did
    size_bytes: Integers
    delivered_bytes: Integers
    is_whole: Flags  # the application has all of it
    is_lost: Flags  # it never will: a part was dropped for good, or its user gave up
    is_queued: Flags  # a part of it is on its way, as none is between two tries of a download
    lost_a_packet: Flags  # never under TCP

    def at(self, rows: Any) -> "Messages":
        return Messages(*(column[rows] for column in self))


class Held:
    """The messages that a sender keeps until they are through: all under TCP, and downloads without it.

    A packet of theirs is one try at a part of them, and may reach the base station long after the send. So
    each is known from the log's own event, and ends when all of its bytes have been delivered once.
    `rows` are their packets, `owner` sorts those by message, and `is_new` marks the first deliveries.
    A message that `is_paced` is kept only until it has left, and so is lost with any of its packets.
    """

    def __init__(self, run: Measurement) -> None:
        self._run, packets, sent = run, run.packets, _declared(run)
        stride = max(sent["message"].max(initial=0), packets.message.max(initial=0)) + 1
        order = np.argsort(keys := sent["flow"] * stride + sent["message"])
        keys, sent = keys[order], {key: column[order] for key, column in sent.items()}
        rows = np.flatnonzero(np.isin(packets.flow, sent["flow"]))
        found = keys.searchsorted(wanted := packets.flow[rows] * stride + packets.message[rows])
        is_found = keys.take(found, mode="clip") == wanted  # a flow may also send messages that are not held
        self.rows, self.owner = rows[is_found], Bins(found[is_found], len(keys))
        self.is_paced: Flags = sent["is_paced"]
        self.is_new: Flags = (packets.outcome[self.rows] == DELIVERED) & ~packets.is_duplicate[self.rows]
        self._queued_bytes = self.owner.sum(
            packets.size_bytes[self.rows] * (packets.outcome[self.rows] == QUEUED)
        )
        cancels = _columns(run, "cancel", FETCH_KEYS[:3])
        cancelled = run.roster.flow_of(cancels["user"], cancels["flow"]) * stride + cancels["message"]
        self.apart = self._outcomes(sent, np.isin(keys, cancelled))

    def _outcomes(self, sent: Columns, is_cancelled: Flags) -> Messages:
        """Of each message on its own, as if none had to wait for those before it."""
        run, owner, flow, size_bytes = self._run, self.owner, sent["flow"], sent["size_bytes"]
        outcome, over_tcp = run.packets.outcome[self.rows], run.roster.has_transport[flow]
        delivered_bytes, queued_bytes = (
            owner.sum(run.packets.size_bytes[self.rows] * self.is_new),
            self._queued_bytes,
        )
        ended_ns, ends = sent["time_ns"].copy(), self.is_new | ~over_tcp[owner.of]
        np.maximum.at(ended_ns, owner.of[ends], run.packets.ended_ns[self.rows[ends]])
        is_whole = delivered_bytes >= size_bytes
        has_stopped = is_cancelled | (~over_tcp & (run.roster.stop_ns[flow] < run.log.end_ns))
        is_lost = has_stopped & (delivered_bytes + queued_bytes < size_bytes)
        is_queued = np.where(over_tcp, ~is_whole & ~is_lost, queued_bytes > 0)
        lost_a_packet = ~over_tcp & (owner.counts(outcome > DELIVERED) > 0)
        is_lost = np.where(self.is_paced, lost_a_packet, is_lost)
        is_queued |= self.is_paced & ~is_whole & ~is_lost
        ended_ns[is_queued] = run.log.end_ns
        fate = ended_ns, size_bytes, delivered_bytes, is_whole, is_lost, is_queued, lost_a_packet
        return Messages(flow, sent["message"], sent["time_ns"], *fate)

    @cached_property
    def messages(self) -> Messages:
        """As the application gets them: TCP hands one over only after all that was sent before."""
        own = self.apart
        ended_ns, is_queued = own.ended_ns.copy(), own.is_queued.copy()
        firsts = starts_of_runs(own.flow)
        for first, end in zip(firsts, [*firsts[1:], None], strict=False):
            if self._run.roster.has_transport[own.flow[first]]:
                for column in (ended_ns[first:end], is_queued[first:end]):
                    np.maximum.accumulate(column, out=column)
        return own._replace(ended_ns=ended_ns, is_queued=is_queued, is_whole=own.is_whole & ~is_queued)

    @cached_property
    def unblocked_ns(self) -> Integers:
        """By message: when all before it had arrived, so that its own data could be handed over."""
        own, has_transport = self.messages, self._run.roster.has_transport
        before_ns = np.roll(own.ended_ns + own.is_queued, 1) * has_transport[own.flow]
        before_ns[starts_of_runs(own.flow)] = 0
        return before_ns  # type: ignore[no-any-return]

    @cached_property
    def waits_s(self) -> Floats:
        """By message: how long its last part was kept from the base station, beyond the round trip.

        Of a paced one, how long its first part was, beyond the least of its flow.
        """
        run, own, last_ns = self._run, self.apart, self.apart.sent_ns.copy()
        is_first = ~run.packets.is_duplicate[self.rows]
        np.maximum.at(last_ns, self.owner.of[is_first], run.packets.arrival_ns[self.rows[is_first]])
        is_kept = ~own.is_lost & (own.delivered_bytes + self._queued_bytes < own.size_bytes)
        waits_s = (np.where(is_kept, run.log.end_ns, last_ns) - own.sent_ns) / 1e9
        waits_s = np.maximum(waits_s - run.roster.by_flow(lambda kind: kind.rtt_s)[own.flow], 0)
        if self.is_paced.any():
            first_ns = np.full(self.owner.size, run.log.end_ns)
            np.minimum.at(first_ns, self.owner.of, run.packets.arrival_ns[self.rows])
            way_s, flows = (first_ns - own.sent_ns) / 1e9, run.flows.at(own.flow)
            least_s = -flows.max(-np.where(self.is_paced & (first_ns < run.log.end_ns), way_s, np.inf))
            waits_s = np.where(self.is_paced, np.fmax(way_s - least_s[own.flow], 0), waits_s)
        return waits_s  # type: ignore[no-any-return]


def _columns(run: Measurement, kind: str, keys: tuple[str, ...]) -> Columns:
    events = [event for event in run.log.events[kind] if event["time_ns"] < run.log.end_ns]
    return {key: np.array([event[key] for event in events], np.int64) for key in keys}


def _declared(run: Measurement) -> Columns:
    """What was written to TCP or paced, and what was fetched without TCP."""
    writes, fetches = (
        each | {"flow": run.roster.flow_of(each["user"], each["flow"])}
        for each in (run.log.writes, _columns(run, "fetch", FETCH_KEYS))
    )
    if not run.log.events["fetch"] and any(kind.model in FETCHING for kind in run.roster.kinds):
        fetches = _fetches_of_an_earlier_log(run)
    is_bare = ~run.roster.has_transport[fetches["flow"]]
    sent = {key: np.concatenate([writes[key], fetches[key][is_bare]]) for key in FETCH_KEYS[1:]}
    is_written = np.arange(len(sent["flow"])) < len(writes["flow"])
    return sent | {"is_paced": is_written & np.logical_not(run.roster.has_transport[sent["flow"]])}


def _fetches_of_an_earlier_log(run: Measurement) -> Columns:
    """Before version 0.2.0 none was logged, so the built-in models' are told from their packets."""
    packets = run.packets.at(run.roster.by_flow(lambda kind: kind.model in FETCHING)[run.packets.flow])
    own = _of_packets(packets)
    last = np.append(starts_of_runs(packets.flow, packets.message), len(packets.flow))[1:] - 1
    kept_bytes = packets.size_bytes * (packets.outcome <= DELIVERED)
    least_bytes = np.diff(kept_bytes.cumsum()[last], prepend=0) + (packets.outcome[last] > DELIVERED)
    file_bytes = run.roster.by_flow(lambda kind: kind.traffic.get("file_bytes", 0))
    size_bytes = np.maximum(least_bytes, file_bytes[own.flow].astype(np.int64))
    return {"flow": own.flow, "message": own.number, "time_ns": own.sent_ns, "size_bytes": size_bytes}


def _of_packets(packets: Packets) -> Messages:
    """Messages that enter the queue whole, and are sent once."""
    firsts = starts_of_runs(packets.flow, packets.message)
    is_queued = np.logical_or.reduceat(packets.outcome == QUEUED, firsts)
    is_lost = np.logical_or.reduceat(packets.outcome > DELIVERED, firsts)
    return Messages(
        packets.flow[firsts],
        packets.message[firsts],
        packets.arrival_ns[firsts],
        np.maximum.reduceat(packets.ended_ns, firsts),
        np.add.reduceat(packets.size_bytes, firsts),
        np.add.reduceat(packets.size_bytes * (packets.outcome == DELIVERED), firsts),
        ~(is_queued | is_lost),
        is_lost,
        is_queued,
        is_lost,
    )


class Evidence:
    """What the figures of experience are made from: messages and records, each worked out on first use."""

    def __init__(self, run: Measurement) -> None:
        self.run = run

    @cached_property
    def held(self) -> Held:
        return Held(self.run)

    @cached_property
    def messages(self) -> Messages:
        """Those of every flow. A full buffer has none, even over TCP."""
        run, held = self.run, self.held
        is_plain = ~run.roster.has_transport[run.packets.flow]
        is_plain[held.rows] = False
        plain = _of_packets(run.packets if is_plain.all() else run.packets.at(is_plain))
        if not held.owner.size:
            return plain
        both = merged_by_flow(plain, held.messages)
        return both.at(np.lexsort((both.number, both.flow)))

    @cached_property
    def are_packets(self) -> bool:
        """Whether each message is one packet and each packet one message, so that they share all figures."""
        packets = self.run.packets
        if self.held.owner.size or self.run.roster.has_transport.any():
            return False
        return len(starts_of_runs(packets.flow, packets.message)) == len(packets.flow)

    def messages_of(self, flow: int) -> Messages:
        return self.messages.at(slice(*np.searchsorted(self.messages.flow, [flow, flow + 1])))

    @cached_property
    def stop_ns(self) -> Integers:
        """By flow: when its traffic stopped, or the run."""
        return np.minimum(self.run.roster.stop_ns, self.run.log.end_ns)

    @cached_property
    def records(self) -> dict[tuple[int, str], list[LogEvent]]:
        """Those of traffic models, by flow and name."""
        found, log = defaultdict(list), self.run.log
        for record in log.events["record"]:
            if "user" in record and record["time_s"] <= log.end_ns / 1e9:
                found[int(self.run.roster.flow_of(record["user"], record["flow"])), record["name"]].append(
                    record
                )
        return found

    def times_s(self, flow: int, name: str) -> Floats:
        return np.array([record["time_s"] for record in self.records[flow, name]], float)
