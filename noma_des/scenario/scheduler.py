"""The settings of [scheduler]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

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


def _refuse_instance(policy: Any) -> Any:
    if hasattr(policy, "allocate") and not isinstance(policy, type):
        name = type(policy).__name__
        raise ValueError(
            f"is an instance of {name}, but each run needs a fresh one. Give the class, and its "
            f'parameters as keys beside it: {{"policy": {name}, "parameter": value}}.'
        )
    return policy


PolicyModel = Annotated[Model, BeforeValidator(_refuse_instance)]


class SchedulerSettings(ModelSettings):
    policy: PolicyModel = "wnopf"
    """[A built-in policy](policies.md#the-built-in-policies), or your own as `"file.py:name"`."""
    window_ttis: Whole = Field(100, ge=1, le=limits.TTIS)
    """The window of each user's average rate `T`."""
    initial_average_bps: NonNegative = 0.0
    """The value of `T` when a user joins."""
    b: Positive = 1.5
    """In the paper's weighted policies, the target of a user without a `target_rate_bps`, as a multiple of
    the last TTI's mean rate."""
    first_tti_rule: bool = True
    """Whether those policies follow [a rule of their own](model.md#scheduling) in the first TTI, when there
    is no mean rate yet."""
    max_users_per_subband: Whole = Field(2, ge=1, le=4)
    """The largest set of users that may share a subband. With 1, any policy runs without NOMA."""
    power: Annotated[Literal["ftpa", "optimal", "fixed"], AnyCase] = "ftpa"
    """[How a set splits its power](model.md#rates-and-power): by fractional transmit power allocation (FTPA),
    for the highest score, or in fixed shares."""
    ftpa_decay: Fraction = 0.4
    """The exponent of FTPA. 0 splits evenly, and a higher one gives the weaker user more."""
    fixed_strong_share: float = Field(0.2, ge=0.001, le=0.5)
    """Under `"fixed"`, the share of the power that the stronger user of a pair gets."""
    compiled: bool = True
    """`false` runs a priority function as plain Python, for debugging."""

    # Parameters of built-in policies. Left out, they take the policy's own default.
    alpha: float | None = Field(None, ge=0, le=30)
    """The fairness of [`slot-fair`](slot-fair.md), which rises with it."""
    miss_probability: float | None = Field(None, gt=0, lt=1)
    """The share of late packets that `m-lwdf` and `exp-pf` tolerate."""


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    scheduler = scenario.scheduler
    for power, key in (("ftpa", "ftpa_decay"), ("fixed", "fixed_strong_share")):
        if scheduler.power != power:
            yield from overruled("scheduler", scheduler.changed(key), f"power is {scheduler.power!r}")
