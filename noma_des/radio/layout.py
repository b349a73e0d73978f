"""Where a network's sites stand. Places are complex numbers, x + iy, in metres from the middle site.

Wrap-around tiles the plane with copies of the layout, so that every cell has neighbours on all sides.
"""

import numpy as np
from numpy.typing import NDArray

from noma_des.scenario.network import NetworkSettings

Places = NDArray[np.complex128]

SIXTH_TURN = complex(np.exp(1j * np.pi / 3))
RINGS = {1: 0, 7: 1, 19: 2}


class Layout:
    """Sites on a hexagonal grid, numbered ring by ring. Cell n is sector n % sectors of site n // sectors."""

    def __init__(self, network: NetworkSettings) -> None:
        rings, self.spacing_m = RINGS[network.sites], network.spacing_m
        self.sites_m = self.spacing_m * hexagonal_grid(rings)
        # Each sector is aimed at a neighbouring site.
        self.boresights_deg: NDArray[np.float64] = (
            360 / network.sectors * np.arange(network.sectors, dtype=np.float64)
        )
        self._copy_shift_m = self.spacing_m * (rings + 1 + rings * SIXTH_TURN)

    def wrapped(self, places_m: Places) -> Places:
        """The same places, within the layout itself."""
        sites_m = self.nearest_site_m(places_m)
        return places_m - _nearest_on_grid(sites_m, self._copy_shift_m)

    def nearest_site_m(self, places_m: Places) -> Places:
        """The site, or copy of one, that is nearest to each place."""
        return _nearest_on_grid(places_m, self.spacing_m)

    def shortest_m(self, offsets_m: Places) -> Places:
        """Offsets between two places, each replaced by that from the nearest copy."""
        return offsets_m - _nearest_on_grid(offsets_m, self._copy_shift_m)

    def offsets_m(self, places_m: Places) -> Places:
        """Each place as seen from the nearest copy of each site, in shape (place, site)."""
        return self.shortest_m(places_m[:, None] - self.sites_m)


def hexagonal_grid(rings: int) -> Places:
    """Points 1 apart: the middle, and then each ring anticlockwise from the x axis."""
    sides = [(ring, SIXTH_TURN**side) for ring in range(1, rings + 1) for side in range(6)]
    return np.array([0j, *(turn * (ring + n * SIXTH_TURN**2) for ring, turn in sides for n in range(ring))])


def _nearest_on_grid(places: Places, step: complex) -> Places:
    """The nearest point of step (i + j SIXTH_TURN), a grid that is two rectangular ones laid together."""
    scaled = places * (1 / step)
    x, y = scaled.real, scaled.imag / np.sqrt(3)
    column, row = np.rint(x), np.rint(y)
    # The other grid's nearest point is half a step further in both directions.
    is_other = np.abs(x - column) + 3 * np.abs(y - row) > 1
    column += is_other * np.copysign(0.5, x - column)
    row += is_other * np.copysign(0.5, y - row)
    return (column + 1j * np.sqrt(3) * row) * step  # type: ignore[no-any-return]
