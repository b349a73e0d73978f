"""Small networks with arrays, and their state as plain complex arrays. Only this file knows the layouts."""

import sys
import warnings

import numpy as np

import noma_des
from noma_des.compiled.kernel import kernel
from noma_des.compiled.lanes import padded
from noma_des.radio.antennas.clusters import AOA, AOD, MOST_CLUSTERS, ZOA, ZOD
from noma_des.radio.antennas.rays import POWER, lay_out, room_for_rays
from noma_des.radio.channel import whereabouts
from support import ROOT

sys.path.append(str(ROOT / "scenarios"))
from toolkit.arrays import as_complex, by_subband, held_links, over_ports

IDEAL_LINK = {"link.rate_model": "shannon", "link.block_errors": False}
RECIPROCITY = {"antennas.knowledge": "reciprocity"}


def array_of(rows, columns, polarisations, receive, **others):
    keys = {"rows": rows, "columns": columns, "polarisations": polarisations, "receive": receive} | others
    return RECIPROCITY | {f"antennas.{key}": value for key, value in keys.items()}


def users(indoors, outdoors, speed_kmh=3.0, **others):
    counts = {"indoors": indoors, "outdoors": outdoors}
    mobility = {"speed_kmh": speed_kmh} if speed_kmh else {"model": "static"}
    others |= {"mobility": mobility}
    return {"users": [others | {"count": count, "surroundings": kind} for kind, count in counts.items()]}


class Network:
    """One site of dense urban, unless `settings` say otherwise. Arrays are as the latest TTI left them."""

    def __init__(self, settings):
        settings = {"network.sites": 1, "duration_s": 0.2} | users(3, 5) | settings
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", noma_des.SettingWarning)
            self.simulation = noma_des.Simulation(
                noma_des.load_scenario({"preset": "3gpp-dense-urban"}, settings)
            )
        self.scenario, self.tti = self.simulation.scenario, -1
        self.antennas, self.seats = self.scenario.antennas, range(self.scenario.seats)
        self._channel, self._beams = (
            self.simulation._downlink._channel,
            self.simulation._downlink.scheduler.beams,
        )

    def play(self, ttis=1, **decision):
        for _ in range(ttis):
            self.simulation.step(**decision)
            self.tti += 1
        return self

    def open(self):
        """Up to the next TTI's decision."""
        assert len(self.simulation.users)
        return self

    def _matrices(self, stored, shape, rows):
        return by_subband(stored, shape, rows, self.antennas.ports, self.scenario.cell.subbands)

    def _by_beam(self, columns):
        return columns.reshape(len(columns), -1, self.antennas.beams).copy()

    def _by_port(self, parts):
        """From (part, ..., padded subbands, row, some ports, port of them) to (..., subband, row, port)."""
        values = as_complex(parts).reshape(*parts.shape[1:-2], -1)
        return values[..., : self.scenario.cell.subbands, :, : self.antennas.ports]

    @property
    def links(self):
        """(seat, site)"""
        return self._channel.coupling.links

    @property
    def gain_db(self):
        """(seat, cell)"""
        return self._channel.coupling.gain_db

    @property
    def in_sight(self):
        return self._channel.coupling.in_sight

    @property
    def shadowing_db(self):
        return self._channel.coupling.shadowing_db

    @property
    def explicit_cells(self):
        """(seat, link), the serving cell first."""
        return self._channel.powers.faded_cells

    @property
    def held(self):
        """(seat, link, subband, antenna, port)"""
        return self._by_port(held_links(self._channel.model.held, *self.explicit_cells.shape))[
            ..., : self.antennas.receive, :
        ]

    @property
    def sounded(self):
        """(seat, subband, antenna, port)"""
        return self._matrices(self._channel.model.sounded, [len(self.seats)], self.antennas.receive)

    @property
    def streams(self):
        """(seat, subband, stream, port), as last reported: in units of the first one's length."""
        return self._matrices(self._channel.streams, [len(self.seats)], self.antennas.rank)

    @property
    def known_streams(self):
        """The same as the scheduler knows them, in units of each user's disturbance."""
        return self._by_port(
            over_ports(self._beams.aims.streams, len(self.seats), self.antennas.rank, -1).swapaxes(2, 3)
        )

    @property
    def disturbance(self):
        """(seat, subband)"""
        return self._channel.powers.disturbance[self.seats, : self.scenario.cell.subbands].astype(float)

    @property
    def precoders(self):
        """(cell, subband, port, beam), with zeros for the beams that no subband has."""
        precoders, sent = self._channel.precoders, self._beams.aims.sent
        planes = precoders.adjoint.reshape(*sent.shape, -1, 3, precoders.adjoint.shape[1] // 3)
        is_used = sent[..., None] >> np.arange(self.antennas.beams) & 1
        places = np.maximum(is_used.cumsum(axis=-1) - 1, 0)  # a silent beam has no column
        adjoint = as_complex(np.moveaxis(planes, -2, 0))[..., : self.antennas.ports]
        adjoint = np.take_along_axis(adjoint, places[..., None], axis=2)
        return np.where(is_used[..., None], adjoint, 0).conj().swapaxes(-1, -2)

    @property
    def grants(self):
        """(cell, subband, beam)"""
        return self._by_beam(self._beams.sent.sets)

    @property
    def planned_sinr(self):
        """(seat, subband, beam)"""
        return self._by_beam(self._beams.planned_sinr)

    @property
    def true_sinr(self):
        """(seat, subband, beam)"""
        return self._by_beam(self.simulation._downlink.sinr)

    @property
    def boosts(self):
        """By seat: the outer loop's, which hold for the next TTI once it is open."""
        return self.simulation._downlink.scheduler.inputs[2].boost.copy()

    def aimed_at(self, cell, subband):
        """The seat and the stream of each beam."""
        aims = self._beams.aims
        streams = aims.rows[cell, subband, : aims.counts[cell, subband]] // padded(
            self.scenario.cell.subbands
        )
        return [divmod(stream, self.antennas.rank) for stream in streams.tolist()]

    def members(self, cell):
        return np.flatnonzero(self.explicit_cells[:, 0] == cell).tolist()

    def place_m(self, seat, tti):
        """As x + iy, on its present track. `tti` need not be whole."""
        return whereabouts(self._channel.powers.tracks[seat], tti * self.scenario.tti_ns)[0]


@kernel
def _lay_out_all(links, number, rays):
    for angle in range(4):
        count = lay_out(links[number], angle, rays)
    return count


def rays_of(link):
    """The direct ray is first. Angles are in degrees, and zeniths are not yet folded."""
    room = room_for_rays()
    rays = room[:, : _lay_out_all(np.array([link]), 0, room)].astype(float)
    clusters = np.r_[0, np.repeat(np.flatnonzero(link["powers"]), 20)]
    return {
        "power": rays[POWER],
        "delay_s": link["delays_s"][clusters].astype(float),
        "aod": rays[AOD] + link["azimuth_deg"],
        "zod": rays[ZOD] + link["zenith_deg"],
        "aoa": rays[AOA],
        "zoa": rays[ZOA],
    }


def draws_of(link, rays):
    """For each ray four phases in turns, as (ray, 2, 2), and a normal for its XPR. They are SplitMix64's."""
    bits = link["key"] + np.arange(4 * MOST_CLUSTERS, 4 * MOST_CLUSTERS + 2 * rays, dtype=np.uint64)
    bits += 0x9E3779B97F4A7C15
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    thirds = (bits ^ bits >> 31)[:, None] >> np.array([0, 21, 42], np.uint64) & 2**21 - 1
    uniforms = (thirds.reshape(rays, 6) + 0.5) / 2**21
    normals = np.sqrt(-2 * np.log(uniforms[:, 4])) * np.cos(2 * np.pi * uniforms[:, 5])
    return uniforms[:, :4].reshape(rays, 2, 2), normals
