"""A worse system must not get a better figure by dropping, delaying, starving or never finishing."""

import numpy as np
import pytest
from pytest import approx
from support import steady_link
from traffic_support import run_one, run_switched, scripted

import noma_des


def warned(run, words):
    return any(words in warning for warning in run.warnings)


def test_a_file_that_lost_a_packet_scores_nothing():
    files = {"model": "ftp3", "file_bytes": 50_000, "files_per_s": 20}
    whole, lossy = (run_one(1e7, files, 1, buffer=buffer) for buffer in ({}, {"limit_bytes": 10_000}))
    assert whole.summary["file_throughput_bps"] > 1e6
    assert (lossy.summary["file_throughput_bps"], lossy.summary["files_unfinished"]) == (0, 1)
    assert not lossy.indicators.samples("file_throughput_bps").values.any()
    assert (warned(whole, "never complete"), warned(lossy, "never complete")) == (False, True)


def test_losing_the_slow_files_does_not_shorten_the_load_time():
    files = {"model": "ftp3", "file_bytes": 50_000, "files_per_s": 20, "stop_s": 1}
    run = run_one(1e7, files, 2, buffer={"limit_bytes": 60_000})
    by_file = run.packets.groupby("message")["delay_s"]
    span_s = by_file.max().where(by_file.count() == by_file.size(), np.inf)
    assert 0 < np.isinf(span_s).mean() < 1
    assert run.summary["file_throughput_bps"] == approx((400_000 / span_s).mean())
    assert run.summary["file_load_time_s"] is None


def test_a_late_packet_is_lost_to_the_listener():
    run = run_switched(1e6, np.arange(3000) % 1000 < 800, {"model": "voip", "stop_s": 2.5})
    delay_s = run.packets["delay_s"]
    late_percent, mouth_to_ear_ms = 100 * (delay_s > 0.05).mean(), 100 + 1e3 * delay_s[delay_s <= 0.05].mean()
    rating = 93.2 - 0.024 * mouth_to_ear_ms - 5 - 90 * late_percent / (late_percent + 10)
    assert (late_percent > 5, run.summary["packet_loss_rate"]) == (True, 0)
    assert run.summary["voice_mos"] == approx(
        1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating)
    )


def test_losing_the_slowest_speech_does_not_help_under_a_long_budget():
    link = 1e6, np.arange(4000) % 2000 > 1500, {"model": "voip", "codec": "g.711", "stop_s": 1.6}
    slow = run_switched(*link, delay_budget_s=2).summary["voice_mos"]
    lossy = run_switched(*link, delay_budget_s=2, buffer={"deadline_s": 0.3}).summary["voice_mos"]
    assert lossy <= slow
