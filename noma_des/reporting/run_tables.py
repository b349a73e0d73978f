"""The tables of a run's report: by user, by flow and by cell."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from noma_des.analysis.labels import AT_LEAST, CELL_COLUMNS, FLOW_COLUMNS, QOE, USER_COLUMNS, label
from noma_des.analysis.overview import BOUND_NOTE, texts
from noma_des.analysis.results import Results
from noma_des.analysis.run import Run
from noma_des.reporting.page import MOST_ROWS, PageTable

WORST_ROWS = 30  # of a table that has no room for all


def of_users(run: Run) -> PageTable:
    users = run.indicators.users
    rows, note = _rows_to_show(users, np.arange(len(users["group"])), "users")
    names = _user_names(users, rows) | ({"Cell": users["cell"][rows]} if "network" in run.scenario else {})
    at_start = "Distance and SINR are those at the start. " * ("distance_m" in users.columns)
    return _table(users, rows, names, USER_COLUMNS, at_start + note)


def of_experience(run: Run) -> list[PageTable]:
    """One for each kind of traffic that has such figures, unless its users are a crowd."""
    users, tables = run.indicators.users, []
    for traffic in dict.fromkeys(users["traffic"].tolist()):
        rows = np.flatnonzero(users["traffic"] == traffic)
        if len(rows) <= MOST_ROWS and _defined(users, rows, QOE):
            tables.append(_table(users, rows, _user_names(users, rows), QOE))
    return tables


def of_flows(run: Run) -> list[PageTable]:
    """None if each user has one flow, since the users' table then says it all."""
    roster = run.indicators.measured.roster
    if roster.flows == roster.users:
        return []
    flows = run.indicators.flows
    rows, note = _rows_to_show(flows, np.arange(roster.flows), "flows")
    return [
        _table(flows, rows, {"User": flows["user"][rows], "Flow": flows["flow"][rows]}, FLOW_COLUMNS, note)
    ]


def of_cells(run: Run) -> PageTable:
    cells = run.indicators.cells
    rows = np.arange(len(cells["users"]))
    note = "Throughput and use are the cell's own. The rest is of the users that it served at their start."
    return _table(cells, rows, {"Cell": rows, "Users": cells["users"]}, CELL_COLUMNS, note)


def _user_names(users: Results, rows: Any) -> dict[str, Any]:
    traffic = [" + ".join(Path(model).name for model in each.split(" + ")) for each in users["traffic"][rows]]
    return {"User": rows, "Group": users["group"][rows], "Traffic": traffic}


def _rows_to_show(results: Results, rows: Any, things: str) -> tuple[Any, str]:
    """All of them, or of a crowd those who fared worst; and a note that says so."""
    if len(rows) <= MOST_ROWS:
        return rows, ""
    if "delay_p99_s" in results.columns:
        order, worst = (
            np.argsort(-np.fmax(results["delay_p99_s"], results["oldest_queued_s"])),
            "longest delays",
        )
    else:
        order, worst = np.argsort(results["mean_rate_bps"]), "lowest rates"
    note = (
        f"Of {len(rows):,} {things}, these are the {WORST_ROWS} with the {worst}; run.{things} has them all."
    )
    return order[:WORST_ROWS], note


def _defined(results: Results, rows: Any, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in results.columns and np.isfinite(results[key][rows]).any()]


def _table(
    results: Results, rows: Any, names: dict[str, Any], wanted: Iterable[str], note: str = ""
) -> PageTable:
    """`names` are the leading columns, which say whose each row is."""
    keys = _defined(results, rows, wanted)
    values = [texts(results, row, keys) for row in rows]
    if any(AT_LEAST in text for row in values for text in row):
        note = f"{note} {BOUND_NOTE}".strip()
    body = [[*map(str, own), *row] for *own, row in zip(*names.values(), values, strict=True)]
    return PageTable([*names, *(label(key).heading for key in keys)], body, note, text_columns=len(names))
