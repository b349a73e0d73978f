"""From a user's position to its mean SINR: path loss, shadowing and neighbour sites."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.functions import cos_sin
from noma_des.compiled.kernel import Floats, inline
from noma_des.compiled.lanes import WIDTH, load, spread, store
from noma_des.core.streams import stream
from noma_des.scenario import Scenario

SHADOWING_WAVES = 128
NEIGHBOUR_SITES = 6


class Propagation(NamedTuple):
    snr_at_1km: float
    exponent: float
    min_distance_m: float
    neighbour_load: float
    sites_m: Floats  # (site, x or y); ours is first
    waves: Floats  # (site, wave, [turns per metre in x, in y, phase in turns, amplitude in dB])
    shadowing_db: Floats  # (site, user), worked out in each TTI


def propagation(scenario: Scenario, columns: int) -> Propagation:
    cell, channel, link = scenario.cell, scenario.channel, scenario.link
    # Power and noise are both spread evenly over the subbands, so their number cancels.
    noise_dbm = channel.noise_dbm_per_hz + 10 * math.log10(cell.bandwidth_hz) + link.noise_figure_db
    received_dbm = (
        cell.power_dbm + link.antenna_gain_dbi - link.penetration_loss_db - channel.path_loss_1km_db
    )
    sites_m = np.zeros((1, 2))
    if channel.site_distance_m is not None:
        angles = 2 * np.pi * np.arange(NEIGHBOUR_SITES) / NEIGHBOUR_SITES
        sites_m = np.vstack([sites_m, channel.site_distance_m * np.c_[np.cos(angles), np.sin(angles)]])
    return Propagation(
        10 ** ((received_dbm - noise_dbm) / 10),
        channel.path_loss_exponent,
        cell.min_distance_m,
        channel.neighbour_load,
        sites_m,
        _shadowing_maps(scenario, len(sites_m)),
        np.zeros((len(sites_m), columns)),
    )


def _shadowing_maps(scenario: Scenario, sites: int) -> Floats:
    """A map for each site, shared by all users: plane waves whose sum is correlated as exp(-d / distance)."""
    channel = scenario.channel
    if not channel.shadowing_db:
        return np.zeros((sites, 0, 4))
    rng = stream(scenario.seed, scenario.drop, "shadowing")

    def waves(variance_share: float) -> Floats:
        quantile = (np.arange(SHADOWING_WAVES) + rng.random(SHADOWING_WAVES)) / SHADOWING_WAVES
        # That correlation's spectrum has the radial distribution 1 - (1 + (k distance)^2)^(-1/2).
        turns_per_m = np.sqrt((1 - quantile) ** -2 - 1) / (2 * np.pi * channel.shadowing_distance_m)
        angle, phase = 2 * np.pi * rng.random(SHADOWING_WAVES), rng.random(SHADOWING_WAVES)
        amplitude_db = np.full_like(
            phase, channel.shadowing_db * math.sqrt(2 * variance_share / SHADOWING_WAVES)
        )
        return np.column_stack(
            [turns_per_m * np.cos(angle), turns_per_m * np.sin(angle), phase, amplitude_db]
        )

    common = waves(channel.site_correlation)
    return np.array([np.vstack([common, waves(1 - channel.site_correlation)]) for _ in range(sites)])


@inline
def update_shadowing(model: Propagation, position_m: Floats) -> None:
    waves = model.waves
    for column in range(0, position_m.shape[1], WIDTH):
        x_m, y_m = load(position_m, 0, column), load(position_m, 1, column)
        for site in range(len(waves)):
            total_db = spread(0)
            for n in range(waves.shape[1]):
                cos, _ = cos_sin(x_m * waves[site, n, 0] + y_m * waves[site, n, 1] + waves[site, n, 2])
                total_db = total_db + cos * waves[site, n, 3]
            store(model.shadowing_db, site, column, total_db)


@inline
def mean_sinr(model: Propagation, user: int, x_m: float, y_m: float) -> float:
    """The strongest site serves, as after a handover. The others add to the noise."""
    strongest = others = 0.0
    for site in range(len(model.sites_m)):
        squared_m2 = (x_m - model.sites_m[site, 0]) ** 2 + (y_m - model.sites_m[site, 1]) ** 2
        snr = model.snr_at_1km * (max(squared_m2, model.min_distance_m**2) / 1e6) ** (-model.exponent / 2)
        if model.waves.shape[1]:
            snr *= 10 ** (model.shadowing_db[site, user] / 10)
        others += min(snr, strongest)
        strongest = max(snr, strongest)
    return strongest / (1 + model.neighbour_load * others)
