"""From a TOML file or a dict, with overrides, to a valid Scenario."""

import os
import re
import tomllib
import typing
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from noma_des.core import limits
from noma_des.core.blame import blaming
from noma_des.core.errors import InputError
from noma_des.core.text import encoding_of, is_binary
from noma_des.scenario.fields import Settings
from noma_des.scenario.keys import numbered
from noma_des.scenario.paths import freeze_frames, move_paths
from noma_des.scenario.replay import open_replay
from noma_des.scenario.schema import Scenario, default_users
from noma_des.scenario.validation import conflicts, validated

ScenarioSource = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None
GROUP_SIZES = {"count", "per_cell"}


def load_scenario(source: ScenarioSource = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Validate a scenario file or dict. No user code runs.

    `overrides` maps dotted keys to values: `{"users.0.count": 30}`. A group's or flow's name can stand for
    its number, `*` stands for every group or slice, and a value of None restores the default. A path in it
    counts from the working folder if it exists there, and else from the scenario file.
    """
    if source is not None and not isinstance(source, Scenario | Mapping | str | os.PathLike):
        raise InputError(f"a scenario is a path, a dict or a Scenario, not a {type(source).__name__}.")
    folder, origin = Path(), "scenario"
    if isinstance(source, Scenario):
        if not overrides and source.is_as_loaded:
            return source
        origin = source.origin
    elif isinstance(source, str | os.PathLike):
        folder, origin = Path(source).parent, os.fspath(source)
    with blaming(origin):
        settings = _plain(_settings_of(source))
        move_paths(settings, lambda path: _absolute(folder, path))
        typed: dict[tuple[str, ...], str] = {}
        for key, value in (overrides or {}).items():
            if (first := typed.setdefault((*_apply(settings, key, value),), key)) != key:
                raise InputError(f"{key}: is the same key as {first}. Leave one out.")
        _drop_replaced_sizes(settings, [key for keys in typed for key in keys])
        move_paths(settings, lambda path: _absolute(Path() if os.path.lexists(path) else folder, path))
        freeze_frames(settings)
        scenario = validated(settings)
        if scenario.channel.replay is not None:
            scenario = _fit_to_replay(scenario, _plain(settings))
        for key, problem in conflicts(scenario):
            raise InputError(f"{key}: {problem}")
    scenario.remember(origin, settings)
    return scenario


def numbered_keys(source: ScenarioSource, overrides: Mapping[str, Any]) -> dict[str, list[str]]:
    """What each key of `overrides` sets, by number. Any mistake is left for `load_scenario` to report."""
    found = {key: [key] for key in overrides}
    if isinstance(source, Scenario | Mapping | str | os.PathLike | None) and any(
        key.startswith("users.") for key in overrides
    ):
        with suppress(InputError):
            settings = _plain(_settings_of(source))
            for key, value in overrides.items():
                found[key] = _apply(settings, key, value)
    return found


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it reads as such, else plain text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if re.fullmatch(r"\s*[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?\s*", text):  # TOML wants 0.5 for .5
            return float(text)
        return {"true": True, "false": False}.get(text.strip().lower(), text.strip())
    return value


def _absolute(folder: Path, path: Path) -> Path:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is no path. Remove the NUL character.")
    return Path(os.path.abspath(folder / os.path.expanduser(path)))  # noqa: PTH100, PTH111 - these never raise


def _settings_of(source: ScenarioSource) -> Mapping[str, Any]:
    if isinstance(source, Scenario):
        return source.given
    if isinstance(source, str | os.PathLike):
        return read_toml(Path(source))
    return source or {}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a user's file. Errors do not name the file, so call it within `blaming`."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.SCENARIO_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give a TOML file; `noma-des init` writes one.") from None
    if len(data) > limits.SCENARIO_BYTES:
        raise InputError(f"is over the limit of {limits.SCENARIO_BYTES:,} bytes. Is it a scenario?")
    if is_binary(data) or (encoding := encoding_of(data)) is None:
        raise InputError("is not text, or is cut off. Give a TOML file, saved as UTF-8.")
    try:
        tables = tomllib.loads(data.decode(encoding).removeprefix("\ufeff"))
    except RecursionError:
        raise InputError(f"nests deeper than the limit of {limits.SCENARIO_NESTING}. Flatten it.") from None
    except ValueError as error:
        cure = "Write key = value, with plain spaces, text in straight quotes and a point for decimals."
        raise InputError(f"is not valid TOML: {error}. {cure}") from None
    if not (encoding.startswith("utf") or repr(tables).isascii()):  # only in a comment is a guess harmless
        raise InputError("is not UTF-8 text, so its letters could be misread. Save the file as UTF-8.")
    return tables


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy made of Python's own types, whatever the caller's script used."""
    if depth > limits.SCENARIO_NESTING:
        raise InputError(f"nests deeper than the limit of {limits.SCENARIO_NESTING}. Flatten it.")
    if isinstance(value, Settings):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _apply(settings: dict[str, Any], key: str, value: Any) -> list[str]:
    """Returns the keys that it has set."""
    if key.startswith("users."):
        settings.setdefault("users", default_users(settings))
    for each in (keys := numbered(settings, key)):
        _override(settings, each.split("."), _plain(value), key)
    return keys


def _drop_replaced_sizes(settings: dict[str, Any], keys: list[str]) -> None:
    """An override of a group's `count` or `per_cell` takes the place of the other one."""
    groups = settings.get("users")
    for index, group in enumerate(groups if isinstance(groups, list) else ()):
        if isinstance(group, dict) and group.keys() >= GROUP_SIZES:
            kept = {size for size in GROUP_SIZES if {f"users.{index}.{size}", f"users.*.{size}"} & {*keys}}
            if len(kept) == 1:
                del group[(GROUP_SIZES - kept).pop()]


def _override(table: Any, steps: list[str], value: Any, key: str) -> None:
    if len(steps) > limits.SCENARIO_NESTING or not isinstance(table, dict | list):
        raise InputError(f"{key[:200]}: no such key. Write it as in scheduler.policy or users.0.count.")
    step, *rest = steps
    places: typing.Sequence[Any] = [step]
    if isinstance(table, list):
        places = [index for index in range(len(table)) if step in ("*", str(index))]
        if not places:
            raise InputError(
                f"{key}: {step!r} is no place in this list. Use a number from 0 to {len(table) - 1}, or *."
            )
    elif step == "*" and key == f"slices.{'.'.join(steps)}":
        places = list(table)
        if not places:
            raise InputError(f"{key}: the scenario has no slices. Name one in place of the *.")
    for place in places:
        if rest:
            if isinstance(table, dict):
                if step == "flows" and step not in table:
                    raise InputError(f"{key}: this group lists no flows. Leave out 'flows.{rest[0]}'.")
                table.setdefault(place, {})
            _override(table[place], rest, value, key)
        elif value is None and isinstance(table, dict):
            table.pop(place, None)
        else:
            table[place] = _plain(value)


def _fit_to_replay(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    """The array's shape stands in for a duration, users or subbands that the scenario leaves out."""
    ttis, users, subbands = open_replay(scenario.channel.replay).shape
    settings.setdefault("duration_s", ttis * scenario.tti_ns / 1e9)
    settings.setdefault("users", [{"count": users}])
    settings.setdefault("cell", {}).setdefault("subbands", subbands)
    scenario = validated(settings)
    if scenario.ttis > ttis or (scenario.user_count, scenario.cell.subbands) != (users, subbands):
        raise InputError(
            f"channel.replay: holds {ttis} TTIs, {users} users and {subbands} subbands, but the scenario has "
            f"{scenario.ttis}, {scenario.user_count} and {scenario.cell.subbands}. "
            "Change duration_s, the users' count or cell.subbands to match."
        )
    return scenario
