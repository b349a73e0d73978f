"""What the scheduler keeps about each user and each cell."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Structs
from noma_des.compiled.lanes import WIDTH, aligned, padded
from noma_des.compiled.unboxing import lasting
from noma_des.link.grants import GRANT
from noma_des.scheduling.views import VIEWED_FIELDS

FULL_BUFFER_BYTES = 1e12  # finite, so that a policy can multiply and divide by it


USER = np.dtype(
    [
        *VIEWED_FIELDS,
        ("seat", int),
        ("next_seat", int),  # of its cell's next user
        ("lane", np.uint32),  # its place among its cell's packed users
        ("rank", float),  # its SINR without fast fading, which sets the SIC order under `phy.by_rank`
        ("demand_bps", float),  # the rate that would empty its buffer in this TTI
        ("allocated_bps", float),  # R, with padding
        ("grants", int),
        ("is_candidate", bool),
        ("priority", float),  # c
        ("weight", float),  # w
    ],
    align=True,
)

FTPA, FIXED, OPTIMAL = range(3)
# What "optimal" tries where it has no closed form, as values of `fixed_strong_share`.
SEARCHED_STRONG_SHARES = 0.3, 0.1, 0.03, 0.006, 0.001

# One for each cell.
RULES = np.dtype(
    [
        ("max_users", "i8"),
        ("passes", "i8"),
        ("power", "i8"),
        ("ftpa_decay", "f8"),
        ("ratios", "f8", len(SEARCHED_STRONG_SHARES)),  # of a share to the next stronger one
        ("splits", "i8"),  # FIXED takes the best of this many `ratios`
        ("b", "f8"),
        ("window_ttis", "f8"),
        ("tti_s", "f8"),
        ("ignores_grants", "?"),  # the policy is known to keep its priorities through a TTI
        ("watched_subband", "i8"),  # for `explain`
        # The rest changes as the run goes.
        ("first_tti", "?"),
        ("mean_rate_bps", "f8"),  # Eq. 13
        ("delivered_bps", "f8"),
        ("users_with_data", "i8"),
        ("first_seat", "i8"),
        ("columns", "i8"),  # its packed users, rounded up to whole sets of lanes
        ("candidates", "i8"),
        ("below_target", "i8"),  # how many candidates have W > 0
        ("weighted", "i8"),  # how many have w > 0; with none, the set weight is left out
        ("priority_scale", "f8"),
        ("weight_scale", "f8"),
        ("rate_scale", "f8"),
        ("is_chained", "?"),  # a grant may change a priority, or cover a backlog
        ("is_league", "?"),  # or else it is a crowd, or has larger sets
        ("packed_users", "i8"),
        ("rounds", "i8"),  # of the league
        ("again", "i8"),  # the lane from which its users come again; 0 without rounds
        ("bits_width", "i8"),  # of one subband in its table
        ("bounds_width", "i8"),
        ("table_subbands", "i8"),
        ("rated_from", "i8"),  # the subbands whose rates are in the table
        ("rated_until", "i8"),
        ("bounded_until", "i8"),  # how far its bounds hold
        ("ahead", "i8"),  # how many subbands to bound next
    ],
    align=True,
)


@lasting
class Workspace(NamedTuple):
    """All that the scheduler keeps. A lone struct comes in an array of one, which is far quicker to pass."""

    rules: Structs  # by cell
    phy: Structs
    users: Structs  # by seat
    # Room for one cell at a time, as CellState describes it.
    packed: Structs
    sinr: Floats
    boost: Floats
    mean_sinr: Floats
    scratch: Structs
    watched: Structs


class CellState(NamedTuple):
    """One cell while it is scheduled. Its users are packed, and their grants name them by `lane`."""

    rules: Structs  # of one
    phy: Structs  # of one
    users: Structs
    grants: Structs  # by subband
    sinr: Floats  # (subband, lane): linear, as reported
    boost: Floats  # by lane: the outer loop's correction to its SINR
    scratch: Structs  # two grants for the search to work in
    watched: Structs  # the users as they stood at `rules.watched_subband`


def new_workspace(rules: Structs, phy: Structs, seats: int, subbands: int) -> Workspace:
    # It is filled in whole tiles. Rows an odd number of cache lines apart clash least.
    sinr = aligned(padded(subbands), padded(seats) + WIDTH // 2, np.float64)
    sinr[:] = 1
    return Workspace(
        rules=rules,
        phy=phy,
        users=np.zeros(seats, USER),
        packed=np.zeros(seats, USER),
        sinr=sinr[:subbands],
        boost=np.ones(seats),
        mean_sinr=np.zeros((1, padded(seats))),
        scratch=np.zeros(2, GRANT),
        watched=np.zeros(seats, USER),
    )
