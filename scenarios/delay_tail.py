"""Does a policy that watches delay shorten its tail? And is the mean of the drops' percentiles enough?"""

import noma_des

traffic = {"model": "ftp3", "file_bytes": 20_000, "files_per_s": 60}
scenario = {"duration_s": 2, "cell": {"subbands": 16}, "users": [{"count": 12, "traffic": traffic}]}
scenario["users"][0]["delay_budget_s"] = 0.02
variants = {
    "Proportional fair": {"scheduler.policy": "pf-noma"},
    "Largest weighted delay first": {"scheduler.policy": "m-lwdf"},
}
results = noma_des.compare(scenario, variants=variants)
print(noma_des.table(results, ["delay_mean_s", "delay_p99_s", "delay_s@0.99"]))
noma_des.figures.pooled_distribution(results, "delay_s", "delay-tail.png")
