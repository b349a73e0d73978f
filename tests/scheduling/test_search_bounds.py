"""No bound passes over the best set, in a small cell or a crowded one, on any link."""

import itertools

import numpy as np
import pytest
from support import twin

import noma_des
from noma_des.scheduling.domains import SEARCHED_STRONG_SHARES

SUBBANDS = 12
LINKS = {
    "ideal": {},
    "residual": {"sic_residual": 0.003},
    "mean order": {"sic_order": "mean"},
    "outer loop": {"block_errors": True, "outer_loop": True},
    "steps": {"rate_model": "cqi-64qam", "block_errors": True, "outer_loop": True},
    "tied reports": {"report_step_db": 5, "block_errors": True, "outer_loop": True},
    "capped": {"rate_model": "attenuated-shannon", "sic_order": "mean", "sic_residual": 0.003},
}


@noma_des.policy
def as_told(user):
    return user.average_bps, user.service_rate_bps - 2


def efficiency(sinr, link):
    if link.get("rate_model") == "cqi-64qam":
        return np.r_[0, twin.CQI_64QAM][
            np.searchsorted(twin.CQI_64QAM, np.log2(1 + sinr / twin.GAP), "right")
        ]
    bits = np.log2(1 + sinr)
    return np.minimum(0.6 * bits, 4.4) * (sinr >= 0.1) if "rate_model" in link else bits


def scores(sets, sinr, rank, boost, c, w, power, link):
    """Of each row of `sets`, on one subband."""
    key = rank if "sic_order" in link else sinr
    sets = np.take_along_axis(sets, np.argsort(-key[sets], axis=1, kind="stable"), 1)
    g, places, values = sinr[sets], np.arange(sets.shape[1]), []
    shares = {"fixed": [0.2], "optimal": SEARCHED_STRONG_SHARES}.get(power)
    for factors in [(1 / share - 1) ** places + 0 * g for share in shares] if shares else [g**-0.4]:
        p, value = factors / factors.sum(axis=1, keepdims=True), 0
        for n in places:
            others = p[:, :n].sum(axis=1) + link.get("sic_residual", 0) * p[:, n + 1 :].sum(axis=1)
            heard = boost[sets] * g * p[:, n, None] / (1 + g * others[:, None])
            value += c[sets[:, n]] * efficiency(heard[:, : n + 1].min(axis=1), link)
        values.append(value)
    return np.max(values, axis=0) * (w[sets].sum(axis=1) if (w > 0).any() else 1)


@pytest.mark.parametrize("power", ["ftpa", "fixed", "optimal"])
@pytest.mark.parametrize("name", LINKS)
def test_no_set_scores_more_than_the_chosen_one(name, power):
    link, rng = LINKS[name], np.random.default_rng(9)
    if power == "optimal" and not link.keys() & {"rate_model", "outer_loop"}:
        link = link | {"rate_model": "attenuated-shannon"}  # scheduling/test_search.py has the closed form
    sizes = (2, 2), (9, 2), (16, 2), (21, 2), (32, 2), (33, 2), (140, 2), (8, 4), (19, 3)
    for (users, most), is_weighted in itertools.product(sizes, (False, True)):
        mean = 10 ** rng.normal(rng.uniform(0, 3), 0.8, users)
        sinr = mean[:, None] * rng.exponential(size=(users, SUBBANDS))
        if "report_step_db" in link:
            sinr = 10 ** (np.floor(2 * np.log10(sinr)) / 2)
        boost = 10 ** rng.normal(0, 0.2 * ("outer_loop" in link), users)
        rank = rng.choice(mean, users)  # with ties
        c = rng.uniform(0.9, 1.1, users) / np.log2(2 + mean)  # so that many sets come close, as under PF
        c[: users // 8] *= rng.choice([1, 2, 30])  # and some stand out, as newcomers do
        w = rng.choice([-1, 0.9, 1, 1], users) * is_weighted
        scheduler = {"policy": as_told, "power": power, "max_users_per_subband": most}
        simulation = noma_des.Simulation(
            {"channel": {"replay": sinr[None]}, "scheduler": scheduler, "link": link}
        )
        simulation.observe()
        scheduler = simulation._downlink.scheduler
        told, feedback = scheduler.users, scheduler.inputs[2]
        told["average_bps"], told["service_rate_bps"] = c, w + 2
        feedback.boost[:], feedback.mean_sinr[:] = boost, rank
        simulation.step()

        every = [np.array([*itertools.combinations(range(users), size + 1)]) for size in range(most)]
        for subband, grant in enumerate(scheduler.grants.sets[0]):
            cell = sinr[:, subband], rank, boost, c, w, power, link
            chosen = scores(np.sort(grant["users"][None, : grant["count"]]), *cell)
            assert chosen == pytest.approx(max(scores(sets, *cell).max() for sets in every), rel=1e-12)
