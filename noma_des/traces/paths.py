"""What the readers of motion share: each node's path as rows of time_s, x_m, y_m, and its bounds."""

import numpy as np
from numpy.typing import NDArray

from noma_des.core import limits
from noma_des.traces.file import TraceFile

Paths = dict[str, NDArray[np.float64]]

FARTHEST_M = 1e9


def check_node_count(file: TraceFile, count: int) -> None:
    if count > limits.TRACE_NODES:
        raise file.error(f"it has more than the limit of {limits.TRACE_NODES:,} nodes. Use a part of it.")
