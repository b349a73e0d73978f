"""Configured grants: subbands that a device has in every period, before the policy runs."""

from noma_des.compiled.kernel import Floats, Struct, Structs, inline, kernel
from noma_des.core.seats import ASLEEP
from noma_des.link.devices import SKIPPED_SUBBANDS
from noma_des.link.grants import Feedback, Grants, barred
from noma_des.link.rates import efficiency
from noma_des.traffic.access.state import Access, count_grant, has_come, move_past, show_estimate


@kernel
def book(access: Access, phy: Structs, tti: int, seats: Structs, feedback: Feedback, first: int) -> int:
    """One that finds no room, or a repeat of its own, moves to the next uplink TTI.

    Devices take turns at choosing first. Returns who is next.
    """
    last = first - 1
    for turn in range(len(seats) if feedback.subband_hz else 0):
        seat = (first + turn) % len(seats)
        device = access.devices[seat]
        if (
            device.configured_bits
            and has_come(device.occasion, tti)
            and not barred(seats, feedback, seat) & ~ASLEEP
        ):
            rate_bps = _reserve(
                phy[0], feedback, seats[seat].cell, seat, device.configured_bits / access.tti_s
            )
            if rate_bps > 0:
                move_past(device.occasion, tti)
                device.booked_bits = min(rate_bps * access.tti_s, device.configured_bits)
                count_grant(device, device.booked_bits)
                show_estimate(access, seat, max(access.shown.backlog_bits[seat] - device.booked_bits, 0.0))
                last = seat
    return last + 1


@inline
def _reserve(phy: Struct, feedback: Feedback, cell: int, seat: int, wanted_bps: float) -> float:
    """Its best free subbands, until they carry enough, or thinning its power over more would not help."""
    repeats, headroom, count, rate_bps = feedback.repeats[cell], feedback.headroom[seat], 0, 0.0
    while rate_bps < wanted_bps:
        best, highest = 0, 0.0
        for subband, repeat in enumerate(repeats):
            if not repeat.reserved and feedback.sinr[seat, subband] > highest:
                best, highest = subband, feedback.sinr[seat, subband]
        if not highest:
            break
        grant = repeats[best]
        grant.reserved, grant.count, grant.users[0], grant.open_share = True, 1, seat, 0.0
        more_bps = _set_rates(phy, feedback, cell, seat, min(headroom.most / (count + 1), 1.0))
        if more_bps <= rate_bps:
            grant.reserved = False
            _set_rates(phy, feedback, cell, seat, min(headroom.most / max(count, 1), 1.0))
            break
        count, rate_bps = count + 1, more_bps
    headroom.left = max(headroom.most - count, 0.0)
    return rate_bps


@inline
def _set_rates(phy: Struct, feedback: Feedback, cell: int, seat: int, share: float) -> float:
    total_bps, fixed_bits = 0.0, feedback.fixed[seat].fixed_bits_per_hz
    for subband, grant in enumerate(feedback.repeats[cell]):
        if grant.reserved and grant.users[0] == seat:
            bits = fixed_bits or efficiency(phy, share * feedback.boost[seat] * feedback.sinr[seat, subband])
            grant.shares[0], grant.rates_bps[0] = share, bits * feedback.subband_hz
            total_bps += grant.rates_bps[0]
    return total_bps


@kernel
def fill(access: Access, seats: Structs, feedback: Feedback, grants: Grants, senders: Floats) -> None:
    """Add them to what the policy has granted. An empty device that has no other grant skips its own."""
    for cell in range(len(grants.sets)):
        senders[cell, SKIPPED_SUBBANDS] = 0
        for subband, repeat in enumerate(feedback.repeats[cell]):
            seat = repeat.users[0]
            if repeat.reserved and access.devices[seat].booked_bits:
                repeat.reserved = False
                if not (access.true.has_data[seat] or grants.granted_bps[seat]):
                    grants.sets[cell, subband].count, grants.sets[cell, subband].reserved = 0, False
                    senders[cell, SKIPPED_SUBBANDS] += 1
    for seat in range(len(seats)):
        bits = access.devices[seat].booked_bits
        if bits and (access.true.has_data[seat] or grants.granted_bps[seat]):
            grants.granted_bps[seat] += bits / access.tti_s
            access.shown.backlog_bits[seat] += bits
