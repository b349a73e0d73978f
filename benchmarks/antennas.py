"""What many antennas cost, as ratios: python benchmarks/antennas.py [PART ...] [--sionna PYTHON]. Linux.

The parts are `cost`, `users`, `xr` and `memory`, and all four take about three minutes. A run's set-up lasts
until its first TTI is over, and it is timed apart from the other TTIs, as the summary is. The timed runs are
short, so their outer loops have not settled: `--ttis 1000` times the dense urban preset at its full length.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple

from scale import peaks_mib
from speed import NETWORK
from timing import output_of, print_ratios

import noma_des

Case = dict[str, Any]
Row = tuple[str, float, str]
DENSE_URBAN, XR = {"preset": "3gpp-dense-urban"}, {"preset": "3gpp-xr"}
OMA, NOMA, SLOT = "dense urban", "dense urban under pf-noma", "XR"
ONE_PORT, ONE_PORT_OMA = "the network with one port", "the network with one port under pf-oma"
WHOLE_RUN_TTIS, LIMIT_MIB = 1000, 1024


def on_seven_sites(users_a_cell: int) -> Case:
    users = 21 * users_a_cell
    return DENSE_URBAN | {"network.sites": 7, "users.0.count": users * 4 // 5, "users.1.count": users // 5}


CROWDS = {count: f"7 sites, {count} users a cell" for count in (5, 10, 20, 30)}
PARTS: dict[str, dict[str, Case]] = {
    "cost": {
        ONE_PORT: NETWORK,
        ONE_PORT_OMA: NETWORK | {"scheduler.policy": "pf-oma"},
        OMA: DENSE_URBAN,
        NOMA: DENSE_URBAN | {"scheduler.policy": "pf-noma"},
    },
    "users": {OMA: DENSE_URBAN} | {name: on_seven_sites(count) for count, name in CROWDS.items()},
    "xr": {ONE_PORT: NETWORK, SLOT: XR},
    "memory": {},
}
# The time of a TTI in one case, over that in another.
COSTS = (
    (OMA, ONE_PORT, "≤ 12, ideally 7"),
    (NOMA, ONE_PORT, ""),
    (OMA, ONE_PORT_OMA, ""),
    (NOMA, ONE_PORT_OMA, ""),
    *((CROWDS[count], CROWDS[10], f"{count / 10:g} if linear") for count in (5, 20, 30)),
    (OMA, CROWDS[10], f"{19 / 7:.2g} if linear"),
    (SLOT, ONE_PORT, ""),
)
# The loops of sionna_antennas.py in the order that it prints them, and how many times as fast we aim to be.
RIVALS = {"Sionna's loop": "≥ 5", "Sionna's loop with our four interferers": ""}


class Times(NamedTuple):
    set_up_s: float
    tti_s: float
    summary_s: float

    @property
    def whole_run_s(self) -> float:
        """Less its summary."""
        return self.set_up_s + (WHOLE_RUN_TTIS - 1) * self.tti_s


def lasting(case: Case, ttis: int) -> noma_des.Scenario:
    tti_s = noma_des.load_scenario({}, case).cell.tti_s
    return noma_des.load_scenario({}, case | {"duration_s": ttis * tti_s})


def times_of(scenario: noma_des.Scenario) -> Times:
    clock_s, start_s = {}, time.perf_counter()
    run = noma_des.simulate(scenario, progress=lambda done, _: clock_s.update({done: time.perf_counter()}))
    run.summary  # noqa: B018
    end_s, first_s, last_s = time.perf_counter(), clock_s[1], clock_s[scenario.ttis]
    return Times(first_s - start_s, (last_s - first_s) / (scenario.ttis - 1), end_s - last_s)


def best_times(cases: dict[str, Case], ttis: int, rounds: int) -> dict[str, Times]:
    """The cases take turns, so noise hits all alike. A brief run of each loads its kernels first."""
    for case in cases.values():
        times_of(lasting(case, 20))
    turns = [{name: times_of(lasting(case, ttis)) for name, case in cases.items()} for _ in range(rounds)]
    return {name: Times(*map(min, zip(*(turn[name] for turn in turns), strict=True))) for name in cases}


def sionna_per_tti_s(python: str) -> list[float]:
    ttis_per_s = output_of(python, Path(__file__).with_name("sionna_antennas.py"))
    return [1 / float(each) for each in ttis_per_s.split()]


def cost_rows(t: dict[str, Times]) -> list[Row]:
    costs = [(name, base, aim) for name, base, aim in COSTS if name in t and base in t]
    rows = [(f"time: {name} over {base}", t[name].tti_s / t[base].tti_s, aim) for name, base, aim in costs]
    if OMA in t and ONE_PORT in t:
        name = f"time of a set-up and {WHOLE_RUN_TTIS:,} TTIs: {OMA} over {ONE_PORT}"
        rows.append((name, t[OMA].whole_run_s / t[ONE_PORT].whole_run_s, "≤ 12, ideally 7"))
    return rows


def memory_row() -> Row:
    times_of(lasting(DENSE_URBAN, 20))  # so that the fresh process need not compile
    peak_mib = peaks_mib(DENSE_URBAN, None)[-1]
    return f"peak memory: {OMA}, which took {peak_mib:.0f} MiB, over 1 GiB", peak_mib / LIMIT_MIB, "< 1"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=[*PARTS], help="all, if none is named")
    parser.add_argument("--sionna", metavar="PYTHON", help="the interpreter of an environment with Sionna")
    parser.add_argument("--ttis", type=int, default=200, help="of each timed run")
    parser.add_argument("--rounds", type=int, default=3, help="of which each time is the best")
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS) or options.ttis < 2 or options.rounds < 1:
        parser.error(f"the parts are {', '.join(PARTS)}, and they need at least 2 TTIs and 1 round.")
    cases = {name: case for part in options.parts for name, case in PARTS[part].items()}
    earlier_s = sionna_per_tti_s(options.sionna) if options.sionna else []
    t = best_times(cases | ({OMA: DENSE_URBAN} if options.sionna else {}), options.ttis, options.rounds)
    rows = cost_rows(t)
    if t:
        print("| Case | ms of set-up | ms a TTI | ms for the summary |\n|---|---|---|---|")
    for name, (set_up_s, tti_s, summary_s) in t.items():
        print(f"| {name} | {set_up_s * 1e3:,.0f} | {tti_s * 1e3:.2f} | {summary_s * 1e3:,.0f} |")
    if options.sionna:
        # Its better time, from before or after ours, so that a slow spell of the machine cannot flatter us.
        best_s = map(min, earlier_s, sionna_per_tti_s(options.sionna))
        for (name, aim), tti_s in zip(RIVALS.items(), best_s, strict=True):
            print(f"| {name} | | {tti_s * 1e3:.2f} | |")
            rows.append((f"speed: {OMA} over {name}", tti_s / t[OMA].tti_s, aim))
    if "memory" in options.parts:
        rows.append(memory_row())
    print_ratios(rows)


if __name__ == "__main__":
    main()
