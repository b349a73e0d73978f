"""The kinds of value that a setting can take, and how a wrong one is explained."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator
from pydantic_core import ErrorDetails

from noma_des.core import limits
from noma_des.core.errors import suggest


def canonical(name: Any) -> Any:
    """`J_WNOPF` is `j-wnopf`. A reference to the user's own file stays as typed."""
    if isinstance(name, str) and ":" not in name:
        return name.strip().lower().replace("_", "-")
    return name


def whole(number: Any) -> Any:
    """People write 1e6 for a count."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


def no_truth_value(number: Any) -> Any:
    """For a choice among whole numbers, where `true` would pass for 1."""
    return str(number) if isinstance(number, bool) else whole(number)


def _model(model: Any) -> Any:
    if not isinstance(model, str) and not callable(model):
        raise ValueError(f'should be a name in quotes or "file.py:name", not {model!r}')
    return canonical(model)


AnyCase = BeforeValidator(canonical)
Whole = Annotated[int, BeforeValidator(whole)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Fraction = Annotated[float, Field(ge=0, le=1)]
ErrorTarget = Annotated[float, Field(gt=0, le=0.5)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Metres = Annotated[float, Field(ge=1, le=1e6)]
Timer = Annotated[float, Field(ge=0, le=100)]
Bytes = Annotated[Whole, Field(ge=1, le=limits.PACKET_BYTES)]
Model = Annotated[str | Callable[..., Any], PlainValidator(_model)]
Finding = tuple[str, str]  # a key, and what is wrong with it


class Settings(BaseModel):
    """One table of a scenario. It is frozen, and refuses unknown keys and values of another type.

    The string below each key is its meaning in docs/scenario.md, in Markdown. See tools/scenario_page.py.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def changed(self, *keys: str) -> list[str]:
        """Those of `keys` that differ from their defaults."""
        if not (given := self.__pydantic_fields_set__):
            return []
        fields = type(self).model_fields
        return [key for key in keys if key in given and getattr(self, key) != fields[key].default]


class ModelSettings(Settings):
    """A table that names a model. Its other keys are that model's parameters."""

    model_config = ConfigDict(extra="allow")

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def defaults_of(table: type[Settings]) -> Any:
    """A field for a table that may be left out. Tables are frozen, so all who do so share one."""
    return Field(default_factory=functools.cache(lambda: table()))


def table_in(annotation: Any) -> type[Settings] | None:
    """The kind of table that a field holds: alone, in a list, or beside None."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def overruled(table: str, keys: Iterable[str], cause: str) -> Iterator[Finding]:
    return ((f"{table}.{key}", f"has no effect, since {cause}.") for key in keys)


def as_sentence(error: ErrorDetails, known_keys: Iterable[str]) -> str:
    """One of pydantic's complaints, as a sentence with a cure."""
    given = repr(error["input"])[:80]
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key. {suggest(str(error['loc'][-1]), known_keys)}"
        case "missing":
            return "has no default. Give it a value."
        case "value_error":
            return error["msg"].removeprefix("Value error, ")
        case "model_type":
            return f"should be a table of keys and values, not {given}."
        case "list_type" if error["loc"] == ("users",):
            return "should be a list of groups. Start each with [[users]], in double brackets."
    return f"{error['msg'].removeprefix('Input ')}, not {given}."
