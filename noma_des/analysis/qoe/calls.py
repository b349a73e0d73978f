"""The bit rate of frames whose sender adapts, and so can keep them on time by shrinking them."""

from collections.abc import Iterator

import numpy as np

from noma_des.analysis.bins import Flags, Floats, ratio
from noma_des.analysis.messages import Evidence
from noma_des.analysis.results import Scores
from noma_des.analysis.roster import Roster

SQUEEZED_BELOW = 0.5  # of the highest rate


def bitrates(evidence: Evidence, is_judged: Flags) -> dict[str, Scores]:
    """Of the frames that fell due and arrived whole, over the time in which they were sent."""
    run, frames, roster = evidence.run, evidence.messages, evidence.run.roster
    if not (is_call := is_judged & roster.by_flow(lambda kind: kind.is_closed_loop).astype(bool)).any():
        return {}
    budget_ns = np.where(roster.by_flow(lambda kind: kind.budget_s < np.inf), roster.budget_ns, 0)
    from_ns = np.maximum(roster.start_ns, run.start_ns)
    until_ns = np.minimum(roster.stop_ns, run.log.end_ns - budget_ns)
    counts = (
        frames.is_whole & (from_ns[frames.flow] <= frames.sent_ns) & (frames.sent_ns <= until_ns[frames.flow])
    )
    bits = np.bincount(frames.flow, 8.0 * frames.size_bytes * counts, roster.flows)
    return {"call_bitrate_bps": Scores.of(ratio(bits, np.maximum(until_ns - from_ns, 0) * is_call / 1e9))}


def squeezed(roster: Roster, bitrates_bps: Floats) -> Iterator[tuple[int, int, float]]:
    """Each kind of call that has a `max_rate_bps`, if any got far less: how many did, and the least rate."""
    for number, kind in enumerate(roster.kinds):
        if isinstance(most_bps := kind.traffic.get("max_rate_bps"), int | float):
            own_bps = bitrates_bps[(roster.kind == number) & (bitrates_bps < SQUEEZED_BELOW * most_bps)]
            if len(own_bps):
                yield number, len(own_bps), own_bps.min()
