"""Scenarios as people type them, and what they are told when one is wrong."""

import contextlib
import math
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario.effects import link, radio, scheduler, users
from support import ROOT

import noma_des
from noma_des.scenario import schema
from noma_des.scenario.fields import table_in

TEXT = 'duration_s = 0.005\n[scheduler]\npolicy = "j-wnopf"\n[[users]]\nname = "café crème"\ncount = 4\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("j-wnopf", " J_WNOPF").encode(),
        TEXT.replace("4", "4.0").encode(),
    ],
)
def test_ways_of_saving_and_typing(tmp_path, content):
    (path := tmp_path / "mon scénario.toml").write_bytes(content)
    assert noma_des.load_scenario(path).to_dict() == noma_des.load_scenario(tomllib.loads(TEXT)).to_dict()


@pytest.mark.parametrize(("name", "encoding"), [("café", "cp1252"), ("Привет", "cp1251"), ("用户", "gbk")])
def test_letters_whose_encoding_is_a_guess_may_stand_only_in_a_comment(tmp_path, name, encoding):
    (path := tmp_path / "mine.toml").write_bytes(f'[[users]]\nname = "{name}"'.encode(encoding))
    with pytest.raises(noma_des.InputError, match=r"mine\.toml: is not UTF-8 text.* Save the file as UTF-8"):
        noma_des.load_scenario(path)
    path.write_bytes(f"seed = 7 # {name}".encode(encoding))
    assert noma_des.load_scenario(path).seed == 7


@pytest.mark.parametrize("content", [bytes(range(256)), TEXT.encode("utf-16")[:-1]], ids=["binary", "cut"])
def test_a_file_that_is_not_whole_text_is_refused(tmp_path, content):
    (path := tmp_path / "mine.toml").write_bytes(content)
    with pytest.raises(noma_des.InputError, match=r"mine\.toml: is not text, or is cut off"):
        noma_des.load_scenario(path)


def test_paths_count_from_the_scenario_file(tmp_path):
    (tmp_path / "é t").mkdir()
    np.save(tmp_path / "é t/s n r.npy", np.full((2, 1, 1), 3))
    (tmp_path / "é t/s.toml").write_text('[channel]\nreplay = "s n r.npy"')
    assert noma_des.simulate(tmp_path / "é t/s.toml").rates[0].tolist() == [20e6, 20e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton_s = 1", "duraton_s: unknown key. Did you mean 'duration_s'"),
        ("[network]\nsite = 7", "network.site: unknown key. Did you mean 'sites'"),
        ("[cell]\nseed = 1", "cell.seed: unknown key here. Move it to the top"),
        ("[scheduler]\nwindow = 5", "scheduler.window: unknown key. Did you mean 'window_ttis'"),
        ("[scheduler]\npolicy = 'wnpf'", "scheduler.policy: 'wnpf' is unknown. Did you mean 'wnopf'"),
        ("[scheduler]\npolicy = 'gone.py:mine'", "scheduler.policy: cannot open .*gone.py"),
        ("[channel]\nfading = 'urban'", "channel.fading: should be 'etu'"),
        ("[users]\ncount = 3", "users: .*double brackets"),
        ("[[users]]\ncount = -1", "users.0.count: should be greater than or equal to 0"),
        ("[[users]]\ncount = 0", "users: the counts add up to 0"),
        ("[[users]]\ncount = true", "users.0.count: should be a valid integer"),
        ("[[users]]\ndistance_m = 900", "users.0.distance_m: lies outside the cell"),
        (
            "[[users]]\nmobility = { speed = 3 }",
            "users.0.mobility.speed: unknown key. Did you mean 'speed_kmh'",
        ),
        ("[[users]]\nmobility = { model = 'static', speed_kmh = 3 }", "users.0.mobility.speed_kmh: a static"),
        ("[[users]]\ntraffic = { rate_bps = 1e6 }", "users.0.traffic.rate_bps: unknown key"),
        ("[[users]]\nname = 'group 1'\n[[users]]", "users.1.name: 'group 1' is taken"),
        ('[scheduler]\npolicy = "a\\u0000.py:b"', ".*Remove the NUL"),
        ("duration_s = nan", "duration_s: should be a finite number"),
        ("duration_s = '1'", "duration_s: should be a valid number"),
        ("duration_s = 0.0015", "duration_s: must be a whole number of TTIs"),
        ("warmup_s = 1", "warmup_s: leaves nothing to measure"),
        ("[link]\nouter_loop = true", "link: .*Set link.block_errors = true"),
        ("seed = 1\nduration_s = 0,5", "is not valid TOML: .*line 2"),
        ("format = 2", "format: .*Upgrade"),
        # Limits on size.
        ("duration_s = 1e9", "duration_s: is over the limit"),
        ("duration_s = 1e4", "duration_s: .*give it a folder"),
        ("[[users]]\ncount = 1e9", "users.0.count: .*2000"),
        ("[cell]\nsubbands = 1e9", "cell.subbands: .*10000"),
        ("[cell]\nsubbands = 1e4\n[[users]]\ncount = 1000", "cell.subbands: .*limit"),
        (
            "[scheduler]\nmax_users_per_subband = 4\n[[users]]\ncount = 500",
            "scheduler.max_users_per_subband: .*limit",
        ),
        ("a = " + "[" * 5000 + "]" * 5000, "nests deeper"),
        ("#" * 2_000_000, "is over the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_file_the_key_and_the_cure(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(noma_des.InputError, match=f"mine.toml: {message}"):
        noma_des.simulate(path)


@pytest.mark.parametrize(
    ("snr", "message"),
    [
        (np.ones((3, 3)), "shape"),
        (np.ones((2, 2, 2), complex), "complex"),
        (np.array([[[1, np.nan]]]), "subband 1 holds nan"),
        (np.array([[[-3.0]]]), "from dB"),
        (np.array([[[print]]]), "file of numbers"),
    ],
)
def test_a_wrong_replay(tmp_path, snr, message):
    np.save(tmp_path / "snr.npy", snr)
    with pytest.raises(noma_des.InputError, match=f"channel.replay.*{message}"):
        noma_des.simulate({"channel": {"replay": tmp_path / "snr.npy"}})


TABLES = {"": schema.Scenario, "users.0.": schema.GroupSettings}
TABLES |= {
    f"{table}.": schema.Scenario.model_fields[table].annotation
    for table in ("cell", "channel", "link", "scheduler", "log")
}
KEYS = [
    prefix + key
    for prefix, table in TABLES.items()
    for key, field in table.model_fields.items()
    if not table_in(field.annotation) and key not in ("format", "replay")
]
CHANGES = radio.CHANGES | link.CHANGES | scheduler.CHANGES | users.CHANGES
CHANGES |= {
    "preset": ("3gpp-macro", {}),
    "seed": (2, {}),
    "drop": (1, {}),
    "duration_s": (0.01, {}),
    "warmup_s": (0.01, {}),
    "log.grants": (True, {}),
}
CHANGE_NONE = "scheduler.compiled", "cell.power_budget"  # the second only permits more to a policy
SMALL = {"duration_s": 0.03, "cell": {"subbands": 8}, "users": [{"count": 3}, {"count": 3}]}


@pytest.mark.filterwarnings("error::noma_des.SettingWarning")
@pytest.mark.parametrize("key", [key for key in KEYS if key not in CHANGE_NONE])
def test_every_setting_changes_a_result(key):
    def results(overrides):
        run = noma_des.simulate(noma_des.load_scenario(SMALL, overrides))
        return (
            run.summary["throughput_bps"],
            run.summary.get("delay_mean_s"),
            run.summary.get("age_of_information_s"),
            list(run.groups.index),
            len(run.grants),
        )

    value, context = CHANGES[key]
    assert results(context | {key: value}) != results(context)


@pytest.mark.parametrize(
    "overrides",
    [
        {"scheduler.ftpa_decay": 0.1, "scheduler.power": "fixed"},
        {"channel.neighbour_load": 0.1},
        {"cell.power_dbm": 3, "users.*.snr_db": 3},
        {"users.0.buffer.limit_bytes": 3},
        {"channel.fading": "epa", "channel.replay": np.ones((30, 6, 8))},
    ],
)
def test_an_overruled_setting_warns(overrides):
    with pytest.warns(noma_des.SettingWarning, match=f"{next(iter(overrides))} has no effect"):
        run = noma_des.simulate(noma_des.load_scenario(SMALL, overrides))
    assert "has no effect" in run.warnings[0]


ODD = [
    math.nan,
    math.inf,
    -1,
    0,
    1,
    3,
    1e-300,
    1e-9,
    0.5,
    199,
    -199,
    1e15,
    1e300,
    10**30,
    "",
    "x",
    [],
    {},
    True,
]


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning", "error::RuntimeWarning")
@settings(max_examples=600)
@given(
    st.dictionaries(
        st.sampled_from([*KEYS, "users", "cell", "users.0.mobility.speed_kmh"]),
        st.sampled_from(ODD),
        max_size=2,
    )
)
def test_any_value_gives_finite_rates_or_an_input_error(overrides):
    with contextlib.suppress(noma_des.InputError):
        scenario = noma_des.load_scenario(SMALL, overrides)
        if scenario.ttis <= 3000:
            assert np.isfinite(noma_des.simulate(scenario).rates).all(axis=None)


def test_the_template_shows_the_defaults():
    template = noma_des.load_scenario(ROOT / "noma_des/scenario/template.toml")
    assert noma_des.simulate(template).summary == noma_des.simulate({}).summary


def test_what_the_template_suggests_can_all_be_switched_on():
    text = (ROOT / "noma_des/scenario/template.toml").read_text("utf-8")
    settings = tomllib.loads(re.sub(r"^# (?![A-Z])", "", text, flags=re.MULTILINE))
    with pytest.warns(noma_des.SettingWarning, match="network|only some users"):
        run = noma_des.simulate(settings | {"duration_s": 0.01})
    assert len(run.cells) == 21
    assert {"call", "download"} <= set(run.flows["flow"])


def test_a_copy_with_changes_runs_as_it_reads():
    loaded = noma_des.load_scenario(SMALL | {"preset": "3gpp-macro"})
    weak = loaded.cell.model_copy(update={"power_dbm": 20.0})
    for copy, overrides in (
        (loaded.model_copy(update={"seed": 7}), {"seed": 7}),
        (loaded.model_copy(update={"seed": 7}, deep=True), {"seed": 7}),
        (loaded.model_copy(update={"cell": weak}), {"cell.power_dbm": 20}),
    ):
        expected = noma_des.simulate(noma_des.load_scenario(loaded, overrides))
        assert noma_des.simulate(copy).rates.equals(expected.rates)
        assert not expected.rates.equals(noma_des.simulate(loaded).rates)
    with pytest.raises(noma_des.InputError, match="sed: unknown key"):
        noma_des.simulate(loaded.model_copy(update={"sed": 7}))
    loaded.users.pop()
    assert len(noma_des.simulate(loaded).users) == 3


def test_a_loaded_scenario_can_change_its_preset():
    macro = noma_des.load_scenario({"preset": "3gpp-macro", "cell": {"subbands": 50}})
    expected = noma_des.load_scenario({"cell": {"subbands": 50}})
    assert noma_des.load_scenario(macro, {"preset": "paper"}).to_dict() == expected.to_dict()
