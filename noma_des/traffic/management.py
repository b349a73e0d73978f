"""Compiling the managers of a run, handing them to its queues, and saying why one failed."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from noma_des.compiled.callback import Callback, Door, interruptible
from noma_des.compiled.kernel import Struct, Structs, address_of, inline
from noma_des.core.blame import blaming, name_of
from noma_des.core.clock import NEVER_NS, to_ns
from noma_des.core.errors import InputError
from noma_des.core.sources import text_digest
from noma_des.core.streams import stream
from noma_des.eventlog import CODEL, MANAGER
from noma_des.scenario import Scenario
from noma_des.scenario.plugins import parameters_of
from noma_des.traffic.ledger import Ledger
from noma_des.traffic.queues.declaration import Management, QueueManager
from noma_des.traffic.queues.managed import ASKED, MANAGED, MOST_NUMBERS, ORDERS, PACKET_SHOWN, QUEUE_SHOWN
from noma_des.traffic.queues.managers import codel
from noma_des.traffic.queues.managing import arrive, prepare_head, tick
from noma_des.traffic.queues.orders import bytes_until_out
from noma_des.traffic.queues.state import EmptyQueues

A_CHANCE = "a chance, which is one number, on every path"
SWITCH = "compiled = false in the manager's table"
_FORMATS = {float: "f8", int: "i8", bool: "?"}


class Managers:
    """It completes each group's `layouts`, by the `managements` of its flows."""

    def __init__(
        self,
        scenario: Scenario,
        ledger: Ledger,
        layouts: Sequence[EmptyQueues],
        managements: Sequence[Sequence[Management | None]],
    ) -> None:
        self._managed, self._width = np.zeros(len(ledger.users), MANAGED), ledger.state.width
        ledger.state = ledger.state._replace(managed=self._managed)
        self._ledger, self._scenario, self._failed = ledger, scenario, self._managed["failed_address"]
        self._empty = np.zeros((len(layouts), self._width), MANAGED)
        self._calls: dict[tuple[int, int, int], tuple[Management, Callback, Any]] = {}
        self._groups = np.zeros(scenario.seats, np.int64)
        self._are_compiled = all(each.compiled for own in managements for each in own if each)
        for group, (layout, own) in enumerate(zip(layouts, managements, strict=True)):
            for index, queue in enumerate(scenario.users[group].queues):
                if management := own[queue.flows[0]]:
                    with blaming(f"{management.table}.manager"):
                        self._lay_out(group, index, layout.queues[index], management, len(queue.flows))

    def join(self, seats: slice, group: int, first_member: int, now_ns: int) -> None:
        own, scenario = self._managed.reshape(-1, self._width)[seats], self._scenario
        own[:], self._groups[seats] = self._empty[group], group
        own["update_ns"] = np.where(own["update"], now_ns + own["every_ns"], NEVER_NS)
        for member, queues in enumerate(own, first_member):
            rng = stream(scenario.seed, scenario.drop, scenario.purpose("queues"), group, member)
            queues["random"] = rng.bit_generator.random_raw(self._width)

    def vacate(self, queues: range) -> None:
        self._ledger.state.queues["tick"][queues] = 0

    def watching(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        """A kernel that asks managers, made to raise what one of them has done wrong."""
        run = kernel if self._are_compiled else functools.partial(interruptible, kernel)

        def watched(*arguments: Any) -> Any:
            result = run(*arguments)
            if self._failed[0]:
                self._blame(self._failed.item(0), self._managed["failed_line"].item(0))
            return result

        return watched

    def _blame(self, address: int, flow: int) -> None:
        index = self._ledger.state.flows["queue"].item(flow)
        key = self._groups.item(index // self._width), index % self._width, address
        management, callback, view = self._calls[key]
        self._managed["asked"]["queue"]["memory"][index] = self._managed["line"]["memory"][flow]
        asked = _Fields(self._managed["asked"].view(view)[index])
        told = f"for user {self._ledger.users[flow]}, with {asked.queue}"
        is_update = address == self._managed["update"][index]

        def complaint(result: Any) -> str:
            if is_update and result is not None:
                return f"returned {result!r} {told}. Put its results in the memory, and return nothing."
            if is_update or (isinstance(result, int | float) and result == result):
                return f"failed {told}. Set {SWITCH} to find where."
            return f"returned {result!r} {told}. Return a chance: one number that is not NaN."

        with blaming(f"{management.table}.manager: at {asked.queue.now_s:g} s"):
            raise callback.fault(asked, complaint)

    def _lay_out(self, group: int, index: int, queue: Struct, management: Management, flows: int) -> None:
        own, manager, state = self._empty[group, index], management.manager, self._ledger.state
        is_fifo = management.order == "fifo"
        own["order"] = ORDERS.index(management.order)
        queue["drops_oldest"] &= management.order != "fair"
        # Plain CoDel keeps the ties of a plain queue, and so its released results.
        own["breaks_ties"] = flows > 1 and not (manager is codel and is_fifo)
        queue["prepare_head"] = address_of(prepare_head, state, 0, 0, 0.0)
        if not is_fifo:
            queue["bytes_until_out"] = address_of(bytes_until_out, state, 0)
        if manager:
            queue["tick"] = address_of(tick, state, 0, 0)
            own["memory_size"], own["every_ns"] = len(manager.memory), to_ns(manager.every_s or 0)
            own["outcome"] = CODEL if manager.function is codel.function else MANAGER
            self._connect(group, index, management, manager)
        if own["breaks_ties"] or own["ask_on_arrival"] or own["update"] or not is_fifo:
            queue["arrive"] = address_of(arrive, state, 0, 0)

    def _connect(self, group: int, index: int, management: Management, manager: QueueManager) -> None:
        """Parameters that are all plain numbers are read as it runs, so that a sweep compiles it once."""
        parameters, who = management.parameters, f"manager {name_of(manager)!r}"
        are_read = len(parameters) <= MOST_NUMBERS and all(map(_is_plain, parameters.values()))
        formats = tuple(_FORMATS[type(value)] for value in parameters.values()) if are_read else ()
        view, code = _view(manager.memory, formats), text_digest((manager.memory, formats))[:12]
        for nth, value in enumerate(parameters.values() if are_read else ()):
            self._empty["asked"][group].view(view)[f"parameter_{nth}"][index] = value

        find = functools.partial(_asked_at, self._managed["asked"].view(view))

        def connect(key: str, who: str, function: Any, shown: list[str], take: Any, result: str) -> None:
            names = [each.name for each in parameters_of(function, len(shown))]
            shown += [f"parameter_{[*parameters].index(name)}" for name in names if are_read]
            name = f"{text_digest(shown)[:12]}_{code}"
            door = Door(name, _show(*shown), take, result, SWITCH, spreads=True, error_model="python")
            constants = {name: parameters[name] for name in names if not are_read}
            example = np.zeros(1, view)
            callback = Callback(who, function, constants, door, lambda: example[0], find, management.compiled)
            self._empty[key][group, index] = callback.address
            self._calls[group, index, callback.address] = management, callback, view

        key = "ask_on_arrival" if manager.when == "arrives" else "ask_on_leaving"
        connect(key, who, manager.function, ["packet", "queue"], _take_chance, A_CHANCE)
        if manager.update:
            connect("update", f"the update of {who}", manager.update, ["queue"], _take_nothing, "nothing")


class _Fields:
    """A struct as plain Python sees it: with Python's own numbers, which refuse to be divided by zero."""

    _struct: Struct

    def __init__(self, struct: Struct) -> None:
        vars(self)["_struct"] = struct

    def __getattr__(self, name: str) -> Any:
        value = self._struct[self._known(name)]
        return _Fields(value) if value.dtype.names else value.item()

    def __setattr__(self, name: str, value: float) -> None:
        if math.isnan(value) and name != "chance":
            raise InputError(f"set {name} to NaN. Keep the memory to numbers.")
        self._struct[self._known(name)] = value

    def __repr__(self) -> str:
        return ", ".join(f"{name} = {getattr(self, name):g}" for name in self._struct.dtype.names)

    def _known(self, name: str) -> str:
        if name not in self._struct.dtype.names:
            raise AttributeError(f"{name!r} is neither a field nor a memory")
        return name


def _asked_at(asked: Structs, address: int) -> _Fields:
    return _Fields(asked[(address - asked.ctypes.data) // MANAGED.itemsize])


def _is_plain(value: Any) -> bool:
    return type(value) in _FORMATS and not (type(value) is int and abs(value) >= 2**63)


@functools.cache
def _view(memory: tuple[str, ...], formats: tuple[str, ...]) -> Any:
    """ASKED as a manager sees it, with a field for each memory and each parameter."""
    queue = _spelt_out(QUEUE_SHOWN, "memory", dict.fromkeys(memory, "f8"))
    parameters = {f"parameter_{nth}": each for nth, each in enumerate(formats)}
    return _spelt_out(ASKED, "parameters", parameters, packet=PACKET_SHOWN, queue=queue)


def _spelt_out(struct: Any, array: str, formats: dict[str, str], **retyped: Any) -> Any:
    layout = {name: (retyped.get(name, kind), offset) for name, (kind, offset) in struct.fields.items()}
    first = layout.pop(array)[1]
    layout |= {name: (kind, first + 8 * nth) for nth, (name, kind) in enumerate(formats.items())}
    names = sorted(layout, key=lambda name: layout[name][1])
    kinds, offsets = ([layout[name][part] for name in names] for part in (0, 1))
    return np.dtype({"names": names, "formats": kinds, "offsets": offsets, "itemsize": struct.itemsize})


@functools.cache
def _show(*fields: str) -> Callable[[Any], Any]:
    """numba takes a field's name only as a literal, and cannot return a tuple that holds a struct."""
    show = eval(f"lambda asked: ({''.join(f'asked.{name}, ' for name in fields)})", {"__name__": __name__})
    return register_jitable(inline="always", no_cfunc_wrapper=True)(show)  # type: ignore[no-any-return]


@inline
def _take_chance(asked: Struct, result: Any) -> bool:
    if result is None:  # as it is of one that always raises, whose line is then found as any other
        return False
    asked.chance = result + 0.0
    return bool(asked.chance == asked.chance)


@inline
def _take_nothing(asked: Struct, result: Any) -> bool:
    return result is None
