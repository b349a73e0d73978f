"""One run, from Python."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noma_des.analysis.run import Run, load_run
from noma_des.scenario import ScenarioSource, load_scenario
from noma_des.simulation.running import Progress, UserProcess, record_channel, run_into_log


def simulate(
    scenario: ScenarioSource = None,
    out: str | os.PathLike[str] | None = None,
    *,
    processes: Sequence[UserProcess] = (),
    progress: Progress | None = None,
) -> Run:
    """Run a scenario: a Scenario, a dict or the path of a TOML file.

    `out` is a new or empty folder for the log; None keeps the log in memory. Each of `processes` is a SimPy
    process, `def name(env, cell)`, that can change things in mid-run. `progress(done, total)` is
    told of the TTIs.
    """
    loaded = load_scenario(scenario)
    log = run_into_log(loaded, None if out is None else Path(out), processes, progress)
    run = Run(log.file.getvalue()) if isinstance(log.file, io.BytesIO) else load_run(Path(out or ""))
    run._simulated = loaded
    return run


def channel_snr(scenario: ScenarioSource = None) -> NDArray[np.float64]:
    """The scenario's true, linear SINR, in shape (TTIs, users, subbands): what `channel.replay` takes."""
    return record_channel(load_scenario(scenario))
