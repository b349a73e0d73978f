"""The commands on one run."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import noma_des
from noma_des.analysis.labels import USER_COLUMNS, label, shown, worth_showing
from noma_des.cli import terminal
from noma_des.cli.studies import analyze_study
from noma_des.cli.study_options import Format, Show, TableFormat
from noma_des.cli.terminal import AsJson, ScenarioFile, Settings
from noma_des.studies import is_study

if TYPE_CHECKING:
    from noma_des.analysis.run import Run

RunFolder = Annotated[Path, typer.Argument(help="A run's folder.")]
ByUser = Annotated[bool, typer.Option("--users", help="Also print a row for each user.")]


def run(
    scenario: ScenarioFile = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(help="A new or empty folder. Default: a new one under logs/.")
    ] = None,
    as_json: AsJson = False,
    by_user: ByUser = False,
) -> None:
    """Simulate one scenario and print its indicators."""
    from noma_des.eventlog.writing import fresh_folder

    loaded = noma_des.load_scenario(scenario, terminal.overrides(settings))
    folder = out or fresh_folder(Path("logs"), scenario.stem if scenario else "paper")
    try:
        with (
            terminal.on_interrupt(f"To see what was logged: noma-des analyze {shlex.quote(str(folder))}"),
            terminal.progress_bar("TTIs", loaded.scheduler.compiled) as progress,  # not over a debugger
            contextlib.redirect_stdout(sys.stderr),  # whatever users' own models print
        ):
            result = noma_des.simulate(loaded, folder, progress=progress)
    finally:
        if not out and not any(folder.iterdir()):
            folder.rmdir()
    _print_run(result, as_json, by_user)
    terminal.say(f"The log is in {folder}")


def analyze(
    folder: RunFolder,
    as_json: AsJson = False,
    by_user: ByUser = False,
    show: Show = None,
    table_format: TableFormat = Format.TEXT,
) -> None:
    """Print a run's indicators again, from its log, or a study's from its folder."""
    if is_study(folder):
        return analyze_study(folder, as_json, by_user, show, table_format)
    if show or table_format != Format.TEXT:
        raise noma_des.InputError(
            f"--show and --format are for a study, and {folder} is not one. Leave them out."
        )
    _print_run(noma_des.load_run(folder), as_json, by_user)


def _print_run(result: "Run", as_json: bool, by_user: bool) -> None:
    summary = result.summary
    if as_json:
        users = {"users": result.users.reset_index().to_dict("records")} if by_user else {}
        terminal.print_json(summary | users)
    else:
        groups = result.indicators.by_group if len(result.scenario["users"]) > 1 else {}
        columns: list[Any] = [summary, *groups.values()]
        rows = [
            [label(key).heading, *(shown(key, column[key]) if key in column else "" for column in columns)]
            for key in worth_showing(summary)
        ]
        terminal.print_table([result.policy_name, "cell", *groups], rows)
        if summary["load_limited"]:
            print("\nThe offered load limits the throughput: the cell has subbands to spare.")
        if by_user:
            print()
            _print_users(result)
    for warning in result.warnings:
        terminal.warn(warning)


def _print_users(result: "Run") -> None:
    table = result.users.dropna(axis="columns", how="all")
    keys = [key for key in USER_COLUMNS if key in table]
    rows = [[user, row["group"], *(shown(key, row[key]) for key in keys)] for user, row in table.iterrows()]
    terminal.print_table(
        ["User", "Group", *(f"{label(key).name}\n{label(key).unit}" for key in keys)], rows, 2
    )


def explain(
    folder: RunFolder,
    tti: Annotated[int, typer.Option(help="Counted from 0.")],
    subband: Annotated[int, typer.Option(help="Counted from 0.")],
    top: Annotated[int, typer.Option(help="How many candidates to show.")] = 10,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Allow running the Python files that it names.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show why a set of users won a subband."""
    with contextlib.redirect_stdout(sys.stderr):
        table = noma_des.explain(folder, tti, subband, top=top, run_code=run_code)
    candidates = table.to_dict("records")
    if as_json:
        return terminal.print_json(candidates)
    if not candidates:
        return print(f"No user had data left for subband {subband} in TTI {tti}.")

    def each(values: list[float], style: str, scale: float = 1) -> str:
        return ", ".join(f"{value / scale:{style}}" for value in values)

    rows = [
        [
            f"{rank}{' (won)' if row['won'] else ''}",
            each(row["users"], ".0f"),
            each(row["snr_db"], ".1f"),
            each(row["power_shares"], ".3f"),
            each(row["rates_bps"], ".0f", 1e3),
            each(row["priorities"], ".3g"),
            shown("", row["set_weight"]),
            f"{row['score']:.6g}",
        ]
        for rank, row in enumerate(candidates, 1)
    ]
    headings = (
        "Rank",
        "Users",
        "SINR (dB)",
        "Power shares",
        "Rates (kbit/s)",
        "Priorities",
        "Set weight",
        "Score",
    )
    terminal.print_table(headings, rows, 6)
    print("\nUsers are listed strongest first. Score = sum(priority x rate in bit/s) x set weight.")
