"""From a scenario and the values to vary, to checked cases that workers can run."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from noma_des.assembly.plan import Plan, plan
from noma_des.assembly.provenance import resolved
from noma_des.core import limits
from noma_des.core.blame import blaming
from noma_des.core.errors import InputError, SettingWarning, suggest
from noma_des.scenario import Scenario, ScenarioSource, load_scenario, plugins
from noma_des.scenario.paths import files_of, move_paths
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scheduling.policy import Policy
from noma_des.scheduling.settings import find_policy, signature_of
from noma_des.studies import POLICY, grid
from noma_des.studies.bundle import Packer
from noma_des.studies.digests import file_digest, text_digest, with_neighbours
from noma_des.studies.study import Point


class Case(NamedTuple):
    point: Point
    scenario: Scenario
    resolved: dict[str, Any]  # every setting, for the study's folder
    packed: dict[str, Any]  # the scenario as plain data, for a worker


def cases_of(
    source: ScenarioSource, settings: Mapping[str, Any], axes: dict[str, list[grid.Choice]], packer: Packer
) -> list[Case]:
    """Any mistake at any point surfaces here, before the first run. `settings` override the `source`."""
    for key in settings:
        for varied in (varied for varied in axes if grid.covers(varied, key)):
            raise InputError(f"--set {key}: would have no effect, since {varied} is varied. Leave it out.")
    points = grid.combinations(axes)
    overrides = [{**settings, **{key: choice.value for key, choice in point.items()}} for point in points]
    if POLICY in axes:
        _share_out_parameters(source, overrides)
    plans = [_plan(source, each) for each in overrides]
    _compile_users_policies(plans)
    digests_of = functools.cache(_digests_of)
    return [_case(the_plan, point, packer, digests_of) for the_plan, point in zip(plans, points, strict=True)]


def _share_out_parameters(source: ScenarioSource, overrides: list[dict[str, Any]]) -> None:
    """Keep a policy's own keys of [scheduler] from the policies that do not take them."""
    given: dict[str, Scenario] = {}
    taken: set[str] = set()
    for each in overrides:
        lenient = load_scenario(source, each | {POLICY: print})  # a Python object may take any key
        if not (own := lenient.scheduler.parameters):
            continue
        given |= dict.fromkeys(own, lenient)
        bare = load_scenario(source, each | {f"scheduler.{key}": None for key in own})
        with blaming(bare.origin):
            parameters = plugins.parameters_of(*signature_of(find_policy(bare.scheduler.policy)))
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        names = set(own) if takes_any else {parameter.name for parameter in parameters}
        each |= {f"scheduler.{key}": None for key in own.keys() - names}
        taken |= names
    for key in sorted(given.keys() - taken):
        cure = suggest(key, [*sorted(taken), *SchedulerSettings.model_fields])
        raise InputError(f"{given[key].origin}: scheduler.{key}: none of the policies takes it. {cure}")


def _plan(source: ScenarioSource, overrides: dict[str, Any]) -> Plan:
    scenario = load_scenario(source, overrides)
    if scenario.ttis * scenario.user_count > limits.RATES_IN_MEMORY:
        raise InputError(
            f"{scenario.origin}: duration_s: TTIs x users is over the limit of {limits.RATES_IN_MEMORY:,} "
            "for a run in a study. Shorten it, and take more drops."
        )
    with warnings.catch_warnings(action="ignore", category=SettingWarning):  # the study gives each once
        return plan(scenario)


def _compile_users_policies(plans: list[Plan]) -> None:
    for reference, the_plan in {each.scenario.scheduler.policy: each for each in plans}.items():
        is_built_in = isinstance(reference, str) and ":" not in reference
        if not is_built_in and isinstance(the_plan.policy, Policy):
            with blaming(the_plan.scenario.origin):
                the_plan.new_scheduler()


def _digests_of(path: Path) -> dict[str, str]:
    return {
        str(file): file_digest(file) for file in (with_neighbours(path) if path.suffix == ".py" else [path])
    }


def _case(
    the_plan: Plan,
    choices: dict[str, grid.Choice],
    packer: Packer,
    digests_of: Callable[[Path], dict[str, str]],
) -> Case:
    scenario, labels = the_plan.scenario, {key: choice.label for key, choice in choices.items()}
    packed = packer.pack(scenario.to_dict())
    files = {file: digest for path in files_of(packed) for file, digest in digests_of(path).items()}
    packer.files |= files
    # A file counts by what it holds, so that a project can move and its studies go on.
    by_content = packer.pack(packed)
    move_paths(by_content, lambda path: Path(text_digest(list(digests_of(path).values()))))
    flat = sorted(flatten(by_content))
    point = Point(
        name=grid.name_of(labels),
        values=labels,
        first_drop=scenario.drop,
        drops=0,
        digest=text_digest(flat),
        context=text_digest([item for item in flat if not any(grid.covers(key, item[0]) for key in labels)]),
        files=files,
        warnings=the_plan.warnings,
    )
    return Case(point, scenario, resolved(the_plan), packed)


def flatten(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting under its dotted key."""
    if isinstance(value, dict | list) and value:
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(item, f"{key}.{step}" if key else str(step))
    else:
        yield key, value
