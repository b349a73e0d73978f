"""Readers of recorded traffic, motion and links. Each says how it read a file, and stops in doubt."""

from noma_des.traces.describe import describe_trace
from noma_des.traces.link import LinkTrace, read_link
from noma_des.traces.motion import MotionTrace, read_motion
from noma_des.traces.traffic import TrafficTrace, read_traffic

__all__ = [
    "LinkTrace",
    "MotionTrace",
    "TrafficTrace",
    "describe_trace",
    "read_link",
    "read_motion",
    "read_traffic",
]
