"""Round trips, from the records `ping_sent` and `ping`, which share a `number`."""

import math
from numbers import Real
from typing import Any

import numpy as np

from noma_des.analysis.bins import NOTICEABLE, Bins, Censored, Flags, IndicatorColumns, Share
from noma_des.analysis.messages import Evidence
from noma_des.analysis.results import Scores

Ping = tuple[float, float, bool]  # when it was sent, its round trip, and whether it is still out


class Pings:
    """Columns, by flow and time. The round trip of a lost one is NaN, and that of an open one its age.

    The indicators are of those sent after the warm-up. An open one counts wherever that is worse.
    """

    def __init__(self, evidence: Evidence) -> None:
        run, rows = evidence.run, list[tuple[float, ...]]()
        self.is_garbled: Flags = np.zeros(run.roster.flows, bool)  # by flow. None of its pings counts
        for flow in np.flatnonzero(run.roster.judged_as == "pings").tolist():
            own = _read(evidence, flow)
            self.is_garbled[flow] = own is None
            rows += [(flow, *ping) for ping in own or ()]
        flow, self.sent_s, self.rtt_s, is_open = np.array(rows, float).reshape(-1, 4).T
        self.flow, self.is_open = flow.astype(np.int64), is_open > 0
        self.is_lost: Flags = np.isnan(self.rtt_s)
        self.is_back = ~(self.is_open | self.is_lost)
        self.is_measured: Flags = self.sent_s >= run.start_ns / 1e9

    def of(self, flows: Bins) -> IndicatorColumns:
        """As with messages, one that is lost is infinitely late, and so makes a figure a lower bound."""
        pings = flows.at(self.flow)
        loss = Share.of(*(pings.counts(self.is_measured & each) for each in (self.is_lost, ~self.is_open)))
        return {
            key: Censored(value, is_raised | (loss.value > share))
            for (key, (value, is_raised)), share in zip(self.not_lost(flows).items(), (0, 0.01), strict=True)
        } | {"ping_loss_rate": loss}

    def not_lost(self, flows: Bins) -> dict[str, Censored]:
        """Each is a lower bound if those that are still out have raised it."""
        pings, counts = flows.at(self.flow), self.is_measured & ~self.is_lost
        (back_s,), (all_s,) = (
            pings.at(each).quantiles(self.rtt_s[each], [0.99]) for each in (counts & self.is_back, counts)
        )
        mean = Scores.of(self.rtt_s[counts], self.is_open[counts]).mean(pings.at(counts))
        return {
            "ping_mean_s": Censored(mean.known.value, mean.is_lower_bound),
            "ping_p99_s": Censored(np.maximum(back_s, all_s), all_s > NOTICEABLE * back_s),
        }


def _read(evidence: Evidence, flow: int) -> list[Ping] | None:
    """None unless each record has a number of its own, and each `ping` a `ping_sent` and a round trip."""
    starts, ends = evidence.records[flow, "ping_sent"], evidence.records[flow, "ping"]
    if not all(isinstance(each["fields"].get("number"), Real | str) for each in (*starts, *ends)):
        return None
    sent_s = {each["fields"]["number"]: each["time_s"] for each in starts}
    rtt_s = {each["fields"]["number"]: each["fields"].get("rtt_s", "missing") for each in ends}
    if len(sent_s) < len(starts) or len(rtt_s) < len(ends) or not rtt_s.keys() <= sent_s.keys():
        return None
    if not all(map(_is_round_trip, rtt_s.values())):
        return None
    rtt_s = {number: math.nan if each in (None, math.inf) else each for number, each in rtt_s.items()}
    stop_s = evidence.stop_ns[flow] / 1e9
    return [
        (time_s, rtt_s.get(number, stop_s - time_s), number not in rtt_s)
        for number, time_s in sent_s.items()
        if time_s < stop_s
    ]


def _is_round_trip(value: Any) -> bool:
    """A log on disk cannot tell NaN or infinity from None, so all three mean that it was lost."""
    return value is None or (isinstance(value, Real) and not isinstance(value, bool) and not float(value) < 0)
