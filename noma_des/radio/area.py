"""The ground that users keep to: one cell's ring, or a network's plane. A mobility model gets one as `cell`.

Places are complex numbers, x + iy, in metres from the base station or the middle site.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.radio.layout import SIXTH_TURN, Layout, hexagonal_grid

FAR_OUTSIDE_RADII = 2  # a trace, or a user's own mobility model, may lead this far from the middle


class Border(NamedTuple):
    """The end of a straight path."""

    distance_m: float
    centre: complex | None  # of the circle that it meets; None if it meets nothing, and may go on
    is_inner: bool  # whether the path meets that circle from outside


def heading_of(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


class Ring:
    """One cell: from `min_distance_m` to `radius_m` around its base station."""

    SIZE_KEY = "cell.radius_m"

    def __init__(self, radius_m: float, min_distance_m: float) -> None:
        self.radius_m, self.min_distance_m = radius_m, min_distance_m

    def drop(self, rng: np.random.Generator, distance_m: float | None = None) -> complex:
        """A place uniform over the area, or at `distance_m` from the base station in a random direction."""
        area_share, turn = rng.random(2).tolist()
        if distance_m is None:
            inner = self.min_distance_m**2
            distance_m = math.sqrt(inner + area_share * (self.radius_m**2 - inner))
        return distance_m * heading_of(2 * math.pi * turn)

    def nearest_copy(self, place: complex, at: complex) -> complex:
        return place

    def border_ahead(self, at: complex, heading: complex) -> Border:
        centre = -at / heading  # how far ahead it lies, and how far to the side
        if centre.real > 0 and abs(centre.imag) < self.min_distance_m:
            return Border(centre.real - math.sqrt(self.min_distance_m**2 - centre.imag**2), 0j, True)
        return Border(centre.real + math.sqrt(max(self.radius_m**2 - centre.imag**2, 0)), 0j, False)


class Plane:
    """A network: the plane that its copies tile, less a disc of `min_distance_m` around every site.

    A disc of `radius_m` has the area of the layout itself.
    """

    SIZE_KEY = "network.sites"
    NEARBY = hexagonal_grid(4)  # holds every site that a path of REACH site distances can meet
    REACH = 2.6  # no place is further than this from the nearest copy of another

    def __init__(self, layout: Layout, min_distance_m: float) -> None:
        self.radius_m = layout.spacing_m * math.sqrt(len(layout.sites_m) * math.sqrt(3) / 2 / math.pi)
        self.min_distance_m, self._layout = min_distance_m, layout

    def drop(self, rng: np.random.Generator, distance_m: float | None = None) -> complex:
        """A place uniform over the layout, or at `distance_m` from a random site in a random direction."""
        layout = self._layout
        while True:
            which, along, across = rng.random(3).tolist()
            site = complex(layout.sites_m[int(which * len(layout.sites_m))])
            if distance_m is not None:
                return site + distance_m * heading_of(2 * math.pi * along)
            # A rhombus with sites at its corners holds one of each piece of a site's hexagon.
            in_rhombus = along + across * SIXTH_TURN
            offset = min((in_rhombus - corner for corner in (0, 1, SIXTH_TURN, 1 + SIXTH_TURN)), key=abs)
            if abs(offset) * layout.spacing_m >= self.min_distance_m:
                return complex(site + offset * layout.spacing_m)

    def nearest_copy(self, place: complex, at: complex) -> complex:
        """The copy of `place` that is nearest to `at`."""
        return at + complex(self._layout.shortest_m(np.array([place - at]))[0])

    def border_ahead(self, at: complex, heading: complex) -> Border:
        sites = self._layout.nearest_site_m(np.array([at])) + self._layout.spacing_m * self.NEARBY
        centres = (sites - at) / heading
        in_the_way = (centres.real > 0) & (np.abs(centres.imag) < self.min_distance_m)
        borders = [
            Border(max(centre.real - math.sqrt(self.min_distance_m**2 - centre.imag**2), 0), site, True)
            for centre, site in zip(centres[in_the_way].tolist(), sites[in_the_way].tolist(), strict=True)
        ]
        clear = Border(self.REACH * self._layout.spacing_m, None, False)
        return min([*borders, clear], key=lambda border: border.distance_m)


Area = Ring | Plane
