"""The settings of [link]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from noma_des.core.tdd import TddFrame
from noma_des.scenario.fields import (
    AnyCase,
    Decibels,
    ErrorTarget,
    Finding,
    Fraction,
    Positive,
    Settings,
    Whole,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

RateModel = Literal["shannon", "attenuated-shannon", "cqi-64qam", "cqi-256qam", "nr-64qam", "nr-256qam"]
USUAL_PERIOD_TTIS = 10  # the longest of the TDD patterns in common use


class LinkSettings(Settings):
    preset: Annotated[Literal["ideal", "nr"], AnyCase] = "ideal"
    """`"nr"` sets many of the keys below, and RLC, for [a real link in one
    line](stack.md#a-real-link-in-one-line). Your own keys overrule it."""
    sic_residual: Fraction = 0.0
    """The share of a cancelled signal's power that SIC leaves behind."""
    sic_order: Annotated[Literal["reported", "mean"], AnyCase] = "reported"
    """Whether the order of SIC follows each TTI's reports, or the mean SINR."""
    estimation_error: float = Field(0.0, ge=0, lt=1)
    """The share of the channel's mean power that the receiver does not know."""
    noise_figure_db: float = Field(0.0, ge=0, le=100)
    """The UE's noise figure."""
    antenna_gain_dbi: Decibels = 0.0
    """The antenna gain in a lone cell's link budget."""
    penetration_loss_db: float = Field(0.0, ge=0, le=200)
    """The loss through walls in a lone cell's link budget."""
    rate_model: Annotated[RateModel, AnyCase] = "shannon"
    """[How a SINR becomes a rate](link.md#rates): by Shannon's formula, by a CQI table, or by one of NR's MCS
    tables."""
    coding_gap_db: float = Field(0.9, ge=0, le=20)
    """What NR's code loses against the best code of its length."""
    overhead: float = Field(0.0, ge=0, le=0.99)
    """The share of the band and of the time that [carries no data](link.md#rates)."""
    tdd_pattern: str = "D"
    """Up to 40 of the letters D (downlink), S (special) and U (uplink), such as `"DDDSU"`. Each is one TTI,
    and the pattern repeats from the first TTI on."""
    special_downlink_share: float = Field(10 / 14, ge=0.01, le=1)
    """The share of an S that is downlink. The default is 10 symbols of 14."""
    special_carries_feedback: bool = False
    """Whether an S can carry HARQ's acknowledgements, as a U does."""
    lead_ttis: Whole = Field(0, ge=0, le=64)
    """The scheduler decides [this many TTIs before the air](stack.md#processing-times). It knows of no
    arrival, report or acknowledgement since."""
    send_processing_s: float = Field(0.0, ge=0, le=10)
    """The time from a packet's arrival until the scheduler can see it."""
    receive_processing_s: float = Field(0.0, ge=0, le=10)
    """The time from the end of a packet's last TTI until it is delivered."""
    report_delay_s: float = Field(0.0, ge=0, le=1)
    """The age of a channel report when it arrives. It must be a whole number of TTIs."""
    report_period_s: Positive | None = None
    """The time between channel reports. It must be a whole number of TTIs, and is one by default."""
    report_step_db: float = Field(0.0, ge=0, le=30)
    """The resolution of a report, which is rounded down to whole steps. 0 means no rounding."""
    report_error_db: float = Field(0.0, ge=0, le=30)
    """The standard deviation of a report's random error."""
    block_errors: bool = False
    """With `true`, a transport block decodes whole or not at all. HARQ, the outer loop and `fixed_error_rate`
    need this."""
    fixed_error_rate: Fraction | None = None
    """The chance that a transmission fails, in place of the BLER curve."""
    harq_retransmissions: Whole = Field(0, ge=0, le=16)
    """The most HARQ retransmissions of a block. 3 is usual."""
    harq_round_trip_ttis: Whole = Field(8, ge=1, le=64)
    """A fixed time between a block's transmissions. The default holds only without `harq_feedback_ttis`, and
    a value that you give overrules that key."""
    harq_feedback_ttis: Whole | None = Field(None, ge=0, le=64)
    """The least K1, which is the time from a block to its acknowledgement. Setting it turns on [HARQ's real
    timing](stack.md#harqs-timing)."""
    harq_processes: Whole = Field(16, ge=1, le=1024)
    """Under that timing, the blocks that a UE may have unanswered. With no process free, it gets no new
    data."""
    harq_shares_subbands: bool = False
    """Whether another user's new data may share a retransmission's subbands by NOMA."""
    in_order: bool = False
    """Whether a packet waits for those before it in its queue. With RLC or TCP it always does."""
    outer_loop: bool = False
    """Turns on [outer-loop link adaptation](link.md#the-outer-loop), which corrects each UE's SINR until its
    BLER meets the target."""
    outer_loop_floor: bool = False
    """Keeps that correction from taking a weak UE below the lowest rate, where it would nearly starve."""
    target_error_rate: ErrorTarget = 0.1
    """The BLER target of first transmissions, for the outer loop and for NR's choice of MCS."""
    per_block_targets: bool = False
    """Lets a policy [choose each block's BLER target](policies.md#choose-a-blocks-bler-target) in place of
    that one. It needs the outer loop. `on-time` then follows all [its rules for a real
    link](on-time.md#on-a-real-link)."""
    safest_scheme: bool = False
    """On NR's link, a block with room to spare takes the lowest MCS that still carries all of its user's
    data."""

    @property
    def is_nr(self) -> bool:
        return self.rate_model.startswith("nr-")

    @property
    def has_per_block_targets(self) -> bool:
        return self.per_block_targets and self.outer_loop

    @property
    def frame(self) -> TddFrame:
        return TddFrame(self.tdd_pattern, self.special_downlink_share, self.special_carries_feedback)

    @property
    def has_fixed_round_trip(self) -> bool:
        """Whether `harq_round_trip_ttis` times the repeats, or with K1 the acknowledgements too."""
        if self.harq_feedback_ttis is None:
            return self.harq_retransmissions > 0
        return "harq_round_trip_ttis" in self.model_fields_set

    @property
    def repeat_lags(self) -> list[int]:
        """For each TTI of a period: how far back the latest TTI lies whose blocks it can repeat."""
        if self.has_fixed_round_trip:
            return [self.frame.round_trip_ttis(self.harq_round_trip_ttis)]
        return self.answer_lags

    @property
    def answer_lags(self) -> list[int]:
        """The same for the latest whose acknowledgements its scheduler knows."""
        if self.harq_feedback_ttis is None:
            return [1 + self.lead_ttis]
        if self.has_fixed_round_trip:
            return self.repeat_lags
        return self.frame.answer_lags(self.harq_feedback_ttis, self.lead_ttis)

    @field_validator("tdd_pattern")
    @classmethod
    def _is_a_pattern(cls, pattern: str) -> str:
        if not set(pattern.upper()) <= set("DSU") or not set(pattern.upper()) - {"U"} or len(pattern) > 40:
            raise ValueError(
                "should be 1 to 40 of the letters D (downlink), S (special) and U (uplink), and not only U, "
                f'such as "DDDSU". It is {pattern[:50]!r}.'
            )
        return pattern.upper()

    @model_validator(mode="after")
    def _has_errors_to_act_on(self) -> Self:
        keys = self.changed("harq_retransmissions", "outer_loop", "fixed_error_rate")
        if keys and not self.block_errors:
            raise ValueError(f"{keys[0]} acts on block errors, which are off. Set link.block_errors = true.")
        return self


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    link = scenario.link
    yield from _of_harq(scenario)
    yield from _of_error_targets(scenario)
    if not link.outer_loop:
        yield from overruled(
            "link", link.changed("outer_loop_floor", "per_block_targets"), "outer_loop is false"
        )
    elif link.rate_model == "shannon":
        yield from overruled("link", link.changed("outer_loop_floor"), "Shannon's formula has no lowest rate")
    if all(group.fixed_bits_per_hz for group in scenario.users):
        keys = link.changed("outer_loop", *(["target_error_rate", "safest_scheme"] if link.is_nr else []))
        yield from overruled("link", keys, "every group has a fixed_bits_per_hz")
    if not link.is_nr:
        keys = link.changed("coding_gap_db", "safest_scheme")
        yield from overruled("link", keys, f"rate_model is {link.rate_model!r}")
    elif not scenario.has_packets:
        yield from overruled("link", link.changed("safest_scheme"), "full buffers leave no room to spare")
    if "S" not in link.tdd_pattern:
        keys = link.changed("special_downlink_share", "special_carries_feedback")
        yield from overruled("link", keys, "tdd_pattern has no S")


def _of_harq(scenario: "Scenario") -> Iterator[Finding]:
    link, asked = scenario.link, scenario.link.harq_round_trip_ttis
    if link.harq_feedback_ttis is None:
        keys = link.changed("harq_processes", "special_carries_feedback")
        yield from overruled("link", keys, "harq_feedback_ttis is not set")
    elif link.has_fixed_round_trip:
        yield (
            "link.harq_round_trip_ttis",
            "overrules harq_feedback_ttis, which then times only the reports. Remove it to have the round "
            "trip follow from K1.",
        )
    if scenario.rlc.mode != "off":
        yield from overruled("link", link.changed("in_order"), "RLC delivers in order")
    if not link.harq_retransmissions:
        keys = [] if link.has_fixed_round_trip else link.changed("harq_round_trip_ttis")
        keys += link.changed("harq_shares_subbands", "in_order")
        yield from overruled("link", keys, "harq_retransmissions is 0")
    if link.has_fixed_round_trip and (ttis := link.frame.round_trip_ttis(asked)) >= asked + USUAL_PERIOD_TTIS:
        yield (
            "link.harq_round_trip_ttis",
            f"is {ttis} in effect, and not {asked}, since a repeat waits until tdd_pattern comes round "
            "again. That overstates delays. Give harq_feedback_ttis in its place.",
        )


def _of_error_targets(scenario: "Scenario") -> Iterator[Finding]:
    link = scenario.link
    cause = None if link.outer_loop or link.is_nr else "outer_loop is false"
    for index, group in enumerate(scenario.users):
        if own := "the group has a fixed_bits_per_hz" if group.fixed_bits_per_hz else cause:
            yield from overruled(f"users.{index}", group.changed("target_error_rate"), own)
    if not link.is_nr and all(group.target_error_rate for group in scenario.users):
        cause = cause or "every group has its own"
    if cause:
        yield from overruled("link", link.changed("target_error_rate"), cause)
    if link.outer_loop and link.fixed_error_rate is not None:
        yield (
            "link.fixed_error_rate",
            "does not respond to the outer loop, whose correction therefore drifts and changes the rates. "
            "Set link.outer_loop = false.",
        )
