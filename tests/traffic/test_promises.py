"""Flows' guaranteed and highest rates."""

import numpy as np
import pytest
from support import steady_link
from support.random_scenarios import Anyone, Relative

import noma_des

pytestmark = pytest.mark.filterwarnings("error")
LOSSY = {"block_errors": True, "fixed_error_rate": 0.2, "harq_retransmissions": 0}
LINKS = {
    "ideal": {},
    "TDD and lost blocks": {"link": LOSSY | {"tdd_pattern": "DDDSU"}},
    "NR": {"link": {"preset": "nr", "tdd_pattern": "DDDSU"}},
}
RIVALS = {"count": 6, "snr_db": 20}


@noma_des.policy
def spiteful(user):
    return -1.0 if user.number == 0 else 1e200


def simulate(groups, policy="pf-noma", subbands=17, **settings):
    scenario = {"duration_s": 2.2, "warmup_s": 0.2, "cell": {"subbands": subbands}, "users": groups}
    return noma_des.simulate(scenario | {"scheduler": {"policy": policy}} | settings)


def missed(run):
    return [text for text in run.warnings if text.startswith("Guaranteed rates were missed")]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("policy", "subbands"),
    [("wnopf", 128), ("j-wnopf", 1), ("max-rate", 17), ("round-robin", 3), (spiteful, 8), (Relative, 8)],
)
def test_a_feasible_guarantee_is_met_and_a_cap_is_kept(link, policy, subbands):
    weak = {"snr_db": 10, "mobility": {"speed_kmh": 30}}
    rate_bps = 0.6 * simulate([weak], subbands=subbands, **LINKS[link]).summary["throughput_bps"]
    capped = {"snr_db": 30, "guaranteed_bps": rate_bps / 10, "max_bps": rate_bps / 10}
    run = simulate([weak | {"guaranteed_bps": rate_bps}, capped, RIVALS], policy, subbands, **LINKS[link])
    first, second = run.users.mean_rate_bps[:2] / rate_bps
    assert first > 0.98
    assert first < 1.02 or policy is Relative  # which favours the weakest
    assert second == pytest.approx(0.1, rel=0.02)
    assert not missed(run)


def test_guarantees_hold_in_a_network_and_under_shares():
    users = [{"count": 6, "guaranteed_bps": 2e6}, {"count": 150}]
    for policy in "pf-noma", Anyone:
        run = simulate(users, policy, 8, network={"sites": 1}, duration_s=0.8)
        assert run.users.mean_rate_bps[:6].min() > 0.98 * 2e6 > run.users.mean_rate_bps[6:].median()


@pytest.mark.parametrize("subbands", [1, 4, 50])
def test_the_others_get_all_that_is_left(subbands):
    groups = {"guaranteed_bps": 5e6}, {"max_bps": 5e5}, {"count": 3}
    scenario = steady_link(
        1e7, *groups, duration_s=3, warmup_s=1, cell={"bandwidth_hz": 1e7, "subbands": subbands}
    )
    first, second, *others = noma_des.simulate(scenario).users.mean_rate_bps
    assert [first, second] == pytest.approx([5e6, 5e5], rel=0.01)
    assert 4.5e6 - 1e7 / 32 < sum(others) < 4.55e6  # padding: half a subband in 16 at most


def test_a_guarantee_that_the_policy_exceeds_changes_nothing():
    def rates_bps(**promise):
        return simulate([{"snr_db": 15} | promise, RIVALS], warmup_s=1, duration_s=2).users.mean_rate_bps

    assert rates_bps(guaranteed_bps=1e6).tolist() == pytest.approx(rates_bps().tolist(), rel=1e-3)


def test_a_guaranteed_user_still_shares_subbands():
    run = simulate([{"snr_db": 5, "guaranteed_bps": 8e6}, RIVALS], log={"grants": True}, duration_s=0.5)
    sizes = run.grants.groupby(["tti", "subband"]).user.transform("size")
    assert (sizes[run.grants.user == 0] == 2).mean() > 0.8


def test_a_guarantee_serves_its_flow_and_not_its_users_others():
    flows = [{"name": "bulk", "priority": 0}, {"name": "promised", "guaranteed_bps": 4e6}]
    run = noma_des.simulate(steady_link(1e7, {"flows": flows}, {"count": 4}, duration_s=2, warmup_s=1))
    assert run.flows.mean_rate_bps.tolist() == pytest.approx([0, 4e6, *[1.5e6] * 4], abs=2e5)
    run = noma_des.simulate(steady_link(1e7, {"flows": flows}, duration_s=2, warmup_s=1))
    assert run.flows.mean_rate_bps.tolist() == pytest.approx([6e6, 4e6], rel=0.01)


def test_a_promised_flow_leaves_the_shared_queue_and_keeps_its_settings():
    flood = {"model": "cbr", "rate_bps": 2e7, "packet_bytes": 1000}
    call = {"traffic": {"model": "cbr", "rate_bps": 8e4, "packet_bytes": 200}, "guaranteed_bps": 1e5}
    flows = [{"traffic": flood}, call, {"traffic": flood, "max_bps": 1e6}]
    run = noma_des.simulate(steady_link(1e7, {"flows": flows, "buffer": {"limit_bytes": 50_000}}))
    assert run.flows.delay_max_s[1] <= 0.002
    assert run.flows.delay_max_s[2] == pytest.approx(8 * 50_000 / 1e6, rel=0.06)


@pytest.mark.parametrize("rlc", ["off", "acknowledged"])
def test_a_cap_counts_what_is_delivered_over_real_time(rlc):
    flood = {"traffic": {"model": "cbr", "rate_bps": 3e6}, "buffer": {"limit_packets": 100}, "max_bps": 1e6}
    run = simulate([flood | {"snr_db": 10}], link=LOSSY | {"tdd_pattern": "DSUUU"}, rlc={"mode": rlc})
    assert run.summary["throughput_bps"] == pytest.approx(1e6, rel=0.02)


def test_an_idle_flow_saves_up_only_10_ms_of_its_cap():
    file = {"traffic": {"model": "file", "file_bytes": 25_000, "start_s": 0.5}, "max_bps": 1e6}
    scenario = steady_link(1e8, file, cell={"bandwidth_hz": 1e8, "subbands": 16})
    assert noma_des.simulate(scenario).messages.delay_s.item() == pytest.approx(0.2 - 0.01, abs=0.0011)


@pytest.mark.parametrize(
    "flow",
    [{}, {"transport": {"rtt_s": 0.01}, "buffer": {"limit_packets": 30}}],
    ids=["full buffer", "TCP"],
)
def test_a_guarantee_that_cannot_be_kept_is_reported_and_spares_a_modest_one(flow, tmp_path):
    groups = {"guaranteed_bps": 2e7} | flow, {"guaranteed_bps": 2e6}, {"name": "rest"}
    noma_des.simulate(steady_link(1e7, *groups, duration_s=3, warmup_s=0.5), tmp_path)
    run = noma_des.load_run(tmp_path)
    assert run.users.mean_rate_bps.tolist() == pytest.approx([8e6, 2e6, 0], abs=3e4)
    assert run.flows.guarantee_shortfall[:2].tolist() == pytest.approx([0.6, 0], abs=0.005)
    assert np.isnan(run.groups.guarantee_shortfall["rest"])
    assert run.summary["guarantee_shortfall"] == run.flows.guarantee_shortfall[0]
    assert "1 of the flows" in missed(run)[0] and "user 0 fell short by 60" in missed(run)[0]


def test_dropping_what_is_owed_does_not_hide_the_shortfall():
    """A frame waits 10 ms in each 20, at half of its guaranteed rate, and the rest of it expires."""
    frames = {"model": "cbr", "rate_bps": 1.2e7, "packet_bytes": 30_000, "mtu_bytes": 100}
    group = {"traffic": frames, "buffer": {"deadline_s": 0.0105}, "guaranteed_bps": 2e7}
    run = noma_des.simulate(steady_link(1e7, group))
    assert run.summary["guarantee_shortfall"] == pytest.approx(0.25, abs=0.03)


def test_a_flow_that_asks_for_less_misses_nothing():
    light = {"traffic": {"model": "cbr", "rate_bps": 1e6, "packet_bytes": 125}, "guaranteed_bps": 5e6}
    run = simulate([light | {"snr_db": 15}, RIVALS], **LINKS["NR"])
    assert run.summary["guarantee_shortfall"] < 0.005
    assert run.groups.delay_p50_s.iloc[0] < 0.01


def test_users_who_come_and_go_each_have_their_own_account():
    visitor = {"arrivals": {"per_s": 3}, "traffic": {"stop_s": 0.1}, "guaranteed_bps": 4e7}
    run = noma_des.simulate(steady_link(1e7, visitor, duration_s=4))
    flows = run.flows[run.users.left_s.notna()]
    assert len(flows) > 5
    assert flows.guarantee_shortfall.tolist() == pytest.approx(
        (1 - flows.mean_rate_bps / 4e7).tolist(), abs=0.01
    )


def test_a_guarantee_draws_spare_subbands_to_its_slice():
    groups = {"slice": "a", "guaranteed_bps": 6e6}, {"slice": "b", "count": 4}
    for least, expected_bps in (0, 6e6), (0.7, 3e6):
        slices = {"a": {}, "b": {"min_share": least}}
        run = noma_des.simulate(steady_link(1e7, *groups, slices=slices, duration_s=2, warmup_s=0.5))
        assert run.users.mean_rate_bps[0] == pytest.approx(expected_bps, rel=0.01)
        assert bool(missed(run)) == bool(least)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"guaranteed_bps": 2e6, "max_bps": 1e6}, "users.0.guaranteed_bps: is above its max_bps"),
        ({"max_bps": 1e6, "flows": [{}, {}]}, "users.0.max_bps: is a setting of one flow"),
        ({"flows": [{"max_bps": 0}]}, "users.0.flows.0.max_bps: should be greater than 0"),
    ],
)
def test_wrong_rates_are_refused(group, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.load_scenario({"users": [group]})


def test_a_rate_may_stand_on_a_group_that_lists_one_flow():
    run = noma_des.simulate(steady_link(1e7, {"max_bps": 1e6, "flows": [{"name": "only"}]}, duration_s=2))
    assert run.summary["throughput_bps"] == pytest.approx(1e6, rel=0.01)


@pytest.mark.parametrize(
    ("limit", "named"),
    [({"max_bps": 1.05e6}, "max_bps of 1.05 Mbit/s"), ({"slice": "small"}, "max_share of 0.105")],
)
def test_a_limit_that_delays_frames_is_named_in_place_of_the_band_or_the_load(limit, named):
    frames = {"traffic": {"model": "xr", "rate_bps": 1e6}} | limit
    slices = {"small": {"max_share": 0.105}} if "slice" in limit else None
    run = noma_des.simulate(steady_link(1e7, frames, slices=slices, cell={"bandwidth_hz": 1e7}))
    assert named in run.why()
    assert "bandwidth_hz" not in run.why()
    assert not run.summary["load_limited"]
