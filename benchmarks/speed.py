"""One run's speed, as ratios: python benchmarks/speed.py [--sionna PYTHON]. docs/performance.md has more."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scalar_search import scalar_wnopf
from timing import best_times_s, output_of, print_ratios

import noma_des

TTIS, SET_UPS = 1000, 50
SCALAR, SET_UP = "scalar search alone", "a drop of one TTI"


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
}


def simulate(overrides: dict[str, Any], folder: str) -> None:
    """End to end: set-up, channel, SimPy, search, the log on disk, and reading it back to a summary."""
    noma_des.simulate(noma_des.load_scenario({}, overrides), tempfile.mkdtemp(dir=folder))


def set_up_drops() -> None:
    """As a study runs them: one after another, in memory. Each has a single TTI."""
    for drop in range(SET_UPS):
        noma_des.simulate({"duration_s": 0.001, "drop": drop})


def time_per_tti_s(folder: str) -> dict[str, float]:
    snr = noma_des.channel_snr({})
    np.testing.assert_allclose(scalar_wnopf(snr, 10e6 / 128), noma_des.simulate({}).rates, rtol=1e-9)
    jobs: dict[str, Any] = {name: partial(simulate, case, folder) for name, case in CASES.items()}
    jobs |= {SCALAR: partial(scalar_wnopf, snr, 10e6 / 128), SET_UP: set_up_drops}
    ttis = {name: TTIS * case.get("duration_s", 1) for name, case in CASES.items()}
    ttis |= {SCALAR: TTIS, SET_UP: SET_UPS}
    return {name: time_s / ttis[name] for name, time_s in best_times_s(jobs, rounds=15).items()}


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
    rows = []
    if sionna:
        t["Sionna"] = 1 / float(output_of(sionna, Path(__file__).with_name("sionna_pf.py")))
        rows = [
            ("speed: Sionna over the scalar search", t[SCALAR] / t["Sionna"], "≥ 2, for a fair loop"),
            ("speed: pf-oma over Sionna", t["Sionna"] / t["pf-oma"], "≥ 5, ideally 12"),
            ("speed: wnopf over Sionna", t["Sionna"] / t["wnopf"], "≥ 2, ideally 6"),
        ]
    print(
        "| Case | µs a TTI |\n|---|---|", *(f"| {name} | {s * 1e6:,.0f} |" for name, s in t.items()), sep="\n"
    )
    for name, base, aim in (
        (SCALAR, "wnopf", "≥ 2.5"),
        ("150 users", "wnopf", "≤ 15, ideally 10"),
        ("1,280 subbands", "wnopf", "≤ 11, ideally 10"),
        ("3 users per subband", "wnopf", "≤ 6, ideally 3"),
        ("slot-fair, optimal power", "wnopf", "≤ 5"),
        ("the same as a user's policy", "pf-noma-modified", "≤ 1.3"),
        ("100 Mbit/s of packets", "wnopf", "≤ 2"),
        ("overload for 10 s", "overload for 1 s", "about 1"),
        ("10 s", "wnopf", "about 1"),
        (SET_UP, "wnopf", "< 50"),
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
