"""SimPy's environment, on an integer clock that users see in seconds."""

import inspect
import math
import numbers
from collections.abc import Generator
from heapq import heappush
from typing import Any

import simpy
from simpy.events import NORMAL, Event, EventPriority, Process

from noma_des.core.blame import STANDSTILL, Guard, Pace, RaisedError
from noma_des.core.clock import NS_PER_S, to_ns
from noma_des.core.errors import InputError

Steps = Generator[Event, Any, Any]
LAST = EventPriority(2)  # after everything else that happens at its instant: SimPy's URGENT and NORMAL
STUCK = f"{STANDSTILL} Make it yield a wait that is longer than 0."
REAL = float, int, numbers.Real  # the first two are far quicker to check


class Environment(simpy.Environment):
    """All of SimPy's times are in seconds. A fault in a `process` is reported with its line."""

    def __init__(self) -> None:
        super().__init__()
        self._new_processes = Pace()

    @property
    def now(self) -> float:
        return self._now / NS_PER_S

    @property
    def now_ns(self) -> int:
        return self._now  # type: ignore[return-value]

    def peek(self) -> float:
        return super().peek() / NS_PER_S

    def run(self, until: Any = None) -> Any:
        if self.active_process:
            raise InputError("called env.run, but the run is under way. Yield env.timeout(seconds) instead.")
        return super().run(until)

    def schedule(self, event: Event, priority: EventPriority = NORMAL, delay: Any = 0) -> None:
        """Every event of SimPy's, and of users' own classes, enters the queue here."""
        if isinstance(event._value, KeyboardInterrupt):
            # SimPy would pass it on as a process's failure, and let others run on a half-changed state.
            raise event._value
        if delay and not (isinstance(delay, REAL) and 0 <= float(delay) < math.inf):
            raise _bad_wait(delay)
        heappush(self._queue, (self._now + (to_ns(delay) if delay else 0), priority, next(self._eid), event))

    def timeout(self, delay: Any = 0, value: Any = None) -> simpy.Timeout:
        if not isinstance(delay, REAL) or float(delay) < 0:
            raise _bad_wait(delay)
        return simpy.Timeout(self, float(delay), value)

    def process(self, generator: Steps) -> Process:
        if not inspect.isgenerator(generator):
            raise InputError(f"started {generator!r}. Call a generator function: env.process(name(...)).")
        if self._new_processes.is_stuck(self.now_ns):
            raise InputError(STUCK)
        watched: Any = self.watch(generator, "process")
        watched.__name__ = generator.__name__  # which is the process's `name`
        return Process(self, watched)

    def after_ns(self, delay_ns: int, value: Any = None, priority: EventPriority = NORMAL) -> Event:
        """A timeout for the simulator's own processes, exact however long it is."""
        event = Event(self)
        event._ok, event._value = True, value  # as Timeout does
        heappush(self._queue, (self._now + delay_ns, priority, next(self._eid), event))
        return event

    def skip_ns(self, delay_ns: int) -> bool:
        """Let so much time pass at once, if nothing else happens by then. That saves a process an event."""
        if self._queue and self._queue[0][0] <= self._now + delay_ns:
            return False
        self._now += delay_ns
        return True

    def run_up_to(self, event: Event) -> None:
        """Process all that comes before `event`, which must be in the queue."""
        while self._queue[0][-1] is not event:
            self.step()

    def watch(self, steps: Any, kind: str) -> Steps:
        """`steps`, run so that its faults name it and the line."""
        guard, resume, answer, pace = Guard(f"{kind} {steps.__name__!r}", steps), steps.send, None, Pace()
        while True:
            with guard:
                try:
                    event = resume(answer)
                except StopIteration as stop:
                    return stop.value
            if fault := STUCK if pace.is_stuck(self.now_ns) else self._fault_of(event):
                raise guard.fault(fault, steps)
            try:
                resume, answer = steps.send, (yield event)
            except Exception as error:  # an interrupt, or the failure of what it waited for
                resume, answer = steps.throw, error
                while isinstance(answer, RaisedError):  # it may catch what the other's code raised
                    answer = answer.__cause__

    def _fault_of(self, event: Any) -> str | None:
        if not isinstance(event, Event) or event.env is not self:
            return f"yielded {event!r}. Yield an event of this env, such as env.timeout(0.1)."
        return None


def _bad_wait(delay: Any) -> InputError:
    return InputError(f"waited for {delay!r}. Wait for a finite number of seconds, 0 or more.")
