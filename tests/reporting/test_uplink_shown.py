"""The terminal, a notebook, the figures and the report all show the uplink."""

import inspect
import json
import re

import numpy as np
import pytest
from support import steady_link
from support.random_scenarios import random_scenario
from support.studies import command

import noma_des
from noma_des import InputError, figures, simulate
from noma_des.reporting import run_page

XR = {"name": "video", "traffic": {"model": "xr", "rate_bps": 2e6}}
USERS = [
    {"name": "headset", "flows": [XR, {"name": "pose", "traffic": {"model": "pose"}}]},
    {"name": "pinger", "traffic": {"model": "ping", "interval_s": 0.021}},
    {"name": "player", "traffic": {"model": "gaming"}},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = {"duration_s": 0.3, "cell": {"subbands": 4}, "link": {"tdd_pattern": "DDDDU"}, "users": USERS}
    return simulate(scenario | {"log": {"grants": True}}, tmp_path_factory.mktemp("both"))


def test_the_terminal_and_a_notebook_show_what_sends_in_each_direction(run):
    text = command("analyze", run.folder, "--users").stdout
    down, up = text.split("Uplink: pf-oma")
    assert re.match(r"Downlink: wnopf +cell +headset +pinger \(replies\) +player\n", down)
    assert re.match(r" +cell +headset +pinger\n", up)
    assert f"{run.uplink.summary['throughput_bps'] / 1e6:.4g}" in re.search("Throughput.*", up)[0]
    assert ("SINR" in down, "SINR" in up, "player" in up.partition("In the downlink")[0]) == (
        True,
        True,
        False,
    )
    assert re.findall(r"left\">(\w+link)</th>", run._repr_html_()) == ["Downlink", "Uplink"]

    printed = json.loads(command("analyze", run.folder, "--users", "--json").stdout)
    for own, direction in (printed, run), (printed["uplink"], run.uplink):
        assert own.items() >= direction.summary.items()
        assert [row["flow"] for row in own["flows"]] == direction.flows["flow"].tolist()


def test_an_empty_direction_takes_one_line(tmp_path):
    up = simulate(steady_link(1e6, {"direction": "up"}, duration_s=0.05), tmp_path / "up")
    simulate(steady_link(1e6, {}, duration_s=0.05, uplink={}), tmp_path / "down")
    assert command("analyze", up.folder).stdout.startswith("The downlink carried no traffic.\n\nUplink: ")
    assert command("analyze", tmp_path / "down").stdout.endswith("\nThe uplink carried no traffic.\n")
    with pytest.raises(InputError, match=r"no traffic in the downlink. Draw run\.uplink"):
        figures.rates_over_time(up)


def test_every_figure_of_a_run_draws_the_uplink(run):
    arguments = {"indicator": "mean_power_w", "user": 0}
    for name in set(figures.__all__) - {"style", "sweep_curve", "pooled_distribution", "network_map"}:
        draw = getattr(figures, name)
        wanted = {key: arguments[key] for key in inspect.signature(draw).parameters.keys() & arguments}
        labels = [
            label for ax in draw(run.uplink, **wanted).axes for label in ax.get_legend_handles_labels()[1]
        ]
        assert not any("video" in label for label in labels), name
        assert ("player" in labels) == (name in ("cell_map", "per_user", "user_distribution")), name


def test_pings_are_drawn_as_recorded_and_the_timeline_has_the_request(run):
    pings = run.records("ping")
    drawn = figures.pings_over_time(run).axes[0].get_lines()[0].get_xydata()
    assert drawn == pytest.approx(np.c_[pings["sent_s"], 1e3 * pings["rtt_s"]])

    packet = run.uplink.packets.join(run.uplink.delays).query("user == 1").iloc[1]
    end_s = packet["delivered_s"]
    lanes = figures.user_timeline(run.uplink, 1, start_s=packet["arrival_s"], end_s=end_s).axes[-1]
    assert "Downlink slot" in [label.get_text() for label in lanes.get_yticklabels()]
    (lane,) = (patch.get_data() for patch in lanes.patches if patch.get_gid() == "Waits on its request")
    assert 0.001 * np.sum(lane.values > lane.baseline) == pytest.approx(packet["request_s"])
    assert packet["request_s"] > 0


def test_the_report_has_both_directions(run, monkeypatch):
    monkeypatch.setattr(run_page, "picture", lambda figure, *_: figure)  # rendering takes most of the time
    sections = {each.title: each for each in run_page.run_page(run, "both").sections}
    assert {"Pings", "Downlink: delay", "Uplink: delay", "Uplink: power and interference"} <= sections.keys()
    assert (
        f"took {1e3 * run.uplink.summary['rate_latency_mean_s']:.4g} ms"
        in sections["Uplink: rate latency"].text
    )
    assert [row[1] for row in sections["Uplink: flows"].tables[0].rows] == ["pose", "flow 0"]


@pytest.mark.filterwarnings("error", "ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("seed", [15, 16, 18, 19])
def test_any_mixture_can_be_told(seed):
    run = noma_des.simulate(random_scenario(seed, with_uplink=True))
    texts = [run._repr_html_(), *map(run.why, range(len(run.users)))]
    texts += [each.why(packet=len(each.packets) // 2) for each in (run, run.uplink) if len(each.packets)]
    assert not re.search(r"\bnan\b|\binf\b|-0 ms", " ".join(texts))
