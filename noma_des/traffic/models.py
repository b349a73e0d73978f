"""The built-in traffic models, which are written exactly as users' own are.

An open-loop model yields (gap in seconds, size in bytes). A closed-loop one is a SimPy process that waits
for its downloads.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.environment import Environment, Steps
from noma_des.core.errors import InputError
from noma_des.scenario.fields import Bytes, NonNegative, Positive
from noma_des.traffic.declaration import Codec, traffic_model
from noma_des.traffic.flow import Flow
from noma_des.traffic.nada import nada
from noma_des.traffic.video import video

GapsAndSizes = Iterator[tuple[float, float]]
Period = Annotated[float, Field(ge=1e-6, le=1e15)]
BATCH = 256  # random numbers cost much less in batches
VOICE_FRAME_BYTES = {"amr-12.2": 40, "g.729a": 29, "g.711": 169}  # 20 ms of speech and 9 bytes of headers


def cbr(
    rng: Generator, rate_bps: Positive = 1e6, packet_bytes: Bytes = 1500, random_phase: bool = False
) -> GapsAndSizes:
    """Evenly spaced packets. The first comes at the start, or at a random point of the first gap."""
    gap_s = 8 * packet_bytes / rate_bps
    yield rng.uniform(0, gap_s) if random_phase else 0.0, packet_bytes
    yield from itertools.repeat((gap_s, packet_bytes))


def poisson(rng: Generator, rate_bps: Positive = 1e6, packet_bytes: Bytes = 1500) -> GapsAndSizes:
    """Packets of one size, with exponential gaps."""
    while True:
        gaps_s = rng.exponential(8 * packet_bytes / rate_bps, BATCH)
        yield from zip(gaps_s.tolist(), itertools.repeat(packet_bytes))


def on_off(
    rng: Generator,
    peak_rate_bps: Positive = 2e6,
    packet_bytes: Bytes = 1500,
    mean_on_s: Period = 0.1,
    mean_off_s: Period = 0.1,
    pareto_shape: Annotated[float, Field(gt=1)] | None = None,
) -> GapsAndSizes:
    """Bursts at the peak rate, and silences. Their lengths are exponential, or Pareto given a shape."""

    def period_s(mean_s: float) -> float:
        if pareto_shape is None:
            return rng.exponential(mean_s)
        return (1 + rng.pareto(pareto_shape)) * mean_s * (pareto_shape - 1) / pareto_shape

    spacing_s = 8 * packet_bytes / peak_rate_bps
    if spacing_s > 1000 * mean_on_s:
        raise InputError("needs over 1,000 bursts for one packet. Raise peak_rate_bps or mean_on_s.")
    silent_s = 0.0 if rng.random() < mean_on_s / (mean_on_s + mean_off_s) else period_s(mean_off_s)
    spent_s = rng.uniform(0, spacing_s)
    # On-time carries over from burst to burst, so that short bursts keep the mean rate.
    on_left_s = period_s(mean_on_s) - spent_s
    while True:
        while on_left_s < 0:
            silent_s += period_s(mean_off_s)
            on_left_s += period_s(mean_on_s)
        yield silent_s + spent_s, packet_bytes
        silent_s, spent_s, on_left_s = 0.0, spacing_s, on_left_s - spacing_s


@traffic_model(judged_as="files", delay_budget_s=math.inf, mtu_bytes=1500)
def ftp3(rng: Generator, file_bytes: Bytes = 500_000, files_per_s: Positive = 0.5) -> GapsAndSizes:
    """3GPP FTP model 3: files that arrive as a Poisson process."""
    return poisson(rng, 8 * file_bytes * files_per_s, file_bytes)


@traffic_model(judged_as="voice", delay_budget_s=0.05)
def voip(rng: Generator, codec: Codec = "amr-12.2", other_delay_s: NonNegative = 0.1) -> GapsAndSizes:
    """NGMN voice: talk spurts and silences. For the MOS, other_delay_s is added to the cell's delay."""
    frame_bytes = VOICE_FRAME_BYTES[codec]
    gap_s, is_talking = rng.uniform(0, 0.02), rng.random() < 0.5
    while True:
        for frame in range(rng.geometric(0.01)):
            if is_talking or frame % 8 == 0:
                yield gap_s, frame_bytes if is_talking else 15
                gap_s = 0.0
            gap_s += 0.02
        is_talking = not is_talking


@traffic_model(judged_as="game", delay_budget_s=0.05)
def gaming(rng: Generator) -> GapsAndSizes:
    """NGMN gaming: sizes and gaps from largest-extreme-value distributions."""
    yield rng.uniform(0, 0.04), max(1, round(rng.gumbel(120, 36)))
    while True:
        yield max(0.0, rng.gumbel(0.055, 0.0057)), max(1, round(rng.gumbel(120, 36)))


@traffic_model(judged_as="frames", delay_budget_s=0.010, mtu_bytes=1500)
def xr(
    rng: Generator,
    rate_bps: Positive = 30e6,
    frames_per_s: Annotated[float, Field(gt=0, le=1e4)] = 60.0,
    jitter_s: NonNegative = 0.002,
) -> GapsAndSizes:
    """TR 38.838 video frames: Gaussian sizes, and jitter, cut at twice jitter_s, that does not add up."""
    mean_bytes = rate_bps / frames_per_s / 8
    first_s = 2 * jitter_s + rng.uniform(0, 1 / frames_per_s)
    last_s = 0.0
    for frame in itertools.count():
        time_s = max(last_s, first_s + frame / frames_per_s + jitter_s * _cut_normal(rng, 2))
        yield time_s - last_s, max(1, round(mean_bytes * (1 + 0.105 * _cut_normal(rng, 0.5 / 0.105))))
        last_s = time_s


cloud_gaming = traffic_model(judged_as="frames", delay_budget_s=0.015, mtu_bytes=1500)(xr)


@traffic_model(judged_as="frames", delay_budget_s=0.010, direction="up")
def pose(rng: Generator, interval_s: Period = 0.004, packet_bytes: Bytes = 100) -> GapsAndSizes:
    """TR 38.838 pose and control: a small packet from the headset at fixed times."""
    yield rng.uniform(0, interval_s), packet_bytes
    yield from itertools.repeat((interval_s, packet_bytes))


@traffic_model(judged_as="pings", direction="up")
def ping(
    env: Environment,
    flow: Flow,
    interval_s: Period = 0.101,
    packet_bytes: Bytes = 84,
    rtt_s: NonNegative = 0.0,
) -> Steps:
    """A packet at fixed times, whose echo comes back rtt_s after it has crossed the air."""

    def round_trip(number: int) -> Steps:
        sent_s = env.now
        flow.record("ping_sent", number=number)
        is_back = (yield flow.send(packet_bytes)) == packet_bytes
        if is_back:
            yield env.timeout(rtt_s)
            is_back = (yield flow.reply(packet_bytes)) > 0
        flow.record("ping", number=number, sent_s=sent_s, rtt_s=env.now - sent_s if is_back else None)

    yield env.timeout(flow.rng.uniform(0, interval_s))
    for number in itertools.count():
        env.process(round_trip(number))
        yield env.timeout(interval_s)


def _cut_normal(rng: Generator, limit: float) -> float:
    while abs(value := rng.standard_normal()) > limit:
        pass
    return value


def trace(
    member: int,
    recording: Any,
    path: Path,
    loop: bool = False,
    period_s: Positive | None = None,
    offset_s: NonNegative = 0.0,
) -> GapsAndSizes:
    """Plays a CSV, capture or video file. The n-th user of the group plays it n x offset_s later."""
    series = recording.series
    own = series[member % len(series)]
    time_ns, size_bytes = own.time_ns, own.size_bytes
    span_ns = int(time_ns[-1] - time_ns[0])
    if period_s is not None and not loop:
        raise InputError("has a period_s, which is the length of a loop. Set loop = true, or remove it.")
    period_ns = to_ns(period_s) if period_s else _period_ns(series) if loop else 0
    if loop and not period_ns >= max(span_ns, 1):
        lasts = f"{path}, which lasts {span_ns / NS_PER_S:g} s"
        raise InputError(f"cannot loop {lasts}. Give a period_s of at least that, above 0.")
    yield time_ns[0] / NS_PER_S + member * offset_s, int(size_bytes[0])
    while True:
        for first in range(1, len(time_ns), BATCH):
            gaps_s = np.diff(time_ns[first - 1 : first + BATCH]) / NS_PER_S
            yield from zip(gaps_s.tolist(), size_bytes[first : first + BATCH].tolist(), strict=True)
        if not loop:
            return
        yield (period_ns - span_ns) / NS_PER_S, int(size_bytes[0])


def _period_ns(series: list[Any]) -> float:
    """The duration and one mean gap of the whole file, or of its busiest node if that is longer."""

    def of(nodes: list[Any]) -> float:
        span_ns = int(max(node.time_ns[-1] for node in nodes) - min(node.time_ns[0] for node in nodes))
        packets = sum(len(node.time_ns) for node in nodes)
        return span_ns * packets / max(packets - 1, 1)

    return max(of(series), of([max(series, key=lambda node: len(node.time_ns))]))


@traffic_model(judged_as="files", delay_budget_s=math.inf, mtu_bytes=1500)
def file(env: Environment, flow: Flow, file_bytes: Bytes = 500_000) -> Steps:
    """One file, and no more. With arrivals, that is 3GPP FTP model 1."""
    yield flow.fetch(file_bytes)


@traffic_model(judged_as="files", delay_budget_s=math.inf, mtu_bytes=1500)
def ftp2(
    env: Environment, flow: Flow, file_bytes: Bytes = 500_000, mean_reading_s: NonNegative = 5.0
) -> Steps:
    """3GPP FTP model 2: a file, then a reading time that starts when the download ends."""
    while True:
        yield flow.fetch(file_bytes)
        yield env.timeout(flow.rng.exponential(mean_reading_s))


@traffic_model(judged_as="pages", delay_budget_s=math.inf, mtu_bytes=1500)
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


def full_buffer(rng: object) -> None:
    """Always has data, as in the paper."""


MODELS: dict[str, Callable[..., Any]] = {
    "full-buffer": full_buffer,
    "cbr": cbr,
    "poisson": poisson,
    "on-off": on_off,
    "file": file,
    "ftp2": ftp2,
    "ftp3": ftp3,
    "voip": voip,
    "gaming": gaming,
    "web": web,
    "xr": xr,
    "cloud-gaming": cloud_gaming,
    "video": video,
    "nada": nada,
    "pose": pose,
    "ping": ping,
    "trace": trace,
}
