"""Where the time went: the parts of the delay as stacked bars."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noma_des.analysis.delay_parts import NO_PARTS, OF_THE_MEAN, OF_THE_TAIL, PARTS
from noma_des.core.errors import InputError, suggest
from noma_des.figures import style
from noma_des.figures.groups import flows_with_packets
from noma_des.figures.marks import OVERLOADED
from noma_des.figures.points import study_points
from noma_des.figures.pooled import telling_keys
from noma_des.figures.style import COLOURS, FilePath
from noma_des.figures.words import Words
from noma_des.presentation.indicators import AT_LEAST, PART_NAMES, declared
from noma_des.presentation.labels import Labels
from noma_des.presentation.wording import ms
from noma_des.run import Run
from noma_des.studies.statistics.results import varied_keys

BARS = {"mean": OF_THE_MEAN, "worst 1%": OF_THE_TAIL}
KEYS = [key for keys in BARS.values() for key in keys.values()]
TOTALS = "delay_mean_s", "delay_p99_s"  # a bar's length is a lower bound if its indicator here is
# A colour, and a hatch that tells it from the others in grey.
LOOKS = {
    "processing_s": ("#d9d9d9", ""),
    "slot_wait_s": (COLOURS[6], "...."),
    "asleep_s": ("#3b3b3b", ""),
    "handover_s": (COLOURS[3], "xxxx"),
    "request_s": ("#ffffff", "oo"),
    "scheduler_s": (COLOURS[4], "////"),
    "queue_s": (COLOURS[0], ""),
    "sending_s": (COLOURS[2], "----"),
    "repeats_s": (COLOURS[1], "\\\\\\\\"),
    "reordering_s": ("#F0E442", "||||"),
}
MOST_PAIRS, WIDEST_RATIO, PAIR_HEIGHT = 24, 20, 3.3


class Pair(NamedTuple):
    """The bars of one group, flow or point."""

    name: str
    parts_s: list[float | None]  # for each of KEYS
    is_lower_bound: list[bool]  # for each of TOTALS


def delay_parts(
    data: Run | pd.DataFrame,
    path: FilePath | None = None,
    *,
    group: str | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """The parts of delivered packets' delay, in the mean and in the worst 1%.

    A run has a pair of bars for each group or flow. A study has one for each point, with the means over its
    drops, of all packets or of one `group` or `group.flow`. Where one bar would dwarf another, all show
    shares of their own delay, which stands beside them.
    """
    if isinstance(data, pd.DataFrame):
        pairs = _of_study(data, group, labels)
    elif group or labels:
        raise InputError(f"{'group' if group else 'labels'}: is for a study's results. Leave it out.")
    else:
        pairs = _of_run(data)
    shape = len(pairs) * len(BARS), len(PARTS)
    parts_ms = 1e3 * np.array([pair.parts_s for pair in pairs], float).reshape(shape)
    totals_ms = parts_ms.sum(axis=1)
    if np.isnan(totals_ms).all():
        raise InputError("data: no packet was delivered after the warm-up. Lengthen it, or lighten the load.")
    are_shares = np.nanmax(totals_ms) > WIDEST_RATIO * np.nanmin(totals_ms)
    widths = np.nan_to_num(100 * parts_ms / totals_ms[:, None] if are_shares else parts_ms)
    ends, tops = widths.cumsum(axis=1), PAIR_HEIGHT * np.arange(len(pairs))
    rows = (tops[:, None] + np.arange(len(BARS))).ravel()
    are_bounds = [flag for pair in pairs for flag in pair.is_lower_bound]
    height_in = 0.55 + 0.5 * len(pairs)
    with style.drawing(path, ax, height_in) as (figure, axes), rc_context({"hatch.linewidth": 0.4}):
        for part, width, end in zip(PARTS, widths.T, ends.T, strict=True):
            if width.any():
                colour, hatch = LOOKS[part]
                look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "black", "lw": 0.3}
                axes.barh(rows, width, 0.8, end - width, label=PART_NAMES[part], **look)
        for row, end, total_ms, is_bound in zip(rows, ends[:, -1], totals_ms, are_bounds, strict=True):
            text = "undefined" if np.isnan(total_ms) else (AT_LEAST if is_bound else "") + ms(total_ms / 1e3)
            axes.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", fontsize=7)
        for top, pair in zip(tops, pairs, strict=True):
            axes.annotate(
                pair.name, (0, top - 0.4), (3, 3), textcoords="offset points", size=7.5, in_layout=False
            )
        axes.set_yticks(rows, [*BARS] * len(pairs))
        axes.set(xlim=(0, 1.27 * ends.max()), ylim=(rows[-1] + 0.7, -1.6))
        axes.set_xlabel("Share of the delay (%)" if are_shares else "Delay of delivered packets (ms)")
        if are_shares:
            axes.set_xticks(range(0, 101, 25))
        axes.grid(False)
        style.legend(axes)
    return figure


def _of_run(run: Run) -> list[Pair]:
    groups, found, pairs = flows_with_packets(run), run.indicators, []
    if not found.delay_parts.are_known:
        raise InputError(
            f"run: {NO_PARTS}" if found.summary["delivered_bytes"] else "run: delivered no packet."
        )
    for group in groups:
        table, row = found.parts[group.part] if group.part else (found.whole, 0)
        bounds = table.lower_bounds_in(row)
        name = group.name if group.part else "all users"
        pairs.append(Pair(name, [table.rows[row][key] for key in KEYS], [key in bounds for key in TOTALS]))
    return pairs


def groups_with_parts(results: pd.DataFrame) -> list[str]:
    """The groups and flows whose parts a study knows in some run. The whole goes by an empty name."""
    names = (name for name in results.columns if name.rpartition(".")[2] == KEYS[0])
    return [name.rpartition(".")[0] for name in names if results[name].notna().any()]


def _of_study(results: pd.DataFrame, group: str | None, labels: Labels) -> list[Pair]:
    keys, known = varied_keys(results), groups_with_parts(results)
    if not known:
        raise InputError(
            "results: hold no parts of the delay. They need delivered packets, and version 0.2.0 or later."
        )
    if (group or "") not in known:
        cure = suggest(str(group), filter(None, known)) if any(known) else "Leave it out."
        raise InputError(f"group: the study has no parts of the delay for {group!r}. {cure}")
    names = [f"{group}.{key}" if group else key for key in (*KEYS, *TOTALS)]
    points = study_points(results, keys, names, {}, relative=False, include_left_out=False)
    if len(points) > MOST_PAIRS:
        raise InputError(
            f"results: {len(points)} points are too many. Give the rows of {MOST_PAIRS} or fewer."
        )
    words, pairs = Words(results, keys, {name: declared(name) for name in names}, labels), []
    for point in points:
        name = (
            "; ".join(words.setting(key, point.values[key]) for key in telling_keys(results)) or "all drops"
        )
        *own, mean, tail = (point.estimates[each] for each in names)
        name += f" ({OVERLOADED})" if point.is_overloaded else ""
        pairs.append(Pair(name, [each.mean for each in own], [mean.has_lower_bound, tail.has_lower_bound]))
    return pairs
