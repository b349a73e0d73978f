"""What slices and promised rates cost: python benchmarks/service.py. About a minute."""

from functools import partial
from typing import Any

from speed import XR, poisson
from timing import median_ratio, print_ratios

import noma_des

HALVES = {"users": [{"count": 8}, {"count": 7}], "duration_s": 2}
CASES: dict[str, dict[str, Any]] = {
    "the paper's cell": HALVES,
    "the paper's cell under pf-oma": HALVES | {"scheduler.policy": "pf-oma"},
    "40 Mbit/s of packets": HALVES | {"users.*.traffic": poisson(40e6)["users.0.traffic"]},
    "40 users": HALVES | {"users.*.count": 20, "duration_s": 1},
    "16 XR users on NR's link": HALVES
    | {"preset": "3gpp-macro", "link.preset": "nr", "users": 2 * [XR | {"count": 8}]},
    "the network": {"preset": "3gpp-uma", "users": 2 * [{"count": 285}], "duration_s": 0.1},
}
SLICES = {
    "slices": {"a": {"min_share": 0.7}, "b": {"min_share": 0.3}},
    "users.0.slice": "a",
    "users.1.slice": "b",
}
PROMISES = {"users.0.guaranteed_bps": 8e6, "users.1.max_bps": 5e6}


def cost(case: dict[str, Any], changes: dict[str, Any]) -> float:
    ours, theirs = (noma_des.load_scenario({}, case | more) for more in (changes, {}))
    return median_ratio(partial(noma_des.simulate, ours), partial(noma_des.simulate, theirs))


def main() -> None:
    rows = [(f"two slices over none: {name}", cost(case, SLICES), "≤ 1.3") for name, case in CASES.items()]
    print_ratios([*rows, ("a promise to every user over none: the paper's cell", cost(HALVES, PROMISES), "")])


if __name__ == "__main__":
    main()
