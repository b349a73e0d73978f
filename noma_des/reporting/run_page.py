"""What the report of one run shows."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from noma_des import figures
from noma_des.analysis.labels import QOE, USER_COLUMNS, counted, label, shown, worth_showing
from noma_des.analysis.run import Run
from noma_des.figures.cell import logged_grants
from noma_des.figures.groups import MOST_GROUPS, shows_groups
from noma_des.reporting.page import MOST_ROWS, Page, Section, Table, by_topic, picture, settings_section

QOE_PICTURES = {
    "video_bitrate_bps": "Each viewer's mean bit rate.",
    "video_stalled_s": "How long each viewer's video stalled.",
    "voice_mos": "Each caller's mean opinion score, from 1 to 4.5.",
    "xr_frames_in_budget": "Frames that arrived whole within the delay budget. Over 99% satisfies a user.",
    "gaming_packets_in_budget": "Each player's packets that arrived within the delay budget.",
    "file_throughput_bps": "The throughput that each user saw while a file was on its way.",
    "page_load_time_s": "Each user's mean time to load a page, of the pages that finished.",
}


def run_page(run: Run, name: str) -> Page:
    scenario, cell = run.scenario, run.scenario["cell"]
    facts = [
        f"One run of {run.policy_name}: {counted(len(run.users), 'user')}",
        f"{counted(cell['subbands'], 'subband')} in {cell['bandwidth_hz'] / 1e6:,.6g} MHz",
        f"{len(run.rates) * cell['tti_s']:,.6g} s",
        f"seed {scenario['seed']}, drop {scenario['drop']}.",
    ]
    sections = [
        _indicators(run),
        _cell(run),
        _rates(run),
        *([_packets(run)] if run.summary["offered_bytes"] else []),
        _experience(run),
        Section("Users", tables=[_user_table(run.users, USER_COLUMNS)]),
        settings_section("Every setting, defaults included.", scenario, run.versions),
    ]
    return Page(name, ", ".join(facts), run.warnings, sections)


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
    table = Table(["", "Cell", *map(str, groups)], [counts, *by_topic(rows)], dash)
    return Section("Indicators", " ".join(notes), [table])


def _cell(run: Run) -> Section:
    section = Section("Cell and subbands")
    if not run.positions.empty:
        caption = "Where each user starts, and its track. The circle is the cell's edge."
        if any("snr_db" in group for group in run.scenario["users"]):
            caption += " Where a group has a fixed snr_db, position does not affect the channel."
        section.pictures.append(picture(figures.cell_map(run), caption))
    if logged_grants(run):
        caption = (
            "Who had each subband in one TTI. A line joins the users who shared one: "
            "the strongest cancels the signals of the weaker."
        )
        section.pictures.append(picture(figures.subband_sharing(run), caption))
    elif not run.scenario["log"]["grants"]:
        section.text = (
            "Only the last TTI's grants are logged, and this log holds none. "
            "To see who shared subbands, set log.grants = true."
        )
    return section


def _over_time(run: Run, subject: str) -> str:
    warmup = " The warm-up is shaded." if run.scenario["warmup_s"] else ""
    return f"The mean {subject} per user, in a band from the lowest to the highest user.{warmup}"


def _rates(run: Run) -> Section:
    pictures = [
        picture(figures.rates_over_time(run), _over_time(run, "delivered rate")),
        picture(figures.rate_distribution(run), "How rates vary over TTIs and users. Steeper is more even."),
        picture(figures.per_user(run, "mean_rate_bps"), "Each user's mean delivered rate."),
    ]
    return Section("Rates", pictures=pictures)


def _packets(run: Run) -> Section:
    summary, pictures = run.summary, []
    if summary["delay_mean_s"] is not None:
        caption = "The tail of the delay, of delivered packets only."
        if summary["queued_packets"]:
            caption += f" It leaves out {counted(summary['queued_packets'], 'packet')} still queued."
        if summary["dropped_bytes"]:
            caption += f" Packet loss was {shown('packet_loss_rate', summary['packet_loss_rate'])}%."
        pictures.append(picture(figures.delay_distribution(run), caption))
    needed = "The limit_bytes that keeps every user of a group within a given loss, judged from this run."
    if any("limit_bytes" in group["buffer"] for group in run.scenario["users"]):
        needed += " A point is missing where it lies beyond the run's own limit."
    if summary["overloaded"]:
        needed += " A queue that keeps growing needs more in a longer run."
    pictures += [
        picture(figures.queue_over_time(run), _over_time(run, "queue")),
        picture(figures.queue_distribution(run), "How often a user's queue was longer than a given size."),
        picture(figures.buffer_needed(run), needed),
    ]
    if summary["dropped_bytes"] or summary["overloaded"]:
        pictures.append(picture(figures.loss_by_cause(run), "What was not delivered, by cause."))
    return Section("Delay, buffers and loss", pictures=pictures)


def _experience(run: Run) -> Section:
    known = [key for key in QOE if run.summary.get(key) is not None]
    pictures = [
        picture(figures.per_user(run, key), text) for key, text in QOE_PICTURES.items() if key in known
    ]
    tables = [
        _user_table(users, known)
        for _, users in run.users.groupby("traffic", sort=False)
        if users[known].notna().to_numpy().any()
    ]
    return Section("Quality of experience", tables=tables, pictures=pictures)


def _user_table(users: pd.DataFrame, wanted: Iterable[str]) -> Table:
    keys = [key for key in wanted if key in users and users[key].notna().any()]
    rows = []
    for user, row in users.head(MOST_ROWS).to_dict("index").items():
        values = (shown(key, row[key]) for key in keys)
        rows.append([str(user), row["group"], Path(row["traffic"]).name, *values])
    notes = ["Distance and SINR are those at the start."] if "distance_m" in keys else []
    if len(users) > MOST_ROWS:
        notes.append(f"These are the first {MOST_ROWS} of {len(users):,} users; run.users has them all.")
    headings = ["User", "Group", "Traffic", *(label(key).heading for key in keys)]
    return Table(headings, rows, " ".join(notes), text_columns=3)
