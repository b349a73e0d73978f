"""Each indicator, declared once: a new one needs its formula in `analysis/`, and an entry here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

from noma_des.core.errors import InputError, suggest
from noma_des.core.words import four_digits
from noma_des.presentation.labels import UPLINK, Label, metric_label, of_uplink


@dataclass(frozen=True)
class Indicator(Label):
    least: float = -math.inf  # the possible range, in SI units
    most: float = math.inf
    better: int = 0  # MORE or LESS, with all else equal, or 0 if it only describes the run
    # In a run's summary.
    printed: Literal["always", "if any", "if defined", "with DRX", "in a network", "never"] = "always"
    share_of: str = ""  # such as "packets" or "users", so its interval allows for one that no drop held
    bursts_like: str = ""  # the quantity whose largest values show how its rare events would bunch
    rate_quantile: float | None = None  # a study takes it from the users' rates of all drops together
    caption: str = ""  # of a study's figure
    user_caption: str = ""  # with one, a run's report draws it user by user
    # Its rank in each list that has it. Lower ranks come first, and equal ones in the order of this file.
    users: int = 0
    flows: int = 0
    cells: int = 0
    maps: int = 0
    waits: int = 0
    study_rates: int = 0
    study_traffic: int = 0
    study_groups: int = 0


AT_LEAST = "≥"  # stands before a lower bound
MORE, LESS = 1, -1
# The unit, its scale, and the range.
MBPS, KBYTES = ("Mbit/s", 1e6, 0, math.inf), ("kB", 1e3, 0, math.inf)
MS, SECONDS = ("ms", 1e-3, 0, math.inf), ("s", 1.0, 0, math.inf)
PERCENT, INDEX, COUNT = ("%", 0.01, 0, 1), ("", 1.0, 0, 1), ("", 1.0, 0, math.inf)

NOT_IN_A_SUMMARY = {
    "mean_rate_bps": Indicator("Mean rate", *MBPS, MORE, users=1, flows=1),
    "target_rate_bps": Indicator("Service rate", *MBPS, users=1),
    "distance_m": Indicator("Distance", "m", least=0, users=1),
    "mean_snr_db": Indicator("Mean SINR", "dB", users=1),
    "rate_latency_s": Indicator("Rate latency", *MS, LESS, users=1),
    "delay_budget_s": Indicator("Delay budget", *MS, flows=3),
    "queue_mean_bytes": Indicator("Queue, mean", *KBYTES, LESS, users=1),
    "queue_max_bytes": Indicator("Queue, longest", *KBYTES, LESS, users=1),
}
RATES = {
    "throughput_bps": Indicator(
        "Throughput",
        *MBPS,
        MORE,
        caption="The cell's delivered rate.",
        cells=1,
        maps=1,
        study_rates=1,
        study_groups=1,
    ),
    "spectral_efficiency": Indicator(
        "Spectral efficiency",
        "bit/s/Hz",
        least=0,
        better=MORE,
        printed="in a network",
        caption="Each cell's delivered rate over its whole bandwidth, and over all time, also under TDD.",
        cells=1,
        study_rates=1,
    ),
    "gini_long": Indicator(
        "Gini, long term",
        *INDEX,
        LESS,
        caption="How unequal users' rates are over the indicators' window. 0 is equal.",
        study_rates=1,
    ),
    "gini_short": Indicator(
        "Gini, per TTI",
        *INDEX,
        LESS,
        caption="How unequal users' rates are within one TTI. 0 is equal.",
        cells=3,
        study_rates=1,
    ),
    "jain": Indicator("Jain's index", *INDEX, MORE),
    "log_utility": Indicator("Log utility", better=MORE),
    "cell_edge_bps": Indicator(
        "Cell edge",
        *MBPS,
        MORE,
        rate_quantile=0.05,
        caption="The mean rate that 95% of users exceed.",
        cells=2,
        study_rates=1,
    ),
    "rate_latency_max_s": Indicator(
        "Worst rate latency",
        *MS,
        LESS,
        caption="The longest wait of a user for its first grant.",
        waits=3,
        study_rates=1,
    ),
    "rate_latency_mean_s": Indicator("Rate latency, mean", *MS, LESS, "if defined", waits=3),
    "rate_latency_p99_s": Indicator(
        "Rate latency, 99th percentile", *MS, LESS, "if defined", users=1, waits=3
    ),
    "service_gap_max_s": Indicator("Longest service gap", *MS, LESS, users=1, cells=3, waits=3),
    "users_never_served": Indicator("Users never served", *COUNT, LESS, "if any"),
    "zero_rate_share": Indicator(
        "Zero-rate TTIs",
        *PERCENT,
        LESS,
        share_of="users",
        caption="How often a user with data gets nothing in a TTI.",
        users=1,
        study_rates=1,
    ),
    "smoothing_buffer_bits": Indicator(
        "Smoothing buffer",
        "kbit",
        1e3,
        least=0,
        better=LESS,
        caption="The buffer that a user needs to play steadily at its own mean rate.",
        study_rates=1,
    ),
    "users_at_target": Indicator("Users at their service rate", *COUNT, MORE, study_rates=1),
    "rate_outage": Indicator("TTIs in outage", *PERCENT, LESS, share_of="users"),
    "slice_share": Indicator(
        "Slice's share of subbands", *PERCENT, caption="Of all the subbands.", study_groups=2
    ),
    "slice_shortfall": Indicator("Least share missed", *PERCENT, LESS, "if any"),
    "cell_use": Indicator("Subbands in use", *PERCENT, cells=1, maps=1, study_traffic=4),
    "mean_power_w": Indicator(
        "Mean power",
        "W",
        least=0,
        better=LESS,
        caption="Of all base stations together, with any overhead. In the uplink, what all devices radiate.",
    ),
    "bits_per_joule": Indicator("Energy efficiency", "Mbit/J", 1e6, least=0, better=MORE),
    "handovers": Indicator("Handovers", *COUNT, cells=5),
    "ping_pongs": Indicator("Ping-pongs", *COUNT, LESS, cells=5),
}
PACKETS = {
    "offered_bps": Indicator("Offered load", *MBPS, study_traffic=3),
    "goodput_bps": Indicator("Goodput", *MBPS, MORE, flows=1),
    # In one run it is mostly noise.
    "excess_load_bps": Indicator("Load not carried", "Mbit/s", 1e6, better=LESS, printed="never"),
    "offered_bytes": Indicator("Offered", *KBYTES),
    "delivered_bytes": Indicator("Delivered", *KBYTES, MORE),
    "dropped_bytes": Indicator("Dropped", *KBYTES, LESS),
    "overflow_bytes": Indicator("Dropped by overflow", *KBYTES, LESS, "if any"),
    "expired_bytes": Indicator("Dropped at the deadline", *KBYTES, LESS, "if any"),
    "codel_bytes": Indicator("Dropped by CoDel", *KBYTES, LESS, "if any"),
    "lost_bytes": Indicator("Lost on the air", *KBYTES, LESS, "if any"),
    "manager_bytes": Indicator("Dropped by the manager", *KBYTES, LESS, "if any"),
    "queued_bytes": Indicator("Still queued", *KBYTES, LESS),
    "packet_loss_rate": Indicator(
        "Packet loss",
        *PERCENT,
        LESS,
        share_of="packets",
        bursts_like="delay_s",
        users=2,
        flows=2,
        cells=4,
        study_traffic=2,
    ),
    "packet_mark_rate": Indicator("Marked by ECN", *PERCENT, printed="if any", share_of="packets"),
    "packets_in_budget": Indicator(
        "Packets in budget",
        *PERCENT,
        MORE,
        "if defined",
        share_of="packets",
        bursts_like="message_delay_s",
        flows=3,
        waits=2,
    ),
    "delay_mean_s": Indicator(
        "Delay, mean",
        *MS,
        LESS,
        caption="Of delivered packets only.",
        users=1,
        flows=1,
        waits=1,
        study_traffic=1,
    ),
    "delay_p50_s": Indicator("Delay, median", *MS, LESS, waits=1),
    "delay_p95_s": Indicator("Delay, 95th percentile", *MS, LESS, waits=1),
    "delay_p99_s": Indicator(
        "Delay, 99th percentile",
        *MS,
        LESS,
        caption="The mean of each drop's own percentile, of delivered packets only.",
        users=1,
        flows=1,
        cells=3,
        maps=1,
        waits=1,
        study_traffic=1,
        study_groups=1,
    ),
    "delay_p999_s": Indicator("Delay, 99.9th percentile", *MS, LESS, waits=1),
    "delay_max_s": Indicator("Delay, worst", *MS, LESS, waits=1),
    "handover_delay_mean_s": Indicator("Delay in a handover, mean", *MS, LESS, "if defined"),
    "marked_packets": Indicator("Packets marked", *COUNT, printed="if any"),
    "queued_packets": Indicator(
        "Packets still queued",
        *COUNT,
        LESS,
        caption="At the end of a run. The delays leave these out.",
        study_traffic=2,
    ),
    "oldest_queued_s": Indicator(
        "Oldest packet still queued", *MS, LESS, "if any", users=1, flows=1, waits=1
    ),
    "buffer_needed_bytes": Indicator(
        "Buffer needed",
        *KBYTES,
        LESS,
        caption="The size that keeps every user's overflow within indicators.buffer_loss_rate.",
        users=2,
        study_traffic=2,
    ),
    "jitter_s": Indicator("Jitter", *MS, LESS, waits=1),
    "message_delay_mean_s": Indicator(
        "Message delay, mean",
        *MS,
        LESS,
        "if defined",
        caption="From the application's send until it has the whole frame, file or write.",
        waits=1,
        study_traffic=1,
    ),
    "message_delay_p99_s": Indicator(
        "Message delay, 99th percentile",
        *MS,
        LESS,
        "if defined",
        caption="The mean of each drop's own percentile, of messages that arrived whole.",
        flows=1,
        waits=1,
        study_traffic=1,
    ),
}
# The parts of a packet's delay, in the order in which it meets them.
PART_NAMES = {
    "processing_s": "Processing",
    "slot_wait_s": "Wait for a slot",
    "asleep_s": "Asleep",
    "handover_s": "Handover",
    "request_s": "Request",
    "scheduler_s": "Wait for the scheduler",
    "queue_s": "Own queue",
    "sending_s": "Sending",
    "repeats_s": "Repeats",
    "reordering_s": "Reordering",
}
PACKETS |= {
    f"delay_{of}_{part}": Indicator(
        f"{name}, {words}", *MS, LESS, "never", caption="Of delivered packets only."
    )
    for of, words in {"mean": "mean", "tail": "worst 1%"}.items()
    for part, name in PART_NAMES.items()
}
DEVICES = {
    "device_power": Indicator(
        "Device power",
        least=0,
        better=LESS,
        printed="with DRX",
        caption="In the units of TR 38.840, where listening is 100. A user who is served less needs less.",
    ),
    "device_power_saving": Indicator("Device power saved by DRX", "%", 0.01, most=1, better=MORE, users=2),
}
LINK = {
    "sic_failure_rate": Indicator("Failed SIC", *PERCENT, LESS, share_of="attempts"),
    "block_error_rate": Indicator("First transmissions failed", *PERCENT, LESS, share_of="blocks", cells=4),
    "block_loss_rate": Indicator("Blocks lost", *PERCENT, LESS, share_of="blocks"),
    "interference_over_thermal_db": Indicator(
        "Interference over thermal", "dB", least=0, better=LESS, cells=4
    ),
    "full_power_share": Indicator("Sent at full power", *PERCENT, cells=4),
    "rlc_repeat_rate": Indicator("Sent again by RLC", "%", 0.01, least=0, better=LESS),
}
QOE = {
    "guarantee_shortfall": Indicator(
        "Guaranteed rate missed",
        *PERCENT,
        LESS,
        caption="The share of its guarantee that the worst flow went without while it had data.",
        flows=1,
    ),
    "video_startup_s": Indicator("Video start-up", *SECONDS, LESS),
    "video_never_started": Indicator("Videos never started", *PERCENT, LESS, "if any", share_of="users"),
    "video_stalls": Indicator("Video stalls", *COUNT, LESS),
    "video_stalled_s": Indicator(
        "Video stalled", *SECONDS, LESS, user_caption="How long each viewer's video stalled."
    ),
    "video_bitrate_bps": Indicator(
        "Video bit rate", *MBPS, MORE, user_caption="Each viewer's mean bit rate."
    ),
    "video_switches": Indicator("Video switches", *COUNT, LESS),
    "video_score": Indicator("Video score", better=MORE, flows=4),
    "voice_mos": Indicator(
        "Voice MOS",
        least=1,
        most=4.5,
        better=MORE,
        user_caption="Each caller's mean opinion score, from 1 to 4.5.",
        flows=3,
    ),
    "voice_outage": Indicator("Voice users in outage", *PERCENT, LESS, share_of="users"),
    "xr_frames_in_budget": Indicator(
        "XR frames in budget",
        *PERCENT,
        MORE,
        share_of="frames",
        bursts_like="message_delay_s",
        user_caption="Frames that arrived whole within the delay budget. Over 99% satisfies a user.",
        flows=3,
    ),
    "xr_satisfied": Indicator("XR users satisfied", *PERCENT, MORE, share_of="users"),
    "call_bitrate_bps": Indicator(
        "Call bit rate",
        *MBPS,
        MORE,
        caption="Of the frames that arrived whole. Smaller frames are on time more easily.",
        user_caption="Each call's mean bit rate, of the frames that arrived whole.",
        flows=3,
    ),
    "gaming_packets_in_budget": Indicator(
        "Gaming packets in budget",
        *PERCENT,
        MORE,
        share_of="packets",
        bursts_like="message_delay_s",
        user_caption="Each player's packets that arrived within the delay budget.",
    ),
    "ping_mean_s": Indicator(
        "Ping, mean",
        *MS,
        LESS,
        caption="The round trip of the pings that were not lost.",
        user_caption="The mean round trip of each user's pings.",
        flows=3,
    ),
    "ping_p99_s": Indicator("Ping, 99th percentile", *MS, LESS),
    "ping_loss_rate": Indicator("Pings lost", *PERCENT, LESS, share_of="pings"),
    "age_of_information_s": Indicator(
        "Age of information",
        *MS,
        LESS,
        caption="How old the newest delivered update is, as a mean over time.",
        user_caption="How old each user's newest update is, as a mean over time.",
        flows=3,
    ),
    "file_throughput_bps": Indicator(
        "File throughput",
        *MBPS,
        MORE,
        user_caption="The throughput that each user saw while a file was on its way.",
        flows=4,
    ),
    "file_load_time_s": Indicator("File load time", *SECONDS, LESS),
    "files_unfinished": Indicator("Files unfinished", *PERCENT, LESS, share_of="files"),
    "page_load_time_s": Indicator(
        "Page load time", *SECONDS, LESS, user_caption="Each user's mean time to load a page.", flows=4
    ),
    "page_throughput_bps": Indicator("Page throughput", *MBPS, MORE),
    "pages_unfinished": Indicator("Pages unfinished", *PERCENT, LESS, share_of="pages"),
}
INDICATORS = NOT_IN_A_SUMMARY | RATES | PACKETS | LINK | DEVICES | QOE
IN_A_SUMMARY = [key for key in INDICATORS if key not in NOT_IN_A_SUMMARY]


class Quantity(NamedTuple):
    """Something that a study pools over its drops."""

    each: Indicator  # one value of it
    samples: str  # what has such a value
    left_out: str  # why one may have none


_DELAY = Indicator("Delay", *MS, LESS, caption="Of all drops' delivered packets together.")
_MESSAGE_DELAY = Indicator("Message delay", *MS, LESS, caption="Of all drops' whole messages together.")
_QUEUE = Indicator("Queue", *KBYTES, LESS, caption="Of all drops' users and TTIs together.")
QUANTITIES = {
    "delay_s": Quantity(_DELAY, "packets", "dropped or still queued"),
    "message_delay_s": Quantity(_MESSAGE_DELAY, "messages", "lost or still on their way"),
    "rate_latency_s": Quantity(INDICATORS["rate_latency_s"], "waits for a first rate", "never ended"),
    "file_throughput_bps": Quantity(INDICATORS["file_throughput_bps"], "files", "unfinished"),
    "user_rate_bps": Quantity(Indicator("User rate", *MBPS, MORE), "users", "absent"),
    "queue_bytes": Quantity(_QUEUE, "queue lengths", "absent"),
}


class PooledIndicator(NamedTuple):
    """A quantile that stands where an indicator can, named as in `delay_s@0.99` or `calls.delay_s@0.99`."""

    quantity: str
    quantile: float
    group: str | None


def pooled_indicator(name: str) -> PooledIndicator | None:
    stem, at, share = name.rpartition("@")
    group, _, quantity = stem.rpartition(".")
    if not at or quantity not in QUANTITIES:
        return None
    if not share.replace(".", "", 1).isdecimal() or float(share) > 1:
        raise InputError(f"{name}: end it in a share from 0 to 1, as in {stem}@0.99.")
    return PooledIndicator(quantity, float(share), group or None)


def split_direction(name: str, has_uplink: bool = True) -> tuple[str, str]:
    """UPLINK or nothing, and the rest of the name. Where there is no uplink, a group may be called so."""
    is_up = has_uplink and f"{name}.".startswith(UPLINK)
    return (UPLINK, name[len(UPLINK) :]) if is_up else ("", name)


def declared(name: str, has_uplink: bool = True) -> Indicator:
    """Also of a group's, as in `gold.throughput_bps`, of the uplink's, a pooled quantile and a metric."""
    group, _, key = name.rpartition(".")
    if pooled := pooled_indicator(name):
        own, percent = QUANTITIES[pooled.quantity].each, f"{100 * pooled.quantile:.10g}"
        ending = "th" if percent[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th")
        rank = "median" if pooled.quantile == 0.5 else f"{percent}{ending} percentile"
        group, own = pooled.group or "", replace(own, name=f"{own.name}, pooled {rank}")
    elif key in INDICATORS:
        own = INDICATORS[key]
    else:
        metric = metric_label(name)
        return Indicator(metric.name, metric.unit, metric.scale, kind=metric.kind)
    return of_part(own, group, has_uplink)


def of_part(own: Indicator, part: str, has_uplink: bool) -> Indicator:
    """Named for a group or flow, for the uplink, or for both."""
    direction, group = split_direction(part, has_uplink)
    own = replace(own, name=of_uplink(own.name)) if direction else own
    return replace(own, name=f"{group}: {own.name}", caption="") if group else own


def is_metric(name: str) -> bool:
    """Whether it is a user's own, of which we know nothing."""
    return not pooled_indicator(name) and name.rpartition(".")[2] not in INDICATORS


VERDICTS = ("overloaded", "load_limited")  # the results that are no declared indicator


def check_name(option: str, name: object, has_metrics: bool) -> None:
    """Before any run of a study. What metrics will return is not known yet."""
    if not isinstance(name, str):
        raise InputError(f'{option}: {name!r} is no indicator. Give a name, such as "throughput_bps".')
    if not has_metrics and (cause := why_unknown(name)):
        raise InputError(f"{option}: {cause}")


def why_unknown(name: str, metrics: Sequence[str] = ()) -> str | None:
    """Why no study with these metrics has this name, whatever its scenario."""
    key, stem = name.rpartition(".")[2], name.partition("@")[0].rpartition(".")[2]
    if pooled_indicator(name) or key in IN_A_SUMMARY or key in VERDICTS:
        return None
    if "@" in name:
        return f"{stem!r} is not pooled, and so has no quantiles. {suggest(stem, QUANTITIES)}"
    if key in QUANTITIES:
        return f"{key!r} has many values in each run. Give a quantile of them, such as '{name}@0.99'."
    if key in NOT_IN_A_SUMMARY:
        cure = "See it with `noma-des run --users` or noma_des.user_results, or sum it up in a metric."
        return f"{key!r} exists only for each user or flow, and not for a whole run. {cure}"
    known = [*metrics, *IN_A_SUMMARY, *(f"{quantity}@0.99" for quantity in QUANTITIES)]
    near = get_close_matches(name, metrics, n=1, cutoff=0.8) or [
        ("" if each in metrics else split_direction(name)[0]) + each
        for each in get_close_matches(key.lower(), known, n=1)
    ]
    cure = f"Did you mean {near[0]!r}?" if near else "The manual's page on indicators lists them."
    if metrics:
        return (
            f"{name!r} is no indicator, and none of the metrics {', '.join(map(str, metrics[:20]))}. {cure}"
        )
    own = "A metric of your own needs --metric FILE.py:NAME (metrics=) when the study is run."
    return f"{key!r} is no indicator, and the study has no metrics. {cure} {own}"


def listed(rank: Callable[[Indicator], int]) -> list[str]:
    """The keys of one list, as in `listed(lambda each: each.users)`."""
    ranks = {key: rank(each) for key, each in INDICATORS.items() if rank(each)}
    return sorted(ranks, key=ranks.__getitem__)


def shown(key: str, value: Any, is_lower_bound: bool = False) -> str:
    """`value` in the indicator's unit. An undefined one is a dash."""
    if value is None or math.isnan(value):
        return "-"
    return (AT_LEAST if is_lower_bound else "") + four_digits(float(value) / declared(key).scale)
