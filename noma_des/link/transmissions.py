"""A TTI's grants, summed up for each user as one transmission, for the log."""

import math

import numpy as np

from noma_des.compiled.kernel import Floats, Structs, kernel
from noma_des.eventlog.recording import Columns
from noma_des.link.grants import Grants, is_sent
from noma_des.link.rates import uplink_sinr
from noma_des.link.reception import Receivers, heard_sinr

SUBBANDS, SINR_DB, RATE_BPS = range(3)


def transmissions(receivers: Receivers, seats: int, grants: Grants, sinr: Floats) -> Columns:
    """By `seat`. A block's SINR is the mean in dB over its subbands, if every cancellation succeeds."""
    sums, phy = np.zeros((3, seats)), receivers.phy[0]
    _sum_up(receivers.phy, grants, sinr, sums)
    subbands, sinr_db, rate_bps = sums[:, (seat := sums[SUBBANDS].nonzero()[0])]
    return {
        "seat": seat,
        "mcs": receivers.coding.codes["mcs"][seat],
        "subbands": subbands.astype(np.int64),
        "size_bits": rate_bps * phy["tti_s"],
        "sinr_db": sinr_db / subbands,
    }


@kernel
def _sum_up(phy: Structs, grants: Grants, sinr: Floats, sums: Floats) -> None:
    for cell in range(len(grants.sets)):
        for subband, grant in enumerate(grants.sets[cell]):
            for member in range(grant.count):
                if is_sent(grant, member):
                    seat = grant.users[member]
                    if phy[0].is_uplink:
                        own_sinr = uplink_sinr(phy[0], sinr[:, subband], grant, member)
                    else:
                        own_sinr = heard_sinr(phy[0], grant, member, member, sinr[seat, subband])
                    sums[SUBBANDS, seat] += 1
                    sums[SINR_DB, seat] += 10 * math.log10(own_sinr)
                    sums[RATE_BPS, seat] += grant.rates_bps[member]
