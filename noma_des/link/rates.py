"""From SINR and power shares to rates."""

import math

import numpy as np

from noma_des.compiled.kernel import Record, inline
from noma_des.scenario import Scenario

MAX_SET = 4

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

LINK = np.dtype(
    [
        ("subband_hz", "f8"),
        ("residual", "f8"),
        ("model", "i8"),
        ("modulation_bits", "f8"),
        ("lowest_sinr", "f8"),  # that gives any rate
        ("cqi_sinr", "f8", 15),
        ("cqi_efficiency", "f8", 15),
    ],
    align=True,
)

# Who has one subband, strongest first.
GRANT = np.dtype(
    [
        ("count", "i8"),
        ("users", "u4", MAX_SET),
        ("shares", "f8", MAX_SET),
        ("rates_bps", "f8", MAX_SET),
        ("score", "f8"),
        ("reserved", "?"),  # for a retransmission
    ],
    align=True,
)


def link_of(scenario: Scenario) -> Record:
    link = np.zeros(1, LINK)[0]
    link["subband_hz"], link["residual"] = scenario.cell.subband_hz, scenario.link.sic_residual
    if scenario.link.rate_model == "attenuated-shannon":
        link["model"], link["modulation_bits"], link["lowest_sinr"] = ATTENUATED, 6, ATTENUATED_MIN_SINR
    elif scenario.link.rate_model in CQI_TABLES:
        link["model"] = CQI
        link["cqi_efficiency"], link["modulation_bits"] = CQI_TABLES[scenario.link.rate_model]
        link["cqi_sinr"] = CQI_GAP * (2 ** link["cqi_efficiency"] - 1)
        link["lowest_sinr"] = link["cqi_sinr"][0]
    return link


@inline
def layer_sinr(sinr: float, share: float, stronger: float, weaker: float, residual: float) -> float:
    """Inside the paper's Eq. 4: stronger users' signals interfere, and SIC removes weaker users'."""
    return share * sinr / (1 + sinr * (stronger + residual * weaker))


@inline
def efficiency(link: Record, sinr: float) -> float:
    """The bit/s/Hz that a transmitter chooses for this SINR."""
    if link.model == SHANNON:
        return math.log2(1 + sinr)
    if link.model == ATTENUATED:
        bits = min(ATTENUATION * math.log2(1 + sinr), ATTENUATED_MAX_EFFICIENCY)
        return bits if sinr >= ATTENUATED_MIN_SINR else 0.0
    best = 0.0
    for cqi in range(len(link.cqi_sinr)):
        if sinr >= link.cqi_sinr[cqi]:
            best = link.cqi_efficiency[cqi]
    return best


@inline
def information(link: Record, sinr: float) -> float:
    """The bit/s/Hz that a receiver gathers at this SINR: the smooth curve that `efficiency` stays under."""
    if link.model == SHANNON:
        return math.log2(1 + sinr)
    bits = math.log2(1 + sinr / CQI_GAP) if link.model == CQI else ATTENUATION * math.log2(1 + sinr)
    return float(min(bits, link.modulation_bits))


@inline
def share_between(grant: Record, first: int, end: int) -> float:
    total = 0.0
    for member in range(first, end):
        total += grant.shares[member]
    return total
