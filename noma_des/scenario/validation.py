"""From plain settings to a Scenario, with each mistake as a sentence that names the key and the cure."""

from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from noma_des.core.errors import InputError, suggest
from noma_des.scenario.fields import Settings, as_sentence, table_in
from noma_des.scenario.flows import BufferSettings, FlowSettings, TransportSettings
from noma_des.scenario.link import LinkSettings
from noma_des.scenario.network import HandoverSettings, NetworkSettings
from noma_des.scenario.radio import CellSettings, ChannelSettings
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scenario.schema import Scenario
from noma_des.scenario.users import GroupSettings

# Where a key belongs that was put in the wrong table.
HOMES: dict[str, type[Settings]] = {
    "to the top, above any [table]": Scenario,
    "under [cell]": CellSettings,
    "under [channel]": ChannelSettings,
    "under [link]": LinkSettings,
    "under [scheduler]": SchedulerSettings,
    "under [network]": NetworkSettings,
    "under [handover]": HandoverSettings,
    "under [[users]]": GroupSettings,
    "into a group's buffer = { }": BufferSettings,
    "into one of a group's flows = [{ }]": FlowSettings,
    "into transport = { }": TransportSettings,
}


def validated(settings: dict[str, Any]) -> Scenario:
    try:
        scenario = Scenario.model_validate(settings)
    except ValidationError as failure:
        problems = [
            f"{'.'.join(map(str, error['loc']))}: {_problem(error)}" for error in failure.errors()[:10]
        ]
        raise InputError("\n  ".join(problems)) from None
    policy = scenario.scheduler.policy
    if isinstance(policy, str) and ":" not in policy:  # only users' own policies bring keys of their own
        for key in scenario.scheduler.parameters:
            raise InputError(f"scheduler.{key}: {_unknown_key(key, SchedulerSettings)}")
    return scenario


def _problem(error: ErrorDetails) -> str:
    *steps, key = error["loc"]
    if error["type"] != "extra_forbidden":
        return as_sentence(error, [])
    table: Any = Scenario
    for step in steps:
        table = table if isinstance(step, int) else table_in(table.model_fields[step].annotation)
    return _unknown_key(str(key), table)


def _unknown_key(key: str, table: type[Settings]) -> str:
    for home, other in HOMES.items():
        if key in other.model_fields:
            return f"unknown key here. Move it {home}."
    return f"unknown key. {suggest(key, table.model_fields)}"
