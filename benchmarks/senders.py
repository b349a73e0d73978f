"""What other senders cost beside CUBIC: python benchmarks/senders.py. In memory, with the analysis."""

import functools
from typing import Any

from timing import Jobs, print_ratios, print_times, times_per_tti_s

import noma_des

DURATION_S = 20
SENDERS: dict[str, dict[str, Any]] = {
    "CUBIC": {"model": "cubic"},
    "Prague": {"model": "prague"},
    "BBR": {"model": "bbr"},
    "CUBIC with all options": {"model": "cubic", "pacing": True, "hystart": True, "tail_loss_probe": True},
}
CELLS: dict[str, dict[str, Any]] = {"1 download": {"snr_db": 20}, "15 downloads": {"count": 15}}
BUFFER = {"limit_bytes": 500_000, "codel": True}  # one for all, so that only the senders differ


def jobs() -> Jobs:
    return {
        f"{cell} over {sender}": (
            functools.partial(
                noma_des.simulate,
                {"duration_s": DURATION_S, "users": [group | {"transport": transport, "buffer": BUFFER}]},
            ),
            1000 * DURATION_S,
        )
        for cell, group in CELLS.items()
        for sender, transport in SENDERS.items()
    }


def main() -> None:
    tti_s = times_per_tti_s(jobs(), rounds=5)
    print_times(tti_s)
    print_ratios(
        [
            (
                f"{cell}: {sender} over CUBIC",
                tti_s[f"{cell} over {sender}"] / tti_s[f"{cell} over CUBIC"],
                "≤ 1.5",
            )
            for cell in CELLS
            for sender in list(SENDERS)[1:]
        ]
    )


if __name__ == "__main__":
    main()
