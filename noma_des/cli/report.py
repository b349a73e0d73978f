"""The report command."""

from pathlib import Path
from typing import Annotated

import typer

import noma_des
from noma_des.cli import terminal


def report(folder: Annotated[Path, typer.Argument(help="The folder of a run or a study.")]) -> None:
    """Write report.html: one self-contained page of tables and figures."""
    with terminal.on_interrupt("No report was written."):
        print(terminal.harmless(noma_des.report(folder)))
