"""The settings of [rlc] and of a group's DRX, and which of the stack's times cannot work together."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from noma_des.core.clock import to_ns
from noma_des.scenario.fields import AnyCase, Finding, Settings, Timer, overruled
from noma_des.scenario.uplink import grant_lags, lone_packet_ns

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

REPORT_TIMERS = ("status_prohibit_s", "status_delay_s")


class RlcSettings(Settings):
    """But for `status_delay_s`, the timers' defaults are those of srsRAN's example for ordinary data."""

    mode: Annotated[Literal["off", "unacknowledged", "acknowledged"], AnyCase] = "off"
    """Both AM and UM deliver packets in order, and AM also retransmits what HARQ has lost."""
    reassembly_s: Timer = 0.02
    """How long the receiver waits for HARQ to fill a gap (t-Reassembly). If that is too short, acknowledged
    mode sends needless copies, and unacknowledged mode loses packets."""
    status_prohibit_s: Timer = 0.01
    """The least time between two status reports (t-StatusProhibit)."""
    status_delay_s: Timer = 0.008
    """The time that a status report takes to arrive, unless it [crosses an uplink](uplink.md#replies)."""
    poll_s: float = Field(0.02, gt=0, le=1e6)
    """How long the sender waits for the answer to a poll (t-PollRetransmit). It must be no shorter than
    `status_prohibit_s` and, without an uplink, longer than `status_delay_s`. Where an answer, with the lead
    and any request for a grant, or `status_prohibit_s` takes as long as the default or longer, the default
    becomes twice that time."""


class DrxSettings(Settings):
    cycle_s: float = Field(gt=0, le=1e5)
    """The time from one wake-up to the next. It need not be a whole number of TTIs: each start is reckoned
    from time 0 and rounded down, so a cycle of 1/60 s does not drift."""
    on_s: float = Field(gt=0, le=1e5)
    """How long the UE stays awake from a cycle's start, rounded up to whole TTIs. It must outlast any run of
    uplink TTIs."""
    inactivity_s: float = Field(0.0, ge=0, le=1e5)
    """How long it stays awake after each TTI that brings new data, rounded up to whole TTIs."""
    offset_s: float | None = Field(None, ge=0, le=1e5)
    """The phase: cycles start at this time, and whole cycles before and after it. By default, the UEs with
    DRX have 0, 1/2, 1/4, 3/4 and so on of their cycle, and each later drop turns them all."""


def answer_to_poll_s(scenario: "Scenario") -> float:
    """From the start of a TTI that polls to that of one which is planned with the report, on an idle link."""
    report_ns = to_ns(scenario.rlc.status_delay_s)
    if scenario.uplink:  # one timer serves both directions, and an upload's report may wait for the downlink
        pause_ns = scenario.link.frame.longest_pause_ttis * scenario.tti_ns
        report_ns = lone_packet_ns(scenario) + scenario.processing_ns + pause_ns
    return (report_ns + (scenario.link.lead_ttis + 1) * scenario.tti_ns) / 1e9


def poll_s(scenario: "Scenario") -> float:
    """The default gives way where it would run out before a report can come."""
    rlc, least_s = scenario.rlc, max(answer_to_poll_s(scenario), scenario.rlc.status_prohibit_s)
    is_kept = "poll_s" in rlc.model_fields_set or rlc.mode != "acknowledged" or rlc.poll_s > least_s
    return rlc.poll_s if is_kept else 2 * least_s


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    link, rlc, timer_s = scenario.link, scenario.rlc, poll_s(scenario)
    if link.harq_feedback_ttis is not None and not any(link.frame.carries_feedback):
        yield (
            "link.tdd_pattern",
            f"{link.tdd_pattern!r} has no TTI in which a user could acknowledge a block. Add a U, or set "
            "link.special_carries_feedback = true.",
        )
    if link.has_fixed_round_trip and link.frame.round_trip_ttis(link.harq_round_trip_ttis) <= link.lead_ttis:
        yield (
            "link.harq_round_trip_ttis",
            f"would have a repeat decided before its block is sent, since lead_ttis is {link.lead_ttis}. "
            f"Make it {link.lead_ttis + 1} or more, or give harq_feedback_ttis in its place.",
        )
    is_early = timer_s < rlc.status_prohibit_s or (timer_s <= rlc.status_delay_s and not scenario.uplink)
    if rlc.mode == "acknowledged" and is_early:
        yield (
            "rlc.poll_s",
            f"runs out before a status report can answer the poll. Make it longer than status_delay_s "
            f"({rlc.status_delay_s:g}) and status_prohibit_s ({rlc.status_prohibit_s:g}), or shorten those.",
        )
    for index, group in enumerate(scenario.users):
        if group.drx:
            yield from ((f"users.{index}.drx.{key}", text) for key, text in _drx(scenario, group.drx))


def _drx(scenario: "Scenario", drx: DrxSettings) -> Iterator[Finding]:
    tti_s, pause_ttis = scenario.cell.tti_s, scenario.link.frame.longest_pause_ttis
    if drx.on_s > drx.cycle_s:
        yield "on_s", f"is longer than the cycle. Make it at most cycle_s, {drx.cycle_s:g}."
    if to_ns(drx.on_s) < scenario.tti_ns:
        yield "on_s", f"is shorter than a TTI. Make it {tti_s:g} or more."
    if scenario.ttis_covering(drx.on_s) <= pause_ttis and drx.on_s < drx.cycle_s:
        yield (
            "on_s",
            "could fall wholly into the uplink TTIs of link.tdd_pattern, so that a user is never reached. "
            f"Make it {(pause_ttis + 1) * tti_s:g} or more.",
        )


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    rlc, least_s = scenario.rlc, (scenario.processing_ns + scenario.tti_ns) / 1e9
    if not scenario.has_packets:
        cause = "full buffers have no packets"
        yield from overruled("rlc", rlc.changed("mode", "reassembly_s", *REPORT_TIMERS, "poll_s"), cause)
        yield from overruled(
            "link", scenario.link.changed("send_processing_s", "receive_processing_s"), cause
        )
    elif rlc.mode != "acknowledged":
        keys = rlc.changed(*REPORT_TIMERS, "poll_s", *(["reassembly_s"] if rlc.mode == "off" else []))
        yield from overruled("rlc", keys, f"rlc.mode is {rlc.mode!r}")
    if scenario.has_packets and rlc.mode != "off" and not scenario.link.block_errors:
        yield from overruled("rlc", rlc.changed("reassembly_s"), "without link.block_errors no gap can open")
    if scenario.has_packets:
        yield from _of_hasty_timers(scenario)
    for index, group in enumerate(scenario.users):
        for nth, flow in enumerate(group.all_flows):
            if (
                scenario.processing_ns
                and flow.direction != "up"
                and (flow.delay_budget_s or math.inf) < least_s
            ):
                yield (
                    f"{group.table_of(f'users.{index}', nth)}.delay_budget_s",
                    f"cannot be met, since the lead, the processing times and one TTI take {least_s:g} s.",
                )


def _of_hasty_timers(scenario: "Scenario") -> Iterator[Finding]:
    link, rlc = scenario.link, scenario.rlc
    if rlc.mode == "acknowledged" and poll_s(scenario) < (least_s := answer_to_poll_s(scenario)):
        yield (
            "rlc.poll_s",
            f"runs out before the answer to a poll is heard, which takes {least_s:g} s with the lead, so the "
            "end of every burst is sent again. Make it longer than that.",
        )
    if rlc.mode == "unacknowledged":
        lags = [*link.repeat_lags, *(grant_lags(scenario) if scenario.uplink else ())]
        harq_s = link.harq_retransmissions * max(lags) * scenario.tti_ns / 1e9
        if rlc.reassembly_s < harq_s:
            yield (
                "rlc.reassembly_s",
                f"gives up gaps that HARQ may still fill, and so loses packets. Make it {harq_s:g} or more.",
            )
