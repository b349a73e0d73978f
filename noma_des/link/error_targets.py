"""A BLER target for each block: the correction to a user's SINR at which its blocks fail at a chosen rate.

The log-odds of a failure are taken to be linear in the correction in dB. So for a target p,

    correction = offset - slope x (logit(usual) - logit(p))

The outer loop learns the offset, which holds the user's usual target, and the slope.
"""

import math

import numpy as np

from noma_des.compiled.kernel import Struct, inline
from noma_des.core.errors import InputError
from noma_des.link.grants import Feedback

HIGHEST_ERROR_RATE = 0.5

# What the outer loop keeps of one user.
CORRECTION = np.dtype(
    [
        ("usual_error_rate", "f8"),  # its group's target, or the link's
        ("error_rate", "f8"),  # the target of this TTI's block
        ("offset_db", "f8"),
        ("offset", "f8"),  # the same, linear
        ("slope_db", "f8"),
        ("least_boost", "f8"),  # in this TTI: no target takes a user below the lowest rate
    ],
    align=True,
)


@inline
def caution(correction: Struct, error_rate: float) -> float:
    """How far a target's log-odds lie below those of the usual one."""
    usual = correction["usual_error_rate"]
    return 0.0 if error_rate == usual else math.log(usual / (1 - usual) * (1 - error_rate) / error_rate)


@inline
def wanted_boost(correction: Struct, error_rate: float) -> float:
    """The linear correction for a target, were there no floor."""
    below = caution(correction, error_rate)
    return float(correction["offset"] * (10 ** (-correction["slope_db"] * below / 10) if below else 1.0))


@inline
def boost_for(correction: Struct, error_rate: float) -> float:
    return float(max(wanted_boost(correction, error_rate), correction["least_boost"]))


@inline
def is_allowed(phy: Struct, correction: Struct, error_rate: float) -> bool:
    is_in_range = 0 < error_rate <= HIGHEST_ERROR_RATE
    return bool(error_rate == correction["error_rate"] or (phy["has_per_block_targets"] and is_in_range))


@inline
def choose_target(feedback: Feedback, seat: int, error_rate: float) -> None:
    """For a seat's block of this TTI, before any rate is worked out."""
    own = feedback.corrections[seat]
    if error_rate != own["error_rate"]:
        own["error_rate"], feedback.boost[seat] = error_rate, boost_for(own, error_rate)


def refusal(phy: Struct, user: int, error_rate: float) -> InputError:
    cure = f"Give one above 0, and at most {HIGHEST_ERROR_RATE:g}."
    if not phy["has_per_block_targets"]:
        cure = 'For that, set link.per_block_targets and link.outer_loop, as link.preset = "nr" does.'
    return InputError(f"gave user {user} a target_error_rate of {error_rate:g}. {cure}")
