"""A table of indicators that knows which of its values are only lower bounds."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.bins import Bounded, Columns, Flags, IndicatorColumns


class Results:
    """A column for each indicator. `|` adds or replaces columns."""

    def __init__(self, figures: IndicatorColumns) -> None:
        self._figures = dict(figures)

    def __or__(self, other: "Results | IndicatorColumns") -> "Results":
        return Results({**self._figures, **(other._figures if isinstance(other, Results) else other)})

    def __getitem__(self, key: str) -> NDArray[Any]:
        column = self._figures[key]
        return column.value if isinstance(column, Bounded) else column

    @cached_property
    def columns(self) -> Columns:
        return {key: self[key] for key in self._figures}

    @cached_property
    def is_bound(self) -> Columns:
        return {key: each.is_bound for key, each in self._figures.items() if isinstance(each, Bounded)}

    def bounds_in(self, row: int) -> list[str]:
        return [key for key, flags in self.is_bound.items() if flags[row] and np.isfinite(self[key][row])]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """In Python's own types, with None for what is undefined, as JSON needs."""
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [
            {key: value if value == value else None for key, value in zip(self._figures, row, strict=True)}
            for row in rows
        ]

    def where(self, is_defined: Flags) -> "Results":
        """The other rows become undefined."""
        if is_defined.all():
            return self
        values = {key: np.where(is_defined, column, np.nan) for key, column in self.columns.items()}
        return Results(values) | {key: Bounded(values[key], flags) for key, flags in self.is_bound.items()}
