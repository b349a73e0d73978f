"""The commands on many runs."""

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from noma_des.cli import options, terminal
from noma_des.cli.options import AsJson, Format, ScenarioFile, SetOptions
from noma_des.core.errors import InputError
from noma_des.studies import DEFAULT_DROPS, PAPERS_POLICIES, POLICY, UPLINK_POLICY
from noma_des.studies.request import Request, Resources


def compare(
    scenario: ScenarioFile = None,
    policies: options.Policies = None,
    variants: options.Variants = None,
    settings: SetOptions = None,
    metrics: options.Metrics = None,
    processes: options.Processes = None,
    drops: options.Drops = DEFAULT_DROPS,
    out: options.Out = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    precision: options.Precision = None,
    show: options.Show = None,
    table_format: options.TableFormat = Format.TEXT,
    as_json: AsJson = False,
) -> None:
    """Run policies, or variants, side by side on the same drops. Default: the paper's six policies."""
    if policies is None and variants is None:
        policies = ",".join(PAPERS_POLICIES)
    what = scenario, _as_vary(policies), variants, settings, metrics, processes
    sweep(*what, drops, out, jobs, cluster, precision, show, table_format, as_json)


def sweep(
    scenario: ScenarioFile = None,
    vary: options.Vary = None,
    variants: options.Variants = None,
    settings: SetOptions = None,
    metrics: options.Metrics = None,
    processes: options.Processes = None,
    drops: options.Drops = DEFAULT_DROPS,
    out: options.Out = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    precision: options.Precision = None,
    show: options.Show = None,
    table_format: options.TableFormat = Format.TEXT,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some settings' values on the same drops."""
    axes, overrides = options.axes(vary), options.overrides(settings)
    targets = options.numbers(
        "--precision", precision, "a share, as in 1% or delay_mean_s=0.05", "throughput_bps"
    )
    is_bare = precision and "=" not in "".join(precision)
    with terminal.on_interrupt("Nothing has run yet."):
        from noma_des.cli.study_tables import Printing, print_study
        from noma_des.studies.running.runner import run_study

    printing = Printing.checked(options.names(show), table_format, as_json, bool(metrics))
    request = Request(scenario, axes, variants, metrics or (), processes or (), overrides)
    name = "compare" if (axes or variants) and set(axes) <= {POLICY, UPLINK_POLICY} else "sweep"
    with _resources(name, scenario, out, jobs, cluster) as (resources, again):
        study = run_study(
            request,
            resources,
            drops,
            targets["throughput_bps"] if is_bare else targets,
            shown=printing.indicators,
        )
    try:
        print_study(study, printing)
    finally:  # a misspelt metric in --show must not hide where the runs are
        terminal.warn(*study.run_warnings)
        terminal.say(f"Each run's indicators are in {Path(study.folder or '', 'results.csv')}")
    point, drop = study.manifest.points[0], study.manifest.points[0].first_drop
    if study.failures:
        point, drop = study.failures[0][0], study.failures[0][1].drop
    alone = "alone, without the processes" if processes else "alone"
    terminal.say(
        f"To run {'a failed' if study.failures else 'one'} drop {alone}"
        f", with its full log: noma-des run {shlex.quote(str(study.scenario_file(point)))} --set drop={drop}"
    )
    if study.failures:
        terminal.say(f"error: {len(study.failures):,} of the runs failed. To try them again, {again}")
        raise typer.Exit(1)


def capacity(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[SCENARIO] KEY", help="A TOML file, and the key to search, such as users.0.count."
        ),
    ],
    at_least: options.AtLeast = None,
    at_most: options.AtMost = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Search only here.")
    ] = None,
    find: Annotated[
        str | None, typer.Option(metavar="largest|smallest", help="Where the bounds fail on both sides.")
    ] = None,
    policies: options.Policies = None,
    variants: options.Variants = None,
    vary: options.Vary = None,
    settings: SetOptions = None,
    metrics: options.Metrics = None,
    processes: options.Processes = None,
    drops: options.Drops = DEFAULT_DROPS,
    out: options.Out = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    table_format: options.TableFormat = Format.TEXT,
    as_json: AsJson = False,
) -> None:
    """Find the largest, or smallest, value of a key at which indicators still meet their bounds."""
    *files, key = arguments
    if len(files) > 1 or key.endswith(".toml"):
        raise InputError("give a scenario and then one key, as in: noma-des capacity xr.toml users.0.count")
    scenario, axes = Path(files[0]) if files else None, options.axes([*(vary or ()), *_as_vary(policies)])
    least = options.numbers("--at-least", at_least, "INDICATOR=VALUE, as in xr_satisfied=0.9")
    most = options.numbers("--at-most", at_most, "INDICATOR=VALUE, as in delay_p99_s=0.02")
    with terminal.on_interrupt("Nothing has run yet."):
        from noma_des.cli.study_tables import Printing, print_capacity
        from noma_des.studies.capacity import Question, answers
        from noma_des.studies.requirements import requirements_of

    printing = Printing.checked([], table_format, as_json, False)
    question = Question(key, requirements_of(least, most, bool(metrics)), between, find)
    request = Request(scenario, axes, variants, metrics or (), processes or (), options.overrides(settings))
    with _resources("capacity", scenario, out, jobs, cluster) as (resources, _):
        table, notes = answers(question, request, resources, drops)
    print_capacity(question, table, drops, printing)
    terminal.warn(*notes)
    terminal.say(f"For every value that was tried: noma-des report {shlex.quote(str(resources.folder))}")


def analyze_study(
    folder: Path, as_json: bool, by_user: bool, show: options.Texts, table_format: Format
) -> None:
    from noma_des.cli.study_tables import Printing, never_defined, print_study
    from noma_des.studies.storage.reading import open_study

    if by_user:
        cure = "Leave it out, or use noma_des.user_results in Python."
        raise InputError(f"--users: {folder} is a study, whose users differ in each drop. {cure}")
    study = open_study(folder)
    print_study(study, printing := Printing.checked(options.names(show), table_format, as_json, True))
    terminal.warn(*never_defined(study, printing.indicators))
    terminal.warn(*study.warnings)


def _as_vary(policies: str | None) -> list[str]:
    return [] if policies is None else [f"{POLICY}={policies}"]


@contextlib.contextmanager
def _resources(
    name: str, scenario: Path | None, out: Path | None, jobs: int | None, cluster: str | None
) -> Iterator[tuple[Resources, str]]:
    """Also yields how to go on after a stop."""
    with terminal.output_folder(out, f"{scenario.stem if scenario else 'paper'}-{name}") as folder:
        again = "give the same command" + ("" if out else f" with --out {shlex.quote(str(folder))}")
        with terminal.working("Runs", f"The finished runs are kept. To go on, {again}") as progress:
            yield Resources(folder, jobs, cluster, progress), again
