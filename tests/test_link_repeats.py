"""What the link does for repeats and for the weakest users."""

import math

import numpy as np
import pytest
from support import always, mbps, replayed

import noma_des

HARQ = {"block_errors": True, "harq_retransmissions": 3}
SHARING = HARQ | {"harq_shares_subbands": True}


def faded_pair(strong_traffic):
    """The weak user's block of TTI 1, 1 bit/s/Hz on each of 8 subbands, is lost. It is due again in TTI 9."""
    snr = np.tile([[255 * 7 / 3], [7.0]], (10, 1, 8))
    snr[1] = [[1e9], [0]]
    users = [{"traffic": strong_traffic}, {"traffic": {"start_s": 0.001, "stop_s": 0.002}}]
    link = SHARING | {"report_delay_s": 0.001}
    return replayed(snr, scheduler=always(3 / 7, 4 / 7), link=link, users=users)


def test_a_partner_sends_new_data_beside_a_repeat(monkeypatch):
    monkeypatch.setattr("noma_des.link.draws.Draws.take", lambda _, turn, seats: np.zeros((seats, 1)))
    run = noma_des.simulate(faded_pair({"start_s": 0.001}))
    assert run.grants["power_share"].tolist() == pytest.approx([3 / 7, 4 / 7] * 8)
    assert run.rates.loc[9].tolist() == pytest.approx([8 * 8e6, 8 * 1e6])


def test_a_partner_without_data_leaves_its_power_to_the_repeat():
    grants = noma_des.simulate(faded_pair({"start_s": 0.001, "stop_s": 0.002})).grants
    assert grants[["subband", "user", "power_share"]].to_numpy().tolist() == [[n, 1, 1] for n in range(3)]


def test_with_sharing_repeats_cost_noma_what_they_cost_oma():
    """One block in ten fails, so each user gets through 1 / 1.1 of what it would on an ideal link."""
    scenario = replayed(np.tile([[1000], [10]], (6000, 1, 1)), scheduler=always(0.05, 0.95))
    ideal = mbps(scenario).mean(axis=0)
    assert mbps(scenario | {"link": SHARING}).mean(axis=0) == pytest.approx(ideal / 1.1, rel=0.015)
    assert (mbps(scenario | {"link": HARQ}).mean(axis=0) < ideal / 1.15).all()


def test_sharing_changes_nothing_for_oma():
    scenario = {"preset": "3gpp-macro", "duration_s": 0.1, "scheduler": {"policy": "pf-oma"}}
    late = {"report_delay_s": 0.004, "rate_model": "nr-64qam"}
    assert np.array_equal(mbps(scenario | {"link": late | HARQ}), mbps(scenario | {"link": late | SHARING}))


@pytest.mark.parametrize("rate_model", ["shannon", "cqi-64qam", "nr-256qam"])
@pytest.mark.parametrize("policy", ["pf-noma", "wnopf", "round-robin"])
@pytest.mark.parametrize("pattern", ["D", "DDSU"])
def test_every_bit_that_is_delivered_was_in_a_packet(rate_model, policy, pattern):
    link = SHARING | {"rate_model": rate_model, "tdd_pattern": pattern, "outer_loop": True}
    link |= {"report_delay_s": 0.002, "harq_retransmissions": 16}
    traffic = {"model": "poisson", "rate_bps": 2e6, "stop_s": 0.1}
    users = [{"count": 2, "snr_db": snr_db, "traffic": traffic} for snr_db in (8, 15, 25)]
    scheduler = {"policy": policy, "max_users_per_subband": 3}
    scenario = {"duration_s": 0.6, "cell": {"subbands": 12}, "log": {"grants": True}}
    run = noma_des.simulate(scenario | {"link": link, "users": users, "scheduler": scheduler})
    assert set(run.packets["outcome"]) == {"delivered"}
    bits = 8 * run.packets.groupby("user")["size_bytes"].sum()
    assert run.rates.sum().to_numpy() * 1e-3 == pytest.approx(bits.to_numpy())
    assert run.grants.groupby(["tti", "subband"])["power_share"].sum().to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("interruption_s", [0, 0.02])
def test_a_failed_block_follows_its_user_to_the_next_cell(interruption_s):
    link = SHARING | {"rate_model": "nr-64qam", "report_delay_s": 0.004, "harq_retransmissions": 16}
    traffic = {"model": "cbr", "rate_bps": 2e5, "packet_bytes": 50, "stop_s": 1.2}
    users = [{"count": 15, "traffic": traffic, "mobility": {"speed_kmh": 400}}]
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "interruption_s": interruption_s}
    scenario = {"preset": "3gpp-umi", "network": {"sites": 7, "indoor_share": 0}, "cell": {"subbands": 12}}
    scenario |= {"duration_s": 1.6, "link": link, "users": users, "handover": handover}
    run = noma_des.simulate(scenario | {"log": {"grants": True}})
    assert len(run.recording.events["handover"]) > 10
    undelivered = run.packets.query("outcome != 'delivered'")
    assert len(undelivered) < 0.01 * len(run.packets)
    assert (undelivered["ended_s"] - undelivered["arrival_s"] > 16 * 0.008).all()  # only when HARQ gives up
    assert run.grants.groupby(["tti", "user"])["cell"].nunique().max() == 1


@pytest.mark.parametrize(
    ("rate_model", "snr_db", "lowest"), [("cqi-64qam", 0, 0.1523), ("nr-64qam", -4, 0.2344)]
)
def test_the_floor_keeps_a_weak_user_at_the_lowest_rate(rate_model, snr_db, lowest):
    """Stale reports of flat fading make its blocks fail so often that the plain loop mostly silences it."""
    link = HARQ | {"rate_model": rate_model, "outer_loop": True, "report_delay_s": 0.01}
    scenario = {"duration_s": 4, "warmup_s": 1, "channel": {"fading": "flat"}, "log": {"grants": True}}
    scenario |= {"cell": {"bandwidth_hz": 1e6, "subbands": 1}, "users": [{"snr_db": snr_db}]}
    plain, held = (
        noma_des.simulate(scenario | {"link": link | {"outer_loop_floor": on}}) for on in (False, True)
    )
    reported_above_the_lowest = math.exp(-(10 ** (-0.22)))  # both users lie 2.2 dB above it, on average
    assert held.summary["cell_use"] >= 0.95 * reported_above_the_lowest
    assert held.summary["throughput_bps"] > 0.7 * reported_above_the_lowest * lowest * 1e6
    assert held.summary["throughput_bps"] > 1.5 * plain.summary["throughput_bps"]


def test_a_block_that_fails_twice_takes_its_partners_power():
    snr = np.tile([[1000], [7.0]], (18, 1, 1))
    snr[[1, 9], 1] = 0
    users = [{}, {"traffic": {"start_s": 0.001, "stop_s": 0.002}}]
    link = SHARING | {"report_delay_s": 0.001}
    grants = noma_des.simulate(replayed(snr, scheduler=always(0.4, 0.6), link=link, users=users)).grants
    assert grants[["tti", "user", "power_share"]].to_numpy().tolist() == [[17, 1, 1]]
