"""Times, shares and lists, as they stand in a sentence."""

from collections.abc import Sequence


def ms(time_s: float, apart_from_s: float | None = None) -> str:
    """With three digits, or as many as tell it from a time that it differs from."""
    digits = 3
    while digits < 12 and time_s != apart_from_s and _rounded(time_s, digits) == apart_from_s:
        digits += 1
    return f"{_text(1e3 * _rounded(time_s, max(digits, len(f'{1e3 * time_s:.0f}'))))} ms"


def percent(part: float, whole: float) -> str:
    """Never rounded to none or all."""
    share, digits = round(100 * part / whole, 9) if whole else 0, 2
    while share < 100 and _rounded(share, digits) == 100:
        digits += 1
    return f"{_text(_rounded(share, digits))}%"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _text(value: float) -> str:
    return f"{value:,.9f}".rstrip("0").rstrip(".")
