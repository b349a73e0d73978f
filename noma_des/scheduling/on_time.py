"""`on-time`: it plans which frames can still meet their deadlines, and serves those first.

A frame here is all that waits in a user's most urgent flow. It is due when the oldest packet's budget ends.
On a *real* link, which is one with `link.per_block_targets`, it also counts TDD and chooses BLER targets.
This file uses only public names, so that you can copy it and make it your own.
"""

import math
from typing import Any

import numba
import numpy as np

from noma_des import Cell, policy

# These were tuned once, on macro cells. None depends on a cell's size or rates; see docs/on-time.md.
SLACK_EXPONENT, WORTH_EXPONENT = 0.7, 0.25
HORIZON_S = 0.1  # what is due later, such as buffered video, can afford to compete as other traffic does
MOST_MISSES, MISSES_LAST_S, GAIN_WINDOW_TTIS = 3.0, 1.0, 50
PRECEDENCE = 1e6  # of an admitted frame over other traffic, whose priority is at most 1
# These were tuned for a real link, in `5g-cell` and `3gpp-xr`. Fills are a frame's work over its airtime.
SAFE_FACTORS, BOLD_FACTOR = (0.01, 0.03, 0.1, 0.3), 3.5  # on the user's usual BLER target
SAFE_FILL, BOLD_FILL, HOPELESS_FILL = 0.6, 0.8, 1.25
SPARE_TTIS = 2  # that a repeat needs in hand, since it may wait for others
SCRAP_TTIS = 0.3  # the end of a frame, for which safety costs little
REAL_SLACK_EXPONENT, REAL_PACE = 1.0, 2.0
GUESSED, SEEN = 1.0, 2.0  # from the queue's length, or from where its oldest frame ends
MEMORY = (
    "left_bps",  # the rate that would finish its frame in one TTI
    "slack_ttis",  # that end by the frame's deadline
    "alone_bps",  # its rate with the whole band to itself
    "misses",  # its recent ones
    "has_grown",  # newer data waits behind its oldest: 0, GUESSED or SEEN
    "is_admitted",
    "urgency",
    "pace_bps",
)
helper = numba.njit(error_model="numpy", boundscheck=True, forceinline=True)


def plan_frames(cell: Cell) -> None:
    """Admit the frames that can be on time, and give each its urgency, its pace and its BLER target."""
    users, is_real = cell.users, cell.has_per_block_targets
    gain, most_fill = _learn(users, cell.memory, _airtime(cell, 1.0)), HOPELESS_FILL if is_real else 1.0
    by_deadline, count, room_ttis = np.empty(len(users), np.int64), 0, np.zeros(len(users))
    for user in users:
        if user.can_be_served:
            user.is_admitted = user.alone_bps = user.urgency = 0.0
            if user.delay_budget_s < math.inf:
                user.alone_bps = cell.rate_alone_bps(user) / cell.memory.share
                _describe_frame(user, is_real)
                airtime = _airtime(cell, user.slack_ttis)
                room_ttis[user.row] = gain * airtime
                if _work_ttis(user) <= most_fill * airtime and user.slack_ttis <= HORIZON_S / user.tti_s + 1:
                    _insert_by_deadline(users, by_deadline, count, user.row)
                    count += 1
    _admit(users, by_deadline[:count], room_ttis)
    for row in by_deadline[:count]:
        user = users[row]
        if user.is_admitted:
            efficiency, airtime = user.alone_bps / user.bandwidth_hz, _airtime(cell, user.slack_ttis)
            exponent = REAL_SLACK_EXPONENT if is_real else SLACK_EXPONENT
            user.urgency = _worth(user) ** WORTH_EXPONENT / efficiency / airtime**exponent
            if is_real:
                user.pace_bps = REAL_PACE * cell.memory.share * user.left_bps / airtime
                _choose_target(cell, user, airtime)
            else:  # a frame that is spread over many blocks is more likely to lose one
                user.pace_bps = math.inf if cell.has_block_errors else user.left_bps / airtime


@policy(passes=2, memory=MEMORY, plan=plan_frames, cell_memory=["gain", "share"])
def on_time(user: Any) -> float:
    """The most frames within their delay budgets, and proportional fair with what is left."""
    if user.urgency and user.granted_bps < user.left_bps * (1 - 1e-12):
        # A user who is ahead of its pace gives way to the others, so that frames share subbands.
        return float(PRECEDENCE * user.urgency / (1 + user.granted_bps / (4 * user.pace_bps)) ** 3)
    least_bps = user.bandwidth_hz / 10e6
    return float(least_bps / max(user.average_bps, least_bps))


@helper
def _airtime(cell: Cell, ttis: float) -> float:
    return cell.airtime_ttis(ttis) if cell.has_per_block_targets else ttis


@helper
def _choose_target(cell: Cell, user: Any, airtime_ttis: float) -> None:
    """Bold if the frame barely fits. Safe, as far as it still fits, if a repeat would be late or dear."""
    usual, work_ttis, share = user.target_error_rate, _work_ttis(user), cell.memory.share
    can_repeat = 0 < cell.repeat_ttis < user.slack_ttis - SPARE_TTIS
    if work_ttis > BOLD_FILL * airtime_ttis:
        user.target_error_rate = min(BOLD_FACTOR * usual, 0.5)
    elif not can_repeat or work_ttis <= SCRAP_TTIS * share:
        for factor in SAFE_FACTORS:
            user.target_error_rate = factor * usual
            if user.left_bps * share <= SAFE_FILL * airtime_ttis * cell.rate_alone_bps(user):
                return
        user.target_error_rate = usual


@helper
def _learn(users: Any, memory: Any, share: float) -> float:
    """From the last TTI: who missed a deadline, and the cell's gain.

    That is the work done in a busy TTI, where 1 is the whole band for one user. `share` is the part of the
    present TTI that carries data.
    """
    work, unfinished, gain = 0.0, 0.0, memory.gain or 1.0
    for user in users:
        user.misses *= 1 - user.tti_s / MISSES_LAST_S
        if user.alone_bps:
            work += user.delivered_bps / user.alone_bps
        user.left_bps, user.slack_ttis = user.left_bps - user.delivered_bps, user.slack_ttis - 1
        if user.left_bps * user.tti_s >= 1 and user.slack_ttis >= 0:
            unfinished += user.is_admitted
            user.misses += user.slack_ttis == 0
    if unfinished >= 2 and memory.share:
        gain += (work / memory.share - gain) / GAIN_WINDOW_TTIS
    memory.gain, memory.share = gain, share
    return float(memory.gain)


@helper
def _describe_frame(user: Any, is_real: bool) -> None:
    expected_bits, bits = user.left_bps * user.tti_s, 8 * user.urgent_bytes
    has_grown = expected_bits >= 1 and (user.has_grown == GUESSED or bits >= expected_bits + 1)
    oldest_part = user.frame_bytes / user.urgent_bytes if is_real else 1.0
    user.has_grown = SEEN if oldest_part < 1 else GUESSED if has_grown else 0.0
    budget_ttis = max(user.delay_budget_s / user.tti_s, 1.0) + 1e-6
    user.left_bps = bits / user.tti_s
    user.slack_ttis = np.floor(budget_ttis - user.head_of_line_delay_s / user.tti_s)
    if user.has_grown and _work_ttis(user) > user.slack_ttis:
        # The newer data can be on time if the queue catches up, and the oldest frame if that is quick enough.
        can_be_saved = 0 < oldest_part * _work_ttis(user) <= user.slack_ttis
        in_step_ttis = user.slack_ttis / oldest_part if can_be_saved else math.inf
        user.slack_ttis = np.floor(min(in_step_ttis, budget_ttis))


@helper
def _insert_by_deadline(users: Any, rows: Any, count: int, row: int) -> None:
    while count and users[rows[count - 1]].slack_ttis > users[row].slack_ttis:
        rows[count], count = rows[count - 1], count - 1
    rows[count] = row


@helper
def _admit(users: Any, by_deadline: Any, room_ttis: Any) -> None:
    """Moore and Hodgson's rule: take frames by deadline, and shed the dearest whenever one would be late."""
    work_ttis = 0.0
    for count, row in enumerate(by_deadline):
        user = users[row]
        user.is_admitted = True
        work_ttis += _work_ttis(user)
        while user.is_admitted and work_ttis > room_ttis[row]:
            dearest = user
            for other in by_deadline[:count]:
                if users[other].is_admitted and _price(users[other]) > _price(dearest):
                    dearest = users[other]
            dearest.is_admitted = False
            work_ttis -= _work_ttis(dearest)


@helper
def _price(user: Any) -> float:
    return float(_work_ttis(user) / _worth(user))


@helper
def _work_ttis(user: Any) -> float:
    return float(user.left_bps / user.alone_bps)


@helper
def _worth(user: Any) -> float:
    """A frame counts for less if its user is missing frames anyway."""
    return float(1 / (1 + min(user.misses, MOST_MISSES)))
