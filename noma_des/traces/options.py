"""The readers' options, checked against the readers' own signatures."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

from noma_des.core.errors import InputError, suggest

TimeUnit = Literal["s", "ms", "us", "ns"]
TimeKind = Literal["instant", "gap-before", "gap-after"]
SizeUnit = Literal["bytes", "bits", "kbytes", "kbits"]
RateUnit = Literal["bps", "kbps", "mbps", "gbps"]
SinrUnit = Literal["db", "linear"]
PositionUnit = Literal["m", "km", "deg"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]

_TYPE_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    tuple[float, float]: "[latitude, longitude]",
}


def options_of(reader: Callable[..., object]) -> dict[str, object]:
    return {name: hint for name, hint in get_type_hints(reader).items() if name not in ("path", "return")}


def without_path(arguments: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in arguments.items() if name != "path"}


def check_options(path: Path, known: Mapping[str, object], given: Mapping[str, object]) -> None:
    for name, value in given.items():
        if name not in known:
            raise InputError(f"{path}: unknown option {name!r}. {suggest(name, known)}")
        kinds = get_args(known[name])
        if any(_is_of(kind, value) for kind in kinds):
            continue
        choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
        types = " or ".join(_TYPE_NAMES[kind] for kind in kinds if kind in _TYPE_NAMES)
        cure = suggest(str(value), choices) if choices else f"Give {types}."
        raise InputError(f"{path}: {name} cannot be {value!r}. {cure}")


def _is_of(kind: object, value: object) -> bool:
    if get_origin(kind) is Literal:
        return isinstance(value, str) and value in get_args(kind)
    if get_origin(kind) is tuple:
        return isinstance(value, list | tuple) and [_is_of(float, each) for each in value] == [True, True]
    if kind is float:
        return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e18
    return type(value) is kind
