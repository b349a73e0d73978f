"""Acknowledged mode against ns-3 and closed forms, and what TCP makes of it."""

import math

import numpy as np
import pytest
from support import steady_link

import noma_des

AM = {"mode": "acknowledged"}
BULK = {"traffic": {"model": "full-buffer"}}


def errors(rate, transmissions=1):
    return {"block_errors": True, "fixed_error_rate": rate, "harq_retransmissions": transmissions - 1}


def small_packets(every_ms, link, rlc, duration_s, seed=0):
    """Each comes at a TTI's start, and is a block with room to spare. Rare ones take many users to count."""

    def periodic(rng):
        yield rng.integers(every_ms) / 1e3, 100
        while True:
            yield every_ms / 1e3, 100

    settings = {"link": link, "rlc": AM | rlc, "duration_s": duration_s, "seed": seed}
    scenario = steady_link(1e8, {"count": every_ms, "traffic": {"model": periodic}}, **settings)
    return noma_des.simulate(scenario | {"cell": {"bandwidth_hz": 1e8, "subbands": min(every_ms, 8)}}).summary


# ns-3.37. Its figures are the last three.
NS3 = [
    (1, 0.01, 1, 20, 7.3, 42, 1.010),
    (1, 0.1, 4, 35, 4.9, 18, 1.000),
    (1, 0.1, 4, 5, 4.7, 17, 1.021),
    (100, 0.03, 1, 20, 2.3, 41, 1.033),
]


@pytest.mark.parametrize(
    ("every_ms", "rate", "transmissions", "reassembly_ms", "mean_ms", "p99_ms", "sent"), NS3
)
def test_delays_and_repeats_agree_with_ns3(
    every_ms, rate, transmissions, reassembly_ms, mean_ms, p99_ms, sent
):
    rlc = {"reassembly_s": reassembly_ms / 1e3, "poll_s": 0.04}
    summary = small_packets(every_ms, errors(rate, transmissions), rlc, 40)
    assert summary["delay_mean_s"] * 1e3 == pytest.approx(mean_ms, rel=0.25)
    assert summary["delay_p99_s"] * 1e3 == pytest.approx(p99_ms, abs=8)
    assert 1 + summary["rlc_repeat_rate"] == pytest.approx(sent, abs=0.003)


def tcp(link, rlc, duration_s, rate_bps=2e8, seed=0, **group):
    group = BULK | {"transport": {"model": "reno", "rtt_s": 0.04}} | group
    return noma_des.simulate(
        steady_link(rate_bps, group, link=link, rlc=rlc, duration_s=duration_s, seed=seed)
    )


def test_the_mean_delay_grows_by_the_closed_form():
    """With `e` as it came out. Losses that overlap hide a little of each other's wait."""
    summary, repair = (
        small_packets(1, errors(0.002), {"status_prohibit_s": 0, "poll_s": 0.04}, 30),
        20 + 8 + 2,
    )
    growth = summary["block_error_rate"] * repair * (repair + 1) / 2
    assert summary["delay_mean_s"] * 1e3 - 1 == pytest.approx(growth, rel=0.1)


def test_reno_is_limited_by_the_airs_loss_without_the_mode_and_not_with_it():
    """A block has at most one segment, and so they are lost one at a time."""
    settings = {"rate_bps": 12e6, "duration_s": 20}
    plain, repaired = (tcp(errors(0.005), rlc, **settings) for rlc in ({}, AM))
    limit_bps = 1.22 * 12_000 / (0.041 * math.sqrt(plain.summary["packet_loss_rate"]))
    assert plain.summary["throughput_bps"] == pytest.approx(limit_bps, rel=0.15)
    assert repaired.summary["throughput_bps"] > 0.98 * 12e6
    assert repaired.senders[["lost_segments", "timeouts"]].max().tolist() == [0, 0]


def test_tcp_sees_no_loss_across_handovers():
    users = [BULK | {"count": 6, "mobility": {"speed_kmh": 300}, "transport": {"model": "reno"}}]
    scenario = {
        "preset": "3gpp-uma",
        "network": {"sites": 1, "indoor_share": 0},
        "cell": {"subbands": 4},
        "handover": {"time_to_trigger_s": 0, "preparation_s": 0, "measurement_period_s": 0.02},
        "scheduler": {"policy": "pf-oma"},
        "link": errors(0.2, 2),
        "users": users,
        "duration_s": 3,
    }
    run = noma_des.simulate(scenario | {"rlc": AM})
    assert len(run.handovers) >= 5
    assert run.summary["rlc_repeat_rate"] > 0.02
    assert set(run.packets["outcome"]) == {"delivered", "queued"}
    assert run.senders["lost_segments"].max() == 0
    assert noma_des.simulate(scenario).senders["lost_segments"].max() > 0


def test_senders_show_slow_start():
    """A round trip is 39 ms and a TTI. The first segments come after half of it, and count at 60 ms."""
    senders = tcp({}, {}, 0.2, 1e10, transport={"model": "reno", "rtt_s": 0.039}).senders
    rounds = np.floor((senders["time_s"] * 1e3 - 20) / 40 + 1e-6)
    assert senders["window"].tolist() == (10 * 2**rounds).tolist()
    assert senders.query("time_s >= 0.06")["rtt_s"].tolist() == pytest.approx([0.04] * 8, abs=0.0006)


def test_senders_show_the_sawtooth():
    """The window peaks at what the path and the buffer hold, and each tooth loses one segment."""
    run = tcp({}, {}, 30, 12e6, buffer={"limit_packets": 20})
    senders = run.senders.query("time_s > 5")
    assert (senders["window"].min(), senders["window"].max()) == pytest.approx((31, 62), abs=2)
    teeth = (senders["window"].diff() < -10).sum()
    assert np.ptp(senders["lost_segments"].to_numpy()) == teeth > 10
    assert senders["rtt_s"].max() == pytest.approx(0.04 + 0.02, abs=0.0015)
    assert senders["lost_segments"].max() == pytest.approx(
        (run.packets["outcome"] == "overflow").sum(), abs=1
    )
