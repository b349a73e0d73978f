"""The clusters of TR 38.901, section 7.5, steps 4 to 7, with the constants of release 16.

Sub-clusters and the correlation between users are left out.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Structs
from noma_des.radio.urban import ENVIRONMENTS, STREET_HEIGHT_M

MOST_CLUSTERS, WEAKEST_CLUSTER = 20, 10**-2.5
# The four angles of a ray: azimuth and zenith, of departure and arrival, in the order of their spreads below.
AOD, AOA, ZOD, ZOA = range(4)
MOST_SPREADS_DEG = np.array([104, 104, 52, 52])
PARAMETERS = "SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA"
NORMALS, UNIFORMS = 6 + 5 * MOST_CLUSTERS, 5 * MOST_CLUSTERS + 1  # that one link takes

# Between one user and one site.
LINK = np.dtype(
    [
        ("key", "u8"),  # from which its rays' order and phases follow
        ("direct_power", "f4"),  # K / (1 + K). That ray has the first cluster's delay and angles
        ("xpr_db", "f4", 2),  # mean and deviation
        ("ray_spreads_deg", "f4", 4),
        ("powers", "f4", MOST_CLUSTERS),  # 0 for those that are dropped
        ("delays_s", "f4", MOST_CLUSTERS),
        ("angles_deg", "f4", (4, MOST_CLUSTERS)),  # those of departure count from the straight path
        # These follow the user.
        ("azimuth_deg", "f4"),
        ("zenith_deg", "f4"),
        ("loss_db", "f8"),
        ("bearing_deg", "f4"),  # of its antennas
    ],
    align=True,
)


class Condition(NamedTuple):
    """A column of table 7.5-6. A pair is a mean and a deviation, and a spread's are those of its log10."""

    delay_spread: tuple[float, float]
    asd: tuple[float, float]
    asa: tuple[float, float]
    zsa: tuple[float, float]
    k_db: tuple[float, float] | None
    xpr_db: tuple[float, float]
    clusters: int
    delay_scaling: float
    cluster_shadowing_db: float
    cluster_spreads_deg: tuple[float, float, float]  # ASD, ASA, ZSA
    correlations: str


# fmt: off
ANGLE_SCALINGS = {12: (1.146, 1.104), 19: (1.273, 1.184), 20: (1.289, 1.178)}  # by the number of clusters
INDOORS = Condition(
    (-6.62, 0.32), (1.25, 0.42), (1.76, 0.16), (1.01, 0.43), None, (9, 5), 12, 2.2, 4, (5, 8, 3),
    "SF DS -.5, SF ASD .2, DS ASD .4, DS ASA .4, DS ZSD -.6, DS ZSA -.2, ASD ZSD -.2, ASA ZSA .5, ZSD ZSA .5",
)


def _uma(f: float) -> tuple[Condition, Condition]:
    """In sight and out of it. `f` is the carrier's term."""
    return Condition(
        (-6.955 - 0.0963 * f, 0.66), (1.06 + 0.1114 * f, 0.28), (1.81, 0.2), (0.95, 0.16),
        (9, 3.5), (8, 4), 12, 2.5, 3, (5, 11, 7),
        "SF DS -.4, SF ASD -.5, SF ASA -.5, SF ZSA -.8, K DS -.4, K ASA -.2, DS ASD .4, DS ASA .8, "
        "DS ZSD -.2, ASD ZSD .5, ASA ZSD -.3, ASA ZSA .4",
    ), Condition(
        (-6.28 - 0.204 * f, 0.39), (1.5 - 0.1144 * f, 0.28), (2.08 - 0.27 * f, 0.11),
        (1.512 - 0.3236 * f, 0.16), None, (7, 3), 20, 2.3, 3, (2, 15, 7),
        "SF DS -.4, SF ASD -.6, SF ZSA -.4, DS ASD .4, DS ASA .6, DS ZSD -.5, ASD ASA .4, ASD ZSD .5, "
        "ASD ZSA -.1",
    )


def _umi(f: float) -> tuple[Condition, Condition]:
    return Condition(
        (-7.14 - 0.24 * f, 0.38), (1.21 - 0.05 * f, 0.41), (1.73 - 0.08 * f, 0.28 + 0.014 * f),
        (0.73 - 0.1 * f, 0.34 - 0.04 * f), (9, 5), (9, 3), 12, 3, 3, (3, 17, 7),
        "SF K .5, SF DS -.4, SF ASD -.5, SF ASA -.4, K DS -.7, K ASD -.2, K ASA -.3, DS ASD .5, DS ASA .8, "
        "DS ZSA .2, ASD ASA .4, ASD ZSD .5, ASD ZSA .3",
    ), Condition(
        (-6.83 - 0.24 * f, 0.28 + 0.16 * f), (1.53 - 0.23 * f, 0.33 + 0.11 * f),
        (1.81 - 0.08 * f, 0.3 + 0.05 * f), (0.92 - 0.04 * f, 0.41 - 0.07 * f),
        None, (8, 3), 19, 2.1, 3, (10, 22, 7),
        "SF DS -.7, SF ASA -.4, DS ASA .4, DS ZSD -.5, ASD ZSD .5, ASD ZSA .5, ASA ZSA .2",
    )
# fmt: on


class Places(NamedTuple):
    """Of some links, as flat arrays."""

    in_sight: Flags  # of the outdoor path
    indoors: Flags
    ground_m: Floats
    height_m: Floats
    azimuth_deg: Floats
    zenith_deg: Floats
    shadowing: Floats  # standard normal, and a loss where it is positive


def draw_clusters(
    environment: str, carrier_ghz: float, places: Places, normals: Floats, uniforms: Floats
) -> Structs:
    """A LINK for each of `places`, from a row of NORMALS and one of UNIFORMS."""
    is_macro = environment == "uma"
    f = float(np.log10(max(carrier_ghz, 6) if is_macro else 1 + max(carrier_ghz, 2)))
    links, kinds = np.zeros(len(normals), LINK), np.where(places.indoors, 2, ~places.in_sight)
    zenith_terms = np.array((_uma_zenith if is_macro else _umi_zenith)(f, places))
    for kind, condition in enumerate([*(_uma if is_macro else _umi)(f), INDOORS]):
        if (own := kinds == kind).any():
            where = Places(*(each[own] for each in places))
            links[own] = _draw(condition, where, zenith_terms[:, own], normals[own], uniforms[own])
    return links


def _uma_zenith(f: float, at: Places) -> tuple[Floats, Floats, Floats]:
    """Table 7.5-7: the mean and deviation of log10 ZSD, and the offset of the zenith of departure."""
    above_m = at.height_m - STREET_HEIGHT_M
    mean = np.where(at.in_sight, 0.75, 0.9) - 0.0021 * at.ground_m - 0.01 * above_m
    decades = (0.208 * f - 0.782) * np.log10(np.maximum(at.ground_m, 25)) + 2.03 - 0.13 * f - 0.07 * above_m
    offset_deg = np.where(at.in_sight, 0, 7.66 * f - 5.96 - 10**decades)
    return np.maximum(mean, -0.5), np.where(at.in_sight, 0.4, 0.49), offset_deg


def _umi_zenith(f: float, at: Places) -> tuple[Floats, Floats, Floats]:
    """Table 7.5-8."""
    above_m = at.height_m - ENVIRONMENTS["umi"].mast_height_m
    in_sight = np.maximum(0.83 - 0.0148 * at.ground_m + 0.01 * np.abs(above_m), -0.21)
    hidden = np.maximum(0.2 - 0.0031 * at.ground_m + 0.01 * np.maximum(above_m, 0), -0.5)
    offset_deg = np.where(at.in_sight, 0, -(10 ** (3.3 - 1.5 * np.log10(np.maximum(at.ground_m, 10)))))
    return np.where(at.in_sight, in_sight, hidden), np.full_like(hidden, 0.35), offset_deg


@functools.cache
def _mixing(correlations: str) -> Floats:
    matrix = np.eye(len(PARAMETERS))
    for first, second, value in map(str.split, correlations.split(",")):
        row, column = PARAMETERS.index(first), PARAMETERS.index(second)
        matrix[row, column] = matrix[column, row] = float(value)
    return np.linalg.cholesky(matrix).astype(float)


def _draw(
    condition: Condition, at: Places, zenith_terms: Floats, normals: Floats, uniforms: Floats
) -> Structs:
    count = condition.clusters
    links = np.zeros(len(normals), LINK)
    zsd_mean, zsd_deviation, offset_deg = zenith_terms
    links["key"], links["xpr_db"] = uniforms[:, -1] * 2.0**53, condition.xpr_db
    links["ray_spreads_deg"][:, [AOD, AOA, ZOA]] = condition.cluster_spreads_deg
    links["ray_spreads_deg"][:, ZOD] = 0.375 * 10**zsd_mean

    # Step 4. The standard's shadow fading is a gain.
    mixed = np.einsum("pq,lq->pl", _mixing(condition.correlations), np.c_[-at.shadowing, normals[:, :6]])
    laws: tuple[Any, ...] = (
        condition.k_db or (-np.inf, 0),
        condition.delay_spread,
        condition.asd,
        condition.asa,
    )
    laws += (zsd_mean, zsd_deviation), condition.zsa
    k_db, *decades = (
        (law[0] + law[1] * normal)[:, None] for law, normal in zip(laws, mixed[1:], strict=True)
    )
    delay_spread_s, spreads_deg = 10 ** decades[0], np.minimum(10 ** np.hstack(decades[1:]), MOST_SPREADS_DEG)
    normals = normals[:, 6:].reshape(-1, 5, MOST_CLUSTERS)[..., :count]
    uniforms = uniforms[:, :-1].reshape(-1, 5, MOST_CLUSTERS)[..., :count]

    # Steps 5 and 6.
    scaling, k = condition.delay_scaling, 10 ** (k_db / 10)
    delays = np.sort(-scaling * np.log1p(-uniforms[:, 4]), axis=1)  # in delay spreads
    delays -= delays[:, :1]
    shadowing = 10 ** (condition.cluster_shadowing_db * normals[:, 4] / 10)
    powers = np.exp(-delays * (scaling - 1) / scaling) * shadowing
    powers /= powers.sum(axis=1, keepdims=True) * (1 + k)
    links["powers"][:, :count] = powers * (powers >= WEAKEST_CLUSTER * powers.max(axis=1, keepdims=True))
    links["direct_power"] = (k / (1 + k))[:, 0]
    powers[:, :1] += k / (1 + k)  # for the angles alone
    azimuth_scaling, zenith_scaling = np.array(ANGLE_SCALINGS[count])
    if condition.k_db:
        delays /= np.polyval([0.000017, 0.0002, -0.0433, 0.7705], k_db)
        azimuth_scaling = azimuth_scaling * np.polyval([0.0001, -0.002, -0.028, 1.1035], k_db)
        zenith_scaling = zenith_scaling * np.polyval([0.0002, -0.0077, 0.0339, 1.3086], k_db)
    links["delays_s"][:, :count] = delays * delay_spread_s

    # Step 7.
    depth = -np.log(powers / powers.max(axis=1, keepdims=True))
    in_azimuth, in_zenith = 2 * np.sqrt(depth) / (1.4 * azimuth_scaling), depth / zenith_scaling
    angles = np.stack([in_azimuth, in_azimuth, in_zenith, in_zenith], axis=1)  # in spreads
    angles_deg = spreads_deg[..., None] * (np.copysign(angles, uniforms[:, :4] - 0.5) + normals[:, :4] / 7)
    if condition.k_db:
        angles_deg -= angles_deg[..., :1]
    angles_deg[:, AOA] += at.azimuth_deg[:, None] + 180
    angles_deg[:, ZOD] += offset_deg[:, None]
    angles_deg[:, ZOA] += np.where(at.indoors, 90, 180 - at.zenith_deg)[:, None]
    links["angles_deg"][..., :count] = angles_deg
    return links
