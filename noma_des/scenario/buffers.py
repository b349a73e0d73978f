"""The settings of a buffer: its limits, and the manager of its queue."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from noma_des.core import limits
from noma_des.scenario.fields import (
    AnyCase,
    Bytes,
    Finding,
    Model,
    ModelSettings,
    Positive,
    Settings,
    Whole,
    overruled,
)


class ManagerSettings(ModelSettings):
    model: Model
    """[A built-in AQM](queues.md#the-managers), `"none"`, or your own as `"file.py:name"`."""
    compiled: bool = True
    """`false` runs the manager as plain Python, for debugging."""


class BufferSettings(Settings):
    limit_bytes: Bytes | None = None
    """The size of the buffer. A packet keeps all its room until it is delivered, or until it is acknowledged
    in RLC's acknowledged mode."""
    limit_packets: Whole | None = Field(None, ge=1, le=limits.QUEUED_PACKETS)
    """The most packets that it holds, whatever their sizes. If both limits are set, both apply."""
    when_full: Annotated[Literal["drop-newest", "drop-oldest"], AnyCase] = "drop-newest"
    """By default, a packet that does not fit whole is dropped on arrival. With `"drop-oldest"`, [older ones
    make room for it](traffic.md#keeping-the-latest)."""
    deadline_s: Positive | None = None
    """A packet is dropped at the start of the first TTI that would end too late for this deadline. That holds
    even if it is half sent, except in RLC's acknowledged mode."""
    manager: ManagerSettings | None = None
    """An AQM, such as `{ model = "fq-codel" }`, which drops or marks packets before the buffer is full."""
    order: Annotated[Literal["fifo", "fair", "dual"], AnyCase] | None = None
    """[Which flow's packet goes next](queues.md#the-orders). The default is the manager's order, or else
    `"fifo"`."""
    codel: bool = False
    """`true` is another way to name the manager CoDel."""
    codel_target_s: float = Field(0.005, gt=0, le=1e3)
    """The target delay of that CoDel."""
    codel_interval_s: float = Field(0.1, gt=0, le=1e3)
    """The interval of that CoDel."""

    @property
    def manager_in_charge(self) -> ManagerSettings | None:
        """The keys of CoDel are another way to name it."""
        if self.manager:
            return None if self.manager.model == "none" else self.manager
        keys = {"model": "codel", "target_s": self.codel_target_s, "interval_s": self.codel_interval_s}
        return ManagerSettings.model_validate(keys) if self.codel else None

    @property
    def has_manager(self) -> bool:
        return self.manager_in_charge is not None


def buffer_without_effect(table: str, buffer: BufferSettings, why_unused: str | None) -> Iterator[Finding]:
    if why_unused:
        yield from overruled(
            f"{table}.buffer",
            buffer.changed("limit_bytes", "limit_packets", "deadline_s", "manager", "order", "codel"),
            why_unused,
        )
    if why_unused or not (buffer.limit_bytes or buffer.limit_packets):
        yield from overruled(
            f"{table}.buffer",
            buffer.changed("when_full"),
            why_unused or "it has no limit_bytes or limit_packets",
        )
    if buffer.manager:
        keys = buffer.changed("codel", "codel_target_s", "codel_interval_s")
        yield from overruled(f"{table}.buffer", keys, "the table buffer.manager names and sets the manager")
        keys = [*buffer.manager.parameters, *buffer.manager.changed("compiled")]
        yield from overruled(
            f"{table}.buffer.manager", [] if buffer.has_manager else keys, "its model is none"
        )
    elif not buffer.codel:
        keys = buffer.changed("codel_target_s", "codel_interval_s")
        yield from overruled(f"{table}.buffer", keys, "codel is false")
