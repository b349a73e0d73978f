"""Positions in metres, from a file's coordinates in metres, kilometres or degrees."""

import numpy as np
from numpy.typing import NDArray

from noma_des.traces.file import TraceFile
from noma_des.traces.numbers import floats, refuse_rows
from noma_des.traces.options import DecimalMark
from noma_des.traces.rows import Column

Floats = NDArray[np.float64]
Paths = dict[str, Floats]  # each node's rows of time_s, x_m, y_m

FARTHEST_M = 1e9
_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694379990e-3  # WGS 84
_FLAT_WITHIN_M = 500e3  # at which the plane shortens a distance by 0.1%


def positions_m(x: Column, y: Column, mark: DecimalMark, unit: str) -> Floats:
    """Rows of x_m, y_m. Degrees become metres east and north of the base station."""
    if unit == "deg":
        return _project(x, y, floats(x, mark), floats(y, mark))
    x.file.refuse_options(f"the positions are read in {unit}, not degrees", "base_station_deg")
    x.file.note(f"Positions are in {unit}.")
    axes, scale = [floats(x, mark), floats(y, mark)], 1000 if unit == "km" else 1
    for column, values in zip((x, y), axes, strict=True):
        refuse_rows(column, np.abs(values) > FARTHEST_M / scale, "is too far for a position. Correct it.")
    return scale * np.column_stack(axes)


def _project(x: Column, y: Column, longitude: Floats, latitude: Floats) -> Floats:
    """Onto the plane that touches the Earth at the base station."""
    file, cure = x.file, "Correct it, or check the columns and position_unit."
    refuse_rows(x, np.abs(longitude) > 360, f"is no longitude in degrees. {cure}")
    refuse_rows(y, np.abs(latitude) > 90, f"is no latitude in degrees. {cure}")
    points = _from_earths_centre(latitude, longitude)
    strays = np.linalg.norm(points - np.median(points, axis=0), axis=1) > _FLAT_WITHIN_M
    refuse_rows(y, strays, "is over 500 km from the other positions. Remove a row that has no fix.")

    if (origin := file.options.get("base_station_deg")) is None:
        unbroken = np.unwrap(longitude, period=360)
        origin = [round(float(angles.min() + angles.max()) / 2, 7) for angles in (latitude, unbroken)]
        file.warn(
            f"The base station is put amid the positions, at {origin}. Set base_station_deg to place it."
        )
    offsets = points - _from_earths_centre(*(np.array([angle]) for angle in origin))
    if not np.linalg.norm(offsets, axis=1).min() <= _FLAT_WITHIN_M:
        raise file.error(
            "base_station_deg is over 500 km from the positions. Give it as [latitude, longitude]; "
            f"the first position is [{latitude[0]:.5f}, {longitude[0]:.5f}]."
        )
    (sin_lat, sin_lon), (cos_lat, cos_lon) = np.sin(np.radians(origin)), np.cos(np.radians(origin))
    east, north = [-sin_lon, cos_lon, 0], [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    file.note("Positions are in degrees, and become metres east and north of the base station.")
    return np.asarray(offsets @ np.transpose([east, north]))


def _from_earths_centre(latitude: Floats, longitude: Floats) -> Floats:
    north, east = np.radians(latitude), np.radians(longitude)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    ring_m, height_m = radius_m * np.cos(north), radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(north)
    return np.column_stack([ring_m * np.cos(east), ring_m * np.sin(east), height_m])


def doubt_metres(file: TraceFile, paths: Paths, cure: str) -> None:
    """Degrees or kilometres, when read as metres, give a tiny scene or a crawl, close to the origin."""
    points = np.concatenate(list(paths.values()))[:, 1:]
    extent_m = np.ptp(points, axis=0).max()
    if extent_m >= 10 or np.abs(points).max() > 360:
        return
    speeds = np.concatenate([speeds_m_per_s(path) for path in paths.values()])
    is_crawl = speeds.any() and np.median(speeds[speeds > 0]) < 0.05
    if is_crawl or (extent_m < 1 and np.abs(points.round(2) - points).max() > 1e-9):
        raise file.error(
            f"in metres, all its positions lie within {extent_m:.2g} m, so they may be degrees. {cure}"
        )


def speeds_m_per_s(path: Floats) -> Floats:
    steps = np.diff(path, axis=0)
    return np.asarray(np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0])
