"""The files that a scenario refers to: a replayed channel, traces and users' own code."""

import copy
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


def split_reference(model: object) -> tuple[str, str] | None:
    """(file, name) of a reference such as "my_models.py:telemetry", else None."""
    if isinstance(model, str):
        file, _, name = model.rpartition(":")
        if file.endswith(".py"):
            return file, name
    return None


def _tables(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    tables = [settings.get("channel"), settings.get("scheduler")]
    groups = settings.get("users")
    for group in groups if isinstance(groups, list) else []:
        if isinstance(group, dict):
            tables += [group.get("traffic"), group.get("mobility")]
    return (table for table in tables if isinstance(table, dict))


def move_paths(settings: dict[str, Any], move: Callable[[Path], Path]) -> None:
    """Replace each path in `settings` by `move(path)`."""
    for table in _tables(settings):
        for key in ("replay", "path"):
            if isinstance(table.get(key), str):
                table[key] = str(move(Path(table[key])))
        for key in ("policy", "model"):
            if reference := split_reference(table.get(key)):
                table[key] = f"{move(Path(reference[0]))}:{reference[1]}"


def files_of(settings: dict[str, Any]) -> list[Path]:
    found: dict[Path, Path] = {}
    move_paths(copy.deepcopy(settings), lambda path: found.setdefault(path, path))
    return list(found)
