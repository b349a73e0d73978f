"""The part of a log that counts: everything after the warm-up."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.core.errors import InputError
from noma_des.eventlog import OVERFLOW
from noma_des.eventlog.reading import Recording


class Measurement:
    def __init__(self, log: Recording, name: str) -> None:
        self.log = log
        self.scenario: dict[str, Any] = log.start["scenario"]
        self.group_of = np.array([user["group"] for user in log.start["users"]], dtype=int)
        self.settings: list[dict[str, Any]] = [
            self.scenario["users"][group] for group in self.group_of
        ]  # by user
        self.users = len(self.group_of)
        self.is_full_buffer = np.array([user["traffic"] == "full-buffer" for user in log.start["users"]])
        self.start_ns = to_ns(self.scenario["warmup_s"])
        self.ttis = slice(self.start_ns // log.tti_ns, None)
        self.rate_bps = log.rate_bps[self.ttis]
        if not len(self.rate_bps):
            raise InputError(
                f"{name}: is incomplete, and stops before anything was measured. Run the scenario again."
            )
        self.tti_s = log.tti_ns / 1e9
        self.duration_s = len(self.rate_bps) * self.tti_s

    @cached_property
    def rows_by_user(self) -> list[NDArray[np.int64]]:
        """Each user's rows in `log.packets`, in order of arrival, warm-up included."""
        user = self.log.packets["user"]
        order = np.argsort(user.astype(np.int16), kind="stable")
        return np.split(order, np.cumsum(np.bincount(user, minlength=self.users))[:-1])

    @cached_property
    def active_ns(self) -> Any:
        """When each user's traffic starts and stops, in two rows."""
        traffic = [group["traffic"] for group in self.scenario["users"]]
        spans = [(to_ns(table["start_s"]), to_ns(table.get("stop_s", np.inf))) for table in traffic]
        return np.array(spans)[self.group_of].T

    @cached_property
    def has_data(self) -> NDArray[np.bool_]:
        """(TTI, user), warm-up included."""
        time_ns = self.log.tti_ns * np.arange(len(self.log.rate_bps))[:, None]
        start_ns, stop_ns = self.active_ns
        is_on = self.is_full_buffer & (start_ns <= time_ns) & (time_ns < stop_ns)
        return is_on | (self.log.queued_bytes > 0)  # type: ignore[no-any-return]

    @cached_property
    def first_data_ns(self) -> NDArray[np.int64]:
        first_ns = np.where(self.is_full_buffer, self.active_ns[0], NEVER_NS)
        packets = self.log.packets
        admitted = packets["outcome"] != OVERFLOW
        np.minimum.at(first_ns, packets["user"][admitted], packets["arrival_ns"][admitted])
        return first_ns
