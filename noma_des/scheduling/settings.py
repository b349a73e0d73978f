"""From a scenario's [scheduler] table to a policy and its parameters."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from noma_des.core.blame import blaming, name_of
from noma_des.core.errors import InputError
from noma_des.link.rates import phy_of
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.fields import Finding, as_sentence
from noma_des.scenario.presets import is_the_presets
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.service import SliceSettings
from noma_des.scenario.uplink import WHOSE_ALPHA, UplinkSettings
from noma_des.scheduling.policies import POLICIES, j_wnopf, wnopf
from noma_des.scheduling.round_robin import RoundRobin
from noma_des.scheduling.scheduler import Policy
from noma_des.scheduling.slices import Slice
from noma_des.scheduling.whole_tti import ClassPolicy

SHARED_PARAMETERS = ("alpha", "miss_probability")  # any policy accepts them, so that one file serves all
FLATTERS = (
    "would flatter NOMA in the uplink, where each user suffers only its own error and not its partners'. Use "
    "link.sic_residual in its place, or set uplink.max_users_per_subband = 1."
)


def find_policy(reference: Any, table: str = "scheduler") -> Policy:
    with blaming(f"{table}.policy"):
        policy = plugins.find(reference, POLICIES)
        if isinstance(policy, Policy):
            return policy
        if isinstance(policy, type) and hasattr(policy, "allocate"):
            return ClassPolicy(policy)
        raise InputError(
            f"{name_of(policy)} is no policy. Put @noma_des.policy above a priority function, "
            "or name a class that has an allocate(self, tti) method."
        )


def policy_parameters(policy: Policy, settings: SchedulerSettings) -> dict[str, Any]:
    given = settings.parameters
    for name in _parameter_names(policy):
        if name in SHARED_PARAMETERS:
            given |= {name: getattr(settings, name)} if settings.changed(name) else {}
        elif name in SchedulerSettings.model_fields:
            raise InputError(
                f"scheduler.policy: its parameter {name!r} is a key of [scheduler] already. Rename it."
            )
    return plugins.bind(*signature_of(policy), given, "scheduler", SchedulerSettings.model_fields)


def uplink_parameters(policy: Policy, scenario: Scenario, is_the_downlinks: bool) -> dict[str, Any]:
    """From [uplink], and else from [scheduler]. `uplink.alpha` is never a policy's."""
    assert scenario.uplink
    for name in sorted(
        set(_parameter_names(policy)) & UplinkSettings.model_fields.keys() - set(SHARED_PARAMETERS)
    ):
        raise InputError(f"uplink.policy: its parameter {name!r} is a key of [uplink] already. Rename it.")
    given = _inherited(policy, scenario.scheduler, is_the_downlinks) | scenario.uplink.parameters
    return plugins.bind(*signature_of(policy), given, "uplink", UplinkSettings.model_fields)


def _inherited(policy: Policy, settings: SchedulerSettings, is_its_own: bool) -> dict[str, Any]:
    """What a policy that another table names takes from [scheduler]."""
    names = _parameter_names(policy)
    shared = settings.changed(*(key for key in SHARED_PARAMETERS if key in names))
    return {key: getattr(settings, key) for key in shared} | (settings.parameters if is_its_own else {})


def plan_slices(scenario: Scenario, policy: Policy, parameters: dict[str, Any]) -> list[Slice]:
    """Those that the scenario names, and one for any other users. Guarantees need that one too."""
    slices = []
    for name, settings in (scenario.slices or {}).items():
        table = f"slices.{name}"
        if scenario.is_uplink:
            slices.append(Slice(name, settings, policy, parameters))
            continue
        own = find_policy(settings.policy, table) if settings.policy else policy
        given = _inherited(own, scenario.scheduler, own is policy) | settings.parameters
        bound = plugins.bind(*signature_of(own), given, table, SliceSettings.model_fields)
        _check_shared_parameters(settings, table)
        check_power(own, scenario.scheduler)
        check_beams(own, scenario, table if settings.policy else "scheduler")
        slices.append(Slice(name, settings, own, bound))
    has_others = any(group.slice is None and group.has_users for group in scenario.users)
    if has_others and (slices or scenario.has_guarantees):
        slices.append(Slice(None, SliceSettings(), policy, parameters))
    return slices


def _check_shared_parameters(settings: SliceSettings, table: str) -> None:
    """Those of built-in policies have the ranges that they have in [scheduler]."""
    given = {key: value for key, value in settings.parameters.items() if key in SHARED_PARAMETERS}
    try:
        SchedulerSettings.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"{table}.{error['loc'][0]}: {as_sentence(error, ())}") from None


def signature_of(policy: Policy) -> tuple[Any, int]:
    """What takes the parameters of [scheduler], and how many arguments the engine passes before them."""
    return policy.code, policy.engine_arguments


def _parameter_names(policy: Policy) -> list[str]:
    return [each.name for each in plugins.parameters_of(*signature_of(policy))]


def check_power(policy: Policy, settings: SchedulerSettings) -> None:
    lacks_priorities = policy.noma and not (policy.has_priorities or policy.sets_power)
    if lacks_priorities and settings.power == "optimal" and settings.max_users_per_subband > 1:
        raise InputError(
            'scheduler.power: "optimal" splits power by priorities, and round robin has none. '
            'Use "ftpa" or "fixed" here.'
        )


def check_beams(policy: Policy, scenario: Scenario, table: str) -> None:
    if scenario.has_beams and isinstance(policy, RoundRobin):
        raise InputError(
            f"{table}.policy: round robin does not work with [antennas], whose beams are chosen by "
            'priorities. Use a policy that has them, such as "pf-oma".'
        )


def check_cancellation(policy: Policy, scenario: Scenario) -> None:
    """Of the uplink."""
    if scenario.link.estimation_error and policy.noma and scenario.scheduler.max_users_per_subband > 1:
        raise InputError(f"link.estimation_error: {FLATTERS}")


def policy_warnings(scenario: Scenario, policy: Policy, slices: list[Slice]) -> Iterator[Finding]:
    """Settings that the policies, or the link under them, will not act on as their names suggest."""
    slices = slices or [Slice(None, SliceSettings(), policy, {})]
    by_slice = {each.name: each.policy for each in slices}
    named = {name_of(each.settings.policy or scenario.scheduler.policy): each.policy for each in slices}
    for name, own in named.items():
        if scenario.link.harq_shares_subbands and own.noma and not own.has_priorities:
            yield (
                "link.harq_shares_subbands",
                f"has no effect on policy {name!r}, which has no priorities by which to choose a repeat's "
                "partner.",
            )
    sets_own_alpha = scenario.is_uplink and scenario.uplink and scenario.uplink.changed("alpha")
    if sets_own_alpha and "alpha" in _parameter_names(policy) and scenario.scheduler.alpha is None:
        yield "uplink.alpha", WHOSE_ALPHA
    for index, group in enumerate(scenario.users):
        if group.priority_factor != 1 and isinstance(by_slice.get(group.slice), RoundRobin):
            rest = " It counts only in dividing the band among the slices." if scenario.slices else ""
            problem = f"has no effect on round robin, which has no priorities.{rest}"
            yield f"users.{index}.priority_factor", problem
        if (bits := group.fixed_bits_per_hz) and bits > (top := phy_of(scenario)["top_efficiency"][0]):
            yield (
                f"users.{index}.fixed_bits_per_hz",
                f"is above {top:.5g}, the highest rate of link.rate_model {scenario.link.rate_model!r}, so "
                "such a link could not send it. Lower it, or use another rate model.",
            )


def decision_warnings(
    scenario: Scenario,
    policy: Policy,
    policy_decides: bool = True,
    was_given_shares: bool = False,
    was_given_targets: bool = False,
) -> Iterator[Finding]:
    """The same, for those that depend on what `Simulation.step` decides in the policy's place."""
    if scenario.cell.power_budget == "total" and not (
        was_given_shares or (policy_decides and policy.sets_power)
    ):
        decider = (
            f"policy {name_of(scenario.scheduler.policy)!r}" if policy_decides else "a step by priorities"
        )
        yield (
            "cell.power_budget",
            f"has no effect on {decider}, which gives every subband the same power. Only shares from a class "
            "policy, or given to Simulation.step, can move power.",
        )
    if (
        scenario.is_uplink
        and policy_decides
        and not policy.noma
        and scenario.scheduler.max_users_per_subband > 2
    ):
        yield (
            "uplink.max_users_per_subband",
            f"has no effect on {name_of(scenario.scheduler.policy)!r}. Give an uplink.policy with NOMA.",
        )
    if (
        scenario.is_uplink
        and was_given_shares
        and scenario.link.estimation_error
        and scenario.scheduler.max_users_per_subband > 1
    ):
        yield "link.estimation_error", FLATTERS
    is_asked = scenario.link.has_per_block_targets and not is_the_presets(scenario, "link.per_block_targets")
    # With an uplink, the other direction may choose them.
    if is_asked and not (
        was_given_targets or scenario.uplink or (policy_decides and policy.may_choose_targets)
    ):
        yield "link.per_block_targets", "has no effect, since neither the policy nor a step chooses targets."
    has_target = {bool(group.target_rate_bps) for group in scenario.users if group.staying or group.arrivals}
    if policy_decides and len(has_target) == 2 and policy.code in (wnopf.code, j_wnopf.code):
        yield (
            "target_rate_bps",
            f"is set for only some users, and {name_of(scenario.scheduler.policy)!r} does not put them "
            "first: the paper's formula gives the others a target too, scheduler.b times the mean rate, so "
            "they can get more than a user who misses its own. Give every user a target, or use the policy "
            '"slot-fair".',
        )
