"""What a real stack costs, and telling where the time went: python benchmarks/stack.py. About 2 minutes."""

from functools import partial
from typing import Any
from unittest import mock

from speed import REAL_LINK, XR, poisson
from timing import median_ratio, print_ratios
from traffic import CUBIC

import noma_des
from noma_des.traffic import ledger

# At the preset's overhead, so that both links carry as much.
NR_WITH_HARQ = REAL_LINK | {"rate_model": "nr-256qam", "overhead": 0.25}
NR_WITH_HARQ |= {"harq_shares_subbands": True, "outer_loop_floor": True}
MACRO = {"preset": "3gpp-macro", "users.0.count": 10, "duration_s": 2}
NETWORK = {"preset": "3gpp-uma", "duration_s": 0.2}
CASES: dict[str, dict[str, Any]] = {
    "the paper's cell": {"duration_s": 2},
    "a macro cell": MACRO,
    "40 Mbit/s of packets": poisson(40e6) | {"duration_s": 2},
    "16 XR users": {"preset": "3gpp-macro", "users": [XR], "duration_s": 2},
    "15 downloads over CUBIC": {"users": [CUBIC], "duration_s": 2},
    "one download in 100 MHz, DDDSU": {
        "cell": {"bandwidth_hz": 100e6, "subbands": 17, "tti_s": 0.0005},
        "link.tdd_pattern": "DDDSU",
        "users": [{"snr_db": 30, "transport": {"rtt_s": 0.01}, "buffer": {"limit_bytes": 5e6}}],
        "duration_s": 2,
    },
    "the network": NETWORK,
    "the network with packets": NETWORK | {"users.0.traffic": {"model": "poisson", "rate_bps": 1e6}},
}
WITH_PACKETS = [name for name, case in CASES.items() if noma_des.load_scenario({}, case).has_packets]


def simulate(link: dict[str, Any], case: dict[str, Any]) -> noma_des.Run:
    return noma_des.simulate(noma_des.load_scenario({"link": link}, case))


def without_parts(link: dict[str, Any], case: dict[str, Any]) -> None:
    """The packets' counts are not logged, so the analysis leaves the parts out too."""
    with mock.patch.object(ledger, "PACKET_SPANS", 3 * ("unlogged",)):
        assert "delay_mean_queue_s" not in simulate(link, case).summary


def main() -> None:
    preset, rows = {"preset": "nr"}, []
    for name, case in CASES.items():
        cost = median_ratio(partial(simulate, preset, case), partial(simulate, NR_WITH_HARQ, case))
        rows.append((f"the preset over NR's link with HARQ: {name}", cost, "≤ 1.4"))
    for name in WITH_PACKETS:
        for kind, link in {"ideal link": {}, "preset": preset}.items():
            cost = median_ratio(
                partial(simulate, link, CASES[name]), partial(without_parts, link, CASES[name])
            )
            rows.append((f"with the parts over without: {name}, {kind}", cost, "≤ 1.1"))
    print_ratios(rows)


if __name__ == "__main__":
    main()
