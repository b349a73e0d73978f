"""The scheduler for deadlines."""

import itertools

import numpy as np
import pytest
from support import mbps, replayed, steady_link

import noma_des
from noma_des.scheduling import on_time

ON_TIME = {"scheduler": {"policy": "on-time"}}


def frame(ttis_of_work, budget_ttis, start_ttis=0):
    """One frame for a link of 8 Mbit/s, which carries 1,000 bytes in a TTI."""

    def once(rng):
        yield start_ttis / 1000, round(1000 * ttis_of_work)

    return {"traffic": {"model": once}, "delay_budget_s": budget_ttis / 1000}


def delays_ttis(*users, duration_s=0.05):
    run = noma_des.simulate(steady_link(8e6, *users, duration_s=duration_s) | ON_TIME)
    return run.packets.sort_values("user")["delay_s"].to_numpy() * 1000


@pytest.mark.parametrize(
    "frames", [[(4, 4), (2, 5), (2, 5)], [(9, 5), (3, 4)], [(1, 9), (5, 6), (1, 7), (1, 8), (4, 9)]]
)
def test_as_many_frames_are_on_time_as_the_best_order_achieves(frames):
    work, budgets = np.array(frames).T
    orders = map(list, itertools.permutations(range(len(frames))))
    most = max((work[order].cumsum() <= budgets[order]).sum() for order in orders)
    assert (delays_ttis(*(frame(*each) for each in frames)) <= budgets + 1e-6).sum() == most < len(frames)


def test_a_frame_goes_before_a_full_buffer_but_a_hopeless_one_does_not():
    assert delays_ttis(frame(3, 5, start_ttis=2), {}) == pytest.approx([3])
    assert delays_ttis(frame(7, 5), {}) == pytest.approx([14], abs=1)  # its proportional-fair half


def test_data_that_is_due_much_later_competes_as_other_traffic_until_its_last_100_ms():
    # Half the link for 200 ms, and then all of it.
    assert delays_ttis(frame(150, 300), {}, duration_s=0.4) == pytest.approx([250], abs=2)


def test_a_stream_above_its_fair_share_catches_up_after_a_fade():
    snr = np.ones((200, 4, 1))
    snr[20:32, 0] = 1e-6
    stream = {"traffic": {"model": "cbr", "rate_bps": 0.5e6, "packet_bytes": 250}, "delay_budget_s": 0.01}
    packets = noma_des.simulate(replayed(snr, users=[stream, {"count": 3}]) | ON_TIME).packets
    assert packets["delay_s"].max() > 0.01
    assert packets["delay_s"].iloc[20:-1].le(0.01).all()


def test_without_deadlines_it_is_proportional_fair():
    scenario = {"duration_s": 0.05}
    assert mbps(scenario | ON_TIME) == pytest.approx(mbps(scenario | {"scheduler": {"policy": "pf-noma"}}))


def test_a_call_does_not_carry_its_users_download_past_the_others():
    call = {"name": "call", "traffic": {"model": "cbr", "rate_bps": 4e4, "packet_bytes": 20}, "priority": 1}
    users = [{"flows": [call, {"name": "download"}]}, {}]
    run = noma_des.simulate(replayed(np.ones((300, 2, 8)), users=users, warmup_s=0.1) | ON_TIME)
    assert run.packets["delay_s"].max() <= 0.002
    assert run.users["mean_rate_bps"].tolist() == pytest.approx([4e6, 4e6], rel=0.05)


def headsets(policy, drop=0, scale=1, **scheduler):
    traffic = {"model": "cbr", "rate_bps": 1.5e6 * scale, "packet_bytes": 3000 * scale, "random_phase": True}
    users = {"count": 14, "mobility": {"speed_kmh": 3}, "traffic": traffic, "buffer": {"deadline_s": 0.01}}
    snr = noma_des.channel_snr({"preset": "3gpp-macro", "drop": drop, "duration_s": 0.4, "users": [users]})
    del users["mobility"]
    scenario = replayed(snr, 180e3 * scale, scheduler={"policy": policy} | scheduler, users=[users])
    return noma_des.simulate(scenario)


def test_it_loses_at_most_half_the_frames_of_m_lwdf():
    def lost(policy):
        return sum((headsets(policy, drop).packets["outcome"] != "delivered").sum() for drop in range(5))

    assert 0 < 2 * lost("on-time") <= lost("m-lwdf")


def test_it_needs_no_tuning_for_the_band_and_is_the_same_in_plain_python():
    rates = headsets("on-time").rates.to_numpy()
    assert headsets("on-time", scale=16).rates.to_numpy() == pytest.approx(16 * rates, abs=16 * 8e3)
    assert headsets("on-time", compiled=False).rates.to_numpy() == pytest.approx(rates)


def two_frames(link):
    """Equal frames for equal users, each of which could be sent in two of its eight TTIs."""
    scenario = replayed(np.ones((8, 2, 8)), users=[frame(2, 8)] * 2, link=link)
    return mbps(scenario | {"scheduler": {"policy": "on-time", "max_users_per_subband": 1}})


def test_frames_are_paced_so_that_they_run_side_by_side():
    assert two_frames({})[:4] == pytest.approx(np.full((4, 2), 4))


def test_where_blocks_can_fail_one_frame_follows_the_other():
    rates = two_frames({"block_errors": True})
    assert (rates > 0).sum(axis=1).max() == 1
    assert (rates > 0).any(axis=0).all()


def test_of_two_frames_that_cannot_both_be_on_time_that_of_a_user_who_misses_anyway_is_shed():
    def hopeless_then_shorter(rng):
        yield 0, 9000
        yield 0.02, 3000

    missing = {"traffic": {"model": hopeless_then_shorter}, "delay_budget_s": 0.005}
    # By their work alone, the longer frame would be shed. One miss halves the other's worth.
    users = frame(4, 5, start_ttis=20), missing
    assert delays_ttis(*users) == pytest.approx([4, 9, 7])
    assert delays_ttis(frame(4, 5, start_ttis=20), frame(3, 5, start_ttis=20)) == pytest.approx([7, 3])


REAL = {"block_errors": True, "outer_loop": True, "per_block_targets": True, "harq_retransmissions": 1}


def first_block_bits(user, **link):
    """On a link whose SINR of 1 carries 1,000 bytes in a TTI, and whose round trip is 8 TTIs."""
    scenario = steady_link(8e6, user, duration_s=0.001, link=REAL | link, log={"grants": True})
    return noma_des.simulate(scenario | ON_TIME).blocks.size_bits.item()


@pytest.mark.parametrize(
    ("work_ttis", "budget_ttis", "target"),
    [
        (2, 11, 0.1),  # there is time to repeat it
        (2, 10, 0.001),  # there is not
        (0.2, 11, 0.001),  # safety costs little
        (4.5, 10, 0.003),  # at 0.001 it would fill over 60% of its time
        (7, 10, 0.1),  # and this at any safer target
        (9, 10, 0.35),  # it barely fits
        (13, 10, 0.1),  # it is hopeless
    ],
)
def test_a_block_is_as_safe_as_its_frame_needs_and_can_afford(work_ttis, budget_ttis, target):
    margin_db = 0.4 * np.log(0.1 / 0.9 * (1 - target) / target)
    expected = 8000 * np.log2(1 + 10 ** (-margin_db / 10))
    assert first_block_bits(frame(work_ttis, budget_ttis)) == pytest.approx(expected)
    assert first_block_bits(frame(work_ttis, budget_ttis), per_block_targets=False) == pytest.approx(8000)


def first_served(*users, **link):
    scenario = steady_link(8e6, *users, duration_s=0.001, link=REAL | link, log={"grants": True})
    return noma_des.simulate(scenario | ON_TIME).blocks.user.item()


def test_on_a_real_link_a_frame_that_only_the_uplinks_ttis_could_save_is_shed():
    users = frame(4, 4), frame(1, 30)
    assert first_served(*users, tdd_pattern="DU") == 1
    assert first_served(*users, tdd_pattern="DU", per_block_targets=False) == 0


def planned_by(plan):
    spy = noma_des.policy(memory=on_time.MEMORY, plan=plan, cell_memory=["gain", "share"])
    return {"policy": spy(on_time.on_time.function), "compiled": False}


def test_on_a_real_link_it_hurries_for_a_frame_with_a_newer_one_behind_it():
    def two(rng):
        yield from [(0, 2000), (0, 2000)]

    # Both of the first user's frames do not fit in three TTIs, but one does.
    seen = []

    def plan(cell):
        on_time.plan_frames(cell)
        seen.append(cell.users[0].slack_ttis)

    snr = np.array([0] * 7 + [1])[:, None, None] + 1e-12
    for is_real in (True, False):
        users = [{"traffic": {"model": two}, "delay_budget_s": 0.01}]
        link = REAL | {"per_block_targets": is_real, "rate_model": "attenuated-shannon"}
        mbps(replayed(snr, 8e6 / 0.6, users=users, link=link, scheduler=planned_by(plan)))
    assert (seen[7], seen[15]) == (6, 3)  # 6 TTIs for both keep the pace of 3 for the first


def test_in_a_real_cell_it_has_fewer_late_frames_than_at_any_fixed_target():
    users = [{"count": 6, "snr_db": -1, "traffic": {"model": "xr", "rate_bps": 2.5e6}}]

    def late(policy, **link):
        scenario = {"preset": "5g-cell", "duration_s": 1.5, "users": users, "link": link}
        return (
            1 - noma_des.simulate(scenario | {"scheduler": {"policy": policy}}).summary["xr_frames_in_budget"]
        )

    fixed = [{"target_error_rate": each, "per_block_targets": False} for each in (0.1, 0.03)]
    rivals = [late(policy, **link) for policy in ("least-slack", "on-time") for link in fixed]
    assert 0 < late("on-time") < 0.8 * min(rivals)


@pytest.mark.parametrize(("work_ttis", "is_tried"), [(12, True), (13, False)])
def test_on_a_real_link_a_frame_that_a_bold_target_might_save_is_tried(work_ttis, is_tried):
    """If its cell has been getting enough done."""
    admitted = []

    def plan(cell):
        cell.memory.gain = 2
        on_time.plan_frames(cell)
        admitted.append(cell.users[0].is_admitted)

    mbps(steady_link(8e6, frame(work_ttis, 10), duration_s=0.001, link=REAL, scheduler=planned_by(plan)))
    assert admitted == [is_tried]
