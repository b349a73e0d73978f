"""A network in a run: its SINR against the geometry and a slow twin, and what it refuses."""

import numpy as np
import pytest
from scipy.linalg import hadamard
from support import assert_same, twin

import noma_des
from noma_des.radio.profiles import PROFILES

STILL = {"model": "static"}
SMALL = {"preset": "3gpp-uma", "duration_s": 0.004, "network": {"sites": 7}, "cell": {"subbands": 6}}
UNFADED = SMALL | {"channel": {"fading": "none"}}


def sinr_db(scenario):
    return 10 * np.log10(noma_des.channel_snr(scenario))


@pytest.mark.parametrize("preset", ["3gpp-uma", "3gpp-umi"])
def test_at_full_load_without_fading_the_sinr_is_the_geometrys(preset):
    scenario = UNFADED | {"preset": preset, "users": [{"count": 400, "mobility": STILL}]}
    drop = noma_des.geometry(scenario)
    assert drop["cell"].nunique() == 21
    assert abs(sinr_db(scenario) - drop["sinr_db"].to_numpy()[:, None]).max() < 1e-4
    start = noma_des.simulate(scenario).positions.query("time_s == 0")
    assert start["mean_snr_db"].tolist() == pytest.approx(drop["sinr_db"].tolist())


def test_with_silent_neighbours_the_sinr_is_the_snr_and_reports_lag_by_a_tti():
    scenario = UNFADED | {"users": [{"count": 1, "mobility": STILL}]}
    user = noma_des.geometry(scenario).iloc[0]
    snr_db = 49 + user["coupling_gain_db"] - (-174 + 9 + 10 * np.log10(20e6))
    assert user["snr_db"] == pytest.approx(snr_db, abs=1e-4)
    assert sinr_db(scenario) == pytest.approx(snr_db, abs=1e-4)
    believed = 10 ** (np.array([user["sinr_db"], snr_db, snr_db, snr_db]) / 10)
    assert noma_des.simulate(scenario).rates.iloc[:, 0].tolist() == pytest.approx(
        20e6 * np.log2(1 + believed)
    )


def fading_of(model, seat, travelled_m, offsets_hz):
    """Of a user's sixteen links, in shape (link, subband)."""
    delays_ns, powers_db = map(np.array, PROFILES["etu"])
    rays = np.exp(2j * np.pi * (model.turns_per_m[seat] * travelled_m + model.phases[seat])).reshape(9, 32)
    taps = (
        np.tile(hadamard(16), 2)
        @ rays.T
        * np.sqrt(10 ** (powers_db / 10) / (10 ** (powers_db / 10)).sum() / 32)
    )
    return abs(taps @ np.exp(-2j * np.pi * np.outer(delays_ns / 1e9, offsets_hz))) ** 2


def twin_of(simulation, has_data):
    """Yields each TTI's grants, as {(cell, subband, user): (share, rate)}, and its delivered rates."""
    channel, subband_hz = simulation.stations._channel, 20e6 / 6
    snr = 10 ** ((49 + channel.coupling.gain_db + 165 - 10 * np.log10(20e6)) / 10)
    users, serving = range(len(snr)), snr.argmax(axis=1)
    average_bps = np.zeros(len(snr))
    interference = np.repeat((snr.sum(axis=1) - snr.max(axis=1))[:, None], 6, axis=1)
    for tti, is_busy in enumerate(has_data):
        received = np.repeat(snr[..., None], 6, axis=2)
        for user in users:
            gains = fading_of(channel._fading, user, 60 / 3.6 * tti / 1e3, (np.arange(6) - 2.5) * subband_hz)
            received[user, np.argsort(-snr[user])[:5]] *= gains[:5]
        signal = received[users, serving]
        reported, sets, power = signal / (1 + interference), {}, np.zeros((21, 6))
        for cell, subband in np.ndindex(power.shape):
            if len(own := np.flatnonzero((serving == cell) & is_busy)):
                g, c = reported[own, subband], 1 / np.maximum(average_bps[own], 1)
                winners, rates = twin.best_set(g, c, None, 2, {}, {}, subband_hz)
                sets[cell, subband] = own[winners], twin.shares_of(g[winners], c[winners], {}), rates
                power[cell, subband] = 1
        interference = (received * power).sum(axis=1) - signal * power[serving]

        grants, (granted, heard) = {}, np.zeros((2, len(snr)))
        for (cell, subband), (winners, shares, rates) in sets.items():
            for place, user in enumerate(winners):
                g = signal[user, subband] / (1 + interference[user, subband])
                layers = [subband_hz * bits for bits in twin.efficiencies([g] * len(winners), shares, {})]
                if place == 0 and layers[-1] < rates[-1] and len(winners) == 2:  # SIC fails
                    layers[0] = subband_hz * np.log2(1 + shares[0] * g / (1 + shares[1] * g))
                grants[cell, subband, user] = shares[place], rates[place]
                granted[user] += rates[place]
                heard[user] += layers[place]
        average_bps += (np.minimum(granted, heard) - average_bps) / 100
        yield grants, np.minimum(granted, heard)


def test_a_slow_twin_on_seven_sites_gives_the_same_grants_and_rates():
    fast = {"count": 25, "mobility": {"speed_kmh": 60}}
    users = [fast | {"traffic": {"stop_s": 0.008}}, fast | {"traffic": {"start_s": 0.003}}]
    settings = {
        "duration_s": 0.012,
        "users": users,
        "scheduler": {"policy": "pf-noma"},
        "log": {"grants": True},
    }
    simulation = noma_des.Simulation(SMALL | settings)
    expected = list(twin_of(simulation, [np.repeat([tti < 8, tti >= 3], 25) for tti in range(12)]))
    run = simulation.run().result()
    assert len({len({key[0] for key in grants}) for grants, _ in expected}) > 1  # cells fall silent
    for tti, (grants, rates_bps) in enumerate(expected):
        ours = run.grants[run.grants["tti"] == tti].set_index(["cell", "subband", "user"])
        assert set(ours.index) == set(grants)
        np.testing.assert_allclose(
            ours[["power_share", "rate_bps"]], [grants[key] for key in ours.index], rtol=2e-3
        )
        np.testing.assert_allclose(run.rates.iloc[tti], rates_bps, rtol=2e-3)


def test_fading_only_the_strongest_interferers_changes_little():
    def results(faded):
        network = {"sites": 7} | faded
        run = noma_des.simulate({"preset": "3gpp-uma", "duration_s": 0.1, "network": network})
        return np.array([run.summary["throughput_bps"], run.summary["cell_edge_bps"]])

    exact = results({"faded_interferers": 20})
    assert results({}) == pytest.approx(exact, rel=0.02)
    assert results({"faded_interferers": 0})[0] != pytest.approx(exact[0], rel=0.02)


@pytest.mark.parametrize(
    "channel", [{}, {"fading": "flat"}, {"rician_k_db": 6}, {"nakagami_m": 3}, {"independent_ttis": True}]
)
def test_a_users_links_fade_alike_and_are_uncorrelated_at_any_lag(channel):
    network = {"sites": 7, "faded_interferers": 20}
    users = [{"count": 100, "mobility": {"speed_kmh": 30}}]
    simulation = noma_des.Simulation(
        SMALL | {"duration_s": 0.2, "channel": channel, "network": network, "users": users}
    )
    model, gains = simulation.stations._channel._fading, []
    steering = (model.steering[0::2] + 1j * model.steering[1::2])[:, 0]
    while not simulation.done:
        simulation.step()
        taps = model.taps.reshape(100, -1, 2, 32)[..., :21]
        gains.append(abs(steering @ (taps[:, :, 0] + 1j * taps[:, :, 1])) ** 2)
    gains = np.array(gains)
    assert gains.mean(axis=(0, 1)) == pytest.approx(1, abs=0.04)
    assert gains.var(axis=(0, 1)) == pytest.approx(gains[..., 0].var(), rel=0.15)
    for lag in range(8):
        serving, others = gains[lag:, :, 0].ravel(), gains[: len(gains) - lag, :, 1:].reshape(-1, 20)
        worst = abs(np.corrcoef(serving, others.T)[0, 1:]).max()
        assert worst < (0.2 if channel.get("fading") == "flat" else 0.05)


@pytest.mark.parametrize("model", ["random-direction", "random-waypoint"])
def test_users_wrap_around_and_keep_their_distance(model):
    users = [{"count": 100, "mobility": {"model": model, "speed_kmh": 5000}}]
    network = {"sites": 1, "indoor_share": 0}
    run = noma_des.simulate(UNFADED | {"duration_s": 1, "network": network, "users": users})
    distance_m = np.hypot(run.positions["x_m"], run.positions["y_m"])
    assert 35 <= distance_m.min() < distance_m.max() <= 500 / np.sqrt(3)
    if model == "random-direction":
        ring_m2, hexagon_m2 = np.pi * (150**2 - 35**2), np.sqrt(3) / 2 * 500**2 - np.pi * 35**2
        assert (distance_m < 150).mean() == pytest.approx(ring_m2 / hexagon_m2, abs=0.05)


def test_stepping_the_log_and_explain_agree_with_simulate(tmp_path):
    users = [{"count": 60, "mobility": {"speed_kmh": 300}, "traffic": {"model": "poisson", "rate_bps": 2e6}}]
    scenario = SMALL | {
        "duration_s": 0.15,
        "users": users,
        "handover": {"time_to_trigger_s": 0, "filter_coefficient": 0},
    }
    simulation, run = noma_des.Simulation(scenario), noma_des.simulate(scenario, tmp_path / "run")
    while not simulation.done:
        assert sum(len(simulation.observe(cell).snr) for cell in range(21)) == 60
        simulation.step()
    assert_same(simulation.result(), run)
    assert run.recording.events["handover"]
    grant = run.grants.iloc[0]
    best = noma_des.explain(tmp_path / "run", 149, int(grant["subband"]), cell=int(grant["cell"])).iloc[0]
    assert best["won"]
    assert best["users"][0] == grant["user"]


def test_the_presets_users_walk_unless_told_otherwise():
    users = [{}, {"mobility": {"speed_kmh": 30}}, {"mobility": STILL}]
    scenario = noma_des.load_scenario({"preset": "3gpp-umi", "users": users})
    assert [group.mobility.parameters.get("speed_kmh") for group in scenario.users] == [3, 30, None]
    (group,) = noma_des.load_scenario({"preset": "3gpp-uma"}).users
    assert (group.count, group.mobility.parameters) == (570, {"speed_kmh": 3})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.sites": 37}, "network.sites"),
        ({"network.sites": True}, "network.sites"),
        ({"network.sectors": 6}, "network.sectors"),
        ({"users.0.count": 2001}, "users.0.count"),
        ({"cell.subbands": 2000}, "cells x subbands is over the limit"),
        ({"network.site_distance_m": 100}, "leaves no room"),
        ({"users.0.snr_db": 10}, "gives the mean SINR"),
        ({"users.0.channel_trace": {"path": "lte.down"}}, "gives the mean SINR"),
        ({"users.0.distance_m": 300}, "half the site distance"),
    ],
)
def test_what_a_network_refuses(overrides, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.load_scenario({"preset": "3gpp-uma"}, overrides)


def test_more_grants_than_memory_holds_are_refused_at_once():
    scenario = {"preset": "3gpp-uma", "duration_s": 10, "log": {"grants": True}}
    with pytest.raises(noma_des.InputError, match=r"with log\.grants, is over the limit .* give it a folder"):
        noma_des.Simulation(scenario)
    with pytest.raises(noma_des.InputError, match=r"^scenario: .* log\.grants, is over .* take more drops"):
        noma_des.compare(scenario, ["pf-oma"])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("cell.radius_m", 500),
        ("channel.shadowing_db", 0),
        ("channel.neighbour_load", 0.5),
        ("link.antenna_gain_dbi", 14),
    ],
)
def test_a_setting_of_one_cell_warns_in_a_network(key, value):
    with pytest.warns(noma_des.SettingWarning, match=f"{key} has no effect"):
        noma_des.geometry(noma_des.load_scenario(SMALL, {key: value}))


@pytest.mark.parametrize(
    "change",
    [
        {"environment": "umi"},
        {"sites": 1},
        {"sectors": 1},
        {"site_distance_m": 800},
        {"tilt_deg": 6},
        {"indoor_share": 0.2},
        {"walls": "legacy"},
    ],
)
def test_every_setting_of_the_network_changes_the_drop(change):
    scenario = SMALL | {"users": [{"count": 20}]}
    changed = noma_des.geometry(scenario | {"network": {"sites": 7} | change})
    assert not np.allclose(changed["sinr_db"], noma_des.geometry(scenario)["sinr_db"])


def test_geometry_needs_a_network():
    with pytest.raises(noma_des.InputError, match="has no network"):
        noma_des.geometry({})
