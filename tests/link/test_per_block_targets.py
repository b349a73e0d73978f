"""A policy's own BLER target for each block."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from support import mbps, replayed

import noma_des

LINK = {"block_errors": True, "outer_loop": True, "per_block_targets": True}
pytestmark = pytest.mark.filterwarnings("error")


def in_turn(*targets):
    class InTurn:
        def allocate(self, tti):
            tti.choose_targets(targets[tti.number % len(targets)])
            return np.ones(len(tti.snr))

    return InTurn


def take_turns(cell, even, odd):
    cell.users.target_error_rate[:] = odd if cell.memory.is_odd else even
    cell.memory.is_odd = 1 - cell.memory.is_odd


@noma_des.policy(plan=take_turns, cell_memory=["is_odd"])
def alternating(user, even=0.01, odd=0.3):
    return 1.0


@pytest.mark.parametrize(("error_db", "timing"), [(0.5, {}), (3, {"harq_feedback_ttis": 3, "lead_ttis": 2})])
def test_safe_and_bold_blocks_each_fail_at_their_own_target_however_poor_the_reports(error_db, timing):
    scenario = {
        "duration_s": 12,
        "cell": {"subbands": 1},
        "channel": {"fading": "none"},
        "users": [{"snr_db": 25}],
        "link": LINK | {"report_error_db": error_db} | timing,
        "scheduler": {"policy": alternating, "even": 0.02},
        "log": {"grants": True},
    }
    blocks = noma_des.simulate(scenario).blocks.query("tti > 2000")
    failures = (blocks.outcome != "decoded").groupby(blocks.tti % 2).mean()
    assert failures.tolist() == pytest.approx([0.02, 0.3], rel=0.1)
    # The report's error and the decoder's spread of 0.5 dB are normal, and here a bit is 3.01 dB.
    gap_db = math.hypot(error_db, 0.5) * (NormalDist().inv_cdf(0.3) - NormalDist().inv_cdf(0.02))
    safe, bold = blocks.size_bits.groupby(blocks.tti % 2).mean() / 1e4
    assert 3.01 * (bold - safe) == pytest.approx(gap_db, rel=0.2)


def test_the_first_block_has_a_margin_of_0_4_db_for_each_unit_of_log_odds():
    margin_db = 0.4 * math.log(0.1 / 0.9 * 999)
    scenario = replayed([[[15.0]]], link=LINK, scheduler={"policy": in_turn(0.001)})
    assert mbps(scenario).item() == pytest.approx(math.log2(1 + 15 * 10 ** (-margin_db / 10)))


@pytest.mark.parametrize("compiled", [True, False])
def test_a_plan_a_class_and_a_step_choose_alike(compiled):
    snr = np.random.default_rng(0).exponential(20, (60, 3, 4))
    scenario = replayed(snr, link=LINK | {"report_delay_s": 0.001, "harq_retransmissions": 1})
    by_class = mbps(scenario | {"scheduler": {"policy": in_turn(0.01, 0.3)}})
    assert np.array_equal(
        by_class, mbps(scenario | {"scheduler": {"policy": alternating, "compiled": compiled}})
    )
    assert not np.array_equal(by_class, mbps(scenario | {"scheduler": {"policy": in_turn(0.1)}}))
    simulation = noma_des.Simulation(scenario)
    for tti in range(60):
        simulation.observe().choose_targets([0.3 if tti % 2 else 0.01] * 3)
        simulation.step(priorities=np.ones(3))
    assert np.array_equal(by_class, simulation.result().rates.to_numpy() / 1e6)


def test_a_target_lasts_for_one_tti_and_starts_as_the_groups():
    seen = []

    class Look:
        def allocate(self, tti):
            seen.append(tti.users.target_error_rate.tolist())
            tti.choose_targets(1e-4)
            return np.ones(2)

    users = [{}, {"target_error_rate": 0.02}]
    mbps(replayed(np.ones((3, 2, 1)), link=LINK, users=users, scheduler={"policy": Look}))
    assert seen == [[0.1, 0.02]] * 3


def test_the_engine_answers_for_the_target_that_was_chosen():
    told = []

    def plan(cell):
        cell.users[0].target_error_rate = 1e-4
        told.append(cell.rate_alone_bps(cell.users[0]))

    class Asks:
        def allocate(self, tti):
            tti.choose_targets(1e-4)
            told.append(tti.evaluate(0, [[0]])[1].item())
            return [1]

    for scheduler in (
        {"policy": noma_des.policy(plan=plan)(lambda user: 1.0), "compiled": False},
        {"policy": Asks},
    ):
        sent = mbps(replayed([[[15.0]]], link=LINK, scheduler=scheduler)).item()
        assert told.pop() / 1e6 == pytest.approx(sent)
        assert 0 < sent < 4


@pytest.mark.parametrize("has_floor", [True, False])
def test_no_target_takes_a_weak_user_below_the_lowest_rate_or_changes_a_fixed_rate(has_floor):
    link = LINK | {"rate_model": "attenuated-shannon", "outer_loop_floor": has_floor}
    lowest = 0.6 * math.log2(1.1)
    assert mbps(replayed([[[0.15]]], link=link, scheduler={"policy": in_turn(1e-9)})) == pytest.approx(lowest)
    users, seen = [{"fixed_bits_per_hz": 3}, {}], []

    class Asks:
        def allocate(self, tti):
            tti.choose_targets(1e-9)
            seen.append(tti.evaluate(0, [[0]])[1].item())
            return [1, 1]

    mbps(replayed([[[7.1], [1]]], link=LINK, users=users, scheduler={"policy": Asks}))
    assert seen == [3e6]


@pytest.mark.parametrize(
    ("link", "target", "cure"),
    [
        (LINK, 0.6, "Give one above 0, and at most 0.5"),
        (LINK, 0.0, "Give one above"),
        (LINK, math.nan, "Give one above"),
        ({"block_errors": True, "outer_loop": True}, 0.01, "set link.per_block_targets"),
    ],
)
def test_a_target_that_cannot_be_had_is_refused(link, target, cure):
    planned = noma_des.policy(plan=lambda cell: cell.users.target_error_rate.fill(target))(lambda user: 1.0)
    for scheduler in {"policy": in_turn(target)}, {"policy": planned, "compiled": False}:
        with pytest.raises(
            noma_des.InputError, match=f"gave user 0 a target_error_rate of {target:g}.*{cure}"
        ):
            mbps(replayed([[[1.0]]], link=link, scheduler=scheduler))


def test_targets_in_the_wrong_shape_or_too_late_are_refused():
    simulation = noma_des.Simulation(replayed(np.ones((2, 3, 1)), link=LINK))
    tti = simulation.observe()
    with pytest.raises(noma_des.InputError, match=r"in shape \(2,\). Give one number, or one for each row"):
        tti.choose_targets([0.1, 0.1])
    with pytest.raises(noma_des.InputError, match="gave user 1"):
        tti.choose_targets([0.001, 0.9, 0.1])
    assert simulation.observe().users.target_error_rate.tolist() == [0.1] * 3
    simulation.step(priorities=np.ones(3))
    with pytest.raises(noma_des.InputError, match="after it was played"):
        tti.choose_targets(0.1)


@pytest.mark.parametrize(
    ("link", "policy", "cause"),
    [(LINK, "m-lwdf", ", since neither"), (LINK | {"outer_loop": False}, "on-time", ", since outer_loop")],
)
def test_the_setting_warns_where_it_has_no_effect(link, policy, cause):
    scenario = {"duration_s": 0.1, "scheduler": {"policy": policy}, "users": [{"traffic": {"model": "xr"}}]}
    with pytest.warns(noma_des.SettingWarning, match=f"link.per_block_targets has no effect ?{cause}"):
        rates = mbps(scenario | {"link": link})
    assert np.array_equal(rates, mbps(scenario | {"link": link | {"per_block_targets": False}}))


def first_mbps(target):
    """Of one user at a SINR of 15."""
    return math.log2(1 + 15 * (0.1 / 0.9 * (1 - target) / target) ** (-0.04 * math.log(10)))


def test_a_step_that_decides_gets_its_own_targets_and_never_the_plans():
    def first(act):
        scenario = replayed([[[15.0]]] * 2, link=LINK, scheduler={"policy": alternating})
        with noma_des.Simulation(scenario) as simulation:
            act(simulation)
            return simulation.run().result().rates.iloc[0, 0] / 1e6

    def is_refused(simulation):
        with pytest.raises(noma_des.InputError, match="nan"):
            simulation.step(priorities=[math.nan])

    def chooses(simulation):
        simulation.observe().choose_targets(0.01)
        simulation.step(priorities=[1])

    assert first(lambda simulation: simulation.step(priorities=[1])) == pytest.approx(4)
    assert first(is_refused) == first(chooses) == pytest.approx(first_mbps(0.01))


def test_a_step_may_choose_the_targets_and_leave_the_rest_to_the_policy():
    simulation = noma_des.Simulation(replayed([[[15.0]]], link=LINK))
    simulation.observe().choose_targets(0.001)
    simulation.step()
    assert simulation.result().rates.iloc[0, 0] / 1e6 == pytest.approx(first_mbps(0.001))


def test_a_guarantee_is_served_at_a_plans_target_and_a_class_comes_too_late():
    scenario = replayed([[[15.0]]], link=LINK, users=[{"guaranteed_bps": 1e6}])
    assert mbps(scenario | {"scheduler": {"policy": alternating}}) == pytest.approx(first_mbps(0.01))
    with pytest.raises(noma_des.InputError, match="Choose the targets in a plan"):
        mbps(scenario | {"scheduler": {"policy": in_turn(0.01)}})


def test_the_uplinks_policy_chooses_its_own_targets():
    def first_bits(policy):
        uplink = {"policy": policy, "knows_queues": True}
        scenario = {"duration_s": 0.001, "cell": {"subbands": 1}, "channel": {"fading": "none"}, "link": LINK}
        users = [{"snr_db": 10 * math.log10(15), "direction": "up"}]
        return noma_des.simulate(
            scenario | {"uplink": uplink, "users": users, "log": {"grants": True}}
        ).uplink.blocks.size_bits[0]

    assert first_bits(alternating) / first_bits("pf-oma") == pytest.approx(first_mbps(0.01) / 4)
