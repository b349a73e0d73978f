"""From SINR and power shares to rates."""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline
from noma_des.link.grants import share_between
from noma_des.scenario import Scenario

# Bit per resource element for CQI 1 to 15 (TS 38.214, 5.2.2.1), and the bits of the highest modulation.
# fmt: off
CQI_TABLES = {
    "cqi-64qam": ((0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141,
                   2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547), 6),
    "cqi-256qam": ((0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223,
                    3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063), 8),
}
# fmt: on
CQI_GAP = -math.log(5 * 5e-5) / 1.5  # to Shannon, at a bit error rate of 5e-5
ATTENUATION, ATTENUATED_MIN_SINR, ATTENUATED_MAX_EFFICIENCY = 0.6, 0.1, 4.4
SHANNON, ATTENUATED, CQI = range(3)

# What turns an SINR into a rate.
PHY = np.dtype(
    [
        ("subband_hz", "f8"),
        ("residual", "f8"),
        ("model", "i8"),
        ("boosted", "?"),  # the outer loop is on
        ("modulation_bits", "f8"),
        ("lowest_sinr", "f8"),  # that gives any rate
        ("cqi_sinr", "f8", 15),
        ("cqi_efficiency", "f8", 15),
    ],
    align=True,
)


def phy_of(scenario: Scenario) -> Structs:
    """In an array of one, which kernels take far more quickly than a lone struct."""
    phy = np.zeros(1, PHY)[0]
    phy["boosted"] = scenario.link.outer_loop
    phy["subband_hz"], phy["residual"] = scenario.cell.subband_hz, scenario.link.sic_residual
    if scenario.link.rate_model == "attenuated-shannon":
        phy["model"], phy["modulation_bits"], phy["lowest_sinr"] = ATTENUATED, 6, ATTENUATED_MIN_SINR
    elif scenario.link.rate_model in CQI_TABLES:
        phy["model"] = CQI
        phy["cqi_efficiency"], phy["modulation_bits"] = CQI_TABLES[scenario.link.rate_model]
        phy["cqi_sinr"] = CQI_GAP * (2 ** phy["cqi_efficiency"] - 1)
        phy["lowest_sinr"] = phy["cqi_sinr"][0]
    return phy.base


@inline
def layer_sinr(sinr: float, share: float, stronger: float, weaker: float, residual: float) -> float:
    """Inside the paper's Eq. 4: stronger users' signals interfere, and SIC removes weaker users'."""
    return share * sinr / (1 + sinr * (stronger + residual * weaker))


@inline
def efficiency(phy: Struct, sinr: float) -> float:
    """The bit/s/Hz that a transmitter chooses for this SINR."""
    if phy.model == SHANNON:
        return math.log2(1 + sinr)
    if phy.model == ATTENUATED:
        bits = min(ATTENUATION * math.log2(1 + sinr), ATTENUATED_MAX_EFFICIENCY)
        return bits if sinr >= ATTENUATED_MIN_SINR else 0.0
    best = 0.0
    for cqi in range(len(phy.cqi_sinr)):
        if sinr >= phy.cqi_sinr[cqi]:
            best = phy.cqi_efficiency[cqi]
    return best


@inline
def information(phy: Struct, sinr: float) -> float:
    """The bit/s/Hz that a receiver gathers at this SINR: the smooth curve that `efficiency` stays under."""
    if phy.model == SHANNON:
        return math.log2(1 + sinr)
    bits = math.log2(1 + sinr / CQI_GAP) if phy.model == CQI else ATTENUATION * math.log2(1 + sinr)
    return float(min(bits, phy.modulation_bits))


@inline
def set_rates(phy: Struct, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Eq. 4, for each member. `sinr` and `boost` are indexed as `grant.users` is."""
    for member in range(grant.count):
        share = grant.shares[member]
        stronger, weaker = share_between(grant, 0, member), share_between(grant, member + 1, grant.count)
        usable_sinr = layer_sinr(sinr[grant.users[member]], share, stronger, weaker, phy.residual)
        if phy.boosted:
            # The outer loop corrects each user's SINR. The stronger members must decode this layer too.
            usable_sinr = math.inf
            for user in grant.users[: member + 1]:
                heard_sinr = layer_sinr(sinr[user], share, stronger, weaker, phy.residual)
                usable_sinr = min(usable_sinr, boost[user] * heard_sinr)
        grant.rates_bps[member] = phy.subband_hz * efficiency(phy, usable_sinr)
