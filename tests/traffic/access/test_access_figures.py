"""The uplink's delays, against closed forms and against measurements of two open base stations."""

import numpy as np
import pytest
from support.access import TTI_S, answer, is_uplink, run_both_ways, sends


def lone_packets(period_s, count, size_bytes, chance_tti):
    """Evenly between two chances, and so far apart that no grant for one is left for the next."""
    gap_s = period_s * np.ceil(0.03 / period_s)
    return [(chance_tti * TTI_S + n * gap_s + (n + 0.5) / count * period_s, size_bytes) for n in range(count)]


def delays_ms(run):
    assert (run.packets.outcome == "delivered").all()
    return 1e3 * run.packets.delay_s.to_numpy()


def lone_delays_ms(period_s, size_bytes=100, group=(), count=5, uplink=(), **settings):
    packets = lone_packets(period_s, count, size_bytes, 4)
    uplink = {"request_period_s": period_s} | dict(uplink)
    run = run_both_ways(sends(packets) | dict(group), duration_s=0.06 * count, uplink=uplink, **settings)
    return delays_ms(run.uplink)


def every_u(period_s):
    return {"configured_grant": {"period_s": period_s, "bytes": 512}}


@pytest.mark.parametrize(
    ("period_s", "size_bytes", "group", "mean_ms"),
    [
        (0.0025, 100, {}, 4.25),
        (0.02, 100, {}, 13),
        (0.02, 1500, {}, 15.5),
        (0.0025, 100, every_u(0.0025), 1.75),
    ],
)
def test_a_lone_packet_under_dddsu(period_s, size_bytes, group, mean_ms):
    assert lone_delays_ms(period_s, size_bytes, group).mean() == pytest.approx(mean_ms)


@pytest.mark.parametrize("size_bytes", [512, 513])
@pytest.mark.parametrize(
    ("pattern", "lead", "k2"),
    [("D", 0, 0), ("D", 3, 4), ("DDDSU", 2, 3), ("DDDSU", 4, 0), ("DDDDDDSUUU", 1, 4), ("UD", 1, 1)],
)
def test_a_lone_packet_takes_half_a_period_and_one_answer_or_two(pattern, lead, k2, size_bytes):
    chance = next(tti for tti in range(10) if is_uplink(tti, pattern))
    last = answer(chance, pattern, lead, k2)
    last = answer(last, pattern, lead, k2) if size_bytes > 512 else last
    uplink = {"grant_delay_ttis": k2, "send_processing_s": 0.002, "receive_processing_s": 0.0007}
    packets = lone_packets(0.01, 5, size_bytes, chance)
    uplink["request_period_s"] = 0.01
    run = run_both_ways(sends(packets), duration_s=0.17, pattern=pattern, lead=lead, uplink=uplink)
    assert delays_ms(run.uplink).mean() == pytest.approx(5 + (last - chance + 1) / 2 + 2 + 0.7)


def pose_delays_ms(period_s, group=(), users=40, duration_s=0.4):
    """Each user starts at a random time. There is a subband for each, so that none waits for another."""
    cell = {"bandwidth_hz": 1e7 * users, "subbands": users, "tti_s": TTI_S}
    group = {"count": users, "traffic": {"model": "pose"}} | dict(group)
    packets = run_both_ways(
        group, duration_s=duration_s, uplink={"request_period_s": period_s}, cell=cell
    ).uplink.packets
    return 1e3 * packets.delay_s[packets.arrival_s.between(0.06, duration_s - 0.04)]


@pytest.mark.parametrize(
    ("period_s", "group", "mean_ms", "late"),
    [(0.0025, {}, 3.25, 0), (0.02, {}, 10.6, 0.53), (0.02, every_u(0.0025), 1.74, 0)],
)
def test_pose_over_random_phases(period_s, group, mean_ms, late):
    """The figures are those of a separate small model of the same rules."""
    delays = pose_delays_ms(period_s, group)
    assert delays.mean() == pytest.approx(mean_ms, rel=0.05)
    assert (delays > 10).mean() == pytest.approx(late, rel=0.05)


def srsran_delays_ms(lead, group):
    packets = lone_packets(0.002, 20, 100, 3)
    run = run_both_ways(
        {"flows": [sends(packets), sends(packets, "down")]} | group,
        duration_s=0.62,
        pattern="DDSU",
        lead=lead,
        link={"receive_processing_s": 0.00075},
        uplink={"request_period_s": 0.002, "receive_processing_s": 0.00193},
    )
    return delays_ms(run), delays_ms(run.uplink)


@pytest.mark.parametrize(
    ("lead", "group", "down_ms", "up_ms", "flat_from_ms"),
    [
        (4, {}, 3.59, 7.44, 6.4),
        (2, {}, 2.64, 7.46, None),
        (1, {}, 2.13, 5.45, None),
        (1, every_u(0.002), 2.18, 3.32, 2.3),
    ],
)
def test_srsrans_measured_means(lead, group, down_ms, up_ms, flat_from_ms):
    """Gong and others, doi:10.1145/3750718.3750743. The two processing times were fitted to these means."""
    down, up = srsran_delays_ms(lead, group)
    assert (down.mean(), up.mean()) == pytest.approx((down_ms, up_ms), abs=0.15)
    if flat_from_ms:
        assert np.sort(up) == pytest.approx(flat_from_ms + np.linspace(0.05, 1.95, 20), abs=0.3)


PHASES_MS = {"a": (-0.67, 0.40), "b": (3.87, 4.94)}


def oai_delays_ms(trace, first_grant_bytes=48, group=(), count=600, seed=0):
    times_ms = 10 * np.arange(1, count + 1) + np.random.default_rng(seed).uniform(*PHASES_MS[trace], count)
    users = dict(group).get("count", 1)
    uplink = {"request_period_s": 0.005, "first_grant_bytes": first_grant_bytes, "grant_delay_ttis": 6}
    run = run_both_ways(
        sends([(time_ms / 1e3, 131) for time_ms in times_ms]) | dict(group),
        duration_s=count / 100 + 0.1,
        cell={"bandwidth_hz": 2e7 * users, "subbands": users, "tti_s": TTI_S},
        pattern="DDDUD",
        lead=5,
        link={"block_errors": True, "fixed_error_rate": 0.1, "harq_retransmissions": 8, "in_order": True},
        uplink=uplink | {"receive_processing_s": 0.0007},
        seed=seed,
    )
    return delays_ms(run.uplink)


@pytest.mark.parametrize(
    ("trace", "changes", "mean_ms", "percentiles_ms"),
    [
        ("a", {}, 16.0, [10.0, 13.4, 25.5]),
        ("b", {}, 16.5, [10.3, 15.7, 25.9]),
        ("a", {"first_grant_bytes": 512, "count": 200}, 8.7, [4.9, 9.9]),
        ("a", {"group": every_u(0.0025) | {"count": 20}, "count": 150}, 3.9, [2.4, 3.0, 10.4]),
    ],
)
def test_openairinterfaces_measured_delays(trace, changes, mean_ms, percentiles_ms):
    """Mostafavi and others, arXiv:2401.09856. The settings were read from the same traces' grants.

    The last two rows were not measured. They are a separate small model's, and show what the settings do.
    With 512 bytes the 95th percentile lies in a gap, and is 13.3 or 17.4 ms by chance.
    """
    delays = oai_delays_ms(trace, **changes)
    assert delays.mean() == pytest.approx(mean_ms, rel=0.1)
    assert np.percentile(delays, [5, 50, 95][: len(percentiles_ms)]) == pytest.approx(percentiles_ms, abs=2.5)


def test_a_pings_sawtooth():
    run = run_both_ways({"traffic": {"model": "ping", "interval_s": 0.041}}, duration_s=1.75)
    steps_ms = np.diff(1e3 * run.records("ping").rtt_s.to_numpy()).round(6)[:40]
    jumps = np.flatnonzero(steps_ms != -1)
    assert steps_ms[jumps].tolist() == [19, 19]
    assert jumps[1] - jumps[0] == 20
