"""Round trips, from the records `ping_sent` and `ping`, which share a `number`."""

import numpy as np

from noma_des.analysis.bins import NOTICEABLE, Bins, Censored, IndicatorColumns, Share
from noma_des.analysis.messages import Evidence
from noma_des.analysis.results import OwnedSamples, Scores


class Pings:
    """Those sent after the warm-up. One that is still out counts with its age, wherever that is worse."""

    def __init__(self, evidence: Evidence) -> None:
        run, rows = evidence.run, []
        for flow in np.flatnonzero(run.roster.judged_as == "pings").tolist():
            stop_s = evidence.stop_ns[flow] / 1e9
            ended = {each["fields"].get("number"): each["fields"] for each in evidence.records[flow, "ping"]}
            for sent in evidence.records[flow, "ping_sent"]:
                if run.start_ns / 1e9 <= sent["time_s"] < stop_s:
                    own = ended.get(sent["fields"].get("number"))
                    rows.append((flow, own.get("rtt_s") if own else stop_s - sent["time_s"], not own))
        flows, rtt_s, is_open = np.array(rows, float).reshape(-1, 3).T
        self.round_trips = OwnedSamples(flows.astype(np.int64), rtt_s, is_open > 0)

    def of(self, flows: Bins) -> IndicatorColumns:
        flow, rtt_s, is_open = self.round_trips
        pings, is_lost = flows.at(flow), np.isnan(rtt_s)
        is_back = ~(is_open | is_lost)
        (back_s,), (all_s,) = (pings.at(each).quantiles(rtt_s[each], [0.99]) for each in (is_back, ~is_lost))
        return {
            "ping_mean_s": Scores.of(rtt_s[~is_lost], is_open[~is_lost]).mean(pings.at(~is_lost)).known,
            "ping_p99_s": Censored(np.maximum(back_s, all_s), all_s > NOTICEABLE * back_s),
            "ping_loss_rate": Share.of(pings.counts(is_lost), pings.counts(~is_open)),
        }
