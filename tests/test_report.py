"""What a report holds, and what it never overwrites."""

import re

import numpy as np
import pandas as pd
import pytest
from study_support import POLICY, SMALL, command

from noma_des import InputError, report, simulate, sweep
from noma_des.reporting import selection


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
    panels = selection.panels(results.assign(jain=1.0))
    assert [panel.fixed for panel in panels] == ["b = 0", "b = 1", "b = 2"]
    for _, rows in panels:
        assert (rows["a"].min(), rows["a"].max(), len(rows)) == (0, 199, 2 * selection.MOST_NUMBERS)
