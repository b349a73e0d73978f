"""The engine's streams, precoder and receiver on independent Rayleigh entries, where the laws are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import noma_des
from toolkit.arrays import by_subband, held_links, over_ports, over_subbands, overwrite

SUBBANDS = 128  # each is a sample


class Case(NamedTuple):
    ports: int
    receive: int
    users: int
    beams: int
    exceeds: Callable[[float, float], float]  # the chance that a beam's SINR is above x, at an SNR
    has_random_beams: bool = False  # of which each goes to its best user


def _gamma(ports: int, receive: int, users: int) -> Case:
    shape = ports * receive - users + 1
    return Case(ports, receive, users, users, lambda x, snr: stats.gamma.sf(x * users / snr, shape))


def _random_beams(ports: int, users: int) -> Case:
    def exceeds(x: float, snr: float) -> float:
        return 1 - (1 - np.exp(-x * ports / snr) / (1 + x) ** (ports - 1)) ** users

    return Case(ports, 1, users, ports, exceeds, has_random_beams=True)


CASES = {
    **{f"Maximum-ratio sending, {ports} x 1": _gamma(ports, 1, 1) for ports in (1, 2, 4, 32)},
    **{f"Maximum-ratio combining, 1 x {receive}": _gamma(1, receive, 1) for receive in (2, 4)},
    **{f"Zero-forcing, {m} ports to {k} users": _gamma(m, 1, k) for m, k in ((4, 2), (4, 4), (32, 8))},
    # Either eigenvalue of H H^H has the density (1 + (1 - t)^2) exp(-t) / 2, and gets half the power.
    "Both streams of 2 x 2": Case(2, 2, 1, 2, lambda x, snr: (1 + 2 * (x / snr) ** 2) * np.exp(-2 * x / snr)),
    **{f"{ports} random beams, 10 users": _random_beams(ports, 10) for ports in (2, 4)},
}


def expected_bits(case: Case, snr_db: float) -> float:
    """The mean of log2(1 + SINR), summed over the beams."""
    snr = 10 ** (snr_db / 10)
    return case.beams * integrate.quad(lambda bits: case.exceeds(2**bits - 1, snr), 0, 20)[0]


def sampled_bits(case: Case, snr_db: float, samples: int) -> np.ndarray:
    """The same for each of so many channels, or a few more."""
    rank, rng = max(case.beams // case.users, 1), np.random.default_rng(0)
    array = {"rows": 1, "columns": case.ports, "polarisations": 1, "receive": case.receive}
    simulation = noma_des.Simulation(
        {
            "network": {"sites": 1, "sectors": 1},
            "cell": {"subbands": SUBBANDS},
            "antennas": array | {"max_rank": rank, "max_beams": case.beams, "knowledge": "reciprocity"},
            "users": [{"count": case.users, "mobility": {"model": "static"}}],
            "scheduler": {"policy": "pf-oma"},
        }
    )
    simulation.step()  # The channels of users who stand still are not worked out again, so ours stay.
    channel, aims = simulation._downlink._channel, simulation._downlink.scheduler.beams.aims
    seats, everyone = simulation._population.seats, np.ones(case.users, bool)
    user, stream = np.divmod(np.arange(case.beams), rank)
    aims.counts[:], aims.sent[:] = case.beams, 2**case.beams - 1
    aims.rows[0] = (user * rank + stream) * SUBBANDS + np.arange(SUBBANDS)[:, None]

    def normals(*shape: int) -> np.ndarray:
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    streams, bits = np.zeros((case.users, SUBBANDS, rank, case.ports), complex), []
    if case.has_random_beams:
        streams[: case.beams, :, 0] = np.linalg.qr(normals(SUBBANDS, case.ports, case.ports))[0].swapaxes(
            0, 1
        )
    for _ in range(0, samples, SUBBANDS):
        h = 10 ** (snr_db / 20) * normals(case.users, SUBBANDS, case.receive, case.ports)
        overwrite(held_links(channel.model.held, case.users, 1)[:, :, 0, :, : case.receive], h, 2)
        if not case.has_random_beams:
            overwrite(over_subbands(channel.model.sounded, [case.users], case.receive, case.ports), h)
            channel.update(0, seats, everyone)
            streams = by_subband(channel.streams, [case.users], rank, case.ports, SUBBANDS)
        overwrite(over_ports(aims.streams, case.users, rank, SUBBANDS), streams.swapaxes(1, 2), 2)
        aimed = streams[user, :, stream].swapaxes(0, 1)
        inverse = np.linalg.inv(aimed @ aimed.conj().swapaxes(1, 2))
        overwrite(over_ports(aims.inverse, SUBBANDS), inverse)
        sinr = []
        for beam in range(case.beams):  # every user listens to it
            aims.taken[:] = 1 << beam
            heard = channel.receive(aims, False).reshape(case.users, SUBBANDS, -1)[..., beam]
            sinr.append(heard.max(axis=0) if case.has_random_beams else heard[user[beam]].copy())
        bits.append(np.log2(1 + np.array(sinr)).sum(axis=0))
    simulation.close()
    return np.concatenate(bits)
