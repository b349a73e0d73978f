"""The scheduler of one cell: its policy, and what it remembers of each user."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Floats
from noma_des.compiled.lanes import padded
from noma_des.core.blame import blaming, name_of, raised_by, source_of
from noma_des.core.streams import stream
from noma_des.link.rates import GRANT, link_of
from noma_des.scenario import Scenario
from noma_des.scheduling.allocation import NO_FAULT, close_tti, open_tti
from noma_des.scheduling.callback import Callback
from noma_des.scheduling.policy import Policy
from noma_des.scheduling.search.screen import new_screen
from noma_des.scheduling.settings import rules_of
from noma_des.scheduling.state import USER, State, view
from noma_des.scheduling.whole_tti import Tti, checked, grant_shares


class Scheduler:
    def __init__(
        self, scenario: Scenario, policy: Any, parameters: dict[str, Any], delay_budgets_s: Sequence[float]
    ) -> None:
        count, subbands = scenario.user_count, scenario.cell.subbands
        self.rules, self.link = rules_of(scenario, policy), link_of(scenario)
        self.users = np.zeros(count, USER)
        self.users["number"] = np.arange(count)
        self.users["average_bps"] = scenario.scheduler.initial_average_bps
        self.users["subband_hz"] = scenario.cell.subband_hz
        counts = [group.count for group in scenario.users]
        self.users["service_rate_bps"] = np.repeat(
            [group.target_rate_bps or 0 for group in scenario.users], counts
        )
        self.users["delay_budget_s"] = np.repeat(delay_budgets_s, counts)
        self.boost = np.ones(count)
        self.grants = np.zeros(subbands, GRANT)
        self.state = State(
            self.rules.base,
            self.link.base,
            self.users,
            self.grants,
            self.boost,
            granted_bps=np.zeros(count),
            mean_sinr=np.zeros((1, padded(count))),
            scratch=np.zeros(2, GRANT),
            watched=np.zeros(count, USER),
        )
        self._who = f"policy {name_of(policy)!r}"
        self.by_priority = isinstance(policy, Policy)
        if self.by_priority:
            self._callback = Callback(policy, parameters, self.users, scenario.scheduler.compiled)
            self._screen = new_screen(count, subbands)
        else:
            self._source = source_of(policy)
            self._allocator = self._run_users_code(policy, **parameters)
            self._rng = stream(scenario.seed, scenario.drop, "policy")

    def schedule(self, tti: int, sinr: Floats, backlog_bits: Floats, head_of_line_s: Floats) -> Floats:
        """Fill in `grants`, and return each user's useful rate."""
        open_tti(self.state, sinr, backlog_bits, head_of_line_s)
        if not self.by_priority:
            grant_shares(self.state, sinr, self._ask_for_shares(tti, sinr))
        elif (fault := self._callback.allocate(self.state, self._screen, sinr)) != NO_FAULT:
            with blaming(f"TTI {tti}"):
                raise self._callback.fault(fault)
        return self.state.granted_bps

    def learn(self, delivered_bps: Floats) -> int:
        """Update the averages with what got through. Returns the number of subbands that were in use."""
        return close_tti(self.state, delivered_bps)

    def _ask_for_shares(self, number: int, sinr: Floats) -> Floats:
        has_data, free = self.users["is_candidate"], ~self.grants["reserved"]
        max_users = int(self.rules["max_users"])
        snr, users = sinr[:, : len(has_data)].T.copy(), view(self.users.copy())
        tti = Tti(number, snr, users, has_data.copy(), free.copy(), max_users, self._rng, self.state)
        result = self._run_users_code(self._allocator.allocate, tti)
        with blaming(f"TTI {number}: {self._who} ({self._source[0]}, line {self._source[1]})"):
            return checked(result, has_data, free, max_users)

    def _run_users_code(self, function: Any, /, *arguments: Any, **parameters: Any) -> Any:
        try:
            return function(*arguments, **parameters)
        except Exception as error:
            raise raised_by(self._who, self._source[0], error) from error
