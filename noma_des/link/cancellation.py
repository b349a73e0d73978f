"""What a base station makes of the uplink: it decodes a subband's users one by one, and removes each."""

from noma_des.compiled.kernel import Floats, Structs, inline, kernel
from noma_des.link.grants import Grants
from noma_des.link.harq import Harq, decodes
from noma_des.link.rates import uplink_sinr
from noma_des.link.reception import (
    SIC_ATTEMPTS,
    SIC_FAILURES,
    Receivers,
    begin_listening,
    end_listening,
    gather,
    take_draws,
)


@kernel
def cancel_rateless(receivers: Receivers, seats: int, grants: Grants, sinr: Floats) -> None:
    """Each user gets what the channel carries of its grant, so only a fixed rate can fail to be removed."""
    _listen(receivers, seats, grants.sets, sinr)
    for seat in range(seats):
        receivers.delivered_bps[seat] = max(min(grants.granted_bps[seat], receivers.heard_bps[seat]), 0.0)


@kernel
def cancel_blocks(
    harq: Harq, receivers: Receivers, tti: int, draw: int, seats: int, grants: Grants, sinr: Floats
) -> None:
    """A block that fails is not removed from any of its subbands.

    All are first taken to decode, and those behind a failure are then heard again. As a cell's users keep one
    order on all its subbands, that ends as decoding them in that order would.
    """
    take_draws(receivers, seats, harq.draws, draw)
    for seat in range(seats):
        receivers.has_failed[seat] = False
    has_news = True
    while has_news:
        has_news = False
        if not _listen(receivers, seats, grants.sets, sinr):  # nobody shares a subband
            break
        for seat in range(seats):
            block = harq.blocks[tti % len(harq.rows), seat]
            heard_bps, sent_bps = receivers.heard_bps[seat], receivers.sent_bps[seat]
            if harq.bookings.is_booked[seat]:
                heard_bps, sent_bps = heard_bps + block.heard_bps, block.sent_bps
            if sent_bps > 0 and not decodes(harq, heard_bps, sent_bps, receivers.draws[seat]):
                has_news |= not receivers.has_failed[seat]
                receivers.has_failed[seat] = True


@inline
def _listen(receivers: Receivers, seats: int, sets: Structs, sinr: Floats) -> bool:
    """As `receive` does in the downlink. Returns whether any users share a subband."""
    phy, is_shared = receivers.phy[0], False
    begin_listening(receivers, seats)
    for cell in range(len(sets)):
        for subband, grant in enumerate(sets[cell]):
            failed = 0
            for member in range(grant.count - 1, -1, -1):
                seat, has_failed = grant.users[member], receivers.has_failed[grant.users[member]]
                heard = uplink_sinr(phy, sinr[:, subband], grant, member, failed)
                receivers.sent_bps[seat] += grant.rates_bps[member]
                is_fixed = phy.has_fixed_rates and receivers.fixed[seat].fixed_bits_per_hz > 0
                if is_fixed and not phy.has_block_errors:
                    has_failed = failed > 0 or heard < receivers.fixed[seat].needed_sinr
                    receivers.heard_bps[seat] += grant.rates_bps[member] * (not has_failed)
                elif not (is_fixed and failed):  # which is an outage, as the literature counts it
                    gather(receivers, grant, member, heard)
                if member < grant.count - 1:
                    receivers.counts[cell, SIC_ATTEMPTS] += 1
                    receivers.counts[cell, SIC_FAILURES] += failed > 0
                    is_shared = True
                failed |= has_failed << member
    end_listening(receivers, seats)
    return is_shared
