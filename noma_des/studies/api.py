"""Studies, from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from noma_des.scenario import ScenarioSource
from noma_des.studies import DEFAULT_DROPS, PAPERS_POLICIES, POLICY, cautions
from noma_des.studies.precision import Precision
from noma_des.studies.request import Code, Progress, Request, Resources, Variants
from noma_des.studies.running import run_study


def sweep(
    scenario: ScenarioSource = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    variants: Variants | None = None,
    metrics: Sequence[Code] = (),
    processes: Sequence[Code] = (),
    drops: int = DEFAULT_DROPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    precision: Precision = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each combination of the values in `vary` on the same `drops`. Returns a row per point and drop.

    `variants` are named sets of changes to the scenario, as a dict or a TOML file; each is run at every
    combination, and fills the column "variant". Each of `metrics` takes a `Run` and returns a dict of
    numbers, which become columns. `processes` are those of `simulate`. Both can be named as "file.py:name".

    `out` is a folder that keeps each run, so that the same call does only what is missing. `jobs` processes
    share the work (default: one per core), or else a Dask `cluster`, given by its address or its client.
    `precision` adds drops until each point's 95% interval is within that share of its mean: a number for
    the throughput, or a dict by indicator. `progress(done, total)` is told of the runs that this call does.
    A run that fails is left out, with a warning.
    """
    request = Request(scenario, {} if vary is None else vary, variants, metrics, processes)
    resources = Resources(None if out is None else Path(out), jobs, cluster, progress)
    study = run_study(request, resources, drops, precision)
    for note in cautions.of_runs(study):
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return study.results


def compare(
    scenario: ScenarioSource = None,
    policies: Iterable[Any] | None = None,
    *,
    variants: Variants | None = None,
    metrics: Sequence[Code] = (),
    processes: Sequence[Code] = (),
    drops: int = DEFAULT_DROPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    precision: Precision = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A `sweep` of `policies`, of `variants`, or of each policy in each variant. Default: the paper's six.

    Policies go by name, as "file.py:name", or as Python objects.
    """
    if policies is None and variants is None:
        policies = PAPERS_POLICIES
    return sweep(
        scenario,
        None if policies is None else {POLICY: policies},
        variants=variants,
        metrics=metrics,
        processes=processes,
        drops=drops,
        out=out,
        jobs=jobs,
        cluster=cluster,
        precision=precision,
        progress=progress,
    )
