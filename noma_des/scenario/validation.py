"""From plain settings to a Scenario whose keys go together. Each mistake names the key and the cure."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from noma_des.core import limits
from noma_des.core.clock import to_ns
from noma_des.core.errors import InputError, suggest
from noma_des.scenario import antennas, link, presets, radio, scheduler, service, stack, uplink, users
from noma_des.scenario.antennas import AntennaSettings
from noma_des.scenario.buffers import BufferSettings
from noma_des.scenario.fields import Finding, Settings, as_sentence, table_in
from noma_des.scenario.flows import FlowSettings, TransportSettings
from noma_des.scenario.link import LinkSettings
from noma_des.scenario.network import HandoverSettings, NetworkSettings
from noma_des.scenario.radio import CellSettings, ChannelSettings
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.schema import FORMAT, Scenario
from noma_des.scenario.service import SliceSettings
from noma_des.scenario.stack import DrxSettings, RlcSettings
from noma_des.scenario.uplink import UplinkSettings
from noma_des.scenario.users import GroupSettings

# Where a key belongs that was put in the wrong table.
HOMES: dict[str, type[Settings]] = {
    "to the top, above any [table]": Scenario,
    "under [cell]": CellSettings,
    "under [channel]": ChannelSettings,
    "under [link]": LinkSettings,
    "under [rlc]": RlcSettings,
    "under [scheduler]": SchedulerSettings,
    "under [network]": NetworkSettings,
    "under [handover]": HandoverSettings,
    "under [[users]]": GroupSettings,
    "into a group's buffer = { }": BufferSettings,
    "into a group's drx = { }": DrxSettings,
    "into one of a group's flows = [{ }]": FlowSettings,
    "into transport = { }": TransportSettings,
    "under [antennas]": AntennaSettings,
    "under [uplink]": UplinkSettings,
    "under a slice's own table, such as [slices.gold]": SliceSettings,
}
MODEL_TABLES = "traffic", "transport", "mobility", "manager"
MANAGERS_KEYS = "model", "target_s", "interval_s", "burst_s", "step_s", "low_s", "high_s", "by_rate"
LOOKALIKES = {"max_rate_bps": "max_bps", "slice": "slices"}


def validated(settings: dict[str, Any]) -> Scenario:
    try:
        scenario = Scenario.model_validate(settings)
    except ValidationError as failure:
        problems = [
            f"{'.'.join(map(str, error['loc']))}: {_problem(error)}" for error in failure.errors()[:10]
        ]
        raise InputError("\n  ".join(problems)) from None
    for name, table in ("scheduler", scenario.scheduler), ("uplink", scenario.uplink):
        # Only users' own policies bring keys of their own.
        if table and isinstance(table.policy, str) and ":" not in table.policy:
            for key in table.parameters:
                raise InputError(f"{name}.{key}: {_unknown_key(key, type(table))}")
    return scenario


def _problem(error: ErrorDetails) -> str:
    *steps, key = error["loc"]
    if error["type"] == "model_type" and key in MODEL_TABLES and isinstance(error["input"], str):
        return f"{as_sentence(error, [])} Write {key} = {{ model = {json.dumps(error['input'][:80])} }}."
    if error["type"] != "extra_forbidden":
        return as_sentence(error, [])
    table: Any = Scenario
    for step in steps:
        table = table if isinstance(step, int) else table_in(table.model_fields[step].annotation)
    return _unknown_key(str(key), table)


def _unknown_key(key: str, table: type[Settings]) -> str:
    if table is BufferSettings and key in MANAGERS_KEYS:
        return "unknown key here. Move it into the buffer's manager = { }."
    if (meant := LOOKALIKES.get(key)) in table.model_fields:
        return f"unknown key. Did you mean {meant!r}?"
    return misplaced(key) or f"unknown key. {suggest(key, table.model_fields)}"


def misplaced(key: str) -> str | None:
    """The complaint about a key that belongs in another table."""
    homes = (home for home, table in HOMES.items() if key in table.model_fields)
    return next((f"unknown key here. Move it {home}." for home in homes), None)


def conflicts(scenario: Scenario) -> Iterator[Finding]:
    """Reasons why the scenario cannot run."""
    if scenario.format > FORMAT:
        yield "format", f"this version reads formats up to {FORMAT}. Upgrade noma_des."
    yield from _timing(scenario)
    yield from stack.conflicts(scenario)
    yield from uplink.conflicts(scenario)
    yield from antennas.conflicts(scenario)
    yield from _size(scenario)
    for part in (radio, users, service):
        yield from part.conflicts(scenario)


def _timing(scenario: Scenario) -> Iterator[Finding]:
    tti_s = scenario.cell.tti_s
    spans_s = {
        "duration_s": scenario.duration_s,
        "warmup_s": scenario.warmup_s,
        "link.report_delay_s": scenario.link.report_delay_s,
        "link.report_period_s": scenario.link.report_period_s or 0.0,
    }
    for key, span_s in spans_s.items():
        if span_s / tti_s > limits.TTIS:
            yield key, f"is over the limit of {limits.TTIS:,} TTIs. Shorten it."
        elif to_ns(span_s) % scenario.tti_ns or 0 < span_s < tti_s:
            nearest_s = max(1, scenario.to_ttis(span_s)) * scenario.tti_ns / 1e9
            yield key, f"must be a whole number of TTIs of {tti_s:g} s. Try {nearest_s:.9g}."
    if scenario.warmup_s >= scenario.duration_s:
        yield "warmup_s", "leaves nothing to measure. Make it less than duration_s, which includes it."


def _size(scenario: Scenario) -> Iterator[Finding]:
    count = scenario.user_count
    values = count * scenario.cell.subbands
    past_channels = scenario.seats * scenario.cell.subbands * max(scenario.report_lags)
    if count > limits.USERS or not scenario.seats:
        yield (
            "users",
            f"the counts add up to {count:,}. Keep their sum from 1 to the limit of {limits.USERS:,}.",
        )
    elif values > limits.USERS_TIMES_SUBBANDS:
        yield (
            "cell.subbands",
            f"users x subbands is over the limit of {limits.USERS_TIMES_SUBBANDS:,}. Lower one.",
        )
    elif past_channels > limits.CHANNEL_VALUES:
        key = "report_delay_s" if scenario.link.report_delay_s else "lead_ttis"
        yield f"link.{key}", "needs more past channels than the limit allows. Shorten it."
    elif scenario.candidates(count) > limits.CANDIDATES_PER_SUBBAND:
        cure = "Lower it, or the number of users."
        yield (
            "scheduler.max_users_per_subband",
            f"gives more candidates a subband than the limit of {limits.CANDIDATES_PER_SUBBAND:,}. {cure}",
        )


def without_effect(scenario: Scenario) -> Iterator[Finding]:
    """Settings that another one overrules. They only warn, so that one file can serve a sweep."""
    for part in (radio, antennas, presets, link, stack, scheduler, uplink, users, service):
        yield from part.without_effect(scenario)
