"""HARQ's processes: a user who has as many blocks unanswered as it has processes gets no new data."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Integers, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import NO_PROCESS, SERVED, Masks
from noma_des.scenario import Scenario


@lasting
class Processes(NamedTuple):
    most: int
    answer_lags: Integers  # by TTI of the period
    was_sent: Flags  # (TTI, seat), in a ring


def new_processes(scenario: Scenario) -> Processes | None:
    """None if no user can run out of them."""
    link, lags = scenario.link, scenario.link.answer_lags
    if link.harq_feedback_ttis is None or link.harq_processes >= max(lags):
        return None
    return Processes(link.harq_processes, np.array(lags), np.zeros((max(lags), scenario.seats), bool))


@kernel
def count_unanswered(processes: Processes, tti: int, seats: int, activity: Masks, stalled: Masks) -> None:
    """`activity` is that of the TTI before. A failed block needs no count, since its repeat goes first."""
    was_sent, lag = processes.was_sent, processes.answer_lags[tti % len(processes.answer_lags)]
    for seat in range(seats):
        was_sent[(tti - 1) % len(was_sent), seat] = activity[seat] & SERVED
        unanswered = 0
        for earlier in range(tti - lag + 1, tti):
            unanswered += was_sent[earlier % len(was_sent), seat]
        stalled[seat] = NO_PROCESS if unanswered >= processes.most else 0
