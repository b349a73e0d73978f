"""From SINR and power shares to rates."""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline
from noma_des.link.grants import share_between
from noma_des.link.nr import schemes_of, threshold_sinr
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
# NR chooses a scheme only once a block's subbands are known. The scheduler reckons with an attenuated curve
# through the lower corners of NR's steps, so that what it grants for a backlog mostly does carry it.
NR_ATTENUATION, NR_MARGIN_DB, NR_SHORT_BLOCK_BITS = 0.9, 0.9, 500
SHANNON, ATTENUATED, CQI = range(3)

# What turns an SINR into a rate.
PHY = np.dtype(
    [
        ("subband_hz", "f8"),  # less overhead and the uplink's time
        ("tti_s", "f8"),
        ("residual", "f8"),
        ("model", "i8"),
        ("is_uplink", "?"),
        ("is_nr", "?"),
        ("has_block_errors", "?"),
        ("boosted", "?"),  # the outer loop is on
        ("has_per_block_targets", "?"),  # which a policy may choose; see error_targets.py
        ("by_mean", "?"),  # SIC goes by the mean SINR
        ("asks_decoders", "?"),  # a signal's SINR depends on other members' channels too
        ("has_fixed_rates", "?"),  # for some users; see fixed_rates.py
        ("modulation_bits", "f8"),
        ("lowest_sinr", "f8"),  # that gives any rate
        ("attenuation", "f8"),
        ("inverse_gap", "f8"),
        ("top_efficiency", "f8"),
        ("lowest_efficiency", "f8"),  # of NR's schemes
        ("coding_gain", "f8"),  # NR's coding gap, as a factor below 1
        ("cqi_sinr", "f8", 15),
        ("cqi_efficiency", "f8", 15),
    ],
    align=True,
)


def phy_of(scenario: Scenario) -> Structs:
    """In an array of one, which kernels take far more quickly than a lone struct."""
    link, phy = scenario.link, np.zeros(1, PHY)[0]
    phy["subband_hz"], phy["tti_s"] = scenario.cell.subband_hz * (1 - link.overhead), scenario.tti_ns / 1e9
    phy["residual"], phy["boosted"] = link.sic_residual, link.outer_loop
    phy["by_mean"], phy["has_per_block_targets"] = link.sic_order == "mean", link.has_per_block_targets
    phy["is_uplink"] = scenario.is_uplink
    phy["asks_decoders"] = phy["boosted"] or phy["by_mean"] or scenario.is_uplink
    phy["has_fixed_rates"] = scenario.has_fixed_rates
    phy["has_block_errors"], phy["top_efficiency"] = link.block_errors, math.inf
    if link.rate_model == "attenuated-shannon":
        phy["model"], phy["modulation_bits"], phy["lowest_sinr"] = ATTENUATED, 6, 0.1
        phy["attenuation"], phy["inverse_gap"], phy["top_efficiency"] = 0.6, 1, 4.4
    elif link.rate_model in CQI_TABLES:
        phy["model"] = CQI
        phy["cqi_efficiency"], phy["modulation_bits"] = CQI_TABLES[link.rate_model]
        phy["cqi_sinr"] = CQI_GAP * (2 ** phy["cqi_efficiency"] - 1)
        phy["lowest_sinr"], phy["top_efficiency"] = phy["cqi_sinr"][0], phy["cqi_efficiency"][-1]
    elif link.is_nr:
        schemes, gain = schemes_of(link.rate_model, link.target_error_rate), 10 ** (-link.coding_gap_db / 10)
        phy["model"], phy["is_nr"], phy["coding_gain"] = ATTENUATED, True, gain
        phy["attenuation"], phy["inverse_gap"] = NR_ATTENUATION, gain * 10 ** (-NR_MARGIN_DB / 10)
        phy["lowest_efficiency"], phy["top_efficiency"] = schemes.efficiency[[0, -1]]
        phy["lowest_sinr"] = threshold_sinr(schemes, 0, NR_SHORT_BLOCK_BITS) / gain
    return phy.base


@inline
def signal_sinr(sinr: float, share: float, stronger: float, weaker: float, residual: float) -> float:
    """Inside the paper's Eq. 4: stronger users' signals interfere, and SIC removes weaker users'."""
    return share * sinr / (1 + sinr * (stronger + residual * weaker))


@inline
def uplink_sinr(phy: Struct, sinr: Floats, grant: Struct, member: int, failed: int = 0) -> float:
    """s / (1 + those not yet removed). The later members are decoded first, and leave their residual.

    `failed` has a bit for each of them that could not be removed. `sinr` is indexed as `grant.users` is.
    """
    disturbance = 1.0
    for other in range(grant.count):
        if other != member:
            left = 1.0 if other < member or failed >> other & 1 else phy.residual
            disturbance += left * grant.shares[other] * sinr[grant.users[other]]
    return float(grant.shares[member] * sinr[grant.users[member]] / disturbance)


@inline
def efficiency(phy: Struct, sinr: float) -> float:
    """The bit/s/Hz that a transmitter chooses for this SINR."""
    if phy.model == SHANNON:
        return math.log2(1 + sinr)
    if phy.model == ATTENUATED:
        bits = min(phy.attenuation * math.log2(1 + sinr * phy.inverse_gap), phy.top_efficiency)
        return float(bits) if sinr >= phy.lowest_sinr else 0.0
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
    bits = math.log2(1 + sinr / CQI_GAP) if phy.model == CQI else phy.attenuation * math.log2(1 + sinr)
    return float(min(bits, phy.modulation_bits))


@inline
def usable_sinr(phy: Struct, sinr: Floats, boost: Floats, grant: Struct, member: int) -> float:
    """That a member's rate is chosen for. `sinr` and `boost` are indexed as `grant.users` is."""
    share = grant.shares[member]
    stronger, weaker = share_between(grant, 0, member), share_between(grant, member + 1, grant.count)
    if not phy.asks_decoders:
        return signal_sinr(sinr[grant.users[member]], share, stronger, weaker, phy.residual)
    if phy.is_uplink:
        return float(boost[grant.users[member]] * uplink_sinr(phy, sinr, grant, member))
    # The members before it must decode this signal too, and the outer loop corrects the SINR of each.
    lowest = math.inf
    for decoder in range(member + 1):
        user = grant.users[decoder]
        lowest = min(lowest, boost[user] * signal_sinr(sinr[user], share, stronger, weaker, phy.residual))
    return lowest


@inline
def set_rates(phy: Struct, sinr: Floats, boost: Floats, grant: Struct) -> None:
    """Eq. 4, for each member."""
    for member in range(grant.count):
        grant.rates_bps[member] = phy.subband_hz * efficiency(
            phy, usable_sinr(phy, sinr, boost, grant, member)
        )
