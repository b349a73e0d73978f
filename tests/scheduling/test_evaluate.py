"""`tti.evaluate`: the shares and rates of candidate sets, as the engine itself would grant them."""

import copy
import dataclasses
import gc
import itertools
import pickle
import weakref

import numpy as np
import pytest
from pytest import approx
from support import mbps, replayed

import noma_des

CELL = {"duration_s": 0.025, "cell": {"subbands": 6}, "users": [{"count": 6}]}
NETWORK = {"preset": "3gpp-uma", "duration_s": 0.01, "network": {"sites": 1}, "users": [{"count": 12}]}
HARQ = {"block_errors": True, "harq_retransmissions": 2, "harq_round_trip_ttis": 2, "report_delay_s": 0.002}
BUFFERS = [{"count": 1}, {"count": 5, "traffic": {"model": "poisson", "rate_bps": 8e6}}]
ARRIVALS = [{}, {"arrivals": {"per_s": 400}, "traffic": {"model": "file", "file_bytes": 20_000}}]
FIXED_RATES = [{"count": 3}, {"count": 3, "fixed_bits_per_hz": 4}]
STEPPED, THREE = {"rate_model": "cqi-64qam"}, {"max_users_per_subband": 3}


class Exhaustive:
    """Proportional fair. It tries every set of the users whose backlog is not yet covered."""

    def sets_of(self, rows, size, snr):
        """In the order that wins a tie."""
        return [*itertools.combinations(rows, size)]

    def allocate(self, tti):
        shares, priority = np.zeros(tti.snr.shape), 1 / np.maximum(tti.users.average_bps, 1)
        left_bps = 8 * tti.users.queued_bytes / tti.users.tti_s * tti.has_data
        for subband in np.flatnonzero(tti.free):
            rows, best = np.flatnonzero(left_bps > 0), (-1, [], 0, 0)
            for size in range(1, min(tti.max_users_per_subband, len(rows)) + 1):
                sets = np.array(self.sets_of(rows, size, tti.snr[:, subband]))
                split, rates_bps = tti.evaluate(subband, sets)
                scores = np.sort(priority[sets] * rates_bps).sum(axis=1)  # so that equal terms tie
                if scores[top := scores.argmax()] > best[0]:
                    best = scores[top], sets[top], split[top], rates_bps[top]
            shares[best[1], subband] = best[2]
            left_bps[best[1]] -= best[3]
        return shares


class ExhaustiveOnFixedRates(Exhaustive):
    def sets_of(self, rows, size, snr):
        return super().sets_of(rows[np.argsort(-snr[rows])], size, snr)


CASES = {
    "plain": {},
    "residual": {"link": {"sic_residual": 0.05}},
    "stepped": {"link": STEPPED},
    "stepped with a residual": {"link": STEPPED | {"sic_residual": 0.01}},
    "attenuated": {"link": {"rate_model": "attenuated-shannon", "overhead": 0.2}},
    "fixed split": {"scheduler": {"power": "fixed", "fixed_strong_share": 0.1}},
    "optimal": {"scheduler": {"power": "optimal"}},
    "optimal with a residual": {"scheduler": {"power": "optimal"}, "link": {"sic_residual": 0.002}},
    "optimal on steps": {"scheduler": {"power": "optimal"}, "link": STEPPED},
    "one": {"scheduler": {"max_users_per_subband": 1}},
    "three": {"scheduler": THREE},
    "four, optimal": {"scheduler": {"max_users_per_subband": 4, "power": "optimal"}},
    "order by the mean": {"link": {"sic_order": "mean"}},
    "tdd": {"link": {"tdd_pattern": "DDSU"}, "users": BUFFERS},
    "buffers": {"users": BUFFERS, "scheduler": THREE},
    "nr": {"link": HARQ | {"rate_model": "nr-256qam", "outer_loop": True}, "users": BUFFERS},
    "fixed rates": {"users": FIXED_RATES, "link": {"sic_residual": 0.01}},
    "fixed rates, optimal": {"users": FIXED_RATES, "scheduler": THREE | {"power": "optimal"}},
    "arrivals": {"users": ARRIVALS},
    "network": NETWORK,
}


@pytest.mark.parametrize("case", CASES)
def test_an_exhaustive_search_gives_the_rates_of_pf_noma(case):
    scenario = CELL | CASES[case]
    exhaustive = ExhaustiveOnFixedRates if "fixed rates" in case else Exhaustive
    own, built_in = (
        mbps(noma_des.load_scenario(scenario, {"scheduler.policy": policy}))
        for policy in (exhaustive, "pf-noma")
    )
    assert built_in.any()
    assert own == approx(built_in, rel=1e-9)


def first_tti(snr=((100, 3), (10, 30), (1, 300)), **settings):
    """Of three users on two subbands of 1 MHz."""
    return noma_des.Simulation(replayed([snr], **settings)).observe()


def test_results_are_in_the_callers_order_and_follow_the_formula():
    tti = first_tti(scheduler={"power": "fixed"}, link={"sic_residual": 0.1, "overhead": 0.25})
    shares, rates_bps = tti.evaluate(0, [[0, 1], [1, 0]])
    strong, weak = 0.75e6 * np.log2([1 + 20 / (1 + 0.1 * 80), 1 + 8 / (1 + 2)])
    assert shares == approx(np.array([[0.2, 0.8], [0.8, 0.2]]))
    assert rates_bps == approx(np.array([[strong, weak], [weak, strong]]))
    assert tti.evaluate(1, [[0, 1]])[0] == approx(np.array([[0.8, 0.2]]))


def test_a_fixed_rate_is_0_where_it_would_not_decode():
    tti = first_tti(scheduler={"power": "fixed"}, users=[{"count": 3, "fixed_bits_per_hz": 1}])
    # User 2's signal has an SINR of 0.8 / 1.2 at its own receiver, and user 1's 8 / 3. Each needs 1.
    assert tti.evaluate(0, [[0, 1], [0, 2]])[1].tolist() == [[1e6, 1e6], [1e6, 0]]


def test_each_set_can_have_its_own_subband():
    shares, rates_bps = first_tti().evaluate([0, 1, 1], [[0], [0], [2]])
    assert shares.tolist() == [[1], [1], [1]]
    assert rates_bps[:, 0] == approx(1e6 * np.log2([101, 4, 301]))


@pytest.mark.parametrize("seed", range(8))
def test_the_optimal_split_is_the_best_for_the_given_priorities_even_if_it_leaves_a_member_out(seed):
    rng, steps = np.random.default_rng(seed), np.linspace(0, 1, 401)
    snr = np.sort(10 ** rng.uniform(0, 3, 3))[::-1]
    priorities = rng.uniform(0.5, 1.5, 3) / np.log2(1 + snr)
    tti = first_tti(snr[:, None], scheduler=THREE | {"power": "optimal"})
    shares, rates_bps = tti.evaluate(0, [[2, 0, 1]], priorities)
    low, high = np.sort(np.meshgrid(steps**3, steps**3), axis=0)
    stack = [0, low, high, 1]
    bits = [np.log2((1 + g * stack[n + 1]) / (1 + g * stack[n])) for n, g in enumerate(snr)]
    on_the_grid = 1e6 * np.tensordot(priorities, bits, 1).max()
    assert shares.sum() == approx(1)
    assert on_the_grid * (1 - 1e-12) <= rates_bps[0] @ priorities[[2, 0, 1]] <= on_the_grid * 1.0001


def test_with_equal_priorities_the_optimal_split_gives_all_to_the_stronger_user():
    shares, rates_bps = first_tti(scheduler={"power": "optimal"}).evaluate(0, [[1, 0]], [np.inf] * 3)
    assert shares.tolist() == [[0, 1]]
    assert rates_bps[0] == approx([0, 1e6 * np.log2(101)])


def test_rates_are_the_links_whatever_waits_and_0_in_an_uplink_tti():
    idle = {"count": 2, "traffic": {"start_s": 0.002}}
    sim = noma_des.Simulation(replayed(np.full((3, 2, 1), 3), users=[idle], link={"tdd_pattern": "DU"}))
    assert not sim.observe().has_data.any()
    assert sim.observe().evaluate(0, [[1]])[1] == approx(2e6)
    sim.step()
    assert sim.observe().evaluate(0, [[1]])[1] == 0


@pytest.mark.parametrize(
    "sets",
    [
        lambda: ((0, 1), (0, 2), (1, 2)),
        lambda: itertools.combinations(range(3), 2),
        lambda: np.transpose(np.triu_indices(3, 1)),
        lambda: np.array([[0, 9, 1], [0, 9, 2], [1, 9, 2]], np.uint8)[:, ::2],
    ],
)
def test_sets_may_come_in_any_container(sets):
    tti = first_tti()
    assert np.array_equal(tti.evaluate(np.int8(1), sets()), tti.evaluate(1, [[0, 1], [0, 2], [1, 2]]))


@pytest.mark.parametrize(("sets", "shape"), [([], (0, 0)), (np.zeros((0, 2)), (0, 2)), ([[]], (1, 0))])
def test_no_sets_give_empty_results(sets, shape):
    assert [each.shape for each in first_tti().evaluate(0, sets)] == [shape, shape]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, [[0]]), "subband 2. .* 0 to 1"),
        (([0, -1], [[0], [1]]), "subband -1"),
        ((0.5, [[0]]), "subband=0.5"),
        (([0, 1], [[0], [1], [2]]), r"subbands in shape \(2,\)"),
        ((0, [[0, 1], [0, 3]]), r"the set \[0, 3\]. .* 0 to 2"),
        ((0, [[0, -1]]), r"the set \[0, -1\]"),
        ((0, [[2**32]]), "the set"),
        ((0, [[1, 1]]), "a user twice"),
        ((0, [0, 1]), r"sets in shape \(2,\)"),
        ((0, [[0], [0, 1]]), "a call for each size"),
        ((0, [[0.5, 1]]), "sets="),
        ((0, [[True, False]]), "sets="),
        ((0, None), "sets=None"),
        ((0, [[0, 1, 2]]), "max_users_per_subband, 2"),
        ((0, [[0, 1]], [1, 1]), r"priorities in shape \(2,\)"),
        ((0, [[0, 1]], "pf"), "priorities='pf'"),
        ((0, [[0, 1]], [1, np.nan, 1]), "a priority of nan"),
    ],
)
def test_a_wrong_question_is_refused(arguments, message):
    with pytest.raises(noma_des.InputError, match=f"gave evaluate .*{message}"):
        first_tti().evaluate(*arguments)


def test_a_refusal_names_the_policys_line():
    class Wrong:
        def allocate(self, tti):
            return tti.evaluate(0, [[0, 99]])

    with pytest.raises(noma_des.InputError, match=r"'Wrong' \(.*test_evaluate.py, line \d+\) gave evaluate"):
        mbps(CELL | {"scheduler": {"policy": Wrong}})


def test_a_tti_answers_for_its_own_cell_and_time_whatever_happens_later_and_changes_nothing():
    scenario = NETWORK | {"link": HARQ | {"outer_loop": True}, "scheduler": {"power": "optimal"}}
    sim, kept = noma_des.Simulation(scenario), []
    while not sim.done:
        for cell in range(3):
            pairs = [*itertools.combinations(range(len((asked := sim.observe(cell)).snr)), 2)]
            kept.append((sim.observe(cell), pairs, asked.evaluate(1, pairs)))
            asked.evaluate(1, pairs, np.arange(len(asked.snr)))
            assert np.array_equal(asked.evaluate(1, pairs), kept[-1][2])
        sim.step()
    assert np.array_equal(sim.result().rates, noma_des.simulate(scenario).rates)
    scheduler = weakref.ref(sim._downlink.scheduler)
    del sim
    gc.collect()
    assert scheduler() is None
    for tti, pairs, answer in kept:
        tti.snr[:], tti.users.average_bps[:] = 7, 1e9
        for each in (pickle.loads(pickle.dumps(tti)), copy.deepcopy(tti), dataclasses.replace(tti), tti):
            assert np.array_equal(each.evaluate(1, pairs), answer)


def test_a_tti_can_be_made_by_hand_but_has_no_engine_to_ask():
    real = first_tti()
    users = noma_des.User(*real.users[:16])
    own = noma_des.Tti(0, real.snr, users, real.has_data, real.free, 2, real.rng, 2.0)
    for ask in (lambda: own.evaluate(0, [[0]]), lambda: own.record("search")):
        with pytest.raises(noma_des.InputError, match="no simulation made"):
            ask()
    with pytest.raises(noma_des.InputError, match="rows were replaced"):
        dataclasses.replace(real, snr=real.snr[1:]).evaluate(0, [[0]])
