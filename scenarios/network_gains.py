"""What does NOMA gain in a network, with each side at its best? docs/network-gains.md has the results."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from toolkit.experiment import POLICY, POWER, Experiment, Settings, bars, run, show

import noma_des
from noma_des.figures import style

NETWORK = {"preset": "3gpp-dense-urban", "network.sites": 7, "network.frozen_gains": True}
NETWORK |= {"duration_s": 0.8, "warmup_s": 0.4}
TUNING_SEED, TUNING_DROPS = 1000, 2

ARRAY = {"antennas.knowledge": "reciprocity"}
ONE_PORT = ARRAY | {"antennas.rows": 1, "antennas.columns": 1, "antennas.polarisations": 1}
FOUR_PORTS = ARRAY | {"antennas.rows": 1, "antennas.columns": 2}
NO_HARQ = {"link.harq_retransmissions": 0}
IDEAL = {"link": {"rate_model": "shannon", "block_errors": False}}
IDEAL["link"] |= {"report_delay_s": 0, "report_period_s": 0.001}
NO_ARRAY = {"preset": "3gpp-uma", "link": {"preset": "nr"}}
RANK, BEAMS, P0, ALPHA = "antennas.max_rank", "antennas.max_beams", "uplink.p0_dbm", "uplink.alpha"
SET_SIZE = "scheduler.max_users_per_subband"

# Each list is one step of the search: alternatives to the best settings so far.
Step = list[dict[str, Any]]
TARGETS: Step = [{"link.target_error_rate": rate} for rate in (0.03, 0.2, 0.3)]
FINER_TARGET = {"link.target_error_rate": 0.06}
SPLITS: Step = [{POWER: "ftpa"}, {POWER: "fixed"}, {SET_SIZE: 3}]
FEW_BEAMS: Step = [{RANK: 1}, {RANK: 4}, {BEAMS: 3}, {BEAMS: 2}, {BEAMS: 2, RANK: 1}]
MANY_BEAMS: Step = [{RANK: 1}, {RANK: 4}, {BEAMS: 8}, {BEAMS: 16}, {BEAMS: 16, RANK: 4}]
POWER_CONTROL: Step = [{P0: dbm} for dbm in (-91, -88, -82, -79, -76)]
POWER_CONTROL += [{ALPHA: 0.6, P0: dbm} for dbm in (-72, -67, -62, -57)]
POWER_CONTROL += [{ALPHA: 1, P0: dbm} for dbm in (-104, -99)]

DOWNLINKS: dict[str, tuple[Settings, list[Step]]] = {
    "No array": (NO_ARRAY, [TARGETS, [{"link.harq_shares_subbands": False}]]),
    "1 port, ideal link": (ONE_PORT | IDEAL, []),
    "1 port, no HARQ": (ONE_PORT | NO_HARQ, [TARGETS]),
    "1 port": (ONE_PORT, [TARGETS]),
    "4 ports, no HARQ": (FOUR_PORTS | NO_HARQ, [FEW_BEAMS, TARGETS]),
    "4 ports": (FOUR_PORTS, [FEW_BEAMS, TARGETS]),
    "32 ports": (ARRAY, [MANY_BEAMS, TARGETS]),
}
UPLINKS: dict[str, tuple[Settings, list[Step]]] = {
    "Uplink, ideal link": (ONE_PORT | IDEAL, [POWER_CONTROL]),
    "Uplink": (ONE_PORT, [POWER_CONTROL, TARGETS]),
}
MEAN, GEOMETRIC, EDGE = "mean_rate_bps", "geometric_mean_bps", "user_rate_bps@0.05"
IOT = "uplink.interference_over_thermal_db"
AS_GAINS: dict[str, Any] = {"baseline": {"variant": "OMA"}, "relative": True}


def rates(run: noma_des.Run) -> dict[str, float]:
    """PF maximises the geometric mean. Its floor keeps a user who is out of coverage from making it 0."""
    each = (run.uplink or run).users["mean_rate_bps"]
    return {MEAN: each.mean(), GEOMETRIC: np.exp(np.log(each.clip(lower=1e4)).mean())}


def trial(experiment: Experiment, name: str, network: Settings, candidates: Step) -> pd.DataFrame:
    """The mean results of each candidate, on drops that no reported figure uses."""
    names = [", ".join(f"{key.split('.')[-1]} {each[key]}" for key in sorted(each)) for each in candidates]
    scenario = noma_des.load_scenario({}, {**NETWORK, **network, "seed": TUNING_SEED})
    results = replace(experiment, drops=TUNING_DROPS).sweep(
        f"{name} tuning", scenario, {}, variants=dict(zip(names, candidates, strict=True)), metrics=[rates]
    )
    return results.groupby("variant").mean(numeric_only=True).loc[names].reset_index()


def best(
    experiment: Experiment, name: str, network: Settings, settings: dict[str, Any], steps: list[Step]
) -> dict[str, Any]:
    for step in steps:
        candidates = [settings | change for change in [{}, *step]]
        settings = candidates[trial(experiment, name, network, candidates)[GEOMETRIC].argmax()]
    return settings


def report(
    experiment: Experiment, name: str, network: Settings, variants: dict[str, Any], columns: list[str]
) -> pd.DataFrame:
    scenario = noma_des.load_scenario({}, {**NETWORK, **network})
    results = experiment.sweep(name, scenario, {}, variants=variants, metrics=[rates])
    print(*(f"{name}, {variant}: {settings}" for variant, settings in variants.items()), "", sep="\n")
    show(name, results, dict.fromkeys(columns, 2))
    show(f"{name}: gains", results, dict.fromkeys(columns, 1), **AS_GAINS)
    return results


def downlink(experiment: Experiment, name: str) -> pd.DataFrame:
    network, steps = DOWNLINKS[name]
    for_oma, for_noma = steps, [*steps, SPLITS]
    if TARGETS in steps:
        for_oma, for_noma = [*steps, [FINER_TARGET]], [*for_noma, [{"link.sic_order": "mean"}, FINER_TARGET]]
    oma = best(experiment, name, network, {POLICY: "pf-oma"}, for_oma)
    noma = best(experiment, name, network, {POLICY: "pf-noma", POWER: "optimal"}, for_noma)
    variants = {"OMA": oma, "NOMA": noma}
    if name == "1 port":
        variants["NOMA, residual"] = noma | {"link.sic_residual": 0.01}
        variants["NOMA, pairs with FTPA"] = papers = {POLICY: "pf-noma", POWER: "ftpa", SET_SIZE: 2}
        variants["wnopf, pairs with FTPA"] = papers | {POLICY: "wnopf"}
    return report(experiment, name, network, variants, [MEAN, GEOMETRIC, EDGE])


def uplink(experiment: Experiment, name: str) -> pd.DataFrame:
    network, steps = UPLINKS[name]
    senders = [{"count": 30 * NETWORK["network.sites"], "direction": "up"}]
    network = {**network, "users": senders, "uplink.knows_queues": True}
    start = {P0: -85, ALPHA: 0.8}
    oma = best(experiment, name, network, start | {"uplink.policy": "pf-oma"}, steps)
    orders = [{"link.sic_order": "mean"}]
    noma = best(experiment, name, network, start | {"uplink.policy": "pf-noma"}, [*steps, orders])
    equal_power = equal_iot = noma | {P0: oma[P0], ALPHA: oma[ALPHA]}
    for _ in range(3):  # the interference follows p0 almost dB for dB
        excess_db = trial(experiment, name, network, [oma, equal_iot])[IOT].diff().iloc[1]
        equal_iot = equal_iot | {P0: round(float(equal_iot[P0] - excess_db), 1)}
    variants = {"OMA": oma, "NOMA": noma, "NOMA, equal p0": equal_power, "NOMA, equal IoT": equal_iot}
    columns = [MEAN, GEOMETRIC, f"uplink.{EDGE}", IOT, "uplink.mean_power_w"]
    return report(experiment, name, network, variants, columns)


def full_buffers(experiment: Experiment) -> None:
    studies = {name: downlink(experiment, name) for name in DOWNLINKS}
    studies |= {name: uplink(experiment, name) for name in UPLINKS}
    experiment.save(_figure(studies), "network-gains")


def files(experiment: Experiment) -> None:
    traffic = {"model": "ftp3", "file_bytes": 100_000, "files_per_s": 2}
    network = ONE_PORT | {"users.*.traffic": traffic, "rlc.mode": "acknowledged"}
    network |= {"duration_s": 3 * NETWORK["duration_s"]}
    variants = {"OMA": {POLICY: "pf-oma"}, "NOMA": {POLICY: "pf-noma", POWER: "optimal"}}
    columns = ["file_throughput_bps", "file_throughput_bps@0.5", "cell_use", "files_unfinished"]
    report(experiment, "Files", network, variants, columns)


def _figure(studies: dict[str, pd.DataFrame]) -> Figure:
    figure, ax = style.column_figure(3.0)
    figure.set_figwidth(5.6)
    for rank, (key, label) in enumerate({MEAN: "Mean rate", GEOMETRIC: "Geometric mean rate"}.items()):
        rows = pd.concat(noma_des.intervals(results, [key], **AS_GAINS) for results in studies.values())
        gain = 100 * rows.query("variant == 'NOMA'")[["mean", "low", "high"]]
        heights = np.arange(len(studies)) + 0.3 * rank - 0.15
        look = style.line_style(rank) | {"linestyle": "none"}
        ax.errorbar(gain["mean"], heights, xerr=bars(gain), label=label, **look)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(studies)), list(studies))
    ax.set(xlabel="Gain of NOMA over OMA, each at its best settings (%)", ylim=(len(studies) - 0.5, -0.5))
    style.legend(ax)
    return figure


if __name__ == "__main__":
    run("network-gains", __doc__, full_buffers, files, drops=8)
