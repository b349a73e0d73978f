"""The large-scale calibration of TR 38.901, section 7.8.1, against the companies' results in R1-165974."""

import sys

import numpy as np
import pytest
from support import ROOT

sys.path.insert(0, str(ROOT / "scenarios"))
import calibration

TOLERANCES_DB = {"coupling_gain_db": 1.5, "sinr_db": 1.0, "sir_db": 0.5}
# The lowest and the highest coupling gain of the 21 companies at each percentile, in dB, as
# mjs19971997/handoverlab quotes them in r1_165974.csv.
RANGES_DB = {
    "3gpp-uma": (
        [-153.88, -139.54, -130.92, -123.08, -113.86, -104.47, -87.33],
        [-147.54, -134.51, -126.13, -118.09, -110.38, -100.90, -83.35],
    ),
    "3gpp-umi": (
        [-145.96, -132.09, -123.36, -114.92, -105.63, -95.03, -77.19],
        [-140.09, -127.52, -118.39, -110.54, -101.10, -90.13, -73.53],
    ),
}


@pytest.mark.parametrize("preset", calibration.COMPANIES)
def test_the_percentiles_are_the_companies(preset):
    users = calibration.many_drops(preset)
    assert len(users) >= 50_000
    for column, tolerance_db in TOLERANCES_DB.items():
        ours = np.percentile(users[column], calibration.PERCENTILES)
        assert ours == pytest.approx(calibration.COMPANIES[preset][column], abs=tolerance_db), column
    lowest_db, highest_db = RANGES_DB[preset]
    gains_db = np.percentile(users["coupling_gain_db"], calibration.PERCENTILES)
    np.testing.assert_array_less(lowest_db, gains_db)
    np.testing.assert_array_less(gains_db, highest_db)
