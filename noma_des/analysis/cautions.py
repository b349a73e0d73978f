"""What a reader must know before trusting a run's indicators."""

from collections.abc import Iterable, Iterator

import numpy as np

from noma_des.analysis.bins import Columns, Floats
from noma_des.analysis.indicators import LOSSY_FROM, Indicators
from noma_des.analysis.packets import CAUSES, DROPS
from noma_des.analysis.qoe.calls import squeezed
from noma_des.analysis.roster import Roster
from noma_des.core.errors import ABOUT_SETTINGS, Note
from noma_des.core.words import four_digits
from noma_des.eventlog import TURNS


def notes(found: Indicators) -> Iterator[Note]:
    log = found.measured.log
    yield from (Note(ABOUT_SETTINGS, str(text)) for text in log.start.get("warnings", ()))
    if not log.complete:
        held = f"{len(log.rate_bps)} of {log.start['ttis']} TTIs"
        yield Note("incomplete", f"This run is incomplete: its log holds {held}.")
    yield from _of_load(found)
    yield from _of_service_rates(found)
    yield from found.service.notes()
    if never := found.summary["users_never_served"]:
        yield Note(
            "starvation",
            f"Starvation: {never} of the users had data but were never served, so no worst rate latency "
            "is known.",
        )
    if found.measured.has_packets:
        of_packets = _of_queued_packets, _of_dropped_packets, _of_lost_segments
        for each in (*of_packets, _of_senders, _of_given_up, _of_missing_records, _of_experience, _of_calls):
            yield from each(found)


def _of_load(found: Indicators) -> Iterator[Note]:
    if users := len(set(found.measured.roster.user[found.load.is_overloaded].tolist())):
        yield Note(
            "overload",
            f"Overload: more traffic arrives than leaves for {users} of the users, and "
            f"{found.summary['queued_packets']:,} packets are still queued. Delays count delivered "
            "packets only, and in a growing queue they depend on the run's length.",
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
            cause = "as their downloads were cancelled"
        yield Note(
            f"dropped of {roster.kinds[kind].group}.{roster.kinds[kind].name}",
            f"Packets were dropped: {100 * loss.max():.3g}% of those of {_named(roster, kind)}, chiefly "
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
            f"{_named(roster, int(loss.argmax()))}. It takes each loss for congestion "
            "and slows down, whereas a real network would repeat them below TCP. "
            'Set rlc.mode = "acknowledged", or raise link.harq_retransmissions.',
        )


def _of_senders(found: Indicators) -> Iterator[Note]:
    roster = found.measured.roster
    waits_s = found.outcomes.hides_waits_at_senders(roster.kinds_of_flows)
    if names := [_named(roster, kind) for kind in np.flatnonzero(waits_s).tolist()]:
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
            f"Downloads were given up: {100 * shares.max():.3g}% of those of "
            f"{_named(roster, int(shares.argmax()))}. Giving up shortens the message delays.",
        )


def _named(roster: Roster, kind: int) -> str:
    own = roster.kinds[kind]
    flow = "" if roster.is_alone[roster.kind == kind].all() else f"flow {own.name!r} of "
    return f"{flow}{roster.group_names[own.group]!r}"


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
                    f"Records are missing: {_named(roster, number)} is judged as {kind.judged_as}, but its "
                    f'model never recorded {name!r}, so its score means nothing. Judge it as "files".',
                )


def _of_calls(found: Indicators) -> Iterator[Note]:
    roster = found.measured.roster
    if "call_bitrate_bps" in found.summary:
        for kind, calls, least_bps in squeezed(roster, found.scores["call_bitrate_bps"].value):
            yield Note(
                f"low bit rate {kind}",
                f"Calls had a low bit rate: {calls} of {_named(roster, kind)} got under half of "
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
