"""Steering the uplink, by steps and through the Gymnasium environment."""

import copy

import numpy as np
import pytest

import noma_des
from noma_des import InputError, Simulation, simulate
from noma_des.gym import NomaSchedulerEnv

SENDERS = {"count": 3, "direction": "up", "traffic": {"model": "poisson", "rate_bps": 8e6}}
BOTH = {"duration_s": 0.05, "cell": {"subbands": 4}, "users": [{"count": 2}, SENDERS]}
BOTH["uplink"] = {"policy": "pf-noma", "request_period_s": 0.01}


def longest_queue(tti):
    return tti.users.queued_bytes + 1


class LongestQueue:
    def allocate(self, tti):
        return longest_queue(tti)


def with_policies(**policies):
    return noma_des.load_scenario(BOTH, {f"{table}.policy": each for table, each in policies.items()})


def assert_same_rates(run, other):
    np.testing.assert_array_equal(run.rates, other.rates)
    np.testing.assert_array_equal(run.uplink.rates, other.uplink.rates)


def test_stepping_by_a_policys_own_priorities_equals_its_run():
    sim, delivered_bps = Simulation(BOTH), []
    while not sim.done:
        delivered_bps.append(sim.uplink.step(priorities=longest_queue(sim.uplink.observe())))
    expected = simulate(with_policies(uplink=LongestQueue))
    assert_same_rates(sim.result(), expected)
    np.testing.assert_allclose(delivered_bps, expected.uplink.rates, rtol=1e-6)
    assert not expected.uplink.rates.equals(simulate(BOTH).uplink.rates)


def test_both_directions_can_be_decided_in_one_tti():
    sim = Simulation(BOTH)
    while not sim.done:
        sim.uplink.decide(priorities=longest_queue(sim.uplink.observe()))
        with pytest.raises(InputError, match="decided already"):
            sim.uplink.step(priorities=np.arange(5))
        sim.step(priorities=longest_queue(sim.observe()))
    assert_same_rates(sim.result(), simulate(with_policies(uplink=LongestQueue, scheduler=LongestQueue)))


def test_looking_and_a_refused_decision_change_nothing():
    sim = Simulation(BOTH)
    while not sim.done:
        has_data = sim.uplink.observe().has_data
        with pytest.raises(InputError, match="shape"):
            sim.uplink.decide(priorities=np.ones(4))
        if has_data.any():
            with pytest.raises(InputError, match="keep it within 1"):
                sim.uplink.step(np.outer(has_data, [0, 0, 0, 1.5]))
            with pytest.raises(InputError, match="priority of nan"):
                sim.uplink.decide(priorities=np.full(5, np.nan))
        sim.uplink.step()
    assert_same_rates(sim.result(), simulate(BOTH))


@pytest.mark.parametrize(
    ("table", "policy"),
    [("uplink", "pf-oma"), ("uplink", "pf-noma"), ("scheduler", "pf-noma"), ("scheduler", "pf-oma")],
)
def test_an_episode_equals_the_run_of_its_agent(table, policy):
    options = {"direction": "up"} if table == "uplink" else {}

    def act(observation):
        return 2 ** -observation[:, 1]

    env = NomaSchedulerEnv(with_policies(**{table: policy}), ttis_per_step=2, **options)
    observation, is_over = env.reset(options={"drop": 0})[0], False
    while not is_over:
        env = copy.deepcopy(env) if env.simulation.stations.tti == 30 else env
        observation, _, _, is_over, _ = env.step(act(observation))
    assert_same_rates(env.simulation.result(), simulate(with_policies(**{table: env.as_policy(act)})))


def test_the_agent_sees_no_data_before_it_is_announced():
    def first_seen_tti(uplink):
        env = NomaSchedulerEnv(BOTH | {"uplink": uplink}, direction="up")
        env.reset(options={"drop": 0})
        return np.array([env.step(np.ones(5))[0][2:, 2] > 0 for _ in range(40)]).argmax(axis=0)

    known = first_seen_tti({"knows_queues": True})
    assert (first_seen_tti({"grant_delay_ttis": 6, "request_period_s": 0.001}) >= known + 6).all()


def test_a_direction_that_is_missing_or_idle():
    with pytest.raises(InputError, match="has no uplink"):
        NomaSchedulerEnv({"duration_s": 0.01}, direction="up")
    with pytest.raises(InputError, match='Give "down" or "up"'):
        NomaSchedulerEnv(BOTH, direction="uplink")
    with pytest.warns(UserWarning, match='give direction="up"'):
        NomaSchedulerEnv(BOTH | {"users": [SENDERS]})
