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


def spread_phases(drop: int, base: int = 2) -> Iterator[float]:
    """Shares of a period: 0, 1/2, 1/4, 3/4, 1/8 and so on, which is nearly even however many users come.

    Each drop turns them all, or periodic traffic would meet the same phase in every drop. Each purpose has
    its own prime `base`, or one user's timers would always coincide.
    """
    turn = drop * GOLDEN_RATIO if base == 2 else (drop + 1) * base ** (1 / 3)
    for number in itertools.count():
        mirrored = sum(
            number // base**place % base / base ** (place + 1) for place in range(number.bit_length())
        )
        yield (mirrored + turn) % 1
