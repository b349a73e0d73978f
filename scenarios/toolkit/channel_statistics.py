"""The clustered channel in three published set-ups. Each function gives one drop's samples, by quantity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import noma_des
from noma_des.radio.antennas.clusters import AOA, AOD, ZOA, ZOD
from noma_des.radio.antennas.rays import RAY_OFFSETS
from toolkit.arrays import by_subband

Samples = dict[str, np.ndarray]
AT_4_GHZ = {"preset": "3gpp-uma", "cell": {"carrier_hz": 4e9, "min_distance_m": 10.0}}
ON_THE_GROUND_FLOOR = np.mean([1 / floors for floors in range(4, 9)])  # of those who are indoors


def _db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power)


def _array(rows: int, columns: int, polarisations: int, elements: int, spacing: float) -> dict[str, Any]:
    shape = {"rows": rows, "columns": columns, "polarisations": polarisations, "elements_per_port": elements}
    return shape | {"row_spacing": spacing, "knowledge": "reciprocity"}


def _eigenvalues_db(h: np.ndarray) -> Samples:
    values = np.linalg.eigvalsh(h @ h.conj().swapaxes(-1, -2)).reshape(-1, h.shape[-2])[:, ::-1]
    return {f"Eigenvalue {number} (dB)": _db(each) for number, each in enumerate(values.T, 1)}


def _serving(simulation: noma_des.Simulation) -> tuple[np.ndarray, np.ndarray]:
    """Each user's link, and its H without the path's gain: (user, subband, antenna, port)."""
    users, channel, scenario = simulation.users, simulation._downlink._channel, simulation.scenario
    cells, antennas = channel.powers.faded_cells[:, 0], scenario.antennas
    links = channel.coupling.links[users, cells // scenario.network.sectors]
    h = by_subband(
        channel.model.sounded, users.shape, antennas.receive, antennas.ports, scenario.cell.subbands
    )
    path_db = _db(channel.powers.faded_snr[:, 0]) - channel.coupling.gain_db[users, cells] - links["loss_db"]
    return links, h / 10 ** (path_db[:, None, None, None] / 20)


def _by_ray(links: np.ndarray, first: np.ndarray, by_cluster: np.ndarray) -> np.ndarray:
    """As (*links, ray), with the direct ray first."""
    rays = np.broadcast_to(by_cluster, (*links["powers"].shape, len(RAY_OFFSETS))).reshape(*links.shape, -1)
    return np.concatenate([first[..., None], rays], axis=-1)


def _powers(links: np.ndarray) -> np.ndarray:
    return _by_ray(links, links["direct_power"], links["powers"][..., None] / len(RAY_OFFSETS))


def _angles_deg(links: np.ndarray, angle: int, offsets: np.ndarray = RAY_OFFSETS) -> np.ndarray:
    centres, spreads = links["angles_deg"][..., angle, :], links["ray_spreads_deg"][..., angle, None, None]
    angles = _by_ray(links, centres[..., 0], centres[..., None] + spreads * offsets)
    if angle in (AOD, ZOD):
        angles = angles + links["azimuth_deg" if angle == AOD else "zenith_deg"][..., None]
    return abs(_wrapped(angles)) if angle in (ZOD, ZOA) else angles


def _wrapped(angles_deg: np.ndarray) -> np.ndarray:
    return angles_deg - 360 * np.rint(angles_deg / 360)


def _spread(values: np.ndarray, powers: np.ndarray) -> np.ndarray:
    mean = np.average(values, -1, powers, keepdims=True)
    return np.sqrt(np.average((values - mean) ** 2, -1, powers))


def delay_spreads_ns(links: np.ndarray) -> np.ndarray:
    delays_s = _by_ray(links, links["delays_s"][..., 0], links["delays_s"][..., None])
    return 1e9 * _spread(delays_s, _powers(links))


def _angle_spreads_deg(links: np.ndarray, angle: int) -> np.ndarray:
    """The root mean square, around the mean direction."""
    angles_deg, powers = _angles_deg(links, angle), _powers(links)
    mean_deg = np.angle(np.sum(powers * np.exp(1j * np.radians(angles_deg)), -1, keepdims=True), deg=True)
    return _spread(_wrapped(angles_deg - mean_deg), powers)


def _of_gains(name: str, gain_db: np.ndarray) -> Samples:
    gains = 10 ** (gain_db / 10)
    sir = gains.max(axis=1) / (gains.sum(axis=1) - gains.max(axis=1))
    return {f"Coupling gain, {name} (dB)": gain_db.max(axis=1), f"SIR, {name} (dB)": _db(sir)}


def _gains_of_a_panel_db(links: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By cell, for one user. No port of the engine's spans columns, so this one's 4 x 4 are added up here."""
    shuffled = rng.permuted(np.broadcast_to(RAY_OFFSETS, (*links["powers"].shape, 20)), axis=-1)
    zenith_deg, azimuth_deg = _angles_deg(links, ZOD, shuffled), _angles_deg(links, AOD)
    zenith_deg, aside_deg = (
        zenith_deg[..., None],
        _wrapped(azimuth_deg[..., None] - np.float32([0, 120, 240])),
    )
    element_db = 8 - np.minimum(12 / 65**2 * ((zenith_deg - 90) ** 2 + aside_deg**2), 30)
    zenith, aside = np.radians(zenith_deg), np.radians(aside_deg)
    gains = 10 ** (element_db / 10)
    for step in np.cos(zenith) + np.sin(np.radians(12, dtype="f4")), np.sin(zenith) * np.sin(aside):
        gains *= (2 * np.cos(np.pi * step / 2) * np.cos(np.pi * step)) ** 2
    mean_db, deviation_db = links["xpr_db"].T
    powers, crossed = _powers(links) / 2, 10 ** (deviation_db**2 * np.log(10) / 200 - mean_db / 10)
    powers[:, 1:] *= 1 + crossed[:, None]
    return (_db(np.einsum("sr,src->sc", powers, gains)) - links["loss_db"][:, None]).ravel()


def full_calibration(drop: int, users: int) -> Samples:
    """TR 38.901, section 7.8.2, in UMa at 6 GHz, with both configurations of the array."""
    scenario = {"preset": "3gpp-uma", "drop": drop, "users": [{"count": users}], "cell": {"subbands": 16}}
    with noma_des.Simulation(scenario | {"antennas": _array(2, 2, 1, 1, 0.5) | {"receive": 2}}) as simulation:
        (links, h), coupling = _serving(simulation), simulation._downlink._channel.coupling
    rng, angles = np.random.default_rng(drop), {"ASD": AOD, "ZSD": ZOD, "ASA": AOA, "ZSA": ZOA}
    return (
        _of_gains("1", np.array([_gains_of_a_panel_db(own, rng) for own in coupling.links]))
        | _of_gains("2", coupling.gain_db)
        | _eigenvalues_db(h)
        | {f"{name} (degrees)": _angle_spreads_deg(links, angle) for name, angle in angles.items()}
        | {"Delay spread (ns)": delay_spreads_ns(links)}
    )


def urban_macro(drop: int, users: int) -> Samples:
    """That of RP-180524 for URLLC, at 4 GHz. A fifth are indoors, and all are on the ground."""
    groups = [
        {"count": round(0.8 * users), "surroundings": "outdoors"},
        {"count": round(0.2 * users / ON_THE_GROUND_FLOOR), "surroundings": "indoors"},
    ]
    scenario = AT_4_GHZ | {"drop": drop, "users": groups, "antennas": _array(1, 1, 2, 8, 0.8)}
    settings = {"cell.bandwidth_hz": 10e6, "cell.power_dbm": 46, "link.noise_figure_db": 7}
    settings |= {"network.walls": "legacy", "network.tilt_deg": 9}
    kept = noma_des.geometry(noma_des.load_scenario(scenario, settings)).query("height_m == 1.5")
    return {
        "Coupling gain (dB)": kept["coupling_gain_db"].to_numpy(),
        "SINR (dB)": kept["sinr_db"].to_numpy(),
    }


def at_100_m(state: str) -> Callable[[int, int], Samples]:
    """32 single elements and 4 antennas, on the ground and within 60 degrees of the boresight."""
    is_indoors, in_sight = state == "indoors", 0.18 + 0.82 * np.exp(-100 / 63)
    share = {"indoors": ON_THE_GROUND_FLOOR, "in sight": in_sight, "out of sight": 1 - in_sight}[state]

    def samples(drop: int, users: int) -> Samples:
        group = {"distance_m": 100, "surroundings": "indoors" if is_indoors else "outdoors"}
        scenario = AT_4_GHZ | {"drop": drop, "antennas": _array(2, 8, 2, 1, 0.5)}
        scenario |= {"users": [group | {"count": round(users / share)}]}
        scenario |= {"network": {"sites": 1, "faded_interferers": 0}}
        band = {"cell.subbands": 16, "cell.bandwidth_hz": 16 * 720e3}
        with noma_des.Simulation(noma_des.load_scenario(scenario, band)) as simulation:
            channel = simulation._downlink._channel
            facing = np.rint(channel.coupling.links["azimuth_deg"][:, 0] / 120).astype(int) % 3
            channel.attach(np.arange(len(facing)), facing)
            links, h = _serving(simulation)
        is_kept = channel.coupling.surroundings["height_m"] == 1.5
        if not is_indoors:
            is_kept = channel.coupling.in_sight[:, 0] == (state == "in sight")
        links, h = links[is_kept], h[is_kept]
        rows = h.reshape(len(h), -1, h.shape[-1])
        powers = np.linalg.eigvalsh(rows.conj().swapaxes(1, 2) @ rows)
        others = {"Best wideband beam (dB)": _db(powers[:, -1] / powers.mean(axis=1))}
        return _eigenvalues_db(h) | others | {"Delay spread (ns)": delay_spreads_ns(links)}

    return samples


class SetUp(NamedTuple):
    samples: Callable[[int, int], Samples]  # of a drop, with about so many users
    percentiles: list[int]
    theirs: dict[str, list[float]]


def gaps(set_up: SetUp, drops: int, users: int) -> pd.DataFrame:
    """Ours less theirs, by quantity and percentile: in dB, or else in per cent of theirs."""
    drawn, rows = [set_up.samples(drop, users) for drop in range(drops)], {}
    for name, theirs in set_up.theirs.items():
        ours = np.percentile(np.concatenate([each[name] for each in drawn]), set_up.percentiles)
        if name.endswith("(dB)"):
            rows[name] = ours - theirs
        else:
            rows[name.partition("(")[0] + "(%)"] = 100 * (ours / theirs - 1)
    return pd.DataFrame(rows, set_up.percentiles).T
