"""Requests, reports, repeats and configured grants, against a slow twin, packet by packet."""

import math
import random

import numpy as np
import pytest
from support.access import TTI_S, both_ways, is_uplink, sends
from support.access_twin import Packet, Twin

import noma_des

TTIS = 600


def every(period_ttis, first_tti):
    return {math.ceil(first_tti + n * period_ttis) for n in range(TTIS)}


def random_device(draw, quiet_ttis):
    """Its group, and its packets by flow."""
    flows = []
    for priority in draw.sample(range(3), draw.choice([1, 2, 3])):
        # Some arrive just as a TTI starts.
        times = sorted(draw.randrange(4 * quiet_ttis) / 4 for _ in range(draw.choice([3, 10, 40])))
        flows.append([Packet(time, draw.choice([1, 60, 100, 512, 513, 1400]), priority) for time in times])
    group = {
        "flows": [
            sends(
                [(each.arrival * TTI_S, each.unsent) for each in own], priority=own[0].priority, name=f"f{n}"
            )
            for n, own in enumerate(flows)
        ]
    }
    if draw.random() < 0.4:
        period, offset = draw.choice([1, 5, 7.5, 40]), draw.choice([0, 3, 11])
        grant = {
            "period_s": period * TTI_S,
            "offset_s": offset * TTI_S,
            "bytes": draw.choice([30, 200, 5000]),
        }
        return group | {"configured_grant": grant}, flows, every(period, math.floor(offset % period))
    return group, flows, set()


@pytest.mark.filterwarnings("ignore:.*priority has no effect")
# In 33 a report overtakes an older one, and in 37 data comes just after a block is given up.
@pytest.mark.parametrize("seed", [*range(14), 33, 37])
def test_every_block_and_packet_is_the_twins(seed):
    """Two devices have subbands of their own. Only which blocks fail is taken from the run."""
    draw = random.Random(seed)
    pattern = draw.choice(["D", "DDDSU", "DDSU", "DDDDDDSUUU", "UD", "DSUUDDDDDU"])
    lead, k2, period = draw.choice([0, 1, 2, 5]), draw.choice([0, 1, 2, 6]), draw.choice([1, 4, 10, 13, 40])
    first_grant, subbands, subband_bytes = (
        draw.choice([48, 512]),
        draw.choice([1, 3]),
        draw.choice([125, 2000]),
    )
    errors, retransmissions = draw.choice([0, 0.1, 0.4]), draw.choice([0, 1, 4])
    link = {
        "send_processing_s": draw.choice([0, 1.5]) * TTI_S,
        "receive_processing_s": 0.003,
    }  # the downlink's
    if errors:
        link |= {"block_errors": True, "fixed_error_rate": errors, "harq_retransmissions": retransmissions}
    before, after = draw.choice([0, 0.75]), draw.choice([0, 2.5])
    uplink = {"request_period_s": period * TTI_S, "first_grant_bytes": first_grant, "grant_delay_ttis": k2}
    uplink |= {"send_processing_s": before * TTI_S, "receive_processing_s": after * TTI_S}
    devices = [random_device(draw, TTIS - 200) for _ in range(2)]
    scenario = both_ways(
        duration_s=TTIS * TTI_S, pattern=pattern, lead=lead, link=link, uplink=uplink, seed=seed
    )
    scenario |= {"users": [group for group, _, _ in devices], "log": {"grants": True}}
    scenario["channel"] = {"replay": np.tile(np.eye(2).repeat(subbands, axis=1), (TTIS, 1, 1))}
    scenario["cell"] |= {"subbands": 2 * subbands, "bandwidth_hz": 2 * subbands * 8 * subband_bytes / TTI_S}
    run = noma_des.simulate(scenario).uplink

    for user, (group, flows, occasions) in enumerate(devices):
        blocks, packets = run.blocks[run.blocks.user == user], run.packets[run.packets.user == user]
        chances = {
            next(n for n in range(tti, tti + 10) if is_uplink(n, pattern))
            for tti in every(period, user * period // 2)
        }
        configured = group.get("configured_grant", {}).get("bytes", 0)
        twin = Twin(
            *(pattern, lead, k2, chances, first_grant, subbands, subband_bytes, occasions, configured),
            *(retransmissions, set(blocks.tti[blocks.outcome != "decoded"])),
        )
        everything = sorted((packet for own in flows for packet in own), key=lambda packet: packet.arrival)
        for packet in everything:
            packet.arrival += before
        sent = twin.play(everything, TTIS)
        assert list(zip(blocks.tti, blocks.first_tti, strict=True)) == [each[:2] for each in sent]
        for n, own in enumerate(flows):
            ends = [np.nan if each.delivered is None else each.delivered + 1 + after for each in own]
            ends = [end if end <= TTIS else np.nan for end in ends]
            np.testing.assert_allclose(packets.delivered_s[packets.flow == f"f{n}"] / TTI_S, ends)
