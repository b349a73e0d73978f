"""Who took part in a run: its groups, users and flows, as columns."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import Bins, Flags, Integers, ranks
from noma_des.core.clock import to_ns
from noma_des.eventlog import NO_TRAFFIC
from noma_des.eventlog.recording import LogEvent, Recording
from noma_des.scenario.directions import OF_OWN_FLOWS
from noma_des.scenario.flows import REPLIES


class FlowKind(NamedTuple):
    """The settings that a group gives to one flow of each of its users."""

    group: int
    name: str
    model: str
    judged_as: str
    is_trace: bool
    traffic: dict[str, Any]
    queue: int  # a user's flows with the same number share one
    buffer: dict[str, Any]
    budget_s: float  # infinite if it is not real-time
    transport: str | None  # its congestion control
    rtt_s: float  # outside the cell, and 0 without a transport
    is_closed_loop: bool  # False in the logs of earlier versions
    guaranteed_bps: float  # or 0
    max_bps: float  # or infinite

    @property
    def is_reply(self) -> bool:
        """Whether it is a flow of the other direction, which has at most its replies in this."""
        return self.model in (REPLIES, NO_TRAFFIC)

    @property
    def has_transport(self) -> bool:
        return bool(self.transport)

    @property
    def manager(self) -> dict[str, str]:
        """The `model` that its buffer's table of that name gives, if any, and `when` that is asked."""
        return self.buffer.get("manager", {})  # type: ignore[no-any-return]

    @property
    def is_endless(self) -> bool:
        """Whether its source always has data, over a transport or not."""
        return self.model == "full-buffer"

    @property
    def is_full_buffer(self) -> bool:
        """Whether it has no packets. Over a transport, even a source without end has them."""
        return self.is_endless and not self.has_transport


class Split(NamedTuple):
    """A way to split a run into the rows of a table: not at all, by group, by cell or by user."""

    users: Bins
    flows: Bins


class Roster:
    """Users and flows are numbered from 0, and a user's flows have consecutive numbers.

    By user: `group`, `seat` (its column of the log's arrays by TTI), `cell` (its first), `left_ns` and
    `first_flow`, which ends with the number of flows. The other arrays are by flow.
    """

    def __init__(self, log: Recording) -> None:
        self.groups = log.start["scenario"]["users"]
        self.group_names = [group.get("name", f"group {n}") for n, group in enumerate(self.groups)]
        self.group, self.seat, self.cell, self.left_ns = (
            log.users[key] for key in ("group", "seat", "cell", "left_ns")
        )
        self.users, self.kinds = len(self.group), list(_kinds(log.start))
        if "uplink_flows" in log.start:
            senders = {kind.group for kind in self.kinds if not kind.is_reply}
            self.groups = [
                {key: value for key, value in group.items() if number in senders or key not in OF_OWN_FLOWS}
                for number, group in enumerate(self.groups)
            ]
        kinds = np.bincount([kind.group for kind in self.kinds], minlength=len(self.groups))
        self.user = np.arange(self.users).repeat(kinds[self.group])
        self.first_flow = np.append(0, kinds[self.group].cumsum())
        self.flows = len(self.user)
        self.kind: Integers = (kinds.cumsum() - kinds)[self.group[self.user]] + ranks(self.user)
        self.kinds_of_flows = Bins(self.kind, len(self.kinds))
        self.is_full_buffer = self.by_flow(lambda kind: kind.is_full_buffer)
        self.is_reply: Flags = np.array([kind.is_reply for kind in self.kinds], bool)[self.kind]
        self.is_alone = (kinds[self.group] == 1)[self.user]  # its user's only flow
        self.judged_as = self.by_flow(lambda kind: kind.judged_as)
        self.has_transport = self.by_flow(lambda kind: kind.has_transport)
        self.budget_ns = self.by_flow(lambda kind: to_ns(kind.budget_s))

        def times_ns(key: str, default: float) -> Integers:
            return self.by_flow(lambda kind: min(to_ns(kind.traffic.get(key, default)), log.end_ns + 1))

        joined_ns = log.users["joined_ns"][self.user]
        self.start_ns = joined_ns + times_ns("start_s", 0)
        for number, kind in enumerate(self.kinds):
            if kind.is_trace:  # which a group's users play one after another
                is_own, offset_ns = self.kind == number, to_ns(kind.traffic.get("offset_s", 0))
                self.start_ns[is_own] += np.arange(is_own.sum()) * min(offset_ns, log.end_ns)
        self.is_silent: Flags = self.is_reply.copy()  # it sends nothing in this direction
        if self.is_reply.any():  # a user who has nothing to reply is not present
            packets = np.bincount(
                self.flow_of(log.packets["user"], log.packets["flow"]), minlength=self.flows
            )
            self.is_silent &= packets == 0
            self.start_ns[self.is_silent] = log.end_ns + 1
        self.set_stop_ns = joined_ns + times_ns("stop_s", np.inf)
        self.stop_ns = np.minimum(self.set_stop_ns, self.left_ns[self.user])

    def by_flow(self, setting: Callable[[FlowKind], Any]) -> NDArray[Any]:
        return np.array([setting(kind) for kind in self.kinds])[self.kind]

    def flow_of(self, user: Any, place: Any) -> Integers:
        """The log knows a flow by its user, and its index among that user's."""
        return self.first_flow[user] + place  # type: ignore[no-any-return]

    @property
    def sending_kinds(self) -> list[int]:
        """All but those of the other direction that have no replies in this."""
        replying = self.kinds_of_flows.counts(~self.is_silent)
        return [number for number, kind in enumerate(self.kinds) if replying[number] or not kind.is_reply]

    @property
    def is_in_a_sending_group(self) -> Flags:
        """By user."""
        return np.isin(self.group, [self.kinds[kind].group for kind in self.sending_kinds])

    def name_of(self, kind: int, user: int | None = None) -> str:
        """As it stands in a sentence."""
        own = self.kinds[kind]
        flow = "" if self.is_alone[self.kind == kind].all() else f"flow {own.name!r} of "
        whose = f"{flow}{'' if user is None else f'user {user} in '}{self.group_names[own.group]!r}"
        return f"the replies to {whose}" if own.is_reply else whose

    def split(self, row_of_user: Integers, rows: int) -> Split:
        users = Bins(row_of_user, rows)
        return Split(users, users.at(self.user))


def _kinds(start: LogEvent) -> Iterator[FlowKind]:
    for number, (group, flows) in enumerate(zip(start["scenario"]["users"], start["flows"], strict=True)):
        if group.get("count") or group.get("per_cell") or "arrivals" in group:
            for flow, tables in zip(flows, group.get("flows") or [group], strict=True):
                if flow["traffic"] in (REPLIES, NO_TRAFFIC):
                    times = {
                        key: value for key, value in tables["traffic"].items() if key in ("start_s", "stop_s")
                    }
                    tables = {"traffic": times, "guaranteed_bps": 0, "max_bps": np.inf}
                yield FlowKind(
                    number,
                    flow["name"],
                    flow["traffic"],
                    flow["judged_as"],
                    flow["is_trace"],
                    tables["traffic"],
                    flow.get("queue", 0),
                    flow.get("buffer", group.get("buffer")),
                    flow["delay_budget_s"] or np.inf,
                    flow.get("transport"),
                    (tables.get("transport") or {}).get("rtt_s", 0),
                    flow.get("is_closed_loop", False),
                    tables.get("guaranteed_bps", group.get("guaranteed_bps", 0)),
                    tables.get("max_bps", group.get("max_bps", np.inf)),
                )
