"""Slices and guarantees. Each slice has a scheduler of its own, which decides the subbands dealt to it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats
from noma_des.scenario.service import SliceSettings
from noma_des.scheduling.scheduler import Allocator, Policy, Scheduler
from noma_des.scheduling.shares import MISSED, SHARE, USED, Shares, deal, settle


class Slice(NamedTuple):
    name: str | None  # None for the users who are in no slice
    settings: SliceSettings
    policy: Policy
    parameters: dict[str, Any]


class Sliced(Policy):
    """All the slices' policies as one. `whole` is the scenario's, whose limits hold for a step by shares."""

    def __init__(self, whole: Policy, slices: Sequence[Slice]) -> None:
        self.slices, self.code, self.noma = slices, whole.code, whole.noma
        self.has_priorities = any(each.policy.has_priorities for each in slices)
        self.sets_power = any(each.policy.sets_power for each in slices)
        self.may_choose_targets = any(each.policy.may_choose_targets for each in slices)
        self.sees_idle_users = any(each.policy.sees_idle_users for each in slices)

    def allocator(self, scheduler: Scheduler, parameters: dict[str, Any]) -> Allocator:
        return Rounds(scheduler, self.slices)


class Rounds(Allocator):
    """Subbands are dealt in rounds, until none is left or nobody wants one."""

    def __init__(self, whole: Scheduler, slices: Sequence[Slice]) -> None:
        scenario, numbers = whole.scenario, {each.name: n for n, each in enumerate(slices, 1)}
        rules = np.tile(whole.workspace.rules, (1 + len(slices), 1))
        self._whole = whole
        whole.slice_of_group = [numbers.get(group.slice, 0) for group in scenario.users]
        self.schedulers = [
            whole.of_slice(number, each.policy, each.parameters, rules[number])
            for number, each in enumerate(slices, 1)
        ]
        self._allocate = [each.allocator.allocate for each in self.schedulers]
        self._allocate_more = [each.allocator.allocate_more for each in self.schedulers]
        by_cell = np.zeros((scenario.cells, len(rules)), SHARE)
        for key in "min_share", "max_share":
            by_cell[key][:, 1:] = [getattr(each.settings, key) for each in slices]
        airtimes = scenario.link.frame.shares
        self._shares = Shares(
            by_cell,
            rules,
            whole.users,
            whole.claims,
            whole.workspace.phy,
            np.zeros((2, len(rules))),
            float(max(airtimes) / np.mean(airtimes)),
            scenario.has_guarantees and not scenario.has_beams,  # whose choice pays the debts itself
            scenario.cell.power_budget == "total",
        )

    def prepare(self) -> None:
        whole, self._was_dealt = self._whole, False
        for each in self.schedulers:
            each.tti, each.is_open, each.inputs = whole.tti, True, whole.inputs
            each.recorder = whole.recorder
            each.allocator.prepare()

    def allocate(self) -> None:
        self._in_rounds(self._allocate, self._allocate_more)

    def search_by_given(self, scheduler: Scheduler) -> None:
        searches = [each.search_by_given for each in self.schedulers]
        self._in_rounds(searches, searches)

    def _in_rounds(self, first: Sequence[Callable[[], None]], later: Sequence[Callable[[], None]]) -> None:
        shares, inputs, self._was_dealt = self._shares, self._whole.inputs, True
        deal(shares, True, *inputs)
        for decide in first:  # even with nothing to decide, since a class may count TTIs
            decide()
        while mask := deal(shares, False, *inputs):
            for number, decide in enumerate(later, 1):
                if mask >> number & 1:
                    decide()

    def learn(self, known_bps: Floats) -> None:
        settle(self._shares, self._was_dealt, known_bps, *self._whole.inputs)
        for each in self.schedulers:
            each.is_open = False

    def log(self) -> None:
        whole, totals = self._whole, self._shares.totals
        if whole.scenario.slices:
            (offered, *used), missed = totals[USED].tolist(), totals[MISSED, 1:]
            whole.recorder.emit("slices", tti=whole.tti, offered=offered, used=used, missed=missed)
        totals[:] = 0
