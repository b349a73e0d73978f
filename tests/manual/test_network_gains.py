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


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # so short a run leaves files queued
@pytest.mark.usefixtures("without_workers")
def test_its_gains_are_those_of_plain_runs(tmp_path, monkeypatch, capsys):
    small = network_gains.NETWORK | {"network": {"sites": 1}, "duration_s": 0.06, "warmup_s": 0.02}
    monkeypatch.setattr(network_gains, "NETWORK", small)
    monkeypatch.setitem(network_gains.LOADS, "Full buffers", {})
    network_gains.study(Experiment(tmp_path, drops=2, jobs=1))
    tables = printed_tables(capsys.readouterr().out)
    mean_mbps = tables["Full buffers, NR's link"].loc["wnopf", "Mean rate (Mbit/s)"]
    gain_percent = tables["Full buffers, NR's link: gains"].loc["wnopf", "Mean rate, change (%)"]

    def throughput(policy):
        settings = small | {"link": network_gains.NR, "scheduler": {"policy": policy}}
        return np.mean([noma_des.simulate(settings | {"drop": n}).summary["throughput_bps"] for n in (0, 1)])

    assert mean_mbps == pytest.approx(throughput("wnopf") / 30e6, abs=0.005)
    assert gain_percent == pytest.approx(100 * (throughput("wnopf") / throughput("pf-oma") - 1), abs=0.05)
    assert (tmp_path / "network-gains.png").exists()
