"""Indicators of packets: the ledger, delay and jitter."""

from functools import cached_property

import numpy as np

from noma_des.analysis.bins import Bins, Columns, Floats, ratio
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.samples import SamplesByUser
from noma_des.eventlog import DELIVERED, OUTCOMES, OVERFLOW, QUEUED

DROPS = OUTCOMES[OVERFLOW:]
PERCENTILES = {"delay_p50_s": 0.5, "delay_p95_s": 0.95, "delay_p99_s": 0.99, "delay_max_s": 1}


class Ledger:
    """What became of the packets that arrived after the warm-up."""

    def __init__(self, run: Measurement) -> None:
        self._run, flows = run, run.roster.flows
        packets = run.packets.at(run.packets.arrival_ns >= run.start_ns) if run.start_ns else run.packets
        entries = Bins(packets.flow * len(OUTCOMES) + packets.outcome, flows * len(OUTCOMES))
        self._counts = entries.counts().reshape(flows, -1)  # by flow and outcome
        self._bytes = entries.sum(packets.size_bytes).reshape(flows, -1)
        is_delivered = packets.outcome == DELIVERED
        self._flow = flow = packets.flow[is_delivered]
        self._delay_s = (packets.ended_ns - packets.arrival_ns)[is_delivered] / 1e9
        steps_s = np.abs(self._delay_s[1:] - self._delay_s[:-1]) * (flow[1:] == flow[:-1])
        self._steps_s = np.bincount(flow[1:], steps_s, flows)

    def of(self, flows: Bins, duration_s: Floats | float) -> Columns:
        counts, total = flows.sum(self._counts), dict(zip(OUTCOMES, flows.sum(self._bytes).T, strict=True))
        dropped_bytes = np.sum([total[cause] for cause in DROPS], axis=0)
        offered_bytes = total["delivered"] + dropped_bytes + total["queued"]
        steps = np.maximum(self._counts[:, DELIVERED] - 1, 0)
        return {
            "offered_bps": ratio(8.0 * offered_bytes, duration_s),
            "offered_bytes": offered_bytes,
            "delivered_bytes": total["delivered"],
            "dropped_bytes": dropped_bytes,
            "queued_bytes": total["queued"],
            **{f"{cause}_bytes": total[cause] for cause in DROPS},
            "packet_loss_rate": ratio(counts[:, OVERFLOW:].sum(axis=1), counts[:, DELIVERED:].sum(axis=1)),
            "queued_packets": counts[:, QUEUED],
            **_of_delays(flows.at(self._flow), self._delay_s),
            "jitter_s": ratio(flows.sum(self._steps_s), flows.sum(steps)),
        }

    @cached_property
    def delays(self) -> SamplesByUser:
        run = self._run
        packets = run.packets.at(run.packets.arrival_ns >= run.start_ns)
        age_s = np.where(packets.outcome > DELIVERED, np.nan, (packets.ended_ns - packets.arrival_ns) / 1e9)
        return SamplesByUser(run.roster.user[packets.flow], age_s, packets.outcome == QUEUED)


def _of_delays(packets: Bins, delay_s: Floats) -> Columns:
    quantiles = packets.quantiles(delay_s, list(PERCENTILES.values()))
    return {"delay_mean_s": packets.mean(delay_s)} | dict(zip(PERCENTILES, quantiles, strict=True))
