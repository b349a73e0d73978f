"""Sionna's PF scheduler on its TDL channel: 15 users, 128 subbands, one thread. Prints TTIs a second.

`speed.py` runs this in an environment of its own. The loop is lean: no log, no motion, no gradients, and a
whole drop's taps at once. It takes the best of several batch sizes, and of two ways to turn taps into
subbands: Sionna's own function, and one matrix product.
"""

import time
from collections.abc import Callable, Iterable

import torch
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import PFSchedulerSUMIMO

USERS, SUBBANDS, BANDWIDTH_HZ, TTIS = 15, 128, 10e6, 100
BATCH_SIZES = (1, 2, 4, 8, 16, 32, 64)
CENTRES_HZ = ((torch.arange(SUBBANDS) + 0.5) / SUBBANDS - 0.5) * BANDWIDTH_HZ
Responses = Iterable[torch.Tensor]  # for each TTI: (drop, subband, user)


def by_sionna(taps: torch.Tensor, delays_s: torch.Tensor) -> Responses:
    response = cir_to_ofdm_channel(CENTRES_HZ, taps, delays_s)
    return response.reshape(-1, USERS, TTIS, SUBBANDS).permute(2, 0, 3, 1).unbind()


def by_product(taps: torch.Tensor, delays_s: torch.Tensor) -> Responses:
    steering = torch.exp(-2j * torch.pi * torch.outer(CENTRES_HZ, delays_s[0].flatten()))
    for now in taps.reshape(-1, USERS, steering.shape[1], TTIS).permute(3, 0, 2, 1).contiguous():
        yield steering @ now


def ttis_per_s(channel: TDL, responses: Callable[..., Responses], drops: int) -> float:
    start = time.perf_counter()
    scheduler = PFSchedulerSUMIMO(USERS, SUBBANDS, 1, batch_size=drops, beta=0.99)
    distance_km = (0.035**2 + torch.rand(drops, 1, USERS) * (0.5**2 - 0.035**2)).sqrt()
    mean_snr = 10 ** ((150 - 128.1 - 37.6 * distance_km.log10()) / 10)
    rates = torch.zeros(drops, USERS)
    for response in responses(*channel(drops * USERS, TTIS, 1e3)):
        achievable = torch.log2(1 + mean_snr * (response.real.square() + response.imag.square()))
        is_scheduled = scheduler(rates, achievable[:, None])
        rates = (achievable * is_scheduled[:, 0, :, :, 0]).sum(dim=1)
    return drops * TTIS / (time.perf_counter() - start)


if __name__ == "__main__":
    torch.set_num_threads(1)
    with torch.inference_mode():
        tdl = TDL("C300", carrier_frequency=2e9, min_speed=50 / 3.6)
        print(
            max(ttis_per_s(tdl, way, drops) for drops in BATCH_SIZES * 4 for way in (by_sionna, by_product))
        )
