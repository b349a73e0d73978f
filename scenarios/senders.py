"""How long does a phone wait for its first rate, and do the paper's weights help? See docs/uplink.md."""

import noma_des

PHONES = {"name": "phones", "count": 10, "traffic": {"model": "poisson", "rate_bps": 1e5}}
UPLOADS = {"name": "uploads", "count": 10}
SCENARIO = {
    "preset": "5g-cell",
    "duration_s": 2,
    "warmup_s": 0.5,
    "users": [group | {"direction": "up"} for group in (PHONES, UPLOADS)],
}
GRID = {
    "uplink.policy": ["pf-oma", "pf-noma", "wopf", "wnopf", "m-lwdf-oma"],
    "uplink.request_period_s": [0.0025, 0.005, 0.01, 0.02],
}
LATENCY = "uplink.phones.rate_latency_mean_s"

if __name__ == "__main__":
    results = noma_des.sweep(SCENARIO, GRID, drops=10)
    print(noma_des.table(results, [LATENCY, "uplink.phones.delay_mean_s", "uplink.uploads.throughput_bps"]))
    noma_des.figures.sweep_curve(results, LATENCY, "senders.png")
