"""Running a study: check it, do the runs that are missing, and go on until it is precise enough."""

import math
import warnings
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import loky
import pandas as pd

from noma_des.assembly.provenance import versions
from noma_des.core import limits
from noma_des.core.errors import InputError, SettingWarning
from noma_des.presentation.indicators import check_name, declared, pooled_indicator
from noma_des.presentation.labels import UPLINK
from noma_des.scheduling.policies import POLICIES
from noma_des.studies import SHOW
from noma_des.studies.records import FORMAT, PLAIN_FORMAT, Manifest, Record, Value
from noma_des.studies.request import Request, Resources, grid
from noma_des.studies.request.bundle import Packer
from noma_des.studies.request.cases import Case, cases_of
from noma_des.studies.running.cluster import ClusterPool
from noma_des.studies.running.local import LocalPool
from noma_des.studies.running.worker import Batch, Outcome
from noma_des.studies.statistics.estimates import intervals
from noma_des.studies.statistics.results import check_held
from noma_des.studies.storage.reading import Study
from noma_des.studies.storage.writing import Store

BATCH_S = 0.25  # long beside the cost of a message, and little to lose
DROPS_IN_TURN = 50  # points take turns, so that an unfinished study already compares them
CRASHED = "its process died, as from a crash in compiled code or a lack of memory."
Pool = LocalPool | ClusterPool
Precision = float | Mapping[str, float] | None
# Stopping as soon as an interval looks narrow favours samples whose spread is small by chance, and their
# intervals miss too often. So we start from enough drops, and look seldom.
FIRST_LOOK_DROPS = 20
LEAST_GROWTH, MOST_GROWTH = 1.25, 10


def run_study(
    request: Request,
    resources: Resources,
    drops: int,
    precision: Precision = None,
    only: Mapping[str, Value] | None = None,
    shown: Sequence[str] = (),
) -> Study:
    """With `only`, just the points that have those labels. `shown` are indicators that it must have."""
    axes = grid.axes_of(request.vary, request.variants)
    targets = _targets_of(precision, bool(request.metrics))
    most_drops = limits.STUDY_RUNS // len(grid.combinations(axes))
    _check_counts(drops, most_drops, resources.jobs, resources.cluster)
    drops = max(int(drops), FIRST_LOOK_DROPS if targets else 1)
    packer = Packer()
    named = targets if isinstance(precision, Mapping) else ()
    cases = cases_of(request, axes, packer, only or {}, {SHOW: shown, "precision": named})
    if targets and not named:  # a number is for the throughput of each direction in which traffic goes
        loaded = [way for way in ("", UPLINK) if all(way in case.loaded for case in cases)]
        targets = {way + name: share for way in loaded or [""] for name, share in targets.items()}
    is_plain = not any(case.scenario.uplink or case.scenario.antennas for case in cases)
    manifest = Manifest(
        format=PLAIN_FORMAT if is_plain else FORMAT,
        scenario=cases[0].resolved,
        vary={key: [choice.label for choice in choices] for key, choices in axes.items()},
        versions=versions(),
        simulator=packer.simulator,
        points=[case.point for case in cases],
    )
    if (first := cases[0].scenario.drop) + most_drops > 2**32:
        raise InputError(f"drop: {first} leaves no room for a study's drops. Start from a lower one.")
    store = Store(manifest, None if resources.folder is None else Path(resources.folder))
    for note in store.study().setting_warnings:
        warnings.warn(f"{cases[0].scenario.origin}: {note}", SettingWarning, stacklevel=3)
    with _pool(cases, packer, drops, resources) as pool, store.opened(cases, drops):
        while True:
            work = [
                Batch(each.point.name, each.packed, store.missing(each.point), (*axes,)) for each in cases
            ]
            done, total = 0, sum(len(batch.drops) for batch in work)
            for records in run_all(pool, work):
                packer.check_files()
                store.add(records)
                done += len(records)
                if resources.progress:
                    resources.progress(done, total)
            study = store.study()
            if len(study.failures) == study.planned:
                point, record = study.failures[0]
                raise InputError(f"every run failed, first at {point.describe(record.drop)}: {record.error}")
            if not targets or study.failures:  # the survivors' precision would mislead
                return study
            needed = drops_needed(study.results, targets, drops, most_drops)
            if needed == drops:
                return study
            store.plan(drops := needed)


def _check_counts(drops: Any, most_drops: int, jobs: Any, cluster: Any) -> None:
    for name, count in (("drops", drops), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
            raise InputError(f"{name} is {count!r}. Give a whole number, 1 or more.")
    if drops > most_drops:
        raise InputError(
            f"drops: makes more runs than the limit of {limits.STUDY_RUNS:,}. Take at most {most_drops:,}."
        )
    if jobs is not None and cluster is not None:
        raise InputError(
            "jobs: has no effect on a cluster, whose workers are all used. Leave one of them out."
        )
    if jobs is not None and jobs > (most_jobs := max(16, 4 * loky.cpu_count())):
        raise InputError(f"jobs: {jobs} is far more than this machine's cores. Give at most {most_jobs}.")


def _pool(cases: list[Case], packer: Packer, drops: int, resources: Resources) -> Pool:
    if resources.cluster is not None:
        return ClusterPool(packer.bundle(with_files=True), resources.cluster)
    policies = _rehearsed([case.scenario.scheduler.policy for case in cases])
    of_uplink = _rehearsed([case.scenario.uplink.policy for case in cases if case.scenario.uplink])
    with_packets = any(group.has_packets for case in cases for group in case.scenario.users)
    jobs = min(resources.jobs or loky.cpu_count(), len(cases) * drops)
    return LocalPool(packer.bundle(with_files=False), jobs, (policies, with_packets, of_uplink))


def _rehearsed(named: list[Any]) -> list[str]:
    """Users' code is not kept on disk, but the search that it shares with a built-in policy is."""
    return [name for name in POLICIES if name in named] or ["pf-noma"][: len(named)]


def run_all(pool: Pool, work: list[Batch]) -> Iterator[list[Record]]:
    """Yields records as they come, in any order."""
    turns = range(0, max((len(batch.drops) for batch in work), default=0), DROPS_IN_TURN)
    waiting = deque(
        batch._replace(drops=drops)
        for first in turns
        for batch in work
        if (drops := batch.drops[first : first + DROPS_IN_TURN])
    )
    running: dict[Future[Outcome], Batch] = {}
    sizes: dict[str, int] = {}
    crashes: Counter[tuple[str, int]] = Counter()
    while waiting or running:
        most = pool.batches_at_once()  # which also watches the workers while the last runs are waited for
        while waiting and len(running) < most:
            batch = waiting.popleft()
            size = sizes.get(batch.point, 1)
            if batch.drops[size:]:
                waiting.appendleft(batch._replace(drops=batch.drops[size:]))
            batch = batch._replace(drops=batch.drops[:size])
            running[pool.submit(batch)] = batch
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            batch = running.pop(future)
            try:
                lines, seconds = future.result()
            except pool.crash:
                # Any of its runs may be to blame, or none. Each gets a second chance, alone.
                for drop in batch.drops:
                    crashes[batch.point, drop] += 1
                    if crashes[batch.point, drop] == 1:
                        waiting.append(batch._replace(drops=[drop]))
                    else:
                        yield [Record(point=batch.point, drop=drop, error=CRASHED)]
            else:
                sizes[batch.point] = max(1, int(BATCH_S * len(lines) / max(seconds, 1e-6)))
                yield [Record.model_validate_json(line) for line in lines]


def _targets_of(precision: Precision, has_metrics: bool = False) -> dict[str, float]:
    """For each indicator, its interval's half width as a share of its mean."""
    if precision is None:
        return {}
    targets = dict(precision) if isinstance(precision, Mapping) else {"throughput_bps": precision}
    for name, share in targets.items():
        check_name("precision", name, has_metrics)
        if not isinstance(share, Real) or not 0 < share < 1:
            raise InputError(f"precision: {share!r} is not a share between 0 and 1. For 1%, give 0.01.")
    return targets


def drops_needed(results: pd.DataFrame, targets: dict[str, float], drops: int, most: int) -> int:
    """`drops` if the `results` of that many are precise enough, else how many to have at the next look."""
    check_held("precision", targets, results)
    needed = 0.0
    for row in intervals(results, list(targets)).to_dict("records"):
        name, half_width = row["indicator"], (row["high"] - row["low"]) / 2
        if math.isnan(half_width):
            raise InputError(f"precision: {name} is undefined in some drops. Choose another indicator.")
        if row["mean"] == 0 and declared(name).share_of:
            note = f"precision: {name} is 0 in every drop of a point, so no drops are added for that one."
            warnings.warn(note, RuntimeWarning, stacklevel=4)
            continue
        excess = half_width / (targets[name] * abs(row["mean"]) or math.ulp(0))
        pooled = pooled_indicator(name)
        if pooled and 0 < pooled.quantile < 1 and math.isinf(half_width) and math.isfinite(row["mean"]):
            excess = 2  # the samples do not reach it yet, and so cannot say how many it takes
        if (needed := max(needed, drops * excess * excess)) > most:
            raise InputError(
                f"precision: {name} is {row['mean']:.4g} ± {half_width:.2g} after {drops:,} drops, so it "
                f"would take more than the limit of {most:,}. Ask for less precision."
            )
    if needed <= drops:
        return drops
    return math.ceil(min(max(needed, LEAST_GROWTH * drops), MOST_GROWTH * drops, most))
