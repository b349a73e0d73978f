"""The settings of [cell] and [channel]."""

import math
import typing
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from noma_des.core import limits
from noma_des.scenario import network
from noma_des.scenario.fields import (
    Decibels,
    Finding,
    Fraction,
    Metres,
    Model,
    ModelSettings,
    Settings,
    Whole,
    canonical,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario

FadingProfile = Literal["etu", "eva", "epa", "tdl-a30", "tdl-b100", "tdl-c300", "flat", "none"]

FADING_LAW_KEYS = ("independent_ttis", "rician_k_db", "nakagami_m")
PATH_LOSS_CARRIER_HZ = 2e9  # at which the default path loss holds


def _replay(source: Any) -> Any:
    if source is not None and not isinstance(source, str | np.ndarray):
        raise ValueError("should be the path of a .npy file, or a NumPy array.")
    return source


class OwnModel(ModelSettings):
    """A user's own function, and its parameters."""

    model: Model
    """Your function, as `"file.py:name"`."""


def _own(given: Any) -> Any:
    """A model without parameters needs no table."""
    return {"model": given} if isinstance(given, str) or callable(given) else given


def _fading(given: Any) -> "FadingProfile | OwnModel":
    table = given.model_dump() if isinstance(given, OwnModel) else _own(given)
    model = canonical(table.get("model")) if isinstance(table, dict) else None
    if callable(model) or (isinstance(model, str) and ":" in model):
        return OwnModel.model_validate(table)
    names = typing.get_args(FadingProfile)
    if model not in names:
        raise ValueError(f'should be {", ".join(map(repr, names))} or "file.py:name", not {given!r:.80}.')
    if len(table) > 1:
        raise ValueError(f"{model!r} takes no parameters. Its settings are keys of [channel].")
    return typing.cast(FadingProfile, model)


class CellSettings(Settings):
    bandwidth_hz: float = Field(10e6, ge=1, le=1e12)
    """The width of the band."""
    subbands: Whole = Field(128, ge=1, le=limits.SUBBANDS)
    """The number of equal subbands in the band. The scheduler grants whole subbands, so one stands for a PRB
    or a group of PRBs."""
    tti_s: float = Field(1e-3, ge=1e-6, le=1)
    """The length of a TTI. Settings that count TTIs, such as `scheduler.window_ttis`, shorten with it."""
    power_dbm: Decibels = 46.0
    """The base station's power over the whole band."""
    power_budget: Literal["subband", "total"] = "subband"
    """With `"subband"`, every subband has the same power. With `"total"`, [your policy can move
    it](policies.md#move-power-between-subbands)."""
    carrier_hz: float = Field(2e9, ge=1e6, le=1e12)
    """The carrier frequency, which sets the Doppler shift. A network's path loss follows it. A lone cell's
    does not, so there another carrier gets a warning until you set the path loss too."""
    radius_m: Metres = 500.0
    """The radius of a lone cell, within which its users stay."""
    min_distance_m: Metres = 35.0
    """The least distance from a user to a base station."""

    @property
    def subband_hz(self) -> float:
        return self.bandwidth_hz / self.subbands

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.radius_m < self.min_distance_m + 1:
            raise ValueError("radius_m must be at least 1 m more than min_distance_m. Change one of them.")
        return self


class ChannelSettings(Settings):
    fading: Annotated[FadingProfile | OwnModel, BeforeValidator(_fading)] = "etu"
    """The delay profile: LTE's pedestrian EPA, vehicular EVA or urban ETU, or one of NR's tapped delay lines.
    `"flat"` has one tap."""
    independent_ttis: bool = False
    """Block fading: every TTI has a new draw, whatever the user's speed."""
    rician_k_db: float | None = Field(None, ge=-60, le=60)
    """Adds a direct ray from a random direction. This is its power over that of the scattered rays."""
    nakagami_m: float | None = Field(None, ge=0.5, le=1000)
    """The m of Nakagami fading, which excludes `rician_k_db`. Each Rayleigh gain becomes the Nakagami gain of
    the same quantile, so fades come at the same times and subbands."""
    replay: Annotated[Any, PlainValidator(_replay)] = None
    """A `.npy` file or an array that replaces the whole channel. It holds linear SINR in the shape (TTIs,
    users, subbands), which gives the duration, users and subbands that the scenario leaves out."""
    path_loss: Annotated[OwnModel | None, BeforeValidator(_own)] = None
    """A function that replaces the next two keys."""
    path_loss_1km_db: Decibels = 128.1
    """The path loss at 1 km. The default holds at 2 GHz."""
    path_loss_exponent: float = Field(3.76, ge=0, le=10)
    """The power of the distance with which the path loss grows."""
    noise_dbm_per_hz: Decibels = 10 * math.log10(4e-18)
    """The density of the thermal noise."""
    shadowing_db: float = Field(0.0, ge=0, le=30)
    """The standard deviation of shadowing, which is a map that all users share."""
    shadowing_distance_m: Metres = 50.0
    """The distance over which the correlation of shadowing falls to 1/e."""
    site_distance_m: Metres | None = None
    """The distance to [a ring of six neighbouring sites](channel.md#a-ring-of-neighbours), which interfere.
    It must be more than `cell.radius_m`."""
    neighbour_load: Fraction = 1.0
    """The share of their power that those sites send."""
    site_correlation: Fraction = 0.5
    """The correlation of the shadowing from two sites."""

    @property
    def profile(self) -> FadingProfile:
        """The built-in fading, which is "none" beside a user's own."""
        return self.fading if isinstance(self.fading, str) else "none"

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if self.rician_k_db is not None and self.nakagami_m is not None:
            raise ValueError("rician_k_db and nakagami_m each set the law of the fading. Remove one.")
        return self


LINK_BUDGET_KEYS = [
    key for key in ChannelSettings.model_fields if key not in ("replay", "fading", *FADING_LAW_KEYS)
]


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    yield from network.conflicts(scenario)
    for index, group in enumerate(scenario.users):
        if group.channel_trace and group.snr_db is not None:
            yield f"users.{index}.channel_trace", "gives the mean SINR, and so does snr_db. Remove one."
    site_distance_m = None if scenario.network else scenario.channel.site_distance_m
    if site_distance_m is not None and site_distance_m <= scenario.cell.radius_m:
        yield (
            "channel.site_distance_m",
            "puts the neighbours inside the cell. Make it more than cell.radius_m.",
        )


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    findings = [*network.without_effect(scenario), *(() if scenario.network else _in_one_cell(scenario))]
    channel = scenario.channel
    if channel.profile == "none" and channel.replay is None:
        cause = 'fading is "none"' if channel.fading == "none" else "your own fading model gives the gains"
        findings += overruled("channel", channel.changed(*FADING_LAW_KEYS), cause)
    return iter(findings)


def _in_one_cell(scenario: "Scenario") -> Iterator[Finding]:
    channel, link = scenario.channel, scenario.link
    budget = {
        "link": link.changed("noise_figure_db", "antenna_gain_dbi", "penetration_loss_db"),
        "channel": channel.changed(*LINK_BUDGET_KEYS),
    }
    if channel.replay is not None:
        budget["cell"] = scenario.cell.changed("carrier_hz", "radius_m", "min_distance_m")
        budget["channel"] += channel.changed("fading", *FADING_LAW_KEYS)
        for index, group in enumerate(scenario.users):
            budget[f"users.{index}"] = group.changed("distance_m", "snr_db", "channel_trace")
            budget[f"users.{index}.mobility"] = [*group.mobility.changed("model"), *group.mobility.parameters]
    if channel.replay is not None or not _uses_link_budget(scenario):
        cause = "every group has an snr_db or a channel_trace"
        cause = cause if channel.replay is None else "channel.replay gives the SINR"
        for table, keys in budget.items():
            yield from overruled(table, keys, cause)
        if scenario.cell.changed("power_dbm"):
            yield (
                "cell.power_dbm",
                f"has no effect on rates, since {cause}. It only scales mean_power_w and bits_per_joule.",
            )
    for index, group in enumerate(scenario.users):
        if group.channel_trace and channel.replay is None:
            yield from overruled(
                f"users.{index}", group.changed("distance_m"), "channel_trace gives the mean SINR"
            )
    if not channel.shadowing_db:
        keys = channel.changed("shadowing_distance_m", "site_correlation")
        yield from overruled("channel", keys, "shadowing_db is 0")
    if channel.site_distance_m is None:
        keys = channel.changed("neighbour_load", "site_correlation")
        yield from overruled("channel", keys, "site_distance_m is not set")
    if channel.path_loss is not None:
        keys = channel.changed("path_loss_1km_db", "path_loss_exponent")
        yield from overruled("channel", keys, "your own path_loss gives the loss")
        return
    if channel.fading == "none" or (channel.independent_ttis and channel.profile != "none"):
        yield from overruled("cell", scenario.cell.changed("carrier_hz"), "there is no Doppler shift")
    yield from _path_loss_of_another_carrier(scenario)


def _uses_link_budget(scenario: "Scenario") -> bool:
    return any(group.snr_db is None and group.channel_trace is None for group in scenario.users)


def _path_loss_of_another_carrier(scenario: "Scenario") -> Iterator[Finding]:
    channel, carrier_hz = scenario.channel, scenario.cell.carrier_hz
    free_space_db = 20 * math.log10(carrier_hz / PATH_LOSS_CARRIER_HZ)
    is_used = channel.replay is None and _uses_link_budget(scenario)
    if is_used and abs(free_space_db) > 1 and not channel.changed("path_loss_1km_db"):
        yield (
            "cell.carrier_hz",
            f"is {carrier_hz / 1e9:g} GHz, but the path loss is still that of 2 GHz. Set "
            f"channel.path_loss_1km_db: free space alone would make it "
            f"{channel.path_loss_1km_db + free_space_db:.1f}.",
        )
