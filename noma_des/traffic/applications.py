"""Closed-loop traffic: SimPy processes that wait for their downloads, exactly as users' own do."""

import numpy as np

from noma_des.core.environment import Environment, Steps
from noma_des.scenario.fields import Bytes, NonNegative
from noma_des.traffic.flow import Flow


def file(env: Environment, flow: Flow, file_bytes: Bytes = 500_000) -> Steps:
    """One file, and no more. With arrivals, that is 3GPP FTP model 1."""
    yield flow.fetch(file_bytes)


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
