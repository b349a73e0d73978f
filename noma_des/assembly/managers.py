"""From a buffer's settings to its order and its manager, and whether they suit the link."""

from collections.abc import Iterator
from math import inf
from typing import Any

from noma_des.assembly.binding import refuse_taken_names
from noma_des.core.blame import blaming, described, name_of
from noma_des.core.clock import to_ns
from noma_des.core.errors import InputError
from noma_des.scenario import Scenario, plugins
from noma_des.scenario.buffers import BufferSettings, ManagerSettings
from noma_des.scenario.users import GroupSettings
from noma_des.traffic.queues.declaration import Management, QueueManager
from noma_des.traffic.queues.managers import MANAGERS, ramp

THRESHOLDS = ("low_s", "step_s")  # the parameters that say from which wait a manager marks


def plan_management(buffer: BufferSettings, table: str) -> Management | None:
    """None for a plain queue. `table` is the buffer's place."""
    if not (settings := buffer.manager_in_charge):
        return Management(table, buffer.order, None, {}, True) if buffer.order in ("fair", "dual") else None
    with blaming(f"{table}.manager.model"):
        manager = plugins.find(settings.model, MANAGERS | {"none": None})
        if not isinstance(manager, QueueManager):
            raise InputError(
                f"{described(manager)} is no queue manager. Put @noma_des.queue_manager above a function "
                "that takes (packet, queue)."
            )
        manager.check_fields()
        names = [each.name for each in parameters_of(manager)]
        refuse_taken_names(manager, names, ManagerSettings.model_fields, "every manager table")
    if manager.order and buffer.order not in (None, manager.order):
        name = settings.model if isinstance(settings.model, str) else name_of(manager)
        raise InputError(
            f"{table}.order: is {buffer.order!r}, but the manager {name!r} brings the order "
            f"{manager.order!r}. Remove the key, or choose another manager."
        )
    parameters = _bind(manager, settings.parameters, f"{table}.manager")
    if manager is ramp and parameters["low_s"] > parameters["high_s"]:
        raise InputError(
            f"{table}.manager.low_s: is {parameters['low_s']:g}, above high_s, {parameters['high_s']:g}. "
            "Make high_s at least as long. Equal values give a step."
        )
    return Management(table, manager.order or buffer.order or "fifo", manager, parameters, settings.compiled)


def parameters_of(manager: QueueManager) -> list[Any]:
    """Its own, and then those that only its update has."""
    own = plugins.parameters_of(manager.function, 2)
    later = plugins.parameters_of(manager.update, 1) if manager.update else []
    return own + [each for each in later if each.name not in [first.name for first in own]]


def _bind(manager: QueueManager, values: dict[str, Any], table: str) -> dict[str, Any]:
    """A parameter of both functions has one value, by default the manager's."""
    names = [each.name for each in parameters_of(manager)]
    later, keys = names[len(plugins.parameters_of(manager.function, 2)) :], [*ManagerSettings.model_fields]
    own = {key: value for key, value in values.items() if key not in later}
    own = plugins.bind(manager.function, 2, own, table, later + keys)
    if not manager.update:
        return own
    known, wanted = values | own, plugins.parameters_of(manager.update, 1)
    passed = {each.name: known[each.name] for each in wanted if each.name in known}
    bound = plugins.bind(manager.update, 1, passed, table, ())
    return own | {name: bound[name] for name in later}


def manager_cautions(
    scenario: Scenario, group: GroupSettings, buffer: BufferSettings, management: Management, has_ecn: bool
) -> Iterator[str]:
    """A flow that `has_ecn` and does not suit the manager gets a warning of its own."""
    table, parameters = management.table, management.parameters
    if management.order == "fair" and buffer.changed("when_full"):
        yield f"{table}.when_full has no effect, since the fair order drops from the flow with most bytes."
    if management.manager is ramp and not has_ecn:
        yield f"{table}.manager has no effect, since the ramp marks only scalable flows, such as Prague's."
    gap_ns, cause = _longest_gap(scenario, group)
    for key in THRESHOLDS:
        wait_s = parameters.get(key)
        if isinstance(wait_s, int | float) and to_ns(wait_s) < gap_ns and not parameters.get("by_rate"):
            yield (
                f"{table}.manager.{key} marks from a wait of {1e3 * wait_s:g} ms, but even on an idle link a "
                f"packet can wait {gap_ns / 1e6:.4g} ms {cause}. Scalable senders take that for congestion, "
                "which can starve the link. Make it longer than that, or use the ramp with by_rate = true."
            )


def _longest_gap(scenario: Scenario, group: GroupSettings) -> tuple[int, str]:
    """The longest wait that is no sign of congestion, and what it is for."""
    gaps = [(scenario.tti_ns, "for a TTI to start")]
    if pause_ttis := scenario.link.frame.longest_pause_ttis:
        # A step at the very length of the gap leaves no TTI in which to work off what gathered in it.
        pattern = f"in the longest gap of the TDD pattern {scenario.link.tdd_pattern!r}"
        gaps.append(((pause_ttis + 1) * scenario.tti_ns + 1, pattern))
    if scenario.link.harq_retransmissions:
        gaps.append((2 * scenario.tti_ns + 1, "behind a retransmission to its user"))
    if scenario.is_uplink and scenario.uplink and not scenario.uplink.knows_queues:
        request_s = min(scenario.uplink.request_period_s, getattr(group.configured_grant, "period_s", inf))
        answer_ttis = max(scenario.link.answer_lags)
        gaps.append((to_ns(request_s) + answer_ttis * scenario.tti_ns, "for a request and its grant"))
    if group.drx and group.drx.on_s < group.drx.cycle_s:
        asleep_ns = to_ns(group.drx.cycle_s) - to_ns(group.drx.on_s)
        gaps.append((asleep_ns + scenario.tti_ns, "whenever DRX lets its user sleep"))
    return max(gaps)
