"""ns-2 movement files, as its setdest tool, BonnMotion and SUMO write them."""

import math
import re
from array import array
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from noma_des.core.words import counted
from noma_des.traces.file import TraceFile, quote
from noma_des.traces.positions import FARTHEST_M, Paths, doubt_metres
from noma_des.traces.times import LONGEST_S

_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*)?\\?\$node_\((?P<node>\w{1,18})\)\s+'
    r'(?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s";]+)|setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<speed>[^\s";]+))'
    r'(?(time)\s*")\s*+;?\s*+(?:#.*)?'
)
_NUMBER = re.compile(r"[-+]?(?:\d++(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_ROUTING_HINT = re.compile(r'(?:\$ns_?\s+at\s+\S+\s+"\s*)?\$god_\s|set\s+god_\s')


def is_ns2(file: TraceFile) -> bool:
    return any(line.lstrip().startswith(("$node_(", "$ns_ ", "$ns_\t", "$god_ ")) for _, line in file.head)


def read_ns2(file: TraceFile) -> tuple[Paths, int]:
    """Each node's path from time 0, and the number of setdest commands."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, array[float]] = defaultdict(lambda: array("d"))  # time, x, y, speed, line; and so on
    skipped = heights = 0
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        command, place = _COMMAND.fullmatch(line), f"line {number}"
        if command is None:
            if line and not line.startswith("#") and not _ROUTING_HINT.match(line):
                raise file.error(
                    f"{quote(line)} is no whole 'set X_' or 'setdest' command. Correct or remove it.",
                    place,
                )
            skipped += bool(line)
            continue
        node, time_s = command["node"], _number(file, place, "time", command["time"] or "0", 0, LONGEST_S)
        if axis := command["axis"]:
            value = _number(file, place, "coordinate", command["value"], -FARTHEST_M, FARTHEST_M)
            if axis == "Z":
                heights += value != 0
            elif time_s > 0 or starts[node].setdefault(axis, value) != value:
                raise file.error(
                    f"node {node} jumps to another position. Move it with setdest instead.", place
                )
        else:
            x, y = (
                _number(file, place, "coordinate", command[axis], -FARTHEST_M, FARTHEST_M) for axis in "xy"
            )
            orders[node].extend(
                (time_s, x, y, _number(file, place, "speed", command["speed"], 0, 3e8), number)
            )
        file.check_node_count(max(len(starts), len(orders)))
    if skipped:
        file.note(f"Skipped {counted(skipped, 'line')} of comments or routing hints.")
    if heights:
        file.note("Heights (Z_) are not used.")

    paths = {}
    for node in starts | orders:
        moves = np.array(orders[node]).reshape(-1, 5)
        if len(starts[node]) < 2:
            raise file.error(
                f"node {node} has no starting position. Add '$node_({node}) set X_ ...', and Y_ too.",
                f"line {moves[0, 4]:.0f}" if len(moves) else None,
            )
        moves = moves[np.argsort(moves[:, 0], kind="stable")]
        paths[node] = _follow(starts[node]["X"], starts[node]["Y"], moves)
        if not paths[node][-1, 0] <= LONGEST_S:
            raise file.error("this move would take years. Correct its speed.", f"line {moves[-1, 4]:.0f}")
    if not paths:
        raise file.error("it places no node. Export it again with its movements.")
    if file.options.get("position_unit") != "m":
        file.refuse_options("ns-2 movements are in metres", "position_unit")
        doubt_metres(file, paths, 'Export it in metres, or set position_unit = "m" if it is.')
    return paths, sum(map(len, orders.values())) // 5


def _number(file: TraceFile, place: str, name: str, text: str, low: float, high: float) -> float:
    if not (_NUMBER.fullmatch(text) and low <= float(text) <= high):
        raise file.error(
            f"the {name} {quote(text)} is not a number from {low:g} to {high:g}. Correct it.", place
        )
    return float(text)


def _follow(x: float, y: float, moves: NDArray[np.float64]) -> NDArray[np.float64]:
    """The corners of a path. Each move lasts until it arrives, or until the next one takes over."""
    corners = array("d", (0.0, x, y))
    for move, next_s in zip(moves, [*moves[1:, 0].tolist(), math.inf], strict=False):
        start_s, to_x, to_y, speed, _ = move.tolist()
        distance = math.hypot(to_x - x, to_y - y)
        if speed == 0 or distance == 0 or next_s == start_s:
            continue
        if start_s > corners[-3]:
            corners.extend((start_s, x, y))
        end_s = max(start_s + distance / speed, math.nextafter(start_s, math.inf))
        if end_s > next_s:
            share = (next_s - start_s) * speed / distance
            end_s, to_x, to_y = next_s, x + share * (to_x - x), y + share * (to_y - y)
        x, y = to_x, to_y
        corners.extend((end_s, x, y))
    return np.array(corners).reshape(-1, 3)
