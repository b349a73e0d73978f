"""What policies are told: a priority function of a `User`, a plan of a `Cell`, and a class of a `Tti`."""

import collections
import functools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from numpy.typing import ArrayLike

from noma_des.compiled.kernel import Flags, Floats, inline
from noma_des.core.errors import InputError
from noma_des.link.error_targets import boost_for
from noma_des.link.fixed_rates import expected_efficiency

if TYPE_CHECKING:
    from noma_des.scheduling.snapshot import Snapshot

MEMORY_SIZE = 8  # how many numbers a policy can remember about a user, and about a cell


class User(NamedTuple):
    """What a priority function is told of one user. In a `Tti`, each field is an array."""

    number: int
    average_bps: float  # the paper's T, over real time
    granted_bps: float  # the paper's R: so far in this TTI
    target_bps: float  # for this TTI: from the service rate, or else b times the last TTI's mean rate
    service_rate_bps: float  # a mean over real time; 0 without one
    queued_bytes: float  # unsent at the TTI's start, whether or not it can be served
    head_of_line_delay_s: float
    delay_budget_s: float  # infinite for a user who is not real-time
    mean_snr: float  # linear, as reported, over all subbands
    # These six are the same for every user of a cell.
    mean_lateness: float  # mean of delay / budget, over the real-time users who compete
    first_tti: bool  # the first-TTI rule applies
    targets_met: bool  # no candidate is below its target
    subband_hz: float
    bandwidth_hz: float
    tti_s: float
    delivered_bps: float  # to this user, in the last TTI
    # A field with a default came later than policies' memories, so a memory of its name takes its place.
    urgent_bytes: float = math.inf  # to be sent until all that waits of its most urgent flow is out
    can_be_served: bool = True  # it has data, and nothing bars it in this TTI
    group: int = 0  # its index in the scenario's `users`
    max_subbands: float = math.inf  # in the uplink: as many as its device has the power for in this TTI
    frame_bytes: float = math.inf  # `urgent_bytes`, less that flow's later frames
    target_error_rate: float = 0.1  # the BLER target of its block in this TTI, which a plan may set


class Cell(NamedTuple):
    """What a policy's plan is told of one cell, before each TTI."""

    number: int
    users: Any  # each has the fields of `User`, its `row` here and in `snr`, and the policy's memory
    memory: Any  # the policy's `cell_memory`
    snr: Floats  # linear, as reported: (user, subband)
    has_block_errors: bool
    has_per_block_targets: bool  # the plan may set each user's `target_error_rate`
    repeat_ttis: int  # from this TTI to the first that could repeat its blocks; 0 without HARQ
    link: Any  # not public

    def rate_alone_bps(self, user: Any) -> float:
        """The rate that one of `users` would be granted in this TTI with the whole band to itself.

        That is at the `target_error_rate` which it has now.
        """
        phy, boost, total = self.link[0][0], self.link[1][user.row], 0.0
        if self.has_per_block_targets:
            boost = boost_for(self.link[2][user["_seat"]], user["target_error_rate"])
        for sinr in self.snr[user.row]:
            total += expected_efficiency(phy, user, boost * sinr)
        total *= user["rank_gain"]
        return float(total * phy["subband_hz"] * min(user["max_subbands"] / self.snr.shape[1], 1.0))

    def airtime_ttis(self, ttis: float) -> float:
        """How much of so many TTIs, from this one on, its direction has under the TDD pattern."""
        shares, tti = self.link[3], self.link[4]
        periods, rest = divmod(max(np.floor(ttis), 0.0), len(shares))
        total = periods * shares.sum()
        for later in range(int(rest) if rest < len(shares) else 0):
            total += shares[(tti + later) % len(shares)]
        return float(total if ttis < math.inf else ttis)


def _compile_method(method: Any) -> None:
    """On the most general type, so that a field of that name in any other tuple comes first."""

    def compiled(self: Any, argument: Any) -> Any:
        return method if getattr(self, "instance_class", None) is Cell else None

    overload_method(types.BaseTuple, method.__name__, strict=False)(compiled)


_compile_method(Cell.rate_alone_bps)
_compile_method(Cell.airtime_ttis)


@dataclass(frozen=True)
class Tti:
    """What a class policy's `allocate` is told of one cell, and what `Simulation.observe` returns.

    Its arrays are copies, which the policy may change.
    """

    number: int
    snr: Floats  # linear, as reported: (user, subband)
    users: User  # as a priority function sees them, but each field is an array over the users
    has_data: Flags  # by user: that can be sent in this TTI
    free: Flags  # by subband: not taken by a retransmission
    max_users_per_subband: int
    rng: np.random.Generator
    free_power: float  # the most that all shares may add up to: `subbands`, less the retransmissions' power
    _snapshot: "Snapshot | None" = field(default=None, kw_only=True, repr=False, compare=False)

    def evaluate(
        self, subband: ArrayLike, sets: Any, priorities: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """The power shares and the rates in bit/s that the engine would grant to each of `sets`.

        `sets` are rows of this `Tti`, in shape (sets, members). Both results have that shape and order.
        `subband` is one for all sets, or one for each. The "optimal" split goes by `priorities`, one for each
        row, which by default are proportional fair's. Changes to this `Tti`'s arrays have no effect here.
        """
        snapshot = self._engine("evaluate")
        if len(self.snr) != len(snapshot.snr):
            raise InputError("called evaluate on a Tti whose rows were replaced. Call it on the original.")
        return snapshot.evaluate(subband, sets, priorities)

    def choose_targets(self, error_rates: ArrayLike) -> None:
        """Set the BLER target of each row's block in this TTI, or one for all. `evaluate` goes by it."""
        self._engine("choose_targets").choose_targets(error_rates)

    def record(self, name: str, /, **fields: Any) -> None:
        """Add a row to `run.records(name)`, before this TTI is played."""
        self._engine("record").record(name, fields)

    def _engine(self, method: str) -> "Snapshot":
        if self._snapshot is None:
            raise InputError(
                f"called {method} on a Tti that no simulation made. Take one from Simulation.observe()."
            )
        return self._snapshot


@functools.cache
def user_view(memory: tuple[str, ...] = ()) -> Any:
    """An `inline` function from the scheduler's struct of a user to a `User` with a field for each memory."""
    later = [name for name in User._field_defaults if name not in memory]
    fields = {name: f"user[{name!r}]" for name in User._fields if name not in User._field_defaults}
    fields |= {name: f"user['remembered'][{n}]" for n, name in enumerate(memory)}
    fields |= {name: f"user[{name!r}]" for name in later}
    kind = collections.namedtuple("User", fields) if memory else User
    # numba takes a field's name only as a literal, so the function has to be written out.
    return inline(
        eval(f"lambda user: User({', '.join(fields.values())})", {"User": kind, "__name__": __name__})
    )
