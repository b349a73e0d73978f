"""The search for larger sets or in a crowded cell: depth first, past all whose bounds are too low."""

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, inline, keep_loops_short, subroutine
from noma_des.compiled.lanes import (
    WIDTH,
    first_lane,
    holds_anywhere,
    lane_numbers,
    larger,
    largest,
    load,
    spread,
    where,
)
from noma_des.scheduling.score import challenge
from noma_des.scheduling.search.bands import form_bands
from noma_des.scheduling.search.bounds import bound_sets
from noma_des.scheduling.search.screen import BEYOND, NO_SET, Screen, to_screen_units
from noma_des.scheduling.state import CellState

# Sets within this factor of the favourite are walked even so: a tighter bound on them saves second walks.
CLOSE = np.float32(0.999)


@subroutine
def walk(state: CellState, screen: Screen, sinr: Floats, subband: int, is_exact: bool) -> np.float32:
    """Grant the subband to the set with the highest bound, and return a bound on all the others.

    A second walk, which `is_exact`, scores every set whose bound reaches the grant's score.
    """
    keep_loops_short()
    rules, phy, best = state.rules[0], state.phy[0], state.grants[subband]
    path, trial = state.scratch[0], state.scratch[1]
    # Sets whose bound is below the bar are passed over.
    bar = to_screen_units(rules, phy, best.score) if is_exact else np.float32(0)
    favourite = rival = NO_SET  # the two highest bounds
    if rules.max_users > 1 and not is_exact:
        rules.bands = form_bands(screen, rules, subband)
    count = 0
    while count >= 0:
        for column in range(0, rules.columns, WIDTH):
            bounds = bound_sets(screen, rules, phy, subband, path.users, count, column)
            while holds_anywhere(bounds >= bar):
                bound = largest(bounds)
                lane = first_lane(bounds == bound)
                if is_exact:
                    _copy_members(path, count, column + lane, trial)
                    challenge(state, sinr, subband)
                    bar = to_screen_units(rules, phy, best.score)
                elif bound > favourite:
                    _copy_members(path, count, column + lane, best)
                    favourite, rival, bar = bound, favourite, CLOSE * bound
                else:
                    rival = max(rival, bound)
                    break
                bounds = where(lane_numbers(0) == lane, NO_SET, bounds)
        count = _next_members(screen, rules, path, count, bar)
    return max(rival, bar)


@inline
def _next_members(screen: Screen, rules: Struct, path: Struct, count: int, bar: np.float32) -> int:
    """Add the most promising user with whom a larger set could reach `bar`. -1 is the end."""
    count = min(count, rules.max_users - 2)
    while count >= 0:
        highest, row = spread(NO_SET), BEYOND + count
        for column in range(0, rules.columns, WIDTH):
            highest = larger(load(screen.users, row, column), highest)
        if holds_anywhere(highest >= bar):
            bound, column = largest(highest), 0
            while not holds_anywhere(load(screen.users, row, column) == bound):
                column += WIDTH
            user = column + first_lane(load(screen.users, row, column) == bound)
            screen.users[row, user], path.users[count] = NO_SET, user
            return count + 1
        count -= 1
    return -1


@inline
def _copy_members(path: Struct, count: int, last: int, grant: Struct) -> None:
    for member in range(len(path.users)):
        grant.users[member] = path.users[member]
    grant.users[count] = last
    grant.count = count + 1
