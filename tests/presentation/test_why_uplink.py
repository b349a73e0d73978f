"""`why` names a sender's causes, and each cure that it prints does help."""

import re

import pytest
from support import steady_link
from support.studies import command

from noma_des import InputError, simulate

TDD = {"link": {"tdd_pattern": "DDDDU"}}


def cbr(packet_bytes, period_s=0.031, **others):
    traffic = {"model": "cbr", "rate_bps": 8 * packet_bytes / period_s, "packet_bytes": packet_bytes}
    return {"direction": "up", "traffic": traffic} | others


def cell(*groups, rate_bps=1e8, **settings):
    return steady_link(rate_bps, *groups, **{"duration_s": 0.4} | settings)


def at_the_edge(**settings):
    """One device that has the power for one subband in eight, and wants twice what that carries."""
    user = cbr(1500, 0.002, distance_m=500, mobility={"model": "static"})
    uplink = {"p0_dbm": -100, "max_power_dbm": 10, "knows_queues": True} | settings.pop("uplink", {})
    one = {"duration_s": 0.3, "cell": {"subbands": 8}, "channel": {"fading": "none"}, "users": [user]}
    return one | {"uplink": uplink} | settings


def both_ways(upload, **get):
    flows = [
        {"name": "get", "transport": {"rtt_s": 0.01}, "buffer": {"limit_bytes": 30_000}},
        {"name": "put", "direction": "up"} | upload,
    ]
    return cell({"flows": [flows[0] | get, flows[1]]}, rate_bps=4e6, duration_s=1)


GRANT = {"period_s": 0.016, "bytes": 200}
EAGER = {"uplink": {"request_period_s": 0.001}}
IDEAL = {"uplink": {"knows_queues": True}}
HOG = {"direction": "up", "snr_db": 10, "traffic": {"stop_s": 0.2}}
# The words, a scenario that must get them, and the same with their cure.
CURES = [
    ("shorter uplink.request_period_s than 20 ms", cell(cbr(100)), cell(cbr(100), **EAGER)),
    (
        "a configured_grant for the group",
        cell(cbr(100)),
        cell(cbr(100, configured_grant=GRANT | {"period_s": 0.002})),
    ),
    (
        "can ask in every uplink slot already, but a configured_grant",
        cell(cbr(100), **TDD, uplink={"request_period_s": 0.005}),
        cell(cbr(100, configured_grant=GRANT | {"period_s": 0.005}), **TDD),
    ),
    (
        "configured_grant with a shorter period_s",
        cell(cbr(100, configured_grant=GRANT)),
        cell(cbr(100, configured_grant=GRANT | {"period_s": 0.004})),
    ),
    (
        "too small for 100% of the bursts.* larger uplink.first_grant_bytes than 512",
        cell(cbr(1000), uplink={"request_period_s": 0.004}),
        cell(cbr(1000), uplink={"request_period_s": 0.004, "first_grant_bytes": 1000}),
    ),
    (
        "wait for an uplink slot.* only 1 of 5 TTIs. More U in link.tdd_pattern",
        cell(cbr(100), **TDD, **IDEAL),
        cell(cbr(100), link={"tdd_pattern": "DUDUU"}, **IDEAL),
    ),
    (
        "uplink.send_processing_s and uplink.receive_processing_s",
        cell(cbr(100), uplink=IDEAL["uplink"] | {"receive_processing_s": 0.005}),
        cell(cbr(100), **IDEAL),
    ),
    (
        "Another uplink.policy",
        cell(cbr(100), HOG, uplink=IDEAL["uplink"] | {"policy": "max-rate-oma"}),
        cell(cbr(100), HOG, **IDEAL),
    ),
    ("power limit.* higher uplink.max_power_dbm", at_the_edge(), at_the_edge(uplink={"max_power_dbm": 23})),
    (
        "each uplink slot to the next.* own queue.* power limit.* More U",
        at_the_edge(**TDD),
        at_the_edge(**TDD, uplink={"max_power_dbm": 30}),
    ),
    (
        "more cell.bandwidth_hz shortens the queue",
        cell(cbr(1500, 0.002), rate_bps=4e6, **IDEAL),
        cell(cbr(1500, 0.002), rate_bps=8e6, **IDEAL),
    ),
]


@pytest.mark.parametrize(("words", "scenario", "cured"), CURES, ids=[each[0][:30] for each in CURES])
def test_a_cure_is_named_and_helps(words, scenario, cured):
    before, after = simulate(scenario), simulate(cured)
    assert re.search(words, before.why())
    assert after.uplink.users["delay_mean_s"][0] < 0.7 * before.uplink.users["delay_mean_s"][0]


def test_cures_that_cannot_help_are_not_named():
    assert "first_grant_bytes" not in simulate(cell(cbr(512))).why()
    assert "request_period_s" not in simulate(cell(cbr(100), **EAGER)).why()
    narrow, wide = at_the_edge(), at_the_edge(cell={"subbands": 16, "bandwidth_hz": 20e6})
    narrow, wide = simulate(narrow).uplink, simulate(wide).uplink
    assert wide.summary["throughput_bps"] == pytest.approx(narrow.summary["throughput_bps"], rel=0.01)
    assert "bandwidth_hz" not in narrow.why()
    assert f"SINR of {narrow.users['mean_snr_db'][0]:.1f} dB" in narrow.why()
    assert "1 mostly sent near full power" in narrow.warnings[0]


@pytest.mark.parametrize("upload", [{"priority": 1}, {"transport": {"rtt_s": 0.01}}], ids=["first", "tcp"])
def test_a_download_points_to_its_replies_behind_an_upload(upload):
    stuck, cured = simulate(both_ways(upload)), simulate(both_ways(upload, reply_priority=0))
    assert re.search(r"replies to flow 'get'.* stuck behind the upload 'put'.* Give 'get'", stuck.why())
    assert "stuck behind the upload" in stuck.why(user=0)
    assert "stuck behind the upload" not in cured.why()
    assert cured.flows["goodput_bps"][0] > 1.5 * stuck.flows["goodput_bps"][0]


def test_a_ping_is_told_as_up_outside_and_down():
    """Each is sent as a TTI begins or within it, is carried in the next, and is processed."""
    uplink = IDEAL["uplink"] | {"receive_processing_s": 0.004}
    run = simulate(cell({"traffic": {"model": "ping", "interval_s": 0.05, "rtt_s": 0.03}}, uplink=uplink))
    up_ms = 1e3 * (0.005 + -run.uplink.packets["arrival_s"][0] % 0.001)
    legs = re.search(r"(\S+) ms went to the way up, 30 ms to the network outside, and 1 ms to the", run.why())
    assert float(legs[1]) == pytest.approx(up_ms, abs=0.01)
    assert f"They took {up_ms + 31:.3g} ms on average" in run.uplink.why()


def test_each_direction_is_told_and_the_uplink_can_be_picked(tmp_path):
    run = simulate(cell(cbr(100, name="up"), cbr(100, name="down", direction="down")), tmp_path / "both")
    assert re.fullmatch(r"(?s)In the downlink: .*'down'.*In the uplink: .*'up'.*rate latency.", run.why())
    assert "'down'" not in run.uplink.why()
    assert run.why(user=0) == run.uplink.why(user=0)
    assert run.uplink.why(user=1) == "User 1 sends no packets in the uplink, so there is no delay to explain."
    story = run.uplink.why(packet=0)
    assert re.match("Packet 0 of user 0 in 'up'.* its device's queue.* request for an uplink grant", story)
    assert command("why", tmp_path / "both", "--uplink", "--packet", 0).stdout == f"{story}\n"
    with pytest.raises(InputError, match="add --uplink"):
        simulate(cell(cbr(100))).why(packet=0)
    simulate(cell({}, duration_s=0.01), tmp_path / "down")
    with pytest.raises(InputError, match="has no uplink"):
        command("why", tmp_path / "down", "--uplink")
