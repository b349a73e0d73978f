"""Prague, BBR and HyStart: against ns-3, and against closed forms."""

import itertools
import math
import shutil

import numpy as np
import pytest
from support import ROOT, assert_same, steady_link
from support.ns3 import assert_agrees, measure, step, tcp
from support.traffic import run_flows, run_one, run_switched, scripted

import noma_des
from noma_des import Acks
from noma_des.traffic.tcp.congestion import cubic, reno
from noma_des.traffic.tcp.prague import prague

BULK, BBR = {"model": "full-buffer"}, {"model": "bbr"}


@noma_des.queue_manager
def at_random(packet, queue, chance=0.01):
    return chance


@pytest.mark.parametrize(
    ("flows", "wait_s", "link", "use", "mean_ms", "p99_ms"),
    [
        ([tcp("prague")], 0.001, {}, 0.93, 0.3, 2),
        ([tcp("prague", 0.03)] * 4, 0.005, {"rate_bps": 2e7}, 0.96, 3.3, 8),
        ([tcp("prague")], 0.005, {"stepping": True}, 0.86, 6.6, 122),
    ],
)
def test_prague_under_a_step_agrees_with_ns3(flows, wait_s, link, use, mean_ms, p99_ms):
    figures, count = measure(flows, step(wait_s), **link), len(flows)
    assert_agrees(figures, use, [mean_ms] * count, [p99_ms] * count, [1 / count] * count)
    assert not figures.loss.any()


def test_prague_and_reno_under_dualpi2_agree_with_ns3_and_share_by_the_closed_form():
    figures = measure([tcp("prague", 0.03), tcp("reno", 0.03)], "dualpi2", 2e7)
    assert_agrees(figures, 0.99, [0.5, 12.3], [1, 24])
    assert 0.4 < figures.shares[0] < 0.65


def test_bbr_leaves_a_steady_link_only_to_probe_the_delay():
    figures = measure([tcp("bbr")], limit_packets=100)
    assert figures.use == pytest.approx(1 - 0.2 / 10, abs=0.005)
    assert figures.p99_ms[0] < 65
    assert not figures.loss.any()
    senders = figures.run.senders
    probes_s = senders["time_s"][(senders["window"] == 4) & (senders["window"].shift() > 4)]
    assert np.diff(probes_s) == pytest.approx([10.3] * 6, abs=0.2)
    cruising = senders.query("time_s > 1 and window > 4")["pacing_rate"] / (0.99 * 1e7 / 12_000)
    assert np.quantile(cruising, [0.02, 0.5, 0.98]) == pytest.approx([0.75, 1, 1.25], rel=0.03)


def test_bbr_on_a_stepping_link_agrees_with_ns3():
    assert_agrees(measure([tcp("bbr")], limit_packets=300, stepping=True), 0.93, [53], [297])


def test_bbr_takes_a_shallow_queue_from_reno():
    assert measure([tcp("bbr"), tcp("reno")], limit_packets=16).shares[0] > 0.8


@pytest.mark.parametrize(
    ("model", "chance", "window"),
    [("prague", 0.03, 2 / 0.03), ("prague", 0.08, 2 / 0.08), ("reno", 0.005, 1.22 / math.sqrt(0.005))],
)
def test_the_window_under_random_signals(model, chance, window):
    buffer = {"manager": {"model": at_random, "chance": chance}}
    run = run_one(1e9, BULK, 30, transport={"model": model, "rtt_s": 0.025}, buffer=buffer)
    assert run.senders.query("time_s > 5")["window"].mean() == pytest.approx(window, rel=0.15)


def heard(now_s, window, acked, rtt_s, **fields):
    acks = Acks(now_s, window, acked, 0, 0, 0, rtt_s, rtt_s, rtt_s, False, False, True, lowest_rtt_s=rtt_s)
    return acks._replace(**fields)


def test_prague_cuts_once_a_round_and_on_a_short_path_grows_as_on_one_of_25_ms():
    control = prague(100)
    next(control)
    assert control.send(heard(0, 100, 10, 0.005, marked=10)) == 50  # alpha starts at 1
    assert control.send(heard(0.02, 50, 10, 0.005, marked=5)) == pytest.approx(50 + 5 / 50 / 5**2)
    alpha = 1 + (10 / 15 - 1) / 16
    assert control.send(heard(0.025, 50, 5, 0.005, marked=5)) == pytest.approx(50 * (1 - alpha / 2))
    assert control.send(heard(0.03, 20, 5, 0.005, lost=1, is_congested=True, may_grow=False)) == 10


def test_a_scalable_flows_repeats_are_marked_and_a_classic_ones_are_dropped():
    def repeats(model):
        buffer = {"limit_packets": 1, "manager": {"model": at_random, "chance": 1}}
        file, transport = (
            {"model": "file", "file_bytes": 3000},
            {"model": model, "ecn": True, "pacing": False},
        )
        return run_one(1e7, file, 0.5, transport=transport, buffer=buffer).packets["outcome"].tolist()

    assert repeats("prague") == ["delivered", "overflow", "delivered"]
    assert repeats("reno")[:2] == ["delivered", "overflow"]
    assert "delivered" not in repeats("reno")[2:]


def test_bbr_is_back_at_the_links_rate_just_after_an_outage():
    run = run_switched(1e7, [1] * 2000 + [0] * 1000 + [1] * 1000, BULK, transport=BBR)
    assert run.senders["timeouts"].max() >= 1
    assert run.rates[0][3000:].mean() > 0.97e7


def test_bbr_keeps_its_rate_through_a_trickle_and_a_pause():
    drips = [(2 + 0.05 * n, 100) for n in range(40)]
    run = run_one(1e8, scripted([(0, 2e7), *drips, (15, 1.5e6)]), 16, transport=BBR)
    assert run.messages["delay_s"].iloc[-1] == pytest.approx(0.02 + 8 * 1.5e6 / 1e8, rel=0.05)


def test_each_bbr_flow_enters_its_cycle_at_a_place_of_its_own_but_never_draining():
    def first_probe_s(seed):
        scenario = steady_link(1e7, {"transport": BBR}, duration_s=1.3, seed=seed)
        senders = noma_des.simulate(scenario).senders
        after = senders[senders["pacing_rate"].idxmin() :].query("pacing_rate > 400")
        assert after["pacing_rate"].iloc[0] > 800
        return after.query("pacing_rate > 1000")["time_s"].iloc[0]

    times_s = [first_probe_s(seed) for seed in (*range(8), 0)]
    assert len(set(times_s)) > 2
    assert times_s[0] == times_s[-1]


@pytest.mark.filterwarnings("ignore:.*the ramp marks only scalable flows")
@pytest.mark.parametrize("model", ["prague", "bbr"])
def test_a_users_copy_gives_the_same_numbers(model, tmp_path):
    source = shutil.copy(ROOT / f"noma_des/traffic/tcp/{model}.py", tmp_path / "mine.py")
    assert "noma_des." not in source.read_text()
    buffer = {"manager": step(0.005)}
    runs = (
        run_one(1e7, BULK, 2, transport={"model": m}, buffer=buffer) for m in (model, f"{source}:{model}")
    )
    assert_same(*runs)


@pytest.mark.parametrize("model", ["reno", "cubic"])
def test_hystart_spares_a_deep_queue_and_the_file_loads_as_soon(model):
    plain, early, careful = (
        run_one(
            1e7, {"model": "file", "file_bytes": 5e6}, 4.2, transport={"model": model, "hystart": way}
        ).summary
        for way in (False, True, "++")
    )
    assert plain["delay_mean_s"] == pytest.approx(0.97, abs=0.01)
    assert early["delay_mean_s"] == pytest.approx(0.09, abs=0.02)
    assert early["delay_mean_s"] < careful["delay_mean_s"] < plain["delay_mean_s"] / 3
    assert plain["file_load_time_s"] == early["file_load_time_s"] == careful["file_load_time_s"]


@pytest.mark.parametrize("control", [reno, cubic])
@pytest.mark.parametrize(
    ("hystart", "acked", "rtts_ms", "growths"),
    [
        (True, 8, [40, 44.9, 50.6, 51], [1, 1, 0, 0]),  # an eighth
        (True, 8, [8, 11.9, 16], [1, 1, 0]),  # at least 4 ms
        (True, 8, [400, 415, 431.1], [1, 1, 0]),  # at most 16 ms
        (True, 7, [40, 80, 160], [1, 1, 1]),  # too few samples
        ("++", 8, [40] + [50] * 6, [1] + [0.25] * 5 + [0]),
        ("++", 8, [40, 50, 50, 49, 49], [1, 0.25, 0.25, 1, 1]),
    ],
)
def test_hystart_follows_rfc_9406(control, hystart, acked, rtts_ms, growths):
    sender = control(1000, hystart)
    windows = [next(sender)]
    for rtt_ms in rtts_ms:
        windows.append(sender.send(heard(0, windows[-1], acked, rtt_ms / 1e3, starts_round=True)))
    assert [(b - a) / acked for a, b in itertools.pairwise(windows)] == pytest.approx(growths, abs=0.01)


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize(
    ("transports", "manager", "warning"),
    [
        (
            [{"model": "prague"}],
            None,
            "'prague' steers by marks, and gets none, since its buffer has no manager",
        ),
        ([{"model": "prague", "ecn": False}], "ramp", "gets none, since ecn is false"),
        ([{"model": "prague"}, {}], "codel", "crowds out any classic sender"),
        ([{"model": "prague"}, {}], "fq-codel", None),
        ([{"model": "prague"}], "codel", None),
        ([{"ecn": True}], "ramp", "ecn has no effect, since the ramp marks only scalable flows"),
        ([{"ecn": True}], "codel", None),
        ([{"ecn": False}, BBR], None, None),
        ([BBR | {"hystart": True}], None, "hystart has no effect, since 'bbr' lacks it"),
    ],
)
def test_a_sender_that_does_not_suit_its_queue_is_warned_of(transports, manager, warning):
    flows = [{"transport": transport} for transport in transports]
    run = run_flows(1e7, flows, 0.01, buffer={"manager": manager and {"model": manager}})
    assert [warning in text for text in run.warnings if ".transport" in text] == [True] * bool(warning)
