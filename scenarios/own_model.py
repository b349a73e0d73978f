"""How often do a camera's pictures come late? A file to copy for a traffic model and a metric of your own."""

from collections.abc import Iterator

import numpy as np

import noma_des


def camera(rng: np.random.Generator, picture_bytes: int = 30_000) -> Iterator[tuple[float, int]]:
    """Yields the seconds until the next picture, and its size. Draw from `rng`, so that drops repeat."""
    while True:
        yield rng.uniform(0.02, 0.06), round(picture_bytes * rng.lognormal(0, 0.3))


def late_pictures(run: noma_des.Run) -> dict[str, float]:
    """A picture is on time if all its packets are delivered within 10 ms."""
    packets = run.packets.query("arrival_s < @run.scenario['duration_s'] - 0.01")  # the others may yet be
    is_on_time = (packets["delay_s"] <= 0.01).groupby([packets["user"], packets["message"]]).all()
    return {"Late pictures (%)": 100 * (1 - is_on_time.mean())}


scenario = {"duration_s": 1, "cell": {"subbands": 16}, "users": [{"traffic": {"model": camera}}]}
vary = {"users.0.count": [8, 12, 16, 20], "scheduler.policy": ["pf-oma", "pf-noma"]}
results = noma_des.sweep(scenario, vary, metrics=[late_pictures], drops=10)
print(noma_des.table(results, ["Late pictures (%)"]))
noma_des.figures.sweep_curve(results, "Late pictures (%)", "own-model.png")
