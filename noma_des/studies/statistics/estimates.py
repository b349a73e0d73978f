"""Means and 95% intervals, with the drop as the unit."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from noma_des.core.errors import InputError
from noma_des.presentation.indicators import (
    Indicator,
    PooledIndicator,
    declared,
    is_metric,
    pooled_indicator,
    split_direction,
)
from noma_des.presentation.labels import UPLINK
from noma_des.studies.records import USER_RATES, RunDetails
from noma_des.studies.statistics import pooling
from noma_des.studies.statistics.means import EVENTS_MISSED, TAIL, Floats, ends, mean_and_margin
from noma_des.studies.statistics.pooling import FEWEST_DROPS, PooledSamples, resampled_range
from noma_des.studies.statistics.portable import portable
from noma_des.studies.statistics.rare import Sample
from noma_des.studies.statistics.results import (
    PointValues,
    baseline_in,
    check_held,
    keys_and_indicators,
    paired,
    rows_by_point,
)

Sides = list["pd.Series[int]"]  # a point's rows, and then its baseline's
Pairs = dict[PointValues, Sides]
Ends = tuple[Any, Any, Any]  # the estimate, low and high
Estimate = tuple[float, float, float, int]  # mean, low, high and drops


def intervals(
    results: pd.DataFrame,
    indicators: Iterable[str] | None = None,
    *,
    baseline: Mapping[str, Any] | None = None,
    relative: bool = False,
    include_left_out: bool = False,
) -> pd.DataFrame:
    """A row per point and indicator of a study's `results`: `mean`, its 95% interval, and `drops`.

    Columns before `drop`, and columns of text, tell the points apart. An indicator that is undefined in any
    drop has no mean; `drops` counts those in which it is defined. With a `baseline` such as
    `{"scheduler.policy": "pf-noma"}`, the rows are the other points' paired differences from it. With
    `relative`, each is a share of the baseline's value, and its interval allows for that value's own error.

    `indicators` defaults to all. It can also name quantiles such as "delay_s@0.99", which are those of
    `pooled`, with its `include_left_out`.
    """
    keys, names = keys_and_indicators(results)
    if indicators is not None:
        names = [indicators] if isinstance(indicators, str) else list(dict.fromkeys(indicators))
        check_held("indicators", names, results)
    if relative and not baseline:
        raise InputError('relative: needs a baseline. Give one, such as {"scheduler.policy": "pf-noma"}.')
    points = rows_by_point(results, keys)
    pairs = {point: [rows] for point, rows in points.items()}
    if baseline:
        pairs = paired(points, keys, baseline_in(results, baseline))
    pooled = {name: each for name in names if (each := pooled_indicator(name))}
    found = _of_means(results, pairs, [name for name in names if name not in pooled], relative)
    for name, indicator in pooled.items():
        found[name] = _of_pooled(results, pairs, indicator, relative, include_left_out)
    table = [(*point, name, *found[name][point]) for point in pairs for name in names]
    return portable(pd.DataFrame(table, columns=[*keys, "indicator", "mean", "low", "high", "drops"]))


def _of_means(
    results: pd.DataFrame, pairs: Pairs, names: list[str], relative: bool
) -> dict[str, dict[PointValues, Estimate]]:
    numbers = results[names].to_numpy(float, na_value=np.nan)
    indicators = [_with_range(results[name]) for name in names]
    found: dict[str, dict[PointValues, Estimate]] = {name: {} for name in names}
    for point, sides in pairs.items():
        samples = _contrast([numbers[rows] for rows in sides])
        means, margins = mean_and_margin(samples)
        estimates = (
            _gains(samples, numbers[sides[1]]) if relative else (means, means - margins, means + margins)
        )
        columns = *estimates, margins, (~np.isnan(samples)).sum(axis=0)
        evidence = [Sample(results, rows) for rows in sides]
        for nth, (name, own, mean, low, high, margin, drops) in enumerate(
            zip(names, indicators, *columns, strict=True)
        ):
            values, least, most = [numbers[rows, nth] for rows in sides], own.least, own.most
            rare = (
                max(map(partial(_rarity, name), values, evidence)) if own.share_of and margin >= 0 else (0, 0)
            )
            if own.rate_quantile and drops:  # it is pooled, so a drop without users does no harm
                mean, low, high = _of_users_rates(results, sides, name, own.rate_quantile, relative)
            elif len(sides) == 1 and margin >= 0:
                low, high = ends(values[0], least, most, *rare)
                if is_metric(name) and np.isinf(most) and values[0].min() >= 0:  # it may yet be negative
                    high = ends(values[0], 0, most)[1]
            elif rare[0] and not np.isnan(mean):  # either side may have missed its events
                more = EVENTS_MISSED * rare[0] / (values[1].mean() if relative else 1)
                low, high = mean - np.hypot(mean - low, more), mean + np.hypot(high - mean, more)
            if len(sides) > 1:
                least, most = (
                    (-1 if least >= 0 else -np.inf, np.inf) if relative else (least - most, most - least)
                )
            found[name][point] = mean, *np.clip([low, high], least, most), drops
    return found


def _rarity(name: str, shares: Floats, sample: Sample) -> tuple[float, float]:
    """What a burst of events, and a single one, would add to a mean share. 0 if every drop has some."""
    if not (shares == round(shares.mean())).any():
        return 0, 0
    trials, step = sample.resolution(name)
    return step, 1 / trials


def open_ends(found: pd.DataFrame, relative: bool) -> tuple["pd.Series[bool]", "pd.Series[bool]"]:
    """For the rows of `intervals`: where the drops set no lower end, and where no upper one."""
    is_quantile = found["indicator"].map(
        lambda name: bool(pooled_indicator(name) or declared(name).rate_quantile)
    )
    is_known, least = np.isfinite(found["mean"]), -1 if relative else 0
    has_no_top = is_known & np.isinf(found["high"])
    is_cut_off = (found["low"] == least) & (found["mean"] > least)
    return is_known & is_cut_off & (is_quantile | (has_no_top & relative)), has_no_top


def _with_range(column: "pd.Series[Any]") -> Indicator:
    """What a user's metric can be is not known, unless it is true or false."""
    own = (
        Indicator("", least=0, most=1, share_of="drops")
        if column.dtype == bool
        else declared(str(column.name))
    )
    is_outside = (column < own.least).any() or (column > own.most + 1e-9).any()
    return replace(own, least=-np.inf, most=np.inf, share_of="") if is_outside else own


def _of_pooled(
    results: pd.DataFrame, pairs: Pairs, indicator: PooledIndicator, relative: bool, include_left_out: bool
) -> dict[PointValues, Estimate]:
    by_run = pooling.distributions(results, indicator.quantity, indicator.group)
    share, found = np.array([indicator.quantile]), dict.fromkeys(pairs, (np.nan, np.nan, np.nan, 0))
    for point, sides in pairs.items():
        if sides[0].empty:
            continue
        pools = [pooling.pool([by_run[row] for row in rows]) for rows in sides]
        samples = [each.whole if include_left_out else each.known for each in pools]
        if len(sides) == 1:
            (value,), (low,), (high,) = pooling.estimate(samples[0], share, indicator.quantity)
        else:
            value, low, high = _of_quantile(samples, share, relative, is_binned=True)
        found[point] = value, low, high, len(sides[0])
    return found


def _contrast(sides: list[Floats], relative: bool = False) -> Floats:
    """A point's own values, or else how they differ from its baseline's. Rounding is no effect."""
    if len(sides) == 1:
        return sides[0]
    ours, theirs = sides
    change = ours / theirs - 1 if relative else ours - theirs
    return np.where(np.isclose(ours, theirs, rtol=1e-13, atol=0), 0, change)


@np.errstate(all="ignore")  # a quantile may be 0 or infinite
def _of_quantile(sides: list[PooledSamples], share: Floats, relative: bool, is_binned: bool) -> Ends:
    """The interval is from resampling whole drops, which are the same ones on both sides."""
    values, drops = [each.quantiles(share) for each in sides], sides[0].drops
    value = np.nan if relative and not values[1] > 0 else _contrast(values, relative).item()
    if drops < FEWEST_DROPS or not np.isfinite(value):
        return value, np.nan, np.nan
    resampled = _contrast([each.resampled(share) for each in sides], relative)
    margin = abs(resampled_range(resampled, drops) - value).max()
    if is_binned:
        sizes = [values[0] / values[1]] * 2 if relative else values
        margin = np.maximum(margin, np.sum([*map(pooling.bin_error, sides, sizes)]))
    (lowest, highest), *of_baseline = (each.counted_ends(share)[:, 0] for each in sides)
    if of_baseline:  # a difference has no end where either of its terms has none
        lowest = -np.inf if np.isinf([lowest, of_baseline[0][1]]).any() else np.nan
        highest = np.inf if np.isinf([highest, of_baseline[0][0]]).any() else np.nan
    low = np.maximum(np.fmin(value - margin, lowest), -1 if relative else -np.inf)
    return value, low, np.fmax(value + margin, highest)


def _of_users_rates(results: pd.DataFrame, sides: Sides, name: str, quantile: float, relative: bool) -> Ends:
    """A quantile of all drops' users together, as the cell edge is."""
    by_side = [[_user_rates(results, row, name, quantile) for row in rows] for rows in sides]
    rates = [[each for each in side if each is not None] for side in by_side]
    if any(len(side) < len(sides[0]) for side in rates):
        cure = f"Use load_study, and keep {USER_RATES} and each group's `users` column."
        warnings.warn(f"{name} needs each user's rate. {cure}", RuntimeWarning, stacklevel=4)
        return np.nan, np.nan, np.nan
    samples = [PooledSamples(side, [np.ones(len(each)) for each in side]) for side in rates]
    return _of_quantile(samples, np.array([quantile]), relative, is_binned=False)


def _user_rates(results: pd.DataFrame, row: int, name: str, quantile: float) -> Floats | None:
    """In one run, of the cell or of the group that `name` speaks of."""
    cell, group = results[USER_RATES].iat[row] if USER_RATES in results else None, name.rpartition(".")[0]
    if isinstance(cell, RunDetails):
        return cell.record.rates_of(group)
    way, group = split_direction(group, UPLINK + USER_RATES in results)
    cell = results[way + USER_RATES].iat[row] if way else cell
    if cell is None or np.ndim(cell) != 1:
        return None
    rates = np.array(cell, float)
    if not group:
        return rates
    # In a table made by hand, the groups' users follow one another as their columns do.
    counts = results.iloc[row].filter(regex=r"\.users$").fillna(0).astype(int)
    counts = counts[counts.index.str.startswith(way)]
    end, count = counts.cumsum().get(f"{way}{group}.users", 0), counts.get(f"{way}{group}.users", 0)
    own = rates[end - count : end]
    return own if len(own) and np.isclose(np.quantile(own, quantile), results[name].iat[row]) else None


@np.errstate(all="ignore")
def _gains(differences: Floats, baseline: Floats) -> Ends:
    """By column, the mean difference over the baseline's mean, with Fieller's interval.

    That holds each gain g at which Student's interval of `differences - g * baseline` holds 0. It has no
    ends if the baseline's own interval holds 0.
    """
    (base, base_margin), drops = mean_and_margin(baseline), len(baseline)
    gain = mean_and_margin(differences)[0] / np.where(base > 0, base, np.nan)
    rest, factor = differences - gain * baseline, stdtrit(drops - 1, TAIL) ** 2 / (drops * (drops - 1))
    own, shared = (factor * (rest * other).sum(axis=0) for other in (rest, baseline - base))
    room = base**2 - base_margin**2
    half = np.where(room <= 0, np.inf, np.sqrt(shared**2 + room * own) / room)
    return gain, gain - shared / room - half, gain - shared / room + half
