"""What receivers make of a TTI's grants on the true channel."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Flags, Floats, Integers, Struct, Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.adaptation import CODE, NO_MCS, Coding
from noma_des.link.grants import MAX_SET, Grants, share_between
from noma_des.link.nr import MEAN, VARIANCE, locate, read, schemes_of
from noma_des.link.rates import information, phy_of, signal_sinr
from noma_des.scenario import Scenario

ROUNDING = 1 + 1e-9  # a rate chosen for exactly this SINR must decode
SIC_ATTEMPTS, SIC_FAILURES = map(LINK_COUNTS.index, ("sic_attempts", "sic_failures"))
# A real decoder's threshold is not sharp. Where the link is not NR's it is spread normally in dB, and placed
# so that a block sent for exactly the true SINR fails one time in ten, which is how a CQI is defined.
SPREAD_DB = 0.5
MARGIN_DB = 1.2815515655 * SPREAD_DB


@lasting
class Receivers(NamedTuple):
    """By seat, but for `phy`, `coding` and `counts`."""

    phy: Structs
    coding: Coding
    fixed: Structs  # of FIXED_RATE
    draws: Floats  # standard normal: how well its decoder fares in this TTI. 0 without block errors
    decoder_gain: Floats  # what that makes of its SINR, where the link is not NR's
    sent_bps: Floats  # over all its subbands, padding included
    heard_bps: Floats  # the information that it gathered
    variance: Floats  # on NR's link, the sum of V over its subbands
    delivered_bps: Floats
    has_failed: Flags  # in the uplink: its block cannot be removed in this TTI
    counts: Integers  # (cell, LINK_COUNTS)


def new_receivers(scenario: Scenario, fixed: Structs) -> Receivers:
    link, seats, cells = scenario.link, scenario.seats, scenario.cells
    coding = Coding(
        schemes_of(link.rate_model, link.target_error_rate),
        link.safest_scheme,
        np.zeros(seats, CODE),
        np.zeros((cells, scenario.grant_columns, MAX_SET)),
    )
    coding.codes["mcs"] = NO_MCS
    draws, sent_bps, heard_bps, variance, delivered_bps = np.zeros((5, seats))
    counts = np.zeros((cells, len(LINK_COUNTS)), np.int64)
    phy, gain = phy_of(scenario), np.ones(seats)
    heard = sent_bps, heard_bps, variance, delivered_bps, np.zeros(seats, bool)
    return Receivers(phy, coding, fixed, draws, gain, *heard, counts)


@inline
def take_draws(receivers: Receivers, seats: int, draws: Floats, column: int) -> None:
    """From the `numbers` of a `Draws`."""
    for seat in range(seats):
        receivers.draws[seat] = draws[seat, column, 0]
        if not receivers.phy[0].is_nr:
            receivers.decoder_gain[seat] = 10 ** ((MARGIN_DB + SPREAD_DB * receivers.draws[seat]) / 10)


@kernel
def receive_rateless(receivers: Receivers, seats: int, grants: Grants, sinr: Floats) -> None:
    """Without block errors a user gets its grant, or what the channel carries if that is less.

    Each subband carries a fixed rate in full or not at all.
    """
    receive(receivers, seats, grants.sets, sinr)
    for seat in range(seats):
        receivers.delivered_bps[seat] = min(grants.granted_bps[seat], receivers.heard_bps[seat])


@inline
def receive(receivers: Receivers, seats: int, sets: Structs, sinr: Floats) -> None:
    """Fill in `sent_bps`, `heard_bps` and the counts of SIC, and clear the other counts."""
    phy = receivers.phy[0]
    begin_listening(receivers, seats)
    for cell in range(len(sets)):
        attempts = failures = 0
        for subband, grant in enumerate(sets[cell]):
            for member in range(grant.count):
                seat = grant.users[member]
                # SIC peels signals off from the weakest user's on, and stops at the first that fails.
                signal = grant.count - 1
                attempts += signal > member
                while signal > member:
                    heard = heard_sinr(phy, grant, signal, signal, sinr[seat, subband])
                    planned_sinr = receivers.coding.planned_sinr[cell, subband, signal]
                    if not _cancels(receivers, seat, grant, signal, heard, planned_sinr):
                        failures += 1
                        break
                    signal -= 1
                receivers.sent_bps[seat] += grant.rates_bps[member]
                heard = heard_sinr(phy, grant, member, signal, sinr[seat, subband])
                is_fixed = phy.has_fixed_rates and receivers.fixed[seat].fixed_bits_per_hz > 0
                if is_fixed and signal > member:
                    continue  # an outage, as the literature counts it
                if not is_fixed or phy.has_block_errors:
                    gather(receivers, grant, member, heard)
                elif heard >= receivers.fixed[seat].needed_sinr:
                    receivers.heard_bps[seat] += grant.rates_bps[member]
        receivers.counts[cell, SIC_ATTEMPTS], receivers.counts[cell, SIC_FAILURES] = attempts, failures
    end_listening(receivers, seats)


@inline
def begin_listening(receivers: Receivers, seats: int) -> None:
    for seat in range(seats):
        receivers.sent_bps[seat] = receivers.heard_bps[seat] = receivers.variance[seat] = 0.0
    for cell in range(len(receivers.counts)):
        for count in range(receivers.counts.shape[1]):
            receivers.counts[cell, count] = 0


@inline
def end_listening(receivers: Receivers, seats: int) -> None:
    """The information in n symbols is normal, with mean n C and variance n V. It adds up over repeats."""
    phy = receivers.phy[0]
    if phy.is_nr:
        for seat in range(seats):
            deviation_bps = math.sqrt(receivers.variance[seat] * phy.subband_hz / phy.tti_s)
            receivers.heard_bps[seat] += receivers.draws[seat] * deviation_bps


@inline
def heard_sinr(phy: Struct, grant: Struct, signal: int, last_left: int, sinr: float) -> float:
    """Of one signal, when SIC has removed those after `last_left`."""
    left = share_between(grant, 0, signal) + share_between(grant, signal + 1, last_left + 1)
    removed = share_between(grant, last_left + 1, grant.count)
    return signal_sinr(sinr, grant.shares[signal], left, removed, phy.residual)


@inline
def _gain(receivers: Receivers, seat: int, owner: int) -> float:
    """Of a seat's decoder, on the signal of `owner`. No CQI chose a fixed rate, so that has no margin."""
    phy, gain = receivers.phy[0], receivers.decoder_gain[seat]
    if phy.has_fixed_rates and phy.has_block_errors and receivers.fixed[owner].fixed_bits_per_hz:
        return float(gain / 10 ** (MARGIN_DB / 10))
    return float(gain)


@inline
def _cancels(
    receivers: Receivers, seat: int, grant: Struct, signal: int, sinr: float, planned_sinr: float
) -> bool:
    """Whether a seat gathers as much of another's signal as this subband carries of that block."""
    phy, curves = receivers.phy[0], receivers.coding.schemes.curves
    if not phy.is_nr or grant.rates_bps[signal] == 0:
        heard_bps = phy.subband_hz * information(phy, _gain(receivers, seat, grant.users[signal]) * sinr)
        return bool(heard_bps * ROUNDING >= grant.rates_bps[signal])
    code, point = receivers.coding.codes[grant.users[signal]], locate(sinr * phy.coding_gain)
    carried = code.load * read(curves, locate(planned_sinr), code.modulation, MEAN)
    deviation = math.sqrt(read(curves, point, code.modulation, VARIANCE) / code.symbols)
    return bool(read(curves, point, code.modulation, MEAN) + receivers.draws[seat] * deviation >= carried)


@inline
def gather(receivers: Receivers, grant: Struct, member: int, sinr: float) -> None:
    phy, curves, seat = receivers.phy[0], receivers.coding.schemes.curves, grant.users[member]
    if not phy.is_nr:
        receivers.heard_bps[seat] += phy.subband_hz * information(phy, _gain(receivers, seat, seat) * sinr)
    elif grant.rates_bps[member] > 0:
        modulation, point = receivers.coding.codes[seat].modulation, locate(sinr * phy.coding_gain)
        receivers.heard_bps[seat] += phy.subband_hz * read(curves, point, modulation, MEAN)
        receivers.variance[seat] += read(curves, point, modulation, VARIANCE)
