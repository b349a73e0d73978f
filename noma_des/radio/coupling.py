"""The slow part of a network's channel: the coupling gain between each user and each cell."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers
from noma_des.core.streams import stream
from noma_des.radio import urban
from noma_des.radio.layout import Layout, Places
from noma_des.radio.sight import SmoothSight
from noma_des.scenario import Scenario

ELEMENTS = 10  # half a wavelength apart
ELEMENT_GAIN_DBI = 8.0
BEAMWIDTH_DEG = 65.0
MOST_ATTENUATION_DB = 30.0


def antenna_gain_dbi(
    zenith_deg: Floats, azimuth_deg: Floats, boresights_deg: Floats, tilt_deg: float
) -> Floats:
    """The gain in each direction, in shape (*directions, sector). The horizon is at a zenith of 90 degrees.

    A site of one sector has elements of 0 dBi, which radiate all round.
    """
    column_db = _column_gain_db(zenith_deg, tilt_deg)[..., None]
    if len(boresights_deg) == 1:
        return column_db
    aside_deg = azimuth_deg[..., None] - boresights_deg
    aside_deg -= 360 * np.rint(aside_deg / 360)
    attenuation_db = 12 / BEAMWIDTH_DEG**2 * ((zenith_deg[..., None] - 90) ** 2 + aside_deg**2)
    return ELEMENT_GAIN_DBI - np.minimum(attenuation_db, MOST_ATTENUATION_DB) + column_db


def _column_gain_db(zenith_deg: Floats, tilt_deg: float) -> Floats:
    half_phase = np.pi / 2 * (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(90 + tilt_deg)))
    half_phase[half_phase == 0] = 1e-9  # at the beam's peak the ratio below is 0 / 0
    return 10 * np.log10((np.sin(ELEMENTS * half_phase) / np.sin(half_phase)) ** 2 / ELEMENTS)  # type: ignore[no-any-return]


SURROUNDINGS = np.dtype([("indoors", "?"), ("height_m", "f8"), ("depth_m", "f8"), ("indoor_loss_db", "f8")])
SIGHT, CLUTTER, SHADOWING = range(3)


class StraightPaths(NamedTuple):
    """From each site to some users, in shape (seat, site)."""

    ground_m: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    loss_db: Floats  # all but the antenna's
    shadowing: Floats  # standard normal, and a loss where it is positive


class Coupling:
    """`gain_db`, in shape (seat, cell), is the antenna's gain less path loss, shadowing and indoor loss.

    Each user has three standard normal numbers for each site, which the site's sectors share. They decide
    the line of sight, the clutter's height and the shadowing. As the user moves, each is a Gauss-Markov
    process, correlated as exp(-distance travelled / its correlation distance). A smooth line of sight
    takes only its start from there.
    """

    def __init__(self, scenario: Scenario, seats: int) -> None:
        assert scenario.network
        self.layout = Layout(scenario.network)
        self.gain_db = np.zeros((seats, scenario.cells))
        self.surroundings = np.zeros(seats, SURROUNDINGS)
        self.in_sight = np.zeros((seats, scenario.network.sites), bool)
        self.shadowing_db = np.zeros((seats, scenario.network.sites))
        self._scenario, self._tilt_deg = scenario, scenario.network.tilt_deg
        self._environment = urban.ENVIRONMENTS[scenario.network.environment]
        self._normals = np.zeros((seats, 3, scenario.network.sites))
        self._streams: dict[int, np.random.Generator] = {}
        self._has_legacy_walls = scenario.network.walls == "legacy"
        self._legacy_depth_m = np.zeros((seats, scenario.network.sites if self._has_legacy_walls else 1))
        is_smooth = scenario.network.sight == "smooth"
        self._smooth = SmoothSight(seats, scenario.network.sites) if is_smooth else None

    def join(self, seats: Integers, group: int, first_member: int, places_m: Places) -> None:
        """Seat consecutive members of a group at these places."""
        scenario = self._scenario
        for member, seat in enumerate(seats.tolist(), first_member):
            own = self.surroundings[seat] = urban.surroundings_of(scenario, group, member)
            if self._has_legacy_walls:
                self._legacy_depth_m[seat] = own.indoors * urban.legacy_depths_m(scenario, group, member)
            self._streams[seat] = stream(scenario.seed, scenario.drop, "coupling", group, member)
        self.move(seats, places_m, np.full(len(seats), np.inf))
        if self._smooth:
            for member, seat in enumerate(seats.tolist(), first_member):
                rng = stream(scenario.seed, scenario.drop, "sight", group, member)
                self._smooth.join(seat, rng, self._normals[seat, SIGHT])

    def move(self, seats: Integers, places_m: Places, travelled_m: Floats) -> None:
        """Renew the gains of users who have come to these places, by paths of these lengths.

        The paths of those who join are infinite.
        """
        from scipy.special import ndtr  # slow to import, and a run of one cell needs none of it

        environment, cell, users = self._environment, self._scenario.cell, self.surroundings[seats, None]
        height_m, depth_m = users["height_m"], users["depth_m"]
        offsets_m = self.layout.offsets_m(places_m)
        # A trace, or a user's own mobility model, may lead nearer to a site than the formulas allow.
        ground_m = np.maximum(np.abs(offsets_m), cell.min_distance_m + depth_m)

        normals, fresh = self._normals[seats], np.empty((len(seats), *self._normals.shape[1:]))
        for row, seat in zip(fresh, seats.tolist(), strict=True):
            self._streams[seat].standard_normal(out=row)

        def advanced(kind: int, correlation_m: Floats | float) -> Floats:
            kept = np.exp(-travelled_m[:, None] / correlation_m)
            normals[:, kind] = kept * normals[:, kind] + np.sqrt(1 - kept**2) * fresh[:, kind]
            return normals[:, kind]

        legacy_depth_m = self._legacy_depth_m[seats]
        chance = urban.sight_probability(environment, ground_m - (depth_m + legacy_depth_m), height_m)
        if self._smooth and np.isfinite(travelled_m).all():
            in_sight = ndtr(self._smooth.advanced(seats, travelled_m)) <= chance
        else:
            in_sight = ndtr(advanced(SIGHT, urban.SIGHT_CORRELATION_M)) <= chance
        quantile = ndtr(advanced(CLUTTER, urban.SIGHT_CORRELATION_M))
        clutter_m = urban.clutter_height_m(environment, ground_m, height_m, quantile)
        loss_db = urban.path_loss_db(
            environment, cell.carrier_hz / 1e9, ground_m, height_m, clutter_m, in_sight
        )

        state = np.where(users["indoors"], 2, ~in_sight)
        deviation_db = np.take(environment.shadowing_db, state)
        shadowing_db = deviation_db * advanced(SHADOWING, np.take(environment.shadowing_correlation_m, state))
        loss_db += shadowing_db + (users["indoor_loss_db"] + urban.INDOOR_LOSS_DB_PER_M * legacy_depth_m)

        zenith_deg = np.degrees(np.arctan2(ground_m, height_m - environment.mast_height_m))
        azimuth_deg = np.angle(offsets_m, deg=True)
        self._normals[seats], self.in_sight[seats], self.shadowing_db[seats] = normals, in_sight, shadowing_db
        paths = StraightPaths(ground_m, zenith_deg, azimuth_deg, loss_db, normals[:, SHADOWING])
        gain_db = self._antenna_dbi(seats, paths) - loss_db[..., None]
        self.gain_db[seats] = gain_db.reshape(len(seats), self.gain_db.shape[1])

    def _antenna_dbi(self, seats: Integers, paths: StraightPaths) -> Floats:
        """In shape (seat, site, sector)."""
        boresights_deg = self.layout.boresights_deg
        return antenna_gain_dbi(paths.zenith_deg, paths.azimuth_deg, boresights_deg, self._tilt_deg)
