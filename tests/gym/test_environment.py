"""The Gymnasium environment."""

import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import assert_same, steady_link

import noma_des

NAME = "noma_des.gym:NomaScheduler-v0"
CALLS = {"count": 2, "traffic": {"model": "poisson", "rate_bps": 5e6}}
SMALL = {"duration_s": 0.02, "cell": {"subbands": 8}, "users": [{"count": 2}, CALLS]}


def play(env, act, **reset):
    observation, _ = env.reset(**reset)
    rewards, is_over = [], False
    while not is_over:
        observation, reward, terminated, is_over, _ = env.step(act(observation))
        assert observation in env.observation_space and not terminated
        rewards.append(reward)
    return rewards


def fair(observation):
    return 1 / (1 + observation[:, 1])


@pytest.mark.filterwarnings("error", "ignore:.*render")
@pytest.mark.parametrize("options", [{}, {"ttis_per_step": 3, "observation": lambda tti: tti.snr}])
def test_it_passes_gymnasiums_checker(options):
    check_env(gymnasium.make(NAME, scenario=SMALL, **options).unwrapped)


def test_a_seed_repeats_its_episodes_which_differ():
    env = gymnasium.make(NAME, scenario=SMALL)
    first, second = play(env, fair, seed=3), play(env, fair)
    assert [play(env, fair, seed=3), play(env, fair)] == [first, second]
    assert second != first != play(env, fair, seed=4)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vectorised_copies_play_as_single_ones(mode):
    copies = gymnasium.make_vec(NAME, 2, mode, scenario=SMALL)
    observations, _ = copies.reset(seed=5)
    rewards = []
    for _ in range(23):  # past the end of an episode
        observations, reward, *_ = copies.step(np.array([*map(fair, observations)]))
        rewards.append(reward)
    copies.close()
    for number in range(2):
        alone = play(gymnasium.make(NAME, scenario=SMALL), fair, seed=5 + number)
        assert np.array(rewards)[:20, number].tolist() == alone


def test_the_default_observation_and_reward_are_as_the_manual_says():
    """The first user gets all 1 Mbit/s for 3 TTIs, while a packet of 2 kB waits for the second."""

    def one_packet(rng):
        yield 0, 2000

    scenario = steady_link(1e6, {}, {"snr_db": 10 * np.log10(3), "traffic": {"model": one_packet}})
    env = gymnasium.make(NAME, scenario=scenario, ttis_per_step=3)
    env.reset()
    observation, reward, *_, info = env.step([1, 0])
    average_mbps = 1 - 0.99**3
    expected = [[1, np.log2(1 + 2 * average_mbps), 1, np.log2(1001), 0], [2, 0, 1, np.log2(3), 2]]
    np.testing.assert_allclose(observation, expected, rtol=1e-6)
    np.testing.assert_allclose(info["delivered_bps"], [1e6, 0])
    assert reward == pytest.approx(np.log([average_mbps + 1e-3, 1e-3]).mean())


def test_an_agent_who_always_looks_in_an_uplink_tti_sees_the_queue():
    def one_packet(rng):
        yield 0, 20_000

    scenario = steady_link(8e6, {"traffic": {"model": one_packet}}, link={"tdd_pattern": "UDDD"})
    env = gymnasium.make(NAME, scenario=scenario, ttis_per_step=4)
    seen = np.array([env.reset()[0][0], *(env.step([1])[0][0] for _ in range(3))])
    np.testing.assert_allclose(2 ** seen[:, 3] - 1, [20, 17, 14, 11], rtol=1e-5)  # 1 kB in each downlink TTI
    assert seen[:, 2].all()


@pytest.mark.filterwarnings("ignore:.*render")
def test_it_has_nothing_to_render_and_says_so_as_libraries_expect():
    env = gymnasium.make(NAME, scenario=SMALL, render_mode=None)
    env.reset()
    assert env.render() is None
    with pytest.raises(TypeError, match="nothing to show"):
        gymnasium.make(NAME, scenario=SMALL, render_mode="rgb_array")


def noisy(tti):
    return tti.users.queued_bytes / 1e3 + tti.rng.random(4)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("steps", [0, 3, 7])
def test_a_copy_goes_on_as_the_original_does_and_leaves_it_alone(clone, steps):
    def rest(env):
        seen = [env.step(action)[:2] for action in actions[steps:]]
        return [(each.tolist(), reward) for each, reward in seen], env.reset()[1]

    env = gymnasium.make(NAME, scenario=SMALL, ttis_per_step=3, observation=noisy)
    actions, reused = np.random.default_rng(1).random((7, 4)), np.zeros(4)
    env.reset(seed=2)
    for reused[:] in actions[:steps]:
        env.step(reused)
    twin = clone(env)
    assert rest(twin) == rest(env)


def test_a_copy_that_would_differ_is_refused():
    runs = itertools.count(1)

    def ever_more(rng):
        yield 0, 100 * next(runs)

    env = gymnasium.make(NAME, scenario=steady_link(8e6, {"traffic": {"model": ever_more}}))
    env.reset()
    env.step([1])
    with pytest.raises(noma_des.InputError, match="went another way"):
        copy.deepcopy(env)
    env.unwrapped.simulation.step()
    with pytest.raises(noma_des.InputError, match="stepped directly"):
        copy.deepcopy(env)


def test_a_reward_gets_the_mean_rates_of_its_step_and_the_last_step_is_short():
    env = gymnasium.make(NAME, scenario=SMALL, ttis_per_step=6, reward=lambda tti, rates: rates[0])
    rewards = play(env, fair, seed=0)
    rates = env.unwrapped.simulation.result().rates[0].to_numpy()
    np.testing.assert_allclose(rewards, [rates[start : start + 6].mean() for start in range(0, 20, 6)])


def test_an_agent_of_the_whole_cell_is_no_policy_for_its_slices():
    scenario = {"slices": {"a": {}}, "users": [{"slice": "a"}, {}]}
    with pytest.raises(noma_des.InputError, match="asked for each slice"):
        gymnasium.make(NAME, scenario=scenario).unwrapped.as_policy(fair)


@pytest.mark.parametrize("ttis_per_step", [1, 3])
def test_an_agent_does_the_same_as_a_policy(ttis_per_step):
    env = gymnasium.make(NAME, scenario=SMALL, ttis_per_step=ttis_per_step)
    play(env, fair, options={"drop": 1})
    played, agent = env.unwrapped.simulation.result(), env.unwrapped.as_policy(fair)
    assert_same(noma_des.simulate(SMALL | {"drop": 1, "scheduler": {"policy": agent}}), played)
    results = noma_des.compare(SMALL, ["pf-noma", agent], drops=2, jobs=1)
    assert results["throughput_bps"].iloc[-1] == played.summary["throughput_bps"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ttis_per_step": 0}, "ttis_per_step: got 0"),
        ({"reward": "throughput"}, "reward: got 'throughput'. Give a function"),
        ({"reward": lambda tti, rates: rates}, "reward: returned array"),
        ({"reward": lambda tti, rates: np.nan}, "reward: returned nan in TTI 0"),
        ({"observation": lambda tti: tti.users.delay_budget_s}, "delay_budget_s is infinite"),
        ({"observation": lambda tti: np.ones(tti.number + 1)}, r"always in shape \(1,\)"),
        ({"scenario": {"preset": "3gpp-uma"}}, "step a noma_des.Simulation"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(noma_des.InputError, match=message):
        play(gymnasium.make(NAME, **{"scenario": SMALL} | options), lambda _: np.ones(4))
