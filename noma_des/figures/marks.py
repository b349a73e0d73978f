"""Curves of estimates: their bars, which stand side by side, and the signs that urge caution."""

from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWNBASE, CARETLEFTBASE, CARETRIGHTBASE, CARETUPBASE
from matplotlib.transforms import ScaledTranslation, Transform
from numpy.typing import NDArray

from noma_des.core.errors import InputError
from noma_des.figures import budgets, style
from noma_des.figures.looks import Look
from noma_des.figures.points import Estimate
from noma_des.presentation.indicators import LESS, Indicator

Which = Literal["x", "y"]
MOST_BARS = 25  # on one curve. More would merge
STEP_PT, WIDEST_PT, SHARE_OF_GAP = 3.6, 15, 0.45  # between bars, and of all the bars at one value
OPEN_REACH = 0.15  # of the range of all other bars
MARGIN = 0.09  # likewise, for the signs beyond the bars
ARROWHEADS = {"x": (CARETLEFTBASE, CARETRIGHTBASE), "y": (CARETDOWNBASE, CARETUPBASE)}
OVERLOADED, LOWER_BOUND, WITH_LOWER_BOUND = "overloaded", "lower bound", "rests on a lower bound"
UNDEFINED, INFINITE = "undefined", "infinite"
SIGNS: dict[str, Look] = {
    LOWER_BOUND: {"marker": r"$\geq$", "markersize": 4},
    WITH_LOWER_BOUND: {"marker": r"$\gtrless$", "markersize": 6},
    UNDEFINED: {"marker": "$?$", "markersize": 5.5},
    INFINITE: {"marker": r"$\infty$", "markersize": 6},
}
GREY = "#555555"


class Bars(NamedTuple):
    """A curve's estimates along one axis, as they are drawn."""

    mean: NDArray[np.float64]
    ends: NDArray[np.float64]  # in shape (2, points)
    is_open: NDArray[np.bool_]  # likewise
    has_lower_bound: NDArray[np.bool_]
    is_high_bad: bool

    @property
    def margins(self) -> NDArray[np.float64]:
        return np.where(np.isfinite(self.mean), abs(self.ends - np.nan_to_num(self.mean)), np.nan)


class Scale:
    """An axis of `estimates`. A bar without an end would vanish, so it ends beyond all the others."""

    def __init__(
        self, label: Indicator, estimates: list[Estimate], is_log: bool, is_difference: bool
    ) -> None:
        self.label, self.is_difference = label, is_difference
        numbers = np.array([each[:3] for each in estimates], float) / label.scale
        means, known = numbers[:, 0], numbers[np.isfinite(numbers[:, 0])]
        if is_log and (is_difference or (means < 0).any()):
            raise InputError(f"log: {label.name} can be negative. Leave it out of `log`.")
        self._known, self._is_log = known[np.isfinite(known)], is_log and bool((known[:, 0] > 0).any())
        self._least = -np.inf  # that the axis has room for
        if self._is_log:
            self._least = 0 if (means == 0).any() else np.finfo(float).tiny
            self._known = self._known[self._known >= self._least]
        elif is_difference or not len(self._known):
            self._known = np.append(self._known, 0)
        low, high = self._known.min(), self._known.max()
        if self._is_log:
            factor = max(high / self._known[self._known > 0].min(), 4) ** OPEN_REACH
            self._edges = np.array([[low / factor], [high * factor]])
        else:
            reach = OPEN_REACH * (high - low or abs(high) or 1)
            self._edges = np.array([[max(low - reach, min(label.least / label.scale, low))], [high + reach]])
        self._reached = self.bars(estimates).is_open.any(axis=1)

    def bars(self, estimates: list[Estimate]) -> Bars:
        mean, low, high = np.array([each[:3] for each in estimates], float).T / self.label.scale
        is_open = np.isfinite(mean) & np.array([np.isneginf(low) | (low < self._least), np.isposinf(high)])
        has_lower_bound = np.array([each.has_lower_bound for each in estimates]) & np.isfinite(mean)
        return Bars(
            mean,
            np.where(is_open, self._edges, [low, high]),
            is_open,
            has_lower_bound,
            self.label.better == LESS,
        )

    def apply(self, ax: Axes, which: Which) -> None:
        if self._is_log:
            style.logarithmic(ax, which, values := np.append(self._known, self._edges[self._reached]))
            least = values[values > 0].min()
            room = max(values.max() / least, 1.2) ** MARGIN
            low = least / room if values.all() else -0.25 * 10 ** np.floor(np.log10(least))
            ax.set(**{f"{which}lim": (low, values.max() * room)})
        elif budgets.is_share_in_budget(self.label):
            budgets.stretch_near_all(ax, which, self._known, self.label)
        else:
            ax.set(**{f"{which}margin": MARGIN})
            if which == "x":
                ax.locator_params(axis="x", nbins=5)


class Curve(NamedTuple):
    """On an axis that holds a varied key, it has exact places instead of bars."""

    name: str
    look: Look
    x: Bars | NDArray[np.float64]
    y: Bars | NDArray[np.float64]
    is_overloaded: NDArray[np.bool_]

    @property
    def places(self) -> NDArray[np.float64]:
        """In shape (2, points), and NaN for a point that has none."""
        found = np.array([each.mean if isinstance(each, Bars) else each for each in (self.x, self.y)])
        return np.where(np.isfinite(found), found, np.nan)


def draw(ax: Axes, curve: Curve, is_difference: bool, shift_pt: float = 0, cap_pt: float = 2) -> None:
    """The shift moves the marks and bars on paper only, so all artists hold the true values.

    The line stays, for equal curves that rise would seem to lie above each other if they were moved sideways.
    """
    places, every = curve.places, -(-len(curve.is_overloaded) // MOST_BARS)
    both: dict[Which, Any] = {"x": curve.x, "y": curve.y}
    bars = {which: each for which, each in both.items() if isinstance(each, Bars)}
    look: Look = curve.look | {"markevery": every}
    of_bars: Look = look | {"elinewidth": 0.8, "capsize": cap_pt, "errorevery": every}
    of_bars |= {f"{which}err": each.margins for which, each in bars.items()}
    drawn = ax.errorbar(places[0], places[1], label=curve.name, **of_bars)
    artists: list[Artist] = [*drawn.lines[1], *drawn.lines[2]]
    if shift_pt:
        drawn.lines[0].set_markevery([])
        look |= {"linestyle": "none", "zorder": 2.2}
        artists += ax.plot(*places, **look)
    for which, own in bars.items():
        artists += _arrowheads(ax, which, own, places, look["color"])
        name = WITH_LOWER_BOUND if is_difference else LOWER_BOUND
        tops = _with(places, which, np.fmax(own.ends[1], own.mean))[:, own.has_lower_bound]
        beyond_pt = (6, 0) if which == "x" else (shift_pt, 6)
        _signs(ax, name, tops, look["color"], _moved(ax, ax.transData, beyond_pt))
        if len(bars) == 1:
            _at_the_edges(ax, which, own, places, look["color"], shift_pt)
    artists += ring(ax, *places[:, curve.is_overloaded & ~np.isnan(places).any(axis=0)])
    if shift_pt:
        for artist in artists:
            artist.set_transform(_moved(ax, ax.transData, (shift_pt, 0)))


def _with(places: Any, which: Which, values: Any) -> Any:
    """These `places`, with other `values` on one axis."""
    return np.where([[which == "x"], [which == "y"]], values, places)


def _arrowheads(ax: Axes, which: Which, bars: Bars, places: Any, colour: str) -> list[Artist]:
    return [
        ax.plot(*_with(places, which, ends)[:, is_open], marker=marker, ls="", ms=4.5, mew=0, color=colour)[0]
        for ends, is_open, marker in zip(bars.ends, bars.is_open, ARROWHEADS[which], strict=True)
        if is_open.any()
    ]


def _at_the_edges(ax: Axes, which: Which, bars: Bars, places: Any, colour: str, shift_pt: float) -> None:
    """A gap in a curve is easy to miss, so a point without a finite value gets a sign, on the bad side."""
    to_edge = _moved(
        ax, ax.get_xaxis_transform() if which == "y" else ax.get_yaxis_transform(), (shift_pt, 0)
    )
    edges = _with(
        places, which, np.where(np.where(np.isnan(bars.mean), bars.is_high_bad, bars.mean > 0), 0.97, 0.03)
    )
    _signs(ax, UNDEFINED, edges[:, np.isnan(bars.mean)], colour, to_edge)
    _signs(ax, INFINITE, edges[:, np.isinf(bars.mean)], colour, to_edge)
    ax.update_datalim(np.nan_to_num(places.T), updatex=which == "y", updatey=which == "x")


def ring(ax: Axes, x: Any, y: Any, is_named: bool = True) -> list[Any]:
    """Around the marks of overloaded points."""
    label = once(ax, OVERLOADED) if is_named else ""
    return ax.plot(x, y, "o", ms=9, mfc="none", mec=GREY, mew=0.7, label=label) if len(x) else []


def _signs(ax: Axes, name: str, places: Any, colour: str, transform: Transform) -> None:
    if places.size:
        look: Look = SIGNS[name] | {"linestyle": "none", "markeredgewidth": 0.1}
        ax.plot(*places, color=colour, transform=transform, clip_on=False, **look)
        if once(ax, name):
            ax.plot([], [], color=GREY, label=name, **look)


def once(ax: Axes, name: str) -> str:
    """A label for the legend, unless that has it already."""
    return "" if name in ax.get_legend_handles_labels()[1] else name


def _moved(ax: Axes, transform: Transform, offset_pt: Any) -> Transform:
    return transform + ScaledTranslation(offset_pt[0] / 72, offset_pt[1] / 72, ax.figure.dpi_scale_trans)


def ink_pt(ax: Axes) -> Any:
    """Places on the paper along all lines and bars that are drawn so far, in shape (places, 2)."""
    bars = [path for each in ax.collections for path in each.get_paths()]
    paths = [
        ax.transData.transform(path.vertices) for path in (*bars, *(line.get_path() for line in ax.lines))
    ]
    along = np.concatenate([np.linspace(each[:-1], each[1:], 40).reshape(-1, 2) for each in paths])
    return along[np.isfinite(along).all(axis=1)] * 72 / ax.figure.dpi


def step_pt(ax: Axes, curves: list[Curve]) -> float:
    """How far apart upright bars at one value stand: not at all, unless some would hide each other.

    Together they take less than half of the narrowest gap, so each is nearest to its own value.
    """
    spans = [_spans(ax, curve) for curve in curves]
    near = 0.02 * np.ptp([end for each in spans for span in each.values() for end in span] or 0)
    if not any(
        max(one[x][0], other[x][0]) - min(one[x][1], other[x][1]) <= near
        for one, other in combinations(spans, 2)
        for x in one.keys() & other.keys()
    ):
        return 0
    across = ax.xaxis.get_transform().transform(
        np.unique(np.concatenate([each.places[0] for each in curves]))
    )
    width_pt = 0.8 * ax.bbox.width * 72 / ax.figure.dpi  # less margins and labels, before the layout
    gap_pt = width_pt * (np.diff(across).min() / np.ptp(across) if len(across) > 1 else 1)
    return float(min(STEP_PT, min(WIDEST_PT, SHARE_OF_GAP * gap_pt) / (len(curves) - 1)))


def _spans(ax: Axes, curve: Curve) -> dict[float, Any]:
    """By x, the ends of the bars on the axis' own scale."""
    assert isinstance(curve.y, Bars)
    x, y = curve.places
    ends = np.where(np.isnan(curve.y.ends), y, curve.y.ends)[:, ~np.isnan(y)]
    scaled = ax.yaxis.get_transform().transform(ends.ravel()).reshape(ends.shape)
    return dict(zip(x[~np.isnan(y)], scaled.T, strict=True))
