"""The set-up in which senders and queue managers are compared with ns-3.37, and the tolerances."""

from typing import NamedTuple

import numpy as np
import pytest

import noma_des
from noma_des.eventlog import DELIVERED
from support import steady_link

PACKET_BYTES, WARMUP_S, DURATION_S = 1500, 20, 80


class Figures(NamedTuple):
    """`use` is of the whole link. The others have an entry for each flow."""

    use: float
    shares: np.ndarray  # of what the link carried
    mean_ms: np.ndarray
    p99_ms: np.ndarray
    loss: np.ndarray
    run: noma_des.Run


def tcp(model, rtt_s=0.04, **keys):
    """An endless download."""
    return {"transport": {"model": model, "rtt_s": rtt_s} | keys}


def constant(rate_bps, packet_bytes=PACKET_BYTES):
    return {"traffic": {"model": "cbr", "rate_bps": rate_bps, "packet_bytes": packet_bytes}}


def step(wait_s):
    return {"model": "ramp", "low_s": wait_s, "high_s": wait_s}


def measure(flows, manager=None, rate_bps=1e7, limit_packets=1000, stepping=False):
    """One user's flows in one buffer. A stepping link alternates 20 and 5 Mbit/s every 5 s.

    ns-3's limit and its wait leave out the packet being sent. So ours holds one more, and a wait here is the
    delay less the time that its packet takes at the link's rate.
    """
    manager = {"model": manager} if isinstance(manager, str) else manager
    group = {"flows": flows, "buffer": {"limit_packets": limit_packets + 1, "manager": manager}}
    scenario = steady_link(rate_bps, group, duration_s=DURATION_S, warmup_s=WARMUP_S)
    rates_bps = np.full(1000 * DURATION_S, rate_bps)
    if stepping:
        rates_bps = np.where(np.arange(len(rates_bps)) // 5000 % 2, 5e6, 2e7)
        snr = 2 ** (rates_bps / rate_bps) - 1
        scenario |= {"channel": {"replay": snr.reshape(-1, 1, 1)}, "users": [group]}
    run = noma_des.simulate(scenario)
    packets = run.recording.packets
    is_measured = (packets["outcome"] == DELIVERED) & (packets["arrival_ns"] >= WARMUP_S * 10**9)
    sending_ms = 8e3 * packets["size_bytes"] / rates_bps[packets["ended_ns"] // 10**6 - 1]
    wait_ms = (packets["ended_ns"] - packets["arrival_ns"]) / 1e6 - sending_ms
    waits_ms = [wait_ms[is_measured & (packets["flow"] == flow)] for flow in range(len(flows))]
    goodput_bps = run.flows["goodput_bps"].to_numpy()
    return Figures(
        run.summary["throughput_bps"] / rates_bps[1000 * WARMUP_S :].mean(),
        goodput_bps / goodput_bps.sum(),
        np.array([each.mean() for each in waits_ms]),
        np.array([np.quantile(each, 0.99) for each in waits_ms]),
        run.flows["packet_loss_rate"].to_numpy(),
        run,
    )


def assert_agrees(figures, use, mean_ms=(), p99_ms=(), shares=()):
    """The lists are ns-3's figures for the first so many flows."""
    assert figures.use == pytest.approx(use, abs=0.05)
    for ours, theirs in zip(figures.mean_ms, mean_ms, strict=False):
        assert ours == pytest.approx(theirs, abs=0.15 * theirs + 2)
    for ours, theirs in zip(figures.p99_ms, p99_ms, strict=False):
        assert ours == pytest.approx(theirs, abs=0.2 * theirs + 3)
    for ours, theirs in zip(figures.shares, shares, strict=False):
        assert ours == pytest.approx(theirs, abs=0.06)
