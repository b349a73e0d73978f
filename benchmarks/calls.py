"""What a call that adapts costs beside open loops of its rate: python benchmarks/calls.py."""

import functools
from typing import Any

from timing import print_ratios, print_times, times_per_tti_s

import noma_des

DURATION_S, RATE_BPS = 6, 1.5e6
SOURCES: dict[str, dict[str, Any]] = {
    "nada": {"model": "nada", "start_rate_bps": RATE_BPS},
    "xr": {"model": "xr", "rate_bps": RATE_BPS, "frames_per_s": 30, "mtu_bytes": 1200},
    "cbr": {"model": "cbr", "rate_bps": RATE_BPS, "packet_bytes": 1050, "random_phase": True},  # paced too
}
COUNTS = 1, 10, 30


def main() -> None:
    cells = {
        f"{count} x {name}": {
            "duration_s": DURATION_S,
            "users": [{"count": count, "snr_db": 25, "traffic": own}],
        }
        for count in COUNTS
        for name, own in SOURCES.items()
    }
    jobs = {
        name: (functools.partial(noma_des.simulate, cell), 1000 * DURATION_S) for name, cell in cells.items()
    }
    print_times(tti_s := times_per_tti_s(jobs, rounds=5))
    print_ratios(
        [
            (f"{count} x nada over {other}", tti_s[f"{count} x nada"] / tti_s[f"{count} x {other}"], "")
            for count in COUNTS
            for other in ("xr", "cbr")
        ]
    )


if __name__ == "__main__":
    main()
