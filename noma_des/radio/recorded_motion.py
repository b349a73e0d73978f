"""Motion that follows a trace file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from noma_des.core.errors import InputError
from noma_des.radio.area import FAR_OUTSIDE_RADII, Area
from noma_des.radio.mobility import Leg
from noma_des.scenario.fields import NonNegative


def trace(
    member: int,
    cell: Area,
    recording: Any,
    path: Path,
    loop: bool = False,
    offset_s: NonNegative = 0.0,
    base_station_m: tuple[float, float] | None = None,
) -> tuple[complex, Iterator[Leg]]:
    """Follows a recorded path: the n-th user of the group takes its n-th node, n x offset_s late."""
    nodes = list(recording.nodes.values())
    if member >= len(nodes) > 1:
        raise InputError(f"{path} holds {len(nodes)} nodes. Lower the group's count to that.")
    time_s, x_m, y_m = nodes[member % len(nodes)].T
    points = x_m + 1j * y_m - complex(*(base_station_m or (0, 0)))
    if (farthest_m := np.abs(points).max()) > FAR_OUTSIDE_RADII * cell.radius_m:
        everywhere = np.concatenate(nodes)[:, 1:]
        middle = (everywhere.min(axis=0) + everywhere.max(axis=0)) / 2
        raise InputError(
            f"{path} leads {farthest_m:,.0f} m from the base station, far outside the cell. Raise "
            f"{cell.SIZE_KEY}, or set base_station_m; "
            f"the trace's middle is [{middle[0]:.0f}, {middle[1]:.0f}]."
        )

    def legs() -> Iterator[Leg]:
        yield Leg(points[0], time_s[0] + member * offset_s)
        length_m = np.abs(np.diff(points)).sum()
        while True:
            yield from map(Leg, points[1:].tolist(), np.diff(time_s).tolist())
            if not (loop and length_m):
                return
            # Driving back, at the mean speed, spares the channel a jump.
            yield Leg(points[0], abs(points[-1] - points[0]) / length_m * (time_s[-1] - time_s[0]))

    return complex(points[0]), legs()
