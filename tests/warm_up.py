"""Compiles the kernels that most tests need. .ci/run calls it while it installs and checks the rest."""

import gc

import noma_des

gc.disable()
download = {"transport": {"model": "cubic"}, "buffer": {"limit_bytes": 50_000}}
link = {"rate_model": "nr-64qam", "block_errors": True, "harq_retransmissions": 1}
for scenario in (
    {"users": [{"traffic": {"model": "xr"}}], "scheduler": {"policy": "on-time"}},
    {"users": [download], "link": link, "scheduler": {"max_users_per_subband": 3}},
    {"users": [download | {"drx": {"cycle_s": 0.02, "on_s": 0.01}}], "link": {"preset": "nr"}},
    {"preset": "3gpp-uma", "network": {"sites": 1}, "users": [{"count": 40}]},
    {"preset": "3gpp-dense-urban", "network": {"sites": 1}, "scheduler": {"policy": "pf-noma"}},
):
    noma_des.simulate(scenario | {"duration_s": 0.1})
