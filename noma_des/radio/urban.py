"""The propagation formulas of TR 38.901, section 7.4, for urban macro (UMa) and micro (UMi) cells.

They take and give arrays that broadcast together, in metres, GHz and dB.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.compiled.kernel import Floats
from noma_des.core.streams import stream
from noma_des.scenario import Scenario
from noma_des.scenario.network import DEEPEST_INDOORS_M

STREET_HEIGHT_M, FLOOR_HEIGHT_M = 1.5, 3.0
ALWAYS_IN_SIGHT_M = 18.0
SIGHT_CORRELATION_M = 50.0
INDOOR_LOSS_DB_PER_M = 0.5
LEGACY_WALL_DB = 20.0
CAR_LOSS_DB, CAR_DEVIATION_DB = 9.0, 5.0


class UrbanModel(NamedTuple):
    """The constants of UMa or UMi."""

    mast_height_m: float
    sight_decay_m: float
    has_rooftops: bool  # whether users on high floors see over the clutter
    # The path loss in sight: a constant, dB a decade of distance, and of the breakpoint's term beyond it.
    in_sight: tuple[float, float, float]
    # Out of sight: a constant, dB a decade of distance and of the carrier, and dB a metre of height.
    out_of_sight: tuple[float, float, float, float]
    # These two hold for users in sight, out of sight, and to users indoors.
    shadowing_db: tuple[float, float, float]
    shadowing_correlation_m: tuple[float, float, float]


ENVIRONMENTS = {
    "uma": UrbanModel(25, 63, True, (28, 22, 9), (13.54, 39.08, 20, 0.6), (4, 6, 7), (37, 50, 7)),
    "umi": UrbanModel(10, 36, False, (32.4, 21, 9.5), (22.4, 35.3, 21.3, 0.3), (4, 7.82, 7), (10, 13, 7)),
}


class Surroundings(NamedTuple):
    """What one user keeps, wherever it goes, towards all sites."""

    indoors: bool = False
    height_m: float = STREET_HEIGHT_M
    depth_m: float = 0.0  # from the outer wall. A legacy wall has a depth for each site in its place
    indoor_loss_db: float = 0.0  # or a car's


def surroundings_of(scenario: Scenario, group: int, member: int) -> Surroundings:
    assert scenario.network
    rng = stream(scenario.seed, scenario.drop, "surroundings", group, member)
    network, own = scenario.network, scenario.users[group]
    if own.surroundings == "car":
        return Surroundings(indoor_loss_db=rng.normal(CAR_LOSS_DB, CAR_DEVIATION_DB))
    drawn = draw_surroundings(rng, network.indoor_share_of(own), scenario.cell.carrier_hz / 1e9)
    if drawn.indoors and network.walls == "legacy":
        return drawn._replace(depth_m=0.0, indoor_loss_db=LEGACY_WALL_DB)
    return drawn


def legacy_depths_m(scenario: Scenario, group: int, member: int) -> Floats:
    """How deep indoors a user is towards each site, by table 7.4.3-3."""
    assert scenario.network
    rng = stream(scenario.seed, scenario.drop, "depths", group, member)
    return rng.uniform(0, DEEPEST_INDOORS_M, scenario.network.sites)


def draw_surroundings(rng: np.random.Generator, indoor_share: float, carrier_ghz: float) -> Surroundings:
    indoors, building, floor, wall, *depths = rng.random(6).tolist()
    deviation = rng.standard_normal()
    if indoors >= indoor_share:
        return Surroundings()
    floors = 4 + int(5 * building)
    depth_m, is_high_loss = DEEPEST_INDOORS_M * min(depths), wall < 0.5
    loss_db = wall_loss_db(carrier_ghz, is_high_loss) + (6.5 if is_high_loss else 4.4) * deviation
    height_m = STREET_HEIGHT_M + FLOOR_HEIGHT_M * int(floors * floor)
    return Surroundings(True, height_m, depth_m, loss_db + INDOOR_LOSS_DB_PER_M * depth_m)


def wall_loss_db(carrier_ghz: float, is_high_loss: bool) -> float:
    """Concrete, with plain or coated glass. The coated glass is that of the releases before 19."""
    glass_share, glass_db = (0.7, 23 + 0.3 * carrier_ghz) if is_high_loss else (0.3, 2 + 0.2 * carrier_ghz)
    concrete_db = 5 + 4 * carrier_ghz
    passing = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    return float(5 - 10 * np.log10(passing))


def sight_probability(environment: UrbanModel, outdoor_m: Floats, height_m: Floats) -> Floats:
    """The chance of a line of sight over `outdoor_m`, the ground distance as far as the user's outer wall."""
    distance_m = np.maximum(outdoor_m, ALWAYS_IN_SIGHT_M)
    near = ALWAYS_IN_SIGHT_M / distance_m
    at_street = near + np.exp(-distance_m / environment.sight_decay_m) * (1 - near)
    return at_street * (1 + _height_advantage(environment, distance_m, height_m))


def clutter_height_m(environment: UrbanModel, ground_m: Floats, height_m: Floats, quantile: Floats) -> Floats:
    """The effective height of the environment: 1 m, or one of 12, 15, ..., height_m - 1.5, by `quantile`."""
    low_share = 1 / (1 + _height_advantage(environment, ground_m, height_m))
    choices = (height_m - STREET_HEIGHT_M - 12) // FLOOR_HEIGHT_M + 1
    choice = np.floor(choices * (quantile - low_share) / np.maximum(1 - low_share, 1e-300))
    return np.where(quantile <= low_share, 1.0, 12 + FLOOR_HEIGHT_M * np.minimum(choice, choices - 1))


def path_loss_db(
    environment: UrbanModel,
    carrier_ghz: float,
    ground_m: Floats,
    height_m: Floats,
    clutter_m: Floats,
    in_sight: NDArray[np.bool_],
) -> Floats:
    mast_m, carrier_decades = environment.mast_height_m, np.log10(carrier_ghz)
    rise_m2 = (mast_m - height_m) ** 2
    decades = np.log10(ground_m**2 + rise_m2) / 2
    breakpoint_m = 4 * (mast_m - clutter_m) * (height_m - clutter_m) * (carrier_ghz / 0.3)

    constant_db, slope_db, breakpoint_slope_db = environment.in_sight
    beyond_db = 40 * decades - breakpoint_slope_db * np.log10(breakpoint_m**2 + rise_m2)
    direct_db = np.where(ground_m <= breakpoint_m, slope_db * decades, beyond_db)
    direct_db += constant_db + 20 * carrier_decades

    constant_db, slope_db, carrier_slope_db, db_per_m = environment.out_of_sight
    constant_db += carrier_slope_db * carrier_decades
    blocked_db = slope_db * decades + (constant_db - db_per_m * (height_m - STREET_HEIGHT_M))
    return np.where(in_sight, direct_db, np.maximum(direct_db, blocked_db))


def _height_advantage(environment: UrbanModel, distance_m: Floats, height_m: Floats) -> Floats:
    """TR 38.901's C(d, h)."""
    if not environment.has_rooftops:
        return np.zeros_like(distance_m)
    by_height = 1.25e-6 * (np.maximum(height_m - 13, 0) / 10) ** 1.5
    by_distance = distance_m * distance_m * distance_m * np.exp(distance_m / -150)
    return by_height * by_distance * (distance_m > ALWAYS_IN_SIGHT_M)
