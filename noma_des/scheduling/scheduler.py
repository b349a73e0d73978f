"""The scheduler of one cell: its policy, and what it remembers of each user."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from noma_des import plugins
from noma_des.compiled.kernel import Floats, Record
from noma_des.compiled.lanes import padded
from noma_des.errors import InputError
from noma_des.radio.link import GRANT, link_of
from noma_des.scenario import Scenario
from noma_des.scenario.loading import blaming
from noma_des.scenario.schema import Scheduler as Settings
from noma_des.scheduling.allocation import NO_FAULT, allocate, close_tti, open_tti
from noma_des.scheduling.bounds import new_screen
from noma_des.scheduling.policies import POLICIES
from noma_des.scheduling.policy import Callback, Policy
from noma_des.scheduling.round_robin import RoundRobin
from noma_des.scheduling.state import FIXED, FTPA, OPTIMAL, RULES, USER, State, view
from noma_des.scheduling.whole_tti import Tti, checked, grant_shares
from noma_des.streams import stream

SHARED_PARAMETERS = ("alpha", "miss_probability")  # any policy accepts them, so that one file serves all


def find_policy(reference: Any) -> Any:
    with blaming("scheduler.policy"):
        policy = plugins.find(reference, POLICIES)
        if not isinstance(policy, Policy) and not (isinstance(policy, type) and hasattr(policy, "allocate")):
            raise InputError(
                f"{plugins.name_of(policy)} is no policy. Put @noma_des.policy above a priority function, "
                "or name a class that has an allocate(self, tti) method."
            )
    return policy


def parameter_names(policy: Any) -> list[str]:
    return [parameter.name for parameter in plugins.parameters_of(*signature_of(policy))]


def policy_parameters(policy: Any, settings: Settings) -> dict[str, Any]:
    given = settings.parameters
    for name in parameter_names(policy):
        if name in SHARED_PARAMETERS:
            given |= {name: getattr(settings, name)} if settings.changed(name) else {}
        elif name in Settings.model_fields:
            raise InputError(
                f"scheduler.policy: its parameter {name!r} is a key of [scheduler] already. Rename it."
            )
    return plugins.bind(*signature_of(policy), given, "scheduler", Settings.model_fields)


def signature_of(policy: Any) -> tuple[Any, int]:
    return (policy.function, 1) if isinstance(policy, Policy) else (policy, 0)


def rules_of(scenario: Scenario, policy: Any) -> Record:
    settings = scenario.scheduler
    rules = np.zeros(1, RULES)[0]
    rules["max_users"] = settings.max_users_per_subband if getattr(policy, "noma", True) else 1
    rules["passes"] = policy.passes if isinstance(policy, Policy) else 1
    rules["power"] = {"ftpa": FTPA, "fixed": FIXED, "optimal": OPTIMAL}[settings.power]
    rules["ftpa_decay"] = settings.ftpa_decay
    rules["fixed_ratio"] = 1 / settings.fixed_strong_share - 1
    rules["b"], rules["window_ttis"], rules["tti_s"] = settings.b, settings.window_ttis, scenario.tti_ns / 1e9
    rules["first_tti"], rules["watched_subband"] = settings.first_tti_rule, -1
    if (
        rules["power"] == OPTIMAL
        and rules["max_users"] > 1
        and (reason := _no_optimal_split(scenario, policy))
    ):
        raise InputError(f'scheduler.power: "optimal" {reason}. Use "ftpa" or "fixed" here.')
    return rules


def _no_optimal_split(scenario: Scenario, policy: Any) -> str | None:
    link = scenario.link
    if policy is RoundRobin:
        return "splits power by priorities, and round robin has none"
    if not isinstance(policy, Policy):
        return None  # it splits the power itself
    if link.rate_model != "shannon":
        return f"is solved for Shannon rates, not for link.rate_model = {link.rate_model!r}"
    if link.outer_loop:
        return "is solved for Shannon rates, which link.outer_loop shifts for each user"
    if link.sic_residual and scenario.scheduler.max_users_per_subband > 2:
        return "is solved with a link.sic_residual for pairs only, not for larger sets"
    return None


class Scheduler:
    def __init__(self, scenario: Scenario, delay_budgets_s: Sequence[float]) -> None:
        count, subbands = scenario.user_count, scenario.cell.subbands
        policy = find_policy(scenario.scheduler.policy)
        parameters = policy_parameters(policy, scenario.scheduler)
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
        self._who = f"policy {plugins.name_of(policy)!r}"
        self.by_priority = isinstance(policy, Policy)
        if self.by_priority:
            self._callback = Callback(policy, parameters, self.users, scenario.scheduler.compiled)
            self._screen = new_screen(count, subbands)
        else:
            self._source = plugins.source_of(policy)
            self._allocator = self._run_users_code(policy, **parameters)
            self._rng = stream(scenario.seed, scenario.drop, "policy")

    def schedule(self, tti: int, sinr: Floats, backlog_bits: Floats, head_of_line_s: Floats) -> Floats:
        """Fill in `grants`, and return each user's useful rate."""
        open_tti(self.state, sinr, backlog_bits, head_of_line_s)
        if not self.by_priority:
            grant_shares(self.state, sinr, self._ask_for_shares(tti, sinr))
        elif (fault := allocate(self._callback.address, self.state, self._screen, sinr)) != NO_FAULT:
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
            raise plugins.raised_by(self._who, self._source[0], error) from error
