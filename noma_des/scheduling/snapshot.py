"""What a `Tti` keeps of the engine, so that a policy can ask about candidate sets and add to the log."""

import math
import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import check_record
from noma_des.link.error_targets import choose_target, is_allowed, refusal
from noma_des.link.grants import GRANT
from noma_des.link.rates import PHY
from noma_des.scheduling.allocation import LARGEST
from noma_des.scheduling.domains import RULES, USER
from noma_des.scheduling.policies import divisor
from noma_des.scheduling.scheduler import Scheduler
from noma_des.scheduling.score import score_set

LEGAL, NO_SUBBAND, NO_ROW, TWICE, NO_PRIORITY = range(5)
FAULTS = {
    NO_SUBBAND: "subband {subband}. Give a whole number from 0 to {last_subband}.",
    NO_ROW: "the set {members}. Give rows of tti.snr, from 0 to {last_row}, and not users' numbers.",
    TWICE: "the set {members}, which has a user twice. Give sets of one user in a call of their own.",
    NO_PRIORITY: "a priority of nan in the set {members}. Give a number (0 / 0 is not one).",
}
SETS = "rows of tti in shape (sets, members), such as [[0, 1], [0, 2]], with a call for each size of set"
SUBBANDS = "a whole number, or one for each set"
TARGETS = "one number, or one for each row of tti"
PRIORITIES = "one number for each row of tti"
_PROPORTIONAL_FAIR = np.zeros(0)  # in place of the caller's priorities


class Snapshot:
    """A copy of the domain that was packed last. Until it is asked, its structs are cheap bytes."""

    def __init__(self, scheduler: Scheduler, number: int, count: int) -> None:
        workspace = scheduler.workspace
        self.users, self.snr = workspace.packed[:count].tobytes(), workspace.sinr[:, :count].T.copy()
        self._rules, self._phy = workspace.rules[number : number + 1].tobytes(), workspace.phy.tobytes()
        self._boost, self._max_users = workspace.boost[:count].copy(), scheduler.max_users
        self._has_beams = bool(scheduler.beams)
        # Weakly, so that a Tti that is kept does not keep its whole run in memory.
        self._tti, self._cell, self._scheduler = scheduler.tti, number, weakref.ref(scheduler)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scheduler": None}

    def evaluate(self, subband: Any, sets: Any, priorities: Any) -> tuple[Floats, Floats]:
        if self._has_beams:
            raise InputError(
                "called evaluate, which does not work with [antennas]: a set's rates depend on the other "
                "beams. Estimate them from tti.snr."
            )
        sets = _checked("sets", list(sets) if isinstance(sets, Iterator) else sets, np.int64, SETS)
        if sets.shape == (0,):
            sets = sets.reshape(0, 0)
        if sets.ndim != 2:
            raise InputError(f"gave evaluate sets in shape {sets.shape}. Give {SETS}.")
        if sets.shape[1] > self._max_users:
            cure = f"Keep to max_users_per_subband, {self._max_users}."
            raise InputError(f"gave evaluate sets of {sets.shape[1]} users. {cure}")
        subbands = _checked("subband", subband, np.int64, SUBBANDS)
        if subbands.shape not in ((), sets.shape[:1]):
            raise InputError(f"gave evaluate subbands in shape {subbands.shape}. Give {SUBBANDS}.")
        if priorities is None:
            priorities = _PROPORTIONAL_FAIR
        elif (priorities := _checked("priorities", priorities, float, PRIORITIES)).shape != self._boost.shape:
            raise InputError(f"gave evaluate priorities in shape {priorities.shape}. Give {PRIORITIES}.")
        shares, rates_bps, subbands = np.zeros(sets.shape), np.zeros(sets.shape), subbands.reshape(-1)
        fault, at = _evaluate(*self._unpacked, self._boost, subbands, sets, priorities, shares, rates_bps)
        if fault != LEGAL:
            last_row, last_subband = np.subtract(self.snr.shape, 1)
            what = FAULTS[fault].format(
                subband=subbands[at % len(subbands)],
                members=sets[at].tolist(),
                last_subband=last_subband,
                last_row=last_row,
            )
            raise InputError(f"gave evaluate {what}")
        return shares, rates_bps

    def choose_targets(self, error_rates: Any) -> None:
        scheduler, (_, phy, users, *_) = self._open("chose targets", "Choose them"), self._unpacked
        if scheduler.slice_number and scheduler.scenario.has_guarantees:
            raise InputError(
                "called choose_targets, but guaranteed rates are served before a class is asked. Choose the "
                "targets in a plan, which runs first."
            )
        rates = _checked("error_rates", error_rates, float, TARGETS, "choose_targets")
        if rates.shape not in ((), users.shape):
            raise InputError(f"gave choose_targets error_rates in shape {rates.shape}. Give {TARGETS}.")
        feedback, seats, rates = scheduler.inputs[2], users["seat"], np.broadcast_to(rates, users.shape)
        for user, rate in zip(users, rates, strict=True):
            if not is_allowed(phy[0], feedback.corrections[user["seat"]], rate):
                raise refusal(phy[0], user["number"], rate)
        for seat, rate in zip(seats, rates, strict=True):
            choose_target(feedback, seat, rate)
        self._boost, scheduler.targets_given_tti[seats] = feedback.boost[seats], self._tti

    def record(self, name: str, fields: dict[str, Any]) -> None:
        scheduler = self._open("recorded", "Record")
        place = {"time_s": self._tti * scheduler.scenario.tti_ns / 1e9, "tti": self._tti, "cell": self._cell}
        check_record(fields, place)
        scheduler.recorder.emit("record", name=str(name), **place, fields=fields)

    def _open(self, did: str, do: str) -> Scheduler:
        """Its scheduler, while its TTI is still to be played."""
        scheduler = self._scheduler and self._scheduler()
        if not (scheduler and scheduler.is_open and scheduler.tti == self._tti):
            raise InputError(
                f"{did} on TTI {self._tti} after it was played, or on a copy. {do} on the present tti."
            )
        return scheduler

    @cached_property
    def _unpacked(self) -> tuple[Structs, Structs, Structs, Structs, Floats]:
        parts = (self._rules, RULES), (self._phy, PHY), (self.users, USER)
        rules, phy, users = (np.frombuffer(bytearray(data), kind) for data, kind in parts)
        return rules, phy, users, np.zeros(1, GRANT), self.snr.T.copy()


def _checked(name: str, given: Any, kind: type, cure: str, method: str = "evaluate") -> Any:
    """A copy that a kernel can trust to be contiguous and of this `kind`."""
    try:
        values = np.asarray(given)
        if values.dtype.kind in ("biuf" if kind is float else "iu") or not values.size:
            return values.astype(kind, order="C")
    except ValueError:  # they are ragged
        pass
    raise InputError(f"gave {method} {name}={given!r:.80}. Give {cure}.")


@kernel
def _evaluate(
    rules: Structs,
    phy: Structs,
    users: Structs,
    scratch: Structs,
    sinr: Floats,
    boost: Floats,
    subbands: Integers,
    sets: Integers,
    priorities: Floats,
    shares: Floats,
    rates_bps: Floats,
) -> tuple[int, int]:
    """Fill in `shares` and `rates_bps`, which start at 0. Returns LEGAL or one of FAULTS, and its set."""
    grant, size = scratch[0], sets.shape[1]
    everyone = (1 << size) - 1
    for at in range(len(sets)):
        subband = subbands[at if len(subbands) > 1 else 0]
        if not 0 <= subband < len(sinr):
            return NO_SUBBAND, at
        for member in range(size):
            row = sets[at, member]
            if not 0 <= row < len(users):
                return NO_ROW, at
            for other in range(member):
                if sets[at, other] == row:
                    return TWICE, at
            user = users[row]
            priority = (
                priorities[row] if len(priorities) else 1 / divisor(user.average_bps, user.bandwidth_hz)
            )
            if math.isnan(priority):
                return NO_PRIORITY, at
            user.priority = max(-LARGEST, min(priority, LARGEST))
            user.rank = user.priority if len(priorities) else 0.0
        # The optimal split scores no set that does better without a member. Its best part stands in.
        highest = -math.inf
        for part in range(everyone, 0, -1):
            _name_members(sets[at], part, grant)
            score_set(rules[0], phy[0], users, sinr[subband], boost, grant)
            if grant.score > highest:
                highest = grant.score
                _in_callers_order(grant, sets[at], shares[at], rates_bps[at])
                if part == everyone:
                    break
    return LEGAL, 0


@inline
def _name_members(rows: Integers, mask: int, grant: Struct) -> None:
    grant.count = 0
    for member in range(len(rows)):
        if mask >> member & 1:
            grant.users[grant.count] = rows[member]
            grant.count += 1


@inline
def _in_callers_order(grant: Struct, rows: Integers, shares: Floats, rates_bps: Floats) -> None:
    for member in range(len(rows)):
        shares[member] = rates_bps[member] = 0.0
        for place in range(grant.count):
            if grant.users[place] == rows[member]:
                shares[member], rates_bps[member] = grant.shares[place], grant.rates_bps[place]
