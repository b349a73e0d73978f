"""Who missed their delay budgets and why, in a few sentences."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from noma_des.analysis import budgets
from noma_des.analysis.bins import Bins, Flags, Integers
from noma_des.analysis.causes import Causes, Times, worst_hundredth
from noma_des.analysis.indicators import Indicators
from noma_des.core.words import counted, four_digits
from noma_des.eventlog import DELIVERED, EXPIRED, OUTCOMES, QUEUED
from noma_des.presentation.causes import (
    DROPS,
    FATES,
    HELD_FATES,
    MATERIAL,
    advice,
    blame,
    cures,
    sized,
)
from noma_des.presentation.overview import directions
from noma_des.presentation.round_trips import of_pings, of_stuck_replies
from noma_des.presentation.wording import listing, ms, percent

if TYPE_CHECKING:
    from noma_des.run import Run

MOST_TOLD, MOST_NAMED = 3, 3  # kinds of flow, and users of each


def paragraphs(run: Run, user: int | None = None) -> list[str]:
    """One for each kind of flow. The first of each direction names it.

    Empty where there is nothing to say, as for full buffers alone or an earlier release's log.
    """
    found = []
    for name, each in directions(run).items():
        own = Account(each.indicators, user).paragraphs() if _can_tell(each) else []
        own += of_stuck_replies(each.indicators, user)
        if name and own:
            own[0][0] = f"In the {name}: {own[0][0]}"
        found += own
    return [" ".join(sentences) for sentences in found]


def of_nothing(run: Run, user: int | None) -> str:
    """Why there are no `paragraphs`."""
    roster, who = run.indicators.measured.roster, "This run" if user is None else f"User {user}"
    rosters = [each.indicators.measured.roster for each in directions(run).values()]
    is_own = slice(None) if user is None else roster.user == user
    if run.recording.is_uplink and roster.is_silent[is_own].all():
        return f"{who} sends no packets in the uplink, so there is no delay to explain."
    if all((each.is_full_buffer | each.is_silent)[is_own].all() for each in rosters):
        return f"{who} has only full buffers, which have no packets and no delays. Give it a traffic model."
    cure = "To see what began before, such as a long download, shorten warmup_s or ask for one packet."
    if run.indicators.measured.first_tti:
        return f"{who} has no message that was sent after the warm-up. {cure}"
    return f"{who} has no packets, so there is no delay to explain."


def worst_user(run: Run) -> int | None:
    """The first that is named in its own direction, or None if nobody is."""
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
        self._said: set[str] = set()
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
        is_reply = np.array([kind.is_reply for kind in roster.kinds])
        order = np.lexsort((-longest_ns, -longest_ns / budget_s, -missed / np.maximum(due, 1), is_reply))
        self.kinds: list[int] = order[~np.isnan(longest_ns[order])].tolist()

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self._found, self._cases)

    def worst_flows(self, kind: int) -> Integers:
        """By the share that missed, their number and the longest wait."""
        flows = np.flatnonzero((self._roster.kind == kind) & ~np.isnan(self._longest_ns))
        shares = self._missed[flows] / np.maximum(self._due[flows], 1)
        return flows[np.lexsort((-self._longest_ns[flows], -self._missed[flows], -shares))]

    def paragraphs(self) -> list[list[str]]:
        """By kind of flow, so that a download's many packets cannot hide a call's few."""
        # Replies are told of with their own flows, and here only if there is nothing else.
        kinds = [kind for kind in self.kinds if not self._roster.kinds[kind].is_reply] or self.kinds
        failing = [kind for kind in kinds if self._missed_of_kind[kind]]
        told = (failing or kinds)[:MOST_TOLD]
        explain = self._of_misses if failing else self._of_delays
        found = [[self._verdict(kind), *explain(kind)] for kind in told]
        rest = [self._verdict(kind) for kind in kinds[len(told) :]]
        if len(rest) > MOST_TOLD + 1:
            more, missing = len(rest) - MOST_TOLD, max(len(failing) - len(told) - MOST_TOLD, 0)
            rest[MOST_TOLD:] = [f"Of {more} more groups and flows, {missing or 'none'} missed a budget."]
        found += [rest] if rest else []
        found += [[first, *self._once(others)] for first, *others in of_pings(self._found, self._user)]
        return found + self._of_rate_latency()

    def _of_rate_latency(self) -> list[list[str]]:
        """For a sender, that is the price of asking."""
        if not (self._found.measured.is_uplink and self.kinds):
            return []
        table, row = (self._found.whole, 0) if self._user is None else (self._found.users, self._user)
        if np.isnan(table["rate_latency_mean_s"][row]):
            return []
        mean, p99 = (
            ("at least " if table.is_lower_bound[key][row] else "") + ms(table[key][row])
            for key in ("rate_latency_mean_s", "rate_latency_p99_s")
        )
        text = f"Data that reached an empty device waited {mean} on average until its first bits got through"
        return [[f"{text}, and {p99} at the 99th percentile. That is the rate latency."]]

    def _verdict(self, kind: int) -> str:
        own, due, missed = self._roster.kinds[kind], self._due_of_kind[kind], self._missed_of_kind[kind]
        noun, whose = (
            "frame" if own.judged_as == "frames" else "packet",
            self._roster.name_of(kind, self._user),
        )
        if np.isinf(own.budget_s):
            if own.is_reply:
                return f"T{whose[1:]} have no delay budget."
            return f"The {noun}s of {whose} have no delay budget."
        budget = f"budget of {ms(own.budget_s)}"
        if not due:
            return f"The run ended before the {budget} ran out for any {noun} of {whose}."
        if not missed:
            return f"No {noun} of {whose} missed the {budget}, out of {due:,}{self._at_its_bitrate(kind)}."
        share = f"{missed:,} of {counted(due, noun)} ({percent(missed, due)})"
        return f"{share} of {whose} missed the {budget}{self._at_its_bitrate(kind)}."

    def _at_its_bitrate(self, kind: int) -> str:
        if not (scores := self._found.scores.get("call_bitrate_bps")):
            return ""
        is_own = (self._roster.kind == kind) & (self._due > 0) & ~np.isnan(scores.value)
        mean_bps = scores.value[is_own].mean() if is_own.any() else None
        return "" if mean_bps is None else f", at a mean bit rate of {four_digits(mean_bps / 1e6)} Mbit/s"

    def _noun(self, kind: int) -> str:
        """What its cases are."""
        if self._roster.kinds[kind].judged_as == "frames":
            return "frame"
        return "message" if self._cases.is_held[self._kind == kind].any() else "packet"

    def _fates(self, chosen: Flags) -> str:
        counts = np.bincount(self._cases.outcome[chosen], minlength=len(OUTCOMES))
        words = HELD_FATES if self._cases.is_held[chosen].any() else FATES
        return listing(
            [
                f"{count:,} {words[OUTCOMES[fate]].format(was='was' if count == 1 else 'were')}"
                for fate in np.argsort(-counts, kind="stable")
                if (count := counts[fate])
            ]
        )

    def _of_misses(self, kind: int) -> Iterator[str]:
        outcome, noun, flows = self._cases.outcome, self._noun(kind), self.worst_flows(kind)
        is_missed, is_in_time = (each & (self._kind == kind) for each in (self._is_missed, self._is_in_time))
        total, own = is_missed.sum(), self._roster.kinds[kind]
        if noun == "message":
            yield f"They belong to {counted(total, noun)}, of which {self._fates(is_missed)}."
        elif (outcome[is_missed] != DELIVERED).any():
            yield f"Of those, {self._fates(is_missed)}."
        if len(flows) > 1:
            yield self._worst_users(flows)

        is_slow = is_missed & np.isin(outcome, (DELIVERED, QUEUED, EXPIRED))
        drops = {drop: int(np.sum(outcome[is_missed] == OUTCOMES.index(drop))) for drop in DROPS}
        drop = max(drops, key=drops.__getitem__)
        slow, on_time = self._causes.mean(is_slow), self._causes.mean(is_in_time)
        if not slow or drops[drop] > is_slow.sum():
            yield f"The chief cause is {DROPS[drop].name}, with {percent(drops[drop], total)} of the misses."
            if slow and is_slow.sum() >= MATERIAL * total:
                yield f"The overdue ones {_spent(slow, slow.chief(on_time))}."
            elif on_time and DROPS[drop].is_for_want_of_rate:  # what holds those up fills the buffer
                yield f"Those on time {_spent(on_time, on_time.largest)}."
            yield from self._once(advice(self._found, DROPS[drop], flows[0]))
            return
        if slow.total_s:
            at_least = "at least " if (outcome[is_slow] != DELIVERED).any() else ""
            yield f"The overdue {noun}s took {at_least}{ms(slow.total_s, own.budget_s)} on average."
            yield from self._by_last_packet(noun)
            yield from blame(slow, on_time)
            yield from self._once(cures(self._found, slow, slow.chief(on_time), flows[0]))
        if (outcome[is_slow] == EXPIRED).any() and (own.buffer.get("deadline_s") or np.inf) < own.budget_s:
            yield f"At {ms(own.buffer['deadline_s'])}, buffer.deadline_s drops packets that still have time."

    def _worst_users(self, flows: Integers) -> str:
        failing = flows[self._missed[flows] > 0]
        worst = [
            f"user {self._roster.user[flow]} ({self._missed[flow]:,} of {self._due[flow]:,})"
            for flow in failing[:MOST_NAMED]
        ]
        if len(failing) <= MOST_NAMED:
            return f"Of the {len(flows):,} users, that hit {listing(worst)}."
        share = "all" if len(failing) == len(flows) else f"{len(failing):,} of the"
        return f"That hit {share} {len(flows):,} users, and the worst were {listing(worst)}."

    def _of_delays(self, kind: int) -> Iterator[str]:
        cases, noun, flows = self._cases, self._noun(kind), self.worst_flows(kind)
        is_own = self._kind == kind
        is_delivered, is_queued = (is_own & (cases.outcome == outcome) for outcome in (DELIVERED, QUEUED))
        cause = tail = None
        if mean := self._causes.mean(is_delivered):
            tail = self._causes.mean(worst_hundredth(cases.span_ns, is_delivered)) or mean
            cause = tail.chief(mean)
            yield f"The delivered {noun}s {_spent(mean, mean.largest)}."
            against = "" if cause == tail.largest else f", against {ms(mean.spent_s[cause])} on average"
            took = f"The worst 1% took {ms(tail.total_s)}"
            yield f"{took}, and their chief cause is {sized(tail, cause)}{against}."
            yield from self._by_last_packet(noun)
        # A run ends with some on their way. That is news only if they are slower than all before them.
        is_stuck = is_queued & (cases.span_ns > cases.span_ns[is_delivered].max(initial=0))
        if (is_left_out := is_own & (cases.outcome > DELIVERED) | is_queued & is_stuck.any()).any():
            yield f"Of {counted(is_own.sum(), noun)}, {self._fates(is_left_out)}."
        if stuck := self._causes.mean(is_stuck):
            cause = stuck.chief(mean)
            yield f"Those that had waited longer than any delivered one had {_spent(stuck, cause)}."
        if len(flows) > 1:
            longest = ms(self._longest_ns[flows[0]] / 1e9)
            yield f"The longest wait was that of user {self._roster.user[flows[0]]}, with {longest}."
        if cause and (times := stuck or tail) and (stuck or kind == self.kinds[0]):
            yield from self._once(cures(self._found, times, cause, flows[0]))

    def _by_last_packet(self, noun: str) -> Iterator[str]:
        rule = f"A {noun} goes by its last packet, which queues behind the rest of it."
        return self._once([] if noun == "packet" else [rule])

    def _once(self, sentences: Iterable[str]) -> Iterator[str]:
        """Leaves out what an earlier paragraph has said."""
        for sentence in sentences:
            if sentence not in self._said:
                self._said.add(sentence)
                yield sentence


def _spent(times: Times, cause: str) -> str:
    return f"spent {ms(times.total_s)} on average, chiefly on {sized(times, cause)}"
