"""The unit of a column: from its header or the user's option, and doubted if the text around it differs."""

import re

from noma_des.traces.headers import Role
from noma_des.traces.rows import Column

_UNIT_IN_PROSE = re.compile(
    r"\b(?:ms|[mun]sec|(?:milli|micro|nano)?seconds|bits?|bytes?|km)\b(?!/)", re.IGNORECASE
)


def unit_of(role: Role, column: Column, default: str) -> str | None:
    """The unit that the user or the header states. If None, nothing in the file is against `default`."""
    file, option = column.file, f"{role.name}_unit"
    choice: str | None = file.options.get(option)
    stated = role.units_in(column.label)
    if "other" in stated or len(stated) > 1:
        known = ", ".join(dict.fromkeys(u for u in role.units.values() if u not in ("other", "unclear")))
        raise file.error(f"its unit is not one of: {known}. Convert the values.", column.title)
    if stated == {"unclear"}:
        if choice is None:
            raise file.error(f"its unit could be bits or bytes. Set {option}.", column.title)
    elif stated:
        if choice not in (None, *stated):
            raise file.error(
                f"the header contradicts {option} = {choice!r}. Correct one of them.", column.title
            )
        return stated.pop()
    mentioned = role.units_in(" ".join(_UNIT_IN_PROSE.findall(" ".join(file.prose))))
    if choice is None and mentioned and default not in mentioned:
        raise file.error(
            f"it has no unit, and the text above the table mentions another than {default}. Set {option}.",
            column.title,
        )
    return choice
