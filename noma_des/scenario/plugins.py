"""Finding a model by name, and checking its parameters."""

import functools
import inspect
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from noma_des.core.blame import name_of, source_of
from noma_des.core.errors import InputError, suggest
from noma_des.scenario.fields import as_sentence, whole
from noma_des.scenario.paths import split_reference
from noma_des.scenario.user_code import module_of
from noma_des.scenario.validation import misplaced

OBJECT = "object:"


def find(model: str | Callable[..., Any], built_in: Mapping[str, Any]) -> Any:
    """A built-in model by name, or the user's own by "file.py:name" or as the object itself."""
    if not isinstance(model, str):
        return model
    if model in built_in:
        return built_in[model]
    if model.startswith(OBJECT):
        cure = 'Run the script that made it again, or name it as "file.py:name".'
        raise InputError(f"{model.removeprefix(OBJECT)} was a Python object that no file defines. {cure}")
    if not (reference := split_reference(model)):
        raise InputError(f'{model!r} is unknown. {suggest(model, built_in)} Your own go by "file.py:name".')
    path, name = Path(reference[0]), reference[1]
    try:
        names = vars(module_of(path))
    except OSError as error:
        raise InputError(f"cannot open {error.filename or path}: {error.strerror}. Check the path.") from None
    if not callable(names.get(name)):
        own = [key for key, value in names.items() if getattr(value, "__module__", "") == names["__name__"]]
        raise InputError(f"{path} defines no function or class {name!r}. {suggest(name, own)}")
    return names[name]


def reference_to(model: Any) -> str:
    """ "file.py:name" if that finds this very object again, and otherwise a mark that `find` refuses."""
    file, name = source_of(model)[0], name_of(model)
    home = sys.modules.get(getattr(model, "__module__", ""))
    is_found = getattr(home, name, None) is model and getattr(home, "__file__", None) == file
    return f"{file}:{name}" if is_found else f"{OBJECT}{name}"


@functools.lru_cache(maxsize=256)
def parameters_of(model: Callable[..., Any], given_by_engine: int) -> list[inspect.Parameter]:
    return list(inspect.signature(model).parameters.values())[given_by_engine:]


def bind(
    model: Callable[..., Any],
    given_by_engine: int,
    values: dict[str, Any],
    table: str,
    other_keys: Iterable[str],
) -> dict[str, Any]:
    """`values` and the defaults of `model`, checked against its signature. They come from `table`."""
    if not values and all(p.default is not p.empty for p in parameters_of(model, given_by_engine)):
        return {parameter.name: parameter.default for parameter in parameters_of(model, given_by_engine)}
    schema = _schema(model, given_by_engine)
    names = [str(field.alias) for field in schema.model_fields.values()]
    try:
        checked = schema.model_validate(values)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing: report the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key, known = str(error["loc"][0]), [*names, *other_keys]
        is_strange = error["type"] == "extra_forbidden" and not get_close_matches(key, known, cutoff=0.8)
        problem = (is_strange and misplaced(key)) or as_sentence(error, known)
        raise InputError(f"{table}.{key}: {problem}") from None
    own = {name: getattr(checked, field) for name, field in zip(names, schema.model_fields, strict=True)}
    return own | (checked.model_extra or {})


@functools.lru_cache(maxsize=256)
def _schema(model: Callable[..., Any], given_by_engine: int) -> type[BaseModel]:
    try:
        function = getattr(model, "__init__") if isinstance(model, type) else model  # noqa: B009 - for mypy
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
    fields: dict[str, Any] = {}
    for parameter in parameters_of(model, given_by_engine):
        if parameter.kind is parameter.VAR_KEYWORD:
            config["extra"] = "allow"
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            default = ... if parameter.default is parameter.empty else parameter.default
            kind = _from_toml(hints.get(parameter.name) or _kind_like(default))
            fields[f"p_{parameter.name}"] = (kind, Field(default, alias=parameter.name))
    return create_model("Parameters", __config__=config, **fields)


def _kind_like(default: object) -> Any:
    if isinstance(default, bool | str):
        return type(default)
    return int | float if isinstance(default, int | float) else Any


def _from_toml(kind: Any) -> Any:
    """TOML has no paths or tuples, and people write 1e6 for a count."""
    is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    bases = [_base_of(option) for option in (typing.get_args(kind) if is_union else [kind])]

    def convert(value: Any) -> Any:
        base = Path if isinstance(value, str) else tuple if isinstance(value, list) else None
        if base and base in bases and type(value) not in bases:
            return base(value)
        return whole(value) if int in bases and float not in bases else value

    return typing.Annotated[kind, BeforeValidator(convert)]


def _base_of(kind: Any) -> Any:
    origin = typing.get_origin(kind)
    return _base_of(typing.get_args(kind)[0]) if origin is typing.Annotated else origin or kind
