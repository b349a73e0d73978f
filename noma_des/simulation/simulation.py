"""One run, which can be stepped a TTI at a time."""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpy.events import Process

from noma_des.assembly.plan import plan
from noma_des.assembly.provenance import record_start
from noma_des.core.blame import blaming, name_of
from noma_des.core.environment import Environment
from noma_des.core.errors import InputError
from noma_des.core.interrupts import watched
from noma_des.eventlog.recorders import ArrayRecorder, LogRecorder, Recorder, UplinkRecorder
from noma_des.run import NO_UPLINK, Run
from noma_des.scenario import Scenario, ScenarioSource, load_scenario
from noma_des.scheduling.views import Tti
from noma_des.scheduling.whole_tti import (
    decide_by_priorities,
    decide_by_shares,
    observe,
    without_planned_targets,
)
from noma_des.simulation.arguments import UserProcess, check_fits_in_memory, check_processes, checked_by_seat
from noma_des.simulation.arrivals import Arrivals
from noma_des.simulation.base_stations import BaseStations, Progress
from noma_des.simulation.channels import channel_of, uplink_channel_of
from noma_des.simulation.controls import Controls
from noma_des.simulation.direction import Direction, buffers_of
from noma_des.simulation.motion import Motion
from noma_des.simulation.placement import Placement
from noma_des.simulation.population import Population
from noma_des.simulation.traffic import Traffic
from noma_des.simulation.uplink import Uplink

Result = TypeVar("Result")


def _kind_of_downlink(scenario: Scenario) -> type[Direction]:
    if not scenario.antennas:
        return Direction
    from noma_des.simulation.beams import BeamDownlink  # which no other run waits for

    return BeamDownlink


class Simulation:
    """One run of a scenario, which you can step a TTI at a time.

    `scenario` is a Scenario, a dict or the path of a TOML file. `out` is a new or empty folder for the log;
    None keeps the results in memory. Each of `processes` is a SimPy process, `def name(env, cell)`, that can
    change things in mid-run. Use it in a `with` block to close the log of a run that you may not finish.
    """

    @watched
    def __init__(
        self,
        scenario: ScenarioSource = None,
        out: str | os.PathLike[str] | Recorder | None = None,
        processes: Sequence[UserProcess] = (),
    ) -> None:
        scenario = self.scenario = load_scenario(scenario)
        if out is None:
            check_fits_in_memory(scenario, "memory", "Shorten it, or give it a folder.")
        check_processes(processes)
        recorder = (
            ArrayRecorder() if out is None else out if isinstance(out, Recorder) else LogRecorder(Path(out))
        )
        self._recorder = recorder
        self._result: Run | None = None
        self._has_ended = self._is_closed = self._is_steered = False
        the_plan, env = plan(scenario, may_be_steered=True), Environment()
        scenario = self.scenario = the_plan.scenario
        with blaming(scenario.origin):
            population, motion = Population(env, scenario, recorder), Motion(env, the_plan)
            channel = channel_of(env, the_plan, motion.tracks, population, recorder)
            buffers = {"down": buffers_of(env, the_plan.downlink, recorder)}
            downlink = _kind_of_downlink(scenario)(
                the_plan.downlink, population, channel, recorder, buffers["down"]
            )
            directions = [downlink]
            if the_plan.uplink:
                of_uplink = UplinkRecorder(recorder)
                buffers["up"] = buffers_of(env, the_plan.uplink, of_uplink)
                own = uplink_channel_of(env, the_plan, motion.tracks, channel)
                directions.append(
                    Uplink(the_plan.uplink, population, own, of_uplink, buffers["up"], downlink)
                )
            traffic = Traffic(env, the_plan, population, buffers)
            parts = [part for each in directions for part in each.parts]
            population.seat_those_who_stay(scenario, [Placement(scenario, motion, channel), *parts, traffic])
            Arrivals(env, scenario, population, traffic, directions).start()
        self._env, self._population, self._directions = env, population, directions
        self._downlink = downlink  # which serves `explain` and `channel_snr`, and is not public
        self.stations = BaseStations(env, scenario, population, channel, directions, recorder)
        of_groups = [
            directions[all(flow.direction == "up" for flow in group.flows)] for group in the_plan.groups
        ]
        controls = Controls(env, scenario, motion, of_groups, recorder)
        for process in processes:
            env.process(process(env, controls))
        self._process = Process(env, self.stations.run())
        recorder.open()
        self._guarded(record_start, recorder, the_plan, population.seats["cell"], [*map(name_of, processes)])

    @property
    def done(self) -> bool:
        """Whether every TTI has been played."""
        return self.stations.tti == self.stations.ttis

    @property
    def users(self) -> NDArray[np.int64]:
        """The numbers of the users present in the next TTI, in the order of `step`'s arrays.

        Unless users arrive and leave, that is 0, 1, 2 and so on.
        """
        if not self.done:
            self._open()
        return self._population.all_seats["user"][self._population.is_taken]

    @property
    def uplink(self) -> "UplinkSteps":
        """To `observe` and `step` the uplink in the downlink's place, or to `decide` it as well."""
        if not self._directions[1:]:
            raise InputError(f"{self.scenario.origin}: {NO_UPLINK}")
        return UplinkSteps(self, self._directions[1])

    def observe(self, cell: int = 0) -> Tti:
        """What a class policy would be told of one cell in the next TTI. Looking changes no result."""
        return self._observe(self._downlink, cell)

    def _observe(self, direction: Direction, cell: int) -> Tti:
        if not isinstance(cell, int | np.integer) or not 0 <= cell < self.scenario.cells:
            raise InputError(
                f"there is no cell {cell!r}. Give a whole number from 0 to {self.scenario.cells - 1}."
            )
        self._open()
        return observe(direction.scheduler, int(cell))

    def step(
        self, shares: ArrayLike | None = None, *, priorities: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Play one TTI, and return the bit/s that it delivered to each of `users`.

        The scenario's policy decides, unless you give one of two things. `shares` are power shares in shape
        (users, subbands), as a class policy returns them. With `priorities`, one for each user, the built-in
        search gives each subband to the set with the highest sum of priority times rate.
        A decision that is refused changes nothing, so you can step again.
        """
        return self._step(self._downlink, shares, priorities)

    def _step(self, direction: Direction, shares: Any, priorities: Any) -> NDArray[np.float64]:
        self._open()
        is_taken = self._population.is_taken[: len(self._population.seats)]
        if shares is not None or priorities is not None:
            self._decide(direction, shares, priorities)
        self._guarded(self._env.step)
        if not self._process.is_alive:  # it has failed, which SimPy would raise only in the next step
            self._guarded(self._env.run, self._process)
        delivered_bps = direction.delivered_bps[is_taken]
        if self.done:
            self.run()
        return delivered_bps

    @watched
    def run(self, progress: Progress | None = None) -> Self:
        """Let the scenario's policy play the TTIs that are left. `progress(done, total)` is told of them."""
        if not self._has_ended:
            self.stations.progress, self.stations.runs_to_the_end = progress, True
            for direction in self._directions:
                self._guarded(direction.warn_of_decisions, not self.done)
            self._guarded(self._env.run, self._process)
            for direction in self._directions:
                self._guarded(direction.warn_of_waste)
            self._guarded(functools.partial(self._recorder.emit, "end", ttis=self.stations.ttis))
            self.close()
            self._has_ended = True
        return self

    @watched
    def result(self) -> Run:
        """The results, as `simulate` returns them, once the simulation is `done`."""
        if not self._has_ended:
            raise InputError(
                f"the simulation has played {self.stations.tti:,} of {self.stations.ttis:,} TTIs. Step until "
                "it is done, or call its run() to let the scenario's policy play the rest."
            )
        if self._result is None:
            if isinstance(self._recorder, ArrayRecorder):
                self._result = Run(self._recorder.recording, self.scenario)
            else:
                self._result = Run(self._recorder.folder or Path(), self.scenario)
        return self._result

    def close(self) -> None:
        """End the simulation where it stands. What it wrote to `out` can be opened with `load_run`."""
        if not self._is_closed:
            self._is_closed = True
            self._recorder.close()

    def __getstate__(self) -> None:
        raise TypeError(
            "a Simulation cannot be copied. Make a new one of its scenario, and repeat the steps."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        """Let time pass up to the next TTI's decision."""
        if self.done:
            raise InputError("the simulation is done. Take its result(), or make a new Simulation.")
        if self._is_closed or not self.stations.is_open:
            self._guarded(self._env.run_up_to, self.stations.wake)
            self._guarded(self.stations.open)

    def _decide(self, direction: Direction, shares: Any, priorities: Any) -> None:
        scheduler, is_taken = direction.scheduler, self._population.is_taken[: len(self._population.seats)]
        with blaming(f"step in TTI {self.stations.tti}"), without_planned_targets(scheduler):
            if direction.is_decided:
                raise InputError("its uplink has been decided already. Call step() to play it.")
            if priorities is None:
                subbands = self.scenario.cell.subbands
                decide_by_shares(scheduler, checked_by_seat("shares", shares, is_taken, subbands))
            elif shares is None:
                decide_by_priorities(scheduler, checked_by_seat("priorities", priorities, is_taken))
            else:
                raise InputError("got both shares and priorities. Give one of them.")
        direction.is_decided = True
        if not self._is_steered:
            self._guarded(functools.partial(self._recorder.emit, "steered", tti=self.stations.tti))
            self._is_steered = True

    def _guarded(self, action: Callable[..., Result], *arguments: Any) -> Result:
        """A failure leaves the run in the middle of something, so it ends there, with its log kept."""
        if self._is_closed:
            raise InputError("the simulation has failed or was closed. Make a new Simulation.")
        try:
            return action(*arguments)
        except BaseException:
            self.close()
            with blaming(self.scenario.origin):
                raise


class UplinkSteps:
    """A `Simulation`'s uplink. A share is of the power that its user has on a subband, so it is at most 1."""

    def __init__(self, simulation: Simulation, direction: Direction) -> None:
        self._simulation, self._direction = simulation, direction

    def observe(self, cell: int = 0) -> Tti:
        """As `Simulation.observe`, with only what the base station knows of the devices' queues."""
        return self._simulation._observe(self._direction, cell)

    def step(
        self, shares: ArrayLike | None = None, *, priorities: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Play one TTI of both directions, and return the bit/s that the uplink delivered from each user."""
        return self._simulation._step(self._direction, shares, priorities)

    def decide(self, shares: ArrayLike | None = None, *, priorities: ArrayLike | None = None) -> None:
        """Decide the next TTI's uplink without playing it, so that `Simulation.step` can decide the rest."""
        self._simulation._open()
        self._simulation._decide(self._direction, shares, priorities)
