"""A group's settings, as the empty flows and queues of one of its users."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Structs, kernel
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.scenario.flows import LAST_PRIORITY
from noma_des.scenario.users import GroupSettings
from noma_des.traffic.queues.state import FLOW, QUEUE, Queues


class EmptyQueues(NamedTuple):
    """The flows and queues of one user, numbered as for the first seat."""

    flows: Structs
    queues: Structs


def layout_of(group: GroupSettings, budgets_s: Sequence[float], width: int, in_order: bool) -> EmptyQueues:
    flows, queues, settings = np.zeros(width, FLOW), np.zeros(width, QUEUE), group.all_flows
    flows["budget_s"], queues["priority"] = math.inf, LAST_PRIORITY
    flows["budget_s"][: len(settings)], flows["has_siblings"] = budgets_s, len(settings) > 1
    for index, (priority, buffer, places) in enumerate(group.queues):
        flows["queue"][places], queue = index, queues[index]
        queue["priority"], queue["endless_flow"] = priority, places[0]
        queue["limit_bytes"], queue["has_codel"] = buffer.limit_bytes or 2**62, buffer.codel
        queue["deadline_ns"] = to_ns(buffer.deadline_s) if buffer.deadline_s else NEVER_NS
        queue["in_order"] = in_order or any(settings[place].transport for place in places)
        queue["codel"]["target_ns"] = to_ns(buffer.codel_target_s)
        queue["codel"]["interval_ns"] = to_ns(buffer.codel_interval_s)
    return EmptyQueues(flows, queues)


@kernel
def lay_out(state: Queues, layout: EmptyQueues, first_seat: int, end_seat: int) -> None:
    for index in range(first_seat * state.width, end_seat * state.width):
        place = index % state.width
        state.flows[index], state.queues[index] = layout.flows[place], layout.queues[place]
        state.flows[index].queue += index - place
        state.queues[index].endless_flow += index - place
