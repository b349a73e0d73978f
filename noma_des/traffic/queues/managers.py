"""The built-in queue managers. They are written as users write theirs, so a copy of this file works too."""

import math
from typing import Annotated, Any

from pydantic import Field

from noma_des.traffic.queues.declaration import queue_manager

Time = Annotated[float, Field(gt=0, le=1e3)]
Threshold = Annotated[float, Field(ge=0, le=1e3)]

CODEL_MEMORY = [
    "may_drop_from_ns",
    "next_drop_ns",
    "drops",
    "drops_at_entry",
    "is_dropping",
    "has_just_dropped",
]
PIE_PERIOD_S = 0.015


@queue_manager(memory=CODEL_MEMORY)
def codel(packet: Any, queue: Any, target_s: Time = 0.005, interval_s: Time = 0.1) -> float:
    """CoDel (RFC 8289) signals at the head, ever faster, while packets keep waiting too long."""
    # In whole nanoseconds, so that rounding never decides whether a time has come.
    now_ns, interval_ns = round(1e9 * queue.now_s), round(1e9 * interval_s)
    is_calm = round(1e9 * packet.wait_s) < round(1e9 * target_s) or packet.bytes_behind <= 1500
    if is_calm or queue.was_empty:
        queue.may_drop_from_ns = queue.is_dropping = queue.has_just_dropped = 0
    if is_calm:
        return 0.0
    if not queue.may_drop_from_ns:
        queue.may_drop_from_ns = now_ns + interval_ns
    if queue.has_just_dropped:  # the next drop is set by the packet behind, if that is late too
        queue.next_drop_ns += round(interval_ns / math.sqrt(queue.drops))
        queue.has_just_dropped = 0
    if now_ns < (queue.next_drop_ns if queue.is_dropping else queue.may_drop_from_ns):
        return 0.0
    if queue.is_dropping:
        queue.drops, queue.has_just_dropped = queue.drops + 1, 1
    else:  # pick up near the rate that last held the queue down, if that was recent
        earlier = queue.drops - queue.drops_at_entry
        is_recent = now_ns - queue.next_drop_ns < 16 * interval_ns
        queue.drops = queue.drops_at_entry = earlier if earlier > 1 and is_recent else 1
        queue.is_dropping, queue.next_drop_ns = 1, now_ns + round(interval_ns / math.sqrt(queue.drops))
    return 1.0


fq_codel = queue_manager(memory=CODEL_MEMORY, order="fair")(codel.function)
fq_codel.__doc__ = "FQ-CoDel (RFC 8290) serves the flows in turn, sparse ones first, each with its own CoDel."


def steer_pie(queue: Any, target_s: Time = 0.015) -> None:
    wait_s = queue.last_wait_s if queue.packets else 0.0
    step = 0.125 * (wait_s - target_s) + 1.25 * (wait_s - queue.before_s)
    for limit, divisor in ((1e-6, 2048), (1e-5, 512), (1e-4, 128), (1e-3, 32), (0.01, 8), (0.1, 2)):
        if queue.p < limit:
            step /= divisor
            break
    p = queue.p + (min(step, 0.02) if queue.p >= 0.1 else step)
    if wait_s == 0 and queue.before_s == 0:
        p *= 0.98
    queue.p, queue.before_s = min(max(p, 0.0), 1.0), wait_s
    queue.updates += 1


@queue_manager(memory=["p", "before_s", "updates"], update=steer_pie, every_s=PIE_PERIOD_S, when="arrives")
def pie(packet: Any, queue: Any, target_s: Time = 0.015, burst_s: Threshold = 0.15) -> float:
    """PIE (RFC 8033) signals arrivals at random, with a chance that holds the mean wait at a target."""
    wait_s = queue.last_wait_s if queue.packets else 0.0
    if queue.p == 0 and max(wait_s, queue.before_s) < target_s / 2:
        queue.updates = 0  # since the grace for a burst began
    has_grace = queue.updates * PIE_PERIOD_S < burst_s - 1e-12
    if has_grace or queue.packets <= 2 or (queue.before_s < target_s / 2 and queue.p < 0.2):
        return 0.0
    if queue.p >= 0.1:
        packet.may_mark = False
    return float(queue.p)


def steer_pi2(queue: Any, target_s: Time = 0.015) -> None:
    change = 0.16 * (queue.head_wait_s - target_s) + 3.2 * (queue.head_wait_s - queue.before_s)
    queue.p, queue.before_s = min(max(queue.p + change, 0.0), 1.0), queue.head_wait_s


@queue_manager(memory=["p", "before_s"], update=steer_pi2, every_s=0.016, order="dual")
def dualpi2(packet: Any, queue: Any, step_s: Threshold = 0.001) -> float:
    """DualPI2 (RFC 9332) gives scalable flows a short queue of their own, coupled to the classic one."""
    p = float(queue.p) if queue.packets > 2 else 0.0
    is_scalable = packet.is_scalable and packet.may_mark
    if 2 * p > 1:  # in an overload marks do not help
        if packet.draw < p * p:
            packet.may_mark = False
            return 1.0
        return 1.0 if is_scalable else 0.0
    if is_scalable:
        return 1.0 if packet.wait_s > step_s else 2 * p
    return p * p


@queue_manager
def ramp(
    packet: Any, queue: Any, low_s: Threshold = 0.004, high_s: Threshold = 0.014, by_rate: bool = False
) -> float:
    """A base station's L4S: the longer a scalable packet waits, the likelier its mark. It drops nothing."""
    if not (packet.is_scalable and packet.may_mark):
        return 0.0
    wait_s: float = packet.wait_s
    if by_rate:  # only what this TTI's grant leaves behind is congestion
        left_bytes = max(packet.bytes + packet.bytes_behind - queue.grant_bytes, 0.0)
        wait_s = min(wait_s, 8 * left_bytes / queue.average_bps)
    if wait_s <= low_s:
        return 0.0
    return 1.0 if wait_s >= high_s else (wait_s - low_s) / (high_s - low_s)


MANAGERS = {"codel": codel, "fq-codel": fq_codel, "pie": pie, "dualpi2": dualpi2, "ramp": ramp}
