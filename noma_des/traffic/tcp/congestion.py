"""Reno and CUBIC. Each generator yields its window and is sent Acks, exactly as users' own are."""

import math
from collections.abc import Generator
from typing import Annotated, Literal

from pydantic import Field

from noma_des.traffic.tcp.acks import Acks as Acks

Windows = Generator[float, Acks, None]
Window = Annotated[float, Field(ge=1, le=1e6)]
HyStart = Literal[False, True, "++"] | None  # None keeps it out of a stored scenario
KEPT_SHARE = 0.75  # of a window that was cut for disuse: slow start leads back to this much, as in Linux
CUBIC_C, CUBIC_BETA = 0.4, 0.7
RENO_ALPHA = 3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA)  # the growth that gives Reno's mean window
CAREFUL_ROUNDS, CAREFUL_GROWTH = 5, 0.25  # of HyStart++


def _first_slow_start(window: float, careful_rounds: int) -> Generator[float, Acks, tuple[Acks, float]]:
    """HyStart (RFC 9406): doubling ends when the round trip rises, after some rounds of careful growth.

    Returns the first news that it leaves to its caller, and the slow-start threshold.
    """
    last_s = lowest_s = raised_s = math.inf  # the lowest round trips of two rounds, and of the one that rose
    samples = rounds_left = 0
    while not (acks := (yield window)).is_congested:
        window = acks.window
        if acks.starts_round:
            last_s, lowest_s, samples, rounds_left = lowest_s, math.inf, 0, rounds_left - 1
        lowest_s, samples = min(lowest_s, acks.lowest_rtt_s), samples + acks.acked
        if samples >= 8 and raised_s < math.inf:
            raised_s = math.inf if lowest_s < raised_s else raised_s  # it was only jitter
        elif samples >= 8 and lowest_s >= last_s + min(max(last_s / 8, 0.004), 0.016):
            raised_s, rounds_left = lowest_s, careful_rounds
        if raised_s < math.inf and rounds_left <= 0:
            return acks, window
        if acks.may_grow:
            window += acks.acked * (CAREFUL_GROWTH if raised_s < math.inf else 1)
    return acks, math.inf


def _start(window: float, hystart: HyStart) -> Generator[float, Acks, tuple[Acks, float]]:
    if hystart:
        return (yield from _first_slow_start(window, CAREFUL_ROUNDS if hystart == "++" else 0))
    return (yield window), math.inf


def reno(initial_window: Window = 10, hystart: HyStart = None) -> Windows:
    """RFC 5681: slow start, then one segment more each round trip, and half the window on congestion."""
    acks, threshold = yield from _start(initial_window, hystart)
    window = acks.window
    while True:
        if acks.window < window:
            threshold = max(threshold, KEPT_SHARE * window)
        window = acks.window
        if acks.is_congested:
            window = threshold = max(window / 2, 2)
        elif acks.may_grow and window < threshold:
            window = min(window + acks.acked, threshold)
        elif acks.may_grow:
            window += acks.acked / int(window)  # only whole segments are in flight
        acks = yield window


def cubic(initial_window: Window = 10, hystart: HyStart = None) -> Windows:
    """RFC 9438: W(t) = C (t - K)^3 + W_max, with fast convergence, and never slower than Reno."""
    acks, threshold = yield from _start(initial_window, hystart)
    window, is_new_curve = acks.window, True
    w_max = w_prior = w_reno = k = t = last_s = 0.0
    while True:
        if acks.window < window:
            threshold, is_new_curve = max(threshold, KEPT_SHARE * window), True
        window = acks.window
        if acks.is_congested:
            w_max = 0 if acks.timed_out else window if window >= w_max else window * (1 + CUBIC_BETA) / 2
            w_prior, is_new_curve = window, True
            window = threshold = max(CUBIC_BETA * window, 2)
        elif acks.may_grow and window < threshold:
            window, is_new_curve = min(window + acks.acked, threshold), True
        elif acks.may_grow:
            rtt_s = acks.smoothed_rtt_s
            if is_new_curve:
                w_max, w_reno, t, is_new_curve = max(w_max, window), window, 0.0, False
                k = ((w_max - window) / CUBIC_C) ** (1 / 3)
            else:  # a pause does not count. Here and below, `min` and `max` would slow every run
                t += rtt_s if (passed_s := acks.now_s - last_s) > rtt_s else passed_s
            share = acks.acked / window
            w_reno += share * (RENO_ALPHA if w_reno < w_prior else 1)
            if CUBIC_C * (t - k) ** 3 + w_max < w_reno:
                window = w_reno if w_reno > window else window
            elif (step := CUBIC_C * (t + rtt_s - k) ** 3 + w_max - window) > 0:
                window += (step if step < window / 2 else window / 2) * (share if share < 1 else 1)
        last_s = acks.now_s
        acks = yield window
