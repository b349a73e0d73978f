"""Where users start and where they go. A model is a generator of straight legs."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from noma_des.scenario.fields import NonNegative
from noma_des.scenario.radio import CellSettings

MAX_SPEED_KMH = 30_000.0
Speed = Annotated[float, Field(ge=0, le=MAX_SPEED_KMH)]


class Leg(NamedTuple):
    """Go straight to `end` (x + iy, in metres from the base station)."""

    end: complex
    duration_s: float | None = None  # None: at the user's speed


def drop(rng: np.random.Generator, cell: CellSettings, distance_m: float | None = None) -> complex:
    """A point uniform over the cell's area, or at `distance_m` in a random direction."""
    area_share, turn = rng.random(2).tolist()
    if distance_m is None:
        inner = cell.min_distance_m**2
        distance_m = math.sqrt(inner + area_share * (cell.radius_m**2 - inner))
    return distance_m * _heading(2 * math.pi * turn)


def random_direction(
    rng: np.random.Generator, cell: CellSettings, at: complex, speed_kmh: Speed = 50.0
) -> Iterator[Leg]:
    """Straight lines that turn at the cell's inner and outer borders."""
    heading = _heading(2 * math.pi * rng.random())
    while True:
        to_inner_m = _to_inner_border_m(at, heading, cell)
        along_m, aside_m = _base_station_seen_from(at, heading)
        to_outer_m = along_m + math.sqrt(max(cell.radius_m**2 - aside_m**2, 0))
        at += heading * min(to_inner_m, to_outer_m)
        yield Leg(at)
        away_from_border = at / abs(at) * (1 if to_inner_m < to_outer_m else -1)
        # Leaving by the cosine law keeps users uniform over the area.
        heading = away_from_border * _heading(math.asin(rng.uniform(-1, 1)))


def _zero(speed_kmh: float) -> float:
    if speed_kmh:
        raise ValueError('a static user has no speed. Remove it, or set model = "random-direction".')
    return speed_kmh


def static(
    rng: np.random.Generator,
    cell: CellSettings,
    at: complex,
    speed_kmh: Annotated[float, AfterValidator(_zero)] = 0.0,
) -> Iterator[Leg]:
    """Stands still, with a frozen channel, until a process gives it a speed."""
    return random_direction(rng, cell, at)


def random_waypoint(
    rng: np.random.Generator,
    cell: CellSettings,
    at: complex,
    speed_kmh: Speed = 50.0,
    pause_s: NonNegative = 0.0,
) -> Iterator[Leg]:
    """From one uniform point of the cell to the next, with a pause at each."""
    while True:
        waypoint = drop(rng, cell)
        length_m = abs(waypoint - at)
        if length_m and length_m <= _to_inner_border_m(at, (waypoint - at) / length_m, cell):
            at = waypoint
            yield Leg(at)
            yield Leg(at, pause_s)


def _heading(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


def _base_station_seen_from(at: complex, heading: complex) -> tuple[float, float]:
    """How far ahead it lies, and how far to the side."""
    offset = -at / heading
    return offset.real, offset.imag


def _to_inner_border_m(at: complex, heading: complex, cell: CellSettings) -> float:
    along_m, aside_m = _base_station_seen_from(at, heading)
    if along_m <= 0 or abs(aside_m) >= cell.min_distance_m:
        return math.inf
    return along_m - math.sqrt(cell.min_distance_m**2 - aside_m**2)
