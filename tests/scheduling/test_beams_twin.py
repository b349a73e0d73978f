"""The greedy choice of beams, and the SINR that each grant is planned for, against explicit inverses."""

import numpy as np
import pytest
from support import antennas_twin as twin
from support.antennas import IDEAL_LINK, RECIPROCITY, Network, array_of, users

from noma_des.link.rates import efficiency, phy_of

NO_REPEATS = {"link.harq_retransmissions": 0}
ONE_CELL = {"network.sectors": 1, "cell.power_dbm": 10}
CASES = {
    "type II": users(12, 6) | {"cell.subbands": 4},
    "reciprocity and Shannon": RECIPROCITY | IDEAL_LINK | users(12, 6) | {"cell.subbands": 4},
    "more users than lanes": array_of(1, 4, 2, 2) | users(30, 7) | ONE_CELL | {"cell.subbands": 3},
    "35 subbands": array_of(1, 3, 1, 2) | {"cell.subbands": 35},
    "16 beams and rank 4": array_of(4, 8, 2, 4, max_rank=4, max_beams=16) | ONE_CELL | {"cell.subbands": 3},
    "one owner": array_of(2, 8, 2, 4, max_rank=4, max_beam_owners=1),
    "two owners": array_of(2, 8, 2, 4, max_beam_owners=2),
    "one port": array_of(1, 1, 1, 4),
    "a high SNR": RECIPROCITY | IDEAL_LINK | ONE_CELL | {"cell.power_dbm": 41, "cell.subbands": 3},
}


def subbands_of(network):
    return np.ndindex(network.scenario.cells, network.scenario.cell.subbands)


def open_streams(antennas, members, chosen):
    """A user's next one, unless that makes too many beams or owners."""
    owners = [seat for seat, _ in chosen]
    if len(chosen) == antennas.beams:
        return []
    seats = set(owners) if len(set(owners)) == antennas.max_beam_owners else members
    return [(seat, owners.count(seat)) for seat in seats if owners.count(seat) < antennas.rank]


def check_planned_sinr(network):
    """As if a user's streams were its channel, with unit noise."""
    known, grants, planned = network.known_streams, network.grants, network.planned_sinr
    ours, expected = [], []
    for cell, subband in subbands_of(network):
        sets = grants[cell, subband]
        if not sets["count"][~sets["reserved"]].any():
            continue
        streams = np.array([known[seat, subband, stream] for seat, stream in network.aimed_at(cell, subband)])
        w = twin.precoder(streams, twin.regularisation(network.antennas))
        for beam, grant in enumerate(sets):
            for seat in grant["users"][: grant["count"]]:
                ours.append(planned[seat, subband, beam])
                expected.append(twin.mmse_sinr(known[seat, subband] @ w, np.eye(known.shape[2]), beam))
    assert ours
    assert ours == pytest.approx(np.minimum(expected, 1e5), rel=0.02)


@pytest.mark.parametrize("case", CASES)
def test_each_beam_raises_the_score_most_until_none_does(case):
    settings = CASES[case]
    network = Network(settings if "link.block_errors" in settings else settings | NO_REPEATS).play(30).open()
    boosts, priorities = network.boosts, np.random.default_rng(0).uniform(1, 4, len(network.seats))
    known, antennas = network.play(priorities=priorities).known_streams, network.antennas
    phy = np.rec.array(phy_of(network.scenario))[0]

    def score(chosen, subband):
        if not chosen:
            return 0.0
        seats, streams = np.transpose(chosen)
        sinr = twin.reckoned_sinr(known[seats, subband, streams], twin.regularisation(antennas))
        return priorities[seats] @ [efficiency(phy, each) for each in sinr * boosts[seats]]

    for cell, subband in subbands_of(network):
        aimed = network.aimed_at(cell, subband)
        for count in range(len(aimed) + 1):
            chosen = aimed[:count]
            streams = open_streams(antennas, network.members(cell), chosen)
            best = max(score(each, subband) for each in [chosen, *([*chosen, new] for new in streams)])
            assert count == len(aimed) or aimed[count] in streams
            assert score(aimed[: count + 1], subband) >= best * (1 - 2e-4)
    check_planned_sinr(network)


def test_without_noma_a_beam_carries_its_owners_data_alone():
    network = Network(IDEAL_LINK | users(12, 6)).play(10)
    grants, planned, cell_settings = network.grants, network.planned_sinr, network.scenario.cell
    symbols_per_s = cell_settings.subband_hz * (1 - network.scenario.link.overhead)
    assert symbols_per_s == pytest.approx(444e3)
    for cell, subband in subbands_of(network):
        owners = [seat for seat, _ in network.aimed_at(cell, subband)]
        sets, beams = grants[cell, subband], range(len(owners))
        assert sets["count"].tolist() == [beam in beams for beam in range(len(sets))]
        assert sets["users"][beams, 0].tolist() == owners
        bits = np.log2(1 + planned[owners, subband, beams])
        assert sets["rates_bps"][beams, 0] == pytest.approx(symbols_per_s * bits)


def test_a_shared_beam_is_planned_for_each_users_own_sinr_on_it():
    network, shared = Network(array_of(1, 1, 2, 2) | users(12, 12) | {"scheduler.policy": "pf-noma"}), 0
    for _ in range(4):
        check_planned_sinr(network.play(7))
        grants = network.grants
        shared += np.sum(grants["count"] == 2)
        assert grants["shares"][grants["count"] == 2][:, :2].sum(axis=1) == pytest.approx(1)
    assert shared > 10


def test_repeats_take_the_first_beams_of_their_old_subbands_and_new_data_the_others():
    network, sent, beside = Network(users(12, 6) | {"cell.subbands": 4}), [], 0
    for tti in range(30):
        grants = network.play().grants
        sent.append(grants)
        for cell, subband in subbands_of(network):
            sets, aimed = grants[cell, subband], network.aimed_at(cell, subband)
            repeating = sets["users"][sets["reserved"], 0].tolist()
            assert aimed[: len(repeating)] == [(s, repeating[:n].count(s)) for n, s in enumerate(repeating)]
            assert not {seat for seat, _ in aimed[len(repeating) :]} & set(repeating)
            if repeating:
                old = sent[tti - network.scenario.link.harq_round_trip_ttis][cell, subband]
                assert repeating == [seat for seat in old["users"][old["count"] > 0, 0] if seat in repeating]
                beside += len(aimed) > len(repeating)
    assert beside > 10
    check_planned_sinr(network)
