"""The uplink's power control, its interference and its fading."""

import numpy as np
import pytest
from support import always
from support.uplink_twin import uplink_of

import noma_des
from noma_des.radio.coupling import Coupling
from noma_des.radio.layout import Layout
from noma_des.scenario.network import NetworkSettings

MAX_W, NOISE_W_PER_HZ = 10**-0.7, 10 ** ((-174 + 5) / 10 - 3)
STILL = {"mobility": {"speed_kmh": 0}}
LOGGED = {"log": {"grants": True}}


def subband_w(loss_db, subband_hz, p0_dbm=-106, alpha=1):
    return np.minimum(10 ** ((p0_dbm + alpha * loss_db) / 10 - 3) * subband_hz / 180e3, MAX_W)


def loss_db(distance_m):
    return 128.1 + 37.6 * np.log10(np.divide(distance_m, 1000))


def steady_cell(*groups, **settings):
    """Ten subbands of 360 kHz, without fading."""
    cell = {"bandwidth_hz": 3.6e6, "subbands": 10, "radius_m": 3000}
    channel = {"fading": "none", "noise_dbm_per_hz": -174}
    defaults = {"duration_s": 0.02, "cell": cell, "channel": channel} | LOGGED
    return uplink_of(*(STILL | group for group in groups), **defaults | settings)


@pytest.mark.parametrize(("p0_dbm", "alpha"), [(-106, 1), (-85, 0.8), (10, 0)])
@pytest.mark.parametrize("distance_m", [100, 700, 2500])
def test_a_lone_device_follows_the_formula(distance_m, p0_dbm, alpha):
    link = {"antenna_gain_dbi": 10, "penetration_loss_db": 12, "noise_figure_db": 9}
    uplink = {"p0_dbm": p0_dbm, "alpha": alpha, "noise_rise_db": 3}
    run = noma_des.simulate(steady_cell({"distance_m": distance_m}, uplink=uplink, link=link)).uplink
    loss = loss_db(distance_m) + 2
    power_w = subband_w(loss, 360e3, p0_dbm, alpha)
    subbands = min(MAX_W // power_w, 10)
    rate_bps = subbands * 360e3 * np.log2(1 + power_w * 10 ** (-(loss + 3) / 10) / (NOISE_W_PER_HZ * 360e3))
    expected = {
        "throughput_bps": rate_bps,
        "mean_power_w": subbands * power_w,
        "bits_per_joule": rate_bps / (subbands * power_w),
        "full_power_share": float((subbands + 1) * power_w > MAX_W),
        "interference_over_thermal_db": 3,
    }
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected)
    assert run.users["mean_power_w"].tolist() == pytest.approx([subbands * power_w])
    assert 10 ** (run.users["mean_snr_db"][0] / 10) == pytest.approx(2 ** (rate_bps / subbands / 360e3) - 1)
    assert run.grants["power_share"].to_numpy() == pytest.approx(power_w / MAX_W)


def test_under_tdd_a_device_radiates_only_in_the_uplinks_ttis():
    run = noma_des.simulate(steady_cell({"distance_m": 100}, link={"tdd_pattern": "DDDSU"})).uplink
    assert run.summary["mean_power_w"] == pytest.approx(10 * subband_w(loss_db(100), 360e3) / 5)


def rate_at_full_power_bps(distance_m, subbands):
    snr = MAX_W / subbands * 10 ** (-loss_db(distance_m) / 10) / (NOISE_W_PER_HZ * 360e3)
    return subbands * 360e3 * np.log2(1 + snr)


def test_shares_beyond_a_devices_power_are_thinned_to_its_maximum():
    """It has the power for 1.9 subbands."""
    run = noma_des.simulate(steady_cell({"distance_m": 745}, uplink=always(1))).uplink
    assert run.summary["mean_power_w"] == pytest.approx(MAX_W)
    assert run.summary["throughput_bps"] == pytest.approx(rate_at_full_power_bps(745, 10))


def test_a_configured_grant_is_thinned_over_as_many_subbands_as_it_needs():
    size = int(rate_at_full_power_bps(745, 4) / 8e3)
    group = {"distance_m": 745, "configured_grant": {"period_s": 0.001, "bytes": size}}
    run = noma_des.simulate(steady_cell(group)).uplink
    assert run.grants["power_share"].tolist() == pytest.approx([1 / 4] * 4 * 20)
    assert run.summary["throughput_bps"] == pytest.approx(8e3 * size)


def test_a_repeat_keeps_its_subbands_and_is_thinned_if_the_loss_has_grown(monkeypatch):
    def move(self, seats, places_m, travelled_m):
        self.gain_db[seats] = -np.where(np.isinf(travelled_m), 117, 122)[:, None]

    monkeypatch.setattr(Coupling, "move", move)
    link = {"block_errors": True, "fixed_error_rate": 1.0, "harq_retransmissions": 16}
    settings = {"network": {"sites": 1, "sectors": 1}, "cell": {"bandwidth_hz": 3.6e6, "subbands": 10}}
    scenario = uplink_of({"mobility": {"speed_kmh": 100}}, link=link, duration_s=0.03, **settings | LOGGED)
    grants = noma_des.simulate(scenario).uplink.grants.groupby("tti")["power_share"]
    before, after = (MAX_W // subband_w(loss, 360e3) for loss in (117, 122))
    assert before > after
    assert (grants.size() == before).all()
    assert grants.sum()[20:].tolist() == pytest.approx([1] * 10)


MIXTURES = {
    "plain": ({}, {}),
    "slices": ({"slices": {"a": {"min_share": 0.3}}}, {"slice": "a"}),
    "guarantees": ({}, {"guaranteed_bps": 3e6}),
    "spare": (
        {"link": {"preset": "nr"}},
        {"traffic": {"model": "poisson", "rate_bps": 2e5, "packet_bytes": 150}},
    ),
    "all": (
        {"link": {"preset": "nr"}, "slices": {"a": {}}},
        {"slice": "a", "guaranteed_bps": 1e6, "configured_grant": {"period_s": 0.002, "bytes": 100}},
    ),
}


@pytest.mark.parametrize("policy", ["wnopf", "round-robin"])
@pytest.mark.parametrize("name", MIXTURES)
def test_no_device_is_granted_more_than_its_power(name, policy):
    """Only repeats and configured grants may need thinning, which would hide a grant that is too large."""
    (settings, special), fast = MIXTURES[name], {"mobility": {"speed_kmh": 500}}
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "preparation_s": 0, "interruption_s": 0.002}
    scenario = uplink_of(
        {"count": 8} | fast | special,
        {"count": 2} | fast,
        uplink={"policy": policy, "p0_dbm": -98},
        duration_s=0.15,
        network={"sites": 1},
        cell={"subbands": 24},
        handover=handover | {"measurement_period_s": 0.01, "filter_coefficient": 0},
        **settings | LOGGED,
    )
    sim, limits = noma_des.Simulation(scenario), {}
    for tti in range(150):
        for users in (sim.uplink.observe(cell).users for cell in range(3)):
            limits |= {(tti, user): most for user, most in zip(users.number, users.max_subbands, strict=True)}
        sim.uplink.step()
    run = sim.result()
    shares = run.uplink.grants.groupby(["tti", "user"])["power_share"]
    assert run.summary["handovers"] > 0
    assert 0.9 < shares.sum().max() <= 1 + 1e-9
    blocks = run.uplink.blocks.query("attempt == 1" + " and user >= 8" * (name == "all"))
    spare = [limits[block.tti, block.user] - block.subbands for block in blocks.itertuples()]
    assert min(spare) == 0


def test_equals_by_power_control_take_turns_at_being_decoded_first():
    groups = [{"distance_m": distance_m} for distance_m in range(70, 300, 30)]
    run = noma_des.simulate(steady_cell(*groups, uplink={"policy": "round-robin"}, duration_s=0.5))
    rates_bps = run.uplink.rates.mean().to_numpy()
    assert rates_bps == pytest.approx([rates_bps.mean()] * 8, rel=0.02)


@pytest.fixture
def gains_db(monkeypatch):
    """Of 12 users to 3 cells, in place of the network's own."""
    gains_db = np.random.default_rng(1).uniform(-128, -105, (12, 3))

    def move(self, seats, places_m, travelled_m):
        self.gain_db[seats] = gains_db[seats]

    monkeypatch.setattr(Coupling, "move", move)
    return gains_db


def three_cells(fading, **settings):
    cell, channel = {"bandwidth_hz": 3.6e6, "subbands": 20}, {"fading": fading, "noise_dbm_per_hz": -174}
    defaults = {"duration_s": 0.12, "network": {"sites": 1}, "cell": cell, "channel": channel}
    return uplink_of({"count": 12} | STILL, **defaults | LOGGED | settings)


@pytest.mark.parametrize("pattern", ["D", "DU"])
def test_a_cell_hears_all_who_send_in_the_others_and_chooses_rates_on_their_mean(gains_db, pattern):
    sim = noma_des.Simulation(
        three_cells("none", uplink={"policy": "pf-noma"}, link={"tdd_pattern": pattern})
    )
    reported = np.zeros((120, 12, 20))
    for tti in range(120):
        for seen in map(sim.uplink.observe, range(3)):
            reported[tti, seen.users.number] = seen.snr
        sim.uplink.step()
    run, cells, users = sim.result().uplink, gains_db.argmax(axis=1), np.arange(12)
    snr = subband_w(-gains_db.max(axis=1), 180e3)[:, None] * 10 ** (gains_db / 10) / (NOISE_W_PER_HZ * 180e3)
    usual, levels, rates_bps = np.ones((3, 20)), [], run.rates.to_numpy()
    for count, (tti, grants) in enumerate(run.grants.groupby("tti"), 1):
        np.testing.assert_allclose(reported[tti], snr[users, cells, None] / usual[cells], rtol=1e-4)
        rows = list(grants[["user", "subband", "rate_bps"]].itertuples(index=False))
        level, granted, carried = np.ones((3, 20)), np.zeros(12), np.zeros(12)
        for user, subband, _ in rows:
            level[:, subband] += snr[user] * (np.arange(3) != cells[user])
        left = level.copy()
        for user, subband, rate_bps in rows:  # the first of a set is decoded last
            own = snr[user, cells[user]]
            granted[user] += rate_bps
            carried[user] += 180e3 * np.log2(1 + own / left[cells[user], subband])
            left[cells[user], subband] += own
        np.testing.assert_allclose(rates_bps[tti], np.minimum(granted, carried), rtol=1e-4)
        usual += (level - usual) / min(count, 50)
        levels.append(level)
    assert count == 120 / len(pattern)
    by_cell = np.mean(levels, axis=(0, 2))
    assert run.cells["interference_over_thermal_db"].to_numpy() == pytest.approx(
        10 * np.log10(by_cell), abs=1e-4
    )
    assert run.summary["interference_over_thermal_db"] == pytest.approx(
        10 * np.log10(by_cell.mean()), abs=1e-4
    )


@pytest.mark.parametrize("faded", [1, 2])
def test_fading_leaves_the_mean_interference_as_it_is(gains_db, faded):
    settings = {"uplink": {"policy": "round-robin-oma"}, "duration_s": 1.5, "log": {}}
    steady, fading = (three_cells(name, **settings) for name in ("none", "etu"))
    fading["channel"]["independent_ttis"], fading["network"]["faded_interferers"] = True, faded
    levels = [
        noma_des.simulate(each).uplink.cells["interference_over_thermal_db"] for each in (steady, fading)
    ]
    assert 0 < abs(levels[0] - levels[1]).max() < 0.15


@pytest.mark.parametrize(("p0_dbm", "alpha", "load"), [(-106, 1, 1.0), (-80, 0.8, 0.4)])
def test_a_lone_cell_hears_what_the_users_of_its_ring_would_cause(p0_dbm, alpha, load):
    rng, radius_m = np.random.default_rng(2), 240
    places_m = rng.uniform(-radius_m, radius_m, (2, 50_000)).T @ [1, 1j]
    places_m = places_m[(abs(places_m) > 35) & (abs(places_m) < radius_m)]
    power_w = subband_w(loss_db(abs(places_m)), 360e3, p0_dbm, alpha)
    sites_m = 500 * np.exp(2j * np.pi * np.arange(6) / 6)
    heard_w = sum(np.mean(power_w * 10 ** (-loss_db(abs(site_m + places_m)) / 10)) for site_m in sites_m)
    scenario = steady_cell({}, uplink={"p0_dbm": p0_dbm, "alpha": alpha})
    scenario["cell"]["radius_m"] = radius_m
    scenario["channel"] |= {"site_distance_m": 500, "neighbour_load": load}
    level_db = noma_des.simulate(scenario).uplink.summary["interference_over_thermal_db"]
    assert 10 ** (level_db / 10) - 1 == pytest.approx(load * heard_w / (NOISE_W_PER_HZ * 360e3), rel=0.02)


def own_fading(rng, link):
    while True:
        yield rng.exponential(size=len(link.offsets_hz))


@pytest.mark.parametrize("fading", ["etu", own_fading])
@pytest.mark.parametrize("network", [{}, {"network": {"sites": 1, "sectors": 1}}])
@pytest.mark.parametrize("pattern", ["D", "DU"])
def test_both_directions_fade_alike_only_under_tdd(pattern, network, fading):
    settings = {"channel": {"fading": fading}, "link": {"tdd_pattern": pattern}, "cell": {"subbands": 32}}
    with noma_des.Simulation(uplink_of({"count": 100}, duration_s=0.004, **settings | network)) as sim:
        sim.step()
        down, up = (np.log(each.observe().snr) for each in (sim, sim.uplink))
    down, up = ((each - each.mean(axis=1, keepdims=True)).ravel() for each in (down, up))
    assert np.corrcoef(down, up)[0, 1] == (pytest.approx(1) if "U" in pattern else pytest.approx(0, abs=0.1))


def macro_gains_db(rng):
    """After TR 36.814's case 1, with flat antennas: ten users in each of 57 cells."""
    layout = Layout(NetworkSettings())
    offsets_m = layout.offsets_m(rng.uniform(-3000, 3000, (2500, 2)) @ [1, 1j])
    offsets_m = offsets_m[abs(offsets_m).min(axis=1) > 35]
    shadowing_db = 8 * (rng.normal(size=(len(offsets_m), 1)) + rng.normal(size=offsets_m.shape)) / 2**0.5
    aside_deg = (np.angle(offsets_m, deg=True)[..., None] - layout.boresights_deg + 180) % 360 - 180
    antenna_db = 14 - np.minimum(12 * (aside_deg / 70) ** 2, 25)
    gains_db = (antenna_db - (loss_db(abs(offsets_m)) + 20 + shadowing_db)[..., None]).reshape(-1, 57)
    return np.concatenate([gains_db[gains_db.argmax(axis=1) == cell][:10] for cell in range(57)])


def two_branches(rng, link):
    while True:
        yield from rng.gamma(2, size=(20, 46))


@pytest.mark.parametrize(
    ("p0_dbm", "alpha", "most", "level_db", "bits"),
    [(-106, 1, 1, 9.4, 0.73), (-85, 0.8, 1, 8.6, 0.80), (-106, 1, 2, 11.9, 0.76)],
)
def test_a_separate_model_of_a_macro_network_agrees(p0_dbm, alpha, most, level_db, bits, monkeypatch):
    """Users get equal shares at random. That model is no measurement, so this is no calibration."""
    rng = np.random.default_rng(0)
    gains_db = macro_gains_db(rng)
    monkeypatch.setattr(Coupling, "move", lambda self, seats, *_: np.copyto(self.gain_db, gains_db))
    scenario = uplink_of(
        {"count": 570} | STILL,
        uplink={"policy": "pf-noma", "p0_dbm": p0_dbm, "alpha": alpha},
        duration_s=0.02,
        warmup_s=0.01,
        network={"faded_interferers": 0},
        cell={"subbands": 46, "bandwidth_hz": 46 * 180e3},
        channel={"fading": two_branches, "noise_dbm_per_hz": -174},
        link={"rate_model": "attenuated-shannon"},
    )
    sim = noma_des.Simulation(scenario)
    while not sim.done:
        turns, places = (rng.random((57, count)).argsort(axis=1) for count in (10, 46))
        sim.uplink.step(1.0 * ((turns[:, :, None] - places[:, None]).reshape(570, 46) % 10 < most))
    summary, data_share = sim.result().uplink.summary, 0.66  # less guard bands, control and pilots
    assert summary["interference_over_thermal_db"] == pytest.approx(level_db, abs=1)
    assert data_share * summary["throughput_bps"] / (57 * 46 * 180e3) == pytest.approx(bits, rel=0.15)
