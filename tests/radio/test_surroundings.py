"""Legacy walls, cars, and the line of sight that does not flicker."""

import numpy as np
import pytest
from scipy.stats import kstest

import noma_des
from noma_des.radio import urban
from noma_des.radio.coupling import Coupling, antenna_gain_dbi

UMA = urban.ENVIRONMENTS["uma"]


def seated(users, place_m, surroundings, **network):
    scenario = {"preset": "3gpp-uma", "network": network, "users": [{"surroundings": surroundings}]}
    coupling = Coupling(noma_des.load_scenario(scenario), users)
    coupling.join(np.arange(users), 0, 0, np.full(users, place_m, complex))
    return coupling


def further_loss_db(coupling, place_m):
    """By user and site: what the gain lacks, after the antenna, the path and the shadowing."""
    height_m = coupling.surroundings["height_m"][:, None]
    offsets_m = coupling.layout.offsets_m(np.full(len(height_m), place_m, complex))
    zenith_deg = 90 + np.degrees(np.arctan((25 - height_m) / abs(offsets_m)))
    antenna_dbi = antenna_gain_dbi(zenith_deg, np.angle(offsets_m, deg=True), np.array([0.0, 120, 240]), 12)
    path_db = urban.path_loss_db(UMA, 6, abs(offsets_m), height_m, 1, coupling.in_sight)
    return antenna_dbi[..., 0] - path_db - coupling.shadowing_db - coupling.gain_db[:, ::3]


def street_chance(outdoor_m):
    near = 18 / np.maximum(outdoor_m, 18)
    return near + np.exp(-outdoor_m / 63) * (1 - near)


def test_a_legacy_wall_has_a_depth_for_each_site():
    coupling = seated(3000, 40, "indoors", sites=7, site_distance_m=150, walls="legacy", indoor_share=0)
    depth_m = (further_loss_db(coupling, 40) - 20) / 0.5
    assert kstest(depth_m.ravel() / 25, "uniform").pvalue > 0.01
    assert np.corrcoef(depth_m[:, 0], depth_m[:, 1])[0, 1] == pytest.approx(0, abs=0.06)
    assert coupling.shadowing_db.std() == pytest.approx(7, rel=0.02)
    for own in (depth_m[:, 0] < 8, depth_m[:, 0] > 17):
        chance = street_chance(40 - depth_m[own, 0]).mean()
        assert coupling.in_sight[own, 0].mean() == pytest.approx(chance, abs=0.035)
    coupling.move(np.arange(3000), np.full(3000, 50j), np.full(3000, 60.0))
    np.testing.assert_allclose(further_loss_db(coupling, 50j), 20 + 0.5 * depth_m, atol=1e-6)


def test_behind_legacy_walls_users_come_as_near_as_the_least_distance():
    network = {"sites": 1, "site_distance_m": 100, "walls": "legacy", "indoor_share": 1}
    drop = noma_des.geometry({"preset": "3gpp-uma", "network": network, "users": [{"count": 500}]})
    distance_m = np.hypot(drop["x_m"], drop["y_m"])
    ring_m2, hexagon_m2 = np.pi * (42**2 - 35**2), np.sqrt(3) / 2 * 100**2 - np.pi * 35**2
    assert distance_m.min() >= 35
    assert (distance_m < 42).mean() == pytest.approx(ring_m2 / hexagon_m2, abs=0.06)


def test_a_car_adds_one_normal_loss_to_the_street():
    cars, walkers = (seated(1500, 60, each, sites=7) for each in ("car", "outdoors"))
    loss_db = walkers.gain_db - cars.gain_db
    assert np.ptp(loss_db, axis=1).max() < 1e-9
    assert kstest((loss_db[:, 0] - 9) / 5, "norm").pvalue > 0.01
    assert not cars.surroundings["indoors"].any() and (cars.surroundings["height_m"] == 1.5).all()
    np.testing.assert_allclose(further_loss_db(walkers, 60), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"preset": "paper", "users.0.surroundings": "car"}, "users.0.surroundings has no effect"),
        ({"network.indoor_share": 0.5, "users.0.surroundings": "car"}, "indoor_share has no effect"),
        ({"network.walls": "legacy", "network.indoor_share": 0}, "walls has no effect"),
        ({"network.walls": "legacy", "cell.carrier_hz": 28e9}, "legacy walls lose too little"),
    ],
)
def test_what_has_no_effect_or_does_not_hold_warns(overrides, message):
    with pytest.warns(noma_des.SettingWarning, match=message):
        noma_des.Simulation(noma_des.load_scenario({"preset": "3gpp-uma", "users": [{}]}, overrides))


def sights(place_m, steps_m, sight="smooth"):
    coupling = seated(2000, place_m, "outdoors", sites=1, sight=sight)
    found = [coupling.in_sight[:, 0].copy()]
    for step_m in steps_m:
        coupling.move(np.arange(2000), np.full(2000, place_m + 0j), np.full(2000, step_m))
        found.append(coupling.in_sight[:, 0].copy())
    return np.array(found)


def test_a_smooth_sight_keeps_the_drop_and_the_chance():
    """Interpolating along a straight line would narrow the normal, and so make a rare sight rarer."""
    found = sights(200, [1e-6, *[17.0] * 30])
    assert (found[:2] == sights(200, [], "markov")).all()
    assert found.mean() == pytest.approx(street_chance(200), abs=0.008)


def test_a_smooth_sight_changes_once_between_knots_of_different_signs():
    """At even odds that is once in 100 m, however finely the path is sampled, and from its very start."""
    even_odds_m = np.interp(-0.5, -street_chance(np.arange(200.0)), np.arange(200))
    changes = np.diff(sights(even_odds_m, [1.0] * 100 + [500.0]), axis=0)
    assert changes[:100].sum(axis=0).mean() == pytest.approx(1, abs=0.05)
    assert changes[:10].sum(axis=0).mean() == pytest.approx(0.1, abs=0.02)
    assert changes[100].mean() == pytest.approx(0.5, abs=0.035)  # a jump leaves no memory
