"""A user counts only while it is present."""

import numpy as np
import pytest
from pytest import approx
from support import steady_link
from support.indicators import gini, run_with
from support.traffic import run_one, scripted

import noma_des


def test_late_joiners_get_the_rate_that_they_ask_for():
    cbr = {"model": "cbr", "rate_bps": 1e6, "packet_bytes": 125}
    users = [{"snr_db": 20, "traffic": cbr | {"start_s": n / 10}} for n in range(4)]
    run = noma_des.simulate({"duration_s": 0.4, "users": users})
    assert run.users[["mean_rate_bps", "offered_bps"]].to_numpy() == approx(1e6)
    expected = {"jain": 1, "gini_long": 0, "gini_short": 0, "cell_edge_bps": 1e6, "log_utility": 0}
    expected |= {"smoothing_buffer_bits": 0, "throughput_bps": 2.5e6}
    assert {key: run.summary[key] for key in expected} == approx(expected, abs=1e-9)


def test_a_user_who_stops_is_present_until_its_queue_is_empty():
    run = run_one(1e6, scripted([(0, 25_000)], stop_s=0.01), 1)
    assert run.users["mean_rate_bps"][0] == approx(1e6)
    assert run.users["queue_mean_bytes"][0] == 25_000


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
def test_a_user_who_never_comes_changes_no_indicator():
    alone = run_with([[1, 3]] * 5).summary
    run = run_with([[1, 3, 2]] * 5, users=[{"count": 2}, {"traffic": {"start_s": 9}}])
    of_a_wider_band = {
        "cell_use": 2 / 3,
        "load_limited": False,
        "mean_power_w": 2 / 3 * alone["mean_power_w"],
        "bits_per_joule": 1.5 * alone["bits_per_joule"],
        "spectral_efficiency": alone["spectral_efficiency"] / 1.5,
    }
    assert run.summary == approx(alone | of_a_wider_band)
    assert np.isnan(run.users["mean_rate_bps"][2])


def test_users_of_a_trace_come_when_their_offset_says(tmp_path):
    (path := tmp_path / "t.csv").write_text("time_s,bytes\n0,125\n0.001,125\n")
    traffic = {"model": "trace", "path": str(path), "loop": True, "offset_s": 0.05}
    run = noma_des.simulate({"duration_s": 0.1, "users": [{"count": 2, "snr_db": 20, "traffic": traffic}]})
    assert run.users["mean_rate_bps"].tolist() == approx([1e6, 1e6])


def test_bits_that_are_decoded_after_the_stop_count():
    link = {"block_errors": True, "harq_retransmissions": 3, "report_delay_s": 0.005}
    run = noma_des.simulate({"duration_s": 0.1, "link": link, "users": [{"traffic": {"stop_s": 0.03}}]})
    assert run.rates[0][30:].any()
    assert run.summary["throughput_bps"] == approx(run.rates[0].mean())


def test_a_silent_user_is_present():
    silent = {"traffic": {"model": "poisson", "rate_bps": 1e-3}}
    summary = noma_des.simulate(steady_link(1e6, {}, silent, duration_s=0.01)).summary
    assert (summary["jain"], summary["gini_short"]) == approx((0.5, 0.5))


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("seed", range(12))
def test_against_the_definitions(seed, monkeypatch):
    for module in ("timeline", "rates"):
        monkeypatch.setattr(f"noma_des.analysis.{module}.STRIP_VALUES", 70 if seed % 2 else 10**6)
    rng, ttis, warmup, window = np.random.default_rng(seed), 30, seed % 3, 4
    spans = [(0, 99), *((first, first + rng.integers(4, 25)) for first in rng.integers(0, 20, 4))]
    users = [{"traffic": {"start_s": first / 1e3, "stop_s": end / 1e3}} for first, end in spans]
    mbps = rng.integers(0, 4, (ttis, 5))
    run = run_with(mbps, users=users, warmup_s=warmup / 1e3, scheduler={"window_ttis": window})
    present = np.array([[first <= tti < end for first, end in spans] for tti in range(warmup, ttis)])
    rates = 1e6 * mbps[warmup:]
    own = [rates[present[:, user], user] for user in range(5)]

    def mean_gini(length):
        parts = [slice(first, first + length) for first in range(0, len(rates) - length + 1, length)]
        means = [rates[part].mean(axis=0)[present[part].all(axis=0)] for part in parts]
        return np.mean([gini(each) for each in means if each.any()])

    assert run.users["mean_rate_bps"].tolist() == approx([each.mean() for each in own])
    assert run.users["zero_rate_share"].tolist() == approx([(each == 0).mean() for each in own])
    swings = [np.ptp(np.cumsum(each - each.mean())) / 1e3 for each in own]
    assert run.users["smoothing_buffer_bits"].tolist() == approx(swings)
    assert run.summary["zero_rate_share"] == approx((rates[present] == 0).mean())
    assert (run.summary["gini_short"], run.summary["gini_long"]) == approx((mean_gini(1), mean_gini(window)))
