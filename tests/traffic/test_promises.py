"""Flows' guaranteed and highest rates."""

import warnings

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
    """A frame is sent for 10 ms in each 20, so 7 of the 12 Mbit/s that it asks for expire."""
    frames = {"model": "cbr", "rate_bps": 1.2e7, "packet_bytes": 30_000, "mtu_bytes": 100}
    group = {"traffic": frames, "buffer": {"deadline_s": 0.0105}, "guaranteed_bps": 2e7}
    run = noma_des.simulate(steady_link(1e7, group))
    assert run.summary["guarantee_shortfall"] == pytest.approx(7 / 20, abs=0.005)


SHORT_QUEUES = {
    "a deadline": {"traffic": {"model": "poisson", "rate_bps": 5e6}, "buffer": {"deadline_s": 0.01}},
    "a limit": {"traffic": {"model": "poisson", "rate_bps": 5e6}, "buffer": {"limit_packets": 5}},
    "Prague": {"transport": {"model": "prague", "rtt_s": 0.02}, "buffer": {"manager": {"model": "dualpi2"}}},
    "CUBIC": {"transport": {"model": "cubic", "rtt_s": 0.02}, "buffer": {"codel": True}},
}


@pytest.mark.parametrize("policy", ["pf-oma", "max-rate"])
@pytest.mark.parametrize("flow", SHORT_QUEUES)
def test_a_guarantee_needs_no_standing_queue(flow, policy):
    group = SHORT_QUEUES[flow] | {"guaranteed_bps": 5e6}
    scenario = steady_link(3e7, group, {"count": 20, "snr_db": 20}, duration_s=8, warmup_s=2)
    run = noma_des.simulate(scenario | {"scheduler": {"policy": policy}})
    offered_bps = 8 * run.users.offered_bytes[0] / 6
    assert run.users.mean_rate_bps[0] > 0.98 * (5e6 if "transport" in group else min(offered_bps, 5e6))
    assert run.summary["guarantee_shortfall"] < 0.005


@pytest.mark.parametrize("flow", SHORT_QUEUES)
def test_a_short_queue_does_not_hide_a_link_that_is_too_slow(flow):
    group = SHORT_QUEUES[flow] | {"guaranteed_bps": 4.5e6}
    run = noma_des.simulate(steady_link(3e6, group, duration_s=8, warmup_s=2))
    assert run.summary["guarantee_shortfall"] == pytest.approx(
        1 - run.summary["throughput_bps"] / 4.5e6, abs=0.01
    )
    assert "link is too slow" in missed(run)[0].lower()
    assert not any(word in missed(run)[0] for word in ("slice", "sleeps", "add up"))


def test_a_sender_that_has_little_to_send_misses_nothing_by_a_loss():
    light = {
        "traffic": {"model": "cbr", "rate_bps": 3e5},
        "transport": {"rtt_s": 0.02},
        "guaranteed_bps": 5e6,
    }
    run = noma_des.simulate(steady_link(3e7, light, duration_s=4, link=LOSSY | {"fixed_error_rate": 0.02}))
    assert run.summary["packet_loss_rate"] > 0
    assert run.summary["guarantee_shortfall"] < 0.02


def test_a_cut_log_has_no_shortfall(tmp_path):
    noma_des.simulate(steady_link(1e6, {"guaranteed_bps": 2e6}, duration_s=2), tmp_path)
    lines = (log := tmp_path / "events.jsonl").read_text().splitlines(keepends=True)
    log.write_text("".join(lines[:-2]))
    with warnings.catch_warnings(action="ignore"):
        assert noma_des.load_run(tmp_path).summary["guarantee_shortfall"] is None


@pytest.mark.parametrize("promise", ["max_bps", "guaranteed_bps"])
def test_a_promise_does_not_cut_a_packet_into_many_blocks(promise):
    """A packet fits into one block here, and so is lost as often as a block is."""
    flood = {"traffic": {"model": "cbr", "rate_bps": 3e6}, "buffer": {"limit_packets": 20}, promise: 1e6}
    flows = [{"priority": 0}, flood] if promise == "guaranteed_bps" else [flood]
    cell, link = {"bandwidth_hz": 1e8, "subbands": 50}, LOSSY | {"fixed_error_rate": 0.1}
    scenario = steady_link(1e8, {"flows": flows}, cell=cell, link=link, duration_s=6)
    outcomes = noma_des.simulate(scenario).packets.outcome.value_counts()
    assert outcomes["lost"] / (outcomes["lost"] + outcomes["delivered"]) == pytest.approx(0.1, abs=0.04)
    assert 12_000 * outcomes["delivered"] / 6 == pytest.approx(1e6, rel=0.02)


def test_many_caps_together_waste_little():
    capped = {"count": 20, "max_bps": 2e4}
    cell = {"bandwidth_hz": 1e7, "subbands": 10}
    run = noma_des.simulate(steady_link(1e7, capped, {}, cell=cell, duration_s=3, warmup_s=0.5))
    assert run.users.mean_rate_bps[:20].tolist() == pytest.approx([2e4] * 20, rel=0.02)
    assert run.users.mean_rate_bps[20] == pytest.approx(1e7 - 20 * 1e6 / 30, rel=0.002)  # a subband in 30 ms


def test_a_cap_above_the_link_changes_nothing():
    def rates(**cap):
        return noma_des.simulate(steady_link(1e7, cap, {}, duration_s=0.05)).rates

    assert rates(max_bps=2e7).equals(rates())


@pytest.mark.parametrize("traffic", [{}, {"model": "cbr", "rate_bps": 4e5}])
def test_a_capped_user_who_sleeps_still_gets_its_cap(traffic):
    drx = {"cycle_s": 0.16, "on_s": 0.004, "inactivity_s": 0.005}
    scenario = steady_link(1e7, {"traffic": traffic, "max_bps": 2e5, "drx": drx}, duration_s=10, warmup_s=1)
    assert noma_des.simulate(scenario).summary["throughput_bps"] == pytest.approx(2e5, rel=0.02)


@pytest.mark.parametrize("policy", ["m-lwdf", "exp-pf", "on-time"])
def test_a_wait_at_a_cap_buys_nothing_for_its_users_other_flows(policy):
    capped = {"traffic": {"model": "cbr", "rate_bps": 1e6}, "max_bps": 2e5, "delay_budget_s": 0.05}
    scenario = steady_link(1e7, {"flows": [capped, {}]}, {}, duration_s=3, warmup_s=1)
    run = noma_des.simulate(scenario | {"scheduler": {"policy": policy}})
    assert run.users.mean_rate_bps.tolist() == pytest.approx([5e6, 5e6], rel=0.05)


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
    groups = {"slice": "a", "guaranteed_bps": 6e6}, {"slice": "b", "count": 4, "priority_factor": 1000}
    for least, expected_bps in (0, 6e6), (0.7, 3e6):
        slices = {"a": {}, "b": {"min_share": least}}
        run = noma_des.simulate(steady_link(1e7, *groups, slices=slices, duration_s=2, warmup_s=0.5))
        assert run.users.mean_rate_bps[0] == pytest.approx(expected_bps, rel=0.01)
        assert bool(missed(run)) == bool(least)


def test_a_small_guarantee_draws_no_more_to_its_slice_than_it_needs():
    call = {"traffic": {"model": "cbr", "rate_bps": 1e5, "packet_bytes": 25}, "guaranteed_bps": 2e5}
    groups = call | {"slice": "a", "priority_factor": 1e-3}, {"slice": "a"}, {"count": 4}
    scenario = steady_link(1e7, *groups, slices={"a": {}}, cell={"bandwidth_hz": 1e7, "subbands": 20})
    assert noma_des.simulate(scenario).slices.slice_share["a"] == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"guaranteed_bps": 2e6, "max_bps": 1e6}, "users.0.guaranteed_bps: is above its max_bps"),
        ({"max_bps": 1e6, "flows": [{}, {}]}, "users.0.max_bps: is a setting of one flow"),
        ({"max_rate_bps": 1e6}, "Did you mean 'max_bps'"),
        ({"traffic": {"model": "cbr", "guaranteed_bps": 1e6}}, r"unknown key here. Move it under \[\[users"),
        ({"buffer": {"model": "pie"}}, "Move it into the buffer's manager"),
        ({"buffer": {"manager": "pie"}}, 'Write manager = { model = "pie" }'),
        (
            {"transport": {}, "buffer": {"manager": {"model": "pie", "order": "fair"}}},
            "Move it into a group's buffer",
        ),
        ({"flows": [{"max_bps": 0}]}, "users.0.flows.0.max_bps: should be greater than 0"),
    ],
)
def test_wrong_keys_are_refused(group, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.simulate({"users": [group]})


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
