"""The settings of a flow: its traffic, its transport, its buffer and the rates that it is promised."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from noma_des.core import limits
from noma_des.scenario.buffers import BufferSettings, buffer_without_effect
from noma_des.scenario.fields import (
    AnyCase,
    Bytes,
    Finding,
    Model,
    ModelSettings,
    NonNegative,
    Positive,
    Settings,
    Whole,
    defaults_of,
    overruled,
)

LAST_PRIORITY = 1_000_000  # of a flow that has none
NO_PACKETS = "a full buffer has no packets"
REPLIES = "replies"  # in place of a traffic model: what a flow sends in the direction that is not its own
NO_BUDGET = "inf"  # as JSON holds it, which has no such number

JudgedAs = Annotated[
    Literal["frames", "voice", "game", "files", "updates", "pages", "video", "pings", "none"], AnyCase
]
DirectionName = Annotated[Literal["down", "up"], AnyCase]
Budget = Annotated[
    float,
    Field(gt=0, allow_inf_nan=True),
    BeforeValidator(lambda value: math.inf if isinstance(value, str) and value == NO_BUDGET else value),
]


class TrafficSettings(ModelSettings):
    model: Model = "full-buffer"
    start_s: NonNegative = 0.0
    stop_s: Positive | None = None
    mtu_bytes: Bytes | None = None

    @property
    def is_full_buffer(self) -> bool:
        return self.model == "full-buffer"

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(
                "stop_s must be later than start_s. Both count from the start of the run, "
                "or from a user's arrival."
            )
        return self


class TransportSettings(ModelSettings):
    model: Model = "cubic"
    rtt_s: float = Field(0.04, ge=0, le=30)
    ecn: bool | None = None  # as its control declares


class FlowSettings(Settings):
    name: str | None = Field(None, min_length=1, max_length=200)
    direction: DirectionName | None = None  # None: its traffic model's
    traffic: TrafficSettings = defaults_of(TrafficSettings)
    transport: TransportSettings | None = None
    buffer: BufferSettings | None = None
    priority: Whole | None = Field(None, ge=0, lt=LAST_PRIORITY)
    reply_priority: Whole | None = Field(None, ge=0, lt=LAST_PRIORITY)  # None: its `priority`
    delay_budget_s: Budget | None = None
    judged_as: JudgedAs | None = None
    guaranteed_bps: Positive | None = None
    max_bps: Positive | None = None

    @property
    def has_promises(self) -> bool:
        return bool(self.guaranteed_bps or self.max_bps)

    @property
    def is_reply(self) -> bool:
        return self.traffic.model == REPLIES

    @property
    def has_packets(self) -> bool:
        return self.transport is not None or not self.traffic.is_full_buffer

    @property
    def takes_the_shared_buffer(self) -> bool:
        return self.buffer is None and self.priority is None


def conflicts(flow: FlowSettings, buffer: BufferSettings) -> Iterator[Finding]:
    """Of a flow in the queue with that `buffer`."""
    segment_bytes = flow.traffic.mtu_bytes or limits.SEGMENT_BYTES
    if flow.transport and (buffer.limit_bytes or segment_bytes) < segment_bytes:
        yield (
            "transport",
            f"no segment of {segment_bytes:,} bytes fits in a buffer of {buffer.limit_bytes:,}. "
            "Raise buffer.limit_bytes, or lower traffic.mtu_bytes.",
        )


def without_effect(table: str, flow: FlowSettings) -> Iterator[Finding]:
    if not flow.has_packets:
        keys = [f"traffic.{key}" for key in flow.traffic.changed("mtu_bytes")]
        keys += flow.changed("delay_budget_s") if flow.delay_budget_s != math.inf else []
        yield from overruled(table, keys, NO_PACKETS)
    if flow.traffic.is_full_buffer and flow.judged_as not in (None, "none"):
        yield from overruled(table, ["judged_as"], "a full buffer has no messages")
    if flow.buffer:
        yield from buffer_without_effect(table, flow.buffer, None if flow.has_packets else NO_PACKETS)
