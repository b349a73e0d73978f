"""How a run's rates, waiting times, queues and losses are spread. These leave the warm-up out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETRIGHTBASE, CARETUPBASE
from matplotlib.ticker import NullLocator

from noma_des.analysis.budgets import measured_cases, verdicts
from noma_des.analysis.qoe.real_time import SATISFIED_ABOVE
from noma_des.analysis.timeline import values_of
from noma_des.core.errors import InputError
from noma_des.eventlog import DELIVERED
from noma_des.figures import budgets, style
from noma_des.figures.groups import (
    DrawnGroup,
    check_drawable,
    column_of,
    dots,
    flows_with_packets,
    groups_of,
    groups_with_packets,
    kinds_in,
    legend_of_groups,
    shows_groups,
)
from noma_des.figures.marks import LOWER_BOUND
from noma_des.figures.pooled import pooled_distribution, series_of, telling_keys
from noma_des.figures.style import PALE, FilePath, from_zero, logarithmic, short, whole_numbers
from noma_des.figures.words import Words
from noma_des.presentation.beams import declared_for
from noma_des.presentation.indicators import QUANTITIES
from noma_des.presentation.labels import Labels
from noma_des.run import Run
from noma_des.studies.records import USER_RATE, USER_RATES
from noma_des.studies.statistics.results import varied_keys

MOST_STEPS = 300
OVER_LIMIT = "over its limit"
OF_DEVICES = "mean_power_w", "device_power", "device_power_saving"  # which they need even without packets
CARET: dict[str, Any] = {"marker": CARETUPBASE, "linestyle": "none", "markersize": 5}
LOSS_RATES = np.array([0.001, 0.003, 0.01, 0.03, 0.1])
CAUSES = {
    "overflow_bytes": ("overflow", "/////"),
    "expired_bytes": ("deadline", "....."),
    "codel_bytes": ("CoDel", "xxxxx"),
    "manager_bytes": ("manager", "+++++"),
    "lost_bytes": ("lost on the air", "\\\\\\\\\\"),
    "queued_bytes": ("still queued", ""),
}


def rate_distribution(
    data: Run | pd.DataFrame, path: FilePath | None = None, *, labels: Labels = None, ax: Axes | None = None
) -> Figure:
    """For a run, rates in the TTIs in which users have data; for a study, users' mean rates in all drops."""
    with style.drawing(path, ax) as (figure, axes):
        if isinstance(data, pd.DataFrame):
            _draw_study_rates(axes, data, labels)
        else:
            _check_no_labels(labels)
            _draw_run_rates(axes, data)
        axes.set(ylabel="Share at or below", ylim=(0, 1.02))
    return figure


def per_user(run: Run, indicator: str, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """A column of `run.users`, such as `voice_mos`. With `mean_rate_bps`, service rates are marked too."""
    values, is_lower_bound = _of_users(run, indicator)
    values = values / (name := declared_for(run.recording, indicator)).scale
    targets = run.users["target_rate_bps"].to_numpy() / name.scale
    with style.drawing(path, ax, height_in=2.0) as (figure, axes):
        for group in (groups := groups_of(run, ~np.isnan(values), indicator in OF_DEVICES)):
            look = dots(group, sum(len(each.users) for each in groups))
            axes.plot(group.users, values[group.users], label=group.name, clip_on=False, **look)
        if len(users := np.flatnonzero(is_lower_bound)):
            axes.plot(users, values[users], "k", label=LOWER_BOUND, clip_on=False, **CARET)
        elif indicator == "mean_rate_bps" and len(users := np.flatnonzero(~np.isnan(targets))):
            axes.hlines(targets[users], users - 0.5, users + 0.5, "black", lw=0.8, label="service rate")
        if len(users := np.flatnonzero(np.isposinf(values))):
            top = axes.get_xaxis_transform()
            axes.plot(users, np.ones(len(users)), "kx", ms=4, transform=top, clip_on=False, label=OVER_LIMIT)
            axes.update_datalim(np.c_[users, users], updatey=False)
            axes.autoscale_view()
        if budgets.is_share_in_budget(name):
            budgets.stretch_near_all(axes, "y", values, name)
        elif np.nanmin(values) >= 0:
            from_zero(axes, "y")
        if len(axes.get_legend_handles_labels()[1]) > 1:  # a lone entry would pass for a user
            style.legend(axes)
        axes.set(xlabel="User", ylabel=name.heading)
        axes.xaxis.set_major_locator(whole_numbers())
    return figure


def user_distribution(
    run: Run, indicator: str, path: FilePath | None = None, *, ax: Axes | None = None
) -> Figure:
    """How a column of `run.users` is spread over each group's users. It suits more users than `per_user`."""
    (values, is_lower_bound), name = _of_users(run, indicator), declared_for(run.recording, indicator)
    with style.drawing(path, ax) as (figure, axes):
        carets = []
        for group in groups_of(run, ~np.isnan(values), indicator in OF_DEVICES):
            own, bounds = values[group.users], np.unique(values[group.users[is_lower_bound[group.users]]])
            over = f": {np.mean(np.isposinf(own)):.0%} {OVER_LIMIT}" if np.isposinf(own).any() else ""
            _draw_cumulative(axes, own, group.name + over, group.look, name.scale)
            carets.append([bounds / name.scale, np.searchsorted(np.sort(own), bounds, "right") / len(own)])
        if is_lower_bound.any():
            look: dict[str, Any] = CARET | {"marker": CARETRIGHTBASE, "markersize": 4}
            axes.plot(*np.hstack(carets), "k", label=LOWER_BOUND, clip_on=False, **look)
        if is_share := budgets.is_share_in_budget(name):
            budgets.stretch_near_all(axes, "x", values / name.scale, name)
        elif np.nanmin(values) >= 0 and name.least == 0:
            _scale_values(axes, 30)
        axes.set(xlabel=name.heading, ylabel="Share of users at or below", ylim=(0, 1.02))
        if is_share or shows_groups(run) or is_lower_bound.any() or np.isposinf(values).any():
            style.legend(axes)
    return figure


def _of_users(run: Run, indicator: str) -> tuple[Any, Any]:
    """Its values, and which are lower bounds. Leaving out the buffers that were too small would flatter."""
    check_drawable(run)
    found, values = run.indicators, column_of(run.users, indicator, "user").copy()
    if indicator == "buffer_needed_bytes":
        values[found.measured.roster.user[np.isinf(found.needed_bytes)]] = np.inf
    return values, found.users.is_lower_bound.get(indicator, False) & np.isfinite(values)


def delay_distribution(
    run: Run | pd.DataFrame,
    path: FilePath | None = None,
    *,
    with_budgets: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """The share of each group's or flow's delivered packets that took longer than a given delay.

    Where packets still queued have waited long, a pale line counts them too, with their age at the end.
    `with_budgets`, an upright line marks each delay budget. A study's results give its `pooled_distribution`.
    """
    if isinstance(run, pd.DataFrame):
        if with_budgets:
            raise InputError(
                "with_budgets: is for a run, as a study does not keep its budgets. Leave it out."
            )
        return pooled_distribution(run, "delay_s", path, labels=labels, ax=ax)
    _check_no_labels(labels)
    groups = flows_with_packets(run)
    with style.drawing(path, ax) as (figure, axes):
        if with_budgets:
            _draw_budgets(axes, run, [(group, kinds_in(run, group)) for group in groups])
        _draw_waits(axes, run, "delay_s", groups, "with those still queued")
        axes.set(xlabel="Packet delay (ms)", ylabel="Share of delivered packets above")
    return figure


def frame_delay_distribution(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """The share of each group's or flow's frames that had not arrived whole after a given time.

    It holds the frames that `xr_frames_in_budget` counts, so it meets the budget at the share that missed.
    One that was lost, or is unfinished at the end, never arrives: the curve levels off at their share.
    """
    groups, evidence, roster = (
        flows_with_packets(run),
        run.indicators.evidence,
        run.indicators.measured.roster,
    )
    frames = measured_cases(evidence)
    frames = frames.at(
        np.logical_or(*verdicts(evidence, frames)) & (roster.judged_as == "frames")[frames.flow]
    )
    if not len(frames.flow):
        raise InputError('run: has no frames whose budget ran out. Give some users "xr" traffic, for longer.')
    delay_s, kind = (
        np.where(frames.outcome == DELIVERED, frames.span_ns / 1e9, np.inf),
        roster.kind[frames.flow],
    )
    owners = [(group, own) for group in groups if len(own := np.intersect1d(kinds_in(run, group), kind))]
    with style.drawing(path, ax) as (figure, axes):
        _draw_budgets(axes, run, owners)
        until_s = 1.2 * np.max(
            delay_s, where=delay_s < np.inf, initial=roster.budget_ns[frames.flow].max() / 1e9
        )
        for group, kinds in owners:
            _draw_tail(axes, delay_s[np.isin(kind, kinds)], 1e-3, group.name, group.look, until_s)
        _finish_tails(axes, most_at_the_foot=0.3 * (1 - SATISFIED_ABOVE))
        budgets.draw_threshold(axes, "y", 1 - SATISFIED_ABOVE)
        budgets.name_budgets(axes)
        axes.set(xlabel="Frame delay (ms)", ylabel="Share of frames later, or never whole")
        style.legend(axes)
    return figure


def _draw_budgets(ax: Axes, run: Run, owners: list[tuple[DrawnGroup, Any]]) -> None:
    """Each series comes with the numbers of its kinds of flow."""
    kinds = run.indicators.measured.roster.kinds
    found = [
        (budget_s, group.look)
        for group, numbers in owners
        for budget_s in sorted({kinds[number].budget_s for number in numbers} - {np.inf})
    ]
    budgets.draw_budgets(ax, "x", found)


def rate_latency_distribution(
    run: Run | pd.DataFrame, path: FilePath | None = None, *, labels: Labels = None, ax: Axes | None = None
) -> Figure:
    """The share of waits for a first rate that took longer than a given time, by group.

    A wait begins whenever data reaches an empty buffer. Where long waits never got their rate, a pale line
    counts them too, with their length so far. A study's results give its `pooled_distribution`.
    """
    if isinstance(run, pd.DataFrame):
        return pooled_distribution(run, "rate_latency_s", path, labels=labels, ax=ax)
    _check_no_labels(labels)
    groups = groups_of(run)
    with style.drawing(path, ax) as (figure, axes):
        _draw_waits(axes, run, "rate_latency_s", groups, "with unfinished waits")
        axes.set(xlabel="Rate latency (ms)", ylabel="Share of waits above")
    return figure


def queue_distribution(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """The share of TTIs in which a user's buffer held more than a given size, by group."""
    groups = groups_with_packets(run)
    measured, queued_bytes = run.indicators.measured, run.recording.queued_bytes
    with style.drawing(path, ax) as (figure, axes):
        for group in groups:
            _draw_tail(axes, values_of(measured, queued_bytes, group.users), 1e3, group.name, group.look)
        _finish_tails(axes)
        axes.set(xlabel="Queue of a user (kB)", ylabel="Share of TTIs above")
        legend_of_groups(run, axes)
    return figure


def _check_no_labels(labels: Labels) -> None:
    if labels:
        raise InputError("labels: are for a study's results. For a run, name the groups in its scenario.")


def _draw_waits(ax: Axes, run: Run, quantity: str, groups: list[DrawnGroup], unfinished: str) -> None:
    found = [(group, run.indicators.samples(quantity, group.part)) for group in groups]
    name = QUANTITIES[quantity].each.name
    if not any(len(samples.values) + len(samples.censored) for _, samples in found):
        raise InputError(f"run: has no {name.lower()} to draw. Lengthen it, or lighten the load.")
    has_pale = False
    for group, (ended_s, open_s, *_) in found:
        _draw_tail(ax, ended_s, 1e-3, group.name, group.look)
        if open_s.max(initial=-1) > (np.quantile(ended_s, 0.99) if len(ended_s) else -1):
            pale = group.look | PALE | {"marker": "" if len(ended_s) else group.look["marker"]}
            _draw_tail(ax, np.append(ended_s, open_s), 1e-3, "" if len(ended_s) else group.name, pale)
            has_pale = True
    _finish_tails(ax)
    if has_pale and unfinished not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color="black", label=unfinished, **PALE)
    budgets.name_budgets(ax)
    if has_pale or budgets.drawn_budgets(ax) or any(group.part for group in groups):
        style.legend(ax)


def _draw_run_rates(ax: Axes, run: Run) -> None:
    groups, measured = groups_of(run), run.indicators.measured
    for group in groups:
        if len(rate_bps := values_of(measured, run.recording.rate_bps, group.users, only_with_data=True)):
            _draw_cumulative(ax, rate_bps, group.name, group.look)
    _scale_values(ax, 30)
    ax.set_xlabel("Rate in a TTI in which the user has data (Mbit/s)")
    legend_of_groups(run, ax)


def _draw_study_rates(ax: Axes, results: pd.DataFrame, labels: Labels) -> None:
    keys = telling_keys(results)
    if USER_RATES not in results:
        raise InputError("results: has no column user_rates_bps. Give the table that load_study returns.")
    own = replace(QUANTITIES[USER_RATE].each, name="Mean rate of a user")
    words = Words(results, varied_keys(results), {USER_RATE: own}, labels)
    own = words.indicators[USER_RATE]
    for name, look, rows in series_of(results, keys, words, {}):
        if len(rate_bps := np.concatenate(list(results[USER_RATES].iloc[rows]))):
            _draw_cumulative(ax, rate_bps, name, look, own.scale)
    if not _drawn(ax):
        raise InputError("results: no user came in any run. Lengthen the runs, or let more arrive.")
    rates = np.concatenate(_drawn(ax))[:, 0]
    if 0 < 30 * np.quantile(rates, 0.25) < rates.max():  # as with voice beside downloads
        logarithmic(ax, "x", rates)
    ax.set_xlabel(words.shown(own.heading))
    style.legend(ax, words.names(keys))


def _steps(sample: Any, shares: Any) -> tuple[Any, Any]:
    """The sample's values near these cumulative `shares`, each with its exact share. Sorts `sample`."""
    ordered = sample.reshape(-1)
    ordered.sort()
    if len(ordered) > MOST_STEPS:
        values = np.unique(ordered[np.rint(shares * (len(ordered) - 1)).astype(int)])
    else:
        values = np.unique(ordered)
    return values, np.searchsorted(ordered, values, "right") / len(ordered)


def _draw_cumulative(ax: Axes, sample: Any, name: str, look: dict[str, Any], scale: float = 1e6) -> None:
    values, shares = _steps(sample, np.linspace(0, 1, MOST_STEPS))
    values, shares = np.append(values[0], values) / scale, np.append(0, shares)
    _draw_steps(ax, values[np.isfinite(values)], shares[np.isfinite(values)], name, look)


def _draw_tail(
    ax: Axes, sample: Any, scale: float, name: str, look: dict[str, Any], until: float = 0
) -> None:
    """Infinite values keep the curve level, `until` an arrowhead."""
    if sample.size:
        tail = np.geomspace(1 / sample.size, 1, MOST_STEPS // 2)
        values, shares = _steps(sample, np.append(np.linspace(0, 1, MOST_STEPS // 2), 1 - tail))
        if np.isposinf(values[-1]):
            ended = sample[np.isfinite(sample)]
            values = np.append(values[:-1], [ended.max(initial=0), until])
            shares = np.append(shares[:-1], [ended.size / sample.size] * 2)
            ax.plot(until / scale, 1 - shares[-1], color=look["color"], marker=CARETRIGHTBASE, ms=5)
        _draw_steps(ax, np.append(values[0], values) / scale, np.append(1, 1 - shares), name, look)


def _draw_steps(ax: Axes, values: Any, shares: Any, name: str, look: dict[str, Any]) -> None:
    # Markers are evenly spaced along the line, and staggered from one line to the next.
    marks = (
        (0.03 + 0.035 * ((len(ax.get_lines()) - len(budgets.drawn_budgets(ax))) % 6), 0.22)
        if len(values) > 12
        else None
    )
    ax.plot(values, shares, drawstyle="steps-post", label=name, markevery=marks, **look)


def _drawn(ax: Axes) -> list[Any]:
    """The points of every distribution on these axes, those of earlier calls too."""
    return [np.asarray(line.get_xydata()) for line in ax.get_lines() if line.get_drawstyle() == "steps-post"]


def _finish_tails(ax: Axes, most_at_the_foot: float = 0.09) -> None:
    """Each curve ends in a drop to zero, which a logarithmic axis draws as a line down to its edge."""
    shares = np.concatenate(_drawn(ax))[:, 1]
    style.share_axis(ax, min(shares[shares > 0].min() / 2, most_at_the_foot))
    _scale_values(ax, 10)


def _scale_values(ax: Axes, widest_ratio: float) -> None:
    drawn = [*_drawn(ax), *(np.asarray(line.get_xydata()) for line in budgets.drawn_budgets(ax))]
    tops = [top for points in drawn if (top := points[:, 0].max(initial=0)) > 0]
    if tops and max(tops) > widest_ratio * min(tops):
        logarithmic(ax, "x", np.concatenate(drawn)[:, 0])
    else:
        from_zero(ax, "x")


def buffer_needed(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """The `limit_bytes` that keeps every user of a group within a given loss.

    A point is missing where it would lie beyond the run's own limit, which hides it.
    """
    groups = groups_with_packets(run)
    needed_kb = np.array([run.buffer_needed_bytes(loss_rate) for loss_rate in LOSS_RATES]) / 1e3
    has_packets = run.users["offered_bytes"].to_numpy() > 0
    with style.drawing(path, ax) as (figure, axes):
        levels = []
        for group in groups:
            if len(users := group.users[has_packets[group.users]]):
                largest_kb = needed_kb[:, users].max(axis=1)
                is_known = ~np.isnan(largest_kb)
                name = group.name if is_known.any() else f"{group.name}: {OVER_LIMIT}"
                axes.plot(100 * LOSS_RATES, largest_kb, label=name, **group.look)
                levels += list(largest_kb[is_known])
        axes.set(xscale="log", xlabel="Packets lost by overflow (%)", ylabel="Buffer needed (kB)")
        axes.set_xticks(100 * LOSS_RATES, [f"{100 * share:g}" for share in LOSS_RATES])
        axes.set_xlim(80 * LOSS_RATES[0], 125 * LOSS_RATES[-1])
        axes.xaxis.set_minor_locator(NullLocator())
        if not levels:
            note = "More than the limit that this run set"
            axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center")
            axes.set_yticks([])
        elif max(levels) > 50 * min(levels):
            logarithmic(axes, "y", np.array(levels))
        else:
            from_zero(axes, "y")
        legend_of_groups(run, axes)
    return figure


def loss_by_cause(run: Run, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
    """The share of each group's or flow's offered bytes that was not delivered, by what became of it."""
    groups, found = flows_with_packets(run), run.indicators
    rows = (found.parts[group.part] if group.part else (found.whole, 0) for group in groups)
    totals = [{key: table.rows[row][key] or 0 for key in ("offered_bytes", *CAUSES)} for table, row in rows]
    with style.drawing(path, ax, height_in=0.8 + 0.25 * len(groups)) as (figure, axes):
        left = np.zeros(len(groups))
        for rank, (key, (cause, hatch)) in enumerate(CAUSES.items()):
            percent = np.array([100 * total[key] / max(total["offered_bytes"], 1) for total in totals])
            if percent.any():
                colour = style.COLOURS[rank] if hatch else "grey"
                look = {"facecolor": "white", "edgecolor": colour, "hatch": hatch, "linewidth": 0.8}
                axes.barh(range(len(groups)), percent, 0.6, left, label=cause, **look)  # type: ignore[arg-type]
            left = left + percent
        if not left.any():
            axes.text(0.5, 0.5, "All was delivered", transform=axes.transAxes, ha="center", va="center")
        names = [short(group.name) if group.part else "all users" for group in groups]
        axes.set_yticks(range(len(groups)), names)
        axes.set(xlabel="Share of offered bytes (%)", ylim=(len(groups) - 0.5, -0.5))
        axes.set_xlim(0, 1.05 * left.max() or 1)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(False, axis="y")
        style.legend(axes)
    return figure
