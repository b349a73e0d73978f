"""Studies of scenarios with an uplink. What they should find comes from the same drops, run one by one."""

import functools
import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from support.studies import POLICIES, SMALL, command, warnings_of

import noma_des
from noma_des import InputError, capacity, intervals, simulate, sweep, table
from noma_des.figures.style import line_style
from noma_des.presentation.indicators import declared
from noma_des.presentation.labels import setting_label
from noma_des.reporting import study_page
from noma_des.run import built_in
from noma_des.studies.statistics.rare import Sample
from noma_des.studies.storage.reading import open_study
from noma_des.studies.tables import usual_indicators

pytestmark = [
    pytest.mark.usefixtures("without_workers"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]

KEY, DROPS = "uplink.policy", 3
CELL = {"duration_s": 0.1, "cell": {"subbands": 4}}


def flow(rate_bps, direction, **more):
    return {
        "direction": direction,
        "traffic": {"model": "poisson", "rate_bps": rate_bps, "packet_bytes": 200},
    } | more


GOLD = {"name": "gold", "count": 2, "flows": [flow(4e5, "up", name="call"), flow(1e6, "down", name="film")]}
BOTH = CELL | {"users": [GOLD, flow(8e5, "up", name="bulk", count=3)]}
UP = CELL | {"users": [flow(1e6, "up", count=2, snr_db=10)]}
UPLOAD = CELL | {"users": [flow(1e6, "up", count=2, transport={"model": "reno"})]}


@pytest.fixture
def results():
    return sweep(BOTH, drops=DROPS)


@functools.cache
def runs():
    return [simulate(BOTH | {"drop": drop}) for drop in range(DROPS)]


def test_the_columns_are_the_runs_indicators(results):
    expected = pd.DataFrame(map(built_in, runs())).astype(float)
    assert {"uplink.gold.call.delay_mean_s", "uplink.gold.mean_power_w"} < set(expected)
    found = results.drop(columns=["drop", "user_rates_bps", "uplink.user_rates_bps"])
    pd.testing.assert_frame_equal(found.astype(float), expected, check_like=True)


@pytest.mark.parametrize(("group", "users"), [(None, range(5)), ("gold.call", [0, 1]), ("bulk", [2, 3, 4])])
def test_pooled_delays_are_of_the_uplinks_packets(results, group, users):
    packets = pd.concat(run.uplink.packets for run in runs())
    expected = packets.loc[packets["user"].isin(users), "delay_s"].quantile(0.7)
    name = f"uplink.{group}.delay_s@0.7".replace("None.", "")
    assert intervals(results, [name])["mean"].item() == pytest.approx(expected, rel=0.006)
    assert noma_des.pooled(results, "uplink.delay_s", [0.7], group=group)["value"].item() == pytest.approx(
        expected, rel=0.006
    )


def test_users_and_the_cell_edge_also_from_a_file(results, tmp_path):
    expected, users = pd.concat(run.uplink.users for run in runs()), noma_des.user_results(results)
    for key in "mean_rate_bps", "rate_latency_s", "mean_power_w":
        np.testing.assert_allclose(users[f"uplink.{key}"], expected[key])
    results.to_parquet(tmp_path / "results.parquet")
    rates = expected["mean_rate_bps"]
    edges = [rates.quantile(0.05), rates[expected["group"] == "bulk"].quantile(0.05)]
    for each in results, pd.read_parquet(tmp_path / "results.parquet"):
        found = intervals(each, ["uplink.cell_edge_bps", "uplink.bulk.cell_edge_bps"])
        np.testing.assert_allclose(found["mean"], edges)


def test_a_share_knows_the_uplinks_trials(results):
    delivered = sum(run.uplink.packets.query("user > 1")["delay_s"].count() for run in runs())
    assert Sample(results).resolution("uplink.bulk.packet_loss_rate").trials == delivered
    assert 3 / delivered < intervals(results, ["uplink.bulk.packet_loss_rate"])["high"].item() < 0.3


def test_overload_and_lower_bounds_are_those_of_their_direction():
    results = sweep(BOTH, {"users.bulk.traffic.rate_bps": [1e5, 2e7]}, drops=DROPS)
    text = table(results, ["delay_mean_s", "uplink.bulk.delay_mean_s"], format="markdown")
    light, heavy = (
        line.split("|")[1:4] for line in text.splitlines() if line.startswith("|") and "±" in line
    )
    assert "*" in heavy[0] and "*" not in light[0]
    assert "≥" in heavy[2] and "≥" not in heavy[1]
    assert "exceeds what the uplink carries" in text and "downlink" not in text


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("uplink.delay_mean_s", "Uplink delay, mean (ms)"),
        ("uplink.gold.call.xr_satisfied", "gold.call: Uplink XR users satisfied (%)"),
        ("uplink.rate_latency_s@0.5", "Uplink rate latency, pooled median (ms)"),
        ("uplinks.jain", "uplinks: Jain's index"),
    ],
)
def test_headings(name, heading):
    assert declared(name).heading == heading
    assert setting_label("uplink.request_period_s").heading == "Uplink request period (s)"


@pytest.mark.parametrize(
    ("scenario", "name", "cause"),
    [
        (SMALL, "uplink.jain", "It needs an uplink"),
        (SMALL, "uplink.user_rate_bps@0.5", "It needs an uplink"),
        (UP, "ping_mean_s", "the traffic model ping"),
        (UP, "interference_over_thermal_db", "Give 'uplink.interference_over_thermal_db'"),
        (UP, "delay_s@0.99", "Give 'uplink.delay_s@0.99'"),
        (UP, "cell_use", "no traffic. Give 'uplink.cell_use'"),
        (UP, "uplink.delay_mean", "Did you mean 'uplink.delay_mean_s'"),
        (BOTH, "bulk.zero_rate_share", "'bulk' has no traffic. Give 'uplink.bulk.zero_rate_share'"),
        (BOTH, "gold.call.delay_mean_s", "goes up. Give 'uplink.gold.call.delay_mean_s'"),
        (BOTH, "uplink.gold.film.delay_mean_s", "goes down. Give 'gold.film.delay_mean_s'"),
        (BOTH, "uplink.gold.cell_use", "Give 'uplink.cell_use'"),
        (BOTH, "gold.mean_power_w", "of the whole cell"),
        (BOTH, "uplink.gold.call.mean_power_w", "Give 'uplink.gold.mean_power_w'"),
    ],
)
def test_names_are_checked_before_any_run(scenario, name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        sweep(scenario, precision={name: 0.1}, out=tmp_path / "study")
    with pytest.raises(InputError, match=cause):
        capacity(scenario, "users.0.count", at_most={name: 0.5}, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_the_usual_indicators_follow_the_traffic(results):
    assert {"delay_s@0.99", "uplink.delay_s@0.99", "uplink.rate_latency_s@0.99"} < set(
        usual_indicators(results)
    )
    assert all(name.startswith("uplink.") for name in usual_indicators(sweep(UP, drops=1)))
    names = usual_indicators(sweep(UPLOAD, drops=1))
    assert names[0] == "uplink.delay_mean_s" and "delay_mean_s" in names[-4:] and "gini_long" not in names


def test_a_table_shows_what_the_devices_pay_and_where_the_uplinks_columns_are():
    results = sweep(UP, drops=1)
    assert "uplink.mean_power_w" in usual_indicators(results)
    assert "A lone cell assumes its interference" in table(results)
    assert "such as uplink.delay_mean_s" in table(results, ["delay_mean_s"]).replace("\\", "")


def test_a_plain_precision_is_not_met_by_an_empty_downlink():
    with pytest.raises(InputError, match=r"uplink\.throughput_bps is .* less precision"):
        sweep(UP | {"duration_s": 0.03}, precision=1e-6)


def test_policies_of_the_uplink_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policies.py").write_text(POLICIES)
    (tmp_path / "up.toml").write_text(
        'duration_s = 0.03\ncell.subbands = 4\nusers = [{count = 3, direction = "up"}]'
    )
    arguments = (
        "sweep",
        "up.toml",
        "--vary",
        f"{KEY}=PF-OMA,policies.py:mine",
        "--set",
        "uplink.floor_bps=1e9",
    )
    arguments += "--drops", 1, "--out", "study"
    printed = command(*arguments).stdout
    assert "Uplink policy" in printed and "Differences from pf-oma" in printed
    alone = simulate(noma_des.load_scenario("up.toml", {KEY: "policies.py:mine", "uplink.floor_bps": 1e9}))
    stored = pd.read_csv("study/results.csv", index_col=KEY)["uplink.jain"]
    assert stored["policies.py:mine"] == pytest.approx(alone.uplink.summary["jain"])
    assert stored["pf-oma"] != stored["policies.py:mine"]
    (tmp_path / "policies.py").write_text(POLICIES.replace("1 / max", "2 / max"))
    with pytest.raises(InputError, match=r"policies\.py has changed"):
        command(*arguments)


def test_varying_the_policy_of_an_idle_direction_gets_a_warning():
    def advice(scenario, **options):
        return [each for each in warnings_of(scenario, **options) if "all traffic goes" in each]

    vary, variants = {"scheduler.policy": ["pf-noma"]}, {"PF": {KEY: "pf-oma"}}
    assert ["vary uplink.policy" in each for each in advice(UP, vary=vary)] == [True]
    assert "vary scheduler.policy" in advice(SMALL, variants=variants)[0]
    assert not advice(BOTH, vary=vary) and not advice(UP, variants=variants)


def test_only_a_study_with_an_uplink_has_the_later_format(tmp_path):
    def stored_format():
        return json.loads((tmp_path / "study.json").read_text())["format"]

    scenario, plain = CELL | {"users": [flow(1e6, "down", count=2)]}, {"down": {}}
    sweep(scenario, variants=plain, drops=1, out=tmp_path)
    first = (tmp_path / "runs.jsonl").read_text()
    assert stored_format() == 2 and "uplink" not in first and "replies" not in first
    both = sweep(scenario, variants=plain | {"up": {"users.0.direction": "up"}}, drops=1, out=tmp_path)
    assert (tmp_path / "runs.jsonl").read_text().count("\n") == 2
    sweep(scenario, variants=plain, drops=1, out=tmp_path)
    assert stored_format() == 3 and noma_des.load_study(tmp_path).equals(both)
    assert intervals(both, ["uplink.delay_s@0.5"])["mean"].notna().tolist() == [False, True]
    assert "Uplink throughput" in table(both)


def test_the_stored_example(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/stored_study_3", tmp_path / "study")
    results, stored = noma_des.load_study(folder), pd.read_csv(folder / "results.csv")
    pd.testing.assert_frame_equal(results[stored.columns], stored, check_dtype=False)
    worst_s = noma_des.pooled(results, "uplink.delay_s", [1])["value"]
    np.testing.assert_allclose(
        worst_s, stored.groupby(KEY, sort=False)["uplink.delay_max_s"].max(), rtol=0.006
    )


def test_a_group_may_be_called_uplink_where_there_is_none():
    named = CELL | {"users": [flow(1e6, "down", name=name, count=2) for name in ("uplink", "other")]}
    results, packets = sweep(named, drops=1), simulate(named).packets
    names = ["uplink.delay_s@1", "uplink.cell_edge_bps"]
    expected = [packets.query("user < 2")["delay_s"].max(), results["uplink.cell_edge_bps"].item()]
    np.testing.assert_allclose(intervals(results, names)["mean"], expected, rtol=0.006)
    for each in results, results.drop(columns="user_rates_bps"):
        assert "uplink: Throughput" in table(each) and "Uplink" not in table(each)
    variants = {"a group": {}, "a direction": {"users.0.name": "senders", "users.0.direction": "up"}}
    with pytest.raises(InputError, match="share its columns with the uplink"):
        sweep(named, variants=variants)
    with pytest.raises(InputError, match="Rename the group"):
        simulate(CELL | {"users": [flow(1e6, "up", name="uplink.fast")]})


def test_capacity_under_bounds_on_both_directions():
    scenario = CELL | {"users": [flow(1e6, "up", count=4, snr_db=10), flow(1e5, "down", snr_db=10)]}
    scenario["uplink"] = {"knows_queues": True}
    # Each user offers 1 Mbit/s, so 6.5 Mbit/s lies between six and seven.
    bounds = {"uplink.offered_bps": 6.5e6, "delay_s@0.5": 0.01}
    assert capacity(scenario, "users.0.count", at_most=bounds, between=(5, 8), drops=1)["value"].item() == 6


def test_only_its_own_directions_overload_fails_a_bound():
    """Ten seconds are never reached in these runs, so overload alone can end the search."""
    scenario = CELL | {"users": [flow(4e6, "up", count=2, snr_db=10), flow(1e5, "down", snr_db=10)]}
    scenario["uplink"] = {"knows_queues": True}
    full_bps = simulate(scenario | {"users": [{"direction": "up", "count": 4, "snr_db": 10}]}).uplink.summary[
        "throughput_bps"
    ]
    search = functools.partial(capacity, scenario, "users.0.count", between=(4, 12), drops=1)
    for name in "uplink.delay_mean_s", "uplink.rate_latency_mean_s":
        assert 0.7 * full_bps < 4e6 * search(at_most={name: 10})["value"].item() < 1.1 * full_bps
    with pytest.warns(RuntimeWarning, match="the uplink is overloaded, and no bound speaks of it"):
        assert search(at_most={"delay_mean_s": 10})["value"].isna().all()


def test_a_bound_on_replies_gets_a_warning():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="only replies"):
        capacity(UPLOAD, "users.0.count", at_most={"delay_mean_s": 0.01})


def test_figures_and_the_report(tmp_path, monkeypatch):
    results = sweep(UP, {KEY: ["pf-noma", "pf-oma"]}, drops=2, out=tmp_path)
    (ax,) = noma_des.figures.pooled_distribution(results, "uplink.rate_latency_s").axes
    curve = next(line for line in ax.get_lines() if line.get_label() == "pf-oma")
    assert ax.get_xlabel() == "Uplink rate latency (ms)"
    assert curve.get_markerfacecolor() == line_style("pf-oma")["markerfacecolor"]
    waits_s = noma_des.pooled(results, "uplink.rate_latency_s", [0])["value"].iloc[1]
    assert min(curve.get_xdata()) == pytest.approx(1e3 * waits_s)

    monkeypatch.setattr(study_page, "_is_worth_drawing", lambda *_: False)
    monkeypatch.setattr(study_page, "picture", lambda figure, caption: figure.axes[0].get_xlabel())
    sections = study_page.study_page(open_study(tmp_path), "study").sections[1:-1]
    assert all(each.title.startswith("Uplink: ") for each in sections)
    drawn = {label for each in sections for label in each.pictures}
    assert {"Uplink delay (ms)", "Uplink rate latency (ms)", "Mean uplink rate of a user (Mbit/s)"} < drawn
