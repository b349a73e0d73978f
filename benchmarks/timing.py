"""Timing on a machine that is never quite quiet."""

import operator
import statistics
import subprocess
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

Name = TypeVar("Name", bound=Hashable)
Jobs = dict[str, tuple[Callable[[], object], int]]  # by name: what to time, and how many TTIs that plays


def best_times_s(jobs: Mapping[Name, Callable[[], object]], rounds: int) -> dict[Name, float]:
    return {name: min(seconds) for name, seconds in times_in_turn_s(jobs, rounds).items()}


def times_in_turn_s(jobs: Mapping[Name, Callable[[], object]], rounds: int) -> dict[Name, list[float]]:
    """Each job's wall times, after one round to warm up. They take turns, so noise hits all alike."""
    times: dict[Name, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: seconds[1:] for name, seconds in times.items()}


def times_per_tti_s(jobs: Jobs, rounds: int) -> dict[str, float]:
    times_s = best_times_s({name: job for name, (job, _) in jobs.items()}, rounds)
    return {name: times_s[name] / ttis for name, (_, ttis) in jobs.items()}


def median_ratio(ours: Callable[[], object], theirs: Callable[[], object]) -> float:
    times_s = times_in_turn_s({"ours": ours, "theirs": theirs}, rounds=15)
    return statistics.median(map(operator.truediv, *times_s.values()))  # which a slow spell hardly moves


def output_of(*command: Any, cwd: Any = None) -> str:
    return subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True, check=True).stdout


def print_times(times_s: Mapping[str, float]) -> None:
    print("| Case | µs a TTI |\n|---|---|")
    for name, time_s in times_s.items():
        print(f"| {name} | {time_s * 1e6:,.{1 if time_s < 1e-4 else 0}f} |")


def print_ratios(rows: list[tuple[str, float, str]]) -> None:
    print("\n| Ratio | Measured | Aim |\n|---|---|---|")
    for name, ratio, aim in rows:
        print(f"| {name} | {ratio:.3g} | {aim} |")
