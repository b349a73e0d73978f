"""`link.preset`, and the settings of the stack that cannot work together or have no effect."""

import warnings

import gymnasium
import numpy as np
import pytest
from support import assert_same
from support.random_scenarios import Anyone, Relative, assert_possible, stepped

import noma_des
from noma_des import InputError, load_scenario
from noma_des.scenario.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error::noma_des.SettingWarning")

PACKETS = {"count": 3, "traffic": {"model": "poisson", "rate_bps": 1e6, "packet_bytes": 300}}
CELL = {"duration_s": 0.1, "cell": {"subbands": 8}, "users": [PACKETS], "log": {"grants": True}}
NR = {"link.preset": "nr"}
ERRORS = {"link.block_errors": True}
K1 = {"link.harq_feedback_ttis": 2}
ACKNOWLEDGED = {"rlc.mode": "acknowledged"}
LOSSY = NR | {"link.fixed_error_rate": 0.1, "link.harq_retransmissions": 0}
FULL = {"users.0.traffic": {"model": "full-buffer"}}


def simulate(overrides, **options):
    return noma_des.simulate(load_scenario(CELL, overrides), **options)


def drx(**timers):
    return {"users.0.drx": {"cycle_s": 0.02, "on_s": 0.005} | timers}


@pytest.mark.parametrize(
    ("mhz", "tti_s", "peak_bps"), [(20, 1e-3, 113.4e6), (100, 5e-4, 584e6), (100, 1e-3, 584e6)]
)
def test_the_peak_rate_is_that_of_ts_38_306(mhz, tti_s, peak_bps):
    cell = {"cell.bandwidth_hz": mhz * 1e6, "cell.tti_s": tti_s, "users.0.count": 1, "users.0.snr_db": 60}
    assert simulate(NR | FULL | cell).summary["throughput_bps"] == pytest.approx(peak_bps, rel=0.005)


@pytest.mark.parametrize(
    "overrides",
    [
        *({"preset": preset} for preset in PRESETS if "antennas" not in PRESETS[preset]),
        *({"cell.tti_s": tti_s} for tti_s in (1.25e-4, 5e-4, 2e-3, 0.01)),
        *({"cell.bandwidth_hz": hz} for hz in (1.4e6, 5e6, 9e6, 400e6)),
        *({"scheduler.policy": each} for each in ("round-robin", "pf-oma", "on-time", Relative, Anyone)),
        FULL,
        drx(),
        {"link.tdd_pattern": "DDDSU"},
        {"link.block_errors": False},
        {"link.harq_retransmissions": 0},
        {"link.outer_loop": False},
        {"link.fixed_error_rate": 0.1},
        {"link.rate_model": "shannon"},
        {"rlc.mode": "off"},
        {"users.0.fixed_bits_per_hz": 0.5},
    ],
    ids=str,
)
def test_the_preset_works_anywhere_without_a_warning_and_yields_to_own_keys(overrides):
    run = simulate(NR | overrides)
    assert run.summary["throughput_bps"] > 0
    assert not [text for text in run.warnings if "link." in text or "rlc." in text]
    for key, value in overrides.items():
        table, _, name = key.partition(".")
        assert table not in ("link", "rlc") or run.scenario[table][name] == value
    assert_possible(run)


@pytest.mark.parametrize(
    "own", [{}, {"link.harq_round_trip_ttis": 8}, {"link.block_errors": False}, drx(), FULL], ids=str
)
def test_a_stored_scenario_repeats_the_run(tmp_path, own):
    warnings.filterwarnings("ignore", ".*overrules harq_feedback_ttis")
    run = simulate(NR | {"link.tdd_pattern": "DDDSU", "users.0.snr_db": 5} | own, out=tmp_path)
    assert_same(run, noma_des.simulate(tmp_path / "scenario.toml"))


def test_stepping_and_explaining_see_the_same_run():
    scenario = load_scenario(CELL, NR | drx() | {"users.0.snr_db": 0, "cell.subbands": 40})
    run = noma_des.simulate(scenario)
    assert_same(run, stepped(scenario))
    for block in run.blocks.query("attempt == 1").head(3).itertuples():
        subband = run.grants.query(f"tti == {block.tti} and user == {block.user}").subband.iloc[0]
        assert len(noma_des.explain(run, block.tti, subband))


def test_the_preset_works_in_gymnasium():
    scenario = load_scenario(CELL, NR | drx() | FULL)
    env = gymnasium.make("noma_des.gym:NomaScheduler-v0", scenario=scenario)
    env.reset(seed=1)
    steps = [env.step(np.ones(env.action_space.shape, np.float32)) for _ in range(100)]
    assert all(observation in env.observation_space for observation, *_ in steps)
    assert len({reward for _, reward, *_ in steps}) > 10


@pytest.mark.parametrize(
    ("base", "key", "values"),
    [
        ({}, "link.preset", ["ideal", "nr"]),
        (NR, "cell.bandwidth_hz", [5e6, 100e6]),
        (LOSSY, "rlc.reassembly_s", [0.005, 0.03]),
        (LOSSY, "rlc.status_delay_s", [0.001, 0.03]),
        (drx(), "users.*.drx.cycle_s", [0.01, 0.04]),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of packets that are still queued
def test_a_sweep_gives_what_single_runs_give(base, key, values):
    table = noma_des.sweep(load_scenario(CELL, base), {key: values}, drops=1, jobs=1)
    expected = [simulate(base | {key: value}).summary["delay_mean_s"] for value in values]
    assert table.delay_mean_s.tolist() == expected
    assert expected[0] != expected[1]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (NR | {"link.tdd_pattern": "DDDS"}, "link.tdd_pattern: .* no TTI in which a user could acknowledge"),
        (K1 | {"link.tdd_pattern": "S"}, "special_carries_feedback = true"),
        (
            ERRORS | {"link.harq_retransmissions": 1, "link.lead_ttis": 8},
            "harq_round_trip_ttis: .* 9 or more",
        ),
        (K1 | {"link.harq_round_trip_ttis": 2, "link.lead_ttis": 2}, "harq_round_trip_ttis: .* 3 or more"),
        (ACKNOWLEDGED | {"rlc.poll_s": 0.008}, "rlc.poll_s: runs out before"),
        (ACKNOWLEDGED | {"rlc.poll_s": 0.02, "rlc.status_prohibit_s": 0.03}, "rlc.poll_s: runs out before"),
        (drx(on_s=0.03), "drx.on_s: is longer than the cycle"),
        (drx(on_s=1e-4), "drx.on_s: is shorter than a TTI"),
        (drx(cycle_s=1e-9, on_s=1e-9), "drx.on_s: is shorter than a TTI"),
        (drx(on_s=0.002) | {"link.tdd_pattern": "UDDSU"}, "drx.on_s: .* Make it 0.003 or more"),
        ({"users.0.drx.cycle_s": 0.1}, "drx.on_s"),
        (NR | {"users.0.buffer.deadline_s": 0.003}, "deadline_s: no packet can meet it"),
        (NR | {"link.block_errors": False, "link.fixed_error_rate": 0.1}, "block errors, which are off"),
        ({"link.harq_processes": 0}, "link.harq_processes"),
        ({"link.lead_ttis": -1}, "link.lead_ttis"),
        ({"link.lead_ttis": 1.5}, "link.lead_ttis"),
        ({"link.send_processing_s": np.inf}, "link.send_processing_s"),
        ({"link.preset": "lte"}, "link.preset"),
        ({"users.0.target_error_rate": 0}, "target_error_rate"),
    ],
)
def test_what_cannot_work_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(CELL, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"link.tdd_pattern": "DDDS", "link.special_carries_feedback": True},
        {"link.tdd_pattern": "D" * 39 + "U", "link.harq_feedback_ttis": 64, "link.lead_ttis": 64},
        {"link.tdd_pattern": "U" * 39 + "S", "link.special_downlink_share": 0.01},
        {"link.harq_feedback_ttis": 0, "link.lead_ttis": 0, "link.harq_processes": 1},
        {"link.harq_processes": 1024, "link.harq_retransmissions": 16, "link.fixed_error_rate": 1},
        {"link.harq_retransmissions": 0, "link.fixed_error_rate": 1, "rlc.reassembly_s": 0},
        {"link.send_processing_s": 10},
        {"link.receive_processing_s": 10},
        {"link.send_processing_s": 1e-12, "link.receive_processing_s": 1e-12},
        {
            "rlc.status_delay_s": 0,
            "rlc.status_prohibit_s": 0,
            "rlc.poll_s": 1e-12,
            "link.fixed_error_rate": 0.7,
        },
        {"rlc.status_delay_s": 100, "rlc.reassembly_s": 100, "link.fixed_error_rate": 0.7},
        {"users.0.target_error_rate": 1e-300},
        {"users.0.target_error_rate": 0.5},
        drx(cycle_s=1e5, on_s=0.001, offset_s=1e5, inactivity_s=1e5),
        drx(cycle_s=0.001, on_s=0.001),
    ],
    ids=str,
)
def test_extreme_values_give_a_possible_run(overrides):
    warnings.filterwarnings("ignore", ".*poll_s runs out")
    assert_possible(simulate(NR | {"duration_s": 0.4} | overrides))


@pytest.mark.parametrize(
    ("key", "value", "context"),
    [
        ("link.harq_processes", 4, {}),
        ("link.special_carries_feedback", True, {"link.tdd_pattern": "DSU"}),
        ("link.special_carries_feedback", True, NR),
        ("link.safest_scheme", True, ERRORS),
        ("link.safest_scheme", True, FULL | {"link.rate_model": "nr-64qam"}),
        ("link.in_order", True, NR),
        ("link.send_processing_s", 0.001, FULL),
        ("link.receive_processing_s", 0.001, NR | FULL),
        ("rlc.mode", "acknowledged", FULL),
        ("rlc.reassembly_s", 0.03, ERRORS),
        ("rlc.reassembly_s", 0.001, ACKNOWLEDGED),
        ("rlc.poll_s", 0.03, ERRORS | {"rlc.mode": "unacknowledged"}),
        ("users.0.target_error_rate", 0.01, ERRORS),
        ("users.0.target_error_rate", 0.01, NR | {"users.0.fixed_bits_per_hz": 1}),
    ],
)
def test_a_setting_without_effect_warns_and_truly_has_none(key, value, context):
    with pytest.warns(noma_des.SettingWarning, match=f"{key} has no effect") as caught:
        run = simulate(context | {key: value})
    assert len(caught) == 1
    plain = simulate(context)
    assert run.rates.equals(plain.rates)
    assert run.packets.equals(plain.packets)


@pytest.mark.parametrize(
    ("stored", "preset"),
    [({"block_errors": True, "harq_retransmissions": 3}, "nr"), ({"preset": "nr"}, "ideal")],
)
def test_a_preset_that_a_stored_scenario_overrules_says_so(stored, preset):
    every_key = noma_des.simulate({"duration_s": 0.01, "link": stored}).scenario
    assert noma_des.simulate(every_key).warnings == []
    with pytest.warns(noma_des.SettingWarning) as caught:
        noma_des.simulate(load_scenario(every_key, {"link.preset": preset}))
    assert "link.preset has little effect" in str(caught[0].message)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"link": {"preset": "nr", "harq_round_trip_ttis": 8}}, "overrules harq_feedback_ttis"),
        ({"link": {"lead_ttis": 2}, "rlc": {"mode": "acknowledged", "poll_s": 0.01}}, "takes 0.011 s"),
        (
            {"link": {"block_errors": True, "harq_retransmissions": 4}, "rlc": {"mode": "unacknowledged"}},
            "Make it 0.032",
        ),
    ],
)
def test_times_that_work_against_each_other_warn(settings, words):
    with pytest.warns(noma_des.SettingWarning, match=words):
        noma_des.simulate(settings | {"duration_s": 0.01, "users": [{"traffic": {"model": "voip"}}]})


def test_the_default_poll_timer_outlasts_a_long_lead():
    user = {"snr_db": 20, "traffic": {"model": "cbr", "rate_bps": 8e3, "packet_bytes": 100}}
    run = noma_des.simulate({"link": {"lead_ttis": 12}, "rlc": {"mode": "acknowledged"}, "users": [user]})
    assert (run.summary["rlc_repeat_rate"], run.scenario["rlc"]["poll_s"]) == (0, 2 * 0.021)
