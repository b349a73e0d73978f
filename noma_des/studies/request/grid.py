"""The points of a study: every combination of values and variants, and what each is called."""

import itertools
import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_des.core import blame, limits
from noma_des.core.contents import Contents
from noma_des.core.errors import InputError
from noma_des.core.sources import text_digest
from noma_des.presentation.labels import DEFAULT
from noma_des.scenario.fields import canonical
from noma_des.scenario.frames import Frame, frozen
from noma_des.scenario.paths import move_paths
from noma_des.scenario.users import GroupSettings
from noma_des.studies import POLICY, UPLINK_POLICY, VARIANT
from noma_des.studies.records import Value
from noma_des.studies.request import Variants

EXAMPLE = '{"PF": {"scheduler.policy": "pf-noma"}, "Ours": {"scheduler.policy": "slot-fair"}}'
GROUP_KEYS = frozenset(GroupSettings.model_fields)


class Choice(NamedTuple):
    label: Value  # what tables show
    value: Any


Axes = dict[str, list[Choice]]


def axes_of(vary: Mapping[str, Iterable[Any]], variants: Variants | None = None) -> Axes:
    """The variants come last, each with its changes as its value."""
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise InputError('vary: give a dict of dotted keys and lists, such as {"users.0.count": [5, 10]}.')
    if "drop" in vary:
        raise InputError("vary: every point runs the same drops. Give their number with --drops (drops=).")
    if VARIANT in vary:
        raise InputError(f"vary: {VARIANT} is no key of a scenario. Give --variants (variants=).")
    axes = {key: _choices(key, values) for key, values in vary.items()}
    if variants is not None:
        axes[VARIANT] = [Choice(_text(name), changes) for name, changes in changes_by_name(variants).items()]
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(f"vary: makes more points than the limit of {limits.SWEEP_POINTS:,}. Vary less.")
    return axes


def combinations(axes: Axes) -> list[dict[str, Choice]]:
    return [dict(zip(axes, choices, strict=True)) for choices in itertools.product(*axes.values())]


def labels_of(point: dict[str, Choice]) -> dict[str, Value]:
    return {key: choice.label for key, choice in point.items()}


def covers(outer: str, inner: str) -> bool:
    """Whether to set the dotted key `outer` is to set `inner` too."""
    outer_steps, inner_steps = outer.split("."), inner.split(".")
    return len(outer_steps) <= len(inner_steps) and all(
        step in ("*", other) for step, other in zip(outer_steps, inner_steps, strict=False)
    )


def any_covers(outer_keys: Iterable[str], inner: str) -> bool:
    return any(covers(outer, inner) for outer in outer_keys)


def name_of(labels: Mapping[str, Value]) -> str:
    """A file name that no other point has, even where case is ignored."""
    words = [
        str(int(label) if isinstance(label, float) and label.is_integer() else label)
        for _, label in sorted(labels.items())
    ]
    name = "_".join(re.sub(r"[^a-z0-9.-]+", "-", word.lower()) for word in words)[:80].strip("._")
    if not words or name.split("_") == words:
        return name or "scenario"
    return f"{name}~{text_digest(words)[:12]}".lstrip("~")


def _choices(key: str, values: Iterable[Any]) -> list[Choice]:
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        raise InputError(f"vary: {key}: give its values in a list.")
    choices: dict[Value, Choice] = {}
    for value in itertools.islice(values, limits.SWEEP_POINTS + 1):
        label = label_of(key, value)
        if label in choices:
            raise InputError(f"vary: {key}: two of its values are called {label!r}. Remove or rename one.")
        choices[label] = Choice(label, value)
    if not choices:
        raise InputError(f"vary: {key}: has no values. Give at least one.")
    return list(choices.values())


def label_of(key: str, value: Any) -> Value:
    """What tables show for this value of `key`."""
    if key in (POLICY, UPLINK_POLICY):
        value = canonical(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float):
        is_storable = math.isfinite(value) if isinstance(value, float) else abs(value) < 2**63
        return value if is_storable else str(value)
    return _text(value)


def _text(value: Any, depth: int = 0) -> str:
    """Lists and tables as TOML writes them."""
    if depth > limits.SCENARIO_NESTING:
        return "..."  # the scenario will be refused
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_text(item, depth + 1)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(item, depth + 1) for item in value)}]"
    if isinstance(table := frozen(value), Frame):
        return table.name
    if isinstance(value, np.ndarray):
        return f"array {Contents(value).digest[:8]}"
    if isinstance(value, str | os.PathLike):
        text = os.fsdecode(value).encode(errors="backslashreplace").decode()
        return json.dumps(text, ensure_ascii=False) if depth else text
    if callable(value):
        return blame.name_of(value) + (_text(value.keywords, 1) if hasattr(value, "keywords") else "")
    return DEFAULT if value is None else str(value).lower() if isinstance(value, bool) else str(value)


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
    """TOML reads `a.b = 1` as nested tables. Only a quoted key with a dot in it sets a whole table.

    A group's or flow's name can have a dot too.
    """
    for key, value in table.items():
        is_name = prefix.endswith(("users.", "flows.")) and GROUP_KEYS.isdisjoint(key.split("."))
        if isinstance(value, dict) and value and ("." not in key or is_name):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _with_paths_from(folder: Path, key: str, value: Any) -> Any:
    """As in a scenario, a path counts from the file that holds it."""
    table = {(last := key.rpartition(".")[2]): value}
    as_settings = {"channel": table}  # any table that may hold paths will do
    move_paths(as_settings, lambda path: (folder / path.expanduser()).absolute())
    return table[last]
