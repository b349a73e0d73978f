"""A device on an uplink of known speed, and when its grants can come."""

import itertools

import noma_des
from support.traffic import scripted

TTI_S = 0.0005


def answer(heard, pattern, lead, k2):
    """The first uplink TTI that can be granted for what the base station heard in TTI `heard`."""
    grant = next(n for n in itertools.count(heard + 1 + lead) if pattern[n % len(pattern)] != "U")
    return next(n for n in itertools.count(grant + k2) if is_uplink(n, pattern))


def is_uplink(tti, pattern):
    return "U" not in pattern or pattern[tti % len(pattern)] == "U"


def both_ways(
    *groups, duration_s, bytes_a_tti=10_000, pattern="DDDSU", lead=2, link=(), uplink=(), **settings
):
    """One subband at 1 bit/s/Hz, which carries `bytes_a_tti` for one user in any whole TTI."""
    return {
        "duration_s": duration_s,
        "warmup_s": 0,
        "cell": {"bandwidth_hz": 8 * bytes_a_tti / TTI_S, "subbands": 1, "tti_s": TTI_S},
        "channel": {"fading": "none"},
        "scheduler": {"policy": "pf-oma"},
        "link": {"tdd_pattern": pattern, "lead_ttis": lead} | dict(link),
        "uplink": dict(uplink),
        "users": [{"snr_db": 0} | group for group in groups],
    } | settings


def run_both_ways(*groups, **settings):
    return noma_des.simulate(both_ways(*groups, **settings))


def sends(arrivals, direction="up", **keys):
    """A flow of packets at (time in s, size in bytes)."""
    return {"direction": direction, "traffic": scripted(arrivals)} | keys


def ttis_of(times_s):
    return [round(time_s / TTI_S, 6) for time_s in times_s]
