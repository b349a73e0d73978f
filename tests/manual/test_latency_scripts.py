"""Each part of the longest scripts runs, in a shortened form."""

import functools
import importlib
import sys

import pytest
from support import ROOT

import noma_des

sys.path.append(str(ROOT / "scenarios"))

import latency
from on_time import at_targets


def briefly(study, scenario, *arguments, **options):
    smaller = {"network.sites": 1, "duration_s": 0.03} if scenario.network else {}
    scenario = noma_des.load_scenario(scenario, {"duration_s": 0.06, "warmup_s": 0} | smaller)
    options |= {"between": (2, 4)} if "between" in options else {}
    return study(scenario, *arguments, **options | {"drops": 2, "jobs": 1})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("script", "part", "printed"),
    [
        ("latency", "load", "Buffer needed"),
        ("latency", "experience", "less pf-noma"),
        ("latency", "settings", "Configured grant"),
        ("latency", "xr_capacity", "at other BLER targets"),
        ("latency", "xr_without_handovers", "pf-noma, 2"),
        ("latency", "call_beside_download", "CoDel"),
        ("latency", "video", "less pf-noma"),
        ("latency", "slow_neighbours", "j-wnopf"),
        ("impairments", "weakest_users", "With its floor"),
        ("on_time", "real_cell", "the best rival"),
        ("on_time", "network", "the best rival"),
        ("on_time", "ideal_link", "the best rival"),
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_a_part_prints_its_table(script, part, printed, tmp_path, monkeypatch, capsys):
    for study in ("sweep", "capacity"):
        monkeypatch.setitem(vars(noma_des), study, functools.partial(briefly, getattr(noma_des, study)))
    monkeypatch.setattr("latency.POLICIES", ["pf-noma", "on-time"])
    monkeypatch.setattr("latency.IN_A_REAL_CELL", ["pf-noma", "wopf"])
    monkeypatch.setattr("latency.CANDIDATES", dict([*latency.CANDIDATES.items()][:3]))
    monkeypatch.setattr("latency.FOR_XR", ["on-time", "m-lwdf"])
    monkeypatch.setattr("latency.FROZEN_LOADS", {"pf-noma": [2]})
    monkeypatch.setattr("on_time.RIVALS", ["m-lwdf"])
    monkeypatch.setattr("on_time.at_targets", lambda names, *targets: at_targets(names, targets[0]))
    experiment = importlib.import_module("toolkit.experiment").Experiment(tmp_path, 2, 1)
    getattr(importlib.import_module(script), part)(experiment)
    assert printed in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_parts_add_up_to_the_round_trip_and_to_the_frames_delay():
    run = noma_des.simulate(
        noma_des.load_scenario(latency.everyday_cell(), {"duration_s": 0.3, "warmup_s": 0})
    )
    found = latency.parts(run)
    frames = run.messages[run.messages["user"].map(run.users["group"]) == "headsets"]
    assert found["frame_s"] == pytest.approx(frames["delay_s"].mean())
    assert sum(found[f"frame_{part}"] for part in run.delays) == pytest.approx(found["frame_s"])
    assert found["ping_s"] == pytest.approx(run.summary["ping_mean_s"], rel=0.05)  # one may be half way


def test_every_candidate_setting_changes_the_cell():
    cell = latency.everyday_cell()
    changed = [noma_des.load_scenario(cell, changes).to_dict() for changes in latency.CANDIDATES.values()]
    assert [each != cell.to_dict() for each in changed] == [False] + [True] * (len(changed) - 1)
