"""A user's timeline shows what the run's tables hold."""

import numpy as np
import pytest
from support import ROOT, steady_link
from support.studies import SMALL

from noma_des import InputError, figures, load_run, simulate

SLEEPER = {
    "count": 2,
    "traffic": {"model": "poisson", "rate_bps": 5e5},
    "delay_budget_s": 0.02,
    "drx": {"cycle_s": 0.02, "on_s": 0.005, "inactivity_s": 0, "offset_s": 0},
}
LINK = {"preset": "nr", "tdd_pattern": "DDDU", "fixed_error_rate": 0.3}
SCENARIO = {"duration_s": 1.2, "cell": {"subbands": 4}, "link": LINK, "users": [SLEEPER]}


@pytest.fixture(scope="module")
def run():
    return simulate(SCENARIO | {"log": {"grants": True}})


def panels(figure):
    return {ax.get_ylabel().split("\n")[0].rstrip(","): ax for ax in figure.axes[:-1]}


def stairs(ax):
    return ax.patches[0].get_data()


def lanes(figure):
    """The share of each step's TTIs."""
    found = {each.get_gid(): each.get_data() for each in figure.axes[-1].patches if each.get_gid()}
    return {name: (values - floor) / 0.8 for name, (values, _, floor) in found.items()}


def points(ax, label):
    (line,) = (each for each in ax.get_lines() if each.get_label().startswith(label))
    return line.get_xydata()


def test_a_window_shows_each_tti(run):
    figure, ttis = figures.user_timeline(run, 1, start_s=0.3, end_s=0.7), np.arange(300, 700)
    drawn, blocks = panels(figure), run.blocks.query("user == 1 and 300 <= tti < 700")
    packets = run.packets.query("user == 1 and 0.3 <= arrival_s < 0.7")
    assert {ax.get_xlim() for ax in figure.axes} == {(0.3, 0.7)}
    np.testing.assert_allclose(
        points(drawn["Packet delay"], "delivered"), packets[["arrival_s", "delay_s"]] * [1, 1e3]
    )
    np.testing.assert_allclose(stairs(drawn["Queue"]).values, run.queues[1][ttis] / 1e3)
    np.testing.assert_allclose(stairs(drawn["Delivered"]).values, run.rates[1][ttis] / 1e6)
    subbands = run.grants.query("user == 1")["tti"].value_counts()
    np.testing.assert_allclose(stairs(drawn["Subbands"]).values[blocks["tti"] - 300], subbands[blocks["tti"]])
    expected = np.c_[(blocks["tti"] + 0.5) / 1e3, blocks["sinr_db"]]
    np.testing.assert_allclose(points(drawn["SINR"], "SINR of a block"), expected)

    marked = {name: set(ttis[shares > 0.5]) for name, shares in lanes(figure).items()}
    for name, rows in {
        "New data": "attempt == 1",
        "Repeat": "attempt > 1",
        "Failed": "outcome != 'decoded'",
    }.items():
        assert marked[name] == set(blocks.query(rows)["tti"]) != set()
    assert marked["Uplink slot"] == set(ttis[ttis % 4 == 3])
    assert marked["Asleep"] == set(ttis[ttis % 20 >= 5]) - marked["Repeat"]


def test_a_long_run_keeps_its_peaks_and_needs_no_grants(run):
    figure = figures.user_timeline(simulate(SCENARIO), 1)
    drawn, by_step = panels(figure), np.arange(1200) // 5
    assert list(drawn) == ["Packet delay", "Queue", "SINR", "Delivered"]
    assert figure.axes[-1].get_xlabel() == "Time (s), in steps of 5 TTIs"
    np.testing.assert_allclose(stairs(drawn["Queue"]).values, run.queues[1].groupby(by_step).max() / 1e3)
    np.testing.assert_allclose(stairs(drawn["Delivered"]).values, run.rates[1].groupby(by_step).mean() / 1e6)
    packets = run.packets.query("user == 1").dropna()
    longest_s = packets["delay_s"].groupby(packets["arrival_s"] // 0.005).max()
    np.testing.assert_allclose(points(drawn["Packet delay"], "delivered")[:, 1], 1e3 * longest_s)
    (sinr,) = drawn["SINR"].get_lines()
    np.testing.assert_allclose(sinr.get_xydata(), run.positions.query("user == 1")[["time_s", "mean_snr_db"]])
    repeats = run.blocks.query("user == 1 and attempt > 1")["tti"]
    np.testing.assert_allclose(
        lanes(figure)["Repeat"], np.bincount(repeats // 5, minlength=240) / 5, atol=1e-9
    )


def test_what_was_not_delivered_stands_at_its_age():
    flood = {"traffic": {"model": "cbr", "rate_bps": 3e6}, "buffer": {"deadline_s": 0.03}}
    run = simulate(steady_link(1e6, flood, duration_s=0.1))
    ax, packets = figures.user_timeline(run, 0).axes[0], run.packets
    for label, outcome in ("dropped", "expired"), ("still queued", "queued"):
        own = packets[packets["outcome"] == outcome]
        np.testing.assert_allclose(
            points(ax, label)[:, 1], 1e3 * (own["ended_s"].fillna(0.1) - own["arrival_s"])
        )


def test_a_visitor_is_not_shown_what_others_got_in_its_seat():
    users = [{"arrivals": {"per_s": 100}, "traffic": {"model": "file", "file_bytes": 5000}}]
    run = simulate(steady_link(1e7, *users, duration_s=0.3))
    joined_s, left_s = run.users.loc[5, ["joined_s", "left_s"]]
    rates_mbps, edges_s, _ = stairs(panels(figures.user_timeline(run, 5, start_s=0, end_s=9))["Delivered"])
    assert edges_s[[0, -1]] == pytest.approx([joined_s, left_s], abs=1e-3)
    assert rates_mbps.sum() * 1e3 / 8 == pytest.approx(5000)


def test_a_full_buffer_in_a_network_has_handovers_and_no_queue():
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "preparation_s": 0, "measurement_period_s": 0.01}
    users = [{"count": 20, "mobility": {"speed_kmh": 300}}]
    settings = {"network": {"sites": 1}, "cell": {"subbands": 2}, "handover": handover, "users": users}
    run = simulate({"preset": "3gpp-umi", "duration_s": 0.3} | settings)
    user = run.handovers["user"][0]
    figure, own = figures.user_timeline(run, user), run.handovers[run.handovers["user"] == user]
    assert list(panels(figure)) == ["SINR", "Delivered"]
    assert [line[0, 0] for line in figure.axes[0].collections[0].get_segments()] == own["time_s"].tolist()
    assert figure.axes[0].texts[0].get_text() == f"to cell {own['to_cell'].iloc[0]}"
    is_away = lanes(figure)["Handover"] > 0.5
    assert is_away.sum() == round(1e3 * np.minimum(own["interruption_s"], 0.3 - own["time_s"]).sum())
    assert not run.rates[user][is_away].any()


@pytest.mark.parametrize("name", ["stored_run", "stored_run_2"])
def test_an_earlier_log_claims_no_more_than_it_knows(name, tmp_path):
    run = load_run(ROOT / "tests/data" / name)
    drawn = lanes(figures.user_timeline(run, 1, tmp_path / "a.svg"))
    assert not drawn.keys() & {"New data", "Failed", "Repeat"}
    np.testing.assert_allclose(drawn["Data decoded"], run.rates[1] > 0, atol=1e-9)


def test_mistakes():
    run = simulate(SMALL)
    for user, options, message in [
        (len(run.users), {}, f"from 0 to {len(run.users) - 1}"),
        (-1, {}, "has no user -1"),
        ("phones", {}, "has no user 'phones'"),
        (0.5, {}, "has no user 0.5"),
        (0, {"start_s": 9}, "nothing to draw. User 0 is there from 0 to"),
        (0, {"start_s": 0.002, "end_s": 0.001}, "after start_s"),
        (0, {"end_s": "1 s"}, "Give seconds"),
        (0, {"width_in": 0}, "Give inches"),
    ]:
        with pytest.raises(InputError, match=message):
            figures.user_timeline(run, user, **options)
