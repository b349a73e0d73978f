"""What many tests need."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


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
