"""Closed-loop traffic: SimPy processes that wait for their downloads, exactly as users' own do."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from noma_des.core.environment import Environment, Steps
from noma_des.core.errors import InputError
from noma_des.core.playback import ROUNDING_S, Playback
from noma_des.scenario.fields import Bytes, NonNegative, Positive
from noma_des.traffic.flow import Flow

MediaTime = Annotated[float, Field(ge=1e-3, le=1e9)]
LADDER_BPS = (300e3, 750e3, 1200e3, 1850e3, 2850e3, 4300e3)


def ftp2(
    env: Environment, flow: Flow, file_bytes: Bytes = 500_000, mean_reading_s: NonNegative = 5.0
) -> Steps:
    """3GPP FTP model 2: a file, then a reading time that starts when the download ends."""
    while True:
        yield flow.fetch(file_bytes)
        yield env.timeout(flow.rng.exponential(mean_reading_s))


def web(
    env: Environment, flow: Flow, mean_reading_s: NonNegative = 30.0, mean_parsing_s: NonNegative = 0.13
) -> Steps:
    """3GPP HTTP: a main object, parsing, the embedded objects, then reading."""
    rng = flow.rng
    while True:
        flow.record("page_requested")
        yield flow.fetch(_cut_lognormal(rng, 8.346, 1.366, 100, 2e6))
        objects = round(min(2 * (1 + rng.pareto(1.1)), 55)) - 2
        if objects:
            yield env.timeout(rng.exponential(mean_parsing_s))
            yield flow.fetch(sum(_cut_lognormal(rng, 6.166, 2.363, 50, 2e6) for _ in range(objects)))
        flow.record("page_loaded")
        yield env.timeout(rng.exponential(mean_reading_s))


def _cut_lognormal(rng: np.random.Generator, mu: float, sigma: float, least: float, most: float) -> int:
    while not least <= (value := rng.lognormal(mu, sigma)) <= most:
        pass
    return round(value)


def video(
    env: Environment,
    flow: Flow,
    ladder_bps: tuple[Positive, ...] = LADDER_BPS,
    segment_s: MediaTime = 4.0,
    clip_s: MediaTime | None = None,
    startup_buffer_s: MediaTime = 4.0,
    low_buffer_s: NonNegative = 5.0,
    high_buffer_s: Positive = 15.0,
    max_buffer_s: Positive = 60.0,
    progressive: bool = False,
) -> Steps:
    """Adaptive video: the lowest rung below low_buffer_s buffered, the highest from high_buffer_s."""
    if not ladder_bps or high_buffer_s <= low_buffer_s or max_buffer_s < startup_buffer_s:
        raise InputError(
            "cannot play. Give at least one rate in ladder_bps, a high_buffer_s above low_buffer_s, "
            "and a max_buffer_s of at least startup_buffer_s."
        )
    ladder = sorted(ladder_bps)
    playback = Playback(clip_s or math.inf, startup_buffer_s, progressive, env.now)
    while (length_s := min(segment_s, playback.clip_s - playback.received_s)) > ROUNDING_S:
        yield env.timeout(max(0.0, playback.buffered_s - max_buffer_s))
        playback.wait_until(env.now)
        fullness = (playback.buffered_s - low_buffer_s + ROUNDING_S) / (high_buffer_s - low_buffer_s)
        bitrate_bps = ladder[int(min(max(fullness, 0), 1) * (len(ladder) - 1))]
        flow.record("video_requested", bitrate_bps=bitrate_bps, length_s=length_s)
        yield flow.fetch(max(1, round(bitrate_bps * length_s / 8)))
        playback.download_until(env.now, length_s)
        flow.record("video_loaded", buffered_s=playback.buffered_s)
