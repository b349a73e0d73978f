"""A base station's antenna: one port of TR 38.901's panel, a column of ten elements."""

import numpy as np

from noma_des.compiled.kernel import Floats

ELEMENTS = 10  # half a wavelength apart
ELEMENT_GAIN_DBI = 8.0
BEAMWIDTH_DEG = 65.0
MOST_ATTENUATION_DB = 30.0


def antenna_gain_dbi(
    zenith_deg: Floats, azimuth_deg: Floats, boresights_deg: Floats, tilt_deg: float
) -> Floats:
    """The gain in each direction, in shape (*directions, sector). The horizon is at a zenith of 90 degrees.

    A site of one sector has elements of 0 dBi, which radiate all round.
    """
    column_db = _column_gain_db(zenith_deg, tilt_deg)[..., None]
    if len(boresights_deg) == 1:
        return column_db
    aside_deg = azimuth_deg[..., None] - boresights_deg
    aside_deg -= 360 * np.rint(aside_deg / 360)
    attenuation_db = 12 / BEAMWIDTH_DEG**2 * ((zenith_deg[..., None] - 90) ** 2 + aside_deg**2)
    return ELEMENT_GAIN_DBI - np.minimum(attenuation_db, MOST_ATTENUATION_DB) + column_db


def _column_gain_db(zenith_deg: Floats, tilt_deg: float) -> Floats:
    half_phase = np.pi / 2 * (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(90 + tilt_deg)))
    half_phase[half_phase == 0] = 1e-9  # at the beam's peak the ratio below is 0 / 0
    return 10 * np.log10((np.sin(ELEMENTS * half_phase) / np.sin(half_phase)) ** 2 / ELEMENTS)  # type: ignore[no-any-return]
