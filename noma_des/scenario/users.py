"""The settings of a group of users, and of its traffic and buffer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from noma_des.core import limits
from noma_des.scenario.fields import (
    Bytes,
    Finding,
    Metres,
    Model,
    ModelSettings,
    NonNegative,
    Positive,
    Settings,
    Whole,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario


class MobilitySettings(ModelSettings):
    model: Model = "random-direction"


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
            raise ValueError("stop_s must be later than start_s. Both count from the start of the run.")
        return self


class BufferSettings(Settings):
    limit_bytes: Bytes | None = None
    deadline_s: Positive | None = None
    codel: bool = False
    codel_target_s: float = Field(0.005, gt=0, le=1e3)
    codel_interval_s: float = Field(0.1, gt=0, le=1e3)


class ArrivalSettings(Settings):
    per_s: float = Field(gt=0, le=1e6)


class ChannelTraceSettings(ModelSettings):
    """Its other keys say how to read and play the file."""

    path: str


class GroupSettings(Settings):
    name: str | None = Field(None, min_length=1, max_length=200)
    count: Whole = Field(1, ge=0, le=limits.USERS)
    target_rate_bps: Positive | None = None
    delay_budget_s: Positive | None = None
    distance_m: Metres | None = None
    snr_db: float | None = Field(None, ge=-150, le=150)
    mobility: MobilitySettings = Field(default_factory=MobilitySettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    buffer: BufferSettings = Field(default_factory=BufferSettings)
    arrivals: ArrivalSettings | None = None
    channel_trace: ChannelTraceSettings | None = None

    @property
    def staying(self) -> int:
        """How many of its users are there for the whole run."""
        return 0 if self.arrivals else self.count


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    names = [group.name or f"group {index}" for index, group in enumerate(scenario.users)]
    for index, group in enumerate(scenario.users):
        if names.index(names[index]) < index:
            yield f"users.{index}.name", f"{names[index]!r} is taken. Give each group a name of its own."
        yield from ((f"users.{index}.{key}", text) for key, text in _group(scenario, group))


def _group(scenario: "Scenario", group: GroupSettings) -> Iterator[Finding]:
    cell, buffer = scenario.cell, group.buffer
    if group.distance_m is not None and not cell.min_distance_m <= group.distance_m <= cell.radius_m:
        span = f"from cell.min_distance_m ({cell.min_distance_m:g}) to cell.radius_m ({cell.radius_m:g})"
        yield "distance_m", f"lies outside the cell. Keep it {span}, or change those."
    if group.distance_m is not None and group.mobility.model == "trace":
        yield "distance_m", "the motion trace already places these users. Remove one of the two."
    if buffer.deadline_s is not None and buffer.deadline_s < cell.tti_s:
        yield (
            "buffer.deadline_s",
            f"no packet can meet it. Most need two TTIs, {2 * cell.tti_s:g} s, or more.",
        )


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    for index, group in enumerate(scenario.users):
        table, buffer = f"users.{index}", group.buffer
        if group.snr_db is not None:
            yield from overruled(table, group.changed("distance_m"), "snr_db gives the mean SINR")
        if group.traffic.is_full_buffer:
            keys = [f"buffer.{key}" for key in buffer.changed("limit_bytes", "deadline_s", "codel")]
            keys += [f"traffic.{key}" for key in group.traffic.changed("mtu_bytes")]
            yield from overruled(
                table, keys + group.changed("delay_budget_s"), "a full buffer has no packets"
            )
        if not buffer.codel:
            keys = buffer.changed("codel_target_s", "codel_interval_s")
            yield from overruled(f"{table}.buffer", keys, "codel is false")
        if group.traffic.start_s >= scenario.duration_s:
            yield from overruled(table, ["traffic"], "its start_s is not before the run's end")
