"""The rate at which a sender spaces its segments.

A window is paced faster in slow start. No control tells its threshold, so that is read from its windows.
"""

import math

from noma_des.compiled.kernel import Struct, inline

SLOW_START_GAIN, GAIN = 2.0, 1.2  # as in Linux
LEAST_GROWTH = 0.2  # in slow start, for each acknowledged segment; the careful rounds of HyStart++ have 0.25


@inline
def has_own_rate(connection: Struct) -> bool:
    return bool(connection.heeds_rate and connection.rate > 0)


@inline
def pacing_rate(connection: Struct, tti_ns: int) -> float:
    """In segments a second, or infinite."""
    if has_own_rate(connection):
        return float(connection.rate)
    if not connection.paces_window:
        return math.inf
    gain = SLOW_START_GAIN if connection.window < connection.threshold / 2 else GAIN
    return float(gain * max(connection.window, 1) * 1e9 / max(connection.smoothed_rtt_ns, tti_ns))


@inline
def before_steering(connection: Struct, batch: Struct) -> None:
    connection.rate = 0
    if batch.is_congested:
        connection.threshold = connection.doubled_window = math.inf
    elif batch.may_grow:
        connection.doubled_window = connection.window + LEAST_GROWTH * batch.acked


@inline
def after_steering(connection: Struct) -> None:
    if connection.window < connection.doubled_window:
        connection.threshold = min(connection.threshold, connection.window)
    connection.doubled_window = 0
