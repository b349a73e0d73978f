"""The settings of a buffer: its limits, and the manager of its queue."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from noma_des.core import limits
from noma_des.scenario.fields import AnyCase, Bytes, Finding, Positive, Settings, Whole, overruled


class BufferSettings(Settings):
    limit_bytes: Bytes | None = None
    limit_packets: Whole | None = Field(None, ge=1, le=limits.QUEUED_PACKETS)
    when_full: Annotated[Literal["drop-newest", "drop-oldest"], AnyCase] = "drop-newest"
    deadline_s: Positive | None = None
    codel: bool = False
    codel_target_s: float = Field(0.005, gt=0, le=1e3)
    codel_interval_s: float = Field(0.1, gt=0, le=1e3)

    @property
    def has_manager(self) -> bool:
        return self.codel


def buffer_without_effect(table: str, buffer: BufferSettings, why_unused: str | None) -> Iterator[Finding]:
    if why_unused:
        yield from overruled(
            f"{table}.buffer",
            buffer.changed("limit_bytes", "limit_packets", "deadline_s", "codel"),
            why_unused,
        )
    if why_unused or not (buffer.limit_bytes or buffer.limit_packets):
        yield from overruled(
            f"{table}.buffer",
            buffer.changed("when_full"),
            why_unused or "it has no limit_bytes or limit_packets",
        )
    if not buffer.codel:
        keys = buffer.changed("codel_target_s", "codel_interval_s")
        yield from overruled(f"{table}.buffer", keys, "codel is false")
