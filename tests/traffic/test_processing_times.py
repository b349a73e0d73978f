"""The lead and the processing times, as queues and sources meet them."""

import pytest
from support import steady_link
from support.traffic import scripted

import noma_des

TIMES = {"lead_ttis": 3, "send_processing_s": 0.002, "receive_processing_s": 0.004}
ALL_MS = 3 + 2 + 4


def play(group, link=TIMES, duration_s=0.1, **settings):
    return noma_des.simulate(steady_link(1e6, group, link=link, duration_s=duration_s, **settings))


@pytest.mark.parametrize("mode", ["off", "unacknowledged", "acknowledged"])
@pytest.mark.parametrize(("deadline_ms", "in_time"), [(ALL_MS + 2, 2), (ALL_MS + 2.9, 2), (ALL_MS + 3, 3)])
def test_a_deadline_includes_them_all(mode, deadline_ms, in_time):
    group = {"traffic": scripted([(0, 125)] * 4), "buffer": {"deadline_s": deadline_ms / 1e3}}
    outcomes = play(group, rlc={"mode": mode}).packets["outcome"]
    assert outcomes.tolist() == ["delivered"] * in_time + ["expired"] * (4 - in_time)


def test_codels_wait_includes_none():
    group = {
        "traffic": {"model": "cbr", "rate_bps": 1.2e6, "packet_bytes": 500, "stop_s": 1},
        "buffer": {"codel": True},
    }
    plain, delayed = (play(group, link, 2).packets for link in ({}, TIMES))
    assert set(plain["outcome"]) == {"delivered", "codel"}
    assert delayed["outcome"].equals(plain["outcome"])
    assert (delayed["delay_s"] - plain["delay_s"]).dropna().to_numpy() == pytest.approx(ALL_MS / 1e3)


def test_a_closed_loop_learns_of_a_delivery_once_it_is_processed():
    def one_at_a_time(env, flow):
        while True:
            yield flow.send(100)

    arrivals_ms = play({"traffic": {"model": one_at_a_time}}).packets["arrival_s"] * 1e3
    assert arrivals_ms[:10].tolist() == pytest.approx(list(range(0, 100, ALL_MS + 1)))


def test_tcps_round_trip_includes_them_all():
    def one_segment():
        while True:
            yield 1

    group = {"traffic": {"model": "full-buffer"}, "transport": {"model": one_segment, "rtt_s": 0.02}}
    run, round_trip_s = play(group, duration_s=0.5), (20 + ALL_MS + 12) / 1e3
    assert run.packets["arrival_s"].diff().dropna().to_numpy() == pytest.approx(round_trip_s)
    assert run.senders["rtt_s"].iloc[-1] == pytest.approx(round_trip_s)


def test_a_cancel_reaches_packets_that_the_scheduler_has_not_seen():
    def impatient(env, flow):
        download = flow.fetch(100)
        yield env.timeout(0.001)
        download.interrupt()

    run = play({"traffic": {"model": impatient}})
    assert run.packets["outcome"].tolist() == ["expired"]
    assert not run.rates.to_numpy().any()
