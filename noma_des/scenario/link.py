"""The settings of [link]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from noma_des.scenario.fields import (
    AnyCase,
    Decibels,
    Finding,
    Fraction,
    Positive,
    Settings,
    Whole,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

RateModel = Literal["shannon", "attenuated-shannon", "cqi-64qam", "cqi-256qam"]


class LinkSettings(Settings):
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
    in_order: bool = False
    outer_loop: bool = False
    target_error_rate: float = Field(0.1, gt=0, le=0.5)

    @model_validator(mode="after")
    def _has_errors_to_act_on(self) -> Self:
        keys = self.changed("harq_retransmissions", "outer_loop")
        if keys and not self.block_errors:
            raise ValueError(f"{keys[0]} acts on block errors, which are off. Set link.block_errors = true.")
        return self


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    link = scenario.link
    if not link.harq_retransmissions:
        keys = link.changed("harq_round_trip_ttis", "in_order")
        yield from overruled("link", keys, "harq_retransmissions is 0")
    if not link.outer_loop:
        yield from overruled("link", link.changed("target_error_rate"), "outer_loop is false")
