"""How many extended-reality (XR) headsets can a cell satisfy, with and without NOMA?"""

import noma_des

headsets = {"count": 4, "traffic": {"model": "xr", "rate_bps": 30e6}}
scenario = {"duration_s": 1, "cell": {"subbands": 16, "bandwidth_hz": 20e6}, "users": [headsets]}
policies = ["pf-oma", "pf-noma"]

# 3GPP's capacity is the most users of whom 90% get 99% of their frames in time.
found = noma_des.capacity(scenario, "users.0.count", at_least={"xr_satisfied": 0.9}, policies=policies)
print(found)

results = noma_des.sweep(scenario, {"users.0.count": [2, 4, 6, 8], "scheduler.policy": policies})
figure = noma_des.figures.sweep_curve(results, "xr_satisfied")
figure.axes[0].axhline(90, color="0.4", linewidth=0.6)
noma_des.figures.style.save(figure, "xr-capacity.png")
