"""Where users go. A model is a generator of straight legs."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from noma_des.radio.area import Area, heading_of
from noma_des.scenario.fields import NonNegative

MAX_SPEED_KMH = 30_000.0
Speed = Annotated[float, Field(ge=0, le=MAX_SPEED_KMH)]


class Leg(NamedTuple):
    """Go straight to `end` (x + iy, in metres from the base station)."""

    end: complex
    duration_s: float | None = None  # None: at the user's speed


def random_direction(
    rng: np.random.Generator, cell: Area, at: complex, speed_kmh: Speed = 50.0
) -> Iterator[Leg]:
    """Straight lines that turn at the cell's inner and outer borders."""
    heading = heading_of(2 * math.pi * rng.random())
    while True:
        border = cell.border_ahead(at, heading)
        at += heading * border.distance_m
        yield Leg(at)
        if border.centre is not None:
            away_from_border = (at - border.centre) / abs(at - border.centre) * (1 if border.is_inner else -1)
            # Leaving by the cosine law keeps users uniform over the area.
            heading = away_from_border * heading_of(math.asin(rng.uniform(-1, 1)))


def _zero(speed_kmh: float) -> float:
    if speed_kmh:
        raise ValueError('a static user has no speed. Remove it, or set model = "random-direction".')
    return speed_kmh


def static(
    rng: np.random.Generator,
    cell: Area,
    at: complex,
    speed_kmh: Annotated[float, AfterValidator(_zero)] = 0.0,
) -> Iterator[Leg]:
    """Stands still, with a frozen channel, until a process gives it a speed."""
    return random_direction(rng, cell, at)


def random_waypoint(
    rng: np.random.Generator,
    cell: Area,
    at: complex,
    speed_kmh: Speed = 50.0,
    pause_s: NonNegative = 0.0,
) -> Iterator[Leg]:
    """From one uniform point of the cell to the next, with a pause at each."""
    while True:
        waypoint = cell.nearest_copy(cell.drop(rng), at)
        if length_m := abs(waypoint - at):
            border = cell.border_ahead(at, (waypoint - at) / length_m)
            if not border.is_inner or length_m <= border.distance_m:
                at = waypoint
                yield Leg(at)
                yield Leg(at, pause_s)
