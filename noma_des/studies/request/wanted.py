"""Whether a study will have the indicators that are asked of it, as far as its scenarios tell."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator

from noma_des.assembly.flows import FlowPlan, is_closed_loop
from noma_des.assembly.plan import Plan
from noma_des.core.errors import InputError, SettingWarning
from noma_des.presentation import absence
from noma_des.presentation.absence import (
    OF_BOTH_DIRECTIONS,
    WITH_PACKETS,
    in_other_direction,
    need_of,
    part_of,
    wrong_part,
)
from noma_des.presentation.indicators import is_metric, pooled_indicator, split_direction
from noma_des.presentation.labels import UPLINK
from noma_des.scenario import Scenario
from noma_des.studies import SHOW

OWN_TRAFFIC, REPLIES = "own traffic", "replies"  # features, of groups that have users


class Prospect:
    """What the runs of some plans will have. The names of the uplink's parts start with UPLINK."""

    def __init__(self, plans: Iterable[Plan], has_processes: bool) -> None:
        self.groups: dict[str, None] = {}
        self.parts: dict[str, None] = {}  # the groups and flows that have columns
        self.features: dict[str, set[str]] = defaultdict(set)  # by group and flow, and of a whole direction
        self.has_uplink = False
        for plan in plans:
            self.has_uplink |= bool(plan.uplink)
            for way, direction in zip(("", UPLINK), plan.directions, strict=False):
                self._add(way, direction.scenario, direction.flows, has_processes)

    def _add(self, way: str, scenario: Scenario, by_group: list[list[FlowPlan]], has_processes: bool) -> None:
        common = _features_of(scenario, has_processes)
        for number, (settings, flows) in enumerate(zip(scenario.users, by_group, strict=True)):
            self.groups[group := settings.name or f"group {number}"] = None
            self.parts |= dict.fromkeys([way + group] if len(by_group) > 1 else [])
            for flow in flows:
                name, own = f"{way}{group}.{flow.settings.name}", set(_features_of_flow(flow))
                self.parts |= dict.fromkeys([name] if len(flows) > 1 and own else [])
                own -= set() if settings.count or settings.arrivals else {OWN_TRAFFIC, REPLIES}
                for part in (way.removesuffix("."), way + group, name):
                    self.features[part] |= common | own

    def of_other_direction(self, name: str) -> set[str]:
        return self.features[part_of(in_other_direction(name))] if self.has_uplink else set()


def loaded_directions(plan: Plan) -> set[str]:
    """Those in which the users' own traffic goes, each as what stands before its columns."""
    directions = zip(("", UPLINK), plan.directions, strict=False)
    return {way for way, each in directions if not all(flow.is_reply for flow in each.scenario.present_flows)}


def check_wanted(
    option: str, names: Iterable[str], plans: Iterable[Plan], has_metrics: bool, has_processes: bool = False
) -> None:
    """A metric can return any name but a pooled quantile's, so with metrics little else is checked."""
    if not (names := list(names)):
        return
    found = Prospect(plans, has_processes)
    for name in names:
        if pooled_indicator(name) or not has_metrics:
            if cause := wrong_part(name, found.groups, found.parts, found.has_uplink):
                raise InputError(f"{option}: this study will have no {name!r}. {cause}")
            if not _applies(option, name, found):
                continue
        if not is_metric(name):
            _check_direction(option, name, found)


def _applies(option: str, name: str, found: Prospect) -> bool:
    """Raises, or warns if it has a column all the same."""
    need = None if is_metric(name) else need_of(name)
    if not need or need.feature in found.features[part := part_of(name)]:
        return True
    way, own = split_direction(part, found.has_uplink)
    where = repr(own) if own else "this scenario"
    note = f"{option}: {name!r} does not apply to {where}. It needs {need.words}."
    if is_elsewhere := need.feature in found.of_other_direction(name):
        cure = f"Give {in_other_direction(name)!r}."
        note = (
            f"{option}: {name!r} {_of_direction(way)}, but only the other direction has such traffic. {cure}"
        )
    has_column = need.feature in (WITH_PACKETS, *found.features[way[:-1]]) and not pooled_indicator(name)
    if not has_column or (is_elsewhere and option != SHOW):
        raise InputError(note)
    warnings.warn(note, SettingWarning, stacklevel=6)
    return False


def _check_direction(option: str, name: str, found: Prospect) -> None:
    """A direction that carries nothing would meet most bounds, and any precision."""
    own, other = found.features[part_of(name)], found.of_other_direction(name)
    if OWN_TRAFFIC in own or OWN_TRAFFIC not in other or name.rpartition(".")[2] in OF_BOTH_DIRECTIONS:
        return
    way, part = split_direction(part_of(name))
    has = f"{part!r} has" if part else "the users have"
    what = "only replies" if REPLIES in own else "no traffic"
    note = f"{option}: {name!r} {_of_direction(way)}, in which {has} {what}."
    if REPLIES not in own and option != SHOW:
        raise InputError(f"{note} Give {in_other_direction(name)!r}.")
    warnings.warn(f"{note} The traffic's own is {in_other_direction(name)!r}.", SettingWarning, stacklevel=6)


def _of_direction(way: str) -> str:
    return f"is of the {'up' if way else 'down'}link"


def _features_of_flow(flow: FlowPlan) -> Iterator[str]:
    """None in a direction in which it sends nothing."""
    if flow.settings.is_reply:
        yield from [REPLIES, WITH_PACKETS] if flow.needs_replies else []
        yield from ["pings"] if flow.judged_as == "pings" else []
        return
    yield from (OWN_TRAFFIC, flow.judged_as)
    if flow.judged_as == "frames" and is_closed_loop(flow.traffic.function):
        yield absence.CALL
    if flow.settings.guaranteed_bps:
        yield absence.GUARANTEE
    if flow.settings.has_packets:
        yield WITH_PACKETS


def _features_of(scenario: Scenario, has_processes: bool) -> set[str]:
    """Those of the whole scenario. A process can give a user a service rate in mid-run."""
    link, groups = scenario.link, scenario.users
    has_service_rate = has_processes or any(group.target_rate_bps for group in groups)
    options = {
        absence.NETWORK: scenario.network,
        absence.BLOCK_ERRORS: link.block_errors,
        absence.IMPERFECT_LINK: not scenario.has_ideal_link,
        absence.DRX: scenario.has_drx,
        absence.ACKNOWLEDGED_MODE: scenario.rlc.mode == "acknowledged" and scenario.has_packets,
        absence.SLICES: scenario.slices,
        absence.SERVICE_RATE: has_service_rate,
        absence.OUTAGE_RATE: has_service_rate or scenario.indicators.outage_rate_bps,
    }
    return {feature for feature, is_set in options.items() if is_set}
