"""The bounds that a capacity must meet, and what one point's drops can and cannot show of them."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_des.analysis.delay_parts import OF_THE_MEAN, OF_THE_TAIL
from noma_des.analysis.delays import OF_MESSAGES, OF_PACKETS
from noma_des.analysis.indicators import LOSSY_FROM
from noma_des.core.errors import InputError
from noma_des.presentation.absence import OF_BOTH_DIRECTIONS, part_of
from noma_des.presentation.indicators import (
    QUANTITIES,
    check_name,
    declared,
    is_metric,
    pooled_indicator,
    split_direction,
)
from noma_des.studies.statistics.cautions import overload_of
from noma_des.studies.statistics.estimates import intervals
from noma_des.studies.statistics.means import EVENTS_MISSED, is_skewed
from noma_des.studies.statistics.pooling import pooled_points
from noma_des.studies.statistics.rare import Sample
from noma_des.studies.statistics.results import (
    check_held,
    directions_of,
    has_uplink,
    runs_of,
)

QUANTILES = {**OF_PACKETS, **OF_MESSAGES}
WAITS = ["oldest_queued_s", "handover_delay_mean_s", "file_load_time_s", "page_load_time_s"]  # beside those
WAITS += [*OF_THE_MEAN.values(), *OF_THE_TAIL.values(), "ping_mean_s", "ping_p99_s"]
QUEUES = ("buffer_needed_bytes", "queue_bytes")  # which dropping shortens, as it does waits
HELPED_BY_SMALL_FRAMES = ("xr_frames_in_budget", "xr_satisfied", "packets_in_budget", "packet_loss_rate")
ENOUGH_FOR_A_LONG_TAIL = 100  # drops, at which the interval of a lognormal mean covers 95%


class Requirement(NamedTuple):
    indicator: str
    limit: float
    sign: int  # 1 for "at least", -1 for "at most"

    def __str__(self) -> str:
        return f"{self.indicator} is at {'least' if self.sign > 0 else 'most'} {self.limit:g}"

    def slack(self, value: float) -> float:
        """Negative if `value` misses it, as an undefined one does."""
        return -math.inf if math.isnan(value) else self.sign * (value - self.limit) / (abs(self.limit) or 1)

    @property
    def part(self) -> str:
        """The group or `group.flow` that it speaks of, if any."""
        return part_of(self.indicator)

    @property
    def key(self) -> str:
        return self.indicator.removeprefix(f"{self.part}.")

    @property
    def quantity(self) -> str | None:
        """Whose delays it bounds from above, if it does: "delay_s" or "message_delay_s"."""
        pooled = pooled_indicator(self.indicator)
        own = pooled.quantity if pooled else self.key.rpartition("delay_")[0] + "delay_s"
        is_delay = own.endswith("delay_s") if pooled else self.key in QUANTILES
        return own if is_delay and self.sign < 0 else None

    @property
    def is_on_a_queue(self) -> bool:
        return self.key.partition("@")[0] in QUEUES and self.sign < 0

    def direction(self, results: pd.DataFrame) -> str:
        return split_direction(self.indicator, has_uplink(results))[0]

    def overload(self, results: pd.DataFrame) -> float:
        """As `overload_of`, for those to whom it applies. 0 if it can be met in an overload."""
        own, directions = declared(self.indicator), directions_of(results)
        way, part = split_direction(self.part, len(directions) > 1)
        # A sender whose buffer never empties has no rate latency to show.
        is_wait = (
            self.quantity or self.key in WAITS or self.is_on_a_queue or (way and "rate_latency" in self.key)
        )
        if self.sign != own.better or not (is_wait or own.bursts_like or self.key == "age_of_information_s"):
            return 0
        crossed = directions.values() if self.key in OF_BOTH_DIRECTIONS else [directions[way]]
        # An age, or a share of packets or frames, counts what was dropped: only a growing queue flatters it.
        return max(overload_of(each, [part] if part else self._finest(each), not is_wait) for each in crossed)

    def _finest(self, results: pd.DataFrame) -> list[str]:
        """The flows, or else the groups, that have it."""
        columns = (name for name in results.columns if name.endswith(f".{self.key}"))
        parts = [name.rpartition(".")[0] for name in columns if results[name].notna().any()]
        return [part for part in parts if not any(other.startswith(f"{part}.") for other in parts)]

    @property
    def allowance(self) -> float | None:
        """The share of packets, frames or users that may fail it, if it can be put in that way."""
        if pooled := pooled_indicator(self.indicator):
            return pooled.quantile if self.sign > 0 else 1 - pooled.quantile
        if declared(self.indicator).share_of:
            return 1 - self.limit if self.sign > 0 else self.limit
        return None


def requirements_of(at_least: Any, at_most: Any, has_metrics: bool) -> list[Requirement]:
    requirements = []
    for option, given, sign in (("at_least", at_least, 1), ("at_most", at_most, -1)):
        if not isinstance(given, Mapping | None):
            raise InputError(f'{option}: give a dict, such as {{"xr_satisfied": 0.9}}.')
        for name, limit in (given or {}).items():
            check_name(option, name, has_metrics)
            if not isinstance(limit, Real) or not math.isfinite(limit):
                raise InputError(f"{option}: {name} is bounded by {limit!r}. Give a number, in SI units.")
            if not (own := declared(name)).least <= float(limit) <= own.most:
                cure = f"Give {own.least:g} to {own.most:g}, in SI units: 90% is 0.9."
                raise InputError(f"{option}: {name} can never be {limit}. {cure}")
            requirements.append(Requirement(name, float(limit), sign))
    if not requirements:
        raise InputError("no bound is given. Give --at-least or --at-most (at_least=, at_most=).")
    return requirements


class Verdict(NamedTuple):
    """On one point. All but the first two matter only if it turns out to be the answer, or next to it."""

    slack: float  # of the tightest requirement. NaN for a value that the scenario cannot have
    is_sure: bool  # the intervals lie wholly within all requirements, or wholly outside one
    undefined: tuple[str, ...] = ()  # the indicators without a mean, if they alone miss their requirements
    is_overloaded: bool = False  # and only therefore misses them


def verdict_on(results: pd.DataFrame, requirements: list[Requirement]) -> Verdict:
    names = [each.indicator for each in requirements]
    check_held("the bounds", names, results)
    table = intervals(results, names, include_left_out=True).set_index("indicator")
    table.loc[[each.indicator for each in requirements if _is_unknown(results, each, requirements)]] = np.nan
    rows = table.loc[names, ["mean", "low", "high"]].to_numpy(float)
    slacks = [[*map(each.slack, row)] for each, row in zip(requirements, rows, strict=True)]
    slack, overload = min(each[0] for each in slacks), max(each.overload(results) for each in requirements)
    misses_surely = overload == 1 or min(map(max, slacks)) < 0
    if overload > 0.5:
        return Verdict(slack if slack < 0 else -math.inf, misses_surely, is_overloaded=slack >= 0)
    missed = table.loc[[name for name, each in zip(names, slacks, strict=True) if each[0] < 0], "mean"]
    is_sure = min(map(min, slacks)) >= 0 or misses_surely
    return Verdict(slack, is_sure, tuple(missed.index) if missed.isna().all() else ())


def _is_unknown(results: pd.DataFrame, bound: Requirement, requirements: list[Requirement]) -> bool:
    """Whether too much never arrived for its delay to mean anything."""
    if not bound.quantity or (bound.key in QUANTILES and results[bound.indicator].isna().any()):
        return False
    (point,) = pooled_points(results, bound.quantity, bound.part or None).values()
    if pooled := pooled_indicator(bound.indicator):
        return bool(point.is_lower_bound(np.array([pooled.quantile]), include_left_out=True)[0])
    return point.left_out > LOSSY_FROM and not _bounds_losses(results, bound, requirements)


def _bounds_losses(results: pd.DataFrame, bound: Requirement, requirements: list[Requirement]) -> bool:
    """In the direction of this `bound`."""
    ways = [each.direction(results) for each in requirements if declared(each.indicator).bursts_like]
    return bound.direction(results) in ways


class Shortfall(NamedTuple):
    """A sample that could not show a requirement to be met, even if nothing in it failed."""

    text: str
    is_blind: bool  # it would not hold even one of the failures that are allowed


def shortfalls(results: pd.DataFrame, requirements: list[Requirement]) -> Iterator[Shortfall]:
    drops, sample = len(results), Sample(results)
    for each in requirements:
        if each.allowance == 0:
            yield Shortfall(f"no sample can show that {each}. Allow for a small share that fails.", False)
        elif each.allowance:
            trials, step = sample.resolution(each.indicator)
            if (factor := EVENTS_MISSED * step / each.allowance) > 1:
                pooled = pooled_indicator(each.indicator)
                things = QUANTITIES[pooled.quantity].samples if pooled else declared(each.indicator).share_of
                yield Shortfall(
                    f"{trials:,.0f} {things} are too few to show that {each}. That needs at least "
                    f"{_rounded_up(factor * trials):,} {things}, as in {_rounded_up(factor * drops):,} drops "
                    f"in place of {drops:,}, and ten times as many for a narrow interval.",
                    trials * each.allowance < 1 - 1e-9,
                )


def _rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)


def doubts(results: pd.DataFrame, requirements: list[Requirement]) -> Iterator[str]:
    """Ways in which a point may meet the requirements only in appearance, and which its intervals miss."""
    yield from _unbounded_overload(results, requirements)
    if not any(each.key == "call_bitrate_bps" and each.sign > 0 for each in requirements):
        for each in requirements:
            name = f"{each.part}.call_bitrate_bps".removeprefix(".")
            is_helped = each.quantity or each.key in HELPED_BY_SMALL_FRAMES
            if is_helped and name in results and results[name].notna().any():
                yield (
                    f"calls lower their bit rate, here to {results[name].mean() / 1e6:.3g} Mbit/s, and that "
                    f"helps to meet {each.indicator}. Bound {name} as well."
                )
    for each in requirements:
        if not each.is_on_a_queue or _bounds_losses(results, each, requirements):
            continue
        losses = f"{each.indicator.removesuffix(each.key)}packet_loss_rate"
        if results.get(losses, results["packet_loss_rate"]).mean() > 0:
            yield f"dropping packets shortens a queue, and so helps to meet {each.indicator}. Bound {losses}."
    for each in (each for each in requirements if each.allowance is None):
        name, values = each.indicator, results[each.indicator].to_numpy(float)
        is_marked = np.mean([run.record.is_lower_bound(name) for run in runs_of(results) or ()] or 0) >= 0.5
        if each.sign < 0 and is_marked:
            yield f"{name} is only a lower bound in most runs: it leaves out what was lost or had not ended."
        if each.quantity:
            yield from _doubts_on_a_delay(results, each, _bounds_losses(results, each, requirements))
        if is_metric(name) and set(values) in ({0}, {1}) and values[0] != each.limit:
            yield f"{name} is {values[0]:g} in every drop, which does not rule out what is rare. Add drops."
        elif len(values) < ENOUGH_FOR_A_LONG_TAIL and values.min() >= 0 and is_skewed(values):
            yield f"a few drops decide the mean of {name}, so the interval may be too narrow. Add drops."


def _unbounded_overload(results: pd.DataFrame, requirements: list[Requirement]) -> Iterator[str]:
    bounded = {each.direction(results) for each in requirements}
    for way, table in directions_of(results).items():
        if way not in bounded and overload_of(table, [], must_grow=False) > 0.5:
            yield f"the {'up' if way else 'down'}link is overloaded, and no bound speaks of it. Add one."


def _doubts_on_a_delay(results: pd.DataFrame, bound: Requirement, bounds_losses: bool) -> Iterator[str]:
    """On a mean over the drops of each one's own figure."""
    name, prefix, quantile = bound.indicator, bound.indicator.removesuffix(bound.key), QUANTILES[bound.key]
    pooled = f"{prefix}{bound.quantity}@{quantile or 0.99:g}"
    if not bounds_losses and results[f"{prefix}packet_loss_rate"].mean() > 0:
        yield f"{name} leaves out what was dropped, so dropping helps to meet it. Bound {pooled}."
    trials = Sample(results).resolution(pooled).trials
    if quantile and 0 < trials * (1 - quantile) < len(results):
        yield f"one run is too short to reach {name}, which may be far higher. Bound {pooled}."
