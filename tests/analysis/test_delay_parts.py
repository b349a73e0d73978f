"""Where the time went, against worked examples and a slow twin that follows each packet TTI by TTI."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import ROOT, script_decoders, steady_link
from support.traffic import scripted

import noma_des
from noma_des.analysis.delay_parts import PARTS
from noma_des.core.seats import SERVED


def parts_ms(run):
    return [{part: round(1e3 * s, 6) for part, s in row.items() if s} for _, row in run.delays.iterrows()]


def fail_in(monkeypatch, *ttis):
    script_decoders(monkeypatch, lambda tti, _: -1 if tti in ttis else 1)
    return {
        "block_errors": True,
        "fixed_error_rate": 0.5,
        "harq_retransmissions": 2,
        "harq_round_trip_ttis": 4,
    }


def test_a_queue_behind_the_processing_and_an_uplink_slot():
    link = {
        "lead_ttis": 1,
        "send_processing_s": 0.0002,
        "receive_processing_s": 0.0007,
        "tdd_pattern": "DDDU",
    }
    user = {"traffic": scripted([(0.0003, 250), (0.0003, 125)])}  # seen at 1.5 ms; 125 bytes fill a TTI
    run = noma_des.simulate(steady_link(1e6, user, link=link, duration_s=0.01))
    assert parts_ms(run) == [
        {"processing_s": 1.9, "slot_wait_s": 1.5, "sending_s": 2},
        {"processing_s": 1.9, "slot_wait_s": 1.5, "queue_s": 2, "sending_s": 1},
    ]


def test_a_repeat_holds_up_the_packet_behind_it(monkeypatch):
    link = fail_in(monkeypatch, 0) | {"in_order": True}
    user = {"traffic": scripted([(0, 100), (0.001, 100), (0.004, 100)])}
    assert parts_ms(noma_des.simulate(steady_link(1e6, user, link=link, duration_s=0.01))) == [
        {"sending_s": 1, "repeats_s": 4},
        {"sending_s": 1, "reordering_s": 3},
        {"queue_s": 1, "sending_s": 1},
    ]


def test_a_user_without_a_free_process_waits_in_its_own_queue():
    user = {"traffic": scripted([(0, 125), (0, 125)])}
    link = {"harq_feedback_ttis": 3, "harq_processes": 1}
    run = noma_des.simulate(steady_link(1e6, user, link=link, duration_s=0.01))
    assert parts_ms(run)[1] == {"queue_s": 4, "sending_s": 1}


def test_sleep_goes_before_the_uplinks_slots():
    user = {"traffic": scripted([(0.004, 100)]), "drx": {"cycle_s": 0.011, "on_s": 0.003}}
    run = noma_des.simulate(steady_link(1e6, user, link={"tdd_pattern": "DU"}, duration_s=0.02))
    assert parts_ms(run) == [{"slot_wait_s": 1, "asleep_s": 7, "sending_s": 1}]


def twin(run, user, drx):
    """From the blocks, the handovers and the rules of DRX. Delivery is in order, and no block is lost."""
    link, ttis = run.scenario["link"], len(run.rates)
    blocks, packets = run.blocks.query("user == @user"), run.packets.query("user == @user")
    new, decoded_in = (
        blocks.query("attempt == 1"),
        blocks.query("outcome == 'decoded'").set_index("first_tti").tti,
    )
    unseen_ms = link["lead_ttis"] + 1e3 * link["send_processing_s"]
    seen = np.ceil(np.round(1e3 * packets.arrival_s + unseen_ms, 6))
    carried_in, left_bits = {index: [] for index in packets.index}, dict(8.0 * packets.size_bytes)
    for tti, room_bits in zip(new.tti, new.size_bits, strict=True):
        for index in [index for index in left_bits if seen[index] <= tti]:
            if room_bits > 1e-3:
                carried_in[index].append(tti)
                left_bits[index], room_bits = left_bits[index] - room_bits, room_bits - left_bits[index]
                if left_bits[index] < 1e-3:
                    del left_bits[index]
    state = ["queue_s" if tti in set(blocks.tti) else "scheduler_s" for tti in range(ttis)]
    for tti in range(ttis):
        if link["tdd_pattern"][tti % len(link["tdd_pattern"])] == "U":
            state[tti] = "slot_wait_s"
        if drx and tti % drx[0] >= drx[1] and not new.tti.between(tti - drx[2], tti - 1).any():
            state[tti] = "asleep_s"
    for each in run.handovers.query("user == @user").itertuples():
        for tti in range(
            round(1e3 * each.time_s), min(round(1e3 * (each.time_s + each.interruption_s)), ttis)
        ):
            state[tti] = "handover_s"
    rows, released = {}, 0
    for index in packets.query("outcome == 'delivered'").index:
        row, own = dict.fromkeys(PARTS, 0.0), carried_in[index]
        row["processing_s"] = unseen_ms + 1e3 * link["receive_processing_s"]
        row["slot_wait_s"] = seen[index] - unseen_ms - 1e3 * packets.arrival_s[index]
        for tti in range(int(seen[index]), own[-1] + 1):
            row["sending_s" if tti in own else state[tti]] += 1
        decoded = decoded_in[own].max()
        released = max(released, decoded)
        rows[index] = row | {"repeats_s": decoded - own[-1], "reordering_s": released - decoded}
    return pd.DataFrame.from_dict(rows, orient="index") / 1e3


@pytest.mark.parametrize("seed", range(3))
def test_every_packet_agrees_with_a_slow_twin(seed):
    traffic = {"model": "poisson", "rate_bps": 1e5, "packet_bytes": 200}
    user = {"count": 3, "traffic": traffic, "mobility": {"speed_kmh": 500}}
    link = {"block_errors": True, "fixed_error_rate": 0.2, "harq_retransmissions": 16, "in_order": True}
    link |= {"lead_ttis": 2, "send_processing_s": 3e-4, "receive_processing_s": 4e-4, "tdd_pattern": "DDDU"}
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "filter_coefficient": 0, "interruption_s": 0.01}
    scenario = {
        "seed": seed,
        "duration_s": 0.6,
        "cell": {"bandwidth_hz": 5e5, "subbands": 1, "min_distance_m": 10},
        "network": {"sites": 1, "site_distance_m": 80, "indoor_share": 0},
        "handover": handover | {"measurement_period_s": 0.02, "preparation_s": 0.002},
        "scheduler": {"policy": "pf-oma"},
        "link": link,
        "log": {"grants": True},
        "users": [
            user,
            user | {"drx": {"cycle_s": 0.02, "on_s": 0.004, "inactivity_s": 0.003, "offset_s": 0}},
        ],
    }
    run = noma_des.simulate(scenario)
    expected = pd.concat(
        [twin(run, user, (20, 4, 3) if user >= 3 else None) for user in range(6)]
    ).sort_index()
    assert list(expected.columns[~expected.any()]) == ["request_s"]
    pd.testing.assert_frame_equal(run.delays, expected, atol=1e-9, rtol=0)


def test_the_tail_is_the_worst_hundredth_though_most_delays_tie(monkeypatch):
    user = {"traffic": scripted([(n / 100, 100) for n in range(400)])}
    run = noma_des.simulate(steady_link(1e6, user, link=fail_in(monkeypatch, 50), duration_s=4))
    assert run.summary["delay_p99_s"] == approx(0.001)
    assert run.summary["delay_tail_repeats_s"] == approx(0.004 / 4)
    assert run.summary["delay_mean_repeats_s"] == approx(0.004 / 400)
    assert run.summary["delay_tail_sending_s"] == approx(0.001)


def test_a_study_has_the_parts_of_each_group():
    call = {"name": "calls", "traffic": {"model": "cbr", "rate_bps": 1e5, "packet_bytes": 100}}
    scenario = {"duration_s": 0.1, "cell": {"subbands": 8}, "users": [call, {"name": "bulk"}]}
    results = noma_des.sweep(scenario, {"link.lead_ttis": [0, 3]}, drops=2, jobs=1).reset_index()
    assert list(results["calls.delay_mean_processing_s"]) == approx(list(results["link.lead_ttis"] / 1e3))
    total_s = sum(results[f"calls.delay_mean_{part}"] for part in PARTS)
    assert list(total_s) == approx(list(results["calls.delay_mean_s"]))
    assert all(map(math.isnan, results["bulk.delay_tail_queue_s"]))


def test_a_run_without_deliveries_has_an_empty_table():
    assert list(noma_des.simulate({"duration_s": 0.01}).delays) == list(PARTS)


def test_an_earlier_log_says_that_it_cannot_tell():
    run = noma_des.load_run(ROOT / "tests/data/stored_run_2")
    assert run.summary["delay_mean_queue_s"] is None
    with pytest.raises(noma_des.InputError, match=r"Run its scenario\.toml again"):
        _ = run.delays


def test_what_the_receiver_processes_at_the_end_waits_for_no_rate_and_needs_no_room():
    user = {"traffic": {"model": "cbr", "rate_bps": 4e5, "packet_bytes": 100}}
    summary = noma_des.simulate(steady_link(1e6, user, link={"receive_processing_s": 0.05})).summary
    assert (summary["service_gap_max_s"], summary["buffer_needed_bytes"]) == (0, 100)


def test_groups_and_users_have_the_error_rates_of_their_blocks():
    link = {
        "rate_model": "nr-64qam",
        "block_errors": True,
        "harq_retransmissions": 2,
        "report_delay_s": 0.004,
    }
    visitors = {"arrivals": {"per_s": 30}, "traffic": {"model": "file", "file_bytes": 20_000}}
    scenario = {"duration_s": 0.3, "warmup_s": 0.1, "cell": {"subbands": 8}, "log": {"grants": True}}
    run = noma_des.simulate(scenario | {"link": link, "users": [{"count": 2}, visitors]})
    first = run.blocks.query("attempt == 1 and tti >= 100")
    has_failed = first["outcome"] != "decoded"
    assert run.users["block_error_rate"].dropna().to_dict() == approx(
        has_failed.groupby(first["user"]).mean().to_dict()
    )
    assert list(run.groups["block_error_rate"]) == approx(list(has_failed.groupby(first["user"] > 1).mean()))


@pytest.mark.parametrize("when_full", ["drop-newest", "drop-oldest"])
def test_the_lead_only_shifts_a_queue(when_full):
    """So a run that is longer by the lead needs the same buffer, whatever arrives unseen at its end."""
    buffer = {"limit_bytes": 1200, "when_full": when_full}
    traffic = {"model": "poisson", "rate_bps": 7e5, "packet_bytes": 200}
    runs = [
        noma_des.simulate(
            steady_link(1e6, {"traffic": traffic, "buffer": buffer}, link={"lead_ttis": lead}, duration_s=s)
        )
        for lead, s in ((0, 0.5), (50, 0.55))
    ]
    assert runs[0].summary["overflow_bytes"] > 0
    for loss_rate in 0.1, 0.3, 0.6, 0.99:
        assert runs[0].buffer_needed_bytes(loss_rate)[0] == runs[1].buffer_needed_bytes(loss_rate)[0] > 0


def test_every_transmission_has_its_row_even_a_repeat_for_which_the_reports_promise_nothing():
    link = {
        "rate_model": "cqi-64qam",
        "block_errors": True,
        "harq_retransmissions": 3,
        "report_delay_s": 0.004,
    }
    users = [{"count": 6, "snr_db": 3, "mobility": {"speed_kmh": 60}}]
    run = noma_des.simulate({"cell": {"subbands": 6}, "link": link, "users": users, "log": {"grants": True}})
    assert len(run.blocks) == np.count_nonzero(run.recording.activity & SERVED)
    assert (run.blocks["attempt"] == run.blocks.groupby(["user", "first_tti"]).cumcount() + 1).all()


def test_drops_turn_the_phase_of_drx():
    user = {
        "traffic": {"model": "cbr", "rate_bps": 8e3, "packet_bytes": 20},
        "drx": {"cycle_s": 0.02, "on_s": 0.002},
    }
    runs = (noma_des.simulate(steady_link(1e6, user, duration_s=0.1, drop=drop)) for drop in range(34))
    asleep_s = np.mean([run.summary["delay_mean_asleep_s"] for run in runs])
    assert asleep_s == approx(sum(range(19)) / 20 / 1e3, rel=0.05)  # each phase of 20 TTIs is as likely


def test_a_user_leaves_once_its_last_packet_is_processed():
    visitors = {"arrivals": {"per_s": 20}, "traffic": {"model": "cbr", "stop_s": 0.001}}
    run = noma_des.simulate(steady_link(1e8, visitors, link={"receive_processing_s": 0.0075}, duration_s=0.5))
    after_s = (run.users["left_s"] - run.packets.groupby("user")["delivered_s"].max()).dropna()
    assert list(after_s) == approx([0.0005] * len(after_s)) and len(after_s) > 3


def test_rlcs_repeats_in_the_warmup_are_left_out(monkeypatch):
    link = {"block_errors": True, "fixed_error_rate": fail_in(monkeypatch, 0)["fixed_error_rate"]}
    user = {"traffic": scripted([(0, 100), (0.06, 100)])}
    scenario = steady_link(1e6, user, link=link, rlc={"mode": "acknowledged"}, duration_s=0.1)
    rates = [noma_des.simulate(scenario | {"warmup_s": s}).summary["rlc_repeat_rate"] for s in (0, 0.05)]
    assert rates == [0.5, 0]
