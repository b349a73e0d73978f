"""Compiles the kernels that most tests need. .ci/run calls it while the static checks run."""

import noma_des

download = {"transport": {"model": "cubic"}, "buffer": {"limit_bytes": 50_000}}
link = {"rate_model": "nr-64qam", "block_errors": True, "harq_retransmissions": 1}
for scenario in (
    {"users": [{"traffic": {"model": "xr"}}], "scheduler": {"policy": "on-time"}},
    {"users": [download], "link": link},
    {"preset": "3gpp-uma", "network": {"sites": 1}},
):
    noma_des.simulate(scenario | {"duration_s": 0.1})
