"""Today's engine gives the numbers of each release, but for those in `corrected.py`."""

import numpy as np
import pytest
from releases import golden_runs, golden_runs_2
from releases.corrected import is_corrected, still_right
from support import ROOT, script_decoders

from noma_des.core.streams import stream
from noma_des.link import outer_loop
from noma_des.scheduling.scheduler import Scheduler


@pytest.fixture(autouse=True)
def _outer_loop_that_winds_up(monkeypatch):
    """As in both releases, so that all else in those runs is still compared."""
    monkeypatch.setattr(outer_loop, "HIGHEST_CAPPED_DB", outer_loop.HIGHEST_DB)


def compared(store, cases):
    return [name for name in cases if not is_corrected(f"{store}/{name}")]


@pytest.fixture(scope="module")
def first():
    with np.load(ROOT / "tests/data/golden_runs.npz") as arrays:
        yield arrays


@pytest.fixture(scope="module")
def second():
    with np.load(ROOT / "tests/data/golden_runs_2.npz") as arrays:
        yield arrays


@pytest.mark.parametrize("name", compared("golden_runs", golden_runs.CASES))
def test_the_first_release_is_matched(name, first, monkeypatch):
    # That release drew for all decoders from one stream. Given those draws, the engine must match it.
    rng = stream(1, 0, "decoding")
    script_decoders(monkeypatch, lambda _, seats: rng.standard_normal(seats))
    for key, array in still_right(f"golden_runs/{name}", golden_runs.results(name, first["snr"])).items():
        np.testing.assert_allclose(array, first[f"{name}:{key}"], rtol=1e-9, err_msg=key)


@pytest.mark.filterwarnings("ignore:.*in_order has no effect")
@pytest.mark.parametrize("name", compared("golden_runs_2", golden_runs_2.CASES))
def test_the_second_release_is_matched(name, second, monkeypatch):
    # That release took a service rate for the target of every TTI that sends: scheduling/test_real_time.py.
    def open_as_mean(scheduler, tti, seats, demand, feedback, opened=Scheduler.open):
        scheduler.workspace.rules["mean_subband_hz"] = feedback.subband_hz or 1
        opened(scheduler, tti, seats, demand, feedback)

    if name.startswith("wnopf/full/") and name.endswith("tdd"):
        monkeypatch.setattr(Scheduler, "open", open_as_mean)
    arrays, summary = golden_runs_2.results(name)
    for key, array in still_right(f"golden_runs_2/{name}", arrays).items():
        np.testing.assert_allclose(array, second[f"{name}:{key}"], rtol=1e-9, err_msg=key)
    expected = {key.decode(): value for key, value in second[f"{name}:summary"].tolist()}
    expected = still_right(f"golden_runs_2/{name}", expected)
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-9, nan_ok=True)
