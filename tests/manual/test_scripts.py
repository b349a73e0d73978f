"""Every file in scenarios/ runs, and what the scripts work out for themselves is right."""

import itertools
import re
import runpy
import sys
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from support import ROOT
from support.scripts import printed_tables

import noma_des

SCENARIOS = ROOT / "scenarios"
sys.path.append(str(SCENARIOS))

import impairments  # noqa: E402
from claims import complexity, proposition, sensitivity  # noqa: E402
from toolkit import upper_bound  # noqa: E402
from toolkit.experiment import Experiment  # noqa: E402

QUICKLY = "--quick", "--jobs", "1", "--out", "."
MBPS = "Throughput (Mbit/s)"


@pytest.fixture
def run_script(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            warnings.simplefilter("error", UserWarning)
            warnings.filterwarnings("ignore", ".*Service rates were missed")  # as the premium cells show
            runpy.run_path(SCENARIOS / name, run_name="__main__")
        return capsys.readouterr().out

    return run


def mean_of_drops(indicator, settings):
    scenarios = (noma_des.load_scenario(SCENARIOS / "paper.toml", settings | {"drop": d}) for d in range(3))
    return np.mean([noma_des.simulate(scenario).summary[indicator] for scenario in scenarios])


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.name)
def test_scenario_files_carry_traffic(path):
    run = noma_des.simulate(noma_des.load_scenario(path, {"duration_s": 0.2}))
    assert run.summary["complete"]
    assert run.summary["throughput_bps"] > 0


def test_promotion_helps_only_where_there_are_weights(run_script):
    lines = re.findall(r"(\S+) +user 0 gets +([\d.]+) .* and +([\d.]+)", run_script("promotion.py"))
    gains = {policy: float(after) / float(before) for policy, before, after in lines}
    assert gains["pf-noma"] < 1.1 < 1.3 < min(gains["wnopf"], gains["j-wnopf"])


@pytest.mark.usefixtures("without_workers")
def test_reproduce(run_script, tmp_path):
    tables = printed_tables(run_script("reproduce.py", *QUICKLY))
    names = {path.stem for path in tmp_path.glob("*.png")}
    assert names == {"sensitivity", *(f"figure-{number}" for number in range(1, 9))}
    wnopf, pf = (mean_of_drops("throughput_bps", {"scheduler.policy": name}) for name in ("wnopf", "pf-noma"))
    loss_mbps = pytest.approx((wnopf - pf) / 1e6, abs=0.05)
    assert tables["Against pf-noma, 15 users"].loc["wnopf", MBPS] == loss_mbps
    assert tables["Sensitivity: against pf-noma"].set_index("Reading").loc["Defaults", MBPS] == loss_mbps
    final_gini = tables["Figure 6: Gini index of the mean rates after so many TTIs"].loc[
        "wnopf", "Gini after 100"
    ]
    assert final_gini == pytest.approx(mean_of_drops("gini_long", {}), abs=5e-4)
    utility = tables["Against pf-noma, 15 users"].loc["wnopf", "Log utility"]
    ratio = tables["Figure 1: Proposition 1, NOMA"].loc[15, "Utility ratio"]
    assert ratio == pytest.approx(np.exp(utility / 15), abs=1e-3)


@pytest.mark.usefixtures("without_workers")
def test_frontier_trades_throughput_for_fairness_below_the_bound(run_script, tmp_path):
    text = run_script("frontier.py", *QUICKLY)
    frontier = printed_tables(text)["The frontier"]
    assert frontier[MBPS].is_monotonic_decreasing
    assert frontier["Gini, long term"].is_monotonic_decreasing
    alphas, bounds_mbps, percents = np.loadtxt(text.split("scheduler.alpha")[-1].splitlines()).T
    assert list(alphas) == list(frontier.index)
    assert (frontier[MBPS] < bounds_mbps).all()
    assert percents == pytest.approx(100 * frontier[MBPS].to_numpy() / bounds_mbps, abs=0.11)
    assert (tmp_path / "headline.png").exists()


@pytest.mark.filterwarnings("ignore:.*Starvation")  # as so short a run may bring
@pytest.mark.usefixtures("without_workers")
def test_impairments(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(impairments, "RUN", brief := {"duration_s": 0.04, "warmup_s": 0.01})
    impairments.study(Experiment(tmp_path, drops=3, jobs=1))
    text, title, row = capsys.readouterr().out, "The macro cell, optimal power", "Reports 4 ms late"
    late = brief | {"preset": "3gpp-macro", "link.report_delay_s": 0.004}
    noma, oma = (
        late | {"scheduler": {"policy": "pf-noma", "power": "optimal"}},
        late | {"scheduler.policy": "pf-oma"},
    )
    gain = 100 * (mean_of_drops("throughput_bps", noma) / mean_of_drops("throughput_bps", oma) - 1)
    assert printed_tables(text)[title].set_index("Variant").loc[
        row, "Throughput, change (%)"
    ] == pytest.approx(gain, abs=0.05)
    gain = 100 * np.expm1((mean_of_drops("log_utility", noma) - mean_of_drops("log_utility", oma)) / 15)
    assert float(text.split(f"{title}: gain")[1].split(row)[1].split()[0]) == pytest.approx(gain, abs=0.05)
    assert (tmp_path / "impairments.png").exists()


@pytest.mark.parametrize(("policy", "set_size"), [("wnopf", 2), ("wopf", 1)])
def test_normalised_weights_match_a_sum_over_every_set(policy, set_size):
    settings = {"scheduler": {"policy": policy}, "cell": {"subbands": 16}, "log": {"grants": True}}
    run = noma_des.simulate(settings | {"duration_s": 0.004, "users": [{"count": 4}]})
    sets = [list(users) for size in range(set_size) for users in itertools.combinations(range(4), size + 1)]
    shares = [[] for _ in range(4)]
    for (tti, subband), grant in run.grants.query("tti > 0").groupby(["tti", "subband"]):
        if subband == 0:
            weights = np.full(4, 1.5 * run.rates.loc[tti - 1].mean())
        for user in grant["user"]:
            shares[user].append(weights[grant["user"]].sum() / sum(weights[users].sum() for users in sets))
        weights[grant["user"]] -= grant["rate_bps"]
    found, candidates = proposition.normalised_weights(run, set_size)
    assert candidates == len(sets)
    assert found == pytest.approx([np.mean(own) for own in shares])


def test_the_papers_closed_form_is_right_for_multiplications_alone():
    for k, s in itertools.product((2, 15, 31), (1, 8, 128)):
        counts = complexity.counts(k, s)
        excess = np.subtract(
            counts["PF, the paper's closed form"], counts["PF, the paper's sum over candidates"]
        )
        assert excess == pytest.approx([0, 3.5 * k * k * s + 2.5 * k * s])


def test_redrawn_positions_have_the_usual_distribution():
    redrawn = [sensitivity.redrawn_channel(drop) for drop in range(4)]
    usual = noma_des.channel_snr({"duration_s": 0.001, "users": [{"count": 1000}]})
    quartiles_db = [10 * np.log10(np.percentile(snr, [25, 50, 75])) for snr in (redrawn, usual)]
    assert quartiles_db[0] == pytest.approx(quartiles_db[1], abs=0.8)


def solved_directly(snr, gini):
    """The most throughput over all power shares of snr[user, subband], by a generic solver."""
    users = len(snr)
    is_stronger = snr[None] > snr[:, None]
    first, second = np.triu_indices(users, 1)

    def rates(x):
        shares = x[: snr.size].reshape(snr.shape)
        return np.log2(1 + shares * snr / (1 + snr * (is_stronger * shares).sum(axis=1))).mean(axis=1)

    def slack(x):
        r, gaps, power = rates(x), x[snr.size :], x[: snr.size].reshape(snr.shape).sum(axis=0)
        steps = r[first] - r[second]
        return np.r_[1 - power, gaps - steps, gaps + steps, gini * users * r.sum() - gaps.sum()]

    start = np.full(snr.size + len(first), 1 / users)
    rules = {"bounds": [(0, None)] * len(start), "constraints": {"type": "ineq", "fun": slack}}
    best = minimize(lambda x: -rates(x).sum(), start, **rules)
    assert slack(best.x).min() > -1e-5
    return -best.fun


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_just_above_a_generic_solvers_optimum(seed):
    snr = np.random.default_rng(seed).exponential([[100], [30], [10]], (3, 4))
    intercepts = upper_bound.intercepts(snr.reshape(3, 2, 2).transpose(1, 0, 2))
    for gini in (0.02, 0.1, 0.3, 0.7):
        best = solved_directly(snr, gini)
        assert best * (1 - 1e-5) <= upper_bound.ceiling(intercepts, gini) <= 1.015 * best
