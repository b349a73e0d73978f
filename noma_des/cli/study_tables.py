"""A study's means and intervals, as JSON or as tables that fit a terminal."""

import itertools
import math
import textwrap

from noma_des.analysis.labels import label
from noma_des.cli import terminal
from noma_des.studies import wording
from noma_des.studies.estimates import intervals
from noma_des.studies.study import Study

WIDTH = 120

Column = list[str]  # a heading, then its cells


def print_study(study: Study, as_json: bool) -> None:
    if as_json:
        return _print_json(study)
    if study.results.empty:
        return print("No run has finished.")
    indicators = [name for names in wording.topics(study.results).values() for name in names]
    for estimates in wording.estimates(study.results, indicators):
        print(terminal.harmless(estimates.title), end="\n\n")
        left, tables = min(_across(estimates), _down(estimates), key=lambda layout: len(layout[1]))
        for columns in tables:
            headings, *rows = zip(*left, *columns, strict=True)
            terminal.print_table(headings, rows, len(left))
            print()
    print(*wording.notes(study.results, indicators), sep="\n")


def _print_json(study: Study) -> None:
    results, baseline = study.results, wording.baseline_of(study.results)
    terminal.print_json(
        {
            "folder": str(study.folder).encode(errors="backslashreplace").decode(),
            "complete": not study.missing,
            "intervals": intervals(results).to_dict("records"),
            "baseline": baseline,
            "differences": intervals(results, baseline=baseline).to_dict("records") if baseline else [],
            "failures": [
                point.values | {"drop": record.drop, "error": record.error}
                for point, record in study.failures
            ],
        }
    )


def _across(estimates: wording.Estimates) -> tuple[list[Column], list[list[Column]]]:
    """A row per point."""
    _, keys, indicators, rows = estimates
    left = [[key, *(row[index] for row in rows)] for index, key in enumerate(keys)]
    columns = []
    for index, indicator in enumerate(indicators, len(keys)):
        (name, unit, *_), cells = label(indicator), [row[index] for row in rows]
        width = max([10, *map(len, cells)])
        lines = textwrap.wrap(name.replace(", ", ",".ljust(width)), width, break_long_words=False)
        columns.append(["\n".join([*lines, f"({unit})"] if unit else lines), *cells])
    return left, _split(left, columns)


def _down(estimates: wording.Estimates) -> tuple[list[Column], list[list[Column]]]:
    """A column per point, which suits few points and many indicators."""
    _, keys, indicators, rows = estimates
    left = [["\n".join(keys), *(label(indicator).heading for indicator in indicators)]]
    return left, _split(left, [["\n".join(row[: len(keys)]), *row[len(keys) :]] for row in rows])


def _split(left: list[Column], columns: list[Column]) -> list[list[Column]]:
    """Into the fewest tables that fit beside `left`, with about as many columns in each."""
    room, widths = WIDTH + 2 - sum(map(_width, left)), list(map(_width, columns))
    for count in range(math.ceil(sum(widths) / max(room, 1)) or 1, len(columns)):
        edges = [math.ceil(len(columns) * part / count) for part in range(count + 1)]
        if all(sum(widths[start:end]) <= room for start, end in itertools.pairwise(edges)):
            return [columns[start:end] for start, end in itertools.pairwise(edges)]
    return [[column] for column in columns]


def _width(column: Column) -> int:
    return 2 + max(len(line) for cell in column for line in cell.split("\n"))
