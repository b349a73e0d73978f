"""Time is whole nanoseconds inside the simulator, so that it never drifts, and seconds outside."""

import itertools
import math
from collections.abc import Iterator

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
ROUNDING_TTIS = 1e-6  # a period that starts with a TTI but for rounding does start with it
NS_PER_S = 1_000_000_000
NEVER_NS = 2**62


def to_ns(seconds: float) -> int:
    time_ns = float(seconds) * NS_PER_S
    return NEVER_NS if time_ns > NEVER_NS else round(time_ns)


def spread_phases(drop: int) -> Iterator[float]:
    """Shares of a period: 0, 1/2, 1/4, 3/4, 1/8 and so on, which is nearly even however many users come.

    Each drop turns them all, or periodic traffic would meet the same phase in every drop.
    """
    for digits in map("{:b}".format, itertools.count()):
        yield (int(digits[::-1], 2) / (1 << len(digits)) + drop * GOLDEN_RATIO) % 1
