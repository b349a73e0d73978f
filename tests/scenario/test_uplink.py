"""The uplink's settings: each acts, and each mistake is named."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario.test_settings import ODD

import noma_des
from noma_des.scenario.uplink import ConfiguredGrantSettings, UplinkSettings

pytestmark = pytest.mark.filterwarnings("error::noma_des.SettingWarning")
SENDERS = {"count": 3, "direction": "up", "traffic": {"model": "poisson", "rate_bps": 3e6}}
SMALL = {"duration_s": 0.06, "cell": {"subbands": 4}, "users": [SENDERS]}
GRANT = {"users.0.configured_grant": {"period_s": 0.004, "bytes": 300}}
BUSY = {"users.0.traffic.rate_bps": 2e7}
SLOW_HARQ = {"link.block_errors": True, "link.harq_retransmissions": 3, "uplink.grant_delay_ttis": 8}
SLOW_HARQ |= {"rlc.mode": "unacknowledged"}
CHANGES = {
    "uplink.policy": ("pf-noma", BUSY),
    "uplink.max_users_per_subband": (1, BUSY | {"uplink.policy": "pf-noma"}),
    "uplink.knows_queues": (True, {}),
    "uplink.request_period_s": (0.005, {}),
    "uplink.first_grant_bytes": (50, {}),
    "uplink.grant_delay_ttis": (4, {}),
    "uplink.send_processing_s": (0.003, {}),
    "uplink.receive_processing_s": (0.001, {}),
    "uplink.p0_dbm": (-100, {}),
    "uplink.alpha": (0.9, {}),
    "uplink.max_power_dbm": (0, {}),
    "uplink.noise_figure_db": (9, {}),
    "uplink.noise_rise_db": (6, {}),
    "users.0.configured_grant.period_s": (0.002, GRANT),
    "users.0.configured_grant.bytes": (900, GRANT),
    "users.0.configured_grant.offset_s": (0.003, GRANT),
}


def simulate(overrides, scenario=SMALL):
    return noma_des.simulate(noma_des.load_scenario(scenario, overrides))


@pytest.mark.parametrize(
    "key",
    [f"uplink.{key}" for key in UplinkSettings.model_fields]
    + [f"users.0.configured_grant.{key}" for key in ConfiguredGrantSettings.model_fields],
)
def test_every_setting_changes_a_delay(key):
    value, context = CHANGES[key]
    delays_s = [simulate(context | each).uplink.summary["delay_mean_s"] for each in ({}, {key: value})]
    assert delays_s[0] != delays_s[1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=120)
@given(
    st.dictionaries(
        st.sampled_from([*CHANGES, "uplink", "users.0.direction"]), st.sampled_from(ODD), max_size=2
    )
)
def test_any_value_gives_finite_rates_or_an_input_error(overrides):
    quiet = warnings.catch_warnings(action="ignore", category=noma_des.SettingWarning)
    with quiet, contextlib.suppress(noma_des.InputError):
        assert np.isfinite(simulate(GRANT | overrides).uplink.rates).all(axis=None)


@noma_des.traffic_model(direction="up")
def sensor(rng):
    yield 0.001, 100


@pytest.mark.parametrize(
    ("group", "up", "down"),
    [
        ({"direction": " UP"}, ["full-buffer"], []),
        ({"traffic": {"model": "pose"}}, ["pose"], []),
        ({"traffic": {"model": "ping"}}, ["ping"], ["replies"]),
        ({"traffic": {"model": "ping"}, "direction": "down", "count": 2}, None, ["ping", "ping"]),
        (
            {"direction": "up", "flows": [{}, {"direction": "down", "transport": {}}]},
            ["full-buffer", "replies"],
            ["full-buffer"],
        ),
        ({"flows": [{}, {"traffic": {"model": "pose"}}]}, ["pose"], ["full-buffer"]),
    ],
)
def test_a_flow_goes_where_its_key_or_else_its_model_says(group, up, down):
    run = simulate({"users": [group]})
    assert run.flows["traffic"].tolist() == down
    assert (run.uplink and run.uplink.flows["traffic"].tolist()) == up


def test_a_model_of_ones_own_brings_an_uplink_too():
    run = simulate({"users": [{"traffic": {"model": sensor}}]})
    assert (len(run.packets), len(run.uplink.packets)) == (0, 1)
    assert run.scenario["uplink"]["request_period_s"] == 0.02


def test_those_who_only_send_leave_the_downlink_as_it_is():
    link = {"link": {"tdd_pattern": "DDDSU", "block_errors": True, "harq_retransmissions": 2}}
    alone, beside = (simulate(link | {"users": users}) for users in ([{"count": 3}], [{"count": 3}, SENDERS]))
    assert alone.uplink is None
    assert alone.rates.equals(beside.rates.iloc[:, :3])
    for key in "throughput_bps", "jain", "gini_short", "cell_edge_bps", "zero_rate_share":
        assert beside.summary[key] == pytest.approx(alone.summary[key])


def test_a_groups_rates_are_not_meant_for_its_replies():
    downloads = {"transport": {"rtt_s": 0}, "target_rate_bps": 1e5, "fixed_bits_per_hz": 0.25, "snr_db": 20}
    run = simulate({"uplink": {}, "users": [downloads], "log.grants": True})
    assert set(run.grants["rate_bps"]) == {0.25 * 2.5e6} != set(run.uplink.grants["rate_bps"])
    assert (run.summary["users_at_target"], run.uplink.summary["users_at_target"]) == (1, None)


@noma_des.policy
def leaning(user, lean=1.0, alpha=1.0):
    return (1.0 + user.number) ** (lean * alpha)


@pytest.mark.parametrize(
    ("overrides", "winner"),
    [
        ({}, 1),
        ({"uplink.lean": -1}, 0),
        ({"scheduler.policy": leaning, "scheduler.lean": -1}, 0),
        ({"scheduler.alpha": 0}, 0),  # the first of equals
    ],
)
def test_the_policys_parameters_stand_beside_it_or_in_the_scheduler(overrides, winner):
    equals = {"users": [{"count": 2, "direction": "up", "snr_db": 10}], "channel.fading": "none"}
    uplink = {"uplink": {"policy": leaning, "knows_queues": True, "max_users_per_subband": 1}}
    assert set(simulate(equals | uplink | overrides).uplink.grants["user"]) == {winner}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"users.0.direction": "uplink"}, "users.0.direction: should be 'down' or 'up'"),
        ({"users.0.traffic.direction": "up"}, "users.0.traffic.direction: is a key of the flow"),
        ({"uplink.request_period": 1}, "uplink.request_period: unknown key. Did you mean 'request_period_s'"),
        ({"link.p0_dbm": -90}, r"link.p0_dbm: unknown key here. Move it under \[uplink\]"),
        ({"uplink.configured_grant": {}}, r"uplink.configured_grant: .*Move it under \[\[users\]\]"),
        ({"uplink.policy": "pf-nom"}, "uplink.policy: 'pf-nom' is unknown. Did you mean 'pf-noma'"),
        ({"uplink.alpha": 6.5}, "uplink.alpha: should be at most 1.* scheduler.alpha"),
        ({"uplink.policy": "pf-noma", "link.estimation_error": 0.01}, "link.estimation_error: would flatter"),
        ({"uplink.p0_dbm": 85}, "uplink.p0_dbm: should be less than or equal to 24"),
        ({"uplink.max_power_dbm": 200}, "uplink.max_power_dbm: should be less than or equal to 60"),
        ({"uplink.request_period_s": 1e-4}, "uplink.request_period_s: is shorter than a TTI"),
        ({"users.0.configured_grant.bytes": 9}, "users.0.configured_grant.period_s: has no default"),
        ({"users.0.name": "uplink"}, "users.0.name: .*Rename the group"),
        ({"network.sites": 1, "uplink.noise_rise_db": 3}, "uplink.noise_rise_db.*network"),
        (
            {"uplink.max_users_per_subband": 4, "users.0.count": 200},
            "uplink.max_users_per_subband: gives more",
        ),
        (
            {"uplink.receive_processing_s": 0.01, "users.0.buffer.deadline_s": 0.005},
            "users.0.buffer.deadline_s: no",
        ),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(noma_des.InputError, match=f"^scenario: {message}"):
        simulate(overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"uplink.request_period_s": 0.005, "uplink.knows_queues": True},
        {"uplink.p0_dbm": -90, "users.0.snr_db": 10},
        {"uplink.max_power_dbm": 0, "users.0.snr_db": 10},
        {"rlc.status_delay_s": 0.001, "rlc.mode": "acknowledged"},
        {"uplink.max_users_per_subband": 3},
        GRANT | {"users.0.direction": "down"},
    ],
)
def test_an_overruled_setting_warns(overrides):
    with pytest.warns(noma_des.SettingWarning, match=f"{next(iter(overrides))} has no effect"):
        simulate(overrides)


@pytest.mark.parametrize(
    ("overrides", "message", "cure"),
    [
        ({"scheduler.policy": "max-rate"}, "Set uplink.policy", {"uplink.policy": "pf-noma"}),
        ({"scheduler.max_users_per_subband": 3}, "Set uplink.max_users", {"users": [SENDERS, {}]}),
        ({"link.noise_figure_db": 20}, "Set uplink.noise_figure_db", {"uplink.noise_figure_db": 9}),
        (
            {"link.harq_round_trip_ttis": 30} | SLOW_HARQ | {"rlc.mode": "off"},
            "granted",
            {"users": [SENDERS, {}]},
        ),
        ({"scheduler.power": "fixed"}, "its own power", {"users": [SENDERS, {}]}),
        ({"uplink.alpha": 0.9, "uplink.policy": "slot-fair"}, "scheduler.alpha", {"scheduler.alpha": 2}),
        ({"uplink.request_period_s": 20}, "write 20e-3", {"uplink.request_period_s": 20e-3}),
    ],
)
def test_a_setting_that_was_meant_otherwise_warns(overrides, message, cure):
    with pytest.warns(noma_des.SettingWarning, match=f"{next(iter(overrides))} is .*{message}"):
        simulate(overrides)
    assert not any(message in text for text in simulate(overrides | cure).warnings)


@pytest.mark.parametrize(
    ("key", "short_s", "enough_s", "others"),
    [
        ("users.0.drx.on_s", 0.004, 0.005, {"users.0.drx.cycle_s": 0.02, "link.tdd_pattern": "DDDSU"}),
        ("rlc.reassembly_s", 0.026, 0.027, SLOW_HARQ),
    ],
)
def test_a_timer_that_is_too_short_for_the_uplink_warns(key, short_s, enough_s, others):
    with pytest.warns(noma_des.SettingWarning, match=f"{key} .*Make it {enough_s} or more"):
        simulate(others | {key: short_s})
    simulate(others | {key: enough_s})


def test_a_priority_for_no_replies_warns():
    with pytest.warns(noma_des.SettingWarning, match="users.0.flows.1.reply_priority has no effect"):
        simulate({"users": [{"flows": [{"direction": "up"}, {"reply_priority": 0}]}]})


def test_subbands_that_are_kept_for_empty_devices_are_no_room():
    idle = {"count": 4, "snr_db": 9, "configured_grant": {"period_s": 0.001, "bytes": 10}}
    uplink = simulate({"users": [idle, {"traffic": {"model": "pose"}}]}).uplink
    assert (uplink.summary["cell_use"], uplink.summary["load_limited"]) == (0, False)
    assert any("kept 100% of a cell's subbands" in text for text in uplink.warnings)


def test_the_preset_is_a_mid_band_cell_whose_stored_scenario_repeats_it(tmp_path):
    scenario = {"preset": "5g-cell", "duration_s": 0.05, "users": [SENDERS, {"snr_db": 9, "transport": {}}]}
    run = noma_des.simulate(scenario, tmp_path / "run")
    cell, link = run.scenario["cell"], run.scenario["link"]
    assert (cell["tti_s"], link["tdd_pattern"], link["rate_model"]) == (5e-4, "DDDSU", "nr-256qam")
    assert set(run.uplink.rates.index[run.uplink.rates.any(axis=1)] % 5) == {4}
    assert noma_des.simulate(tmp_path / "run/scenario.toml").uplink.packets.equals(run.uplink.packets)
    assert (
        run.recording.start["format"],
        noma_des.simulate({"duration_s": 0.001}).recording.start["format"],
    ) == (3, 2)
