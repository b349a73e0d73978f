"""A group's `per_cell`."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same

import noma_des
from noma_des import InputError, geometry, load_scenario

pytestmark = pytest.mark.filterwarnings("error::noma_des.SettingWarning")

SITE = {"preset": "3gpp-umi", "duration_s": 0.02, "network": {"sites": 1}, "cell": {"subbands": 4}}
PACKETS = {"model": "poisson", "rate_bps": 1e6}


def test_each_cell_keeps_the_first_users_of_an_ordinary_drop():
    def drop(**size):
        return geometry(SITE | {"network": {"sites": 7}, "users": [{"count": 2}, size]})[2:]

    crowd = drop(count=400)
    crowd["rank"] = crowd.groupby("cell").cumcount()
    expected = crowd.query("rank < 3").sort_values(["rank", "cell"]).drop(columns="rank")
    assert expected["cell"].tolist() == [*range(21)] * 3
    pd.testing.assert_frame_equal(drop(per_cell=3).reset_index(drop=True), expected.reset_index(drop=True))


def test_one_more_in_each_cell_leaves_the_others_their_traffic():
    runs = [noma_des.simulate(SITE | {"users": [{"per_cell": n, "traffic": PACKETS}]}) for n in (2, 3)]
    fewer, more = (run.packets.query("user < 6")[["user", "arrival_s"]].to_numpy() for run in runs)
    assert len(fewer) and np.array_equal(fewer, more)


def test_in_a_lone_cell_it_is_the_count():
    one, other = (
        noma_des.simulate({"duration_s": 0.01, "users": [{key: 4}]}) for key in ("per_cell", "count")
    )
    assert one.summary == other.summary


def test_a_stored_run_opens_and_repeats(tmp_path):
    users = [{"per_cell": 2, "traffic": PACKETS}, {"per_cell": 0}, {"per_cell": 1, "direction": "up"}]
    run = noma_des.simulate(SITE | {"users": users}, tmp_path)
    assert run.users["cell"].tolist() == [0, 1, 2] * 3
    assert run.summary["delay_mean_s"] > 0 and run.uplink.summary["throughput_bps"] > 0
    assert_same(run, noma_des.load_run(tmp_path))
    assert_same(run, noma_des.simulate(tmp_path / "scenario.toml"))


def test_the_count_follows_the_cells_and_an_override_replaces_the_other_key():
    loaded = load_scenario(SITE | {"users": [{"name": "a", "per_cell": 2}, {"count": 5}]})
    for overrides, counts in [
        ({"network.sites": 7}, [42, 5]),
        ({"users.a.count": 4}, [4, 5]),
        ({"users.*.per_cell": 3}, [9, 9]),
    ]:
        assert [group.count for group in load_scenario(loaded, overrides).users] == counts
    assert load_scenario(loaded.model_copy(update={"users": loaded.users[:1]})).user_count == 6


@pytest.mark.filterwarnings("ignore:.*The drops do not differ")
def test_studies_vary_it_and_search_it(without_workers, tmp_path):
    """Users of 1 Mbit/s on an idle cell get all of it, so n in each of three cells carry 3 n."""
    group = {
        "per_cell": 1,
        "surroundings": "outdoors",
        "traffic": {"model": "cbr", "rate_bps": 1e6, "packet_bytes": 125},
    }
    scenario = SITE | {"users": [group]}
    noma_des.sweep(scenario, {"users.0.per_cell": [1, 2]}, drops=2, out=tmp_path)
    assert noma_des.load_study(tmp_path)["throughput_bps"].tolist() == pytest.approx(
        [3e6, 3e6, 6e6, 6e6], rel=0.1
    )
    found = noma_des.capacity(scenario, "users.0.per_cell", at_most={"throughput_bps": 10e6}, drops=2)
    assert found["value"].tolist() == [3]


def huddle(rng, cell, at):
    yield 50 + 0j, 0


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"count": 1}, "users.0.per_cell: .* so does count"),
        ({"arrivals": {"per_s": 1}}, "users.0.per_cell: .* arrivals"),
        ({"mobility": {"model": "trace", "path": "walk.csv"}}, "users.0.per_cell: the motion trace"),
        ({"mobility": {"model": huddle}}, "users.0.per_cell: cell 1 cannot be filled"),
        ({"per_cell": 700}, "users: the counts add up to 2,100"),
    ],
)
def test_what_is_refused(group, message):
    with pytest.raises(InputError, match=message):
        geometry(SITE | {"users": [{"per_cell": 1} | group]})
