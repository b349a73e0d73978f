"""The paragraphs of `why` on what crosses the air in both directions: pings, and replies that are stuck."""

from collections.abc import Iterator

import numpy as np

from noma_des.analysis.causes import Times
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.replies import legs_of_pings, replies_to
from noma_des.core.words import counted
from noma_des.presentation.causes import cures, of_requests, sized
from noma_des.presentation.wording import listing, ms

MOST_TOLD = 3


def of_pings(found: Indicators, user: int | None) -> Iterator[list[str]]:
    """For each kind of flow whose pings start in this direction."""
    if not (pings := found.pings):
        return
    roster = found.measured.roster
    counts = pings.is_measured & (True if user is None else roster.user[pings.flow] == user)
    kinds = np.unique(roster.kind[pings.flow[counts & ~roster.is_reply[pings.flow]]]).tolist()
    for kind in kinds[:MOST_TOLD]:
        is_own, whose = counts & (roster.kind[pings.flow] == kind), roster.name_of(kind, user)
        back, lost, out = (is_own & each for each in (pings.is_back, pings.is_lost, pings.is_open))
        fates = [
            f"{each.sum():,} {fate}" for each, fate in ((lost, "lost"), (out, "still out")) if each.any()
        ]
        others = f", with {listing(fates)}" if fates else ""
        if not back.any():
            yield [f"No ping of {whose} came back{others}."]
            continue
        rtt_s = pings.rtt_s[back]
        said = [
            f"{counted(back.sum(), 'ping')} of {whose} came back{others}.",
            f"They took {ms(rtt_s.mean())} on average, from {ms(rtt_s.min())} to {ms(rtt_s.max())}.",
        ]
        if legs := legs_of_pings(found, back):
            there, outside_s, echo = legs
            said.append(
                f"Of that, {ms(there.total_s)} went to the way {_way(there)}, {ms(outside_s)} to the network "
                f"outside, and {ms(echo.total_s)} to the way {_way(echo)}."
            )
            slow, flow = max(there, echo, key=lambda leg: leg.total_s), int(pings.flow[back][rtt_s.argmax()])
            said.append(f"The way {_way(slow)} went chiefly to {sized(slow, slow.largest)}.")
            if slow is there:
                said += cures(found, slow, slow.largest, flow)
            elif slow.largest == "request_s" and found.opposite:
                said += of_requests(found.opposite, int(roster.user[flow]))
        yield said


def of_stuck_replies(found: Indicators, user: int | None) -> Iterator[list[str]]:
    """For each kind of flow, of the user whose replies wait longest behind its other data."""
    roster, back = found.measured.roster, found.opposite
    if not back:
        return
    is_asked = ~roster.is_alone & (True if user is None else roster.user == user)
    stuck = [
        (replies.times.total_s, flow, replies.behind)
        for flow, replies in replies_to(found, is_asked).items()
        if replies.behind is not None
    ]
    way, transfer = ("uplink", "upload") if back.is_uplink else ("downlink", "download")
    worst_by_kind = {roster.kind[each[1]]: each for each in sorted(stuck)}
    for time_s, flow, behind in sorted(worst_by_kind.values(), reverse=True)[:MOST_TOLD]:
        own, other = (roster.kinds[roster.kind[each]].name for each in (flow, behind))
        whose = roster.name_of(roster.kind[flow], int(roster.user[flow]))
        yield [
            f"The replies to {whose}, such as acknowledgements, are stuck behind the {transfer} {other!r}.",
            f"They spent {ms(time_s)} on average in the {way}, with those still queued. That adds to each "
            "of its round trips.",
            f"Give {own!r} a reply_priority that puts them before {other!r}.",
        ]


def _way(leg: Times) -> str:
    return "up" if leg.is_uplink else "down"
