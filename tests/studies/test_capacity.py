"""Capacities whose true value is known in closed form."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq
from support import slotted_queue, steady_link
from support.studies import SMALL, command, strict_json

from noma_des import InputError, capacity, load_study
from noma_des.studies.capacity import Scale, bracket, narrowed
from noma_des.studies.requirements import Requirement, verdict_on

QUICK = {"drops": 2, "jobs": 1}
NOISE = [-1.3, 0.4, 2.1, -0.2, -1.0]  # by drop


def noisy_users(run):
    return {"level": len(run.users) + 2 * NOISE[run.scenario["drop"]]}


def test_the_interval_is_where_the_indicators_interval_crosses_the_limit():
    margin = 2 * stats.sem(NOISE) * stats.t.ppf(0.975, 4)
    found = capacity(SMALL, "users.0.count", at_most={"level": 9.5}, metrics=[noisy_users], drops=5, jobs=1)
    assert found.to_dict("records") == [
        {"value": 9, "low": math.floor(9.5 - margin), "high": math.floor(9.5 + margin)}
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("without_workers")
def test_the_smallest_buffer_holds_the_burst_of_each_variant(tmp_path):
    def burst(rng, packets=1):
        yield from [(0.0, 1000)] * packets

    scenario = SMALL | {"users": [{"count": 1, "traffic": {"model": burst}}]}
    variants = {name: {"users.0.traffic.packets": packets} for name, packets in [("few", 7), ("many", 300)]}
    options = {"at_most": {"dropped_bytes": 0}, "variants": variants, "out": tmp_path, **QUICK}
    found = capacity(scenario, "users.0.buffer.limit_bytes", **options)
    for row, truth in zip(found.itertuples(), [7000, 300_000], strict=True):
        assert row.low < truth <= row.value == row.high < 1.03 * row.low
    assert set(load_study(tmp_path)["variant"]) == {"few", "many"}
    assert found.equals(capacity(scenario, "users.0.buffer.limit_bytes", progress=pytest.fail, **options))


@pytest.mark.usefixtures("without_workers")
def test_find_chooses_the_side_of_a_window_also_in_decibels():
    options = {"at_least": {"power": -3.3}, "at_most": {"power": 7.7}, **QUICK}
    options["metrics"] = [lambda run: {"power": run.scenario["cell"]["power_dbm"]}]
    for find, truth in [("smallest", -3.3), ("largest", 7.7)]:
        (row,) = capacity(SMALL, "cell.power_dbm", between=(-20, 20), find=find, **options).itertuples()
        assert row.low <= truth <= row.high < row.low + 0.1


@pytest.mark.parametrize("start", [2, 5])
@pytest.mark.usefixtures("without_workers")
def test_a_load_too_light_to_measure_is_not_taken_for_the_capacity(start):
    def level(run):
        return {"level": len(run.users) if len(run.users) > 3 else None}

    scenario = SMALL | {"users": [{"count": start}]}
    options = {"at_most": {"level": 12}, "metrics": [level], **QUICK}
    assert capacity(scenario, "users.0.count", **options)["value"].tolist() == [12]
    with pytest.warns(RuntimeWarning, match="only because level is undefined in some drop at 3"):
        assert capacity(scenario, "users.0.count", find="smallest", **options)["value"].tolist() == [4]


@pytest.mark.parametrize(("limit", "message"), [(1, "met at every"), (1e12, "met at no")])
def test_no_answer_is_made_up(limit, message):
    with pytest.warns(RuntimeWarning, match=f"{message} users.0.count that was tried, from 1 to 6"):
        found = capacity(SMALL, "users.0.count", at_least={"throughput_bps": limit}, between=(1, 6), **QUICK)
    assert found.isna().all(axis=None)


@settings(max_examples=200)
@given(st.floats(1.5, 900), st.integers(1, 1000), st.sampled_from([1, -1]), st.booleans(), st.booleans())
def test_any_threshold_is_found_in_few_trials(truth, start, sign, is_whole, is_linear):
    tried, scale = set(), Scale(1, 1000, is_whole, is_linear)

    def slack(value):
        tried.add(value)
        return sign * (truth - value)

    good, bad = narrowed(lambda value: slack(value) >= 0, *bracket(slack, start, scale), scale)
    assert slack(good) >= 0 > slack(bad)
    assert abs(good - bad) <= (2.1 if is_linear else max(is_whole, 0.025 * truth))
    assert len(tried) <= 20


def test_the_command(tmp_path):
    (tmp_path / "mine.py").write_text("def users(run):\n    return len(run.users)\n")
    arguments = ["capacity", "users.0.count", "--metric", tmp_path / "mine.py:users", "--at-most=users=5"]
    arguments += ["--set=duration_s=0.002", "--drops=2", "--jobs=1", "--out", tmp_path / "study"]
    assert strict_json(command(*arguments, "--json").stdout) == [{"value": 5, "low": 5, "high": 5}]
    text = command(*arguments).stdout
    assert "The largest users.0.count at which users is at most 5" in text
    assert text.split()[-4:] == ["5", "5", "to", "5"]


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("users.0.count", {"at_least": None}, "no bound is given"),
        ("users.0.count", {"at_least": {"xr_satisfied": 90}}, "90% is 0.9"),
        ("users.0.count", {"at_least": {"xr_satisfeid": 0.9}}, "Did you mean 'xr_satisfied'"),
        ("users.0.count", {"at_least": {"xr_satisfied": 0.9}}, "these runs have no 'xr_satisfied'"),
        ("users.0.count", {"between": (5, 2)}, "a lower and a higher"),
        ("users.0.count", {"find": "best"}, "largest"),
        ("users.0.cuont", {}, "Did you mean 'count'"),
        ("scheduler.policy", {}, "is not a number"),
    ],
)
def test_bad_input(key, options, message):
    with pytest.raises(InputError, match=message):
        capacity(SMALL, key, **{"at_least": {"jain": 0.5}, **QUICK, **options})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("without_workers")
def test_dropping_packets_meets_no_requirement_on_a_pooled_delay():
    """What a small buffer lets in is never late, but the 90th percentile needs over 9 of the 10 packets."""

    def burst(rng):
        yield from [(0.0, 1000)] * 10

    scenario = SMALL | {"users": [{"count": 1, "traffic": {"model": burst}}]}
    found = capacity(scenario, "users.0.buffer.limit_bytes", at_most={"delay_s@0.9": 1}, **QUICK)
    assert 10_000 <= found["value"].item() < 10_300


STREAM = {"traffic": {"model": "cbr", "rate_bps": 2e6}, "transport": {}, "buffer": {"limit_bytes": 15_000}}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "bound",
    [
        {"at_least": {"packets_in_budget": 0.95}},
        {"at_most": {"delay_s@0.9": 0.1}},
        {"at_most": {"delay_mean_s": 0.1}},
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_no_more_streams_fit_over_tcp_than_the_cell_carries(bound):
    scenario = steady_link(1e7, STREAM | {"count": 1}, duration_s=6, warmup_s=1)
    found = capacity(scenario, "users.0.count", **bound, **QUICK)
    assert 3 <= found["value"].item() <= found["high"].item() <= 5
    assert found.columns.name == "largest"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("without_workers")
def test_another_groups_overload_does_not_count_against_a_bound():
    flood = {"name": "flood", "traffic": {"model": "cbr", "rate_bps": 2e6}}
    calls = {"name": "calls", "count": 1, "traffic": {"model": "cbr", "rate_bps": 8e3, "packet_bytes": 20}}
    scenario, options = steady_link(1e6, calls, flood, duration_s=0.3), {"between": (1, 40), **QUICK}
    assert (
        capacity(scenario, "users.0.count", at_most={"calls.delay_s@0.9": 0.01}, **options)["value"].item()
        > 1
    )
    assert capacity(scenario, "users.0.count", at_most={"delay_s@0.9": 9}, **options)["value"].isna().all()


def slotted(duration_s):
    """One packet fits in each TTI, and the budget is eight of them."""
    traffic = {"model": "poisson", "packet_bytes": 125, "rate_bps": 5e5}
    return steady_link(1e6, {"traffic": traffic, "delay_budget_s": 0.008}, duration_s=duration_s)


@pytest.mark.parametrize(
    "bound", [{"at_least": {"packets_in_budget": 0.99999}}, {"at_most": {"delay_s@0.99999": 0.008}}]
)
@pytest.mark.usefixtures("without_workers")
def test_five_nines_are_not_certified_from_a_few_thousand_packets(bound):
    with pytest.warns(RuntimeWarning) as notes:
        (row,) = capacity(slotted(0.5), "users.0.traffic.rate_bps", drops=10, jobs=1, **bound).itertuples()
    truth_bps = 1e6 * brentq(lambda load: slotted_queue.share_later(load, 8) - 1e-5, 0.1, 0.9)
    assert math.isnan(row.value) and row.low == 0 < truth_bps < row.high
    (needed,) = re.findall(r"needs at least ([\d,]+) packets", "".join(str(note.message) for note in notes))
    assert 3.69e5 <= int(needed.replace(",", "")) < 1e7


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("without_workers")
def test_with_enough_packets_the_slotted_queues_capacity_is_found():
    options = {"at_least": {"packets_in_budget": 0.99}, "drops": 10, "jobs": 1}
    (row,) = capacity(slotted(4), "users.0.traffic.rate_bps", **options).itertuples()
    truth_bps = 1e6 * brentq(lambda load: slotted_queue.share_later(load, 8) - 0.01, 0.1, 0.9)
    assert 0.8 * truth_bps < row.low < truth_bps < row.high < 1.2 * truth_bps


def test_coverage_for_a_mean_delay_that_is_lognormal_over_drops():
    """The delay is the load times a drop's own factor, so it covers if the true capacity is in doubt."""
    bound, hits = [Requirement("my_delay_s", 1, -1)], []
    for factors in np.random.default_rng(1).lognormal(-0.5, 1, (300, 20)):
        results = pd.DataFrame({"drop": range(20), "my_delay_s": factors})
        hits.append(not verdict_on(results, bound).is_sure)
    assert np.mean(hits) > 0.91


@pytest.mark.parametrize(
    ("group", "bound", "words"),
    [
        ({"buffer": {"deadline_s": 0.005}}, {"delay_mean_s": 0.0025}, "dropping helps to meet it"),
        ({}, {"delay_p999_s": 0.01}, "one run is too short to reach delay_p999_s"),
        ({"buffer": {"limit_bytes": 1000}}, {"packet_loss_rate": 0}, "no sample can show"),
        ({}, {"rare": 1e-5}, "rare is 0 in every drop"),
        ({}, {"long": 6}, "a few drops decide the mean of long"),
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_a_bound_that_may_be_met_only_in_appearance_gets_a_warning(group, bound, words):
    def own(run):
        load = run.scenario["users"][0]["traffic"]["rate_bps"] / 1e6
        return {"rare": float(load > 0.7), "long": load * 3 ** run.scenario["drop"]}

    scenario = slotted(0.5)
    scenario["users"][0] |= group
    with pytest.warns(RuntimeWarning) as notes:
        found = capacity(scenario, "users.0.traffic.rate_bps", at_most=bound, metrics=[own], drops=4, jobs=1)
    assert found["value"].notna().all()
    assert any(words in str(note.message) for note in notes)


def poisson(rate_bps, **group):
    return {"traffic": {"model": "poisson", "rate_bps": rate_bps}} | group


FILE = {"model": "file", "file_bytes": 200_000}
QUITTERS = {"arrivals": {"per_s": 1}, "buffer": {"limit_bytes": 15_000}, "traffic": FILE | {"stop_s": 0.5}}
GOLD, COUNT, RATE = {"name": "gold"}, "users.0.count", "users.0.traffic.rate_bps"
BOUNDED = {"buffer": {"limit_bytes": 15_000}}
# The groups in a cell of 10 Mbit/s, the seconds, the key, its bound, and the range of the true capacity.
LIMITED = {
    "files that outlast the run": (
        [{"count": 1, "traffic": FILE}],
        0.5,
        COUNT,
        {"message_delay_s@0.9": 1},
        (3, 6),
    ),
    "users who give up": ([QUITTERS], 10, "users.0.arrivals.per_s", {"message_delay_mean_s": 0.4}, (1, 4)),
    "beside a full buffer": (
        [poisson(2e6, **GOLD, **BOUNDED), {}],
        2,
        RATE,
        {"gold.delay_mean_s": 1},
        (4e6, 5.5e6),
    ),
    "a lone group by its name": ([STREAM | GOLD | {"count": 1}], 3, COUNT, {"gold.delay_s@0.9": 0.1}, (3, 5)),
    "a buffer that is filling": (
        [poisson(5e6, buffer={"limit_bytes": 10**6})],
        2,
        RATE,
        {"packet_loss_rate": 0.01},
        (9e6, 10.6e6),
    ),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", LIMITED)
@pytest.mark.usefixtures("without_workers")
def test_what_never_arrives_raises_no_capacity(case):
    groups, duration_s, key, bound, (least, most) = LIMITED[case]
    found = capacity(steady_link(1e7, *groups, duration_s=duration_s), key, at_most=bound, drops=5, jobs=1)
    assert least <= found["value"].item() <= most


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("without_workers")
def test_a_share_in_budget_allows_for_what_a_deadline_drops_and_for_the_overload_of_others():
    """With 20% to spare, the load can be up to 1.25."""
    scenario = steady_link(1e7, poisson(5e6, buffer={"deadline_s": 0.02}), duration_s=2)
    assert (
        1.08e7
        < capacity(scenario, RATE, at_least={"packets_in_budget": 0.8}, **QUICK)["value"].item()
        < 1.25e7
    )
    frames = {"name": "xr", "count": 2, "traffic": {"model": "xr", "rate_bps": 1e6}}
    scenario = steady_link(2e7, frames, poisson(3e7), duration_s=0.5)
    plain, named = (
        capacity(scenario, COUNT, at_least={name: 0.9}, **QUICK)["value"].item()
        for name in ("xr_frames_in_budget", "xr.xr_frames_in_budget")
    )
    assert plain == named > 5
