"""The search for the last value of a key at which indicators still meet their requirements."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from noma_des.assembly.provenance import resolved
from noma_des.core.errors import InputError, SettingWarning
from noma_des.presentation.absence import needs_uplink
from noma_des.scenario.keys import numbered_if_known
from noma_des.studies import VARIANT
from noma_des.studies.records import Value, point_text
from noma_des.studies.request import Request, Resources, grid
from noma_des.studies.request.bundle import flatten
from noma_des.studies.request.cases import checked_plan, overrides_of
from noma_des.studies.request.wanted import check_wanted
from noma_des.studies.requirements import Requirement, Verdict, doubts, shortfalls, verdict_on
from noma_des.studies.running.runner import run_study
from noma_des.studies.statistics.results import required_runs_of
from noma_des.studies.storage.reading import Study

# How far from the start a search goes, unless it is told. Many users make runs slow.
REACH, REACH_USERS, REACH_DB = 256, 32, 30
STARTS = {"bytes": 100_000, "bps": 1e6, "s": 0.1, "db": 0, "dbm": 30}  # by unit, for a key with no value
FINDS = {None: 0, "largest": 1, "smallest": -1}
SEARCHED, POLICIES = "searched", "policies"  # in the table's `attrs`, for figures: the key, and by variant
RESOLUTION = 0.02  # as a share of the value
OVERLOADED = "the cell is overloaded, and that meets no such bound."
OPEN = "the interval is open at one end, since the indicators' intervals are too wide. Add drops."


class Question(NamedTuple):
    """The key to search, what is required, and `between` and `find` as `capacity` takes them."""

    key: str
    requirements: list[Requirement]
    between: Sequence[float] | None = None
    find: str | None = None


class Answer(NamedTuple):
    value: float
    low: float
    high: float
    sign: int  # 1 if it is the largest value, -1 if the smallest, and 0 if that is not known


class Scale(NamedTuple):
    """The values that can be tried. Most keys are searched by ratios, and those in dB by differences."""

    least: float
    most: float
    is_whole: bool
    is_linear: bool

    def far_from(self, value: float, sign: int) -> float:
        """Twice or half of it. `value` itself at the end of the scale."""
        return self._moved(value, sign, 1.0)

    def near(self, value: float, sign: int, steps: int) -> float:
        """So many of the smallest steps away, and never farther than `far_from`."""
        fraction = steps * (self._finest / self._stride if self.is_linear else math.log2(1 + RESOLUTION))
        if self.is_whole and not self.is_linear:
            fraction = max(fraction, math.log2(1 + steps / value))
        return self._moved(value, sign, min(fraction, 1.0))

    def between(self, one: float, other: float) -> float | None:
        """None if they are as close as is worth knowing."""
        middle = self.rounded((one + other) / 2)
        finest = self._finest if self.is_linear else RESOLUTION * min(one, other)
        return None if abs(one - other) <= 1.25 * finest or middle in (one, other) else middle

    def rounded(self, value: float) -> float:
        value = float(f"{value:.{6 if self.is_linear else 3}g}")
        value = min(max(value, self.least), self.most)
        return round(value) if self.is_whole else value

    def _moved(self, value: float, sign: int, strides: float) -> float:
        moved = value + sign * strides * self._stride if self.is_linear else value * 2 ** (sign * strides)
        moved = max(moved, value + 1) if self.is_whole and sign > 0 else moved
        return self.rounded(min(moved, value - 1) if self.is_whole and sign < 0 else moved)

    @property
    def _stride(self) -> float:
        return (self.most - self.least) / 12

    @property
    def _finest(self) -> float:
        return self._stride / 50


@dataclass
class Trials:
    """Those of one point of what the request varies."""

    question: Question
    request: Request
    resources: Resources
    drops: int
    labels: dict[str, Value]  # of the point
    overrides: dict[str, Any]  # its changes to the scenario
    done: dict[float, Verdict] = field(default_factory=dict)
    studies: dict[float, Study] = field(default_factory=dict)  # of the start, and of each possible answer

    def start_and_scale(self) -> tuple[float, Scale]:
        key, _, between, _ = self.question
        unit = key.rpartition("_")[2]
        start, is_linear = self._present_value(), unit in ("db", "dbm")
        if start is None or (start <= 0 and not is_linear):
            start = STARTS.get(unit, 1)
        reach = REACH_USERS if key.endswith((".count", ".per_cell")) else REACH
        least, most = (start - REACH_DB, start + REACH_DB) if is_linear else (start / REACH, start * reach)
        if between is not None:
            least, most = _checked_range(between)
            start = start if least <= start <= most else (least + most) / 2
        is_whole = not any(self._can_be(start + step) for step in (0.001, -0.001, 0.001 * start))
        if is_whole:
            least, most = math.ceil(least), math.floor(most)
            if least >= most:
                raise InputError(f"between: {key} is a whole number. Give a range that holds several.")
        scale = Scale(least, most, is_whole, is_linear or least <= 0)
        self._check_names(start := scale.rounded(start))
        self._run(start)  # which raises what is wrong with the key itself
        return start, scale

    def at(self, value: float) -> Verdict:
        if value not in self.done and self._can_be(value):
            self._run(value)
        return self.done.setdefault(value, Verdict(math.nan, False))

    def most_telling(self) -> Study:
        """Without an answer: of the highest value if all meet the bounds, or else of the start."""
        start = next(iter(self.studies))
        return self.studies[max(self.studies) if self.done[start].slack >= 0 else start]

    def is_in_doubt(self, value: float) -> bool | None:
        """None for a value that the scenario cannot have."""
        return None if math.isnan((trial := self.at(value)).slack) else not trial.is_sure

    def _present_value(self) -> float | None:
        try:
            settings = resolved(checked_plan(self.request.scenario, self.overrides))
        except InputError:  # the scenario may need the key
            return None
        key = self.question.key
        keys = numbered_if_known(settings, key)
        values = [value for own, value in flatten(settings) if grid.any_covers(keys, own)]
        if any(isinstance(value, bool) or not isinstance(value, Real) for value in values):
            raise InputError(f"{key}: is not a number, so it cannot be searched. Give a key that is.")
        return values[0] if values else None

    def _check_names(self, value: float) -> None:
        """Before any run, since a direction that carries nothing would meet most bounds."""
        if self._can_be(value):
            plan = checked_plan(self.request.scenario, self.overrides | {self.question.key: value})
            names = [each.indicator for each in self.question.requirements]
            if plan.uplink or any(map(needs_uplink, names)):
                check_wanted(
                    "the bounds", names, [plan], bool(self.request.metrics), bool(self.request.processes)
                )

    def _can_be(self, value: float) -> bool:
        try:
            checked_plan(self.request.scenario, self.overrides | {self.question.key: value})
        except InputError:
            return False
        return True

    def _run(self, value: float) -> None:
        request = replace(self.request, vary={**self.request.vary, self.question.key: [value]})
        with warnings.catch_warnings(action="ignore", category=SettingWarning):  # given with the answer
            study = run_study(request, self.resources, self.drops, only=self.labels)
        if study.failures:  # the others alone would mislead
            point, record = study.failures[0]
            raise InputError(f"a run failed, at {point.describe(record.drop)}: {record.error}")
        self.done[value] = verdict_on(study.results, self.question.requirements)
        if self.done[value].slack >= 0 or not self.studies:
            self.studies[value] = study


def _checked_range(between: Any) -> tuple[float, float]:
    match between:
        case [Real(), Real()] if -math.inf < between[0] < between[1] < math.inf:
            return between[0], between[1]
    raise InputError("between: give a lower and a higher number, such as (1, 40).")


def answers(
    question: Question, request: Request, resources: Resources, drops: int
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each combination of what the request varies, and what a reader must know of them.

    The name of the columns says whether the values are the "largest" or the "smallest".
    """
    if not isinstance(question.key, str):
        raise InputError('key: give a dotted key of the scenario, such as "users.0.count".')
    if not isinstance(question.find, str | None) or question.find not in FINDS:
        raise InputError(f'find: is {question.find!r}. Give "largest" or "smallest", or leave it out.')
    axes, rows, notes = grid.axes_of(request.vary, request.variants), [], []
    request = replace(request, vary={key: [each.value for each in axes[key]] for key in request.vary})
    points, policies = grid.combinations(axes), {}
    for point, overrides in zip(points, overrides_of(request, points), strict=True):
        trials = Trials(question, request, resources, drops, grid.labels_of(point), overrides)
        answer, own_notes = _search(trials, question)
        study = trials.studies.get(answer.value) or trials.most_telling()
        answer, own_notes = _as_far_as_shown(answer, own_notes, study.results, question.requirements)
        rows.append((*trials.labels.values(), *answer))
        notes += [f"{point_text(trials.labels)}: {note}" if point else note for note in own_notes]
        notes += study.warnings
        if VARIANT in point:  # only then, since pandas drops the `attrs` of joined tables if any differ
            policies[trials.labels[VARIANT]] = required_runs_of(study.results)[0].policy
    table = pd.DataFrame(rows, columns=[*axes, *Answer._fields])
    table.attrs = study.results.attrs | {SEARCHED: question.key, POLICIES: policies}
    signs = set(table["sign"]) - {0}
    if len(signs) > 1:
        notes.append(
            "some of these values are the largest that meet the bounds, and some the smallest. Set `find`."
        )
    which = {sign: word for word, sign in FINDS.items()}[signs.pop()] if len(signs) == 1 else "last"
    return table.drop(columns="sign").rename_axis(columns=which), list(dict.fromkeys(notes))


def _as_far_as_shown(
    answer: Answer, notes: list[str], results: pd.DataFrame, requirements: list[Requirement]
) -> tuple[Answer, list[str]]:
    """With `results` at its value. A value that only says where the sample saw no failure is withheld."""
    if math.isnan(answer.value):
        return answer, [*notes, *doubts(results, requirements)]
    lacking = list(shortfalls(results, requirements))
    if any(each.is_blind for each in lacking):
        answer = answer._replace(value=math.nan)
    is_open = not (answer.low and math.isfinite(answer.low) and math.isfinite(answer.high))
    reasons = [each.text for each in lacking if is_open or each.is_blind]
    return answer, [
        *(note for note in notes if note != OPEN or not reasons),
        *reasons,
        *doubts(results, requirements),
    ]


def _search(trials: Trials, question: Question) -> tuple[Answer, list[str]]:
    start, scale = trials.start_and_scale()
    bracket_from = functools.partial(bracket, lambda value: trials.at(value).slack, scale=scale)
    if (found := bracket_from(start, sign=FINDS[question.find])) is None:
        return _without_answer(trials, question, start)
    if question.find is None and trials.at(found[1]).undefined:  # as when a light load leaves a drop empty
        other = bracket_from(found[0], sign=1 if found[0] > found[1] else -1)
        if other and (other[1] > other[0] or not trials.at(other[1]).undefined):
            found = other
    value, beyond = narrowed(lambda each: trials.at(each).slack >= 0, *found, scale)
    sign = 1 if beyond > value else -1
    notes = [
        f"the search ended only because {name} is undefined in some drop at {beyond:g}, as when a run is too "
        "short to measure it, something never arrives or a buffer overflows. Lengthen the runs, or bound "
        "another indicator."
        for name in trials.at(beyond).undefined
    ]
    if trials.at(beyond).is_overloaded:
        notes += [f"at {beyond:g} the bounds seem to be met, but {OVERLOADED}"]
    if trials.drops < 2:
        return Answer(value, math.nan, math.nan, sign), notes
    ends = _last_possible(trials, value, beyond, scale), _first_safe(trials, value, -sign, scale)
    high, low = ends[::sign]
    if None in ends:
        notes += [OPEN]
    lowest = -math.inf if scale.least < 0 else 0
    return Answer(value, lowest if low is None else low, math.inf if high is None else high, sign), notes


def _first_safe(trials: Trials, value: float, sign: int, scale: Scale) -> float | None:
    """Going back from the estimate: the first value at which the whole intervals meet the requirements."""
    if trials.is_in_doubt(value):
        safe = _first_change(trials.is_in_doubt, value, sign, scale)[1]
        return safe if safe is not None and trials.at(safe).slack >= 0 else None
    return value


def _last_possible(trials: Trials, value: float, beyond: float, scale: Scale) -> float | None:
    """Going on from the estimate: up to the first value at which a whole interval misses its limit."""
    last, failing = value, beyond
    if trials.is_in_doubt(beyond):
        last, sure = _first_change(trials.is_in_doubt, beyond, 1 if beyond > value else -1, scale)
        if sure is None or trials.at(sure).slack >= 0:
            return None
        failing = sure
    return last if scale.is_whole and abs(failing - last) == 1 else failing


def _without_answer(trials: Trials, question: Question, start: float) -> tuple[Answer, list[str]]:
    tried = sorted(value for value, trial in trials.done.items() if not math.isnan(trial.slack))
    where = f"{question.key} that was tried, from {tried[0]:g} to {tried[-1]:g}"
    if trials.at(start).slack >= 0:
        note = f"the bounds are met at every {where}. Tighten them, or search `between` other values."
    else:
        note = f"the bounds are met at no {where}. Loosen them, or search `between` other values."
        if any(trial.is_overloaded for trial in trials.done.values()):
            note += f" Where they seem to be met, {OVERLOADED}"
    return Answer(math.nan, math.nan, math.nan, FINDS[question.find]), [note]


def bracket(
    slack: Callable[[float], float], start: float, scale: Scale, sign: int = 0
) -> tuple[float, float] | None:
    """Two values, the first with a `slack` of 0 or more and the second without, if there are any.

    The second lies above the first if `sign` is 1, and below if it is -1. With 0 it may be either: the
    search goes first where the slack comes nearer to 0.
    """
    holds = slack(start) >= 0
    ends = {side: start for side in (-1, 1) if not sign or side == (sign if holds else -sign)}
    turns = dict.fromkeys(ends, 0)
    while ends:
        side = min(ends, key=lambda side: (abs(slack(ends[side])), turns[side]))
        value = scale.far_from(last := ends[side], side)
        if value == last or math.isnan(slack(value)):
            del ends[side]
        elif (slack(value) >= 0) != holds:
            return (last, value) if holds else (value, last)
        else:
            ends[side], turns[side] = value, turns[side] + 1
    return None


def narrowed(holds: Callable[[float], bool], good: float, bad: float, scale: Scale) -> tuple[float, float]:
    while (middle := scale.between(good, bad)) is not None:
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good, bad


def _first_change(
    holds: Callable[[float], bool | None], start: float, sign: int, scale: Scale
) -> tuple[float, float | None]:
    """Going from `start`, where it `holds`: the last value where it does, and the first where it does not.

    `holds` gives None for a value that cannot be run, which ends the scale.
    """
    good, steps = start, 1
    while (value := scale.near(good, sign, steps)) != good and (answer := holds(value)) is not None:
        if not answer:
            return narrowed(lambda each: bool(holds(each)), good, value, scale)
        good, steps = value, 2 * steps
    return good, None
