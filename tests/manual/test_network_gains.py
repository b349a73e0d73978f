"""The study of NOMA's gains, on one site."""

import sys

import numpy as np
import pytest
from support import ROOT
from support.scripts import printed_tables

import noma_des

sys.path.append(str(ROOT / "scenarios"))

import network_gains
from toolkit.experiment import Experiment

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.usefixtures("without_workers"),
]
SMALL = network_gains.NETWORK | {"network.sites": 1, "duration_s": 0.02, "warmup_s": 0.01}


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    monkeypatch.setattr(network_gains, "NETWORK", SMALL)
    monkeypatch.setattr(network_gains, "TUNING_DROPS", 1)
    return Experiment(tmp_path, drops=2, jobs=1)


def plain_run(settings):
    return noma_des.simulate(noma_des.load_scenario({}, SMALL | network_gains.ONE_PORT | settings))


def test_the_search_takes_the_best_of_each_step_on_other_drops(experiment, tmp_path):
    steps = [[{"cell.power_dbm": 41}, {"cell.power_dbm": -10}], [{"link.overhead": 0.9}]]
    found = network_gains.best(experiment, "a", network_gains.ONE_PORT, {"cell.power_dbm": 0}, steps)
    assert found == {"cell.power_dbm": 41}
    tried = noma_des.load_study(tmp_path / "studies" / "a-tuning").set_index("variant")["throughput_bps"]
    tuning, reported = (plain_run(seed).summary for seed in ({"seed": network_gains.TUNING_SEED}, {}))
    assert tried["power_dbm 41"] == tuning["throughput_bps"] != reported["throughput_bps"]


def test_its_gains_are_those_of_plain_runs(experiment, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(network_gains, "DOWNLINKS", {"1 port": (network_gains.ONE_PORT, [])})
    monkeypatch.setattr(network_gains, "UPLINKS", {"Uplink": (network_gains.ONE_PORT, [])})
    monkeypatch.setattr(network_gains, "SPLITS", [])
    network_gains.full_buffers(experiment)
    network_gains.files(experiment)
    tables = printed_tables(capsys.readouterr().out)

    def throughput(scheduler):
        return np.mean(
            [plain_run({"scheduler": scheduler, "drop": n}).summary["throughput_bps"] for n in (0, 1)]
        )

    gain = throughput({"policy": "pf-noma", "power": "optimal"}) / throughput({"policy": "pf-oma"}) - 1
    assert tables["1 port: gains"].loc["NOMA", "Mean rate, change (%)"] == pytest.approx(100 * gain, abs=0.05)
    iot_db = tables["Uplink"].filter(like="nterference").iloc[:, 0]
    assert abs(iot_db["NOMA, equal IoT"] - iot_db["OMA"]) < (iot_db["NOMA, equal p0"] - iot_db["OMA"]) / 2
    assert "Files: gains" in tables
    assert (tmp_path / "network-gains.png").exists()
