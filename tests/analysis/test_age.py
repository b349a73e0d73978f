"""The age of information, against its sawtooth and the closed forms of M/M/1 queues."""

import numpy as np
import pytest
from support import steady_link
from support.traffic import run_one, run_switched, scripted

import noma_des

AGE, UPDATES = "age_of_information_s", {"judged_as": "updates"}


def test_the_sawtooth():
    # They arrive at 12 ms and 35 ms. So the age runs from 0 to 12, from 2 to 25, and from 5 to 20.
    updates = scripted([(0.01, 2000), (0.03, 5000)])
    assert run_one(8e6, updates, 0.05, **UPDATES).summary[AGE] == pytest.approx(
        (12 * 6 + 23 * 13.5 + 15 * 12.5) / 50e3
    )
    part = run_one(8e6, updates | {"start_s": 0.1, "stop_s": 0.14}, 0.2, warmup_s=0.12, **UPDATES)
    assert part.summary[AGE] == pytest.approx((15 * 17.5 + 5 * 7.5) / 20e3)


def test_a_user_who_hears_nothing_has_a_lower_bound():
    run = run_switched(8e6, [0] * 100, {"model": "cbr"}, **UPDATES)
    assert run.summary[AGE] == pytest.approx(0.05)
    assert AGE in run.indicators.lower_bounds


@pytest.mark.parametrize("transport", [None, {"rtt_s": 0.01}])
@pytest.mark.parametrize("buffer", [{}, {"limit_bytes": 4500, "when_full": "drop-oldest"}])
def test_against_looking_at_every_instant(buffer, transport):
    """Retransmissions let updates overtake one another, and an update of two packets may lose one."""
    traffic = {"model": "poisson", "rate_bps": 3e6, "packet_bytes": 2000, "mtu_bytes": 1500}
    group = {"count": 3, "traffic": traffic, "buffer": buffer, "transport": transport} | UPDATES
    link = {"block_errors": True, "harq_retransmissions": 1, "report_delay_s": 0.005}
    run = noma_des.simulate(
        {"duration_s": 0.4, "warmup_s": 0.1, "cell": {"subbands": 4}, "link": link, "users": [group]}
    )
    instants_s = np.arange(100.5, 400) / 1e3  # updates arrive between these, so their mean is exact
    ages_s = [
        np.mean(
            [
                now_s - own["sent_s"][own["delivered_s"] <= now_s].to_numpy().max(initial=0)
                for now_s in instants_s
            ]
        )
        for _, own in run.messages.groupby("user")
    ]
    assert run.users[AGE].tolist() == pytest.approx(ages_s)
    assert run.summary[AGE] == pytest.approx(np.mean(ages_s))


SERVICE_TTIS, LINKS, TTIS, LOAD = 50, 32, 126_000, 0.5
SERVICE_S = SERVICE_TTIS * 1e-3
BY_ROOM = {  # for so many updates: the mean age, in service times
    None: 1 + 1 / LOAD + LOAD**2 / (1 - LOAD),
    1: 1 + 1 / LOAD,
    2: 1 + 1 / LOAD + LOAD**2 * (1 + 3 * LOAD + LOAD**2) / ((1 + LOAD + LOAD**2) * (1 + LOAD) ** 2),
}


@noma_des.traffic_model(judged_as="updates")
def updates(rng):
    while True:
        yield rng.exponential(SERVICE_S / LOAD), rng.exponential(1000 * SERVICE_TTIS)


def age_in_service_times(room, seed):
    """Each user has a subband to itself, which carries 1,000 bytes in a TTI."""
    channel = {"replay": np.broadcast_to(np.eye(LINKS), (TTIS, LINKS, LINKS))}
    cell = {
        "channel": channel,
        "cell": {"bandwidth_hz": 8e6 * LINKS},
        "scheduler": {"policy": "max-rate-oma"},
    }
    buffer = {"limit_packets": room, "when_full": "drop-oldest"} if room else {}
    users = [{"count": LINKS, "traffic": {"model": updates}, "buffer": buffer}]
    return noma_des.simulate(cell | {"seed": seed, "warmup_s": 2, "users": users}).summary[AGE] / SERVICE_S


@pytest.mark.parametrize("room", BY_ROOM, ids=["first in, first out", "preemptive", "the latest waits"])
def test_mm1(room):
    """40,000 updates give a standard error of up to 0.7%."""
    assert age_in_service_times(room, 1) == pytest.approx(BY_ROOM[room], rel=0.03)


def test_losses_that_let_a_user_leave_sooner_do_not_lower_its_age():
    five = scripted([(0.05 * n, 1500) for n in range(5)])  # each needs 0.1 s

    def age_s(buffer):
        visitors = {"arrivals": {"per_s": 0.1}, "traffic": five, "buffer": buffer} | UPDATES
        return noma_des.simulate(steady_link(1.2e5, visitors, duration_s=30)).summary[AGE]

    lossless_s = age_s({})
    assert lossless_s == pytest.approx(0.1, rel=0.01)  # nothing newer arrives before the last is sent
    for buffer in {"limit_bytes": 3000}, {"deadline_s": 0.2}, {"deadline_s": 0.005}:
        assert age_s(buffer) >= lossless_s, buffer
