"""What a priority function is told."""

import collections
import functools
from typing import Any, NamedTuple

from noma_des.compiled.kernel import Struct, inline

MEMORY_SIZE = 8  # how many numbers a policy can remember about a user


class User(NamedTuple):
    """What a priority function is told of one user. In a `Tti`, each field is an array."""

    number: int
    average_bps: float  # the paper's T
    granted_bps: float  # the paper's R: so far in this TTI
    target_bps: float  # the service rate, or else b times the last TTI's mean rate
    service_rate_bps: float  # 0 without one
    queued_bytes: float  # unsent at the TTI's start
    head_of_line_delay_s: float
    delay_budget_s: float  # infinite for a user who is not real-time
    mean_snr: float  # linear, as reported, over all subbands
    # These six are the same for every user of a cell.
    mean_lateness: float  # mean of delay / budget, over the real-time users who have data
    first_tti: bool  # the first-TTI rule applies
    targets_met: bool  # no candidate is below its target
    subband_hz: float
    bandwidth_hz: float
    tti_s: float
    delivered_bps: float  # to this user, in the last TTI


# The part of the scheduler's record of a user that policies draw on.
VIEWED_FIELDS = [*User.__annotations__.items(), ("remembered", float, MEMORY_SIZE)]


@inline
def view(user: Struct) -> User:
    return User(
        user["number"],
        user["average_bps"],
        user["granted_bps"],
        user["target_bps"],
        user["service_rate_bps"],
        user["queued_bytes"],
        user["head_of_line_delay_s"],
        user["delay_budget_s"],
        user["mean_snr"],
        user["mean_lateness"],
        user["first_tti"],
        user["targets_met"],
        user["subband_hz"],
        user["bandwidth_hz"],
        user["tti_s"],
        user["delivered_bps"],
    )


@functools.cache
def user_with(memory: tuple[str, ...]) -> Any:
    """The type of `user` for a policy that remembers these numbers: `User`, with a field for each."""
    return collections.namedtuple("User", User._fields + memory) if memory else User
