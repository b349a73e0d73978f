"""Sionna's leanest loops with many antennas, on one thread. Prints TTIs a second, and takes about a minute.

`antennas.py` runs this in an environment of its own. It has the size of `3gpp-dense-urban`: 57 cells of 10
users, 32 x 4 antennas and 13 subbands. Each subband of a cell sends four streams to one user, and only that
user's SINRs are worked out. The channel is frozen, and nothing that follows from it alone is timed. There are
no multi-user beams, reports, codebooks, link or log, and users belong to the sector that they stand in.

The first figure is with the beams of all 57 cells, as Sionna's blocks have it. The second borrows our
shortcut, in which only the four strongest interferers have beams and the others count at their mean.
"""

import time
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import StreamManagement, rzf_precoding_matrix
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import PFSchedulerSUMIMO, gen_hexgrid_topology

CELLS, USERS, SUBBANDS, PORTS, STREAMS, INTERFERERS = 57, 10, 13, 32, 4, 4
CARRIER_HZ, SUBBAND_HZ, TTIS, ROUNDS = 4e9, 720e3, 20, 5
POWER_OVER_NOISE = 10 ** ((41 + 174 - 7) / 10) / (SUBBANDS * SUBBAND_HZ)
# Drawing all users would take three minutes. Copies of two in each cell give the loop the same work.
DRAWN_A_CELL, USERS_A_DRAW = 2, 3
CELL, SUBBAND, USER = torch.arange(CELLS), torch.arange(SUBBANDS)[:, None], torch.arange(CELLS * USERS)
GRID = ResourceGrid(1, 1, SUBBAND_HZ, num_tx=CELLS, num_streams_per_tx=STREAMS)  # of one subband
# From the user that each cell schedules, (subband, cell), to the SINRs of its streams.
Receiver = Callable[[torch.Tensor], torch.Tensor]


def frozen_channel() -> torch.Tensor:
    """In units of the noise: (subband, sending cell, user, antenna, port). A cell's users are adjacent."""
    mast = PanelArray(2, 8, "dual", "cross", "38.901", CARRIER_HZ, element_vertical_spacing=3.2)
    handset = PanelArray(1, 2, "dual", "VH", "omni", CARRIER_HZ)
    uma = UMa(CARRIER_HZ, "low", handset, mast, "downlink", spec_version="16.1")
    places, masts, bearings, boresights, velocities, indoors, _, mirrors = gen_hexgrid_topology(
        1, 2, DRAWN_A_CELL, "uma", min_bs_ut_dist=10.0, isd=200.0, indoor_probability=0.8
    )
    centres_hz, responses = (torch.arange(SUBBANDS) - SUBBANDS // 2) * SUBBAND_HZ, []
    for few in torch.arange(CELLS * DRAWN_A_CELL).split(USERS_A_DRAW):
        topology = places[:, few], masts, bearings[:, few], boresights, velocities[:, few], indoors[:, few]
        uma.set_topology(*topology, los="random", bs_virtual_loc=mirrors[:, :, few])
        responses.append(cir_to_ofdm_channel(centres_hz, *uma(1, 1e3))[0, ..., 0, :].permute(4, 2, 0, 1, 3))
    drawn = torch.cat(responses, dim=2) * POWER_OVER_NOISE**0.5
    return drawn.repeat_interleave(USERS // DRAWN_A_CELL, dim=2).contiguous()


def mean_snrs(channel: torch.Tensor) -> torch.Tensor:
    """For one antenna: (subband, sending cell, user)."""
    return torch.view_as_real(channel).flatten(3).norm(dim=3).square() / (STREAMS * PORTS)


def with_all_beams(channel: torch.Tensor) -> Receiver:
    """A subband at a time, which is faster than all in a batch or in one resource grid."""
    blocks = GRID, StreamManagement(np.eye(CELLS, dtype=int), STREAMS)
    precode, equalise = RZFPrecodedChannel(*blocks), LMMSEPostEqualizationSINR(*blocks)
    power, noise = torch.full((1, CELLS, STREAMS), 1 / STREAMS), torch.ones(1)
    chosen = torch.empty(CELLS, CELLS, STREAMS, PORTS, dtype=channel.dtype)

    def on_subband(links: torch.Tensor, users: torch.Tensor) -> torch.Tensor:
        torch.index_select(links, 1, users, out=chosen)  # in the order that spares Sionna's product a copy
        return equalise(precode(chosen.permute(1, 2, 0, 3)[None, ..., None, None], power, alpha=1.0), noise)

    return lambda users: torch.cat([*map(on_subband, channel, users)]).reshape(SUBBANDS, CELLS, STREAMS)


def with_strongest_beams(channel: torch.Tensor) -> Receiver:
    """Each scheduled user is one example of the batch, with its own few senders."""
    snrs = mean_snrs(channel).mean(dim=0).T
    snrs[USER, USER // USERS] = torch.inf
    snrs, senders = snrs.sort(descending=True)
    senders, noise = senders[:, : 1 + INTERFERERS], 1 + snrs[:, 1 + INTERFERERS :].sum(dim=1)
    links = channel[:, senders, USER[:, None]].contiguous()
    # StreamManagement refuses a sender without a receiver, so this lists the streams in its place.
    wanted, unwanted = np.split(np.arange(STREAMS * (1 + INTERFERERS)), [STREAMS])
    streams = SimpleNamespace(
        num_rx=1, num_streams_per_rx=STREAMS, detection_desired_ind=wanted, detection_undesired_ind=unwanted
    )
    equalise = LMMSEPostEqualizationSINR(GRID, streams)

    def receive(users: torch.Tensor) -> torch.Tensor:
        chosen = links[SUBBAND, users]
        precoders = rzf_precoding_matrix(chosen[:, :, 0], alpha=1.0) / STREAMS**0.5
        heard = (chosen @ precoders[SUBBAND[..., None], senders[users]]).flatten(0, 1).transpose(1, 2)
        return equalise(heard[:, None, ..., None, None], noise[users].flatten()).reshape(SUBBANDS, CELLS, -1)

    return receive


def ttis_per_s(receive: Receiver, achievable: torch.Tensor) -> float:
    scheduler = PFSchedulerSUMIMO(USERS, SUBBANDS, 1, batch_size=CELLS, beta=0.99)
    rates, start = torch.zeros(CELLS, USERS), time.perf_counter()
    for _ in range(TTIS):
        is_scheduled = scheduler(rates, achievable)[:, 0, :, :, 0]
        sinr = receive(is_scheduled.byte().argmax(dim=2).T.contiguous() + USERS * CELL)
        rates = (torch.log2(1 + sinr).sum(dim=2).T[..., None] * is_scheduled).sum(dim=1)
    elapsed_s = time.perf_counter() - start
    assert 2 < rates.sum() / (CELLS * SUBBANDS) < 20, "a cell carries some bit/s/Hz"
    return TTIS / elapsed_s


def achievable_rates(channel: torch.Tensor) -> torch.Tensor:
    """What the scheduler goes by, from the mean interference: (cell, 1, subband, user)."""
    snrs = mean_snrs(channel)
    own = snrs[:, USER // USERS, USER]
    rates = STREAMS * torch.log2(1 + own * PORTS / STREAMS / (1 + snrs.sum(dim=1) - own))
    return rates.reshape(1, SUBBANDS, CELLS, USERS).permute(2, 0, 1, 3).contiguous()


if __name__ == "__main__":
    torch.set_num_threads(1)
    config.seed = 1
    with torch.inference_mode():
        frozen = frozen_channel()
        expected = achievable_rates(frozen)
        for receiver in with_all_beams(frozen), with_strongest_beams(frozen):
            print(max(ttis_per_s(receiver, expected) for _ in range(ROUNDS)))
