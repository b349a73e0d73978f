"""What the sender does for any congestion control: pacing, delivery rates and the tail loss probe."""

import json
import math
import re

import numpy as np
import pytest
from support import assert_same, steady_link
from support.random_scenarios import assert_possible
from support.traffic import assert_balanced, run_one, run_switched, scripted

import noma_des

BULK, PROBE = {"model": "full-buffer"}, {"tail_loss_probe": True}


def steady(answer, heard=None, **keys):
    """A transport whose control always yields this."""

    def control():
        while True:
            acks = yield answer
            if heard is not None:
                heard.append(acks)

    return {"model": control} | keys


def sent_s(run):
    return run.packets["arrival_s"].to_numpy()


@pytest.mark.parametrize("rate", [7, 730, 31_415.9])
def test_segments_leave_at_exact_times_up_to_the_runs_end(rate):
    run = run_one(1e9, BULK, 0.5, transport=steady((1e4, rate), rtt_s=0.0207))
    assert sent_s(run) == pytest.approx(np.arange(0.01035, 0.5, 1 / rate), abs=2e-9)
    assert set(run.senders["pacing_rate"]) == {rate}
    delivered = run.packets.query("outcome == 'delivered'")
    ttis = -(-(delivered["arrival_s"] * 1e9).round() // 1e6) + 1  # the next to start carries it
    assert delivered["delivered_s"].to_numpy() == pytest.approx(ttis / 1e3)
    assert_balanced(run)


def test_an_idle_sender_saves_no_credit_and_keeps_its_window():
    traffic = scripted([(0, 4500), (0.0255, 1500), (1.0004, 1500 * 30)])
    run = run_one(1e9, traffic, 2, transport=steady((50, 100), rtt_s=0.002))
    assert sent_s(run) - 0.001 == pytest.approx([0, 0.01, 0.02, 0.03, *(1.0004 + np.arange(30) / 100)])


@pytest.mark.parametrize(("answer", "keys"), [((5, math.inf), {}), ((5, 10), {"pacing": False})])
def test_an_infinite_rate_or_the_key_turns_pacing_off(answer, keys):
    paced, plain = (run_one(1e7, BULK, 0.3, transport=each) for each in (steady(answer, **keys), steady(5)))
    assert_same(paced, plain)
    assert paced.senders["pacing_rate"].isna().all()


def test_a_rate_holds_only_until_the_next_yield():
    def control():
        yield 10, 5
        while True:
            yield 10

    assert (np.diff(sent_s(run_one(1e9, BULK, 0.07, transport={"model": control})))[1:] == [0] * 9).all()


def test_the_window_bounds_a_paced_sender():
    run = run_one(1e9, BULK, 1.05, 0.05, transport=steady((7, 1e5), rtt_s=0.048))
    assert run.summary["throughput_bps"] == pytest.approx(7 * 12_000 / 0.05, rel=0.03)


@pytest.mark.parametrize("keys", [{"model": "reno"}, {"model": "cubic"}, {"hystart": True}])
def test_a_window_is_paced_at_twice_its_rate_in_slow_start_and_then_at_1_2_times(keys):
    buffer = {} if "hystart" in keys else {"limit_packets": 60}
    run = run_one(1e7, BULK, 3, transport=keys | {"pacing": True}, buffer=buffer)
    assert np.diff(sent_s(run)[:10]) == pytest.approx([0.04 / 20] * 9)
    senders = run.senders
    gains = senders["pacing_rate"] * senders["smoothed_rtt_s"] / senders["window"]
    assert gains[senders["time_s"] < 0.15].to_numpy() == pytest.approx(2)
    assert gains[senders["time_s"] > 1].to_numpy() == pytest.approx(1.2)


def test_a_users_window_is_paced_too():
    run = run_one(1e9, BULK, 0.3, transport=steady(20, rtt_s=0.1, pacing=True))
    assert np.diff(sent_s(run)[:20]) == pytest.approx([0.1 / (2 * 20)] * 19)  # until it is seen not to double
    assert np.diff(sent_s(run)[20:40]) == pytest.approx([0.101 / (1.2 * 20)] * 19, rel=0.01)


@pytest.mark.parametrize(("answer", "rate"), [((1e3, 300), 300), (100, 1e7 / 12_000), (10, 10 / 0.042)])
def test_the_delivery_rate_is_that_of_the_pace_the_link_or_the_window(answer, rate):
    run_one(1e7, BULK, 2, transport=steady(answer, heard := []))
    later = [acks for acks in heard if acks.now_s > 0.5]
    assert [acks.delivery_rate for acks in later] == pytest.approx([rate] * len(later), rel=0.03)
    assert not any(acks.is_app_limited for acks in later)
    rounds_s = np.diff([acks.now_s for acks in later if acks.starts_round])
    assert rounds_s.mean() == pytest.approx(later[-1].rtt_s, rel=0.1)


def test_bunched_acknowledgements_do_not_flatter_the_delivery_rate():
    run_switched(1e9, np.tile([1] * 70 + [0] * 30, 10), BULK, transport=steady((1e3, 2000), heard := []))
    assert max(acks.acked for acks in heard) > 60
    assert max(acks.delivery_rate for acks in heard) == pytest.approx(2000, rel=0.02)
    bunch = max(heard, key=lambda acks: acks.acked)
    assert (bunch.lowest_rtt_s, bunch.rtt_s) == pytest.approx((0.041, 0.041 + 0.031 / 2), abs=0.0005)


def test_a_sender_is_app_limited_until_what_it_sent_after_the_lack_is_acknowledged():
    drips = [(0.01 * n, 1500) for n in range(50)]
    run_one(1e7, scripted([*drips, (0.5, 1e6)]), 1, transport=steady(40, heard := []))
    assert all(acks.is_app_limited for acks in heard if acks.now_s < 0.57)
    assert not any(acks.is_app_limited for acks in heard if acks.now_s > 0.66)


@pytest.mark.parametrize("model", ["reno", "cubic", steady(10)["model"]])
def test_the_probe_repairs_a_lost_tail_after_two_round_trips(model):
    def run(limit, **keys):
        file, buffer = {"model": "file", "file_bytes": 15_000}, {"limit_packets": limit}
        return run_one(1e7, file, 1, transport={"model": model} | keys, buffer=buffer)

    assert_same(run(10, **PROBE), run(10))
    assert run(10).summary["file_load_time_s"] == pytest.approx(0.052)
    assert run(9).summary["file_load_time_s"] == pytest.approx(0.339)
    probed = run(9, **PROBE)
    # The request, nine segments, their last acknowledgement, the probe's wait, and the probe.
    wait_s = 2 * probed.senders.query("time_s == 0.1")["smoothed_rtt_s"].item()
    assert probed.summary["file_load_time_s"] == pytest.approx(
        0.04 + 0.011 + 0.04 + wait_s + 0.002, abs=0.001
    )
    assert probed.senders[["lost_segments", "timeouts"]].iloc[-1].tolist() == [1, 0]


def test_one_probe_reveals_a_longer_lost_tail_which_counts_as_congestion():
    file, heard = {"model": "file", "file_bytes": 15_000}, []
    run = run_one(1e7, file, 1, transport=steady(10, heard, **PROBE), buffer={"limit_packets": 6})
    assert [(acks.lost, acks.timed_out) for acks in heard if acks.is_congested] == [(4, False)]
    assert len(run.packets) == 14
    assert not run.packets["is_duplicate"].any()


def test_in_an_outage_one_probe_of_new_data_comes_before_the_timer():
    run = run_switched(1e9, [0] * 600 + [1] * 10, BULK, transport=steady(3, **PROBE))
    # Two round trips, and then the timer from the start: a round trip and 200 ms.
    assert sent_s(run) == pytest.approx([0.02] * 3 + [0.1, 0.34])
    assert run.packets["is_duplicate"].tolist() == [False] * 4 + [True]


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("model", ["cubic", "prague", "bbr"])
@pytest.mark.parametrize("rlc", ["off", "acknowledged"])
def test_over_a_lossy_stack_paced_segments_keep_their_order_and_every_byte_arrives_once(model, rlc):
    transport = {"model": model, "rtt_s": 0.0101, "pacing": True} | PROBE
    files = {"arrivals": {"per_s": 20}, "traffic": {"model": "file", "file_bytes": 20_000}, "snr_db": 10}
    scenario = {
        "duration_s": 1,
        "cell": {"bandwidth_hz": 5e6, "subbands": 2},
        "link": {"preset": "nr", "fixed_error_rate": 0.4, "harq_retransmissions": 1},
        "rlc": {"mode": rlc},
        "users": [files | {"transport": transport, "drx": {"cycle_s": 0.04, "on_s": 0.01}}],
    }
    assert_possible(run := noma_des.simulate(scenario))
    packets, written_s = run.packets.groupby("user")["arrival_s"], run.messages.set_index("user")["sent_s"]
    assert packets.is_monotonic_increasing.all()
    assert (packets.min() - written_s).dropna().min() > 0.0101 - 1e-9
    assert packets.max().max() < 1
    assert (run.messages["outcome"] == "delivered").sum() > 5


def test_declared_defaults_yield_to_the_scenario_and_are_stored(tmp_path):
    (tmp_path / "m.py").write_text(
        "import noma_des\n@noma_des.congestion_control(pacing=True, ecn=True)\n"
        "def mine(rng, least=5):\n    while True:\n        yield least + rng.integers(50)\n"
    )
    group = {"count": 2, "transport": {"model": f"{tmp_path / 'm.py'}:mine"}, "buffer": {"codel": True}}
    run = noma_des.simulate(scenario := steady_link(1e7, group, duration_s=1), tmp_path / "run")
    assert run.packets["is_marked"].any()
    assert run.senders["pacing_rate"].notna().all()
    assert run.senders.groupby("user")["window"].first().nunique() == 2
    assert_same(run, noma_des.simulate(tmp_path / "run/scenario.toml"))
    off = {"users.0.transport.pacing": False, "users.0.transport.ecn": False}
    plain = noma_des.simulate(noma_des.load_scenario(scenario, off))
    assert not plain.packets["is_marked"].any()
    assert plain.senders["pacing_rate"].isna().all()


def test_a_controls_own_parameters_win_over_the_senders_keys():
    got = []

    def named(rng=None, pacing=1.0, hystart="no", tail_loss_probe=0):
        got.append((rng, pacing, hystart, tail_loss_probe))
        yield from steady(10)["model"]()

    def open_ended(rng, **keys):
        yield from named(rng, **keys)

    for model in named, open_ended:
        keys = {"model": model, "rng": 3, "pacing": 1.5, "hystart": "yes", "tail_loss_probe": 2}
        assert run_one(1e7, BULK, 0.1, transport=keys).senders["pacing_rate"].isna().all()
    assert got == [(3, 1.5, "yes", 2)] * 2


def test_a_log_without_pacing_rates_opens(tmp_path):
    run = noma_des.simulate(steady_link(1e7, {"transport": {}}, duration_s=0.1), tmp_path)
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert any([event.pop("pacing_rate", None) for event in events])  # noqa: C419 - every event loses it
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    assert noma_des.load_run(tmp_path).senders.equals(run.senders)


OWN = "def mine():\n    acks = yield 10\n    while True:\n        yield %s\n"
DECLARED = "import noma_des\n@noma_des.congestion_control(%s)\ndef mine():\n    yield 10\n"


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (OWN % "10, float('nan')", {}, "line 4) yielded (10, nan). Yield a finite window"),
        (OWN % "10, -1", {}, "line 4) yielded (10, -1)"),
        (OWN % "10, 0", {}, "a rate in segments a second, above 0"),
        (OWN % "10, None", {}, "line 4) yielded (10, None)"),
        (OWN % "float('inf'), 1", {}, "line 4) yielded (inf, 1)"),
        (OWN % "1, 2, 3", {}, "line 4) yielded (1, 2, 3)"),
        (OWN % "10", {"pacing": "yes"}, "users.0.transport.pacing: should be a valid boolean"),
        (OWN % "10", {"paceing": True}, "Did you mean 'pacing'"),
        (DECLARED % "pacing=1.2", {}, "line 2) gave @congestion_control pacing=1.2"),
        (DECLARED % "True", {}, "Name its settings"),
    ],
)
def test_a_fault_is_named(source, keys, message, tmp_path):
    (tmp_path / "m.py").write_text(source)
    with pytest.raises(noma_des.InputError, match=re.escape(message)):
        run_one(1e6, BULK, 0.2, transport={"model": f"{tmp_path / 'm.py'}:mine"} | keys)
