"""Who took part in a run: its groups, users and flows, as columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import Bins
from noma_des.core.clock import to_ns
from noma_des.eventlog.recording import Recording


class FlowKind(NamedTuple):
    """The settings that a group gives to one flow of each of its users."""

    model: str
    traffic: dict[str, Any]
    buffer: dict[str, Any]
    budget_ns: int


class Split(NamedTuple):
    """A way to split a run into the rows of a table: not at all, by group or by user."""

    users: Bins
    flows: Bins


class Roster:
    """`group` and `seat` are by user, the other arrays by flow. A user's flows have consecutive numbers.

    A seat is a column of the log's arrays by TTI.
    """

    def __init__(self, log: Recording) -> None:
        users, self.groups = log.start["users"], log.start["scenario"]["users"]
        self.group_names = [group.get("name", f"group {n}") for n, group in enumerate(self.groups)]
        self.users = self.flows = len(users)
        self.group = np.array([user["group"] for user in users], np.int64)
        self.seat = self.user = np.arange(self.users)
        _, firsts, self.kind = np.unique(self.group, return_index=True, return_inverse=True)
        self.kinds = [
            FlowKind(
                user["traffic"], group["traffic"], group["buffer"], to_ns(user["delay_budget_s"] or np.inf)
            )
            for user, group in ((users[first], self.groups[self.group[first]]) for first in firsts)
        ]
        self.is_full_buffer = self.by_flow(lambda kind: kind.model == "full-buffer")
        self.start_ns = self.by_flow(lambda kind: to_ns(kind.traffic["start_s"]))
        for number, kind in enumerate(self.kinds):
            if kind.model == "trace":  # which a group's users play one after another
                is_own, offset_ns = self.kind == number, to_ns(kind.traffic.get("offset_s", 0))
                self.start_ns[is_own] += np.arange(is_own.sum()) * min(offset_ns, log.end_ns)
        self.stop_ns = self.by_flow(lambda kind: to_ns(kind.traffic.get("stop_s", np.inf)))

    def by_flow(self, setting: Callable[[FlowKind], Any]) -> NDArray[Any]:
        return np.array([setting(kind) for kind in self.kinds])[self.kind]

    def split(self, row_of_user: NDArray[np.int64], rows: int) -> Split:
        users = Bins(row_of_user, rows)
        return Split(users, users.at(self.user))
