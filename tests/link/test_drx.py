"""Discontinuous reception, and the device's power."""

import numpy as np
import pytest
from support import steady_link

import noma_des

SMALL = {"model": "poisson", "rate_bps": 5 * 256, "packet_bytes": 32}
NEVER = {"model": "cbr", "start_s": 1000}


def drx(cycle_ms, on_ms, inactivity_ms=0, **more):
    return {
        "drx": {"cycle_s": cycle_ms / 1e3, "on_s": on_ms / 1e3, "inactivity_s": inactivity_ms / 1e3} | more
    }


def simulate(*groups, tti_s=0.001, rate_bps=1e7, **settings):
    scenario = steady_link(rate_bps, *groups, **settings)
    scenario["cell"]["tti_s"] = tti_s
    return noma_des.simulate(scenario)


def served(run, user=0):
    return np.flatnonzero(run.rates[user]).tolist()


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")  # that the traffic never starts
@pytest.mark.parametrize("tti_s", [0.0005, 0.001])
@pytest.mark.parametrize(
    ("cycle_ms", "on_ms", "power"),
    [
        (160, 8, (800 + 152 * 1 + 450) / 160),
        (40, 4, (400 + 36 * 1 + 450) / 40),
        (10, 8, (800 + 2 * 45) / 10),
        (10, 4, (400 + 6 * 20 + 100) / 10),
        (32, 12, (1200 + 20 * 1 + 450) / 32),
    ],
)
def test_an_idle_users_power(cycle_ms, on_ms, power, tti_s):
    run = simulate({"count": 5, "traffic": NEVER} | drx(cycle_ms, on_ms), tti_s=tti_s, duration_s=0.32)
    assert run.users.device_power.to_numpy() == pytest.approx(power)
    assert run.summary["device_power_saving"] == pytest.approx(1 - power / 100)


def test_an_uplink_tti_is_a_pause_with_drx_and_without():
    """With DRX, the last of the 10 TTIs on is a U, which joins the sleep after it."""
    link = {"tdd_pattern": "DDDSU"}
    awake, asleep = (simulate(group, link=link, duration_s=0.4) for group in ({}, drx(40, 10)))
    assert awake.summary["device_power"] == pytest.approx((4 * 300 + 45) / 5)
    assert served(asleep)[:9] == [0, 1, 2, 3, 5, 6, 7, 8, 40]
    energy, without = 8 * 300 + 45 + 31 + 450, 8 * 300 + 24 * 100 + 8 * 45
    assert asleep.summary["device_power"] == pytest.approx(energy / 40)
    assert asleep.summary["device_power_saving"] == pytest.approx(1 - energy / without)


def test_a_rare_packets_wait():
    """One every 161 ms, so that they arrive evenly over the cycle."""
    group = {"traffic": {"model": "cbr", "packet_bytes": 32, "rate_bps": 256 / 0.161, "start_s": 0.0005}}
    asleep, awake = (simulate(group | each, duration_s=161 * 0.16) for each in (drx(160, 8), {}))
    wait_s = asleep.summary["delay_mean_s"] - awake.summary["delay_mean_s"]
    assert wait_s == pytest.approx(0.152**2 / (2 * 0.16), rel=0.01)


@pytest.mark.parametrize(
    ("timers", "power", "delay_ms"), [((160, 8, 100), 39.0, 45.7), ((40, 4, 10), 25.7, 15.9)]
)
def test_small_packets_against_an_independent_model(timers, power, delay_ms):
    """Many users for a short time stand in for one, since they hardly meet."""
    run = simulate({"count": 60, "traffic": SMALL} | drx(*timers), tti_s=0.0005, duration_s=10)
    assert run.summary["device_power"] == pytest.approx(power, rel=0.05)
    assert 1e3 * run.summary["delay_mean_s"] == pytest.approx(delay_ms, rel=0.1)


@pytest.mark.parametrize(
    ("timers", "power", "delay_ms", "late"),
    [
        ((), 124.0, 2.25, 0),
        ((10, 8, 4), 116.1, 2.5, 0),
        ((16, 12, 4), 113.3, 2.8, 0),
        ((16, 8, 4), 95.2, 4.4, 0.03),
    ],
)
def test_xr_against_an_independent_model(timers, power, delay_ms, late):
    """A frame of the mean size takes 3.5 TTIs, so nearly all take 4."""
    group = {"traffic": {"model": "xr"}} | (drx(*timers) if timers else {})
    run = simulate(group, tti_s=0.0005, rate_bps=30e6 / 60 / 3.5 / 0.0005, duration_s=10)
    assert run.summary["device_power"] == pytest.approx(power, rel=0.05)
    assert 1e3 * run.messages.delay_s.mean() == pytest.approx(delay_ms, rel=0.1)
    assert (run.messages.delay_s > 0.01).mean() == pytest.approx(late, abs=0.015 if late else 0)


@pytest.mark.parametrize("offset_ms", [0, 3, 20.4])
def test_a_cycle_of_a_sixtieth_of_a_second_never_drifts(offset_ms):
    run = simulate(drx(1000 / 60, 2, offset_s=offset_ms / 1e3), duration_s=3)
    starts = [(round(30 * offset_ms) + 500 * cycle) // 30 for cycle in range(-2, 181)]
    assert served(run) == [tti for start in starts for tti in (start, start + 1) if 0 <= tti < 3000]


def test_offsets_are_spread_over_the_users_of_all_groups():
    run = simulate({"count": 3} | drx(16, 2), {"count": 5} | drx(16, 2), duration_s=0.016)
    assert sorted(served(run, user) for user in range(8)) == [[tti, tti + 1] for tti in range(0, 16, 2)]


def packets_at(*ttis):
    def traffic(rng):
        yield from ((gap / 1000, 10) for gap in np.diff(ttis, prepend=0).tolist())

    return {"traffic": {"model": traffic}}


def test_new_data_keeps_a_user_awake_for_its_inactivity_time():
    run = simulate(packets_at(1, 6, 11, 17) | drx(40, 2, 5), duration_s=0.1)
    assert served(run) == [1, 6, 11, 40]


def test_a_user_wakes_for_a_repeat_and_for_nothing_more():
    link = {"block_errors": True, "fixed_error_rate": 1, "harq_retransmissions": 1, "harq_feedback_ttis": 9}
    run = simulate(packets_at(0, 10) | drx(40, 1, 2), link=link, duration_s=0.08, log={"grants": True})
    assert run.blocks.tti.tolist() == [0, 10, 40, 50]
    awake, light, deep = 2 * 300 + 2 * 100, 7 * 20 + 100, 29 + 450
    assert run.summary["device_power"] == pytest.approx((awake + light + deep) / 40)


def test_the_average_sinks_in_sleep_as_it_does_with_an_empty_queue():
    def average_bps(group):
        simulation = noma_des.Simulation(steady_link(1e6, group, duration_s=0.1))
        for _ in range(40):
            simulation.step()
        return simulation.observe().users.average_bps[0]

    emptied = average_bps({"traffic": {"model": "file", "file_bytes": 500}})
    assert average_bps(drx(40, 4)) == pytest.approx(emptied)
    assert emptied < average_bps({}) / 5


def test_a_newcomer_inherits_no_sleep_with_its_seat():
    visitors = {"arrivals": {"per_s": 10}, "traffic": {"model": "file", "file_bytes": 100}}
    run = simulate(visitors | {"name": "asleep"} | drx(40, 1), visitors | {"name": "awake"}, duration_s=3)
    longest_s = run.delays.asleep_s.groupby(run.packets.user.map(run.users.group), observed=True).max()
    assert longest_s["awake"] == 0
    assert 0.03 < longest_s["asleep"] < 0.04
