"""The figures of budgets, frames and the parts of a delay show what the run's tables hold."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, steady_link
from support.studies import POLICY, SMALL

from noma_des import InputError, figures, load_run, load_study, simulate, sweep
from noma_des.figures.budgets import drawn_budgets
from noma_des.presentation.indicators import PART_NAMES

SHARE = "xr_frames_in_budget"
CALL = {"name": "call", "traffic": {"model": "cbr", "rate_bps": 2e5, "packet_bytes": 100}, "priority": 1}


def flood(rate_bps):
    return {"name": "flood", "traffic": {"model": "poisson", "rate_bps": rate_bps}, "delay_budget_s": np.inf}


def phone(rate_bps, **settings):
    flows = [CALL | {"delay_budget_s": 0.02}, flood(rate_bps)]
    return steady_link(4e6, {"name": "phone", "flows": flows}, duration_s=0.5, **settings)


@pytest.fixture(scope="module")
def run():
    return simulate(phone(1e6, warmup_s=0.05, link={"tdd_pattern": "DDDU", "lead_ttis": 1}))


def bars(figure):
    return pd.DataFrame({each.get_label(): each.datavalues for each in figure.axes[0].containers})


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_the_bars_are_the_parts_of_each_flows_delay(run):
    drawn = bars(figure := figures.delay_parts(run))
    delays = run.delays.rename(columns=PART_NAMES).loc[
        lambda rows: run.packets["arrival_s"][rows.index] >= 0.05
    ]
    means_ms = 1e3 * delays.groupby(run.packets["flow"], observed=True).mean()
    legend = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert legend == list(means_ms.columns[means_ms.any()]) and "Repeats" not in legend
    np.testing.assert_allclose(drawn[::2], means_ms[legend])
    own_ms = 1e3 * delays.sum(axis="columns")[run.packets["flow"] == "call"]
    assert drawn.loc[1].sum() == pytest.approx(own_ms.nlargest(-(-len(own_ms) // 100)).mean())
    ends = [bar.get_x() + bar.get_width() for bar in figure.axes[0].containers[-1]]
    np.testing.assert_allclose(ends, drawn.sum(axis="columns"))


def test_a_flood_does_not_dwarf_a_call_and_parts_keep_their_looks(run):
    flooded = simulate(phone(8e6))
    figure = figures.delay_parts(flooded)
    np.testing.assert_allclose(bars(figure).sum(axis="columns"), 100)
    call_ms, flood_ms = 1e3 * flooded.flows["delay_mean_s"]
    assert (texts(figure)[0], texts(figure)[2]) == (f"{call_ms:.3g} ms", f"≥{flood_ms:.0f} ms")
    fewer, more = (
        {own.get_label(): (own[0].get_facecolor(), own[0].get_hatch()) for own in each.axes[0].containers}
        for each in (figure, figures.delay_parts(run))
    )
    assert fewer.items() < more.items()


def test_a_study_has_bars_for_each_point():
    results = sweep(phone(1e6) | {"duration_s": 0.1}, {"link.lead_ttis": [0, 2]}, drops=2, jobs=1)
    drawn = bars(
        figure := figures.delay_parts(results, group="phone.call", labels={"link.lead_ttis": "Lead"})
    )
    means = results.select_dtypes("number").groupby("link.lead_ttis").mean()
    for part, name in PART_NAMES.items():
        expected_ms = 1e3 * means[[f"phone.call.delay_{of}_{part}" for of in ("mean", "tail")]].to_numpy()
        np.testing.assert_allclose(drawn.get(name, 0), expected_ms.ravel())
    assert drawn["Processing"].tolist() == pytest.approx([0, 0, 2, 2]) and texts(figure)[-1].startswith(
        "Lead: 2"
    )
    with pytest.raises(InputError, match=r"Did you mean 'phone\.call'"):
        figures.delay_parts(results, group="phone.cal")


def test_only_a_flow_with_a_budget_gets_a_line_in_its_own_colour(run):
    assert not drawn_budgets(figures.delay_distribution(run).axes[0])
    ax = figures.delay_distribution(run, with_budgets=True).axes[0]
    (budget,), (call,) = drawn_budgets(ax), (line for line in ax.get_lines() if line.get_label() == "call")
    assert (set(budget.get_xdata()), budget.get_color()) == ({20}, call.get_color())
    assert ax.get_xlim()[1] > 20


@pytest.mark.parametrize("buffer", [{"limit_bytes": 12_000}, {}])
def test_lost_and_unfinished_frames_never_arrive(buffer):
    headset = {"traffic": {"model": "xr", "rate_bps": 5e6}, "buffer": buffer, "delay_budget_s": 0.02}
    run = simulate(steady_link(4.6e6, headset, duration_s=1, warmup_s=0.05))
    frames = run.messages.query("0.05 <= sent_s <= 0.98")
    assert ("lost" if buffer else "queued") in set(frames["outcome"])
    ax = figures.frame_delay_distribution(run).axes[0]
    (curve,) = (line for line in ax.get_lines() if line.get_drawstyle() == "steps-post")
    delay_ms, shares = curve.get_xydata()[1:].T
    expected = (frames["delay_s"].fillna(np.inf).to_numpy() / 1e-3 > delay_ms[:, None]).mean(axis=1)
    np.testing.assert_allclose(shares, expected)
    assert shares[-1] > 0 and delay_ms[-1] < ax.get_xlim()[1]
    assert np.append(1, shares)[delay_ms.searchsorted(20, "right")] == pytest.approx(1 - run.summary[SHARE])
    assert set(drawn_budgets(ax)[0].get_xdata()) == {20}


def places(figure, which, percent):
    """From 0 to 1 along that axis."""
    ax, column = figure.axes[0], "xy".index(which)
    return (ax.transScale + ax.transLimits).transform(np.c_[percent, percent])[:, column]


def curve_of(*shares):
    return figures.sweep_curve(pd.DataFrame({"k": range(len(shares)), "drop": 0, SHARE: shares}), SHARE)


def test_96_percent_is_told_from_99_beside_a_user_at_20():
    users = [{"traffic": {"model": "xr", "rate_bps": 1e6}, "delay_budget_s": each} for each in (0.002, 0.05)]
    run = simulate(steady_link(1e7, *users, duration_s=0.5))
    assert run.users[SHARE][0] < 0.2 and run.users[SHARE][1] == 1
    for figure, which in [
        (figures.per_user(run, SHARE), "y"),
        (figures.user_distribution(run, SHARE), "x"),
        (curve_of(0.2, 0.96, 0.99, 1), "y"),
    ]:
        steps = np.diff([0, *places(figure, which, [20, 96, 99, 100]), 1])
        assert (steps > [0, 0.15, 0.15, 0.15, 0]).all()
        (line,) = (each for each in figure.axes[0].get_lines() if each.get_label() == "99% in budget")
        assert line.get_xydata()[:, "xy".index(which)].tolist() == pytest.approx([99, 99])


def test_rare_misses_show_but_do_not_fill_the_axis():
    threshold, rare, none = places(curve_of(0.9999, 1), "y", [99, 99.99, 100])
    assert threshold > 0 and 0.05 < none - rare < 0.2


@pytest.mark.filterwarnings("ignore:.*was computed by")
def test_mistakes(run):
    results = sweep(SMALL, {POLICY: ["wnopf"]}, drops=1, jobs=1)
    for draw, message in [
        (lambda: figures.delay_parts(simulate(SMALL)), "has no packets"),
        (lambda: figures.delay_parts(results), "hold no parts"),
        (lambda: figures.delay_parts(run, group="phone"), "group: is for a study"),
        (lambda: figures.delay_parts(load_run(ROOT / "tests/data/stored_run")), "before version 0.2.0"),
        (lambda: figures.delay_parts(load_study(ROOT / "tests/data/stored_study")), "hold no parts"),
        (lambda: figures.frame_delay_distribution(run), "has no frames"),
        (lambda: figures.delay_distribution(results, with_budgets=True), "is for a run"),
    ]:
        with pytest.raises(InputError, match=message):
            draw()
