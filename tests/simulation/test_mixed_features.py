"""Features that were each tested alone, in random mixtures."""

import numpy as np
import pytest
from support.random_scenarios import assert_alike, assert_possible, random_scenario, stepped

import noma_des

pytestmark = pytest.mark.filterwarnings("error", "ignore::noma_des.SettingWarning")


# 73: a block is lost that another cell began. 438: a repeat follows a handover to a cell with no free power.
# 1093: slices share a total power. From 2000 on they have antennas.
@pytest.mark.parametrize("seed", [*range(30), 73, 438, 1093, *range(2000, 2012)])
def test_any_mixture_gives_possible_results_however_it_is_run(seed, tmp_path):
    scenario = random_scenario(
        seed,
        with_more=seed not in (73, 438),
        with_uplink=15 <= seed < 30 or seed >= 2009,
        with_surroundings=not 30 <= seed < 2000,
        with_antennas=seed >= 2000,
    )
    run = noma_des.simulate(scenario)
    assert_possible(run)
    assert all(text.endswith(".") for text in run.warnings)
    if seed % 3 == 0:
        assert_alike(run, stepped(scenario))
    elif seed % 3 == 1:
        noma_des.simulate(scenario, tmp_path)
        assert_alike(run, noma_des.load_run(tmp_path))
        assert_alike(run, noma_des.simulate(tmp_path / "scenario.toml"))
    else:  # neither the run's length nor its warm-up changes what happens in it
        start = noma_des.simulate(scenario | {"duration_s": 0.09, "warmup_s": 0.01}).rates
        assert np.array_equal(start, run.rates.iloc[: len(start), : start.shape[1]])
