"""Means and 95% intervals, with the drop as the unit."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from noma_des.studies.points import keys_and_indicators, paired, rows_by_point, varied_keys
from noma_des.studies.resampling import FEWEST_DROPS, Floats, PooledSamples, resampled_range
from noma_des.studies.study import USER_RATES, RunDetails

__all__ = ["EDGE", "intervals", "intervals_of", "varied_keys"]

EDGE, EDGE_QUANTILE = "cell_edge_bps", 0.05


def intervals(results: pd.DataFrame, *, baseline: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """A row per point and indicator of a study's `results`: `mean`, its 95% interval, and `drops`.

    Columns before `drop`, and columns of text, tell the points apart. An indicator that is undefined in any
    drop has no mean; `drops` counts those in which it is defined. With a `baseline` such as
    `{"scheduler.policy": "pf-noma"}`, the rows are the other points' paired differences from it.
    """
    keys, names = keys_and_indicators(results)
    points = rows_by_point(results, keys)
    pairs = paired(points, keys, baseline) if baseline else {place: [rows] for place, rows in points.items()}
    numbers = results[names].to_numpy(float, na_value=np.nan)
    edges = [index for index, name in enumerate(names) if name.rpartition(".")[2] == EDGE]
    table: list[tuple[Any, ...]] = []
    for place, sides in pairs.items():
        samples = _difference([numbers[rows] for rows in sides])
        mean, margin = _mean_and_margin(samples)
        for index in edges:
            if not np.isnan(mean[index]):
                mean[index], margin[index] = _edge_and_margin(results, sides, names[index])
        figures = names, mean, mean - margin, mean + margin, (~np.isnan(samples)).sum(axis=0)
        table += [(*place, *row) for row in zip(*figures, strict=True)]
    return pd.DataFrame(table, columns=[*keys, "indicator", "mean", "low", "high", "drops"])


def intervals_of(
    results: pd.DataFrame, indicators: list[str], baseline: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """`intervals` of these indicators alone, which is far quicker than of all."""
    keys = varied_keys(results)
    for_edge = [name for name in results.columns if name == USER_RATES or name.endswith(".users")]
    return intervals(results[[*keys, "drop", *indicators, *for_edge]], baseline=baseline)


def _difference(sides: list[Floats]) -> Floats:
    if len(sides) == 1:
        return sides[0]
    ours, theirs = sides
    return np.where(np.isclose(ours, theirs, rtol=1e-13, atol=0), 0, ours - theirs)  # rounding is no effect


def _mean_and_margin(samples: Floats) -> tuple[Floats, Floats]:
    unknown = np.full(samples.shape[1], np.nan)
    if len(samples) < 2:
        return (samples[0].copy() if len(samples) else unknown.copy()), unknown
    steps = samples - samples[0]  # so that a constant has its own mean, and no error
    error = steps.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return samples[0] + steps.mean(axis=0), error * stdtrit(len(samples) - 1, 0.975)


def _edge_and_margin(results: pd.DataFrame, sides: list["pd.Series[int]"], name: str) -> tuple[float, float]:
    """The 5th percentile of all drops' users, and its margin from resampling whole drops."""
    by_side = [[_user_rates(results, row, name) for row in rows] for rows in sides]
    rates = [[each for each in side if each is not None] for side in by_side]
    if any(len(side) < len(sides[0]) for side in rates):
        cure = f"Use load_study, and keep {USER_RATES} and each group's `users` column."
        warnings.warn(f"{name} needs each user's rate. {cure}", RuntimeWarning, stacklevel=3)
        return np.nan, np.nan
    edge = float(_difference([np.array(np.quantile(np.concatenate(side), EDGE_QUANTILE)) for side in rates]))
    if len(sides[0]) < FEWEST_DROPS:
        return edge, np.nan
    samples = [PooledSamples(side, [np.ones(len(each)) for each in side]) for side in rates]
    resampled = _difference([each.resampled(np.array([EDGE_QUANTILE])) for each in samples])
    return edge, abs(resampled_range(resampled, len(sides[0])) - edge).max()


def _user_rates(results: pd.DataFrame, row: int, name: str) -> Floats | None:
    """In one run, of the cell or of the group that `name` speaks of."""
    cell, group = results[USER_RATES].iat[row] if USER_RATES in results else None, name.rpartition(".")[0]
    if isinstance(cell, RunDetails):
        return cell.record.rates_of(group or None)
    if np.ndim(cell) != 1:
        return None
    rates = np.array(cell, float)
    if not group:
        return rates
    # In a table made by hand, the groups' users follow one another as their columns do.
    counts = results.iloc[row].filter(regex=r"\.users$").fillna(0).astype(int)
    end, count = counts.cumsum().get(f"{group}.users", 0), counts.get(f"{group}.users", 0)
    own = rates[end - count : end]
    return own if len(own) and np.isclose(np.quantile(own, EDGE_QUANTILE), results[name].iat[row]) else None
