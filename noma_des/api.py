"""One whole run, from Python."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from noma_des.core import limits
from noma_des.core.errors import InputError
from noma_des.eventlog.recorders import Recorder
from noma_des.run import Run
from noma_des.scenario import ScenarioSource, load_scenario
from noma_des.simulation.arguments import UserProcess
from noma_des.simulation.base_stations import Progress
from noma_des.simulation.simulation import Simulation


def simulate(
    scenario: ScenarioSource = None,
    out: str | os.PathLike[str] | None = None,
    *,
    processes: Sequence[UserProcess] = (),
    progress: Progress | None = None,
) -> Run:
    """Run a scenario once, and return its `Run`.

    Args:
        scenario: a `Scenario`, a dict or the path of a TOML file. None is the paper's cell.
        out: a new or empty folder for the log. None keeps the results in memory.
        processes: SimPy processes, each a generator `def name(env, cell)`, that change things in mid-run.
        progress: a function that is called now and then with the TTIs done, and their total.
    """
    return Simulation(scenario, out, processes).run(progress).result()


def channel_snr(scenario: ScenarioSource = None) -> NDArray[np.float64]:
    """The scenario's true, linear SINR, in shape (TTIs, users, subbands): what `channel.replay` takes.

    It covers the users who stay for the whole run. In a network it depends on what the neighbours send, and
    so on the policy and the traffic.
    """
    loaded = load_scenario(scenario)
    if loaded.antennas:
        raise InputError(
            f"{loaded.origin}: antennas: channel_snr does not work with them, since a user's SINR depends on "
            "its beam. Set log.grants, and see the sinr_db of run.blocks."
        )
    ttis, users, subbands = shape = loaded.ttis, loaded.user_count, loaded.cell.subbands
    if ttis * users * subbands > limits.CHANNEL_VALUES:
        raise InputError(
            f"{loaded.origin}: duration_s: TTIs x users x subbands is over the limit of "
            f"{limits.CHANNEL_VALUES:,} for one array. Shorten it."
        )
    simulation, snr = Simulation(loaded, Recorder()), np.empty(shape)
    for tti in range(ttis):
        simulation.step()
        snr[tti] = simulation._downlink.sinr[:users, :subbands]
    return snr
