"""Slow and obvious twins of the kernels for arrays, in double precision."""

import itertools

import numpy as np

from support.antennas import draws_of, rays_of

LIGHT_M_PER_S = 299_792_458


def turned(turns):
    return np.exp(2j * np.pi * turns)


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def _zenith(degrees):
    return np.arccos(np.cos(np.radians(degrees)))


def _departures(scenario, rays, sector):
    """Each ray's zenith, its azimuth from the boresight, and a port's amplitude towards it."""
    network, antennas, zenith = scenario.network, scenario.antennas, _zenith(rays["zod"])
    aside_deg = (rays["aod"] - 120 * sector + 180) % 360 - 180
    down_db = np.minimum(12 * ((np.degrees(zenith) - 90) / 65) ** 2, 30)
    across_db = np.minimum(12 * (aside_deg / 65) ** 2, 30)
    element_db = 8 - np.minimum(down_db + across_db, 30) if network.sectors == 3 else 0
    count, off_beam = antennas.elements_per_port, np.cos(zenith) - np.cos(np.radians(90 + network.tilt_deg))
    heights = antennas.row_spacing * (np.arange(count) - (count - 1) / 2)
    stack = turned(np.outer(off_beam, heights)).sum(axis=1) / np.sqrt(count)
    return zenith, np.radians(aside_deg), 10 ** (element_db / 20) * stack


def coupling_gain_db(scenario, link, sector):
    rays, (mean_db, deviation_db) = rays_of(link), link["xpr_db"]
    normals, weights = np.polynomial.hermite_e.hermegauss(20)
    crossed = np.average(10 ** (-(mean_db + deviation_db * normals) / 10), weights=weights)
    caught = np.r_[1 / 2, np.full(len(rays["power"]) - 1, (1 + crossed) / 2)]
    if scenario.antennas.polarisations == scenario.antennas.receive == 1:  # both are upright
        caught = 1
    amplitudes = _departures(scenario, rays, sector)[2]
    return 10 * np.log10(np.sum(rays["power"] * abs(amplitudes) ** 2 * caught)) - link["loss_db"]


def budget_db(scenario):
    noise_dbm = -174 + 10 * np.log10(scenario.cell.bandwidth_hz) + scenario.link.noise_figure_db
    return scenario.cell.power_dbm - noise_dbm


def response(scenario, link, sector, place_m, shift_hz):
    """H, as (subband, antenna, port), `shift_hz` off each subband's centre."""
    antennas, cell, rays = scenario.antennas, scenario.cell, rays_of(link)
    zenith, aside, amplitudes = _departures(scenario, rays, sector)
    ports = []
    for slant in np.radians([45, -45] if antennas.polarisations == 2 else [0]):
        for row in np.arange(antennas.rows) - (antennas.rows - 1) / 2:
            for column in np.arange(antennas.columns) - (antennas.columns - 1) / 2:
                upwards = row * antennas.elements_per_port * antennas.row_spacing * np.cos(zenith)
                phase = turned(0.5 * column * np.sin(zenith) * np.sin(aside) + upwards)
                ports.append(np.outer(amplitudes * phase, [np.cos(slant), np.sin(slant)]))

    level, arrival = np.sin(_zenith(rays["zoa"])), np.radians(rays["aoa"])
    apart = 0.5 * level * np.sin(arrival - np.radians(link["bearing_deg"]))
    fields = [np.outer(turned(spot * apart), field) for spot in (0, 1) for field in np.eye(2)]

    phases, normals = draws_of(link, len(zenith))
    matrices, crossed = turned(phases), 10 ** (-(link["xpr_db"][0] + link["xpr_db"][1] * normals) / 20)
    matrices[:, 0, 1] *= crossed
    matrices[:, 1, 0] *= crossed
    matrices[0] = matrices[0, 0, 0] * np.diag([1, -1])

    by_ray = np.stack(fields[: antennas.receive], axis=1) @ matrices @ np.stack(ports, axis=2)
    towards_m = level * (place_m.real * np.cos(arrival) + place_m.imag * np.sin(arrival))
    offsets_hz = (np.arange(cell.subbands) - (cell.subbands - 1) / 2) * cell.subband_hz + shift_hz
    turns = towards_m * cell.carrier_hz / LIGHT_M_PER_S - np.outer(offsets_hz, rays["delay_s"])
    h = np.tensordot(np.sqrt(rays["power"]) * turned(turns), by_ray, 1)
    return h * 10 ** ((budget_db(scenario) - link["loss_db"]) / 20)


def strongest_streams(h, rank):
    _, lengths, directions = np.linalg.svd(h, full_matrices=False)
    return (lengths[..., None] * directions)[..., :rank, :]


def best_fourier_beams(streams, rows, columns, count):
    """Those of each set that ties for the most power, as (beam, position). Both rows of two tie often."""
    halves, sets = streams.reshape(-1, rows * columns), []
    for row_shift, column_shift in itertools.product(np.arange(4) / 4, repeat=2):
        up = turned(np.outer(np.arange(rows) + row_shift, np.arange(rows)) / rows)
        across = turned(np.outer(np.arange(columns) + column_shift, np.arange(columns)) / columns)
        beams = np.kron(up, across)
        caught = np.sum(abs(halves @ adjoint(beams)) ** 2, axis=0)
        best = np.argsort(-caught)[:count]
        sets.append((caught[best].sum(), beams[best]))
    most = max(caught for caught, _ in sets)
    return [np.kron(np.eye(2), beams) for caught, beams in sets if caught > most * (1 - 1e-4)]


def _rounded_phase(values, phases):
    return turned(np.round(np.angle(values) / (2 * np.pi) * phases) / phases)


def _as_long_as_heard(h, directions):
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    return directions * np.linalg.norm(h @ adjoint(directions), axis=-2)[..., None]


def type_1(h, streams, beams):
    """One user's report, (subband, stream, port). `beams` has its beam in each polarisation."""
    first, second = (streams[:, 0] @ adjoint(beams)).T
    phase = _rounded_phase(second / first, 4)[:, None]
    both = np.stack([beams[0] + phase * beams[1], beams[0] - phase * beams[1]], axis=1)
    return _as_long_as_heard(h, both[:, : streams.shape[1]])


def type_2(h, streams, beams):
    reported = []
    for stream in streams.swapaxes(0, 1):
        weights = stream / np.linalg.norm(stream, axis=1, keepdims=True) @ adjoint(beams)
        powers = np.mean(abs(weights) ** 2, axis=0)
        order, steps = np.argsort(-powers), np.round(np.log2(powers / powers.max()))
        wideband = np.sqrt(2**steps) * (steps >= -6)
        relative = weights / weights[:, order[:1]]
        is_fine = np.isin(np.arange(len(powers)), order[:6])
        is_lower = is_fine & (abs(relative) < wideband * 2**-0.25)  # nearer to -3 dB than to 0
        amplitudes = wideband * np.where(is_lower, 2**-0.5, 1)
        reported.append(amplitudes * _rounded_phase(relative, np.where(is_fine, 8, 4)) @ beams)
    return _as_long_as_heard(h, np.stack(reported, axis=1))


def regularisation(antennas):
    return 0.001 if antennas.max_beam_owners == 1 else antennas.beams / 2


def precoder(streams, alpha):
    """(port, beam), for streams as rows."""
    w = adjoint(streams) @ np.linalg.inv(streams @ adjoint(streams) + alpha * np.eye(len(streams)))
    return w / np.linalg.norm(w, axis=0) / np.sqrt(len(streams))


def mmse_sinr(heard, disturbance, beam):
    """Of one column of `heard`, against the others and a covariance."""
    own, others = heard[:, beam], np.delete(heard, beam, axis=1)
    return (own.conj() @ np.linalg.solve(disturbance + others @ adjoint(others), own)).real


def reckoned_sinr(streams, alpha):
    """What the choice of beams expects of each, if these streams share a subband."""
    inverse = np.linalg.inv(streams @ adjoint(streams) + alpha * np.eye(len(streams)))
    return (1 / inverse.diagonal().real - alpha) / len(streams)
