"""Today's engine gives the numbers of release fff38e2."""

import golden
import numpy as np
import pytest
from support import ROOT

from noma_des.core.streams import stream
from noma_des.link.draws import Draws


@pytest.fixture(autouse=True)
def _shared_decoding_stream(monkeypatch):
    """The release drew for all decoders from one stream. Given those draws, the engine must match it."""
    rng = stream(1, 0, "decoding")
    monkeypatch.setattr(Draws, "take", lambda _, turn, seats: rng.standard_normal((seats, 1)))


@pytest.fixture(scope="module")
def stored():
    with np.load(ROOT / "tests/data/golden_runs.npz") as arrays:
        yield arrays


# In the release, round robin's partners never changed. test_policies.py checks today's rule.
CORRECTED = ("round-robin/",)


@pytest.mark.parametrize("name", [name for name in golden.CASES if not name.startswith(CORRECTED)])
def test_the_release_is_matched(name, stored):
    for key, array in golden.results(name, stored["snr"]).items():
        np.testing.assert_allclose(array, stored[f"{name}:{key}"], rtol=1e-9, err_msg=key)
