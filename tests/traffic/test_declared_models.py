"""A model declares how it is judged, its budget and its packet size, and a flow can overrule each."""

import functools
import math
import pickle

import pytest
from support import ROOT, steady_link
from support.traffic import run_one

import noma_des
from noma_des.traffic.models import MODELS

BRISK = {  # so that something happens in a short run
    "file": {"file_bytes": 30_000},
    "ftp2": {"file_bytes": 30_000, "mean_reading_s": 0.02},
    "ftp3": {"file_bytes": 30_000, "files_per_s": 20},
    "web": {"mean_reading_s": 0.02, "mean_parsing_s": 0.01},
    "voip": {"codec": "g.711"},
    "xr": {"rate_bps": 2e6},
    "cloud-gaming": {"rate_bps": 2e6},
    "video": {"segment_s": 0.05, "startup_buffer_s": 0.05, "low_buffer_s": 0.05, "high_buffer_s": 0.2},
    "trace": {"path": "packets.csv", "loop": True, "offset_s": 0.1},
}


@pytest.mark.parametrize("name", [name for name in MODELS if name != "full-buffer"])
def test_a_copy_of_a_built_in_model_gives_the_same_summary(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "packets.csv").write_text("time_s,size_bytes\n0,900\n0.004,4000\n0.011,200\n")
    source = ROOT / "noma_des/traffic" / ("video.py" if name == "video" else "models.py")
    (tmp_path / "mine.py").write_text(source.read_text("utf-8"))

    def run_of(model):
        rival = {"traffic": {"model": "poisson"}, "delay_budget_s": 0.02}
        users = [{"count": 3, "traffic": {"model": model} | BRISK.get(name, {})}, rival]
        cell = {"duration_s": 0.4, "cell": {"bandwidth_hz": 1e6, "subbands": 4}}
        return noma_des.simulate(cell | {"scheduler": {"policy": "m-lwdf"}, "users": users})

    ours, copy = run_of(name), run_of(f"mine.py:{name.replace('-', '_')}")
    assert (copy.uplink is None) == (ours.uplink is None)
    ours, copy = ours.uplink or ours, copy.uplink or copy
    assert ours.groups["delivered_bytes"].iloc[0] > 0
    assert copy.summary == ours.summary
    assert copy.flows.drop(columns="traffic").equals(ours.flows.drop(columns="traffic"))


@noma_des.traffic_model(judged_as="frames", delay_budget_s=0.0045, mtu_bytes=1000)
def headset(rng, large_bytes=6000):
    """On a link of 1,000 bytes in each TTI, its frames take 3 ms and 6 ms in turn."""
    yield 0, 3000
    while True:
        yield from ((0.01, large_bytes), (0.01, 3000))


def headset_with(traffic=None, model=headset, **keys):
    return run_one(8e6, {"model": model} | (traffic or {}), 0.1, **keys)


def test_a_model_brings_its_defaults_and_each_can_be_overruled():
    run = headset_with()
    assert (run.summary["xr_frames_in_budget"], set(run.packets["size_bytes"])) == (0.5, {1000})
    assert headset_with(delay_budget_s=0.006).summary["xr_frames_in_budget"] == 1
    assert set(headset_with({"mtu_bytes": 1500}).packets["size_bytes"]) == {1500}
    assert headset_with(judged_as="game").summary["gaming_packets_in_budget"] == 0.5
    assert "xr_frames_in_budget" not in headset_with(judged_as="none").summary
    files = headset_with(judged_as="files")
    assert files.summary["file_load_time_s"] == pytest.approx(0.0045)
    assert files.rates.equals(run.rates)


def test_each_flow_of_a_user_is_judged_in_its_own_way():
    flows = [{"traffic": {"model": headset}, "judged_as": way} for way in ("files", None)]
    run = noma_des.simulate(steady_link(1e8, {"flows": flows}, duration_s=0.1))
    assert run.flows[["file_load_time_s", "xr_satisfied"]].notna().to_numpy().tolist() == [[1, 0], [0, 1]]
    with pytest.raises(noma_des.InputError, match=r"users\.0\.judged_as: is a setting of one flow"):
        noma_des.load_scenario({"users": [{"flows": flows, "judged_as": "game"}]})


def test_a_declared_model_is_still_a_function():
    @functools.wraps(headset)
    def wrapped(*arguments, **parameters):
        yield from headset(*arguments, **parameters)

    for model in (wrapped, functools.partial(headset, large_bytes=5000)):
        assert headset_with(model=model).summary["xr_frames_in_budget"] == 0.5
    patient = noma_des.traffic_model(judged_as="frames", delay_budget_s=0.006)(headset)
    assert [headset_with(model=each).summary["xr_frames_in_budget"] for each in (patient, headset)] == [
        1,
        0.5,
    ]
    bare = headset_with(model=noma_des.traffic_model(headset))
    assert (bare.flows["delay_budget_s"][0], bare.packets["size_bytes"].max()) == (0.1, 6000)


def test_classes_methods_and_objects_can_be_declared():
    declare = noma_des.traffic_model(judged_as="frames", delay_budget_s=0.0045, mtu_bytes=1000)

    class Bare:
        def __call__(self, rng):
            return headset(rng)

    class ByMethod:
        @declare
        def __call__(self, rng):
            return headset(rng)

    @declare
    class ByClass(Bare):
        pass

    bare = Bare()
    for model in (
        declare(bare),
        ByMethod(),
        ByMethod().__call__,
        ByClass(),
        pickle.loads(pickle.dumps(MODELS["xr"])),
    ):
        assert headset_with(model=model).summary["xr_satisfied"] == 0
    assert "xr_satisfied" not in headset_with(model=bare).summary


@pytest.mark.parametrize("way", ["pages", "video"])
def test_a_model_that_makes_no_records_for_its_judge_gets_a_warning(way):
    assert "never recorded" in " ".join(run_one(8e6, {"model": "ftp2"}, 0.1, judged_as=way).warnings)


def test_no_budget_is_what_the_built_in_downloads_have_and_is_stored(tmp_path):
    def download(env, flow):
        while True:
            yield flow.fetch(30_000)
            yield env.timeout(flow.rng.exponential(0.02))

    def run_of(traffic, folder=None, **keys):
        users = [{"count": 3, "traffic": traffic} | keys, {"count": 3, "traffic": {"model": "poisson"}}]
        cell = {"duration_s": 0.3, "cell": {"bandwidth_hz": 1e6, "subbands": 4}}
        return noma_des.simulate(cell | {"scheduler": {"policy": "m-lwdf"}, "users": users}, folder)

    built_in, own = run_of({"model": "ftp2"} | BRISK["ftp2"]), {"model": download, "mtu_bytes": 1500}
    assert run_of(own, delay_budget_s=math.inf, judged_as="files").summary == built_in.summary
    assert not run_of(own).rates.equals(built_in.rates)

    stored = run_of({"model": "poisson"}, tmp_path / "run", delay_budget_s=math.inf)
    assert not stored.rates.equals(run_of({"model": "poisson"}).rates)
    for again in (tmp_path / "run/scenario.toml", noma_des.load_run(tmp_path / "run").scenario):
        assert noma_des.simulate(again).summary == stored.summary


def test_a_trace_is_judged_like_any_model(tmp_path):
    rows = [f"{n / 100},{(3000, 6000)[n % 2]}" for n in range(20)]
    (tmp_path / "frames.csv").write_text("\n".join(["time_s,size_bytes", *rows]))
    traffic = {"model": "trace", "path": tmp_path / "frames.csv", "mtu_bytes": 1000}
    played = run_one(8e6, traffic, 0.1, judged_as="frames", delay_budget_s=0.0045)
    assert played.summary == headset_with().summary


@pytest.mark.parametrize(("codec", "impairment"), [({}, 5), ({"codec": "g.711"}, 0)])
def test_any_call_takes_a_codec_and_keeps_it(codec, impairment, tmp_path):
    traffic = {"model": "cbr", "rate_bps": 8e4, "packet_bytes": 200, "other_delay_s": 0.05} | codec
    noma_des.simulate(steady_link(8e6, {"traffic": traffic, "judged_as": "voice"}), tmp_path / "run")
    rating = 93.2 - 0.024 * 51 - impairment
    mos = 1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating)
    assert noma_des.simulate(tmp_path / "run/scenario.toml").summary["voice_mos"] == pytest.approx(mos)


def test_a_player_of_ones_own_is_judged_by_its_records():
    @noma_des.traffic_model(judged_as="video")
    def player(env, flow):
        while True:  # each second of video takes two to load
            flow.record("video_requested", bitrate_bps=2e5, length_s=1)
            yield flow.fetch(25_000)
            flow.record("video_loaded")

    summary = run_one(1e5, {"model": player, "startup_buffer_s": 1}, 6.5).summary
    assert [summary[f"video_{key}"] for key in ("startup_s", "stalls", "stalled_s")] == pytest.approx(
        [2, 2, 2]
    )


def test_a_page_counts_from_its_request():
    @noma_des.traffic_model(judged_as="pages")
    def browser(env, flow):
        yield flow.fetch(2000)
        flow.record("page_requested")
        yield flow.fetch(5000)
        flow.record("page_loaded")

    summary = run_one(8e6, {"model": browser}, 0.1).summary
    assert (summary["page_load_time_s"], summary["page_throughput_bps"]) == pytest.approx((0.005, 8e6))


def recording(name, **fields):
    def model(env, flow):
        flow.record(name, **fields)
        yield env.timeout(1)

    return {"model": model}


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"judged_as": "xr"}, r"users\.0\.judged_as: should be 'frames', 'voice'"),
        ({"delay_budget_s": math.nan}, r"users\.0\.delay_budget_s: should be greater than 0"),
        ({"traffic": {"model": "cbr"}, "judged_as": "video"}, "this one is open-loop"),
        ({"traffic": {"model": "cbr", "codec": "g.711"}}, r"traffic\.codec: unknown key.*judged_as"),
        ({"traffic": {"model": "cbr", "codec": "opus"}, "judged_as": "voice"}, r"traffic\.codec: should be"),
        ({"traffic": {"model": "cbr", "judged_as": "voice"}}, r"traffic\.judged_as: is a key of the flow"),
        ({"traffic": recording("page_loaded"), "judged_as": "pages"}, r"line \d+\) recorded .* out of turn"),
        ({"traffic": recording("video_requested", bitrate_bps=1), "judged_as": "video"}, "length_s=None"),
    ],
)
def test_a_wrong_setting(group, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.simulate({"duration_s": 0.01, "users": [group]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ('judged_as="xr"', "a wrong judged_as: should be 'frames'"),
        ("delay_budget_s=0", "a wrong delay_budget_s"),
        ("mtu_bytes=0.5", "a wrong mtu_bytes"),
        ('"frames"', "'frames'. Name its settings"),
    ],
)
def test_a_wrong_declaration_names_its_line(arguments, message, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(f"import noma_des\n@noma_des.traffic_model({arguments})\ndef model(rng):\n  yield 1, 1\n")
    with pytest.raises(noma_des.InputError, match=rf"mine\.py, line 2\) gave @traffic_model {message}"):
        noma_des.simulate({"users": [{"traffic": {"model": f"{path}:model"}}]})


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"judged_as": "frames"}, "judged_as has no effect, since a full buffer has no messages"),
        ({"traffic": {"model": "xr"}, "delay_budget_s": math.inf}, "So it gets no score"),
        ({"traffic": {"model": "cbr"}, "buffer": {"when_full": "drop-oldest"}}, "it has no limit_bytes"),
    ],
)
def test_a_setting_without_effect(group, message):
    with pytest.warns(noma_des.SettingWarning, match=message):
        noma_des.simulate({"duration_s": 0.01, "users": [group]})


def test_a_study_takes_a_declared_model_and_notices_a_new_declaration(tmp_path):
    def study(model, **options):
        scenario = steady_link(8e6, {"traffic": {"model": model}}, duration_s=0.1)
        return noma_des.sweep(scenario, {"users.0.delay_budget_s": [None, 0.006]}, drops=1, **options)

    assert study(headset, jobs=2, out=tmp_path)["xr_frames_in_budget"].tolist() == [0.5, 1]
    with pytest.raises(noma_des.InputError, match=r"traffic\.model"):
        study(noma_des.traffic_model(judged_as="game")(headset), jobs=1, out=tmp_path)
