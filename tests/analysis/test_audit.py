"""With all else equal, a worse system never gets a better figure. Each case is drawn from a seed."""

import copy
import functools
import warnings

import numpy as np
import pytest
from support import ROOT, steady_link
from support.indicators import run_with
from support.traffic import run_one, run_switched

import noma_des
from noma_des.analysis.delays import OF_MESSAGES
from noma_des.analysis.packets import DELAYS
from noma_des.eventlog import DELIVERED, LOST, QUEUED
from noma_des.presentation.indicators import INDICATORS
from noma_des.presentation.overview import overview

OF_EXPERIENCE = (
    *("packets_in_budget", "voice_mos", "voice_outage", "xr_frames_in_budget", "xr_satisfied"),
    *("gaming_packets_in_budget", "file_throughput_bps", "file_load_time_s", "files_unfinished"),
    *("age_of_information_s", "call_bitrate_bps"),
)


def merit(key, value):
    """An undefined figure flatters nobody."""
    assert INDICATORS[key].better
    return -np.inf if value is None else INDICATORS[key].better * value


def assert_no_better(worse, better, keys, must_show=True):
    """In the summary and in each group. With `must_show`, at least one figure must see the harm."""
    pairs = [(worse.summary, better.summary)]
    pairs += zip(worse.indicators.by_group.values(), better.indicators.by_group.values(), strict=True)
    changes = [
        (key, merit(key, ours[key]) - merit(key, theirs[key]))
        for ours, theirs in pairs
        for key in keys
        if theirs.get(key) is not None
    ]
    assert [(key, change) for key, change in changes if change > 1e-9] == []
    assert any(change < 0 for _, change in changes) or not must_show


@functools.cache
def mixed_cell(seed):
    models = [
        {"model": "voip"},
        {"model": "xr", "rate_bps": 3e5},
        {"model": "gaming"},
        {"model": "ftp3", "file_bytes": 8000, "files_per_s": 8},
    ]
    groups = [{"count": 2, "traffic": traffic} for traffic in models]
    groups.append({"count": 2, "traffic": {"model": "gaming"}, "judged_as": "updates"})
    groups.append({"count": 2, "traffic": {"model": "nada"}})
    rate_bps = np.random.default_rng(seed).uniform(1.5e6, 6e6)
    return noma_des.simulate(
        steady_link(rate_bps, *groups, duration_s=2, warmup_s=0.3 * (seed % 2), seed=seed)
    )


def harmed(run, harm, rng):
    """The same log, but for what became of some packets that were delivered."""
    log = copy.copy(run.recording)
    packets = log.packets = {key: column.copy() for key, column in log.packets.items()}
    ended_ns, outcome = packets["ended_ns"], packets["outcome"]
    if harm == "drop the slowest":
        hit = ended_ns - packets["arrival_ns"] > np.quantile(
            ended_ns - packets["arrival_ns"], rng.uniform(0.5, 0.95)
        )
    elif harm == "starve":
        hit = (packets["user"] % 2 == 0) & (ended_ns > rng.uniform(0, 0.8) * log.end_ns)
    else:
        hit = rng.random(len(outcome)) < rng.uniform(0.02, 0.5)
    hit &= outcome == DELIVERED
    if harm.startswith("drop"):
        outcome[hit] = LOST
    else:
        ended_ns[hit] += log.end_ns if harm == "starve" else log.tti_ns * rng.integers(1, 400, hit.sum())
        outcome[ended_ns > log.end_ns], ended_ns[ended_ns > log.end_ns] = QUEUED, log.end_ns
    return noma_des.Run(log)


@pytest.mark.parametrize("harm", ["drop", "drop the slowest", "delay", "starve"])
@pytest.mark.parametrize("seed", range(6))
def test_loss_and_delay_never_improve_experience(seed, harm):
    run, rng = mixed_cell(seed), np.random.default_rng(seed)
    assert_no_better(harmed(run, harm, rng), run, OF_EXPERIENCE)
    for earlier_harm in ("drop", "delay"):  # a system that is already bad must not gain either
        bad = harmed(run, earlier_harm, rng)
        assert_no_better(harmed(bad, harm, rng), bad, OF_EXPERIENCE, must_show=False)


@pytest.mark.parametrize("harm", ["drop the slowest", "starve"])
@pytest.mark.parametrize("seed", range(6))
def test_a_delay_figure_that_harm_improves_says_so(seed, harm):
    run = harmed(mixed_cell(seed), harm, np.random.default_rng(seed))
    _, rows, notes = overview(run)
    (mark,) = (note.split()[0] for note in notes if "delivered packets only" in note)
    assert all(mark in rows[key][0] for key in (*DELAYS, "jitter_s"))
    assert any(warning.startswith("Packets ") for warning in run.warnings)


@pytest.mark.parametrize("seed", range(10))
def test_taking_rates_away_never_improves_service(seed):
    rng = np.random.default_rng(seed)
    mbps = rng.integers(0, 5, (40, 4))
    starved = mbps * (rng.random(mbps.shape) < rng.uniform(0.3, 0.9))
    starved[rng.integers(0, 60) :, 0] = 0
    users = [{"count": 2, "target_rate_bps": 2e6}, {"count": 2, "traffic": {"start_s": 0.005}}]
    keys = (
        *("throughput_bps", "cell_edge_bps", "log_utility", "users_at_target", "users_never_served"),
        *("rate_latency_max_s", "rate_latency_mean_s", "rate_latency_p99_s", "service_gap_max_s"),
        *("zero_rate_share", "rate_outage"),
    )
    assert_no_better(run_with(starved, users=users), run_with(mbps, users=users), keys)


DOWNLOADS = {
    "file_": {"model": "ftp2", "file_bytes": 20_000, "mean_reading_s": 0},
    "page_": {"model": "web", "mean_reading_s": 1e6},
    "video_start": {"model": "video", "ladder_bps": [8e5], "segment_s": 0.2, "startup_buffer_s": 0.2},
}


@pytest.mark.parametrize("prefix", DOWNLOADS)
@pytest.mark.parametrize("seed", range(4))
def test_a_slower_link_never_improves_a_download(seed, prefix):
    fast_bps = np.random.default_rng(seed).uniform(2e5, 1e6)
    fast, slow = (run_one(rate_bps, DOWNLOADS[prefix], 4) for rate_bps in (fast_bps, 0.6 * fast_bps))
    assert_no_better(slow, fast, [key for key in INDICATORS if key.startswith(prefix)])
    if prefix == "video_start":  # a slow start leaves less time to stall in, as the table's note says
        waits_s = [run.summary["video_startup_s"] + run.summary["video_stalled_s"] for run in (fast, slow)]
        assert waits_s[0] < waits_s[1]


TCP = {"transport": {"rtt_s": 0.01}}
VISITORS = {"arrivals": {"per_s": 3}}
APPLICATIONS = {
    "stream": {"model": "cbr", "rate_bps": 1e6, "stop_s": 1},
    "frames": {"model": "xr", "rate_bps": 1e6, "stop_s": 1},
    "call": {"model": "voip", "stop_s": 1},
    "file": {"model": "file", "file_bytes": 40_000},
}
FELT = (*OF_EXPERIENCE, "page_throughput_bps", "page_load_time_s", "pages_unfinished")


def cell_of(seed, traffic, *settings, rate_bps=2e7, **group):
    for each in settings:
        group |= each
    group = {"traffic": traffic, "delay_budget_s": 0.03, "buffer": {"limit_bytes": 15_000}} | group
    return steady_link(rate_bps, group, duration_s=3, seed=seed)


def assert_felt_no_better(worse, better, must_show=True):
    """A message delay may fall only if it is marked as a lower bound."""
    unmarked = [key for key in OF_MESSAGES if key not in worse.indicators.lower_bounds]
    assert_no_better(worse, better, [*FELT, *unmarked], must_show)


@pytest.mark.parametrize("settings", [[TCP], [VISITORS], [TCP, VISITORS]], ids=["tcp", "arrivals", "both"])
@pytest.mark.parametrize("application", APPLICATIONS)
@pytest.mark.parametrize("seed", range(2))
def test_a_slower_link_or_a_longer_path_never_helps_tcp_or_visitors(seed, application, settings):
    def run_of(*more, **changes):
        return noma_des.simulate(cell_of(seed, APPLICATIONS[application], *settings, *more, **changes))

    good = run_of()
    slow_bps = np.random.default_rng(seed).uniform(0.3, 0.9) * (2e4 if application == "call" else 1e6)
    assert_felt_no_better(run_of(rate_bps=slow_bps), good)
    assert_felt_no_better(run_of({"transport": {"rtt_s": 0.08}}), good)


@pytest.mark.parametrize("application", APPLICATIONS)
@pytest.mark.parametrize("harm", ["drop", "drop the slowest", "delay", "starve"])
def test_loss_and_delay_never_improve_experience_under_tcp(harm, application):
    run = noma_des.simulate(cell_of(1, APPLICATIONS[application], TCP, VISITORS, rate_bps=5e6))
    assert_no_better(harmed(run, harm, np.random.default_rng(1)), run, FELT, must_show=False)


@pytest.mark.parametrize("settings", [[], [TCP]], ids=["bare", "tcp"])
@pytest.mark.parametrize(
    "traffic", [APPLICATIONS["file"], {"model": "web", "mean_reading_s": 1e6}], ids=["file", "page"]
)
@pytest.mark.parametrize("seed", range(4))
def test_giving_up_never_helps(seed, traffic, settings):
    """Users come seldom, since those who give up in a busy cell do leave more for the others."""
    visitors, stop_s = {"arrivals": {"per_s": 0.3}}, np.random.default_rng(seed).uniform(0.005, 0.05)
    patient, hasty = (
        noma_des.simulate(
            cell_of(seed, traffic | {"stop_s": each}, visitors, *settings, rate_bps=2e6) | {"duration_s": 12}
        )
        for each in (5, stop_s)
    )
    of_downloads = [
        key for key in FELT if key.startswith(("file", "page"))
    ]  # what is never asked for has no budget
    assert_no_better(hasty, patient, of_downloads, must_show=not settings)  # TCP finishes what was asked for


@pytest.mark.parametrize(
    "bound",
    [
        {"at_least": {"packets_in_budget": 0.9}},
        {"at_most": {"message_delay_s@0.9": 0.03}},
        {"at_most": {"delay_s@0.9": 0.03}},
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_a_worse_cell_never_has_a_larger_capacity(bound, monkeypatch):
    """But for a bound on packets' delays, which TCP meets by holding them back. That gets a warning."""
    for end in (
        "_first_safe",
        "_last_possible",
    ):  # of the interval, which takes half the runs and is not read
        monkeypatch.setattr(f"noma_des.studies.capacity.{end}", lambda *_: None)

    def capacity_of(*settings, **changes):
        stream = {"model": "poisson", "rate_bps": 2e6}
        scenario = cell_of(1, stream, *settings, **{"rate_bps": 4e6, "buffer": {}} | changes)
        with warnings.catch_warnings(record=True, action="always") as notes:
            found = noma_des.capacity(scenario, "users.0.traffic.rate_bps", drops=3, jobs=1, **bound)
        return found.iloc[0], any("waits at the sender" in str(note.message) for note in notes)

    (best, _), small = capacity_of(), {"buffer": {"limit_bytes": 4500}}
    assert 2e6 < best["value"] < 4e6
    for settings, changes in [([], {"rate_bps": 3e6}), ([], small), ([TCP], {}), ([TCP], small)]:
        worse, is_warned = capacity_of(*settings, **changes)
        is_of_packets = "delay_s@0.9" in bound.get("at_most", ())
        most_bps = 4e6 if is_of_packets and is_warned else best["value"]
        assert worse["value"] <= 1.05 * most_bps  # the search's step, and the chance in 3,000 arrivals


@pytest.mark.parametrize("seed", range(10))
def test_ending_sooner_hides_no_delay_without_a_mark(seed):
    rng = np.random.default_rng(seed)
    is_up, traffic = (
        np.repeat(rng.random(200) < 0.6, 20),
        {"model": "poisson", "rate_bps": 1.5e6, "stop_s": 0.4},
    )
    is_up[0] = True
    whole, cut = (run_switched(1e6, is_up[:ttis], traffic) for ttis in (4000, 400))
    assert (whole.summary["queued_packets"], whole.indicators.lower_bounds) == (0, [])
    assert cut.summary["oldest_queued_s"] < whole.summary["delay_max_s"]
    assert {"delay_mean_s", "delay_max_s"} <= set(cut.indicators.lower_bounds)
    for key in set(cut.indicators.lower_bounds) & {*DELAYS, "service_gap_max_s"}:
        assert cut.summary[key] <= whole.summary[key]


@pytest.mark.parametrize("seed", range(6))
def test_every_figure_has_a_label_and_stays_in_its_range(seed):
    for key, value in harmed(mixed_cell(seed), "delay", np.random.default_rng(seed)).summary.items():
        if not isinstance(value, bool | None):
            assert INDICATORS[key].least <= value <= INDICATORS[key].most


def test_the_manual_defines_every_indicator():
    page = (ROOT / "docs/indicators.md").read_text("utf-8")
    assert [key for key in INDICATORS if f"`{key}`" not in page] == []
