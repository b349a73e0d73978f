"""Readers of recorded traffic and motion. Each says how it read a file, and stops rather than guess."""

from noma_des.traces.describe import describe_trace
from noma_des.traces.motion import MotionTrace, read_motion
from noma_des.traces.traffic import TrafficTrace, read_traffic

__all__ = ["MotionTrace", "TrafficTrace", "describe_trace", "read_motion", "read_traffic"]
