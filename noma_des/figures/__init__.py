"""Figures for a paper's column. Each takes its data, an optional `path` and `ax`, and returns the Figure."""

from noma_des.figures import style
from noma_des.figures.distributions import (
    buffer_needed,
    delay_distribution,
    frame_delay_distribution,
    loss_by_cause,
    per_user,
    queue_distribution,
    rate_distribution,
    rate_latency_distribution,
    user_distribution,
)
from noma_des.figures.maps import cell_map, network_map, subband_sharing
from noma_des.figures.one_user import user_timeline
from noma_des.figures.parts import delay_parts
from noma_des.figures.pooled import pooled_distribution
from noma_des.figures.studies import sweep_curve
from noma_des.figures.timelines import pings_over_time, queue_over_time, rates_over_time, users_over_time

__all__ = [
    "buffer_needed",
    "cell_map",
    "delay_distribution",
    "delay_parts",
    "frame_delay_distribution",
    "loss_by_cause",
    "network_map",
    "per_user",
    "pings_over_time",
    "pooled_distribution",
    "queue_distribution",
    "queue_over_time",
    "rate_distribution",
    "rate_latency_distribution",
    "rates_over_time",
    "style",
    "subband_sharing",
    "sweep_curve",
    "user_distribution",
    "user_timeline",
    "users_over_time",
]
