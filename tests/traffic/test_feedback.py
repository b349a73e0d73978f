"""Pacing, feedback and marks for closed-loop models without TCP."""

import math
from collections import defaultdict

import numpy as np
import pytest
from support import steady_link
from support.random_scenarios import assert_possible, random_scenario
from support.traffic import run_one, run_switched

import noma_des
from noma_des.core import limits
from noma_des.traffic.feedback import Feedback

TIMEOUT_S = 0.5


def playing(*steps, **keys):
    """A model that calls each step with its flow, and waits for what that returns."""

    def model(env, flow):
        for step in steps:
            yield env.timeout(step) if isinstance(step, float) else step(flow) or env.timeout(0)

    return {"model": model, "mtu_bytes": 1000} | keys


def send(*arguments):
    return lambda flow: flow.send(*arguments) and None


def listen(*arguments):
    return lambda flow: flow.listen(*arguments)


def test_paced_messages_leave_in_turn_and_count_from_the_send():
    run = run_one(8e6, playing(listen(0.02), send(2500, 8e5), send(1000), 0.1, send(1500, 4e5)), 0.2)
    assert run.packets.size_bytes.tolist() == [1000, 1000, 500, 1000, 1000, 500]
    assert run.packets.arrival_s.tolist() == pytest.approx([0.01, 0.02, 0.03, 0.035, 0.11, 0.13])
    assert run.messages.sent_s.tolist() == pytest.approx([0, 0, 0.1])
    assert run.messages.delay_s.tolist() == pytest.approx([0.031, 0.036, 0.031])


def test_the_wait_for_a_paced_message_ends_with_its_last_packet():
    run = run_one(8e6, playing(lambda flow: flow.send(3000, 8e5), lambda flow: flow.record("done")), 0.1)
    assert run.records("done").time_s.tolist() == pytest.approx([0.021])


def test_a_sender_that_fills_its_rate_does_not_fall_behind():
    run = run_one(8e6, playing(*[send(10.1, 8080), 0.01] * 50), 0.6)
    assert run.packets.arrival_s.tolist() == pytest.approx(np.arange(50) / 100)


def test_a_message_is_finished_after_the_stop_but_not_after_the_run():
    traffic = playing(send(5000, 8e5), 0.02, send(1000), stop_s=0.015)
    assert run_one(8e6, traffic, 0.1).messages.outcome.tolist() == ["delivered"]
    cut = run_one(8e6, traffic, 0.025, judged_as="frames", delay_budget_s=0.022)
    assert cut.packets.outcome.tolist() == ["delivered"] * 3
    assert (cut.messages.outcome.tolist(), cut.summary["xr_frames_in_budget"]) == (["queued"], 0)


def test_a_paced_frame_is_lost_with_any_packet_and_why_names_the_cause():
    traffic, is_up = playing(send(3000, 8e5)), [1] * 5 + [0] * 14 + [1] * 200
    run = run_switched(8e6, is_up, traffic, buffer={"deadline_s": 0.005}, judged_as="frames")
    assert run.packets.outcome.tolist() == ["delivered", "expired", "delivered"]
    assert run.messages.outcome.tolist() == ["lost"]
    assert "1 was dropped at the deadline" in str(run.why())
    assert not any("given up" in warning for warning in run.warnings)


def test_only_a_pacer_that_falls_behind_is_warned_of():
    def is_warned(rate_bps):
        run = run_one(8e6, playing(listen(0.1), *[send(3000, rate_bps), 0.03] * 20), 0.7)
        return any("waits at the sender" in warning for warning in run.warnings)

    assert (is_warned(8e5), is_warned(4e5)) == (False, True)


def test_a_download_goes_the_same_way():
    run = run_one(8e6, playing(listen(0.02), send(1000, 8e5), lambda flow: flow.fetch(2000)), 0.1)
    assert run.messages.delay_s.tolist() == pytest.approx([0.011, 0.022])


def probe(heard, poll_s):
    def model(env, flow, rtt_s=0.0):
        flow.listen(rtt_s)
        own = heard[flow.user, id(flow)] = {"flow": flow, "polls_s": [], "reports": []}
        while True:
            if flow.rng.random() < 0.3:
                flow.send(flow.rng.integers(50, 2500), flow.rng.choice([None, 2e6, 2e7]))
            yield env.timeout(flow.rng.uniform(0, 2 * poll_s))
            own["polls_s"].append(env.now)
            own["reports"] += [(env.now, report) for report in flow.feedback()]

    return model


def known_s(packets, rtt_s):
    """When the sender can know of each: the slow and obvious way."""
    ended_s = np.where(packets.outcome == "queued", np.inf, packets.ended_s)
    shows_s = np.maximum(
        np.maximum.accumulate(ended_s), ended_s + TIMEOUT_S * (packets.outcome != "delivered").to_numpy()
    )
    return np.array([shows_s[n:].min() for n in range(len(shows_s))]) + rtt_s / 2


def assert_told_in_time(packets, own, rtt_s):
    """Each packet is told at the first call at which it could be known, as the log has it."""
    first = np.searchsorted(own["polls_s"], known_s(packets, rtt_s) - 1e-10)
    told = packets[first < len(own["polls_s"])]
    assert [time_s for time_s, _ in own["reports"]] == [own["polls_s"][n] for n in first[: len(told)]]
    for packet, (_, report) in zip(told.itertuples(), own["reports"], strict=True):
        is_lost = packet.outcome != "delivered"
        assert (report.size_bytes, report.message, report.is_lost) == (
            packet.size_bytes,
            packet.message,
            is_lost,
        )
        assert report.is_marked == (not is_lost and getattr(packet, "is_marked", False))
        assert math.isclose(report.sent_s + rtt_s / 2, packet.arrival_s)
        assert math.isclose(report.delay_s, math.inf if is_lost else packet.delay_s + rtt_s / 2)


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
def test_feedback_agrees_with_the_log_in_any_mixture():
    seen = defaultdict(int)
    for seed in range(30):
        scenario, heard, rtt_s = random_scenario(seed), {}, 0.007 * (seed % 2)
        for group in scenario["users"]:
            first = group.get("flows", [group])[0]
            first.pop("transport", None)
            first["traffic"] = {"model": probe(heard, 0.002), "rtt_s": rtt_s, "mtu_bytes": 700}
            first["traffic"] |= {"ecn": "scalable"} | ({"stop_s": 0.04} if "arrivals" in group else {})
            first["buffer"] = first.get("buffer") or {"manager": {"model": "ramp"}}
        run = noma_des.simulate(scenario)
        if seed % 5 == 0:
            assert_possible(run)
        packets, first_flow = run.packets, run.flows.groupby("user").flow.first()
        for (user, _), own in heard.items():
            assert_told_in_time(
                packets[(packets.user == user) & (packets.flow == first_flow[user])], own, rtt_s
            )
            for _, report in own["reports"]:
                seen["lost" if report.is_lost else "marked" if report.is_marked else "plain"] += 1
        seen["handovers"] += len(run.handovers)
        seen["left"] += int((run.recording.users["left_ns"] < run.recording.end_ns).sum())
        seen["reordered"] += int((run.delays.reordering_s > 0).sum())
    assert len(seen) == 6
    assert min(seen.values()) > 5


def test_a_loss_that_no_later_packet_shows_is_known_by_a_time_out():
    heard = {}
    traffic, is_up = {"model": probe(heard, 0.01), "rtt_s": 0.02}, [1] * 100 + [0] * 800
    run = run_switched(8e6, is_up, traffic, buffer={"deadline_s": 0.01})
    (own,) = heard.values()
    assert_told_in_time(run.packets, own, 0.02)
    waits_s = [time_s - report.sent_s for time_s, report in own["reports"] if report.is_lost]
    assert TIMEOUT_S < min(waits_s) < TIMEOUT_S + 0.05


def test_a_long_report_comes_whole():
    reports = []
    run_one(8e7, playing(listen(), send(5e6), 0.6, lambda flow: reports.extend(flow.feedback())), 0.7)
    assert [report.delay_s for report in reports] == pytest.approx((np.arange(5000) // 10 + 1) / 1000)


def test_memory_follows_what_is_unread_even_as_users_leave(monkeypatch):
    pools, read = set(), Feedback.read

    def spy(self, *arguments):
        pools.add(len(self.fates.pool))
        return read(self, *arguments)

    monkeypatch.setattr(Feedback, "read", spy)
    visitors = {"arrivals": {"per_s": 100}, "traffic": playing(listen(), send(50_000))}
    run = noma_des.simulate(steady_link(4e8, visitors))
    assert len(run.packets) > 3 * max(pools)
    monkeypatch.setattr(limits, "QUEUED_PACKETS", 2000)
    with pytest.raises(noma_des.InputError, match=r"Call flow\.feedback\(\) now and then"):
        run_one(4e8, playing(listen(), *[send(50_000), 0.01] * 50), 1)


@pytest.mark.parametrize(
    ("steps", "group", "message"),
    [
        ([lambda flow: flow.feedback()], {}, "without listening"),
        ([listen(), listen()], {}, "again"),
        ([listen(-1)], {}, "rtt_s of -1"),
        *[([send(100, rate)], {}, "Give a rate in bit/s above 0") for rate in (0, -1, math.nan, "fast")],
        ([listen()], {"transport": {}}, "asked for feedback, but under a transport"),
        ([send(100, 1e6)], {"transport": {}}, "paced a message, but under a transport"),
    ],
)
def test_misuse_is_refused_with_its_line(steps, group, message):
    with pytest.raises(noma_des.InputError, match=f"(?s)users.0.traffic.*line.*{message}"):
        run_one(1e6, playing(*steps), 0.01, **group)


STREAM = {"model": "cbr", "rate_bps": 1.2e6}


@pytest.mark.parametrize(
    ("manager", "ecn", "is_marked"),
    [("codel", False, False), ("codel", True, True), ("codel", "scalable", True), ("ramp", "scalable", True)],
)
def test_any_model_can_have_its_packets_marked(manager, ecn, is_marked):
    run = run_one(1e6, STREAM | {"ecn": ecn}, 1, buffer={"manager": {"model": manager}})
    assert (run.summary.get("marked_packets", 0) > 0, run.summary["dropped_bytes"] == 0) == (is_marked,) * 2


def test_a_model_can_declare_its_marks_and_keeps_a_parameter_of_that_name():
    def stream(rng, ecn="mine"):
        assert ecn == "mine"
        yield from [(0.01, 1500)] * 100

    def marks(model):
        traffic = {"model": model, "ecn": "mine"}
        return run_one(1e6, traffic, 1, buffer={"codel": True}).summary.get("marked_packets", 0)

    assert marks(stream) == 0 < marks(noma_des.traffic_model(ecn="classic")(stream))


def test_marks_that_cannot_come_are_warned_of_or_refused():
    for traffic, buffer in ({"model": "video"}, {}), (STREAM, {"manager": {"model": "ramp"}}):
        with pytest.warns(noma_des.SettingWarning, match="users.0.traffic.ecn has no effect"):
            run_one(1e6, traffic | {"ecn": True}, 0.01, buffer=buffer)
    with pytest.raises(noma_des.InputError, match=r"traffic\.ecn: .*Move it to transport"):
        run_one(1e6, STREAM | {"ecn": True}, 0.01, transport={})
    with pytest.raises(noma_des.InputError, match=r"traffic\.ecn: .*'scalable'"):
        run_one(1e6, STREAM | {"ecn": "l4s"}, 0.01)
