"""Opening and locking a study's folder, whatever has become of it."""

import errno
import json
import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT
from support.studies import ONCE, SMALL, command, strict_json, warnings_of

from noma_des import (
    InputError,
    intervals,
    load_scenario,
    load_study,
    pooled,
    report,
    simulate,
    sweep,
    user_results,
)
from noma_des.reporting import study_page
from noma_des.studies.statistics.results import rows_with_beams
from noma_des.studies.storage import writing

# Written by the first version. Never write it anew: every later version must open it.
STORED = ROOT / "tests/data/stored_study"
pytestmark = pytest.mark.filterwarnings("ignore:.*by noma_des 0.1.0")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "study")


def test_the_first_versions_study_opens_whole(folder):
    results, written = load_study(folder), pd.read_csv(folder / "results.csv")
    assert len(written) == 8
    pd.testing.assert_frame_equal(results[written.columns], written, rtol=1e-12)
    assert list(results["user_rates_bps"].map(sum)) == pytest.approx(list(written["throughput_bps"]))
    for point in folder.glob("points/*.toml"):
        assert simulate(point).summary["complete"]


@pytest.mark.parametrize("use", [load_study, report, lambda folder: sweep(SMALL, out=folder)])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1,\n "scenario"', '"format": 99,\n "other"', "Upgrade noma_des"),
        ('"noma_des"', '"another"', "not ours"),
        ('"points": [', '"points": ', "damaged"),
        ('"scheduler.policy": "wnopf"', '"policy": "wnopf"', "damaged"),
        ('"name": "wnopf', '"name": "../wnopf', "damaged"),
    ],
)
def test_a_damaged_foreign_or_newer_study_is_refused_and_left_alone(old, new, message, use, folder):
    (folder / "study.json").write_text((STORED / "study.json").read_text().replace(old, new))
    before = {path: path.read_bytes() for path in folder.glob("[!.]*.*")}
    with pytest.raises(InputError, match=message):
        use(folder)
    assert {path: path.read_bytes() for path in folder.glob("[!.]*.*")} == before


def test_other_things_are_not_taken_for_a_study(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="something other than a study"):
        sweep(SMALL, out=tmp_path)
    with pytest.raises(InputError, match="cannot write in"):
        sweep(SMALL, out=tmp_path / "results.csv")
    with pytest.raises(InputError, match="Give a folder that sweep or compare wrote"):
        load_study(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("line", [b'{"point": "wn', b"\0\xff" * 9, b'{"point": "wnopf_2", "drop": 1}'])
def test_a_damaged_run_counts_as_missing(line, folder):
    lines = (folder / "runs.jsonl").read_bytes().splitlines()
    (folder / "runs.jsonl").write_bytes(b"\n".join([*lines[:2], line, *lines[3:]]))
    with pytest.warns(RuntimeWarning, match="1 of its 8 runs are missing"):
        assert len(load_study(folder)) == 7


def test_a_study_with_no_run_yet(folder):
    (folder / "runs.jsonl").unlink()
    assert "No run has finished" in command("analyze", folder).stdout
    assert "No run has finished" in report(folder).read_text("utf-8")
    answer = strict_json(command("analyze", folder, "--json").stdout)
    assert (answer["complete"], answer["intervals"]) == (False, [])


def entries(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from entries(value[key])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=30)
@given(st.data())
def test_any_wrong_value_gives_results_or_a_clear_error(tmp_path, data):
    manifest = json.loads((STORED / "study.json").read_text())
    runs = [json.loads(line) for line in (STORED / "runs.jsonl").read_text().splitlines()]
    part = data.draw(st.sampled_from([manifest["vary"], manifest["points"], runs[0]]))
    table, key = data.draw(st.sampled_from(list(entries(part))))
    table[key] = data.draw(st.sampled_from([None, -1, 0, 1e308, 2**70, True, "", "x", [], [1], {}, ...]))
    if table[key] is ...:
        del table[key]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    (tmp_path / "runs.jsonl").write_text("\n".join(map(json.dumps, runs)))
    try:
        assert command("analyze", tmp_path).exit_code == 0
    except InputError as error:
        assert "study.json: is damaged" in str(error)


def test_nothing_in_a_folder_or_named_in_it_is_run(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(
        study_page, "_is_worth_drawing", lambda _, name: name == "throughput_bps"
    )  # one will do
    simulate(SMALL, run := tmp_path / "run")
    for home in (folder, run):
        for name in ("wnopf.py", "conftest.py", "page.html.jinja"):
            (home / name).write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
        for path in [*home.rglob("*.toml"), *home.glob("study.json"), *home.glob("events.jsonl")]:
            path.write_text(path.read_text().replace('"wnopf"', '"wnopf.py:policy"'))
        monkeypatch.chdir(home)
        assert "wnopf.py:policy" in command("analyze", home).stdout
        assert "wnopf.py:policy" in report(home).read_text("utf-8")
    assert "wnopf.py:policy" in set(load_study(folder)["scheduler.policy"])
    with pytest.raises(InputError, match="holds another study"):
        sweep(SMALL, out=folder)
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_study_of_format_2_opens_whole():
    stored = STORED.with_name("stored_study_2")  # never write this one anew either
    results, written = load_study(stored), pd.read_csv(stored / "results.csv")
    pd.testing.assert_frame_equal(results[written.columns], written, rtol=1e-12)
    assert written["outage"].notna().sum() == 4
    longest_s = pooled(results, "delay_s", [1], group="phones.call").set_index("variant")["value"]
    assert dict(longest_s) == pytest.approx(dict(written.groupby("variant")["phones.call.delay_max_s"].max()))
    sums = user_results(results).groupby(["variant", "drop"])["mean_rate_bps"].sum()
    assert list(sums) == pytest.approx(list(written["throughput_bps"]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_study_of_format_3_with_antennas_opens_whole():
    stored = STORED.with_name("stored_study_3_antennas")  # nor this one
    results, written = load_study(stored), pd.read_csv(stored / "results.csv")
    pd.testing.assert_frame_equal(results[written.columns], written, rtol=1e-12)
    assert list(written["overloaded"]) == [False, True] and list(written["beams"]) == [2, 2]
    assert rows_with_beams(results).all()
    for quantity, part, column in (
        ("message_delay_s", "phones.video", "phones.video.message_delay_mean_s"),
        ("uplink.delay_s", "phones.pose", "uplink.phones.pose.delay_mean_s"),
    ):
        least_s, most_s = (pooled(results, quantity, [share], group=part)["value"] for share in (0, 1))
        assert written[column].between(least_s, most_s).all()
    sums = user_results(results).groupby("users.bulk.traffic.rate_bps")["mean_rate_bps"].sum()
    assert list(sums) == pytest.approx(list(written["throughput_bps"]))
    by_number = intervals(results, "throughput_bps", baseline={"users.1.traffic.rate_bps": 1e6})
    assert by_number["mean"].item() == pytest.approx(written["throughput_bps"].diff().iloc[1])
    assert "has waited" in command("analyze", stored).stderr


def test_format_1_has_its_users_rates_to_pool_and_says_what_it_lacks():
    results = load_study(STORED)
    users = user_results(results).query("group == 'calls'")
    medians = users.groupby(["scheduler.policy", "users.0.count"])["mean_rate_bps"].median()
    assert list(pooled(results, "user_rate_bps", [0.5], group="calls")["value"]) == pytest.approx(
        list(medians)
    )
    with pytest.raises(InputError, match="format 1 kept only"):
        pooled(results, "delay_s")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "no locks here")

    def intrude(*_):
        with pytest.raises(InputError, match=r"in use.*delete"):
            sweep(SMALL, out=tmp_path, **ONCE)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert len(sweep(SMALL, out=tmp_path, progress=intrude, **ONCE)) == 1
    assert len(sweep(SMALL, out=tmp_path, drops=2, jobs=1)) == 2


def test_only_a_full_disk_needs_room(tmp_path):
    (tmp_path / "runs.jsonl").mkdir()
    with pytest.raises(OSError, match="Mend that"):
        writing.append(tmp_path, [])


def test_a_study_of_format_1_goes_on_unmixed_and_is_kept(tmp_path):
    stored = ROOT / "tests/data/stored_study"
    study, before = shutil.copytree(stored, tmp_path / "study"), load_study(stored)
    scenario = stored / "points/wnopf_2.toml"
    vary = {"scheduler.policy": ["pf-noma", "wnopf"], "users.0.count": [2, 3]}
    with pytest.raises(InputError, match="its seed is 1"):
        sweep(load_scenario(scenario, {"seed": 2}), vary, out=study)
    assert any("kept whole in" in note for note in warnings_of(scenario, vary, drops=3, out=study))
    assert load_study(study / "earlier-1").equals(before)
    results = load_study(study)
    assert len(results) == 12
    assert list(results.query("drop < 2")["throughput_bps"]) == pytest.approx(list(before["throughput_bps"]))
