"""How much of NOMA's gain over OMA survives each impairment? docs/impairments.md has the results."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from toolkit.experiment import POLICY, POWER, Experiment, Settings, cell, run
from toolkit.tables import COLUMNS, Column, estimates, show, texts

from noma_des.figures import style

RUN = {"duration_s": 0.3, "warmup_s": 0.1}  # for the averages and the outer loop to settle
LATE = {"link.report_delay_s": 0.004}
COARSE = {"link.report_step_db": 2}
CQI = {"link.rate_model": "cqi-256qam"}
ERRORS = {"link.block_errors": True}
HARQ = ERRORS | {"link.harq_retransmissions": 3}
OUTER_LOOP = HARQ | {"link.outer_loop": True}
WALKING = {"users.0.mobility.speed_kmh": 3}
RESIDUAL = {"link.sic_residual": 1e-3}
NR = {"link.rate_model": "nr-256qam"}
FLOOR = {"link.outer_loop_floor": True}
SHARING = {"link.harq_shares_subbands": True}
EVERYTHING: Settings = {**RESIDUAL, **LATE, **COARSE, **NR, **OUTER_LOOP, **FLOOR, **SHARING}

LINKS: dict[str, Settings] = {
    "Ideal link": {},
    "SIC residual -50 dB": {"link.sic_residual": 1e-5},
    "SIC residual -30 dB": RESIDUAL,
    "Reports 4 ms late": LATE,
    "Reports in 2 dB steps": COARSE,
    "Estimation error -20 dB": {"link.estimation_error": 0.01},
    "Attenuated Shannon": {"link.rate_model": "attenuated-shannon"},
    "CQI table, 256QAM": CQI,
    "NR's table, 256QAM": NR,
    "Block errors": ERRORS,
    "Errors, HARQ": HARQ,
    "Errors, shared HARQ": HARQ | SHARING,
    "Errors, shared HARQ, outer loop": OUTER_LOOP | SHARING,
    "All together": EVERYTHING,
    "All together, 3 km/h": {**EVERYTHING, **WALKING},
}
CELLS: dict[str, dict[str, Settings]] = {
    "The paper's cell": LINKS
    | {
        "Noise figure and walls": {"link.noise_figure_db": 9, "link.penetration_loss_db": 20},
        "Six neighbour sites": {"channel.site_distance_m": 952},  # hexagons of the cell's own area
    },
    "The macro cell": {name: {"preset": "3gpp-macro", **link} for name, link in LINKS.items()},
}
POWERS = ["ftpa", "optimal"]
INDICATORS = ["throughput_bps", "log_utility", "cell_edge_bps"]
PERCENT = Column("%", 0.01, 1)
TYPICAL = "Geometric mean"


def study(experiment: Experiment) -> None:
    tables = {}
    for title, impairments in CELLS.items():
        oma = experiment.sweep(f"{title} oma", cell(RUN), {POLICY: ["pf-oma"]}, variants=impairments)
        for power in POWERS:
            scenario = cell(RUN | {POWER: power})
            noma = experiment.sweep(f"{title} {power}", scenario, {POLICY: ["pf-noma"]}, variants=impairments)
            table = tables[title, power] = gains(pd.concat([oma, noma]))
            shown = {"pf-oma, Mbit/s": texts(table["OMA"], COLUMNS["throughput_bps"])}
            shown |= {f"{key}, %": texts(table[key], PERCENT, "+") for key in ("Throughput", TYPICAL, "Edge")}
            show(f"{title}, {power} power", pd.DataFrame(shown))
    experiment.save(_figure(tables), "impairments")


def weakest_users(experiment: Experiment) -> None:
    loops = {"No outer loop": HARQ, "Outer loop": OUTER_LOOP, "With its floor": OUTER_LOOP | FLOOR}
    scenario = cell({"preset": "3gpp-macro", POLICY: "pf-oma", "duration_s": 1, "warmup_s": 0.5} | LATE)
    tables = {"link.rate_model": ["cqi-256qam", "nr-256qam"]}
    results = experiment.sweep("weakest users", scenario, tables, variants=loops)
    columns = {
        "throughput_bps": COLUMNS["throughput_bps"],
        "user_rate_bps@0.05": Column("5th percentile, kbit/s", 1e3, 0),
        "block_error_rate": Column("First transmissions failed, %", 0.01, 1),
    }
    table = estimates(results, [*columns])
    shown = {column.heading: texts(table[key], column) for key, column in columns.items()}
    show("The outer loop and the weakest users", pd.DataFrame(shown))


def gains(results: pd.DataFrame) -> pd.DataFrame:
    """Of `pf-noma` over `pf-oma`, as shares, beside the latter's throughput."""
    oma = estimates(results, INDICATORS).xs("pf-oma", level=POLICY)
    lead = estimates(results, INDICATORS, {POLICY: "pf-oma"}).droplevel(POLICY)
    log_ratio = lead["log_utility"] / cell().user_count
    ratio = np.exp(log_ratio["mean"])
    columns = {
        "OMA": oma["throughput_bps"],
        "Throughput": lead["throughput_bps"].div(oma["throughput_bps", "mean"], axis="index"),
        TYPICAL: pd.DataFrame({"mean": ratio - 1, "margin": ratio * log_ratio["margin"]}),
        "Edge": lead["cell_edge_bps"].div(oma["cell_edge_bps", "mean"], axis="index"),
    }
    return pd.concat(columns, axis="columns")


def _figure(tables: dict[tuple[str, str], pd.DataFrame]) -> Figure:
    figure, ax = style.column_figure(3.8)
    figure.set_figwidth(5.6)
    rows = {name: row for row, name in enumerate(CELLS["The paper's cell"])}
    for (title, power), table in tables.items():
        rank, gain = list(CELLS).index(title), 100 * table[TYPICAL]
        look = style.line_style(rank)
        look.update(linestyle="none", markerfacecolor="white" if power == "ftpa" else look["color"])
        heights = gain.index.map(rows) + 0.3 * rank - 0.15
        ax.errorbar(gain["mean"], heights, xerr=gain["margin"], label=f"{title}, {power}", **look)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(list(rows.values()), list(rows))
    ax.set(xlabel="Gain of pf-noma over pf-oma in the geometric mean rate (%)", ylim=(len(rows) - 0.5, -0.5))
    style.legend(ax)
    return figure


if __name__ == "__main__":
    run("impairments", __doc__, study, weakest_users, drops=100)
