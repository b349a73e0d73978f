"""The Gini index of rates over time. It is NaN when every rate is zero."""

import numpy as np

from noma_des.analysis.bins import Flags, covered
from noma_des.analysis.measurement import Measurement
from noma_des.analysis.timeline import BLOCK_VALUES


def gini(run: Measurement, is_member: Flags, window_ttis: int) -> float:
    """The paper's Eq. 33 and 35: of the members' mean rates over a window, averaged over the windows.

    A window compares the members who are present throughout it. Those that deliver nothing do not count.
    """
    window_ttis = min(window_ttis, run.end_tti - run.first_tti)
    windows = (run.end_tti - run.first_tti) // window_ttis
    since_start = run.measured_stays - run.first_tti
    first, end = -(-since_start[0] // window_ttis), since_start[1] // window_ttis
    counts = is_member & (first < end)
    changes = np.bincount(first[counts], minlength=windows + 1) - np.bincount(
        end[counts], minlength=windows + 1
    )
    present = changes.cumsum()

    # The others' rates are 0, so they would come first in the sorted order: counting them is enough.
    users = run.ever_busy[counts[run.ever_busy]]
    if not len(users):
        return np.nan
    seat = run.roster.seat[users]
    seats = np.bincount(seat).nonzero()[0]
    first, end, weights = first[users], end[users], 2.0 * np.arange(len(seats)) + 1 - len(seats)
    is_everyone = first.max() == 0 and end.min() == windows
    found, step = [], max(BLOCK_VALUES // (len(seats) * window_ttis), 1)
    for top in range(0, windows, step):
        rows = min(step, windows - top)
        rates = run.log.rate_bps[run.first_tti + top * window_ttis :][: rows * window_ttis]
        rates = rates.take(seats, axis=1)
        if window_ttis > 1:
            rates = rates.reshape(rows, window_ttis, -1).sum(axis=1)
        if not is_everyone:
            edges = seats.searchsorted(seat) * rows + np.clip([first - top, end - top], 0, rows)
            rates *= covered(edges[0], edges[1], rates.size).reshape(-1, rows).T
        rates.sort()  # which turns the equation's double sum into a single one
        total, count = np.einsum("ij->i", rates), present[top : top + rows]
        spread = np.abs(np.einsum("ij,j->i", rates, weights) + (count - len(seats)) * total)
        delivers = total > 0
        found.append(spread[delivers] / (count * total)[delivers])
    indices = np.concatenate(found)
    return float(indices.sum() / (len(indices) or np.nan))
