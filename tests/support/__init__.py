"""What many tests need."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import noma_des
from noma_des.link.draws import Draws

ROOT = Path(__file__).parents[2]
TABLES = "rates", "queues", "users", "groups", "packets", "messages", "grants", "positions"


def script_decoders(monkeypatch, draw):
    """`draw(tti, seats)` gives their normal numbers. With 0 they are sharp, and with -1 unlucky."""

    def column(draws, tti):
        draws.numbers[:, 0, 0] = draw(tti, len(draws.numbers))
        return 0

    monkeypatch.setattr(Draws, "column", column)


def assert_same(run, other):
    assert run.summary == other.summary
    for table in TABLES:
        assert getattr(run, table).equals(getattr(other, table)), table


def cli(*arguments, cwd=None, **options):
    command = [sys.executable, "-m", "noma_des", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False, **options)


def steady_link(rate_bps, *groups, **settings):
    """A scenario with one subband that carries exactly `rate_bps` to whichever one user has it."""
    return {
        "cell": {"bandwidth_hz": rate_bps, "subbands": 1},
        "channel": {"fading": "none"},
        "scheduler": {"policy": "pf-oma"},
        "users": [{"snr_db": 0} | group for group in groups],
    } | settings


def replayed(snr, subband_hz=1e6, **settings):
    """A scenario on this channel, given in shape (TTIs, users, subbands). At 1 MHz, Mbit/s are bit/s/Hz."""
    snr = np.array(snr, float)
    return {"channel": {"replay": snr}, "cell": {"bandwidth_hz": subband_hz * snr.shape[2]}} | settings


def mbps(scenario, **options):
    return noma_des.simulate(scenario, **options).rates.to_numpy() / 1e6


def always(*shares):
    """A policy that gives users these shares of every subband."""

    class Always:
        def allocate(self, tti):
            return np.outer(shares, tti.free) * tti.has_data[:, None]

    return {"policy": Always, "max_users_per_subband": 4}
