"""Which of a study's points a page has room for, and how they are spread over figures."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_des.figures.studies import default_x, is_numeric
from noma_des.studies import POLICY
from noma_des.studies.keys import settings_in
from noma_des.studies.points import varied_keys

MOST_NUMBERS, MOST_NAMES, MOST_CURVES, MOST_PANELS = 50, 20, 9, 3


class Panel(NamedTuple):
    """The rows for one figure. The keys that are fixed in it have no column."""

    fixed: str
    results: pd.DataFrame


def thinned(results: pd.DataFrame, key: str, most: int) -> pd.DataFrame:
    """The rows with at most `most` values of `key`, from the first to the last."""
    codes, values = results[key].factorize(sort=is_numeric(results[key]))
    kept = np.linspace(0, len(values) - 1, min(most, len(values))).round()
    return results[np.isin(codes, kept)]


def panels(results: pd.DataFrame) -> list[Panel]:
    x = default_x(results)
    if x is None:
        return [Panel("", results)]
    results = thinned(results, x, MOST_NUMBERS if is_numeric(results[x]) else MOST_NAMES)
    sizes = {key: results[key].nunique() for key in varied_keys(results) if key != x}
    fixed = [key for key, size in sizes.items() if size == 1]
    if math.prod(sizes.values()) > MOST_CURVES:
        by_curve = max(sizes, key=lambda key: (key == POLICY and sizes[key] > 1, sizes[key]))
        results = thinned(results, by_curve, MOST_CURVES)
        fixed = [key for key in sizes if key != by_curve]
    if not fixed:
        return [Panel("", results)]
    found: list[Panel] = []
    for values, rows in results.groupby(fixed, sort=False):
        found.append(
            Panel(settings_text(results, dict(zip(fixed, values, strict=True))), rows.drop(columns=fixed))
        )
        if len(found) == MOST_PANELS:
            break
    return found


def settings_text(results: pd.DataFrame, values: dict[str, Any]) -> str:
    settings = settings_in(results, list(values))
    return "; ".join(f"{settings[key].name} = {settings[key].text(value)}" for key, value in values.items())
