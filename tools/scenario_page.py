"""Rewrites the tables of docs/scenario.md from the schema. Run it after a change to a scenario key.

A comment `<!-- generated: NAME -->` in the page stands above each table. NAME is `presets`, or the class that
holds the keys. A key's meaning is the string below it in that class, which Python itself ignores.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from noma_des.assembly.catalogue import catalogue
from noma_des.scenario import Scenario
from noma_des.scenario.fields import Settings, table_in
from noma_des.scenario.presets import ABOUT_PRESETS
from noma_des.scenario.radio import OwnModel
from noma_des.scenario.scheduler import SchedulerSettings
from noma_des.scheduling.settings import SHARED_PARAMETERS

PAGE = Path(__file__).parents[1] / "docs/scenario.md"
GENERATED = re.compile(r"^(<!-- generated: (\w+) -->\n)(?:\n(?:\|.*\n)+)?", re.MULTILINE)
HUGE = 1e9  # a bound from here on only keeps the arithmetic safe, and is not shown


def regenerated(page: str) -> str:
    tables = {table.__name__: table for table in tables_from(Scenario)}
    anchors = {found[2]: _last_anchor(page[: found.start()]) for found in GENERATED.finditer(page)}
    if missing := sorted(tables.keys() - anchors.keys()):
        raise ValueError(f"Give {PAGE.name} a section with the line <!-- generated: {missing[0]} -->.")
    texts = {name: _keys(table, anchors) for name, table in tables.items()}
    presets = [(_literal(name), about) for name, about in ABOUT_PRESETS.items()]
    texts["presets"] = _markdown(("Preset", "What it is"), presets)
    return GENERATED.sub(lambda found: f"{found[1]}\n{texts[found[2]]}", page)


def tables_from(table: type[Settings]) -> Iterator[type[Settings]]:
    yield table
    for field in table.model_fields.values():
        if inner := table_in(field.annotation):
            yield from tables_from(inner)


def meanings(table: type[Settings]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(table)).body
    found = {}
    for statement, below in zip(definition.body, definition.body[1:], strict=False):
        match statement, below:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = " ".join(text.split())
    for key in table.model_fields:
        if not found.get(key):
            raise ValueError(f"{table.__name__}.{key} has no meaning. Write it in a string below the key.")
    return found


def _keys(table: type[Settings], anchors: dict[str, str]) -> str:
    meaning = meanings(table)
    rows = [
        (f"`{key}`", _default(table, key), _values(field, anchors), meaning[key])
        for key, field in table.model_fields.items()
    ]
    return _markdown(("Key", "Default", "Values", "Meaning"), rows)


def _default(table: type[Settings], key: str) -> str:
    field = table.model_fields[key]
    if table is SchedulerSettings and key in SHARED_PARAMETERS:  # the built-in policies hold these defaults
        policies = catalogue()["scheduler.policy"].values()
        (default,) = {each.default for _, parameters in policies for each in parameters if each.name == key}
        return _literal(default)
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "not set" if default is None else _literal(default)


def _values(field: FieldInfo, anchors: dict[str, str]) -> str:
    parts = list(_parts(Annotated[field.annotation, field]))
    values = [_literal(each) for part in parts if get_origin(part) is Literal for each in get_args(part)]
    if inner := table_in(field.annotation):
        many = {list, dict} & set(map(get_origin, parts))
        kind = "your own" if inner is OwnModel else "tables" if many else "a table"
        values.append(f"[{kind}](#{anchors[inner.__name__]})")
    elif bool in parts:
        values += "`true`", "`false`"
    elif int in parts or float in parts:
        values += ["integer", _range(parts)] if int in parts else [_range(parts)]
    return ", ".join(values)


def _parts(annotation: Any) -> Iterator[Any]:
    """The types and constraints in it, however deeply they are nested."""
    yield annotation
    for part in annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation):
        yield from _parts(part)


def _range(parts: list[Any]) -> str:
    bounds = {
        name: _toml(bound)
        for part in parts
        for name in ("ge", "gt", "le", "lt")
        if (bound := getattr(part, name, HUGE)) < HUGE
    }
    if "ge" in bounds and "le" in bounds:
        return f"{bounds['ge']} to {bounds['le']}"
    words = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
    return ", ".join(f"{word} {bounds[name]}" for name, word in words.items() if name in bounds)


def _literal(value: Any) -> str:
    return f"`{_toml(value)}`"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, Settings):
        keys = ", ".join(
            f"{key} = {_toml(each)}" for key, each in value.model_dump(exclude_unset=True).items()
        )
        return f"{{ {keys} }}" if keys else "{}"
    if isinstance(value, bool | str):
        return json.dumps(value)
    if abs(value) >= 1e5:
        exponent = (len(str(int(abs(value)))) - 1) // 3 * 3
        return f"{value / 10**exponent:g}e{exponent}"
    return f"{value:.5g}".replace("e-0", "e-")


def _markdown(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    first, *others = (f"| {' | '.join(row)} |\n" for row in (header, *rows))
    return "".join([first, "|---" * len(header), "|\n", *others])


def _last_anchor(text: str) -> str:
    heading = re.findall(r"^#+ (.*)", text, re.MULTILINE)[-1]
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


if __name__ == "__main__":
    PAGE.write_text(regenerated(PAGE.read_text("utf-8")), "utf-8", newline="\n")
