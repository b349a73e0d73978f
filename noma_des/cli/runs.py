"""The commands on one run, and those that open a folder."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import noma_des
from noma_des.cli import options, terminal
from noma_des.cli.options import AsJson, Format, RunFolder, ScenarioFile, SetOptions, Show, TableFormat
from noma_des.cli.studies import analyze_study
from noma_des.core.errors import InputError
from noma_des.eventlog import NO_TRAFFIC
from noma_des.presentation.indicators import listed, shown
from noma_des.studies import is_study
from noma_des.studies.request import Request

if TYPE_CHECKING:
    from noma_des.run import Run

ByUser = Annotated[bool, typer.Option("--users", help="Also print a row for each user, and each flow.")]
ByCell = Annotated[bool, typer.Option("--cells", help="Also print a row for each cell of a network.")]
# For each table, the columns that name a row, and the indicators that are printed.
ROWS = {
    "cells": (["cell", "users"], listed(lambda each: each.cells)),
    "users": (["user", "group", "cell"], listed(lambda each: each.users)),
    "flows": (["user", "flow", "traffic"], listed(lambda each: each.flows)),
}


def run(
    scenario: ScenarioFile = None,
    settings: SetOptions = None,
    out: Annotated[
        Path | None, typer.Option(help="A new or empty folder. Default: a new one under logs/.")
    ] = None,
    as_json: AsJson = False,
    by_user: ByUser = False,
    by_cell: ByCell = False,
) -> None:
    """Simulate one scenario and print its indicators."""
    overrides = options.overrides(settings)
    loaded = noma_des.load_scenario(scenario, overrides)
    if any(isinstance(value, dict | list) for value in overrides.values()):
        from noma_des.studies.request.cases import lost_settings

        terminal.warn(*lost_settings(Request(scenario, {}), overrides, loaded))
    with terminal.output_folder(out, scenario.stem if scenario else "paper") as folder:
        analyze_it = f"noma-des analyze {shlex.quote(str(folder))}"
        with_bar = loaded.scheduler.compiled  # not over a debugger
        try:
            with terminal.working("TTIs", f"To see what was logged: {analyze_it}", with_bar) as progress:
                result = noma_des.simulate(loaded, folder, progress=progress)
        except MemoryError:
            terminal.say(f"What was logged is in {folder}. Try: {analyze_it}")
            raise
    from noma_des.run import notes_on_results

    _print_run(result, as_json, by_user, by_cell)
    terminal.warn(*(note.text for note in notes_on_results(result)))
    terminal.say(f"The log is in {folder}")


def analyze(
    folder: RunFolder,
    as_json: AsJson = False,
    by_user: ByUser = False,
    by_cell: ByCell = False,
    show: Show = None,
    table_format: TableFormat = Format.TEXT,
) -> None:
    """Print a run's indicators again, from its log, or a study's from its folder."""
    if is_study(folder):
        if by_cell:
            raise InputError(f"--cells is for a run, and {folder} is a study. Leave it out.")
        return analyze_study(folder, as_json, by_user, show, table_format)
    if show or table_format != Format.TEXT:
        raise InputError(f"--show and --format are for a study, and {folder} is not one. Leave them out.")
    _print_run(result := noma_des.load_run(folder), as_json, by_user, by_cell)
    terminal.warn(*result.warnings)


def _print_run(result: "Run", as_json: bool, by_user: bool, by_cell: bool) -> None:
    from noma_des.presentation.overview import directions, explanation

    wanted = {
        "cells": by_cell,
        "users": by_user,
        "flows": by_user and not result.indicators.measured.roster.is_alone.all(),
    }
    tables = [name for name, is_wanted in wanted.items() if is_wanted]
    if as_json:
        return terminal.print_json(_as_json(result, tables))
    for name, direction in directions(result).items():
        if direction is not result:
            print()
        _print_direction(direction, name, tables)
    for paragraph in explanation(result):
        terminal.print_notes([paragraph])


def _as_json(result: "Run", tables: list[str]) -> dict[str, Any]:
    """Shaped as the run is: the downlink's, and the same under `uplink`."""
    own = result.summary | {name: _records(result, name) for name in tables}
    if "flows" in own:  # as in run.flows
        own["flows"] = [row for row in own["flows"] if row["traffic"] != NO_TRAFFIC]
    return own | ({"uplink": _as_json(result.uplink, tables)} if result.uplink else {})


def _print_direction(result: "Run", name: str, tables: list[str]) -> None:
    from noma_des.presentation.overview import of_an_empty_direction, overview

    if empty := of_an_empty_direction(result):
        return print(empty)
    (whole, *groups), rows, notes = overview(result)
    corner = f"{name.capitalize()}: {result.policy_name}" if name else result.policy_name
    terminal.print_table([corner, whole.lower(), *groups], rows.values())
    terminal.print_notes(notes)
    for table in tables:
        print()
        _print_rows(result, table)


def _records(result: "Run", name: str) -> list[dict[str, Any]]:
    index, rows = {"cells": "cell", "users": "user"}.get(name), getattr(result.indicators, name).rows
    return [({index: number} if index else {}) | row for number, row in enumerate(rows)]


def _print_rows(result: "Run", name: str) -> None:
    from noma_des.presentation.beams import notes_on_beams
    from noma_des.presentation.overview import by_row, of_its_direction, rows_with_traffic

    (names, wanted), records = ROWS[name], _records(result, name)
    has_cells, numbers = result.recording.start["cells"] > 1, rows_with_traffic(result, name)
    names = [key for key in names if has_cells or key != "cell" or name == "cells"]
    leading = [[records[number][key] for number in numbers] for key in names]
    table = getattr(result.indicators, name)
    indicators, rows, notes = by_row(table, numbers, leading, of_its_direction(result, wanted))
    headings = [*map(str.capitalize, names), *(terminal.stacked(each.name, each.unit) for each in indicators)]
    terminal.print_table(headings, rows, len(names))
    terminal.print_notes([*notes, *notes_on_beams(result.recording, wanted)])


def why(
    folder: RunFolder,
    user: Annotated[int | None, typer.Option(help="Only this user, counted from 0.")] = None,
    packet: Annotated[int | None, typer.Option(help="Only this packet: its index in run.packets.")] = None,
    uplink: Annotated[
        bool, typer.Option("--uplink", help="Only the uplink, whose packets have their own numbers.")
    ] = False,
) -> None:
    """Say who missed their delay budgets, and the chief cause."""
    if is_study(folder):
        raise InputError(f"why is for a run, and {folder} is a study. Give the folder of a run.")
    result = noma_des.load_run(folder)
    if not (direction := result.uplink if uplink else result):
        from noma_des.run import NO_UPLINK

        raise InputError(f"--uplink: {folder} {NO_UPLINK}")
    print(terminal.harmless(direction.why(user, packet)))
    terminal.warn(*result.warnings)


def report(folder: Annotated[Path, typer.Argument(help="The folder of a run or a study.")]) -> None:
    """Write report.html: one self-contained page of tables and figures."""
    with terminal.on_interrupt("No report was written."):
        print(terminal.harmless(noma_des.report(folder)))


def explain(
    folder: RunFolder,
    tti: Annotated[int, typer.Option(help="Counted from 0.")],
    subband: Annotated[int, typer.Option(help="Counted from 0.")],
    cell: Annotated[int, typer.Option(help="Of a network, counted from 0.")] = 0,
    top: Annotated[int, typer.Option(help="How many candidates to show.")] = 10,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Allow running the Python files that it names.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show why a set of users won a subband of the downlink."""
    with contextlib.redirect_stdout(sys.stderr):
        table = noma_des.explain(folder, tti, subband, cell=cell, top=top, run_code=run_code)
    candidates = table.to_dict("records")
    if as_json:
        return terminal.print_json(candidates)
    if not candidates:
        return print(f"No user had downlink data that could go on subband {subband} in TTI {tti}.")

    def each(values: list[float], style: str, scale: float = 1) -> str:
        return ", ".join(f"{value / scale:{style}}" for value in values)

    rows = [
        {
            "Rank": f"{rank}{' (won)' if row['won'] else ''}",
            "Users": each(row["users"], ".0f"),
            "SINR (dB)": each(row["snr_db"], ".1f"),
            "Power shares": each(row["power_shares"], ".3f"),
            "Rates (kbit/s)": each(row["rates_bps"], ".0f", 1e3),
            "Priorities": each(row["priorities"], ".3g"),
            "Set weight": shown("set_weight", row["set_weight"]),
            "Score": f"{row['score']:.6g}",
        }
        for rank, row in enumerate(candidates, 1)
    ]
    terminal.print_table([*rows[0]], [[*row.values()] for row in rows], 6)
    print("\nUsers are listed strongest first. Score = sum(priority x rate in bit/s) x set weight.")
