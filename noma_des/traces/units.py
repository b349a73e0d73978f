"""The unit of a column: from its header or the user's option, and doubted if the text around it differs."""

import re
from itertools import pairwise

from noma_des.traces.headers import Role, words
from noma_des.traces.rows import Column

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FACTOR = re.compile(r"(?<![^\W_])(?:10+|0\.\d+|1[/e][-\d]+)(?!\d)\W*[^\W\d]")  # as in (10 ms) or (1/90000 s)
_NO_UNITS = re.compile(r"\b[Nn][Ss]-?[23]\b|\bUS\b|\b(?:k?m|frames?|packets?|pkts?)/\w+|\bper \w+")
_CLAUSE_END = re.compile(r"[,;\n]|\. | and ")
_ALSO_WORDS = {"s", "us", "ns", "m", "b", "long", "lat", "lon", "lin"}  # units only in the right company


def unit_of(role: Role, column: Column, default: str) -> str | None:
    """The unit that the user or the header states. If None, nothing in the file is against `default`."""
    file, option = column.file, role.unit_option
    choice: str | None = file.options.get(option)
    stated, bracketed = role.units_in(column.label), " ".join(_BRACKETED.findall(column.label))
    if "other" in stated or len(stated) > 1 or (stated and _FACTOR.match(bracketed)):
        known = ", ".join(dict.fromkeys(u for u in role.units.values() if u not in ("other", "unclear")))
        raise file.error(f"its unit is not one of: {known}. Convert the values.", column.title)
    if stated - {"unclear"}:
        if choice not in (None, *stated):
            raise file.error(
                f"the header contradicts {option} = {choice!r}. Correct one of them.", column.title
            )
        return stated.pop()
    if choice is None:
        if stated or not set(words(bracketed)) <= role.vocabulary:
            raise file.error(f"its unit is unclear. Set {option}, or convert the values.", column.title)
        _check_prose(role, column, default)
    return choice


def _check_prose(role: Role, column: Column, default: str) -> None:
    """The most telling mentions count: "time in ms", then a plain "in ms", then an amount such as "20 ms"."""
    of_role, of_anything, amounts = set(), set(), set()
    text = re.sub(r"[(\[]", " in ", _NO_UNITS.sub(" ", "\n".join(column.file.prose)))
    for clause in _CLAUSE_END.split(re.sub(r"(?<=\d)(?=[^\W\d])", " ", text)):
        found = words(clause)
        for before, word in pairwise(["", *found]):
            if (unit := role.units.get(word)) is None:
                continue
            is_sure = word not in _ALSO_WORDS and unit not in ("other", "unclear")
            if before.isdigit():
                if is_sure or word in ("us", "ns", "km"):
                    amounts.add(unit)
            elif is_sure or word == "km" or before in ("in", "unit", "units") or role.is_named_in([before]):
                of_anything.add(unit)
                if role.is_named_in(found):
                    of_role.add(unit)
    declared = of_role or of_anything
    if (declared or amounts) - {default}:
        problem = f"no unit, and a title or comment mentions another than {default}. Set {role.unit_option}"
        if declared or default not in amounts:
            raise column.file.error(f"it has {problem}.", column.title)
        column.file.warn(f"The {column.title} has {problem} to be sure.")
