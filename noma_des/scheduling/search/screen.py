"""The search's float32 copy of the cell: the channel, and each user's priority and weight."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.functions import exp2, log2
from noma_des.compiled.kernel import Floats, Singles, Struct, Structs, inline
from noma_des.compiled.lanes import WIDTH, Lanes, aligned, load, padded, smaller, spread, store, where
from noma_des.link.grants import MAX_SET
from noma_des.link.rates import (
    ATTENUATED,
    SHANNON,
)
from noma_des.scheduling.state import FTPA

# Room for rounding: float32 and the polynomials cost at most a third of each.
SLACK_BITS = 1e-4
SLACK = 1 + 2e-5
SINR_SLACK = 1 + 1e-4
TINY, HUGE = 1e-15, 1e15  # the range that scaled priorities and weights are kept in

INDEX, IS_CANDIDATE, PRIORITY, WEIGHT, BOOST = range(5)


class Screen(NamedTuple):
    """Every array has a column for each user."""

    users: Singles  # rows as named above
    sinr: Singles  # (subband, user)
    claim: Singles  # (subband, user): FTPA's sinr ** -decay
    alone: Singles  # (subband, user): bit/s/Hz with the whole subband
    value: Singles  # (members so far, user): bound on sum(c rate), were that user added
    beyond: Singles  # (members so far, user): bound on the score of any larger set


def new_screen(users: int, subbands: int) -> Screen:
    rows = (5, subbands, subbands, subbands, MAX_SET, MAX_SET)
    screen = Screen(*(aligned(count, padded(users)) for count in rows))
    screen.users[INDEX] = np.arange(padded(users))
    screen.users[BOOST] = 1
    return screen


@inline
def copy_channel(screen: Screen, rules: Struct, phy: Struct, sinr: Floats) -> None:
    needs_claims = rules.power == FTPA and rules.max_users > 1
    for subband in range(len(sinr)):
        for column in range(0, rules.columns, WIDTH):
            lanes = load(sinr, subband, column)
            store(screen.sinr, subband, column, lanes)
            store(
                screen.alone,
                subband,
                column,
                most_efficiency(phy, lanes * load(screen.users, BOOST, column)),
            )
            if needs_claims:
                store(screen.claim, subband, column, exp2(log2(lanes) * -rules.ftpa_decay))


@inline
def copy_user(screen: Screen, rules: Struct, user: Struct) -> bool:
    """Round its priority and weight up to float32. False if they are too large for the present scales."""
    priority, weight = user.priority * rules.priority_scale, user.weight * rules.weight_scale
    if not user.is_candidate:
        priority = weight = 0.0
    _update(screen.users, IS_CANDIDATE, user.lane, user.is_candidate)
    _update(screen.users, PRIORITY, user.lane, max(priority, TINY))
    _update(screen.users, WEIGHT, user.lane, max(weight + 1e-6 * abs(weight) + TINY, -HUGE))
    return bool(max(priority, weight) < HUGE)


@inline
def _update(array: Singles, row: int, column: int, value: float) -> None:
    """Storing only a change lets the processor start on the next subband before it knows the value."""
    if array[row, column] != np.float32(value):
        array[row, column] = value


@inline
def rescale(screen: Screen, rules: Struct, users: Structs) -> None:
    """A policy may use any unit, so bring the largest priority and weight to 1."""
    priority = weight = 0.0
    for user in users:
        if user.is_candidate:
            priority, weight = max(priority, user.priority), max(weight, user.weight)
    rules.priority_scale = 1 / max(priority, 1e-150)
    rules.weight_scale = 1 / max(weight, 1e-150)
    for user in users:
        copy_user(screen, rules, user)


@inline
def to_screen_units(rules: Struct, phy: Struct, score: float) -> np.float32:
    scaled = score * (rules.priority_scale / (phy.subband_hz * SLACK))
    return np.float32(max(scaled * rules.weight_scale if rules.weighted else scaled, 0.0))


@inline
def most_efficiency(phy: Struct, sinr: Lanes) -> Lanes:
    """At least `phy.efficiency`."""
    if phy.model == SHANNON:
        return log2(sinr + 1) + SLACK_BITS
    sinr = sinr * SINR_SLACK
    if phy.model == ATTENUATED:
        bits = smaller((log2(sinr * phy.inverse_gap + 1) + SLACK_BITS) * phy.attenuation, phy.top_efficiency)
        return where(sinr >= phy.lowest_sinr, bits, 0)
    bits = spread(0)
    for cqi in range(len(phy.cqi_sinr)):
        bits = where(sinr >= phy.cqi_sinr[cqi], phy.cqi_efficiency[cqi], bits)
    return bits
