"""Why a study has, or will have, no figures under some name."""

import re
from collections.abc import Collection
from typing import NamedTuple

from noma_des.core.errors import suggest
from noma_des.presentation.indicators import DEVICES, LINK, PACKETS, RATES, pooled_indicator, split_direction
from noma_des.presentation.labels import UPLINK

WITH_PACKETS, NETWORK, BLOCK_ERRORS = "packets", "network", "block errors"
IMPERFECT_LINK, SERVICE_RATE, OUTAGE_RATE = "imperfect link", "service rate", "outage rate"
DRX, ACKNOWLEDGED_MODE = "DRX", "acknowledged mode"
CALL = "call"
SLICES, GUARANTEE = "slices", "guarantee"
_OF_CELLS = {
    "cell_use",
    "spectral_efficiency",
    "bits_per_joule",
    "mean_power_w",
    "overloaded",
    "load_limited",
}
_OF_CELLS |= {*LINK} - {"block_error_rate"}
_OF_USERS = {*RATES, *DEVICES, "block_error_rate"} - {"throughput_bps"}
_OF_SENDERS = {"bits_per_joule", "mean_power_w"}  # which in the uplink are users, and no cells
_ONLY_UP = {"interference_over_thermal_db", "full_power_share"}
_OF_PINGS = {"ping_mean_s", "ping_p99_s", "ping_loss_rate"}
OF_BOTH_DIRECTIONS = {*DEVICES, *_OF_PINGS, "handovers", "ping_pongs"}
NEEDS_AN_UPLINK = 'It needs an uplink: a flow with direction = "up", or an [uplink] table.'


class Need(NamedTuple):
    feature: str  # one of those above, or how a flow is judged
    words: str


def _judged(way: str, example: str) -> Need:
    return Need(way, f'a flow that is judged as "{way}", as with {example}')


# By how a name starts.
_NEEDS = {
    "voice_": _judged("voice", "the traffic model voip"),
    "xr_": _judged("frames", "the traffic model xr"),
    "call_": Need(CALL, 'a closed-loop flow that is judged as "frames", as with the traffic model nada'),
    "gaming_": _judged("game", "the traffic model gaming"),
    "files?_": _judged("files", "the traffic model ftp3"),
    "pages?_": _judged("pages", "the traffic model web"),
    "video_": _judged("video", "the traffic model video"),
    "age_of_information_": Need("updates", 'a flow with judged_as = "updates"'),
    "|".join(_OF_PINGS): _judged("pings", "the traffic model ping"),
    "handover|ping_pongs": Need(NETWORK, "a [network] of several cells"),
    "block_": Need(BLOCK_ERRORS, "link.block_errors = true"),
    "rlc_": Need(ACKNOWLEDGED_MODE, 'packets, and rlc.mode = "acknowledged"'),
    "device_power_saving": Need(DRX, "a group that has drx"),
    "sic_": Need(IMPERFECT_LINK, "cancellations that can fail, as with fixed_bits_per_hz or late reports"),
    "slice_": Need(SLICES, "a table such as [slices.gold]"),
    "guarantee_": Need(GUARANTEE, "a flow that has a guaranteed_bps"),
    "users_at_target": Need(SERVICE_RATE, "a group that has a target_rate_bps"),
    "rate_outage": Need(OUTAGE_RATE, "indicators.outage_rate_bps, or a group that has a target_rate_bps"),
    "|".join([*PACKETS, "delay_s", "message_delay_s", "queue_bytes"]): Need(
        WITH_PACKETS, "traffic with packets, which a full buffer has not"
    ),
}


def need_of(name: str) -> Need | None:
    """What a scenario must have for this indicator to apply."""
    key = pooled.quantity if (pooled := pooled_indicator(name)) else name.rpartition(".")[2]
    return next((need for start, need in _NEEDS.items() if re.match(start, key)), None)


def part_of(name: str) -> str:
    """The group or `group.flow` that it speaks of, if any."""
    return (pooled.group or "") if (pooled := pooled_indicator(name)) else name.rpartition(".")[0]


def needs_uplink(name: str) -> bool:
    return name.startswith(UPLINK) or name.rpartition(".")[2] in _ONLY_UP | _OF_PINGS


def in_other_direction(name: str) -> str:
    return name.removeprefix(UPLINK) if name.startswith(UPLINK) else UPLINK + name


def wrong_part(name: str, groups: Collection[str], parts: Collection[str], has_uplink: bool) -> str | None:
    """Of an indicator's `name`. `parts` are the groups and flows that have columns, in either direction."""
    is_a_groups = any(split_direction(group)[0] for group in groups)
    direction, own = split_direction(name, not is_a_groups)
    is_only_up = (key := name.rpartition(".")[2]) in _ONLY_UP
    if not has_uplink and (direction or is_only_up):
        return NEEDS_AN_UPLINK
    if is_only_up and not direction:
        return f"Only the uplink has it. Give {UPLINK + key!r}."
    if (
        has_uplink
        and part_of(name) not in parts
        and part_of(own)
        and part_of(other := in_other_direction(name)) in parts
    ):
        return f"That flow goes {'down' if direction else 'up'}. Give {other!r}."
    split = (split_direction(each, has_uplink) for each in parts)
    return _wrong_part(own, groups, [part for its, part in split if its == direction], direction)


def _wrong_part(name: str, groups: Collection[str], parts: Collection[str], direction: str) -> str | None:
    part = part_of(name)
    key = name.removeprefix(f"{part}.")
    if not part or (pooled_indicator(name) and part in (*groups, *parts)):
        return None
    if key in _OF_CELLS and not (direction and key in _OF_SENDERS):
        return f"It is of the whole cell, and of no group or flow. Give {direction + key!r}."
    group = max((each for each in groups if part.startswith(f"{each}.")), key=len, default="")
    of_group = f"{direction}{group}.{key}"
    if part in parts:
        is_of_users = part not in groups and key in _OF_USERS
        return f"It is of users, and of no single flow. Give '{of_group}'." if is_of_users else None
    if part in groups:
        return f"{part!r} is the only group, so its figures are the cell's. Give {direction + key!r}."
    if not group:
        return f"There is no group {part!r}. {suggest(part.removeprefix('users.'), [*groups])}"
    flow, flows = part.removeprefix(f"{group}."), [each for each in parts if each.startswith(f"{group}.")]
    if not flows:
        shorter = of_group if group in parts else direction + key
        return f"{group!r} has only one flow, whose figures are the group's. Give {shorter!r}."
    return (
        f"{group!r} has no flow {flow!r}. {suggest(flow, (each.removeprefix(f'{group}.') for each in flows))}"
    )
