"""CoDel (RFC 8289): drop from the head, ever faster, while packets keep waiting too long."""

import math

import numpy as np

from noma_des.compiled.kernel import Struct, inline

MIN_BACKLOG_BYTES = 1500

CODEL_STATE = np.dtype(
    [
        ("target_ns", "i8"),
        ("interval_ns", "i8"),
        ("may_drop_from_ns", "i8"),  # 0 while the delay is below the target
        ("next_drop_ns", "i8"),
        ("drops", "i8"),
        ("drops_at_entry", "i8"),
        ("is_dropping", "?"),
        ("has_just_dropped", "?"),  # the next drop is then set by the packet behind, if that is late too
    ],
    align=True,
)


@inline
def codel_rests(state: Struct) -> None:
    state.may_drop_from_ns, state.is_dropping, state.has_just_dropped = 0, False, False


@inline
def codel_drops(state: Struct, now_ns: int, waited_ns: int, bytes_behind: int) -> bool:
    """Whether to drop the packet that is about to be sent."""
    if waited_ns < state.target_ns or bytes_behind <= MIN_BACKLOG_BYTES:
        codel_rests(state)
        return False
    if state.may_drop_from_ns == 0:
        state.may_drop_from_ns = now_ns + state.interval_ns
    if state.has_just_dropped:
        state.next_drop_ns, state.has_just_dropped = state.next_drop_ns + _spacing_ns(state), False
    if now_ns < (state.next_drop_ns if state.is_dropping else state.may_drop_from_ns):
        return False
    if state.is_dropping:
        state.drops, state.has_just_dropped = state.drops + 1, True
    else:  # pick up near the rate that last held the queue down, if that was recent
        earlier = state.drops - state.drops_at_entry
        is_recent = now_ns - state.next_drop_ns < 16 * state.interval_ns
        state.drops = state.drops_at_entry = earlier if earlier > 1 and is_recent else 1
        state.is_dropping, state.next_drop_ns = True, now_ns + _spacing_ns(state)
    return True


@inline
def _spacing_ns(state: Struct) -> int:
    return round(float(state.interval_ns) / math.sqrt(state.drops))
