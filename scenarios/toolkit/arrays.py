"""A look inside the engine for arrays, which keeps its matrices in sets of lanes. Not public.

Each of the first three gives a view, whose first axis has the real and the imaginary parts.
"""

from collections.abc import Sequence

import numpy as np

from noma_des.compiled.lanes import WIDTH


def over_subbands(stored: np.ndarray, shape: Sequence[int], rows: int, ports: int) -> np.ndarray:
    """As (part, *shape, chunk, subband of it, row, port)."""
    view = stored[:, : 2 * ports * WIDTH].reshape(*shape, -1, rows, ports, 2, WIDTH)
    return np.moveaxis(view, (-2, -1), (0, -3))


def over_ports(stored: np.ndarray, *shape: int) -> np.ndarray:
    """As (part, *shape, set of ports, port of it)."""
    return np.moveaxis(
        stored[:, :-WIDTH].reshape(*shape, (stored.shape[1] - WIDTH) // (2 * WIDTH), 2, WIDTH), -2, 0
    )


def held_links(held: np.ndarray, seats: int, links: int) -> np.ndarray:
    """As (part, seat, link, padded subbands, four antennas, quad of ports, port of it)."""
    return (
        held[:, :-WIDTH].reshape(seats, len(held) // seats, links, -1, 2, 4, 4).transpose(4, 0, 2, 1, 5, 3, 6)
    )


def as_complex(parts: np.ndarray) -> np.ndarray:
    return parts[0].astype(float) + 1j * parts[1]


def by_subband(stored: np.ndarray, shape: Sequence[int], rows: int, ports: int, subbands: int) -> np.ndarray:
    """As complex numbers, in (*shape, subband, row, port)."""
    values = as_complex(over_subbands(stored, shape, rows, ports))
    return values.reshape(*shape, -1, rows, ports)[..., :subbands, :, :]


def overwrite(parts: np.ndarray, values: np.ndarray, port_axes: int = 1) -> None:
    """The last axis of `values` fills the start of the last `port_axes` of a view, and zeros the rest."""
    room = np.prod(parts.shape[-port_axes:]) - values.shape[-1]
    values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, room)]).reshape(parts.shape[1:])
    parts[0], parts[1] = values.real, values.imag
