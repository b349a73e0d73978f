"""Indicators of packets: the ledger, delay, jitter, queues and overload."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.measurement import Measurement
from noma_des.eventlog import DELIVERED, OUTCOMES, OVERFLOW, QUEUED

Columns = dict[str, NDArray[Any]]
DROPS = OUTCOMES[OVERFLOW:]
OVERLOAD_SHARE = 0.01


def split_by_user(packets: Columns, users: int) -> list[NDArray[np.int64]]:
    """Each user's rows, in order of arrival."""
    order = np.argsort(packets["user"].astype(np.int16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(packets["user"], minlength=users))[:-1])


def of_users(run: Measurement, rows_by_user: list[NDArray[np.int64]]) -> dict[str, Any]:
    """Of the users whose rows in `run.packets` are given: one user, a group or the cell."""
    packets, rows = run.packets, np.concatenate(rows_by_user)
    outcome, size_bytes = packets["outcome"][rows], packets["size_bytes"][rows]
    total = {name: int(size_bytes.sum(where=outcome == code)) for code, name in enumerate(OUTCOMES)}
    offered_bytes, dropped = sum(total.values()), int((outcome >= OVERFLOW).sum())
    ended = int((outcome != QUEUED).sum())
    indicators: dict[str, Any] = {
        "offered_bps": 8 * offered_bytes / run.duration_s,
        "offered_bytes": offered_bytes,
        "delivered_bytes": total["delivered"],
        "dropped_bytes": sum(total[cause] for cause in DROPS),
        "queued_bytes": total["queued"],
        **{f"{cause}_bytes": total[cause] for cause in DROPS},
        "packet_loss_rate": dropped / (ended or np.nan),
        "queued_packets": len(rows) - ended,
    }
    delivered = rows[outcome == DELIVERED]
    delay_s = (packets["ended_ns"][delivered] - packets["arrival_ns"][delivered]) / 1e9
    keys = "delay_mean_s", "delay_p50_s", "delay_p95_s", "delay_p99_s", "delay_max_s", "jitter_s"
    if not len(delay_s):
        return indicators | dict.fromkeys(keys, np.nan)
    steps_s = np.abs(np.diff(delay_s))[np.diff(packets["user"][delivered]) == 0]
    figures = (
        delay_s.mean(),
        *np.percentile(delay_s, [50, 95, 99, 100]),
        steps_s.mean() if len(steps_s) else np.nan,
    )
    return indicators | dict(zip(keys, figures, strict=True))


def overloaded_users(run: Measurement) -> list[int]:
    """Those whose queue never emptied in the second half, and over 1% of whose load did not get through."""
    log, packets = run.log, run.log.packets
    middle = len(log.rate_bps) - (len(run.rate_bps) + 1) // 2
    if not len(packets["user"]):
        return []
    sent_bytes = log.rate_bps[middle:] * (run.tti_s / 8)
    never_empty = (log.queued_bytes[middle:] > sent_bytes + 0.5).all(axis=0)
    # What arrives during the last TTI has had no chance to leave.
    late = (packets["arrival_ns"] > (middle - 1) * log.tti_ns) & (
        packets["arrival_ns"] <= log.end_ns - log.tti_ns
    )
    gone = (packets["outcome"] == DELIVERED) & (packets["ended_ns"] > middle * log.tti_ns)
    offered, delivered = (
        np.bincount(packets["user"][rows], packets["size_bytes"][rows], run.users) for rows in (late, gone)
    )
    return np.flatnonzero(never_empty & (offered - delivered > OVERLOAD_SHARE * offered)).tolist()


def buffer_needed_bytes(run: Measurement, loss_rate: float) -> list[float]:
    """For each user, the size that all but `loss_rate` of its packets found room in, on arrival."""
    packets, needed = run.log.packets, []
    for rows in split_by_user(packets, run.users):
        arrival_ns, size_bytes = packets["arrival_ns"][rows], packets["size_bytes"][rows]
        held_bytes = size_bytes * (packets["outcome"][rows] != OVERFLOW)
        order = np.argsort(ended_ns := packets["ended_ns"][rows], kind="stable")
        left_bytes = np.append(0, np.cumsum(held_bytes[order]))[
            np.searchsorted(ended_ns[order], arrival_ns, "right")
        ]
        wanted = (np.cumsum(held_bytes) - held_bytes - left_bytes + size_bytes)[arrival_ns >= run.start_ns]
        needed.append(
            float(np.quantile(wanted, 1 - loss_rate, method="inverted_cdf")) if len(wanted) else np.nan
        )
    return needed
