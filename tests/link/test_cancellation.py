"""NOMA at the base station: two users against closed forms, and whole blocks against decoding in order."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.special import exp1
from support import always, replayed, script_decoders
from support.uplink_twin import uplink_of

import noma_des
from noma_des.link.reception import MARGIN_DB

NEAR, FAR = 100.0, 10.0


def ergodic(mean):
    """E log2(1 + X), for an exponential X."""
    return np.exp(1 / mean) * exp1(1 / mean) / np.log(2)


BOTH = (NEAR * ergodic(NEAR) - FAR * ergodic(FAR)) / (NEAR - FAR)


def rayleigh(rng, link):
    while True:
        yield rng.exponential(size=len(link.offsets_hz))


def pair(policy, group=(), **settings):
    """Their mean bit/s/Hz, over 100,000 independent samples."""
    groups = ({"snr_db": snr_db} | dict(group) for snr_db in (20, 10))
    cell = {"cell": {"bandwidth_hz": 1e6, "subbands": 1000}, "channel": {"fading": rayleigh}}
    scenario = uplink_of(*groups, uplink={"policy": policy}, duration_s=0.1, **cell | settings)
    return noma_des.simulate(scenario).uplink.rates.mean().to_numpy() / 1e6


class FarUserFirstInRank:
    def allocate(self, tti):
        return [1, 1.01]


SHARES = always(1, 1)["policy"]


@pytest.mark.parametrize(
    ("policy", "link"),
    [
        ("max-rate", {}),
        ("round-robin", {}),
        (SHARES, {}),
        (FarUserFirstInRank, {}),
        ("max-rate", {"sic_order": "mean"}),
    ],
)
def test_the_rates_of_a_pair(policy, link):
    near, far = pair(policy, link=link)
    assert (near + far, far) == pytest.approx((BOTH, ergodic(FAR)), rel=0.01)


def test_the_higher_priority_is_decoded_last_even_if_it_is_the_stronger():
    class NearUserFirstInRank:
        def allocate(self, tti):
            return [1.01, 1]

    near, far = pair(NearUserFirstInRank)
    assert (near + far, near) == pytest.approx((BOTH, ergodic(NEAR)), rel=0.01)


def test_proportional_fair_reaches_the_same_sum():
    assert pair("pf-noma").sum() == pytest.approx(BOTH, rel=0.01)


def test_taking_turns_has_half_the_power():
    assert pair("round-robin-oma") == pytest.approx([ergodic(NEAR) / 2, ergodic(FAR) / 2], rel=0.01)


@pytest.mark.parametrize("policy", ["round-robin", SHARES])
def test_the_outages_of_a_pair(policy):
    """A rate of 1 bit/s/Hz needs an SINR of 1."""
    first = 1 - np.exp(-1 / NEAR) / (1 + FAR / NEAR)
    last = 1 - np.exp(-1 / FAR - 2 / NEAR) / (1 + FAR / NEAR)
    assert 1 - pair(policy, {"fixed_bits_per_hz": 1}) == pytest.approx([first, last], abs=0.005)


def test_a_search_sends_a_pair_at_fixed_rates_if_either_order_decodes():
    near, far = np.random.default_rng(1).exponential([NEAR, FAR], (1_000_000, 2)).T
    both = (np.minimum(near, far) >= 1) & (abs(near - far) >= 1)
    expected = np.where(both, 2, np.maximum(near, far) >= 1).mean()
    assert pair("max-rate", {"fixed_bits_per_hz": 1}).sum() == pytest.approx(expected, abs=0.005)


def test_a_residual_of_all_who_are_removed_stays():
    snr, policy = [[[100], [20], [4]]], always(1, 0.5, 1)
    run = noma_des.simulate(
        replayed(snr, **uplink_of({"count": 3}, uplink=policy, link={"sic_residual": 0.1}))
    )
    sinr = np.array([100 / (1 + 10 + 4), 10 / (1 + 10 + 4), 4 / (1 + 10 + 1)])
    assert run.uplink.rates.to_numpy()[0] / 1e6 == pytest.approx(np.log2(1 + sinr))


def gathered(snr, sets, user, removed, residual):
    """In bit/s/Hz, over its subbands. `sets` are by subband."""
    total = 0.0
    for subband, users in sets.items():
        left = sum(snr[other, subband] * (residual if other in removed else 1) for other in users - {user})
        total += np.log2(1 + 10 ** (MARGIN_DB / 10) * snr[user, subband] / (1 + left)) * (user in users)
    return total


@pytest.mark.parametrize(("most", "residual"), [(2, 0.0), (3, 0.02)])
def test_whole_blocks_fare_as_if_they_were_decoded_in_order(most, residual, monkeypatch):
    """Reports are late, so many blocks fail. Without its spread, a decoder's threshold is sharp."""
    script_decoders(monkeypatch, lambda *_: 0)
    rng, ttis = np.random.default_rng(2), 400
    snr = 10 ** rng.normal(1.2, 0.7, (ttis, 4, 1)) * rng.exponential(size=(ttis, 4, 3))
    link = {
        "block_errors": True,
        "harq_retransmissions": 2,
        "report_delay_s": 0.001,
        "sic_residual": residual,
    }
    uplink = {"policy": "pf-noma", "max_users_per_subband": most}
    scenario = uplink_of({"count": 4}, uplink=uplink, link=link, log={"grants": True})
    sim, all_priorities = noma_des.Simulation(replayed(snr, **scenario)), rng.uniform(1, 2, (ttis, 4))
    for priorities in all_priorities:
        sim.uplink.step(priorities=priorities)
    run, sets = sim.result().uplink, defaultdict(lambda: defaultdict(set))
    for grant in run.grants.itertuples():
        sets[grant.tti][grant.subband].add(grant.user)
    heard, earlier, removed, stopped, combined = defaultdict(float), defaultdict(set), defaultdict(set), 0, 0
    for block in sorted(run.blocks.itertuples(), key=lambda b: (b.tti, all_priorities[b.first_tti, b.user])):
        tti, user, needed = block.tti, block.user, block.size_bits / 1e3
        now, at_best = (
            gathered(snr[tti], sets[tti], user, each[tti], residual) for each in (removed, earlier)
        )
        before = heard[block.first_tti, user]
        is_decoded, heard[block.first_tti, user] = before + now >= needed, before + now
        assert (block.outcome == "decoded") == is_decoded, block
        earlier[tti].add(user)
        removed[tti] |= {user} if is_decoded else set()
        stopped += not is_decoded and before + at_best >= needed
        combined += is_decoded and now < needed
    assert min(stopped, combined) > 20


@pytest.mark.parametrize("rate_model", ["shannon", "nr-64qam"])
def test_the_outer_loop_holds_everyones_errors_although_failures_spread(rate_model):
    link = {"block_errors": True, "outer_loop": True, "harq_retransmissions": 3, "rate_model": rate_model}
    settings = {"duration_s": 2, "warmup_s": 0.5, "cell": {"subbands": 8}, "link": link}
    run = noma_des.simulate(uplink_of({"count": 4}, uplink={"policy": "pf-noma"}, **settings)).uplink
    assert run.users["block_error_rate"].to_numpy() == pytest.approx([0.1] * 4, abs=0.02)
    assert run.summary["sic_failure_rate"] > 0.03
