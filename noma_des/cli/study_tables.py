"""A study's means and intervals, as JSON or as tables that fit a terminal."""

import itertools
import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from noma_des.cli import terminal
from noma_des.cli.options import Format
from noma_des.core.errors import InputError
from noma_des.core.words import counted
from noma_des.presentation.absence import need_of
from noma_des.presentation.indicators import check_name, is_metric
from noma_des.presentation.labels import setting_label, settings_in, value_text
from noma_des.presentation.markup import FORMATS
from noma_des.studies import SCHEMES, tables
from noma_des.studies.request.grid import label_of
from noma_des.studies.statistics.cautions import overloaded_points
from noma_des.studies.statistics.estimates import intervals
from noma_des.studies.statistics.results import check_held, elsewhere, varied_keys
from noma_des.studies.storage.reading import Study

if TYPE_CHECKING:
    from noma_des.studies.capacity import Question

WIDTH = 120

TextColumn = list[str]  # a heading, then its cells


class Printing(NamedTuple):
    indicators: list[str]  # none: the usual ones
    format: Format
    as_json: bool

    @classmethod
    def checked(cls, indicators: list[str], format: Format, as_json: bool, has_metrics: bool) -> Self:
        if as_json and format != Format.TEXT:
            raise InputError("--format: has no effect with --json. Leave one of them out.")
        for name in indicators:
            check_name("--show", name, has_metrics)
        return cls(indicators, format, as_json)


def print_study(study: Study, printing: Printing) -> None:
    results = study.results
    if not results.empty:
        check_held("--show", printing.indicators, results)
    if printing.as_json:
        return _print_json(study, None if results.empty else printing.indicators or None)
    if results.empty:
        return print("No run has finished.")
    indicators = printing.indicators or tables.usual_indicators(results)
    if printing.format != Format.TEXT:
        for baseline in tables.baselines(results):
            print(tables.table(results, indicators, baseline=baseline, format=printing.format))
        return None
    found = [
        tables.estimates(results, indicators, each, keys_as_typed=True) for each in tables.baselines(results)
    ]
    for estimates in found:
        print(terminal.harmless(estimates.title), end="\n\n")
        left, parts = min(_across(estimates), _down(estimates), key=lambda layout: len(layout[1]))
        for columns in parts:
            headings, *rows = zip(*left, *columns, strict=True)
            terminal.print_table(headings, rows, len(left))
            print()
    print(*found[0].notes, sep="\n")


def never_defined(study: Study, names: list[str]) -> Iterator[str]:
    for name in names:
        if (
            name in study.results
            and study.results[name].isna().all()
            and not is_metric(name)
            and (need := need_of(name))
        ):
            cure = elsewhere(name, study.results) or f"It needs {need.words}."
            yield f"--show: {name!r} is undefined in every run. {cure}"


def _print_json(study: Study, indicators: list[str] | None) -> None:
    results, baseline = study.results, tables.baseline_of(study.results)
    keys, overloaded = ([], []) if results.empty else (varied_keys(results), overloaded_points(results))

    def stored(row: dict[Any, Any]) -> dict[Any, Any]:  # JSON would have null for a key's value of inf
        return row | {key: label_of(key, row[key]) for key in keys}

    differences = intervals(results, indicators, baseline=baseline).to_dict("records") if baseline else []
    answer = {
        "folder": str(study.folder).encode(errors="backslashreplace").decode(),
        "complete": not study.missing,
        "intervals": [*map(stored, intervals(results, indicators).to_dict("records"))],
        "baseline": baseline,
        "differences": [*map(stored, differences)],
        "overloaded": [stored(dict(zip(keys, point, strict=True))) for point in overloaded],
        "failures": [point.values | {"drop": run.drop, "error": run.error} for point, run in study.failures],
    }
    terminal.print_json(answer)


def print_capacity(question: "Question", table: pd.DataFrame, drops: int, printing: Printing) -> None:
    required = " and ".join(map(str, question.requirements))
    title = f"The {table.columns.name} {question.key} at which {required}, over {counted(drops, 'drop')}"
    if printing.as_json:
        terminal.say(f"{title}.")
        return terminal.print_json(table.to_dict("records"))
    keys = list(table.columns[:-3])
    own = settings_in(table.rename(columns={"value": question.key}), [question.key])[question.key]
    headings = [setting_label(key).heading if key in SCHEMES else key for key in keys]
    rows = [[*headings, own.heading, "95% interval"]]
    for *point, value, low, high in table.itertuples(index=False):
        value, low, high = (
            "-" if math.isnan(each) else value_text(each / own.scale).replace("inf", "any")
            for each in (value, low, high)
        )
        rows.append([*map(value_text, point), value, "-" if low == high == "-" else f"{low} to {high}"])
    if printing.format != Format.TEXT:
        return print(FORMATS[printing.format](title, rows, len(keys), []))
    print(terminal.harmless(title), end="\n\n")
    terminal.print_table(rows[0], rows[1:], len(keys))


def _across(estimates: tables.Estimates) -> tuple[list[TextColumn], list[list[TextColumn]]]:
    """A row per point."""
    _, keys, indicators, rows, _ = estimates
    left = [[key, *(row[index] for row in rows)] for index, key in enumerate(keys)]
    columns = []
    for index, own in enumerate(indicators, len(keys)):
        cells = [row[index] for row in rows]
        width = max([10, *map(len, cells)])
        lines = textwrap.wrap(own.name.replace(", ", ",".ljust(width)), width, break_long_words=False)
        columns.append(["\n".join([*lines, f"({own.unit})"] if own.unit else lines), *cells])
    return left, _split(left, columns)


def _down(estimates: tables.Estimates) -> tuple[list[TextColumn], list[list[TextColumn]]]:
    """A column per point, which suits few points and many indicators."""
    _, keys, indicators, rows, _ = estimates
    left = [["\n".join(keys), *(each.heading for each in indicators)]]
    return left, _split(left, [["\n".join(row[: len(keys)]), *row[len(keys) :]] for row in rows])


def _split(left: list[TextColumn], columns: list[TextColumn]) -> list[list[TextColumn]]:
    """Into the fewest tables that fit beside `left`, with about as many columns in each."""
    room, widths = WIDTH + 2 - sum(map(_width, left)), list(map(_width, columns))
    for count in range(math.ceil(sum(widths) / max(room, 1)) or 1, len(columns)):
        edges = [math.ceil(len(columns) * part / count) for part in range(count + 1)]
        if all(sum(widths[start:end]) <= room for start, end in itertools.pairwise(edges)):
            return [columns[start:end] for start, end in itertools.pairwise(edges)]
    return [[column] for column in columns]


def _width(column: TextColumn) -> int:
    return 2 + max(len(line) for cell in column for line in cell.split("\n"))
