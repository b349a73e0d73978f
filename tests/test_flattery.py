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
