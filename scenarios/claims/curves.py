"""Figures 3, 4, 5 and 8: the six policies against the number of users and of subbands."""

import pandas as pd
from toolkit.experiment import PAPERS_POLICIES, POLICY, USERS, Experiment, cell
from toolkit.tables import COLUMNS, estimates, show, summary, texts

from noma_des import figures

USER_COUNTS = [5, 10, 15, 20, 30]
SUBBANDS = "cell.subbands"
MAIN = ["throughput_bps", "log_utility", "gini_long", "gini_short", "cell_edge_bps"]
STEADINESS = ["zero_rate_share", "rate_latency_max_s", "smoothing_buffer_bits"]
CONTESTS = [
    ("wnopf", "pf-noma"),
    ("j-wnopf", "pf-noma"),
    ("wopf", "pf-oma"),
    ("wnopf", "pf-noma-modified"),
    ("j-wnopf", "pf-noma-modified"),
    ("wnopf", "j-wnopf"),
    ("pf-noma", "pf-oma"),
    ("wnopf", "wopf"),
    ("wnopf", "pf-oma"),
    ("j-wnopf", "pf-oma"),
]


def against_users(experiment: Experiment) -> None:
    results = experiment.sweep("users", cell(), {USERS: USER_COUNTS, POLICY: PAPERS_POLICIES})
    fifteen = results[results[USERS] == 15].drop(columns=USERS)
    show("The six policies, 15 users", summary(fifteen, MAIN + STEADINESS))
    differences = {
        f"{policy} - {rival}": summary(_only(fifteen, policy, rival), MAIN, {POLICY: rival}).iloc[0]
        for policy, rival in CONTESTS
    }
    show("Paired differences, 15 users", pd.DataFrame(differences).T.rename_axis("difference"))
    for number, indicator in ((3, "throughput_bps"), (4, "gini_long"), (8, "cell_edge_bps")):
        _figure(experiment, number, results, indicator, USERS, "Users per cell")
    ends = results[results[USERS].isin([USER_COUNTS[0], USER_COUNTS[-1]])]
    show("From 5 users to 30", summary(ends, ["throughput_bps"], {USERS: USER_COUNTS[0]}))


def against_subbands(experiment: Experiment) -> None:
    results = experiment.sweep("subbands", cell(), {SUBBANDS: [8, 16, 32, 64, 128], POLICY: PAPERS_POLICIES})
    _figure(experiment, 5, results, "throughput_bps", SUBBANDS, "Subbands")


def _figure(
    experiment: Experiment, number: int, results: pd.DataFrame, indicator: str, x: str, xlabel: str
) -> None:
    figure = figures.sweep_curve(results, indicator, x=x)
    figure.axes[0].set_xlabel(xlabel)
    experiment.save(figure, f"figure-{number}")
    column, differences = COLUMNS[indicator], {}
    for policy, rival in CONTESTS[:3]:
        table = estimates(_only(results, policy, rival), [indicator], {POLICY: rival})
        differences[f"{policy} - {rival}"] = texts(table[indicator].droplevel(POLICY), column, "+")
    show(f"Figure {number}: paired differences in {column.heading}", pd.DataFrame(differences))


def _only(results: pd.DataFrame, *policies: str) -> pd.DataFrame:
    return results[results[POLICY].isin(policies)]
