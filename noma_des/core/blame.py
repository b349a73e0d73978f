"""Pointing at the place where something went wrong: a key of the scenario, or a line of the user's code."""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from noma_des.core.errors import InputError


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def name_of(model: Any) -> str:
    return model if isinstance(model, str) else str(getattr(model, "__name__", type(model).__name__))


def source_of(model: Any) -> tuple[str, int]:
    """The file and line where a function, or a class's code, starts."""
    model = inspect.unwrap(getattr(model, "func", model))
    code = getattr(getattr(model, "allocate", model), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else ("<unknown>", 0)


def described(function: Any) -> str:
    """A user's function or class as messages name it: `'name' (file, line 3)`."""
    file, line = source_of(function)
    return f"{name_of(getattr(function, 'func', function))!r} ({file}, line {line})"


def raised_by(who: str, file: str, error: BaseException) -> InputError:
    """An exception from the user's code, pinned to the last line of `file` that it passed through."""
    if isinstance(error.__cause__, StopIteration):  # which Python replaces as it leaves a generator
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)
    frame = ([frame for frame in frames if frame.filename == file] or frames)[-1]
    what = str(error) if isinstance(error, InputError) else f"raised {type(error).__name__}: {error}"
    return InputError(f"{who} ({frame.filename}, line {frame.lineno}) {what}")


def paused_in(generator: Any) -> str | None:
    """The file and line of the yield at which `generator` waits, if it is a generator."""
    while getattr(getattr(generator, "gi_yieldfrom", None), "gi_frame", None):
        generator = generator.gi_yieldfrom
    frame = getattr(generator, "gi_frame", None)
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else None
