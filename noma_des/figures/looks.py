"""Which colour, marker and dashes each curve of a study has, so that its figures agree with each other."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from noma_des.figures.style import COLOURS, DASHES, MARKERS, TWINS, has_own_style, line_style, marked
from noma_des.studies import POLICY, SCHEMES, UPLINK_POLICY, VARIANT
from noma_des.studies.capacity import POLICIES
from noma_des.studies.statistics.results import PointValues, runs_of, values_of, whole_study

Look = dict[str, Any]
CHOICES: dict[str, Any] = {"color": COLOURS, "marker": f"{MARKERS}<>hp", "linestyle": DASHES}


def looks_of(table: pd.DataFrame, keys: list[str]) -> dict[PointValues, Look]:
    """For each combination of `keys`.

    A *scheme* is a policy with its settings, or a variant, and has a colour of its own. Where it has several
    curves, as under several loads, those differ in their dashes and markers, or in colours that no other
    scheme needs.
    """
    if not keys:
        return {(): line_style(0)}
    scheme_keys = [key for key in keys if key in SCHEMES or key.startswith("scheduler.")] or keys
    other_keys = [key for key in keys if key not in scheme_keys]
    schemes, conditions = values_of(table, scheme_keys), values_of(table, other_keys)
    of_schemes = _of_schemes(_policies(table, scheme_keys), POLICY in keys or UPLINK_POLICY in keys)
    ranks = {condition: rank for rank, condition in enumerate(dict.fromkeys(conditions))}
    has_one_colour = len({of_schemes[scheme]["color"] for scheme in schemes}) == 1
    found: dict[PointValues, Look] = {}
    for values, scheme, condition in zip(values_of(table, keys), schemes, conditions, strict=True):
        if values in found:
            continue
        look, rank = of_schemes[scheme], ranks[condition]
        if len(ranks) > 1 and has_one_colour:  # a lone scheme, or a policy and its twin without NOMA
            is_twin = look["markerfacecolor"] == "white"
            look = line_style(rank) | (
                {part: look[part] for part in ("markerfacecolor", "linestyle")} if is_twin else {}
            )
        elif len(ranks) > 1:
            marker = (
                _least_used("marker", [*of_schemes.values(), *found.values()]) if rank else look["marker"]
            )
            look = look | marked(marker) | {"linestyle": line_style(rank)["linestyle"]}
        found[values] = look
    return found


def _policies(table: pd.DataFrame, keys: list[str]) -> dict[PointValues, str]:
    """Of each scheme, and of those that the table leaves out if there are colours for all."""
    if POLICY in table or UPLINK_POLICY in table:
        names = list(table[POLICY if POLICY in table else UPLINK_POLICY].astype(str))
    elif VARIANT in table and POLICIES in table.attrs:  # a capacity has no runs
        names = [table.attrs[POLICIES].get(variant, "") for variant in table[VARIANT]]
    else:
        names = [run.policy for run in runs_of(table) or ()] or [""] * len(table)
    own = _common(zip(values_of(table, keys), names, strict=True))
    points = [point for point in whole_study(table) if point.values.keys() >= set(keys)]
    whole = _common((tuple(point.values[key] for key in keys), point.policy) for point in points)
    return whole | own if own.keys() <= whole.keys() and len(whole) <= len(COLOURS) else own


def _common(policies: Iterable[tuple[PointValues, str]]) -> dict[PointValues, str]:
    """A scheme with several policies has none."""
    found: dict[PointValues, str] = {}
    for scheme, name in policies:
        found[scheme] = name if found.get(scheme, name) == name else ""
    return found


def _of_schemes(policies: dict[PointValues, str], are_policies: bool) -> dict[PointValues, Look]:
    """A scheme has its policy's look, unless another has that colour. The built-in policies choose first."""
    found: dict[PointValues, Look] = {}
    are_policies &= len(set(policies.values())) == len(policies)  # which look the same everywhere
    for scheme, policy in sorted(
        policies.items(), key=lambda each: (not has_own_style(each[1]), each[1] in TWINS)
    ):
        look = line_style(policy)
        is_free = all(look["color"] != other["color"] for other in found.values())
        if policy and (is_free or (are_policies and has_own_style(policy))):
            found[scheme] = look
    for scheme, policy in policies.items():
        if scheme not in found:
            colour, marker, dashes = (_least_used(part, list(found.values())) for part in CHOICES)
            fill = "white" if policy in TWINS else colour
            own = {"color": colour, "linestyle": dashes, "markerfacecolor": fill}
            found[scheme] = line_style(0) | own | marked(marker)
    return found


def _least_used(part: str, looks: list[Look]) -> Any:
    uses = Counter(look[part] for look in looks)
    return min(CHOICES[part], key=uses.__getitem__)
