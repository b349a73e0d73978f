"""What do the policies make of a user who stops and buys a service rate in mid-run?"""

from collections.abc import Generator
from typing import Any

import noma_des
from noma_des.figures import style


def promotion(env: Any, cell: Any) -> Generator[Any, Any, None]:
    yield env.timeout(0.5)
    cell.users[0].speed_kmh = 0
    cell.users[0].target_rate_bps = 30e6


figure, ax = style.column_figure(2.7)
for policy in ("pf-noma", "wnopf", "j-wnopf"):
    run = noma_des.simulate({"scheduler": {"policy": policy}}, processes=[promotion])
    mbps = run.rates[0] / 1e6
    before, after = mbps[:500].mean(), mbps[500:].mean()
    print(f"{policy:8} user 0 gets {before:4.1f} Mbit/s before, and {after:4.1f} after")
    ax.plot(mbps.rolling(20).mean(), label=policy, markevery=100, **style.line_style(policy))
ax.set(xlabel="Time (ms)", ylabel="User 0's rate over 20 ms (Mbit/s)", ylim=(0, None))
style.legend(ax)
style.save(figure, "promotion.png")
