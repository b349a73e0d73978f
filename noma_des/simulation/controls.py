"""The handles through which users' own processes look at a run and change it."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import Recorder
from noma_des.radio.mobility import MAX_SPEED_KMH
from noma_des.scenario import Scenario
from noma_des.simulation.direction import Direction
from noma_des.simulation.motion import Motion, Mover


@dataclass(eq=False)
class Controls:
    """What a process is given as `cell`."""

    _env: Environment
    _scenario: Scenario
    _motion: Motion
    _direction_of_group: Sequence[Direction]
    _recorder: Recorder

    @cached_property
    def users(self) -> tuple["UserControls", ...]:
        """By number, those who stay for the whole run."""
        groups = zip(self._scenario.users, self._direction_of_group, strict=True)
        directions = [direction for group, direction in groups for _ in range(group.staying)]
        return tuple(UserControls(self, *each) for each in enumerate(directions))


class UserControls:
    """One user, while the run goes. The next TTI sees any change.

    Its rates and its queue are the downlink's, unless all its flows go up.
    """

    __slots__ = ("_cell", "_direction", "_number")  # so that a misspelt setting is an error

    def __init__(self, cell: Controls, number: int, direction: Direction) -> None:
        self._cell, self._number, self._direction = cell, number, direction

    @property
    def position_m(self) -> tuple[float, float]:
        position = self._cell._motion.place(self._mover)
        return position.real, position.imag

    @property
    def average_bps(self) -> float:
        return float(self._direction.scheduler.users["average_bps"][self._number])

    @property
    def queued_bytes(self) -> int:
        """During the latest TTI."""
        return int(self._direction.buffers.queued_bytes[self._number])

    @property
    def speed_kmh(self) -> float | None:
        """None while a trace sets the pace."""
        return self._mover.speed_kmh

    @speed_kmh.setter
    def speed_kmh(self, value: float) -> None:
        if self.speed_kmh is None:
            raise InputError("set the speed of a user who follows a trace. Give it another mobility model.")
        self._mover.change_speed(self._change("speed_kmh", value, MAX_SPEED_KMH))

    @property
    def target_rate_bps(self) -> float | None:
        """Its service rate, or None."""
        return float(self._direction.scheduler.users["service_rate_bps"][self._number]) or None

    @target_rate_bps.setter
    def target_rate_bps(self, value: float | None) -> None:
        rate_bps = self._change("target_rate_bps", 0 if value is None else value, 1e15)
        self._direction.scheduler.users["service_rate_bps"][self._number] = rate_bps

    @property
    def _mover(self) -> Mover:
        if not self._cell._motion.movers:
            raise InputError(
                "used a position or a speed, but a replayed channel has none. Remove channel.replay."
            )
        return self._cell._motion.movers[self._number]

    def _change(self, key: str, value: Any, most: float) -> float:
        if not (isinstance(value, numbers.Real) and 0 <= float(value) <= most):
            raise InputError(f"set {key} to {value!r}. Give a number from 0 to {most:g}.")
        (self._direction.scheduler.recorder if key == "target_rate_bps" else self._cell._recorder).emit(
            "change", time_s=self._cell._env.now, user=self._number, key=key, value=float(value)
        )
        return float(value)
