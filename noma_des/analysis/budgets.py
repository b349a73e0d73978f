"""What is judged against a delay budget, and how each fared."""

from typing import Any, NamedTuple

import numpy as np

from noma_des.analysis.bins import Bins, Flags, Integers, merged_by_flow, starts_of_runs
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.messages import Evidence
from noma_des.eventlog import DELIVERED, EXPIRED, QUEUED

NO_PACKET = -1


class Cases(NamedTuple):
    """Columns, ordered by flow. A case is a packet, or a whole frame, or a message that its sender holds."""

    flow: Integers
    row: Integers  # in the log, of the packet that settled it: one that was dropped for good, or its last
    sent_ns: Integers
    span_ns: Integers  # until it ended, or the run did
    outcome: Integers  # as a packet's. A message that was given up has expired
    is_held: Flags

    def at(self, rows: Any) -> "Cases":
        return Cases(*(column[rows] for column in self))


def measured_cases(evidence: Evidence) -> Cases:
    """Those sent after the warm-up."""
    cases = merged_by_flow(_plain(evidence), _held(evidence))
    return cases.at(cases.sent_ns >= evidence.run.start_ns)


def case_of(evidence: Evidence, row: int) -> Cases:
    """One packet on its own, by its row in the log. A held one counts from its message's send."""
    run, held = evidence.run, evidence.held
    packet = run.packets.at(place := np.flatnonzero(run.log_rows == row))
    owner = held.owner.of[held.rows == place]
    sent_ns, is_held = (
        held.apart.sent_ns[owner] if len(owner) else packet.arrival_ns,
        np.array([len(owner) > 0]),
    )
    return Cases(packet.flow, np.array([row]), sent_ns, packet.ended_ns - sent_ns, packet.outcome, is_held)


def verdicts(evidence: Evidence, cases: Cases) -> tuple[Flags, Flags]:
    """Of those whose budget ran out within the run: which met it, and which missed it."""
    budget_ns = evidence.run.roster.budget_ns[cases.flow]
    is_due = budget_ns <= evidence.run.log.end_ns - cases.sent_ns
    is_in_time = (cases.outcome == DELIVERED) & (cases.span_ns <= budget_ns)
    return is_due & is_in_time, is_due & ~is_in_time


def tallies(found: Indicators) -> tuple[Integers, Integers]:
    """By flow: the packets or frames that fell due, and those that missed, as the indicators count them."""
    flows, judged_as = found.flows, found.measured.roster.judged_as
    keys = np.where(judged_as == "frames", "xr_frames_in_budget", "packets_in_budget").tolist()
    due = np.array([flows.trials_in(flow)[key] for flow, key in enumerate(keys)], np.int64)
    in_time = np.nan_to_num([flows[key][flow] for flow, key in enumerate(keys)]) * due
    return due, due - in_time.round().astype(np.int64)


def _plain(evidence: Evidence) -> Cases:
    run, packets = evidence.run, evidence.run.packets
    rows = np.delete(np.arange(len(packets.flow)), evidence.held.rows)
    is_frame = (run.roster.judged_as == "frames")[packets.flow[rows]]
    firsts = starts_of_runs(packets.flow[rows], np.where(is_frame, packets.message[rows], rows))
    cases = Bins(np.arange(len(firsts)).repeat(np.diff(firsts, append=len(rows))), len(firsts))
    outcome, sent_ns = packets.outcome[rows], packets.arrival_ns[rows[firsts]]
    rank = packets.ended_ns[rows] + (outcome == QUEUED) + (outcome > DELIVERED) * (run.log.end_ns + 2)
    last = _highest(cases, rows, rank)
    span_ns, is_held = packets.ended_ns[last] - sent_ns, np.zeros(len(last), bool)
    return Cases(packets.flow[last], run.log_rows[last], sent_ns, span_ns, packets.outcome[last], is_held)


def _held(evidence: Evidence) -> Cases:
    """An unfinished message with nothing at the base station has NO_PACKET."""
    run, held, own = evidence.run, evidence.held, evidence.held.messages
    is_dropped = held.is_paced & own.is_lost
    is_done = (held.apart.is_whole | own.is_lost)[held.owner.of]
    counts = np.where(is_done, ~run.packets.is_duplicate[held.rows], run.packets.outcome[held.rows] == QUEUED)
    is_fatal = held.is_paced[held.owner.of] & (run.packets.outcome[held.rows] > DELIVERED)
    rank = run.packets.ended_ns[held.rows] + is_fatal * (run.log.end_ns + 1)
    last = _highest(held.owner.at(counts), held.rows[counts], rank[counts])
    outcome = np.select([own.is_whole, own.is_lost], [DELIVERED, EXPIRED], QUEUED)
    outcome[is_dropped] = run.packets.outcome[last[is_dropped]]
    span_ns = np.where(outcome == QUEUED, run.log.end_ns, own.ended_ns) - own.sent_ns
    is_frame = (run.roster.judged_as == "frames")[own.flow]
    row = np.append(run.log_rows, NO_PACKET)[last]
    return Cases(own.flow, row, own.sent_ns, span_ns, outcome, ~(held.is_paced & is_frame))


def _highest(cases: Bins, rows: Integers, rank: Integers) -> Integers:
    """For each case, the last of its `rows` of the highest rank."""
    best, found = np.zeros(cases.size, np.int64), np.full(cases.size, NO_PACKET)
    np.maximum.at(best, cases.of, rank)
    is_best = rank == best[cases.of]
    np.maximum.at(found, cases.of[is_best], rows[is_best])
    return found
