"""`slot-fair` against the paper's policies and an upper bound. docs/slot-fair.md has the results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from toolkit import upper_bound
from toolkit.experiment import PAPERS_POLICIES, POLICY, POWER, Experiment, cell, run
from toolkit.tables import COLUMNS, estimates, show, summary

import noma_des
from noma_des.figures import style

ALPHA, ALPHAS = "scheduler.alpha", [1, 1.5, 2, 3, 5, 6.5, 10, 15, 30]
OPTIMAL = {POWER: "optimal"}
LOWER_IS_BETTER = ["gini_long", "gini_short", "zero_rate_share"]
INDICATORS = ["throughput_bps", "cell_edge_bps", *LOWER_IS_BETTER]
OURS = "slot-fair, optimal"


def contest(experiment: Experiment) -> None:
    results = _contestants(experiment)
    show("The paper's cell", summary(results, INDICATORS))
    means, leads = estimates(results, INDICATORS).loc[PAPERS_POLICIES], {}
    for key in INDICATORS:
        best = means[key, "mean"].idxmin() if key in LOWER_IS_BETTER else means[key, "mean"].idxmax()
        lead = summary(results[results[POLICY].isin([OURS, best])], [key], {POLICY: best})
        leads[COLUMNS[key].heading] = {"best of the six": best, "slot-fair less that": lead.iloc[0, 0]}
    show("Paired differences", pd.DataFrame(leads).T.rename_axis("indicator"))


def premium(experiment: Experiment) -> None:
    vary = {POWER: ["ftpa", "optimal"], POLICY: ["wnopf", "slot-fair"]}
    results = experiment.sweep("premium", cell(file="premium_1.toml"), vary)
    table = summary(results, ["users_at_target", "throughput_bps"])
    table["Users more than wnopf"] = summary(results, ["users_at_target"], {POLICY: "wnopf"}).iloc[:, 0]
    show("Premium scenario 1, of 15 users", table.fillna(""))


def frontier(experiment: Experiment) -> None:
    results = experiment.sweep("alpha", cell(OPTIMAL | {POLICY: "slot-fair"}), {ALPHA: ALPHAS})
    curve = estimates(results, INDICATORS)
    bounds = experiment.sweep("bound", cell(), {}, metrics=[_intercepts])
    intercepts = bounds.filter(like="intercept").mean().to_numpy()
    bandwidth_hz = cell().cell.bandwidth_hz
    bound_bps = bandwidth_hz * upper_bound.ceiling(intercepts, curve["gini_long", "mean"].to_numpy())
    table = summary(results, INDICATORS).rename(index="{:g}".format)
    table["Bound, Mbit/s"] = [f"{bps / 1e6:.1f}" for bps in bound_bps]
    table["Of the bound"] = [f"{share:.1%}" for share in curve["throughput_bps", "mean"] / bound_bps]
    show("The frontier", table)

    figure, ax = style.column_figure(3.3)
    figure.set_figwidth(5.6)
    ginis = np.linspace(0, 1.2 * curve["gini_long", "mean"].max())
    ax.plot(ginis, bandwidth_hz / 1e6 * upper_bound.ceiling(intercepts, ginis), color="black", linewidth=1)
    _draw(ax, curve, estimates(_contestants(experiment), INDICATORS))
    ax.set(xlabel="Gini index over 100 ms (lower is fairer)", ylabel="Cell throughput (Mbit/s)")
    ax.set_xlim(0, ginis[-1])
    experiment.save(figure, "headline")


def _contestants(experiment: Experiment) -> pd.DataFrame:
    variants = {name: {POLICY: name} for name in [*PAPERS_POLICIES, "slot-fair"]}
    variants |= {f"{name}, optimal": OPTIMAL | {POLICY: name} for name in ("pf-noma", "j-wnopf", "slot-fair")}
    return experiment.sweep("contest", cell(), {}, variants=variants).rename(columns={"variant": POLICY})


def _intercepts(run: noma_des.Run) -> dict[str, float]:
    found = upper_bound.intercepts(noma_des.channel_snr(cell({"drop": run.scenario["drop"]})))
    return {f"intercept {index}": value for index, value in enumerate(found)}


def _draw(ax: Axes, curve: pd.DataFrame, others: pd.DataFrame) -> None:
    def plot(rows: pd.DataFrame, look: dict[str, Any], name: str) -> list[tuple[float, float]]:
        x, y = rows["gini_long"], rows["throughput_bps"] / 1e6
        ax.errorbar(x["mean"], y["mean"], y["margin"], x["margin"], elinewidth=0.6, label=name, **look)
        return list(zip(x["mean"], y["mean"], strict=True))

    def name(place: tuple[float, float], text: str, above: bool) -> None:
        offset, side = ((-3, 3), "right") if above else ((3, -9), "left")
        ax.annotate(text, place, offset, textcoords="offset points", ha=side, fontsize=7)

    ax.lines[0].set_label("upper bound for any scheduler")
    places = plot(curve, style.line_style("slot-fair") | {"linestyle": "-"}, "slot-fair, optimal power")
    for alpha, place in zip(ALPHAS, places, strict=True):
        if alpha in (1, 3, 6.5, 15):
            name(place, f"\N{GREEK SMALL LETTER ALPHA} = {alpha}", above=True)
    for policy in others.index.drop([OURS, "slot-fair"]):
        look = style.line_style(policy.removesuffix(", optimal")) | {"linestyle": "none"}
        name(plot(others.loc[[policy]], look, "")[0], policy, above=False)
    style.legend(ax)


if __name__ == "__main__":
    run("frontier", __doc__, contest, premium, frontier)
