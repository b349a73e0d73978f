"""A group's own error target, and the safer scheme that spare room buys."""

import numpy as np
import pytest
from support import replayed

import noma_des
from noma_des.link.nr import schemes_of

NR = {"rate_model": "nr-256qam", "block_errors": True}
SAFEST = NR | {"safest_scheme": True}
SMALL = {"traffic": {"model": "cbr", "rate_bps": 128e3, "packet_bytes": 32}}
STRICT = {"target_error_rate": 0.001}
LOGGED = {"log": {"grants": True}}


def first_tries(link, *users, subbands=128, fading="etu", **settings):
    scenario = {"duration_s": 2, "cell": {"subbands": subbands}, "channel": {"fading": fading}} | LOGGED
    return noma_des.simulate(scenario | {"link": link, "users": list(users)} | settings).blocks.query(
        "attempt == 1"
    )


def failures(blocks):
    return (blocks.outcome != "decoded").groupby(blocks.user).mean().tolist()


@pytest.mark.parametrize("rate_model", ["shannon", "cqi-64qam", "nr-64qam"])
@pytest.mark.parametrize("timing", [{}, {"harq_feedback_ttis": 4, "lead_ttis": 2}])
def test_the_outer_loop_holds_each_group_at_its_own_target(rate_model, timing):
    link = {"rate_model": rate_model, "block_errors": True, "outer_loop": True, "report_error_db": 1} | timing
    users = [{"snr_db": 14} | own for own in ({"target_error_rate": 0.02}, {}, {"target_error_rate": 0.3})]
    scheduler = {"policy": "round-robin-oma"}
    blocks = first_tries(link, *users, subbands=3, fading="none", scheduler=scheduler, duration_s=4)
    assert failures(blocks.query("tti > 1000")) == pytest.approx([0.02, 0.1, 0.3], rel=0.15)


@pytest.mark.parametrize("target", [0.3, 0.001])
def test_on_nrs_link_a_groups_target_chooses_schemes_as_the_links_would(target):
    snr = 10 ** np.linspace(0, 2.5, 200)[:, None, None]

    def schemes(link, group):
        return noma_des.simulate(replayed(snr, 1e5, link=link, users=[group], **LOGGED)).blocks.mcs

    own = schemes(NR, {"target_error_rate": target})
    assert own.equals(schemes(NR | {"target_error_rate": target}, {}))
    assert np.sign((own - schemes(NR, {})).mean()) == np.sign(target - 0.1)


def test_spare_room_buys_the_lowest_scheme_that_carries_the_packet():
    plain, safest = (
        first_tries(link, SMALL | {"snr_db": 10}, subbands=50, fading="none") for link in (NR, SAFEST)
    )
    sizes_bits = 200 * schemes_of("nr-256qam", 0.1).efficiency
    assert set(safest.size_bits) == {sizes_bits[sizes_bits >= 256][0]}
    assert set(safest.subbands) == set(plain.subbands) == {1}
    assert failures(safest) == [0]
    assert failures(plain)[0] > 0.04


@pytest.mark.parametrize("policy", ["pf-noma", "round-robin"])
@pytest.mark.parametrize(("link", "group", "most_failures"), [(SAFEST, {}, 0.03), (NR, STRICT, 0.003)])
def test_a_lone_packet_is_not_split_while_the_band_is_idle(policy, link, group, most_failures):
    settings = {"scheduler": {"policy": policy}}
    blocks = first_tries(link, SMALL | {"snr_db": 3} | group, **settings)
    assert blocks.tti.tolist() == list(range(0, 2000, 2))
    assert blocks.size_bits.min() >= 256
    assert failures(blocks)[0] <= most_failures
    assert (first_tries(NR, SMALL | {"snr_db": 3}, **settings).size_bits < 256).mean() > 0.1


def short_grant(**settings):
    """The scheduler takes the first subband to carry 72 bits, which it does only at a target of 0.1."""
    snr, traffic = [[[2.5, 0.01, 2, 3, 2]]] * 2, {"model": "cbr", "rate_bps": 72, "packet_bytes": 9}
    users = [{"traffic": traffic, "target_error_rate": 1e-6}]
    return noma_des.simulate(replayed(snr, 6e4, link=NR, users=users, **LOGGED, **settings))


def test_a_grant_grows_by_the_best_idle_subband_which_counts_as_used():
    run = short_grant()
    assert run.grants[["tti", "subband", "power_share"]].to_numpy().tolist() == [[0, 0, 1], [0, 3, 1]]
    assert run.summary["cell_use"] == pytest.approx(2 / 10)


def test_a_subband_that_a_policy_left_empty_stays_empty():
    class First:
        def allocate(self, tti):
            return np.outer(tti.has_data, [1, 0, 0, 0, 0])

    assert short_grant(scheduler={"policy": First}).grants[["tti", "subband"]].to_numpy().tolist() == [
        [0, 0],
        [1, 0],
    ]


def test_the_outer_loop_neither_undoes_the_safety_nor_sinks():
    """Every block arrives, which would raise the correction until one in ten fails."""
    blocks = first_tries({"preset": "nr"}, SMALL | {"snr_db": -3}, subbands=50, fading="none")
    assert failures(blocks) == [0]
    assert blocks.subbands.nunique() == 1


def test_small_packets_bring_the_correction_back_after_a_fade():
    snr = np.full((3000, 1, 30), 4.0)
    snr[100:400:3] = 0.01
    link = SAFEST | {"outer_loop": True, "report_delay_s": 0.001}
    blocks = noma_des.simulate(replayed(snr, 1e5, link=link, users=[SMALL], **LOGGED)).blocks
    before, during, after = (
        blocks.query(ttis).subbands for ttis in ("tti < 100", "300 < tti < 500", "tti > 2500")
    )
    assert during.mean() > 2 * before.mean()
    assert set(after) == set(before)
