"""From a scenario's [scheduler] table to a policy, its parameters and the search's rules."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Struct
from noma_des.core.blame import blaming, name_of
from noma_des.core.errors import InputError
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.fields import Finding
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scheduling.policies import POLICIES, j_wnopf, wnopf
from noma_des.scheduling.policy import Policy, ignores_grants
from noma_des.scheduling.round_robin import RoundRobin
from noma_des.scheduling.state import FIXED, FTPA, OPTIMAL, RULES, SEARCHED_STRONG_SHARES

SHARED_PARAMETERS = ("alpha", "miss_probability")  # any policy accepts them, so that one file serves all


def find_policy(reference: Any) -> Any:
    with blaming("scheduler.policy"):
        policy = plugins.find(reference, POLICIES)
        is_class = isinstance(policy, type)
        if (
            isinstance(policy, Policy)
            or policy in POLICIES.values()
            or (is_class and hasattr(policy, "allocate"))
        ):
            return policy
        raise InputError(
            f"{name_of(policy)} is no policy. Put @noma_des.policy above a priority function, "
            "or name a class that has an allocate(self, tti) method."
        )


def parameter_names(policy: Any) -> list[str]:
    return [parameter.name for parameter in plugins.parameters_of(*signature_of(policy))]


def policy_parameters(policy: Any, settings: SchedulerSettings) -> dict[str, Any]:
    given = settings.parameters
    for name in parameter_names(policy):
        if name in SHARED_PARAMETERS:
            given |= {name: getattr(settings, name)} if settings.changed(name) else {}
        elif name in SchedulerSettings.model_fields:
            raise InputError(
                f"scheduler.policy: its parameter {name!r} is a key of [scheduler] already. Rename it."
            )
    return plugins.bind(*signature_of(policy), given, "scheduler", SchedulerSettings.model_fields)


def signature_of(policy: Any) -> tuple[Any, int]:
    """What takes the parameters of [scheduler], and how many arguments the engine passes before them."""
    return (policy.function, 1) if isinstance(policy, Policy) else (policy, 0)


def check_power(policy: Any, settings: SchedulerSettings) -> None:
    if policy is RoundRobin and settings.power == "optimal" and settings.max_users_per_subband > 1:
        raise InputError(
            'scheduler.power: "optimal" splits power by priorities, and round robin has none. '
            'Use "ftpa" or "fixed" here.'
        )


def rules_of(scenario: Scenario, policy: Any) -> Struct:
    """One cell's RULES struct at the start of a run."""
    settings = scenario.scheduler
    rules = np.zeros(1, RULES)[0]
    rules["max_users"] = settings.max_users_per_subband if getattr(policy, "noma", True) else 1
    rules["passes"] = policy.passes if isinstance(policy, Policy) else 1
    rules["ignores_grants"] = (
        isinstance(policy, Policy) and settings.compiled and ignores_grants(policy.function)
    )
    rules["power"] = {"ftpa": FTPA, "fixed": FIXED, "optimal": OPTIMAL}[settings.power]
    rules["ftpa_decay"] = settings.ftpa_decay
    rules["b"], rules["window_ttis"], rules["tti_s"] = settings.b, settings.window_ttis, scenario.tti_ns / 1e9
    rules["first_tti"], rules["watched_subband"] = settings.first_tti_rule, -1
    rules["ratios"], rules["splits"] = 1 / settings.fixed_strong_share - 1, 1
    if settings.power == "optimal" and rules["max_users"] > 1 and not _has_closed_form(scenario):
        rules["ratios"] = 1 / np.array(SEARCHED_STRONG_SHARES) - 1
        rules["power"], rules["splits"] = FIXED, len(SEARCHED_STRONG_SHARES)
    return rules


def _has_closed_form(scenario: Scenario) -> bool:
    """The best split is known for Shannon rates as reported: with perfect SIC, or else for pairs."""
    link, is_pair = scenario.link, scenario.scheduler.max_users_per_subband == 2
    return link.rate_model == "shannon" and not link.outer_loop and (is_pair or not link.sic_residual)


def policy_warnings(scenario: Scenario, policy: Any) -> Iterator[Finding]:
    """Settings that this policy will not act on as their names suggest."""
    if scenario.cell.power_budget == "total" and not hasattr(policy, "allocate"):
        yield (
            "cell.power_budget",
            f"has no effect on policy {name_of(scenario.scheduler.policy)!r}, which gives every subband the "
            "same power. Only shares from a class policy, or given to Simulation.step, can move power.",
        )
    if (
        scenario.link.harq_shares_subbands
        and not isinstance(policy, Policy)
        and getattr(policy, "noma", True)
    ):
        yield (
            "link.harq_shares_subbands",
            f"has no effect on policy {name_of(scenario.scheduler.policy)!r}, which has no priorities by "
            "which to choose a repeat's partner.",
        )
    has_target = {bool(group.target_rate_bps) for group in scenario.users if group.staying or group.arrivals}
    if len(has_target) == 2 and getattr(policy, "function", None) in (wnopf.function, j_wnopf.function):
        yield (
            "target_rate_bps",
            f"is set for only some users, and {name_of(scenario.scheduler.policy)!r} does not put them "
            "first: the paper's formula gives the others a target too, scheduler.b times the mean rate, so "
            "they can get more than a user who misses its own. Give every user a target, or use the policy "
            '"slot-fair".',
        )
