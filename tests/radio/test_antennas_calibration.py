"""Quick forms of scenarios/antennas.py: closed forms, the channel's statistics and dense urban."""

import sys

import numpy as np
import pytest
from support import ROOT
from support.antennas import Network, users
from support.scripts import printed_tables

import noma_des

sys.path.append(str(ROOT / "scenarios"))

import antennas
from toolkit import channel_statistics, rayleigh
from toolkit.experiment import Experiment


@pytest.mark.parametrize("name", rayleigh.CASES)
def test_rates_on_rayleigh_entries_are_those_of_the_closed_forms(name):
    case = rayleigh.CASES[name]
    bits = rayleigh.sampled_bits(case, 10, 2_000 if case.ports == 32 else 25_000)
    assert bits.std() / np.sqrt(len(bits)) < 0.0035 * bits.mean()
    assert bits.mean() == pytest.approx(rayleigh.expected_bits(case, 10), rel=0.01)


# Those of the full figures, widened for the noise of fewer. In dB or per cent.
TOLERANCES = {"Coupling": 3, "SIR": 1.5, "SINR": 1.5, "Eigenvalue": 0.8, "Best": 0.3}
TOLERANCES |= {"Eigenvalue 3": 1.5, "Eigenvalue 4": 1.5, "ASD": 15, "ZSD": 20, "ASA": 15, "Delay": 25}


@pytest.mark.parametrize("name", antennas.SET_UPS)
def test_the_channels_statistics_are_those_of_others(name):
    """But for the tails, which need more users, and for ZSA, which misses the companies'."""
    gaps = channel_statistics.gaps(antennas.SET_UPS[name], 1, 350 if "indoors" in name else 570)
    for quantity, row in gaps.iloc[:, 1:-1].drop("ZSA (%)", errors="ignore").iterrows():
        tolerance = [value for start, value in TOLERANCES.items() if quantity.startswith(start)][-1]
        assert row.abs().max() < tolerance, quantity


@pytest.mark.parametrize(
    ("environment", "in_sight", "mean", "deviation", "with_shadowing"),
    [
        ("uma", True, -6.955 - 0.0963 * np.log10(6), 0.66, 0.4),
        ("uma", False, -6.28 - 0.204 * np.log10(6), 0.39, 0.4),
        ("umi", True, -7.14 - 0.24 * np.log10(5), 0.38, 0.4),
        ("umi", False, -6.83 - 0.24 * np.log10(5), 0.28 + 0.16 * np.log10(5), 0.7),
    ],
)
def test_delay_spreads_follow_the_standards_table_and_grow_with_the_shadowings_loss(
    environment, in_sight, mean, deviation, with_shadowing
):
    settings = {"network.environment": environment, "network.sites": 7, "network.site_distance_m": 80}
    network = Network(settings | users(0, 200) | {"antennas.columns": 1})
    is_kept = network.in_sight == in_sight
    decades = np.log10(channel_statistics.delay_spreads_ns(network.links[is_kept])) - 9
    assert decades.mean() == pytest.approx(mean, abs=0.1)
    assert decades.std() == pytest.approx(deviation, abs=0.06)
    assert np.corrcoef(decades, network.shadowing_db[is_kept])[0, 1] == pytest.approx(
        with_shadowing, abs=0.12
    )


def test_a_short_run_of_dense_urban_is_within_a_fifth_of_the_companies():
    """It needs all 19 sites, since seven interfere less."""
    summary = noma_des.simulate(antennas.DENSE_URBAN | {"duration_s": 0.16}).summary
    ours = summary["spectral_efficiency"], summary["cell_edge_bps"] / 10e6
    assert ours == pytest.approx(antennas.REFERENCES["type-2"], rel=0.2)


@pytest.mark.usefixtures("without_workers")
def test_better_knowledge_carries_more(tmp_path, monkeypatch, capsys):
    small = antennas.DENSE_URBAN | {"network": {"sites": 1}, "duration_s": 0.16}
    monkeypatch.setattr(antennas, "DENSE_URBAN", small)
    antennas.dense_urban(Experiment(tmp_path, drops=1, jobs=1))
    table = printed_tables(capsys.readouterr().out)["Dense urban"]
    cell, edge = table["Spectral efficiency (bit/s/Hz)"], table["Edge (bit/s/Hz)"]
    assert cell["type-1"] < cell["type-2"] < cell["reciprocity"]
    assert edge["type-2"] == pytest.approx(noma_des.simulate(small).summary["cell_edge_bps"] / 10e6, abs=1e-3)


def test_the_script_prints_its_other_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(antennas, "SAMPLES", 128)
    monkeypatch.setattr(antennas, "USERS_A_BATCH", 10)
    monkeypatch.setattr(antennas, "BATCHES", 1)
    monkeypatch.setattr(rayleigh, "CASES", {"2 x 2": rayleigh.CASES["Both streams of 2 x 2"]})
    for part in antennas.closed_forms, antennas.channel_statistics:
        part(Experiment(tmp_path, drops=2, jobs=1))
    text = capsys.readouterr().out
    assert "5.549" in text and "NaN" not in text  # Telatar's capacity at 10 dB
    assert text.count("Worst") == len(antennas.SET_UPS)
