"""The Python API: user 0 stops and buys a service rate in mid-run. What do the policies make of that?"""

from collections.abc import Generator
from typing import Any

import noma_des


def promotion(env: Any, cell: Any) -> Generator[Any, Any, None]:
    yield env.timeout(0.5)
    cell.users[0].speed_kmh = 0
    cell.users[0].target_rate_bps = 30e6


for policy in ("pf-noma", "wnopf", "j-wnopf"):
    run = noma_des.simulate({"scheduler": {"policy": policy}}, processes=[promotion])
    mbps = run.rates[0] / 1e6
    print(
        f"{policy:8} user 0 gets {mbps[:500].mean():4.1f} Mbit/s before, and {mbps[500:].mean():4.1f} after"
    )
