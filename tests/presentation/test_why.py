"""The sentences name the right cause, with numbers that agree with the tables."""

import json
import re
from html import escape

import numpy as np
import pytest
from support import ROOT, script_decoders, steady_link
from support.random_scenarios import random_scenario
from support.studies import AWKWARD_NAMES, command, strict_json
from support.traffic import run_flows, run_one, run_switched, scripted

import noma_des
from noma_des import InputError
from noma_des.analysis import budgets
from noma_des.analysis.delay_parts import PARTS
from noma_des.presentation import why
from noma_des.presentation.causes import CAUSES
from noma_des.presentation.wording import ms, percent

pytestmark = pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
TICKS = {"model": "cbr", "rate_bps": 8e3, "packet_bytes": 20}  # every 20 ms, at a TTI's start
ERRORS = {
    "block_errors": True,
    "fixed_error_rate": 0.2,
    "harq_retransmissions": 8,
    "harq_round_trip_ttis": 30,
}


def named(text):
    return re.findall(rf"\(({'|'.join(PARTS)})\)", text)


def chief(text):
    return named(text.partition("chief cause is")[2])[0]


def alone(traffic=TICKS, link=None, **group):
    return steady_link(1e6, {"traffic": traffic} | group, link=link or {}, duration_s=1)


def crowd():
    """Twenty users' packets come at once, and one is served in each TTI."""
    scenario = alone(TICKS | {"rate_bps": 1e3}, count=20)
    return scenario | {"scheduler": {"policy": "pf-oma", "max_users_per_subband": 1}}


def handing_over():
    handover = {"hysteresis_db": 0, "time_to_trigger_s": 0, "filter_coefficient": 0, "interruption_s": 0.1}
    user = {"count": 3, "traffic": TICKS, "mobility": {"speed_kmh": 500}}
    network = {"sites": 1, "site_distance_m": 100, "indoor_share": 0}
    cell = {"subbands": 4, "min_distance_m": 10}
    return {"duration_s": 2, "network": network, "cell": cell, "handover": handover, "users": [user]}


LARGE = {
    "processing_s": alone(link={"lead_ttis": 4, "receive_processing_s": 0.01}),
    "slot_wait_s": alone(TICKS | {"start_s": 0.001}, {"tdd_pattern": "D" + 19 * "U"}),
    "asleep_s": alone(drx={"cycle_s": 0.16, "on_s": 0.008}),
    "handover_s": handing_over(),
    "scheduler_s": crowd(),
    "queue_s": alone({"model": "cbr", "rate_bps": 2e5, "packet_bytes": 5000, "mtu_bytes": 125}),
    "sending_s": alone({"model": "cbr", "rate_bps": 2e5, "packet_bytes": 2500}),
    "repeats_s": alone(link=ERRORS),
    "reordering_s": alone(TICKS | {"rate_bps": 8e4}, ERRORS | {"fixed_error_rate": 0.02, "in_order": True}),
}


def test_every_part_has_its_words():
    assert set(PARTS) <= CAUSES.keys()
    assert set(PARTS) - LARGE.keys() == {"request_s"}


@pytest.mark.parametrize("budget", ["missed", "met", "none"])
@pytest.mark.parametrize("part", LARGE)
def test_a_part_that_alone_is_large_is_named(part, budget):
    (group,) = LARGE[part]["users"]
    group = group | {"delay_budget_s": {"missed": 0.005, "met": 0.5, "none": np.inf}[budget]}
    run = noma_des.simulate(LARGE[part] | {"users": [group]})
    packet = run.delays[part].idxmax()
    user = run.packets["user"][packet]
    verdict = {"missed": r"\d of [\d,]+ packets", "met": "No packet", "none": "no delay budget"}[budget]
    assert re.search(verdict, run.why())
    assert part in named(run.why()) and part in named(run.why(user)) and chief(run.why(packet=packet)) == part
    if budget == "missed":
        assert chief(run.why()) == chief(run.why(user)) == part
        assert set(named(run.why())) == {part}


def fail_in(monkeypatch, *ttis):
    script_decoders(monkeypatch, lambda tti, _: -1 if tti in ttis else 1)
    return ERRORS | {"harq_round_trip_ttis": 4}


def test_the_chief_cause_is_what_sets_the_late_apart_and_not_the_largest_part(monkeypatch):
    link = fail_in(monkeypatch, 20, 40) | {"receive_processing_s": 0.01}
    run = noma_des.simulate(alone(link=link, delay_budget_s=0.012))
    assert run.why().startswith(
        "2 of 50 packets (4%) of 'group 0' missed the budget of 12 ms. The overdue packets took 15 ms on "
        "average. The chief cause is repeats of failed transmissions (repeats_s), with 4 ms or 27%, against "
        "0 ms for those on time. The largest part is processing (processing_s), with 10 ms or 67%"
    )
    assert [chief(run.why(packet=packet)) for packet in (0, 1)] == ["processing_s", "repeats_s"]


def test_a_slight_difference_does_not_take_the_blame_from_a_large_part():
    traffic = {"model": "poisson", "rate_bps": 8e3, "packet_bytes": 20}
    run = noma_des.simulate(alone(traffic, {"receive_processing_s": 0.0185}, delay_budget_s=0.02))
    assert 0.2 < run.summary["packets_in_budget"] < 0.8  # as the wait for the next TTI has it
    assert named(run.why()) == ["processing_s"]


def test_without_a_miss_the_mean_and_the_tail_are_the_indicators(monkeypatch):
    run = noma_des.simulate(alone(link=fail_in(monkeypatch, 20)))
    figures = [run.summary[key] for key in ("delay_mean_s", "delay_mean_sending_s", "delay_tail_repeats_s")]
    assert figures == pytest.approx([0.00108, 0.001, 0.004])
    assert run.why().startswith(
        "No packet of 'group 0' missed the budget of 100 ms, out of 46. The delivered packets spent 1.08 ms "
        "on average, chiefly on sending over the air (sending_s), with 1 ms or 93%. The worst 1% took 5 ms, "
        "and their chief cause is repeats of failed transmissions (repeats_s), with 4 ms or 80%."
    )


@pytest.mark.parametrize(
    ("pause", "changes"),
    [
        ("slot_wait_s", {"link": {"tdd_pattern": "DUUU"}}),
        ("asleep_s", {"drx": {"cycle_s": 0.02, "on_s": 0.005}}),
    ],
)
def test_pauses_that_leave_too_little_time_take_the_blame_for_the_queue(pause, changes):
    run = noma_des.simulate(alone(TICKS | {"rate_bps": 5e5, "packet_bytes": 125}, **changes))
    assert (
        run.delays.mean().idxmax() == chief(run.why()) == chief(run.why(packet=run.delays.index[-1])) == pause
    )
    assert "is overloaded" in run.why() and CAUSES[pause].cure in run.why()


def test_advice_that_could_not_help_is_left_out():
    assert "priority" not in noma_des.simulate(LARGE["queue_s"]).why()
    assert "target_error_rate" not in noma_des.simulate(LARGE["repeats_s"]).why()
    weak = {"traffic": TICKS, "snr_db": -9}
    text = noma_des.simulate(steady_link(1e6, weak, {}, link={"rate_model": "nr-64qam"})).why()
    assert "100% of its subbands" in text and "too weak" in text and "scheduler.policy" not in text


def test_a_packet_is_told_of_the_sinr_of_its_own_time(tmp_path):
    (tmp_path / "link.csv").write_text("time_s,snr_db\n0,20\n0.499,20\n0.5,-30\n1,-30\n")
    user = {"traffic": TICKS, "channel_trace": {"path": tmp_path / "link.csv"}}
    run = noma_des.simulate({"link": {"rate_model": "nr-64qam"}, "users": [user]})
    assert "SINR of -30.0 dB around that time" in run.why(packet=35)


def test_a_want_of_harq_processes_is_told_from_a_want_of_bandwidth():
    traffic, link = TICKS | {"rate_bps": 5e5}, {"harq_feedback_ttis": 3, "harq_processes": 1}
    text = noma_des.simulate(alone(traffic, link)).why()
    assert "In 75% of its downlink TTIs it had no free HARQ process" in text and "bandwidth" not in text


def test_a_user_below_the_lowest_rate_misses_every_budget_without_any_delay():
    scenario = alone(link={"rate_model": "nr-256qam"}, snr_db=-30)
    run = noma_des.simulate(scenario)
    assert run.delays.empty and chief(run.why()) == chief(run.why(packet=0)) == "scheduler_s"
    for words in ("46 of 46 packets", "46 were still queued", "SINR of -30.0 dB", " 0% of", "too weak"):
        assert words in run.why()
    scenario["users"][0]["delay_budget_s"] = np.inf
    assert named(noma_des.simulate(scenario).why()) == ["scheduler_s"]


@pytest.mark.parametrize(
    ("changes", "outcome", "words"),
    [
        ({"buffer": {"limit_packets": 2}}, "overflow", "overflow of the buffer"),
        ({"buffer": {"codel": True, "codel_interval_s": 0.001}}, "codel", "dropping by CoDel"),
        ({"link": {"block_errors": True, "fixed_error_rate": 0.9}}, "lost", "loss on the air"),
        ({"buffer": {"deadline_s": 0.01}}, "expired", "the user's own queue"),
    ],
)
def test_dropped_packets_have_missed_and_can_be_the_chief_cause(changes, outcome, words):
    burst = scripted([(0, 125)] * 80)
    run = noma_des.simulate(alone(burst, delay_budget_s=0.5, **changes))
    dropped = run.packets.query("outcome == @outcome").index
    assert run.why().startswith(f"{len(dropped)} of 80 packets")
    assert f"The chief cause is {words}" in run.why()
    assert f"The chief cause is {words}" in run.why(packet=dropped[-1])
    assert "missed its budget" in run.why(packet=dropped[-1])
    assert ("buffer.deadline_s drops packets that still have time" in run.why()) == (outcome == "expired")
    unbudgeted = noma_des.simulate(alone(burst, delay_budget_s=np.inf, **changes))
    assert f"Of 80 packets, {len(dropped)} were" in unbudgeted.why()


def test_a_packet_that_is_pushed_out_while_it_is_sent_has_no_negative_part():
    buffer = {"limit_packets": 1, "when_full": "drop-oldest"}
    run = run_one(1e6, scripted([(0, 500), (0.0015, 500)]), 0.01, buffer=buffer)
    assert "sending over the air (1 ms). It was dropped by overflow" in run.why(packet=0)
    assert "queue (" not in run.why(packet=0)


def test_a_sender_that_makes_good_its_losses_is_told_so():
    tcp = {"transport": {"rtt_s": 0.05}, "buffer": {"limit_packets": 4}}
    run = run_one(1e7, scripted([(0, 100_000)]), 2, **tcp)
    lost = percent((run.packets["outcome"] == "overflow").sum(), (run.packets["outcome"] != "queued").sum())
    assert f"lost {lost} of these packets (chiefly by overflow of the buffer)" in run.why()


def test_what_the_receiver_still_processes_at_the_end_does_not_wait_for_the_scheduler():
    run = noma_des.simulate(alone(link={"receive_processing_s": 0.8}))
    assert "36 were still queued" in run.why() and named(run.why()) == ["processing_s"]


def test_a_link_on_which_nothing_is_decoded_is_told_from_a_full_one():
    scenario = alone(link={"block_errors": True, "fixed_error_rate": 1}, delay_budget_s=0.01)
    text = noma_des.simulate(scenario | {"rlc": {"mode": "acknowledged"}, "duration_s": 0.3}).why()
    assert "fails to decode 100% of its transmissions" in text and "scheduler.policy" not in text


def test_a_call_behind_a_download_is_told_of_its_priority_though_it_waits_for_the_scheduler():
    flows = [{"traffic": TICKS, "delay_budget_s": 0.02}, {"traffic": scripted([(0, 20_000)], mtu_bytes=125)}]
    text = noma_des.simulate(steady_link(1e6, {"flows": flows}, {"count": 3}, duration_s=1)).why()
    assert chief(text) == "scheduler_s" and "a higher priority for the flow cuts the wait" in text


def test_a_frame_is_late_for_its_last_packet():
    frames = scripted([(0, 500), (0.1, 1500), (0.2, 500)], mtu_bytes=125)
    run = run_one(1e6, frames, 0.3, judged_as="frames", delay_budget_s=0.01)
    assert run.why().startswith("1 of 3 frames (33%)")
    assert "(queue_s), with 11 ms or 92%, against 3 ms" in run.why()
    assert "met its budget of 10 ms. Its frame was delivered after 12 ms, and so missed" in run.why(packet=4)


def test_under_tcp_the_wait_at_the_sender_is_named():
    tcp = {"transport": {"rtt_s": 0.05}, "delay_budget_s": 0.1}
    run = run_one(1e8, scripted([(0, 300_000)]), 1, **tcp)  # slow start takes several round trips
    assert run.summary["delay_max_s"] < 0.02 and run.summary["packets_in_budget"] < 0.5
    last = run.packets.index[-1]
    waited = ms(run.packets["arrival_s"][last])
    for text in (run.why(), run.why(packet=last)):
        assert (
            f"The chief cause is {CAUSES['sender'].name} (which no packet's delay shows), with {waited}"
            in text
        )
        assert not named(text)


def test_a_download_does_not_hide_a_call():
    call = {"name": "call", "traffic": TICKS, "delay_budget_s": 0.005}
    download = {"name": "bulk", "traffic": scripted([(0.001, 100_000)], mtu_bytes=100), "delay_budget_s": 0.7}
    first, second = run_flows(1e6, [download, call], 1).why().split("\n\n")
    assert "of flow 'call' of" in first and "of flow 'bulk' of" in second
    assert int(first.split()[0]) < int(second.split()[0])


def test_the_warmup_is_left_out():
    is_up = np.arange(400) >= 150
    assert run_switched(1e6, is_up, TICKS).why().startswith("3 of 16 packets")
    warm = run_switched(1e6, is_up, TICKS, warmup_s=0.1)
    assert warm.why().startswith("No packet") and "in the warm-up" in warm.why(packet=0)


def test_the_worst_users_are_named_in_order():
    users = [{"traffic": TICKS | {"packet_bytes": 100}, "count": 6, "delay_budget_s": 0.05}]
    snr = np.ones((1000, 6, 1))
    snr[:300, 4], snr[:500, 2] = 0, 0
    run = noma_des.simulate({"channel": {"replay": snr}, "cell": {"bandwidth_hz": 1e6}, "users": users})
    assert "Of the 6 users, that hit user 2 (5 of 10) and user 4 (3 of 10)." in run.why()
    assert why.worst_user(run) == 2
    assert run.why(user=4).startswith("3 of 10 packets (30%) of user 4") and run.why(0).startswith(
        "No packet"
    )


def test_one_packet_is_told_in_order_with_its_failed_transmissions(monkeypatch):
    link = fail_in(monkeypatch, 2, 6, 21) | {"lead_ttis": 1, "rate_model": "nr-64qam"}
    scenario = alone(TICKS | {"start_s": 0.0005}, link, delay_budget_s=0.01, snr_db=10)
    run = noma_des.simulate(scenario | {"log": {"grants": True}})
    mcs = run.blocks["mcs"][0]
    assert run.why(packet=0).startswith(
        "Packet 0 of user 0 in 'group 0', with 20 bytes, reached the base station at 0.0005 s. Its time went "
        "to processing (1 ms), the wait for a downlink slot (0.5 ms), sending over the air (1 ms) and "
        f"repeats of failed transmissions (8 ms). 2 transmissions failed: with MCS {mcs} at 10.0 dB in TTI 2 "
        f"and with MCS {mcs} at 10.0 dB in TTI 6. It was delivered after 10.5 ms, and so missed its budget "
        "of 10 ms. The chief cause is repeats of failed transmissions (repeats_s), with 8 ms or 76%"
    )


@pytest.mark.parametrize("seed", range(12))
def test_in_random_mixtures_the_counts_are_the_indicators_and_all_can_be_told(seed):
    assert_told(noma_des.simulate(random_scenario(seed, policies=("pf-noma", "m-lwdf"))))


def assert_told(run):
    texts = [run.why(), *map(run.why, run.users.index)]
    texts += [
        run.why(packet=packet) for packet in run.packets.groupby("outcome", observed=True).tail(2).index
    ]
    assert not re.search(r"\b(nan|inf|None)\b|-[\d.]+( ms|%)", " ".join(texts))
    if not why.paragraphs(run):
        assert why.worst_user(run) is None
        return
    found = run.indicators
    cases = budgets.measured_cases(found.evidence)
    in_time, missed = (cases.flow[each] for each in budgets.verdicts(found.evidence, cases))
    for flow, (due, late) in enumerate(zip(*budgets.tallies(found), strict=True)):
        is_frames = found.measured.roster.judged_as[flow] == "frames"
        if is_frames or not cases.is_held[cases.flow == flow].any():
            assert (np.sum(in_time == flow), np.sum(missed == flow)) == (due - late, late)
        assert bool(late) == (flow in missed)


def test_bad_input_gets_a_clear_message():
    run = noma_des.simulate(steady_link(1e6, {"traffic": TICKS}, {}, duration_s=0.1))
    for given, message in [
        ({"user": 2}, "no user 2. Give an index of run.users, from 0 to 1"),
        ({"user": -1}, "no user -1"),
        ({"user": "calls"}, "no user 'calls'"),
        ({"packet": 5}, "no packet 5. Give an index of run.packets, from 0 to 4"),
        ({"packet": 1.5}, "no packet 1.5"),
        ({"user": 1, "packet": 0}, "Packet 0 is of user 0, and not of user 1"),
    ]:
        with pytest.raises(InputError, match=message):
            run.why(**given)
    assert run.why(user=1).startswith("User 1 has only full buffers")
    assert run.why(np.int64(0), np.int64(0)) == run.why(packet=0)
    paper = noma_des.simulate({"duration_s": 0.01})
    assert "only full buffers" in paper.why() and (why.paragraphs(paper), why.worst_user(paper)) == ([], None)
    with pytest.raises(InputError, match="this run has no packets"):
        paper.why(packet=0)


def test_an_earlier_log_has_no_sentences_and_says_so():
    run = noma_des.load_run(ROOT / "tests/data/stored_run_2")
    assert (why.paragraphs(run), why.worst_user(run)) == ([], None)
    with pytest.raises(InputError, match=r"Run its scenario\.toml again"):
        run.why()


def test_the_commands_and_the_notebook_say_the_same(tmp_path):
    traffic, folder = 'traffic = { model = "cbr", rate_bps = 1e7 }', tmp_path / "run"
    groups = (f"[[users]]\nname = {json.dumps(name)}\n{traffic}\n" for name in AWKWARD_NAMES[::2])
    (tmp_path / "s.toml").write_text("duration_s = 0.12\n" + "".join(groups))
    ran, run = command("run", tmp_path / "s.toml", "--out", folder), noma_des.load_run(folder)
    assert ran.stdout.endswith(f"\n\n{run.why()}\n") and command("why", folder).stdout == f"{run.why()}\n"
    assert "[bold]" in run.why() and "\x1b" not in run.why()
    assert command("why", folder, "--user", 1).stdout == f"{run.why(user=1)}\n"
    assert command("why", folder, "--packet", 0).stdout == f"{run.why(packet=0)}\n"
    assert strict_json(command("analyze", folder, "--json").stdout) == run.summary
    assert escape(why.paragraphs(run)[0]) in run._repr_html_() and "<script>" not in run._repr_html_()
    for wrong, message in [
        (tmp_path, "Give a folder that a run wrote"),
        (ROOT / "tests/data/stored_study_2", "is a study"),
    ]:
        with pytest.raises(InputError, match=message):
            command("why", wrong)


def test_rounding_hides_no_miss():
    assert [percent(part, 100_000) for part in (0, 1, 12_345, 99_999, 100_000)] == [
        "0%",
        "0.001%",
        "12%",
        "99.999%",
        "100%",
    ]
    assert [ms(time_s, 0.01) for time_s in (0, 0.01, 0.010002, 0.01234, 12.3456)] == [
        "0 ms",
        "10 ms",
        "10.002 ms",
        "12.3 ms",
        "12,346 ms",
    ]
