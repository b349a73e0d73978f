"""Each part of the longest scripts runs, in a shortened form."""

import functools
import importlib
import sys

import pytest
from support import ROOT

import noma_des

sys.path.append(str(ROOT / "scenarios"))


def briefly(study, scenario, *arguments, **options):
    scenario = noma_des.load_scenario(scenario, {"duration_s": 0.06, "warmup_s": 0})
    options |= {"between": (2, 4)} if "between" in options else {}
    return study(scenario, *arguments, **options | {"drops": 2, "jobs": 1})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("script", "part", "printed"),
    [
        ("latency", "load", "Buffer needed"),
        ("latency", "xr_capacity", "on-time without NOMA"),
        ("latency", "call_beside_download", "CoDel"),
        ("latency", "files", "wopf"),
        ("latency", "video", "less pf-noma"),
        ("latency", "slow_neighbours", "j-wnopf"),
        ("impairments", "weakest_users", "With its floor"),
        ("on_time", "macro_cell", "the best rival"),
        ("on_time", "other_cells", "Three sectors"),
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_a_part_prints_its_table(script, part, printed, tmp_path, monkeypatch, capsys):
    for study in ("sweep", "capacity"):
        monkeypatch.setitem(vars(noma_des), study, functools.partial(briefly, getattr(noma_des, study)))
    monkeypatch.setattr("latency.POLICIES", ["pf-noma", "on-time"])
    monkeypatch.setattr("on_time.RIVALS", ["m-lwdf"])
    experiment = importlib.import_module("toolkit.experiment").Experiment(tmp_path, 2, 1)
    getattr(importlib.import_module(script), part)(experiment)
    assert printed in capsys.readouterr().out
