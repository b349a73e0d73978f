"""The files that a scenario refers to: a replayed channel, traces and users' own code."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from noma_des.scenario.fields import canonical
from noma_des.scenario.frames import Frame, frozen

TABLES = (
    *("channel", "fading", "path_loss", "scheduler", "uplink"),
    *("users", "mobility", "channel_trace", "flows", "traffic", "transport", "buffer", "manager"),
)


def split_reference(model: object) -> tuple[str, str] | None:
    """(file, name) of a reference such as "my_models.py:telemetry", else None."""
    if isinstance(model, str):
        file, _, name = model.rpartition(":")
        if file.endswith(".py"):
            return file, name
    return None


def _tables(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The tables that can name a model or a file."""
    if isinstance(slices := settings.get("slices"), dict):
        yield from (table for table in slices.values() if isinstance(table, dict))
    for key, value in settings.items():
        for table in value if isinstance(value, list) else [value]:
            if key in TABLES and isinstance(table, dict):
                yield table
                yield from _tables(table)


def move_paths(settings: dict[str, Any], move: Callable[[Path], Path]) -> None:
    """Replace each path in `settings` by `move(path)`."""
    for table in _tables(settings):
        for key in ("replay", "path"):
            if isinstance(table.get(key), str):
                table[key] = str(move(Path(table[key])))
        for key, value in table.items():
            if key != "name" and (reference := split_reference(value)):
                table[key] = f"{move(Path(reference[0]))}:{reference[1]}"


def freeze_frames(settings: dict[str, Any]) -> None:
    """Replace each DataFrame that stands for a trace. One that a user's own model takes is its own affair."""
    for table in _tables({"users": settings.get("users")}):
        if "path" in table and canonical(table.get("model", "trace")) == "trace":
            table["path"] = frozen(table["path"])


def frames_of(settings: dict[str, Any]) -> set[Frame]:
    return {table["path"] for table in _tables(settings) if isinstance(table.get("path"), Frame)}


def code_of(settings: dict[str, Any]) -> list[str]:
    """The references to users' own code, such as "my_models.py:telemetry"."""
    tables = _tables(settings)
    return [
        value for table in tables for key, value in table.items() if key != "name" and split_reference(value)
    ]
