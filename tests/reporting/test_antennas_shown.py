"""What tables, figures, sentences and studies say of a run with antennas."""

import json
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import noma_des
from noma_des import figures
from noma_des.cli.runs import analyze
from noma_des.gym import NomaSchedulerEnv
from noma_des.presentation.beams import NOTES, USE_WITH_BEAMS
from noma_des.presentation.causes import CAUSES, advice
from noma_des.presentation.overview import overview
from noma_des.reporting import run_page
from noma_des.studies import PAPERS_POLICIES
from noma_des.studies.statistics.cautions import overloaded_points

ONE_CELL = {"preset": "3gpp-dense-urban", "network": {"sites": 1, "sectors": 1}, "duration_s": 0.02}
TWO_PORTS = ONE_CELL | {
    "network": {"sites": 1},
    "antennas": {"rows": 1, "columns": 2, "polarisations": 1, "receive": 2, "knowledge": "reciprocity"},
    "scheduler": {"policy": "pf-noma"},
    "log": {"grants": True},
    "users": [{"per_cell": 9}, {"per_cell": 1, "direction": "up"}],
}
BEAM = ["tti", "cell", "subband", "beam"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return noma_des.simulate(TWO_PORTS, tmp_path_factory.mktemp("antennas") / "run")


def test_grants_have_beams_only_in_a_downlink_with_antennas(run):
    pd.testing.assert_frame_equal(noma_des.load_run(run.folder).grants, noma_des.simulate(TWO_PORTS).grants)
    assert set(run.grants["beam"]) == {0, 1}
    np.testing.assert_allclose(run.grants.groupby(BEAM)["power_share"].sum(), 1)
    assert len(run.uplink.grants)
    assert "beam" not in run.uplink.grants
    assert "beam" not in noma_des.simulate({"duration_s": 0.002}).grants


def test_a_run_is_stored_in_format_3_and_claims_no_other_fading(tmp_path):
    stored = noma_des.simulate(ONE_CELL, tmp_path / "run")
    with (stored.folder / "events.jsonl").open() as log:
        assert json.loads(log.readline())["format"] == 3
    assert "fading" not in stored.scenario["channel"]
    assert noma_des.simulate(stored.folder / "scenario.toml").summary == stored.summary


def test_only_users_of_one_beam_are_drawn_as_sharing(run):
    sizes = run.grants.groupby(BEAM).size()
    tti, cell = next(
        place
        for place, own in sizes.groupby(["tti", "cell"])
        if own.max() == 2 and (own == 1).groupby("subband").sum().max() == 2
    )
    (ax,) = figures.subband_sharing(run, tti=int(tti), cell=int(cell)).axes
    drawn = {line.get_label(): np.rint(line.get_xdata()).tolist() for line in ax.lines}
    own = sizes.loc[tti, cell].droplevel("beam")
    pairs = own.index[own == 2].tolist()
    assert drawn == {"strongest": pairs, "weaker": pairs, "alone on a beam": own.index[own == 1].tolist()}
    assert len(ax.collections[0].get_segments()) == len(pairs)


def test_the_report_names_the_array_and_counts_beams(run, monkeypatch):
    captions = []
    monkeypatch.setattr(run_page, "picture", lambda _, caption, *__: captions.append(caption))
    page = run_page.run_page(run, "run")
    assert re.search(r"2 antenna ports a cell \(1 . 2 . 1, reciprocity\), 2 antennas a user", page.subtitle)
    last = run.grants[run.grants["tti"] == 19]
    users = Counter(zip(last["cell"], last["subband"], last["beam"], strict=True))
    each, shared = len(users) / len({beam[:2] for beam in users}), sum(n > 1 for n in users.values())
    assert shared
    assert each > 1
    (caption,) = (text for text in captions if "each beam" in text)
    assert f"{each:.1f} beams on average, and NOMA shared {shared} of the {len(users)} beams" in caption
    for note in NOTES.values():
        noted = [part.title for part in page.sections if any(note in table.note for table in part.tables)]
        assert noted
        assert all(title.startswith("Downlink") for title in noted)


def test_use_and_mean_sinr_say_what_they_leave_out(run, capsys):
    shown = overview(run)
    assert shown.rows["cell_use"][0].endswith("[1]")
    assert f"[1] {USE_WITH_BEAMS}" in shown.notes
    analyze(run.folder, by_user=True, by_cell=True)
    downlink, uplink = capsys.readouterr().out.split("Uplink:")
    assert [downlink.count(note) for note in NOTES.values()] == [2, 1]
    assert "beam" not in uplink
    assert "of one port" in figures.per_user(run, "mean_snr_db").axes[0].get_ylabel()
    assert "port" not in figures.per_user(run.uplink, "mean_snr_db").axes[0].get_ylabel()


def test_why_calls_no_user_too_weak_whom_a_beam_can_serve():
    """32 ports and 4 antennas gain 21 dB at most, and the lowest rate needs -2 dB."""

    def told_at(sinr_db):
        scenario = ONE_CELL | {"users": [{"count": 1, "traffic": {"model": "cbr", "rate_bps": 1e6}}]}
        power_dbm = 41 + sinr_db - noma_des.geometry(scenario)["sinr_db"][0]
        weak = noma_des.simulate(scenario | {"cell": {"power_dbm": power_dbm}})
        return weak.rates.to_numpy().any(), " ".join(advice(weak.indicators, CAUSES["scheduler_s"], 0))

    is_served, text = told_at(-8)
    assert is_served
    assert "-8.0 dB before the gain of its beams" in text
    assert "no policy can serve it" not in text
    is_served, text = told_at(-35)
    assert not is_served
    assert "no policy can serve it" in text


@pytest.mark.usefixtures("without_workers")
def test_busy_subbands_and_drops_are_no_proof_of_overload():
    """Buffers of one packet overflow. Yet the cell is not full, since it carries more for more users."""
    bursty = {"traffic": {"model": "poisson", "rate_bps": 2e6}, "buffer": {"limit_packets": 1}}
    scenario = ONE_CELL | {"duration_s": 0.2, "cell": {"subbands": 1}, "users": [bursty]}
    with pytest.warns(RuntimeWarning):
        results = noma_des.sweep(scenario, {"users.0.count": [30, 45]}, drops=4, jobs=1)
    fewer, more = (own for _, own in results.groupby("users.0.count"))
    assert more["throughput_bps"].mean() > 1.1 * fewer["throughput_bps"].mean()
    assert overloaded_points(fewer.drop(columns="user_rates_bps"))  # which no longer tells of the beams
    assert not overloaded_points(fewer)
    text = noma_des.table(fewer, ["cell_use"])
    assert "That may be overload" in text
    assert USE_WITH_BEAMS.removesuffix("100% need not be a full cell.") in text


@pytest.mark.usefixtures("without_workers")
@pytest.mark.filterwarnings("ignore:.*Starvation")
def test_compare_runs_its_default_policies_and_stores_format_3(tmp_path):
    results = noma_des.compare(ONE_CELL | {"users": [{"count": 3}]}, drops=1, out=tmp_path / "study")
    assert tuple(results["scheduler.policy"]) == PAPERS_POLICIES
    assert (results["throughput_bps"] > 0).all()
    assert json.loads((tmp_path / "study/study.json").read_text())["format"] == 3
    assert "even one beam" in noma_des.table(noma_des.load_study(tmp_path / "study"), ["cell_use"])


@pytest.mark.usefixtures("without_workers")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_capacity_searches_users_per_cell():
    """The offered load is 12 Mbit/s for each user of three cells."""
    group = {"per_cell": 1, "traffic": {"model": "cbr", "rate_bps": 12e6}}
    scenario = ONE_CELL | {"network": {"sites": 1}, "users": [group]}
    found = noma_des.capacity(scenario, "users.0.per_cell", at_most={"offered_bps": 3.5 * 36e6}, drops=1)
    assert found["value"].tolist() == [3]


def test_an_agents_priorities_choose_the_beams():
    env = NomaSchedulerEnv(ONE_CELL | {"antennas": {"max_beam_owners": 1}, "users": [{"count": 3}]})
    for favoured in np.eye(3):
        env.reset(options={"drop": 0})
        delivered_bps = sum(env.step(favoured)[-1]["delivered_bps"] for _ in range(19))
        assert delivered_bps.argmax() == favoured.argmax()
    with pytest.raises(noma_des.InputError, match=r"shares, which do not work with \[antennas\]"):
        env.simulation.step(np.full((3, 13), 0.25))
