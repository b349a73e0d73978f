"""Variants: named sets of changes to a scenario, from a dict or a TOML file."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from noma_des.core import limits
from noma_des.core.errors import InputError
from noma_des.scenario.paths import move_paths
from noma_des.studies.request import Variants

EXAMPLE = '{"PF": {"scheduler.policy": "pf-noma"}, "Ours": {"scheduler.policy": "slot-fair"}}'


def changes_by_name(variants: Variants) -> dict[str, dict[str, Any]]:
    """Each variant's changes, by dotted key."""
    if isinstance(variants, str | os.PathLike):
        variants = _read(Path(variants))
    if not isinstance(variants, Mapping) or not variants:
        raise InputError(f"variants: give a dict of names and their changes, such as {EXAMPLE}.")
    for name, changes in variants.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"variants: {name!r} is no name. Name each with some text.")
        if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
            raise InputError(f"variants: {name}: give a dict of dotted keys and values, as in {EXAMPLE}.")
        if "drop" in changes:
            raise InputError(
                f"variants: {name}: every variant runs the same drops. Set drop in the scenario."
            )
    return {name: dict(changes) for name, changes in variants.items()}


def _read(path: Path) -> dict[str, dict[str, Any]]:
    cure = 'Start each variant with its [name], then give its changes, such as scheduler.policy = "wnopf".'
    try:
        if path.stat().st_size > limits.SCENARIO_BYTES:
            raise InputError(f"{path}: is over the limit of {limits.SCENARIO_BYTES:,} bytes. {cure}")
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a TOML file of variants.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. {cure}") from None
    if not tables:
        raise InputError(f"{path}: holds no variant. {cure}")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} is in no variant. {cure}")
    return {
        name: {key: _with_paths_from(path.parent, key, value) for key, value in _dotted(table)}
        for name, table in tables.items()
    }


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `a.b = 1` as nested tables. Only a quoted key with a dot in it sets a whole table."""
    for key, value in table.items():
        if isinstance(value, dict) and value and "." not in key:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _with_paths_from(folder: Path, key: str, value: Any) -> Any:
    """As in a scenario, a path counts from the file that holds it."""
    table = {(last := key.rpartition(".")[2]): value}
    as_settings = {"channel": table}  # any table that may hold paths will do
    move_paths(as_settings, lambda path: (folder / path.expanduser()).absolute())
    return table[last]
