"""A policy knows of a device's queue only what the base station has heard.

Under DDDSU with a lead of 2, the first user's chances are in TTIs 4, 44 and so on, and answers take 5 TTIs.
"""

import numpy as np
import pytest
from support.access import TTI_S, both_ways, run_both_ways, sends, ttis_of

import noma_des

SMALL = sends([(6 * TTI_S, 100)])
LINKS = [{}, {"block_errors": True, "harq_retransmissions": 3}, {"preset": "nr"}]


def views(group, **settings):
    """All that the uplink's policy is told of the users, in each TTI."""
    sim, seen = noma_des.Simulation(both_ways(group, duration_s=60 * TTI_S, **settings)), []
    while not sim.done:
        tti = sim.uplink.observe()
        seen.append(tti.users._asdict() | {"has_data": tti.has_data, "free": tti.free})
        sim.step()
    return seen


def first_difference(views, others):
    pairs = enumerate(zip(views, others, strict=True))
    return next(tti for tti, (one, other) in pairs if any((one[key] != other[key]).any() for key in one))


@pytest.mark.parametrize("link", LINKS)
def test_data_is_unknown_until_its_request_is_answered(link):
    assert first_difference(views(SMALL, link=link), views(sends([(1, 100)]), link=link)) == 49


@pytest.mark.parametrize("link", LINKS)
def test_its_size_age_and_urgency_are_unknown_until_its_report_is_answered(link):
    """The block of TTI 49 is mostly padding in one run and full in the other, which no average may tell."""
    urgent = {"priority": 0, "delay_budget_s": 0.008}
    little = {"flows": [SMALL, sends([(1, 100)], **urgent)]}
    much = {"flows": [sends([(30 * TTI_S, 5000)]), sends([(45 * TTI_S, 9000)], **urgent)]}
    assert first_difference(views(little, link=link), views(much, link=link)) == 54


def test_the_policy_sees_the_first_grant_then_the_report_and_their_ages():
    seen = views(sends([(6 * TTI_S, 3000)]), bytes_a_tti=2000)[44::5]
    assert [view["queued_bytes"][0] for view in seen] == pytest.approx([0, 512, 2488, 488])
    assert [view["urgent_bytes"][0] for view in seen] == pytest.approx([0, 512, 2488, 488])
    assert ttis_of(view["head_of_line_delay_s"][0] for view in seen) == [0, 5, 5, 5]


def test_the_ideal_sees_the_queue_itself():
    seen = views(sends([(6 * TTI_S, 3000)]), bytes_a_tti=2000, uplink={"knows_queues": True})[4:20:5]
    assert [view["queued_bytes"][0] for view in seen] == pytest.approx([0, 3000, 1000, 0])
    assert ttis_of(view["head_of_line_delay_s"][0] for view in seen) == [0, 3, 8, 0]


def test_a_guarantee_takes_nothing_from_others_before_its_data_is_heard_of():
    promised = sends([(6 * TTI_S, 50_000)], guaranteed_bps=1e7)
    other = {"direction": "up", "traffic": {"model": "full-buffer"}}
    rates = run_both_ways(promised, other, duration_s=60 * TTI_S).uplink.rates
    assert np.flatnonzero(rates[0])[0] == 49
    assert rates[1][34:49:5].tolist() == pytest.approx([8 * 10_000 / TTI_S] * 3)
