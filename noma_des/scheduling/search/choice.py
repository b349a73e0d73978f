"""The best set of users for one subband: exactly the set that an exhaustive float64 search would choose.

The set with the highest float32 upper bound is scored exactly. If that score is above the bound of every
other set, it has won. If not, each set whose bound reaches that far is scored exactly too.
"""

import numpy as np

from noma_des.compiled.kernel import Struct, inline
from noma_des.compiled.lanes import WIDTH, holds_anywhere, load
from noma_des.scheduling.domains import OPTIMAL, Domain
from noma_des.scheduling.search.crowd import search_crowd
from noma_des.scheduling.search.exact import may_win, score, value_users_alone
from noma_des.scheduling.search.league import bound_league, name_members, rate_pairs, settle_league
from noma_des.scheduling.search.screen import FAVOURITE, RIVALS, Screen, rescale, to_screen_units
from noma_des.scheduling.search.walk import walk

SHRUNK = 1e-6  # a best score this low, in the screen's units, may mean that its scales are out of date


@inline
def choose_in_league(domain: Domain, screen: Screen, subband: int) -> None:
    """Fill in the subband's grant, as each of these four does. This is for a few users, in sets of two."""
    rules, phy, best = domain.rules[0], domain.phy[0], domain.grants[subband]
    if subband >= rules.bounded_until:
        _look_ahead(screen, rules, phy, subband, len(domain.sinr))
    row = np.uint32(subband - rules.rated_from)
    name_members(screen.table[FAVOURITE, row], best)
    score(domain, screen, subband, best)
    if holds_anywhere(load(screen.table, RIVALS, row * WIDTH) >= to_screen_units(rules, best.score)):
        settle_league(domain, screen, subband, int(row))
        _keep_in_scale(domain, screen, best)


@inline
def choose_in_crowd(domain: Domain, screen: Screen, subband: int) -> None:
    search_crowd(domain, screen, subband)
    _keep_in_scale(domain, screen, domain.grants[subband])


@inline
def choose_larger_set(domain: Domain, screen: Screen, subband: int) -> None:
    best, rival = domain.grants[subband], walk(domain, screen, subband, False, _any_set)
    score(domain, screen, subband, best)
    if to_screen_units(domain.rules[0], best.score) <= rival:
        walk(domain, screen, subband, True, _any_set)
    _keep_in_scale(domain, screen, best)


@inline
def choose_fixed(domain: Domain, screen: Screen, subband: int) -> None:
    """For sets of any size, if some rates are fixed. Ties are too common for a favourite to save time."""
    value_users_alone(domain, subband)
    walk(domain, screen, subband, True, may_win)
    _keep_in_scale(domain, screen, domain.grants[subband])


@inline
def _any_set(domain: Domain, subband: int, grant: Struct, room: int) -> bool:
    return True


@inline
def _keep_in_scale(domain: Domain, screen: Screen, best: Struct) -> None:
    if to_screen_units(domain.rules[0], best.score) < SHRUNK:
        rescale(screen, domain.rules[0], domain.users)


@inline
def _look_ahead(screen: Screen, rules: Struct, phy: Struct, subband: int, subbands: int) -> None:
    """Bound this subband, and the more of the next ones the longer no priority has changed."""
    end = min(subband + rules.ahead, subbands)
    if not rules.rated_from <= subband < rules.rated_until or rules.power == OPTIMAL:
        last = end if rules.power == OPTIMAL else subbands
        rules.rated_from, rules.rated_until = subband, min(subband + rules.table_subbands, last)
        rate_pairs(screen, rules, phy, subband, rules.rated_until)
    rules.bounded_until, rules.ahead = min(end, rules.rated_until), min(4 * rules.ahead, rules.table_subbands)
    bound_league(screen, rules, subband - rules.rated_from, rules.bounded_until - rules.rated_from)
