"""What a run asks of its channel: each user's SINR on each subband, at any instant."""

from typing import Any, Protocol

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline
from noma_des.compiled.lanes import Lanes, larger, smaller
from noma_des.scenario import Scenario

# Within these, products of two SINRs fit in float32. The lower one gives a rate of exactly 0.
MIN_SINR, MAX_SINR = 1e-18, 1e18

# The straight line that a user has been on since `since_ns`.
TRACK = np.dtype(
    [("since_ns", "i8"), ("position_m", "c16"), ("velocity_m_per_s", "c16"), ("travelled_m", "f8")],
    align=True,
)


class Channel(Protocol):
    """SINRs are linear, in shape (seat, padded subbands). The next TTI may overwrite them."""

    @property
    def mean_sinr(self) -> Floats:
        """By seat, without fast fading, as of the latest `update`. In a network it is that at full load."""

    def join(self, seats: slice, group: int, first_member: int) -> None:
        """Set these seats up, whose tracks are known, and give each the cell that serves it."""

    def update(self, now_ns: int, seats: Structs, wanted: Flags) -> Floats:
        """Move on to a TTI. Returns the SINR that the `wanted` seats measure before the cells decide."""

    def sinr(self, power: Floats) -> Floats:
        """Their true SINR in this TTI, given what each cell sends: `Grants.power`."""

    def places(self, seats: Integers) -> dict[str, Floats]:
        """`x_m`, `y_m` and the linear `mean_snr` of these wanted seats; empty if they have no positions."""


def fading_purpose(scenario: Scenario) -> str:
    """The name of its random stream. Under TDD both directions share a band, and so its fading."""
    return "fading" if "U" in scenario.link.tdd_pattern else scenario.purpose("fading")


@inline
def whereabouts(track: Struct, now_ns: int) -> tuple[Any, Any]:
    """A user's place, and the metres that it has travelled. From Python it takes many tracks at once."""
    moved_m = track["velocity_m_per_s"] * ((now_ns - track["since_ns"]) / 1e9)
    return track["position_m"] + moved_m, track["travelled_m"] + np.sqrt(moved_m.real**2 + moved_m.imag**2)


@inline
def within_range(sinr: Lanes) -> Lanes:
    return smaller(larger(sinr, MIN_SINR), MAX_SINR)
