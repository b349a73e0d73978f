"""The matrix H of a link, (antenna, port), on each subband: TR 38.901's equation 7.5-22.

It is a function of the user's place. Lanes run first over rays, then over the array's positions to add up
each cluster, and then over subbands to add up the clusters. Positions and subbands both lie in pairs about a
middle, whose phases are opposite. So one sum by cosines and one by sines serve a pair, at half the cost.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import (
    Integers,
    Singles,
    Struct,
    Structs,
    inline,
    subroutine,
)
from noma_des.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned,
    cos_sin,
    exp2,
    lane_numbers,
    larger,
    load,
    log2,
    mirrored,
    one,
    prefetch,
    root,
    spread,
    store,
    turns,
    where,
)
from noma_des.compiled.matrices import (
    PAIR,
    Complex,
    get,
    get_rows,
    matrices,
    plus,
    put,
    put_rows,
    real,
    scaled,
    times,
)
from noma_des.compiled.quads import QUAD
from noma_des.radio.antennas.clusters import AOA, AOD, MOST_CLUSTERS, ZOA, ZOD
from noma_des.radio.antennas.rays import (
    MOST_RAYS,
    OCTAVES_A_DB,
    POWER,
    RAYS,
    Arrays,
    RayCoupling,
    element_amplitude,
    folded,
    from_boresight,
    lay_out,
    room_for_rays,
    stack_amplitude,
)
from noma_des.radio.fading import mixed
from noma_des.radio.profiles import LIGHT_M_PER_S, subband_offsets_hz
from noma_des.radio.propagation import noise_dbm
from noma_des.scenario import Scenario

# What is traced of a ray: its amplitude from each polarisation to each antenna, as real and imaginary parts,
# the turns that it gains from one column of the array to the next and from one row, and those for each metre
# that its user moves in x and in y.
PAIRINGS = 8
ACROSS, UPWARDS, EAST, NORTH, TRACED = range(2 * PAIRINGS, 2 * PAIRINGS + 5)
RAY_SETS, HALF = MOST_RAYS // WIDTH, WIDTH // 2
DRAWS = 6  # for a ray: four phases, and two for its XPR
# What a matrix or a traced link was worked out for.
STAMP = np.dtype([("cell", "i8"), ("changes", "i8"), ("place_m", "c16")], align=True)


class Responses(NamedTuple):
    """Every seat's H, in units of the noise and with a subband's whole power, and all that they come from."""

    arrays: Arrays
    budget_db: float
    turns_per_m: float
    tti_ns: int
    period_ttis: int  # of the reports
    links: Structs  # (seat, site) of LINK
    renewals: Integers  # by seat
    redraws: Integers
    tracks: Structs  # by seat
    cells: Integers  # (seat, link): the serving cell, and then the interferers that are explicit
    places: Singles  # (column or row, group x lane): the first half of the positions, from the array's middle
    offsets_hz: Singles  # (SOUNDED or HELD, padded subbands): where those are evaluated
    sounded: Singles  # the serving H for a report: (seat x chunk x antenna, port), by subband
    held: Singles  # the true H: (seat x padded subbands, link x quad of ports), by antenna x port
    stamps: Structs  # (seat, link), and then OF_SOUNDED and OF_TRACED
    traced: Singles  # (seat x set of rays, TRACED x ray) of the serving links. Others use a seat after them
    # Room to work in.
    rays: Singles
    draws: Singles
    moved: Singles  # as traced, but (all but EAST and NORTH, ray) and at the user's place
    terms: Singles  # cosines and sines, of a cluster's rays or of the clusters' delays
    clusters: Singles  # (group x pairing x real or imaginary, cluster x lane)
    h: Singles  # one seat's, as `sounded`


SOUNDED, HELD = range(2)
OF_SOUNDED, OF_TRACED = -2, -1


def new_responses(scenario: Scenario, coupling: RayCoupling, tracks: Structs, cells: Integers) -> Responses:
    assert scenario.antennas
    arrays, (seats, links), cell = coupling.arrays, cells.shape, scenario.cell
    row, column = np.divmod(range(arrays.positions), arrays.columns)
    groups = -(-arrays.positions // WIDTH)
    halves, places = np.zeros((2, groups * WIDTH)), aligned(2, groups * WIDTH)
    halves[:, : arrays.positions] = column - column.mean(), row - row.mean()
    grouped = halves[:, : groups * HALF].reshape(2, groups, HALF)
    places[:] = np.concatenate([grouped, grouped[..., ::-1]], axis=2).reshape(2, -1)
    offsets_hz = aligned(2, arrays.chunks * WIDTH)
    offsets_hz[:] = subband_offsets_hz(cell.subbands, cell.bandwidth_hz, offsets_hz.shape[1])
    # Off the centre, zero-forcing leaks as it would on average across a group that shares a precoder.
    offsets_hz[HELD] += min(scenario.antennas.precoding_group_hz, cell.subband_hz) / math.sqrt(12)
    return Responses(
        arrays,
        cell.power_dbm - noise_dbm(scenario),
        cell.carrier_hz / LIGHT_M_PER_S,
        scenario.tti_ns,
        scenario.report_period_ttis,
        *(coupling.links, coupling.renewals, coupling.redraws, tracks, cells, places, offsets_hz),
        sounded=matrices(seats * arrays.chunks * arrays.receive, arrays.ports),
        held=matrices(seats * arrays.chunks * WIDTH, links * arrays.quads),
        stamps=np.zeros((seats, links + 2), STAMP),
        traced=aligned((seats + 1) * RAY_SETS, TRACED * WIDTH),
        rays=room_for_rays(),
        draws=aligned(DRAWS, WIDTH),
        moved=aligned(EAST, MOST_RAYS),
        terms=aligned(1, (RAYS + 1) * WIDTH),
        clusters=aligned(groups * 2 * PAIRINGS, (MOST_CLUSTERS + 1) * WIDTH),
        h=matrices(arrays.chunks * arrays.receive, arrays.quads * QUAD),
    )


@inline
def held_row(arrays: Arrays, seat: int, subband: int) -> int:
    return int(seat * arrays.chunks * WIDTH + subband)


@subroutine
def trace(model: Responses, link: Struct, sector: int, at: int) -> None:
    """All of each ray that does not depend on the user's exact place."""
    arrays, rays, traced = model.arrays, model.rays, model.traced
    for angle in range(4):
        count = lay_out(link, angle, rays)
    path_amplitude = 10 ** ((model.budget_db - link.loss_db) / 20) / math.sqrt(arrays.polarisations)
    for ray in range(0, count, WIDTH):
        row, zenith_deg = at * RAY_SETS + ray // WIDTH, folded(load(rays, ZOD, ray) + link.zenith_deg)
        aside_deg = from_boresight(arrays, load(rays, AOD, ray) + link.azimuth_deg, sector)
        cos_zenith, sin_zenith = cos_sin(zenith_deg * (1 / 360))
        store(traced, row, ACROSS * WIDTH, 0.5 * sin_zenith * cos_sin(aside_deg * (1 / 360))[1])
        store(traced, row, UPWARDS * WIDTH, arrays.elements * arrays.row_spacing * cos_zenith)
        amplitude = element_amplitude(arrays, zenith_deg, aside_deg) * stack_amplitude(arrays, cos_zenith)
        amplitude = amplitude * root(load(rays, POWER, ray)) * path_amplitude

        level = cos_sin(folded(load(rays, ZOA, ray)) * (1 / 360))[1]
        arrival = load(rays, AOA, ray) * (1 / 360)
        put(traced, row, EAST // 2, scaled(cos_sin(arrival), level * model.turns_per_m))
        second_spot = cos_sin(0.5 * level * cos_sin(arrival - link.bearing_deg / 360)[1])

        matrix = _polarisation_matrix(link, ray, model.draws)
        for antenna in range(arrays.receive):
            upright, across = matrix[antenna % 2]
            turn = scaled(second_spot if antenna > 1 else real(1.0), amplitude)
            for side in range(arrays.polarisations):  # the slants are +45 and -45 degrees, or 0
                slant = real(0.0 if arrays.polarisations == 1 else 1.0 - 2 * side)
                field = plus(upright, across, slant)
                put(traced, row, antenna * arrays.polarisations + side, times(field, turn))


@inline
def _polarisation_matrix(
    link: Struct, ray: int, draws: Singles
) -> tuple[tuple[Complex, Complex], tuple[Complex, Complex]]:
    """Steps 9 and 10, for sixteen rays."""
    for lane in range(WIDTH):
        for half in range(2):
            bits = mixed(link.key + np.uint64(4 * MOST_CLUSTERS + 2 * (ray + lane) + half))
            for third in range(3):
                draws[3 * half + third, lane] = np.int32(bits >> np.uint64(21 * third) & np.uint64(2**21 - 1))
    for row in range(DRAWS):
        store(draws, row, 0, (load(draws, row, 0) + 0.5) * 2.0**-21)
    normal = root(larger(-2 * math.log(2) * log2(load(draws, 4, 0)), 0)) * cos_sin(load(draws, 5, 0))[0]
    is_direct = lane_numbers(ray) == 0
    crossed = where(is_direct, 0, exp2((normal * link.xpr_db[1] + link.xpr_db[0]) * (-OCTAVES_A_DB / 2)))
    first = load(draws, 0, 0)
    last = where(is_direct, first + 0.5, load(draws, 3, 0))
    return (
        (cos_sin(first), scaled(cos_sin(load(draws, 1, 0)), crossed)),
        (scaled(cos_sin(load(draws, 2, 0)), crossed), cos_sin(last)),
    )


@subroutine
def add_up_clusters(
    model: Responses, link: Struct, at: int, place_m: complex, seat: int, number: int
) -> None:
    """Each cluster's sums of its rays, weighted by the cosine and the sine of their phase at a position."""
    traced, parts, end = model.traced, 2 * model.arrays.receive * model.arrays.polarisations, 1
    for power in link.powers:
        end += RAYS * (power > 0)
    for ray in range(0, end, WIDTH):
        row = at * RAY_SETS + ray // WIDTH
        turn = cos_sin(
            turns(traced, row, EAST * WIDTH, place_m.real) + turns(traced, row, NORTH * WIDTH, place_m.imag)
        )
        for part in range(0, parts, 2):
            put_rows(model.moved, part, ray, times(get(traced, row, part // 2), turn))
        for column in range(0, TRACED * WIDTH, WIDTH):
            prefetch(traced, min(row + 2, len(traced) - 1), column)
        for part in (ACROSS, UPWARDS):
            store(model.moved, part, ray, load(traced, row, part * WIDTH))
    target, width = held_row(model.arrays, seat, 0), model.arrays.quads * PAIR  # to fetch meanwhile
    for group in range(model.places.shape[1] // WIDTH):
        columns, rows = load(model.places, 0, group * WIDTH), load(model.places, 1, group * WIDTH)
        ray = kept = 0
        for cluster, power in enumerate(link.powers):
            count = RAYS * (power > 0) + (cluster == 0)  # the first has the direct ray
            for own in range(count):
                phase = columns * one(model.moved, ACROSS, ray + own) - _is_sine() * 0.25
                phase = phase + rows * one(model.moved, UPWARDS, ray + own)
                store(model.terms, 0, own * WIDTH, cos_sin(phase)[0])
                prefetch(model.held, target + cluster % WIDTH, number * width + min(own * WIDTH, width))
            if count:
                for part in range(0, parts, 4):
                    for own, value in enumerate(_four_sums(model.moved, part, ray, model.terms, count)):
                        store(model.clusters, group * 2 * PAIRINGS + part + own, kept * WIDTH, value)
                ray, kept = ray + count, kept + 1


@inline
def _is_sine() -> Lanes:
    """The first half of the lanes hold cosines, and the second the same sines in the opposite order."""
    return lane_numbers(0) >= HALF


@subroutine
def add_up_subbands(model: Responses, link: Struct, kind: int, h: Singles, row: int) -> None:
    """The clusters, each turned by its delay, into the rows of `h` from this one on."""
    arrays, last = model.arrays, model.arrays.positions - 1
    for chunk in range(arrays.chunks):
        is_used = arrays.subbands > lane_numbers(chunk * WIDTH)
        for group in range(model.places.shape[1] // WIDTH):
            clusters = _delay(model, link, group, load(model.offsets_hz, kind, chunk * WIDTH))
            for pairing in range(arrays.receive * arrays.polarisations):
                antenna, side = divmod(pairing, arrays.polarisations)
                own, port = row + chunk * arrays.receive + antenna, side * arrays.positions
                for lane in range(min(HALF, last // 2 + 1 - group * HALF)):
                    a = b = c = d = spread(0)  # by the position's cosines a + jb, and by its sines c + jd
                    for column in range(0, clusters * WIDTH, WIDTH):
                        term = load(model.terms, 0, column)
                        a = a + term * one(model.moved, 2 * pairing, column + lane)
                        b = b + term * one(model.moved, 2 * pairing + 1, column + lane)
                        c = c + term * one(model.moved, 2 * pairing, column + WIDTH - 1 - lane)
                        d = d + term * one(model.moved, 2 * pairing + 1, column + WIDTH - 1 - lane)
                    position = group * HALF + lane
                    put(h, own, port + position, scaled(_on_both_sides((a - d, b + c)), is_used))
                    put(h, own, port + last - position, scaled(_on_both_sides((a + d, b - c)), is_used))


@inline
def _delay(model: Responses, link: Struct, group: int, offsets_hz: Lanes) -> int:
    """Turn the clusters to the middle of these frequencies, and fill in the `terms`. Returns their number."""
    middle_hz, first, kept = 0.5 * (offsets_hz + mirrored(offsets_hz)), group * 2 * PAIRINGS, 0
    away_hz = larger(offsets_hz - middle_hz, middle_hz - offsets_hz)
    for cluster, power in enumerate(link.powers):
        if power or not cluster:
            delay_s, column, kept = link.delays_s[cluster], kept * WIDTH, kept + 1
            store(model.terms, 0, column, cos_sin(away_hz * delay_s - _is_sine() * 0.25)[0])
            turn = cos_sin(middle_hz * -delay_s)
            for part in range(0, 2 * model.arrays.receive * model.arrays.polarisations, 2):
                put_rows(
                    model.moved, part, column, times(get_rows(model.clusters, first + part, column), turn)
                )
    return kept


@inline
def _on_both_sides(sums: Complex) -> Complex:
    """From sums by cosines and by sines, cos + j sin below the middle frequency and cos - j sin above it."""
    (a, b), (c, d) = sums, (mirrored(sums[0]), mirrored(sums[1]))
    return where(_is_sine(), c + b, a - d), where(_is_sine(), d - a, b + c)


@inline
def _four_sums(
    factors: Singles, row: int, column: int, terms: Singles, count: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Of the `terms`, each weighted by the plain numbers in one row of `factors`."""
    a = b = c = d = spread(0)
    for entry in range(count):
        term, at = load(terms, 0, entry * WIDTH), column + entry
        a, b = a + term * one(factors, row, at), b + term * one(factors, row + 1, at)
        c, d = c + term * one(factors, row + 2, at), d + term * one(factors, row + 3, at)
    return a, b, c, d
