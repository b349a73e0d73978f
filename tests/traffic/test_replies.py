"""Acknowledgements, requests and reports cross the air.

Under DDDSU with a lead of 2, the first user's chances are in TTIs 4, 44 and so on, and answers take 5 TTIs.
"""

import numpy as np
import pytest
from support.access import TTI_S, run_both_ways, sends, ttis_of
from support.traffic import assert_balanced

import noma_des

RTT_S = 0.02
FULL = {"model": "full-buffer"}
LOSSY = {"block_errors": True, "fixed_error_rate": 0.2}
BOTH = pytest.mark.parametrize("direction", ["down", "up"])


def own_and_back(run, direction):
    return (run, run.uplink) if direction == "down" else (run.uplink, run)


def watched(heard, window=8.0, **options):
    """A transport with a fixed window, which keeps all that it hears."""

    @noma_des.congestion_control(**options)
    def fixed():
        while True:
            heard.append((yield window))

    return {"model": fixed, "rtt_s": RTT_S}


def tcp(direction="down", **keys):
    return {"direction": direction, "traffic": FULL, "transport": {"model": "cubic", "rtt_s": RTT_S}} | keys


@BOTH
def test_each_tti_with_deliveries_has_one_acknowledgement(direction):
    """The path outside the cell lies before an upload's."""
    run = run_both_ways(tcp(direction, traffic=FULL | {"stop_s": 0.1}), duration_s=0.3, bytes_a_tti=4000)
    own, back = own_and_back(run, direction)
    delivered_s = own.packets.delivered_s.unique()
    assert 10 < len(delivered_s) < len(own.packets)
    assert back.packets.arrival_s.tolist() == pytest.approx(delivered_s + RTT_S * (direction == "up"))
    assert set(back.packets.size_bytes) == {60}
    assert_balanced(own)
    assert_balanced(back)


@BOTH
def test_a_round_trip_is_both_ways_over_the_air_and_the_path(direction):
    heard, times = [], {"send_processing_s": 0.0003, "receive_processing_s": 0.0012}
    flow = {"direction": direction, "traffic": FULL, "transport": watched(heard, 1.0)}
    uplink = {"send_processing_s": 0.0007, "receive_processing_s": 0.0019, "request_period_s": 0.0075}
    own, back = own_and_back(run_both_ways(flow, duration_s=0.3, link=times, uplink=uplink), direction)
    assert len(heard) > 5
    expected_s = (own.packets.delay_s + back.packets.delay_s + RTT_S)[: len(heard)]
    assert [acks.rtt_s for acks in heard] == pytest.approx(expected_s.tolist())


@noma_des.queue_manager
def often(packet, queue):
    return 0.3


@BOTH
def test_a_later_acknowledgement_makes_up_for_a_lost_one_with_its_marks(direction):
    """The sender hears of each segment and mark once, as soon as any acknowledgement after it has come."""
    heard = []
    flow = {"direction": direction, "traffic": FULL, "transport": watched(heard, 40.0, ecn=True)}
    flow["buffer"] = {"manager": {"model": often}}
    link = LOSSY | {"harq_retransmissions": 1, "fixed_error_rate": 0.4}
    run = run_both_ways(flow, duration_s=0.8, link=link, bytes_a_tti=1500, uplink={"request_period_s": 0.005})
    own, back = own_and_back(run, direction)
    assert (back.packets.outcome == "lost").sum() > 5
    assert own.packets.is_marked.sum() > 20
    before_s, got = RTT_S * (direction == "up"), own.packets.query("outcome == 'delivered'")
    for acks, acked, marked in zip(
        heard, *np.cumsum([[each.acked, each.marked] for each in heard], 0).T, strict=True
    ):
        crossed = back.packets[back.packets.delivered_s + RTT_S - before_s < acks.now_s + 1e-9]
        told = got[got.delivered_s < crossed.arrival_s.max() - before_s + 1e-9]
        assert (acked, marked) == (len(told), told.is_marked.sum())


def test_acknowledgements_that_the_device_drops_cost_no_segment():
    upload = sends(
        [(0.0101 * n, 200) for n in range(30)], buffer={"limit_packets": 2, "when_full": "drop-oldest"}
    )
    run = run_both_ways(
        {"flows": [tcp(traffic=FULL | {"stop_s": 0.25}), upload]}, duration_s=0.5, bytes_a_tti=1500
    )
    acks = run.uplink.packets.query("flow == 'flow 0'")
    assert (acks.outcome == "overflow").mean() > 0.5
    assert not run.packets.is_duplicate.any()
    assert run.senders[["in_flight", "lost_segments", "timeouts"]].iloc[-1].tolist() == [0, 0, 0]


def rates_bps(download, upload, **group):
    run = run_both_ways({"flows": [download, upload]} | group, duration_s=1.6, warmup_s=0.8, bytes_a_tti=1250)
    return run.flows.mean_rate_bps[0], run.uplink.flows.mean_rate_bps[1]


@pytest.mark.parametrize("is_shared", [True, False])
def test_an_upload_slows_a_download_unless_that_has_a_priority(is_shared):
    """The links carry 14.9 Mbit/s down and 4 up. A full buffer holds acknowledgements for 200 ms."""
    buffer = {"buffer": {"limit_bytes": 100_000}}
    group, own = (buffer, {}) if is_shared else ({}, buffer)
    upload = {"direction": "up", "traffic": {"model": "cbr", "rate_bps": 6e6}} | own
    window = {"traffic": FULL, "transport": watched([], 50.0)}
    assert rates_bps(window, upload, **group)[0] == pytest.approx(50 * 12_000 / (0.2 + RTT_S), rel=0.2)
    assert rates_bps(window | {"priority": 0}, upload, **group)[0] == pytest.approx(14.86e6, rel=0.01)
    assert rates_bps(window | {"reply_priority": 0}, upload, **group)[0] == pytest.approx(14.86e6, rel=0.01)


def test_equal_priorities_free_the_acknowledgements_of_both():
    """A priority holds in both directions, so with one for the download alone the upload's would starve."""
    buffer = {"buffer": {"limit_bytes": 100_000}}
    assert rates_bps(tcp(**buffer), tcp("up", **buffer))[0] < 7e6
    for first in {"priority": 0}, {"reply_priority": 0}:
        down_bps, up_bps = rates_bps(tcp(**first, **buffer), tcp("up", **first, **buffer))
        assert down_bps > 0.95 * 14.86e6
        assert up_bps > 0.8 * 4e6


@pytest.mark.parametrize(
    ("transport", "path_ttis"), [({}, 0), ({"transport": {"rtt_s": RTT_S, "model": "reno"}}, 40)]
)
def test_a_download_waits_for_its_request(transport, path_ttis):
    """It is through at the end of TTI 49. The file then takes the path, the lead and a TTI."""
    file = {"model": "file", "file_bytes": 1000, "start_s": 6 * TTI_S}
    run = run_both_ways({"traffic": file} | transport, duration_s=0.07)
    request = run.uplink.packets.iloc[0]
    assert (request.size_bytes, *ttis_of([request.arrival_s, request.delivered_s])) == (60, 6, 50)
    assert ttis_of([run.summary["file_load_time_s"]]) == [50 + path_ttis + 3 - 6]


def test_a_lost_request_is_sent_again():
    file = {"model": "file", "file_bytes": 100}
    cell = {"bandwidth_hz": 2e8, "subbands": 20, "tti_s": TTI_S}
    run = run_both_ways({"count": 20, "traffic": file}, duration_s=1, link=LOSSY, cell=cell)
    requests = run.uplink.packets.assign(next_s=lambda all_: all_.groupby("user").arrival_s.shift(-1))
    lost = requests.query("outcome == 'lost'")
    assert len(lost)
    assert (lost.next_s - lost.ended_s).tolist() == pytest.approx([0.2] * len(lost))
    assert (run.messages.outcome == "delivered").sum() == 20


@pytest.mark.parametrize(("direction", "end_tti"), [("down", 50), ("up", 13)])
def test_a_reply_ends_when_it_has_crossed(direction, end_tti):
    def answers(env, flow):
        yield env.timeout(10 * TTI_S)
        flow.record("back", size_bytes=(yield flow.reply(333)))

    back = run_both_ways({"direction": direction, "traffic": {"model": answers}}, duration_s=0.03).records(
        "back"
    )
    assert (back.size_bytes.tolist(), ttis_of(back.time_s)) == ([333], [end_tti])


def test_a_ping_over_tcp_is_refused_since_its_echo_would_bypass_that():
    with pytest.raises(noma_des.InputError, match="sent a reply, but under a transport"):
        run_both_ways({"traffic": {"model": "ping"}, "transport": {}}, duration_s=0.2)


def test_feedback_sends_a_report_for_a_model_that_sends_none():
    """Three reports cross in TTI 49 and one in 89. Each tells of what had arrived when it was sent."""

    def listens(env, flow):
        flow.listen()
        for wait_ttis in (10, 10, 29, 4, 40):
            flow.send(100)
            yield env.timeout(wait_ttis * TTI_S)
            flow.record("heard", packets=len(flow.feedback()))

    run = run_both_ways({"traffic": {"model": listens}}, duration_s=0.05)
    assert ttis_of(run.uplink.packets.arrival_s) == [10, 20, 49, 53, 93]
    assert run.records("heard").packets.tolist() == [0, 0, 0, 3, 1]


@BOTH
def test_a_call_changes_its_rate_when_a_report_has_crossed(direction):
    run = run_both_ways({"direction": direction, "traffic": {"model": "nada", "rtt_s": 0}}, duration_s=1)
    reports, changes = own_and_back(run, direction)[1].packets, run.records("nada")
    assert np.diff(reports.arrival_s) == pytest.approx(0.1)
    assert len(changes) >= 8
    assert changes.time_s.tolist() == pytest.approx(reports.delivered_s.dropna()[-len(changes) :].tolist())
    assert changes.bitrate_bps.iloc[-1] > changes.bitrate_bps.iloc[0]


@BOTH
def test_rlc_hides_losses_from_tcp_though_its_reports_are_lost_too(direction):
    flow = tcp(direction, traffic={"model": "file", "file_bytes": 90_000})
    run = run_both_ways(flow, duration_s=2, link=LOSSY, rlc={"mode": "acknowledged"}, bytes_a_tti=2000)
    own, back = own_and_back(run, direction)
    assert own.summary["rlc_repeat_rate"] > 0.1
    assert own.messages.outcome.tolist() == ["delivered"]
    assert set(own.packets.outcome) == set(back.packets.outcome) == {"delivered"}
    assert own.senders.lost_segments.max() == 0


@BOTH
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"pattern": "D", "lead": 0, "uplink": {"request_period_s": 0.04}},
        {"pattern": "DDDDDDSUUU", "uplink": {"request_period_s": 0.015, "grant_delay_ttis": 9}},
        {"link": {"receive_processing_s": 0.03}, "uplink": {"request_period_s": 0.005}},
        {"link": {"send_processing_s": 0.03}, "uplink": {"request_period_s": 0.005}},
        {"uplink": {"request_period_s": 0.005, "receive_processing_s": 0.02, "send_processing_s": 0.02}},
        {"pattern": "D" + "U" * 39, "lead": 0, "uplink": {"knows_queues": True}},
    ],
)
def test_rlc_repeats_nothing_on_an_idle_link(direction, settings):
    """Each packet is answered by one report, in a block that is no packet and no throughput."""
    flow = sends([(0.01 + 0.1213 * n, 100) for n in range(4)], direction)
    run = run_both_ways(flow, duration_s=0.5, rlc={"mode": "acknowledged"}, log={"grants": True}, **settings)
    own, back = own_and_back(run, direction)
    assert own.summary["rlc_repeat_rate"] == 0
    assert (len(back.blocks), len(back.packets), back.summary["throughput_bps"]) == (4, 0, 0)


@pytest.mark.parametrize(("direction", "ttis"), [("down", [2, 19]), ("up", [9, 16])])
def test_rlcs_report_pays_the_processing_of_both_directions(direction, ttis):
    """Down it is ready 6 + 2 TTIs after TTI 2, and asks in TTI 14. Up it waits for 4 TTIs and the lead."""
    uplink = {
        "request_period_s": 5 * TTI_S,
        "send_processing_s": 2 * TTI_S,
        "receive_processing_s": 4 * TTI_S,
    }
    settings = {"rlc": {"mode": "acknowledged"}, "log": {"grants": True}, "uplink": uplink}
    run = run_both_ways(
        sends([(0, 100)], direction), duration_s=0.02, link={"receive_processing_s": 6 * TTI_S}, **settings
    )
    assert [tti for each in own_and_back(run, direction) for tti in each.blocks.tti] == ttis


@BOTH
def test_a_lost_report_has_rlc_poll_again(direction):
    """So each packet's last exchange is a report that decodes, although the packet had arrived before."""
    flow, uplink = sends([(0.1 * n, 100) for n in range(6)], direction), {"request_period_s": 5 * TTI_S}
    settings = {"rlc": {"mode": "acknowledged"}, "log": {"grants": True}, "uplink": uplink}
    own, back = own_and_back(run_both_ways(flow, duration_s=0.7, link=LOSSY, **settings), direction)
    lost_ttis = back.blocks.tti[back.blocks.outcome == "lost"]
    assert len(lost_ttis)
    for tti in lost_ttis:
        assert own.blocks.tti.between(tti, tti + 0.03 / TTI_S).any()
