"""Time is whole nanoseconds inside the simulator, so that it never drifts, and seconds outside."""

NS_PER_S = 1_000_000_000
NEVER_NS = 2**62


def to_ns(seconds: float) -> int:
    return round(min(float(seconds) * NS_PER_S, NEVER_NS))
