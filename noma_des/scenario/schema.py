"""Every scenario key, with its default and range. `Scenario()` is the paper's cell under `wnopf`."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, PrivateAttr, model_validator

from noma_des import limits
from noma_des.clock import to_ns
from noma_des.scenario.fields import (
    AnyCase,
    Bytes,
    Decibels,
    Fraction,
    Model,
    ModelTable,
    NonNegative,
    Positive,
    Table,
    Whole,
)
from noma_des.scenario.presets import with_preset

FORMAT = 1

Fading = Literal["etu", "eva", "epa", "tdl-a30", "tdl-b100", "tdl-c300", "flat", "none"]
RateModel = Literal["shannon", "attenuated-shannon", "cqi-64qam", "cqi-256qam"]
Metres = Annotated[float, Field(ge=1, le=1e6)]


def _replay(source: Any) -> Any:
    if source is not None and not isinstance(source, str | np.ndarray):
        raise ValueError("should be the path of a .npy file, or a NumPy array.")
    return source


class Cell(Table):
    bandwidth_hz: float = Field(10e6, ge=1, le=1e12)
    subbands: Whole = Field(128, ge=1, le=limits.SUBBANDS)
    tti_s: float = Field(1e-3, ge=1e-6, le=1)
    power_dbm: Decibels = 46.0
    carrier_hz: float = Field(2e9, ge=1e6, le=1e12)
    radius_m: Metres = 500.0
    min_distance_m: Metres = 35.0

    @property
    def subband_hz(self) -> float:
        return self.bandwidth_hz / self.subbands

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.radius_m < self.min_distance_m + 1:
            raise ValueError("radius_m must be at least 1 m more than min_distance_m. Change one of them.")
        return self


class Channel(Table):
    fading: Annotated[Fading, AnyCase] = "etu"
    replay: Annotated[Any, PlainValidator(_replay)] = None
    path_loss_1km_db: Decibels = 128.1
    path_loss_exponent: float = Field(3.76, ge=0, le=10)
    noise_dbm_per_hz: Decibels = 10 * math.log10(4e-18)
    shadowing_db: float = Field(0.0, ge=0, le=30)
    shadowing_distance_m: Metres = 50.0
    site_distance_m: Metres | None = None
    neighbour_load: Fraction = 1.0
    site_correlation: Fraction = 0.5


class Link(Table):
    sic_residual: Fraction = 0.0
    noise_figure_db: float = Field(0.0, ge=0, le=100)
    antenna_gain_dbi: Decibels = 0.0
    penetration_loss_db: float = Field(0.0, ge=0, le=200)
    rate_model: Annotated[RateModel, AnyCase] = "shannon"
    report_delay_s: float = Field(0.0, ge=0, le=1)
    report_period_s: Positive | None = None
    report_step_db: float = Field(0.0, ge=0, le=30)
    block_errors: bool = False
    harq_retransmissions: Whole = Field(0, ge=0, le=16)
    harq_round_trip_ttis: Whole = Field(8, ge=1, le=64)
    outer_loop: bool = False
    target_error_rate: float = Field(0.1, gt=0, le=0.5)

    @model_validator(mode="after")
    def _has_errors_to_act_on(self) -> Self:
        keys = self.changed("harq_retransmissions", "outer_loop")
        if keys and not self.block_errors:
            raise ValueError(f"{keys[0]} acts on block errors, which are off. Set link.block_errors = true.")
        return self


class Scheduler(ModelTable):
    policy: Model = "wnopf"
    window_ttis: Whole = Field(100, ge=1, le=limits.TTIS)
    initial_average_bps: NonNegative = 0.0
    b: Positive = 1.5
    first_tti_rule: bool = True
    max_users_per_subband: Whole = Field(2, ge=1, le=4)
    power: Annotated[Literal["ftpa", "optimal", "fixed"], AnyCase] = "ftpa"
    ftpa_decay: Fraction = 0.4
    fixed_strong_share: float = Field(0.2, ge=0.001, le=0.5)
    compiled: bool = True
    # Parameters of built-in policies. Left out, they take the policy's own default.
    alpha: float | None = Field(None, ge=0, le=30)
    miss_probability: float | None = Field(None, gt=0, lt=1)


class Mobility(ModelTable):
    model: Model = "random-direction"


class Traffic(ModelTable):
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


class Buffer(Table):
    limit_bytes: Bytes | None = None
    deadline_s: Positive | None = None
    codel: bool = False
    codel_target_s: float = Field(0.005, gt=0, le=1e3)
    codel_interval_s: float = Field(0.1, gt=0, le=1e3)


class Group(Table):
    name: str | None = Field(None, min_length=1, max_length=200)
    count: Whole = Field(1, ge=0, le=limits.USERS)
    target_rate_bps: Positive | None = None
    delay_budget_s: Positive | None = None
    distance_m: Metres | None = None
    snr_db: float | None = Field(None, ge=-150, le=150)
    mobility: Mobility = Field(default_factory=Mobility)
    traffic: Traffic = Field(default_factory=Traffic)
    buffer: Buffer = Field(default_factory=Buffer)


class Log(Table):
    grants: bool = False


class Scenario(Table):
    """All the settings of one run. Make one with `load_scenario`."""

    format: Whole = Field(FORMAT, ge=1)
    preset: Annotated[Literal["paper", "3gpp-macro"], AnyCase] = "paper"
    seed: Whole = Field(1, ge=0, lt=2**63)
    drop: Whole = Field(0, ge=0, lt=2**32)
    duration_s: Positive = 1.0
    warmup_s: NonNegative = 0.0
    cell: Cell = Field(default_factory=Cell)
    channel: Channel = Field(default_factory=Channel)
    link: Link = Field(default_factory=Link)
    scheduler: Scheduler = Field(default_factory=Scheduler)
    users: list[Group] = Field(default_factory=lambda: [Group(count=15)], max_length=limits.USERS)
    log: Log = Field(default_factory=Log)

    _origin: str = PrivateAttr("scenario")  # the file's name, for messages
    _given: dict[str, Any] | None = PrivateAttr(None)  # its own settings, without the preset's

    @property
    def tti_ns(self) -> int:
        return to_ns(self.cell.tti_s)

    @property
    def ttis(self) -> int:
        return self.to_ttis(self.duration_s)

    @property
    def user_count(self) -> int:
        return sum(group.count for group in self.users)

    def to_ttis(self, seconds: float) -> int:
        return round(to_ns(seconds) / self.tti_ns)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, in the shape that `load_scenario` takes."""
        return self.model_dump(exclude_none=True)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, settings: Any) -> Any:
        return with_preset(settings) if isinstance(settings, dict) else settings
