"""One cell, wired together, and the handles through which users' own processes change it."""

import numbers
from typing import Any

from noma_des.assembly.plan import Plan
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.eventlog.writing import EventLog
from noma_des.radio.channel import ModelChannel, ReplayedChannel
from noma_des.radio.mobility import MAX_SPEED_KMH
from noma_des.simulation.base_station import BaseStation
from noma_des.simulation.motion import Mover, start_movers
from noma_des.simulation.traffic import start_traffic


def start_channel(env: Environment, plan: Plan) -> tuple[ModelChannel | ReplayedChannel, list[Mover]]:
    if plan.scenario.channel.replay is not None:
        return ReplayedChannel(plan.scenario), []
    channel = ModelChannel(plan.scenario)
    return channel, start_movers(env, plan, channel.tracks)


class Cell:
    """What a process is given. `users[n]` is user n."""

    def __init__(self, env: Environment, plan: Plan, log: EventLog) -> None:
        self._env, self._log = env, log
        channel, self._movers = start_channel(env, plan)
        self._station = BaseStation(env, plan, channel, log)
        start_traffic(env, plan, self._station.buffers, log)
        self.users = tuple(CellUser(self, number) for number in range(plan.scenario.user_count))


class CellUser:
    """One user, while the run goes. The next TTI sees any change."""

    __slots__ = ("_cell", "_number")  # so that a misspelt setting is an error

    def __init__(self, cell: Cell, number: int) -> None:
        self._cell, self._number = cell, number

    @property
    def position_m(self) -> tuple[float, float]:
        position = self._mover.position
        return position.real, position.imag

    @property
    def average_bps(self) -> float:
        return float(self._cell._station.scheduler.users["average_bps"][self._number])

    @property
    def queued_bytes(self) -> int:
        """During the latest TTI."""
        return int(self._cell._station.buffers.queued_bytes[self._number])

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
        return float(self._cell._station.scheduler.users["service_rate_bps"][self._number]) or None

    @target_rate_bps.setter
    def target_rate_bps(self, value: float | None) -> None:
        rate_bps = self._change("target_rate_bps", 0 if value is None else value, 1e15)
        self._cell._station.scheduler.users["service_rate_bps"][self._number] = rate_bps

    @property
    def _mover(self) -> Mover:
        if not self._cell._movers:
            raise InputError(
                "used a position or a speed, but a replayed channel has none. Remove channel.replay."
            )
        return self._cell._movers[self._number]

    def _change(self, key: str, value: Any, most: float) -> float:
        if not (isinstance(value, numbers.Real) and 0 <= float(value) <= most):
            raise InputError(f"set {key} to {value!r}. Give a number from 0 to {most:g}.")
        self._cell._log.emit(
            "change", time_s=self._cell._env.now, user=self._number, key=key, value=float(value)
        )
        return float(value)
