"""The scheduler's lead, the processing times, and what a scheduler can know when it decides."""

import numpy as np
import pytest
from support import replayed, steady_link

import noma_des

TTI_S = 0.0005


def lone_packets(link, tti_s=TTI_S):
    """The golden ratio spreads them evenly over 20 TTIs, which hold whole periods of every pattern here."""
    gap_s, count = 20 * 0.618034 * tti_s, 377
    traffic = {"model": "cbr", "packet_bytes": 32, "rate_bps": 256 / gap_s, "start_s": 0.025 * tti_s}
    group = {"traffic": traffic | {"stop_s": count * gap_s}}
    scenario = steady_link(1e7, group, link=link, duration_s=4700 * tti_s)
    scenario["cell"]["tti_s"] = tti_s
    return noma_des.simulate(scenario)


@pytest.mark.parametrize(
    ("pattern", "alignment"), [("D", 0.5), ("DDDSU", 0.7), ("DDSU", 0.75), ("DDDDDDDSUU", 0.8)]
)
def test_a_lone_packet_takes_the_closed_forms_time(pattern, alignment):
    link = {"tdd_pattern": pattern, "lead_ttis": 3, "send_processing_s": 2e-4, "receive_processing_s": 7e-4}
    run = lone_packets(link)
    assert run.summary["delay_mean_s"] == pytest.approx(2e-4 + (alignment + 4) * TTI_S + 7e-4, rel=0.002)
    for packet in run.packets.itertuples():
        tti = int(np.ceil((packet.arrival_s + 2e-4) / TTI_S)) + 3
        while pattern[tti % len(pattern)] == "U":
            tti += 1
        assert packet.delivered_s == pytest.approx((tti + 1) * TTI_S + 7e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("khz", "n1", "n2", "formula_ms"),
    [(15, 8, 10, 2.14), (30, 10, 12, 1.14), (60, 17, 23, 0.73), (15, 3, 5, 1.79), (30, 4.5, 5.5, 0.93)],
)
def test_half_of_a_devices_symbols_before_and_after(khz, n1, n2, formula_ms):
    tti_s = 0.015 / khz
    link = {"send_processing_s": n2 / 2 * tti_s / 14, "receive_processing_s": n1 / 2 * tti_s / 14}
    assert 1e3 * lone_packets(link, tti_s).summary["delay_mean_s"] == pytest.approx(formula_ms, rel=0.01)


@pytest.mark.parametrize(("lead_ttis", "measured_ms"), [(4, 3.59), (2, 2.64), (1, 2.13)])
def test_the_means_of_a_measured_srsran_cell(lead_ttis, measured_ms):
    run = lone_packets({"tdd_pattern": "DDSU", "lead_ttis": lead_ttis, "receive_processing_s": 7.5e-4})
    assert 1e3 * run.summary["delay_mean_s"] == pytest.approx(measured_ms, abs=0.15)


SLOW = {"lead_ttis": 2, "send_processing_s": 0.001, "receive_processing_s": 0.002}  # 5 ms in all


def frame(ttis, budget_s):
    """One message at time 0, which fills so many TTIs of 1 Mbit/s."""
    traffic = {"model": "cbr", "packet_bytes": 125 * ttis, "rate_bps": 1000 * ttis}
    return {"traffic": traffic, "delay_budget_s": budget_s}


def test_a_policy_sees_the_time_that_is_left_for_the_air():
    left_s = {}

    class Idle:
        def allocate(self, tti):
            if tti.has_data[0]:
                left_s[tti.number] = tti.users.delay_budget_s[0] - tti.users.head_of_line_delay_s[0]
            return np.zeros(tti.snr.shape)

    scenario = steady_link(1e6, frame(1, 0.02), link=SLOW, duration_s=0.01, scheduler={"policy": Idle})
    noma_des.simulate(scenario)
    assert left_s == pytest.approx({tti: 0.02 - 0.002 - tti / 1000 for tti in range(3, 10)})


@pytest.mark.parametrize("policy", ["least-slack", "on-time"])
@pytest.mark.parametrize(("budget_s", "first_ends_s"), [(0.009, [0.009, 0.014]), (0.0089, [0.014, 0.01])])
def test_a_frame_is_hopeless_if_it_would_be_late_after_processing(policy, budget_s, first_ends_s):
    """The first can be through after 5 + 4 ms. If that is too late, the second goes ahead of it."""
    users = frame(4, budget_s), frame(5, 0.016)
    run = noma_des.simulate(
        steady_link(1e6, *users, link=SLOW, duration_s=0.03)
        | {"scheduler": {"policy": policy, "max_users_per_subband": 1}}
    )
    assert run.packets.delivered_s.tolist() == pytest.approx(first_ends_s)


def latest_answered(tti, pattern, k1, lead_ttis):
    """The last TTI whose answer was on the air, and over, when `tti` was decided."""
    answers = [n for n in range(tti - lead_ttis) if pattern == "D" or pattern[n % len(pattern)] == "U"]
    return max(answers, default=-1) - k1


@pytest.mark.parametrize(
    ("pattern", "k1", "lead_ttis"), [("D", None, 3), ("D", 2, 0), ("DDDSU", 2, 2), ("DDDDDDDSUU", 4, 1)]
)
def test_a_report_is_known_only_when_it_could_have_arrived(pattern, k1, lead_ttis):
    """The SINR tells in which TTI it was measured."""
    link = {"tdd_pattern": pattern, "lead_ttis": lead_ttis} | ({"harq_feedback_ttis": k1} if k1 else {})
    simulation = noma_des.Simulation(replayed(1 + np.arange(50).reshape(-1, 1, 1), link=link))
    for tti in range(50):
        measured_in = latest_answered(tti, pattern, k1, lead_ttis) if k1 else tti - lead_ttis
        assert simulation.observe().snr[0, 0] == 1 + max(measured_in, 0)
        simulation.step()


@pytest.mark.parametrize(("pattern", "k1", "lead_ttis"), [("D", 0, 0), ("D", 2, 3), ("DDDSU", 2, 2)])
def test_the_outer_loop_steps_only_when_an_answer_could_have_arrived(pattern, k1, lead_ttis):
    """Every block fails, so the SINR that a block is sent for tells how many answers have come."""
    link = {"tdd_pattern": pattern, "lead_ttis": lead_ttis, "harq_feedback_ttis": k1}
    link |= {"block_errors": True, "outer_loop": True, "fixed_error_rate": 1}
    with pytest.warns(noma_des.SettingWarning, match="does not respond to the outer loop"):
        blocks = noma_des.simulate(replayed(np.full((40, 1, 1), 1e3), link=link, log={"grants": True})).blocks
    assert len(blocks) >= 32
    for block in blocks.itertuples():
        answers = (blocks.tti <= latest_answered(block.tti, pattern, k1, lead_ttis)).sum()
        symbols = 1000 * (10 / 14 if pattern[block.tti % len(pattern)] == "S" else 1)
        assert block.size_bits == pytest.approx(symbols * np.log2(1 + 1e3 * 10 ** (-0.05 * answers)))


@pytest.mark.parametrize(
    ("timing", "seen_bps"), [({}, 0), ({"harq_feedback_ttis": 2}, 1e6), ({"lead_ttis": 1}, 1e6)]
)
def test_a_scheduler_cannot_know_of_a_failure_before_its_answer(timing, seen_bps):
    link = {"block_errors": True, "fixed_error_rate": 1} | timing
    simulation = noma_des.Simulation(steady_link(1e6, {}, link=link))
    assert not simulation.step().any()
    assert simulation.observe().users.delivered_bps[0] == pytest.approx(seen_bps)
