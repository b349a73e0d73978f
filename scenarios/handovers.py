"""What do handovers do to packet delay? docs/network.md has the results."""

import matplotlib.pyplot as plt

import noma_des

SPEED, USERS, MEASURED_S = "users.0.mobility.speed_kmh", 63, 5
# It stops early, so that no packet is left in a queue.
TRAFFIC = {"model": "poisson", "rate_bps": 200e3, "packet_bytes": 500, "stop_s": 0.9 + MEASURED_S}
SCENARIO = {
    "preset": "3gpp-uma",
    "duration_s": 1 + MEASURED_S,
    "warmup_s": 1,  # everyone starts in its best cell, so handovers take a while to begin
    "cell": {"subbands": 16},
    "network": {"sites": 7, "indoor_share": 0},
    "users": [{"count": USERS, "traffic": TRAFFIC}],
}
VARIANTS = {"40 ms of interruption": {}, "No interruption": {"handover.interruption_s": 0}}
# Walkers hand over rarely, so they need minutes. No handover depends on the TTI, the fading or the traffic.
WALK = SCENARIO | {
    "duration_s": 180,
    "warmup_s": 60,
    "cell": {"subbands": 1, "tti_s": 0.02},
    "channel": {"fading": "none"},
    "users": [{"count": USERS}],
}


def mobility(run: noma_des.Run) -> dict[str, float]:
    user_minutes = USERS * (run.scenario["duration_s"] - run.scenario["warmup_s"]) / 60
    return {
        "Handovers a minute": run.summary["handovers"] / user_minutes,
        "Ping-pongs a minute": run.summary["ping_pongs"] / user_minutes,
    }


if __name__ == "__main__":
    results = noma_des.sweep(SCENARIO, {SPEED: [3, 30, 120]}, variants=VARIANTS, metrics=[mobility], drops=5)
    shown = ["Handovers a minute", "Ping-pongs a minute", "delay_mean_s", "delay_s@0.99", "delay_s@0.999"]
    print(noma_des.table(results, shown))
    walks = noma_des.sweep(WALK, {"network.sight": ["markov", "smooth"]}, metrics=[mobility], drops=10)
    print(noma_des.table(walks, shown[:2]))

    shares_later = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005]
    tails = noma_des.pooled(results, "delay_s", [1 - share for share in shares_later])
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharex=True, sharey=True, layout="constrained")
    for ax, variant in zip(axes, VARIANTS, strict=True):
        for speed_kmh, tail in tails[tails["variant"] == variant].groupby(SPEED):
            ax.semilogy(1e3 * tail["value"], 1 - tail["quantile"], ".-", label=f"{speed_kmh} km/h")
            ax.fill_betweenx(1 - tail["quantile"], 1e3 * tail["low"], 1e3 * tail["high"], alpha=0.2)
        ax.set(title=variant, xlabel="Packet delay (ms)")
    axes[0].set_ylabel("Share of packets that wait longer")
    axes[1].legend()
    figure.savefig("handovers.png", dpi=130)
