"""How a run's users are split into the series of a figure."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from noma_des.core.errors import InputError, suggest
from noma_des.figures import style
from noma_des.presentation.overview import heading_of
from noma_des.run import Run

MOST_GROUPS = len(style.COLOURS)
MOST_VECTOR_MARKS = 600  # more are drawn as pixels, to keep files small


class DrawnGroup(NamedTuple):
    """One series of a figure: a group, one of its flows, or all users."""

    name: str  # ready for matplotlib
    users: NDArray[np.int64]
    look: dict[str, Any]
    part: str | None = None  # the analysis' name for the group or `group.flow`; None for all users


def check_drawable(run: Run, either_way: bool = False) -> None:
    if not isinstance(run, Run):
        raise InputError(f"run: is a {type(run).__name__}. Give what simulate or load_run returns.")
    if run.users.empty:
        raise InputError("run: has no users to draw, as none arrived. Lengthen it, or raise arrivals.per_s.")
    if run.indicators.is_empty and not either_way:
        way, other = ("uplink", "the run itself") if run.recording.is_uplink else ("downlink", "run.uplink")
        raise InputError(f"run: has no traffic in the {way}. Draw {other}.")


def groups_of(run: Run, among: Any = True, either_way: bool = False) -> list[DrawnGroup]:
    """The groups with users `among` those asked for. Too many to tell apart are drawn as one.

    Those without traffic in the run's direction are left out, unless they count `either_way`.
    """
    check_drawable(run, either_way)
    owners, measured = run.users["group"].to_numpy(), run.indicators.measured
    policy, roster = measured.scenario["scheduler"]["policy"], measured.roster
    among = among & (roster.is_in_a_sending_group | either_way)
    with_data = {roster.group_names[kind.group] for kind in roster.kinds if either_way or not kind.is_reply}
    if shows_groups(run):
        groups = [
            _series(heading_of(name, name not in with_data), (owners == name) & among, rank, name)
            for rank, name in enumerate(run.indicators.by_group)
        ]
    else:  # named after the policy, so that several runs can share one pair of axes
        groups = [_series(run.policy_name, np.broadcast_to(among, owners.shape), policy, None)]
    return [group for group in groups if len(group.users)]


def _series(name: str, is_member: Any, look: str | int, part: str | None) -> DrawnGroup:
    return DrawnGroup(style.plain(name), np.flatnonzero(is_member), style.line_style(look), part)


def groups_with_packets(run: Run) -> list[DrawnGroup]:
    check_drawable(run)
    if not run.summary["offered_bytes"]:
        raise InputError("run: has no packets to draw. Give some users traffic other than full-buffer.")
    return groups_of(run, run.users["offered_bytes"].notna().to_numpy())


def flows_with_packets(run: Run) -> list[DrawnGroup]:
    """As `groups_with_packets`, but a group whose users have several flows gives a series for each."""
    groups, roster = groups_with_packets(run), run.indicators.measured.roster
    kinds = [kind for number in roster.sending_kinds if not (kind := roster.kinds[number]).is_full_buffer]
    if roster.flows == roster.users or len(kinds) > MOST_GROUPS:
        return groups
    found = []
    for rank, kind in enumerate(kinds):
        name = group = roster.group_names[kind.group]
        if (key := f"{group}.{kind.name}") in run.indicators.parts:
            name = f"{group}: {kind.name}" if shows_groups(run) else kind.name
        else:
            key = group
        found.append(_series(heading_of(name, kind.is_reply), roster.group == kind.group, rank, key))
    return found


def kinds_in(run: Run, group: DrawnGroup) -> list[int]:
    """The numbers of the roster's kinds of flow whose packets a series holds."""
    roster = run.indicators.measured.roster
    owners = ((kind, roster.group_names[kind.group]) for kind in roster.kinds)
    return [
        number
        for number, (kind, owner) in enumerate(owners)
        if group.part in (None, owner, f"{owner}.{kind.name}") and not kind.is_full_buffer
    ]


def shows_groups(run: Run) -> bool:
    return 1 < len(run.indicators.by_group) <= MOST_GROUPS


def legend_of_groups(run: Run, ax: Axes) -> None:
    if shows_groups(run):
        style.legend(ax)


def column_of(table: pd.DataFrame, indicator: str, row: str) -> Any:
    """An indicator's values in a run's table by user or by cell."""
    known = list(table.select_dtypes("number").dropna(axis="columns", how="all"))
    if indicator not in known:
        raise InputError(f"indicator: no {row} has {indicator!r}. {suggest(str(indicator), map(str, known))}")
    return table[indicator].to_numpy(float)


def dots(group: DrawnGroup, users: int) -> dict[str, Any]:
    small = {"markersize": 1.5, "markeredgewidth": 0} if users > 200 else {}
    return group.look | small | {"linestyle": "none", "rasterized": users > MOST_VECTOR_MARKS}
