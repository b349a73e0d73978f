"""A run in format 1, and what it read as when it was stored. Never write these anew."""

import json
import shutil

import pytest
from support import ROOT

import noma_des

STORED = ROOT / "tests/data/stored_run"
AS_FIRST_READ = json.loads(STORED.with_suffix(".json").read_text())


def test_its_summary():
    summary, expected = noma_des.load_run(STORED).summary, AS_FIRST_READ["summary"]
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", AS_FIRST_READ["tables"])
def test_its_tables(name):
    expected = AS_FIRST_READ["tables"][name]
    table = getattr(noma_des.load_run(STORED), name)[expected["columns"]]
    rows = json.loads(table.to_json(orient="values", double_precision=15))
    assert (table.index.tolist(), rows) == (
        expected["index"],
        [pytest.approx(row) for row in expected["data"]],
    )


def test_it_still_reports_and_its_scenario_still_runs(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    assert "Quality of experience" in noma_des.report(folder).read_text("utf-8")
    assert noma_des.simulate(folder / "scenario.toml").rates.shape == (40, 5)
