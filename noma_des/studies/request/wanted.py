"""Whether a study will have the indicators that are asked of it, as far as its scenarios tell."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

from noma_des.assembly.flows import is_closed_loop
from noma_des.assembly.plan import Plan
from noma_des.core.errors import InputError, SettingWarning
from noma_des.presentation import absence
from noma_des.presentation.absence import WITH_PACKETS, need_of, part_of, wrong_part
from noma_des.presentation.indicators import is_metric, pooled_indicator
from noma_des.scenario import Scenario


def check_wanted(
    option: str, names: Iterable[str], plans: Iterable[Plan], has_metrics: bool, has_processes: bool = False
) -> None:
    """A metric can return any name but a pooled quantile's, so with metrics only those are checked."""
    if not (names := [name for name in names if pooled_indicator(name) or not has_metrics]):
        return
    groups: dict[str, None] = {}
    parts: dict[str, None] = {}
    features: dict[str, set[str]] = defaultdict(set)  # by group and flow, and for the whole under ""
    for plan in plans:
        scenario, common = plan.scenario, _features_of(plan.scenario, has_processes)
        for number, (settings, own) in enumerate(zip(scenario.users, plan.groups, strict=True)):
            groups[group := settings.name or f"group {number}"] = None
            flows = [f"{group}.{flow.name}" for flow in settings.all_flows]
            parts |= dict.fromkeys([group] if len(plan.groups) > 1 else [])
            parts |= dict.fromkeys(flows if len(flows) > 1 else [])
            for name, flow in zip(flows, own.flows, strict=True):
                is_call = flow.judged_as == "frames" and is_closed_loop(flow.traffic.function)
                for part in ("", group, name):
                    features[part] |= {
                        *common,
                        flow.judged_as,
                        absence.CALL if is_call else "",
                        absence.GUARANTEE if flow.settings.guaranteed_bps else "",
                        WITH_PACKETS if flow.settings.has_packets else "",
                    }
    for name in names:
        if cause := wrong_part(name, groups, parts):
            raise InputError(f"{option}: this study will have no {name!r}. {cause}")
        need = None if is_metric(name) else need_of(name)
        if need and need.feature not in features[part := part_of(name)]:
            where = repr(part) if part else "this scenario"
            note = f"{option}: {name!r} does not apply to {where}. It needs {need.words}."
            has_column = need.feature in (WITH_PACKETS, *features[""]) and not pooled_indicator(name)
            if not has_column:
                raise InputError(note)
            warnings.warn(note, SettingWarning, stacklevel=5)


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
