"""Quantiles of all of a point's drops together, and their spread when whole drops are drawn again."""

import warnings
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri, stdtrit

from noma_des.core.errors import InputError, suggest
from noma_des.presentation.absence import NEEDS_AN_UPLINK, in_other_direction
from noma_des.presentation.indicators import QUANTITIES, split_direction
from noma_des.presentation.labels import UPLINK
from noma_des.studies.records import BIN_RATIO, USER_RATE, Details, Distribution, Histogram, Record
from noma_des.studies.statistics import means
from noma_des.studies.statistics.means import EVENTS_MISSED, TAIL, Floats
from noma_des.studies.statistics.portable import portable
from noma_des.studies.statistics.results import (
    PointValues,
    has_uplink,
    required_runs_of,
    rows_by_point,
    varied_keys,
)

FEWEST_DROPS = 5  # with fewer, the range of the resamples would miss far too often
RESAMPLES = 500
AMONG = 10  # times a tail, whose own samples are too few to tell the size of its bursts
RARE_TAIL = 0.02  # in a wider one, resampling is enough
NOTABLE_RISE = 1.02  # above the error of the bins
# The later quantities, each with an indicator that came with it.
KEPT_WITH = {"message_delay_s": "message_delay_mean_s", "queue_bytes": "buffer_needed_bytes"}


class PooledSamples:
    """For each drop, its `values` and how many samples have each. A value may be infinite.

    `censored` says how many more samples are only known to be at least that value.
    """

    def __init__(
        self, values: Sequence[Floats], counts: Sequence[Floats], censored: Sequence[Floats] | None = None
    ) -> None:
        self.drops = len(values)
        self.values, column = np.unique(np.concatenate(values), return_inverse=True)
        cells = np.repeat(np.arange(self.drops), [len(each) for each in values]), column
        shape = self.drops, len(self.values)
        self._counts = csr_array((np.concatenate(counts), cells), shape)
        self._censored = None if censored is None else csr_array((np.concatenate(censored), cells), shape)
        self._all = self._counts if self._censored is None else self._counts + self._censored
        self.size = float(self._all.sum())

    def outlasts(self, values: Floats) -> NDArray[np.bool_]:
        """Whether each is longer than all that ended, and so only the age of a wait that had not."""
        ended = self.values[(self._counts.sum(axis=0) > 0) & np.isfinite(self.values)]
        return (values > ended.max(initial=-1)) & (values < np.inf)  # type: ignore[no-any-return]

    def burst(self, side: int = 1, among: float = 1) -> float:
        """The share of all samples in one burst of the largest, or with a `side` of -1, of the smallest.

        It is judged `among` this share of them, or among those beyond a level that nine drops in ten pass.
        The drops that do not pass tell how many bursts there were, as the zeros of a Poisson count do: the
        blocks estimator of the extremal index. Few drops tell it badly, so it is widened as by Student's t.
        """
        beyond, worst = self._tails[side]
        level = max(int(worst[self.drops // 10]), min(int((-beyond).searchsorted(-among)), len(beyond) - 1))
        if not (passed := np.mean(worst > level)):
            return 1 / self.size
        bursts = -np.log1p(-passed) * self.drops / (stdtrit(self.drops - 1, TAIL) / ndtri(TAIL)) ** 2
        return float(np.clip(beyond[level] / bursts, 1 / self.size, 1))

    def counted_ends(self, quantiles: Floats) -> Floats:
        """In shape (2, quantiles): how far into its tail each may lie. NaN where that is no concern.

        Resampling cannot go past the worst sample, and sees little of the error near it. This is the first
        value for which the whole interval of the share beyond it is small enough, and infinite if none is.
        """
        found = np.full((2, len(quantiles)), np.nan)
        for nth, quantile in enumerate(quantiles.tolist() if self.size and self.drops > 1 else ()):
            side, tail = (1, 1 - quantile) if quantile > 0.5 else (-1, quantile)
            if tail <= 0.25 and tail * self.size < EVENTS_MISSED:
                found[max(side, 0), nth] = side * np.inf
            elif tail < RARE_TAIL:
                found[max(side, 0), nth] = self._counted_end(side, tail)
        return found

    def _counted_end(self, side: int, tail: float) -> float:
        values, burst = self.values[::side], self.burst(side, AMONG * tail)

        def is_far_enough(level: int) -> bool:
            shares = self._all @ (side * self.values > side * values[level]) * (self.drops / self.size)
            return means.ends(shares, 0, np.inf, 0 if shares.all() else burst, 1 / self.size)[1] <= tail

        first = int((-self._tails[side][0]).searchsorted(-tail))
        level = bisect_left(range(len(values)), True, first, key=is_far_enough)
        return float(values[level]) if level < len(values) else side * np.inf

    @cached_property
    def _tails(self) -> dict[int, tuple[Floats, NDArray[np.int64]]]:
        """By side, along the values towards it: the share beyond each, and where the drops end, in order."""
        drop, column = self._all.nonzero()
        found = {}
        for side in (-1, 1):
            worst, so_far = np.full(self.drops, -1), self._all.sum(axis=0)[::side].cumsum()
            np.maximum.at(worst, drop, np.arange(len(self.values))[::side][column])
            found[side] = 1 - so_far / so_far[-1], np.sort(worst)
        return found

    def quantiles(self, quantiles: Floats) -> Floats:
        """As `np.quantile` of all the samples. NaN if there are none."""
        return self.weighted(np.ones((1, self.drops)), quantiles)[0]  # type: ignore[no-any-return]

    def resampled(self, quantiles: Floats) -> Floats:
        """Shape (RESAMPLES, quantiles). As many drops always get the same draws, which pairs two points."""
        picks = np.random.default_rng(0).integers(self.drops, size=(RESAMPLES, self.drops))
        cells = (picks + self.drops * np.arange(RESAMPLES)[:, None]).ravel()
        return self.weighted(np.bincount(cells, minlength=picks.size).reshape(picks.shape), quantiles)

    def weighted(self, weights: NDArray[Any], quantiles: Floats) -> Floats:
        """Shape (rows of `weights`, quantiles). A row says how many times each drop counts."""
        found = np.full((len(weights), len(quantiles)), np.nan)
        at_once = max(1, 4_000_000 // max(1, len(self.values)))
        for first in range(0, len(weights) if len(self.values) else 0, at_once):
            counts = (part := weights[first : first + at_once]) @ self._counts
            if self._censored is not None:
                self._share_out(counts, part @ self._censored)
            found[first : first + at_once] = self._interpolated(counts.cumsum(axis=1).round(4), quantiles)
        return found

    def _share_out(self, counts: Floats, censored: Floats) -> None:
        """Kaplan and Meier's estimate: each censored sample joins the `counts` of the longer finite ones.

        One that is longer than all of them counts at the largest value, which is a lower bound.
        """
        if finite := np.isfinite(self.values).sum():
            ended, total = counts[:, :finite], counts[:, :finite] + censored[:, :finite]
            at_risk = total[:, ::-1].cumsum(axis=1)[:, ::-1]
            hazard = np.where(at_risk > total, ended / np.maximum(at_risk, 1), 1)
            counts[:, :finite] = -np.diff(np.cumprod(1 - hazard, axis=1), prepend=1) * at_risk[:, :1]

    def _interpolated(self, so_far: Floats, quantiles: Floats) -> Floats:
        """Each row of `so_far` counts the samples up to each value."""
        ranks = quantiles * (so_far[:, -1:] - 1)
        around = np.stack([np.floor(ranks), np.ceil(ranks)], axis=1)
        columns = [row.searchsorted(own, "right") for row, own in zip(so_far, around, strict=True)]
        below, above = self.values.take(np.stack(columns, axis=1), mode="clip")
        step = np.subtract(above, below, out=np.zeros(ranks.shape), where=above > below)
        return np.where(so_far[:, -1:], below + ranks % 1 * step, np.nan)


def resampled_range(resampled: Floats, drops: int) -> Floats:
    """The ends of the 95% range along the first axis, widened as Student's t widens a normal range.

    Few drops hold a tail, so resamples spread too little, and unevenly: callers take the longer side.
    """
    tail = ndtr(stdtrit(drops - 1, TAIL) * np.sqrt(drops / (drops - 1)))
    return np.nanquantile(resampled, [tail, 1 - tail], axis=0, method="inverted_cdf")  # type: ignore[no-any-return]


class PooledPoint(NamedTuple):
    """One point's samples."""

    known: PooledSamples
    whole: PooledSamples  # also the censored ones, and the lost ones as infinite

    @property
    def left_out(self) -> float:
        """The share of all samples whose value is not known."""
        return float(1 - self.known.size / (self.whole.size or np.nan))

    def is_lower_bound(self, quantiles: Floats, include_left_out: bool = False) -> NDArray[np.bool_]:
        """For each quantile, whether the samples with no known value would raise it, or are all there is."""
        known, whole = self.known.quantiles(quantiles), self.whole.quantiles(quantiles)
        if include_left_out:
            return self.whole.outlasts(whole)
        return (whole > NOTABLE_RISE * known) | (np.isnan(known) & ~np.isnan(whole))


def pooled(
    results: pd.DataFrame,
    quantity: str,
    quantiles: Iterable[float] = (0.05, 0.5, 0.95, 0.99),
    *,
    group: str | None = None,
    include_left_out: bool = False,
) -> pd.DataFrame:
    """Quantiles of `quantity` over the samples of all of a point's drops together, within 1%.

    `quantity` is "delay_s", "message_delay_s", "rate_latency_s", "queue_bytes", "file_throughput_bps" or
    "user_rate_bps", of all users or of one `group`, which can also be a "group.flow". The uplink's are
    "uplink.delay_s" and so on.

    The columns are the varied keys, `quantile`, `value`, its 95% interval `low` to `high` from resampling
    whole drops, and `left_out`: the share of samples with no known value, such as packets that were dropped
    or are still queued. A warning says when those would raise a quantile. `include_left_out` counts them: a
    dropped packet as infinitely late, and an unfinished wait as one of those that lasted longer (Kaplan and
    Meier's estimate).

    A quantile that the samples do not reach gets an interval that ends at 0 or infinity, and a warning.
    """
    keys, shares = varied_keys(results), _checked(quantiles)
    rows, flattered, unreached, outlasting = [], [], [], []
    own = located(quantity, group)[0]
    for values, point in pooled_points(results, quantity, group).items():
        value, low, high = estimate(samples := point.whole if include_left_out else point.known, shares, own)
        is_open = np.isinf(samples.counted_ends(shares)).any(axis=0) & np.isfinite(value) & (shares % 1 > 0)
        unreached += [(values, share, samples.size) for share in shares[is_open][-1:]]
        rows += [(*values, *row, point.left_out) for row in zip(shares, value, low, high, strict=True)]
        if include_left_out and (is_cut := point.is_lower_bound(shares, True)).any():
            outlasting.append((values, shares[is_cut].min()))
        if not include_left_out and (is_raised := point.is_lower_bound(shares)).any():
            flattered.append((values, point, shares[is_raised].max()))

    def where(values: PointValues) -> str:
        return "".join(f", {key}={value}" for key, value in zip(keys, values, strict=True))

    if unreached:
        values, share, size = unreached[0]
        warnings.warn(
            f"{quantity} has too few samples for its quantiles, at {len(unreached):,} of the points. Of "
            f"{size:,.0f} {QUANTITIES[own].samples}, too few lie beyond quantile {share:g}"
            f"{where(values)}, or too few drops hold those. The truth may lie far beyond its value, so its "
            "interval has no end on that side. Add drops.",
            RuntimeWarning,
            stacklevel=2,
        )
    if outlasting:
        values, share = outlasting[0]
        warnings.warn(
            f"{quantity} outlasts the runs, at {len(outlasting):,} of the points. Quantile {share:g}"
            f"{where(values)} is only the age of what was still waiting at the end. Lengthen the runs.",
            RuntimeWarning,
            stacklevel=2,
        )
    if flattered:
        values, point, share = flattered[0]
        warnings.warn(
            f"{quantity} leaves out {QUANTITIES[own].samples} ({QUANTITIES[own].left_out}) that "
            f"would raise its quantiles, at {len(flattered):,} of the points. At quantile {share:g}"
            f"{where(values)}, {100 * point.left_out:.3g}% are left out, and with them it is about "
            f"{point.whole.quantiles(np.array([share]))[0]:.3g}. To count them, give include_left_out=True.",
            RuntimeWarning,
            stacklevel=2,
        )
    return portable(pd.DataFrame(rows, columns=[*keys, "quantile", "value", "low", "high", "left_out"]))


def _checked(quantiles: Iterable[float]) -> Floats:
    shares = list(quantiles) if isinstance(quantiles, Iterable) else [quantiles]
    if not shares or not all(isinstance(share, Real) and 0 <= share <= 1 for share in shares):
        raise InputError("quantiles: give a list of shares from 0 to 1, such as [0.5, 0.99].")
    return np.array(shares, float)


def estimate(samples: PooledSamples, quantiles: Floats, quantity: str = "") -> tuple[Floats, Floats, Floats]:
    """Value, low and high. The interval is even on a logarithmic axis, unless it has to reach 0.

    That of a queue is even on a linear one, since one packet more can be a hundred times its length.
    """
    value, drops = samples.quantiles(quantiles), samples.drops
    if drops < 2 or np.isnan(value).all():
        return value, value * np.nan, value * np.nan
    with np.errstate(all="ignore"):  # zeros and infinities
        if drops >= FEWEST_DROPS:
            ends = resampled_range(samples.resampled(quantiles), drops)
            margin, log_margin = (abs(f(ends) - f(value)).max(axis=0) for f in (np.array, np.log))
        else:  # Student's t, from the spread of the drops' own quantiles
            own, factor = samples.weighted(np.eye(drops), quantiles), -stdtrit(drops - 1, TAIL) / drops**0.5
            ends = np.array([value, value])
            margin, log_margin = (factor * f(own).std(axis=0, ddof=1) for f in (np.array, np.log))
        low, high = np.where(
            np.isfinite(log_margin) & (quantity != "queue_bytes"),
            [value / np.exp(log_margin), value * np.exp(log_margin)],
            [np.maximum(value - margin, 0), value + margin],
        )
        error = bin_error(samples, value)
        low, high = np.minimum(low, value - error), np.maximum(high, value + error)
    is_endless = np.isinf(ends[1]) | np.isinf(value)
    high = np.where(samples.outlasts(value), np.inf, high)
    low, high = np.where(is_endless, ends[0], low), np.where(is_endless, np.inf, high)
    lowest, highest = samples.counted_ends(quantiles)
    return value, np.where(lowest < low, lowest.clip(0), low), np.where(highest > high, highest, high)


def bin_error(samples: PooledSamples, value: Floats) -> Floats:
    """How far the bins may have moved a quantile. No interval is narrower, though all resamples agree."""
    return value * (float(BIN_RATIO**0.5 - 1) if len(samples.values) > 1 else 0.0)


def pooled_points(
    results: pd.DataFrame, quantity: str, group: str | None = None
) -> dict[PointValues, PooledPoint]:
    points, by_run = rows_by_point(results, varied_keys(results)), distributions(results, quantity, group)
    return {values: pool([by_run[row] for row in rows]) for values, rows in points.items()}


def located(quantity: str, group: str | None) -> tuple[str, str | None]:
    """With the direction before the group, as in an indicator's name, and not before the quantity."""
    way, own = split_direction(quantity) if isinstance(quantity, str) else ("", "")
    if own not in QUANTITIES:
        cure = suggest(str(quantity), [way + each for each in QUANTITIES])
        raise InputError(f"quantity: {quantity!r} is not pooled. {cure}")
    return own, f"{way}{split_direction(group or '')[1]}".removesuffix(".") if way else group


def distributions(results: pd.DataFrame, quantity: str, group: str | None) -> list[list[Distribution]]:
    """For each run, those of its groups."""
    runs, is_up = required_runs_of(results), has_uplink(results)
    if isinstance(quantity, str) and quantity.startswith(UPLINK) and not is_up:
        raise InputError(f"{quantity}: these runs have none. {NEEDS_AN_UPLINK}")
    quantity, group = located(quantity, group)
    way, group = split_direction(group, is_up) if isinstance(group, str) else ("", group)
    records = [run.record.uplink if way else run.record for run in runs]
    group = (group or None) if way else group
    if quantity != USER_RATE and not all(run.record.details for run in runs):
        raise InputError(f"{quantity}: a study of format 1 kept only the users' rates. Run it again.")
    by_run = [distributions_in(each, None, quantity, group is not None) if each else {} for each in records]
    if group is not None and not any(group in groups for groups in by_run):
        both = [each for run in runs for each in (run.record, run.record.uplink) if each]
        known = dict.fromkeys(name for each in both for name in (*each.user_groups, *each.groups))
        if group not in known:
            cure = NEEDS_AN_UPLINK if split_direction(str(group))[0] else suggest(str(group), known)
            raise InputError(f"group: no run has users in {group!r}. {cure}")
    chosen = [[each for name, each in groups.items() if group in (None, name)] for groups in by_run]
    if quantity in KEPT_WITH and not any(chosen) and KEPT_WITH[quantity] not in runs[0].record.summary:
        things = QUANTITIES[quantity].samples
        raise InputError(f"{quantity}: a study from before version 0.2.0 kept no {things}. Run it again.")
    if not any(chosen):
        whose = "" if group is None else f" in the group {group!r}"
        if is_up:
            whose += f" in the {'up' if way else 'down'}link. Try {in_other_direction(way + quantity)!r}"
        raise InputError(f"{way}{quantity}: these runs have no {QUANTITIES[quantity].samples}{whose}.")
    return chosen


def distributions_in(
    record: Record, details: Details | None, quantity: str, with_flows: bool
) -> dict[str, Distribution]:
    """By group. `details` are the record's, if they have been unpacked already."""
    if quantity == USER_RATE:
        rates = {name: record.rates_of(name).tolist() for name in dict.fromkeys(record.user_groups)}
        return {
            name: Distribution(Histogram(each, [1] * len(each)), Histogram([], []), 0)
            for name, each in rates.items()
        }
    details = details or record.unpacked()
    of_flows = details.of_flows.get(quantity, {}) if with_flows else {}
    return details.distributions.get(quantity, {}) | of_flows


def pool(drops: list[list[Distribution]]) -> PooledPoint:
    """`drops` holds the distributions of each drop's groups."""
    rows = [np.concatenate([np.empty((3, 0)), *map(_rows, groups)], axis=1) for groups in drops]
    known = [each[:2, (each[1] > 0) & np.isfinite(each[0])] for each in rows]
    return PooledPoint(PooledSamples(*zip(*known, strict=True)), PooledSamples(*zip(*rows, strict=True)))


def _rows(each: Distribution) -> Floats:
    """Values, the samples that have each, and the samples that are censored at each."""
    known, censored, lost = each
    if lost:
        known = Histogram([*known.values, np.inf], [*known.counts, lost])
    counts, open_counts = known.counts + [0] * len(censored.counts), [0] * len(known.counts) + censored.counts
    return np.array([known.values + censored.values, counts, open_counts], float)
