"""The words for what delays a packet, and for the settings that act on it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from noma_des.analysis.causes import SENDER, Times, surroundings
from noma_des.analysis.indicators import IDLE_BELOW_USE, Indicators
from noma_des.analysis.roster import Roster

MATERIAL = 0.25  # the share of a delay, or of the misses, from which a second cause is named


class Cause(NamedTuple):
    name: str
    cure: str
    is_for_want_of_rate: bool = False  # so the channel and the load tell more


CAUSES = {
    SENDER: Cause(
        "waiting at the sender and on the way to the base station",
        "That follows from the rate that the user gets, from its losses and from transport.rtt_s.",
        True,
    ),
    "processing_s": Cause(
        "processing", "It is set by link.lead_ttis and the link's processing times for sender and receiver."
    ),
    "slot_wait_s": Cause("waiting for a downlink slot", "It is set by link.tdd_pattern and cell.tti_s."),
    "asleep_s": Cause("the device's sleep", "A shorter drx.cycle_s or a longer drx.on_s shortens it."),
    "handover_s": Cause("the interruption at a handover", "It is set by handover.interruption_s."),
    "request_s": Cause("asking for an uplink grant", "More frequent chances to ask shorten it."),
    "scheduler_s": Cause(
        "waiting for the scheduler", "Another scheduler.policy, or less load in the cell, shortens it.", True
    ),
    "queue_s": Cause(
        "queueing behind the same user's other data",
        "Less traffic, more cell.bandwidth_hz or a higher priority among the user's flows shortens it.",
        True,
    ),
    "sending_s": Cause(
        "the time on the air", "More cell.bandwidth_hz, smaller packets or a shorter TTI shortens it.", True
    ),
    "repeats_s": Cause(
        "repeating failed transmissions",
        "A lower target_error_rate makes that rarer, and a shorter round trip of HARQ or RLC quicker.",
    ),
    "reordering_s": Cause(
        "being held back for delivery in order",
        "That follows from earlier packets' errors, and from rlc.mode, rlc.reassembly_s or link.in_order.",
    ),
}
# The drops that need no long wait. One at a deadline is explained by the time before it.
DROPS = {
    "overflow": Cause(
        "overflow of the buffer", "A larger buffer.limit_bytes or limit_packets trades it for delay.", True
    ),
    "codel": Cause(
        "CoDel, which drops from a standing queue",
        "A higher buffer.codel_target_s trades it for delay.",
        True,
    ),
    "lost": Cause(
        "loss on the air",
        'More link.harq_retransmissions, or rlc.mode = "acknowledged", trades it for delay.',
    ),
}
FATES = {
    "delivered": "arrived late",
    "queued": "had not arrived when the run ended",
    "overflow": "overflowed the buffer",
    "expired": "expired at the buffer's deadline",
    "codel": "fell to CoDel",
    "lost": "got lost on the air",
}


def ms(time_s: float) -> str:
    return f"{1e3 * time_s:,.0f} ms" if time_s >= 0.1 else f"{round(1e3 * time_s, 6):.3g} ms"


def percent(part: float, whole: float) -> str:
    """Never rounded to none or all."""
    share, digits = 100 * part / whole if whole else 0, 2
    while round(share, 9) < 100 and float(f"{share:.{digits}g}") == 100:
        digits += 1
    return f"{np.format_float_positional(float(f'{share:.{digits}g}'), trim='-')}%"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def name_of(roster: Roster, kind: int) -> str:
    own = roster.kinds[kind]
    is_alone = sum(other.group == own.group for other in roster.kinds) == 1
    return f"{'' if is_alone else f'flow {own.name!r} of '}{roster.group_names[own.group]!r}"


def named(cause: str) -> str:
    """In plain words, and by its column."""
    return f"{CAUSES[cause].name} ({'outside the delay of any packet' if cause == SENDER else cause})"


def sized(times: Times, cause: str) -> str:
    spent_s, met_s = times.spent_s[cause], times.blamed_s[cause] - times.spent_s[cause]
    text = f"{named(cause)}, with {ms(spent_s)} or {percent(spent_s, times.total_s)}"
    if met_s > 0.05 * times.total_s:
        return f"{text}, and {ms(met_s)} more in the uplink slots or sleep that so long a wait meets"
    return text


def blame(times: Times, usual: Times | None, others: str) -> Iterator[str]:
    """The chief cause, and a second if it is material. `others` names the `usual` ones."""
    chief = times.chief(usual)
    against = f", against {ms(usual.spent_s[chief])} for {others}" if usual else ""
    yield f"The chief cause is {sized(times, chief)}{against}."
    second = max((cause for cause in CAUSES if cause != chief), key=times.blamed_s.__getitem__)
    if usual and chief != times.largest:
        theirs = ms(usual.spent_s[second])
        yield f"The largest part is {sized(times, second)}, but {others} have {theirs} of it too."
    elif times.blamed_s[second] >= MATERIAL * times.total_s > 0:
        yield f"Next is {sized(times, second)}."


def advice(found: Indicators, cause: Cause, flow: int) -> Iterator[str]:
    """What the log knows of the flow that suffered most, and the setting that acts on the cause."""
    if cause.is_for_want_of_rate:
        user = int(found.measured.roster.user[flow])
        sinr_db, use = surroundings(found.measured, user)
        facts = [] if sinr_db is None else [f"has a mean SINR of {sinr_db:.1f} dB"]
        if found.load.is_overloaded[flow]:
            facts.append("is overloaded, with more traffic arriving than leaving")
        facts.append(f"is in a cell with {percent(use, 1)} of its subbands in use")
        yield f"User {user} {listing(facts)}."
        if cause is CAUSES["scheduler_s"] and use < IDLE_BELOW_USE / 2:
            yield (
                "With so much room, either bursts meet, or the channel is too weak for the lowest rate of "
                "link.rate_model, or scheduler.policy passes the user over."
            )
            return
    yield cause.cure
