"""A run's indicators as tables of text, which the terminal, a notebook and the report all show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from noma_des.analysis.delays import OF_MESSAGES, OF_PACKETS
from noma_des.analysis.indicators import Indicators
from noma_des.analysis.packets import DELAYS
from noma_des.analysis.results import Results
from noma_des.core.words import counted
from noma_des.presentation.beams import USE_WITH_BEAMS
from noma_des.presentation.indicators import AT_LEAST, INDICATORS, PACKETS, Indicator, declared, shown

if TYPE_CHECKING:
    from noma_des.run import Run

LOWER_BOUND = f"{AT_LEAST} marks a lower bound: what was lost or is still waiting would raise it."
NOTEBOOK_GROUPS = 8
REPLIES = " (replies)"  # after the heading of a column that has nothing else
FAIRNESS = "gini_long", "gini_short", "jain", "log_utility", "cell_edge_bps"
TABLES = "groups, cells, users, flows, packets, delays, messages, rates, queues, grants, blocks, senders, "
TABLES += "positions, handovers, slices"


class Overview(NamedTuple):
    headings: list[str]  # of the columns of values: the whole, and then each group and `group.flow`
    rows: dict[str, list[str]]  # by indicator: its name, with the marks of its notes, and then its values
    notes: list[str]


def directions(run: Run) -> dict[str, Run]:
    """Those that it tells of, by name. Without an uplink, the name is empty."""
    if run.uplink:
        return {"downlink": run, "uplink": run.uplink}
    return {"uplink" if run.recording.is_uplink else "": run}


def overview(run: Run, with_groups: bool = True) -> Overview:
    found, keys = run.indicators, _worth_showing(run.summary)
    parts = _with_traffic(found) if with_groups else {}
    headings = ["Network" if run.recording.start["cells"] > 1 else "Cell", *parts]
    values = [_texts(table, row, keys) for table, row in [(found.whole, 0), *parts.values()]]
    rows = {key: [declared(key).heading, *row] for key, *row in zip(keys, *values, strict=True)}
    notes = _notes_on(values)
    for number, (concerned, note) in enumerate(_blind_spots(found), 1):
        notes.append(f"[{number}] {note}")
        for key in rows.keys() & concerned:
            rows[key][0] += f" [{number}]"
    return Overview(headings, rows, notes)


def heading_of(name: str, has_only_replies: bool) -> str:
    """Of a group or a flow."""
    return name + REPLIES if has_only_replies else name


def _with_traffic(found: Indicators) -> dict[str, tuple[Results, int]]:
    """Its `parts` that send in this direction, by their headings. A group's only flow there is the group."""
    if not found.opposite:
        return found.parts
    roster, parts = found.measured.roster, {}
    kinds = [roster.kinds[number] for number in roster.sending_kinds]
    for kind in kinds:
        group, own = roster.group_names[kind.group], [each for each in kinds if each.group == kind.group]
        for name, held in ((group, own), (f"{group}.{kind.name}", [kind]))[: len(own)]:
            if name in found.parts:
                parts[heading_of(name, all(each.is_reply for each in held))] = found.parts[name]
    return parts


def of_an_empty_direction(run: Run) -> str:
    """What stands in place of its tables, or nothing if it has traffic."""
    if not run.indicators.is_empty:
        return ""
    text = f"The {'uplink' if run.recording.is_uplink else 'downlink'} carried no traffic"
    if use := run.summary["cell_use"]:
        return f"{text}, but for RLC's status reports on {shown('cell_use', use)}% of its subbands."
    return f"{text}."


def explanation(run: Run) -> list[str]:
    """The paragraphs of `Run.why`, if it has any. Full buffers alone are spared the import."""
    if not any(each.indicators.measured.has_packets for each in directions(run).values()):
        return []
    from noma_des.presentation.why import paragraphs

    return paragraphs(run)


def rows_with_traffic(run: Run, table: str) -> Any:
    """Of `users` or `flows`, those that send in this direction. Every row of another table counts."""
    roster = run.indicators.measured.roster
    if table == "users":
        return np.unique(roster.user[~roster.is_silent])
    return np.flatnonzero(~roster.is_silent) if table == "flows" else np.arange(run.recording.start["cells"])


def of_its_direction(run: Run, keys: Iterable[str]) -> list[str]:
    """In the uplink, a device's power stands beside its SINR."""
    beside = {"mean_snr_db": ["mean_power_w"]} if run.recording.is_uplink else {}
    return [each for key in keys for each in (key, *beside.get(key, ()))]


def by_row(
    results: Results, rows: Any, names: Iterable[Any], wanted: Iterable[str]
) -> tuple[list[Indicator], list[list[str]], list[str]]:
    """The `wanted` indicators that any of these `rows` has, the rows after columns of `names`, and notes."""
    keys = [key for key in wanted if key in results.columns and not np.isnan(results[key][rows]).all()]
    values = [_texts(results, row, keys) for row in rows]
    body = [[*map(str, own), *row] for *own, row in zip(*names, values, strict=True)]
    return [declared(key) for key in keys], body, _notes_on(values)


def _worth_showing(summary: dict[str, Any]) -> list[str]:
    """A summary's keys, in reading order, less those that say nothing about this run."""
    has_packets = summary["offered_bytes"] or summary["oldest_queued_s"]
    alike = [key for key in OF_MESSAGES if summary[key] == summary[key.removeprefix("message_")]]
    conditions = {
        "always": True,
        "with DRX": "device_power_saving" in summary,
        "in a network": "handovers" in summary,
    }
    return [
        key
        for key, each in INDICATORS.items()
        if key in summary and (has_packets or key not in PACKETS) and key not in alike
        if (conditions | {"if any": summary[key], "if defined": summary[key] is not None}).get(each.printed)
    ]


def _notes_on(values: list[list[str]]) -> list[str]:
    return [LOWER_BOUND] if any(AT_LEAST in text for texts in values for text in texts) else []


def _texts(results: Results, row: int, keys: Sequence[str]) -> list[str]:
    """One row's values as people read them. Where the table lacks an indicator, its text is empty."""
    columns, marks = results.columns, results.is_lower_bound
    return [
        shown(key, columns[key][row], key in marks and marks[key][row]) if key in columns else ""
        for key in keys
    ]


def _blind_spots(found: Indicators) -> Iterator[tuple[tuple[str, ...], str]]:
    """What some figures cannot see, where this run gives them something to miss."""
    summary, measured, kinds = found.summary, found.measured, found.measured.roster.kinds
    if summary["load_limited"]:
        yield ("throughput_bps",), "The offered load limits the throughput: the cell has subbands to spare."
    if measured.log.has_beams:
        yield ("cell_use",), USE_WITH_BEAMS
    if measured.has_packets and measured.roster.users > 1:
        yield (
            FAIRNESS,
            "Compares users' rates, whatever each asks for: one that wants little looks badly served.",
        )
    if (summary["service_gap_max_s"] or 0) > (summary["rate_latency_max_s"] or 0) + measured.tti_s / 2:
        yield ("rate_latency_max_s",), "Only each user's first wait. The service gap sees the later ones."
    is_backlogged = summary["overloaded"] or any(kind.is_full_buffer for kind in kinds)
    if is_backlogged and summary["rate_latency_mean_s"] is not None and summary["service_gap_max_s"]:
        yield (
            ("rate_latency_mean_s", "rate_latency_p99_s"),
            "A buffer that never empties waits only once. The service gap sees its later waits.",
        )
    if not found.mean_rates_bps.all():
        yield ("smoothing_buffer_bits",), "A user who receives nothing needs no buffer, and lowers this mean."
    if (
        "bits_per_joule" in summary
        and not measured.is_uplink
        and not measured.settings.get("overhead_power_w")
    ):
        yield (
            ("mean_power_w", "bits_per_joule"),
            "Radiated energy only. indicators.overhead_power_w adds the rest.",
        )
    if summary["dropped_bytes"] or summary["queued_packets"]:
        yield (*DELAYS, "jitter_s"), "Of delivered packets only, not of those dropped or still queued."
    if measured.has_packets and np.isinf(found.needed_bytes).any():
        yield ("buffer_needed_bytes",), "A buffer overflowed too often to tell. Raise its limit."
    elif (
        summary["dropped_bytes"] > summary["lost_bytes"]
        or found.evidence.held.owner.size
        or any(kind.has_transport for kind in kinds)
    ):
        yield (
            ("buffer_needed_bytes",),
            "Drops keep a queue short, as does a sender that waits.",
        )
    if summary["expired_bytes"] and summary["service_gap_max_s"]:
        yield (
            ("service_gap_max_s", "zero_rate_share"),
            "A deadline that empties a buffer ends the gap, though nothing was served. Read the losses too.",
        )
    if any(kind.has_transport for kind in kinds):
        yield (
            DELAYS,
            "Under TCP a repeat is a new packet, and only message delays see the wait at the sender.",
        )
    if measured.has_packets and found.evidence.held.is_paced.any():
        way = "outside the cell" if measured.is_uplink else "from the sender to the base station"
        yield DELAYS, f"Only message delays see the pacing, and the way {way}."
    if "call_bitrate_bps" in summary:
        yield (
            ("xr_frames_in_budget", "xr_satisfied"),
            "A call keeps its frames on time by shrinking them. Read its bit rate as well.",
        )
    packets = found.trials.get("packet_loss_rate", 0)
    if beyond := tuple(key for key, share in OF_PACKETS.items() if 0 < packets * (1 - (share or 1)) < 1):
        yield beyond, f"{packets:,} packets are too few to reach this percentile, which may be far higher."
    if "device_power_saving" in summary:
        sending = "both directions count" if found.opposite else "sending is left out"
        yield (
            ("device_power", "device_power_saving"),
            f"Listening is 100, and {sending}. Serving a user less, or a longer stay, lowers it.",
        )
    if summary.get("video_stalls"):
        yield ("video_stalls", "video_stalled_s"), "A long stall counts once, and a slow start-up not at all."
    yield from _of_replies(found)
    if measured.is_uplink:
        yield from _of_senders(found)


def _of_replies(found: Indicators) -> Iterator[tuple[tuple[str, ...], str]]:
    roster = found.measured.roster
    if not (is_replying := roster.is_reply & ~roster.is_silent).any():
        return
    if roster.is_reply.all():
        yield ("throughput_bps",), "All of it is replies to the other direction, such as acknowledgements."
        return
    yield (
        ("throughput_bps", *DELAYS, "packet_loss_rate", "rate_latency_mean_s", "rate_latency_p99_s"),
        "Replies, such as acknowledgements, count like data. Read the figures of groups and flows.",
    )
    if len(only := np.setdiff1d(roster.user[is_replying], roster.user[~roster.is_reply])):
        yield (*FAIRNESS, "rate_outage"), f"Includes {counted(len(only), 'user')} with nothing but replies."


def _of_senders(found: Indicators) -> Iterator[tuple[tuple[str, ...], str]]:
    measured = found.measured
    yield (
        ("mean_power_w", "bits_per_joule"),
        "All that devices radiate, with padding and RLC's reports. Starving the weak improves it.",
    )
    yield (
        ("full_power_share",),
        "Of transmissions: a weak device makes many, and one that is never served none.",
    )
    if given := sum(measured.has_given_sinr(kind.group) for kind in measured.roster.kinds):
        yield (
            ("mean_power_w", "bits_per_joule", "full_power_share", "interference_over_thermal_db"),
            f"{'Every' if given == len(measured.roster.kinds) else 'A'} user's SINR is given, so neither "
            "its power nor interference acts on its rate. Its full power is then the whole band.",
        )
    if measured.log.start["cells"] == 1:
        yield (
            ("interference_over_thermal_db",),
            "Assumed in a lone cell. Only in a network does it rise with the load or with NOMA.",
        )
    if found.summary["rate_latency_mean_s"] is not None and not measured.scenario["uplink"]["knows_queues"]:
        yield (
            ("rate_latency_max_s", "rate_latency_mean_s", "rate_latency_p99_s"),
            "The first grant ends the wait, however small. The rest of the data may need a second round. The "
            "worst is of each user's first wait only.",
        )
    if not measured.frame.is_steady:
        yield ("zero_rate_share", "rate_outage"), "Every downlink TTI in which a device has data counts."


def as_html(run: Run) -> str:
    measured = run.indicators.measured
    users = counted(measured.roster.users, "user")
    of_uplink = ", and the same under <code>uplink</code>" if run.uplink else ""
    title = f"Run of {policies(run)}: {users}, {measured.duration_s:g} s measured"
    return "".join(
        [
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>',
            *(f"<p><b>Warning.</b> {escape(warning)}</p>" for warning in run.warnings),
            *(f"<p>{escape(paragraph)}</p>" for paragraph in explanation(run)),
            *(_html_table(each, name.capitalize()) for name, each in directions(run).items()),
            f"<p>Its tables: <code>{TABLES}</code>{of_uplink}</p></div>",
        ]
    )


def policies(run: Run) -> str:
    """Those of the directions that have traffic."""
    named = {name: each for name, each in directions(run).items() if not each.indicators.is_empty}
    return " and ".join(each.policy_name + (name and f" in the {name}") for name, each in named.items())


def _html_table(run: Run, corner: str) -> str:
    if empty := of_an_empty_direction(run):
        return f"<p>{escape(empty)}</p>"
    headings, rows, notes = overview(run, len(run.indicators.group_names) <= NOTEBOOK_GROUPS)

    def line(tag: str, name: str, values: list[str]) -> str:
        cells = "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values)
        return f'<tr><{tag} style="text-align: left">{escape(name)}</{tag}>{cells}</tr>'

    body = "".join(line("td", name, values) for name, *values in rows.values())
    table = f"<table><thead>{line('th', corner, headings)}</thead><tbody>{body}</tbody></table>"
    return f"{table}<p>{'<br>'.join(map(escape, notes))}</p>"
