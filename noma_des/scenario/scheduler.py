"""The settings of [scheduler]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, field_validator

from noma_des.core import limits
from noma_des.scenario.fields import (
    AnyCase,
    Finding,
    Fraction,
    Model,
    ModelSettings,
    NonNegative,
    Positive,
    Whole,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario


def refuse_instance(policy: Any) -> Any:
    if hasattr(policy, "allocate") and not isinstance(policy, type):
        name = type(policy).__name__
        raise ValueError(
            f"is an instance of {name}, but each run needs a fresh one. Give the class, and its "
            f'parameters as keys beside it: {{"policy": {name}, "parameter": value}}.'
        )
    return policy


class SchedulerSettings(ModelSettings):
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

    @field_validator("policy", mode="before")
    @classmethod
    def _is_no_instance(cls, policy: Any) -> Any:
        return refuse_instance(policy)


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    scheduler = scenario.scheduler
    for power, key in (("ftpa", "ftpa_decay"), ("fixed", "fixed_strong_share")):
        if scheduler.power != power:
            yield from overruled("scheduler", scheduler.changed(key), f"power is {scheduler.power!r}")
