"""What do NOMA and the paper's weights gain in the 57-cell network? docs/network-gains.md has the results."""

import pandas as pd
from matplotlib.figure import Figure
from toolkit.experiment import POLICY, POWER, Experiment, Settings, run
from toolkit.tables import Column, estimates, relative, show, texts

import noma_des
from noma_des.figures import style

NETWORK = {"preset": "3gpp-uma", "duration_s": 1.5, "warmup_s": 0.5}
NR = {"rate_model": "nr-256qam", "overhead": 0.14, "report_delay_s": 0.004, "block_errors": True}
NR |= {"outer_loop": True, "outer_loop_floor": True, "harq_shares_subbands": True}
NR |= {"harq_retransmissions": 8}  # more than usual, since no higher layer repeats what HARQ gives up
LINKS: dict[str, Settings] = {"ideal link": {}, "NR's link": {"link": NR}}
FILES = {"model": "ftp3", "file_bytes": 100_000}
LOADS: dict[str, Settings] = {
    "Full buffers": {"duration_s": 1.0},
    "Moderate load": {"users.0.traffic": FILES | {"files_per_s": 2.5}},
    "Heavy load": {"users.0.traffic": FILES | {"files_per_s": 5}},
}
BASELINE = "pf-oma"
SCHEDULERS: dict[str, Settings] = {name: {POLICY: name} for name in (BASELINE, "wopf", "pf-noma", "wnopf")}
SCHEDULERS["pf-noma, optimal power"] = {POLICY: "pf-noma", POWER: "optimal"}

OF_RATES = {"Mean": "throughput_bps", "Median": "user_rate_bps@0.5", "5th percentile": "user_rate_bps@0.05"}
OF_FILES = {"Mean": "file_throughput_bps", "Median": "file_throughput_bps@0.5", "Carried": "throughput_bps"}
MBPS, PERCENT = Column("Mbit/s", 1e6, 2), Column("%", 0.01, 1)
BESIDE = {"cell_use": "Subbands in use", "files_unfinished": "Files unfinished"}


def study(experiment: Experiment) -> None:
    gains = {}
    for load, traffic in LOADS.items():
        indicators = OF_RATES if load == "Full buffers" else OF_FILES
        for link, settings in LINKS.items():
            scenario = noma_des.load_scenario(NETWORK, {**traffic, **settings})
            results = experiment.sweep(f"{load} {link}", scenario, {}, variants=SCHEDULERS)
            results["throughput_bps"] /= scenario.user_count
            gain = relative(results, [*indicators.values()], {"variant": BASELINE})
            gains[load, link] = gain.rename(columns={key: name for name, key in indicators.items()})
            show(f"{load}, {link}", _table(results, indicators, gain))
    experiment.save(_figure(gains), "network-gains")


def _table(results: pd.DataFrame, indicators: dict[str, str], gain: pd.DataFrame) -> pd.DataFrame:
    beside = {key: name for key, name in BESIDE.items() if key in results}
    own = estimates(results, [*indicators.values(), *beside])
    columns = {}
    for name, key in indicators.items():
        columns[f"{name}, Mbit/s"] = texts(own[key], MBPS)
        columns[f"{name}, gain %"] = texts(gain[key], PERCENT, "+").reindex(own.index, fill_value="0")
    return pd.DataFrame(columns | {f"{name}, %": texts(own[key], PERCENT) for key, name in beside.items()})


def _figure(gains: dict[tuple[str, str], pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, name in zip(axes, ("Mean", "Median"), strict=True):
        for rank, scheduler in enumerate([*SCHEDULERS][1:]):
            gain = 100 * pd.DataFrame([table[name].loc[scheduler] for table in gains.values()])
            heights = [row + 0.17 * (rank - 1.5) for row in range(len(gains))]
            look = style.line_style(rank) | {"linestyle": "none"}
            ax.errorbar(gain["mean"], heights, xerr=gain["margin"], label=scheduler, **look)
        ax.axvline(0, color="black", linewidth=0.6)
        ax.set(title=f"{name} rate of a user, or of a file", xlabel=f"Gain over {BASELINE} (%)")
        for row in range(0, len(gains), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes[0].set_yticks(range(len(gains)), [",\n".join(case) for case in gains])
    axes[0].set_ylim(len(gains) - 0.5, -0.5)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    run("network-gains", __doc__, study, drops=8)
