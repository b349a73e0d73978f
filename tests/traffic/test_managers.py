"""Queue managers: against ns-3, against closed forms and the RFCs' own rules, and beside other features."""

import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from support import ns3, steady_link
from support.random_scenarios import assert_alike
from support.traffic import run_flows, run_one, run_switched, scripted

import noma_des
from noma_des.assembly.managers import parameters_of
from noma_des.traffic.queues import managers
from noma_des.traffic.queues.managers import MANAGERS, dualpi2, pie, ramp

BULK = {"model": "full-buffer"}


def cbr(rate_bps, packet_bytes=1500):
    return ns3.constant(rate_bps, packet_bytes)["traffic"]


def managed(model, **keys):
    return {"manager": {"model": model} | keys}


@noma_des.queue_manager
def always(packet, queue, chance=0.5):
    return chance


def spied(traffic, duration_s, link=None, **group):
    """What a manager that spares all is shown."""
    shown = []

    @noma_des.queue_manager
    def spy(packet, queue):
        shown.append((queue.now_s, packet.wait_s, queue.average_bps, packet.draw))
        return 0

    group |= {"traffic": traffic, "buffer": managed(spy, compiled=False)}
    run = noma_des.simulate(steady_link(1e7, group, duration_s=duration_s, link=link or {}))
    return run, SimpleNamespace(
        **dict(zip(("now_s", "wait_s", "average_bps", "draw"), np.array(shown).T, strict=True))
    )


def test_reno_and_pie_agree_with_ns3():
    ns3.assert_agrees(ns3.measure([ns3.tcp("reno")], "pie"), 0.98, [14.9], [35])


def test_a_constant_overload_and_pie_agree_with_ns3_and_the_closed_form():
    figures = ns3.measure([ns3.constant(12.5e6)], "pie")
    ns3.assert_agrees(figures, 1.0, [15.0], [31])
    assert figures.loss[0] == pytest.approx(1 - 10 / 12.5, abs=0.002)
    # PIE sees the wait until a packet's first bit.
    until_sent_s = figures.run.summary["delay_mean_s"] - figures.run.summary["delay_mean_sending_s"]
    assert until_sent_s == pytest.approx(0.015, rel=0.03)


def test_three_flows_and_fq_codel_agree_with_ns3():
    flows = [ns3.tcp("reno"), ns3.constant(12e6), ns3.constant(8 * 200 / 0.0201, 200)]
    ns3.assert_agrees(ns3.measure(flows, "fq-codel"), 1.0, [4.7, 735, 0.8], [10, 995, 3], [0.46])


def test_reno_and_codel_on_a_stepping_link_agree_with_ns3():
    ns3.assert_agrees(ns3.measure([ns3.tcp("reno")], "codel", stepping=True), 0.79, [2.8])


def test_under_random_marks_reno_keeps_the_window_of_the_closed_form():
    transport = {"model": "reno", "ecn": True, "rtt_s": 0.004}
    summary = run_one(1e10, BULK, 20, 1, transport=transport, buffer=managed(always, chance=0.004)).summary
    window = summary["throughput_bps"] * 0.005 / 12_000
    assert window == pytest.approx(1.22 / 0.004**0.5, rel=0.15)
    assert summary["packet_mark_rate"] == pytest.approx(0.004, rel=0.15)
    assert summary["dropped_bytes"] == 0


@pytest.mark.parametrize("is_scalable", [False, True])
def test_dualpi2_drops_an_overload_of_either_kind_and_holds_its_target(is_scalable):
    group = {"traffic": cbr(2e7), "buffer": managed("dualpi2")}
    simulation = noma_des.Simulation(steady_link(1e7, group, duration_s=12, warmup_s=4))
    flows = simulation._downlink.buffers.ledger.state.flows
    flows["is_scalable"] = flows["may_be_marked"] = is_scalable
    summary = simulation.run().result().summary
    assert summary["packet_loss_rate"] == pytest.approx(0.5, abs=0.005)
    assert summary["delay_mean_s"] - summary["delay_mean_sending_s"] == pytest.approx(0.015, abs=0.002)
    assert summary["packet_mark_rate"] == pytest.approx(int(is_scalable), abs=0.01)


def test_the_dual_order_gives_classic_packets_a_tenth():
    flows = [{"traffic": cbr(2e7, 700)}, {"traffic": cbr(2e7)}]
    simulation = noma_des.Simulation(
        steady_link(1e7, {"flows": flows, "buffer": {"order": "dual"}}, duration_s=2)
    )
    simulation._downlink.buffers.ledger.state.flows["is_scalable"] = [False, True]
    assert simulation.run().result().flows["goodput_bps"].tolist() == pytest.approx([1e6, 9e6], rel=0.01)


def test_the_fair_order_shares_bytes_and_sends_a_sparse_flow_at_once():
    flows = [{"traffic": each} for each in (cbr(2e7, 400), cbr(9e6), cbr(1e5, 125))]
    table = run_flows(1e7, flows, 2, buffer={"order": "fair"}).flows
    assert table["goodput_bps"].tolist() == pytest.approx([4.95e6, 4.95e6, 1e5], rel=0.01)
    assert table["delay_max_s"].iloc[2] <= 0.001 + 0.002  # a TTI's start, and the end of a half-sent packet


def test_an_overflow_of_the_fair_order_takes_at_most_64_from_the_head_of_the_fattest():
    thin, fat = scripted([(0, 100)] * 150 + [(0.002, 100)]), scripted([(0.001, 1000)] * 140)
    buffer = {"order": "fair", "limit_packets": 290}
    users = [{"flows": [{"traffic": thin}, {"traffic": fat}], "buffer": buffer}]
    packets = noma_des.simulate(
        steady_link(1e7) | {"channel": {"replay": np.zeros((5, 1, 1))}, "users": users}
    ).packets
    assert (packets["outcome"][packets["size_bytes"] == 100] == "queued").all()
    assert packets["outcome"][packets["size_bytes"] == 1000].tolist() == ["overflow"] * 64 + ["queued"] * 76


class RfcPie:
    """Appendix A of RFC 8033, with the cap on a step and the rule for marks from its section 5."""

    drop_prob = qdelay_old = 0.0
    burst_ms = 150

    def calculate_drop_prob(self, qdelay):
        p = (qdelay - 0.015) / 8 + 1.25 * (qdelay - self.qdelay_old)
        decade = sum(self.drop_prob < 10.0**-n for n in range(1, 7))
        p = p / 2 ** (2 * decade - 1) if decade else min(p, 0.02)
        self.drop_prob = float(
            np.clip((self.drop_prob + p) * (1 if qdelay or self.qdelay_old else 0.98), 0, 1)
        )
        self.qdelay_old, self.burst_ms = qdelay, max(self.burst_ms - 15, 0)

    def enque(self, qdelay, packets):
        if self.drop_prob == 0 and qdelay < 0.0075 and self.qdelay_old < 0.0075:
            self.burst_ms = 150
        is_safe = (self.qdelay_old < 0.0075 and self.drop_prob < 0.2) or packets <= 2
        return 0 if self.burst_ms or is_safe else self.drop_prob


def test_pie_is_the_twin_of_its_rfc():
    rng, theirs, chances = np.random.default_rng(0), RfcPie(), []
    queue = SimpleNamespace(**dict.fromkeys(pie.memory, 0.0))
    for level_s in rng.choice([0, 0.004, 0.02, 0.08, 0.3], 80):
        for queue.last_wait_s in level_s * rng.uniform(0.9, 1.1, 40):
            queue.packets = rng.choice([0, 2, 3, 50], p=[0.02, 0.1, 0.1, 0.78])
            qdelay = queue.last_wait_s * (queue.packets > 0)
            chances.append(pie(packet := SimpleNamespace(may_mark=True), queue))
            assert chances[-1] == pytest.approx(theirs.enque(qdelay, queue.packets))
            assert not chances[-1] or packet.may_mark == (theirs.drop_prob < 0.1)
            pie.update(queue)
            theirs.calculate_drop_prob(qdelay)
    assert np.histogram(chances, [0, 1e-9, 0.01, 0.1, 0.99, 1])[0].all()


@pytest.mark.parametrize(
    ("p", "packets", "is_scalable", "wait_s", "draw", "chance", "may_mark"),
    [
        (0.2, 9, False, 0.05, 0, 0.04, True),
        (0.2, 9, True, 0.001, 0, 0.4, True),
        (0.2, 9, True, 0.0011, 0, 1, True),
        (0.2, 2, False, 0.05, 0, 0, True),
        (0.2, 2, True, 0.001, 0, 0, True),
        (0.2, 1, True, 0.0011, 0, 1, True),
        (0.6, 9, False, 0, 0.35, 1, False),
        (0.6, 9, True, 0, 0.35, 1, False),
        (0.6, 9, False, 0, 0.37, 0, True),
        (0.6, 9, True, 0, 0.37, 1, True),
    ],
)
def test_dualpi2_couples_steps_and_drops(p, packets, is_scalable, wait_s, draw, chance, may_mark):
    packet = SimpleNamespace(is_scalable=is_scalable, wait_s=wait_s, draw=draw, may_mark=True)
    assert dualpi2(packet, SimpleNamespace(p=p, packets=packets)) == pytest.approx(chance)
    assert packet.may_mark == may_mark


def test_the_ramp_rises_for_scalable_packets_alone():
    def chance(wait_ms, is_scalable=True, behind=0, **keys):
        packet = SimpleNamespace(wait_s=wait_ms / 1e3, is_scalable=is_scalable, may_mark=True, bytes=1000)
        packet.bytes_behind = behind
        return ramp(packet, SimpleNamespace(average_bps=8e6, grant_bytes=3000), **keys)

    assert [*map(chance, (0, 4, 6.5, 14, 99))] == pytest.approx([0, 0, 0.25, 1, 1])
    assert [chance(wait_ms, low_s=0.005, high_s=0.005) for wait_ms in (5, 5.001)] == [0, 1]
    assert chance(99, False) == 0
    by_rate = [
        chance(wait_ms, True, behind, by_rate=True)
        for wait_ms, behind in ((99, 0), (99, 11_000), (5, 11_000))
    ]
    assert by_rate == pytest.approx([0, 0.5, 0.1])


def test_the_keys_of_codel_and_a_copy_of_the_built_in_file_give_the_same(tmp_path):
    flows = [ns3.tcp("reno", 0.01), ns3.tcp("cubic", 0.01, ecn=True), ns3.constant(4e6)]
    keys = {"codel": True, "codel_target_s": 0.003, "codel_interval_s": 0.02}
    released = run_flows(1e7, flows, 1, buffer=keys)
    assert released.summary["codel_bytes"] > 0 < released.summary["marked_packets"]
    assert_alike(released, run_flows(1e7, flows, 1, buffer=managed("codel", target_s=0.003, interval_s=0.02)))
    copy = shutil.copy(managers.__file__, tmp_path / "mine.py")
    ours, theirs = (run_flows(1e7, flows, 1, buffer=managed(each)) for each in ("dualpi2", f"{copy}:dualpi2"))
    assert ours.summary["manager_bytes"] > 0
    assert_alike(ours, theirs)


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("name", MANAGERS)
def test_plain_python_gives_the_same_numbers(name):
    flows = [ns3.tcp("prague", 0.01), ns3.tcp("cubic", 0.01, ecn=True), ns3.constant(6e6)]
    runs = [run_flows(1e7, flows, 0.5, buffer=managed(name, compiled=each)) for each in (True, False)]
    assert runs[0].summary["marked_packets"] + runs[0].summary["dropped_bytes"] > 0
    assert runs[0].packets.equals(runs[1].packets)


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("name", MANAGERS)
def test_every_parameter_changes_a_result(name):
    def results(**keys):
        """A light flow on a link with gaps, and from 0.1 s on an overload."""
        flows = [{"traffic": cbr(2e6) | {"ecn": "scalable"}}, {"traffic": cbr(2e7) | {"start_s": 0.1}}]
        group, link = {"flows": flows, "buffer": managed(name, **keys)}, {"tdd_pattern": "DUUUUUUU"}
        summary = noma_des.simulate(steady_link(8e7, group, duration_s=0.6, link=link)).summary
        return summary["marked_packets"], summary["dropped_bytes"], summary["delay_mean_s"]

    usual = results()
    for each in parameters_of(MANAGERS[name]):
        assert results(**{each.name: 3 * each.default or True}) != usual, each.name


def test_a_manager_counts_neither_harq_nor_processing():
    link = {"block_errors": True, "fixed_error_rate": 0.5, "harq_retransmissions": 8, "lead_ttis": 2}
    run, shown = spied(cbr(1e5, 125), 1, link | {"harq_round_trip_ttis": 10, "send_processing_s": 0.001})
    assert run.summary["delay_mean_repeats_s"] > 0.005
    assert len(shown.wait_s) == len(run.packets)  # each is asked about once, however often it is sent
    waits = run.delays[["slot_wait_s", "scheduler_s", "queue_s"]].sum(axis=1)
    assert shown.wait_s[waits.index] == pytest.approx(waits.to_numpy())


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
def test_the_average_is_over_real_time_from_the_first_bit_on():
    _, shown = spied(cbr(2e7) | {"start_s": 0.2}, 0.6, {"tdd_pattern": "DDDDU"})
    assert shown.average_bps[0] == pytest.approx(1e7)
    assert shown.average_bps[shown.now_s > 0.23] == pytest.approx(8e6, rel=0.04)


def test_draws_are_uniform_and_of_each_users_own():
    _, shown = spied(cbr(8e6, 500), 1)
    assert (
        np.abs(np.sort(shown.draw) - np.linspace(0, 1, len(shown.draw))).max() < 1.63 / len(shown.draw) ** 0.5
    )

    def fates(count, seed=0):
        group = {"count": count, "traffic": scripted([(0.001 * n, 10) for n in range(400)])}
        scenario = steady_link(
            1e7, group | {"buffer": managed(always, chance=0.3)}, duration_s=0.5, seed=seed
        )
        packets = noma_des.simulate(scenario).packets
        return [(own["outcome"] == "manager").tolist() for _, own in packets.groupby("user")]

    (alone,), (first, second), (reseeded,) = fates(1), fates(2), fates(1, seed=1)
    assert alone == first
    assert second != alone != reseeded
    assert np.mean([alone, second, reseeded]) == pytest.approx(0.3, abs=0.04)


def test_flows_that_tie_take_turns_at_random_and_each_keeps_its_order():
    flows = [{"traffic": scripted([(0.01 * (n // 2), 1000) for n in range(600)])}] * 3
    firsts = {}
    for name, buffer in {"plain": {}, "codel": {"codel": True}, "new": managed(always, chance=0.0)}.items():
        packets = run_flows(8e6, flows, 3, buffer=buffer).packets
        assert packets.groupby("flow", observed=True)["delivered_s"].is_monotonic_increasing.all()
        firsts[name] = packets["flow"][packets["delay_s"] < 0.0015].value_counts(sort=False).tolist()
    assert firsts["plain"] == firsts["codel"] == [300, 0, 0]
    assert firsts["new"] == pytest.approx([100] * 3, abs=25)


def count(queue):
    queue.updates += 1


@noma_des.queue_manager(memory=["updates"], update=count, every_s=0.0004)
def on_the_clock(packet, queue, updates=0):
    return queue.updates != updates


def test_the_clock_runs_without_grants_and_starts_anew_for_each_user_of_a_seat():
    def outcome(updates):
        buffer = managed(on_the_clock, updates=updates)
        return run_switched(1e7, [0] * 50 + [1], scripted([(0, 100)]), buffer=buffer).packets["outcome"][0]

    assert [*map(outcome, (124, 125, 126))] == ["manager", "delivered", "manager"]
    group = {"arrivals": {"per_s": 50}, "traffic": scripted([(0, 100)]), "buffer": managed(on_the_clock)}
    packets = noma_des.simulate(steady_link(1e7, group, duration_s=1)).packets.query("outcome != 'queued'")
    waits_s = packets["ended_s"] - packets["arrival_s"] - 0.001 * (packets["outcome"] == "delivered")
    assert set(zip(packets["outcome"], waits_s < 0.0004, strict=True)) == {
        ("delivered", True),
        ("manager", False),
    }


@pytest.mark.parametrize(("when", "lead_ttis"), [*itertools.product(["arrives", "leaves"], [0, 2])])
def test_the_analysis_knows_whether_a_dropped_packet_ever_took_room(when, lead_ttis):
    buffer = managed(noma_des.queue_manager(when=when)(always.function), chance=1.0)
    group = {"traffic": scripted([(0.005, 700)]), "buffer": buffer}
    run = noma_des.simulate(steady_link(1e7, group, duration_s=0.02, link={"lead_ttis": lead_ttis}))
    came_ns, gone_ns = run.indicators.measured.times_in_buffer
    assert run.summary["manager_bytes"] == run.summary["dropped_bytes"] == 700
    assert (gone_ns > came_ns)[0] == (run.queues[0].max() == 700) == (when == "leaves")
    assert run.summary["users_never_served"] == (when == "leaves")


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize(("name", "is_overloaded"), [("pie", False), ("ramp", True)])
def test_a_download_that_its_manager_holds_is_no_overload(name, is_overloaded):
    run = run_one(1e7, BULK, 3, transport={"model": "reno"}, buffer=managed(name))
    assert run.summary["overloaded"] == is_overloaded
