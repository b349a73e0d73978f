"""The settings of [network] and [handover]."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from noma_des.core import limits
from noma_des.scenario.fields import (
    AnyCase,
    Finding,
    Fraction,
    Settings,
    Timer,
    Whole,
    no_truth_value,
    overruled,
)

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario
    from noma_des.scenario.users import GroupSettings

SITE_DISTANCES_M = {"uma": 500.0, "umi": 200.0}
DEEPEST_INDOORS_M = 25.0
CARRIERS_HZ = (0.5e9, 100e9)  # the range of TR 38.901
LEGACY_WALLS_UP_TO_HZ = 6e9

# What the network's own layout, antennas and propagation replace.
ONE_CELL_KEYS = {
    "cell": ("radius_m",),
    "channel": (
        *("path_loss", "path_loss_1km_db", "path_loss_exponent", "shadowing_db", "shadowing_distance_m"),
        *("site_distance_m", "neighbour_load", "site_correlation"),
    ),
    "link": ("antenna_gain_dbi", "penetration_loss_db"),
}


class NetworkSettings(Settings):
    environment: Annotated[Literal["uma", "umi"], AnyCase] = "uma"
    """TR 38.901's urban macro, with masts of 25 m, or its urban micro, with masts of 10 m."""
    sites: Annotated[Literal[1, 7, 19], BeforeValidator(no_truth_value)] = 19
    """The number of sites, on a hexagonal grid. Cell n is sector `n % sectors` of site `n // sectors`."""
    sectors: Annotated[Literal[1, 3], BeforeValidator(no_truth_value)] = 3
    """The cells of a site. Three are each aimed at a neighbouring site, and a single one is
    omnidirectional."""
    # TR 38.901's formulas end at 5 km, and the longest link is 2.5 times this.
    site_distance_m: float | None = Field(None, ge=10, le=2000)
    """The distance between neighbouring sites. The default is 500 m in `"uma"` and 200 m in `"umi"`."""
    tilt_deg: float = Field(12.0, ge=-30, le=60)
    """The downward tilt of the antenna, a column of ten elements whose peak is 17.6 dBi in a sector, or of
    each port of [an array](antennas.md)."""
    indoor_share: Fraction = 0.8
    """The share of users who are indoors, on one of up to eight floors."""
    walls: Annotated[Literal["mixed", "legacy"], AnyCase] = "mixed"
    """The model of [the loss into buildings](network.md#buildings-and-cars)."""
    sight: Annotated[Literal["markov", "smooth"], AnyCase] = "markov"
    """How [the line of sight](network.md#line-of-sight) changes along a path."""
    frozen_gains: bool = False
    """`true` keeps each UE's slow gains as they were at its start, as 3GPP's evaluations of capacity do.
    Motion then only makes the channel fade, and nobody hands over."""
    faded_interferers: Whole = Field(4, ge=0, le=56)
    """How many of a UE's strongest interferers have fast fading."""

    @property
    def cells(self) -> int:
        return self.sites * self.sectors

    @property
    def spacing_m(self) -> float:
        """Between neighbouring sites: `site_distance_m`, or else the environment's."""
        return self.site_distance_m or SITE_DISTANCES_M[self.environment]

    def indoor_share_of(self, group: "GroupSettings") -> float:
        return self.indoor_share if group.surroundings is None else float(group.surroundings == "indoors")


class HandoverSettings(Settings):
    hysteresis_db: float = Field(3.0, ge=0, le=200)
    """How much better than the serving cell a neighbour must be."""
    time_to_trigger_s: Timer = 0.256
    """For how long it must be so. This is rounded up to whole measurement periods."""
    measurement_period_s: float = Field(0.04, ge=1e-3, le=100)
    """The time between measurements, which leave out fast fading."""
    filter_coefficient: float = Field(4.0, ge=0, le=19)
    """The k of the filter on those measurements: in 200 ms, new samples gain a weight of 2^(-k/4). 0 turns
    the filter off."""
    preparation_s: Timer = 0.05
    """The time from the trigger to the interruption, in which the old cell still serves the UE."""
    interruption_s: Timer = 0.04
    """The time in which no cell serves the UE."""


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    if (network := scenario.network) is None:
        return
    if scenario.cells * scenario.cell.subbands > limits.CELLS_TIMES_SUBBANDS:
        yield (
            "cell.subbands",
            f"cells x subbands is over the limit of {limits.CELLS_TIMES_SUBBANDS:,}. Lower one.",
        )
    cure = "which a network works out from its cells. Remove it, or the network."
    if scenario.channel.replay is not None:
        yield "channel.replay", f"gives the SINR, {cure}"
    nearest_m, cell_radius_m = scenario.cell.min_distance_m, network.spacing_m / 2
    for index, group in enumerate(scenario.users):
        for key in ("snr_db", "channel_trace"):
            if getattr(group, key) is not None:
                yield f"users.{index}.{key}", f"gives the mean SINR, {cure}"
        if group.distance_m is not None and not nearest_m <= group.distance_m <= cell_radius_m:
            yield (
                f"users.{index}.distance_m",
                f"counts from the nearest site. Keep it from cell.min_distance_m ({nearest_m:g}) "
                f"to half the site distance ({cell_radius_m:g}).",
            )
    is_deep = network.walls == "mixed" and any(map(network.indoor_share_of, scenario.users))
    clear_m = nearest_m + (DEEPEST_INDOORS_M if is_deep else 0)
    if cell_radius_m < clear_m + 1:
        yield (
            "network.site_distance_m",
            f"leaves no room for users, who keep up to {clear_m:g} m from each site. "
            f"Make it at least {2 * (clear_m + 1):g}, or lower cell.min_distance_m.",
        )


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    network, handover = scenario.network, scenario.handover
    if scenario.cells == 1:
        keys = [key for key in HandoverSettings.model_fields if key in handover.model_fields_set]
        yield from overruled("handover", keys, "there is only one cell. Add a [network] of several")
    if network is None:
        for index, group in enumerate(scenario.users):
            cause = "only a [network] has buildings and cars. For one cell, see link.penetration_loss_db"
            yield from overruled(f"users.{index}", group.changed("surroundings"), cause)
        return
    if network.frozen_gains:
        cause = "network.frozen_gains keeps every user's slow gains"
        yield from overruled("network", network.changed("sight"), cause)
        yield from overruled("handover", handover.changed(*HandoverSettings.model_fields), cause)
    if all(group.surroundings for group in scenario.users):
        yield from overruled("network", network.changed("indoor_share"), "every group has its surroundings")
    if not any(map(network.indoor_share_of, scenario.users)):
        yield from overruled("network", network.changed("walls"), "nobody is indoors")
    elif network.walls == "legacy" and scenario.cell.carrier_hz > LEGACY_WALLS_UP_TO_HZ:
        yield (
            "cell.carrier_hz",
            'is above 6 GHz, where legacy walls lose too little. Set network.walls = "mixed".',
        )
    for table, replaced in ONE_CELL_KEYS.items():
        # Even at its default: whoever writes shadowing_db = 0 expects no shadowing.
        keys = [key for key in replaced if key in getattr(scenario, table).model_fields_set]
        yield from overruled(table, keys, "a [network] has its own layout, antennas and propagation")
    if scenario.channel.fading == "none" or scenario.cells == 1:
        yield from overruled("network", network.changed("faded_interferers"), "no interferer fades")
    elif scenario.channel.profile == "none" and network.faded_interferers:
        yield (
            "channel.fading",
            "is your own, so it fades only each user's serving link, and interferers count at their mean. "
            "Set network.faded_interferers = 0 to accept that.",
        )
    if not CARRIERS_HZ[0] <= scenario.cell.carrier_hz <= CARRIERS_HZ[1]:
        yield (
            "cell.carrier_hz",
            "is outside 0.5 to 100 GHz, where the network's propagation is known to hold.",
        )
