"""A link's rays, what a port makes of them, and the coupling gain that they add up to."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Singles, Struct, Structs, inline, kernel, subroutine
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned,
    cos_sin,
    exp2,
    larger,
    load,
    nearest_whole,
    padded,
    smaller,
    spread,
    store,
    total,
)
from noma_des.compiled.quads import QUAD
from noma_des.core.streams import stream
from noma_des.radio.antennas.clusters import (
    AOD,
    LINK,
    MOST_CLUSTERS,
    NORMALS,
    UNIFORMS,
    ZOD,
    Places,
    draw_clusters,
)
from noma_des.radio.coupling import (
    BEAMWIDTH_DEG,
    ELEMENT_GAIN_DBI,
    MOST_ATTENUATION_DB,
    Coupling,
    StraightPaths,
)
from noma_des.radio.fading import mixed
from noma_des.scenario import Scenario

# Table 7.5-3, in units of a cluster's spread.
_OFFSETS = 0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551
RAY_OFFSETS = np.outer(_OFFSETS, [1, -1]).ravel().astype(np.float32)
RAYS = len(RAY_OFFSETS)
MOST_RAYS = padded(1 + RAYS * MOST_CLUSTERS) + WIDTH
POWER = 4  # the row of the rays' powers, after those of their four angles
OCTAVES_A_DB = math.log2(10) / 10


class Arrays(NamedTuple):
    """Those of every cell and every user. A port's number is polarisation x positions + position."""

    columns: int
    positions: int
    polarisations: int
    ports: int
    quads: int  # of ports, of which the last may be short
    port_sets: int  # of sixteen
    elements: int  # of a port
    row_spacing: float
    tilt_cosine: float  # of the zenith that a port is steered to
    sectors: int
    receive: int
    rank: int
    beams: int
    regularisation: float
    subbands: int
    chunks: int  # of sixteen subbands, which are one set of lanes


def arrays_of(scenario: Scenario) -> Arrays:
    antennas, network, subbands = scenario.antennas, scenario.network, scenario.cell.subbands
    assert antennas and network
    return Arrays(
        columns=antennas.columns,
        positions=antennas.rows * antennas.columns,
        polarisations=antennas.polarisations,
        ports=antennas.ports,
        quads=-(-antennas.ports // QUAD),
        port_sets=padded(antennas.ports) // WIDTH,
        elements=antennas.elements_per_port,
        row_spacing=antennas.row_spacing,
        tilt_cosine=math.cos(math.radians(90 + network.tilt_deg)),
        sectors=network.sectors,
        receive=antennas.receive,
        rank=antennas.rank,
        beams=antennas.beams,
        regularisation=antennas.regularisation,
        subbands=subbands,
        chunks=padded(subbands) // WIDTH,
    )


def room_for_rays() -> Singles:
    return aligned(POWER + 1, MOST_RAYS)


@subroutine
def lay_out(link: Struct, angle: int, rays: Singles) -> int:
    """Fill in one angle of every ray, and their powers. The direct ray is first. Returns their number."""
    rays[angle, 0], rays[POWER, 0], count = link.angles_deg[angle, 0], link.direct_power, np.uint64(1)
    row, spread_deg = rays[angle], link.ray_spreads_deg[angle]
    for cluster in range(MOST_CLUSTERS):
        if link.powers[cluster]:
            bits = mixed(link.key + np.uint64(4 * cluster + angle))
            centre_deg = link.angles_deg[angle, cluster]
            for ray in range(np.uint64(RAYS)):  # Fisher and Yates's shuffle
                bits = bits * np.uint64(6364136223846793005) + np.uint64(1)
                other = count + ((bits >> np.uint64(32)) * (ray + np.uint64(1)) >> np.uint64(32))
                row[count + ray] = row[other]
                row[other] = centre_deg + spread_deg * RAY_OFFSETS[ray]
            for ray in range(0, RAYS, WIDTH):
                store(rays, POWER, np.int64(count) + ray, spread(link.powers[cluster] / RAYS))
            count += np.uint64(RAYS)
    store(rays, POWER, count, spread(0))
    return np.int64(count)  # type: ignore[return-value]


@inline
def _within_half_a_turn(angle_deg: Lanes) -> Lanes:
    return angle_deg - 360 * nearest_whole(angle_deg * (1 / 360))


@inline
def folded(zenith_deg: Lanes) -> Lanes:
    """Into 0 to 180 degrees."""
    angle_deg = _within_half_a_turn(zenith_deg)
    return larger(angle_deg, 0 - angle_deg)


@inline
def from_boresight(arrays: Arrays, azimuth_deg: Lanes, sector: int) -> Lanes:
    return _within_half_a_turn(azimuth_deg - 360 * sector / arrays.sectors)


@inline
def element_amplitude(arrays: Arrays, zenith_deg: Lanes, aside_deg: Lanes) -> Lanes:
    """Table 7.3-1. The elements of a site of one sector radiate all round."""
    if arrays.sectors == 1:
        return spread(1)
    off_deg2 = (zenith_deg - 90) * (zenith_deg - 90) + aside_deg * aside_deg
    gain_db = ELEMENT_GAIN_DBI - smaller(12 / BEAMWIDTH_DEG**2 * off_deg2, MOST_ATTENUATION_DB)
    return exp2(gain_db * (OCTAVES_A_DB / 2))


@inline
def stack_amplitude(arrays: Arrays, zenith_cosine: Lanes) -> Lanes:
    """sin(m h) / (sqrt(m) sin h), of a port's m elements, by Chebyshev's recurrence."""
    twice_cos = 2 * cos_sin(arrays.row_spacing / 2 * (zenith_cosine - arrays.tilt_cosine))[0]
    earlier, latest = spread(0), spread(1 / math.sqrt(arrays.elements))
    for _ in range(arrays.elements - 1):
        earlier, latest = latest, twice_cos * latest - earlier
    return latest


@kernel
def add_up_rays(arrays: Arrays, links: Structs, seats: Integers, rays: Singles, gains: Floats) -> None:
    """The mean gain from a port to an antenna, in shape (seat, site, sector)."""
    are_upright = arrays.polarisations == arrays.receive == 1
    for row, seat in enumerate(seats):
        for site, link in enumerate(links[seat]):
            lay_out(link, AOD, rays)
            count = lay_out(link, ZOD, rays)
            mean_db, deviation_db = link.xpr_db[0], link.xpr_db[1]
            crossed = 10 ** (-mean_db / 10 + deviation_db**2 * math.log(10) / 200)  # the mean of 1 / XPR
            scattered, direct = (1.0, 1.0) if are_upright else ((1 + crossed) / 2, 0.5)
            rays[POWER, 0] *= direct / scattered
            for ray in range(0, count, WIDTH):
                zenith_deg = folded(load(rays, ZOD, ray) + link.zenith_deg)
                stack = stack_amplitude(arrays, cos_sin(zenith_deg * (1 / 360))[0])
                store(rays, ZOD, ray, zenith_deg)
                store(rays, POWER, ray, load(rays, POWER, ray) * stack * stack)
            for sector in range(arrays.sectors):
                gain = spread(0)
                for ray in range(0, count, WIDTH):
                    aside_deg = from_boresight(arrays, load(rays, AOD, ray) + link.azimuth_deg, sector)
                    element = element_amplitude(arrays, load(rays, ZOD, ray), aside_deg)
                    gain = gain + load(rays, POWER, ray) * element * element
                gains[row, site, sector] = scattered * total(gain)


class RayCoupling(Coupling):
    """The antenna's gain is that over a link's rays, in place of that along the straight path.

    A link's clusters turn with that path as the user moves, and are drawn again when the sight changes.
    That takes the same random numbers, so the clusters change no more than their laws do.
    """

    def __init__(self, scenario: Scenario, seats: int) -> None:
        super().__init__(scenario, seats)
        self.arrays, self.links = arrays_of(scenario), np.zeros(self.in_sight.shape, LINK)
        self.renewals, self.redraws = np.zeros((2, seats), np.int64)  # how many each seat has had
        self._drawn_in_sight, self._rays = np.zeros(self.in_sight.shape, np.int8), room_for_rays()
        self._members: dict[int, tuple[int, int]] = {}  # by seat: its group, and its number in that

    def join(self, seats: Integers, group: int, first_member: int, places_m: np.ndarray) -> None:
        for member, seat in enumerate(seats.tolist(), first_member):
            self._members[seat], self._drawn_in_sight[seat] = (group, member), -1
        super().join(seats, group, first_member, places_m)

    def _antenna_dbi(self, seats: Integers, paths: StraightPaths) -> Floats:
        if (is_new := self._drawn_in_sight[seats] != self.in_sight[seats]).any():
            self._draw(seats, is_new, paths)
        for key in "azimuth_deg", "zenith_deg", "loss_db":
            self.links[key][seats] = getattr(paths, key)
        self.renewals[seats] += 1
        gains = np.empty((*is_new.shape, self.arrays.sectors))
        add_up_rays(self.arrays, self.links, np.ascontiguousarray(seats, np.int64), self._rays, gains)
        return 10 * np.log10(np.maximum(gains, 1e-12))

    def _draw(self, seats: Integers, is_new: np.ndarray, paths: StraightPaths) -> None:
        assert self._scenario.network
        (rows, sites), due = is_new.nonzero(), is_new.any(axis=1)
        by_user = zip(*map(self._numbers, seats[due].tolist()), strict=True)
        bearings_deg, normals, uniforms = (np.array(each)[is_new[due]] for each in by_user)
        users, new = self.surroundings[seats[rows]], (seats[rows], sites)
        places = Places(
            self.in_sight[new],
            users["indoors"],
            paths.ground_m[is_new],
            users["height_m"],
            *(each[is_new] for each in (paths.azimuth_deg, paths.zenith_deg, paths.shadowing)),
        )
        environment, carrier_ghz = self._scenario.network.environment, self._scenario.cell.carrier_hz / 1e9
        links = draw_clusters(environment, carrier_ghz, places, normals, uniforms)
        links["bearing_deg"] = bearings_deg
        self.redraws[new[0]] += 1
        self.links[new], self._drawn_in_sight[new] = links, places.in_sight

    def _numbers(self, seat: int) -> tuple[Floats, Floats, Floats]:
        """By site: the bearing of the user's antennas, and its link's normal and uniform numbers."""
        rng = stream(self._scenario.seed, self._scenario.drop, "clusters", *self._members[seat])
        sites = self.in_sight.shape[1]
        bearings_deg = np.full(sites, 360 * rng.random())
        return bearings_deg, rng.standard_normal((sites, NORMALS)), rng.random((sites, UNIFORMS))
