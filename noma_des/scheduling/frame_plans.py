"""The plan behind `on-time`: which frames can still meet their deadlines, and how urgent each of them is.

A frame here is all that waits in a user's most urgent flow. It is due when the oldest packet's budget ends.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel
from noma_des.core.seats import NOBODY, Demand
from noma_des.link.grants import Feedback
from noma_des.link.rates import efficiency
from noma_des.scenario import Scenario
from noma_des.scheduling.packing import list_members
from noma_des.scheduling.state import Workspace

PLAN = "urgency", "frame_bps", "pace_bps"  # what the priority function finds in `user`
# These were tuned once, on macro cells. None depends on a cell's size or rates; see docs/on-time.md.
SLACK_EXPONENT, WORTH_EXPONENT = 0.7, 0.25
HORIZON_S = 0.1  # what is due later, such as buffered video, can afford to compete as other traffic does
MOST_MISSES, MISSES_LAST_S, GAIN_WINDOW_TTIS = 3.0, 1.0, 50

# One for each seat.
FRAME = np.dtype(
    [
        ("user", "i8"),
        ("left_bps", "f8"),  # the rate that would finish it in one TTI
        ("slack_ttis", "f8"),  # that end by its deadline
        ("alone_bps", "f8"),  # the user's rate with the whole band to itself
        ("misses", "f8"),  # its user's recent ones
        ("has_grown", "?"),  # newer data waits behind its oldest
        ("is_admitted", "?"),
    ],
    align=True,
)
# One for each cell. Its gain is the work done in a busy TTI, where 1 is the whole band for one user.
CELL = np.dtype([("gain", "f8"), ("work", "f8"), ("unfinished", "i8")], align=True)


class FramePlans(NamedTuple):
    """What `on-time` keeps from one TTI to the next: a FRAME for each seat, and a CELL for each cell."""

    frames: Structs  # by seat
    cells: Structs
    order: Integers  # room for one cell's seats
    is_paced: bool


def new_plans(scenario: Scenario) -> FramePlans:
    frames, cells = np.zeros(scenario.seats, FRAME), np.zeros(scenario.cells, CELL)
    cells["gain"] = 1
    # Where blocks can fail, a frame that is spread over many of them is more likely to lose one.
    return FramePlans(frames, cells, np.zeros(scenario.seats, np.int64), not scenario.link.block_errors)


@kernel
def plan_frames(
    plans: FramePlans, workspace: Workspace, seats: Structs, demand: Demand, feedback: Feedback
) -> None:
    """Leave the PLAN of each user with data in its `remembered`. A frame that is given up has no urgency."""
    frames, order, subbands = plans.frames, plans.order, len(workspace.sinr)
    _learn(frames, plans.cells, workspace.users, seats)
    list_members(workspace, seats, demand, feedback, False)
    for cell, rules in enumerate(workspace.rules):
        count, seat = 0, rules.first_seat
        while seat != NOBODY:
            frame, user = frames[seat], workspace.users[seat]
            frame.is_admitted, frame.alone_bps, user.remembered[0] = False, 0.0, 0.0
            if demand.delay_budget_s[seat] < math.inf:
                sinr = feedback.sinr[seat, :subbands]
                frame.alone_bps = _rate_alone(workspace.phy[0], sinr, feedback.boost[seat])
                _describe(frame, demand, seat, rules.tti_s)
                if _work_ttis(frame) <= frame.slack_ttis <= HORIZON_S / rules.tti_s + 1:
                    _insert_by_deadline(frames, order, count, seat)
                    count += 1
            seat = user.next_seat
        _admit(frames, order[:count], plans.cells[cell].gain)
        for seat in order[:count]:
            if frames[seat].is_admitted:
                _publish(frames[seat], workspace.users[seat], plans.is_paced)


@inline
def _publish(frame: Struct, user: Struct, is_paced: bool) -> None:
    efficiency_alone = frame.alone_bps / user.bandwidth_hz
    user.remembered[0] = _worth(frame) ** WORTH_EXPONENT / efficiency_alone / frame.slack_ttis**SLACK_EXPONENT
    user.remembered[1] = frame.left_bps
    user.remembered[2] = frame.left_bps / frame.slack_ttis if is_paced else math.inf


@inline
def _learn(frames: Structs, cells: Structs, users: Structs, seats: Structs) -> None:
    """From the last TTI: who missed a deadline, and how much work a busy cell gets done."""
    for seat in range(len(seats)):
        frame, user, cell = frames[seat], users[seat], cells[seats[seat].cell]
        if frame.user != seats[seat].user:
            frame.user, frame.misses, frame.left_bps, frame.alone_bps = seats[seat].user, 0.0, 0.0, 0.0
        frame.misses *= 1 - user.tti_s / MISSES_LAST_S
        if frame.alone_bps:
            cell.work += user.delivered_bps / frame.alone_bps
        frame.left_bps, frame.slack_ttis = frame.left_bps - user.delivered_bps, frame.slack_ttis - 1
        if frame.left_bps * user.tti_s >= 1 and frame.slack_ttis >= 0:
            cell.unfinished += frame.is_admitted
            frame.misses += frame.slack_ttis == 0
    for cell in cells:
        if cell.unfinished >= 2:
            cell.gain += (cell.work - cell.gain) / GAIN_WINDOW_TTIS
        cell.work = cell.unfinished = 0


@inline
def _rate_alone(phy: Struct, sinr: Floats, boost: float) -> float:
    total = 0.0
    for subband_sinr in sinr:
        total += efficiency(phy, boost * subband_sinr)
    return float(total * phy.subband_hz)


@inline
def _describe(frame: Struct, demand: Demand, seat: int, tti_s: float) -> None:
    expected_bits, bits = frame.left_bps * tti_s, demand.urgent_bits[seat]
    frame.has_grown = expected_bits >= 1 and (frame.has_grown or bits >= expected_bits + 1)
    budget_ttis = max(demand.delay_budget_s[seat] / tti_s, 1.0) + 1e-6
    frame.left_bps, frame.slack_ttis = (
        bits / tti_s,
        np.floor(budget_ttis - demand.head_of_line_s[seat] / tti_s),
    )
    if frame.has_grown and _work_ttis(frame) > frame.slack_ttis:
        frame.slack_ttis = np.floor(
            budget_ttis
        )  # the newer data can still be on time, if the queue catches up


@inline
def _insert_by_deadline(frames: Structs, order: Integers, place: int, seat: int) -> None:
    while place and frames[order[place - 1]].slack_ttis > frames[seat].slack_ttis:
        order[place], place = order[place - 1], place - 1
    order[place] = seat


@inline
def _admit(frames: Structs, order: Integers, gain: float) -> None:
    """Moore and Hodgson's rule: take frames by deadline, and shed the dearest whenever one would be late."""
    work_ttis = 0.0
    for place, seat in enumerate(order):
        frames[seat].is_admitted = True
        work_ttis += _work_ttis(frames[seat])
        while frames[seat].is_admitted and work_ttis > gain * frames[seat].slack_ttis:
            dearest = seat
            for other in order[:place]:
                if frames[other].is_admitted and _price(frames[other]) > _price(frames[dearest]):
                    dearest = other
            frames[dearest].is_admitted = False
            work_ttis -= _work_ttis(frames[dearest])


@inline
def _price(frame: Struct) -> float:
    return _work_ttis(frame) / _worth(frame)


@inline
def _work_ttis(frame: Struct) -> float:
    return float(frame.left_bps / frame.alone_bps)


@inline
def _worth(frame: Struct) -> float:
    """A frame counts for less if its user is missing frames anyway."""
    return float(1 / (1 + min(frame.misses, MOST_MISSES)))
