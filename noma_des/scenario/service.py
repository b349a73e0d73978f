"""The settings of a slice, and whether what users and flows are promised goes together."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from noma_des.core.errors import suggest
from noma_des.scenario.fields import Finding, Fraction, Model, ModelSettings, overruled

if TYPE_CHECKING:
    from noma_des.scenario.schema import Scenario


class SliceSettings(ModelSettings):
    """Its other keys are parameters of its policy."""

    min_share: Fraction = 0.0
    """The share of the subbands that the slice gets while it has data. These must add up to at most 1."""
    max_share: float = Field(1.0, gt=0, le=1)
    """The share that it cannot exceed, even if the rest of the band stays empty."""
    policy: Model | None = None
    """A [policy](policies.md) of its own, in place of `scheduler.policy`."""


def conflicts(scenario: "Scenario") -> Iterator[Finding]:
    slices = scenario.slices or {}
    if (total := sum(each.min_share for each in slices.values())) > 1 + 1e-9:
        shares = " + ".join(f"{name}'s {each.min_share:g}" for name, each in slices.items() if each.min_share)
        yield "slices", f"their min_share adds up to {total:.9g} ({shares}). Keep the sum within 1."
    for name, each in slices.items():
        if not name.strip() or len(name) > 200:
            yield "slices", f"{name[:20]!r} is no name. Give from 1 to 200 characters."
        if each.min_share > each.max_share:
            yield f"slices.{name}.min_share", f"is above its max_share, {each.max_share:g}. Lower it."
    for index, group in enumerate(scenario.users):
        if group.slice is not None and group.slice not in slices:
            cure = suggest(group.slice, slices) if slices else f"Add a table [slices.{group.slice}]."
            yield f"users.{index}.slice", f"there is no slice {group.slice!r}. {cure}"
        for nth, flow in enumerate(group.all_flows):
            if flow.guaranteed_bps and flow.max_bps and flow.guaranteed_bps > flow.max_bps:
                key = f"{group.table_of(f'users.{index}', nth)}.guaranteed_bps"
                yield key, f"is above its max_bps, {flow.max_bps:g}. Lower it."


def without_effect(scenario: "Scenario") -> Iterator[Finding]:
    groups = {index: group for index, group in enumerate(scenario.users) if group.has_users}
    slices, used = scenario.slices or {}, {group.slice for group in groups.values()}
    empty = [name for name in slices if name not in used]
    yield from overruled("slices", empty, "no user is in it. Name it as a group's slice")
    if all(name is not None and slices[name].policy for name in used):
        keys = scenario.scheduler.changed("policy")
        yield from overruled("scheduler", keys, "every user is in a slice with a policy of its own")
    # With a third slice, factors would decide how two share what it leaves.
    is_divided = len(used) == 2 and sum(slices[name].min_share for name in used if name) > 1 - 1e-9
    why = "every user of its slice has the same, and min_share divides the whole band"
    for index, group in groups.items():
        rivals = [each for each in groups.values() if each.slice == group.slice or not is_divided]
        if all(each.priority_factor == group.priority_factor for each in rivals):
            keys = group.changed("priority_factor")
            yield from overruled(f"users.{index}", keys, why if is_divided else "every user has the same")
