"""From a request to checked cases that workers can run."""

import inspect
import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from noma_des.assembly.plan import Plan, plan
from noma_des.assembly.provenance import resolved
from noma_des.core.blame import blaming, described
from noma_des.core.errors import InputError, SettingWarning, suggest
from noma_des.core.sources import text_digest
from noma_des.presentation.indicators import split_direction
from noma_des.presentation.labels import UPLINK
from noma_des.scenario import Scenario, ScenarioSource, load_scenario, plugins
from noma_des.scenario.fields import Settings
from noma_des.scenario.keys import numbered_if_known, spellings
from noma_des.scenario.loading import numbered_keys
from noma_des.scenario.paths import split_reference
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.uplink import UplinkSettings
from noma_des.scheduling.settings import find_policy, signature_of
from noma_des.simulation.arguments import check_fits_in_memory
from noma_des.studies import POLICY, UPLINK_POLICY, VARIANT
from noma_des.studies.records import Point, Value
from noma_des.studies.request import Code, Request, grid
from noma_des.studies.request.bundle import Hooks, Packed, Packer, flatten, moved_hooks
from noma_des.studies.request.wanted import check_wanted, loaded_directions

HOOK_ARGUMENTS = {"metrics": ("run",), "processes": ("env", "cell")}
TABLES_OF_POLICIES: dict[str, type[Settings]] = {"scheduler": SchedulerSettings, "uplink": UplinkSettings}


class Case(NamedTuple):
    point: Point
    scenario: Scenario
    resolved: dict[str, Any]  # every setting, for the study's folder
    packed: Packed  # for a worker
    loaded: set[str]  # the directions in which the users' own traffic goes


def cases_of(
    request: Request,
    axes: grid.Axes,
    packer: Packer,
    only: Mapping[str, Value],
    wanted: Mapping[str, Iterable[str]],
) -> list[Case]:
    """Of the points with the labels in `only`. Any mistake at any of them surfaces here, before a run.

    `wanted` holds the indicators that each option names.
    """
    code, points = _checked_hooks(request.metrics, request.processes), grid.combinations(axes)
    cases, plans = [], []
    for choices, overrides in zip(points, overrides_of(request, points), strict=True):
        if only.items() <= (labels := grid.labels_of(choices)).items():
            with blaming(f"variant {labels[VARIANT]!r}") if VARIANT in labels else nullcontext():
                plans.append(checked_plan(request.scenario, overrides))
            cases.append(_case(request, plans[-1], choices, code, packer))
            cases[-1].point.warnings += lost_settings(request, overrides, plans[-1].scenario)
    _check_group_names(cases)
    for option, names in wanted.items():
        check_wanted(option, names, plans, bool(request.metrics), bool(request.processes))
    _warn_of_moving_windows(cases)
    _warn_of_idle_policies(cases, points)
    _compile_users_policies(plans)
    return cases


def checked_plan(source: ScenarioSource, overrides: Mapping[str, Any]) -> Plan:
    scenario = load_scenario(source, overrides)
    check_fits_in_memory(scenario, "a study", "Shorten it, and take more drops.")
    with warnings.catch_warnings(action="ignore", category=SettingWarning):  # the study gives each once
        return plan(scenario)


def _warn_of_moving_windows(cases: list[Case]) -> None:
    followers = [case for case in cases if case.scenario.indicators.window_ttis is None]
    if len({case.scenario.scheduler.window_ttis for case in followers}) > 1:
        for case in followers:
            case.point.warnings.append(
                "gini_long is measured over scheduler.window_ttis, which differs between the points, so it "
                "would differ even on identical rates. Set indicators.window_ttis to compare it."
            )


def _warn_of_idle_policies(cases: list[Case], points: list[dict[str, grid.Choice]]) -> None:
    for way, key, other in ("", POLICY, UPLINK_POLICY), (UPLINK, UPLINK_POLICY, POLICY):
        if (
            _is_varied(key, points)
            and not _is_varied(other, points)
            and not any(way in each.loaded for each in cases)
        ):
            for case in cases:
                case.point.warnings[:] = [each for each in case.point.warnings if not each.startswith(key)]
                case.point.warnings.append(
                    f"{key} is varied, but all traffic goes {'down' if way else 'up'}, so it decides only "
                    f"replies, if there are any. To compare the {'down' if way else 'up'}link's policies, "
                    f"vary {other}, as in: noma-des sweep --vary {other}=pf-oma,pf-noma"
                )


def _is_varied(key: str, points: list[dict[str, grid.Choice]]) -> bool:
    return any(key in point or (VARIANT in point and key in point[VARIANT].value) for point in points)


def _check_group_names(cases: list[Case]) -> None:
    """Only a scenario without an uplink may have such a group, so this is of two different points."""
    if any(case.scenario.uplink for case in cases):
        for name in (group.name for case in cases for group in case.scenario.users):
            if name and split_direction(name)[0]:
                raise InputError(f"the group {name!r} would share its columns with the uplink. Rename it.")


def _compile_users_policies(plans: list[Plan]) -> None:
    by_policy = {
        (reference, each.scenario.is_uplink): (policy, each)
        for whole in plans
        for each in whole.directions
        for reference, policy in [
            (each.scenario.scheduler.policy, each.policy),
            *((own.settings.policy, own.policy) for own in each.slices if own.settings.policy),
        ]
    }
    for (reference, _), (policy, direction) in by_policy.items():
        is_built_in = isinstance(reference, str) and ":" not in reference
        if not is_built_in and policy.has_priorities:
            with blaming(direction.scenario.origin):
                direction.new_scheduler()


def _case(
    request: Request, the_plan: Plan, choices: dict[str, grid.Choice], code: Hooks, packer: Packer
) -> Case:
    scenario, labels = the_plan.scenario, grid.labels_of(choices)
    packed = packer.pack(scenario.to_dict(), code)
    common, varied = packed, list(labels)
    if VARIANT in choices:
        # What variants have in common is the scenario without any of them, if that can stand alone.
        varied += choices[VARIANT].value
        with suppress(InputError):
            common = packer.pack(load_scenario(request.scenario, request.settings).to_dict(), code)
            varied = list(labels)
    settings = resolved(the_plan)
    varied = [each for key in varied for each in numbered_if_known(settings, key)]
    context = [item for item in packer.by_content(common) if not grid.any_covers(varied, item[0])]
    spelt = {key: spellings(settings, key) for key in labels}
    loaded, policy = loaded_directions(the_plan), scenario.scheduler.policy
    if scenario.uplink and (
        "" not in loaded or (_is_varied(UPLINK_POLICY, [choices]) and POLICY not in choices)
    ):
        policy = scenario.uplink.policy  # which is then the one that tells points apart
    point = Point(
        name=grid.name_of({spelt[key][0]: label for key, label in labels.items()}),
        spellings={key: both for key, both in spelt.items() if both != (key, key)},
        values=labels,
        policy=str(grid.label_of(POLICY, policy)),
        first_drop=scenario.drop,
        drops=0,
        digest=text_digest(packer.by_content(packed)),
        context=text_digest(context),
        files=packer.watch(packed),
        warnings=list(the_plan.warnings),
    )
    return Case(point, scenario, settings, packed, loaded)


def overrides_of(request: Request, points: list[dict[str, grid.Choice]]) -> list[dict[str, Any]]:
    """For each point, what `load_scenario` takes."""
    changed = [_changed(request, point) for point in points]
    for key in request.settings:
        if all(key in overruled for _, overruled in changed):
            raise InputError(f"--set {key}: would have no effect, since every point sets it. Leave it out.")
    overrides = [each for each, _ in changed]
    for table in TABLES_OF_POLICIES:
        if _is_varied(f"{table}.policy", points):
            _share_out_parameters(request.scenario, table, overrides, points)
    return overrides


def lost_settings(request: Request, overrides: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """To set a table or a list is to replace all of it."""
    tables = [key for key, value in overrides.items() if isinstance(value, Mapping | list | tuple | Settings)]
    if not tables:
        return []
    spelt = numbered_keys(request.scenario, overrides)
    before: dict[str, Any] = {}
    for changes in ({}, request.settings):
        with suppress(InputError):  # a scenario may need its changes to be valid
            before |= flatten(load_scenario(request.scenario, changes).given)
    after = dict(flatten(scenario.to_dict()))  # with the defaults, one of which may be the old value
    given = [key for key, value in flatten(scenario.given) if not isinstance(value, dict)]
    return [
        f"{key} = {grid.label_of(key, value)} is lost, since {table} is replaced as a whole. Repeat it in "
        f"the new {table}, or change single keys of that."
        for key, value in before.items()
        for table in tables
        if grid.any_covers(spelt[table], key)
        and not isinstance(value, dict)
        and not grid.any_covers(given, key)
        if grid.label_of(key, after.get(key)) != grid.label_of(key, value)
    ]


def _changed(request: Request, point: dict[str, grid.Choice]) -> tuple[dict[str, Any], list[str]]:
    """A point's overrides, and which of the request's settings it overrules."""
    values = {key: choice.value for key, choice in point.items() if key != VARIANT}
    name, of_variant = point.get(VARIANT, ("", {}))
    own = dict(of_variant) | values
    common = {key: value for key, value in request.settings.items() if key not in own}
    spelt = {key: [key] for key in request.settings} | numbered_keys(request.scenario, common | own)

    def is_undone(key: str, later: Iterable[str]) -> bool:
        return all(any(grid.any_covers(spelt[each], one) for each in later) for one in spelt[key])

    for earlier, later in itertools.combinations(values, 2):
        if spelt[earlier] == spelt[later]:
            raise InputError(f"vary: {earlier} and {later} are the same key. Leave one out.")
        if is_undone(earlier, [later]):
            raise InputError(f"vary: {later} would undo {earlier}. Put {later} first, or leave one out.")
    for key in of_variant:
        if is_undone(key, values):
            raise InputError(f"variant {name!r}: {key} would have no effect, since it is varied. Remove one.")
    taken = [spelt[key] for key in own]
    kept = {key: value for key, value in common.items() if spelt[key] not in taken}
    return kept | own, [key for key in request.settings if is_undone(key, own)]


def _share_out_parameters(
    source: ScenarioSource, table: str, overrides: list[dict[str, Any]], points: list[dict[str, grid.Choice]]
) -> None:
    """Keep a policy's own keys of its `table` from the policies that do not take them."""
    given: dict[str, Scenario] = {}
    taken: set[str] = set()
    for each, point in zip(overrides, points, strict=True):
        lenient = load_scenario(source, each | {f"{table}.policy": print})  # an object may take any key
        if not (own := getattr(lenient, table).parameters):
            continue
        given |= dict.fromkeys(own, lenient)
        bare = load_scenario(source, each | {f"{table}.{key}": None for key in own})
        with blaming(bare.origin):
            policy = find_policy(getattr(bare, table).policy, table)
            parameters = plugins.parameters_of(*signature_of(policy))
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        names = set(own) if takes_any else {parameter.name for parameter in parameters}
        of_variant = point[VARIANT].value if VARIANT in point else ()
        each |= dict.fromkeys({f"{table}.{key}" for key in own.keys() - names}.difference(of_variant))
        taken |= names
    for key in sorted(given.keys() - taken):
        cure = suggest(key, [*sorted(taken), *TABLES_OF_POLICIES[table].model_fields])
        raise InputError(f"{given[key].origin}: {table}.{key}: none of the policies takes it. {cure}")


def _checked_hooks(metrics: Sequence[Code], processes: Sequence[Code]) -> Hooks:
    """With absolute paths."""
    hooks: Hooks = {}
    for kind, given in (("metrics", metrics), ("processes", processes)):
        if isinstance(given, str) or not isinstance(given, Sequence):
            raise InputError(f"{kind}: give a list of functions, even if there is only one.")
        hooks[kind] = list(given)
    hooks = moved_hooks(hooks, lambda path: path.expanduser().absolute())
    for kind, given in hooks.items():
        with blaming(kind):
            for code in given:
                _check_hook(kind, code)
    return hooks


def _check_hook(kind: str, code: Any) -> None:
    what = f"a {'generator ' if kind == 'processes' else ''}function of ({', '.join(HOOK_ARGUMENTS[kind])})"
    if not (callable(code) or split_reference(code)):
        raise InputError(f'{code!r} is no function. Give {what}, or name it as "file.py:name".')
    function = plugins.find(code, {})
    try:
        inspect.signature(function).bind(*HOOK_ARGUMENTS[kind])
    except (TypeError, ValueError):
        raise InputError(f"{described(function)} takes other arguments. Give {what}.") from None
    if kind == "processes" and not inspect.isgeneratorfunction(function):
        raise InputError(f"{described(function)} never yields. Give {what}.")
