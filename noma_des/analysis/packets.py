"""Indicators of packets: the ledger, delay, jitter, queues and overload."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.measurement import Measurement
from noma_des.eventlog import CODEL, DELIVERED, OUTCOMES, OVERFLOW, QUEUED

Columns = dict[str, NDArray[Any]]
DROPS = OUTCOMES[OVERFLOW:]
OVERLOAD_SHARE = 0.01


def of_users(run: Measurement, members: Any) -> dict[str, Any]:
    """Of the packets that arrived after the warm-up for the `members`: one user, a group or the cell."""
    packets, users = run.log.packets, np.arange(run.users)[members]
    counts, total_bytes = np.zeros((2, len(OUTCOMES)), np.int64)
    delays_s = []
    for rows in filter(len, (run.rows_by_user[user] for user in users)):  # one at a time, to spare memory
        rows = rows[packets["arrival_ns"][rows] >= run.start_ns]
        outcome, size_bytes = packets["outcome"][rows], packets["size_bytes"][rows]
        for code in range(outcome.max(initial=0) + 1):
            is_so = outcome == code
            counts[code] += np.count_nonzero(is_so)
            total_bytes[code] += size_bytes.sum(where=is_so)
        delivered = rows[outcome == DELIVERED]
        delays_s.append((packets["ended_ns"][delivered] - packets["arrival_ns"][delivered]) / 1e9)
    total = dict(zip(OUTCOMES, total_bytes.tolist(), strict=True))
    return {
        "offered_bps": 8 * sum(total.values()) / run.duration_s,
        "offered_bytes": sum(total.values()),
        "delivered_bytes": total["delivered"],
        "dropped_bytes": sum(total[cause] for cause in DROPS),
        "queued_bytes": total["queued"],
        **{f"{cause}_bytes": total[cause] for cause in DROPS},
        "packet_loss_rate": counts[OVERFLOW:].sum() / (counts[DELIVERED:].sum() or np.nan),
        "queued_packets": int(counts[QUEUED]),
    } | _of_delays([delay_s for delay_s in delays_s if len(delay_s)])


def _of_delays(by_user_s: list[NDArray[np.float64]]) -> dict[str, Any]:
    keys = "delay_mean_s", "delay_p50_s", "delay_p95_s", "delay_p99_s", "delay_max_s", "jitter_s"
    if not by_user_s:
        return dict.fromkeys(keys, np.nan)
    delay_s = np.concatenate(by_user_s)
    steps = len(delay_s) - len(by_user_s)
    jitter_s = sum(np.abs(np.diff(each)).sum() for each in by_user_s) / (steps or np.nan)
    figures = delay_s.mean(), *np.percentile(delay_s, [50, 95, 99, 100], overwrite_input=True), jitter_s
    return dict(zip(keys, figures, strict=True))


def overloaded_users(run: Measurement) -> list[int]:
    return [
        user for user, rows in enumerate(run.rows_by_user) if len(rows) and _is_overloaded(run, user, rows)
    ]


def _is_overloaded(run: Measurement, user: int, rows: NDArray[np.int64]) -> bool:
    """In the second half of its traffic's time, its queue never emptied and it fell behind its load."""
    log, (start_ns, stop_ns) = run.log, run.active_ns[:, user]
    end = min(stop_ns, log.end_ns) // log.tti_ns
    middle = (max(start_ns, run.start_ns) // log.tti_ns + end) // 2
    if middle >= end:
        return False
    arrival_ns, ended_ns, size_bytes, outcome = (
        log.packets[key][rows] for key in ("arrival_ns", "ended_ns", "size_bytes", "outcome")
    )
    is_delivered = outcome == DELIVERED
    leaving_bytes = np.bincount(ended_ns[is_delivered] // log.tti_ns - 1, size_bytes[is_delivered], end)
    ttis = slice(max(middle - 1, 0), end)
    if (log.queued_bytes[ttis, user] <= leaving_bytes[ttis]).any():
        return False
    offered = size_bytes[((middle - 1) * log.tti_ns < arrival_ns) & (arrival_ns <= (end - 1) * log.tti_ns)]
    # A stable queue, too, can end a packet longer than it began.
    margin_bytes = max(OVERLOAD_SHARE * offered.sum(), offered.max(initial=0))
    return bool(offered.sum() - leaving_bytes[middle:end].sum() > margin_bytes)


def buffer_needed_bytes(run: Measurement, loss_rate: float) -> list[float]:
    """For each user, the size that all but `loss_rate` of its packets found room in, on arrival."""
    packets, needed = run.log.packets, []
    for rows in run.rows_by_user:
        arrival_ns, size_bytes = packets["arrival_ns"][rows], packets["size_bytes"][rows]
        held_bytes = size_bytes * (packets["outcome"][rows] != OVERFLOW)
        # CoDel drops at a TTI's start, but after the arrivals of that instant.
        ended_ns = packets["ended_ns"][rows] + (packets["outcome"][rows] == CODEL)
        order = np.argsort(ended_ns, kind="stable")
        gone = np.searchsorted(ended_ns[order], arrival_ns, "right")
        ahead_bytes = np.cumsum(held_bytes) - held_bytes - np.append(0, np.cumsum(held_bytes[order]))[gone]
        wanted = (ahead_bytes + size_bytes)[arrival_ns >= run.start_ns]
        needed.append(np.quantile(wanted, 1 - loss_rate, method="inverted_cdf") if len(wanted) else np.nan)
    return [float(size_bytes) for size_bytes in needed]
