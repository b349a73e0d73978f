"""SimPy's environment, on an integer clock that users see in seconds."""

import math
import numbers
from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import Event, EventPriority, Process, Timeout

from noma_des import limits
from noma_des.clock import NS_PER_S, to_ns
from noma_des.errors import InputError, WriteError
from noma_des.plugins import raised_by

Steps = Generator[Event, Any, Any]
LAST = EventPriority(2)  # after SimPy's URGENT and NORMAL


class Environment(simpy.Environment):
    """`now` and `timeout` are in seconds. A fault in a `process` is reported with its line."""

    @property
    def now(self) -> float:
        return self._now / NS_PER_S

    @property
    def now_ns(self) -> int:
        return self._now  # type: ignore[return-value]

    def timeout(self, delay: Any = 0, value: Any = None) -> Timeout:
        if not isinstance(delay, numbers.Real) or not 0 <= float(delay) < math.inf:
            raise InputError(f"waited for {delay!r}. Wait for a finite number of seconds, 0 or more.")
        return Timeout(self, to_ns(float(delay)), value)

    def process(self, generator: Steps) -> Process:
        return Process(self, self.watch(generator, "process"))

    def last_after(self, delay_ns: int) -> Event:
        """A timeout that fires after everything else that happens at its instant."""
        event = Event(self)
        event._ok, event._value = True, None  # as Timeout does
        self.schedule(event, LAST, delay_ns)
        return event

    def watch(self, steps: Any, kind: str) -> Steps:
        """`steps`, run so that its faults name it and the line."""
        who, file = f"{kind} {steps.__name__!r}", steps.gi_code.co_filename
        resume, answer = steps.send, None
        count, since_ns = 0, self.now_ns
        while True:
            try:
                event = resume(answer)
            except StopIteration as stop:
                return stop.value
            except WriteError:
                raise
            except Exception as error:
                raise raised_by(who, file, error) from error
            count, since_ns = (
                (count + 1, since_ns) if self.now_ns - since_ns < 1_000_000 else (0, self.now_ns)
            )
            if not isinstance(event, Event):
                raise fault_at(
                    who, steps, f"yielded {event!r}. Yield a SimPy event, such as env.timeout(0.1)."
                )
            if count > limits.STEPS_AT_ONE_INSTANT:
                raise fault_at(who, steps, "never lets time advance. Make it wait for longer than 0.")
            try:
                resume, answer = steps.send, (yield event)
            except Exception as error:  # an interrupt, or the failure of what it waited for
                resume, answer = steps.throw, error


def fault_at(who: str, generator: Any, what: str) -> InputError:
    """An error at the line where `generator` is paused."""
    while getattr(getattr(generator, "gi_yieldfrom", None), "gi_frame", None):
        generator = generator.gi_yieldfrom
    frame = getattr(generator, "gi_frame", None)
    place = f" ({frame.f_code.co_filename}, line {frame.f_lineno})" if frame else ""
    return InputError(f"{who}{place} {what}")
