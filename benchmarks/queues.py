"""What each queue manager costs, and a user's copy of a built-in one beside the original."""

import functools
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

from timing import Jobs, print_ratios, print_times, times_per_tti_s

import noma_des
from noma_des.traffic.queues import managers

TTIS, USERS = 1000, 15


def cell(buffer: dict[str, Any]) -> noma_des.Scenario:
    """About 20 packets a TTI. They have ECN and heed no mark, so every case carries the same load."""
    flows = [
        {"traffic": {"model": "poisson", "rate_bps": 8e6, "ecn": ecn}} for ecn in ("classic", "scalable")
    ]
    users = [{"count": USERS, "snr_db": 30, "flows": flows, "buffer": buffer}]
    return noma_des.load_scenario({"duration_s": TTIS / 1000, "cell": {"bandwidth_hz": 40e6}, "users": users})


def jobs(copy: Path) -> Jobs:
    buffers: dict[str, dict[str, Any]] = {"no manager": {}}
    buffers |= {f"the {order} order alone": {"order": order} for order in ("fair", "dual")}
    for name in managers.MANAGERS:
        buffers[name] = {"manager": {"model": name}}
        buffers[f"a copy of {name}"] = {"manager": {"model": f"{copy}:{name.replace('-', '_')}"}}
    buffers["dualpi2 as plain Python"] = {"manager": {"model": "dualpi2", "compiled": False}}
    return {name: (functools.partial(noma_des.simulate, cell(each)), TTIS) for name, each in buffers.items()}


def main() -> None:
    warnings.filterwarnings("ignore", ".*ecn has no effect")  # in the cases without a manager
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(managers.__file__, Path(folder, "mine.py")))
        times_s = times_per_tti_s(jobs(copy), rounds=25)
    print_times(times_s)
    plain_s = times_s.pop("no manager")
    copies = {name: times_s.pop(f"a copy of {name}") / times_s[name] for name in managers.MANAGERS}
    print_ratios(
        [(f"a copy of {name} over the original", ratio, "about 1") for name, ratio in copies.items()]
        + [(f"{name} over no manager", time_s / plain_s, "") for name, time_s in times_s.items()]
    )


if __name__ == "__main__":
    main()
