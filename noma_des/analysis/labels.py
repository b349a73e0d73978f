"""How each indicator is named and scaled for people."""

import math
from numbers import Real
from typing import Any, NamedTuple


class Label(NamedTuple):
    name: str
    unit: str = ""
    scale: float = 1.0  # a value over this is in `unit`
    least: float = -math.inf  # the possible range, in SI units
    most: float = math.inf

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


MBPS, MS, KBYTES, SECONDS = ("Mbit/s", 1e6, 0), ("ms", 1e-3, 0), ("kB", 1e3, 0), ("s", 1.0, 0)
PERCENT, INDEX, COUNT = ("%", 0.01, 0, 1), ("", 1.0, 0, 1), ("", 1.0, 0)

RATES = {
    "throughput_bps": Label("Throughput", *MBPS),
    "gini_long": Label("Gini, long term", *INDEX),
    "gini_short": Label("Gini, per TTI", *INDEX),
    "jain": Label("Jain's index", *INDEX),
    "log_utility": Label("Log utility"),
    "cell_edge_bps": Label("Cell edge", *MBPS),
    "rate_latency_max_s": Label("Worst rate latency", *MS),
    "users_never_served": Label("Users never served", *COUNT),
    "zero_rate_share": Label("Zero-rate TTIs", *PERCENT),
    "smoothing_buffer_bits": Label("Smoothing buffer", "kbit", 1e3, 0),
    "users_at_target": Label("Users at their service rate", *COUNT),
    "cell_use": Label("Subbands in use", *PERCENT),
}
PACKETS = {
    "offered_bps": Label("Offered load", *MBPS),
    "offered_bytes": Label("Offered", *KBYTES),
    "delivered_bytes": Label("Delivered", *KBYTES),
    "dropped_bytes": Label("Dropped", *KBYTES),
    "overflow_bytes": Label("Dropped by overflow", *KBYTES),
    "expired_bytes": Label("Dropped at the deadline", *KBYTES),
    "codel_bytes": Label("Dropped by CoDel", *KBYTES),
    "lost_bytes": Label("Lost on the air", *KBYTES),
    "queued_bytes": Label("Still queued", *KBYTES),
    "packet_loss_rate": Label("Packet loss", *PERCENT),
    "delay_mean_s": Label("Delay, mean", *MS),
    "delay_p50_s": Label("Delay, median", *MS),
    "delay_p95_s": Label("Delay, 95th percentile", *MS),
    "delay_p99_s": Label("Delay, 99th percentile", *MS),
    "delay_max_s": Label("Delay, worst", *MS),
    "queued_packets": Label("Packets still queued", *COUNT),
    "jitter_s": Label("Jitter", *MS),
}
LINK = {
    "sic_failure_rate": Label("Failed SIC", *PERCENT),
    "block_error_rate": Label("First transmissions failed", *PERCENT),
    "block_loss_rate": Label("Blocks lost", *PERCENT),
}
QOE = {
    "video_startup_s": Label("Video start-up", *SECONDS),
    "video_never_started": Label("Videos never started", *PERCENT),
    "video_stalls": Label("Video stalls", *COUNT),
    "video_stalled_s": Label("Video stalled", *SECONDS),
    "video_bitrate_bps": Label("Video bit rate", *MBPS),
    "video_switches": Label("Video switches", *COUNT),
    "video_score": Label("Video score"),
    "voice_mos": Label("Voice MOS", least=1, most=4.5),
    "voice_outage": Label("Voice users in outage", *PERCENT),
    "xr_frames_in_budget": Label("XR frames in budget", *PERCENT),
    "xr_satisfied": Label("XR users satisfied", *PERCENT),
    "gaming_packets_in_budget": Label("Gaming packets in budget", *PERCENT),
    "file_throughput_bps": Label("File throughput", *MBPS),
    "file_load_time_s": Label("File load time", *SECONDS),
    "files_unfinished": Label("Files unfinished", *PERCENT),
    "page_load_time_s": Label("Page load time", *SECONDS),
    "page_throughput_bps": Label("Page throughput", *MBPS),
    "pages_unfinished": Label("Pages unfinished", *PERCENT),
}
BY_USER = {
    "mean_rate_bps": Label("Mean rate", *MBPS),
    "target_rate_bps": Label("Service rate", *MBPS),
    "distance_m": Label("Distance", "m", least=0),
    "mean_snr_db": Label("Mean SINR", "dB"),
    "rate_latency_s": Label("Rate latency", *MS),
    "queue_mean_bytes": Label("Queue, mean", *KBYTES),
    "queue_max_bytes": Label("Queue, longest", *KBYTES),
}
USER_COLUMNS = (
    *BY_USER,
    "zero_rate_share",
    "delay_mean_s",
    "delay_p99_s",
    "queued_packets",
    "packet_loss_rate",
)
LABELS = RATES | PACKETS | LINK | QOE | BY_USER


def label(key: str) -> Label:
    """Also of a group's indicator in a study, such as `gold.throughput_bps`."""
    group, _, own = key.rpartition(".")
    found = LABELS.get(own, Label(own))
    return found._replace(name=f"{group}: {found.name}") if group else found


def shown(key: str, value: Any) -> str:
    """`value` in the unit of its label, to four digits or so. An undefined one is a dash."""
    if value is None or math.isnan(value):
        return "-"
    scaled = float(value) / label(key).scale
    return f"{scaled:,.0f}" if abs(scaled) >= 1000 else f"{scaled:.4g}"


def value_text(value: Any) -> str:
    """A varied key's value."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.12g}"
    return value if isinstance(value, str) else str(value).lower()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def worth_showing(summary: dict[str, Any]) -> list[str]:
    """A summary's keys, in reading order, less those that say nothing about this run."""
    hidden = set() if summary.get("offered_bytes") else set(PACKETS)
    only_if_any = "users_never_served", "overflow_bytes", "expired_bytes", "codel_bytes", "lost_bytes"
    hidden |= {key for key in (*only_if_any, "video_never_started") if not summary.get(key)}
    return [key for key in LABELS if key in summary and key not in hidden]
