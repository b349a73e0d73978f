"""NR's link adaptation: one modulation and coding scheme for all the subbands of a user's block."""

import math
from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.compiled.unboxing import lasting
from noma_des.core.seats import REPEATING
from noma_des.link.grants import ONE_MORE, Feedback, Grants, count_headroom
from noma_des.link.nr import MEAN, QAM_BITS, VARIANCE, Schemes, locate, read
from noma_des.link.rates import efficiency, usable_sinr

NO_MCS = -1
# How one user's block of this TTI is coded.
CODE = np.dtype(
    [
        ("deviations", "f8"),  # how many it keeps in hand, to fail at its user's target rate
        ("may_grow", "?"),  # onto spare subbands, if the scheduler meant it to carry all that waits
        ("subbands", "i8"),
        ("sums", "f8", (len(QAM_BITS), 2)),  # of C and V over them, by the report, for each modulation
        ("symbols", "f8"),
        ("modulation", "i8"),
        ("mcs", "i8"),  # its scheme's index in the standard's table, or NO_MCS
        ("has_room", "?"),  # it is the safest that carries all that waits, so a higher one would be no use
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
    coding: Coding, phys: Structs, seats: Structs, backlog_bits: Floats, feedback: Feedback, grants: Grants
) -> None:
    """Replace the scheduler's estimates in `grants` by the rates of each block's scheme."""
    phy, codes = phys[0], coding.codes
    if phy.is_uplink:
        count_headroom(feedback.headroom, len(seats), grants.sets)
    for cell in range(len(grants.sets)):
        for subband, grant in enumerate(grants.sets[cell]):
            for member in range(grant.count):
                if grant.rates_bps[member] > 0:
                    _add_signal(coding, phy, feedback, cell, subband, grant, member)
    for seat in range(len(seats)):
        code, fixed = codes[seat], feedback.fixed[seat]
        if not code.subbands:
            continue
        is_new, backlog_bps = not feedback.stalled[seat] & REPEATING, backlog_bits[seat] / phy.tti_s
        may_grow = code.may_grow and grants.granted_bps[seat] >= backlog_bps
        enough_bps = backlog_bps if is_new and coding.takes_safest else math.inf
        while True:
            _choose(coding.schemes, phy, fixed, code, enough_bps)
            is_short = may_grow and code.rate_bps * code.subbands < backlog_bps
            if not (is_short and _add_spare(coding, phy, feedback, grants, seats[seat].cell, seat)):
                break
        if is_new:
            grants.granted_bps[seat] = min(code.rate_bps * code.subbands, backlog_bps)
        code.subbands = 0
    for cell in range(len(grants.sets)):
        for grant in grants.sets[cell]:
            for member in range(grant.count):
                if grant.rates_bps[member] > 0:
                    grant.rates_bps[member] = codes[grant.users[member]].rate_bps


@inline
def _add_spare(coding: Coding, phy: Struct, feedback: Feedback, grants: Grants, cell: int, seat: int) -> bool:
    """Give a user the best of the subbands that are left over, if it has a rate there."""
    if feedback.headroom[seat].left < ONE_MORE:
        return False
    best, highest = 0, 0.0
    for subband, grant in enumerate(grants.sets[cell]):
        if grant.is_spare and feedback.sinr[seat, subband] > highest:
            best, highest = subband, feedback.sinr[seat, subband]
    rate_bps, grant = (
        phy.subband_hz * efficiency(phy, feedback.boost[seat] * highest),
        grants.sets[cell, best],
    )
    if rate_bps > 0:
        grant.count, grant.users[0], grant.shares[0], grant.rates_bps[0] = 1, seat, 1.0, rate_bps
        grant.is_spare, grants.power[cell, best] = False, 1.0
        feedback.headroom[seat].left -= 1
        for kind in range(grants.usage.shape[1]):
            grants.usage[cell, kind] += 1
        _add_signal(coding, phy, feedback, cell, best, grant, 0)
    return bool(rate_bps > 0)


@inline
def _add_signal(
    coding: Coding, phy: Struct, feedback: Feedback, cell: int, subband: int, grant: Struct, member: int
) -> None:
    sinr = usable_sinr(phy, feedback.sinr[:, subband], feedback.boost, grant, member)
    if feedback.fixed[grant.users[member]].fixed_bits_per_hz:
        sinr = math.inf  # no report has a say, so each subband carries the same
    sinr = coding.planned_sinr[cell, subband, member] = sinr * phy.coding_gain
    code, curves, point = coding.codes[grant.users[member]], coding.schemes.curves, locate(sinr)
    so_far = 1.0 if code.subbands else 0.0
    code.subbands += 1
    for modulation in range(len(QAM_BITS)):
        for moment in (MEAN, VARIANCE):
            code.sums[modulation, moment] = so_far * code.sums[modulation, moment] + read(
                curves, point, modulation, moment
            )


@inline
def _choose(schemes: Schemes, phy: Struct, fixed: Struct, code: Struct, enough_bps: float) -> None:
    """The highest scheme with Q((C - Qm R) / sqrt(V / n)) at most the target, or else the lowest.

    A lower one takes its place if that still carries `enough_bps`.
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
    while scheme and schemes.efficiency[scheme - 1] * phy.subband_hz * code.subbands >= enough_bps:
        scheme -= 1
    bits, code.modulation, code.mcs = (
        schemes.efficiency[scheme],
        schemes.modulation[scheme],
        schemes.mcs[scheme],
    )
    if fixed.fixed_bits_per_hz:
        bits, code.modulation, code.mcs = fixed.fixed_bits_per_hz, fixed.modulation, NO_MCS
    mean = code.sums[code.modulation, MEAN]
    code.rate_bps, code.load = bits * phy.subband_hz, bits * code.subbands / mean
    code.has_room = code.rate_bps * code.subbands >= enough_bps
