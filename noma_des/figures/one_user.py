"""One user's timeline: its delays, its queue, its channel and what it was sent, on one axis of time."""

import math
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETUPBASE

from noma_des.core import seats
from noma_des.core.clock import to_ns
from noma_des.core.errors import InputError
from noma_des.figures import budgets, style
from noma_des.figures.groups import MOST_VECTOR_MARKS, check_drawable
from noma_des.figures.marks import GREY
from noma_des.figures.panels import PAGE_WIDTH_IN, Frame
from noma_des.figures.parts import LOOKS
from noma_des.figures.style import COLOURS, FilePath, from_zero
from noma_des.figures.timelines import round_up
from noma_des.presentation.overview import heading_of
from noma_des.run import Run

MOST_STEPS = 500
PANEL_IN, LANE_IN, LANE_FILL = 0.85, 0.15, 0.8
UNDELIVERED: dict[str, dict[str, Any]] = {
    "dropped": {"marker": "x", "markersize": 4},
    "still queued": {"marker": CARETUPBASE, "markersize": 5},
}
# A lane holds the TTIs whose activity has the first of these bits, and not the second.
LANES = {
    "New data": (seats.SERVED, seats.REPEATING, LOOKS["sending_s"][0]),
    "Failed": (seats.FAILED, 0, "black"),
    "Repeat": (seats.SERVED | seats.REPEATING, 0, LOOKS["repeats_s"][0]),
    "No HARQ process": (seats.NO_PROCESS, 0, LOOKS["queue_s"][0]),
    "Asleep": (seats.ASLEEP, seats.REPEATING, LOOKS["asleep_s"][0]),
    "Uplink slot": (seats.OTHER_DIRECTION, 0, LOOKS["slot_wait_s"][0]),
}
REQUEST_COLOUR = "#7a4fa3"
HANDOVER_COLOUR = LOOKS["handover_s"][0]


def user_timeline(
    run: Run,
    user: int,
    path: FilePath | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    width_in: float = PAGE_WIDTH_IN,
    height_in: float | None = None,
) -> Figure:
    """One user's delays, queue, SINR, rate, grants, repeats, sleep and handovers, on one axis of time.

    It covers the user's stay, or the part of it from `start_s` to `end_s`. Up to 500 TTIs are drawn one by
    one, and more in steps of several. With `log.grants` it also has each block's SINR and subbands. In
    the uplink it has the device's power, and the TTIs in which its data waits on a request.
    """
    Frame(path, None, None, width_in, height_in)  # which checks the size
    own = Timeline(run, user, start_s, end_s)
    panels = own.panels()
    heights_in = [PANEL_IN] * len(panels) + [LANE_IN * (len(own.lanes) + 0.5)]
    with style.settings():
        size_in = width_in, height_in or sum(heights_in) + 0.9
        figure = style.ColumnFigure(figsize=size_in, layout="constrained")
        axes = figure.subplots(len(heights_in), sharex=True, squeeze=False, height_ratios=heights_in)[:, 0]
        for ax, draw in zip(axes, [*panels, own.draw_lanes], strict=True):
            draw(ax)
            own.draw_background(ax)
        own.name_handovers(axes[0])
        steps = f", in steps of {own.step_ttis:,} TTIs" if own.step_ttis > 1 else ""
        axes[-1].set(xlabel=f"Time (s){steps}", xlim=own.edges_s[[0, -1]])
        figure.align_ylabels(axes[:-1])
        style.shared_legend(figure, f"User {user}{', uplink' if run.recording.is_uplink else ''}")
    if path is not None:
        style.save(figure, path)
    return figure


def packets_of(run: Run, user: int) -> pd.DataFrame:
    """Its rows of `run.packets`, with each one's `budget_s` and its `age_s` when it or the run ended."""
    roster, packets = run.indicators.measured.roster, run.packets[run.packets["user"] == user]
    budgets_s = {kind.name: kind.budget_s for kind in roster.kinds if kind.group == roster.group[user]}
    age_s = packets["ended_s"].fillna(run.recording.end_ns / 1e9) - packets["arrival_s"]
    return packets.assign(
        age_s=packets["delay_s"].fillna(age_s), budget_s=packets["flow"].map(budgets_s).astype(float)
    )


class Timeline:
    """A user in a window of time, which never reaches into the stay of another who had its seat."""

    def __init__(self, run: Run, user: int, start_s: float | None, end_s: float | None) -> None:
        check_drawable(run)
        measured, roster = run.indicators.measured, run.indicators.measured.roster
        if isinstance(user, bool) or not isinstance(user, int | np.integer) or not 0 <= user < roster.users:
            raise InputError(
                f"user: this run has no user {user!r}. Give a number from 0 to {roster.users - 1}, "
                "as in the index of run.users."
            )
        self._run, self._user, self._seat, self._tti_s = run, user, int(roster.seat[user]), measured.tti_s
        self._kinds = [
            roster.kinds[kind] for kind in roster.kind[(roster.user == user) & ~roster.is_silent].tolist()
        ]
        stay = measured.next_tti(np.array([run.recording.users["joined_ns"][user], roster.left_ns[user]]))
        self._stay = slice(*stay.tolist())
        self._ttis = first, end = self._window(start_s, end_s)
        self.step_ttis = round(round_up(max((end - first) / MOST_STEPS, 1)))
        self._edges = np.append(np.arange(first, end, self.step_ttis), end)
        self.edges_s = self._edges * run.recording.tti_ns / 1e9
        self._handovers = run.handovers[run.handovers["user"] == user]
        self.lanes = self._lanes()

    def _window(self, start_s: float | None, end_s: float | None) -> tuple[int, int]:
        """Its first TTI, and the first beyond it."""
        for name, time_s in ("start_s", start_s), ("end_s", end_s):
            if time_s is not None and not (isinstance(time_s, Real) and math.isfinite(time_s)):
                raise InputError(f"{name}: is {time_s!r}. Give seconds from the start of the run.")
        first, end, tti_ns = self._stay.start, self._stay.stop, self._run.recording.tti_ns
        if first == end:
            raise InputError(f"user: {self._user} was not there for a whole TTI. Give another.")
        stay = f"User {self._user} is there from {first * self._tti_s:.9g} to {end * self._tti_s:.9g} s."
        if start_s is not None and end_s is not None and start_s >= end_s:
            raise InputError(f"end_s: is {end_s!r}. Give a time after start_s. {stay}")
        if start_s is not None:
            first = max(first, to_ns(max(start_s, 0)) // tti_ns)
        if end_s is not None:
            end = min(end, -(-to_ns(max(end_s, 0)) // tti_ns))
        if first >= end:
            raise InputError(f"start_s and end_s: leave nothing to draw. {stay} Give times in between.")
        return first, end

    def _lanes(self) -> dict[str, tuple[Any, str]]:
        """Flags by TTI and a colour, for all that befalls the user in its stay."""
        measured = self._run.indicators.measured
        activity = measured.activity[:, self._seat]
        lanes = {
            name: (activity & (bits | without) == bits, colour)
            for name, (bits, without, colour) in LANES.items()
        }
        if measured.is_uplink:
            lanes["Downlink slot"] = lanes.pop("Uplink slot")
            lanes["Waits on its request"] = activity & seats.UNHEARD > 0, REQUEST_COLOUR
        if not measured.has_activity:  # the rates tell only of the grants that were decoded
            lanes = {"Data decoded": lanes.pop("New data"), **lanes}
        is_away = np.zeros(measured.end_tti, bool)
        for time_s, length_s in self._handovers[["time_s", "interruption_s"]].to_numpy():
            is_away[measured.next_tti(to_ns(time_s)) : measured.next_tti(to_ns(time_s + length_s))] = True
        lanes["Handover"] = is_away, HANDOVER_COLOUR
        return {
            name: lane
            for rank, (name, lane) in enumerate(lanes.items())
            if not rank or lane[0][self._stay].any()
        }

    def panels(self) -> list[Callable[[Axes], None]]:
        """Those that the log has something for. A full buffer has neither delays nor a queue."""
        has_packets = not all(kind.is_full_buffer for kind in self._kinds)
        has_blocks = not self._blocks.empty
        wanted = {
            self._draw_delays: has_packets,
            self._draw_queue: has_packets,
            self._draw_sinr: has_blocks or not self._positions.empty,
            self._draw_subbands: has_blocks,
            self._draw_power: self._run.recording.is_uplink,
            self._draw_rate: True,
        }
        return [draw for draw, is_wanted in wanted.items() if is_wanted]

    @cached_property
    def _blocks(self) -> pd.DataFrame:
        """There are none without `log.grants`, or in a log from before version 0.2.0."""
        if "blocks" not in next(iter(self._run.recording.grant_events), {}):
            return pd.DataFrame({"tti": [], "sinr_db": []})
        return self._run.blocks[self._run.blocks["user"] == self._user]

    @cached_property
    def _positions(self) -> pd.DataFrame:
        positions = self._run.positions
        return positions[positions["user"] == self._user]

    def _by_step(self, how: np.ufunc, by_tti: Any) -> Any:
        return how.reduceat(by_tti[slice(*self._ttis)], self._edges[:-1] - self._edges[0], dtype=float)

    def _means(self, by_tti: Any) -> Any:
        return self._by_step(np.add, by_tti) / np.diff(self._edges)

    def _label(self, ax: Axes, name: str, of_a_step: str, unit: str = "") -> None:
        below = [of_a_step if self.step_ttis > 1 else "", f"({unit})" if unit else ""]
        ax.set_ylabel(f"{name}{',' if below[0] else ''}\n{' '.join(filter(None, below))}".strip())

    def _draw_delays(self, ax: Axes) -> None:
        """At the time of arrival. A packet that was not delivered stands at the age that it reached."""
        packets = packets_of(self._run, self._user)
        packets = packets[packets["arrival_s"].between(self.edges_s[0], self.edges_s[-1], "left")]
        fates = packets["outcome"].astype(str).map({"delivered": "", "queued": "still queued"})
        packets = packets.assign(fate=fates.fillna("dropped"), age_ms=1e3 * packets["age_s"])
        if self.step_ttis > 1:
            packets = packets.assign(step=self.edges_s.searchsorted(packets["arrival_s"], "right"))
            packets = packets.loc[packets.groupby(["flow", "fate", "step"], observed=True)["age_s"].idxmax()]
        kinds = [kind for kind in self._kinds if not kind.is_full_buffer]
        looks = {kind.name: style.line_style(rank) for rank, kind in enumerate(kinds)}
        names = {kind.name: heading_of(style.plain(kind.name), kind.is_reply) for kind in kinds}
        for (flow, fate), own in packets.groupby(["flow", "fate"], observed=True):
            look: dict[str, Any] = looks[str(flow)] | {"linestyle": "none", "markersize": 2}
            look |= UNDELIVERED.get(str(fate), {})
            name = ": ".join(filter(None, [names[str(flow)] if len(kinds) > 1 else "", str(fate)]))
            look |= {"label": name or "delivered", "rasterized": len(own) > MOST_VECTOR_MARKS}
            # The fewer lie on top, or a download would hide a call.
            ax.plot(own["arrival_s"], own["age_ms"], clip_on=False, zorder=2 + 1 / len(own), **look)
        own_budgets = [(kind.budget_s, looks[kind.name]) for kind in kinds if math.isfinite(kind.budget_s)]
        budgets.draw_budgets(ax, "y", [(each, look | {"marker": ""}) for each, look in own_budgets])
        budgets.name_budgets(ax)
        budgets_ms = [1e3 * each for each, _ in own_budgets]
        tops_ms = [*filter(None, packets.groupby("flow", observed=True)["age_ms"].max()), *budgets_ms]
        if tops_ms and max(tops_ms) > 10 * min(tops_ms):  # as with a call beside a download
            style.logarithmic(ax, "y", np.append(packets["age_ms"], budgets_ms))
            ax.tick_params(axis="y", which="minor", left=False)
        else:
            from_zero(ax, "y")
        self._label(ax, "Packet delay", "longest", "ms")

    def _draw_queue(self, ax: Axes) -> None:
        queued_kb = self._by_step(np.maximum, self._run.recording.queued_bytes[:, self._seat]) / 1e3
        self._draw_stairs(ax, queued_kb, LOOKS["queue_s"][0])
        self._label(ax, "Queue", "longest", "kB")

    def _draw_rate(self, ax: Axes) -> None:
        rate_mbps = self._means(self._run.recording.rate_bps[:, self._seat]) / 1e6
        self._draw_stairs(ax, rate_mbps, LOOKS["sending_s"][0])
        self._label(ax, "Delivered", "mean", "Mbit/s")

    def _draw_power(self, ax: Axes) -> None:
        """Against the device's maximum."""
        power_w = self._by_step(np.maximum, self._run.recording.power_w[:, self._seat])
        time_s, most_dbm = (
            (self.edges_s[:-1] + self.edges_s[1:]) / 2,
            self._run.scenario["uplink"]["max_power_dbm"],
        )
        power_dbm = 10 * np.log10(power_w[power_w > 0]) + 30
        ax.axhline(most_dbm, color="black", lw=0.6, linestyle=":", label="maximum power")
        ax.plot(
            time_s[power_w > 0],
            power_dbm,
            "s",
            ms=3 if len(power_dbm) < 100 else 1.8,
            mew=0,
            color=COLOURS[3],
        )
        ax.set_ylim(power_dbm.min(initial=most_dbm - 7) - 3, most_dbm + 3)
        self._label(ax, "Power", "highest", "dBm")

    def _draw_subbands(self, ax: Axes) -> None:
        blocks = self._blocks
        self._draw_stairs(
            ax, self._means(np.bincount(blocks["tti"], blocks["subbands"], self._ttis[1])), GREY
        )
        granted = "Beams on all\nsubbands" if self._run.recording.has_beams else "Subbands\ngranted"
        self._label(ax, granted, "mean")
        if self.step_ttis == 1:
            ax.yaxis.set_major_locator(style.whole_numbers())

    def _draw_stairs(self, ax: Axes, values: Any, colour: str) -> None:
        ax.stairs(values, self.edges_s, fill=True, color=colour, linewidth=0)
        from_zero(ax, "y")

    def _draw_sinr(self, ax: Axes) -> None:
        positions, blocks = self._positions, self._blocks
        # The samples on either side of the window lead the line into it.
        first, end = positions["time_s"].searchsorted(self.edges_s[[0, -1]])
        if len(near := positions.iloc[max(first - 1, 0) : end + 1]):
            is_at_full_load = "network" in self._run.scenario and not self._run.recording.is_uplink
            load = " under full load" if is_at_full_load else ""
            load = f" of one port{load}" if self._run.recording.has_beams else load
            look: dict[str, Any] = {"color": "black", "lw": 0.8, "marker": "." if len(near) < 100 else ""}
            ax.plot(
                near["time_s"], near["mean_snr_db"], label=f"mean SINR{load}, every 100th TTI", ms=3, **look
            )
        blocks = blocks[blocks["tti"].between(self._ttis[0], self._ttis[1] - 1)]
        if len(blocks):
            step = self._edges.searchsorted(blocks["tti"], "right") - 1
            sinr_db = blocks["sinr_db"].groupby(step).agg(["mean", "min", "max"])
            time_s = ((self.edges_s[:-1] + self.edges_s[1:]) / 2)[sinr_db.index]
            name = "SINR of a block" if self.step_ttis == 1 else "SINR of blocks: mean and range"
            look = {"ms": 3 if len(sinr_db) < 100 else 1.8, "mew": 0, "color": COLOURS[1], "zorder": 1.9}
            ax.plot(time_s, sinr_db["mean"], "D", label=name, **look)
            if self.step_ttis > 1:
                ax.vlines(time_s, sinr_db["min"], sinr_db["max"], COLOURS[1], lw=0.6, alpha=0.35, zorder=1.8)
        low, high = ax.get_ylim()
        spare = max(10 - (high - low), 2) / 2  # or a hundredth of a decibel would fill the panel
        ax.set(ylim=(low - spare, high + spare), ylabel="SINR\n(dB)")

    def draw_lanes(self, ax: Axes) -> None:
        """A lane is filled to the share of a step's TTIs, and pale above, so that a single one shows."""
        floors = np.arange(len(self.lanes))[::-1]
        for floor, (name, (flags, colour)) in zip(floors, self.lanes.items(), strict=True):
            shares, look = self._means(flags), {"baseline": floor, "fill": True, "color": colour, "lw": 0}
            ax.stairs(floor + LANE_FILL * shares, self.edges_s, gid=name, **look)
            if self.step_ttis > 1:
                ax.stairs(floor + LANE_FILL * (shares > 0), self.edges_s, alpha=0.3, **look)
        ax.set_yticks(floors + LANE_FILL / 2, self.lanes)
        ax.set_ylim(-0.2, len(floors))
        ax.tick_params(axis="y", length=0)
        ax.grid(False, axis="y")

    def draw_background(self, ax: Axes) -> None:
        if (warmup_s := self._run.scenario["warmup_s"]) > self.edges_s[0]:
            ax.axvspan(0, warmup_s, color="black", alpha=0.07, linewidth=0, zorder=0, label="warm-up")
        if len(times_s := self._shown_handovers()["time_s"]):
            look: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "lw": 0.8, "zorder": 1.6}
            ax.vlines(times_s, 0, 1, HANDOVER_COLOUR, label="handover", **look)

    def name_handovers(self, ax: Axes) -> None:
        """The new cells, where there is room."""
        named_s = -math.inf
        for time_s, cell in self._shown_handovers()[["time_s", "to_cell"]].to_numpy():
            if time_s - named_s > np.ptp(self.edges_s) * 0.7 / ax.figure.figure.get_figwidth():
                named_s, above = time_s, ax.get_xaxis_transform()
                ax.text(time_s, 1.03, f"to cell {cell:.0f}", transform=above, ha="center", fontsize=6.5)

    def _shown_handovers(self) -> pd.DataFrame:
        return self._handovers[self._handovers["time_s"].between(*self.edges_s[[0, -1]])]
