"""The uplink's searches, against all sets in all orders, and against a greedy twin."""

import math

import numpy as np
import pytest
from support import replayed
from support import uplink_twin as twin
from support.uplink_twin import Twin, uplink_of

import noma_des

LINKS = {
    "ideal": {},
    "residual": {"sic_residual": 0.05},
    "highest-rate": {"rate_model": "attenuated-shannon"},
    "steps": {"rate_model": "cqi-64qam"},
}
POLICIES = "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf"


def random_snr(rng, ttis, users, subbands, mean_db=12):
    return 10 ** (rng.normal(mean_db, 10, (users, 1)) / 10) * rng.exponential(size=(ttis, users, subbands))


def on_replay(snr, group=(), **settings):
    return replayed(snr, **uplink_of({"count": snr.shape[1]} | dict(group), **settings))


def with_limits(limits, subbands, ttis, seed, **settings):
    """Devices with the power for so many subbands of 180 kHz. The loss in dB is the distance in metres."""

    def fading(rng, link):
        while True:
            yield rng.exponential(size=subbands) * 10 ** rng.normal(0, 0.3)

    groups = [{"distance_m": 123 - 10 * math.log10(limit + 0.5)} for limit in limits]
    return uplink_of(
        *(group | {"mobility": {"speed_kmh": 0}} for group in groups),
        seed=seed,
        duration_s=ttis / 1e3,
        cell={"bandwidth_hz": 180e3 * subbands, "subbands": subbands},
        channel={"fading": fading, "path_loss": lambda distance_m, carrier_hz: min(distance_m, 200)},
        **settings | {"uplink": {"p0_dbm": -100} | settings["uplink"]},
    )


def follow(scenario, policy, most, link):
    """Play beside a twin. The first TTI, in which all priorities are equal, goes by others."""
    with noma_des.Simulation(scenario | {"scheduler": {"window_ttis": 4}}) as sim:
        first = sim.uplink.step(priorities=np.arange(1.0, 1 + len(sim.users)))
        users = sim.uplink.observe().users
        own = Twin(policy, users.average_bps, most, link, users.subband_hz[0], 4)
        own.target = 1.5 * first.mean()
        while not sim.done:
            tti = sim.uplink.observe()
            np.testing.assert_allclose(
                sim.uplink.step(), own.play(tti.snr, tti.users.max_subbands), rtol=1e-7
            )
    return own


def unequal_start(snr):
    """In the first TTI each user has a subband to itself, so that no two averages are equal."""
    snr[0] = np.eye(*snr.shape[1:]) * np.geomspace(8, 300, snr.shape[1])[:, None]
    return snr


@pytest.mark.parametrize("link", ["ideal", "residual", "highest-rate"])
@pytest.mark.parametrize("policy", POLICIES)
def test_each_subband_goes_to_the_best_set_in_the_best_order(policy, link):
    rng = np.random.default_rng(1)
    for users, most in (1, 2), (5, 1), (6, 2), (5, 3), (5, 4):
        snr = unequal_start(random_snr(rng, 5, users, 6))
        uplink = {"policy": policy, "max_users_per_subband": most}
        follow(on_replay(snr, uplink=uplink, link=LINKS[link]), policy, most, LINKS[link])


@pytest.mark.parametrize("policy", ["pf-noma", "wnopf"])
def test_a_crowd_loses_nothing_by_discarding_those_who_are_beaten(policy):
    snr = unequal_start(random_snr(np.random.default_rng(2), 4, 19, 19))
    follow(on_replay(snr, uplink={"policy": policy}), policy, 2, {})


def decided(scenario, all_priorities):
    """For each TTI and subband, the users in the order of decoding."""
    sim = noma_des.Simulation(scenario | {"log": {"grants": True}})
    for priorities in all_priorities:
        sim.uplink.step(priorities=priorities)
    return sim.result().uplink.grants[::-1].groupby(["tti", "subband"])["user"].agg(tuple)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("order", ["reported", "mean"])
def test_given_priorities_of_any_sign_and_size(order, link):
    rng, link = np.random.default_rng(3), LINKS[link]
    snr, all_priorities = random_snr(rng, 40, 6, 2, 20), rng.normal(1, 1.5, (40, 6))
    all_priorities[::4] *= 1e200
    all_priorities[1::4] *= 1e-200
    all_priorities[2::8] = -abs(all_priorities[2::8])
    scenario = on_replay(snr, link=link | {"sic_order": order}, uplink={"policy": "pf-noma"})
    means = -snr.mean((0, 2))
    sets, orders = decided(scenario, all_priorities), twin.all_orders(range(6), 2)
    orders = [each for each in orders if order == "reported" or twin.is_by_priority(each, means)]
    assert len(sets) == 80
    for (tti, subband), found in sets.items():
        values = {
            each: twin.value_of(each, snr[tti, :, subband], all_priorities[tti], link) for each in orders
        }
        assert values[found] == pytest.approx(max(values.values()), rel=1e-9, abs=0)


def test_a_function_and_a_class_of_the_users_own_get_the_same_search():
    @noma_des.policy
    def by_number(user):
        return 1 + user.number

    class ByNumber:
        def allocate(self, tti):
            return 1.0 + tti.users.number

    snr, c = random_snr(np.random.default_rng(4), 10, 4, 1), [1, 2, 3, 4]
    best = [max(twin.value_of(each, g[:, 0], c, {}) for each in twin.all_orders(range(4), 3)) for g in snr]
    for policy in by_number, ByNumber:
        run = noma_des.simulate(on_replay(snr, uplink={"policy": policy, "max_users_per_subband": 3}))
        assert run.uplink.rates.to_numpy() @ c / 1e6 == pytest.approx(best)


@pytest.mark.parametrize("queued_bytes", [100, 400, 10_000])
def test_a_short_queue_is_decoded_first_if_that_carries_more(queued_bytes):
    """A subband of 1 MHz carries 125 bytes for each bit/s/Hz. The other user's queue is long."""
    snr, c, room = [30, 20], [2, 1.9], [queued_bytes / 125, math.inf]
    short = {"traffic": {"model": "cbr", "packet_bytes": queued_bytes, "rate_bps": 8e3 * queued_bytes}}
    scenario = replayed(np.tile(snr, (3, 1))[..., None], **uplink_of(short, {}, uplink={"policy": "pf-noma"}))
    with noma_des.Simulation(scenario) as sim:
        while not sim.uplink.observe().has_data[0]:
            sim.uplink.step()
        useful = sim.uplink.step(priorities=c) @ c / 1e6
    options = [zip(each, twin.bits_of(each, snr, {}), strict=True) for each in twin.all_orders(range(2), 2)]
    best = max(sum(c[user] * min(bits, room[user]) for user, bits in each) for each in options)
    assert useful == pytest.approx(best)


def test_with_block_errors_the_first_priorities_set_one_order_even_over_a_slices_rounds():
    """The other slice leaves its subbands, so that this one decides again, with other priorities."""
    snr = 10 + random_snr(np.random.default_rng(5), 60, 5, 12, 0)
    seldom = {"slice": "b", "traffic": {"model": "cbr", "packet_bytes": 10, "rate_bps": 8e4}}
    settings = {"link": {"block_errors": True}, "log": {"grants": True}, "slices": {"a": {}, "b": {}}}
    scenario = uplink_of({"count": 4, "slice": "a"}, seldom, uplink={"policy": "slot-fair"}, **settings)
    grants = noma_des.simulate(replayed(snr, **scenario)).uplink.grants
    sets = grants.groupby(["tti", "subband"])["user"].agg(tuple)
    pairs = {(tti, *users) for (tti, _), users in sets.items() if len(users) == 2}
    assert len(pairs) > 120
    assert not pairs & {(tti, second, first) for tti, first, second in pairs}


@pytest.mark.parametrize("link", ["ideal", "residual"])
@pytest.mark.parametrize("policy", POLICIES)
def test_limits_on_subbands_call_for_the_greedy_search(policy, link):
    cases, tied_ttis = [([1, 2, 3, 1], 1), ([1, 2, 8, 4], 2), ([5, 5, 4, 6], 2), ([2, 4, 3, 5], 3)], 0
    for seed, (limits, most) in enumerate(cases):
        uplink = {"policy": policy, "max_users_per_subband": most}
        scenario = with_limits(limits, 8, 8, seed, uplink=uplink, link=LINKS[link])
        tied_ttis += follow(scenario, policy, most, LINKS[link]).tied_ttis
    assert tied_ttis >= 14


def shares_of_the_best(limits, subbands, ttis, seed):
    rng, shares = np.random.default_rng(seed), []
    sim = noma_des.Simulation(with_limits(limits, subbands, ttis, seed, uplink={"policy": "pf-noma"}))
    while not sim.done:
        tti, c = sim.uplink.observe(), rng.lognormal(size=len(limits))
        assert tti.users.max_subbands.tolist() == limits
        shares.append(sim.uplink.step(priorities=c) @ c / 180e3 / twin.best_total(tti.snr, c, limits, 2))
    return np.array(shares)


def test_the_greedy_search_comes_near_the_best():
    shares = shares_of_the_best([1, 2, 2, 3], 4, 40, seed=6)
    assert shares.max() == pytest.approx(1)
    assert shares.mean() > 0.97
    assert shares.min() > 0.8


@pytest.mark.parametrize("policy", ["wopf", "wnopf", "j-wnopf"])
def test_one_who_cannot_reach_its_target_does_not_send_the_others_to_bad_subbands(policy):
    """There is room for all, and each has its limit, so no policy can do much better or worse than PF."""
    own, fair = (
        noma_des.simulate(with_limits([1, 1, 6, 8], 32, 100, 7, uplink={"policy": each})).uplink.rates.mean()
        for each in (policy, "pf-oma")
    )
    assert own.to_numpy() == pytest.approx(fair.to_numpy(), rel=0.05)
