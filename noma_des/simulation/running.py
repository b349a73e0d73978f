"""Running one scenario into an event log."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from simpy.events import Process

from noma_des.assembly.plan import plan
from noma_des.assembly.provenance import log_start
from noma_des.compiled.kernel import Floats
from noma_des.core import limits
from noma_des.core.blame import blaming, name_of
from noma_des.core.environment import Environment, Steps
from noma_des.core.errors import InputError
from noma_des.eventlog.writing import EventLog
from noma_des.scenario import Scenario
from noma_des.simulation.cell import Cell, start_channel

UserProcess = Callable[[Environment, Cell], Steps]
Progress = Callable[[int, int], None]


def run_into_log(
    scenario: Scenario, folder: Path | None, processes: Sequence[UserProcess], progress: Progress | None
) -> EventLog:
    if folder is None and scenario.ttis * scenario.user_count > limits.RATES_IN_MEMORY:
        raise InputError(
            f"{scenario._origin}: duration_s: TTIs x users is over the limit of {limits.RATES_IN_MEMORY:,} "
            "for a run in memory. Shorten it, or give it a folder."
        )
    _check_processes(processes)
    the_plan, env, log = plan(scenario), Environment(), EventLog()
    with blaming(scenario._origin):
        cell = Cell(env, the_plan, log)  # before the folder is made, so that a mistake leaves none behind
    for process in processes:
        env.process(process(env, cell))
    with log.opened(folder), blaming(scenario._origin):
        log_start(log, the_plan, [name_of(process) for process in processes])
        env.run(Process(env, cell._station.run(scenario.ttis, progress)))
        log.emit("end", ttis=scenario.ttis)
    return log


def _check_processes(processes: Any) -> None:
    if not isinstance(processes, Sequence) or not all(
        inspect.isgeneratorfunction(process) and _takes_two(process) for process in processes
    ):
        raise InputError("processes: give a list of generator functions that each take (env, cell).")


def _takes_two(process: UserProcess) -> bool:
    try:
        inspect.signature(process).bind("env", "cell")
    except TypeError:
        return False
    return True


def record_channel(scenario: Scenario) -> Floats:
    shape = scenario.ttis, scenario.user_count, scenario.cell.subbands
    if np.prod(shape, dtype=float) > limits.CHANNEL_VALUES:
        raise InputError(
            f"{scenario._origin}: duration_s: TTIs x users x subbands is over the limit of "
            f"{limits.CHANNEL_VALUES:,} for one array. Shorten it."
        )
    env, snr, the_plan = Environment(), np.empty(shape), plan(scenario)

    def record() -> Steps:
        channel, _ = start_channel(env, the_plan)
        for tti in range(scenario.ttis):
            yield env.last_after(scenario.tti_ns if tti else 0)
            snr[tti] = channel.at(env.now_ns)[:, : scenario.user_count].T

    with blaming(scenario._origin):
        env.run(Process(env, record()))
    return snr
