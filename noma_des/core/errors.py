"""The errors and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the file, the place and the cure."""


class WriteError(OSError):
    """Results could not be written, as on a full disk. What was written before is still good."""


class SettingWarning(UserWarning):
    """A setting has no effect, because of another one."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for a misspelt `word`: the nearest choice, or else all of them."""
    known = list(choices)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."
