"""`@queue_manager`, and the checks that need no compiler."""

import dis
import functools
import inspect
import itertools
import keyword
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, overload

from noma_des.core.errors import InputError, suggest
from noma_des.traffic.queues.managed import MOST_NUMBERS, ORDERS, PACKET_SHOWN, QUEUE_SHOWN

Function = Callable[..., Any]
When = Literal["leaves", "arrives"]
Order = Literal["fifo", "fair", "dual"]

PACKET_FIELDS = PACKET_SHOWN.names or ()
QUEUE_FIELDS = (QUEUE_SHOWN.names or ())[:-1]
KEPT_NAMES = QUEUE_FIELDS[:5]  # a memory may take the place of any other field
SHORTEST_PERIOD_S = 1e-5


class QueueManager:
    """A function of one packet and its queue, with what it remembers and when it is called."""

    def __init__(self, function: Any, memory: Any, update: Any, every_s: Any, when: Any, order: Any) -> None:
        self.function = _plain(function, "packet, queue")
        functools.update_wrapper(self, self.function)
        self.update = None if update is None else _plain(update, "queue")
        self.memory, self.every_s, self.when, self.order = _checked_memory(memory), every_s, when, order
        if (update is None) != (every_s is None):
            raise InputError("gave @queue_manager only one of update and every_s. Give both, or neither.")
        if update and not (isinstance(every_s, Real) and SHORTEST_PERIOD_S <= float(every_s) <= 1e6):
            cure = f"Give a time in seconds, from {SHORTEST_PERIOD_S:g} on."
            raise InputError(f"gave @queue_manager every_s={every_s!r}. {cure}")
        for key, value, choices in (
            ("when", when, ("leaves", "arrives")),
            ("order", order or "fifo", ORDERS),
        ):
            if value not in choices:
                raise InputError(f"gave @queue_manager {key}={value!r}. {suggest(str(value), choices)}")

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)

    def check_fields(self) -> None:
        """Find a misspelt field even on a path that is seldom taken, and name its line."""
        of_queue = (*QUEUE_FIELDS, *self.memory), self.memory
        _check_fields(self.function, 0, PACKET_FIELDS, ("may_mark",))
        _check_fields(self.function, 1, *of_queue)
        if self.update:
            _check_fields(self.update, 0, *of_queue)


class Management(NamedTuple):
    """How one queue is ordered and managed. The `parameters` are those of both of its manager's functions."""

    table: str  # the buffer's place in the scenario
    order: str
    manager: QueueManager | None
    parameters: dict[str, Any]
    compiled: bool


def _plain(function: Any, arguments: str) -> Function:
    function = getattr(function, "py_func", function)  # it is compiled in our own way
    if (
        not inspect.isfunction(function)
        or inspect.isgeneratorfunction(function)
        or function.__code__.co_argcount <= arguments.count(",")
        or function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    ):
        raise InputError(
            f"gave @queue_manager {getattr(function, '__name__', function)!r}. Give a plain function that "
            f"takes ({arguments}), and then its parameters, each by name."
        )
    return function


def _checked_memory(memory: Any) -> tuple[str, ...]:
    if not isinstance(memory, list | tuple) or len(memory) > MOST_NUMBERS:
        raise InputError(
            f'gave @queue_manager memory={memory!r}. Give a list of up to {MOST_NUMBERS} names: memory=["p"].'
        )
    for nth, name in enumerate(memory):
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name.startswith("_") or name in (*KEPT_NAMES, *memory[:nth]):
            cure = "Choose a Python name that starts with a letter, and that `queue` does not have yet."
            raise InputError(f"gave @queue_manager a memory called {name!r}. {cure}")
    return tuple(memory)


@functools.lru_cache(maxsize=256)
def _check_fields(function: Function, nth: int, known: tuple[str, ...], settable: tuple[str, ...]) -> None:
    argument = function.__code__.co_varnames[nth]
    for step in _attributes(function, argument):
        line = step.positions and step.positions.lineno
        place = f"{function.__name__!r} ({function.__code__.co_filename}, line {line})"
        if step.argval not in known:
            raise InputError(
                f"{place} uses {argument}.{step.argval}, which is neither a field nor a memory. "
                f"{suggest(step.argval, known)} A queue's memory is declared by memory=[...]."
            )
        if step.opname == "STORE_ATTR" and step.argval not in settable:
            raise InputError(
                f"{place} sets {argument}.{step.argval}. Only the packet's may_mark and the queue's memory "
                "can be set."
            )


def _attributes(function: Function, argument: str) -> Iterator[dis.Instruction]:
    """The steps that read or set an attribute of this argument."""
    for step, following in itertools.pairwise(dis.get_instructions(function)):
        if step.opcode in dis.haslocal and following.opname in ("LOAD_ATTR", "STORE_ATTR"):
            last = step.argval[-1] if isinstance(step.argval, tuple) else step.argval
            if last == argument:
                yield following


@overload
def queue_manager(function: Function, /) -> QueueManager: ...
@overload
def queue_manager(
    *,
    memory: Sequence[str] = ...,
    update: Function | None = ...,
    every_s: float | None = ...,
    when: When = ...,
    order: Order | None = ...,
) -> Callable[[Function], QueueManager]: ...
def queue_manager(
    function: Function | None = None,
    /,
    *,
    memory: Sequence[str] = (),
    update: Function | None = None,
    every_s: float | None = None,
    when: When = "leaves",
    order: Order | None = None,
) -> Any:
    """Make a queue manager of `function(packet, queue, **parameters)`.

    It returns the chance of a congestion signal, which marks the packet if that can be marked and else drops
    it. It is asked once about each packet: just before its first bit is sent, or with `when="arrives"` as it
    comes. `memory` names numbers that `queue` then has, which start at 0. `update(queue, **parameters)` runs
    once in `every_s`. The parameters of both are keys of `buffer.manager`. A manager that needs one `order`
    of service can bring it along.
    """
    options = memory, update, every_s, when, order
    return (
        QueueManager(function, *options)
        if function is not None
        else lambda each: QueueManager(each, *options)
    )
