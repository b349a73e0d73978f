"""Who missed their delay budgets and why, in a few sentences."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from noma_des.analysis import budgets
from noma_des.analysis.bins import Bins, Flags, Integers
from noma_des.analysis.causes import Causes, worst_hundredth
from noma_des.analysis.indicators import Indicators
from noma_des.core.words import counted
from noma_des.eventlog import DELIVERED, EXPIRED, OUTCOMES, QUEUED
from noma_des.presentation.causes import (
    CAUSES,
    DROPS,
    FATES,
    MATERIAL,
    advice,
    blame,
    listing,
    ms,
    name_of,
    percent,
    sized,
)

if TYPE_CHECKING:
    from noma_des.run import Run

MOST_TOLD, MOST_NAMED = 3, 3  # kinds of flow, and users of each


def sentences(run: Run) -> list[str]:
    """Empty where there is nothing to say, as for full buffers alone or an earlier release's log."""
    return [sentence for paragraph in paragraphs(run) for sentence in paragraph]


def paragraphs(run: Run, user: int | None = None) -> list[list[str]]:
    """The same by kind of flow, so that a download's many packets cannot hide a call's few."""
    return Account(run.indicators, user).paragraphs() if _can_tell(run) else []


def worst_user(run: Run) -> int | None:
    """The first that `sentences` names, or None if there are no sentences."""
    account = Account(run.indicators) if _can_tell(run) else None
    if not (account and account.kinds):
        return None
    return int(run.indicators.measured.roster.user[account.worst_flows(account.kinds[0])[0]])


def _can_tell(run: Run) -> bool:
    return run.indicators.measured.has_packets and run.indicators.delay_parts.are_known


class Account:
    """Of a whole run, or of one user. `kinds` are those that sent anything, the worst first."""

    def __init__(self, found: Indicators, user: int | None = None) -> None:
        self._found, self._user, self._roster = found, user, found.measured.roster
        roster, cases = self._roster, budgets.measured_cases(found.evidence)
        is_own = np.ones(roster.flows, bool) if user is None else roster.user == user
        self._cases = cases = cases.at(is_own[cases.flow])
        self._kind, flows = roster.kind[cases.flow], Bins(cases.flow, roster.flows)
        self._is_in_time, self._is_missed = budgets.verdicts(found.evidence, cases)
        self._due, self._missed = (each * is_own for each in budgets.tallies(found))
        self._longest_ns = flows.max(cases.span_ns)
        kinds = roster.kinds_of_flows
        self._due_of_kind, self._missed_of_kind = due, missed = kinds.sum(self._due), kinds.sum(self._missed)
        # Without a miss, the worst is the kind that came nearest to its budget.
        longest_ns = kinds.max(self._longest_ns)
        budget_s = np.array([kind.budget_s for kind in roster.kinds])
        order = np.lexsort((-longest_ns, -longest_ns / budget_s, -missed / np.maximum(due, 1)))
        self.kinds: list[int] = order[~np.isnan(longest_ns[order])].tolist()

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self._found, self._cases)

    def worst_flows(self, kind: int) -> Integers:
        """By the share that missed, and then by the longest wait."""
        flows = np.flatnonzero((self._roster.kind == kind) & ~np.isnan(self._longest_ns))
        shares = self._missed[flows] / np.maximum(self._due[flows], 1)
        return flows[np.lexsort((-self._longest_ns[flows], -shares))]

    def paragraphs(self) -> list[list[str]]:
        failing = [kind for kind in self.kinds if self._missed_of_kind[kind]]
        told = (failing or self.kinds)[:MOST_TOLD]
        explain = self._of_misses if failing else self._of_delays
        found = [[self._verdict(kind), *explain(kind)] for kind in told]
        rest = [self._verdict(kind) for kind in self.kinds[len(told) :]]
        if len(rest) > MOST_TOLD + 1:
            more, missing = len(rest) - MOST_TOLD, max(len(failing) - len(told) - MOST_TOLD, 0)
            rest[MOST_TOLD:] = [f"Of {more} more groups and flows, {missing or 'none'} missed a budget."]
        return [*found, rest] if rest else found

    def _verdict(self, kind: int) -> str:
        own, due, missed = self._roster.kinds[kind], self._due_of_kind[kind], self._missed_of_kind[kind]
        noun, name = "frame" if own.judged_as == "frames" else "packet", name_of(self._roster, kind)
        whose = name if self._user is None else f"user {self._user} in {name}"
        if np.isinf(own.budget_s):
            return f"The {noun}s of {whose} have no delay budget."
        budget = f"budget of {ms(own.budget_s)}"
        if not due:
            return f"The run ended before the {budget} ran out for any {noun} of {whose}."
        if not missed:
            return f"None of the {counted(due, noun)} of {whose} missed the {budget}."
        return (
            f"{missed:,} of the {counted(due, noun)} of {whose} ({percent(missed, due)}) missed the {budget}."
        )

    def _noun(self, kind: int) -> str:
        """What its cases are."""
        if self._roster.kinds[kind].judged_as == "frames":
            return "frame"
        return "message" if self._cases.is_held[self._kind == kind].any() else "packet"

    def _fates(self, chosen: Flags) -> list[str]:
        counts = np.bincount(self._cases.outcome[chosen], minlength=len(OUTCOMES))
        words = FATES | ({"expired": "had been given up"} if self._cases.is_held[chosen].any() else {})
        order = np.argsort(-counts, kind="stable")
        return [f"{counts[fate]:,} {words[OUTCOMES[fate]]}" for fate in order if counts[fate]]

    def _of_misses(self, kind: int) -> Iterator[str]:
        outcome, noun, flows = self._cases.outcome, self._noun(kind), self.worst_flows(kind)
        is_missed = self._is_missed & (self._kind == kind)
        if len(flows) > 1:
            yield self._worst_users(flows)
        if noun == "message":
            messages = counted(is_missed.sum(), noun)
            yield f"They belong to {messages}, of which {listing(self._fates(is_missed))}."
        elif (outcome[is_missed] != DELIVERED).any():
            yield f"Of those, {listing(self._fates(is_missed))}."

        is_slow = is_missed & np.isin(outcome, (DELIVERED, QUEUED, EXPIRED))
        drops = {drop: int((outcome[is_missed] == OUTCOMES.index(drop)).sum()) for drop in DROPS}
        drop, total = max(drops, key=drops.__getitem__), is_missed.sum()
        slow, usual = self._causes.mean(is_slow), self._causes.mean(self._is_in_time & (self._kind == kind))
        if not slow or drops[drop] > is_slow.sum():
            yield f"The chief cause is {DROPS[drop].name}, with {percent(drops[drop], total)} of the misses."
            if slow and is_slow.sum() >= MATERIAL * total:
                yield f"The late ones took {ms(slow.total_s)}, chiefly for {sized(slow, slow.chief(usual))}."
            yield from advice(self._found, DROPS[drop], flows[0])
            return
        is_cut = (outcome[is_slow] != DELIVERED).any()
        by_last = "" if noun == "packet" else ", each until its last packet"
        if is_cut:
            yield f"The overdue {noun}s had spent {ms(slow.total_s)} on average when they or the run ended."
        else:
            yield f"The late {noun}s took {ms(slow.total_s)} on average{by_last}."
        yield from blame(slow, usual, "those on time")
        yield from advice(self._found, CAUSES[slow.chief(usual)], flows[0])
        own = self._roster.kinds[kind]
        if (outcome[is_slow] == EXPIRED).any() and (own.buffer.get("deadline_s") or np.inf) < own.budget_s:
            yield f"At {ms(own.buffer['deadline_s'])}, buffer.deadline_s drops packets that still have time."

    def _worst_users(self, flows: Integers) -> str:
        failing = flows[self._missed[flows] > 0]
        worst = [
            f"user {self._roster.user[flow]} ({self._missed[flow]:,} of {self._due[flow]:,})"
            for flow in failing[:MOST_NAMED]
        ]
        if len(failing) <= MOST_NAMED:
            return f"Among its {len(flows):,} users, that hit {listing(worst)}."
        return f"That hit {len(failing):,} of its {len(flows):,} users, and worst {listing(worst)}."

    def _of_delays(self, kind: int) -> Iterator[str]:
        cases, noun, flows = self._cases, self._noun(kind), self.worst_flows(kind)
        is_own = self._kind == kind
        is_delivered, cause, usual_ns = is_own & (cases.outcome == DELIVERED), None, -1
        if mean := self._causes.mean(is_delivered):
            weights = worst_hundredth(cases.span_ns, is_delivered)
            tail = self._causes.mean(weights) or mean
            cause, usual_ns = tail.chief(mean), cases.span_ns[is_delivered].max()
            yield (
                f"The delivered {noun}s took {ms(mean.total_s)} on average, chiefly for "
                f"{sized(mean, mean.largest)}."
            )
            yield f"The worst 1% took {ms(tail.total_s)}, chiefly for {sized(tail, cause)}."
        # A run ends with some on their way. That is news only if they are slower than all before them.
        is_stuck = is_own & (cases.outcome == QUEUED) & (cases.span_ns > usual_ns)
        is_dropped = is_own & (cases.outcome > DELIVERED)
        if fates := self._fates(is_dropped | (is_own & (cases.outcome == QUEUED) & is_stuck.any())):
            yield f"Of all {counted(is_own.sum(), noun)}, {listing(fates)}."
        if stuck := self._causes.mean(is_stuck):
            cause = stuck.chief(mean)
            yield f"The oldest had waited {ms(stuck.total_s)} by then, chiefly for {sized(stuck, cause)}."
        if len(flows) > 1:
            longest = ms(self._longest_ns[flows[0]] / 1e9)
            yield f"User {self._roster.user[flows[0]]} waited longest, for {longest}."
        if cause:
            yield from advice(self._found, CAUSES[cause], flows[0])
