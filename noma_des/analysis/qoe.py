"""Quality of experience, for each application. docs/traffic.md defines every figure."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.measurement import Measurement
from noma_des.analysis.packets import Columns
from noma_des.analysis.samples import SamplesByUser
from noma_des.core.clock import to_ns
from noma_des.core.playback import Playback
from noma_des.eventlog import DELIVERED
from noma_des.eventlog.reading import Event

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

    @property
    def stop_s(self) -> float:
        """When its traffic stopped, or the run."""
        return float(min(self.traffic.get("stop_s", np.inf), self.end_ns / 1e9))

    def times_s(self, name: str) -> NDArray[np.float64]:
        return np.array([row["time_s"] for row in self.records[name]], float)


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


def _messages(viewer: Viewer) -> Messages:
    packets = viewer.packets  # built-in models send one message after another
    firsts = np.flatnonzero(np.diff(packets["message"], prepend=-1))
    is_delivered, arrival_ns = packets["outcome"] == DELIVERED, packets["arrival_ns"][firsts]
    columns: tuple[Any, ...] = (
        arrival_ns,
        np.maximum.reduceat(packets["ended_ns"], firsts) - arrival_ns,
        np.add.reduceat(packets["size_bytes"] * is_delivered, firsts),
        np.logical_and.reduceat(is_delivered, firsts),
    )
    return Messages(*(column[arrival_ns >= viewer.start_ns] for column in columns))


def _in_time(viewer: Viewer) -> tuple[Messages, NDArray[np.bool_]]:
    """The messages whose budget ran out within the run, and which of them met it."""
    messages = _messages(viewer)
    is_due = messages.arrival_ns + viewer.budget_ns <= viewer.end_ns
    messages = Messages._make(column[is_due] for column in messages)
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
    is_loaded = files.delivered_bytes == viewer.traffic["file_bytes"]
    return {
        "file_throughput_bps": _mean(8e9 * files.delivered_bytes / np.maximum(files.span_ns, 1)),
        "file_load_time_s": _mean(files.span_ns[is_loaded]) / 1e9,
        "files_unfinished": _mean(~is_loaded),
    }


def file_throughputs(run: Measurement) -> SamplesByUser:
    users, values = [], []
    for user, rows in enumerate(run.rows_by_user):
        if JUDGES.get(run.log.start["users"][user]["traffic"]) is files:
            packets = {key: column[rows] for key, column in run.log.packets.items()}
            own = _messages(Viewer({}, 0, packets, {}, run.start_ns, run.log.end_ns))
            users += [user] * len(own.span_ns)
            values += (8e9 * own.delivered_bytes / np.maximum(own.span_ns, 1)).tolist()
    return SamplesByUser(np.array(users, int), np.array(values), np.zeros(len(users), bool))


def pages(viewer: Viewer) -> Figures:
    packets, requested_s, loaded_s = viewer.packets, *map(viewer.times_s, ("page_requested", "page_loaded"))
    counts = (viewer.start_ns / 1e9 <= requested_s) & (requested_s < viewer.stop_s)
    is_loaded = np.arange(len(requested_s)) < len(loaded_s)
    cut_off_s = max(viewer.stop_s, packets["ended_ns"].max(initial=0) / 1e9)
    span_s = np.append(loaded_s, cut_off_s)[: len(requested_s)] - requested_s
    page = np.searchsorted(requested_s, packets["arrival_ns"] / 1e9, "right") - 1
    delivered_bytes = packets["size_bytes"] * (packets["outcome"] == DELIVERED)
    page_bytes = np.bincount(page, delivered_bytes, len(requested_s))
    return {
        "page_load_time_s": _mean(span_s[counts & is_loaded]),
        "page_throughput_bps": _mean(8 * page_bytes[counts] / span_s[counts]),
        "pages_unfinished": _mean(~is_loaded[counts]),
    }


def video(viewer: Viewer) -> Figures:
    keys = "video_startup_s", "video_never_started", "video_stalls", "video_stalled_s"
    figures = dict.fromkeys((*keys, "video_bitrate_bps", "video_switches", "video_score"), np.nan)
    opened_s, start_s = viewer.traffic["start_s"], viewer.start_ns / 1e9
    if max(opened_s, start_s) >= viewer.stop_s:
        return figures
    before, after = _playback_at(viewer, start_s), _playback_at(viewer, viewer.stop_s)
    stalled_s = after.stalled_s - before.stalled_s
    figures |= {
        "video_startup_s": np.nan if after.started_s is None else after.started_s - opened_s,
        "video_never_started": float(after.started_s is None),
        "video_stalls": after.stalls - before.stalls,
        "video_stalled_s": stalled_s,
    }
    loaded = zip(viewer.records["video_requested"], viewer.times_s("video_loaded"), strict=False)
    if segments := [request["fields"] for request, time_s in loaded if start_s < time_s <= viewer.stop_s]:
        rates_bps, lengths_s = np.array([(row["bitrate_bps"], row["length_s"]) for row in segments]).T
        steps_bps = np.abs(np.diff(rates_bps))
        score = (rates_bps.sum() - steps_bps.sum()) / 1e6 - STALL_PENALTY * stalled_s
        figures["video_bitrate_bps"] = np.average(rates_bps, weights=lengths_s)
        figures["video_switches"] = float(np.count_nonzero(steps_bps))
        figures["video_score"] = score / len(segments)
    return figures


def _playback_at(viewer: Viewer, time_s: float) -> Playback:
    traffic, packets, loaded_s = viewer.traffic, viewer.packets, viewer.times_s("video_loaded").tolist()
    clip_s = traffic.get("clip_s", np.inf)
    playback = Playback(clip_s, traffic["startup_buffer_s"], traffic["progressive"], traffic["start_s"])
    for number, request in enumerate(viewer.records["video_requested"]):
        if (requested_s := request["time_s"]) >= time_s:
            break
        playback.wait_until(requested_s)
        if number < len(loaded_s):
            until_s, length_s = loaded_s[number], request["fields"]["length_s"]
        else:  # cut short by the run's end, or the traffic's
            is_here = (packets["message"] == number) & (packets["outcome"] == DELIVERED)
            until_s = packets["ended_ns"].max(initial=to_ns(viewer.stop_s)) / 1e9
            length_s = 8 * int(packets["size_bytes"][is_here].sum()) / request["fields"]["bitrate_bps"]
        if traffic["progressive"]:
            share = min((time_s - requested_s) / (until_s - requested_s), 1)
            playback.download_until(min(until_s, time_s), share * length_s)
        elif number < len(loaded_s) and until_s <= time_s:
            playback.download_until(until_s, length_s)
    playback.wait_until(time_s)
    return playback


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
    for number, rows in enumerate(run.rows_by_user):
        user, traffic = log.start["users"][number], run.settings[number]["traffic"]
        if judge := JUDGES.get(user["traffic"]):
            packets = {key: values[rows] for key, values in log.packets.items()}
            budget_ns = to_ns(user["delay_budget_s"] or np.inf)
            viewer = Viewer(traffic, budget_ns, packets, records[number], run.start_ns, log.end_ns)
            for key, value in judge(viewer).items():
                columns[key][number] = value
    return dict(columns)
