"""What a report holds, and what it never overwrites."""

import re

import numpy as np
import pandas as pd
import pytest
from markupsafe import escape
from support import steady_link
from support.studies import POLICY, SMALL, command

from noma_des import InputError, report, simulate, sweep
from noma_des.reporting import study_page
from noma_des.reporting.page import MOST_ROWS


def headings(path):
    return re.findall("<h2>(.*)</h2>", path.read_text("utf-8"))


@pytest.fixture
def folder(tmp_path):
    simulate(SMALL | {"channel": {"replay": np.ones((10, 3, 4))}}, tmp_path)
    return tmp_path


def test_it_shows_only_what_applies_and_replaces_only_itself(folder):
    assert command("report", folder).stdout == f"{folder / 'report.html'}\n"
    first = (path := folder / "report.html").read_bytes()
    assert headings(path) == ["Indicators", "Cell and subbands", "Rates", "Users", "Scenario and versions"]
    assert b"Where each user starts" not in first
    assert report(folder).read_bytes() == first
    for mine in (first.replace(b"Indicators", b"My notes"), b"mine"):
        path.write_bytes(mine)
        with pytest.raises(InputError, match="never overwritten"):
            report(folder)
        assert path.read_bytes() == mine


def test_a_killed_run_says_so(tmp_path):
    simulate(SMALL | {"duration_s": 3}, tmp_path)
    log = (tmp_path / "events.jsonl").read_bytes()
    (tmp_path / "events.jsonl").write_bytes(log[: len(log) * 2 // 3])
    assert "This run is incomplete" in report(tmp_path).read_text("utf-8")


def table(path, first_heading):
    """The rows of text of the first table whose first column has this heading."""
    text = path.read_text("utf-8").split(f'<thead><tr><th class="text">{first_heading}</th>')[1]
    rows = text.split("</table>")[0].split("<tr>")[1:]
    return [re.findall("<t[hd][^>]*>([^<]*)", row) for row in rows]


def test_traffic_leads_with_delay_and_shows_each_flow_and_its_lower_bounds(tmp_path):
    flood = {"model": "cbr", "rate_bps": 1e7}
    flows = [
        {"name": "call", "traffic": {"model": "voip"}, "priority": 1},
        {"name": "flood", "traffic": flood},
    ]
    run = simulate(steady_link(1e6, {"name": "a", "flows": flows}, duration_s=0.3), tmp_path)
    path = report(tmp_path)
    assert headings(path)[:5] == [
        "In short",
        "Indicators",
        "Delay",
        "The worst user",
        "Quality of experience",
    ]
    _, topic, (name, _, call, flood), *_ = table(path, "")
    assert (topic, name[:11]) == (["Delay"], "Delay, mean")
    assert float(call) == pytest.approx(1e3 * run.flows["delay_mean_s"][0], rel=1e-3)
    assert flood.startswith("≥")
    assert "Flows" in headings(path)
    assert all(escape(warning) in path.read_text("utf-8") for warning in run.warnings) and run.warnings


def test_of_a_crowd_the_worst_served_are_listed(tmp_path):
    users = [{"arrivals": {"per_s": 3000}, "traffic": {"model": "file", "file_bytes": 2000}}]
    run = simulate(SMALL | {"duration_s": 0.1, "users": users}, tmp_path)
    assert len(run.users) > MOST_ROWS
    worst_s = run.users[["delay_p99_s", "oldest_queued_s"]].max(axis=1)
    listed = [int(row[0]) for row in table(report(tmp_path), "User")]
    assert worst_s[listed].tolist() == worst_s.nlargest(len(listed)).tolist()


def test_a_network_has_a_row_for_each_cell(tmp_path):
    settings = {"preset": "3gpp-umi", "network": {"sites": 1}, "users": [{"count": 9}], "duration_s": 0.01}
    run = simulate(settings, tmp_path)
    path = report(tmp_path)
    assert "Network and cells" in headings(path)
    throughputs = [float(row[2]) for row in table(path, "Cell")]
    assert throughputs == pytest.approx(list(run.cells["throughput_bps"] / 1e6), rel=1e-3)


@pytest.mark.parametrize(
    "group", [{"arrivals": {"per_s": 1e-6}, "traffic": {"model": "file"}}, {"traffic": {"start_s": 99}}]
)
def test_a_run_to_which_nobody_came(tmp_path, group):
    simulate(SMALL | {"users": [group]}, tmp_path)
    assert "No user was present" in report(tmp_path).read_text("utf-8")


def test_what_is_no_run_or_study(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        report(tmp_path / "missing")
    with pytest.raises(InputError, match="Give a folder that a run wrote"):
        report(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_study_that_varies_nothing(tmp_path):
    sweep(SMALL, drops=1, out=tmp_path)
    assert "<h3>Means over 1 drop</h3>" in report(tmp_path).read_text("utf-8")
    assert "Means over 1 drop\n" in command("analyze", tmp_path).stdout


def test_a_large_study_is_thinned_to_what_figures_can_show():
    axes = {"a": range(200), "b": range(5), POLICY: ["wopf", "wnopf"], "drop": [0]}
    results = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    panels = study_page.panels(results.assign(jain=1.0))
    assert [panel.fixed for panel in panels] == ["b = 0", "b = 1", "b = 2"]
    for _, rows in panels:
        assert (rows["a"].min(), rows["a"].max(), len(rows)) == (0, 199, 2 * study_page.MOST_NUMBERS)
