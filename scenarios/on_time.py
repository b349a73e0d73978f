"""`on-time` against the other policies, on drops that it was not tuned on. See docs/on-time.md."""

from typing import Any

from toolkit.experiment import POLICY, POWER, SCENARIOS, Experiment, fewer, run, show

import noma_des

LATE, TARGET, PER_CELL = "Late frames (%)", "link.target_error_rate", "users.0.per_cell"
DECIMALS = {LATE: 2, "xr_satisfied": 1}
BLIND = f"{SCENARIOS / 'toolkit' / 'blind.py'}:inverse_efficiency"
RIVALS = ["pf-noma", "m-lwdf", "least-slack"]
DROPPING = {"buffer": {"deadline_s": 0.01}}

Variants = dict[str, dict[str, Any]]


def headsets(
    preset: str, group: dict[str, Any], rate_bps: float = 30e6, **settings: Any
) -> noma_des.Scenario:
    traffic = {"model": "xr", "rate_bps": rate_bps}
    return noma_des.load_scenario({"preset": preset, "users": [group | {"traffic": traffic}]} | settings)


def late(run: noma_des.Run) -> dict[str, float]:
    return {LATE: 100 * (1 - run.summary["xr_frames_in_budget"])}


def at_targets(policies: list[str], *targets: float) -> Variants:
    return {f"{name} at {each:g}": {POLICY: name, TARGET: each} for name in policies for each in targets}


def contest(experiment: Experiment, name: str, cell: noma_des.Scenario, variants: Variants) -> None:
    """The best rival is chosen on the very drops that are reported, which can only favour it."""
    results = experiment.sweep(name, cell, {}, variants=variants, metrics=[late])
    show(name, results, DECIMALS, ends=True)
    is_ours = results["variant"].str.startswith("on-time")
    best = results[~is_ours].groupby("variant")[LATE].mean().idxmin()
    pair, options = results[is_ours | (results["variant"] == best)], {"baseline": {"variant": best}}
    show(f"{name}: against {best}, the best rival", pair, {LATE: 0}, relative=True, ends=True, **options)
    show(f"{name}: less {best}", pair, DECIMALS, ends=True, **options)


OURS: Variants = {"on-time": {POLICY: "on-time"}}
SIMPLE: Variants = {"1 / efficiency": {POLICY: BLIND}}
WITHOUT_CHOICE = {POLICY: "on-time", "link.per_block_targets": False}


def real_cell(experiment: Experiment) -> None:
    times = {"duration_s": 3.5, "warmup_s": 1.5}  # a strict target takes long to settle
    strongest = OURS | at_targets(["least-slack"], 0.1, 0.05, 0.03, 0.01)
    variants = strongest | at_targets(["least-slack"], 0.001) | at_targets(RIVALS[:2], 0.1, 0.03, 0.01)
    variants |= SIMPLE | {"on-time, fixed at 0.03": WITHOUT_CHOICE | {TARGET: 0.03}}
    contest(fewer(experiment, 2.5), "5g-cell", headsets("5g-cell", {"count": 10}, 2.5e6, **times), variants)
    crowd = headsets("5g-cell", {"count": 24} | DROPPING, 2e6, **times)
    contest(fewer(experiment, 5), "5g-cell, dropping", crowd, strongest)


def network(experiment: Experiment) -> None:
    strongest, experiment = (
        OURS | at_targets(["least-slack"], 0.4, 0.3, 0.2, 0.1, 0.05),
        fewer(experiment, 40),
    )
    variants = (
        strongest | at_targets(RIVALS[:2], 0.2, 0.1) | SIMPLE | {"on-time, fixed at 0.1": WITHOUT_CHOICE}
    )
    contest(experiment, "3gpp-xr", headsets("3gpp-xr", {"per_cell": 13}), variants)
    for users in (11, 13):
        cell = headsets("3gpp-xr", {"per_cell": users} | DROPPING)
        contest(
            experiment,
            f"3gpp-xr, dropping, {users}",
            cell,
            OURS | at_targets(["least-slack"], 0.2, 0.1, 0.05),
        )


def ideal_link(experiment: Experiment) -> None:
    group = {"count": 16, "mobility": {"speed_kmh": 3}} | DROPPING
    variants = {name: {POLICY: name, POWER: "optimal"} for name in [*RIVALS, "j-wnopf", "on-time"]}
    variants["1 / efficiency"] = {POLICY: BLIND, POWER: "optimal"}
    cell = headsets("3gpp-macro", group, 1e6, duration_s=2.1, warmup_s=0.1)
    contest(experiment, "The macro cell", cell, variants)


if __name__ == "__main__":
    run("on-time", __doc__, real_cell, network, ideal_link)
