"""Slices' shares of the subbands, and factors on priorities."""

import random

import numpy as np
import pytest
from support import steady_link
from support.random_scenarios import Anyone, OneSubband, Relative

import noma_des

pytestmark = pytest.mark.filterwarnings("error")
NR_TDD = {"preset": "nr", "tdd_pattern": "DDDSU"}
GOLD_AND_BASIC = {"gold": {"min_share": 0.7}, "basic": {"min_share": 0.3}}
UNDIVIDED = {"slices.basic.min_share": 0}


@noma_des.policy
def inverse(user):
    return 1 / (1 + user.average_bps)


def sliced(gold=(), basic=(), slices=GOLD_AND_BASIC, **settings):
    users = [{"count": 2, "slice": "gold", **dict(gold)}, {"count": 5, "slice": "basic", **dict(basic)}]
    return {"duration_s": 0.2, "slices": slices, "users": users, "log": {"grants": True}} | settings


def shares_in_grants(run):
    """From the grants alone. No subband may carry users of two slices."""
    grants, link = run.grants, run.scenario["link"]
    grants = grants.assign(
        slice=[run.scenario["users"][n]["slice"] for n in run.recording.users["group"][grants.user]]
    )
    subbands = grants.groupby([key for key in ("tti", "cell", "subband") if key in grants]).slice
    assert (subbands.nunique() == 1).all()
    parts = {"D": 1, "S": link["special_downlink_share"], "U": 0}
    airtime = np.resize([parts[slot] for slot in link["tdd_pattern"]], len(run.rates))
    held = subbands.first().reset_index()
    offered = airtime.sum() * run.scenario["cell"]["subbands"] * len(run.cells)
    return [airtime[held.tti[held.slice == name]].sum() / offered for name in run.slices.index]


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        ("wnopf", {}),
        ("max-rate", {"cell": {"subbands": 1}}),
        ("slot-fair", {"cell": {"subbands": 3}}),
        ("on-time", {"cell": {"subbands": 17}, "link": NR_TDD}),
        ("pf-noma", {"cell": {"subbands": 1}, "link": NR_TDD}),
        ("round-robin", {"cell": {"subbands": 5}}),
        (inverse, {"cell": {"subbands": 8}}),
        (Relative, {"cell": {"subbands": 8}}),
        (Anyone, {"cell": {"subbands": 8}}),
    ],
)
def test_busy_slices_get_their_shares(policy, settings):
    near = {"snr_db": 15}
    run = noma_des.simulate(sliced(near, near, scheduler={"policy": policy}, **settings))
    assert shares_in_grants(run) == pytest.approx([0.7, 0.3], abs=0.02)
    assert run.slices.slice_share.tolist() == pytest.approx(shares_in_grants(run))
    assert run.groups.slice_share.tolist() == run.slices.slice_share.tolist()
    assert run.summary["slice_shortfall"] < 0.02


def test_each_cell_of_a_network_keeps_the_shares():
    scenario = sliced({"count": 30}, {"count": 60}, network={"sites": 1}, duration_s=0.05)
    run = noma_des.simulate(scenario | {"cell": {"subbands": 10}})
    held = run.grants.drop_duplicates(["tti", "cell", "subband"])
    assert (held.user < 30).groupby(held.cell).mean().tolist() == pytest.approx([0.7] * 3, abs=0.01)


def level_found_by_bisection(weights, least, most):
    low, high = 0, 1e6
    for _ in range(80):
        level = (low + high) / 2
        low, high = (level, high) if np.clip(level * weights, least, most).sum() < 1 else (low, level)
    return np.clip(level * weights, least, most)


@pytest.mark.parametrize("seed", range(20))
def test_shares_follow_users_with_data_within_their_bounds(seed):
    """A slice with a steady load is one whose need is its most share."""
    draw, count = random.Random(seed), 2 + seed % 3
    least = np.array([draw.choice([0, 0.1, 0.25]) for _ in range(count)])
    most = np.array([draw.choice([0.3, 0.45, 1]) for _ in range(count)])
    need = np.array([draw.choice([0, 0.05, 0.2, np.inf, np.inf, np.inf]) for _ in range(count)])
    users = [1 if each < np.inf else draw.choice([1, 2, 4]) for each in need]
    factors = [draw.choice([1, 3]) + n / 10 for n in range(count)]
    groups = [{"slice": str(n), "count": users[n], "priority_factor": factors[n]} for n in range(count)]
    for group, share in zip(groups, need, strict=True):
        if share < np.inf:
            group["traffic"] = {"model": "cbr", "rate_bps": 8e6 * share, "packet_bytes": round(1000 * share)}
        if not share:
            group["traffic"] = {"model": "cbr", "start_s": 0.0999}
    slices = {str(n): {"min_share": least[n], "max_share": most[n]} for n in range(count)}
    scenario = steady_link(8e6, *groups, slices=slices, duration_s=0.1)
    run = noma_des.simulate(noma_des.load_scenario(scenario, {"cell.subbands": 20}))
    weights = np.multiply(users, factors)
    expected = level_found_by_bisection(weights, np.minimum(least, need), np.minimum(most, need))
    assert (run.slices.throughput_bps / 8e6).tolist() == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("policy", ["wnopf", "slot-fair", "round-robin", "on-time", Relative])
def test_a_slice_beside_an_idle_one_is_the_whole_cell(policy):
    idle = {"traffic": {"model": "cbr", "start_s": 0.1999}}
    scenario = sliced(idle, scheduler={"policy": policy})
    plain = [{key: value for key, value in group.items() if key != "slice"} for group in scenario["users"]]
    without = noma_des.simulate(scenario | {"slices": None, "users": plain})
    assert noma_des.simulate(scenario).rates.equals(without.rates)


@pytest.mark.parametrize("policy", ["pf-noma", "round-robin", Relative])
def test_what_a_light_slice_leaves_goes_to_the_others_in_the_same_tti(policy):
    light = {"traffic": {"model": "poisson", "rate_bps": 2e6}}
    run = noma_des.simulate(sliced(light, scheduler={"policy": policy}))
    assert run.summary["cell_use"] == 1
    assert 0 < run.slices.slice_share["gold"] < 0.2
    assert run.summary["slice_shortfall"] == 0


@pytest.mark.parametrize("other", [{"policy": "pf-noma"}, {}])
def test_slices_and_guarantees_keep_to_the_total_power(other):
    scenario = sliced({"guaranteed_bps": 2e6}, slices={"gold": {}, "basic": other})
    settings = {"scheduler": {"policy": OneSubband}, "cell": {"subbands": 9, "power_budget": "total"}}
    grants = noma_des.simulate(scenario | settings | {"link": {"preset": "nr"}}).grants
    assert grants.power_share.max() > 2
    assert grants.groupby("tti").power_share.sum().max() == pytest.approx(9)


def test_a_most_share_holds_in_every_tti_even_in_an_empty_cell():
    scenario = sliced(slices={"gold": {"max_share": 0.25}, "basic": {"max_share": 0.33}})
    run = noma_des.simulate(scenario | {"cell": {"subbands": 20}})
    held = run.grants.drop_duplicates(["tti", "subband"])
    assert set((held.user < 2).groupby(held.tti).sum()) == {5}
    assert run.slices.slice_share.tolist() == pytest.approx([0.25, 0.33], abs=0.001)


def test_each_slice_has_its_own_policy_and_parameters(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import noma_des\n@noma_des.policy(noma=False)\ndef only(user, chosen=0):\n"
        "    return 1.0 if user.number == chosen else 0.0\n"
    )
    (tmp_path / "s.toml").write_text(
        'duration_s = 0.1\ncell = { bandwidth_hz = 1e6, subbands = 10 }\nchannel.fading = "none"\n'
        'scheduler.policy = "round-robin-oma"\nslices.gold = { min_share = 0.6, policy = "mine.py:only", '
        'chosen = 1 }\n[[users]]\ncount = 2\nsnr_db = 0\nslice = "gold"\n[[users]]\ncount = 2\nsnr_db = 0'
    )
    run = noma_des.simulate(tmp_path / "s.toml", tmp_path / "run")
    assert run.users.mean_rate_bps.tolist() == pytest.approx([0, 6e5, 2e5, 2e5])
    assert "of mine.py:only and round-robin-oma:" in repr(run)
    assert noma_des.load_run(tmp_path / "run").slices.equals(run.slices)
    assert noma_des.simulate(tmp_path / "run/scenario.toml").rates.equals(run.rates)
    with pytest.raises(noma_des.InputError, match=r"would run .*mine\.py:only"):
        noma_des.explain(tmp_path / "run", 5, 0)
    with pytest.raises(noma_des.InputError, match="has no scores"):
        noma_des.explain(run, 5, 9)
    assert noma_des.explain(run, 5, 0).users.tolist() == [[1], [0]]


def test_explain_lists_the_sets_of_the_slice_that_had_the_subband():
    run = noma_des.simulate(sliced(duration_s=0.01))
    for subband, members in (3, {0, 1}), (120, {2, 3, 4, 5, 6}):
        table = noma_des.explain(run, 7, subband, top=99)
        assert set(table.users.sum()) == members
        assert table.won.tolist() == [True] + [False] * (len(table) - 1)


def test_a_step_by_priorities_keeps_the_shares_and_one_by_shares_is_reported():
    sim = noma_des.Simulation(sliced(duration_s=0.05))
    while not sim.done:
        sim.step(priorities=np.arange(len(sim.observe().snr)) + 1.0)
    assert shares_in_grants(sim.result()) == pytest.approx([0.7, 0.3], abs=0.001)
    sim = noma_des.Simulation(sliced(duration_s=0.01, slices=GOLD_AND_BASIC | {"basic": {"max_share": 0.5}}))
    for _ in range(9):
        sim.step(shares := np.outer(np.arange(7) == 6, np.ones(128)))
    with pytest.warns(noma_des.SettingWarning, match="slices and guaranteed_bps had no effect"):
        sim.step(shares)
    run = sim.result()
    assert run.slices.slice_shortfall.tolist() == pytest.approx([0.7, 0])
    assert [text.split(":")[0] for text in run.warnings[1:3]] == [
        "A least share was missed",
        "A most share was passed",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slices.basic.min_share": 0.4}, r"slices: their min_share adds up to 1.1 \(gold's 0.7 \+ basic"),
        ({"slices.gold.max_share": 0.5}, "slices.gold.min_share: is above its max_share"),
        ({"slices.gold.min_share": 70}, "slices.gold.min_share: should be less than or equal to 1"),
        ({"users.0.slice": "Gold"}, "users.0.slice: there is no slice 'Gold'. Did you mean 'gold'"),
        ({"slices": None}, r"users.0.slice: there is no slice 'gold'. Add a table \[slices.gold\]"),
        ({"slices.gold.min_shar": 0.1}, "slices.gold.min_shar: unknown key. Did you mean 'min_share'"),
        ({"slices.gold.policy": "lwdf"}, "slices.gold.policy: 'lwdf' is unknown"),
        (
            {"slices.gold.policy": "slot-fair", "slices.gold.alpha": -1},
            "slices.gold.alpha: should be greater",
        ),
        ({"slices.*.max_share": 0.5}, "slices.gold.min_share: is above its max_share"),
        ({"slices": None, "slices.*.max_share": 0.5}, "has no slices"),
        ({"slice.a.max_share": 0.5}, "slice: unknown key. Did you mean 'slices'"),
        ({"users.0.priority_factor": 0}, "users.0.priority_factor: should be greater"),
    ],
)
def test_wrong_slices_are_refused(changes, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.simulate(noma_des.load_scenario(sliced(), changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.1.slice": "gold"}, "slices.basic has no effect"),
        (
            {"scheduler.policy": "pf-oma", "slices.gold.policy": "wopf", "slices.basic.policy": "wopf"},
            "scheduler.policy has no effect",
        ),
        ({"users.*.priority_factor": 2} | UNDIVIDED, "has no effect, since every user has the same"),
        ({"users.0.priority_factor": 2}, "every user of its slice has the same, and min_share divides"),
        (
            {"users.0.priority_factor": 2, "slices.gold.policy": "round-robin"} | UNDIVIDED,
            "no effect on round robin, .* only in dividing the band",
        ),
        (
            {"slices.gold.policy": "round-robin", "link.block_errors": True}
            | {"link.harq_retransmissions": 1, "link.harq_shares_subbands": True},
            "harq_shares_subbands has no effect on policy 'round-robin'",
        ),
        (
            {"users.0.priority_factor": 2, "scheduler.policy": Anyone} | UNDIVIDED,
            "no effect on a decision by power shares",
        ),
        (
            {"users.0.priority_factor": 2, "scheduler.policy": "round-robin"}
            | {"slices": None, "users.*.slice": None},
            "has no effect on round robin",
        ),
    ],
)
def test_what_cannot_act_warns(changes, message):
    with pytest.warns(noma_des.SettingWarning, match=message):
        noma_des.simulate(noma_des.load_scenario(sliced(duration_s=0.01), changes))


def test_proportional_fair_shares_follow_the_factors():
    groups = [{"priority_factor": factor} for factor in (1, 2, 5)]
    run = noma_des.simulate(steady_link(8e6, *groups, duration_s=3, warmup_s=1))
    assert run.users.mean_rate_bps.tolist() == pytest.approx([1e6, 2e6, 5e6], rel=0.03)


@noma_des.policy
def tripled(user):
    factor = 3 if user.group == 1 else 1
    if user.first_tti:
        return factor * (1 / max(user.granted_bps, 1)), 0.0
    return factor * (1 / max(user.average_bps, 1)), user.target_bps - user.granted_bps


class Tripled(Relative):
    def allocate(self, tti):
        return super().allocate(tti) * np.where(tti.users.group == 1, 3, 1)


@pytest.mark.parametrize(("policy", "twin"), [("wnopf", tripled), (Relative, Tripled)])
def test_a_factor_multiplies_the_priority_of_any_policy(policy, twin):
    def rates(policy, factor):
        light = {"count": 3, "traffic": {"model": "poisson", "rate_bps": 2e7}}
        users = [light, light | {"priority_factor": factor}]
        return noma_des.simulate({"duration_s": 0.05, "users": users, "scheduler": {"policy": policy}}).rates

    assert rates(policy, 3).equals(rates(twin, 1))
    assert not rates(policy, 3).equals(rates(policy, 1))


def test_a_study_has_each_groups_share():
    scenario = steady_link(1e6, {"name": "few", "slice": "gold"}, {"count": 9}, duration_s=0.1)
    scenario["channel"] = {"fading": "flat"}
    results = noma_des.sweep(scenario, {"slices.gold.min_share": [0, 0.4]}, drops=2, jobs=1)
    assert sorted(results["few.slice_share"]) == pytest.approx([0.1, 0.1, 0.4, 0.4], abs=0.011)
