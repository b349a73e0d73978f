"""Which of a study's rows form each curve, and what it is called and looks like."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from noma_des.figures.style import line_style, plain
from noma_des.studies import POLICY, VARIANT
from noma_des.studies.keys import settings_in
from noma_des.studies.points import runs_of, varied_keys


class Curve(NamedTuple):
    name: str
    look: dict[str, Any]
    rows: pd.DataFrame


def telling_keys(results: pd.DataFrame) -> list[str]:
    """The varied keys that differ within these rows, or else all."""
    keys = varied_keys(results)
    return [key for key in keys if results[key].nunique(dropna=False) > 1] or keys


def curves(results: pd.DataFrame, keys: list[str]) -> list[Curve]:
    """One for each combination of `keys`. A policy keeps its colour, also inside a variant."""
    if not keys:
        return [Curve("", line_style(0), results)]
    parts = list(results.groupby(keys, sort=False, dropna=False))
    policies, settings = [_policy_of(rows) for _, rows in parts], settings_in(results, keys)
    is_by_policy = all(policies) and (POLICY in keys or len(set(policies)) > 1 or len(parts) == 1)
    found: list[Curve] = []
    earlier: Counter[str] = Counter()
    ranks: dict[tuple[str, ...], int] = {}
    for (values, rows), policy in zip(parts, policies, strict=True):
        texts = {key: settings[key].text(value) for key, value in zip(keys, values, strict=True)}
        look = line_style(policy if is_by_policy else len(found))
        if POLICY in keys and len(keys) > 1:
            rank = ranks.setdefault(tuple(text for key, text in texts.items() if key != POLICY), len(ranks))
            look["linestyle"] = line_style(rank)["linestyle"]
        elif is_by_policy and policies.count(policy) > 1:
            look |= {key: line_style(earlier[policy])[key] for key in ("linestyle", "marker", "markersize")}
            earlier[policy] += 1
        found.append(Curve(plain("; ".join(texts.values())), look, rows))
    return found


def _policy_of(rows: pd.DataFrame) -> str:
    """Empty if it is not known, or not the same in all."""
    names = set(rows[POLICY].astype(str)) if POLICY in rows else {run.policy for run in runs_of(rows) or ()}
    return names.pop() if len(names) == 1 else ""


def legend_title(results: pd.DataFrame, keys: list[str]) -> str | None:
    """Names of policies and variants speak for themselves."""
    if set(keys) <= {POLICY, VARIANT}:
        return None
    return "; ".join(plain(setting.name) for setting in settings_in(results, keys).values())
