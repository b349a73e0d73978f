"""Rate latency, service gaps and packets left in a queue."""

import itertools
import re

import numpy as np
import pytest
from pytest import approx
from support import cli, steady_link
from support.indicators import run_with
from support.traffic import run_one, run_switched, scripted

import noma_des
from noma_des.analysis import timeline
from noma_des.presentation.overview import overview


def link(*down, ttis=100):
    is_up = np.ones(ttis, bool)
    for first, end in down:
        is_up[first:end] = False
    return is_up


def test_each_burst_into_an_empty_buffer_has_a_rate_latency():
    traffic = scripted([(0, 100), (0.01, 100), (0.012, 100), (0.0495, 100)])
    summary = run_switched(1e6, link((10, 30), (50, 55)), traffic).summary
    waits_s = [0, 0.02, 0.0055]  # the third packet found the second in the buffer
    expected = {"rate_latency_max_s": 0, "service_gap_max_s": 0.02, "oldest_queued_s": 0}
    expected |= {"rate_latency_mean_s": np.mean(waits_s), "rate_latency_p99_s": np.quantile(waits_s, 0.99)}
    assert {key: summary[key] for key in expected} == approx(expected)


def test_a_wait_that_is_open_at_the_end_counts_as_a_lower_bound():
    run = run_switched(1e6, link((10, 100)), scripted([(0, 100), (0.02, 100)]))
    expected = {"rate_latency_mean_s": 0.04, "service_gap_max_s": 0.08, "oldest_queued_s": 0.08}
    for row in (run.summary, run.groups.iloc[0], run.users.iloc[0], run.cells.iloc[0]):
        assert {key: row[key] for key in expected} == approx(expected)
    rows = overview(run).rows
    assert [rows[key][1] for key in (*expected, "delay_max_s")] == ["≥40", "≥80", "80", "≥1"]
    assert "the oldest has waited 80 ms" in run.warnings[0]


def test_a_short_wait_at_the_end_does_not_lower_the_mean():
    run = run_switched(1e6, link((0, 30), (98, 100)), scripted([(0, 100), (0.098, 100)]))
    assert (run.summary["rate_latency_mean_s"], run.summary["rate_latency_p99_s"]) == approx((0.03, 0.03))


def test_a_packet_stuck_since_the_warm_up_is_seen():
    run = run_switched(1e6, link((5, 100)), scripted([(0, 100), (0.01, 100)]), warmup_s=0.05)
    assert (run.summary["oldest_queued_s"], run.summary["service_gap_max_s"]) == approx((0.09, 0.05))
    assert run.indicators.samples("rate_latency_s").censored.tolist() == approx([0.09])
    assert ("oldest_queued_s" in overview(run).rows, len(run.warnings)) == (True, 1)


def test_a_burst_left_in_the_queue_marks_every_delay():
    burst = scripted([(0, 12_500)] * 100)
    cut, whole = run_one(1e6, burst, 1), run_one(1e6, burst, 11)
    assert (cut.summary["delay_max_s"], whole.summary["delay_max_s"]) == approx((1, 10))
    assert cut.indicators.lower_bounds == sorted(
        key for key in cut.summary if re.search(r"delay_[a-z\d]+_s$", key)
    )
    assert (cut.warnings[0].startswith("Packets are still queued: 90 "), whole.warnings) == (True, [])


def test_a_download_s_many_packets_do_not_hide_a_starved_call():
    mbps = np.array([np.full(500, 9), 9 * (np.arange(500) < 400)]).T
    bulk, call = ({"model": "cbr", "rate_bps": rate, "packet_bytes": 125} for rate in (8e6, 2e4))
    run = run_with(mbps, users=[{"traffic": bulk}, {"name": "call", "traffic": call}])
    assert (
        "delay_p99_s" in run.indicators.lower_bounds,
        "call.delay_p99_s" in run.indicators.lower_bounds,
    ) == (
        False,
        True,
    )
    assert any("still queued" in warning for warning in run.warnings)


def test_a_frame_that_has_just_arrived_is_no_cause_for_alarm():
    run = run_one(1e8, scripted([(0, 1500), *[(0.0989, 1500)] * 20]), 0.1)
    assert (run.summary["queued_packets"], run.warnings) == (12, [])


def test_the_last_packet_of_a_healthy_run_is_no_cause_for_alarm():
    run = run_one(1e6, {"model": "cbr", "rate_bps": 5e5, "packet_bytes": 1250}, 0.105)
    assert (run.summary["queued_packets"], run.warnings, run.indicators.lower_bounds) == (1, [], [])


@pytest.mark.parametrize("seed", range(8))
def test_against_the_definitions(seed, monkeypatch):
    monkeypatch.setattr(timeline, "STRIP_VALUES", 300 if seed % 2 else 10**6)
    rng, warmup = np.random.default_rng(seed), 20 * (seed % 3)
    mbps = np.repeat(rng.random((60, 3)) < 0.6, 5, axis=0).astype(int)
    mbps[-30:] = 1
    traffic = {"model": "poisson", "rate_bps": 2e5, "packet_bytes": 200, "stop_s": 0.25}
    run = run_with(mbps, users=[{"count": 3, "traffic": traffic}], warmup_s=warmup / 1e3, seed=seed)
    waits_s, gaps_s = [], []
    for user, packets in run.packets.groupby("user"):
        rates, empty_from_s = run.rates[user].to_numpy(), 0
        waits_s.append([])
        for arrival_s, delivered_s in packets[["arrival_s", "delivered_s"]].to_numpy():
            first = int(np.ceil(arrival_s * 1e3))
            if first >= round(empty_from_s * 1e3) and arrival_s >= warmup / 1e3:
                waits_s[-1].append((first + np.flatnonzero(rates[first:])[0]) / 1e3 - arrival_s)
            empty_from_s = delivered_s
        waiting = ((run.queues[user] > 0) & (rates == 0))[warmup:]
        gaps_s.append(max(sum(ttis) for _, ttis in itertools.groupby(waiting)) / 1e3)
    assert run.users["rate_latency_mean_s"].tolist() == approx([np.mean(each) for each in waits_s])
    assert run.users["service_gap_max_s"].tolist() == approx(gaps_s)
    assert run.summary["rate_latency_p99_s"] == approx(np.quantile(np.concatenate(waits_s), 0.99))


def test_the_terminal_and_a_notebook_show_bounds_and_warnings(tmp_path, monkeypatch):
    group = {"name": "<b>a", "traffic": {"model": "cbr", "rate_bps": 3e6}}
    run = noma_des.simulate(steady_link(1e6, group, {"name": "b"}, duration_s=0.2), tmp_path)
    page = run._repr_html_()
    assert ("<b>a" in page, "&lt;b&gt;a" in page, "<td>≥" in page, "Overload" in page) == (
        False,
        True,
        True,
        True,
    )
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = cli("analyze", tmp_path, "--users", "--cells")
    assert (done.returncode, done.stdout.count(">= marks a lower bound")) == (0, 3)
    assert "warning: Packets are still queued" in done.stderr
