"""Running a priority function, with its memory and its plan."""

import ctypes
import dis
import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numba.extending import register_jitable

from noma_des.compiled.callback import Callback, Door, interruptible
from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, call_address, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.blame import blaming, name_of
from noma_des.core.seats import Demand
from noma_des.link.error_targets import CORRECTION, choose_target, is_allowed, refusal
from noma_des.link.grants import Feedback, Grants
from noma_des.radio.channel import MIN_SINR
from noma_des.scenario import Scenario
from noma_des.scenario.plugins import parameters_of
from noma_des.scheduling.allocation import LARGEST, LARGEST_IN_PAIR, NO_FAULT
from noma_des.scheduling.domains import RULES, USER, Workspace, list_members, pack
from noma_des.scheduling.scheduler import Allocator, Scheduler
from noma_des.scheduling.views import MEMORY_SIZE, Cell, User, user_view

if TYPE_CHECKING:
    from noma_des.scheduling.policy import PriorityPolicy

PLAN, TARGET, STEPS = range(MEMORY_SIZE, MEMORY_SIZE + 3)  # those of `_prepare` after the memory's updates
NUMBERS = "a number, or a pair of numbers, on every path"
FAILED = "failed. Set scheduler.compiled = false to find where."
RETURNED = "returned something. Put its results in the users' memory, and return nothing."


@lasting
class Steps(NamedTuple):
    """What `_prepare` runs, and what a plan is told of the link. Times are by TTI of the TDD period."""

    addresses: Integers  # of each memory's function and of the plan, or 0
    airtime: Floats
    repeat_ttis: Integers


def _steps_of(scenario: Scenario) -> Steps:
    link, frame = scenario.link, scenario.link.frame
    repeat_ttis = frame.repeat_ttis(link.repeat_lags) if link.harq_retransmissions else [0]
    return Steps(np.zeros(PLAN + 1, np.int64), np.array(frame.shares, float), np.array(repeat_ttis))


class ByPriority(Allocator):
    """The search asks the function about each user, again and again as the subbands are handed out."""

    def __init__(self, scheduler: Scheduler, policy: "PriorityPolicy", parameters: dict[str, Any]) -> None:
        self._scheduler, workspace = scheduler, scheduler.workspace
        compiled = scheduler.scenario.scheduler.compiled
        workspace.rules["ignores_grants"] = compiled and ignores_grants(policy.function)
        packed, memory, who = workspace.packed, tuple(policy.memory), f"policy {name_of(policy)!r}"
        self._memory, self._who = memory, who
        of_user = Door("_".join(memory), user_view(memory), _take_priority, NUMBERS)

        def user_at(address: int) -> Struct:
            return packed[(address - packed.ctypes.data) // USER.itemsize]

        def callback(who: str, function: Any, door: Door, example: Any, find: Any) -> Callback:
            own = {each.name: parameters[each.name] for each in parameters_of(function, 1)}
            return Callback(who, function, own, door, example, find, compiled)

        self._priority = Callback(
            who, policy.function, parameters, of_user, lambda: packed[0], user_at, compiled
        )
        self._told = _steps_of(scheduler.scenario)
        self._steps = {
            step: callback(f"memory {name!r} of {who}", update, of_user, lambda: packed[0], user_at)
            for step, (name, update) in enumerate(policy.memory.items())
            if update
        }
        if policy.plan:
            seen = self._planned = workspace._replace(
                packed=packed.view(_named(USER, memory, _USER_FIELDS)).view(np.recarray),
                phy=workspace.phy.view(np.recarray),
                rules=workspace.rules.view(_named(RULES, policy.cell_memory, _CELL_FIELDS)).view(np.recarray),
            )
            door = Door(
                "_".join(["plan", *memory, "", *policy.cell_memory]), _show_cell, _take_nothing, "nothing"
            )
            self._steps[PLAN] = callback(
                f"the plan of {who}",
                policy.plan,
                door,
                lambda: (0, 0, seen, self._told, np.zeros(0, CORRECTION)),
                lambda address: self._passed_to_plan(ctypes.c_int64.from_address(address).value),
            )
        for step, function in self._steps.items():
            self._told.addresses[step] = function.address
        self._search: Callable[..., int] = scheduler.search
        self._prepare: Callable[..., int] = _prepare
        if not compiled:
            self._search, self._prepare = (
                functools.partial(interruptible, each) for each in (self._search, _prepare)
            )

    def prepare(self) -> None:
        if not self._steps:
            return
        scheduler = self._scheduler
        fault = self._prepare(self._told, scheduler.tti, scheduler.workspace, *scheduler.inputs)
        if fault == NO_FAULT:
            return
        index, step = divmod(fault, STEPS)
        if step < PLAN:
            self._blame(
                self._steps[step], index, "Return its next value: one number that is not NaN (0 / 0 is)."
            )
        if step == TARGET:
            user = scheduler.workspace.packed[index]
            with blaming(f"TTI {scheduler.tti}: the plan of {self._who}"):
                raise refusal(scheduler.workspace.phy[0], user["number"], user["target_error_rate"])
        with blaming(f"TTI {scheduler.tti}"):
            passed = self._passed_to_plan(index)
            raise self._steps[PLAN].fault(passed, lambda result: FAILED if result is None else RETURNED)

    def _passed_to_plan(self, number: int) -> list[Any]:
        return [
            (number, self._scheduler.tti, self._planned, self._told, self._scheduler.inputs[2].corrections)
        ]

    def allocate(self) -> None:
        if (lane := self._search(self._priority.address)) != NO_FAULT:
            cure = "Return a number that is not NaN (0 / 0 is), or a priority of at least 0 with a weight."
            self._blame(self._priority, lane, cure)

    def _blame(self, callback: Callback, lane: int, cure: str) -> None:
        user = self._scheduler.workspace.packed[lane]
        told = "user {number}, whose average_bps is {average_bps:g} and granted_bps {granted_bps:g}"
        remembered = zip(self._memory, user["remembered"], strict=False)
        whom = told.format_map(user) + "".join(f", with {name} at {value:g}" for name, value in remembered)
        with blaming(f"TTI {self._scheduler.tti}"):
            raise callback.fault(user, lambda result: f"returned {result} for {whom}. {cure}")


@kernel
def _prepare(
    told: Steps,
    tti: int,
    workspace: Workspace,
    seats: Structs,
    demand: Demand,
    feedback: Feedback,
    grants: Grants,
) -> int:
    """Update everyone's memory by the functions at these addresses, and then make each domain's PLAN.

    Returns NO_FAULT, or the failed step plus STEPS times the lane of its user, or its domain.
    """
    steps = told.addresses
    list_members(workspace, seats, demand, feedback, True)
    for number in range(len(workspace.rules)):
        users = pack(workspace, number, demand, feedback, grants.sets).users
        for user in users:
            for step in range(MEMORY_SIZE):
                if steps[step]:
                    if call_address(steps[step], user) or user.weight:
                        return int(user.lane * STEPS + step)
                    user.remembered[step] = user.priority
        if steps[PLAN]:
            _hide_idle_channels(users, workspace.sinr)
            if call_address(steps[PLAN], (number, tti, workspace, told, feedback.corrections)):
                return number * STEPS + PLAN
        for user in users:
            if not is_allowed(workspace.phy[0], feedback.corrections[user.seat], user.target_error_rate):
                return int(user.lane * STEPS + TARGET)
            choose_target(feedback, user.seat, user.target_error_rate)
            for step in range(MEMORY_SIZE):
                workspace.users[user.seat].remembered[step] = user.remembered[step]
    return NO_FAULT


@inline
def _hide_idle_channels(users: Structs, sinr: Floats) -> None:
    """They are not worked out in every TTI, which saves a quarter of the time in a cell of XR users."""
    for user in users:
        if not user.queued_bytes:
            user.mean_snr = MIN_SINR
            for subband in range(len(sinr)):
                sinr[subband, user.lane] = MIN_SINR


@inline
def _take_priority(user: Struct, result: Any) -> bool:
    if isinstance(result, tuple):
        priority, weight = result
        priority, weight, largest = float(priority), float(weight), LARGEST_IN_PAIR
    else:
        priority, weight, largest = float(result), 0.0, LARGEST
    user["priority"] = max(-largest, min(priority, largest))
    user["weight"] = max(-largest, min(weight, largest))
    return bool(priority == priority and weight == weight and (priority >= 0 or weight == 0))


@inline
def _take_nothing(passed: Any, result: Any) -> bool:
    return result is None


def _show_cell(passed: Any) -> Cell:
    number, tti, workspace, told, corrections = passed[0]
    count = workspace.rules[number]["_count"]
    return Cell(
        number,
        workspace.packed[:count],
        workspace.rules[number],
        workspace.sinr[:, :count].T,
        workspace.phy[0]["has_block_errors"],
        workspace.phy[0]["has_per_block_targets"],
        told.repeat_ttis[tti % len(told.repeat_ttis)],
        (workspace.phy, workspace.boost, corrections, told.airtime, tti),
    )


# It is inlined early, since numba cannot return a tuple that holds a struct.
register_jitable(inline="always", no_cfunc_wrapper=True)(_show_cell)
_FIELDS: Any = USER.fields
# A row is signed, unlike a lane, so that users can subtract from it.
_USER_FIELDS = {name: _FIELDS[name] for name in User._fields} | {"row": (np.int32, _FIELDS["lane"][1])}
# These are for `rate_alone_bps`.
_USER_FIELDS |= {name: _FIELDS[name] for name in ("fixed_bits_per_hz", "needed_sinr", "rank_gain")}
_USER_FIELDS["_seat"] = _FIELDS["seat"]  # no memory can have such a name
_CELL_FIELDS = {"_count": cast(Any, RULES.fields)["packed_users"]}


def _named(struct: Any, memory: tuple[str, ...], fields: dict[str, Any]) -> Any:
    """The struct as a plan sees it: only these `fields`, as types and offsets, and one for each memory."""
    first = struct.fields["remembered"][1]
    layout: dict[str, Any] = fields | {name: (float, first + 8 * n) for n, name in enumerate(memory)}
    names = sorted(layout, key=lambda name: layout[name][1])  # or no compiled helper could be given one
    formats, offsets = ([layout[name][part] for name in names] for part in (0, 1))
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": struct.itemsize})


@functools.lru_cache(maxsize=256)
def ignores_grants(function: Callable[..., Any]) -> bool:
    """Whether it uses `user` only to read fields that no grant changes, so that one answer a TTI will do."""
    code = function.__code__
    if not code.co_argcount or code.co_varnames[0] in code.co_cellvars:
        return False
    outside = [function.__globals__.get(name) for name in code.co_names]
    outside += [cell.cell_contents for cell in function.__closure__ or ()]
    if "random" in code.co_names or any(hasattr(each, "py_func") for each in outside):
        return False  # it, or a compiled helper, may draw a new number each time
    user = code.co_varnames[0]
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        if step.opcode in dis.haslocal:
            *others, last = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            field = following.argval if following.opname == "LOAD_ATTR" else "_"
            is_steady = field not in ("granted_bps", "targets_met", *dir(tuple)) and not field.startswith("_")
            if user in others or (last == user and not is_steady):
                return False
    return True
