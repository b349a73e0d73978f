"""Light load and overload are told apart from results."""

import pytest
from pytest import approx
from support import steady_link
from support.traffic import run_one, scripted

import noma_des
from noma_des.core import limits


def cbr(rate_bps, **keys):
    return {"model": "cbr", "rate_bps": rate_bps, "packet_bytes": 1250} | keys


def test_light_load_is_named_as_the_limit():
    run = run_one(10e6, cbr(1e6), 1)
    assert [run.summary[key] for key in ("offered_bps", "throughput_bps", "cell_use")] == approx(
        [1e6, 1e6, 0.1]
    )
    assert (run.summary["load_limited"], run.summary["overloaded"], run.warnings) == (True, False, [])


def test_a_full_buffer_takes_what_the_others_leave():
    run = noma_des.simulate(steady_link(10e6, {"traffic": cbr(1e6)}, {}))
    assert run.users["mean_rate_bps"].tolist() == approx([1e6, 9e6], rel=0.01)
    assert not run.summary["load_limited"]


def test_an_endless_download_is_not_limited_by_the_load_even_if_it_leaves_room():
    download = {"transport": {"model": "reno"}, "buffer": {"limit_bytes": 6000}}
    summary = noma_des.simulate(steady_link(10e6, download, duration_s=4, warmup_s=1)).summary
    assert summary["cell_use"] < 0.9 and summary["packet_loss_rate"] < 0.01
    assert not summary["load_limited"]


def test_a_network_is_not_limited_by_the_load_while_one_cell_is_full():
    reader = {"traffic": {"model": "ftp2", "mean_reading_s": 1e-6, "file_bytes": 50_000}}
    scenario = {"duration_s": 0.5, "network": {"sites": 1}, "cell": {"bandwidth_hz": 1e6, "subbands": 1}}
    run = noma_des.simulate(scenario | {"users": [reader]})
    assert run.summary["cell_use"] < 0.4 < 0.95 < run.cells["cell_use"].max()
    assert (run.summary["overloaded"], run.summary["load_limited"]) == (False, False)


def test_10_mbit_into_5_leaves_10_queued():
    run = run_one(5e6, cbr(10e6), 2)
    assert (8 * run.summary["queued_bytes"], run.summary["queued_packets"]) == (10_000_000, 1000)
    assert (run.summary["overloaded"], run.summary["load_limited"]) == (True, False)
    assert "1,000 packets are still queued" in run.warnings[0]


@pytest.mark.parametrize(
    ("traffic", "buffer"),
    [
        (cbr(5.5e6), {}),
        (cbr(10e6), {"limit_bytes": 10_000}),
        (cbr(10e6), {"deadline_s": 0.02}),
        (cbr(10e6, start_s=0.7), {}),
        (cbr(10e6, stop_s=0.3), {}),
    ],
)
def test_overload_is_seen_behind_drops_and_in_part_of_a_run(traffic, buffer):
    assert run_one(5e6, traffic, 1, buffer=buffer).summary["overloaded"]


@pytest.mark.parametrize("duration_s", [0.01, 0.023, 0.05, 0.101, 1])
@pytest.mark.parametrize(
    "traffic",
    [cbr(5e6), cbr(4.9e6, packet_bytes=1700), scripted([(0, 10**6)]), {"model": "ftp2", "file_bytes": 10**6}],
)
def test_a_busy_link_that_keeps_up_is_not_overloaded(traffic, duration_s):
    assert not run_one(5e6, traffic, duration_s).summary["overloaded"]


@pytest.mark.parametrize("duration_s", [0.09, 0.1, 0.11, 0.12, 0.13])
def test_downloads_that_follow_one_another_are_no_overload(duration_s):
    traffic = {"model": "ftp2", "file_bytes": 16_400, "mean_reading_s": 0}
    assert not run_one(5e6, traffic, duration_s).summary["overloaded"]


@pytest.mark.parametrize("traffic", [cbr(1e9), {"model": "ftp2", "file_bytes": 10**12}])
def test_a_queue_without_end_is_refused(traffic, monkeypatch):
    monkeypatch.setattr(limits, "QUEUED_PACKETS", 60_000)
    with pytest.raises(
        noma_des.InputError, match=r"users.0.traffic: .* limit of 60,000 packets. Lower the load"
    ):
        run_one(5e6, traffic, 1)


def test_errors_on_the_air_are_no_overload_though_repeats_keep_the_queue_from_emptying():
    link = {"rate_model": "nr-64qam", "block_errors": True, "harq_retransmissions": 1, "report_error_db": 12}
    user = {"snr_db": 10, "traffic": cbr(2e5, packet_bytes=25)}
    run = noma_des.simulate(steady_link(1e7, user, duration_s=0.2, link=link | {"harq_round_trip_ttis": 30}))
    assert run.queues[100:].to_numpy().all() and run.summary["packet_loss_rate"] > 0.05
    assert not run.summary["overloaded"]
    assert any("chiefly by errors on the air" in text for text in run.warnings)


@pytest.mark.parametrize("seed", range(10))
def test_data_on_its_way_from_a_server_is_no_overload(seed):
    stream = {
        "traffic": {"model": "poisson", "rate_bps": 2e5, "packet_bytes": 50},
        "transport": {"initial_window": 50},
    }
    assert not noma_des.simulate(steady_link(1e7, stream, duration_s=0.6, seed=seed)).summary["overloaded"]


@pytest.mark.parametrize("key", ["send_processing_s", "receive_processing_s"])
@pytest.mark.parametrize(("offered_bps", "duration_s"), [(2e5, 0.4), (2e6, 1)])
def test_what_is_being_processed_is_no_backlog(key, offered_bps, duration_s):
    user = {"traffic": {"model": "cbr", "rate_bps": offered_bps, "packet_bytes": 100}}
    run = noma_des.simulate(steady_link(1e6, user, link={key: 0.3}, duration_s=duration_s))
    assert run.summary["overloaded"] == (offered_bps > 1e6)


@pytest.mark.parametrize("offset_s", [0, 0.05, 0.11])
def test_a_sleeping_users_backlog_is_no_excess_load(offset_s):
    user = {
        "traffic": cbr(1e5, packet_bytes=125),
        "drx": {"cycle_s": 0.16, "on_s": 0.03, "offset_s": offset_s},
    }
    summary = noma_des.simulate(steady_link(1e6, user, duration_s=2)).summary
    assert (summary["excess_load_bps"], summary["load_limited"]) == (0, True)
    user["traffic"] = cbr(3e5, packet_bytes=125)
    summary = noma_des.simulate(steady_link(1e6, user, duration_s=2)).summary
    assert summary["excess_load_bps"] == approx(3e5 - 1e6 * 0.03 / 0.16, rel=0.01)


def test_a_download_that_sleep_holds_back_is_not_limited_by_its_load():
    user = {"traffic": {"model": "file", "file_bytes": 1e6}, "drx": {"cycle_s": 0.1, "on_s": 0.01}}
    assert not noma_des.simulate(steady_link(1e6, user)).summary["load_limited"]
