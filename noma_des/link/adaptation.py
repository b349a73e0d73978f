"""NR's link adaptation: one modulation and coding scheme for all the subbands of a user's block."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import REPEATING
from noma_des.link.grants import Feedback, Grants
from noma_des.link.nr import MEAN, QAM_BITS, VARIANCE, Schemes, locate, read
from noma_des.link.rates import usable_sinr

NO_MCS = -1
# How one user's block of this TTI is coded.
CODE = np.dtype(
    [
        ("deviations", "f8"),  # how many it keeps in hand, to fail at its user's target rate
        ("subbands", "i8"),
        ("sums", "f8", (len(QAM_BITS), 2)),  # of C and V over them, by the report, for each modulation
        ("symbols", "f8"),
        ("modulation", "i8"),
        ("mcs", "i8"),  # its scheme's index in the standard's table, or NO_MCS
        ("is_lowered", "?"),  # below what the reports allow, since its data fits anyway
        ("rate_bps", "f8"),  # on each subband
        ("load", "f8"),  # its bits over the information that the report promises
    ],
    align=True,
)


@lasting
class Coding(NamedTuple):
    """NR's schemes, and how this TTI's blocks were coded with them."""

    schemes: Schemes
    takes_safest: bool  # of the schemes that carry all that waits
    codes: Structs  # by seat
    planned_sinr: Floats  # (cell, subband, member): what each signal was coded for, less the coding gap


@kernel
def choose_schemes(
    coding: Coding, phys: Structs, seats: int, backlog_bits: Floats, feedback: Feedback, grants: Grants
) -> None:
    """Replace the scheduler's estimates in `grants` by the rates of each block's scheme."""
    phy, codes, curves = phys[0], coding.codes, coding.schemes.curves
    for cell in range(len(grants.sets)):
        for subband, grant in enumerate(grants.sets[cell]):
            for member in range(grant.count):
                if grant.rates_bps[member] > 0:
                    sinr = usable_sinr(phy, feedback.sinr[:, subband], feedback.boost, grant, member)
                    if feedback.fixed[grant.users[member]].fixed_bits_per_hz:
                        sinr = math.inf  # no report has a say, so each subband carries the same
                    sinr = coding.planned_sinr[cell, subband, member] = sinr * phy.coding_gain
                    _add_subband(codes[grant.users[member]], curves, locate(sinr))
    for seat in range(seats):
        code = codes[seat]
        if code.subbands:
            is_new = not feedback.stalled[seat] & REPEATING
            enough_bits = backlog_bits[seat] if is_new and coding.takes_safest else math.inf
            _choose(coding.schemes, phy, feedback.fixed[seat], code, enough_bits)
            if is_new:
                grants.granted_bps[seat] = min(code.rate_bps * code.subbands, backlog_bits[seat] / phy.tti_s)
            code.subbands = 0
    for cell in range(len(grants.sets)):
        for grant in grants.sets[cell]:
            for member in range(grant.count):
                if grant.rates_bps[member] > 0:
                    grant.rates_bps[member] = codes[grant.users[member]].rate_bps


@inline
def _add_subband(code: Struct, curves: Floats, point: tuple[int, float]) -> None:
    so_far = 1.0 if code.subbands else 0.0
    code.subbands += 1
    for modulation in range(len(QAM_BITS)):
        for moment in (MEAN, VARIANCE):
            code.sums[modulation, moment] = so_far * code.sums[modulation, moment] + read(
                curves, point, modulation, moment
            )


@inline
def _choose(schemes: Schemes, phy: Struct, fixed: Struct, code: Struct, enough_bits: float) -> None:
    """The highest scheme with Q((C - Qm R) / sqrt(V / n)) at most the target, or else the lowest.

    A lower one takes its place if that still carries `enough_bits`.
    """
    code.symbols = code.subbands * phy.subband_hz * phy.tti_s
    for scheme in range(len(schemes.efficiency) - 1, -1, -1):
        mean, variance = (
            code.sums[schemes.modulation[scheme], MEAN],
            code.sums[schemes.modulation[scheme], VARIANCE],
        )
        spare = mean - schemes.efficiency[scheme] * code.subbands
        if spare > 0 and spare >= code.deviations * math.sqrt(variance * code.subbands / code.symbols):
            break
    code.is_lowered = False
    while scheme and schemes.efficiency[scheme - 1] * code.symbols >= enough_bits:
        scheme, code.is_lowered = scheme - 1, True
    efficiency, code.mcs = schemes.efficiency[scheme], schemes.mcs[scheme]
    code.modulation = schemes.modulation[scheme]
    if fixed.fixed_bits_per_hz:
        efficiency, code.modulation, code.mcs = fixed.fixed_bits_per_hz, fixed.modulation, NO_MCS
    mean = code.sums[code.modulation, MEAN]
    code.rate_bps, code.load = efficiency * phy.subband_hz, efficiency * code.subbands / mean
