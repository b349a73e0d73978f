"""Mahimahi's links: each line is the time, in ms, of a chance to deliver 1,500 bytes."""

import re
from array import array

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, quote
from noma_des.traces.times import LONGEST_S

_CHANCE_BITS = 8 * 1500
_TIME = re.compile(r'"?(\d{1,18})(?:\.0*)?"?', re.ASCII)


def is_mahimahi(file: TraceFile) -> bool:
    """Whether most lines are one whole number, so that a damaged line is then named as such."""
    lines = [line.strip() for _, line in file.head if not line.startswith("#")]
    return 2 * sum(bool(_TIME.fullmatch(line)) for line in lines) > len(lines)


def read_mahimahi(file: TraceFile) -> tuple[NDArray[np.float64], NDArray[np.float64], float, int]:
    """The steps' starts in s and rates in bit/s, the period in s, and the number of chances."""
    times_ms = array("q")
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        if not line or line.startswith("#"):
            continue
        if not (match := _TIME.fullmatch(line)):
            problem = "is no whole number of ms, as Mahimahi's lines are. Correct or remove it."
        elif (time_ms := int(match[1])) > 1000 * LONGEST_S:
            problem = "ms is years after the start. Count Mahimahi's times from 0."
        elif times_ms and time_ms < times_ms[-1]:
            problem = "is less than the line before, so these are not Mahimahi's times. Add a time column."
        else:
            times_ms.append(time_ms)
            continue
        raise file.error(f"{quote(line)} {problem}", f"line {number}")
    if not (period_ms := times_ms[-1]):
        raise file.error("its last time, which is the length of its loop, is 0. End it with a later one.")
    file.note(f"Read {counted(len(times_ms), 'chance')} to deliver 1,500 bytes, each spread over its ms.")
    if len(times_ms) > 1 and times_ms[0] > max(1000, period_ms / 2):
        file.warn(
            f"The link is silent for the first {times_ms[0] / 1000:,.0f} s of each loop, most of its length."
        )

    # The end of one loop is the start of the next.
    busy_ms, chances = np.unique(np.array(times_ms) % period_ms, return_counts=True)
    start_ms = np.union1d(np.append(busy_ms, 0), (busy_ms + 1) % period_ms)
    rate_bps = np.zeros(len(start_ms))
    rate_bps[np.searchsorted(start_ms, busy_ms)] = chances * _CHANCE_BITS * 1000.0
    return start_ms / 1000, rate_bps, period_ms / 1000, len(times_ms)
