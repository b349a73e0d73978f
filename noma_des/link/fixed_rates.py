"""Users who are sent at a fixed rate, whatever their channel, as in the literature on outage.

A scheduler counts on such a rate only where the reports say that it will decode. It is sent either way.
"""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, keep_loops_short, subroutine
from noma_des.link.nr import MEAN, SINRS, schemes_of
from noma_des.link.rates import CQI, CQI_GAP, SHANNON, efficiency, phy_of, usable_sinr
from noma_des.link.reception import ROUNDING, heard_sinr
from noma_des.scenario import Scenario

# The functions below take any structs that have the first two fields, as the scheduler's users do.
FIXED_RATE = np.dtype(
    [
        ("fixed_bits_per_hz", "f8"),  # 0 for a user whose rate adapts
        ("needed_sinr", "f8"),  # at which a receiver gathers that much
        ("modulation", "i8"),  # on NR's link
    ],
    align=True,
)


def fixed_rates_of(scenario: Scenario) -> Structs:
    """By group."""
    link, rates = scenario.link, np.zeros(len(scenario.users), FIXED_RATE)
    for number, group in enumerate(scenario.users):
        if not (bits := group.fixed_bits_per_hz):
            continue
        if link.is_nr:  # with the modulation of the next scheme up
            schemes = schemes_of(link.rate_model, link.target_error_rate)
            modulation = schemes.modulation[np.searchsorted(schemes.efficiency[:-1], bits)]
            curve = np.maximum.accumulate(schemes.curves[:, modulation, MEAN])
            sinr = np.interp(bits, curve, SINRS, right=math.inf) * 10 ** (link.coding_gap_db / 10)
        else:
            modulation, sinr = 0, _sinr_for(phy_of(scenario)[0], bits)
        rates[number] = bits, sinr / ROUNDING, modulation
    return rates


def _sinr_for(phy: Struct, bits: float) -> float:
    """The inverse of `information`."""
    if phy["model"] == SHANNON:
        return 2**bits - 1
    if bits > phy["modulation_bits"]:
        return math.inf
    return float(CQI_GAP * (2**bits - 1) if phy["model"] == CQI else 2 ** (bits / phy["attenuation"]) - 1)


@inline
def expected_efficiency(phy: Struct, user: Struct, sinr: float) -> float:
    """The bit/s/Hz that this user would get at this SINR."""
    if user.fixed_bits_per_hz:
        return float(user.fixed_bits_per_hz) if sinr >= user.needed_sinr else 0.0
    return efficiency(phy, sinr)


@subroutine
def expect_fixed_rates(phy: Struct, users: Structs, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Correct the rates of `set_rates`, which assumes that every signal decodes.

    An adaptive rate is chosen so that it does. A fixed one that a member cannot cancel costs that member its
    own fixed rate, or else stays as noise.
    """
    keep_loops_short()
    for member in range(grant.count):
        own, signal = grant.users[member], grant.count - 1
        if phy.is_uplink:
            heard = usable_sinr(phy, sinr, boost, grant, member)
            grant.rates_bps[member] = phy.subband_hz * expected_efficiency(phy, users[own], heard)
            continue
        while True:
            heard = boost[own] * heard_sinr(phy, grant, signal, signal, sinr[own])
            if signal == member or heard < users[grant.users[signal]].needed_sinr:
                break
            signal -= 1
        if users[own].fixed_bits_per_hz:
            bits = expected_efficiency(phy, users[own], heard) if signal == member else 0.0
            grant.rates_bps[member] = phy.subband_hz * bits
        elif signal > member:
            bits = efficiency(phy, boost[own] * heard_sinr(phy, grant, member, signal, sinr[own]))
            grant.rates_bps[member] = min(grant.rates_bps[member], phy.subband_hz * bits)


@inline
def send_fixed_rates(phy: Struct, users: Structs, grant: Struct) -> None:
    """Put the fixed rates themselves into a grant, in place of what is expected of them."""
    for member in range(grant.count):
        if users[grant.users[member]].fixed_bits_per_hz:
            grant.rates_bps[member] = phy.subband_hz * users[grant.users[member]].fixed_bits_per_hz
