"""Ten downloads and their acknowledgements, here and in ns-3's LTE cell: python benchmarks/ns3.py.

It needs g++ and Debian's libns3-dev, and takes about a minute.
"""

import statistics
import tempfile
from functools import partial
from pathlib import Path

from timing import best_times_s, output_of, print_ratios, print_times

import noma_des

DURATION_S, ROUNDS = 5, 7
MODULES = "core", "network", "internet", "lte", "mobility", "point-to-point", "applications"
DOWNLOADS = {"count": 10, "transport": {}, "traffic": {"mtu_bytes": 1400}, "buffer": {"limit_bytes": 100_000}}
DOWNLINK = {
    "duration_s": DURATION_S,
    "cell": {"subbands": 50},
    "link": {"preset": "nr"},
    "users": [DOWNLOADS],
}
DOWNLINK |= {"scheduler": {"policy": "pf-oma"}}
CASES = {"both directions": DOWNLINK | {"uplink": {}}, "the downlink alone": DOWNLINK}


def main() -> None:
    jobs, rounds = {name: partial(noma_des.simulate, case) for name, case in CASES.items()}, []
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "cell"), Path(__file__).with_name("ns3_cell.cc")
        output_of("g++", "-O2", "-std=c++17", source, "-o", program, *(f"-lns3-{each}" for each in MODULES))
        for _ in range(ROUNDS):
            goodput_bps, wall_s = map(float, output_of(program, DURATION_S).split())
            rounds.append(best_times_s(jobs, rounds=1) | {"ns-3": wall_s})
    ours_bps = jobs["both directions"]().summary["goodput_bps"]
    print(f"We carry {ours_bps / 1e6:.1f} Mbit/s, and ns-3 {goodput_bps / 1e6:.1f}.\n")
    print_times({name: min(each[name] for each in rounds) / DURATION_S / 1000 for name in rounds[0]})
    ratios = {name: statistics.median(each["ns-3"] / each[name] for each in rounds) for name in CASES}
    aims = "≥ 8, ideally 15", ""
    print_ratios([(f"ns-3 over {name}", ratios[name], aim) for name, aim in zip(CASES, aims, strict=True)])


if __name__ == "__main__":
    main()
