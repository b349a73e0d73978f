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
    """[A built-in source](traffic.md#sources), [`"trace"`](traces.md#traffic), or [your own](own-traffic.md)
    as `"file.py:name"`."""
    start_s: NonNegative = 0.0
    """Nothing arrives before this time. For a user who arrives during the run, it counts from that arrival,
    as `stop_s` does."""
    stop_s: Positive | None = None
    """Nothing arrives from this time on. What is queued by then is still served."""
    mtu_bytes: Bytes | None = None
    """Each message, such as a file or a frame, is cut into packets of at most this size. The default is [the
    model's](traffic.md#how-a-flow-is-judged)."""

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
    """The congestion control: `"reno"`, `"cubic"`, [`"prague"`](senders.md#prague),
    [`"bbr"`](senders.md#bbr), or [your own](senders.md#your-own-control) as `"file.py:name"`."""
    rtt_s: float = Field(0.04, ge=0, le=30)
    """The round-trip time outside the cell. The wait at the base station and the time on the air add to
    it."""
    ecn: bool | None = None
    """With ECN (RFC 3168), an AQM marks the flow's new segments instead of dropping them, and Reno and CUBIC
    slow down as after a loss. Of the built-in controls, only Prague has it by default."""


class FlowSettings(Settings):
    name: str | None = Field(None, min_length=1, max_length=200)
    """The flow's name in the results. The defaults are `"flow 0"`, `"flow 1"` and so on."""
    direction: DirectionName | None = None
    """With `"up"`, the flow's queue is in the UE, and the scenario has [an uplink](uplink.md). The default is
    the group's direction, or else the traffic model's."""
    traffic: TrafficSettings = defaults_of(TrafficSettings)
    """The flow's source, which is a full buffer by default."""
    transport: TransportSettings | None = None
    """With this table, the flow runs over TCP."""
    buffer: BufferSettings | None = None
    """A buffer of its own. Flows that have neither this nor a `priority` share the group's."""
    priority: Whole | None = Field(None, ge=0, lt=LAST_PRIORITY)
    """Its rank among its user's flows. The lowest number goes first, and flows without one go last."""
    reply_priority: Whole | None = Field(None, ge=0, lt=LAST_PRIORITY)
    """The priority of [its acknowledgements and other replies](uplink.md#replies), in the other direction.
    The default is its `priority`."""
    delay_budget_s: Budget | None = None
    """[How long a packet may take](traffic.md#delay-budgets), for QoE and for the policies that watch delay.
    `inf` means that the flow is not real-time. The default is the shorter of the traffic model's budget and
    the buffer's `deadline_s`."""
    judged_as: JudgedAs | None = None
    """[Which figures of QoE](traffic.md#how-a-flow-is-judged) the flow gets. The default is the traffic
    model's."""
    guaranteed_bps: Positive | None = None
    """[The rate that the flow gets](service.md#guaranteed-and-highest-rates) before any other data, while it
    has data waiting (5G's GFBR)."""
    max_bps: Positive | None = None
    """The rate that it cannot exceed (5G's MFBR). What it offers beyond that waits in its queue."""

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
