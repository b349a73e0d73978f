"""The explain command."""

import contextlib
import sys
from typing import Annotated

import typer

import noma_des
from noma_des.analysis.labels import shown
from noma_des.cli import terminal
from noma_des.cli.terminal import AsJson, RunFolder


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
    """Show why a set of users won a subband."""
    with contextlib.redirect_stdout(sys.stderr):
        table = noma_des.explain(folder, tti, subband, cell=cell, top=top, run_code=run_code)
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
