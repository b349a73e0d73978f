"""A run in each format, and what it read as when it was stored. Never write these anew.

That of format 2 is a small network, whose log has every kind of event of its time. Format 3 has two: a 5G
cell with an uplink, RLC, DRX, queue managers and a slice, and a network with antennas.
"""

import functools
import json
import shutil

import pytest
from releases.corrected import still_right
from support import ROOT

import noma_des

DATA = ROOT / "tests/data"
RUNS = "stored_run", "stored_run_2", "stored_run_3", "stored_run_3_antennas"
AS_FIRST_READ = {run: json.loads((DATA / f"{run}.json").read_text()) for run in RUNS}
AS_FIRST_READ["stored_run_3/uplink"] = AS_FIRST_READ["stored_run_3"].pop("uplink")


@functools.cache
def opened(name):
    folder, _, uplink = name.partition("/")
    return opened(folder).uplink if uplink else noma_des.load_run(DATA / folder)


@pytest.mark.parametrize("run", AS_FIRST_READ)
def test_its_summary(run):
    summary, expected = opened(run).summary, still_right(run, AS_FIRST_READ[run]["summary"])
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("run", "name"), [(run, name) for run, read in AS_FIRST_READ.items() for name in read["tables"]]
)
def test_its_tables(run, name):
    expected = AS_FIRST_READ[run]["tables"][name]
    table = getattr(opened(run), name)[expected["columns"]]
    rows = json.loads(table.to_json(orient="values", double_precision=15))
    assert table.index.tolist() == expected["index"]
    places = {f"{name}.{column}": place for place, column in enumerate(expected["columns"])}
    for column, place in still_right(run, places).items():
        assert [row[place] for row in rows] == pytest.approx([row[place] for row in expected["data"]]), column


def test_format_1_still_reports_and_its_scenario_still_runs(tmp_path):
    folder = shutil.copytree(DATA / "stored_run", tmp_path / "run")
    assert "Quality of experience" in noma_des.report(folder).read_text("utf-8")
    assert noma_des.simulate(folder / "scenario.toml").rates.shape == (40, 5)


def test_the_scenario_of_format_2_still_brings_the_same_users():
    stored = DATA / "stored_run_2"
    again, first = noma_des.simulate(stored / "scenario.toml"), noma_des.load_run(stored)
    assert again.users["joined_s"].equals(first.users["joined_s"])
    assert len(again.cells) == 3


@pytest.mark.filterwarnings("ignore:.*low_s marks from a wait of 0 ms")
def test_the_scenario_of_format_3_still_brings_the_same_packets():
    again, first = noma_des.simulate(DATA / "stored_run_3/scenario.toml"), opened("stored_run_3")
    for ours, theirs, flow in (again, first, "stream"), (again.uplink, first.uplink, "flow 0"):
        arrivals_s = [list(each.packets.query(f"flow == {flow!r}")["arrival_s"]) for each in (ours, theirs)]
        assert arrivals_s[0] == arrivals_s[1] != []


def test_format_3_still_tells_where_the_time_went():
    run = opened("stored_run_3")
    assert "In the downlink: " in run.why() and "In the uplink: " in run.why()
    assert "dropped by the queue's manager" in run.why(packet=run.packets["outcome"].eq("manager").idxmax())


def test_the_scenario_with_antennas_still_places_the_same_users():
    again = noma_des.simulate(DATA / "stored_run_3_antennas/scenario.toml")
    columns, first = ["cell", "x_m", "y_m"], opened("stored_run_3_antennas")
    assert again.users[columns].to_numpy() == pytest.approx(first.users[columns].to_numpy())
    assert again.grants["beam"].max() == 1
