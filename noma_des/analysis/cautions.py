"""What a reader must know before trusting a run's indicators."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Floats, ratio
from noma_des.analysis.cells import cell_use
from noma_des.analysis.delays import MATERIAL
from noma_des.analysis.device_power import near_full_power
from noma_des.analysis.indicators import LOSSY_FROM, MOSTLY, Indicators
from noma_des.analysis.packets import CAUSES, DROPS
from noma_des.analysis.qoe.calls import squeezed
from noma_des.core.errors import ABOUT_SETTINGS, Note
from noma_des.core.seats import REPEATING, SERVED
from noma_des.core.words import four_digits
from noma_des.eventlog import TURNS


def notes(found: Indicators) -> Iterator[Note]:
    log = found.measured.log
    yield from (Note(ABOUT_SETTINGS, str(text)) for text in log.start.get("warnings", ()))
    if not (log.complete or log.is_uplink):
        held = f"{len(log.rate_bps)} of {log.start['ttis']} TTIs"
        yield Note("incomplete", f"This run is incomplete: its log holds {held}.")
    yield from _of_load(found)
    yield from _of_service_rates(found)
    yield from found.service.notes()
    if never := found.summary["users_never_served"]:
        cause = " If their SINR is too low, raise uplink.p0_dbm or uplink.alpha." if log.is_uplink else ""
        yield Note(
            "starvation",
            f"Starvation: {never} of the users had data but were never served, so no worst rate latency "
            f"is known.{cause}",
        )
    if found.measured.has_packets:
        of_packets = _of_queued_packets, _of_dropped_packets, _of_lost_segments
        for each in (*of_packets, _of_senders, _of_given_up, _of_missing_records, _of_experience, _of_calls):
            yield from each(found)
        yield from _of_replies(found)
    yield from _of_pings(found)
    if log.has_beams:
        yield from _of_the_outer_loop(found)
    if log.is_uplink:
        yield from _of_configured_grants(found)


def _of_the_outer_loop(found: Indicators) -> Iterator[Note]:
    """With beams it has far to go, since the scheduler does not know how they leak."""
    run, rate = found.measured, found.summary.get("block_error_rate") or 0
    link = run.scenario["link"]
    target = max(group.get("target_error_rate", link["target_error_rate"]) for group in run.scenario["users"])
    has_enough = rate and run.count_activity(SERVED | REPEATING, SERVED).sum() * target >= 50
    if link["outer_loop"] and "fixed_error_rate" not in link and has_enough and rate > 1.5 * target:
        yield Note(
            "outer loop",
            f"The outer loop had not settled: {100 * rate:.3g}% of first transmissions failed, against a "
            f"target of {100 * target:.3g}%. With [antennas] it takes a few hundred blocks for each user, so "
            "lengthen the warm-up, or read these figures as those of users who have just arrived.",
        )


def _of_configured_grants(found: Indicators) -> Iterator[Note]:
    run = found.measured
    if (skipped := cell_use(run, Bins.each(run.log.start["cells"]), "skipped_subbands").max()) >= 0.25:
        yield Note(
            "skipped grants",
            f"Configured grants lay idle: they kept {100 * skipped:.3g}% of a cell's subbands for empty "
            "devices, and so from everyone else. cell_use leaves those out. Lengthen their period_s.",
        )


def _of_load(found: Indicators) -> Iterator[Note]:
    if users := set(found.measured.roster.user[found.load.is_overloaded].tolist()):
        weak = sum(near_full_power(found.measured, user) >= MOSTLY for user in users)
        cause = f" Of those users, {weak} mostly sent near full power, so free subbands are of little use."
        yield Note(
            "overload",
            f"Overload: more traffic arrives than leaves for {len(users)} of the users, and "
            f"{found.summary['queued_packets']:,} packets are still queued. Delays count delivered "
            f"packets only, and in a growing queue they depend on the run's length.{cause if weak else ''}",
        )
    for name, is_crowding in zip(found.group_names, found.load.is_crowding, strict=True):
        if is_crowding:
            yield Note(
                f"crowding of {name}",
                f"Crowding: users of {name!r} arrive faster than they leave, so ever more are present and "
                "every figure depends on the run's length. Lower arrivals.per_s, or lengthen the warm-up.",
            )


def _of_service_rates(found: Indicators) -> Iterator[Note]:
    shares = found.shares_of_promise()
    if missed := np.count_nonzero(shares < 0.99):
        yield Note(
            "service rate",
            f"Service rates were missed: {missed} of the users wanted their target_rate_bps and got less, "
            f"one of them {100 * shares.min():.3g}% of it. The cell may be too small, or its link may lose "
            'too much. Of the built-in policies, only "slot-fair" puts service rates first.',
        )


def _of_queued_packets(found: Indicators) -> Iterator[Note]:
    """Judged by kind of flow, so that a download's many packets cannot hide a call's few."""
    summary = found.summary
    if found.outcomes.hides_delays(found.measured.roster.kinds_of_flows):
        yield Note(
            "queued",
            f"Packets are still queued: {summary['queued_packets']:,} of those measured are in no delay or "
            f"loss figure, and the oldest has waited {four_digits(summary['oldest_queued_s'] / 1e-3)} "
            "ms. Read the delays as lower bounds.",
        )


def _loss(packets: Columns, causes: Iterable[str]) -> Floats:
    """Those dropped for these causes, over them and those delivered."""
    dropped = np.sum([packets[cause] for cause in causes], axis=0)
    return dropped / np.maximum(dropped + packets["delivered"], 1)  # type: ignore[no-any-return]


def _of_dropped_packets(found: Indicators) -> Iterator[Note]:
    roster = found.measured.roster
    packets = found.outcomes.counts(roster.kinds_of_flows)
    loss = _loss(packets, DROPS)
    if loss.max() >= LOSSY_FROM:
        kind = int(loss.argmax())
        cause = CAUSES[max(DROPS, key=lambda cause: packets[cause][kind])]
        if cause == CAUSES["expired"] and not roster.kinds[kind].buffer.get("deadline_s"):
            cause = f"as their {_transfers(found)} were cancelled"
        yield Note(
            f"dropped of {roster.kinds[kind].group}.{roster.kinds[kind].name}",
            f"Packets were dropped: {100 * loss.max():.3g}% of those of {roster.name_of(kind)}, chiefly "
            f"{cause}. They are in no delay figure, so dropping shortens delays.",
        )


def _of_lost_segments(found: Indicators) -> Iterator[Note]:
    """Even one loss in 10,000 holds Reno to 37 Mbit/s at a round trip of 40 ms."""
    roster = found.measured.roster
    loss = _loss(found.outcomes.counts(roster.kinds_of_flows), ["lost"])
    loss *= [kind.transport not in (None, "bbr") for kind in roster.kinds]  # BBR does not slow down
    if loss.max() >= 1e-5:
        yield Note(
            "lost under TCP",
            f"TCP lost segments on the air: {100 * loss.max():.3g}% of those of "
            f"{roster.name_of(int(loss.argmax()))}. It takes each loss for congestion "
            "and slows down, whereas a real network would repeat them below TCP. "
            'Set rlc.mode = "acknowledged", or raise link.harq_retransmissions.',
        )


def _of_senders(found: Indicators) -> Iterator[Note]:
    roster = found.measured.roster
    waits_s = found.outcomes.hides_waits_at_senders(roster.kinds_of_flows)
    if names := [roster.name_of(kind) for kind in np.flatnonzero(waits_s).tolist()]:
        yield Note(
            "sender",
            f"Data waits at the sender: for up to {four_digits(waits_s.max() / 1e-3)} ms, in "
            f"{', '.join(names)}. Packet delays miss that wait, so read the message delays, which count from "
            "the application's send.",
        )


def _of_given_up(found: Indicators) -> Iterator[Note]:
    """Files and pages have a warning of their own."""
    roster, held = found.measured.roster, found.evidence.held.apart
    is_other = found.evidence.held.is_paced | np.isin(roster.judged_as[held.flow], ("files", "pages"))
    held = held.at((held.sent_ns >= found.measured.start_ns) & ~is_other)
    shares = np.nan_to_num(roster.kinds_of_flows.at(held.flow).mean(held.is_lost))
    if shares.max() >= LOSSY_FROM:
        yield Note(
            "given up",
            f"{_transfers(found).capitalize()} were given up: {100 * shares.max():.3g}% of those of "
            f"{roster.name_of(int(shares.argmax()))}. Giving up shortens the message delays.",
        )


def _transfers(found: Indicators) -> str:
    return "uploads" if found.measured.is_uplink else "downloads"


def _of_replies(found: Indicators) -> Iterator[Note]:
    """Where they change the story of the direction's own flows."""
    run, roster, summary = found.measured, found.measured.roster, found.summary
    if roster.is_reply.all() or not (roster.is_reply & ~roster.is_silent).any():
        return
    flow, delay_s, is_open = found.outcomes.delays
    delay_s = delay_s[~(roster.is_reply[flow] | is_open | np.isnan(delay_s))]
    has_own = Bins(roster.user, roster.users).counts(~roster.is_reply) > 0
    rates_bps = found.mean_rates_bps[has_own[run.present_ttis > 0]]
    without: dict[str, tuple[Any, float, str]] = {
        "delay_mean_s": (delay_s.mean() if len(delay_s) else np.nan, 1e-3, " ms"),
        "delay_p99_s": (np.quantile(delay_s, 0.99) if len(delay_s) else np.nan, 1e-3, " ms"),
        "cell_edge_bps": (np.quantile(rates_bps, 0.05) if len(rates_bps) else np.nan, 1e6, " Mbit/s"),
        "jain": (ratio(rates_bps.sum() ** 2, len(rates_bps) * (rates_bps**2).sum()), 1, ""),
    }
    changed = [
        f"{key} would be {four_digits(own / scale)} and not {four_digits(shown / scale)}{unit}"
        for key, (own, scale, unit) in without.items()
        if (shown := summary[key]) is not None and (own > MATERIAL * shown or shown > MATERIAL * own)
    ]
    if changed:
        yield Note(
            "replies",
            "Replies are mixed with data: the summary counts acknowledgements, requests and echoes, and the "
            f"users who have nothing else. Without them, {'; '.join(changed)}. Read the figures of groups "
            "and flows.",
        )


def _of_pings(found: Indicators) -> Iterator[Note]:
    """Both directions have their figures, and the one in which they start warns."""
    if not (pings := found.pings):
        return
    roster, kinds = found.measured.roster, found.measured.roster.kinds_of_flows
    is_raised = np.any([each.is_lower_bound for each in pings.not_lost(kinds).values()], axis=0)
    for number, kind in enumerate(roster.kinds):
        if kind.judged_as != "pings" or kind.is_reply:
            continue
        whose, is_own = roster.name_of(number), roster.kind[pings.flow] == number
        has_sent = kind.is_full_buffer or np.diff(found.measured.first_rows)[roster.kind == number].any()
        if pings.is_garbled[roster.kind == number].any() or (has_sent and not is_own.any()):
            yield Note(
                f"unrecorded {number}",
                f"Records are missing: {whose} is judged as pings, and only those of a model that records "
                "'ping_sent' with a new number, and then 'ping' with that number and an rtt_s of 0 or more, "
                "or None, are in any figure.",
            )
        lost, out, back = (
            np.count_nonzero(each & is_own & pings.is_measured)
            for each in (pings.is_lost, pings.is_open, pings.is_back)
        )
        if lost > 0.01 * (lost + back):
            yield Note(
                f"pings lost {number}",
                f"Pings were lost: {lost:,} of the {lost + back:,} of {whose} that ended. They are in no "
                "round trip, so losing the slow ones shortens it.",
            )
        if out and (is_raised[number] or not back):
            oldest_ms = pings.rtt_s[pings.is_open & is_own].max() / 1e-3
            yield Note(
                f"pings out {number}",
                f"Pings are still out: {out:,} of {whose}, for up to {four_digits(oldest_ms)} ms, while "
                f"{back:,} came back. Read the round trips as lower bounds.",
            )


def _of_missing_records(found: Indicators) -> Iterator[Note]:
    roster, evidence = found.measured.roster, found.evidence
    for number, kind in enumerate(roster.kinds):
        if kind.judged_as in TURNS:
            name, flows = TURNS[kind.judged_as][0], np.flatnonzero(roster.kind == number).tolist()
            if (
                not any(evidence.records[flow, name] for flow in flows)
                and np.isin(evidence.messages.flow, flows).any()
            ):
                yield Note(
                    f"unrecorded {number}",
                    f"Records are missing: {roster.name_of(number)} is judged as {kind.judged_as}, but its "
                    f'model never recorded {name!r}, so its score means nothing. Judge it as "files".',
                )


def _of_calls(found: Indicators) -> Iterator[Note]:
    roster = found.measured.roster
    if "call_bitrate_bps" in found.summary:
        for kind, calls, least_bps in squeezed(roster, found.scores["call_bitrate_bps"].value):
            yield Note(
                f"low bit rate {kind}",
                f"Calls had a low bit rate: {calls} of {roster.name_of(kind)} got under half of "
                f"max_rate_bps, down to {four_digits(least_bps / 1e6)} Mbit/s. Small frames are on time more "
                "easily, so their share in budget flatters. A call also takes seconds to rise at its start, "
                "which warmup_s can leave out.",
            )


def _of_experience(found: Indicators) -> Iterator[Note]:
    for noun in ("files", "pages"):
        if found.summary.get(f"{noun}_unfinished") and (is_lost := getattr(found, noun).is_lost).any():
            yield Note(
                f"{noun} lost",
                f"{noun.capitalize()} were lost: {is_lost.sum():,} of {len(is_lost):,} can never "
                "complete, since their users gave up at stop_s or a dropped packet is never sent again. "
                "Each counts as a throughput of 0, and no mean load time is known.",
            )
    if share := found.summary.get("video_never_started"):
        yield Note(
            "videos not started",
            f"Videos did not start: {100 * share:.3g}% of the viewers never saw a picture. Their wait "
            "counts as a start-up time and as a stall in the means that it makes worse.",
        )
