"""The words for what delays a packet, and for the settings that act on it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noma_des.analysis import packets
from noma_des.analysis.causes import SENDER, Times, second_rounds, surroundings
from noma_des.analysis.device_power import near_full_power
from noma_des.analysis.indicators import IDLE_BELOW_USE, MOSTLY, Indicators
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.replies import replies_to
from noma_des.presentation.wording import listing, ms, percent

MATERIAL = 0.25  # the share of a delay, or of the misses, from which a second cause is named
ROOMY_BELOW_USE = 0.5
WEAK_BELOW_DB = -2  # the CQI tables have no rate below this, and the other models reach a few dB lower
ANTENNA_COUNTS = "rows", "columns", "polarisations", "receive"  # whose product is the most that a beam gains
FIXED_ERRORS = (
    "link.fixed_error_rate sets how often repeats come, and the round trips of HARQ and RLC how soon."
)


class Cause(NamedTuple):
    name: str
    cure: str  # names its subject, since a second cause may come between
    is_for_want_of_rate: bool = False  # so the channel and the load tell more


CAUSES = {
    SENDER: Cause(
        "the wait at the sender and the way to the base station",
        "The wait at the sender follows from the user's rate, its losses and transport.rtt_s.",
        is_for_want_of_rate=True,
    ),
    "processing_s": Cause(
        "processing",
        "Processing is set by link.lead_ttis, link.send_processing_s and link.receive_processing_s.",
    ),
    "slot_wait_s": Cause(
        "the wait for a downlink slot", "The slots are set by link.tdd_pattern and cell.tti_s."
    ),
    "asleep_s": Cause(
        "the device's sleep",
        "A shorter drx.cycle_s, or a longer drx.on_s or drx.inactivity_s, cuts the sleep.",
    ),
    "handover_s": Cause(
        "the interruption at a handover", "The interruption is set by handover.interruption_s."
    ),
    "request_s": Cause("the request for an uplink grant", ""),  # whose cures follow from the settings
    "scheduler_s": Cause(
        "the wait for the scheduler",
        "Another scheduler.policy, or less load in the cell, brings a user's turn sooner.",
        is_for_want_of_rate=True,
    ),
    "queue_s": Cause(
        "the user's own queue",
        "Less traffic or more cell.bandwidth_hz shortens the queue.",
        is_for_want_of_rate=True,
    ),
    "sending_s": Cause(
        "sending over the air",
        "More cell.bandwidth_hz, smaller packets or a shorter cell.tti_s speeds up sending.",
        is_for_want_of_rate=True,
    ),
    "repeats_s": Cause(
        "repeats of failed transmissions",
        "A lower target_error_rate for the group makes repeats rarer, unless its blocks have the lowest "
        "MCS already. A shorter round trip of HARQ or RLC makes them quicker.",
    ),
    "reordering_s": Cause(
        "reordering behind earlier packets that had failed",
        "Fewer errors make reordering rarer, and rlc.mode, rlc.reassembly_s and link.in_order govern it.",
    ),
}
# Those that read differently in the uplink.
OF_A_SENDER = {
    CAUSES[part]: Cause(name or CAUSES[part].name, cure)
    for part, (name, cure) in {
        SENDER: ("the wait in the application, before the device's queue", CAUSES[SENDER].cure),
        "processing_s": (
            "",
            "Processing is set by uplink.send_processing_s and uplink.receive_processing_s.",
        ),
        "slot_wait_s": ("the wait for an uplink slot", "A shorter cell.tti_s brings the next slot sooner."),
        "scheduler_s": ("", "Another uplink.policy, or less load in the cell, brings a user's turn sooner."),
    }.items()
}
AT_THE_LIMIT = (
    "A device at its power limit cannot use more bandwidth. A higher uplink.max_power_dbm, less traffic or a "
    "place nearer to the base station helps it. A lower uplink.p0_dbm spreads its power over more subbands."
)
OF_RATE = "scheduler_s", "queue_s", "sending_s"
# The drops that need no long wait. One at a deadline is explained by the time before it.
DROPS = {
    "overflow": Cause(
        "overflow of the buffer",
        "A larger buffer.limit_bytes or buffer.limit_packets trades drops for delay.",
        is_for_want_of_rate=True,
    ),
    "codel": Cause(
        "dropping by CoDel, which met a standing queue",
        "A higher buffer.codel_target_s, or target_s in buffer.manager, trades drops for delay.",
        is_for_want_of_rate=True,
    ),
    "manager": Cause(
        "dropping by the queue's manager",
        "A manager marks what it can, so a flow with ecn trades drops for marks. A higher target, if it has "
        "one, trades them for delay.",
        is_for_want_of_rate=True,
    ),
    "lost": Cause(
        "loss on the air",
        'More link.harq_retransmissions, or rlc.mode = "acknowledged", trades losses for delay.',
    ),
}
FATES = {
    "delivered": "arrived late",
    "queued": "{was} still queued when the run ended",
    "overflow": "{was} dropped by overflow of the buffer",
    "expired": "{was} dropped at the deadline",
    "codel": "{was} dropped by CoDel",
    "manager": "{was} dropped by the queue's manager",
    "lost": "{was} lost on the air",
}
# Of a message that its sender holds, which outlives the drop of a packet.
HELD_FATES = FATES | {"queued": "{was} unfinished when the run ended", "expired": "{was} given up"}


def worded(cause: Cause, is_uplink: bool) -> Cause:
    return OF_A_SENDER.get(cause, cause) if is_uplink else cause


def sized(times: Times, cause: str) -> str:
    """In plain words, by its column, and with its time and share."""
    spent_s, column = times.spent_s[cause], "which no packet's delay shows" if cause == SENDER else cause
    name = worded(CAUSES[cause], times.is_uplink).name
    return f"{name} ({column}), with {ms(spent_s)} or {percent(spent_s, times.total_s)}"


def blame(times: Times, on_time: Times | None) -> Iterator[str]:
    """The chief cause, and a second if it is material."""
    chief = times.chief(on_time)
    second = max((cause for cause in CAUSES if cause != chief), key=times.spent_s.__getitem__)
    against = f", against {ms(on_time.spent_s[chief])} for those on time" if on_time else ""
    yield f"The chief cause is {sized(times, chief)}{against}."
    if on_time and chief != times.largest:
        theirs = ms(on_time.spent_s[second])
        yield f"The largest part is {sized(times, second)}, but those on time spend {theirs} on it too."
    elif times.spent_s[second] >= MATERIAL * times.total_s:
        yield f"Next is {sized(times, second)}."
    if chief == "scheduler_s" and times.is_behind_a_backlog:
        yield "The wait for a turn recurs for all the user's data ahead, so a shorter queue cuts it."


def cures(
    found: Indicators, times: Times, part: str, flow: int, during_ns: tuple[int, int] | None = None
) -> Iterator[str]:
    """The `advice` for a part of these times, and for what lies behind it."""
    run = found.measured
    if (
        run.is_uplink
        and part == "slot_wait_s"
        and sum(times.spent_s[each] for each in OF_RATE) > 2 * run.tti_s
    ):
        # With few slots, most of any long wait lies between them, whatever makes it long.
        behind = max(OF_RATE, key=times.spent_s.__getitem__)
        yield (
            "A packet that waits for any reason also waits from each uplink slot to the next. Here that "
            f"reason is chiefly {sized(times, behind)}."
        )
        yield from advice(found, CAUSES[behind], flow, during_ns)
    yield from advice(found, CAUSES[part], flow, during_ns)
    replies = replies_to(found, np.arange(run.roster.flows) == flow).get(flow) if part == SENDER else None
    if replies and replies.behind is None:
        way, chief = "uplink" if replies.times.is_uplink else "downlink", replies.times.largest
        yield (
            f"The flow's replies take {ms(replies.times.total_s)} in the {way}, chiefly for "
            f"{sized(replies.times, chief)}."
        )
        if chief == "request_s" and found.opposite:
            yield from of_requests(found.opposite, int(run.roster.user[flow]))


def of_requests(uplink: Measurement, user: int) -> Iterator[str]:
    """Only the settings that can still help this user."""
    settings, group = uplink.scenario["uplink"], uplink.roster.groups[uplink.roster.group[user]]
    grant = "a configured_grant for the group"
    if "configured_grant" in group:
        grant = "a configured_grant with a shorter period_s or more bytes"
    shares = uplink.frame.shares
    if (period_s := settings["request_period_s"]) > 1.01 * uplink.tti_s * len(shares) / sum(shares):
        yield f"A shorter uplink.request_period_s than {ms(period_s)} cuts the request, and so does {grant}."
    else:
        yield f"Users can ask in every uplink slot already, but {grant} spares the request."
    if (share := second_rounds(uplink, user)) >= MATERIAL:
        yield (
            f"For user {user}, the first grant was too small for {percent(share, 1)} of the bursts, whose "
            "rest waits for a second round. A larger uplink.first_grant_bytes than "
            f"{settings['first_grant_bytes']:,} spares that."
        )


def advice(
    found: Indicators, cause: Cause, flow: int, during_ns: tuple[int, int] | None = None
) -> Iterator[str]:
    """The setting that acts on the cause, and what the log knows of the flow that suffered most."""
    run, is_overloaded = found.measured, found.load.is_overloaded[flow]
    user, link = int(run.roster.user[flow]), run.scenario["link"]
    of_errors = FIXED_ERRORS if "fixed_error_rate" in link else CAUSES["repeats_s"].cure
    cure = of_errors if cause is CAUSES["repeats_s"] else worded(cause, run.is_uplink).cure
    if run.is_uplink and cause is CAUSES["slot_wait_s"] and not run.frame.is_steady:
        slots = f"{sum(run.frame.shares):g} of {len(run.frame.shares)} TTIs"
        cure = f"The uplink has only {slots}. More U in link.tdd_pattern helps it, at the downlink's cost."
    if cause is CAUSES["request_s"]:
        yield from of_requests(run, user)
        if not is_overloaded:
            return
        cause, cure = CAUSES["queue_s"], CAUSES["queue_s"].cure
    held = found.evidence.held
    if cause is CAUSES[SENDER] and flow in held.apart.flow[held.is_paced]:
        yield "The wait at the sender follows from its pacing and its rtt_s, and a call's from frames_per_s."
        return
    is_between_slots = run.is_uplink and cause is CAUSES["slot_wait_s"]  # for which `cures` looks further
    if is_between_slots or not (cause.is_for_want_of_rate or is_overloaded):
        yield cure
        return
    sinr_db, use, stalled, failed = surroundings(run, user, during_ns)
    when = " around that time" if during_ns else ""
    way, policy = ("uplink", "uplink.policy") if run.is_uplink else ("downlink", "scheduler.policy")
    is_at_limit = (at_limit := near_full_power(run, user)) >= MOSTLY
    of_port, in_use, most_gain_db = "", "in use", 0.0
    if run.log.has_beams:
        array = run.scenario["antennas"]
        of_port, in_use = " before the gain of its beams", "in use by one beam or more"
        most_gain_db = 10 * math.log10(math.prod(array[key] for key in ANTENNA_COUNTS))
    facts = [
        *([] if sinr_db is None else [f"has a mean SINR of {sinr_db:.1f} dB{of_port}{when}"]),
        *(
            [f"sends near its full power in {percent(at_limit, 1)} of its transmissions"]
            if is_at_limit
            else []
        ),
        *(["is overloaded (more traffic arrives than leaves)"] if is_overloaded else []),
        *([f"fails to decode {percent(failed, 1)} of its transmissions"] if failed >= MATERIAL else []),
        *(_losses(found, flow) if cause is CAUSES[SENDER] else []),
        f"is in a cell with {percent(use, 1)} of its subbands {in_use}",
    ]
    context, is_turn = f"User {user} {listing(facts)}.", cause is CAUSES["scheduler_s"]
    if (is_turn or cause is CAUSES["queue_s"]) and _has_company(run, flow):
        yield "Where the user's other flows are in the way, a higher priority for the flow cuts the wait."
    if cause is CAUSES["queue_s"] and stalled >= MATERIAL:
        yield context
        yield (
            f"In {percent(stalled, 1)} of its {way} TTIs it had no free HARQ process, which counts as "
            "its queue. More link.harq_processes shorten that."
        )
    elif failed >= MOSTLY:  # unfinished packets' repeats count as waits
        yield from (context, of_errors)
    elif use < ROOMY_BELOW_USE and (limits := list(_limits(found, flow))):
        yield from (context, *limits)
    elif is_at_limit and use < (ROOMY_BELOW_USE if is_turn else IDLE_BELOW_USE):
        yield from (context, AT_THE_LIMIT)
    elif is_turn and link["rate_model"] != "shannon" and (sinr_db or 0) + most_gain_db < WEAK_BELOW_DB:
        yield context
        yield "That can be too weak for the lowest rate of link.rate_model, and then no policy can serve it."
    elif is_turn and use < ROOMY_BELOW_USE:
        yield context
        yield (
            "With so much room, either bursts coincide, or the channel is at times too weak for the lowest "
            f"rate of link.rate_model, or {policy} passes the user over."
        )
    else:
        yield from (cure, context, *_limits(found, flow), *_promises_to_others(found, flow))
    if cause is DROPS["overflow"] and run.log.events["acknowledged"]:
        yield "In RLC's acknowledged mode, a delivered packet keeps its room until a status report comes."


def _has_company(run: Measurement, flow: int) -> bool:
    """Whether its user has other flows in this direction, beyond replies."""
    is_other = (run.roster.user == run.roster.user[flow]) & ~run.roster.is_reply
    return bool(np.delete(is_other, flow).any())


def _limits(found: Indicators, flow: int) -> Iterator[str]:
    """Those that hold it back even in an empty cell."""
    roster, slices = found.measured.roster, found.service.of_slices()
    if (max_bps := roster.kinds[roster.kind[flow]].max_bps) < math.inf:
        yield f"The flow is held to a max_bps of {max_bps / 1e6:g} Mbit/s, which may be what it waits for."
    own = found.service.slice_of_user[roster.user[flow]]
    if own < len(slices["max_share"]) and (most := slices["max_share"][own]) < 1:
        used = percent(slices["slice_share"][own], 1)
        yield f"Its slice is held to a max_share of {most:g}, and used {used} of the subbands."


def _promises_to_others(found: Indicators, flow: int) -> Iterator[str]:
    roster, least = found.measured.roster, found.service.of_slices()["min_share"]
    own = found.service.slice_of_user[roster.user[flow]]
    if others := sum(share for number, share in enumerate(least) if number != own):
        yield f"Other slices go first for {percent(others, 1)} of the subbands, by their min_share."
    if found.service.has_guarantees and not roster.kinds[roster.kind[flow]].guaranteed_bps:
        yield "Flows with a guaranteed_bps go first."


def _losses(found: Indicators, flow: int) -> Iterator[str]:
    """Which its sender has to make good."""
    counts = {fate: int(each[flow]) for fate, each in found.outcomes.counts(found.measured.flows).items()}
    if lost := sum(counts[drop] for drop in packets.DROPS):
        chiefly = packets.CAUSES[max(packets.DROPS, key=counts.__getitem__)]
        yield f"lost {percent(lost, lost + counts['delivered'])} of these packets (chiefly {chiefly})"
