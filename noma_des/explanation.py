"""Why a set of users won a subband."""

import copy
import os
from pathlib import Path

import numpy as np
import pandas as pd

from noma_des.core.blame import blaming
from noma_des.core.errors import InputError
from noma_des.run import Run, load_run
from noma_des.scenario import Scenario, load_scenario
from noma_des.scenario.paths import code_of, move_paths
from noma_des.simulation.inspection import inspect_decision


def explain(
    run: Run | str | os.PathLike[str],
    tti: int,
    subband: int,
    *,
    cell: int = 0,
    top: int = 10,
    run_code: bool = False,
) -> pd.DataFrame:
    """A table of the best sets for one subband in one TTI, best first, from running the scenario again.

    Args:
        run: a `Run`, or its folder.
        tti: the TTI's number, from 0.
        subband: the subband's number, from 0.
        cell: in a network, the cell whose subband it is.
        top: how many sets to list.
        run_code: whether the Python files that a stored run names may be run. If not, such a run is refused.
    """
    run = run if isinstance(run, Run) else load_run(run)
    recording = run.recording
    with blaming(str(run.folder or "the run")):
        if recording.is_uplink:
            raise InputError(
                "explain lists the downlink's sets only. See run.uplink.grants for the uplink's."
            )
        if "antennas" in run.scenario:
            raise InputError("explain does not work with [antennas]. See run.grants for each beam's users.")
        for name, value, end in (
            ("tti", tti, len(recording.rate_bps)),
            ("cell", cell, recording.start["cells"]),
            ("subband", subband, run.scenario["cell"]["subbands"]),
        ):
            if not isinstance(value, int | np.integer) or not 0 <= value < end:
                raise InputError(f"has no {name} {value}. Give a whole number from 0 to {end - 1}.")
        if top < 1:
            raise InputError(f"top is {top}. Ask for at least 1 candidate.")
        scenario = run.simulated or _stored_scenario(run, run_code)
        decision = inspect_decision(scenario, int(tti), int(cell), int(subband), top)
        seats = recording.users["seat"]
        is_same = (decision.users < len(seats)).all() and np.allclose(
            decision.delivered_bps,
            recording.rate_bps[tti, seats[decision.users]],
            rtol=1e-5,  # fading is in float32
        )
        if recording.events["change"] or recording.events["steered"] or not is_same:
            raise InputError(
                "cannot be run again to the same rates: a process or step() changed it in mid-run, or its "
                "files or noma_des have changed since. Run the scenario again by itself, and explain that."
            )
    return pd.DataFrame(decision.candidates)


def _stored_scenario(run: Run, run_code: bool) -> Scenario:
    settings = copy.deepcopy(run.scenario)
    move_paths(settings, lambda path: (run.folder or Path()) / path)
    scenario = load_scenario(settings)
    if (code := code_of(settings)) and not run_code:
        raise InputError(
            f"explaining it would run {code[0]}. If you trust that, add --run-code (run_code=True)."
        )
    return scenario
