"""HARQ with K1: when a block is answered and repeated, and how many a user can have on the way."""

import itertools

import numpy as np
import pytest
from support import replayed, steady_link
from support.random_scenarios import OneSubband

import noma_des
from noma_des.core.tdd import TddFrame
from noma_des.link.nr import CODE_RATES, QAM_BITS

LOGGED = {"log": {"grants": True}}
LENA = {
    "DSUUDDSUUD": [6, 5, 4, 6, 5, 4],
    "DSUUUDDDDD": [4, 10, 6, 5, 4, 4, 4],
    "DSUDDDDDDD": [11, 10, 8, 7, 6, 5, 4, 4, 12],
}


def harq(pattern, k1, lead_ttis, **more):
    link = {"tdd_pattern": pattern, "harq_feedback_ttis": k1, "lead_ttis": lead_ttis}
    return link | {"block_errors": True, "harq_retransmissions": 1} | more


def downlink(pattern, first=0):
    return (tti for tti in itertools.count(first) if pattern[tti % len(pattern)] != "U")


def sending_ttis(pattern):
    return [tti for tti, kind in enumerate(pattern) if kind != "U"]


def due(tti, link):
    """The first TTI in which a block of `tti` can be repeated."""
    pattern = link["tdd_pattern"]
    kinds = "D" if pattern == "D" else "US" if link.get("special_carries_feedback") else "U"
    answer = next(
        n for n in itertools.count(tti + link["harq_feedback_ttis"]) if pattern[n % len(pattern)] in kinds
    )
    return next(downlink(pattern, answer + 1 + link["lead_ttis"]))


def one_block(tti, size_bytes=10):
    traffic = {"model": "cbr", "packet_bytes": size_bytes, "rate_bps": size_bytes, "start_s": tti / 1000}
    return {"traffic": traffic}


def round_trips(link):
    """Of a lone block in each downlink TTI of the pattern. Each has a user and a period of its own."""
    pattern = link["tdd_pattern"]
    starts = [100 * (nth + 1) + tti for nth, tti in enumerate(sending_ttis(pattern))]
    users = [one_block(tti - link["lead_ttis"]) for tti in starts]
    scenario = steady_link(1e6, *users, link=link | {"fixed_error_rate": 1}, duration_s=1.1, **LOGGED)
    repeats = noma_des.simulate(scenario).blocks.query("attempt == 2")
    assert repeats.first_tti.tolist() == starts
    return (repeats.tti - repeats.first_tti).tolist()


@pytest.mark.parametrize(("pattern", "k1s"), LENA.items())
def test_k1_is_that_of_5g_lena(pattern, k1s):
    frame, ttis = TddFrame(pattern, 0.5, special_answers=True), sending_ttis(pattern)
    assert [frame.feedback_tti(tti, 4) - tti for tti in ttis] == k1s
    for lead_ttis in range(4):  # with one of which an answer that came a TTI late or early would show
        repeated_in = [
            next(downlink(pattern, tti + k1 + 1 + lead_ttis)) for tti, k1 in zip(ttis, k1s, strict=True)
        ]
        link = harq(pattern, 4, lead_ttis, special_carries_feedback=True)
        assert np.add(ttis, round_trips(link)).tolist() == repeated_in


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (harq("D", 2, 2), [5]),
        (harq("D", 0, 0), [1]),
        (harq("DDDSU", 2, 2), [7, 6, 5, 9]),
        (harq("DDDDDDDSUU", 4, 4), [13, 12, 11, 10, 9, 9, 17, 16]),
    ],
)
def test_round_trips(link, expected):
    assert round_trips(link) == expected


@pytest.mark.parametrize(("pattern", "expected"), [("D", [8]), ("DDDSU", [10] * 4)])
def test_a_given_round_trip_overrules_k1(pattern, expected):
    with pytest.warns(noma_des.SettingWarning, match="harq_round_trip_ttis overrules"):
        assert round_trips(harq(pattern, 2, 2, harq_round_trip_ttis=8)) == expected


@pytest.mark.parametrize("errors", [{}, {"block_errors": True, "fixed_error_rate": 0}])
@pytest.mark.parametrize(
    ("pattern", "k1_and_lead", "processes", "share"),
    [
        ("D", 2, 4, 4 / 5),
        ("D", 2, 5, 1),
        ("DDDSU", 2, 16, 1),
        ("DDDSU", 2, 4, 0.625),
        ("DDDDDDDSUU", 4, 16, 1),
        ("DDDDDDDSUU", 4, 8, 0.688),
    ],
)
def test_the_share_of_ttis_that_one_user_can_fill(errors, pattern, k1_and_lead, processes, share):
    link = {"tdd_pattern": pattern, "harq_feedback_ttis": k1_and_lead, "lead_ttis": k1_and_lead}
    run = noma_des.simulate(
        steady_link(1e6, {}, link=link | errors | {"harq_processes": processes}, duration_s=0.5)
    )
    served = np.count_nonzero(run.rates[0][100:])
    assert served / (400 * len(sending_ttis(pattern)) / len(pattern)) == pytest.approx(share, abs=0.001)


@pytest.mark.parametrize("processes", [1, 3, 16])
@pytest.mark.parametrize("link", [harq("D", 3, 1), harq("DDDSU", 2, 2), harq("DSUUUDDDDD", 4, 3)])
def test_one_users_blocks_follow_a_slow_twin(link, processes):
    """The twin takes only the outcomes from the run."""
    link = link | {"harq_processes": processes, "harq_retransmissions": 3, "fixed_error_rate": 0.5}
    blocks = noma_des.simulate(steady_link(1e6, {}, link=link, duration_s=0.6, **LOGGED)).blocks
    fails, held, expected = set(blocks.query("outcome == 'failed'").tti), [], []
    for tti in itertools.takewhile(lambda tti: tti < 600, downlink(link["tdd_pattern"])):
        held = [sent for sent in held if sent[0] in fails or due(sent[0], link) > tti]
        if repeat := next((sent for sent in held if due(sent[0], link) <= tti), None):
            held.remove(repeat)
        if len(held) < processes:
            held.append((tti, repeat[1], repeat[2] + 1) if repeat else (tti, tti, 1))
            expected.append(list(held[-1]))
    assert blocks[["tti", "first_tti", "attempt"]].to_numpy().tolist() == expected
    assert set(blocks.query("outcome == 'lost'").attempt) == {4}


@pytest.mark.parametrize(
    ("subbands", "repeated_in"),
    [([4, 4, 4], [5, 6, 7]), ([2, 2, 2], [5, 5, 6]), ([3, 2, 1], [5, 6, 5]), ([1, 1, 2], [5, 5, 5])],
)
def test_repeats_that_fall_due_together_go_oldest_first_on_what_is_free(subbands, repeated_in):
    """All were first sent from subband 0 on, and by the users in reverse order."""
    users = [one_block(tti, 120 * count) for tti, count in enumerate(subbands)][::-1]
    link = harq("DDDSU", 2, 0, fixed_error_rate=1)
    run = noma_des.simulate(replayed(np.ones((20, 3, 4)), link=link, users=users, **LOGGED))
    repeats = run.blocks.query("attempt == 2").sort_values("first_tti")
    assert (repeats.tti.tolist(), repeats.subbands.tolist()) == (repeated_in, subbands)
    assert not run.grants.duplicated(["tti", "subband"]).any()


@pytest.mark.parametrize(("special_share", "outcome"), [(0.2, "failed"), (0.8, "decoded")])
def test_a_repeat_in_a_short_s_adds_only_what_that_carries(special_share, outcome):
    """The block is sent for 4 bits a symbol, and 2 arrive. Its repeat adds 4 times the share of S."""
    snr = np.full((30, 1, 1), 15.0)
    snr[5] = 3
    link = harq("DDDSU", 2, 3, special_downlink_share=special_share, harq_retransmissions=2)
    run = noma_des.simulate(replayed(snr, link=link, users=[one_block(2, 499)], **LOGGED))
    assert run.blocks[["tti", "outcome"]].to_numpy().tolist()[:2] == [[5, "failed"], [13, outcome]]
    assert run.blocks.size_bits.to_numpy() == pytest.approx(4000)
    assert run.grants.rate_bps[:2].tolist() == pytest.approx([4e6, 4e6 * special_share])
    assert run.packets.outcome.tolist() == ["delivered"]


def test_two_users_of_a_subband_fail_separately_at_the_fixed_rate():
    class Both:
        def allocate(self, tti):
            return np.outer([0.1, 0.9], tti.free)

    link = {"block_errors": True, "fixed_error_rate": 0.3, "harq_feedback_ttis": 2}
    scenario = replayed(np.tile([[1e3], [1e-2]], (3000, 1, 1)), link=link, scheduler={"policy": Both})
    lost = noma_des.simulate(scenario).rates == 0
    assert lost.mean().tolist() == pytest.approx([0.3, 0.3], abs=0.03)
    assert lost.all(axis=1).mean() == pytest.approx(0.3**2, abs=0.02)


MOVING = {"preset": "3gpp-umi", "network": {"sites": 1, "indoor_share": 0, "site_distance_m": 60}}
MOVING |= {
    "handover": {
        "hysteresis_db": 0,
        "time_to_trigger_s": 0,
        "measurement_period_s": 0.01,
        "interruption_s": 0.004,
    }
}
CROWDS = {
    "plain": {},
    "total power": {"scheduler.policy": OneSubband, "cell.power_budget": "total"},
    "fixed rates": {"users.0.fixed_bits_per_hz": 0.5},
    "round robin": {"scheduler.policy": "round-robin"},
    "shared, nr": {
        "link.harq_shares_subbands": True,
        "link.rate_model": "nr-256qam",
        "link.safest_scheme": True,
    },
    "asleep": {"users.0.drx": {"cycle_s": 0.04, "on_s": 0.004}},
    "arrivals": {
        "users.0.count": 1,
        "users.0.arrivals": {"per_s": 40},
        "users.0.traffic": {"model": "file", "file_bytes": 3000},
    },
    "handovers": MOVING | {"users.0.mobility.speed_kmh": 500},
}


@pytest.mark.parametrize("link", [harq("DDDSU", 2, 2), harq("DSUDDDDDDD", 4, 1)])
@pytest.mark.parametrize("crowd", CROWDS)
def test_no_block_is_forgotten_under_heavy_failure(crowd, link):
    link = link | {"fixed_error_rate": 0.7, "harq_retransmissions": 3}
    users = [{"count": 8, "traffic": {"model": "poisson", "rate_bps": 3e5, "packet_bytes": 200}}]
    scenario = {"duration_s": 1, "cell": {"subbands": 5, "bandwidth_hz": 1e6}, "link": link, "users": users}
    run = noma_des.simulate(noma_des.load_scenario(scenario | LOGGED, CROWDS[crowd]))
    blocks, tries = run.blocks, run.blocks.groupby(["user", "first_tti"])
    assert (len(run.handovers) > 5) == (crowd == "handovers")
    assert not blocks.duplicated(["tti", "user"]).any()
    assert (blocks.attempt == tries.cumcount() + 1).all()
    assert (tries.size_bits.nunique() == 1).all()
    next_tti, has_failed = tries.tti.shift(-1), blocks.outcome == "failed"
    assert has_failed.sum() > 200
    assert next_tti[~has_failed].isna().all()
    assert (next_tti >= [due(tti, link) for tti in blocks.tti])[next_tti.notna()].all()
    longest_ttis = 200 if crowd == "handovers" else 20  # the longest round trip, in whole periods
    assert (next_tti.fillna(1000) - blocks.tti)[has_failed].max() <= longest_ttis
    grants = run.grants.groupby(["tti", "cell"] if crowd == "handovers" else "tti")
    assert grants.power_share.sum().max() < 5 + 1e-6


@pytest.mark.parametrize(("rate_model", "highest"), [("nr-64qam", 28), ("nr-256qam", 27)])
def test_a_blocks_scheme_is_its_row_in_the_standards_table(rate_model, highest):
    """In the table for 64QAM, row 17 carries less than row 16."""
    table = [
        bits * rate / 1024
        for bits, rates in zip(QAM_BITS, CODE_RATES[rate_model], strict=False)
        for rate in rates
    ]
    snr_db = np.linspace(-5, 30, 350)
    blocks = noma_des.simulate(
        replayed(10 ** (snr_db / 10)[:, None, None], link={"rate_model": rate_model}, **LOGGED)
    ).blocks
    assert set(blocks.mcs) >= set(range(highest + 1)) - {17}
    assert blocks.size_bits.tolist() == pytest.approx([1000 * table[mcs] for mcs in blocks.mcs])
    assert blocks.sinr_db.tolist() == pytest.approx(snr_db[blocks.tti], abs=1e-4)


def test_a_repeat_is_listed_with_its_blocks_scheme_and_its_own_sinr():
    snr = np.full((6, 1, 2), 1e4)
    snr[1:] = [0.5, 8]
    link = harq("D", 2, 0, rate_model="nr-256qam", fixed_error_rate=1)
    blocks = noma_des.simulate(replayed(snr, link=link, **LOGGED)).blocks.query("first_tti == 0")
    assert blocks[["tti", "attempt", "outcome", "mcs", "subbands"]].to_numpy().tolist() == [
        [0, 1, "failed", 27, 2],
        [3, 2, "lost", 27, 2],
    ]
    assert blocks.sinr_db.tolist() == pytest.approx([40, 10 * np.log10(2)], abs=1e-4)
    assert blocks.size_bits.to_numpy() == pytest.approx(2000 * 8 * 948 / 1024)
