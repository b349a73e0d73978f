"""The settings of [uplink] and of a group's configured grant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pydantic import Field, field_validator

from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.scenario.fields import (
    Bytes,
    Finding,
    Fraction,
    ModelSettings,
    Settings,
    Whole,
    overruled,
)
from noma_des.scenario.scheduler import PolicyModel

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

POWER_KEYS = "p0_dbm", "alpha", "noise_figure_db", "noise_rise_db"
WHOSE_ALPHA = "is power control's share of the path loss. A policy's is scheduler.alpha, in both directions."


class UplinkSettings(ModelSettings):
    """Its other keys are parameters of its policy. The rest of [scheduler] holds in both directions."""

    policy: PolicyModel = "pf-oma"
    """Any [policy](policies.md#the-built-in-policies), which serves all slices."""
    max_users_per_subband: Whole = Field(2, ge=1, le=4)
    """The largest set of UEs on a subband, for a policy that uses NOMA."""
    knows_queues: bool = False
    """`true` is an ideal without scheduling requests or buffer status reports, in which the policy sees every
    UE's queue at once."""
    request_period_s: float = Field(0.02, gt=0, le=100)
    """The time between a UE's chances to send a scheduling request (SR)."""
    first_grant_bytes: Bytes = 512
    """What the base station grants for an SR, which carries no size."""
    grant_delay_ttis: Whole = Field(2, ge=0, le=64)
    """The least time from a grant to the TTI that it is for, which NR calls K2."""
    send_processing_s: float = Field(0.0, ge=0, le=10)
    """The UE's [processing time](stack.md#processing-times) before it can send a packet. `link.preset = "nr"`
    makes it 0.2 ms."""
    receive_processing_s: float = Field(0.0, ge=0, le=10)
    """The base station's processing time before it delivers a packet. `link.preset = "nr"` makes it 1.9
    ms."""
    p0_dbm: float = Field(-106.0, ge=-202, le=24)  # the range of TS 38.331
    """The P0 of [open-loop power control](uplink.md#power-and-interference): a UE sends
    `p0_dbm + alpha * loss` on each 180 kHz."""
    alpha: Fraction = 1.0
    """The share of the path loss that power control makes up for. A policy's `alpha` is always
    `scheduler.alpha`."""
    max_power_dbm: float = Field(23.0, ge=-100, le=60)
    """A UE's highest power."""
    noise_figure_db: float = Field(5.0, ge=0, le=100)
    """The base station's noise figure."""
    noise_rise_db: float | None = Field(None, ge=0, le=100)
    """In a lone cell, the interference over thermal noise (IoT) that other cells cause. By default it follows
    from the cell's ring of neighbours, and is 0 without one."""

    @field_validator("alpha", mode="before")
    @classmethod
    def _is_no_policys(cls, alpha: Any) -> Any:
        if isinstance(alpha, int | float) and alpha > 1:
            raise ValueError(f"should be at most 1. It {WHOSE_ALPHA}")
        return alpha


class ConfiguredGrantSettings(Settings):
    period_s: float = Field(gt=0, le=1e5)
    """The time between a UE's grants. Each is in the first uplink TTI of its period."""
    bytes: Bytes
    """The size of each grant."""
    offset_s: float | None = Field(None, ge=0, le=1e5)
    """The phase of the periods, which is spread over the UEs by default."""


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    if not (uplink := scenario.uplink):
        return
    for index, group in enumerate(scenario.users):
        if (group.name or "").partition(".")[0] == "uplink":
            yield f"users.{index}.name", "is what the uplink's own indicators go by. Rename the group."
    for key, period_s in _periods_s(scenario):
        if to_ns(period_s) < scenario.tti_ns:
            yield key, f"is shorter than a TTI. Make it {scenario.cell.tti_s:g} or more."
    if scenario.network and uplink.noise_rise_db is not None:
        yield (
            "uplink.noise_rise_db",
            "is what a network works out from its cells. Remove it, or the network.",
        )
    if (
        scenario.candidates(scenario.user_count)
        > limits.CANDIDATES_PER_SUBBAND
        >= scenario.candidates(scenario.user_count, scenario.scheduler.max_users_per_subband)
    ):
        yield (
            "uplink.max_users_per_subband",
            f"gives more candidates a subband than the limit of {limits.CANDIDATES_PER_SUBBAND:,}. "
            "Lower it, or the number of users.",
        )
    if scenario.seats * scenario.cell.subbands * max(grant_lags(scenario)) > limits.CHANNEL_VALUES:
        yield "uplink.grant_delay_ttis", "needs more past channels than the limit allows. Shorten it."


def _periods_s(scenario: "Scenario") -> Iterator[tuple[str, float]]:
    assert scenario.uplink
    yield "uplink.request_period_s", scenario.uplink.request_period_s
    for index, group in enumerate(scenario.users):
        if group.configured_grant:
            yield f"users.{index}.configured_grant.period_s", group.configured_grant.period_s


def grant_lags(scenario: "Scenario") -> list[int]:
    assert scenario.uplink
    return scenario.link.frame.grant_lags(scenario.uplink.grant_delay_ttis, scenario.link.lead_ttis)


def has_given_sinr(scenario: "Scenario", group: int) -> bool:
    """Then it holds in both directions, and power control does not act on it."""
    own = scenario.users[group]
    return any(each is not None for each in (own.snr_db, own.channel_trace, scenario.channel.replay))


def lone_packet_ns(scenario: "Scenario") -> int:
    """The longest that a small packet takes up an idle link without errors."""
    uplink = scenario.uplink
    assert uplink
    wait_ns = (scenario.link.frame.of_uplink.longest_pause_ttis + 2) * scenario.tti_ns
    if not uplink.knows_queues:
        wait_ns += to_ns(uplink.request_period_s) + max(grant_lags(scenario)) * scenario.tti_ns
    return wait_ns + to_ns(uplink.send_processing_s) + to_ns(uplink.receive_processing_s)


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    if not (uplink := scenario.uplink):
        for index, group in enumerate(scenario.users):
            cause = 'there is no uplink. Give a flow direction = "up", or add an [uplink] table'
            yield from overruled(f"users.{index}", group.changed("configured_grant"), cause)
        return
    yield from overruled("rlc", scenario.rlc.changed("status_delay_s"), "reports cross the air")
    for key, period_s in _periods_s(scenario):
        if period_s > max(scenario.duration_s, 1):
            yield (
                key,
                f"is {period_s:g} s, which is longer than the run. If you meant ms, write {period_s:g}e-3.",
            )
    pause_ttis = scenario.link.frame.of_uplink.longest_pause_ttis
    for index, drx in enumerate(group.drx for group in scenario.users):
        if drx and drx.on_s < drx.cycle_s and scenario.ttis_covering(drx.on_s) <= pause_ttis:
            yield (
                f"users.{index}.drx.on_s",
                "may hold no uplink TTI, and a device that sleeps again then cannot send all its data. "
                f"Make it {(pause_ttis + 1) * scenario.cell.tti_s:g} or more.",
            )
    if uplink.knows_queues:
        keys = uplink.changed("request_period_s", "first_grant_bytes")
        is_timed = scenario.link.block_errors or not scenario.has_exact_reports
        keys += [] if is_timed else uplink.changed("grant_delay_ttis")
        yield from overruled("uplink", keys, "knows_queues is true")
    if all(has_given_sinr(scenario, group) for group in range(len(scenario.users))):
        cause = "every user's SINR is given, and holds in both directions"
        yield from overruled("uplink", uplink.changed(*POWER_KEYS), cause)
        if uplink.changed("max_power_dbm"):
            yield "uplink.max_power_dbm", f"has no effect on rates, since {cause}. It only scales the powers."


def meant_for_the_uplink(scenario: "Scenario") -> Iterator[Finding]:
    """The downlink's settings that were changed in place of the uplink's, although all traffic goes up."""
    uplink, text = (
        scenario.uplink,
        "is the downlink's, but all traffic goes up, so it acts only on any replies.",
    )
    assert uplink
    for table, key in (
        ("scheduler", "policy"),
        ("scheduler", "max_users_per_subband"),
        ("link", "noise_figure_db"),
    ):
        own = getattr(scenario, table)
        if own.changed(key) and not uplink.changed(key) and getattr(own, key) != getattr(uplink, key):
            yield f"{table}.{key}", f"{text} Set uplink.{key}."
    for name in (name for name, each in (scenario.slices or {}).items() if each.policy):
        yield f"slices.{name}.policy", f"{text} All slices use uplink.policy."
    for key in scenario.link.changed("harq_round_trip_ttis", "harq_shares_subbands"):
        yield f"link.{key}", f"{text} A repeat there is granted like new data, on subbands of its own."
    for key in scenario.scheduler.changed("power", "ftpa_decay", "fixed_strong_share"):
        yield f"scheduler.{key}", f"{text} Each device has its own power, by uplink.p0_dbm and uplink.alpha."
