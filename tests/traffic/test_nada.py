"""The video call: NADA's closed forms, its authors' figures, and the bit rate beside its frames."""

import functools
import warnings

import numpy as np
import pytest
from support import steady_link
from support.traffic import run_flows, run_one

import noma_des
from noma_des.presentation.overview import overview

CALL = {"model": "nada", "rtt_s": 0.1}
QUEUE = {"limit_bytes": 22_500}  # 300 ms at 0.6 Mbit/s


@functools.cache
def settled(rate_bps, max_rate_bps):
    return run_one(rate_bps, CALL | {"max_rate_bps": max_rate_bps}, 40, 25, buffer=QUEUE)


@pytest.mark.parametrize(("rate_bps", "max_rate_bps"), [(6e5, 1.5e6), (1e6, 4e6)])
def test_it_settles_at_the_links_rate_with_the_wait_of_the_closed_form(rate_bps, max_rate_bps):
    run = settled(rate_bps, max_rate_bps)
    delivered = run.packets.query("outcome == 'delivered'")
    waits_s = delivered.delay_s.rolling(15).min()[delivered.arrival_s > 25] - delivered.delay_s.min()
    assert waits_s.mean() == pytest.approx(0.01 * max_rate_bps / rate_bps, abs=0.001)
    assert run.summary["call_bitrate_bps"] == pytest.approx(rate_bps, rel=0.01)
    assert run.records("nada").query("time_s > 25").bitrate_bps.mean() == pytest.approx(rate_bps, rel=0.01)


def test_a_steady_link_agrees_with_its_authors():
    packets = settled(6e5, 1.5e6).packets.query("outcome == 'delivered' and arrival_s > 25")
    assert (packets.delay_s - 8 * packets.size_bytes / 6e5).mean() == pytest.approx(0.025, abs=0.003)


def test_case_5_1_of_rfc_8867_agrees_with_its_authors():
    phases_s = np.array([40, 20, 20, 20])
    snr = 2 ** np.repeat([1, 2.5, 0.6, 1], 1000 * phases_s) - 1
    caller = {"traffic": CALL | {"mtu_bytes": 1000}, "buffer": QUEUE}
    run = noma_des.simulate(steady_link(1e6, channel={"replay": snr.reshape(-1, 1, 1)}, users=[caller]))
    packets = run.packets.query("outcome == 'delivered'")
    bits = np.bincount(np.digitize(packets.arrival_s, phases_s.cumsum()), 8 * packets.size_bytes)
    assert bits / phases_s / 1e6 == pytest.approx([0.90, 1.48, 0.44, 0.94], rel=0.08)
    assert packets.query("60 < arrival_s < 80").delay_s.quantile(0.99) == pytest.approx(0.293, rel=0.08)


@pytest.mark.parametrize(("ecn", "penalty_s", "share"), [(False, 0.01, 0.02), (True, 0.002, 0.04)])
def test_losses_and_marks_count_as_delay(ecn, penalty_s, share):
    """Where rises meet falls, the congestion is 10 ms x max / rate. A long queue keeps off the fast rise."""

    @noma_des.queue_manager(memory=["count"])
    def evenly(packet, queue):
        queue.count += 1
        return 1.0 if queue.count % round(1 / share) == 0 else 0.0

    call = CALL | {"max_rate_bps": 6e6, "start_rate_bps": 1.5e6, "ecn": ecn}
    buffer = {"manager": {"model": evenly, "compiled": False}}
    rows = run_one(4e7, call, 8, buffer=buffer).records("nada").query("time_s > 6")
    assert rows.congestion_s.mean() == pytest.approx(penalty_s * (share / 0.01) ** 2, rel=0.1)


def test_a_frame_counts_from_the_send_and_a_free_link_gives_the_highest_rate():
    run = run_one(1e8, {"model": "nada", "start_rate_bps": 1.44e6, "max_rate_bps": 1.44e6}, 2)
    way_s = 0.02 + 4 / 5 / 30  # half the round trip, and the last of five packets
    assert run.messages.delay_s.dropna().between(way_s + 0.001, way_s + 0.002).all()
    assert run.summary["call_bitrate_bps"] == pytest.approx(1.44e6, rel=0.02)
    assert (run.summary["xr_satisfied"], run.warnings) == (1, [])


def test_calls_that_start_together_are_not_in_step():
    run = noma_des.simulate(steady_link(1e8, {"count": 20, "traffic": CALL}, duration_s=0.4))
    frames_s, reports_s = run.messages.groupby("user").sent_s, run.records("nada").groupby("user").time_s
    assert np.ptp(frames_s.min()) > 0.7 / 30
    assert np.ptp((reports_s.min() - frames_s.min()) % 0.1) > 0.07


def test_it_yields_to_tcp_in_a_shared_queue_and_that_is_not_hidden():
    def beside_cubic(**call):
        flows = [{"name": "call", "traffic": {"model": "nada", "start_rate_bps": 1.5e6}} | call]
        return run_flows(4e6, [*flows, {"name": "bulk", "transport": {}}], 6, buffer={"limit_bytes": 50_000})

    shared, apart = beside_cubic(delay_budget_s=0.3), beside_cubic(priority=0)
    assert shared.summary["call_bitrate_bps"] < 5e5 < 1.4e6 < apart.summary["call_bitrate_bps"]
    assert any(note.startswith("Calls had a low bit rate: 1 of flow 'call'") for note in shared.warnings)
    assert not any("low bit rate" in note for note in apart.warnings)
    _, rows, notes = overview(shared)
    (mark,) = (note.split()[0] for note in notes if "Read its bit rate" in note)
    assert mark in rows["xr_satisfied"][0]
    assert rows["call_bitrate_bps"][1] == rows["call_bitrate_bps"][2] != "-"
    assert "at a mean bit rate of 0." in str(shared.why())


def test_the_bit_rate_counts_only_whole_frames_and_only_calls():
    fixed = {"model": "nada", "min_rate_bps": 1.5e6}
    groups = (
        {"traffic": fixed, "buffer": {"limit_bytes": 6000}},
        {"traffic": {"model": "xr", "rate_bps": 1e5}},
    )
    run = noma_des.simulate(steady_link(1.5e6, *groups, duration_s=2))
    whole = run.messages.query("user == 0 and outcome == 'delivered' and sent_s < 1.85")
    assert run.summary["call_bitrate_bps"] == pytest.approx(8 * whole.size_bytes.sum() / 1.85)
    assert 0 < run.summary["call_bitrate_bps"] < 0.9 * run.flows.goodput_bps[0]
    assert np.isnan(run.flows.call_bitrate_bps[1])
    assert "call_bitrate_bps" not in run_one(1e6, groups[1]["traffic"], 0.1).summary


@pytest.mark.usefixtures("without_workers")
def test_a_capacity_of_calls_says_what_bit_rate_it_takes():
    def search(**more):
        scenario = steady_link(2e6, {"traffic": {"model": "nada", "start_rate_bps": 4e5}}, duration_s=1.5)
        bounds = {"xr_frames_in_budget": 0.8} | more
        with warnings.catch_warnings(record=True, action="always") as notes:
            found = noma_des.capacity(scenario, "users.0.count", at_least=bounds, drops=1, jobs=1)
        return found.value[0], any("Bound call_bitrate_bps" in str(note.message) for note in notes)

    (loose, is_told), (strict, is_told_again) = search(), search(call_bitrate_bps=4.2e5)
    assert (loose > strict, is_told, is_told_again) == (True, True, False)


@pytest.mark.parametrize("keys", [{"max_rate_bps": 1e5}, {"start_rate_bps": 2e6}])
def test_rates_out_of_order_are_refused(keys):
    with pytest.raises(noma_des.InputError, match="rising order"):
        run_one(1e6, CALL | keys, 0.1)
