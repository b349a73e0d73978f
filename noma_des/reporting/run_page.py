"""What the report of one run shows."""

from noma_des.analysis.overview import overview
from noma_des.analysis.run import Run
from noma_des.core.words import counted
from noma_des.figures.cell import logged_grants
from noma_des.figures.groups import MOST_GROUPS
from noma_des.reporting import run_pictures, run_tables
from noma_des.reporting.page import Page, PageTable, Section, by_topic, settings_section


def run_page(run: Run, name: str) -> Page:
    scenario, cell = run.scenario, run.scenario["cell"]
    facts = [
        f"One run of {run.policy_name}: {counted(len(run.users), 'user')}",
        f"{counted(cell['subbands'], 'subband')} in {cell['bandwidth_hz'] / 1e6:,.6g} MHz",
        f"{len(run.recording.rate_bps) * cell['tti_s']:,.6g} s",
        f"seed {scenario['seed']}, drop {scenario['drop']}.",
    ]
    if any("arrivals" in group for group in scenario["users"]):
        facts[0] += " in all"
    if "network" in scenario:
        facts.insert(1, counted(run.recording.start["cells"], "cell"))
    settings = settings_section("Every setting, defaults included.", scenario, run.versions)
    return Page(name, ", ".join(facts), run.warnings, [_indicators(run), *_results(run), settings])


def _results(run: Run) -> list[Section]:
    """With traffic, what users feel comes first. Under full buffers there are only rates."""
    if not run.indicators.measured.present_ttis.any():
        return [Section("Users", "No user was present in the measured time, so there is nothing to draw.")]
    rates, delay = Section("Rates", pictures=run_pictures.of_rates(run)), run_pictures.of_delay(run)
    details = [
        Section("Users", tables=[run_tables.of_users(run)]),
        Section("Flows", "", run_tables.of_flows(run)),
    ]
    if not run.summary["offered_bytes"]:
        rates.pictures += delay
        return [_place(run), rates, *details]
    return [
        Section("Delay", pictures=delay),
        Section("Quality of experience", "", run_tables.of_experience(run), run_pictures.of_experience(run)),
        Section("Buffers and loss", pictures=run_pictures.of_buffers(run)),
        rates,
        _place(run),
        *details,
    ]


def _indicators(run: Run) -> Section:
    found, notes = (
        run.indicators,
        ["One run is one sample of positions and fading: compare and sweep give intervals."],
    )
    if warmup_s := run.scenario["warmup_s"]:
        notes.append(f"Indicators and distributions leave out the first {warmup_s:g} s, the warm-up.")
    if not (with_groups := len(found.by_group) <= MOST_GROUPS):
        notes.append(f"With more than {MOST_GROUPS} groups, all are shown as one; run.groups has each.")
    headings, rows, footnotes = overview(run, with_groups)
    users = {name: group["users"] for name, group in found.by_group.items()}
    counts = ["Users", f"{len(run.users):,}", *(f"{users[n]:,}" if n in users else "" for n in headings[1:])]
    if any("-" in row for row in rows.values()):
        footnotes = ["A dash marks what is undefined.", *footnotes]
    body = [counts, *by_topic(rows, bool(run.summary["offered_bytes"]))]
    return Section("Indicators", " ".join(notes), [PageTable(["", *headings], body, "\n".join(footnotes))])


def _place(run: Run) -> Section:
    if "network" in run.scenario:
        section = Section("Network and cells", "", [run_tables.of_cells(run)], run_pictures.of_network(run))
    else:
        section = Section("Cell and subbands", pictures=run_pictures.of_cell(run))
    if not (run.scenario["log"]["grants"] or logged_grants(run)):
        section.text = (
            "Only the last TTI's grants are logged, and this log holds none. "
            "To see who shared subbands, set log.grants = true."
        )
    return section
