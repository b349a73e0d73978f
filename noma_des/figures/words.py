"""The words in a figure of a study: ours, or the `labels` that its author set."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.mathtext import MathTextParser

from noma_des.core.errors import SettingWarning
from noma_des.figures.style import escaped, plain
from noma_des.presentation.indicators import Indicator
from noma_des.presentation.labels import Labels, labels_in
from noma_des.presentation.markup import FORMULA
from noma_des.studies import SCHEMES, UPLINK_POLICY
from noma_des.studies.statistics.results import names_beyond

SELF_EXPLAINING = set(SCHEMES)  # keys whose values need no heading


class Words:
    """Each method gives text that is ready for matplotlib. Only a set label can hold mathematics."""

    def __init__(
        self, table: pd.DataFrame, keys: list[str], indicators: Mapping[str, Indicator], labels: Labels
    ) -> None:
        self.settings, self.indicators = labels_in(table, keys, indicators, labels, names_beyond(table))
        self._set = list((labels or {}).values())
        self._formulas = set(_formulas_in(self._set))

    def shown(self, text: str) -> str:
        if not any(label.partition(" (")[0] in text for label in self._set):
            return plain(text)
        parts = (part if part in self._formulas else escaped(part) for part in FORMULA.split(text))
        return (" " if text.startswith("_") else "") + "".join(parts)

    def values(self, values: Mapping[str, Any]) -> str:
        """Of some varied keys, as in "pf-noma; 10 ms"."""
        return "; ".join(self.shown(self.settings[key].text(value)) for key, value in values.items())

    def names(self, keys: list[str]) -> str | None:
        """The title above the `values` of these keys, if they need one."""
        if set(keys) <= SELF_EXPLAINING - {UPLINK_POLICY}:
            return None
        return "; ".join(self.shown(self.settings[key].name) for key in keys)

    def setting(self, key: str, value: Any) -> str:
        """As in "Buffer size: 10 kB"."""
        return ": ".join(filter(None, [self.names([key]), self.values({key: value})]))


def _formulas_in(labels: Iterable[str]) -> Iterator[str]:
    for formula in (each for label in labels for each in FORMULA.findall(label)):
        try:
            MathTextParser("path").parse(formula)
        except ValueError:
            note = f"labels: matplotlib's mathtext cannot set {formula}, so it is shown as it is."
            warnings.warn(note, SettingWarning, stacklevel=4)
        else:
            yield formula
