"""Scripted traffic on a link of known speed."""

import numpy as np
from support import steady_link

import noma_des


def scripted(arrivals, **keys):
    """A traffic table that plays (time in s, size in bytes)."""

    def script(rng):
        times_s, sizes = zip(*arrivals, strict=True)
        yield from zip(np.diff(times_s, prepend=0), sizes, strict=True)

    return {"model": script} | keys


def run_one(rate_bps, traffic, duration_s, warmup_s=0, **group):
    """One user, alone on a link of exactly `rate_bps`."""
    group["traffic"] = traffic
    return noma_des.simulate(steady_link(rate_bps, group, duration_s=duration_s, warmup_s=warmup_s))


def run_switched(rate_bps, is_up, traffic, warmup_s=0, **group):
    """As `run_one`, but the link carries nothing in the TTIs where `is_up` is false."""
    channel = {"replay": np.array(is_up, float).reshape(-1, 1, 1)}
    settings = {"channel": channel, "users": [{"traffic": traffic} | group], "warmup_s": warmup_s}
    return noma_des.simulate(steady_link(rate_bps) | settings)
