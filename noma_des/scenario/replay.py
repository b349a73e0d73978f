"""Opening a recorded channel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_des.core.errors import InputError


def open_replay(source: str | NDArray[Any]) -> NDArray[Any]:
    """Linear SINR, shape (TTIs, users, subbands). A file is mapped, not read, and never unpickled."""
    name = source if isinstance(source, str) else "the array"
    try:
        snr = np.lib.format.open_memmap(source, mode="r") if isinstance(source, str) else source
    except OSError as error:
        raise InputError(f"channel.replay: cannot open {name}: {error.strerror}. Check the path.") from None
    except Exception:  # a damaged header fails in many ways
        cure = "Save the array with numpy.save."
        raise InputError(f"channel.replay: {name} is not a whole .npy file of numbers. {cure}") from None
    if snr.ndim != 3 or snr.size == 0 or snr.dtype.kind not in "fiu":
        raise InputError(
            f"channel.replay: {name} holds {snr.dtype} in shape {snr.shape}. "
            "Give real, linear SINR in shape (TTIs, users, subbands)."
        )
    return np.asarray(snr)
