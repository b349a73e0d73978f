"""What the report of one run shows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noma_des import figures
from noma_des.analysis.results import Results
from noma_des.core.words import counted
from noma_des.figures.budgets import STRETCHED, drawn_budgets, is_share_in_budget
from noma_des.figures.groups import MOST_GROUPS
from noma_des.figures.maps import logged_grants
from noma_des.figures.one_user import packets_of
from noma_des.presentation import why
from noma_des.presentation.beams import notes_on_beams
from noma_des.presentation.indicators import DEVICES, LINK, PACKETS, QOE, RATES, declared, listed, shown
from noma_des.presentation.overview import (
    REPLIES,
    by_row,
    directions,
    of_an_empty_direction,
    of_its_direction,
    overview,
    policies,
    rows_with_traffic,
)
from noma_des.presentation.wording import ms
from noma_des.reporting.page import MOST_ROWS, Page, PageTable, Picture, Section, picture, settings_section
from noma_des.run import Run

MOST_USERS_ONE_BY_ONE = 60
IOT = "interference_over_thermal_db"
WORST_ROWS = 30  # of a table that has no room for all
TTIS_AROUND = 40  # at least, on either side of the worst packet


def run_page(run: Run, name: str) -> Page:
    scenario, cell = run.scenario, run.scenario["cell"]
    facts = [
        f"One run of {policies(run)}: {counted(len(run.users), 'user')}",
        f"{counted(cell['subbands'], 'subband')} in {cell['bandwidth_hz'] / 1e6:,.6g} MHz",
        f"{len(run.recording.rate_bps) * cell['tti_s']:,.6g} s",
        f"seed {scenario['seed']}, drop {scenario['drop']}.",
    ]
    if any("arrivals" in group for group in scenario["users"]):
        facts[0] += " in all"
    if array := scenario.get("antennas"):
        facts.insert(1, _of_the_array(array))
    if "network" in scenario:
        facts.insert(1, counted(run.recording.start["cells"], "cell"))
    settings = settings_section("Every setting, defaults included.", scenario, run.versions)
    opening = Section("In short", paragraphs=why.paragraphs(run))
    sections = [part for way, each in directions(run).items() for part in _direction(each, way)]
    return Page(name, ", ".join(facts), run.warnings, [opening, *_pings(run), *sections, settings])


def _of_the_array(array: Mapping[str, Any]) -> str:
    shape = [array[key] for key in ("rows", "columns", "polarisations")]
    return (
        f"{counted(math.prod(shape), 'antenna port')} a cell ({' × '.join(map(str, shape))}, "  # noqa: RUF001
        f"{array['knowledge']}), {counted(array['receive'], 'antenna')} a user"
    )


def _direction(run: Run, name: str) -> list[Section]:
    """The same sections serve both."""
    if empty := of_an_empty_direction(run):
        return [Section(name.capitalize(), empty)]
    sections = [_indicators(run), *_results(run)]
    if name:
        for section in sections:
            section.title = f"{name.capitalize()}: {section.title[0].lower()}{section.title[1:]}"
    return sections


def _pings(run: Run) -> list[Section]:
    """A round trip belongs to both directions."""
    if not ((pings := run.indicators.pings) and len(pings.flow)):
        return []
    caption = "Each ping's round trip, at the time of its sending."
    if run.uplink and not run.scenario["uplink"]["knows_queues"]:
        caption += (
            " Each waits for its device's next chance to ask for a grant. Where the pings drift against "
            "those chances, that draws a sawtooth."
        )
    return [Section("Pings", pictures=[picture(figures.pings_over_time(run), caption)])]


def _access(run: Run, pictures: list[Picture]) -> Section:
    """What it takes a sender to get a first rate."""
    settings, summary, bounds = run.scenario["uplink"], run.summary, run.indicators.lower_bounds
    text = "The base station knows every device's queue at once, which is an ideal."
    if not settings["knows_queues"]:
        text = (
            f"A device can ask for a grant every {ms(settings['request_period_s'])}, and is first given "
            f"{counted(settings['first_grant_bytes'], 'byte')}."
        )
    if summary["rate_latency_mean_s"] is not None:
        mean, p99 = (
            shown(key, summary[key], key in bounds) for key in ("rate_latency_mean_s", "rate_latency_p99_s")
        )
        text += (
            " From data reaching an empty device to the start of the TTI that gets its first bits through, "
            f"it took {mean} ms on average, and {p99} ms at the 99th percentile."
        )
        pictures = [*pictures, _by_user(run, "rate_latency_p99_s", "The same percentile for each user.")]
    return Section("Rate latency", text, pictures=pictures)


def _power(run: Run) -> Section:
    summary, settings = run.summary, run.scenario["uplink"]
    if not summary["mean_power_w"]:
        return Section("Power and interference")
    text = (
        f"In {shown('full_power_share', summary['full_power_share'])}% of the transmissions, a device had no "
        f"power left for another subband, out of {settings['max_power_dbm']:g} dBm. Interference raised the "
        f"noise at a base station by {shown(IOT, summary[IOT])} dB"
    )
    if "network" in run.scenario:
        text += " on average."
    else:
        text += ", which in a lone cell is assumed and does not follow the load."
    if any(run.indicators.measured.has_given_sinr(group) for group in range(len(run.scenario["users"]))):
        text += " Neither acts on a user whose SINR is given."
    pictures = [
        _by_user(run, "mean_power_w", "What each device radiated, as a mean over all its TTIs."),
        picture(figures.user_distribution(run, "bits_per_joule"), "What devices got through for it."),
    ]
    if "network" in run.scenario:
        pictures += _maps_by_cell(run, [IOT, "full_power_share"])
    return Section("Power and interference", text, pictures=pictures)


def _results(run: Run) -> list[Section]:
    """With traffic, what users feel comes first. Under full buffers there are only rates."""
    if not run.indicators.measured.present_ttis.any():
        return [Section("Users", "No user was present in the measured time, so there is nothing to draw.")]
    rates, delay = Section("Rates", pictures=_rate_pictures(run)), _delay_pictures(run)
    waits, of_senders = _rate_latency_pictures(run), []
    if run.recording.is_uplink:
        of_senders = [_access(run, waits), _power(run)]
    else:
        delay += waits
    details = [Section("Users", tables=[_users_table(run)]), Section("Flows", "", _flows_tables(run))]
    details.insert(0, Section("Slices", "", _slices_tables(run)))
    if not run.summary["offered_bytes"]:
        rates.pictures += delay
        return [_cells(run), rates, *of_senders, *details]
    return [
        Section("Delay", pictures=delay),
        *of_senders,
        _worst_user(run),
        Section("Quality of experience", "", _experience_tables(run), _experience_pictures(run)),
        Section("Buffers and loss", pictures=_buffer_pictures(run)),
        rates,
        _cells(run),
        *details,
    ]


def _indicators(run: Run) -> Section:
    found = run.indicators
    notes = ["One run is one sample of positions and fading: compare and sweep give intervals."]
    if warmup_s := run.scenario["warmup_s"]:
        notes.append(f"Indicators and distributions leave out the first {warmup_s:g} s, the warm-up.")
    if not (with_groups := len(found.by_group) <= MOST_GROUPS):
        notes.append(f"With more than {MOST_GROUPS} groups, all are shown as one; run.groups has each.")
    headings, rows, footnotes = overview(run, with_groups)
    users = {name: group["users"] for name, group in found.by_group.items()}
    names = (name if name in users else name.removesuffix(REPLIES) for name in headings[1:])
    senders = found.measured.roster.is_in_a_sending_group.sum()
    counts = ["Users", f"{senders:,}", *(f"{users[name]:,}" if name in users else "" for name in names)]
    if any("-" in row for row in rows.values()):
        footnotes = ["A dash marks what is undefined.", *footnotes]
    body = [counts, *_by_topic(rows, bool(run.summary["offered_bytes"]))]
    return Section("Indicators", " ".join(notes), [PageTable(["", *headings], body, "\n".join(footnotes))])


def _by_topic(rows: Mapping[str, Sequence[str]], has_traffic: bool) -> list[Sequence[str]]:
    """Rows of indicators, each under the first topic that has it. With traffic, delay and QoE lead."""
    felt = {"Delay": listed(lambda each: each.waits), "Quality of experience": QOE, "Packets": PACKETS}
    topics = (felt if has_traffic else {}) | {"Rates and fairness": RATES, "Link": LINK}
    topics |= {"Devices": DEVICES, "Other": rows}
    left, table = dict(rows), []
    for topic, keys in topics.items():
        if own := [left.pop(key) for key in keys if key in left]:
            table += [[topic], *own]
    return table


def _cells(run: Run) -> Section:
    if "network" in run.scenario:
        section = Section("Network and cells", "", [_cells_table(run)], _network_pictures(run))
    else:
        section = Section("Cell and subbands", pictures=_cell_pictures(run))
    if not (run.scenario["log"]["grants"] or logged_grants(run)):
        section.text = (
            "Only the last TTI's grants are logged, and this log holds none. "
            "To see who shared subbands, set log.grants = true."
        )
    return section


def _delay_pictures(run: Run) -> list[Picture]:
    pictures, summary = [], run.summary
    delays = run.indicators.samples("delay_s")
    if len(delays.values) + len(delays.censored):
        caption = "The tail of the delay, of delivered packets."
        if queued := len(delays.censored):
            caption += f" At the end, {counted(queued, 'packet')} had not left the queue."
        if summary["dropped_bytes"]:
            caption += (
                f" Lost packets ({shown('packet_loss_rate', summary['packet_loss_rate'])}%) are not in it."
            )
        if drawn_budgets((figure := figures.delay_distribution(run, with_budgets=True)).axes[0]):
            caption += " Upright lines are the budgets."
            if any(
                kind.has_transport and kind.budget_s < np.inf for kind in run.indicators.measured.roster.kinds
            ):
                caption += " Under TCP, a wait at the sender also counts against them, and is not in it."
        pictures.append(picture(figure, caption))
    if summary["delay_mean_s"] is not None and run.indicators.delay_parts.are_known:
        pictures.append(picture(figures.delay_parts(run), "Where the time of delivered packets went."))
    if summary["xr_frames_in_budget"] is not None and summary["offered_bytes"]:
        caption = (
            "The tail of the delay of whole frames. Lost and unfinished ones never arrive, and keep a curve "
            "level up to an arrowhead. A curve that meets its budget below the dotted line has 99% in time."
        )
        if (bitrate_bps := summary.get("call_bitrate_bps")) is not None:
            caption += (
                f" The calls, whose frames can shrink, got {shown('call_bitrate_bps', bitrate_bps)} Mbit/s."
            )
        pictures.append(picture(figures.frame_delay_distribution(run), caption))
    return pictures


def _rate_latency_pictures(run: Run) -> list[Picture]:
    waits = run.indicators.samples("rate_latency_s")
    if not (waits.values.any() or waits.censored.any()):
        return []
    caption = (
        "The wait for a first rate, each time that data reaches a user's empty buffer. "
        "A later gap in its service is not in it, and neither is a wait that ended within the warm-up."
    )
    return [picture(figures.rate_latency_distribution(run), caption)]


def _worst_user(run: Run) -> Section:
    """Its whole stay, and the TTIs around its worst packet."""
    section = Section("The worst user")
    if (user := why.worst_user(run)) is None or not run.indicators.measured.present_ttis[user]:
        return section
    section.text = f"This is user {user} of {run.users['group'][user]}."
    if not run.scenario["log"]["grants"]:
        section.text += " To see each block's SINR and subbands as well, set log.grants = true."
    description, flag = f"The timeline of user {user}", "--uplink " if run.recording.is_uplink else ""
    caption = (
        "Its whole stay. Packets stand at their arrival, and those not delivered at the age that they "
        "reached. Where a step has several TTIs, a lane is filled to their share, and pale if there is any."
    )
    if run.scenario.get("rlc", {}).get("mode") == "acknowledged":
        caption += " A packet stays in the queue until RLC has acknowledged it."
    section.pictures.append(picture(figures.user_timeline(run, user), caption, description))
    packets = packets_of(run, user)
    packets = packets[packets["arrival_s"] >= run.scenario["warmup_s"]]
    if packets.empty:  # all that it was sent is still at its sender
        return section
    age_s, budget_s = packets["age_s"], packets["budget_s"]
    is_dropped = ~packets["outcome"].isin(["delivered", "queued"])
    has_missed = (age_s > budget_s) | (is_dropped & (budget_s < np.inf))
    worst = packets.iloc[np.lexsort((age_s, age_s / budget_s, has_missed))[-1]]
    start_s, end_s = worst["arrival_s"], worst["arrival_s"] + worst["age_s"]
    around_s = max(TTIS_AROUND * run.scenario["cell"]["tti_s"], worst["age_s"] / 2)
    figure = figures.user_timeline(run, user, start_s=start_s - around_s, end_s=end_s + around_s)
    for ax in figure.axes:
        ax.axvspan(start_s, end_s, facecolor="#fdf1e7", edgecolor="#d9b99b", linewidth=0.6, zorder=0)
    fate = {"delivered": "delivered", "queued": "still queued"}.get(worst["outcome"], "dropped")
    caption = (
        f"Around its worst packet, number {worst.name}, whose time is shaded. It arrived at {start_s:.4f} s, "
        f"and was {fate} after {ms(worst['age_s'])}. "
        f"noma-des why with {flag}--packet {worst.name} tells its story."
    )
    section.pictures.append(picture(figure, caption, f"{description}, around its worst packet"))
    return section


def _buffer_pictures(run: Run) -> list[Picture]:
    summary = run.summary
    needed = "The buffer size that keeps every user of a group within a given loss, judged from this run."
    if summary["overflow_bytes"]:
        needed += " A point is missing where it lies beyond the run's own limit."
    if summary["overloaded"]:
        needed += " A queue that keeps growing needs more in a longer run."
    pictures = [
        picture(figures.queue_over_time(run), _over_time(run, "queue")),
        picture(figures.queue_distribution(run), "How often a user's queue was longer than a given size."),
        picture(figures.buffer_needed(run), needed),
    ]
    if run.users["buffer_needed_bytes"].notna().any():
        pictures.append(_by_user(run, "buffer_needed_bytes", "The buffer size that each user needs."))
    if summary["dropped_bytes"] or summary["overloaded"]:
        pictures.append(picture(figures.loss_by_cause(run), "What was not delivered, by cause."))
    return pictures


def _experience_pictures(run: Run) -> list[Picture]:
    captions = {key: each.user_caption for key, each in QOE.items() if each.user_caption}
    has_own_share = run.flows.filter([key for key in captions if is_share_in_budget(QOE[key])]).notna()
    if (run.flows["packets_in_budget"][~has_own_share.any(axis="columns")] < 1).any():
        captions["packets_in_budget"] = "Each user's packets that arrived within their delay budget."
    return [
        _by_user(run, key, caption + (STRETCHED if is_share_in_budget(declared(key)) else ""))
        for key, caption in captions.items()
        if key in run.users and run.users[key].notna().any()
    ]


def _rate_pictures(run: Run) -> list[Picture]:
    pictures = [
        picture(figures.rates_over_time(run), _over_time(run, "delivered rate")),
        picture(figures.rate_distribution(run), "How rates vary over TTIs and users. Steeper is more even."),
        _by_user(run, "mean_rate_bps", "Each user's mean delivered rate."),
    ]
    if any("arrivals" in group for group in run.scenario["users"]):
        caption = "A count that keeps rising means that users come faster than they are served."
        pictures.insert(0, picture(figures.users_over_time(run), caption))
    return pictures


def _has_shown_users(run: Run) -> bool:
    """Whether the downlink's sections say where they are."""
    downlink = run.indicators.opposite if run.recording.is_uplink else None
    return bool(downlink and downlink.present_ttis.any())


def _cell_pictures(run: Run) -> list[Picture]:
    if run.positions.empty or _has_shown_users(run):
        return _subband_pictures(run)
    caption = "Where each user starts, and its track if there is room. The circle is the cell's edge."
    if any(group.keys() & {"snr_db", "channel_trace"} for group in run.scenario["users"]):
        caption += " Where a group has a fixed or a measured SINR, position does not affect the channel."
    return [picture(figures.cell_map(run), caption), *_subband_pictures(run)]


def _network_pictures(run: Run) -> list[Picture]:
    sinr, pictures = "SINR under full load and without fading", []
    sinr = "SINR at its base station, without fading" if run.recording.is_uplink else sinr
    if "antennas" in run.scenario:
        sinr += ", with all ports combined" if run.recording.is_uplink else " or the gain of any beam"
    if not _has_shown_users(run):
        caption = f"Where each user starts, with its {sinr}."
        caption += f" There were {counted(len(run.handovers), 'handover')}."
        pictures.append(picture(figures.network_map(run), caption))
    pictures.append(_by_user(run, "mean_snr_db", f"Each user's {sinr}, at its start."))
    return pictures + _maps_by_cell(run, listed(lambda each: each.maps)) + _subband_pictures(run)


def _maps_by_cell(run: Run, keys: Iterable[str]) -> list[Picture]:
    pictures = []
    for key in keys:
        if key in run.cells and run.cells[key].nunique() > 1:
            caption = (
                "By cell. The outlines show where sectors are aimed; a user may be served from further off."
            )
            caption = " ".join([caption, *notes_on_beams(run.recording, [key])])
            if np.any(run.indicators.cells.is_lower_bound.get(key, False)):
                caption += " Some values are lower bounds, as the table marks."
            pictures.append(picture(figures.network_map(run, key), caption))
    return pictures


def _subband_pictures(run: Run) -> list[Picture]:
    caption = "Who had each subband in one TTI. A line joins the users who shared one: "
    if run.recording.has_beams:
        caption = (
            "Who had each beam in one TTI. A subband's beams stand side by side, and a line joins the users "
            "who shared one by NOMA."
        )
    elif run.recording.is_uplink:
        caption += "the base station decodes them one by one, and removes each."
    else:
        caption += "the strongest cancels the signals of the weaker."
    if not logged_grants(run):
        return []
    return [picture(figures.subband_sharing(run), caption + _of_beams(run))]


def _of_beams(run: Run) -> str:
    """In the TTI that is drawn."""
    if not run.recording.has_beams:
        return ""
    grants = run.recording.grants_of(None)
    beams, users = np.unique([grants[key] for key in ("cell", "subband", "beam")], axis=1, return_counts=True)
    subbands = np.unique(beams[:2], axis=1).shape[1]
    return (
        f" Over all cells in this TTI, a subband in use carried {len(users) / subbands:.1f} beams on "
        f"average, and NOMA shared {np.count_nonzero(users > 1):,} of the {counted(len(users), 'beam')}."
    )


def _by_user(run: Run, key: str, caption: str) -> Picture:
    is_crowd = run.users[key].count() > MOST_USERS_ONE_BY_ONE
    return picture((figures.user_distribution if is_crowd else figures.per_user)(run, key), caption)


def _over_time(run: Run, subject: str) -> str:
    warmup = " The warm-up is shaded." if run.scenario["warmup_s"] else ""
    return f"The mean {subject} of the users present, in a band from the lowest to the highest.{warmup}"


def _users_table(run: Run) -> PageTable:
    users = run.indicators.users
    rows, note = _rows_to_show(run, "users")
    names = _user_names(users, rows) | ({"Cell": users["cell"][rows]} if "network" in run.scenario else {})
    if "distance_m" in users.columns:
        note = f"Distance and SINR are those at the start. {note}"
    note = " ".join([*notes_on_beams(run.recording, ["mean_snr_db"]), note])
    return _table(users, rows, names, of_its_direction(run, listed(lambda each: each.users)), note)


def _experience_tables(run: Run) -> list[PageTable]:
    """One for each kind of traffic that has such figures, unless its users are a crowd.

    Groups with the same model can be judged differently, so those without any figure are left out.
    """
    users = run.indicators.users
    is_judged = run.users.filter([*QOE]).notna().any(axis="columns").groupby(users["group"]).transform("any")
    models = np.where(is_judged, users["traffic"], "")
    kinds = [np.flatnonzero(models == each) for each in dict.fromkeys(models.tolist()) if each]
    tables = [_table(users, rows, _user_names(users, rows), QOE) for rows in kinds if len(rows) <= MOST_ROWS]
    return [table for table in tables if table.headings[table.text_columns :]]


def _flows_tables(run: Run) -> list[PageTable]:
    """None if each user has one flow, since the users' table then says it all."""
    roster = run.indicators.measured.roster
    if roster.flows == roster.users:
        return []
    flows = run.indicators.flows
    names = flows["flow"] + np.where(roster.is_reply, REPLIES, "").astype(object)
    rows, note = _rows_to_show(run, "flows")
    return [
        _table(
            flows,
            rows,
            {"User": flows["user"][rows], "Flow": names[rows]},
            listed(lambda each: each.flows),
            note,
        )
    ]


def _slices_tables(run: Run) -> list[PageTable]:
    if not (names := run.indicators.service.slice_names):
        return []
    slices = run.indicators.slices
    promised = [
        f"{100 * low:g} to {100 * high:g}%"
        for low, high in zip(slices["min_share"], slices["max_share"], strict=True)
    ]
    policies = [Path(each).name for each in slices["policy"]]
    columns = {"Slice": names, "Policy": policies, "Users": slices["users"], "Promised": promised}
    wanted = (
        "slice_share",
        "slice_shortfall",
        "throughput_bps",
        "delay_mean_s",
        "delay_p99_s",
        "packet_loss_rate",
    )
    return [_table(slices, np.arange(len(names)), columns, wanted)]


def _cells_table(run: Run) -> PageTable:
    cells = run.indicators.cells
    rows = np.arange(len(cells["users"]))
    note = "Throughput, efficiency and use are the cell's own. The rest is of the users that it first served."
    note = " ".join([note, *notes_on_beams(run.recording, ["cell_use"])])
    return _table(cells, rows, {"Cell": rows, "Users": cells["users"]}, listed(lambda each: each.cells), note)


def _user_names(users: Results, rows: Any) -> dict[str, Any]:
    traffic = [" + ".join(Path(model).name for model in each.split(" + ")) for each in users["traffic"][rows]]
    return {"User": rows, "Group": users["group"][rows], "Traffic": traffic}


def _rows_to_show(run: Run, things: str) -> tuple[Any, str]:
    """All of them, or of a crowd those who fared worst; and a note that says so."""
    results, rows = getattr(run.indicators, things), rows_with_traffic(run, things)
    if (count := len(rows)) <= MOST_ROWS:
        return rows, ""
    merit, worst = results["mean_rate_bps"], "lowest rates"
    if "delay_p99_s" in results.columns:
        merit, worst = -np.fmax(results["delay_p99_s"], results["oldest_queued_s"]), "longest delays"
    table = f"run.uplink.{things}" if run.recording.is_uplink else f"run.{things}"
    note = f"Of {count:,} {things}, these are the {WORST_ROWS} with the {worst}; {table} has them all."
    return rows[np.argsort(merit[rows])[:WORST_ROWS]], note


def _table(
    results: Results, rows: Any, names: dict[str, Any], wanted: Iterable[str], note: str = ""
) -> PageTable:
    """`names` are the leading columns, which say whose each row is."""
    indicators, body, notes = by_row(results, rows, names.values(), wanted)
    headings = [*names, *(each.heading for each in indicators)]
    return PageTable(headings, body, " ".join([note, *notes]).strip(), text_columns=len(names))
