"""The changes to the scenario at each point: those of every point, then its variant's, then its values."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from noma_des.core.blame import blaming
from noma_des.core.errors import InputError, suggest
from noma_des.scenario import Scenario, ScenarioSource, load_scenario, plugins
from noma_des.scenario.fields import Settings
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scheduling.settings import find_policy, signature_of
from noma_des.studies import POLICY, VARIANT, grid
from noma_des.studies.bundle import flatten
from noma_des.studies.request import Request


def overrides_of(request: Request, points: list[dict[str, grid.Choice]]) -> list[dict[str, Any]]:
    """For each point, what `load_scenario` takes."""
    own = [_changes(point) for point in points]
    for key in request.settings:
        if all(grid.any_covers(changes, key) for changes in own):
            raise InputError(f"--set {key}: would have no effect, since every point sets it. Leave it out.")
    overrides = [
        {key: value for key, value in request.settings.items() if key not in changes} | changes
        for changes in own
    ]
    if any(POLICY in changes for changes in own):
        variants: list[Mapping[str, Any]] = [
            point[VARIANT].value if VARIANT in point else {} for point in points
        ]
        _share_out_parameters(request.scenario, overrides, variants)
    return overrides


def lost_settings(request: Request, overrides: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """To set a table or a list is to replace all of it."""
    tables = [key for key, value in overrides.items() if isinstance(value, Mapping | list | tuple | Settings)]
    before: dict[str, Any] = {}
    for changes in ({}, request.settings) if tables else ():
        with suppress(InputError):  # a scenario may need its changes to be valid
            before |= flatten(load_scenario(request.scenario, changes).given)
    if not before:
        return []
    after = dict(flatten(scenario.to_dict()))  # with the defaults, one of which may be the old value
    given = [key for key, value in flatten(scenario.given) if not isinstance(value, dict)]
    return [
        f"{key} = {grid.label_of(key, value)} is lost, since {table} is replaced as a whole. Repeat it in "
        f"the new {table}, or change single keys of that."
        for key, value in before.items()
        for table in tables
        if grid.covers(table, key) and not isinstance(value, dict) and not grid.any_covers(given, key)
        if grid.label_of(key, after.get(key)) != grid.label_of(key, value)
    ]


def _changes(point: dict[str, grid.Choice]) -> dict[str, Any]:
    values = {key: choice.value for key, choice in point.items() if key != VARIANT}
    if VARIANT not in point:
        return values
    name, changes = point[VARIANT]
    for key in changes:
        if grid.any_covers(values, key):
            raise InputError(f"variant {name!r}: {key} would have no effect, since it is varied. Remove one.")
    return dict(changes) | values


def _share_out_parameters(
    source: ScenarioSource, overrides: list[dict[str, Any]], variants: list[Mapping[str, Any]]
) -> None:
    """Keep a policy's own keys of [scheduler] from the policies that do not take them."""
    given: dict[str, Scenario] = {}
    taken: set[str] = set()
    for each, variant in zip(overrides, variants, strict=True):
        lenient = load_scenario(source, each | {POLICY: print})  # a Python object may take any key
        if not (own := lenient.scheduler.parameters):
            continue
        given |= dict.fromkeys(own, lenient)
        bare = load_scenario(source, each | {f"scheduler.{key}": None for key in own})
        with blaming(bare.origin):
            parameters = plugins.parameters_of(*signature_of(find_policy(bare.scheduler.policy)))
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        names = set(own) if takes_any else {parameter.name for parameter in parameters}
        each |= dict.fromkeys({f"scheduler.{key}" for key in own.keys() - names} - variant.keys())
        taken |= names
    for key in sorted(given.keys() - taken):
        cure = suggest(key, [*sorted(taken), *SchedulerSettings.model_fields])
        raise InputError(f"{given[key].origin}: scheduler.{key}: none of the policies takes it. {cure}")
