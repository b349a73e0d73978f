"""A log, arranged for the indicators: what is measured, each flow's packets, and when users had data."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import Bins, Flags, Integers
from noma_des.analysis.roster import Roster
from noma_des.core.clock import to_ns
from noma_des.core.errors import InputError
from noma_des.core.seats import OTHER_DIRECTION, SERVED, Masks
from noma_des.core.tdd import TddFrame
from noma_des.eventlog import CODEL, DELIVERED, MANAGER, NO_TRAFFIC, OVERFLOW
from noma_des.eventlog.recording import Recording


class Packets(NamedTuple):
    """Columns, ordered by flow and then by arrival. A packet that is still queued ends with the run."""

    flow: Integers
    arrival_ns: Integers
    ended_ns: Integers
    size_bytes: Integers
    message: Integers
    outcome: Integers
    is_duplicate: Flags  # TCP had delivered its bytes before
    gone_ns: Integers  # from then on its user no longer waits for the air to carry it

    def at(self, rows: Any) -> "Packets":
        return Packets(*(column[rows] for column in self))

    @property
    def was_pushed_out(self) -> Flags:
        """Of its buffer, by a later packet."""
        return (self.outcome == OVERFLOW) & (self.ended_ns > self.arrival_ns)  # type: ignore[no-any-return]

    @property
    def was_refused(self) -> Flags:
        """As it came, by the buffer's limit or its manager, so that it never took any room."""
        may_be: Flags = (self.outcome == OVERFLOW) | (self.outcome == MANAGER)
        return may_be & (self.gone_ns == self.arrival_ns)  # type: ignore[no-any-return]


class BusyPeriods(NamedTuple):
    """Each begins when data reaches a user's empty buffer, and lasts until that is empty again."""

    user: Integers
    arrival_ns: Integers
    first_tti: Integers
    end_tti: Integers  # the first that it does not include


class Measurement:
    """Indicators cover the TTIs from `first_tti`, the first after the warm-up, to just before `end_tti`."""

    def __init__(self, log: Recording, name: str) -> None:
        self.log, self.roster = log, Roster(log)
        self.scenario: dict[str, Any] = log.start["scenario"]
        self.settings: dict[str, Any] = self.scenario.get("indicators", {})
        self.window_ttis: int = self.settings.get("window_ttis", self.scenario["scheduler"]["window_ttis"])
        self.start_ns = to_ns(self.scenario["warmup_s"])
        self.first_tti, self.end_tti = self.start_ns // log.tti_ns, len(log.rate_bps)
        if self.first_tti >= self.end_tti:
            raise InputError(
                f"{name}: is incomplete, and stops before anything was measured. Run the scenario again."
            )
        self.ttis = slice(self.first_tti, None)
        self.tti_s = log.tti_ns / 1e9
        self.duration_s = (self.end_tti - self.first_tti) * self.tti_s
        self.flows = Bins.each(self.roster.flows)
        self.has_packets = not all(
            kind.is_full_buffer or kind.model == NO_TRAFFIC for kind in self.roster.kinds
        )
        link = self.scenario["link"]
        self.is_uplink, frame = log.is_uplink, TddFrame(link.get("tdd_pattern", "D"))
        self.frame = frame.of_uplink if self.is_uplink else frame
        self.receive_ns = to_ns(link.get("receive_processing_s", 0))
        self.unseen_ns = to_ns(link.get("send_processing_s", 0)) + link.get("lead_ttis", 0) * log.tti_ns
        # On an ideal link, the rates tell it.
        self.has_activity = log.activity is not None or not len(log.cells["link"])
        self.uplink = Measurement(log.uplink, name) if log.uplink else None

    @cached_property
    def own_ttis(self) -> Integers:
        """Those after the warm-up in which this direction can send."""
        ttis = np.arange(self.first_tti, self.end_tti)
        return ttis[self.frame.sends_in(ttis)]

    def next_tti(self, time_ns: Integers | int) -> Integers:
        """The first TTI that starts at or after each time, or the run's end."""
        return np.minimum((time_ns + (self.log.tti_ns - 1)) // self.log.tti_ns, self.end_tti)

    @cached_property
    def packets(self) -> Packets:
        """All of them, the warm-up's included."""
        own = {key: self.log.packets[key][self.log_rows] for key in Packets._fields[1:-1]}
        own["flow"] = self._flows_in_log[self.log_rows].astype(np.int64)
        # A manager at the head of its queue drops only after the scheduler has seen the packet.
        gone_ns = own["ended_ns"] + (own["outcome"] == CODEL)
        if (is_at_head := self.roster.by_flow(lambda kind: kind.manager.get("when") == "leaves")).any():
            gone_ns += (own["outcome"] == MANAGER) & is_at_head[own["flow"]]
        if self.receive_ns:
            received_ns = self.log.packets["received_ns"][self.log_rows]
            gone_ns = np.where(received_ns < own["ended_ns"], received_ns, gone_ns)
        return Packets(**own, gone_ns=gone_ns)

    @cached_property
    def log_rows(self) -> Integers:
        """Where each of `packets` is in the log."""
        return self._flows_in_log.argsort(kind="stable")

    @cached_property
    def _flows_in_log(self) -> NDArray[Any]:
        """In the smallest type, for a radix sort."""
        flows = self.roster.flow_of(self.log.packets["user"], self.log.packets["flow"])
        return flows.astype(np.min_scalar_type(self.roster.flows))

    @cached_property
    def times_in_buffer(self) -> tuple[Integers, Integers]:
        """Of `packets`: when each took its room, as the scheduler saw it, and when it gave that up."""
        packets, acknowledged_ns = self.packets, self.log.packets.get("acknowledged_ns")
        came_ns, gone_ns = packets.arrival_ns, packets.gone_ns
        if self.unseen_ns:
            came_ns, gone_ns = (
                came_ns + self.unseen_ns,
                gone_ns + self.unseen_ns * ((packets.outcome == OVERFLOW) | packets.was_refused),
            )
        if acknowledged_ns is not None:
            gone_ns = np.where(packets.outcome <= DELIVERED, acknowledged_ns[self.log_rows], gone_ns)
        return came_ns, np.maximum(gone_ns, came_ns) if self.unseen_ns else gone_ns

    @cached_property
    def activity(self) -> Masks:
        """By TTI and seat, if it `has_activity`."""
        if self.log.activity is not None:
            return self.log.activity
        activity = (self.log.rate_bps > 0).view(np.uint8) * np.uint8(SERVED)
        if not self.frame.is_steady:
            activity[~self.frame.sends_in(np.arange(self.end_tti))] = OTHER_DIRECTION
        return activity

    @cached_property
    def seated(self) -> Integers:
        """In shape (2, users): the measured TTIs in which each has its seat, with or without traffic."""
        times_ns = np.array([self.log.users["joined_ns"], self.roster.left_ns])
        return np.maximum(self.next_tti(times_ns), self.first_tti)

    def count_activity(self, bits: int, wanted: int) -> Integers:
        """By user: in how many of those, of these `bits` of its activity, just the `wanted` are set."""
        (first, end), seat, is_so = self.seated, self.roster.seat, self.activity & bits == wanted
        counts: Integers = np.count_nonzero(is_so[self.ttis], axis=0)[seat]
        for user in np.flatnonzero(end - first < self.end_tti - self.first_tti).tolist():
            counts[user] = np.count_nonzero(is_so[first[user] : end[user], seat[user]])
        return counts

    def has_given_sinr(self, group: int) -> bool:
        """Then it holds in both directions, and no limit on a device's power acts."""
        return bool(self.roster.groups[group].keys() & {"snr_db", "channel_trace"}) or (
            "replay" in self.scenario["channel"]
        )

    @cached_property
    def first_rows(self) -> Integers:
        """Where each flow's packets begin, and lastly where they all end."""
        return self.packets.flow.searchsorted(np.arange(self.roster.flows + 1))

    @cached_property
    def busy(self) -> BusyPeriods:
        """Ordered by user and time, the warm-up's included. A full buffer is busy from start to stop."""
        roster, packets, is_full = self.roster, self.packets, self.roster.is_full_buffer
        user = roster.user[np.concatenate([np.flatnonzero(is_full), packets.flow])]
        arrival_ns = np.concatenate([roster.start_ns[is_full], packets.arrival_ns])
        ended_ns = np.concatenate([roster.stop_ns[is_full], packets.gone_ns])
        offset = user * (self.end_tti + 1)  # lays users end to end on one line of time
        first, end = offset + self.next_tti(arrival_ns), offset + self.next_tti(ended_ns)
        # The packet that takes another's place carries its wait on.
        reach = end + np.concatenate([np.zeros(is_full.sum(), bool), packets.was_pushed_out])
        rows = np.flatnonzero(first < reach)
        rows = rows[first[rows].argsort(kind="stable")]
        first = first[rows]
        starts = np.flatnonzero(first >= np.concatenate([[0], np.maximum.accumulate(reach[rows])])[:-1])
        heads, ends = rows[starts], np.maximum.reduceat(end[rows], starts)
        periods = (
            user[heads],
            np.minimum.reduceat(arrival_ns[rows], starts),
            first[starts] - offset[heads],
            ends - offset[heads],
        )
        return BusyPeriods(*(column[first[starts] < ends] for column in periods))

    @cached_property
    def ever_busy(self) -> Integers:
        """The users who ever had data, by seat and then by arrival. All others' rates are 0."""
        users = np.flatnonzero(np.bincount(self.busy.user))
        return users[self.roster.seat[users].argsort(kind="stable")]

    @cached_property
    def stays(self) -> Integers:
        """In shape (2, users): each user's first TTI, and the first in which it is gone.

        A user is present from its traffic's start until that has stopped and its last data has left.
        """
        roster = self.roster
        first = self.next_tti(np.minimum.reduceat(roster.start_ns, roster.first_flow[:-1]))
        end = self.next_tti(np.maximum.reduceat(roster.stop_ns, roster.first_flow[:-1]))
        np.maximum.at(end, self.busy.user, self.busy.end_tti)
        left = self.next_tti(roster.left_ns)  # from then on, its seat may be another's
        for user in np.flatnonzero(end < left).tolist():  # a repeat may be decoded later still
            later_bps = self.log.rate_bps[end[user] : left[user], roster.seat[user]]
            end[user] += np.flatnonzero(later_bps).max(initial=-1) + 1
        return np.array([first, np.maximum(first, np.minimum(end, left))])

    @cached_property
    def measured_stays(self) -> Integers:
        return np.maximum(self.stays, self.first_tti)

    @cached_property
    def present_ttis(self) -> Integers:
        """By user, after the warm-up."""
        return self.measured_stays[1] - self.measured_stays[0]  # type: ignore[no-any-return]

    @cached_property
    def present_ttis_by_flow(self) -> Integers:
        """As for a user: from its start until it has stopped and its last data has left."""
        roster, (first, end) = self.roster, self.measured_stays[:, self.roster.user]
        gone_ns = roster.stop_ns.copy()
        np.maximum.at(gone_ns, self.packets.flow, self.packets.ended_ns)
        own = np.clip([self.next_tti(roster.start_ns), self.next_tti(gone_ns)], first, end)
        ttis: Integers = np.where(roster.is_alone, end - first, np.maximum(own[1] - own[0], 0))
        return ttis
