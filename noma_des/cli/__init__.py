"""The command line: a thin shell over the Python API. Commands import what is heavy only when they run."""

import atexit
import functools
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

import noma_des
from noma_des.cli import catalogue, runs, studies
from noma_des.cli.terminal import say, warn
from noma_des.core.errors import InputError, SettingWarning

app = typer.Typer(
    help="Simulate a cellular network under NOMA schedulers. Start with: noma-des compare",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(noma_des.__version__)
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    context.with_resource(warnings.catch_warnings())
    warnings.simplefilter("default", SettingWarning)  # no later message repeats them
    warn_once = functools.cache(warn)
    warnings.showwarning = lambda message, *_, **__: warn_once(str(message))


app.command()(runs.run)
app.command()(runs.analyze)
app.command()(runs.why)
app.command()(runs.report)
app.command()(studies.compare)
app.command()(studies.sweep)
app.command()(studies.capacity)
app.command()(runs.explain)
app.command()(catalogue.trace)
app.command()(catalogue.init)
app.command("list")(catalogue.list_models)


def main() -> None:
    # At Python's usual settings, the collector's passes over imported libraries outlast a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.stderr = sys.stderr or io.StringIO()  # it may be closed
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an accent must not fail on a narrow terminal encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="noma-des")
    except InputError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail("out of memory. Shorten the run, or use fewer users, subbands or jobs.", 1)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # standard output may be what failed
        _fail(str(error), 1)


def _fail(message: str, code: int) -> None:
    say(f"error: {message}")
    sys.exit(code)
