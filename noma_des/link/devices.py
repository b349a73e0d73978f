"""The devices' transmitters: how many subbands each has the power for, and what it radiates."""

from typing import NamedTuple

import numpy as np

from noma_des.compiled.kernel import Floats, Singles, Struct, Structs, inline, kernel
from noma_des.compiled.lanes import aligned, padded
from noma_des.compiled.unboxing import lasting
from noma_des.eventlog import SENDERS
from noma_des.link.grants import ONE_MORE, Grants, count_headroom, is_sent
from noma_des.radio.uplink import UplinkChannel
from noma_des.scenario import Scenario

DEVICES, AT_FULL_POWER, SKIPPED_SUBBANDS = range(len(SENDERS))


@lasting
class Devices(NamedTuple):
    """By seat, but for `senders`."""

    max_w: float
    subband_w: Floats  # what power control gives it on one subband
    headroom: Structs
    power: Singles  # (seat, padded subbands): what it sends in this TTI, in units of that
    power_w: Floats  # the same in all
    senders: Floats  # (cell, SENDERS)


def new_devices(scenario: Scenario, channel: UplinkChannel, headroom: Structs) -> Devices:
    power, senders = (
        aligned(scenario.seats, padded(scenario.cell.subbands)),
        np.zeros((scenario.cells, len(SENDERS))),
    )
    return Devices(
        channel.control.max_w, channel.control.subband_w, headroom, power, np.zeros(scenario.seats), senders
    )


@kernel
def renew_headroom(devices: Devices, seats: int) -> None:
    for seat in range(seats):
        devices.headroom[seat].most = devices.headroom[seat].left = devices.max_w / devices.subband_w[seat]


@kernel
def radiate(devices: Devices, seats: Structs, grants: Grants) -> None:
    """A device whose grants would take more than its maximum, as a repeat's may, thins its power evenly."""
    count_headroom(devices.headroom, len(seats), grants.sets)
    for seat in range(len(seats)):
        devices.power[seat, :], devices.power_w[seat] = 0.0, 0.0
    for cell in range(len(grants.sets)):
        grants.usage[cell, 0] = grants.usage[cell, 1] = 0.0
        devices.senders[cell, DEVICES] = devices.senders[cell, AT_FULL_POWER] = 0.0
        for subband, grant in enumerate(grants.sets[cell]):
            _keep_senders(grant)
            for member in range(grant.count):
                seat, own = grant.users[member], devices.headroom[grant.users[member]]
                grant.shares[member] *= own.most / (own.most - min(own.left, 0.0))
                devices.power[seat, subband] = grant.shares[member]
                devices.power_w[seat] += grant.shares[member] * devices.subband_w[seat]
            grants.usage[cell, 0] += grant.count > 0
    for seat in range(len(seats)):
        if devices.power_w[seat]:
            cell, devices.power_w[seat] = seats[seat].cell, min(devices.power_w[seat], devices.max_w)
            grants.usage[cell, 1] += devices.power_w[seat]
            devices.senders[cell, DEVICES] += 1
            devices.senders[cell, AT_FULL_POWER] += devices.headroom[seat].left < ONE_MORE


@inline
def _keep_senders(grant: Struct) -> None:
    """Round robin or a class may have given a turn to a user who has no rate there."""
    count, grant.count = grant.count, 0
    for member in range(count):
        if is_sent(grant, member):
            grant.users[grant.count], grant.shares[grant.count] = grant.users[member], grant.shares[member]
            grant.rates_bps[grant.count] = grant.rates_bps[member]
            grant.count += 1
