"""Studies, from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from noma_des.scenario import ScenarioSource
from noma_des.studies import DEFAULT_DROPS, PAPERS_POLICIES, POLICY
from noma_des.studies.precision import Precision
from noma_des.studies.running import Progress, run_study


def sweep(
    scenario: ScenarioSource = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    drops: int = DEFAULT_DROPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    precision: Precision = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each combination of the values in `vary` on the same `drops`. Returns a row per point and drop.

    `out` is a folder that keeps each run, so that the same call does only what is missing. `jobs` processes
    share the work (default: one per core), or else a Dask `cluster`, given by its address or its client.
    `precision` adds drops until each point's 95% interval is within that share of its mean: a number for
    the throughput, or a dict by indicator. `progress(done, total)` is told of the runs that this call does.
    A run that fails is left out, with a warning.
    """
    study = run_study(
        scenario,
        {},
        {} if vary is None else vary,
        drops=drops,
        folder=None if out is None else Path(out),
        jobs=jobs,
        cluster=cluster,
        precision=precision,
        progress=progress,
    )
    for note in study.run_warnings:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return study.results


def compare(
    scenario: ScenarioSource = None,
    policies: Iterable[Any] = PAPERS_POLICIES,
    *,
    drops: int = DEFAULT_DROPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    precision: Precision = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A `sweep` of `scheduler.policy`: by name, as "file.py:name", or as Python objects."""
    return sweep(
        scenario,
        {POLICY: policies},
        drops=drops,
        out=out,
        jobs=jobs,
        cluster=cluster,
        precision=precision,
        progress=progress,
    )
