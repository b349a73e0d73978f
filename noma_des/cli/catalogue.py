"""The commands that help to write a scenario."""

import inspect
import json
import shlex
import textwrap
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from noma_des.cli import options, terminal
from noma_des.cli.options import AsJson
from noma_des.core.errors import InputError


def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to start from."""
    try:
        with file.open("xb") as new:
            new.write(resources.files("noma_des.scenario").joinpath("template.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give a new name, in a folder that exists.") from None
    terminal.say(f"Wrote {file}. Run it with: noma-des run {shlex.quote(str(file))}")


def list_models() -> None:
    """List the policies and models, with their parameters."""
    from noma_des.assembly.catalogue import catalogue

    for kind, entries in catalogue().items():
        print(f"{kind}, and uplink.policy" if kind == "scheduler.policy" else kind)
        for name, (about, parameters) in entries.items():
            print(textwrap.fill(f"  {name:<20}{about}", 112, subsequent_indent=" " * 22))
            for line in textwrap.wrap(", ".join(_setting(parameter) for parameter in parameters), 88):
                print(f"{'':<24}{line}")
        print()
    print('Equation numbers are those of Hojeij et al. Name a model of your own as "file.py:name".')


def _setting(parameter: inspect.Parameter) -> str:
    default: Any = parameter.default
    if default is parameter.empty or default is None:
        return parameter.name
    return f"{parameter.name}={_as_typed(default)}"


def _as_typed(value: Any) -> str:
    """As in a scenario, with rates such as 30e6."""
    if isinstance(value, tuple):
        return f"[{','.join(map(_as_typed, value))}]"
    return f"{value / 1e6:g}e6" if isinstance(value, float) and value >= 1e5 else json.dumps(value)


def _in_full(value: object) -> object:
    return f"{value:,.9g}" if isinstance(value, float) else value


def trace(
    file: Annotated[Path, typer.Argument(help="A trace of traffic, motion or a link.")],
    settings: options.HowToRead = None,
    as_json: AsJson = False,
) -> None:
    """Show how a trace file is read."""
    from noma_des.traces import describe_trace

    how = options.overrides(settings)
    if keys := [key for key in how if key.startswith("where.")]:
        if "where" in how:
            raise InputError(f"--set {keys[0]}: give where as one table or key by key, not both.")
        how["where"] = {key.removeprefix("where.").strip('"'): how.pop(key) for key in keys}
    facts: dict[str, Any] = describe_trace(file, **how)
    if as_json:
        return terminal.print_json(facts)
    notes, series = facts.pop("notes"), facts.pop("series", [])
    terminal.print_table([file.name, ""], [(key, _in_full(value)) for key, value in facts.items()], 2)
    if series:
        print()
        terminal.print_table(list(series[0]), [[*map(_in_full, totals.values())] for totals in series], 1)
    print("", *map(terminal.harmless, notes), sep="\n")
