"""BBR, version 1. It uses only public names, so a copy of this file is a start for your own."""

import math
from collections import deque
from collections.abc import Generator
from typing import Annotated

import numpy as np
from pydantic import Field

from noma_des import Acks, congestion_control

START, DRAIN, CRUISE, PROBE_DELAY = range(4)
START_GAIN = 2.885  # 2 / ln 2, which doubles the rate in each round
CYCLE = (1.25, 0.75, 1, 1, 1, 1, 1, 1)
BANDWIDTH_ROUNDS, RTT_LIFE_S, PROBE_S = 10, 10.0, 0.2
LEAST_WINDOW, SPARE = 4, 3  # segments


@congestion_control(pacing=True)
def bbr(
    rng: np.random.Generator, initial_window: Annotated[float, Field(ge=1, le=1e6)] = 10
) -> Generator[float | tuple[float, float], Acks, None]:
    """BBR version 1: paced at the highest recent delivery rate. Losses and marks cut nothing."""
    acks = yield initial_window
    while not acks.acked:
        acks = yield initial_window
    state, gain, window, is_full, was_idle = START, START_GAIN, initial_window, False, False
    rtt_s, rtt_ends_s = acks.lowest_rtt_s, acks.now_s + RTT_LIFE_S
    rate = START_GAIN * window / rtt_s
    peaks = deque([(0, 0.0)])  # (round, delivery rate), the highest first
    rounds = flat_rounds = trusted_round = phase = probe_round = 0
    bandwidth = full_bandwidth = phase_s = probe_ends_s = 0.0
    while True:
        now_s, in_flight, sample = acks.now_s, acks.in_flight, acks.delivery_rate

        # The path's bandwidth. A sender that held back has measured only itself.
        rounds += acks.starts_round
        is_trusted = not acks.is_app_limited and rounds >= trusted_round
        if (is_trusted or sample >= bandwidth) and (sample > peaks[-1][1] or rounds > peaks[-1][0]):
            while peaks and peaks[-1][1] <= sample:
                peaks.pop()
            peaks.append((rounds, sample))
            while peaks[0][0] < rounds - BANDWIDTH_ROUNDS:
                peaks.popleft()
            bandwidth = peaks[0][1]

        # Its round trip. TTIs make round trips repeat exactly, so an equal one must not renew it.
        is_stale = now_s > rtt_ends_s
        if is_stale or acks.lowest_rtt_s < rtt_s:
            rtt_s, rtt_ends_s = acks.lowest_rtt_s, now_s + RTT_LIFE_S
        if is_stale and state != PROBE_DELAY and not (was_idle and acks.is_app_limited):
            state, gain, probe_ends_s = PROBE_DELAY, 1, math.inf
        pipe, was_idle = bandwidth * rtt_s, not in_flight

        if state == CRUISE:
            is_over = now_s - phase_s > rtt_s
            if gain > 1:
                is_over &= acks.lost > 0 or in_flight + acks.acked >= gain * pipe + SPARE + 2
            if is_over or (gain < 1 and in_flight <= pipe + SPARE):
                phase, phase_s = (phase + 1) % len(CYCLE), now_s
                gain = CYCLE[phase]
        else:
            if not is_full and acks.starts_round and is_trusted:
                if bandwidth >= 1.25 * full_bandwidth:
                    full_bandwidth, flat_rounds = bandwidth, 0
                else:
                    flat_rounds += 1
                is_full = flat_rounds >= 3
            if state == START and is_full:
                state, gain = DRAIN, 1 / START_GAIN
            has_ended = state == DRAIN and in_flight <= pipe + SPARE
            if state == PROBE_DELAY:
                trusted_round = rounds + 2  # the first whose segments are all sent after the probe
                if probe_ends_s == math.inf and in_flight <= LEAST_WINDOW:
                    probe_ends_s, probe_round = now_s + PROBE_S, rounds
                if has_ended := now_s >= probe_ends_s and rounds > probe_round:
                    rtt_ends_s = now_s + RTT_LIFE_S
            if has_ended and is_full:
                phase, phase_s = int(rng.integers(2, len(CYCLE) + 1)) % len(CYCLE), now_s  # never at 0.75
                state, gain = CRUISE, CYCLE[phase]
            elif has_ended:
                state, gain = START, START_GAIN

        # It goes on from its own window, not from `acks.window`, so a time-out lasts only until an answer.
        if state != PROBE_DELAY:
            most = (2 if state == CRUISE else START_GAIN) * pipe + SPARE
            if is_full:
                window = window + acks.acked if window + acks.acked < most else most
            elif window < most or rounds < 2:
                window += acks.acked
        wanted = 0.99 * bandwidth * (1 if was_idle and state == CRUISE else gain)
        rate = wanted if is_full or wanted > rate else rate
        answer = LEAST_WINDOW if state == PROBE_DELAY or window < LEAST_WINDOW else window, rate
        acks = yield answer
        while not acks.acked:
            acks = yield answer
