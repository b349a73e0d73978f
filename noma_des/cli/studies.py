"""The commands on many runs."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from noma_des.cli import terminal
from noma_des.cli.terminal import AsJson, ScenarioFile, Settings
from noma_des.core.errors import InputError
from noma_des.studies import DEFAULT_DROPS, PAPERS_POLICIES, POLICY

Drops = Annotated[int, typer.Option(help="Random placements of the users. Every point meets the same ones.")]
Out = Annotated[
    Path | None,
    typer.Option(help="A folder: new, or with a study to go on with. Default: a new one under logs/."),
]
Jobs = Annotated[int | None, typer.Option(help="Worker processes. Default: one per core.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Precision = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[INDICATOR=]SHARE",
        help="Add drops until each interval is within this share of its mean, such as 1% (of the throughput) "
        "or delay_mean_s=5%. Repeatable.",
    ),
]


def compare(
    scenario: ScenarioFile = None,
    policies: Annotated[
        str, typer.Option(metavar="A,B", help="The others are measured against the first.")
    ] = ",".join(PAPERS_POLICIES),
    settings: Settings = None,
    drops: Drops = DEFAULT_DROPS,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    precision: Precision = None,
    as_json: AsJson = False,
) -> None:
    """Run policies side by side on the same drops."""
    sweep([f"{POLICY}={policies}"], scenario, settings, drops, out, jobs, cluster, precision, as_json)


def sweep(
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=V1,V2", help="Values to try, such as users.0.count=5,10. Repeatable."),
    ],
    scenario: ScenarioFile = None,
    settings: Settings = None,
    drops: Drops = DEFAULT_DROPS,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    precision: Precision = None,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some settings' values on the same drops."""
    axes, overrides, targets = _axes(vary), terminal.overrides(settings), _targets(precision or [])
    with terminal.on_interrupt("Nothing has run yet."):
        from noma_des.cli.study_tables import print_study
        from noma_des.eventlog.writing import fresh_folder
        from noma_des.studies.request import Request, Resources
        from noma_des.studies.running import run_study

    name = "compare" if list(axes) == [POLICY] else "sweep"
    folder = out or fresh_folder(Path("logs"), f"{scenario.stem if scenario else 'paper'}-{name}")
    again = "give the same command" + ("" if out else f" with --out {shlex.quote(str(folder))}")
    try:
        with (
            terminal.on_interrupt(f"The finished runs are kept. To go on, {again}"),
            terminal.progress_bar("Runs") as progress,
            contextlib.redirect_stdout(sys.stderr),  # whatever users' own files print
        ):
            study = run_study(
                Request(scenario, axes, settings=overrides),
                Resources(folder, jobs, cluster, progress),
                drops,
                targets,
            )
    finally:
        if not out and not any(folder.iterdir()):
            folder.rmdir()
    print_study(study, as_json)
    for warning in study.run_warnings:
        terminal.warn(warning)
    point, drop = study.manifest.points[0], study.manifest.points[0].first_drop
    if study.failures:
        point, drop = study.failures[0][0], study.failures[0][1].drop
    terminal.say(f"Each run's indicators are in {folder / 'results.csv'}")
    terminal.say(
        f"To run {'a failed' if study.failures else 'one'} drop alone, with its full log: "
        f"noma-des run {shlex.quote(str(study.scenario_file(point)))} --set drop={drop}"
    )
    if study.failures:
        terminal.say(f"error: {len(study.failures):,} of the runs failed. To try them again, {again}")
        raise typer.Exit(1)


def analyze_study(folder: Path, as_json: bool, by_user: bool) -> None:
    from noma_des.cli.study_tables import print_study
    from noma_des.studies.study import open_study

    if by_user:
        raise InputError(f"--users: {folder} is a study, whose users differ in each drop. Leave it out.")
    print_study(study := open_study(folder), as_json)
    for warning in study.warnings:
        terminal.warn(warning)


def _axes(vary: list[str]) -> dict[str, list[Any]]:
    axes = {}
    for option in vary:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not key or not equals or "" in (texts := split_values(text)):
            raise InputError(
                f"--vary {option}: write KEY=V1,V2 with no empty value, as in users.0.count=5,10."
            )
        if key in axes:
            raise InputError(f"--vary {key}: comes twice. Give all its values at once.")
        axes[key] = [terminal.overrides([f"{key}={each}"])[key] for each in texts]
    return axes


def split_values(text: str) -> list[str]:
    """Split at the commas that are not inside a list, a table or quotes."""
    values, depth, quote, is_escaped = [""], 0, "", False
    for character in text:
        starts_value = not values[-1].strip()
        if quote:
            quote = "" if character == quote and not is_escaped else quote
            is_escaped = quote == '"' and character == "\\" and not is_escaped
        elif character == "," and not depth:
            values.append("")
            continue
        elif depth or starts_value:  # within plain text, brackets and quotes are just characters
            quote = character if character in "\"'" else ""
            depth = max(0, depth + (character in "[{") - (character in "]}"))
        values[-1] += character
    return [value.strip() for value in values]


def _targets(options: list[str]) -> dict[str, float]:
    targets = {}
    for option in options:
        name, _, share = (part.strip() for part in option.rpartition("="))
        try:
            targets[name or "throughput_bps"] = (
                float(share[:-1]) / 100 if share.endswith("%") else float(share)
            )
        except ValueError:
            raise InputError(f"--precision {option}: write a share, as in 1% or delay_mean_s=0.05.") from None
    return targets
