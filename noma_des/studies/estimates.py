"""Means and 95% intervals, with the drop as the unit."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from noma_des.core.errors import InputError, suggest
from noma_des.studies.study import USER_RATES

Floats = NDArray[np.float64]
EDGE = "cell_edge_bps"
FEWEST_FOR_EDGE = 5  # with fewer drops, its interval would miss far too often
RESAMPLES = 500


def intervals(results: pd.DataFrame, *, baseline: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """A row per point and indicator of a study's `results`: `mean`, its 95% interval, and `drops`.

    Columns before `drop`, and columns of text, tell the points apart. An indicator that is undefined in any
    drop has no mean; `drops` counts those in which it is defined. With a `baseline` such as
    `{"scheduler.policy": "pf-noma"}`, the rows are the other points' paired differences from it.
    """
    keys, names = keys_and_indicators(results)
    points = _points(results, keys)
    pairs = _pair(points, keys, baseline) if baseline else {place: [rows] for place, rows in points.items()}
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


def varied_keys(results: pd.DataFrame) -> list[str]:
    keys, _ = keys_and_indicators(results)
    if results.empty:
        raise InputError("results: has no rows. Give a study in which a run has finished.")
    return keys


def keys_and_indicators(results: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The keys that tell points apart, and the indicators."""
    if not isinstance(results, pd.DataFrame) or "drop" not in results:
        raise InputError("results: give a table from sweep, compare or load_study, with its `drop` column.")
    columns = [name for name in results.columns if name != USER_RATES]
    before, after = columns[: columns.index("drop")], columns[columns.index("drop") + 1 :]
    text = [name for name in after if not pd.api.types.is_numeric_dtype(results[name])]
    names = [name for name in after if name not in (*text, "complete") and not name.endswith(".users")]
    return before + text, names


def _points(results: pd.DataFrame, keys: list[str]) -> dict[tuple[Any, ...], "pd.Series[int]"]:
    found: dict[tuple[Any, ...], dict[int, int]] = {}
    columns = [results[key].astype(object).where(results[key].notna(), None) for key in keys]
    for row, (*place, drop) in enumerate(zip(*columns, results["drop"], strict=True)):
        if found.setdefault(tuple(place), {}).setdefault(drop, row) != row:
            cure = "Keep the varied keys' columns, before `drop`."
            raise InputError(f"results: drop {drop} of one point comes twice. {cure}")
    return {place: pd.Series(rows).sort_index() for place, rows in found.items()}


def _pair(
    points: dict[tuple[Any, ...], "pd.Series[int]"], keys: list[str], baseline: Mapping[str, Any]
) -> dict[tuple[Any, ...], list["pd.Series[int]"]]:
    """For each point, its rows and its baseline's, in the drops that both have."""
    if not isinstance(baseline, Mapping):
        raise InputError('baseline: give a dict, such as {"scheduler.policy": "pf-noma"}.')
    for key, value in baseline.items():
        if key not in keys:
            raise InputError(f"baseline: {key!r} is not varied. {suggest(str(key), keys)}")
        if value not in (known := dict.fromkeys(place[keys.index(key)] for place in points)):
            cure = suggest(str(value), map(str, known))
            raise InputError(f"baseline: no row has {key} = {value!r}. {cure}")
    pairs = {}
    for place, rows in points.items():
        partner = tuple(baseline.get(key, value) for key, value in zip(keys, place, strict=True))
        if partner != place:
            pairs[place] = list(rows.align(points.get(partner, rows.iloc[:0]), join="inner"))
    return pairs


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
    rates = [found for rows in sides if (found := _user_rates(results, rows, name)) is not None]
    if len(rates) < len(sides):
        cure = f"Use load_study, and keep {USER_RATES} and each group's `users` column."
        warnings.warn(f"{name} needs each user's rate. {cure}", RuntimeWarning, stacklevel=3)
        return np.nan, np.nan

    def edge(picks: NDArray[np.int64]) -> Floats:
        return _difference([np.percentile(side[picks].reshape(len(picks), -1), 5, axis=1) for side in rates])

    drops, rng = len(rates[0]), np.random.default_rng(0)
    estimate = edge(np.arange(drops)[None])[0]
    if drops < FEWEST_FOR_EDGE:
        return estimate, np.nan
    at_once = max(1, 4_000_000 // max(side.size for side in rates))
    sizes = np.diff([*range(0, RESAMPLES, at_once), RESAMPLES])
    resampled = np.concatenate([edge(rng.integers(drops, size=(size, drops))) for size in sizes])
    # Few drops hold the lowest users, so resamples spread too little, and unevenly. We widen their range as
    # Student's t widens a normal one, and take its longer side.
    tail = ndtr(stdtrit(drops - 1, 0.025) * np.sqrt(drops / (drops - 1)))
    return estimate, abs(np.quantile(resampled, [tail, 1 - tail]) - estimate).max()


def _user_rates(results: pd.DataFrame, rows: "pd.Series[int]", name: str) -> Floats | None:
    """A row per drop and a column per user, of the cell or of the group that `name` speaks of."""
    by_drop = results[USER_RATES].iloc[rows].tolist() if USER_RATES in results else []
    if len(set(map(np.size, by_drop))) != 1:
        return None
    rates = np.array(by_drop)
    if name == EDGE:
        return rates
    own = name.removesuffix(EDGE) + "users"
    counts = {key: results[key].iloc[rows.iloc[0]] for key in results.columns if key.endswith(".users")}
    if not 0 < counts.get(own, 0) <= rates.shape[1]:
        return None
    # A group's users are neighbours. They are the ones whose percentile, in each drop, is the group's.
    count, edges = int(counts[own]), results[name].to_numpy()[rows]
    usual = int(np.nansum(list(counts.values())[: list(counts).index(own)]))
    for first in (min(max(usual, 0), rates.shape[1] - count), *range(rates.shape[1] - count + 1)):
        if np.array_equal(np.percentile(members := rates[:, first : first + count], 5, axis=1), edges):
            return members
    return None
