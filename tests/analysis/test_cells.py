"""Outage, energy, the window of gini_long, and results by cell."""

import numpy as np
import pytest
from pytest import approx
from support import steady_link
from support.indicators import run_with
from support.traffic import run_one, run_switched, scripted

import noma_des
from noma_des.presentation.overview import overview
from noma_des.studies.tables import usual_indicators


def test_outage_is_the_share_of_ttis_below_the_target():
    mbps, users = [[1, 1], [2, 0], [3, 5], [0, 5]], [{"target_rate_bps": 2e6}, {}]
    own = run_with(mbps, users=users)
    assert own.users["rate_outage"].tolist() == approx([0.5, np.nan], nan_ok=True)
    common = run_with(mbps, users=users, indicators={"outage_rate_bps": 3e6})
    assert (own.summary["rate_outage"], common.summary["rate_outage"]) == (2 / 4, 5 / 8)
    assert "rate_outage" not in run_with(mbps).summary


def test_outage_follows_a_target_that_changes():
    def promote(env, cell):
        yield env.timeout(0.007)
        cell.users[0].target_rate_bps = 2e6

    scenario = steady_link(1e6, {"target_rate_bps": 1e6}, duration_s=0.01)
    assert noma_des.simulate(scenario, processes=[promote]).summary["rate_outage"] == approx(0.3)


def test_a_user_who_got_all_its_data_is_not_in_outage():
    run = run_switched(1e6, np.arange(10) != 0, scripted([(0, 300)]), target_rate_bps=2e6)
    assert run.summary["rate_outage"] == approx(0.3)  # one TTI of nothing and two full ones, but not the last


def test_bits_per_joule():
    light = {"model": "cbr", "rate_bps": 1e5, "packet_bytes": 125}  # on the air in one TTI of ten
    watts = 10**4.6 / 1e3
    for traffic in ({}, light):
        assert run_one(1e6, traffic, 0.1).summary["bits_per_joule"] == approx(1e6 / watts)
    scenario = steady_link(1e6, {"traffic": light}, duration_s=0.1, indicators={"overhead_power_w": 5})
    assert noma_des.simulate(scenario).summary["bits_per_joule"] == approx(1e5 / (watts / 10 + 5))


def test_a_special_tti_spends_power_only_while_it_sends():
    link = {"tdd_pattern": "DSU", "special_downlink_share": 0.25}
    summary = noma_des.simulate(steady_link(1e6, {}, link=link, duration_s=0.03)).summary
    assert (summary["throughput_bps"], summary["bits_per_joule"]) == approx((1.25e6 / 3, 1e6 / 10**1.6))


def test_uplink_ttis_are_not_spare_capacity():
    summary = noma_des.simulate(steady_link(1e6, {}, duration_s=0.1, link={"tdd_pattern": "DDDSU"})).summary
    assert summary["cell_use"] == 1


def test_gini_long_can_keep_its_window_when_the_scheduler_s_changes():
    def gini_long(window_ttis, **settings):
        return run_with([[1, 0], [0, 1]] * 4, scheduler={"window_ttis": window_ttis}, **settings).summary[
            "gini_long"
        ]

    assert [gini_long(window) for window in (1, 2)] == [0.5, 0]
    assert [gini_long(window, indicators={"window_ttis": 1}) for window in (1, 2)] == [0.5, 0.5]


def test_one_cell_is_the_whole_run():
    run = run_with([[1, 2, 3]] * 3)
    assert run.cells.iloc[0].dropna().to_dict().items() - {("users", 3)} <= run.summary.items()
    assert (run.handovers.empty, run.users["cell"].tolist(), "handovers" in run.summary) == (
        True,
        [0] * 3,
        False,
    )


@pytest.fixture(scope="module")
def network():
    group = {"count": 20, "mobility": {"speed_kmh": 300}, "traffic": {"model": "cbr", "rate_bps": 2e5}}
    return noma_des.simulate(
        {
            "preset": "3gpp-umi",
            "network": {"sites": 7, "indoor_share": 0},
            "cell": {"subbands": 4},
            "handover": {"hysteresis_db": 0.5, "time_to_trigger_s": 0},
            "scheduler": {"policy": "pf-oma"},
            "log": {"grants": True},
            "users": [group],
            "duration_s": 1.5,
            "warmup_s": 0.3,
        }
    )


def test_each_cell_has_the_bits_and_subbands_that_it_sent(network):
    grants = network.grants.query("tti >= 300")
    served = grants.drop_duplicates(["tti", "user"])
    rates = network.rates.to_numpy()[served["tti"], served["user"]]
    assert network.cells["throughput_bps"].tolist() == approx(np.bincount(served["cell"], rates, 21) / 1200)
    assert network.cells["cell_use"].tolist() == approx(np.bincount(grants["cell"], minlength=21) / 4800)
    assert network.summary["cell_use"] == approx(network.cells["cell_use"].mean())
    assert network.cells["users"].tolist() == np.bincount(network.users["cell"], minlength=21).tolist()


def test_spectral_efficiency_is_for_each_cell(network):
    assert network.summary["spectral_efficiency"] == approx(20 * 2e5 / 21 / 20e6, rel=0.05)
    assert network.cells["spectral_efficiency"].tolist() == approx(network.cells["throughput_bps"] / 20e6)


def test_spectral_efficiency_counts_overhead_and_all_time():
    users = [
        {"snr_db": 10 * np.log10(15)},
        {"snr_db": 10 * np.log10(3), "direction": "up"},
    ]  # 4 and 2 bit/s/Hz
    scenario = {"duration_s": 0.04, "warmup_s": 0.02, "cell": {"subbands": 1}, "channel": {"fading": "none"}}
    scenario |= {"link": {"tdd_pattern": "DDDU", "overhead": 0.2}, "uplink": {"knows_queues": True}}
    run = noma_des.simulate(scenario | {"users": users})
    assert run.summary["spectral_efficiency"] == approx(4 * 0.8 * 3 / 4)
    assert run.uplink.summary["spectral_efficiency"] == approx(2 * 0.8 / 4)


@pytest.mark.parametrize(("settings", "is_shown"), [({}, False), ({"network": {"sites": 1}}, True)])
def test_spectral_efficiency_is_shown_only_for_a_network(settings, is_shown, without_workers):
    scenario = {"duration_s": 0.005, "cell": {"subbands": 2}} | settings
    results = noma_des.sweep(scenario, drops=2)
    assert results["spectral_efficiency"].min() > 0
    assert ("spectral_efficiency" in usual_indicators(results)) == is_shown
    assert ("spectral_efficiency" in overview(noma_des.simulate(scenario)).rows) == is_shown


def test_handovers_are_counted_after_the_warm_up(network):
    measured = network.handovers.query("time_s >= 0.3")
    assert 0 < measured["is_ping_pong"].sum() < len(measured) < len(network.handovers)
    assert network.summary["ping_pongs"] == measured["is_ping_pong"].sum()
    assert network.users["handovers"].tolist() == np.bincount(measured["user"], minlength=20).tolist()
    firsts = network.handovers.groupby("user")["from_cell"].first()
    assert firsts.tolist() == network.users["cell"][firsts.index].tolist()


def test_what_handovers_do_to_delay(network):
    packets, hit = network.packets.fillna({"ended_s": 1.5}), set()
    for handover in network.handovers.itertuples():
        own = packets[packets["user"] == handover.user]
        own = own[(own["arrival_s"] < handover.time_s + 0.04 - 1e-12) & (own["ended_s"] > handover.time_s)]
        assert handover.delay_max_s == approx((own["ended_s"] - own["arrival_s"]).max(), nan_ok=True)
        hit |= set(own.index)
    delay_s = packets.loc[sorted(hit)].query("arrival_s >= 0.3")["delay_s"].mean()
    assert network.summary["handover_delay_mean_s"] == approx(delay_s, rel=0.05)
    assert network.summary["handover_delay_mean_s"] >= delay_s - 1e-12 > network.summary["delay_mean_s"]
