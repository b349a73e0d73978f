"""Quality of experience, for each application. docs/traffic.md defines every figure."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.measurement import Measurement
from noma_des.analysis.packets import Columns, split_by_user
from noma_des.clock import to_ns
from noma_des.eventlog import DELIVERED, QUEUED
from noma_des.eventlog.reading import Event
from noma_des.playback import Playback

CODECS = {"g.711": (0, 25.1), "g.729a": (11, 19), "amr-12.2": (5, 10)}  # the E-model's Ie and Bpl
STALL_PENALTY = 4.3  # Mbit/s of quality that a second's stall costs
Figures = dict[str, float]


class Viewer(NamedTuple):
    """One user's share of the log."""

    traffic: dict[str, Any]
    budget_ns: int
    packets: Columns  # warm-up included
    records: dict[str, list[Event]]
    start_ns: int  # of the measurement
    end_ns: int


def mos(mouth_to_ear_ms: float, loss_percent: float, codec: str) -> float:
    """The E-model of ITU-T G.107, with the usual fit for delay."""
    impairment, robustness = CODECS[codec]
    rating = 93.2 - 0.024 * mouth_to_ear_ms - 0.11 * max(0, mouth_to_ear_ms - 177.3)
    rating -= impairment + (95 - impairment) * loss_percent / (loss_percent + robustness)
    rating = max(rating, 0)  # the cubic below turns up again for negative ratings
    return min(max(1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating), 1), 4.5)


class Messages(NamedTuple):
    """Frames or files that arrived after the warm-up."""

    arrival_ns: NDArray[np.int64]
    span_ns: NDArray[np.int64]  # until its last packet ended, or the run did
    delivered_bytes: NDArray[np.int64]
    is_whole: NDArray[np.bool_]
    is_queued: NDArray[np.bool_]


def _messages(viewer: Viewer) -> Messages:
    packets = viewer.packets  # built-in models send one message after another
    firsts = np.flatnonzero(np.diff(packets["message"], prepend=-1))
    is_delivered, arrival_ns = packets["outcome"] == DELIVERED, packets["arrival_ns"][firsts]
    columns: tuple[Any, ...] = (
        arrival_ns,
        np.maximum.reduceat(packets["ended_ns"], firsts) - arrival_ns,
        np.add.reduceat(packets["size_bytes"] * is_delivered, firsts),
        np.logical_and.reduceat(is_delivered, firsts),
        np.logical_or.reduceat(packets["outcome"] == QUEUED, firsts),
    )
    return Messages(*(column[arrival_ns >= viewer.start_ns] for column in columns))


def _in_time(viewer: Viewer) -> tuple[Messages, NDArray[np.bool_]]:
    """The messages whose budget ran out within the run, and which of them met it."""
    messages = _messages(viewer)
    messages = Messages(
        *(column[messages.arrival_ns + viewer.budget_ns <= viewer.end_ns] for column in messages)
    )
    return messages, messages.is_whole & (messages.span_ns <= viewer.budget_ns)


def _mean(values: Any) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def voice(viewer: Viewer) -> Figures:
    frames, in_time = _in_time(viewer)
    if not len(in_time):
        return {"voice_mos": np.nan, "voice_outage": np.nan}
    delay_s = _mean(frames.span_ns[frames.is_whole]) / 1e9 if frames.is_whole.any() else 0.0
    mouth_to_ear_ms = 1e3 * (delay_s + viewer.traffic["other_delay_s"])
    return {
        "voice_mos": mos(mouth_to_ear_ms, 100 * _mean(~frames.is_whole), viewer.traffic["codec"]),
        "voice_outage": float(_mean(~in_time) > 0.02),
    }


def frames(viewer: Viewer) -> Figures:
    share = _mean(_in_time(viewer)[1])
    return {"xr_frames_in_budget": share, "xr_satisfied": np.nan if np.isnan(share) else float(share > 0.99)}


def gaming(viewer: Viewer) -> Figures:
    return {"gaming_packets_in_budget": _mean(_in_time(viewer)[1])}


def files(viewer: Viewer) -> Figures:
    files = _messages(viewer)
    # Only ftp2 sends again what was dropped.
    is_loaded = ~files.is_queued if viewer.traffic["model"] == "ftp2" else files.is_whole
    return {
        "file_throughput_bps": _mean(8e9 * files.delivered_bytes / np.maximum(files.span_ns, 1)),
        "file_load_time_s": _mean(files.span_ns[is_loaded]) / 1e9,
        "files_unfinished": _mean(~is_loaded),
    }


def pages(viewer: Viewer) -> Figures:
    requested_s, loaded_s = (
        np.array([row["time_s"] for row in viewer.records[name]])
        for name in ("page_requested", "page_loaded")
    )
    counts = (viewer.start_ns / 1e9 <= requested_s) & (requested_s < viewer.end_ns / 1e9)
    is_loaded = np.arange(len(requested_s)) < len(loaded_s)
    span_s = np.append(loaded_s, viewer.end_ns / 1e9)[: len(requested_s)] - requested_s
    packets = viewer.packets
    page = np.searchsorted(np.rint(requested_s * 1e9), packets["arrival_ns"], "right") - 1
    page_bytes = np.bincount(
        page, packets["size_bytes"] * (packets["outcome"] == DELIVERED), len(requested_s)
    )
    return {
        "page_load_time_s": _mean(span_s[counts & is_loaded]),
        "page_throughput_bps": _mean(8 * page_bytes[counts] / span_s[counts]),
        "pages_unfinished": _mean(~is_loaded[counts]),
    }


def video(viewer: Viewer) -> Figures:
    keys = "video_startup_s", "video_never_started", "video_stalls", "video_stalled_s"
    figures = dict.fromkeys((*keys, "video_bitrate_bps", "video_switches", "video_score"), np.nan)
    states = viewer.records["video_opened"] + viewer.records["video_segment"]
    if not states:
        return figures

    def playback_at(time_s: float) -> Playback:
        last = ([row for row in states if row["time_s"] <= time_s] or states[:1])[-1]
        state = {field.name: last["fields"][field.name] for field in fields(Playback)}
        state["clip_s"] = state["clip_s"] or np.inf  # JSON has no infinity
        playback = Playback(**state)
        playback.advance(max(time_s - last["time_s"], 0))
        return playback

    start_s, end_s = viewer.start_ns / 1e9, min(viewer.end_ns / 1e9, viewer.traffic.get("stop_s", np.inf))
    before, after = playback_at(min(start_s, end_s)), playback_at(end_s)
    stalled_s = after.stalled_s - before.stalled_s
    startup_s = np.nan if after.startup_s is None else after.startup_s
    figures |= zip(
        keys, (startup_s, float(np.isnan(startup_s)), after.stalls - before.stalls, stalled_s), strict=True
    )
    segments = [row["fields"] for row in viewer.records["video_segment"] if start_s < row["time_s"] <= end_s]
    if segments:
        rates_bps = np.array([segment["bitrate_bps"] for segment in segments])
        steps_bps = np.abs(np.diff(rates_bps))
        figures["video_bitrate_bps"] = np.average(
            rates_bps, weights=[segment["length_s"] for segment in segments]
        )
        figures["video_switches"] = float(np.count_nonzero(steps_bps))
        figures["video_score"] = (
            (rates_bps.sum() - steps_bps.sum()) / 1e6 - STALL_PENALTY * stalled_s
        ) / len(segments)
    return figures


JUDGES: dict[str, Callable[[Viewer], Figures]] = {
    "voip": voice,
    "xr": frames,
    "cloud-gaming": frames,
    "gaming": gaming,
    "ftp2": files,
    "ftp3": files,
    "web": pages,
    "video": video,
}


def by_user(run: Measurement) -> dict[str, Any]:
    """A column for each figure that applies to anyone, NaN for the others."""
    log = run.log
    if not any(user["traffic"] in JUDGES for user in log.start["users"]):
        return {}
    records: list[dict[str, list[Event]]] = [defaultdict(list) for _ in range(run.users)]
    for record in log.events["record"]:
        if record["time_s"] <= log.end_ns / 1e9:
            records[record["user"]][record["name"]].append(record)
    columns: dict[str, Any] = defaultdict(lambda: np.full(run.users, np.nan))
    for number, (user, rows) in enumerate(
        zip(log.start["users"], split_by_user(log.packets, run.users), strict=True)
    ):
        if judge := JUDGES.get(user["traffic"]):
            packets = {key: values[rows] for key, values in log.packets.items()}
            budget_ns = to_ns(user["delay_budget_s"] or np.inf)
            viewer = Viewer(
                run.settings[number]["traffic"], budget_ns, packets, records[number], run.start_ns, log.end_ns
            )
            for key, value in judge(viewer).items():
                columns[key][number] = value
    return dict(columns)
