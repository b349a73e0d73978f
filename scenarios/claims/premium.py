"""Tables 1 and 2: three classes of service."""

import pandas as pd
from toolkit.experiment import POLICY, Experiment, cell
from toolkit.tables import show, summary

GROUPS = ["basic", "silver", "gold"]
INDICATORS = ["throughput_bps", "gini_long", "gini_short", "users_at_target"]


def tables(experiment: Experiment) -> None:
    for number in (1, 2):
        scenario = cell(file=f"premium_{number}.toml")
        results = experiment.sweep(f"premium {number}", scenario, {POLICY: ["wnopf", "j-wnopf"]})
        groups = [
            results[[POLICY]].assign(
                group=group, drop=results["drop"], **{key: results[f"{group}.{key}"] for key in INDICATORS}
            )
            for group in GROUPS
        ]
        by_policy = pd.concat(groups).sort_index(kind="stable")
        show(f"Table {number}: premium scenario {number}", summary(by_policy, INDICATORS))
        successes = (results["users_at_target"] == scenario.user_count).groupby(results[POLICY]).sum()
        show(f"Drops of scenario {number} that serve all", successes.to_frame(f"of {experiment.drops}"))
