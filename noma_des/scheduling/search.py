"""The best set of users for one subband: exactly the set that an exhaustive float64 search would choose.

A first walk over the sets uses only float32 upper bounds, and its favourite is scored exactly. If that
score is above the bound of every other set, it has won. If not, a second walk scores exactly each set
whose bound reaches that far.
"""

from noma_des.compiled.kernel import Floats, Record, Records, inline
from noma_des.compiled.lanes import WIDTH, first_lane, larger, largest, load, smaller, spread, where
from noma_des.scheduling.bounds import (
    INDEX,
    NO_SET,
    Screen,
    bound_sets,
    extremes,
    rescale,
    to_screen_units,
)
from noma_des.scheduling.score import beats, score_set

# Sets within this factor of the favourite are walked even so: a tighter bound on them saves second walks.
CLOSE = 0.999


@inline
def choose(
    screen: Screen,
    rules: Record,
    link: Record,
    users: Records,
    sinr: Floats,
    boost: Floats,
    subband: int,
    best: Record,
    path: Record,
    trial: Record,
) -> None:
    """Fill in `best`. `path` and `trial` are grants to work in."""
    columns = screen.users.shape[1]
    most = extremes(screen, subband)
    bar = 0.0  # sets whose bound is below it are passed over
    for is_exact in (False, True):
        top = second = top_name = spread(NO_SET)
        count = name = steps = 0  # `name` numbers the members so far, in base `columns + 1`
        while count >= 0:
            for column in range(0, columns, WIDTH):
                bounds = bound_sets(screen, rules, link, subband, path.users, count, column, most)
                if is_exact:
                    while first_lane(bounds >= bar) < WIDTH:
                        lane = first_lane(bounds >= bar)
                        _copy_members(path, count, column + lane, trial)
                        score_set(rules, link, users, sinr, boost, trial)
                        if beats(trial, best):
                            _copy_members(path, count, column + lane, best)
                            best.score = trial.score
                            bar = max(to_screen_units(rules, link, best.score), 0.0)
                        bounds = where(load(screen.users, INDEX, column) == column + lane, NO_SET, bounds)
                else:
                    top_name = where(bounds > top, (name * columns + column) // WIDTH, top_name)
                    second, top = larger(smaller(bounds, top), second), larger(bounds, top)
            if not is_exact and rules.max_users > 1 and (steps % 4 == 0 or columns > WIDTH):
                bar = max(CLOSE * largest(top), 0.0)  # seldom, since it makes each step wait for the last
            steps += 1
            count, name = _next_members(screen, rules, path, count, name, bar)

        if not is_exact:
            lane = first_lane(top == largest(top))
            is_favourite = load(screen.users, INDEX, 0) == lane
            _name_members(int(largest(where(is_favourite, top_name, 0))) * WIDTH + lane, columns, best)
        score_set(rules, link, users, sinr, boost, best)
        if is_exact:
            rescale(screen, rules, users)  # bounds turn loose when all priorities have shrunk
            return
        rival = max(largest(where(is_favourite, second, top)), bar)
        bar = max(to_screen_units(rules, link, best.score), 0.0)
        if bar > rival:
            return


@inline
def _next_members(
    screen: Screen, rules: Record, path: Record, count: int, name: int, bar: float
) -> tuple[int, int]:
    """Depth first: add the next user with whom a larger set could reach `bar`. A count of -1 is the end."""
    columns = screen.users.shape[1]
    first = 0 if count + 1 < rules.max_users else columns
    while True:
        for column in range(first // WIDTH * WIDTH, columns, WIDTH):
            is_open = (load(screen.beyond, count, column) >= bar) * (
                load(screen.users, INDEX, column) >= first
            )
            lane = first_lane(is_open)
            if lane < WIDTH:
                path.users[count] = column + lane
                return count + 1, name * (columns + 1) + column + lane + 1
        count -= 1
        if count < 0:
            return count, name
        first, name = path.users[count] + 1, name // (columns + 1)


@inline
def _name_members(name: int, columns: int, grant: Record) -> None:
    name, grant.users[0] = divmod(name, columns)
    grant.count = 1
    while name:
        grant.users[grant.count] = name % (columns + 1) - 1
        grant.count += 1
        name //= columns + 1


@inline
def _copy_members(path: Record, count: int, last: int, grant: Record) -> None:
    for member in range(count):
        grant.users[member] = path.users[member]
    grant.users[count] = last
    grant.count = count + 1
