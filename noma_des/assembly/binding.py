"""A model with its checked parameters."""

import functools
import json
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from noma_des.core.blame import blaming, described
from noma_des.core.errors import InputError
from noma_des.scenario import plugins
from noma_des.scenario.fields import ModelSettings
from noma_des.scenario.flows import TrafficSettings
from noma_des.scenario.frames import Frame
from noma_des.scenario.users import ChannelTraceSettings, MobilitySettings

_TRACE_KINDS = {TrafficSettings: "traffic", MobilitySettings: "motion", ChannelTraceSettings: "link"}


class ModelCall(NamedTuple):
    """A model with its parameters, and with the trace that it plays, if any."""

    function: Callable[..., Any]
    parameters: dict[str, Any]
    recording: Any = None


def plays_a_recording(function: Callable[..., Any]) -> bool:
    return [each.name for each in plugins.parameters_of(function, 0)[:3]] == ["member", "recording", "path"]


def takes_any_key(function: Callable[..., Any]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in plugins.parameters_of(function, 0))


def refuse_taken_names(model: Any, names: Iterable[str], keys: Iterable[str], whose: str) -> None:
    """The `names` of its parameters share a table with these `keys`, which are `whose`."""
    if taken := set(names) & set(keys):
        raise InputError(
            f"{described(model)} has a parameter {min(taken)!r}, which is a key of {whose}. Rename it."
        )


def bind(
    function: Callable[..., Any],
    given_by_engine: int,
    settings: ModelSettings,
    table: str,
    not_its_own: Collection[str] = (),
) -> ModelCall:
    """`not_its_own` are keys that the table may hold for another's sake."""
    values = {key: value for key, value in settings.parameters.items() if key not in not_its_own}
    other_keys = [*type(settings).model_fields, *not_its_own]
    if isinstance(settings, ChannelTraceSettings):
        values["path"] = settings.path
    elif getattr(settings, "model", None) != "trace" and not plays_a_recording(function):
        return ModelCall(function, plugins.bind(function, given_by_engine, values, table, other_keys))

    from noma_des.traces.options import OPTIONS, checked

    kind, source = _TRACE_KINDS[type(settings)], values.get("path")
    options = checked({key: values.pop(key) for key in OPTIONS[kind] if key in values}, f"{table}.")
    if isinstance(source, Frame):
        values["path"] = source.name
    elif not isinstance(source, str | None):
        raise InputError(f"{table}.path: should be a path or a pandas DataFrame, not {source!r:.80}.")
    parameters = plugins.bind(function, given_by_engine, values, table, [*other_keys, *OPTIONS[kind]])
    with blaming(f"{table}.path"):
        source = source if isinstance(source, Frame) else parameters["path"]
        return ModelCall(function, parameters, _read_once(kind, source, _stamp(source), json.dumps(options)))


def _stamp(source: Path | Frame) -> object:
    """What changes when a file does."""
    status = source.stat() if isinstance(source, Path) and source.is_file() else None
    return status and (status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@functools.lru_cache(maxsize=16)
def _read_once(kind: str, source: Path | Frame, _stamp: object, options: str) -> Any:
    """A study plays one trace in every drop. The `options` are in JSON, since a dict is no key."""
    from noma_des.traces.readers import read

    return read(kind, source, **json.loads(options))
