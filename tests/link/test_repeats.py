"""What the link does for repeats and for the weakest users."""

import math

import numpy as np
import pytest
from support import always, mbps, replayed, script_decoders

import noma_des

HARQ = {"block_errors": True, "harq_retransmissions": 3}
SHARING = HARQ | {"harq_shares_subbands": True}


def pair(strong_share):
    """Only a pair carries both users' weights, so it always wins."""
    return {"policy": equal_weights, "compiled": False, "power": "fixed", "fixed_strong_share": strong_share}


@noma_des.policy
def equal_weights(user):
    return 1.0, 1.0


@pytest.fixture
def _sharp_decoders(monkeypatch):
    script_decoders(monkeypatch, lambda *_: 0)


def grants_of_the_repeat(later_snrs, fades=(1,)):
    """User 1's block of TTI 1 is lost in a fade. Its partner, user 0, then leaves, and two others come."""
    snr = np.tile(np.reshape([1000, 7, *later_snrs], (4, 1)), (8 * len(fades) + 2, 1, 1)).astype(float)
    snr[list(fades), 1] = 0
    users = [{"count": 2, "traffic": {"start_s": 0.001, "stop_s": 0.002}}]
    users += [{"count": 2, "traffic": {"start_s": 0.002}}]
    scenario = replayed(snr, scheduler=pair(3 / 7), link=SHARING | {"report_delay_s": 0.001}, users=users)
    run = noma_des.simulate(scenario)
    return run.grants[["user", "power_share"]].to_numpy(), run.rates.iloc[-1].to_numpy() / 1e6


@pytest.mark.usefixtures("_sharp_decoders")
def test_the_best_user_takes_the_partners_layer_beside_a_repeat():
    grants, rates = grants_of_the_repeat([35, 147])
    assert grants == pytest.approx(np.array([[3, 3 / 7], [1, 4 / 7]]))
    assert rates == pytest.approx([0, 1, 0, 6])


@pytest.mark.usefixtures("_sharp_decoders")
@pytest.mark.parametrize(
    "case",
    [
        {"later_snrs": [3, 6]},  # too weak to cancel the repeat
        {"later_snrs": [35, 147], "fades": (1, 9)},  # it is the second repeat
    ],
)
def test_otherwise_the_repeat_has_all_the_power(case):
    grants, rates = grants_of_the_repeat(**case)
    assert grants.tolist() == [[1, 1]]
    assert rates == pytest.approx([0, 1, 0, 0])


def test_with_sharing_repeats_cost_noma_what_they_cost_oma():
    """One block in ten fails, so each user gets through 1 / 1.1 of what it would on an ideal link."""
    scenario = replayed(np.tile([[1000], [10]], (6000, 1, 1)), scheduler=pair(0.05))
    ideal = mbps(scenario).mean(axis=0)
    assert mbps(scenario | {"link": SHARING}).mean(axis=0) == pytest.approx(ideal / 1.1, rel=0.015)
    assert (mbps(scenario | {"link": HARQ}).mean(axis=0) < ideal / 1.15).all()


def test_a_policy_without_priorities_is_told_that_it_shares_no_repeats():
    scenario = replayed(np.tile([[1000], [10]], (200, 1, 1)), scheduler=always(0.05, 0.95))
    with pytest.warns(noma_des.SettingWarning, match="harq_shares_subbands has no effect"):
        assert np.array_equal(mbps(scenario | {"link": SHARING}), mbps(scenario | {"link": HARQ}))


def test_sharing_changes_nothing_for_oma():
    scenario = {"preset": "3gpp-macro", "duration_s": 0.1, "scheduler": {"policy": "pf-oma"}}
    late = {"report_delay_s": 0.004, "rate_model": "nr-64qam"}
    assert np.array_equal(mbps(scenario | {"link": late | HARQ}), mbps(scenario | {"link": late | SHARING}))


@pytest.mark.parametrize("rate_model", ["shannon", "cqi-64qam", "nr-256qam"])
@pytest.mark.parametrize("policy", ["pf-noma", "wnopf", "slot-fair"])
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
