"""A look inside the engine for arrays, whose matrices are stored sixteen subbands at a time. Not public."""

from collections.abc import Sequence

import numpy as np

from noma_des.compiled.lanes import WIDTH


def _parts(stored: np.ndarray, shape: Sequence[int], rows: int, ports: int) -> np.ndarray:
    """A view, as (real or imaginary, *shape, chunk, subband of it, row, port)."""
    view = stored[:, : 2 * ports * WIDTH].reshape(*shape, -1, rows, ports, 2, WIDTH)
    return np.moveaxis(view, (-2, -1), (0, -3))


def by_subband(stored: np.ndarray, shape: Sequence[int], rows: int, ports: int, subbands: int) -> np.ndarray:
    """As complex numbers, in (*shape, subband, row, port)."""
    real, imaginary = _parts(stored, shape, rows, ports).astype(float)
    return (real + 1j * imaginary).reshape(*shape, -1, rows, ports)[..., :subbands, :, :]


def overwrite(stored: np.ndarray, values: np.ndarray) -> None:
    """With (seat, subband, row, port), for a whole number of chunks."""
    seats, _, rows, ports = values.shape
    parts = _parts(stored, [seats], rows, ports)
    parts[0], parts[1] = values.real.reshape(parts.shape[1:]), values.imag.reshape(parts.shape[1:])
