"""One run's speed, as ratios: python benchmarks/speed.py [--sionna PYTHON]. docs/performance.md has more."""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scalar_search import scalar_wnopf
from timing import best_times_s, output_of, print_ratios

import noma_des

TTIS = 1000


@noma_des.policy
def mine(user: Any) -> Any:
    return 1 / max(user.average_bps + user.granted_bps, 1.0)


def poisson(total_bps: float) -> dict[str, Any]:
    return {"users.0.traffic": {"model": "poisson", "rate_bps": total_bps / 15, "packet_bytes": 1500}}


CASES: dict[str, dict[str, Any]] = {
    "pf-oma": {"scheduler.policy": "pf-oma"},
    "wnopf": {},
    "150 users": {"users.0.count": 150},
    "1,280 subbands": {"cell.subbands": 1280},
    "3 users per subband": {"scheduler.max_users_per_subband": 3},
    "slot-fair, optimal power": {"scheduler.policy": "slot-fair", "scheduler.power": "optimal"},
    "pf-noma-modified": {"scheduler.policy": "pf-noma-modified"},
    "the same as a user's policy": {"scheduler.policy": mine},
    "100 Mbit/s of packets": poisson(100e6),
    "overload for 1 s": poisson(300e6),
    "overload for 10 s": poisson(300e6) | {"duration_s": 10},
    "10 s": {"duration_s": 10},
    "1 TTI": {"duration_s": 0.001},
}


def simulate(overrides: dict[str, Any], folder: str) -> None:
    """End to end: set-up, channel, SimPy, search, the log on disk, and reading it back to a summary."""
    is_set_up_only = overrides.get("duration_s") == 0.001  # as a study does it, in memory
    out = None if is_set_up_only else tempfile.mkdtemp(dir=folder)
    noma_des.simulate(noma_des.load_scenario({}, overrides), out)


def time_per_tti_s(folder: str) -> dict[str, float]:
    snr = noma_des.channel_snr({})
    np.testing.assert_allclose(scalar_wnopf(snr, 10e6 / 128), noma_des.simulate({}).rates, rtol=1e-9)
    jobs: dict[str, Any] = {name: partial(simulate, case, folder) for name, case in CASES.items()}
    times_s = best_times_s(jobs | {"scalar search alone": partial(scalar_wnopf, snr, 10e6 / 128)}, rounds=9)
    return {name: s / (TTIS * CASES.get(name, {}).get("duration_s", 1)) for name, s in times_s.items()}


def start_up_ratio(folder: str) -> float:
    run = partial(output_of, sys.executable, "-m", "noma_des", "run", "--set", "duration_s=0.1", cwd=folder)
    imports = partial(output_of, sys.executable, "-c", "import numba, pandas, pydantic")
    times_s = best_times_s({"run": run, "imports": imports}, rounds=9)
    return times_s["run"] / times_s["imports"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", metavar="PYTHON", help="the interpreter of an environment with Sionna")
    sionna = parser.parse_args().sionna
    with tempfile.TemporaryDirectory() as folder:
        t, start_up = time_per_tti_s(folder), start_up_ratio(folder)
    peers = json.loads(output_of(sionna, Path(__file__).with_name("sionna_pf.py"))) if sionna else {}
    rows = []
    for loop, (ttis_per_s, batch) in peers.items():
        t[f"Sionna, {loop} loop, batches of {batch}"] = 1 / ttis_per_s
        rows += [
            (
                f"speed of Sionna's {loop} loop over the scalar search",
                t["scalar search alone"] * ttis_per_s,
                "≥ 2",
            ),
            (
                f"speed of `pf-oma` over Sionna's {loop} loop",
                1 / (ttis_per_s * t["pf-oma"]),
                "≥ 5, ideally 12",
            ),
            (f"speed of `wnopf` over Sionna's {loop} loop", 1 / (ttis_per_s * t["wnopf"]), "≥ 2, ideally 6"),
        ]
    print(
        "| Case | µs a TTI |\n|---|---|", *(f"| {name} | {s * 1e6:,.0f} |" for name, s in t.items()), sep="\n"
    )
    for name, base, aim in (
        ("scalar search alone", "wnopf", "≥ 2.5"),
        ("150 users", "wnopf", "≤ 15, ideally 10"),
        ("1,280 subbands", "wnopf", "≤ 11, ideally 10"),
        ("3 users per subband", "wnopf", "≤ 6, ideally 3"),
        ("slot-fair, optimal power", "wnopf", "≤ 5"),
        ("the same as a user's policy", "pf-noma-modified", "≤ 1.3"),
        ("100 Mbit/s of packets", "wnopf", "≤ 2"),
        ("overload for 10 s", "overload for 1 s", "about 1"),
        ("10 s", "wnopf", "about 1"),
        ("1 TTI", "wnopf", "< 50"),
    ):
        rows.append((f"time a TTI: {name} over {base}", t[name] / t[base], aim))
    print_ratios(
        [
            *rows,
            ("a warm 100-TTI `run` over importing numba, pandas and pydantic", start_up, "≤ 2, ideally 1.3"),
        ]
    )


if __name__ == "__main__":
    main()
