"""Settings that are each valid, but do not go together."""

import math
from collections.abc import Iterator

from noma_des import limits
from noma_des.clock import to_ns
from noma_des.scenario.schema import FORMAT, Channel, Group, Scenario

Finding = tuple[str, str]  # the key, and what is wrong with it


def conflicts(scenario: Scenario) -> Iterator[Finding]:
    """Reasons why the scenario cannot run."""
    if scenario.format > FORMAT:
        yield "format", f"this version reads formats up to {FORMAT}. Upgrade noma_des."
    yield from _timing(scenario)
    yield from _size(scenario)
    site_distance_m = scenario.channel.site_distance_m
    if site_distance_m is not None and site_distance_m <= scenario.cell.radius_m:
        yield (
            "channel.site_distance_m",
            "puts the neighbours inside the cell. Make it more than cell.radius_m.",
        )
    names = [group.name or f"group {index}" for index, group in enumerate(scenario.users)]
    for index, group in enumerate(scenario.users):
        if names.index(names[index]) < index:
            yield f"users.{index}.name", f"{names[index]!r} is taken. Give each group a name of its own."
        yield from ((f"users.{index}.{key}", text) for key, text in _group(scenario, group))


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
    users = scenario.user_count
    values = users * scenario.cell.subbands
    if not 1 <= users <= limits.USERS:
        yield (
            "users",
            f"the counts add up to {users:,}. Keep their sum from 1 to the limit of {limits.USERS:,}.",
        )
    elif values > limits.USERS_TIMES_SUBBANDS:
        yield (
            "cell.subbands",
            f"users x subbands is over the limit of {limits.USERS_TIMES_SUBBANDS:,}. Lower one.",
        )
    elif values * scenario.to_ttis(scenario.link.report_delay_s) > limits.CHANNEL_VALUES:
        yield "link.report_delay_s", "needs more past channels than the limit allows. Shorten it."
    elif math.comb(users, scenario.scheduler.max_users_per_subband) > limits.CANDIDATES_PER_SUBBAND:
        cure = "Lower it, or the number of users."
        yield (
            "scheduler.max_users_per_subband",
            f"gives more candidates a subband than the limit of {limits.CANDIDATES_PER_SUBBAND:,}. {cure}",
        )


def _group(scenario: Scenario, group: Group) -> Iterator[Finding]:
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


def without_effect(scenario: Scenario) -> Iterator[Finding]:
    """Settings that another one overrules. They only warn, so that one file can serve a sweep."""
    channel, link, scheduler = scenario.channel, scenario.link, scenario.scheduler

    def overruled(table: str, keys: list[str], cause: str) -> Iterator[Finding]:
        return ((f"{table}.{key}", f"has no effect, since {cause}.") for key in keys)

    budget = {
        "cell": scenario.cell.changed("power_dbm"),
        "link": link.changed("noise_figure_db", "antenna_gain_dbi", "penetration_loss_db"),
        "channel": channel.changed(*(key for key in Channel.model_fields if key not in ("replay", "fading"))),
    }
    if channel.replay is not None:
        budget["cell"] += scenario.cell.changed("carrier_hz", "radius_m", "min_distance_m")
        budget["channel"] += channel.changed("fading")
        for index, group in enumerate(scenario.users):
            budget[f"users.{index}"] = group.changed("distance_m", "snr_db")
            budget[f"users.{index}.mobility"] = [*group.mobility.changed("model"), *group.mobility.parameters]
        for table, keys in budget.items():
            yield from overruled(table, keys, "channel.replay gives the SINR")
    elif all(group.snr_db is not None for group in scenario.users):
        for table, keys in budget.items():
            yield from overruled(table, keys, "every group has an snr_db")
    if not channel.shadowing_db:
        keys = channel.changed("shadowing_distance_m", "site_correlation")
        yield from overruled("channel", keys, "shadowing_db is 0")
    if channel.site_distance_m is None:
        keys = channel.changed("neighbour_load", "site_correlation")
        yield from overruled("channel", keys, "site_distance_m is not set")
    if channel.fading == "none":
        yield from overruled("cell", scenario.cell.changed("carrier_hz"), "there is no fading")
    if not link.harq_retransmissions:
        yield from overruled("link", link.changed("harq_round_trip_ttis"), "harq_retransmissions is 0")
    if not link.outer_loop:
        yield from overruled("link", link.changed("target_error_rate"), "outer_loop is false")
    for power, key in (("ftpa", "ftpa_decay"), ("fixed", "fixed_strong_share")):
        if scheduler.power != power:
            yield from overruled("scheduler", scheduler.changed(key), f"power is {scheduler.power!r}")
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
