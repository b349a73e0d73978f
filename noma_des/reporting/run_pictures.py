"""The figures of a run's report, by topic, with their captions."""

import numpy as np

from noma_des import figures
from noma_des.analysis.labels import shown
from noma_des.analysis.run import Run
from noma_des.core.words import counted
from noma_des.figures.cell import logged_grants
from noma_des.reporting.page import Picture, picture

MOST_USERS_ONE_BY_ONE = 60
QOE_CAPTIONS = {
    "video_bitrate_bps": "Each viewer's mean bit rate.",
    "video_stalled_s": "How long each viewer's video stalled.",
    "voice_mos": "Each caller's mean opinion score, from 1 to 4.5.",
    "xr_frames_in_budget": "Frames that arrived whole within the delay budget. Over 99% satisfies a user.",
    "gaming_packets_in_budget": "Each player's packets that arrived within the delay budget.",
    "file_throughput_bps": "The throughput that each user saw while a file was on its way.",
    "page_load_time_s": "Each user's mean time to load a page.",
}


def of_delay(run: Run) -> list[Picture]:
    pictures, summary = [], run.summary
    delays, waits = (run.indicators.samples(name) for name in ("delay_s", "rate_latency_s"))
    if len(delays.values) + len(delays.censored):
        caption = "The tail of the delay, of delivered packets."
        if queued := len(delays.censored):
            caption += f" At the end, {counted(queued, 'packet')} had not left the queue."
        if summary["dropped_bytes"]:
            caption += (
                f" Lost packets ({shown('packet_loss_rate', summary['packet_loss_rate'])}%) are not in it."
            )
        pictures.append(picture(figures.delay_distribution(run), caption))
    if waits.values.any() or waits.censored.any():
        caption = (
            "The wait for a first rate, each time that data reaches a user's empty buffer. "
            "A later gap in its service is not in it."
        )
        pictures.append(picture(figures.rate_latency_distribution(run), caption))
    return pictures


def of_buffers(run: Run) -> list[Picture]:
    summary = run.summary
    needed = "The buffer size that keeps every user of a group within a given loss, judged from this run."
    if any("limit_bytes" in kind.buffer for kind in run.indicators.measured.roster.kinds):
        needed += " A point is missing where it lies beyond the run's own limit."
    if summary["overloaded"]:
        needed += " A queue that keeps growing needs more in a longer run."
    pictures = [
        picture(figures.queue_over_time(run), _over_time(run, "queue")),
        picture(figures.queue_distribution(run), "How often a user's queue was longer than a given size."),
        picture(figures.buffer_needed(run), needed),
    ]
    if summary["dropped_bytes"] or summary["overloaded"]:
        pictures.append(picture(figures.loss_by_cause(run), "What was not delivered, by cause."))
    return pictures


def of_experience(run: Run) -> list[Picture]:
    return [
        _by_user(run, key, caption)
        for key, caption in QOE_CAPTIONS.items()
        if key in run.users and run.users[key].notna().any()
    ]


def of_rates(run: Run) -> list[Picture]:
    pictures = [
        picture(figures.rates_over_time(run), _over_time(run, "delivered rate")),
        picture(figures.rate_distribution(run), "How rates vary over TTIs and users. Steeper is more even."),
        _by_user(run, "mean_rate_bps", "Each user's mean delivered rate."),
    ]
    if any("arrivals" in group for group in run.scenario["users"]):
        caption = "A count that keeps rising means that users come faster than they are served."
        pictures.insert(0, picture(figures.users_over_time(run), caption))
    return pictures


def of_cell(run: Run) -> list[Picture]:
    if run.positions.empty:
        return of_subbands(run)
    caption = "Where each user starts, and its track if there is room. The circle is the cell's edge."
    if any(group.keys() & {"snr_db", "channel_trace"} for group in run.scenario["users"]):
        caption += " Where a group has a fixed or a measured SINR, position does not affect the channel."
    return [picture(figures.cell_map(run), caption), *of_subbands(run)]


def of_network(run: Run) -> list[Picture]:
    sinr = "SINR under full load and without fading"
    pictures = [
        picture(
            figures.network_map(run),
            f"Where each user starts, with its {sinr}. There were {counted(len(run.handovers), 'handover')}.",
        ),
        _by_user(run, "mean_snr_db", f"Each user's {sinr}, at its start."),
    ]
    for key in "throughput_bps", "cell_use", "delay_p99_s":
        if key in run.cells and run.cells[key].nunique() > 1:
            caption = (
                "By cell. The outlines show where sectors are aimed; a user may be served from further off."
            )
            if np.any(run.indicators.cells.is_bound.get(key, False)):
                caption += " Some values are lower bounds, as the table marks."
            pictures.append(picture(figures.network_map(run, key), caption))
    return pictures + of_subbands(run)


def of_subbands(run: Run) -> list[Picture]:
    caption = (
        "Who had each subband in one TTI. A line joins the users who shared one: "
        "the strongest cancels the signals of the weaker."
    )
    return [picture(figures.subband_sharing(run), caption)] if logged_grants(run) else []


def _by_user(run: Run, key: str, caption: str) -> Picture:
    is_crowd = run.users[key].count() > MOST_USERS_ONE_BY_ONE
    return picture((figures.user_distribution if is_crowd else figures.per_user)(run, key), caption)


def _over_time(run: Run, subject: str) -> str:
    warmup = " The warm-up is shaded." if run.scenario["warmup_s"] else ""
    return f"The mean {subject} of the users present, in a band from the lowest to the highest.{warmup}"
