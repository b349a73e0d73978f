"""The best set of users for one subband: exactly the set that an exhaustive float64 search would choose.

A first walk over the sets uses only float32 upper bounds, and its favourite is scored exactly. If that
score is above the bound of every other set, it has won. If not, a second walk scores exactly each set
whose bound reaches that far.
"""

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, inline, subroutine
from noma_des.compiled.lanes import WIDTH, first_lane, holds_anywhere, larger, largest, load, spread, where
from noma_des.scheduling.score import beats, score_set
from noma_des.scheduling.search.bounds import NO_SET, bound_sets, extremes
from noma_des.scheduling.search.pairs import favourite_pair
from noma_des.scheduling.search.screen import INDEX, Screen, rescale, to_screen_units
from noma_des.scheduling.state import CellState

# Sets within this factor of the favourite are walked even so: a tighter bound on them saves second walks.
CLOSE = np.float32(0.999)


@inline
def choose(state: CellState, screen: Screen, sinr: Floats, subband: int, best: Struct) -> None:
    """Fill in the grant `best`."""
    rules, phy, users = state.rules[0], state.phy[0], state.users
    if rules.max_users <= 2 and len(users) <= WIDTH:
        rival = favourite_pair(screen, rules, phy, subband, best)
    else:
        rival = _walk(state, screen, sinr, subband, best, False)
    score_set(rules, phy, users, sinr, state.boost, best)
    if to_screen_units(rules, phy, best.score) <= rival:
        _walk_exactly(state, screen, sinr, subband, best)


@subroutine
def _walk_exactly(state: CellState, screen: Screen, sinr: Floats, subband: int, best: Struct) -> None:
    _walk(state, screen, sinr, subband, best, True)
    score_set(state.rules[0], state.phy[0], state.users, sinr, state.boost, best)
    rescale(screen, state.rules[0], state.users)  # bounds turn loose when all priorities have shrunk


@inline
def _walk(
    state: CellState, screen: Screen, sinr: Floats, subband: int, best: Struct, is_exact: bool
) -> np.float32:
    """Put the best set in `best`, by exact score or else by bound. Returns a bound on all the others."""
    rules, phy, path, trial = state.rules[0], state.phy[0], state.scratch[0], state.scratch[1]
    # Sets whose bound is below the bar are passed over.
    bar = to_screen_units(rules, phy, best.score) if is_exact else np.float32(0)
    favourite = rival = NO_SET  # the two highest bounds
    count, most = 0, extremes(screen, rules, subband)
    while count >= 0:
        for column in range(0, rules.columns, WIDTH):
            bounds = bound_sets(screen, rules, phy, subband, path.users, count, column, most)
            while holds_anywhere(bounds >= bar):
                bound = largest(bounds)
                lane = first_lane(bounds == bound)
                if is_exact:
                    _copy_members(path, count, column + lane, trial)
                    score_set(rules, phy, state.users, sinr, state.boost, trial)
                    if beats(trial, best):
                        _copy_members(path, count, column + lane, best)
                        best.score, bar = trial.score, to_screen_units(rules, phy, trial.score)
                elif bound > favourite:
                    _copy_members(path, count, column + lane, best)
                    favourite, rival, bar = bound, favourite, CLOSE * bound
                else:
                    rival = max(rival, bound)
                    break
                bounds = where(load(screen.users, INDEX, 0) == lane, NO_SET, bounds)
        count = _next_members(screen, rules, path, count, bar)
    return max(rival, bar)


@inline
def _next_members(screen: Screen, rules: Struct, path: Struct, count: int, bar: np.float32) -> int:
    """Depth first: add the most promising user with whom a larger set could reach `bar`. -1 is the end."""
    count = min(count, rules.max_users - 2)
    while count >= 0:
        highest = spread(NO_SET)
        for column in range(0, rules.columns, WIDTH):
            highest = larger(load(screen.beyond, count, column), highest)
        if holds_anywhere(highest >= bar):
            bound, column = largest(highest), 0
            while not holds_anywhere(load(screen.beyond, count, column) == bound):
                column += WIDTH
            user = column + first_lane(load(screen.beyond, count, column) == bound)
            screen.beyond[count, user], path.users[count] = NO_SET, user
            return count + 1
        count -= 1
    return -1


@inline
def _copy_members(path: Struct, count: int, last: int, grant: Struct) -> None:
    for member in range(len(path.users)):
        grant.users[member] = path.users[member]
    grant.users[count] = last
    grant.count = count + 1
