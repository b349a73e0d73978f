"""Stepping a run, and the clock that users' processes see."""

import copy
import subprocess
import sys
import warnings

import numpy as np
import pytest
import simpy
from support import assert_same, replayed

import noma_des
from noma_des.core.environment import Environment

HARQ = {"block_errors": True, "harq_retransmissions": 2, "outer_loop": True, "report_delay_s": 0.002}
MIXED = {
    "duration_s": 0.12,
    "cell": {"subbands": 6},
    "users": [{}, *({"traffic": {"model": model}} for model in ("poisson", "voip", "web", "video"))],
}
STEADY = replayed(np.tile([[15.0, 15.0], [3.0, 3.0]], (3, 1, 1)))


@pytest.mark.parametrize("link", [{}, HARQ])
@pytest.mark.parametrize("policy", ["wnopf", "round-robin"])
@pytest.mark.parametrize("looks", [False, True])
def test_a_stepped_run_equals_simulate(link, policy, looks):
    scenario = MIXED | {"link": link, "scheduler": {"policy": policy}}
    simulation, delivered_bps = noma_des.Simulation(scenario), []
    while not simulation.done:
        if looks:
            tti = simulation.observe()
            assert tti.number == len(delivered_bps)
            tti.snr[:] = tti.users.average_bps[:] = 0  # what it is told is its own
        delivered_bps.append(simulation.step())
    assert_same(simulation.result(), noma_des.simulate(scenario))
    np.testing.assert_array_equal(delivered_bps, simulation.result().rates)


@pytest.mark.parametrize("link", [{}, HARQ])
def test_a_run_in_memory_equals_one_on_disk(link, tmp_path):
    scenario = MIXED | {"link": link, "log": {"grants": True}}
    assert_same(noma_des.simulate(scenario), noma_des.simulate(scenario, tmp_path))


def test_priorities_steer_as_the_policy_that_gives_them():
    scenario = {"duration_s": 0.03, "scheduler": {"policy": "wnopf"}}

    @noma_des.policy
    def favours_the_slow(user):
        return 1 / (user.average_bps + 1)

    simulation = noma_des.Simulation(scenario)
    while not simulation.done:
        simulation.step(priorities=1 / (simulation.observe().users.average_bps + 1))
    expected = noma_des.simulate(scenario | {"scheduler": {"policy": favours_the_slow}})
    assert simulation.result().rates.equals(expected.rates)


def test_shares_give_the_rates_of_equation_4():
    delivered_bps = noma_des.Simulation(STEADY).step([[0.2, 1], [0.8, 0]])
    np.testing.assert_allclose(delivered_bps / 1e6, [2 + 4, np.log2(1 + 2.4 / 1.6)])


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"shares": np.ones((2, 2))}, "power"),
        ({"shares": np.ones(2)}, r"shape \(2, 2\)"),
        ({"priorities": [1, np.nan]}, "user 1 a priority of nan"),
        ({"shares": [[np.nan, 0], [0, 0]]}, "a share of nan"),
        ({"shares": [[np.inf, 0], [0, 0]]}, "inf of subband 0"),
        ({"priorities": "ab"}, "not numbers"),
        ({"priorities": [1, 1], "shares": np.eye(2)}, "one of them"),
    ],
)
def test_a_refused_decision_changes_nothing(decision, message):
    simulation = noma_des.Simulation(STEADY)
    with pytest.raises(noma_des.InputError, match=f"step in TTI 0.*{message}"):
        simulation.step(**decision)
    assert_same(simulation.run().result(), noma_des.simulate(STEADY))


TOTAL = STEADY | {"cell": STEADY["cell"] | {"power_budget": "total"}}
LONE_TARGET = STEADY | {"users": [{"target_rate_bps": 1e5}, {}]}
SHARES, PRIORITIES = {"shares": [[1, 0], [0, 1]]}, {"priorities": [1, 9]}


@pytest.mark.parametrize(
    ("scenario", "steps", "warning"),
    [
        (TOTAL, [{"shares": [[2, 0], [0, 0]]}] * 3, None),
        (TOTAL, [{}, SHARES], None),
        (TOTAL, [], "cell.power_budget has no effect on policy 'wnopf'"),
        (TOTAL, [{}] * 3, "cell.power_budget has no effect on policy 'wnopf'"),
        (TOTAL, [PRIORITIES] * 3, "cell.power_budget has no effect on a step by priorities"),
        (LONE_TARGET, [SHARES, PRIORITIES, SHARES], None),
        (LONE_TARGET, [SHARES, {}, SHARES], "target_rate_bps is set for only some users"),
    ],
)
def test_a_warning_about_the_policy_goes_by_who_decided(scenario, steps, warning, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation = noma_des.Simulation(scenario, tmp_path)
        for step in steps:
            simulation.step(**step)
        simulation.run()
    logged = [text for text in noma_des.load_run(tmp_path).warnings if text.startswith(("cell.", "target_"))]
    for given in ([str(each.message) for each in caught], logged):
        assert len(given) == bool(warning) and all(warning in text for text in given)


def test_copying_it_says_how_to_repeat_it():
    with pytest.raises(TypeError, match="repeat the steps"):
        copy.deepcopy(noma_des.Simulation(STEADY))


def test_using_it_out_of_order():
    simulation = noma_des.Simulation(STEADY)
    with pytest.raises(noma_des.InputError, match="0 of 3 TTIs"):
        simulation.result()
    with pytest.raises(noma_des.InputError, match="no cell 1"):
        simulation.observe(cell=1)
    for action in (simulation.run().step, simulation.observe):
        with pytest.raises(noma_des.InputError, match="is done"):
            action()


def test_an_unfinished_run_keeps_its_log(tmp_path):
    with noma_des.Simulation(STEADY, tmp_path) as simulation:
        delivered_bps = simulation.step()
    run = noma_des.load_run(tmp_path)
    assert (run.summary["complete"], run.rates.to_numpy().tolist()) == (False, [delivered_bps.tolist()])


def test_a_steered_run_is_not_explained_by_its_policy():
    simulation = noma_des.Simulation(STEADY)
    simulation.step(priorities=[1, 2])
    with pytest.raises(noma_des.InputError, match="step"):
        noma_des.explain(simulation.run().result(), 2, 0)


def test_simpy_counts_in_seconds_whichever_way_it_is_used():
    class Timer(simpy.Timeout):
        pass

    seen = []

    def waits(env, cell):
        yield Timer(env, 0.002)
        seen.append(env.now)
        event = env.event()
        event._ok, event._value = True, None
        env.schedule(event, delay=0.002)
        yield event
        seen.append(env.now)
        env.timeout(0.001).callbacks.append(
            lambda _: simpy.Timeout(env, 0.001).callbacks.append(lambda _: seen.append(env.now))
        )
        seen.append(env.active_process.name)

    noma_des.simulate({"duration_s": 0.01}, processes=[waits])
    assert seen == [0.002, 0.004, "waits", 0.006]


def test_a_run_until_a_time_counts_in_seconds():
    env, fired = Environment(), []
    for delay_s in (0.1, 0.3):
        env.timeout(delay_s).callbacks.append(lambda _: fired.append(env.now))
    env.run(until=0.2)
    assert (env.now, fired) == (0.2, [0.1])


def test_a_run_of_one_cell_imports_no_slow_library_that_it_does_not_need():
    script = "import sys, noma_des; noma_des.simulate({'duration_s': 0.002}); print(*sys.modules)"
    noma_des.simulate({"duration_s": 0.002})  # compiling imports more, so it is done here
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"pandas", "matplotlib", "scipy.special", "scipy.stats"} & set(ran.stdout.split())


def test_a_policy_that_fails_in_a_step_says_so_in_that_step():
    class Fails:
        def allocate(self, tti):
            return np.ones(len(tti.snr)) / {0: 1}[tti.number]

    sim = noma_des.Simulation({"scheduler": {"policy": Fails}})
    sim.step()
    with pytest.raises(noma_des.InputError, match="KeyError"):
        sim.step()
