"""A video call whose bit rate follows NADA (RFC 8698). The constants are the standard's."""

import math
from collections import deque
from typing import Annotated, NamedTuple

from pydantic import Field

from noma_des.core.environment import Environment, Steps
from noma_des.core.errors import InputError
from noma_des.scenario.fields import Positive
from noma_des.traffic.declaration import traffic_model
from noma_des.traffic.feedback import PacketReport
from noma_des.traffic.flow import Flow

REPORT_S, WINDOW_S, FILTER_S, FILTER_PACKETS = 0.1, 0.5, 0.12, 15  # DELTA, LOGWIN and DFILT
REFERENCE_S, CALM_S, MOST_QUEUED_S, MOST_GAIN = 0.01, 0.01, 0.05, 0.5  # XREF, QEPS, QBOUND and GAMMA_MAX
KAPPA, ETA, TAU_S, ALPHA = 0.5, 2.0, 0.5, 0.1
LOSS_PENALTY_S, MARK_PENALTY_S, REFERENCE_SHARE = 0.01, 0.002, 0.01  # DLOSS, DMARK, PLRREF and PMRREF
MOST_CONGESTION_S = 0.5  # not in the standard, but in its authors' code


class _Totals(NamedTuple):
    """Of the packets of one report."""

    packets: int
    lost: int
    marked: int
    received_bytes: int
    longest_s: float


class _Path:
    """What the reports have shown of it."""

    def __init__(self) -> None:
        self.congestion_s = self.received_bps = self._loss_share = self._mark_share = 0.0
        self.delay_s, self.is_calm, self._base_s = math.inf, False, math.inf
        self._window = deque[_Totals](maxlen=round(WINDOW_S / REPORT_S))
        self._latest_s = deque[float](maxlen=FILTER_PACKETS)

    def hear(self, report: list[PacketReport]) -> None:
        received = [packet for packet in report if not packet.is_lost]
        _, sizes, delays_s, _, marks, _ = zip(*received, strict=True) if received else [()] * 6
        lost = len(report) - len(received)
        self._window.append(_Totals(len(report), lost, sum(marks), sum(sizes), max(delays_s, default=0)))
        if not report:
            return
        window = _Totals(*map(sum, columns := list(zip(*self._window, strict=True))))
        self._loss_share += ALPHA * (window.lost / window.packets - self._loss_share)
        self._mark_share += ALPHA * (window.marked / window.packets - self._mark_share)
        self._base_s = min((self._base_s, *delays_s))
        self._latest_s.extend(delays_s)
        self.delay_s = min(self._latest_s, default=math.inf)
        self.received_bps = 8 * window.received_bytes / WINDOW_S
        self.is_calm = not window.lost and max(columns[-1]) - self._base_s < CALM_S
        self.congestion_s = min(
            (self.delay_s - self._base_s if self._latest_s else 0)
            + LOSS_PENALTY_S * (self._loss_share / REFERENCE_SHARE) ** 2
            + MARK_PENALTY_S * (self._mark_share / REFERENCE_SHARE) ** 2,
            MOST_CONGESTION_S,
        )


@traffic_model(judged_as="frames", delay_budget_s=0.15, mtu_bytes=1200)
def nada(
    env: Environment,
    flow: Flow,
    max_rate_bps: Positive = 1.5e6,
    min_rate_bps: Positive = 150e3,
    start_rate_bps: Positive | None = None,
    frames_per_s: Annotated[float, Field(gt=0, le=1e4)] = 30.0,
    rtt_s: Annotated[float, Field(ge=0, le=30)] = 0.04,
) -> Steps:
    """A video call that fits its bit rate to the delay, losses and marks that it hears of (RFC 8698)."""
    rate_bps: float = start_rate_bps or min_rate_bps
    if not min_rate_bps <= rate_bps <= max_rate_bps:
        raise InputError(
            f"has a min_rate_bps of {min_rate_bps:g} and a max_rate_bps of {max_rate_bps:g}. "
            "Give them in rising order, with any start_rate_bps between them."
        )
    flow.listen(rtt_s)
    path, heard_s = _Path(), env.now

    def hear_report(sent_s: float) -> Steps:
        nonlocal rate_bps, heard_s
        yield flow.reply()
        before_s = path.congestion_s
        path.hear(report := flow.feedback())
        if not report:
            return
        if path.is_calm:
            gain = min(MOST_GAIN, MOST_QUEUED_S / (path.delay_s + rtt_s / 2 + REPORT_S + FILTER_S))
            rate_bps = max(rate_bps, (1 + gain) * path.received_bps)
        else:
            offset_s = path.congestion_s - REFERENCE_S * max_rate_bps / rate_bps
            change_s = (sent_s - heard_s) / TAU_S * offset_s + ETA * (path.congestion_s - before_s)
            rate_bps *= 1 - KAPPA * change_s / TAU_S
        rate_bps, heard_s = min(max(rate_bps, min_rate_bps), max_rate_bps), sent_s
        flow.record("nada", bitrate_bps=rate_bps, congestion_s=path.congestion_s)

    frame_s, report_s = (env.now + flow.rng.uniform(0, gap_s) for gap_s in (1 / frames_per_s, REPORT_S))
    while True:
        yield env.timeout(max(min(frame_s, report_s) - env.now, 0))
        if frame_s < report_s:
            flow.send(rate_bps / frames_per_s / 8, rate_bps)
            frame_s += 1 / frames_per_s
        else:
            env.process(hear_report(report_s))
            report_s += REPORT_S
