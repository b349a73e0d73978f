"""Why a set of users won a subband."""

import copy
import os
from pathlib import Path

import numpy as np
import pandas as pd

from noma_des.analysis.run import Run, load_run
from noma_des.core.blame import blaming
from noma_des.core.errors import InputError
from noma_des.scenario import Scenario, load_scenario
from noma_des.scenario.paths import move_paths, split_reference
from noma_des.simulation.inspection import inspect_decision


def explain(
    run: Run | str | os.PathLike[str], tti: int, subband: int, *, top: int = 10, run_code: bool = False
) -> pd.DataFrame:
    """The best candidates for one subband in one TTI, best first, found by running the scenario again.

    A stored run that names Python files is refused unless `run_code` allows them to run.
    """
    run = run if isinstance(run, Run) else load_run(run)
    with blaming(str(run.folder or "the run")):
        for name, value, end in (
            ("tti", tti, len(run.rates)),
            ("subband", subband, run.scenario["cell"]["subbands"]),
        ):
            if not isinstance(value, int | np.integer) or not 0 <= value < end:
                raise InputError(f"has no {name} {value}. Give a whole number from 0 to {end - 1}.")
        if top < 1:
            raise InputError(f"top is {top}. Ask for at least 1 candidate.")
        scenario = run._simulated or _stored_scenario(run, run_code)
        decision = inspect_decision(scenario, int(tti), int(subband), top)
        if run._log.events["change"] or not np.allclose(
            decision.delivered_bps, run.rates.iloc[tti], rtol=1e-9
        ):
            raise InputError(
                "cannot be run again to the same rates: a process changed it in mid-run, or its files or "
                "noma_des have changed since. Run the scenario again, without processes, and explain that."
            )
    return pd.DataFrame(decision.candidates)


def _stored_scenario(run: Run, run_code: bool) -> Scenario:
    settings = copy.deepcopy(run.scenario)
    move_paths(settings, lambda path: (run.folder or Path()) / path)
    scenario = load_scenario(settings)
    models = [scenario.scheduler.policy, *(group.traffic.model for group in scenario.users)]
    if (code := [model for model in models if split_reference(model)]) and not run_code:
        raise InputError(
            f"explaining it would run {code[0]}. If you trust that, add --run-code (run_code=True)."
        )
    return scenario
