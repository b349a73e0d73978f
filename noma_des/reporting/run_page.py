"""What the report of one run shows."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from noma_des.analysis.labels import QOE, USER_COLUMNS, counted, label, shown, worth_showing
from noma_des.analysis.run import Run
from noma_des.figures.cell import logged_grants
from noma_des.figures.groups import MOST_GROUPS, shows_groups
from noma_des.reporting import run_pictures
from noma_des.reporting.page import MOST_ROWS, Page, Section, Table, by_topic, settings_section

WORST_ROWS = 50  # of a table that has no room for all


def run_page(run: Run, name: str) -> Page:
    """With traffic, what users feel comes first. Under full buffers there are only rates."""
    scenario, cell = run.scenario, run.scenario["cell"]
    facts = [
        f"One run of {run.policy_name}: {counted(len(run.users), 'user')}",
        f"{counted(cell['subbands'], 'subband')} in {cell['bandwidth_hz'] / 1e6:,.6g} MHz",
        f"{len(run.recording.rate_bps) * cell['tti_s']:,.6g} s",
        f"seed {scenario['seed']}, drop {scenario['drop']}.",
    ]
    if "network" in scenario:
        facts.insert(1, counted(run.recording.start["cells"], "cell"))
    rates = Section("Rates", pictures=run_pictures.of_rates(run))
    delay = run_pictures.of_delay(run)
    if run.summary["offered_bytes"]:
        buffers = Section("Buffers and loss", pictures=run_pictures.of_buffers(run))
        results = [Section("Delay", pictures=delay), _experience(run), buffers, rates, _place(run)]
    else:
        rates.pictures += delay
        results = [_place(run), rates]
    users = Section("Users", tables=[_user_table(run.users, USER_COLUMNS)])
    settings = settings_section("Every setting, defaults included.", scenario, run.versions)
    return Page(name, ", ".join(facts), run.warnings, [_indicators(run), *results, users, settings])


def _indicators(run: Run) -> Section:
    groups = run.groups.to_dict("index") if shows_groups(run) else {}
    columns: list[Any] = [run.summary, *groups.values()]
    rows = {
        key: [label(key).heading, *(shown(key, column[key]) if key in column else "" for column in columns)]
        for key in worth_showing(run.summary)
    }
    counts = ["Users", f"{len(run.users):,}", *(f"{group['users']:,}" for group in groups.values())]
    notes = ["One run is one sample of positions and fading: compare and sweep give intervals."]
    if warmup_s := run.scenario["warmup_s"]:
        notes.append(f"Indicators and distributions leave out the first {warmup_s:g} s, the warm-up.")
    if run.summary["load_limited"]:
        notes.append("The offered load limits the throughput: the cell has subbands to spare.")
    if run.users["group"].nunique() > MOST_GROUPS:
        notes.append(f"With more than {MOST_GROUPS} groups, all are shown as one; run.groups has each.")
    dash = "A dash marks what is undefined." if any("-" in row for row in rows.values()) else ""
    table = Table(
        ["", "Cell", *map(str, groups)], [counts, *by_topic(rows, bool(run.summary["offered_bytes"]))], dash
    )
    return Section("Indicators", " ".join(notes), [table])


def _place(run: Run) -> Section:
    section = Section("Cell and subbands", pictures=run_pictures.of_cell(run))
    if not (run.scenario["log"]["grants"] or logged_grants(run)):
        section.text = (
            "Only the last TTI's grants are logged, and this log holds none. "
            "To see who shared subbands, set log.grants = true."
        )
    return section


def _experience(run: Run) -> Section:
    known = [key for key in QOE if key in run.users]
    tables = [
        _user_table(users, known)
        for _, users in run.users.groupby("traffic", sort=False)
        if users[known].notna().to_numpy().any() and len(users) <= MOST_ROWS
    ]
    return Section("Quality of experience", tables=tables, pictures=run_pictures.of_experience(run))


def _user_table(users: pd.DataFrame, wanted: Iterable[str]) -> Table:
    keys = [key for key in wanted if key in users and users[key].notna().any()]
    notes = ["Distance and SINR are those at the start."] if "distance_m" in keys else []
    rows = []
    for user, row in users.head(MOST_ROWS).to_dict("index").items():
        values = (shown(key, row[key]) for key in keys)
        rows.append([str(user), row["group"], Path(row["traffic"]).name, *values])
    headings = ["User", "Group", "Traffic", *(label(key).heading for key in keys)]
    return Table(headings, rows, " ".join(notes), text_columns=3)
