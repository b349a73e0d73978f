"""The uplink with DRX, handovers, promised rates, slices, queue managers and traces.

Under DDDSU with a lead of 2, the first user's chances are in TTIs 4, 44 and so on, and answers take 5 TTIs.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.access import TTI_S, run_both_ways, sends, ttis_of

import noma_des
from noma_des.core.clock import spread_phases

FULL = {"direction": "up", "traffic": {"model": "full-buffer"}}
DRX = {"cycle_s": 200 * TTI_S, "on_s": 2 * TTI_S, "offset_s": 0}


def at(tti, size_bytes=100, direction="up"):
    return sends([(tti * TTI_S, size_bytes)], direction)


def delivered_ttis(*flows, **group):
    """At the end of which TTI, down and then up."""
    run = run_both_ways({"flows": flows} | group, duration_s=220 * TTI_S)
    return [tti - 1 for each in (run, run.uplink) for tti in ttis_of(each.packets.delivered_s)]


@pytest.mark.parametrize(
    ("down_tti", "inactivity_ttis", "expected"),
    [
        (20, 0, 45),  # it sleeps until it has sent its request
        (44, 0, 46),  # after the lead
        (48, 0, 200),  # the grant has ended its request
        (51, 4, 53),
        (53, 4, 200),
    ],
)
def test_a_device_is_awake_while_it_asks_and_after_a_grant(down_tti, inactivity_ttis, expected):
    drx = DRX | {"inactivity_s": inactivity_ttis * TTI_S}
    assert delivered_ttis(at(down_tti, direction="down"), at(10), drx=drx) == [expected, 49]


@pytest.mark.parametrize(("inactivity_ttis", "expected"), [(5, 54), (4, 204)])
def test_a_device_that_sleeps_again_misses_the_grant_for_its_report(inactivity_ttis, expected):
    drx = DRX | {"on_s": 5 * TTI_S, "inactivity_s": inactivity_ttis * TTI_S}
    assert delivered_ttis(at(10, 1500), drx=drx) == [expected]


def test_a_configured_grant_works_in_sleep_and_wakes_nobody():
    group = {
        "drx": DRX | {"inactivity_s": 0.01},
        "configured_grant": {"period_s": 0.01, "bytes": 100, "offset_s": 0},
    }
    assert delivered_ttis(at(24, direction="down"), at(10), **group) == [200, 24]


def test_a_device_whose_queue_is_known_wakes_for_its_data():
    flow, ideal = at(10), {"uplink": {"knows_queues": True}, "duration_s": 220 * TTI_S}
    awake, dozing = (run_both_ways(flow | group, **ideal).uplink.packets for group in ({}, {"drx": DRX}))
    assert ttis_of(awake.delivered_s) == ttis_of(dozing.delivered_s) == [15]


def test_a_users_timers_do_not_coincide():
    """The gaps between the phases of two purposes are even, over users and over drops."""
    bases = 2, 3, 5
    by_user = [list(itertools.islice(spread_phases(0, base), 600)) for base in bases]
    by_drop = [[next(spread_phases(drop, base)) for drop in range(600)] for base in bases]
    for phases in by_user, by_drop:
        for one, other in itertools.combinations(np.array(phases), 2):
            assert np.histogram((one - other) % 1, 4, (0, 1))[0] == pytest.approx(150, abs=15)


def test_the_order_of_users_does_not_align_their_sleep_with_their_requests():
    pings = {"count": 12, "traffic": {"model": "ping"}, "drx": {"cycle_s": 0.02, "on_s": 0.008}}
    first, second = (
        run_both_ways(*others, pings, duration_s=2.02).summary["ping_mean_s"] for others in ([], [at(0)])
    )
    assert first == pytest.approx(second, rel=0.1)


def test_a_handover_delays_the_uplink_and_loses_nothing():
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "filter_coefficient": 0, "interruption_s": 0.03}
    mobility = {"model": "random-waypoint", "speed_kmh": 500}
    run = noma_des.simulate(
        {
            "duration_s": 0.8,
            "cell": {"subbands": 6, "min_distance_m": 10},
            "channel": {"fading": "none"},
            "network": {"sites": 1, "site_distance_m": 80, "indoor_share": 0},
            "handover": handover | {"measurement_period_s": 0.05, "preparation_s": 0.002},
            "uplink": {"request_period_s": 0.005, "p0_dbm": -90},
            "users": [{"count": 4, "mobility": mobility, "traffic": {"model": "pose", "stop_s": 0.7}}],
        }
    )
    packets, handovers = run.uplink.packets, run.handovers.query("time_s < 0.6")
    assert len(handovers) > 2
    assert (packets.outcome == "delivered").all()
    for handover in handovers.itertuples():
        after_s = packets.delivered_s[packets.user == handover.user] - handover.time_s
        # The interruption, and at most a request period and three TTIs.
        assert 0.03 < after_s[after_s > 0.001].min() < 0.03 + 0.005 + 0.003


BUFFER = {"buffer": {"limit_bytes": 20_000}, "direction": "up"}
GREEDY = {
    "full buffer": FULL,
    "packets": BUFFER | {"traffic": {"model": "cbr", "rate_bps": 3e6, "packet_bytes": 500}},
    "tcp": FULL | BUFFER | {"transport": {"model": "cubic", "rtt_s": 0.01}},
}


@pytest.mark.parametrize("flow", GREEDY.values(), ids=GREEDY)
def test_guarantees_caps_and_slices_hold(flow):
    """The uplink carries 8 Mbit/s, so that an even share of it would meet none of these."""
    groups = [
        flow | {"guaranteed_bps": 2e6, "slice": "rest"},
        flow | {"max_bps": 1.2e6, "priority_factor": 10, "slice": "rest"},
        flow | {"slice": "own"},
        FULL | {"count": 5, "slice": "rest"},
    ]
    slices = {"own": {"min_share": 0.3}, "rest": {"min_share": 0.7}}
    cell = {"bandwidth_hz": 4e7, "subbands": 10, "tti_s": TTI_S}
    run = run_both_ways(*groups, duration_s=1.2, warmup_s=0.5, cell=cell, slices=slices).uplink
    assert run.users.mean_rate_bps[:3].tolist() == pytest.approx([2e6, 1.2e6, 2.4e6], rel=0.02)


def test_a_manager_keeps_the_devices_queue_short():
    """At 4 Mbit/s, the whole buffer is 200 ms."""
    upload = FULL | {"transport": {"model": "cubic", "rtt_s": 0.02}}
    plain, managed = (
        run_both_ways(upload | {"buffer": buffer}, duration_s=1.5, warmup_s=0.8, bytes_a_tti=1250).uplink
        for buffer in ({"limit_bytes": 100_000}, {"limit_bytes": 100_000, "manager": {"model": "fq-codel"}})
    )
    assert plain.summary["delay_mean_s"] > 0.13
    assert managed.summary["delay_mean_s"] < 0.02
    assert managed.summary["throughput_bps"] > 0.8 * 4e6


def test_a_trace_plays_upward():
    trace = pd.DataFrame({"time_s": np.array([0, 10, 50]) * TTI_S, "size_bytes": [100, 200, 600]})
    run = run_both_ways({"direction": "up", "traffic": {"model": "trace", "path": trace}}, duration_s=0.06)
    assert run.uplink.packets.size_bytes.tolist() == [100, 200, 600]
    assert ttis_of(run.uplink.packets.delivered_s) == [10, 50, 95]
