"""A policy's memory: numbers that it keeps for each user, and updates before every TTI."""

import math

from noma_des.compiled.kernel import Integers, Structs, call_address, kernel
from noma_des.core.seats import Demand
from noma_des.link.grants import Feedback, Grants
from noma_des.scheduling.allocation import NO_FAULT
from noma_des.scheduling.packing import list_members, pack
from noma_des.scheduling.state import Workspace
from noma_des.scheduling.views import MEMORY_SIZE


@kernel
def remember(
    updates: Integers,
    workspace: Workspace,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> int:
    """Call the function at each of the addresses `updates` for every user, and keep the results by seat.

    Returns NO_FAULT, or `lane * MEMORY_SIZE + place` for a user and a function that gave no number.
    """
    list_members(workspace, seats, demand, feedback, True)
    for cell in range(len(workspace.rules)):
        for user in workspace.packed[: pack(workspace, cell, demand, feedback, grants.sets)]:
            for place, update in enumerate(updates):
                call_address(update, user)
                if math.isnan(user.priority) or user.weight:
                    return int(user.lane * MEMORY_SIZE + place)
                user.remembered[place] = workspace.users[user.seat].remembered[place] = user.priority
    return NO_FAULT
