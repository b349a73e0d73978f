"""Voice, extended reality and games: applications whose frames have a delay budget."""

from typing import Any

import numpy as np

from noma_des.analysis.bins import Flags, ranks, ratio
from noma_des.analysis.messages import Evidence, Messages
from noma_des.analysis.qoe.calls import bitrates
from noma_des.analysis.results import Scores

CODECS = {"g.711": (0, 25.1), "g.729a": (11, 19), "amr-12.2": (5, 10)}  # the E-model's Ie and Bpl
OUTAGE_ABOVE, SATISFIED_ABOVE = 0.02, 0.99
FIT_UNTIL_MS = 280


def mos(mouth_to_ear_ms: Any, loss_percent: Any, impairment: Any, robustness: Any) -> Any:
    """The E-model of ITU-T G.107."""
    rating = (
        _rating_of_delay(mouth_to_ear_ms)
        - impairment
        - (95 - impairment) * loss_percent / (loss_percent + robustness)
    )
    rating = np.maximum(rating, 0)  # the cubic below turns up again for negative ratings
    return np.clip(1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating), 1, 4.5)


def _rating_of_delay(delay_ms: Any) -> Any:
    """The usual fit, up to where it meets G.107's own terms. Beyond, it falls ever farther below them."""
    fit = 93.2 - 0.024 * delay_ms - 0.11 * np.maximum(0, delay_ms - 177.3)
    long_ms = np.maximum(delay_ms, FIT_UNTIL_MS)
    # With the recommendation's defaults: Ro = Roe = 94.77, Is = 1.41, TELR = 65 dB and WEPL = 110 dB.
    echo_db = 65 - 40 * np.log10((1 + long_ms / 10) / (1 + long_ms / 150))
    talker = (94.77 - 80 - 2.5 * (echo_db - 14)) / 2
    listener = (94.77 - 10.5 * (110 + 7) * (2 * long_ms + 1) ** -0.25) / 2
    echoes = talker + np.hypot(talker, 10) - 1 + listener + np.hypot(listener, 13)  # Idte + Idle
    x = np.log2(long_ms / 100)
    waiting = 25 * ((1 + x**6) ** (1 / 6) - 3 * (1 + (x / 3) ** 6) ** (1 / 6) + 2)  # Idd
    return np.maximum(fit, 94.77 - 1.41 - echoes - waiting)


def _due(evidence: Evidence, is_judged: Flags) -> tuple[Messages, Flags]:
    """The measured frames whose budget ran out within the run, and which of them met it."""
    run, frames = evidence.run, evidence.messages
    due_ns = frames.sent_ns + run.roster.budget_ns[frames.flow]
    counts = is_judged[frames.flow] & (run.start_ns <= frames.sent_ns) & (due_ns <= run.log.end_ns)
    in_time = frames.is_whole & (frames.ended_ns <= due_ns)
    return frames.at(counts), in_time[counts]


def voice(evidence: Evidence, is_judged: Flags) -> dict[str, Scores]:
    roster, (frames, in_time) = evidence.run.roster, _due(evidence, is_judged)
    calls = evidence.run.flows.at(frames.flow)
    codec = roster.by_flow(
        lambda kind: CODECS[kind.traffic["codec"]] if kind.judged_as == "voice" else (0, 1)
    ).T
    other_s = roster.by_flow(lambda kind: kind.traffic["other_delay_s"] if kind.judged_as == "voice" else 0)
    due, heard = calls.counts(), calls.counts(in_time)
    heard_ns = calls.sum((frames.ended_ns - frames.sent_ns) * in_time)

    def mos_with(flow: Any, rescued: Any) -> Any:
        """Had so many of the flow's lost packets arrived just at their budget."""
        total_ns = heard_ns[flow] + rescued * roster.budget_ns[flow].astype(float)
        delay_s = total_ns / np.maximum(heard[flow] + rescued, 1) / 1e9
        loss = ratio(due[flow] - heard[flow] - rescued, due[flow])
        return mos(1e3 * (delay_s + other_s[flow]), 100 * loss, *codec[:, flow])

    # Losing slow packets shortens the mean delay, which must never pay: take the worst of these cases.
    score, lost = mos_with(slice(None), 0), frames.flow[~in_time]
    np.minimum.at(score, lost, mos_with(lost, ranks(lost) + 1))
    return {"voice_mos": Scores.of(score), "voice_outage": _above(ratio(due - heard, due), OUTAGE_ABOVE)}


def frames(evidence: Evidence, is_judged: Flags) -> dict[str, Scores]:
    share = _share_in_time(evidence, is_judged)
    scores = {"xr_frames_in_budget": share, "xr_satisfied": _above(share.value, SATISFIED_ABOVE)}
    return scores | bitrates(evidence, is_judged)


def gaming(evidence: Evidence, is_judged: Flags) -> dict[str, Scores]:
    return {"gaming_packets_in_budget": _share_in_time(evidence, is_judged)}


def _share_in_time(evidence: Evidence, is_judged: Flags) -> Scores:
    due, in_time = _due(evidence, is_judged)
    flows = evidence.run.flows.at(due.flow)
    return Scores.of_shares(flows.mean(in_time), flows.counts())


def _above(share: Any, limit: float) -> Scores:
    return Scores.of(np.where(np.isnan(share), np.nan, share > limit))
