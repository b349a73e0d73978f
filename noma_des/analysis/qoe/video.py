"""Adaptive video: the player's buffer, played again from the log."""

import numpy as np

from noma_des.analysis.bins import Flags
from noma_des.analysis.qoe.evidence import Evidence
from noma_des.analysis.qoe.scores import Scores
from noma_des.core.playback import Playback

STALL_PENALTY = 4.3  # Mbit/s of quality that a second's stall costs
KEYS = "startup_s", "never_started", "stalls", "stalled_s", "bitrate_bps", "switches", "score"


def videos(evidence: Evidence, is_judged: Flags) -> dict[str, Scores]:
    scores = {key: Scores(np.full(len(is_judged), np.nan)) for key in KEYS}
    for flow in np.flatnonzero(is_judged).tolist():
        for key, value in _video(evidence, flow).items():
            scores[key].value[flow] = value
    return {f"video_{key}": each for key, each in scores.items()}


def _video(evidence: Evidence, flow: int) -> dict[str, float]:
    run = evidence.run
    opened_s, start_s, stop_s = (
        run.roster.start_ns[flow] / 1e9,
        run.start_ns / 1e9,
        evidence.stop_ns[flow] / 1e9,
    )
    if max(opened_s, start_s) >= stop_s:
        return {}
    before, after = _playback_at(evidence, flow, start_s), _playback_at(evidence, flow, stop_s)
    stalled_s = after.stalled_s - before.stalled_s
    figures = {
        "startup_s": np.nan if after.started_s is None else after.started_s - opened_s,
        "never_started": float(after.started_s is None),
        "stalls": after.stalls - before.stalls,
        "stalled_s": stalled_s,
    }
    loaded = zip(
        evidence.records[flow, "video_requested"], evidence.times_s(flow, "video_loaded"), strict=False
    )
    if segments := [request["fields"] for request, time_s in loaded if start_s < time_s <= stop_s]:
        rates_bps, lengths_s = np.array([(row["bitrate_bps"], row["length_s"]) for row in segments]).T
        steps_bps = np.abs(np.diff(rates_bps))
        score = (rates_bps.sum() - steps_bps.sum()) / 1e6 - STALL_PENALTY * stalled_s
        figures["bitrate_bps"] = np.average(rates_bps, weights=lengths_s)
        figures["switches"] = float(np.count_nonzero(steps_bps))
        figures["score"] = score / len(segments)
    return figures


def _playback_at(evidence: Evidence, flow: int, time_s: float) -> Playback:
    roster, loaded_s = evidence.run.roster, evidence.times_s(flow, "video_loaded").tolist()
    traffic, opened_s = roster.kinds[roster.kind[flow]].traffic, int(roster.start_ns[flow]) / 1e9
    playback = Playback(
        traffic.get("clip_s", np.inf), traffic["startup_buffer_s"], traffic["progressive"], opened_s
    )
    for number, request in enumerate(evidence.records[flow, "video_requested"]):
        if (requested_s := request["time_s"]) >= time_s:
            break
        playback.wait_until(requested_s)
        if number < len(loaded_s):
            until_s, length_s = loaded_s[number], request["fields"]["length_s"]
        else:  # cut short by the run's end, or the traffic's
            segments = evidence.messages_of(flow)
            until_s = segments.ended_ns.max(initial=evidence.stop_ns[flow]) / 1e9
            received_bytes = int(segments.delivered_bytes[segments.number == number].sum())
            length_s = 8 * received_bytes / request["fields"]["bitrate_bps"]
        if traffic["progressive"]:
            share = min((time_s - requested_s) / (until_s - requested_s), 1)
            playback.download_until(min(until_s, time_s), share * length_s)
        elif number < len(loaded_s) and until_s <= time_s:
            playback.download_until(until_s, length_s)
    playback.wait_until(time_s)
    return playback
