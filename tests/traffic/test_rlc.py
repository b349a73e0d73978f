"""RLC's rules, one at a time, on a link that loses the blocks of chosen TTIs."""

import numpy as np
import pytest
from support import steady_link
from support.traffic import scripted

import noma_des

AM = {"mode": "acknowledged"}
BLOCK_BYTES = 125


def lossy(lost_ttis, group, rlc=AM, ttis=200, **link):
    """Each block has BLOCK_BYTES, and HARQ repeats nothing."""
    snr = np.full((ttis, 1, 1), 10.0)
    snr[list(lost_ttis)] = 1e-3
    return steady_link(1e6) | {
        "channel": {"replay": snr},
        "users": [{"fixed_bits_per_hz": 1} | group],
        "link": {"block_errors": True} | link,
        "rlc": rlc,
    }


def play(*arguments, **settings):
    return noma_des.simulate(lossy(*arguments, **settings))


def packets(*ms_and_bytes):
    return {"traffic": scripted([(ms / 1e3, size_bytes) for ms, size_bytes in ms_and_bytes])}


def stream(count, size_bytes=20):
    return packets(*((ms, size_bytes) for ms in range(count)))


def delays_ms(run):
    return (run.packets["delay_s"] * 1e3).round(6).tolist()


def outcomes(run):
    return run.packets["outcome"].tolist()


@pytest.mark.parametrize(("reassembly", "delay", "lead"), [(20, 8, 0), (5, 3, 4), (0, 0, 0), (12, 0, 2)])
def test_one_loss_is_repaired_after_the_closed_forms_time_and_holds_up_all_behind_it(reassembly, delay, lead):
    rlc = AM | {"reassembly_s": reassembly / 1e3, "status_delay_s": delay / 1e3, "status_prohibit_s": 0}
    run = play([50 + lead], stream(150), rlc, lead_ttis=lead)
    repair = reassembly + delay + lead + 2
    extra = [0] * 50 + [max(repair - behind, 0) for behind in range(100)]
    assert delays_ms(run) == [lead + 1 + each for each in extra]


def test_a_report_waits_for_the_prohibit_timer():
    """The first packet's poll is answered at 1 ms, so the gap that is certain at 9 ms is told at 16."""
    rlc = AM | {"reassembly_s": 0.005, "status_prohibit_s": 0.015}
    assert delays_ms(play([2], packets((0, 20), (2, 20), (3, 20)), rlc)) == [1, 16 + 8 + 1 - 2, 25 - 3]


@pytest.mark.parametrize("poll_ms", [20, 45])
def test_a_lost_tail_costs_the_poll_time(poll_ms):
    run = play([10], packets((10, 20)), AM | {"poll_s": poll_ms / 1e3})
    assert delays_ms(run) == [1 + poll_ms]
    assert run.summary["rlc_repeat_rate"] == 1


def test_a_packet_that_comes_as_the_poll_timer_runs_out_carries_the_poll_and_no_copy_is_sent():
    assert delays_ms(play([0], packets((0, 20), (20, 20)))) == [21 + 20 + 8 + 1, 30]


def test_unacknowledged_mode_holds_later_packets_until_the_timer_ends():
    run = play([5], stream(40), {"mode": "unacknowledged", "reassembly_s": 0.012})
    assert outcomes(run) == ["delivered"] * 5 + ["lost"] + ["delivered"] * 34
    assert delays_ms(run)[6:] == [max(13 - behind, 1) for behind in range(34)]


@pytest.mark.parametrize(("failures", "outcome"), [(32, "delivered"), (33, "lost")])
def test_a_packet_is_lost_after_32_repeats_and_the_next_gets_through(failures, outcome):
    run = play(range(0, 20 * failures, 20), packets((0, 20), (800, 20)), ttis=900)
    assert outcomes(run) == [outcome, "delivered"]
    assert delays_ms(run)[1] == 1
    assert run.summary["rlc_repeat_rate"] == 32 / 2


def test_a_needless_copy_counts_once_in_the_rates_of_users_and_flows():
    flows = [{"name": "a"} | stream(300, 30), {"name": "b", "priority": 2} | stream(200, 50)]
    link = {"block_errors": True, "fixed_error_rate": 0.2, "harq_retransmissions": 8}
    rlc = AM | {"reassembly_s": 0}
    run = noma_des.simulate(steady_link(2e6, {"flows": flows}, link=link, rlc=rlc, duration_s=1))
    assert run.summary["rlc_repeat_rate"] > 0.05
    assert run.rates.to_numpy().sum() / 8e3 == pytest.approx(9000 + 10_000)
    assert run.flows["mean_rate_bps"].tolist() == pytest.approx([8 * 9000, 8 * 10_000])


def test_a_deadline_spares_what_is_partly_sent():
    group = packets((0, 10 * BLOCK_BYTES), (0, 20)) | {"buffer": {"deadline_s": 0.004}}
    run = play([], group)
    assert (outcomes(run), delays_ms(run)[0]) == (["delivered", "expired"], 10)
    assert outcomes(play([], group, {"mode": "unacknowledged"}))[0] == "expired"


def test_a_repeat_is_delivered_after_its_deadline():
    assert delays_ms(play([0], packets((0, 20)) | {"buffer": {"deadline_s": 0.004}})) == [21]


def test_drop_oldest_spares_what_is_partly_sent():
    group = packets((0, 1000), (2, 1000)) | {"buffer": {"limit_bytes": 1500, "when_full": "drop-oldest"}}
    assert outcomes(play([], group)) == ["delivered", "overflow"]
    assert outcomes(play([], group, {"mode": "unacknowledged"})) == ["overflow", "delivered"]


def test_codel_drops_only_what_has_not_begun():
    run = play([30, 140, 141], packets(*[(0, 1100)] * 100) | {"buffer": {"codel": True}}, ttis=1200)
    assert set(outcomes(run)) == {"delivered", "codel"}
    assert run.rates.to_numpy().sum() / 8e3 == pytest.approx(run.summary["delivered_bytes"])


def impatient(env, flow, after_s):
    download = flow.fetch(3000)
    yield env.timeout(after_s)
    download.interrupt()


def test_a_cancelled_download_spares_what_is_partly_sent():
    run = play([1], {"traffic": {"model": impatient, "after_s": 0.003, "mtu_bytes": 1000}})
    assert outcomes(run) == ["delivered", "expired", "expired"]


@pytest.mark.parametrize("lead", [0, 3])
@pytest.mark.parametrize(("next_ms", "outcome"), [(8.5, "overflow"), (9, "delivered")])
def test_a_packet_keeps_its_room_until_it_is_acknowledged(lead, next_ms, outcome):
    run = play([], packets((0, 20), (next_ms + lead, 20)) | {"buffer": {"limit_packets": 1}}, lead_ttis=lead)
    assert outcomes(run) == ["delivered", outcome]


def test_a_queue_that_is_full_of_unacknowledged_packets_still_finds_its_lost_tail():
    run = play([0], stream(100) | {"buffer": {"limit_packets": 1}})
    assert delays_ms(run)[0] == 21


@pytest.mark.parametrize(
    "times", [{}, {"lead_ttis": 4, "send_processing_s": 0.0013, "receive_processing_s": 0.003}]
)
@pytest.mark.parametrize("loss_rate", [0, 0.02])
def test_the_buffer_that_is_said_to_be_needed_is_enough(times, loss_rate):
    def run(**buffer):
        group = {"traffic": {"model": "poisson", "rate_bps": 4e5, "packet_bytes": 100}, "buffer": buffer}
        link = {"block_errors": True, "fixed_error_rate": 0.02} | times
        return noma_des.simulate(steady_link(1e6, group, link=link, rlc=AM, duration_s=4))

    def overflow(limit_bytes):
        return (run(limit_bytes=limit_bytes).packets["outcome"] == "overflow").mean()

    needed_bytes = int(run().buffer_needed_bytes(loss_rate).item())
    assert overflow(needed_bytes) <= loss_rate
    assert overflow(needed_bytes - 100) > 0


def test_repeats_go_before_their_queues_new_data_but_after_a_higher_priority():
    """The report of the first block's loss comes at 2 + 20 + 8 ms, when the urgent flow needs two TTIs."""
    flows = [
        {"name": "bulk", "priority": 2} | packets(*[(0, BLOCK_BYTES)] * 100),
        {"name": "urgent", "priority": 1} | packets((30, 2 * BLOCK_BYTES)),
    ]
    by_flow = play([0], {"flows": flows}).packets.groupby("flow", observed=True)["delay_s"]
    assert by_flow.first().to_dict() == pytest.approx({"bulk": 0.033, "urgent": 0.002})


def test_a_policy_sees_a_repeat_as_demand_with_its_packets_age():
    seen = {}

    class Spy:
        def allocate(self, tti):
            if tti.has_data[0]:
                keys = "queued_bytes", "urgent_bytes", "head_of_line_delay_s", "delay_budget_s"
                seen[tti.number] = tuple(getattr(tti.users, key)[0] for key in keys)
            return np.outer(tti.has_data, tti.free)

    group = packets((0, 20), (1, 30)) | {"delay_budget_s": 0.05}
    noma_des.simulate(lossy([0], group, AM | {"poll_s": 0.1}) | {"scheduler": {"policy": Spy}})
    assert seen == {0: (20, 20, 0, 0.05), 1: (30, 30, 0, 0.05), 30: (20, 20, 0.03, 0.05)}


@pytest.mark.parametrize("mode", ["acknowledged", "unacknowledged"])
def test_users_leave_and_the_next_in_their_seat_inherits_nothing(mode):
    """A download ends with its first block that is decoded, unless it waits at a gap of its own."""
    group = {"arrivals": {"per_s": 10}, "traffic": {"model": "file", "file_bytes": 20}}
    link = {"block_errors": True, "fixed_error_rate": 0.3}
    settings = {"link": link, "rlc": {"mode": mode}, "duration_s": 8, "log": {"grants": True}}
    run = noma_des.simulate(steady_link(1e6, group, **settings))
    assert len(run.users) > 60
    assert run.recording.users["seat"].max() < 5
    decoded_tti = run.blocks.query("outcome == 'decoded'").groupby("user")["tti"].first()
    delivered = run.packets.query("outcome == 'delivered'").set_index("user")
    ends_ms = (delivered["arrival_s"] + delivered["delay_s"]) * 1e3
    has_gap = (run.blocks.groupby("user")["outcome"].first() == "lost") & (mode == "unacknowledged")
    assert ends_ms.to_dict() == pytest.approx((decoded_tti + 1 + 20 * has_gap).dropna().to_dict())
    assert run.blocks.query("outcome == 'decoded'")["user"].is_unique


def test_a_tail_that_was_lost_holds_up_nobody_after_its_user_has_left():
    group = {"arrivals": {"per_s": 10}} | packets((0, 20))
    link = {"block_errors": True, "fixed_error_rate": 0.5}
    run = noma_des.simulate(steady_link(1e6, group, link=link, rlc={"mode": "unacknowledged"}, duration_s=3))
    assert min(outcomes(run).count("lost"), outcomes(run).count("delivered")) > 5
    assert not run.delays["reordering_s"].any()


def test_a_needless_copy_on_an_ideal_link_is_received():
    user = {"traffic": scripted([(0, 20), (0.002, 20)])}
    rlc = {"mode": "acknowledged", "poll_s": 0.011}
    run = noma_des.simulate(steady_link(1e6, user, rlc=rlc, duration_s=0.02, log={"grants": True}))
    assert run.blocks[["tti", "outcome"]].to_numpy().tolist() == [[tti, "decoded"] for tti in (0, 2, 13)]
    assert run.summary["device_power"] == 100 + 200 * 3 / 20


@pytest.mark.parametrize("buffer", [{"limit_bytes": 10_000}, {"limit_packets": 7}, {"limit_bytes": 700}])
def test_the_ideal_server_leaves_room_for_what_is_not_yet_acknowledged(buffer):
    user = {"traffic": {"model": "file", "file_bytes": 50_000, "mtu_bytes": 1000}, "buffer": buffer}
    run = noma_des.simulate(steady_link(1e7, user, rlc={"mode": "acknowledged"}, link={"lead_ttis": 2}))
    assert (run.summary["offered_bytes"], run.summary["delivered_bytes"]) == (50_000, 50_000)
