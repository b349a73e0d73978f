"""TCP: against ns-3, against closed forms, and on links that lose and stall."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, replayed, steady_link
from support.traffic import assert_balanced, run_one, run_switched, scripted

import noma_des
from noma_des.core import limits
from noma_des.eventlog import DELIVERED
from noma_des.traffic.tcp.congestion import Acks, cubic, reno

BULK = {"model": "full-buffer"}
SEGMENT_BITS = 12_000


def packets(count):
    return {"limit_bytes": 1500 * count}


def spy_on(control, heard):
    def spy():
        windows = control()
        window = next(windows)
        while True:
            heard.append((yield window))
            window = windows.send(heard[-1])

    return spy


def fixed(window=10):
    while True:
        yield window


# ns-3.37: one flow with a round trip of 40 ms into 10 Mbit/s, from 20 to 80 s. Its limit and its wait leave
# out the packet being sent.
@pytest.mark.parametrize(
    ("model", "buffer", "use", "mean_ms", "p99_ms"),
    [
        ("reno", packets(8 + 1), 0.92, 2.9, 9.1),
        ("reno", packets(33 + 1), 1.00, 23.0, 39.1),
        ("reno", packets(100 + 1), 1.00, 85.2, 119.5),
        ("reno", {"codel": True}, 0.89, 1.8, 6.7),
        ("cubic", packets(33 + 1), 1.00, 31.5, 39.1),
        ("cubic", packets(100 + 1), 1.00, 98.0, 119.5),
        ("cubic", {"codel": True}, 0.98, 0.8, 5.5),
    ],
)
def test_use_and_wait_agree_with_ns3(model, buffer, use, mean_ms, p99_ms):
    summary = run_one(1e7, BULK, 80, 20, transport={"model": model, "rtt_s": 0.04}, buffer=buffer).summary
    assert summary["throughput_bps"] / 1e7 == pytest.approx(use, abs=0.05)
    for key, wait_ms in (("delay_mean_s", mean_ms), ("delay_p99_s", p99_ms)):
        assert summary[key] * 1e3 - 1.2 == pytest.approx(wait_ms, abs=0.15 * wait_ms + 2)


def test_a_fixed_window_carries_itself_once_a_round_trip():
    run = run_one(1e9, BULK, 1.05, 0.05, transport={"model": fixed, "window": 7, "rtt_s": 0.049})
    assert run.summary["throughput_bps"] == pytest.approx(7 * SEGMENT_BITS / 0.05)  # a TTI on the air


@pytest.mark.parametrize("model", ["reno", "cubic"])
@pytest.mark.parametrize(("segments", "rounds"), [(10, 1), (11, 2), (30, 2), (31, 3), (150, 4)])
def test_slow_start_doubles_from_ten_and_the_request_counts(model, segments, rounds):
    file = {"model": "file", "file_bytes": 1500 * segments}
    summary = run_one(1e10, file, 1, transport={"model": model, "rtt_s": 0.1}).summary
    assert summary["file_load_time_s"] == pytest.approx(rounds * 0.101)
    assert summary["file_throughput_bps"] == pytest.approx(segments * SEGMENT_BITS / (rounds * 0.101))


def test_after_a_pause_it_starts_slowly_again():
    traffic = scripted([(0, 1500 * 70), (0.33, 1500 * 40), (2, 1500 * 40)])
    arrivals = run_one(1e10, traffic, 3, transport={"rtt_s": 0.1}).packets["arrival_s"].round(3)
    bursts = arrivals.value_counts().sort_index().to_dict()
    assert bursts == {0.05: 10, 0.151: 20, 0.252: 40, 0.38: 40, 2.05: 10, 2.151: 20, 2.252: 10}


def manuals_control():
    names, page = {}, (ROOT / "docs/senders.md").read_text("utf-8")
    exec(re.search(r"^def gentle.*?\n\n\n", page, re.MULTILINE | re.DOTALL)[0], names)
    return names["gentle"]


@pytest.mark.parametrize("model", ["reno", "cubic"])
@pytest.mark.parametrize("outage_tti", [20, 60])
def test_after_a_pause_the_window_doubles_back_to_three_quarters_however_low_the_threshold(model, outage_tti):
    heard, is_up = [], np.ones(8000)
    is_up[outage_tti : outage_tti + 500] = 0  # the time-out leaves a threshold of 14 or less
    control = spy_on({"reno": reno, "cubic": cubic}[model], heard)
    run = run_switched(1e10, is_up, scripted([(0, 5e6), (7, 5e6)]), transport={"model": control})
    kept = 0.75 * [acks.window for acks in heard if acks.now_s < 7][-1]
    bursts = run.packets.query("arrival_s > 7").groupby("arrival_s").size().tolist()
    doubling = [10 * 2**n for n in range(math.ceil(math.log2(kept / 10)))]
    assert len(doubling) > 1
    assert bursts[: len(doubling) + 1] == [*doubling, int(kept)]
    assert bursts[len(doubling) + 1] <= kept + 2


@pytest.mark.parametrize("model", ["reno", "cubic"])
def test_a_trickle_does_not_keep_a_large_window_alive(model):
    """The window is 320 after the first file. The timer is 0.24 s, so every third drip halves it."""

    def first_burst(drips):
        arrivals = [(0, 1500 * 630), *((0.3 + 0.1 * n, 100) for n in range(drips))]
        run = run_one(1e10, scripted([*arrivals, (0.3 + 0.1 * drips, 1e6)]), 3, transport={"model": model})
        return run.packets.query(f"arrival_s > {0.3 + 0.1 * drips}").groupby("arrival_s").size().iloc[0]

    assert [first_burst(drips) for drips in (1, 3, 6, 9, 20)] == [320, 160, 80, 40, 10]


def test_the_manuals_control_survives_outages_and_goes_on_from_the_window_in_force():
    heard, is_up = [], np.tile([1] * 700 + [0] * 500, 5)
    transport = {"model": spy_on(manuals_control(), heard)}
    run = run_switched(1e8, is_up, BULK, transport=transport)
    assert sum(acks.timed_out for acks in heard) == 5
    assert run.rates[0][-1000:-500].mean() > 0


@given(
    windows=st.lists(st.floats(1, 1e4), min_size=1, max_size=5),
    acked=st.integers(0, 10_000),
    rtt_s=st.sampled_from([0.04, 2]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_no_control_yields_a_bad_window_or_undoes_a_cut(windows, acked, rtt_s, flags):
    for control in (reno(), cubic(), manuals_control()()):
        window = next(control)
        for now_s, cut in enumerate(windows):
            in_force = min(window, cut)
            window = control.send(Acks(now_s, in_force, acked, 0, 0, 0, rtt_s, rtt_s, 0.04, *flags))
            assert 1 <= window <= max(in_force + acked, 2) * (1 + 1e-9)


def test_a_sender_with_little_to_send_does_not_grow_its_window():
    heard = []
    run_one(1e7, {"model": "cbr"}, 1, transport={"model": spy_on(reno, heard)})
    assert {acks.window for acks in heard} == {10}


def test_reno_halves_once_for_a_burst_of_losses_and_gains_one_a_round_trip():
    heard = []
    run = run_one(1e7, BULK, 5, transport={"model": spy_on(reno, heard)}, buffer=packets(33))
    events = [n for n, acks in enumerate(heard) if acks.is_congested]
    assert sum(acks.lost for acks in heard[: events[1]]) > 20
    assert all(heard[n + 1].window == heard[n].window / 2 for n in events)
    assert all(heard[b].now_s - heard[a].now_s >= 0.04 for a, b in itertools.pairwise(events))
    rising = [acks for acks in heard[events[-2] : events[-1]] if acks.may_grow]
    rounds = sum((b.now_s - a.now_s) / b.rtt_s for a, b in itertools.pairwise(rising))
    assert rising[-1].window - rising[0].window == pytest.approx(rounds, rel=0.05)
    assert sum(acks.lost for acks in heard) == (run.packets["outcome"] == "overflow").sum()
    assert heard[-1].min_rtt_s == pytest.approx(0.042)


def test_cubic_follows_its_curve_and_converges_fast():
    def play(acked, is_congested=False):
        acks = Acks(now_s, window, acked, 0, 0, 0, 0.2, 0.2, 0.2, is_congested, False, not is_congested)
        return windows.send(acks)

    windows = cubic(1000)
    window, now_s = next(windows), 0
    for w_max in (1000, None):
        w_max, reduced = w_max or 0.85 * window, 0.7 * window
        window, k, start_s = play(0, True), ((w_max - reduced) / 0.4) ** (1 / 3), now_s
        assert window == reduced
        while now_s - start_s < (4 if w_max == 1000 else 15):
            now_s += 0.01
            window = play(window / 20)
            assert window == pytest.approx(0.4 * (now_s - start_s - k) ** 3 + w_max, rel=0.02)


def test_cubic_keeps_up_with_reno_where_its_curve_is_slower():
    def loss_rate(model):
        transport = {"model": model, "rtt_s": 0.005}
        return run_one(1e7, BULK, 8, 2, transport=transport, buffer=packets(16)).summary["packet_loss_rate"]

    # A sawtooth up to W loses one in 3 W^2 / 8 under Reno, and in (1 - b^2) W^2 / (2 a) with a = 9 / 17.
    assert loss_rate("cubic") / loss_rate("reno") == pytest.approx((3 / 8) / (0.51 * 17 / 18), rel=0.15)


@pytest.mark.parametrize("model", ["reno", "cubic"])
def test_with_ecn_codel_holds_the_queue_down_and_drops_nothing(model):
    def summary(ecn):
        run = run_one(1e7, BULK, 12, 6, transport={"model": model, "ecn": ecn}, buffer={"codel": True})
        assert run.recording.packets["is_marked"].any() == ecn
        return run.summary

    marked, dropped = summary(True), summary(False)
    assert marked["dropped_bytes"] == 0 < dropped["dropped_bytes"]
    assert marked["delay_mean_s"] == pytest.approx(dropped["delay_mean_s"], abs=0.001)


def test_seconds_without_a_rate_back_the_timer_off_and_the_flow_recovers():
    heard, is_up = [], [1] * 1000 + [0] * 5000 + [1] * 4000
    run = run_switched(1e7, is_up, BULK, transport={"model": spy_on(reno, heard)}, buffer=packets(200))
    timeouts = [acks for acks in heard if acks.timed_out]
    last_ack = heard[heard.index(timeouts[0]) - 1]
    waits_s = np.diff([last_ack.now_s, *(acks.now_s for acks in timeouts)])
    assert waits_s == pytest.approx((last_ack.smoothed_rtt_s + 0.2) * 2.0 ** np.arange(3), abs=0.002)
    assert [(acks.is_congested, acks.window) for acks in timeouts[1:]] == [(False, 1)] * 2
    assert run.rates[0][-1000:].mean() == pytest.approx(1e7)


def test_a_lost_last_segment_waits_for_the_timer():
    file = {"model": "file", "file_bytes": 3000}
    run = run_one(12e6, file, 1, transport={"rtt_s": 0.01}, buffer=packets(1))
    assert run.packets["outcome"].tolist() == ["delivered", "overflow", "delivered"]
    # The request, the first segment, its acknowledgement, the timer, and the second segment.
    assert run.summary["file_load_time_s"] == pytest.approx(0.01 + 0.001 + 0.01 + 0.211 + 0.001)


@pytest.mark.parametrize("model", ["reno", "cubic"])
def test_a_round_trip_of_0_fills_the_link(model):
    run = run_one(1e7, BULK, 1, 0.2, transport={"model": model, "rtt_s": 0}, buffer=packets(10))
    assert run.summary["throughput_bps"] == pytest.approx(1e7, rel=0.01)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    rtt_s=st.sampled_from([0, 0.0033, 0.05]),
    buffer=st.sampled_from([packets(1), packets(7), {"codel": True}, {"deadline_s": 0.06}, {}]),
    repeats=st.sampled_from([None, 0, 2]),
)
def test_every_byte_arrives_once_and_a_wait_ends_with_the_last_in_order(seed, rtt_s, buffer, repeats):
    rng = np.random.default_rng(seed)
    sizes, ended = rng.integers(1, 20_000, 6).tolist(), {}

    def sender(env, flow):
        for number, size in enumerate(sizes):
            flow.send(size).callbacks.append(
                lambda event, n=number: ended.update({n: (env.now_ns, event.value)})
            )
            yield env.timeout(flow.rng.exponential(0.05))

    snr = np.r_[np.repeat(rng.random(6) < 0.6, 40), np.ones(2500)].reshape(-1, 1, 1)
    link = {} if repeats is None else {"block_errors": True, "harq_retransmissions": repeats}
    group = {"traffic": {"model": sender}, "transport": {"rtt_s": rtt_s}, "buffer": buffer}
    cell = {"bandwidth_hz": 2e6, "tti_s": 0.01}
    link |= {"harq_round_trip_ttis": 2} if repeats else {}
    run = noma_des.simulate({"channel": {"replay": snr}, "cell": cell, "users": [group], "link": link})
    assert_balanced(run)
    log = run.recording.packets
    is_delivered, latest_ns = log["outcome"] == DELIVERED, 0
    assert (np.diff(log["ended_ns"][is_delivered]) >= 0).all()
    for number, size in enumerate(sizes):
        own = is_delivered & ~log["is_duplicate"] & (log["message"] == number)
        latest_ns = max(latest_ns, log["ended_ns"][own].max(initial=0))
        assert log["size_bytes"][own].sum() <= size
        if log["size_bytes"][own].sum() < size:  # which only a timer that has backed off may excuse
            assert not any(later in ended for later in range(number, len(sizes)))
            assert repeats is not None
            break
        assert ended[number] == (latest_ns, size)


def test_a_needless_retransmission_is_no_goodput():
    file, is_up = {"model": "file", "file_bytes": 15_000}, [0] * 500 + [1] * 500
    run = run_switched(12e6, is_up, file, transport={"rtt_s": 0.01})
    assert run.recording.packets["is_duplicate"].tolist() == [False] * 10 + [True]
    assert run.summary["file_throughput_bps"] == pytest.approx(8 * 15_000 / 0.51)


@pytest.mark.parametrize(("buffer", "is_overloaded"), [({}, True), (packets(100), False)])
def test_an_endless_download_overloads_only_a_queue_without_bounds(buffer, is_overloaded):
    assert run_one(1e7, BULK, 2, transport={}, buffer=buffer).summary["overloaded"] == is_overloaded


def test_a_download_stops_at_its_stop():
    run = run_one(1e7, BULK | {"start_s": 0.1, "stop_s": 0.5}, 1, transport={}, buffer=packets(1000))
    assert run.packets["arrival_s"].min() == 0.12
    assert 0.48 < run.packets["arrival_s"].max() < 0.5


def test_two_flows_with_one_round_trip_share_a_queue_evenly():
    flows = [{"transport": {"model": "reno"}}, {"transport": {"model": "reno"}, "traffic": {"start_s": 2}}]
    scenario = steady_link(1e7, {"flows": flows, "buffer": {"codel": True}}, duration_s=40, warmup_s=10)
    first, second = noma_des.simulate(scenario).flows["mean_rate_bps"]
    assert first == pytest.approx(second, rel=0.2)


def test_a_buffer_smaller_than_a_segment_is_refused_unless_segments_are_smaller():
    with pytest.raises(noma_des.InputError, match=r"users.0.transport: no segment of 1,500 bytes fits"):
        run_one(1e6, BULK, 1, transport={}, buffer={"limit_bytes": 1499})
    run = run_one(1e6, BULK | {"mtu_bytes": 500}, 1, transport={}, buffer={"limit_bytes": 1499})
    assert set(run.packets["size_bytes"]) == {500}


OWN = "def mine():\n    acks = yield 10\n    while True:\n        %s\n"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (OWN % "yield acks.windo", "line 4) raised AttributeError"),
        (OWN % "yield float('nan')", "line 4) yielded nan"),
        (OWN % "yield float('inf')", "line 4) yielded inf"),
        (OWN % "yield -1", "line 4) yielded -1"),
        (OWN % "yield", "line 4) yielded None"),
        (OWN % "yield 1e12", "limit of 5,000 packets"),
        (OWN % "return", "line 1) ended"),
        ("def mine(acks):\n    return 10\n", "line 1) is no congestion control"),
        ("def mine(rtt_s=1):\n    yield 10\n", "Rename it"),
        ("def mine(gain):\n    yield 10\n", "users.0.transport.gain: has no default"),
    ],
)
def test_a_fault_in_users_own_congestion_control_is_named(source, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "QUEUED_PACKETS", 5000)
    (tmp_path / "m.py").write_text(source)
    with pytest.raises(noma_des.InputError, match=re.escape(message)):
        run_one(1e6, BULK, 0.2, transport={"model": f"{tmp_path / 'm.py'}:mine"})


def test_a_window_below_one_segment_counts_as_one():
    run = run_one(1e9, BULK, 1, transport={"model": fixed, "window": 0, "rtt_s": 0.099})
    assert len(run.packets) == math.ceil((1 - 0.0495) / 0.1)


@pytest.mark.parametrize(
    ("link", "transport", "is_warned"),
    [
        ({"target_error_rate": 0.01}, {}, True),
        ({"report_error_db": 6, "harq_retransmissions": 1}, {}, True),  # too few repeats for such reports
        ({"report_error_db": 6, "harq_retransmissions": 8}, {}, False),
        ({"target_error_rate": 0.01}, None, False),
        ({"target_error_rate": 0.01}, {"model": "bbr"}, False),
        ({"block_errors": False}, {}, False),  # the full buffer's drops are true congestion
    ],
)
def test_a_run_warns_when_tcp_takes_the_airs_losses_for_congestion(link, transport, is_warned):
    link = {"rate_model": "nr-64qam", "block_errors": True} | link
    traffic = {"model": "cbr", "rate_bps": 2e7}
    user = {"traffic": traffic, "transport": transport, "buffer": packets(20)}
    snr = np.random.default_rng(1).uniform(3, 10, (3000, 1, 1))
    run = noma_des.simulate(replayed(snr, 4e6, link=link, users=[user]))
    outcomes = run.packets["outcome"].value_counts()
    share = outcomes["lost"] / (outcomes["lost"] + outcomes["delivered"])
    assert outcomes["lost"] if is_warned or transport is None else outcomes["overflow"]
    expected = f"TCP lost segments on the air: {100 * share:.3g}% "
    assert [text.startswith(expected) for text in run.warnings if "TCP lost" in text] == [True] * is_warned
