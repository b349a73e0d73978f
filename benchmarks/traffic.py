"""What TCP and arriving users cost: python benchmarks/traffic.py. In memory, with the analysis; 3 minutes."""

import functools
from typing import Any

import numpy as np
from timing import best_times_s, print_ratios, print_times

import noma_des

ARRIVING_USERS = 10_000
CUBIC = {"count": 15, "transport": {"model": "cubic"}, "buffer": {"limit_bytes": 100_000}}
AIMS = {"15 downloads over CUBIC": "≤ 3", "10,000 arrivals, 500 kB": "≤ 2"}


def arriving(file_bytes: int, per_s: float) -> dict[str, Any]:
    group = {"arrivals": {"per_s": per_s}, "traffic": {"model": "file", "file_bytes": file_bytes}}
    return {"users": [group], "duration_s": round(ARRIVING_USERS / per_s)}


def mean_present(run: noma_des.Run) -> float:
    users, end_ns = run.recording.users, run.recording.end_ns
    return float((np.minimum(users["left_ns"], end_ns) - users["joined_ns"]).sum() / end_ns)


def main() -> None:
    scenarios: dict[str, dict[str, Any]] = {
        "15 full buffers": {"duration_s": 60},
        "15 downloads over CUBIC": {"duration_s": 60, "users": [CUBIC]},
        # At these rates about 15 users are present. 500 kB is the smaller file of TR 36.814.
        "10,000 arrivals, 500 kB": arriving(500_000, 33.3),
        "10,000 arrivals, 100 kB": arriving(100_000, 160),
    }
    runs: dict[str, noma_des.Run] = {}

    def job(name: str) -> None:
        runs[name] = noma_des.simulate(scenarios[name])

    times_s = best_times_s({name: functools.partial(job, name) for name in scenarios}, rounds=2)
    tti_s = {name: time_s / len(runs[name].recording.rate_bps) for name, time_s in times_s.items()}
    print_times(tti_s)
    full_s = tti_s.pop("15 full buffers")
    print_ratios(
        [
            (
                f"{name} over full buffers ({mean_present(runs[name]):.1f} present, "
                f"{runs[name].summary['cell_use']:.0%} in use)",
                time_s / full_s,
                AIMS.get(name, "none"),
            )
            for name, time_s in tti_s.items()
        ]
    )


if __name__ == "__main__":
    main()
