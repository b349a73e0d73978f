"""Sionna's PF scheduler with its outer loop and PHY abstraction, on one thread. Prints TTIs a second.

One TTI covers a batch of 57 cells, each with 10 users and 50 subbands. The loop is as lean as `sionna_pf.py`,
and has no NOMA, no interference between its cells, no late reports and no retransmissions.
"""

import time

import torch
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction

CELLS, USERS, SUBBANDS, BANDWIDTH_HZ, TTIS = 57, 10, 50, 9e6, 100
SYMBOLS = 12 * 12  # that carry data, in one subband and TTI
DOWNLINK = 1  # Sionna's MCS category
CENTRES_HZ = ((torch.arange(SUBBANDS) + 0.5) / SUBBANDS - 0.5) * BANDWIDTH_HZ


def ttis_per_s(channel: TDL, phy: PHYAbstraction, eesm: EESM) -> float:
    scheduler = PFSchedulerSUMIMO(USERS, SUBBANDS, 1, batch_size=CELLS, beta=0.99)
    outer_loop = OuterLoopLinkAdaptation(phy, USERS, batch_size=CELLS)
    start = time.perf_counter()
    mean_sinr = 10 ** (torch.rand(CELLS, 1, USERS) * 2.5)
    bits, effective_sinr = torch.zeros(CELLS, USERS), torch.ones(CELLS, USERS)
    acknowledged = torch.full((CELLS, USERS), -1)
    taps, delays_s = channel(CELLS * USERS, TTIS, 1e3)
    steering = torch.exp(-2j * torch.pi * torch.outer(CENTRES_HZ, delays_s[0].flatten()))
    for now in taps.reshape(CELLS, USERS, steering.shape[1], TTIS).permute(3, 0, 2, 1).contiguous():
        response = steering @ now
        sinr = (mean_sinr * (response.real.square() + response.imag.square()))[:, None]
        is_scheduled = scheduler(bits, torch.log2(1 + sinr))
        symbols = SYMBOLS * is_scheduled.sum(dim=(1, 2, 4), dtype=torch.int32)
        scheme = outer_loop(symbols, acknowledged, effective_sinr, mcs_category=DOWNLINK)
        effective_sinr = eesm(sinr[..., None] * is_scheduled, scheme)
        decoded_bits, acknowledged, *_ = phy(
            scheme, sinr_eff=effective_sinr, num_allocated_re=symbols, mcs_category=DOWNLINK
        )
        bits = decoded_bits / SYMBOLS
    elapsed_s = time.perf_counter() - start
    assert 0.8 < (acknowledged == 1).sum() / (acknowledged >= 0).sum() < 0.97, "the outer loop aims at 90%"
    return TTIS / elapsed_s


if __name__ == "__main__":
    torch.set_num_threads(1)
    with torch.inference_mode():
        parts = TDL("C300", carrier_frequency=2e9, min_speed=3 / 3.6), PHYAbstraction(), EESM()
        print(max(ttis_per_s(*parts) for _ in range(8)))
