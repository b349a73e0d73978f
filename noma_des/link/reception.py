"""What receivers make of a TTI's grants on the true channel."""

from typing import NamedTuple

from noma_des.compiled.kernel import Floats, Integers, Struct, Structs, inline, kernel
from noma_des.eventlog import LINK_COUNTS
from noma_des.link.grants import Grants, share_between
from noma_des.link.rates import information, layer_sinr

ROUNDING = 1 + 1e-9  # a rate chosen for exactly this SINR must decode
SIC_ATTEMPTS, SIC_FAILURES = map(LINK_COUNTS.index, ("sic_attempts", "sic_failures"))
# A real decoder's threshold is not sharp. It is spread normally in dB, and placed so that a block sent for
# exactly the true SINR fails one time in ten, which is how a CQI is defined.
SPREAD_DB = 0.5
MARGIN_DB = 1.2815515655 * SPREAD_DB


def decoder_gain(draws: Floats) -> Floats:
    return 10 ** ((MARGIN_DB + SPREAD_DB * draws) / 10)


class Receivers(NamedTuple):
    """By seat, but for `phy` and `counts`."""

    phy: Structs
    decoder_gain: Floats  # scales its SINR in this TTI, which stands for the spread of a real decoder
    sent_bps: Floats  # over all its subbands, padding included
    heard_bps: Floats  # the information that it gathered
    delivered_bps: Floats
    counts: Integers  # (cell, LINK_COUNTS)


@kernel
def receive_rateless(receivers: Receivers, seats: int, grants: Grants, sinr: Floats) -> None:
    """Without block errors a user gets its grant, or what the channel carries if that is less."""
    receive(receivers, seats, grants.sets, sinr)
    for seat in range(seats):
        receivers.delivered_bps[seat] = min(grants.granted_bps[seat], receivers.heard_bps[seat])


@inline
def receive(receivers: Receivers, seats: int, sets: Structs, sinr: Floats) -> None:
    """Fill in `sent_bps`, `heard_bps` and the counts of SIC, and clear the other counts."""
    phy, counts = receivers.phy[0], receivers.counts
    for seat in range(seats):
        receivers.sent_bps[seat] = receivers.heard_bps[seat] = 0.0
    for cell in range(len(sets)):
        for count in range(counts.shape[1]):
            counts[cell, count] = 0
        for subband, grant in enumerate(sets[cell]):
            for member in range(grant.count):
                seat = grant.users[member]
                own_sinr, gain = sinr[seat, subband], receivers.decoder_gain[seat]
                # SIC peels layers off from the weakest user's on, and stops at the first that fails.
                layer = grant.count - 1
                counts[cell, SIC_ATTEMPTS] += layer > member
                while layer > member:
                    if (
                        _heard_bps(phy, grant, layer, layer, own_sinr, gain) * ROUNDING
                        < grant.rates_bps[layer]
                    ):
                        counts[cell, SIC_FAILURES] += 1
                        break
                    layer -= 1
                receivers.sent_bps[seat] += grant.rates_bps[member]
                receivers.heard_bps[seat] += _heard_bps(phy, grant, member, layer, own_sinr, gain)


@inline
def _heard_bps(phy: Struct, grant: Struct, layer: int, last_left: int, sinr: float, gain: float) -> float:
    """Of one layer, when SIC has removed those after `last_left`."""
    left = share_between(grant, 0, layer) + share_between(grant, layer + 1, last_left + 1)
    removed = share_between(grant, last_left + 1, grant.count)
    own_sinr = layer_sinr(sinr, grant.shares[layer], left, removed, phy.residual)
    return float(phy.subband_hz * information(phy, gain * own_sinr))
